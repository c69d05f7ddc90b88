"""The periods and the events of a trapping study, checked and put in order."""

from __future__ import annotations

import difflib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from custom_ops.kernels.trapping import times as timed
from pymc_capture.errors import DataError, check_choice, quoted
from pymc_capture.tables.periods import MOST_CAUGHT, period_keys, period_order
from pymc_capture.tables.screening.doubles import refuse_margins
from pymc_capture.tables.screening.slips import rounding_step
from pymc_capture.tables.table import Table, TableLike

DESIGNS = ("removal", "recapture")
_FEWEST_STEPS = 8  # in a period, for rounded times to pass for exact ones


@dataclass(frozen=True)
class Periods:
    """The periods of a study in order of time, with the effort of each."""

    table: Table  # the user's table, sorted into order of time
    order: Index  # each period's row in the table as the user gave it
    traps: Array
    durations: Array

    @classmethod
    def of(cls, periods: TableLike) -> Periods:
        """Read and check the table of periods, and sort it."""
        table = Table.of(periods, "periods").with_index_as_columns()
        order = period_order(table)
        if (np.diff(order) < 0).any():
            table = replace(table, frame=table.frame.iloc[order])
        traps = table.numbers("traps")
        remedy = "Give a whole number of traps, 1 or more. Remove a period that had none."
        table.check_whole("traps", traps, 1, remedy)
        refuse_margins(table, traps, single=True)
        return cls(table, order, traps, _durations(table))

    @property
    def labels(self) -> pd.Index:
        """Each period's name in the table, or else 1, 2, 3 and so on."""
        if self.table.find("period"):
            return pd.Index(self.table.column("period"), name="period")
        return pd.RangeIndex(1, len(self.table) + 1, name="period")

    def tables(
        self, caught: Array, times: Array | None, recapture: Array | None
    ) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """Write simulated catches as the ``(periods, events)`` tables that the model takes.

        Without ``times`` there is no table of events.
        """
        periods = self.table.frame.reset_index(drop=True)
        counts = caught.astype(int)
        if times is None or self.table.find("caught"):
            periods[self.table.find("caught") or "caught"] = counts
        if times is None:
            return periods, None
        if not self.table.find("period"):
            periods.insert(0, "period", self.labels)
        events = {"period": self.labels.repeat(counts), "time": times}
        if recapture is not None:
            events["recapture"] = recapture.astype(int)
        return periods, pd.DataFrame(events)


@dataclass(frozen=True)
class Catches:
    """The data of a trapping study: each period's catch, and each capture if times are known.

    The captures are in order of period and time.
    """

    periods: Periods
    released: bool  # True in a recapture study, and False in a removal study
    caught: Array  # (periods,): the number of captures, including recaptures
    times: Array | None = None  # (captures,): the time since the period began
    recapture: Array | None = None  # (captures,): 1 for a marked animal, and 0 for a new one

    @classmethod
    def of(
        cls, periods: TableLike, events: TableLike | None, design: str, allow_empty: bool = False
    ) -> Catches:
        """Read and check the user's tables. ``allow_empty`` accepts a study without a catch."""
        check_choice("design", design, DESIGNS)
        checked = Periods.of(periods)
        if events is not None:
            table = Table.of(events, "events", allow_empty=True)
            if len(table) == 0 and not allow_empty:
                raise DataError("events has no rows. N cannot be estimated without a catch.")
            return _from_events(checked, table, design == "recapture")
        if design == "recapture":
            raise DataError(
                'design="recapture" needs events, with the columns period, time and recapture. '
                "For recaptures without times, use a HistoryModel or a CountModel."
            )
        if not checked.table.find("caught"):
            raise DataError(
                "periods has no column 'caught'. Give each period's catch there, or give events. "
                f"The columns are {quoted(checked.table.frame.columns, 20)}."
            )
        caught = catch_column(checked.table, allow_empty)
        remedy = (
            "That is more than the period's traps, and a trap holds one animal. Correct either."
        )
        checked.table.refuse(caught > checked.traps, "caught", caught, remedy)
        return cls(checked, False, caught)

    def tables(self, caught: Array, times: Any, recapture: Any) -> tuple[Any, Any]:
        """Write simulated catches as tables, with times and marks only if this study has them."""
        times = None if self.times is None else np.asarray(times, float)
        return self.periods.tables(caught, times, np.asarray(recapture) if self.released else None)

    def too_coarse(self) -> list[str]:
        """Warn if the times are those of a few rounds of the traps, and not of the captures."""
        if self.times is None or len(self.times) < 20:
            return []
        length = float(np.median(self.periods.durations))
        step = rounding_step(self.times) if np.ptp(self.times) else length
        if step * _FEWEST_STEPS < length:
            return []
        instead = "fit capture histories" if self.released else "give only each period's catch"
        return [
            f"'time' seems to be rounded: it moves in steps of {step:.3g}, in periods of "
            f"{length:g}. That can bias N. Give exact times, or {instead}."
        ]

    @cached_property
    def summary(self) -> Array:
        """The statistics that the likelihood needs, with one column for each period.

        With counts alone, the rows are the traps, the duration and the catch. With times, they are
        the sums that ``custom_ops.kernels.trapping.times`` names.
        """
        columns = (self.periods.traps, self.periods.durations, self.caught)
        if self.times is None or self.recapture is None:
            return np.array(columns)
        return timed.period_sums(*columns, self.times, self.recapture, self.released)

    @property
    def new(self) -> Array:
        """The number of animals that each period caught for the first time."""
        return self.caught if self.times is None else self.summary[timed.NEW]

    @cached_property
    def seen(self) -> float:
        return float(self.new.sum())

    @cached_property
    def seen_later(self) -> Array:
        """For each period, the number of animals that were first caught after it."""
        return self.seen - self.new.cumsum()

    @cached_property
    def summary_by_capture(self) -> Array:
        """The sums of ``summary``, with a column for each capture and the wait before it.

        One more column holds the wait after the last capture. The constant is left out.
        """
        assert self.times is not None and self.recapture is not None
        periods = self.periods
        counts = self.caught.astype(int)
        ends = counts.cumsum()
        # A period with c captures has c + 1 spans, and the last of them ends without a capture.
        # The arrays from here to ``at_large`` have one element for each span.
        period = np.repeat(np.arange(len(counts)), counts + 1)
        is_capture = np.insert(np.ones(len(self.times), bool), ends, False)
        captures_before = is_capture.cumsum() - is_capture
        full_traps = captures_before - (ends - counts)[period]
        span_end = np.insert(self.times, ends, periods.durations)
        # A span begins where the one before it ended, or at 0 if it is the first of its period.
        span_start = np.roll(span_end, 1) * (full_traps > 0)
        exposure = (periods.traps[period] - full_traps) * (span_end - span_start)
        # Earlier periods caught each marked animal once, and once more for each recapture.
        at_large = (ends - counts)[period] - np.append(0, self.recapture.cumsum())[captures_before]
        sums = np.zeros((timed.SUMS, len(self.times) + 1))
        sums[timed.NEW, :-1] = 1 - self.recapture
        sums[timed.RECAPTURED, :-1] = self.recapture
        # A wait can cross periods, so the spans that lead up to one capture are added together.
        sums[timed.EXPOSURE] = np.bincount(captures_before, exposure)
        sums[timed.NEW_EXPOSURE] = sums[timed.NEW] * sums[timed.EXPOSURE]
        marked_exposure = exposure * at_large * self.released
        sums[timed.MARKED_EXPOSURE] = np.bincount(captures_before, marked_exposure)
        return sums


