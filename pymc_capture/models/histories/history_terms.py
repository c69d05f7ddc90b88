"""Histories whose formula has terms that a user's own functions work out from the past."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import expit

from custom_ops.kernels import Array, Index
from custom_ops.kernels.lists import all_patterns
from pymc_capture.errors import DataError, quoted
from pymc_capture.formulas.parsing import Terms
from pymc_capture.models.histories.patterns import HistoryPatterns
from pymc_capture.models.patterns.data import ObservedCaptures
from pymc_capture.models.patterns.reading import Captures
from pymc_capture.tables.merging import Merge

PastFunction = Callable[[tuple[int, ...]], float]

MOST_OCCASIONS = 14  # for a sum over every possible history
_MOST_STATES = 2_000_000
_MOST_REMEMBERED = 2_000_000  # A long bootstrap meets new pasts without end.


class HistoryTerm:
    """A user's function, which is asked once about each past."""

    def __init__(self, name: str, function: PastFunction) -> None:
        self.name, self.function, self._known = name, function, dict[bytes, float]()

    def __call__(self, past: tuple[int, ...]) -> float:
        return self.of(bytes(past))

    def __reduce__(self) -> tuple:
        return HistoryTerm, (self.name, self.function)

    def of(self, past: bytes) -> float:
        value = self._known.get(past)
        if value is None:
            value = self._checked(tuple(past))
            if len(self._known) < _MOST_REMEMBERED:
                self._known[past] = value
        return value

    def _checked(self, past: tuple[int, ...]) -> float:
        try:
            value = self.function(past)
        except Exception as error:
            fault = f"raised {type(error).__name__} ({error})"
            raise DataError(self._message(fault, past)) from error
        if not (isinstance(value, Real | np.bool_) and math.isfinite(value)):
            raise DataError(self._message(f"gave {value!r}", past))
        return float(value)

    def _message(self, fault: str, past: tuple[int, ...]) -> str:
        return (
            f"The history term {self.name!r} {fault} for the past {past}. It must give a finite "
            "number for every tuple of 0s and 1s, and for the empty one of the first occasion."
        )


def history_terms_of(
    given: Mapping[str, PastFunction] | None, terms: Terms, taken: Sequence[str]
) -> dict[str, HistoryTerm]:
    """Those that the formula uses."""
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(map(callable, given.values())):
        raise DataError(
            'history_terms must map names to functions, as in {"recent": lambda past: '
            "sum(past[-2:])}."
        )
    if clashes := [name for name in given if name in taken]:
        raise DataError(f"{quoted(clashes)} is a term already. Rename it in history_terms.")
    return {
        name: own if isinstance(own, HistoryTerm) else HistoryTerm(name, own)
        for name, own in given.items()
        if name in terms.columns
    }


@dataclass(frozen=True)
class _Level:
    """The pasts before one occasion. Those with the same future share a state."""

    state: Index  # of each past, read as a binary number
    situations: Array  # each state's latest outcome, number of captures and terms
    after: Index  # the next state after a miss, and after a capture


