"""Put an apostrophe before text that a spreadsheet would otherwise run as a formula."""

import re

import pandas as pd

# Text such as '=1 gets a second apostrophe, so that reading can always take one off.
_FORMULA = "'*[-+=@\t\r＝＋－＠]"
ESCAPED = f"^'({_FORMULA})"


def escaped(frame: pd.DataFrame) -> pd.DataFrame:
    """Copy a table, with its names and text made safe for a spreadsheet. ``pc.read`` undoes it."""

    def safe(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and re.match(_FORMULA, cell) else cell

    frame = frame.copy()
    for name in frame.select_dtypes(exclude=["number", "bool", "datetime"]):
        frame[name] = frame[name].map(safe)
    return frame.rename(columns=safe)
