"""Step two with missing covariates: the empirical likelihood of the complete rows.

A row is recorded if its individual is caught and its covariates are complete. That is the only
change to the likelihood (Liu et al., 2024, section 2.4).
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from custom_ops.kernels import Array, Derivatives, Index
from pymc_capture.inference.likelihood import Nuisance, PredictorTerms
from pymc_capture.models.counts.likelihood import CountLikelihood

_LARGEST_LOGIT = 23.0  # Keeps 1 − π, and so the chance of being missed, above rounding error.


@dataclass(frozen=True)
class CompleteProbabilities:
    """π(row, count) from step one. Beyond its last count, a row's π stays as it is.

    The logit is Σ coefficient × loading(row) × curve(count), and ``to_parts`` takes step one's
    whitened η to those coefficients.
    """

    complete: Array  # (counts, rows)
    loadings: Array
    curves: Array
    to_parts: Array

    @classmethod
    def of(
        cls, loadings: Array, curves: Array, scaled: Array, to_parts: Array
    ) -> "CompleteProbabilities":
        """``scaled`` is the curves times their coefficients."""
        odds = -scaled.T @ loadings
        np.clip(odds, -_LARGEST_LOGIT, _LARGEST_LOGIT, out=odds)
        width = len(odds)
        while width > 1 and np.array_equal(odds[width - 2], odds[-1]):
            width -= 1
        complete = np.exp(odds[:width], out=odds[:width])
        np.reciprocal(np.add(complete, 1, out=complete), out=complete)
        return cls(complete, loadings, curves[:, :width], to_parts)

    def pick(self, rows: Index) -> "CompleteProbabilities":
        if np.array_equal(rows, np.arange(self.complete.shape[1])):
            return self
        complete = self.complete.take(rows, axis=1)
        return replace(self, complete=complete, loadings=self.loadings[:, rows])

    def places(self, counts: Array) -> Index:
        return np.minimum(counts, len(self.complete)).astype(np.intp) - 1


@dataclass
class TwoStepLikelihood(CountLikelihood):
    probabilities: CompleteProbabilities
    seen: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.two_step, self.unrecorded = True, self.seen - float(self.weights.sum())
        self.is_mixture = False  # Its ratio statistic is scaled, which needs the variance formula.
        self._last: tuple[Array, PredictorTerms] | None = None

    def of_rows(self, rows: Index) -> "TwoStepLikelihood":
        return replace(super().of_rows(rows), probabilities=self.probabilities.pick(rows))  # type: ignore[call-arg, return-value]

    def part(self, rows: slice) -> "TwoStepLikelihood":
        probabilities = self.probabilities.pick(np.arange(rows.start, rows.stop))
        return replace(super().part(rows), probabilities=probabilities)  # type: ignore[call-arg, return-value]

    def terms(self, theta: Array) -> PredictorTerms:
        """The variance asks several times for the terms at the maximum, and they are dear."""
        if self._last is None or not np.array_equal(theta, self._last[0]):
            self._last = theta.copy(), super().terms(theta)
        return self._last[1]

    def never_seen(self, values: Array) -> Derivatives:
        return self.law.thinning()(values, self.probabilities.complete)

    def never_seen_tensor(self, values: Any) -> Any:
        from custom_ops.counts import LogNeverComplete

        return LogNeverComplete(self.law)(values, self.probabilities.complete)[0]

    def complete(self, rows: Index, counts: Array) -> Array:
        table = self.probabilities.complete
        return table.take(self.probabilities.places(counts) * table.shape[1] + rows)

    def log_given_recorded(self, theta: Array) -> Array:
        complete = self.complete(np.arange(len(self.counts)), self.counts)
        return super().log_given_recorded(theta) + np.log(complete)

    def nuisance(self, theta: Array) -> Nuisance:
        return self.nuisance_with_scores(theta)[0]

    def nuisance_with_scores(self, theta: Array) -> tuple[Nuisance, Array]:
        """Also each row's score of η for a count of 1, given that it is recorded."""
        pi, recorded = self.probabilities, 1 / self.inverse_probabilities(theta)
        loadings, curves, to_parts = pi.loadings, pi.curves, pi.to_parts
        # ∂log π/∂η is (1 − π) × loading × curve. Weigh 1 − π by each count's chance given a
        # record, alone and times each score of θ, and sum that against the curves.
        mean, second = np.zeros_like(loadings), np.zeros((len(curves), len(curves)))
        cross = np.zeros((self.law.predictors, *loadings.shape))
        for rows, counts, probability, scores in self.recorded_counts(theta):
            own, loading = curves[:, pi.places(counts)], loadings[:, rows]
            gaps = probability * (1 - self.complete(rows, counts[:, None]))
            mean[:, rows] += own @ gaps
            cross[..., rows] += own @ (gaps * scores)
            moments = (own[:, None] * own) @ gaps
            second += np.einsum("ai,bi,abi->ab", loading * self.weights[rows], loading, moments)
        mean *= loadings
        cross *= loadings * self.weights
        by_part = np.array([self.predictors.gradient(part) for part in cross.swapaxes(0, 1)])
        covariance = np.linalg.pinv(to_parts.T @ second @ to_parts, 1e-10, hermitian=True)
        cross_terms = by_part.T @ to_parts, to_parts.T @ mean / recorded
        nuisance = Nuisance(covariance.astype(float), *cross_terms)
        if_once = (1 - pi.complete[0]) * loadings * curves[:, :1] - mean
        return nuisance, to_parts.T @ if_once