def catch_column(table: Table, allow_empty: bool = False) -> Array:
    """Read and check the column ``caught``."""
    caught = table.numbers("caught")
    table.check_whole("caught", caught, 0, "A catch is a whole number of animals, 0 or more.")
    remedy = f"The limit is {MOST_CAUGHT:,} animals in a period. Is this the right column?"
    table.refuse(caught > MOST_CAUGHT, "caught", caught, remedy)
    if not (caught.any() or allow_empty):
        raise DataError("'caught' is 0 in every row. N cannot be estimated without a catch.")
    refuse_margins(table, caught, single=True)
    return caught


def _durations(table: Table) -> Array:
    """Read each period's duration, which is 1 if there is no such column."""
    if not table.find("duration"):
        # A misspelt column would otherwise be ignored in silence.
        for name in table.frame.columns:
            if "duration" in name.lower() or difflib.get_close_matches(name, ["duration"], 1, 0.85):
                raise DataError(
                    f"periods has {name!r} but no 'duration', so every period would last 1. "
                    "Rename that column to 'duration', or remove it."
                )
        return np.ones(len(table))
    durations = table.numbers("duration")
    remedy = "A period lasts longer than 0. Correct it, or remove the period."
    table.refuse(durations <= 0, "duration", durations, remedy)
    return durations


def _from_events(periods: Periods, events: Table, released: bool) -> Catches:
    """Read the table of captures, check it against the periods, and sort it."""
    labels = periods.table.column("period")
    named = events.complete("period", "Every capture needs its period.")
    period = period_keys(labels, labels).get_indexer(period_keys(named, labels))
    remedy = f"The periods are {quoted(labels)}. Correct it, or add that period to periods."
    events.refuse(period < 0, "period", named, remedy)
    times = events.numbers("time")
    remedy = (
        "That is outside its period. Count time from the start of each period, in the unit of "
        "'duration' (which is 1 where periods has no such column)."
    )
    events.refuse((times < 0) | (times > periods.durations[period]), "time", times, remedy)
    recapture = _recaptures(events, released)

    order = np.lexsort((recapture, times, period))
    caught = np.bincount(period, minlength=len(labels)).astype(float)
    remedy = "That period has more events than traps, and a trap holds one animal. Correct either."
    periods.table.refuse(caught > periods.traps, "traps", periods.traps, remedy)
    if periods.table.find("caught"):
        stated = periods.table.numbers("caught")
        remedy = "events has another number of rows for that period. Correct it, or drop 'caught'."
        periods.table.refuse(stated != caught, "caught", stated, remedy)
    recaptured = np.bincount(period, recapture, len(labels))
    new = caught - recaptured
    marked = new.cumsum() - new  # at large when each period begins
    impossible = np.flatnonzero(recaptured > marked)
    if len(impossible):
        i = impossible[0]
        remedy = (
            f"Period {quoted([labels.iloc[i]])} has {recaptured[i]:,.0f} recaptures, but only "
            f"{marked[i]:,.0f} marked animals were at large. An animal is released when its period "
            "ends. Check the marks and the order of the periods."
        )
        events.refuse((period == i) & (recapture == 1), "recapture", recapture, remedy)
    return Catches(periods, released, caught, times[order], recapture[order])


def _recaptures(events: Table, released: bool) -> Array:
    """Read the column ``recapture`` of 0s and 1s, which a removal study may leave out."""
    if not (released or events.find("recapture")):
        return np.zeros(len(events))
    recapture = events.numbers("recapture")
    remedy = "Write 1 for an animal that was already marked, and 0 for a new one."
    events.refuse((recapture != 0) & (recapture != 1), "recapture", recapture, remedy)
    if not released:
        remedy = 'A removed animal cannot be caught again. Use design="recapture".'
        events.refuse(recapture == 1, "recapture", recapture, remedy)
    return recapture
