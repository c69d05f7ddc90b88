"""Histories: the logit of capture on each occasion, given the past."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from custom_ops.kernels.histories import forward
from custom_ops.kernels.lists import all_patterns
from pymc_capture.contract import Checks
from pymc_capture.errors import DataError
from pymc_capture.formulas.parsing import Terms
from pymc_capture.models.histories.checks import OrderTests
from pymc_capture.models.histories.data import PAST
from pymc_capture.models.histories.likelihood import HistoryProbability
from pymc_capture.models.mixtures.classes import in_each_class
from pymc_capture.models.patterns.capture_patterns import Average, CapturePatterns, Cells
from pymc_capture.models.patterns.checks import PatternTests
from pymc_capture.models.patterns.data import ObservedCaptures
from pymc_capture.models.patterns.likelihood import PatternLikelihood
from pymc_capture.models.patterns.reading import Captures
from pymc_capture.tables.merging import Merge

_MOST_PATTERN_CELLS = 1_000_000


class HistoryPatterns(CapturePatterns):
    """A situation is a stratum, an occasion, the latest outcome and the number of captures."""

    unit = "occasions"
    legend = "Coefficients are on the logit of capture."
    advice = "Try fewer terms or classes, or penalized=True."
    richer = "occasion, marked or last in the formula"
    summaries: Sequence[str] = ()  # any other terms of the past

    def __init__(
        self, terms: Terms, records: ObservedCaptures, classes: int, by_occasion: pd.DataFrame
    ):
        self._by_occasion = by_occasion
        past = {*PAST, *self.summaries}
        self._own = terms.without([*past, "latent", *by_occasion]).columns
        super().__init__(terms, records, classes, not past.isdisjoint(terms.columns))
        if self.is_dependent:
            self.hides_by = "a rate of first captures that does not fall"

    def _cells(self, strata: pd.DataFrame, stratum: Index, paths: Captures) -> Cells:
        times, last = paths.cumsum(axis=1) - paths, np.pad(paths[:, :-1], ((0, 0), (1, 0)))
        situations = stratum[:, None], np.arange(self.occasions), last, times
        frame, where, steps = self._distinct(strata, *situations, *self._summarized(paths))
        return HistoryProbability(steps, paths.astype(float)), frame, where

    def _summarized(self, paths: Captures) -> list[Array]:
        """Each of the ``summaries`` before each occasion of each path."""
        return []

    def _next_summaries(self, pasts: Captures) -> list[Array]:
        """The same after these pasts, which have one length."""
        return []

    def _arranged(self, matrix: Array) -> Array:
        return matrix.T.reshape(self.classes, -1, len(matrix))

    def _distinct(
        self, strata: pd.DataFrame, *parts: np.ndarray
    ) -> tuple[pd.DataFrame, Index, Index]:
        """The situations that the formula tells apart, their strata, and which one each is."""
        shaped = np.broadcast_arrays(*parts)
        stratum, occasion, last, times, *more = (part.ravel() for part in shaped)
        past = {"marked": np.minimum(times, 1), "last": last, "times": times}
        past = {name: values for name, values in past.items() if name in self.terms.columns}
        past |= dict(zip(self.summaries, more, strict=True))
        timed = not set(self._by_occasion).isdisjoint(self.terms.columns)
        merge = Merge.of(stratum * bool(self._own), occasion * timed, *past.values())
        stratum, occasion = stratum[merge.first], occasion[merge.first]
        columns = {name: strata[name].array[stratum] for name in self._own}
        columns |= {name: own.array[occasion] for name, own in self._by_occasion.items()}
        columns |= {name: _whole_if_so(values[merge.first]) for name, values in past.items()}
        frame = in_each_class(pd.DataFrame(columns), self.classes)
        return frame, stratum, merge.kind.reshape(shaped[0].shape)

    def _design_of(self, *situations: np.ndarray) -> tuple[Array, Index]:
        frame, _, cell = self._distinct(self.records.strata, *situations)
        return self._arranged(self.design.for_frame(frame)), cell

    def possible_records(self, rng: np.random.Generator, count: int) -> Captures:
        captures = super().possible_records(rng, count)
        if "times" in self.terms.declared_factors:  # It has only the levels that the data show.
            early = captures[:, :-1]
            early[early.cumsum(axis=1) > self.records.captures[:, :-1].sum(axis=1).max()] = 0
        return captures[captures.any(axis=1)]

    def draw(
        self, betas: Array, node: Index, stratum: Index, latent: Index, rng: np.random.Generator
    ) -> Captures:
        captures = np.zeros((len(stratum), self.occasions), np.int8)
        last = times = np.zeros(len(stratum), int)
        for j in range(self.occasions if len(stratum) else 0):
            more = self._next_summaries(captures[:, :j])
            design, cell = self._design_of(stratum, np.array(j), last, times, *more)
            logits = np.einsum("ik,ik->i", design[latent, cell], betas[node])
            last = captures[:, j] = rng.random(len(last)) < _expit(logits)
            times = times + last
        return captures

    @cached_property
    def _states(self) -> tuple[Array, Index]:
        """The design of every stratum, occasion, latest outcome and number of captures."""
        strata, occasion = np.arange(len(self.records.strata)), np.arange(self.occasions)
        occasion = occasion[:, None, None]
        # Impossible states have no mass. They borrow a possible neighbour's logit.
        times = np.minimum(
            np.arange(self.occasions if "times" in self.terms.columns else 2), occasion
        )
        last = np.concatenate([(times == occasion) & (occasion > 0), times > 0], axis=1)
        return self._design_of(strata[:, None, None, None], occasion, last, times)

    def _forward(self, beta: Array) -> tuple[Array, Array]:
        design, states = self._states
        return forward(_expit(design @ beta), states)

    def totals(self, beta: Array) -> Array:
        return self._forward(beta)[0][0]

    @cached_property
    def _every_path(self) -> tuple[Captures, Index]:
        """Every pattern, and each stratum's state on each occasion of each."""
        patterns, states = all_patterns(self.occasions), self._states[1]
        times = np.minimum(patterns.cumsum(axis=1) - patterns, states.shape[3] - 1)
        last = np.pad(patterns[:, :-1], ((0, 0), (1, 0)))
        return patterns, states[:, np.arange(self.occasions), last, times]

    def probabilities(self, beta: Array) -> Array:
        if len(self.records.strata) * self.classes * 2**self.occasions > _MOST_PATTERN_CELLS:
            raise DataError(
                f"There are 2^{self.occasions} patterns in each class and stratum, and the limit "
                f'is {_MOST_PATTERN_CELLS:,} in all. Use kind="captures".'
            )
        patterns, cells = self._every_path
        p = _expit(self._states[0] @ beta)
        return (
            np.concatenate([1 - p, p], axis=1)
            .take(cells + patterns * np.intp(p.shape[1]), 1)
            .prod(axis=3)
        )

    @property
    def has_few_patterns(self) -> bool:
        strata, rows = len(self.records.strata), len(self.records.weights)
        return strata * 2**self.occasions <= min(
            2_000 + 20 * rows, _MOST_PATTERN_CELLS // self.classes
        )

    @np.errstate(invalid="ignore")
    def capture_probabilities(self, average: Average, members: Array) -> pd.DataFrame:
        pooled = np.einsum("hsjmo,hs->hjmo", average(lambda beta: self._forward(beta)[1]), members)
        occasions = pd.RangeIndex(1, self.occasions + 1, name="occasion")
        index = pd.MultiIndex.from_product([self.class_index, occasions])
        p = pooled[..., 1] / pooled.sum(axis=3)
        return pd.DataFrame(p.reshape(-1, 2), index, ["first", "recapture"])

    def checks(
        self, likelihood: PatternLikelihood, theta: Array, average: Average, patterns: PatternTests
    ) -> Checks:
        tests = OrderTests(self.records, likelihood, theta)
        return {
            "behavior": tests.behavior,
            "time": tests.time,
            "closure": lambda: tests.closure(average(lambda beta: self._forward(beta)[0])),
        }


def _whole_if_so(values: np.ndarray) -> np.ndarray:
    """So that a level inside C() reads 2, and not 2.0."""
    return values if (values % 1).any() or np.abs(values).max() > 1e9 else values.astype(int)


def _expit(logits: Array) -> Array:
    return np.exp(-np.logaddexp(0, -logits))
