"""The rows of a count study: s = log h(count) and l = log h(0)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from custom_ops.kernels import Array, Derivatives, Index
from custom_ops.kernels.chain import chain_sums
from custom_ops.kernels.counts import CountLaw
from pymc_capture.inference.likelihood import PredictorTerms, RowLikelihood, pilot_rows, scattered
from pymc_capture.inference.predictors import Predictors

_WIDE = 24  # coefficients, above which BLAS is quicker than the fused pass


@dataclass
class CountLikelihood(RowLikelihood):
    law: CountLaw
    predictors: Predictors
    counts: Array
    weights: Array
    beginnings: Sequence[Array] = field(default=(), kw_only=True)  # the starts, with classes
    canonical: Callable[[Array], Array] | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self.multimodal = self.law.inflation is not None or self.law.classes > 1
        self.is_mixture = self.law.is_mixture

    @cached_property
    def _zeros(self) -> Array:
        return np.zeros(len(self.counts))

    @property
    def _is_canonical(self) -> bool:
        return self.law.family.canonical and not (self.law.inflation or self.law.is_mixture)

    @cached_property
    def _linear_part(self) -> tuple[Array, float] | None:
        """In a plain canonical family, Σ w (s − l) is θ times a vector, plus a constant."""
        law, predictors = self.law, self.predictors
        if not self._is_canonical or self.two_step or predictors.size > _WIDE:
            return None
        if predictors.rotation is not None or predictors.size != len(predictors.designs[0]):
            return None
        frequencies = np.bincount(self.counts.astype(np.intp), self.weights)
        counts = np.arange(len(frequencies), dtype=float)
        at_zero = law.log_pmf(np.zeros((1, len(counts))), counts)[0]
        captures = self.weights * self.counts
        constant = frequencies @ (at_zero - at_zero[0]) + (captures * predictors.offsets[0]).sum()
        return predictors.designs[0] @ captures, float(constant)

    def pilot(self) -> "CountLikelihood":
        chosen = None if self.multimodal else pilot_rows(self.counts, self.predictors.size)
        return self if chosen is None else self.of_rows(chosen)

    def of_rows(self, rows: Index) -> "CountLikelihood":
        """The likelihood of these rows, weighted up to the whole table."""
        weights = self.weights[rows] * (self.weights.sum() / self.weights[rows].sum())
        predictors = self.predictors.of_rows(rows)
        return replace(self, predictors=predictors, counts=self.counts[rows], weights=weights)

    def part(self, rows: slice) -> "CountLikelihood":
        predictors, counts = self.predictors.of_rows(rows), self.counts[rows]
        return replace(self, predictors=predictors, counts=counts, weights=self.weights[rows])

    def uninflated(self) -> "CountLikelihood":
        if self.law.inflation is None:
            return self
        law, predictors = replace(self.law, inflation=None), self.predictors.without_last()
        starts = [start[: predictors.size] for start in self.beginnings]
        return replace(self, law=law, predictors=predictors, beginnings=starts)

    def terms(self, theta: Array) -> PredictorTerms:
        values = self.predictors.at(theta)
        if self._linear_part is not None:
            return _CanonicalTerms(self, theta, self.never_seen(values), *self._linear_part)
        record = self.law.log_pmf(values, self.counts)
        return PredictorTerms(self.predictors, record, self.never_seen(values))

    def never_seen(self, values: Array) -> Derivatives:
        return self.law.log_pmf(values, self._zeros)

    def tensors(self, theta: Any) -> tuple[Any, Any]:
        from custom_ops.counts import CountLogPmf

        values = self.predictors.tensors(theta)
        return CountLogPmf(self.law)(values, self.counts)[0], self.never_seen_tensor(values)

    def never_seen_tensor(self, values: Any) -> Any:
        from custom_ops.counts import CountLogPmf

        return CountLogPmf(self.law)(values, self._zeros)[0]

    def complete(self, rows: Index, counts: Array) -> Array:
        """The chance that these rows, if caught so many times, are recorded."""
        return np.ones_like(counts)

    def level(self, mean: float, logit_w: float = 0.0) -> Array:
        """The θ that comes closest to giving everyone this mean count, with α = 1."""
        law = self.law
        shapes = [*np.zeros(len(law.family.shapes)), *[-0.5] * law.normal]
        targets = [law.family.link(mean, law.occasions), *shapes, logit_w]
        return self.predictors.closest_to(targets[: law.predictors], self.weights)

    def starts(self) -> Sequence[Array]:
        if self.beginnings:
            return self.beginnings
        mean = np.average(self.counts, weights=self.weights)
        levels = [self.level(max(min(2 * (mean - 1), mean), 1e-3), 2.0)]
        if self.multimodal and (again := self.counts > 1).any():
            # With inflation, those seen again may be typical of the family, and the rest excess.
            mean = np.average(self.counts[again], weights=self.weights[again])
            levels += [self.level(min(3 * (mean - 2) + 0.1, mean), 0.0), self.level(mean, -1.0)]
        return scattered(levels, pairs=3 if self.predictors.size > 1 else 0, spread=0.7)

    def information(self, theta: Array) -> Array:
        """The expected information: the variance of the score over each row's possible counts."""
        if self._is_canonical or self.is_mixture:
            return super().information(theta)
        variance = np.zeros((self.law.predictors, self.law.predictors, len(self.counts)))
        for rows, _, probability, scores in self.recorded_counts(theta):
            variance[..., rows] += np.einsum("jkr,mkr->jmr", probability * scores, scores)
        return self.predictors.hessian(variance * self.weights)

    def count_probability(self, theta: Array) -> Callable[[Index, Any], Array]:
        values = self.predictors.at(theta)
        recorded = -np.expm1(self.never_seen(values).value)

        def probability(rows: Index, counts: Any) -> Array:
            shape = np.broadcast_shapes(rows.shape, np.shape(counts))
            rows, counts = np.broadcast_to(rows, shape).ravel(), (counts + np.zeros(shape)).ravel()
            possible = counts <= (self.law.occasions or np.inf)
            log_h = self.law.log_pmf(values.take(rows, axis=1), counts * possible).value
            h = np.exp(log_h) * possible
            return (h * self.complete(rows, counts) / recorded[rows]).reshape(shape)

        return probability

    def recorded_counts(self, theta: Array) -> Iterator[tuple[Index, Array, Array, Array]]:
        """As the law's support, with the probabilities and the scores given a record."""
        log_q, q_gradient, _ = self.terms(theta).never_seen
        recorded = -np.expm1(log_q)
        centre = -q_gradient * np.exp(log_q) / recorded
        for rows, counts, probability, scores in self.law.support(self.predictors.at(theta)):
            probability *= self.complete(rows, counts[:, None])
            probability /= recorded[rows]
            scores -= centre[:, None, rows]
            yield rows, counts, probability, scores


