"""The rows of a count study: s = log h(count) and l = log h(0)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from custom_ops.kernels import Array
from custom_ops.kernels.counts import CountLaw
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.study import JetTerms, Study, scattered


@dataclass
class CountStudy(Study):
    law: CountLaw
    predictors: Predictors
    counts: Array
    weights: Array

    def __post_init__(self) -> None:
        self.multimodal = self.law.inflation is not None

    @cached_property
    def _zeros(self) -> Array:
        return np.zeros_like(self.counts)

    def terms(self, theta: Array) -> JetTerms:
        values = self.predictors.at(theta)
        record, never_seen = (self.law.log_pmf(values, y) for y in (self.counts, self._zeros))
        return JetTerms(self.predictors, record, never_seen)

    def level(self, mean: float, logit_w: float = 0.0) -> Array:
        """The θ that comes closest to giving everyone this mean count, with α = 1."""
        law = self.law
        if law.family.needs_occasions:
            mean /= max(law.occasions - mean, 0.05)
        targets = [np.log(mean), *[0.0] * len(law.family.shapes), logit_w]
        return self.predictors.closest_to(targets[: law.predictors], self.weights)

    def starts(self) -> Sequence[Array]:
        mean = np.average(self.counts, weights=self.weights)
        levels = [self.level(max(min(2 * (mean - 1), mean), 1e-3), 2.0)]
        if self.multimodal and (again := self.counts > 1).any():
            # With inflation, those seen again may be typical of the family, and the rest excess.
            mean = np.average(self.counts[again], weights=self.weights[again])
            levels += [self.level(min(3 * (mean - 2) + 0.1, mean), 0.0), self.level(mean, -1.0)]
        return scattered(levels, pairs=3 if self.predictors.size > 1 else 0, spread=0.7)

    def information(self, theta: Array) -> Array:
        """The expected information: the variance of the score over each row's possible counts."""
        if self.law.family.canonical and self.law.inflation is None:
            return super().information(theta)
        values, (log_q, q_slopes, _) = self.predictors.at(theta), self.terms(theta).never_seen
        recorded = -np.expm1(log_q)
        centre = -q_slopes * np.exp(log_q) / recorded
        variance = np.zeros((len(values), *values.shape))
        for rows, _, (log_h, slopes, _) in self.law.support(values):
            scores = slopes - centre[:, rows]
            np.add.at(variance.T, rows, (np.exp(log_h) * scores[:, None] * scores).T)
        return self.predictors.hessian(variance * self.weights / recorded)

    def expected_frequencies(self, theta: Array, last: int) -> Array:
        """How many of the recorded should have each count from 1 to ``last``, or more."""
        sizes, expected = self.weights * self.inverse_probabilities(theta), np.zeros(last)
        for rows, counts, (log_h, _, _) in self.law.support(self.predictors.at(theta)):
            cells = np.minimum(counts, last).astype(int) - 1
            expected += np.bincount(cells, sizes[rows] * np.exp(log_h), minlength=last)
        return expected
