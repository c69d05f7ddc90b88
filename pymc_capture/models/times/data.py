"""Capture times: a table with one row for each capture, checked against the study's span."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from pymc_capture.errors import DataError, quoted
from pymc_capture.tables.logs import describe_cells, individuals
from pymc_capture.tables.screening.slips import rounding_step, warn_of_stray_times
from pymc_capture.tables.table import Table
from pymc_capture.tables.times import as_times

_DAY = pd.Timedelta(days=1)
_FEWEST_STEPS = 200  # in a study whose rounded times can show a response to capture


@dataclass(frozen=True)
class Events:
    """The captures of a study in continuous time: who was caught, and when.

    Times count from the start of the study. They are in days where the table has dates.
    """

    table: Table  # as the user gave it, with one row for each capture
    id: Sequence[str]  # the columns that say who was caught
    time: str  # the column that says when
    time_variable: str  # what the formula calls time
    times: Array  # (captures,)
    duration: float
    start: Any  # when the study began: a number, or a Timestamp where the table has dates
    people: Table  # one row for each individual
    who: Index  # (captures,): each capture's row in people

    @classmethod
    def of(
        cls,
        table: Table,
        id: Sequence[str],
        time: str,
        names: Sequence[str],
        duration: Any,
        start: Any,
    ) -> "Events":
        """Read and check a table of captures.

        ``names`` are the columns that the formulas use, which may include time.
        """
        column_of = {name: table.find(name) for name in names}
        # A formula may name the column of times, or say "time" if no other column has that name.
        time_names = [
            n
            for n in names
            if column_of[n] == table.find(time) or (n == "time" and not column_of[n])
        ]
        if len(time_names) > 1:
            raise DataError(f"The formulas call time both {quoted(time_names)}. Use one name.")
        column = as_times(table, time)
        length = _study_length(duration)
        dated = column.dtype.kind == "M"
        if not dated and not isinstance(duration, int | float | np.number):
            raise DataError(f"{time!r} holds numbers, so duration must be a number in their unit.")
        if dated:
            warn_of_stray_times(table, time, column)
        start = _study_start(start, column)
        times = np.array((column - start) / _DAY if dated else column - start, dtype=float)
        outside = (times < 0) | (times > length)
        if outside.any():
            end = start + (length * _DAY if dated else length)
            whose = describe_cells(table, id, int(outside.argmax()))
            remedy = (
                f"That capture of {whose} is outside the study, which runs from {start} to {end}. "
                "Correct the time, or start and duration."
            )
            table.refuse(outside, time, table.column(time).astype(str), remedy)
        frame, who = individuals(table, id, [name for name in names if name not in time_names])
        time_variable = time_names[0] if time_names else time
        people = replace(table, frame=frame)
        return cls(table, id, time, time_variable, times, length, start, people, np.asarray(who))

    @property
    def is_dated(self) -> bool:
        return isinstance(self.start, pd.Timestamp)

    @cached_property
    def counts(self) -> Array:
        """Each individual's number of captures."""
        return np.bincount(self.who).astype(float)

    def too_coarse_for_a_response(self) -> list[str]:
        """Warn if the times are rounded so far that a model with ``marked`` would be biased."""
        step = rounding_step(self.times)
        if step * _FEWEST_STEPS < self.duration:
            return []
        return [
            f"{self.time!r} seems to be rounded: it moves in steps of {step:.3g}, in a study of "
            f"{self.duration:g}. With marked, N rests on exactly when each first capture fell, and "
            "rounding biases it, up or down. Give exact times. Or take each step for an occasion, "
            'and fit capture histories with "~ marked": see pc.to_histories.'
        ]

    def share_until(self, times: Array) -> Array:
        """The share of all captures that were made by each time."""
        return np.searchsorted(np.sort(self.times), times, side="right") / len(self.times)

    def table_of(self, rows: Index, who: Index, times: Array) -> pd.DataFrame:
        """Lay out simulated or resampled captures as the user's table is laid out.

        ``who`` and ``times`` have an element for each capture. New individual i has the covariates
        of row ``rows[i]`` of ``people``.
        """
        time = self.table.find(self.time)
        frame = self.people.frame.iloc[rows[who]].reset_index(drop=True)
        # The others, such as the site, may be covariates.
        frame[self.table.find(self.id[-1])] = who + 1
        frame[time] = self.start + (pd.to_timedelta(times, "D") if self.is_dated else times)
        return frame.sort_values(time, kind="stable", ignore_index=True)

    def elapsed(self, times: Any) -> Array:
        """Convert numbers or dates to time since the start, and check that they are in the study.

        Where the table has dates, a number already means days since the start.
        """
        values = pd.Series(np.atleast_1d(times))
        if self.is_dated and values.dtype.kind not in "iuf":
            elapsed = np.array((pd.to_datetime(values) - self.start) / _DAY, dtype=float)
        else:
            elapsed = values.to_numpy(float) - (0 if self.is_dated else self.start)
        if not ((elapsed >= 0) & (elapsed <= self.duration)).all():
            raise DataError(
                f"times must lie within the study: {self.duration:g} from {self.start}."
            )
        return elapsed


def _study_length(duration: Any) -> float:
    """Check the duration of the study and give it as a number, in days if it is a Timedelta."""
    if isinstance(duration, datetime.timedelta | np.timedelta64):
        duration = pd.Timedelta(duration) / _DAY
    if not (isinstance(duration, int | float | np.number) and 0 < duration < math.inf):
        raise DataError(
            f"duration={duration!r} must be the length of the study: a positive number in the "
            "unit of the times, or for dates a number of days or a Timedelta."
        )
    return float(duration)


def _study_start(start: Any, times: pd.Series) -> Any:
    """Check the start of the study. By default it is 0, or midnight on the first capture's day."""
    dated = times.dtype.kind == "M"
    if start is None:
        return times.min().normalize() if dated else 0.0
    try:
        value = as_times(Table(pd.DataFrame({"start": [start]})), "start").iloc[0]
    except DataError as error:
        raise DataError(
            f"start={start!r} is not clear. Give a number, or a date as 2024-03-01."
        ) from error
    if isinstance(value, pd.Timestamp) != dated:
        raise DataError(
            f"start={start!r} must be a {'date' if dated else 'number'}, as the times are."
        )
    return value
