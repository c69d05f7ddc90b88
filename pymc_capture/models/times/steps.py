"""Read time_data: covariates such as effort, which everyone shares and which change in steps."""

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
    """The steps of time_data that overlap the study.

    A step is closed if no one can be caught in it, because a term such as log(effort) is −∞ there.
    The others are open.
    """

    table: Table  # the user's rows for these steps
    starts: Array  # (steps,): as time since the start of the study, so the first is 0
    is_open: Mask  # (steps,)
    frame: pd.DataFrame  # the columns that the formulas use, with a row for each open step

    @classmethod
    def of(cls, table: Table, events: Events, formulas: Sequence[Terms]) -> "Steps":
        """Read and check time_data, and find the steps that are closed."""
        starts = _starts(table, events)
        inside = (np.r_[starts[1:], np.inf] > 0) & (starts < events.duration)
        table = table.where(inside)
        starts = starts[inside].clip(0)
        used = joined(formulas)
        step_terms = replace(used, columns=tuple(step_columns(table, used.columns, events.time)))
        is_open = np.ones(len(starts), bool)
        # A factor may be in several terms. Keying by its expression evaluates it only once.
        factors = {
            factor.expr: factor
            for terms in formulas
            for term in terms.formula
            for factor in term.factors
        }
        for factor in factors.values():
            names = columns_of(factor)
            if "log" in factor.expr and not set(names).isdisjoint(step_terms.columns):
                is_open &= ~_closed_by(factor, table, step_terms.columns, events)
        if not is_open.any():
            raise DataError("In time_data the effort is zero throughout the study. Correct it.")
        remedy = "In time_data, fill in each step that has some effort."
        return cls(table, starts, is_open, covariates(table.where(is_open), step_terms, remedy))

    @property
    def columns(self) -> list[str]:
        return list(self.frame)

    def at(self, times: Array) -> Index:
        """The step in which each time falls. A step includes its start, but not its end."""
        return (np.searchsorted(self.starts, times, side="right") - 1).clip(0)

    def spans(self, duration: float) -> tuple[Array, Array]:
        """Where each open step starts and ends."""
        return self.starts[self.is_open], np.r_[self.starts[1:], duration][self.is_open]

    def joined(self, frame: pd.DataFrame, variable: str) -> pd.DataFrame:
        """Add the steps' columns to a frame, at the times in its column ``variable``.

        A closed step borrows the values of an open one, so that the formulas stay finite there.
        """
        rows = (self.is_open.cumsum() - 1).clip(0)[self.at(frame[variable].to_numpy(float))]
        return frame.assign(**{name: column.array[rows] for name, column in self.frame.items()})

    def check_captures(self, events: Events) -> None:
        """Raise if a capture falls in a closed step."""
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
    """Pick out the names that are columns of time_data, other than its column of times."""
    excluded = {None, table.find("time"), table.find(time)}  # None: there is no such column
    return [name for name in names if table.find(name) not in excluded]


def _starts(table: Table, events: Events) -> Array:
    """Read when each step starts, as time since the start of the study, and check the order."""
    # The column is called "time", or else has the same name as in the table of captures.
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


def _closed_by(factor: Factor, table: Table, step_names: Sequence[str], events: Events) -> Mask:
    """Find the steps in which a factor such as log(effort) is −∞, so that the intensity is 0.

    ``step_names`` are the columns that come from time_data. If the factor uses others too, it is
    evaluated for the first individual, in the middle of the study.
    """
    if factor.eval_method is not Factor.EvalMethod.PYTHON:
        return np.zeros(len(table), bool)
    terms = parse(f"0 + {{{factor.expr}}}")
    others = [name for name in terms.columns if name not in step_names]
    personal = [
        name for name in others if name != events.time_variable and events.people.find(name)
    ]
    frame = covariates(table, terms.without(others), "In time_data, give 0 for no effort.")
    person = covariates(events.people, replace(terms, columns=tuple(personal)))
    frame = frame.assign(**dict.fromkeys(others, events.duration / 2))
    frame = frame.assign(**{n: person[n].array[np.zeros(len(frame), int)] for n in personal})
    matrix = Design.of_frame(terms, frame).matrix
    is_closed = np.isneginf(matrix).any(axis=0)
    name = next(n for n in terms.columns if n in step_names)
    remedy = f"In time_data that leaves {factor.expr} without a value. Effort must be 0 or more."
    table.refuse(~is_closed & ~np.isfinite(matrix).all(axis=0), name, table.column(name), remedy)
    return np.asarray(is_closed)
