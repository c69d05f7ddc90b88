"""Step two of the two-step method for missing covariates: the likelihood of the complete rows.

A row is recorded if its individual is caught and its covariates are complete. That is the only
change to the likelihood (Liu et al., 2024, section 2.4).

π is the probability that a seen individual's row is complete. η holds the whitened coefficients of
step one, which estimated π, and θ holds the whitened parameters of the counts.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from custom_ops.kernels import Array, Derivatives, Index
from pymc_capture.inference.likelihood import Nuisance, PredictorTerms
from pymc_capture.models.counts.likelihood import CountLikelihood
from pymc_capture.tables.merging import Merge

_LARGEST_LOGIT = 23.0  # Keeps 1 − π, and so the chance of being missed, above rounding error.
_LEAST_CHANCE = 1e-10  # The same limit, as a probability.

Resample = Callable[[int, np.random.Generator], tuple[Array, Array]]
"""A bootstrap of step one in a population of N, which gives the rows' weights and a new π."""


@dataclass(frozen=True)
class CompleteProbabilities:
    """A table of π, the probability of being complete, for each row at each count from 1 up.

    Beyond the table's last count, a row's π stays as it is. In a logistic model, the logit of π is
    a sum of parts, each of which is a coefficient × loading(row) × curve(count). A known chance and
    a kernel estimate have no parts.
    """

    complete: Array  # π, as (counts, rows)
    loadings: Array  # (parts, rows)
    curves: Array  # (parts, counts)
    to_parts: Array  # (parts, η): the matrix that takes η to the parts' coefficients
    merge_key: np.ndarray  # rows may be merged only where they agree in this, along its last axis
    resample: Resample | None = None  # set where the variance needs a bootstrap

    @classmethod
    def of(
        cls, loadings: Array, curves: Array, scaled_curves: Array, to_parts: Array
    ) -> "CompleteProbabilities":
        """Tabulate π from its parts. ``scaled_curves`` is the curves times their coefficients."""
        minus_logits = -scaled_curves.T @ loadings
        np.clip(minus_logits, -_LARGEST_LOGIT, _LARGEST_LOGIT, out=minus_logits)
        kept = _counts_that_differ(minus_logits)
        # π = 1 / (1 + exp(−logit)), computed in place because the table can be large.
        complete = np.exp(minus_logits[:kept], out=minus_logits[:kept])
        np.reciprocal(np.add(complete, 1, out=complete), out=complete)
        return cls(complete, loadings, curves[:, :kept], to_parts, loadings)

    @classmethod
    def of_table(cls, complete: Array) -> "CompleteProbabilities":
        """Take π as it is given, with no coefficients."""
        complete = np.ascontiguousarray(complete.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE))
        complete = complete[: _counts_that_differ(complete)]
        counts, rows = complete.shape
        return cls(complete, np.empty((0, rows)), np.empty((0, counts)), np.empty((0, 0)), complete)

    def merged(self, merge: Merge) -> "CompleteProbabilities":
        """The table with a column for each kind of row."""
        resample = self.resample and partial(_merged_resample, self.resample, merge)
        return replace(self.pick(merge.first), resample=resample)

    def pick(self, rows: Index) -> "CompleteProbabilities":
        """The table of these rows alone."""
        if np.array_equal(rows, np.arange(self.complete.shape[1])):
            return self
        complete = self.complete.take(rows, axis=1)
        return replace(self, complete=complete, loadings=self.loadings[:, rows])

    def count_index(self, counts: Array) -> Index:
        """The position of each count in the table. Counts beyond its end take the last position."""
        return np.minimum(counts, len(self.complete)).astype(np.intp) - 1


def _counts_that_differ(table: Array) -> int:
    """How many counts of a table are needed, since no row changes after them."""
    kept = len(table)
    while kept > 1 and np.array_equal(table[kept - 2], table[-1]):
        kept -= 1
    return kept


