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

CLOSED = -200.0  # the logit of an occasion with no chance of capture: a miss is certain


@dataclass(frozen=True)
class HistoryProbability:
    """The probabilities of some histories, as products over their occasions.

    Each cell is a logit of capture. See ``PatternProbability`` and ``Geometry`` for the methods.
    """

    steps: Index  # the cell that each pattern uses on each occasion, as (patterns, occasions)
    captures: Array  # (patterns, occasions)

    def at(self, predictors: Array, design: Array) -> tuple[Array, Array, Curvature]:
        value, gradient, hessian = history_terms(predictors.take(self.steps, axis=1), self.captures)

        def curvature(weights: Array) -> Array:
            # The Hessian in the logits is diagonal, so it can be summed within each cell.
            by_cell = [self._by_cell(of_class) for of_class in weights[:, :, None] * hessian]
            return outer_sum(design, np.array(by_cell))

        return value, class_scores(gradient, self.steps, design), curvature

    def averaged(
        self, predictors: Array, design: Array, effects: Array, masses: Array, log_sigma: Array
    ) -> tuple[Array, Array, Curvature]:
        def in_class(h: int, weights: Array) -> tuple[Array, Array, Array, Array]:
            """Run the kernel for class h. With empty weights it skips the second derivatives."""
            class_design = np.ascontiguousarray(design[h])
            return averaged_histories(
                predictors[h], class_design, self.steps, self.captures, effects, masses, weights
            )

        classes = range(len(predictors))
        # The kernel takes log σ for one more parameter, after θ. This matrix is the chain rule.
        to_theta = np.vstack([np.eye(len(log_sigma)), log_sigma])
        by_class = [in_class(h, np.empty(0))[:2] for h in classes]
        value, scores = map(np.array, zip(*by_class, strict=True))

        def curvature(weights: Array) -> Array:
            total = np.zeros((len(to_theta),) * 2)
            for h in classes:
                # Over the nodes, given the pattern: the variance of the score, less the mean of
                # the information. The moments are of p(1 − p) times 1, σz and (σz)², by cell.
                *_, variance, moments = in_class(h, weights[h].astype(float))
                by_cell, first, second = moments
                cross = first @ design[h]
                # σz is not linear in log σ, which brings in the score of log σ.
                corner = second.sum() - weights[h] @ scores[h, :, -1]
                total += variance - np.block(
                    [[outer_sum(design[h], by_cell), cross[:, None]], [cross, corner]]
                )
            return to_theta.T @ total @ to_theta

        return value, scores @ to_theta, curvature

    def tensor(self, predictors: Any) -> Any:
        from custom_ops.histories import history_log_pmf

        return history_log_pmf(predictors[:, self.steps], self.captures)

    def pick(self, chosen: Index) -> tuple["HistoryProbability", Index]:
        cells, steps = np.unique(self.steps[chosen], return_inverse=True)
        return replace(self, steps=steps, captures=self.captures[chosen]), cells

    def weighted_design(self, design: Array, weights: Array) -> Array:
        """Weight each cell by the root of its share of all the patterns' occasions."""
        use = self._by_cell(np.broadcast_to(weights[:, None], self.steps.shape))
        return design * np.sqrt(use / use.sum())[:, None]

    def level(self) -> Array:
        return np.ones(self.steps.max() + 1)

    def _by_cell(self, values: Array) -> Array:
        """Sum values that are (patterns, occasions) within each cell."""
        return np.bincount(self.steps.ravel(), values.ravel()).astype(float, copy=False)


@dataclass(frozen=True)
class InterruptedProbability(HistoryProbability):
    """The probabilities of histories in which some occasions gave no chance of capture.

    Those closed occasions use an added cell with the logit CLOSED, whatever ``steps`` says.
    """

    is_open: Mask  # (patterns, occasions)

    @cached_property
    def _padded(self) -> HistoryProbability:
        """The same histories as ordinary ones, whose closed occasions use the added cell."""
        return HistoryProbability(
            np.where(self.is_open, self.steps, self.steps.max() + 1), self.captures
        )

    def _with_closed(self, predictors: Array, design: Array) -> tuple[Array, Array]:
        """Append the added cell, if any occasion is closed. It does not depend on θ."""
        added = 0 if self.is_open.all() else 1
        closed = np.full((len(predictors), added), CLOSED)
        return np.hstack([predictors, closed]), np.pad(design, ((0, 0), (0, added), (0, 0)))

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

    def pick(self, chosen: Index) -> tuple[HistoryProbability, Index]:
        picked, cells = super().pick(chosen)
        return InterruptedProbability(picked.steps, picked.captures, self.is_open[chosen]), cells

    def _by_cell(self, values: Array) -> Array:
        return super()._by_cell(values * self.is_open)
