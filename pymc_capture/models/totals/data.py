"""Studies that record only totals: the catch of each pass, or the catch and the recaptures."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.errors import DataError, quoted
from pymc_capture.tables.overlooked import EACH, several_populations, unused_effort, unused_losses
from pymc_capture.tables.periods import MOST_CAUGHT, period_order
from pymc_capture.tables.table import Table, TableLike, as_numbers

Names = str | Sequence[str]

_KINDS = ("pass", "period", "occasion", "run", "visit", "sample")  # the surest first
_ORDER = re.compile(rf"(?ia)\s*({'|'.join(_KINDS)})[ _.]?(no\.?|num(ber)?)?\s*")
_WHOLE = "It must be a whole number of animals, 0 or more."
_GAP = "Only the last ones may be blank. Fill it in, with 0 if nothing was caught."


@dataclass(frozen=True)
class Totals:
    """The occasions in order. ``names`` are the columns of ``caught`` and of its companion."""

    caught: Array
    recaptured: Array
    effort: Array | None = None
    names: tuple[str, str | None] = ("caught", None)
    notes: Sequence[str] = ()

    @property
    def new(self) -> Array:
        return self.caught - self.recaptured

    @property
    def before(self) -> Array:
        """How many had been removed, or marked, when each occasion began."""
        return self.new.cumsum() - self.new

    def table_of(self, new: np.ndarray, recaptured: np.ndarray) -> pd.DataFrame:
        """Other catches, with a row for each occasion."""
        columns = {self.names[0]: (new + recaptured).astype(int)}
        if self.names[1] is not None:
            columns[self.names[1]] = recaptured.astype(int) if self.effort is None else self.effort
        return pd.DataFrame(columns)


@dataclass(frozen=True)
class _Values:
    """A number for each occasion, from one column or from one row of several. A blank is NaN."""

    table: Table
    names: Names
    values: list[float]

    @classmethod
    def of(cls, table: Table, names: Names) -> "_Values":
        values: list[float] = []
        for name in [names] if isinstance(names, str) else names:
            cells = table.cells(name)
            if not all(type(cell) in (int, float) and not abs(cell) > 1e300 for cell in cells):
                numbers = as_numbers(column := table.column(name))
                written = column.notna() & (column.astype(str).str.strip() != "")
                bad = ~np.isfinite(numbers) & written.to_numpy(bool)
                table.refuse(bad, name, column, "Every value must be a finite number.")
                cells = numbers.tolist()
            values += map(float, cells)
        return cls(table, names, values)

    def refuse(self, bad: Sequence[bool], remedy: str) -> None:
        """``bad`` may leave out the last occasions."""
        if not any(bad):
            return
        at = list(bad).index(True)
        name, row = (self.names, at) if isinstance(self.names, str) else (self.names[at], 0)
        value, where = self.values[at], self.table.name_rows(np.arange(len(self.table)) == row)
        what = "is missing" if value != value else f"has the value {value:.10g}"
        raise DataError(f"{name!r} {what} in {where}. {remedy}")

    def counts(self) -> list[float]:
        """Whole numbers, without the trailing blanks."""
        last = max((k + 1 for k, value in enumerate(self.values) if value == value), default=0)
        values = self.values[:last]
        self.refuse([value != value for value in values], _GAP)
        self.refuse([value < 0 or value % 1 > 0 for value in values], _WHOLE)
        remedy = f"The limit is {MOST_CAUGHT:,} animals at a time. Is this the right column?"
        self.refuse([value > MOST_CAUGHT for value in values], remedy)
        return values


def read_passes(passes: Any, caught: Names, effort: Names | Sequence[float] | None) -> Totals:
    """The catches of a removal study. ``effort`` names columns, or holds the numbers."""
    if not isinstance(passes, TableLike):
        passes, caught = pd.DataFrame({"caught": _listed("passes", passes)}), "caught"
    given = Table.of(passes, "passes", copy=False)
    table, caught = _arranged(given, caught)
    catches = _Values.of(table, caught)
    counts = _catches(catches)
    notes = several_populations(table)
    label = caught if isinstance(caught, str) else "caught"
    if effort is None:
        notes += unused_effort(table, [], 'give effort="{name}"', of_periods=True)
        if not isinstance(caught, str):
            notes += _unused_efforts(table)
        return Totals(np.array(counts), np.zeros(len(counts)), None, (label, None), notes)

    efforts = _efforts(table, effort, len(catches.values), table is given)
    spent = efforts.values[: len(counts)]
    efforts.refuse([not value >= 0 for value in spent], "Each pass needs its effort, 0 or more.")
    remedy = "That pass has a catch, so its effort must be above 0. Correct either."
    efforts.refuse([e == 0 and c > 0 for e, c in zip(spent, counts, strict=True)], remedy)
    names = label, effort if isinstance(effort, str) else "effort"
    return Totals(np.array(counts), np.zeros(len(counts)), np.array(spent), names, notes)


def read_recaptures(totals: TableLike, caught: Names, recaptured: Names) -> Totals:
    """The numbers caught, and the numbers of those that were already marked."""
    table, caught = _arranged(Table.of(totals, "totals", copy=False), caught)
    catches, again = _Values.of(table, caught), _Values.of(table, _names(recaptured))
    counts = _catches(catches)
    if not isinstance(caught, str) and len(again.values) == len(caught) - 1:
        own = [again.names] if isinstance(again.names, str) else again.names
        again = _Values(table, ["", *own], [0.0, *again.values])  # The first needs no column.
    if len(again.values) != len(catches.values):
        raise DataError("recaptured must name as many columns as caught does.")
    if again.values[0] != again.values[0]:  # Nor need its cell be filled.
        again.values[0] = 0.0
    marks = again.counts()
    remedy = "That occasion has a catch. Write 0 if none of it was marked."
    again.refuse([k >= len(marks) for k in range(len(counts))], remedy)
    remedy = "That occasion has recaptures, so it needs its whole catch."
    catches.refuse([k >= len(counts) and mark > 0 for k, mark in enumerate(marks)], remedy)
    names = (caught, str(again.names)) if isinstance(caught, str) else ("caught", "recaptured")
    notes = several_populations(table) + unused_losses(table, "count them in a HistoryModel")
    found = Totals(np.array(counts), np.array(marks[: len(counts)]), None, names, notes)
    remedy = "That is more than were caught. The catch includes the marked animals. Correct either."
    again.refuse((found.new < 0).tolist(), remedy)
    if (excess := found.recaptured > found.before).any():
        remedy = (
            f"Only {found.before[excess][0]:,.0f} animals had been marked before that occasion. "
            "Check the numbers and their order, and begin with the occasion of the first marking."
        )
        again.refuse(excess.tolist(), remedy)
    return found


def _catches(catches: _Values) -> list[float]:
    counts = catches.counts()
    if not any(counts):
        where = catches.table.name_rows(np.ones(len(catches.table)))
        raise DataError(f"Nothing was caught in {where}. N cannot be estimated without a catch.")
    return counts


def _listed(argument: str, values: Any) -> list[Any]:
    if np.asarray(values, dtype=object).ndim != 1:
        raise DataError(f"{argument} must be a list with a value for each pass, or be in a table.")
    return list(values)


def _names(names: Names) -> Names:
    """One name, or a list of several."""
    if isinstance(names, str):
        return names
    listed = [str(name) for name in _listed("The columns", names)]
    if not listed or len(set(listed)) < len(listed):
        raise DataError(f"Name one column, or each of several once. These are {quoted(listed)}.")
    return listed[0] if len(listed) == 1 else listed


def _efforts(table: Table, effort: Any, passes: int, in_order: bool) -> _Values:
    if isinstance(effort, str) or all(isinstance(own, str) for own in _listed("effort", effort)):
        efforts = _Values.of(table, _names(effort))
    else:
        if not in_order:
            raise DataError("The passes are not in order, so give their effort as a column.")
        efforts = _Values.of(Table(pd.DataFrame({"effort": list(effort)})), "effort")
    if len(efforts.values) != passes:
        raise DataError(
            f"effort has {len(efforts.values)} values for {passes} passes. Give one for each."
        )
    return efforts


def _unused_efforts(table: Table) -> list[str]:
    """Of a row with a column for each pass."""
    names = [n for n in table.names if re.search("(?i)effort|seconds|minutes|hours", n)]
    if len(names) < 2 or table.frame[names].iloc[0].nunique() < 2:
        return []
    return [
        f"{quoted(names)} differ, but this fit assumes equal effort. If they measure the effort "
        "of each pass, give them as effort=[...]."
    ]


def _arranged(table: Table, caught: Names) -> tuple[Table, Names]:
    """The table, with its rows in order of time if a column numbers or dates them."""
    caught = _names(caught)
    if not isinstance(caught, str):
        if len(table) > 1:
            raise DataError(
                f"With a column for each occasion, each of the {len(table):,} rows is a "
                f"population of its own. {EACH}"
            )
        return table, caught
    ranks = {n: _KINDS.index(m[1].lower()) for n in table.names if (m := _ORDER.fullmatch(n))}
    name = min((n for n in ranks if n != caught), key=ranks.__getitem__, default=None)
    if name is None:
        return table, caught
    if all(type(cell) is int and cell == k for k, cell in enumerate(table.cells(name), 1)):
        return table, caught
    labels = table.column(name)
    if ranks[name] > 2 and labels.nunique() < 2:
        return table, caught  # It names the whole study.
    remedy = f"Each occasion has one row. Does the table hold several populations? {EACH}"
    table.refuse(table.complete(name).duplicated(), name, labels, remedy)
    is_sum = labels.astype(str).str.fullmatch(r"(?i)\s*(totals?|sum|all)\s*")
    table.refuse(is_sum, name, labels, "A row of totals is no occasion. Delete it.")
    order = period_order(table, name)
    numbers = as_numbers(labels)
    if np.isnan(numbers).all():  # Such as "P1" or "pass 2".
        numbers = as_numbers(labels.astype(str).str.extract(r"^[^\W\d]+[ -]?(\d+)$")[0])
        if np.isfinite(numbers).all():
            order = period_order(Table(pd.DataFrame({name: numbers})), name)
    if (np.diff(order) < 0).any():
        table = replace(table, frame=table.frame.iloc[order])
    numbers, is_pass = numbers[order], ranks[name] == 0
    if (numbers % 1 == 0).all() and (numbers[0] in (0, 1) or is_pass):
        remedy = (
            "The one before it is missing. Add its row, with 0 if nothing was caught. If none is "
            "missing, number the rows 1, 2, 3 and so on."
        )
        table.refuse(np.diff(numbers, prepend=0) > 1, name, table.column(name), remedy)
    return table, caught
