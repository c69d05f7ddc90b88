"""Histories: the logit of capture on each occasion, given the past."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from pymc_capture.data.design import Merge
from pymc_capture.data.formulas import Terms
from pymc_capture.models.latent.laws import HistoryLaw
from pymc_capture.models.latent.reading import Captures, Records
from pymc_capture.models.latent.scheme import Cells, Scheme

PAST = ("marked", "last", "times")


class OccasionScheme(Scheme):
    """A situation is a stratum, an occasion, the latest outcome and the number of captures."""

    unit = "occasions"
    legend = "Coefficients are on the logit of capture."
    advice = "Try fewer terms or classes, or penalized=True."

    def __init__(self, terms: Terms, records: Records, classes: int, by_occasion: pd.DataFrame):
        self._by_occasion = by_occasion
        self._own = terms.without([*PAST, "latent", *by_occasion]).columns
        super().__init__(terms, records, classes, not set(PAST).isdisjoint(terms.columns))
        if self.is_dependent:
            self.hides_by = "a rate of first captures that does not fall"

    def _cells(self, strata: pd.DataFrame, stratum: Index, paths: Captures) -> Cells:
        times, last = paths.cumsum(axis=1) - paths, np.pad(paths[:, :-1], ((0, 0), (1, 0)))
        situations = stratum[:, None], np.arange(self.occasions), last, times
        frame, where, steps = self._distinct(strata, *situations)
        return HistoryLaw(steps, paths.astype(float)), frame, where

    def _arranged(self, matrix: Array) -> Array:
        return matrix.T.reshape(self.classes, -1, len(matrix))

    def _distinct(
        self, strata: pd.DataFrame, *parts: np.ndarray
    ) -> tuple[pd.DataFrame, Index, Index]:
        """The situations that the formula tells apart, their strata, and which one each is."""
        shaped = np.broadcast_arrays(*parts)
        stratum, occasion, last, times = (part.ravel() for part in shaped)
        past = {"marked": np.minimum(times, 1), "last": last, "times": times}
        past = {name: values for name, values in past.items() if name in self.terms.columns}
        timed = not set(self._by_occasion).isdisjoint(self.terms.columns)
        merge = Merge.of(stratum * bool(self._own), occasion * timed, *past.values())
        stratum, occasion = stratum[merge.first], occasion[merge.first]
        columns = {name: strata[name].array[stratum] for name in self._own}
        columns |= {name: own.array[occasion] for name, own in self._by_occasion.items()}
        columns |= {name: values[merge.first].astype(int) for name, values in past.items()}
        frame = self._in_each_class(pd.DataFrame(columns))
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
        self, beta: Array, stratum: Index, latent: Index, rng: np.random.Generator
    ) -> Captures:
        captures = np.zeros((len(stratum), self.occasions), np.int8)
        last = times = np.zeros(len(stratum), int)
        for j in range(self.occasions if len(stratum) else 0):
            design, cell = self._design_of(stratum, np.array(j), last, times)
            last = captures[:, j] = rng.random(len(last)) < _expit(design @ beta)[latent, cell]
            times = times + last
        return captures

    def _states(self) -> Iterator[tuple[Array, Index]]:
        """For each occasion, the design of every stratum, latest outcome and number of captures."""
        strata = np.arange(len(self.records.strata))[:, None]
        for j in range(self.occasions):
            # Impossible states have no mass. They borrow a possible neighbour's logit.
            times = np.arange(j + 1)
            last = np.array([(times == j) & (j > 0), times > 0])[:, None]
            yield self._design_of(strata, np.array(j), last, times)

    @cached_property
    def _kept_states(self) -> list[tuple[Array, Index]]:
        """Predictive draws need the states thousands of times, so keep them if they are small."""
        cells = len(self.records.strata) * self.occasions**2 * self.classes * len(self.names)
        return list(self._states()) if cells < 50_000_000 else []

    def _forward(self, beta: Array) -> Iterator[tuple[Array, Array]]:
        """On each occasion, the chance of being missed and of being caught after k captures.

        Both are (classes, strata, k). The state is the number of captures and the latest outcome.
        """
        after_miss = np.ones((self.classes, len(self.records.strata), 1))
        after_capture = np.zeros_like(after_miss)
        for design, cell in self._kept_states or self._states():
            p = _expit(design @ beta)[:, cell]
            caught = after_miss * p[:, 0] + after_capture * p[:, 1]
            missed = after_miss * (1 - p[:, 0]) + after_capture * (1 - p[:, 1])
            yield missed, caught
            after_miss, after_capture = _after(missed, caught)

    def totals(self, beta: Array) -> Array:
        for outcomes in self._forward(beta):
            totals = np.add(*_after(*outcomes))
        return totals

    @np.errstate(invalid="ignore")
    def capture_probabilities(self, beta: Array, members: Array) -> pd.DataFrame:
        p = []
        for outcomes in self._forward(beta):
            pooled = np.einsum("ohsk,hs->ohk", np.array(outcomes), members)
            missed, caught = np.stack([pooled[..., 0], pooled[..., 1:].sum(axis=-1)], axis=-1)
            p.append(caught / (missed + caught))
        occasions = pd.RangeIndex(1, self.occasions + 1, name="occasion")
        index = pd.MultiIndex.from_product([self.class_index, occasions])
        return pd.DataFrame(np.stack(p, axis=1).reshape(-1, 2), index, ["first", "recapture"])


def _expit(logits: Array) -> Array:
    return np.exp(-np.logaddexp(0, -logits))


def _after(missed: Array, caught: Array) -> tuple[Array, Array]:
    """The same masses by the number of captures that includes this occasion."""
    return np.pad(missed, ((0, 0), (0, 0), (0, 1))), np.pad(caught, ((0, 0), (0, 0), (1, 0)))
