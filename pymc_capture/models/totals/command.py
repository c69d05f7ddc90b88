"""The subcommands ``removal``, ``recapture`` and ``petersen``."""

import re
from typing import Any

from pymc_capture.errors import DataError, warn
from pymc_capture.models.command import (
    DEPLETION_PLOT,
    Command,
    Flag,
)

_COLUMNS: Flag = {"nargs": "+", "metavar": "COLUMN"}
_CAUGHT = {**_COLUMNS, "help": "the catches (default caught); several, for a row for each site"}
_RECAPTURES_PLOT = {
    "plot_recaptures": "The share of marked animals rises as more are marked, at a rate of 1 / N."
}


def _two_samples(first: str, second: str, both: str, data: Any = None) -> Any:
    """Build the model of ``petersen`` from three numbers, or with --data from three columns."""
    from pymc_capture.models.totals.model import two_samples  # --help should not wait for it.
    from pymc_capture.tables.screening.doubles import exclusive_catches

    words = first, second, both
    if data is None:
        if not all(re.fullmatch(r"\d+(\.\d+)?", word) for word in words):
            raise DataError(
                "Give three whole numbers: the size of each sample, and the number in both. For "
                "the columns of a file, give it as --data."
            )
        return two_samples(*(float(word) if "." in word else int(word) for word in words))
    if len(data) != 1:
        raise DataError(f"Each of the {len(data):,} rows is a population. Give --each COLUMN.")
    for note in exclusive_catches([first, second], [both]):
        warn(note)
    return two_samples(*(data.numbers(name).item() for name in words))


COMMANDS = [
    Command(
        name="removal",
        described=("a removal model of the catch of each pass (Moran, 1951; Zippin, 1956)"),
        model="RemovalModel",
        purpose="N from the catch of each pass, as in electrofishing",
        example="passes.csv --caught fish --effort minutes --each site",
        flags={
            "passes": {"help": "a file with a row for each pass, or with a column for each"},
            "--caught": _CAUGHT,
            "--effort": {**_COLUMNS, "help": "the effort of each pass, if it was not equal"},
            "--occasion": {
                "metavar": "COLUMN",
                "help": "the passes; without catches, a row is one animal",
            },
            "--occasions": {"type": int, "help": "how many; a pass with no row caught nothing"},
        },
        files=("passes",),
        classical_methods=("carle-strub", "leslie", "delury"),
        has_individuals=False,
        plots=DEPLETION_PLOT,
    ),
    Command(
        name="recapture",
        described=("a mark–recapture model of the totals of each occasion (Darroch, 1958)"),
        model="RecaptureModel",
        purpose="N from the numbers caught and recaptured on each occasion",
        example="totals.csv --method schnabel",
        flags={
            "totals": {"help": "a file with a row for each occasion, or with columns for each"},
            "--caught": _CAUGHT,
            "--recaptured": {**_COLUMNS, "help": "how many were marked (default recaptured)"},
        },
        files=("totals",),
        classical_methods=("chapman", "schnabel", "schumacher"),
        has_individuals=False,
        plots=_RECAPTURES_PLOT,
    ),
    Command(
        name="petersen",
        described=("a mark–recapture model of two samples (Darroch, 1958)"),
        model="RecaptureModel",
        purpose="N from two samples",
        example="300 80 20 --method chapman",
        flags={
            "first": {"help": "the number marked in the first sample"},
            "second": {"help": "the size of the second sample"},
            "both": {"help": "how many of the second were marked"},
            "--data": {"help": "a file with a row for each site; the three then name its columns"},
        },
        classical_methods=("chapman",),
        has_individuals=False,
        plots=_RECAPTURES_PLOT,
        build=_two_samples,
    ),
]