class _CanonicalTerms(PredictorTerms):
    """The records need no kernel of their own, and one fused pass gives every derivative."""

    def __init__(
        self,
        likelihood: CountLikelihood,
        theta: Array,
        never_seen: Derivatives,
        slope: Array,
        constant: float,
    ) -> None:
        self.predictors, self._likelihood, self._theta = likelihood.predictors, likelihood, theta
        self.never_seen, self.log_never_seen = never_seen, never_seen.value
        self._slope, self._constant = slope, constant

    @cached_property
    def record(self) -> Derivatives:  # type: ignore[override]
        own = self._likelihood
        return own.law.log_pmf(self.predictors.at(self._theta), own.counts)

    @cached_property
    def log_record(self) -> Array:  # type: ignore[override]
        return self.record.value

    def record_total(self, weights: Array) -> float:
        return weights.dot(self.log_never_seen) + self._theta.dot(self._slope) + self._constant

    def derivatives(self, weights: Array, first: Array, second: Array) -> tuple[Array, Array]:
        return self.both_derivatives(weights, first, second, first)[:2]

    def both_derivatives(
        self, weights: Array, first: Array, second: Array, coefficients: Array
    ) -> tuple[Array, Array, Array]:
        _, gradient, hessian = self.never_seen
        design = np.ascontiguousarray(self.predictors.designs[0])
        size = len(design)
        sums = self._slope.copy(), np.zeros((size, size)), np.zeros(size)
        chain_sums(design, gradient[0], hessian[0, 0], weights, first, second, coefficients, *sums)
        return sums
