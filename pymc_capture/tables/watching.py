"""Let ``fit_each`` see how a user's function read one group's table.

Tags that two groups share, or an occasion that one of them lacks, show only when the groups are
compared. But it is the user's function that names the columns, so the readers note them here.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import pandas as pd


@dataclass
class Reading:
    """What the readers found in one table."""

    ids: pd.DataFrame | None = None  # the columns that say who each row is
    occasions: int | None = None  # their number, if only the table's rows showed it
    seen: int | None = None  # the number of individuals, which a group with no estimate has too
    outcomes: tuple[str, ...] = ()  # the columns of captures, frequencies and losses


_WATCHED: ContextVar[Reading | None] = ContextVar("reading", default=None)


@contextmanager
def watch() -> Iterator[Reading]:
    """Collect what is noted while the block runs."""
    token = _WATCHED.set(reading := Reading())
    try:
        yield reading
    finally:
        _WATCHED.reset(token)


def note_ids(ids: pd.DataFrame) -> None:
    """Note the columns of ids. The first to be noted are the user's own, and are kept."""
    if (reading := _WATCHED.get()) and reading.ids is None:
        reading.ids = ids


def note_seen(count: float) -> None:
    """Note how many were seen. The first to be noted is that of the user's table, and is kept."""
    if (reading := _WATCHED.get()) and reading.seen is None:
        reading.seen = round(count)


def note_occasions(count: int) -> None:
    """Note how many occasions were inferred from the rows."""
    if reading := _WATCHED.get():
        reading.occasions = count


def note_outcomes(names: tuple[str, ...]) -> None:
    """Note columns that say what happened in the study."""
    if reading := _WATCHED.get():
        reading.outcomes += names
