"""The rows of a count study: s = log h(count) and l = log h(0)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from custom_ops.kernels import Array, Jet
from custom_ops.kernels.chain import chain_sums
from custom_ops.kernels.counts import CountLaw
from pymc_capture.data.design import Index
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.study import JetTerms, Study, pilot_rows, scattered

_WIDE = 24  # coefficients, above which BLAS is quicker than the fused pass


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
        return np.zeros(len(self.counts))

    @cached_property
    def _linear_part(self) -> tuple[Array, float] | None:
        """In a plain canonical family, Σ w (s − l) is θ times a vector, plus a constant."""
        law, predictors = self.law, self.predictors
        if law.inflation or self.two_step or not law.family.canonical or predictors.size > _WIDE:
            return None
        if predictors.rotation is not None or predictors.size != len(predictors.designs[0]):
            return None
        frequencies = np.bincount(self.counts.astype(np.intp), self.weights)
        counts = np.arange(len(frequencies), dtype=float)
        at_zero = law.log_pmf(np.zeros((1, len(counts))), counts)[0]
        captures = self.weights * self.counts
        constant = frequencies @ (at_zero - at_zero[0]) + (captures * predictors.offsets[0]).sum()
        return predictors.designs[0] @ captures, float(constant)

    def pilot(self) -> "CountStudy":
        chosen = None if self.multimodal else pilot_rows(self.counts, self.predictors.size)
        return self if chosen is None else self.of_rows(chosen)

    def of_rows(self, rows: Index) -> "CountStudy":
        """The study of these rows, weighted up to stand for all."""
        weights = self.weights[rows] * (self.weights.sum() / self.weights[rows].sum())
        return replace(
            self,
            predictors=self.predictors.of_rows(rows),
            counts=self.counts[rows],
            weights=weights,
        )

    def terms(self, theta: Array) -> JetTerms:
        values = self.predictors.at(theta)
        if self._linear_part is not None:
            return _CanonicalTerms(self, theta, self.never_seen(values), *self._linear_part)
        record = self.law.log_pmf(values, self.counts)
        return JetTerms(self.predictors, record, self.never_seen(values))

    def never_seen(self, values: Array) -> Jet:
        return self.law.log_pmf(values, self._zeros)

    def complete(self, rows: Index, counts: Array) -> Array:
        """The chance that these rows, if caught so many times, are recorded."""
        return np.ones_like(counts)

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
        variance = np.zeros((self.law.predictors, self.law.predictors, len(self.counts)))
        for rows, _, probability, scores in self.recorded_counts(theta):
            variance[..., rows] += np.einsum("jkr,mkr->jmr", probability * scores, scores)
        return self.predictors.hessian(variance * self.weights)

    def count_probability(self, theta: Array) -> Callable[[Index, int], Array]:
        values, recorded = self.predictors.at(theta), 1 / self.inverse_probabilities(theta)

        def probability(rows: Index, count: int) -> Array:
            counts = np.full(len(rows), float(count))
            log_h = self.law.log_pmf(values.take(rows, axis=1), counts)[0]
            return np.exp(log_h) * self.complete(rows, counts) / recorded[rows]

        return probability

    def recorded_counts(self, theta: Array) -> Iterator[tuple[Index, Array, Array, Array]]:
        """As the law's support, with the probabilities and the scores given a record."""
        log_q, q_slopes, _ = self.terms(theta).never_seen
        recorded = -np.expm1(log_q)
        centre = -q_slopes * np.exp(log_q) / recorded
        for rows, counts, probability, scores in self.law.support(self.predictors.at(theta)):
            probability *= self.complete(rows, counts[:, None])
            probability /= recorded[rows]
            scores -= centre[:, None, rows]
            yield rows, counts, probability, scores


class _CanonicalTerms(JetTerms):
    """The records need no kernel of their own, and one fused pass gives every derivative."""

    def __init__(
        self, study: CountStudy, theta: Array, never_seen: Jet, slope: Array, constant: float
    ) -> None:
        self.predictors, self.never_seen, self.log_never_seen = (
            study.predictors,
            never_seen,
            never_seen[0],
        )
        self._study, self._theta, self._slope, self._constant = study, theta, slope, constant

    @cached_property
    def record(self) -> Jet:  # type: ignore[override]
        return self._study.law.log_pmf(self.predictors.at(self._theta), self._study.counts)

    @cached_property
    def log_record(self) -> Array:  # type: ignore[override]
        return self.record[0]

    def record_total(self, weights: Array) -> float:
        return (
            float(weights.dot(self.log_never_seen) + self._theta.dot(self._slope)) + self._constant
        )

    def derivatives(self, weights: Array, first: Array, second: Array) -> tuple[Array, Array]:
        return self.both_derivatives(weights, first, second, first)[:2]

    def both_derivatives(
        self, weights: Array, first: Array, second: Array, coefficients: Array
    ) -> tuple[Array, Array, Array]:
        (_, slopes, bends), design = self.never_seen, self.predictors.designs[0]
        size = len(design)
        sums = self._slope.copy(), np.zeros((size, size)), np.zeros(size)
        chain_sums(design, slopes[0], bends[0, 0], weights, first, second, coefficients, *sums)
        return sums
