"""Read and check totals: the catch of each pass, or each occasion's catch and recaptures."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from pymc_capture.errors import DataError, positive, quoted
from pymc_capture.models.totals.order import in_time_order, tally_of_animals
from pymc_capture.tables.losses import unused_losses
from pymc_capture.tables.periods import MOST_CAUGHT
from pymc_capture.tables.screening.doubles import exclusive_catches, margin_labels, refuse_margins
from pymc_capture.tables.screening.overlooked import (
    FIT_EACH_ADVICE,
    several_populations,
    unused_effort,
)
from pymc_capture.tables.table import Table, TableLike, as_numbers
from pymc_capture.tables.watching import note_occasions, note_seen

Names = str | Sequence[str]

MOST_OCCASIONS = 1_000
MOST_MARKED = 10_000_000_000  # the limit on one sample of a recapture study, such as a census
_WHOLE = "It must be a whole number of animals, 0 or more."
_GAP = "Only the last ones may be blank. Fill it in, with 0 if nothing was caught."


@dataclass(frozen=True)
class Totals:
    """The totals of a removal or recapture study, with the occasions in order of time."""

    caught: Array  # (occasions,): the whole catch, marked or not
    recaptured: Array  # (occasions,): those already marked, so all 0 in a removal study
    effort: Array | None = None  # (occasions,): in a removal study, if it was given
    # The column of the catches, and that of the recaptures or the effort if there is one.
    names: tuple[str, str | None] = ("caught", None)
    notes: Sequence[str] = ()  # warnings about the table
    table: Table | None = None  # as the user gave it

    @property
    def new(self) -> Array:
        """How many were caught for the first time on each occasion."""
        return self.caught - self.recaptured

    @property
    def before(self) -> Array:
        """How many had been removed, or marked, when each occasion began."""
        return self.new.cumsum() - self.new

    def table_of(self, new: np.ndarray, recaptured: np.ndarray) -> pd.DataFrame:
        """Lay out simulated catches as a table that the model can read, a row for each occasion."""
        columns = {self.names[0]: (new + recaptured).astype(int)}
        if self.names[1] is not None:
            columns[self.names[1]] = recaptured.astype(int) if self.effort is None else self.effort
        return pd.DataFrame(columns)


@dataclass(frozen=True)
class _OccasionValues:
    """A number for each occasion, with its place in the table so that errors can point to it."""

    table: Table
    names: Names  # one column with a row for each occasion, or several columns of one row
    values: list[float]  # NaN for a blank

    @classmethod
    def of(cls, table: Table, names: Names) -> "_OccasionValues":
        """Read the named columns as numbers, and refuse any cell that is not a number or blank."""
        values: list[float] = []
        for name in [names] if isinstance(names, str) else names:
            cells = table.cells(name)
            # Cells that are plain numbers already skip the slower conversion by pandas.
            if not all(type(cell) in (int, float) and not abs(cell) > 1e300 for cell in cells):
                column = table.column(name)
                numbers = as_numbers(column)
                written = column.notna() & (column.astype(str).str.strip() != "")
                bad = ~np.isfinite(numbers) & written.to_numpy(bool)
                table.refuse(bad, name, column, "Every value must be a finite number.")
                cells = numbers.tolist()
            values += map(float, cells)
        return cls(table, names, values)

    def refuse(self, bad: Sequence[bool], remedy: str) -> None:
        """Raise a DataError that names the first bad cell, if there is one.

        ``bad`` has a flag for each occasion, but may leave out the last ones.
        """
        if not any(bad):
            return
        at = list(bad).index(True)
        name, row = (self.names, at) if isinstance(self.names, str) else (self.names[at], 0)
        value = self.values[at]
        where = self.table.name_rows(np.arange(len(self.table)) == row)
        what = "is missing" if math.isnan(value) else f"has the value {value:.10g}"
        raise DataError(f"{name!r} {what} in {where}. {remedy}")

    def counts(self, most: int) -> list[float]:
        """Check that the values are counts of animals, and give them without trailing blanks."""
        last = max(
            (k + 1 for k, value in enumerate(self.values) if not math.isnan(value)), default=0
        )
        values = self.values[:last]
        self.refuse([math.isnan(value) for value in values], _GAP)
        self.refuse([value < 0 or value % 1 > 0 for value in values], _WHOLE)
        remedy = f"The limit is {most:,} at a time. Is this the right column?"
        self.refuse([value > most for value in values], remedy)
        return values


def read_passes(
    passes: Any,
    caught: Names,
    effort: Names | Sequence[float] | None,
    occasion: str | None = None,
    occasions: int | None = None,
) -> Totals:
    """Read the catches of a removal study. ``effort`` names columns, or holds the numbers."""
    if not isinstance(passes, TableLike):
        # A Series keeps its index, which may say which pass each catch is of.
        index = passes.index if isinstance(passes, pd.Series) else None
        passes, caught = pd.DataFrame({"caught": _as_list("passes", passes)}, index), "caught"
    if occasions is not None and positive("occasions", occasions, whole=True) > MOST_OCCASIONS:
        raise DataError(f"occasions={occasions!r} is over the limit of {MOST_OCCASIONS:,}.")
    given = Table.of(passes, "passes", copy=False)
    notes: list[str] = []
    if occasion is not None and caught == "caught" and not given.find("caught"):
        given, notes = tally_of_animals(given, occasion, effort)
    table, caught, places = _by_occasion(given, caught, occasion, occasions)
    catches = _OccasionValues.of(table, caught)
    counts = _catch_counts(catches, MOST_CAUGHT)
    if occasions is not None:
        counts = _with_empty_passes(catches, places, int(occasions), effort is not None)
    elif isinstance(caught, str):
        note_occasions(len(counts))
    notes += several_populations(table)
    label = caught if isinstance(caught, str) else "caught"
    if effort is None:
        notes += unused_effort(table, [], 'give effort="{name}"', of_periods=True)
        if not isinstance(caught, str):
            notes += _unused_efforts(table)
        return Totals(np.array(counts), np.zeros(len(counts)), None, (label, None), notes, given)

    in_order = table.frame.index.equals(given.frame.index)
    efforts = _efforts(table, effort, len(catches.values), in_order)
    spent = efforts.values[: len(counts)]
    # Written with "not", the comparison also refuses a blank, which is NaN.
    efforts.refuse([not value >= 0 for value in spent], "Each pass needs its effort, 0 or more.")
    remedy = "That pass has a catch, so its effort must be above 0. Correct either."
    efforts.refuse([e == 0 and c > 0 for e, c in zip(spent, counts, strict=True)], remedy)
    names = label, effort if isinstance(effort, str) else "effort"
    return Totals(np.array(counts), np.zeros(len(counts)), np.array(spent), names, notes, given)


def read_recaptures(totals: TableLike, caught: Names, recaptured: Names) -> Totals:
    """Read each occasion's catch, and how many in it were already marked."""
    table, caught, _ = _by_occasion(Table.of(totals, "totals", copy=False), caught)
    catches = _OccasionValues.of(table, caught)
    recaptures = _OccasionValues.of(table, _checked_names(recaptured))
    counts = _catch_counts(catches, MOST_MARKED)
    # The first occasion has no recaptures, so its column may be left out, or its cell left blank.
    if not isinstance(caught, str) and len(recaptures.values) == len(caught) - 1:
        columns = [recaptures.names] if isinstance(recaptures.names, str) else recaptures.names
        recaptures = _OccasionValues(table, ["", *columns], [0.0, *recaptures.values])
    if len(recaptures.values) != len(catches.values):
        raise DataError("recaptured must name as many columns as caught does.")
    if math.isnan(recaptures.values[0]):
        recaptures.values[0] = 0.0
    recapture_counts = recaptures.counts(MOST_MARKED)
    remedy = "That occasion has a catch. Write 0 if none of it was marked."
    recaptures.refuse([k >= len(recapture_counts) for k in range(len(counts))], remedy)
    remedy = "That occasion has recaptures, so it needs its whole catch."
    catches.refuse(
        [k >= len(counts) and count > 0 for k, count in enumerate(recapture_counts)], remedy
    )
    names = (caught, str(recaptures.names)) if isinstance(caught, str) else ("caught", "recaptured")
    notes = several_populations(table) + unused_losses(table, "count them in a HistoryModel")
    notes += exclusive_catches(np.atleast_1d(caught), np.atleast_1d(recaptured))
    study = Totals(
        np.array(counts), np.array(recapture_counts[: len(counts)]), None, names, notes, table
    )
    remedy = "That is more than were caught. The catch includes the marked animals. Correct either."
    recaptures.refuse((study.new < 0).tolist(), remedy)
    if (excess := study.recaptured > study.before).any():
        remedy = (
            f"Only {study.before[excess][0]:,.0f} animals had been marked before that occasion. "
            "Check the numbers and their order, and begin with the occasion of the first marking."
        )
        recaptures.refuse(excess.tolist(), remedy)
    return study


