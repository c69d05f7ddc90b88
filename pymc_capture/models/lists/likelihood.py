"""The probability of a pattern of lists in each latent class, with its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from custom_ops.kernels import Array, Derivatives, Index
from custom_ops.kernels.lists import log_normalizer
from custom_ops.kernels.mixture import class_scores
from custom_ops.kernels.normal_records import averaged_patterns
from pymc_capture.inference.predictors import linear
from pymc_capture.models.patterns.probability import Curvature

_dot = partial(np.einsum, "...k,...k->...")


@dataclass(frozen=True)
class ListProbability:
    """A cell is the effect of one feature of the lists in one stratum. Strata run slowest."""

    features: Array  # (patterns, terms)
    pattern: Index  # of each path
    stratum: Index  # of each path

    @cached_property
    def _terms(self) -> int:
        return self.features.shape[1]

    @cached_property
    def _steps(self) -> Index:
        return self.stratum[..., None] * self._terms + np.arange(self._terms)

    @cached_property
    def _own(self) -> Array:
        return self.features[self.pattern]

    def _log_pmf(self, predictors: Any, log_normalizers: Any, dot: Callable) -> Any:
        """A pattern's features times its stratum's effects, less the stratum's normalizer."""
        by_stratum = log_normalizers.reshape((predictors.shape[0], -1))
        return dot(predictors.take(self._steps, 1), self._own) - by_stratum.take(self.stratum, 1)

    def log_pmf(self, predictors: Array) -> tuple[Array, Derivatives]:
        """The log-probability of each class and path, and the normalizers behind it."""
        normalizers = log_normalizer(predictors.reshape(-1, self._terms).T.copy(), self.features)
        return self._log_pmf(predictors, normalizers.value, _dot), normalizers

    def at(self, predictors: Array, design: Array) -> tuple[Array, Array, Curvature]:
        classes, terms = len(predictors), self._terms
        value, (_, mean, covariance) = self.log_pmf(predictors)
        gradient = self._own - mean.T.reshape(classes, -1).take(self._steps, axis=1)

        def curvature(weights: Array) -> Array:
            by_stratum = np.concatenate([np.bincount(self.stratum, own) for own in weights])
            blocks = design.reshape(len(by_stratum), terms, -1)
            weighted = (covariance * by_stratum).T.copy() @ blocks
            return -blocks.reshape(-1, design.shape[2]).T @ weighted.reshape(-1, design.shape[2])

        return value, class_scores(gradient, self._steps, design), curvature

    def averaged(
        self, predictors: Array, design: Array, effects: Array, masses: Array, log_sigma: Array
    ) -> tuple[Array, Array, Curvature]:
        """A pattern on k lists is multiplied by exp(σzk), so each k's total is enough."""
        classes, terms, size = len(predictors), self._terms, design.shape[2]
        cells = predictors.reshape(-1, terms).T.copy()
        blocks, on_lists = design.reshape(-1, terms, size), self._on_lists
        totals = [
            log_normalizer(cells, self.features[on_lists == k]) for k in range(on_lists[-1] + 1)
        ]
        log_totals = np.array([own.value for own in totals]).T.copy()
        slopes = np.array([own.gradient for own in totals]).transpose(2, 0, 1) @ blocks
        group = (np.arange(classes)[:, None] * (len(blocks) // classes) + self.stratum).ravel()

        def run(weights: Array) -> tuple[Array, Array, Array, Array]:
            counts = np.tile(on_lists[self.pattern], classes)
            return averaged_patterns(log_totals, slopes, group, counts, effects, masses, weights)

        value, mean = run(np.empty(0))[:2]
        to_theta = np.vstack([np.eye(size), log_sigma])
        own = np.broadcast_to(self._own, (classes, *self._own.shape)).copy()
        value = value.reshape(classes, -1) + _dot(predictors.take(self._steps, 1), self._own)
        scores = (mean @ to_theta).reshape(classes, -1, size) + class_scores(
            own, self._steps, design
        )

        def curvature(weights: Array) -> Array:
            *_, total, shares = run(weights.ravel().astype(float))
            within = sum(own.hessian * share for own, share in zip(totals, shares.T, strict=True))
            weighted = np.transpose(within).copy() @ blocks
            total[:-1, :-1] -= blocks.reshape(-1, size).T @ weighted.reshape(-1, size)
            return to_theta.T @ total @ to_theta

        return value, scores, curvature

    @cached_property
    def _on_lists(self) -> Index:
        return np.bitwise_count(np.arange(len(self.features))).astype(np.intp)

    def tensor(self, predictors: Any) -> Any:
        from custom_ops.lists import list_log_normalizer

        total = list_log_normalizer(predictors.reshape((-1, self._terms)).T, self.features)
        return self._log_pmf(predictors, total, linear)

    def of_paths(self, paths: Index) -> tuple["ListProbability", Index]:
        strata, stratum = np.unique(self.stratum[paths], return_inverse=True)
        cells = strata[:, None] * self._terms + np.arange(self._terms)
        return ListProbability(self.features, self.pattern[paths], stratum), cells.ravel()

    def measured(self, design: Array, weights: Array) -> Array:
        shares = np.bincount(self.stratum, weights) / weights.sum()
        blocks = self._spread @ design.reshape(len(design), len(shares), self._terms, -1)
        return (blocks * np.sqrt(shares)[:, None, None]).reshape(len(design), -1, design.shape[2])

    def level(self) -> Array:
        return np.tile(
            np.linalg.lstsq(self.features, 1.0 * self._on_lists)[0], self.stratum.max() + 1
        )

    @cached_property
    def _spread(self) -> Array:
        """A root of the features' covariance over the patterns, scaled to 1 for a main effect."""
        deviations = self.features - self.features.mean(axis=0)
        return np.linalg.qr(deviations, mode="r") * 2 / np.sqrt(len(deviations))
