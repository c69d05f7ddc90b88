"""The probability of a capture history in each latent class, with its derivatives."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from custom_ops.kernels import Array, Index, Mask
from custom_ops.kernels.histories import history_terms
from custom_ops.kernels.mixture import class_scores
from custom_ops.kernels.normal_records import averaged_histories
from pymc_capture.models.patterns.probability import Curvature, outer_sum

CLOSED = -200.0


@dataclass(frozen=True)
class HistoryProbability:
    """A cell is a logit of capture, and path i meets cell ``steps[i, j]`` on occasion j."""

    steps: Index
    captures: Array

    def at(self, predictors: Array, design: Array) -> tuple[Array, Array, Curvature]:
        value, gradient, hessian = history_terms(predictors.take(self.steps, axis=1), self.captures)

        def curvature(weights: Array) -> Array:
            by_cell = [self._by_cell(own) for own in weights[:, :, None] * hessian]
            return outer_sum(design, np.array(by_cell))

        return value, class_scores(gradient, self.steps, design), curvature

    def averaged(
        self, predictors: Array, design: Array, effects: Array, masses: Array, log_sigma: Array
    ) -> tuple[Array, Array, Curvature]:
        def run(h: int, weights: Array) -> tuple[Array, Array, Array, Array]:
            data = self.steps, self.captures, effects, masses, weights
            return averaged_histories(predictors[h], np.ascontiguousarray(design[h]), *data)

        classes, to_theta = range(len(predictors)), np.vstack([np.eye(len(log_sigma)), log_sigma])
        value, mean = map(np.array, zip(*(run(h, np.empty(0))[:2] for h in classes), strict=True))

        def curvature(weights: Array) -> Array:
            total = np.zeros((len(to_theta),) * 2)
            for h in classes:
                *_, variance, (by_cell, first, second) = run(h, weights[h].astype(float))
                cross, corner = first @ design[h], second.sum() - weights[h] @ mean[h, :, -1]
                total += variance - np.block(
                    [[outer_sum(design[h], by_cell), cross[:, None]], [cross, corner]]
                )
            return to_theta.T @ total @ to_theta

        return value, mean @ to_theta, curvature

    def tensor(self, predictors: Any) -> Any:
        from custom_ops.histories import history_log_pmf

        return history_log_pmf(predictors[:, self.steps], self.captures)

    def of_paths(self, paths: Index) -> tuple["HistoryProbability", Index]:
        cells, steps = np.unique(self.steps[paths], return_inverse=True)
        return replace(self, steps=steps, captures=self.captures[paths]), cells

    def measured(self, design: Array, weights: Array) -> Array:
        use = self._by_cell(np.broadcast_to(weights[:, None], self.steps.shape))
        return design * np.sqrt(use / use.sum())[:, None]

    def level(self) -> Array:
        return np.ones(self.steps.max() + 1)

    def _by_cell(self, values: Array) -> Array:
        return np.bincount(self.steps.ravel(), values.ravel()).astype(float, copy=False)


@dataclass(frozen=True)
class InterruptedProbability(HistoryProbability):
    """A closed step meets one more cell, whichever ``steps`` names."""

    is_open: Mask

    @cached_property
    def _padded(self) -> HistoryProbability:
        return HistoryProbability(
            np.where(self.is_open, self.steps, self.steps.max() + 1), self.captures
        )

    def _with_closed(self, predictors: Array, design: Array) -> tuple[Array, Array]:
        closed = np.full((len(predictors), int(not self.is_open.all())), CLOSED)
        return np.hstack([predictors, closed]), np.pad(
            design, ((0, 0), (0, closed.shape[1]), (0, 0))
        )

    def at(self, predictors: Array, design: Array) -> tuple[Array, Array, Curvature]:
        return self._padded.at(*self._with_closed(predictors, design))

    def averaged(
        self, predictors: Array, design: Array, effects: Array, masses: Array, log_sigma: Array
    ) -> tuple[Array, Array, Curvature]:
        padded = self._with_closed(predictors, design)
        return self._padded.averaged(*padded, effects, masses, log_sigma)

    def tensor(self, predictors: Any) -> Any:
        from custom_ops.histories import history_log_pmf

        logits = predictors[:, self.steps] * self.is_open + CLOSED * ~self.is_open
        return history_log_pmf(logits, self.captures)

    def of_paths(self, paths: Index) -> tuple[HistoryProbability, Index]:
        law, cells = super().of_paths(paths)
        return InterruptedProbability(law.steps, law.captures, self.is_open[paths]), cells

    def _by_cell(self, values: Array) -> Array:
        return super()._by_cell(values * self.is_open)
