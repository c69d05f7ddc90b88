"""Step two with missing covariates: the empirical likelihood of the complete rows.

A row is recorded if its individual is caught and its covariates are complete. That is the only
change to the likelihood (Liu, Liu, Li and Zhang, section 2.4).
"""

from dataclasses import dataclass, replace

import numpy as np

from custom_ops.kernels import Array, Jet
from pymc_capture.data.design import Index
from pymc_capture.inference.study import JetTerms, Nuisance
from pymc_capture.models.counts.study import CountStudy

_LARGEST_LOGIT = 23.0  # Keeps 1 − π, and so the chance of being missed, above rounding error.


@dataclass(frozen=True)
class Chances:
    """π(row, count) from step one. Beyond its last count, a row's π stays as it is.

    The logit is Σ coefficient × loading(row) × curve(count), and ``to_parts`` takes step one's
    whitened η to those coefficients.
    """

    complete: Array  # (counts, rows)
    loadings: Array
    curves: Array
    to_parts: Array

    @classmethod
    def of(cls, loadings: Array, curves: Array, scaled: Array, to_parts: Array) -> "Chances":
        """``scaled`` is the curves times their coefficients."""
        odds = -scaled.T @ loadings
        np.clip(odds, -_LARGEST_LOGIT, _LARGEST_LOGIT, out=odds)
        width = len(odds)
        while width > 1 and np.array_equal(odds[width - 2], odds[-1]):
            width -= 1
        complete = np.exp(odds[:width], out=odds[:width])
        np.reciprocal(np.add(complete, 1, out=complete), out=complete)
        return cls(complete, loadings, curves[:, :width], to_parts)

    def pick(self, rows: Index) -> "Chances":
        if np.array_equal(rows, np.arange(self.complete.shape[1])):
            return self
        return replace(
            self, complete=self.complete.take(rows, axis=1), loadings=self.loadings[:, rows]
        )

    def places(self, counts: Array) -> Index:
        return np.minimum(counts, len(self.complete)).astype(np.intp) - 1


@dataclass
class TwoStepStudy(CountStudy):
    chances: Chances
    seen: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self.two_step, self.unrecorded = True, self.seen - float(self.weights.sum())
        self._last: tuple[Array, JetTerms] | None = None

    def of_rows(self, rows: Index) -> "TwoStepStudy":
        return replace(super().of_rows(rows), chances=self.chances.pick(rows))  # type: ignore[call-arg, return-value]

    def terms(self, theta: Array) -> JetTerms:
        """The variance asks several times for the terms at the maximum, and they are dear."""
        if self._last is None or not np.array_equal(theta, self._last[0]):
            self._last = theta.copy(), super().terms(theta)
        return self._last[1]

    def never_seen(self, values: Array) -> Jet:
        return self.law.thinning()(values, self.chances.complete)

    def complete(self, rows: Index, counts: Array) -> Array:
        table = self.chances.complete
        return table.take(self.chances.places(counts) * table.shape[1] + rows)

    def log_given_recorded(self, theta: Array) -> Array:
        complete = self.complete(np.arange(len(self.counts)), self.counts)
        return super().log_given_recorded(theta) + np.log(complete)

    def nuisance(self, theta: Array) -> Nuisance:
        return self.nuisance_with_scores(theta)[0]

    def nuisance_with_scores(self, theta: Array) -> tuple[Nuisance, Array]:
        """Also each row's score of η for a count of 1, given that it is recorded."""
        chances, recorded = self.chances, 1 / self.inverse_probabilities(theta)
        loadings, curves, to_parts = chances.loadings, chances.curves, chances.to_parts
        # ∂log π/∂η is (1 − π) × loading × curve. Weigh 1 − π by each count's chance given a
        # record, alone and times each score of θ, and sum that against the curves.
        mean, second = np.zeros_like(loadings), np.zeros((len(curves), len(curves)))
        cross = np.zeros((self.law.predictors, *loadings.shape))
        for rows, counts, probability, scores in self.recorded_counts(theta):
            own, loading = curves[:, chances.places(counts)], loadings[:, rows]
            gaps = probability * (1 - self.complete(rows, counts[:, None]))
            mean[:, rows] += own @ gaps
            cross[..., rows] += own @ (gaps * scores)
            moments = (own[:, None] * own) @ gaps
            second += np.einsum("ai,bi,abi->ab", loading * self.weights[rows], loading, moments)
        mean *= loadings
        cross *= loadings * self.weights
        by_part = np.array([self.predictors.gradient(part) for part in cross.swapaxes(0, 1)])
        nuisance = Nuisance(
            covariance=np.linalg.pinv(to_parts.T @ second @ to_parts, 1e-10, hermitian=True).astype(
                float
            ),
            score_cross=by_part.T @ to_parts,
            size_cross=to_parts.T @ mean / recorded,
        )
        if_once = (1 - chances.complete[0]) * loadings * curves[:, :1] - mean
        return nuisance, to_parts.T @ if_once