def _merged_resample(
    resample: Resample, merge: Merge, N: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    weights, complete = resample(N, rng)
    return merge.total(weights), merge.pick(complete)


@dataclass
class TwoStepLikelihood(CountLikelihood):
    """The likelihood of the complete rows, in which an incomplete row counts as unrecorded."""

    probabilities: CompleteProbabilities
    seen: float  # everyone who was seen, including those with incomplete rows

    def __post_init__(self) -> None:
        super().__post_init__()
        self.two_step = True
        if self.probabilities.resample:
            self.scaling = "bootstrap"
        elif len(self.probabilities.loadings):
            self.scaling = "formula"
        self.unrecorded = self.seen - float(self.weights.sum())
        # The scale of the ratio statistic comes from the usual variance formula, so even a mixture
        # must use that formula here.
        self.is_mixture = False
        self._cached: tuple[Array, PredictorTerms] | None = None

    def of_rows(self, rows: Index) -> "TwoStepLikelihood":
        return replace(super().of_rows(rows), probabilities=self.probabilities.pick(rows))  # type: ignore[call-arg, return-value]

    def part(self, rows: slice) -> "TwoStepLikelihood":
        probabilities = self.probabilities.pick(np.arange(rows.start, rows.stop))
        return replace(super().part(rows), probabilities=probabilities)  # type: ignore[call-arg, return-value]

    def terms(self, theta: Array) -> PredictorTerms:
        """The rows' terms at θ, of which the latest are cached.

        They are expensive, and the variance asks for those at the maximum several times.
        """
        if self._cached is None or not np.array_equal(theta, self._cached[0]):
            self._cached = theta.copy(), super().terms(theta)
        return self._cached[1]

    def never_seen(self, values: Array) -> Derivatives:
        """Each row's log(1 − Σ π(y) h(y)), where h(y) is the probability of y ≥ 1 captures."""
        return self.law.thinning()(values, self.probabilities.complete)

    def never_seen_tensor(self, values: Any) -> Any:
        from custom_ops.counts import LogNeverComplete

        return LogNeverComplete(self.law)(values, self.probabilities.complete)[0]

    def complete(self, rows: Index, counts: Array) -> Array:
        table = self.probabilities.complete
        # This is table[count index, row], by way of the flattened table.
        return table.take(self.probabilities.count_index(counts) * table.shape[1] + rows)

    def log_given_recorded(self, theta: Array) -> Array:
        complete = self.complete(np.arange(len(self.counts)), self.counts)
        return super().log_given_recorded(theta) + np.log(complete)

    def nuisance(self, theta: Array) -> Nuisance | None:
        return self.nuisance_with_scores(theta)[0] if self.scaling == "formula" else None

    def resampled(self, N: int, rng: np.random.Generator) -> "TwoStepLikelihood":
        assert self.probabilities.resample is not None
        weights, complete = self.probabilities.resample(N, rng)
        probabilities = CompleteProbabilities.of_table(complete)
        return replace(self, weights=weights, probabilities=probabilities)

    def nuisance_with_scores(self, theta: Array) -> tuple[Nuisance, Array]:
        """What the variance needs to allow for the estimation of η, and the scores of η.

        The scores, as (η, rows), are those of a count of 1 given that the row is recorded. The test
        for one-inflation needs them.
        """
        pi = self.probabilities
        loadings, curves, to_parts = pi.loadings, pi.curves, pi.to_parts
        recorded = 1 / self.inverse_probabilities(theta)
        # In each part, ∂log π is (1 − π) × loading × curve. Three expectations over the counts,
        # given a record, are needed: its mean, its product with the score of θ, and step one's
        # information. A loading does not depend on the count, so it multiplies the sums afterwards.
        mean = np.zeros_like(loadings)
        cross = np.zeros((self.law.predictors, *loadings.shape))
        information = np.zeros((len(curves), len(curves)))
        for rows, counts, probability, scores in self.recorded_counts(theta):
            curve = curves[:, pi.count_index(counts)]
            loading = loadings[:, rows]
            incomplete = probability * (1 - self.complete(rows, counts[:, None]))
            mean[:, rows] += curve @ incomplete
            cross[..., rows] += curve @ (incomplete * scores)
            moments = (curve[:, None] * curve) @ incomplete
            weighted_loading = loading * self.weights[rows]
            information += np.einsum("ai,bi,abi->ab", weighted_loading, loading, moments)
        mean *= loadings
        cross *= loadings * self.weights

        # Carry the sums from the predictors to θ, and from the parts to η.
        by_part = np.array([self.predictors.gradient(part) for part in cross.swapaxes(0, 1)])
        covariance = np.linalg.pinv(to_parts.T @ information @ to_parts, 1e-10, hermitian=True)
        score_cross = by_part.T @ to_parts
        size_cross = to_parts.T @ mean / recorded
        nuisance = Nuisance(covariance.astype(float), score_cross, size_cross)
        score_if_once = (1 - pi.complete[0]) * loadings * curves[:, :1] - mean
        return nuisance, to_parts.T @ score_if_once