class UserTermPatterns(HistoryPatterns):
    """A fit needs only the pasts of the data. Only fitted frequencies need every possible one."""

    def __init__(
        self,
        terms: Terms,
        records: ObservedCaptures,
        classes: int,
        by_occasion: pd.DataFrame,
        functions: Mapping[str, HistoryTerm],
    ) -> None:
        self._functions, self.summaries = list(functions.values()), list(functions)
        super().__init__(terms, records, classes, by_occasion)

    def _values(self, pasts: Captures) -> Array:
        """Each term for pasts of one length, as (terms, pasts)."""
        length, whole = pasts.shape[1], pasts.astype(np.int8).tobytes()
        each = [whole[i * length : (i + 1) * length] for i in range(len(pasts))]
        return np.array([list(map(own.of, each)) for own in self._functions])

    def _summarized(self, paths: Captures) -> list[Array]:
        values, kind = np.empty((len(self._functions), *paths.shape)), np.zeros(len(paths), np.intp)
        for j in range(self.occasions):
            merge = Merge.of(kind)
            values[..., j] = self._values(paths[merge.first, :j])[:, merge.kind]
            kind = 2 * merge.kind + paths[:, j]
        return list(values)

    def _next_summaries(self, pasts: Captures) -> list[Array]:
        return list(self._values(pasts))

    def possible_records(self, rng: np.random.Generator, count: int) -> Captures:
        """Those of the data, so that a fit asks about no other past."""
        return self.records.captures[rng.integers(len(self.records.captures), size=count)]

    @cached_property
    def _levels(self) -> list[_Level]:
        if self.occasions > MOST_OCCASIONS:
            raise DataError(
                f"With history_terms this needs a sum over all 2^{self.occasions} histories, and "
                f"the limit is {MOST_OCCASIONS} occasions. The terms marked, last and times have "
                "no limit."
            )
        levels: list[_Level] = []
        later = np.bitwise_count(np.arange(2**self.occasions)).astype(np.intp)
        for j in reversed(range(self.occasions)):
            numbers = np.arange(2**j)
            pasts = (numbers[:, None] >> np.arange(j)[::-1]) & 1
            situations = np.vstack([numbers & 1, pasts.sum(axis=1), self._values(pasts)])
            after = later.reshape(-1, 2).T
            merge = Merge.of(situations, after)
            levels.insert(0, _Level(merge.kind, situations[:, merge.first], after[:, merge.first]))
            later = merge.kind
        return levels

    @cached_property
    def _states(self) -> tuple[Array, Index]:
        """The design, and its row for each stratum and each state of each occasion in turn."""
        situations, strata = [own.situations for own in self._levels], len(self.records.strata)
        occasion = np.repeat(np.arange(self.occasions), [own.shape[1] for own in situations])
        if strata * self.classes * len(occasion) > _MOST_STATES:
            raise DataError(
                f"With history_terms this needs {len(occasion):,} kinds of past in each of "
                f"{strata:,} strata, which is too many. Round the covariates, or the terms."
            )
        return self._design_of(np.arange(strata)[:, None], occasion, *np.hstack(situations))

    @cached_property
    def _first_states(self) -> Index:
        return np.cumsum([0, *(own.after.shape[1] for own in self._levels)])

    def _forward(self, beta: Array) -> tuple[Array, Array]:
        """As the kernel ``forward``, whose five sums are carried here for each state."""
        design, cells = self._states
        p, starts = expit(design @ beta)[:, cells], self._first_states
        sums = np.zeros((5, *p.shape[:2], 1))
        sums[0], outcomes = 1.0, np.empty((*p.shape[:2], self.occasions, 2, 2))
        for j, level in enumerate(self._levels):
            caught, is_marked = sums * p[..., starts[j] : starts[j + 1]], level.situations[1] > 0
            missed = sums - caught
            for outcome, mass in enumerate((missed[0], caught[0])):
                outcomes[:, :, j, :, outcome] = mass @ np.c_[~is_marked, is_marked]
            mass, first, square = caught[:3]
            first, square = (
                np.where(is_marked, *own) for own in ((first, j * mass), (square, j * j * mass))
            )
            caught[1:] = first, square, j * mass - first, j * j * mass - 2 * j * first + square
            sums = np.zeros((*sums.shape[:3], level.after.max() + 1))
            np.add.at(sums.T, level.after[0], missed.T)
            np.add.at(sums.T, level.after[1], caught.T)
        return sums[[0, 3, 4]], outcomes

    @cached_property
    def _every_path(self) -> tuple[Captures, Index]:
        levels, patterns = self._levels, all_patterns(self.occasions)
        numbers, states = np.zeros(len(patterns), np.intp), np.empty(patterns.shape, np.intp)
        for j, level in enumerate(levels):
            states[:, j] = self._first_states[j] + level.state[numbers]
            numbers = 2 * numbers + patterns[:, j]
        return patterns, self._states[1][:, states]

    @property
    def has_few_patterns(self) -> bool:
        return self.occasions <= MOST_OCCASIONS and super().has_few_patterns
