"""What every page opens with: its heading, its plain figures, and what it assumes."""

import math
from collections.abc import Callable

import pandas as pd

from pymc_capture.errors import DataError
from pymc_capture.estimation.description import percentage
from pymc_capture.estimation.layouts.columns import date_columns
from pymc_capture.estimation.weighed import whole_size
from pymc_capture.report.blocks import Block, Bullets, Heading, Paragraphs
from pymc_capture.report.html import UNTITLED
from pymc_capture.tables.table import Table
from pymc_capture.tables.times import as_times

DETAIL = "The figures in detail"  # the title with which the reviewer's part begins
MEANING_OF_N = Paragraphs(["Below, N stands for the size of the population."])
_CLOSED = (
    "The population is closed: nobody was born, died, arrived or left during the study.",
    "Every record is matched to the right individual. Lost marks or missed matches make N too "
    "high.",
    "Individuals are caught independently of one another.",
)


def heading(title: str | None, table: Table | None, dated_by: str | None = None) -> Heading:
    """The title, the file and the study's dates. ``dated_by`` is the column to try first."""
    facts = []
    if table is not None and table.source:
        facts.append(("File:", table.source.name))
    if table is not None and (dates := _study_dates(table, dated_by)):
        facts.append(("Dates:", dates))
    return Heading(str(title) if title else UNTITLED.title, facts)


def _study_dates(table: Table, dated_by: str | None) -> str:
    """The first and the last date in the table, or nothing if it has no clear dates."""
    names = date_columns(table)
    if dated_by and table.find(dated_by) in names:
        names = [dated_by]
    if len(names) != 1:  # Of several, any might be something else, such as a date of entry.
        return ""
    try:
        times = as_times(table.where(table.column(names[0]).notna().to_numpy()), names[0])
    except DataError:
        return ""
    return date_span(times.min(), times.max())


def date_span(first: pd.Timestamp, last: pd.Timestamp) -> str:
    """Write two dates without repeating what they share.

    >>> date_span(pd.Timestamp("2025-09-08"), pd.Timestamp("2025-09-12"))
    '8 to 12 September 2025'
    """
    start, end = ([str(x.day), x.month_name(), str(x.year)] for x in (first, last))
    while start and start[-1] == end[len(start) - 1]:
        start.pop()
    return " to ".join(" ".join(words) for words in (start, end) if words)


def seen_and_missed(seen: int, N: float) -> str:
    """The sentence that sets the number seen against the estimate."""
    missed = round(N) - seen
    if missed <= 0:
        return f"The study recorded {seen:,}, and probably missed few or none."
    return (
        f"The study recorded {seen:,} of them ({percentage(seen / N)}), so it missed about "
        f"{missed:,}."
    )


def between(lower: float, upper: float, text: Callable[[float], str] = whole_size) -> str:
    """An interval in words that can follow "it is"."""
    if math.isinf(upper):
        return f"at least {text(lower)}, with no upper limit"
    return f"between {text(lower)} and {text(upper)}"


def assumptions(*texts: str) -> list[Block]:
    """List the assumptions of a closed population, followed by these."""
    return [Bullets(list(dict.fromkeys([*_CLOSED, *texts])))]