def _catch_counts(catches: _OccasionValues, most: int) -> list[float]:
    """Check the catches as counts, and refuse a study that caught nothing."""
    counts = catches.counts(most)
    if not any(counts):
        where = catches.table.name_rows(np.ones(len(catches.table)))
        note_seen(0)
        raise DataError(f"Nothing was caught in {where}. N cannot be estimated without a catch.")
    if isinstance(catches.names, str):
        refuse_margins(catches.table, np.nan_to_num(catches.values), single=True)
    return counts


def _with_empty_passes(
    catches: _OccasionValues, places: Index, passes: int, has_effort: bool
) -> list[float]:
    """The catch of each of so many passes, where one that has no row caught nothing."""
    catches.refuse((places >= passes).tolist(), f"Its pass is beyond occasions={passes}.")
    remedy = "With occasions=, every pass was made. Write 0 if nothing was caught."
    catches.refuse([math.isnan(value) for value in catches.values], remedy)
    counts = np.full(passes, np.nan)
    counts[places] = catches.values
    if has_effort and (empty := np.isnan(counts)).any():
        raise DataError(
            f"Pass {empty.argmax() + 1} has no row, so its effort is unknown. Add its row, with a "
            "catch of 0."
        )
    return np.nan_to_num(counts).tolist()


