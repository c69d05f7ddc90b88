"""The rows of a latent-class study. Its paths are the records, then each stratum's empty one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from custom_ops.kernels import Array, Index
from custom_ops.kernels.mixture import mixture
from pymc_capture.inference.likelihood import RowLikelihood, RowTerms, pilot_rows
from pymc_capture.models.mixtures.coordinates import Affine
from pymc_capture.models.patterns.mixture import Mixed, PatternMixture, mix
from pymc_capture.models.patterns.probability import outer_sum


class PathTerms(RowTerms):
    """Row i has path i as its record, and is never seen by path ``empty[i]``."""

    def __init__(self, paths: Mixed, empty: Index) -> None:
        self.paths, self._rows, self._empty = paths, len(empty), empty - len(empty)
        self.log_record, self.log_never_seen = paths.value[: self._rows], paths.value[empty]
        self.record_scores, self._empty_scores = np.split(paths.scores, [self._rows])

    def never_seen_gradient(self, coefficients: Array) -> Array:
        return np.bincount(self._empty, coefficients) @ self._empty_scores

    def scores(self) -> tuple[Array, Array]:
        return self.record_scores.T, self._empty_scores[self._empty].T

    def derivatives(self, weights: Array, first: Array, second: Array) -> tuple[Array, Array]:
        by_path = np.concatenate([weights, np.bincount(self._empty, first)], dtype=float)
        outer = outer_sum(self._empty_scores, np.bincount(self._empty, second))
        return by_path @ self.paths.scores, self.paths.curvature(by_path) + outer


@dataclass
class PatternLikelihood(RowLikelihood):
    """The covariates' distribution is free."""

    paths: PatternMixture
    weights: Array
    beginnings: Sequence[Array] = ()
    canonical: Callable[[Array], Array] | None = None
    captures: Array | None = None  # each row's number, by which a pilot sample is judged

    def __post_init__(self) -> None:
        self.multimodal = self.is_mixture = len(self.paths.capture.design) > 1
        self.is_mixture |= self.paths.shifted is not None
        self.stratum = self.paths.stratum[: len(self.weights)]
        self.seen = np.bincount(self.stratum, self.weights)

    def terms(self, theta: Array) -> PathTerms:
        return PathTerms(self.paths.at(theta), len(self.weights) + self.stratum)

    def tensors(self, theta: Any) -> tuple[Any, Any]:
        values, rows = self.paths.tensor(theta), len(self.weights)
        return values[:rows], values[rows + self.stratum]

    def starts(self) -> Sequence[Array]:
        return self.beginnings

    @property
    def is_concave_given_size(self) -> bool:
        """In one stratum and one class, a known N leaves a plain logistic or log-linear model."""
        return len(self.seen) == 1 and not self.is_mixture

    def pilot(self) -> "PatternLikelihood":
        if self.is_mixture or self.captures is None:
            return self
        if (rows := pilot_rows(self.captures, len(self.beginnings[0]))) is None:
            return self
        return self._of_rows(rows, self.weights.sum() / self.weights[rows].sum())

    def part(self, rows: slice) -> "PatternLikelihood | None":
        return self._of_rows(np.arange(rows.start, rows.stop), 1.0)

    def _of_rows(self, rows: Index, scale: float) -> "PatternLikelihood":
        paths = self.paths.pick(np.r_[rows, len(self.weights) + np.unique(self.stratum[rows])])
        return PatternLikelihood(paths, scale * self.weights[rows], self.beginnings)

    def missed(self, theta: Array, N: float) -> Array:
        """How many of the N − n unseen fall to each stratum."""
        x = np.r_[np.log1p(max(N - self.seen.sum(), 0)), theta]
        return np.bincount(self.stratum, self.unseen(x, self.terms(theta))[3]).astype(float)

    def class_counts(self, theta: Array, N: float) -> tuple[Array, Array]:
        """The expected numbers seen and unseen in each class and stratum, given the data."""
        records, empty = np.split(self.paths.at(theta).posterior, [len(self.weights)], axis=1)
        seen = np.array([np.bincount(self.stratum, self.weights * own) for own in records], float)
        return seen, empty * self.missed(theta, N)


@dataclass(kw_only=True)
class LogitSharesLikelihood(PatternLikelihood):
    """The strata's shares τ are a multinomial logit (Forcina and Bartolucci, 2021, equation 2).

    The stratum is then part of the record, and everyone has the same chance Σ τ q of being missed.
    Each individual gets τ over the number seen in its stratum, which is its p in the free case.
    """

    shares_logits: Affine  # (strata, 1)

    def part(self, rows: slice) -> None:
        return None

    @cached_property
    def _footing(self) -> Array:
        # The unseen part gives each individual 1/n where all have the same q, so undo that too.
        return np.log(self.seen.sum() / self.seen)[self.stratum]

    def _log_shares(self, theta: Array) -> Array:
        logits = self.shares_logits.at(theta)
        return mixture(logits, np.zeros_like(logits))[1][:, 0]

    def terms(self, theta: Array) -> PathTerms:
        paths, rows, log_shares = self.paths.at(theta), len(self.weights), self._log_shares(theta)
        shares, design = np.exp(log_shares), self.shares_logits.design[:, 0]
        of_shares = design - shares @ design
        empty = mix(
            self.shares_logits,
            theta,
            paths.value[rows:, None].copy(),
            paths.scores[rows:, None],
            lambda _: np.zeros((len(theta),) * 2),  # It is taken with the records', in one pass.
        )

        def curvature(weights: Array) -> Array:
            by_path = np.r_[weights[:rows], weights[rows] * empty.posterior[:, 0]]
            between = outer_sum(of_shares, weights[:rows].sum() * shares)
            return paths.curvature(by_path) + empty.curvature(weights[rows:]) - between

        value = np.r_[paths.value[:rows] + log_shares[self.stratum] + self._footing, empty.value]
        scores = np.vstack([paths.scores[:rows] + of_shares[self.stratum], empty.scores])
        return PathTerms(Mixed(value, scores, curvature, paths.posterior), np.full(rows, rows))

    def tensors(self, theta: Any) -> tuple[Any, Any]:
        from custom_ops.mixture import Mixture

        values, rows = self.paths.tensor(theta), len(self.weights)
        missed, log_shares, _ = Mixture()(self.shares_logits.tensor(theta), values[rows:, None])
        return values[:rows] + log_shares[self.stratum, 0] + self._footing, missed[0]

    def missed(self, theta: Array, N: float) -> Array:
        never_seen = self.paths.at(theta).value[len(self.weights) :, None].copy()
        return (N - self.seen.sum()) * mixture(self.shares_logits.at(theta), never_seen)[2][:, 0]
