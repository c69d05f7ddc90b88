"""Text that a spreadsheet would run as a formula, kept as text by a leading apostrophe."""

import re

import pandas as pd

# Apostrophes that are there already get one more, so that reading can always take one off.
_FORMULA = "'*[-+=@\t\r＝＋－＠]"
ESCAPED = f"^'({_FORMULA})"


def escaped(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with its names and its text made safe to open. ``pc.read`` undoes it."""

    def safe(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and re.match(_FORMULA, cell) else cell

    frame = frame.copy()
    for name in frame.select_dtypes(exclude=["number", "bool", "datetime"]):
        frame[name] = frame[name].map(safe)
    return frame.rename(columns=safe)
