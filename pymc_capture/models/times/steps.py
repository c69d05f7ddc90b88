"""time_data: covariates that are the same for everyone, and change in steps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor

from custom_ops.kernels import Array, Index, Mask
from pymc_capture.errors import DataError
from pymc_capture.formulas.design import Design
from pymc_capture.formulas.parsing import Terms, columns_of, covariates, joined, parse
from pymc_capture.models.times.data import Events
from pymc_capture.tables.table import Table
from pymc_capture.tables.times import as_times


@dataclass(frozen=True)
class Steps:
    """The steps that lie in the study. One is closed where a logarithm makes its rate 0.

    ``frame`` has the formulas' columns in the open steps.
    """

    table: Table
    starts: Array  # the first is 0
    is_open: Mask
    frame: pd.DataFrame

    @classmethod
    def of(cls, table: Table, events: Events, formulas: Sequence[Terms]) -> "Steps":
        starts = _starts(table, events)
        inside = (np.r_[starts[1:], np.inf] > 0) & (starts < events.duration)
        table, starts = table.where(inside), starts[inside].clip(0)
        used = joined(formulas)
        own = replace(used, columns=tuple(step_columns(table, used.columns, events.time)))
        is_open = np.ones(len(starts), bool)
        for factor in {
            f.expr: f for t in formulas for term in t.formula for f in term.factors
        }.values():
            names = columns_of(factor)
            if "log" in factor.expr and not set(names).isdisjoint(own.columns):
                is_open &= ~_is_zero(factor, table, own.columns, events)
        if not is_open.any():
            raise DataError("In time_data the effort is zero throughout the study. Correct it.")
        remedy = "In time_data, fill in each step that has some effort."
        return cls(table, starts, is_open, covariates(table.where(is_open), own, remedy))

    @property
    def columns(self) -> list[str]:
        return list(self.frame)

    def at(self, times: Array) -> Index:
        """A step holds its start, and not its end."""
        return (np.searchsorted(self.starts, times, side="right") - 1).clip(0)

    def spans(self, duration: float) -> tuple[Array, Array]:
        """Where each open step starts and ends."""
        return self.starts[self.is_open], np.r_[self.starts[1:], duration][self.is_open]

    def joined(self, frame: pd.DataFrame, variable: str) -> pd.DataFrame:
        """With the steps' columns at each row's time. A closed step borrows an open one's."""
        rows = (self.is_open.cumsum() - 1).clip(0)[self.at(frame[variable].to_numpy(float))]
        return frame.assign(**{name: own.array[rows] for name, own in self.frame.items()})

    def check_captures(self, events: Events) -> None:
        step = self.at(events.times)
        if (closed := ~self.is_open[step]).any():
            row = self.table.name_rows(np.arange(len(self.starts)) == step[closed][0])
            remedy = (
                f"That capture falls in a step of zero effort, {row} of time_data. A step runs "
                "from its time until just before the next. Correct the time, or the effort."
            )
            times = events.table.column(events.time).astype(str)
            events.table.refuse(closed, events.time, times, remedy)


def step_columns(table: Table, names: Sequence[str], time: str) -> list[str]:
    """Those of the formulas' columns that come from time_data."""
    clocks = {None, table.find("time"), table.find(time)}
    return [name for name in names if table.find(name) not in clocks]


def _starts(table: Table, events: Events) -> Array:
    """When each step starts, from the start of the study."""
    name = "time" if table.find("time") or not table.find(events.time) else events.time
    if not table.find(name):
        raise DataError("time_data needs a column 'time', which says when each step starts.")
    shown = table.complete(name, "In time_data, every step needs its start.").astype(str)
    column = as_times(table, name)
    if column.dtype.kind != "M":
        starts = column.to_numpy(float) - (0 if events.is_dated else events.start)
    elif events.is_dated:
        starts = np.array((column - events.start) / pd.Timedelta(days=1), dtype=float)
    else:
        raise DataError(f"In time_data {name!r} holds dates, but the captures' times are numbers.")
    remedy = "In time_data each step must start later than the one before. Sort or merge the rows."
    table.refuse(np.diff(starts, prepend=-np.inf) <= 0, name, shown, remedy)
    remedy = (
        f"The first step of time_data starts after the study, which starts at {events.start}. Add "
        "a step that covers the start, or give a later start=."
    )
    table.refuse((np.arange(len(starts)) == 0) & (starts > 0), name, shown, remedy)
    return starts


def _is_zero(factor: Factor, table: Table, own: Sequence[str], events: Events) -> Mask:
    """The steps in which a factor such as log(effort) is −∞, for the first individual."""
    if factor.eval_method is not Factor.EvalMethod.PYTHON:
        return np.zeros(len(table), bool)
    terms = parse(f"0 + {{{factor.expr}}}")
    others = [name for name in terms.columns if name not in own]
    personal = [name for name in others if name != events.variable and events.people.find(name)]
    frame = covariates(table, terms.without(others), "In time_data, give 0 for no effort.")
    person = covariates(events.people, replace(terms, columns=tuple(personal)))
    frame = frame.assign(**dict.fromkeys(others, events.duration / 2))
    frame = frame.assign(**{n: person[n].array[np.zeros(len(frame), int)] for n in personal})
    matrix = Design.of_frame(terms, frame).matrix
    is_zero, name = np.isneginf(matrix).any(axis=0), next(n for n in terms.columns if n in own)
    remedy = f"In time_data that leaves {factor.expr} without a value. Effort must be 0 or more."
    table.refuse(~is_zero & ~np.isfinite(matrix).all(axis=0), name, table.column(name), remedy)
    return np.asarray(is_zero)
