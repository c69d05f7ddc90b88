"""The likelihood of each individual's number of captures.

h(y) is the probability of y captures, and θ is the vector of whitened parameters. Each row gives
the shared likelihood two terms: s = log h(its count), and l = log q, where q = h(0) is the
probability of never being recorded. Under one-inflation, w is the share that is not inflated.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from custom_ops.kernels import Array, Derivatives, Index
from custom_ops.kernels.chain import chain_sums
from custom_ops.kernels.counts import CountLaw
from pymc_capture.inference.likelihood import (
    PredictorTerms,
    RowLikelihood,
    pilot_rows,
    scattered_starts,
)
from pymc_capture.inference.predictors import Predictors
from pymc_capture.models.drawing import draw_until_recorded

_MOST_FUSED_COEFFICIENTS = 24  # With more, BLAS is quicker than the single pass of chain_sums.


@dataclass
class CountLikelihood(RowLikelihood):
    """The likelihood of a table of counts, whose distribution depends on linear predictors."""

    law: CountLaw
    predictors: Predictors
    counts: Array  # (rows,)
    weights: Array  # (rows,): the number of individuals in each row
    # A model with latent classes gives its starting values, and a function that sorts its classes.
    starting_values: Sequence[Array] = field(default=(), kw_only=True)
    canonical: Callable[[Array], Array] | None = field(default=None, kw_only=True)
    # The one-step method sums the terms with other weights, which rules out ``_linear_part``.
    has_gaps: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        self.multimodal = self.law.inflation is not None or self.law.classes > 1
        self.is_mixture = self.law.is_mixture

    @cached_property
    def _zeros(self) -> Array:
        return np.zeros(len(self.counts))

    @property
    def _has_canonical_link(self) -> bool:
        """Whether the law is an exponential family with the predictor as its natural parameter."""
        return self.law.family.canonical and not (self.law.inflation or self.law.is_mixture)

    @cached_property
    def _linear_part(self) -> tuple[Array, float] | None:
        """The slope and constant of Σ weight × (s − l) as a linear function of θ, or else None.

        With a canonical link, s − l is the count times the predictor, plus a term in the count
        alone. The sum over the rows can then be taken once, rather than at every θ.
        """
        predictors = self.predictors
        if not self._has_canonical_link or self.two_step or self.has_gaps:
            return None
        if predictors.size > _MOST_FUSED_COEFFICIENTS:
            return None
        if predictors.rotation is not None or predictors.size != len(predictors.designs[0]):
            return None
        frequencies = np.bincount(self.counts.astype(np.intp), self.weights)
        counts = np.arange(len(frequencies), dtype=float)
        # Where the predictor is 0, only the term in the count is left.
        at_zero = self.law.log_pmf(np.zeros((1, len(counts))), counts).value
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
        predictors = self.predictors.of_rows(rows)
        counts = self.counts[rows]
        return replace(self, predictors=predictors, counts=counts, weights=self.weights[rows])

    def uninflated(self) -> "CountLikelihood":
        """The likelihood of the same rows without one-inflation."""
        if self.law.inflation is None:
            return self
        law = replace(self.law, inflation=None)
        predictors = self.predictors.without_last()  # The last predictor is the logit of w.
        starts = [start[: predictors.size] for start in self.starting_values]
        return replace(self, law=law, predictors=predictors, starting_values=starts)

    def terms(self, theta: Array) -> PredictorTerms:
        values = self.predictors.at(theta)
        if self._linear_part is not None:
            return _CanonicalTerms(self, theta, self.never_seen(values), *self._linear_part)
        record = self.law.log_pmf(values, self.counts)
        return PredictorTerms(self.predictors, record, self.never_seen(values))

    def never_seen(self, values: Array) -> Derivatives:
        """Each row's l and its derivatives, at predictors given as (predictors, rows)."""
        return self.law.log_pmf(values, self._zeros)

    def tensors(self, theta: Any) -> tuple[Any, Any]:
        from custom_ops.counts import CountLogPmf

        values = self.predictors.tensors(theta)
        return CountLogPmf(self.law)(values, self.counts)[0], self.never_seen_tensor(values)

    def never_seen_tensor(self, values: Any) -> Any:
        """Each row's l, at predictors that are PyTensor variables."""
        from custom_ops.counts import CountLogPmf

        return CountLogPmf(self.law)(values, self._zeros)[0]

    def complete(self, rows: Index, counts: Array) -> Array:
        """The probability that each of these rows is complete, if it has the given count.

        It is 1 here, and less under the two-step method for missing covariates.
        """
        return np.ones_like(counts)

    def level(self, mean: float, logit_w: float = 0.0) -> Array:
        """The θ that comes closest to giving everyone this mean count and this logit of w.

        Any shape of the family is set to 1, and any sigma to exp(−0.5).
        """
        law = self.law
        log_shapes = np.zeros(len(law.family.shapes))
        log_sigma = [-0.5] if law.normal else []
        targets = [law.family.link(mean, law.occasions), *log_shapes, *log_sigma, logit_w]
        return self.predictors.closest_to(targets[: law.predictors], self.weights)

    def starts(self) -> Sequence[Array]:
        if self.starting_values:
            return self.starting_values
        # Among those seen, a Poisson rate μ gives a mean count near 1 + μ/2 if μ is small, and near
        # μ if it is large.
        mean = np.average(self.counts, weights=self.weights)
        levels = [self.level(max(min(2 * (mean - 1), mean), 1e-3), 2.0)]
        if self.multimodal and (again := self.counts > 1).any():
            # With inflation, those seen again may be typical of the family, and the rest excess.
            # Their mean count is near 2 + μ/3 if μ is small.
            mean_again = np.average(self.counts[again], weights=self.weights[again])
            levels.append(self.level(min(3 * (mean_again - 2) + 0.1, mean_again), 0.0))
            levels.append(self.level(mean_again, -1.0))
        return scattered_starts(levels, pairs=3 if self.predictors.size > 1 else 0, spread=0.7)

    def information(self, theta: Array) -> Array:
        """The expected information: the variance of the score over each row's possible counts."""
        # With a canonical link it equals the observed information, which mixtures use too.
        if self._has_canonical_link or self.is_mixture:
            return super().information(theta)
        variance = np.zeros((self.law.predictors, self.law.predictors, len(self.counts)))
        for rows, _, probability, scores in self.recorded_counts(theta):
            variance[..., rows] += np.einsum("jkr,mkr->jmr", probability * scores, scores)
        return self.predictors.hessian(variance * self.weights)

    def count_probability(self, theta: Array) -> Callable[[Index, Any], Array]:
        """A function that gives the probability of counts in rows, given that they are recorded."""
        return self._count_probability(self.predictors.at(theta))

    def draw_recorded(self, values: Array, kinds: Index, rng: np.random.Generator) -> Array:
        """Draw a count for each of these rows, given that it is caught and its row is complete.

        ``values`` are the predictors, as (predictors, rows).
        """

        def plain_draw(rows: Index) -> Array:
            counts = self.law.draw(values.take(rows, axis=1), rng)
            return counts * (rng.random(len(rows)) < self.complete(rows, np.maximum(counts, 1)))

        return draw_until_recorded(plain_draw, self._count_probability(values), kinds, rng)

    def _count_probability(self, values: Array) -> Callable[[Index, Any], Array]:
        recorded = -np.expm1(self.never_seen(values).value)

        def probability(rows: Index, counts: Any) -> Array:
            shape = np.broadcast_shapes(rows.shape, np.shape(counts))
            rows = np.broadcast_to(rows, shape).ravel()
            counts = (counts + np.zeros(shape)).ravel()
            # A count above the number of occasions is evaluated as 0, and then given probability 0.
            possible = counts <= (self.law.occasions or np.inf)
            log_h = self.law.log_pmf(values.take(rows, axis=1), counts * possible).value
            h = np.exp(log_h) * possible
            return (h * self.complete(rows, counts) / recorded[rows]).reshape(shape)

        return probability

    def recorded_counts(self, theta: Array) -> Iterator[tuple[Index, Array, Array, Array]]:
        """Yield every likely count of every row, in batches, given that the row is recorded.

        A batch has some rows, a run of counts, their probabilities as (counts, rows), and their
        scores as (predictors, counts, rows).
        """
        log_q, q_gradient, _ = self.terms(theta).never_seen
        recorded = -np.expm1(log_q)
        recorded_gradient = -q_gradient * np.exp(log_q) / recorded  # of log(1 − q)
        for rows, counts, probability, scores in self.law.support(self.predictors.at(theta)):
            probability *= self.complete(rows, counts[:, None])
            probability /= recorded[rows]
            scores -= recorded_gradient[:, None, rows]
            yield rows, counts, probability, scores


class _CanonicalTerms(PredictorTerms):
    """The terms of a family with a canonical link, which are quicker to sum.

    Σ weight × s is Σ weight × l plus the linear function ``slope @ θ + constant``. So a fit
    evaluates only l, and one pass over the rows gives every derivative. Each row's s is computed
    only on request.
    """

    def __init__(
        self,
        likelihood: CountLikelihood,
        theta: Array,
        never_seen: Derivatives,
        slope: Array,
        constant: float,
    ) -> None:
        self.predictors = likelihood.predictors
        self.never_seen = never_seen
        self.log_never_seen = never_seen.value
        self._likelihood = likelihood
        self._theta = theta
        self._slope = slope
        self._constant = constant

    @cached_property
    def record(self) -> Derivatives:  # type: ignore[override]
        likelihood = self._likelihood
        return likelihood.law.log_pmf(self.predictors.at(self._theta), likelihood.counts)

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
        # The kernel adds to these: the gradient, the Hessian, and the gradient of Σ coefficient ×
        # l.
        sums = self._slope.copy(), np.zeros((size, size)), np.zeros(size)
        chain_sums(design, gradient[0], hessian[0, 0], weights, first, second, coefficients, *sums)
        return sums