def _as_list(argument: str, values: Any) -> list[Any]:
    """Convert an argument to a list, and refuse it unless it has one dimension."""
    if np.asarray(values, dtype=object).ndim != 1:
        raise DataError(f"{argument} must be a list with a value for each pass, or be in a table.")
    return list(values)


def _checked_names(names: Names) -> Names:
    """Give one column name as a string, or several distinct names as a list."""
    if isinstance(names, str):
        return names
    listed = [str(name) for name in _as_list("The columns", names)]
    if not listed or len(set(listed)) < len(listed):
        raise DataError(f"Name one column, or each of several once. These are {quoted(listed)}.")
    return listed[0] if len(listed) == 1 else listed


def _efforts(table: Table, effort: Any, passes: int, in_order: bool) -> _OccasionValues:
    """Read the effort of each pass, from named columns or from a list of numbers.

    A list is refused unless the table's rows were ``in_order``, since it could follow either order.
    """
    if isinstance(effort, str) or all(isinstance(item, str) for item in _as_list("effort", effort)):
        efforts = _OccasionValues.of(table, _checked_names(effort))
    else:
        if not in_order:
            raise DataError("The passes are not in order, so give their effort as a column.")
        efforts = _OccasionValues.of(Table(pd.DataFrame({"effort": list(effort)})), "effort")
    if len(efforts.values) != passes:
        raise DataError(
            f"effort has {len(efforts.values)} values for {passes} passes. Give one for each."
        )
    return efforts


def _unused_efforts(table: Table) -> list[str]:
    """Warn if a table with a column for each pass seems to hold unequal efforts that go unused."""
    names = [n for n in table.names if re.search("(?i)effort|seconds|minutes|hours", n)]
    if len(names) < 2 or table.frame[names].iloc[0].nunique() < 2:
        return []
    return [
        f"{quoted(names)} differ, but this fit assumes equal effort. If they measure the effort "
        "of each pass, give them as effort=[...]."
    ]


def _by_occasion(
    table: Table, caught: Names, occasion: str | None = None, occasions: int | None = None
) -> tuple[Table, Names, Index]:
    """Return the table in order of time, the checked names of the catches, and each one's place."""
    caught = _checked_names(caught)
    if isinstance(caught, str):
        table, places = in_time_order(table, [caught], occasion, occasions)
        return table, caught, places
    if len(table) > 1:
        raise DataError(
            f"With a column for each occasion, each of the {len(table):,} rows is a population of "
            f"its own. {FIT_EACH_ADVICE}"
        )
    if occasion is not None:
        raise DataError("With a column for each pass, the order is that of caught. Drop occasion.")
    if (is_sum := margin_labels(pd.Series(caught))).any() and not is_sum.all():
        raise DataError(f"{caught[int(is_sum.argmax())]!r} is a total, not a catch. Leave it out.")
    return table, caught, np.arange(len(caught))
