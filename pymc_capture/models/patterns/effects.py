"""Effects whose scale is positive: a normal effect of each individual, or Chao's parameters.

Each adds exp(ψ) z times a direction to the predictors, where the ψ are the last elements of θ.
For a normal effect the paths are averaged over the nodes z. For Chao's, z is 1.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from custom_ops.kernels import Array
from custom_ops.kernels.wrappers.normal import LARGEST_SIGMA, shared_nodes
from pymc_capture.models.patterns.probability import Curvature, PatternProbability, outer_sum


@dataclass(frozen=True)
class Effects:
    """``directions`` are in the capture coefficients, as (coefficients, effects).

    ``variance`` bounds that of the number of captures, for a normal effect. ``logs`` takes θ to ψ.
    """

    directions: Array
    logs: Array
    variance: float | None

    def on(self, design: Array) -> "Shifted":
        return Shifted(self, design @ self.directions)

    def scales(self, theta: Array) -> Array:
        return np.exp(self.logs @ theta[: self.logs.shape[1]])

    def nodes(self, theta: Array) -> tuple[Array, Array]:
        if self.variance is None:
            return np.ones(1), np.ones(1)
        return shared_nodes(float(np.nan_to_num(self.scales(theta)[0])), self.variance)

    def coefficients(self, theta: Array, beta: Array) -> tuple[Array, Array]:
        """The capture coefficients at each node, and the nodes' weights."""
        z, weights = self.nodes(theta)
        return beta + np.outer(z, self.directions @ self.scales(theta)), weights


@dataclass(frozen=True)
class Shifted:
    """The effects on some paths. ``cells`` is their directions there: (classes, cells, effects)."""

    effects: Effects
    cells: Array

    def at(
        self, law: PatternProbability, theta: Array, predictors: Array, design: Array
    ) -> tuple[Array, Array, Curvature]:
        """As ``law.at``, with the effects."""
        logs = np.pad(self.effects.logs, ((0, 0), (0, len(theta) - self.effects.logs.shape[1])))
        scales = self.effects.scales(theta)
        if self.effects.variance is not None:
            z, masses = self.effects.nodes(theta)
            within = 1.0 if scales[0] < LARGEST_SIGMA else np.nan
            return law.averaged(predictors, design, within * scales[0] * z, masses, logs[0])
        shifts = self.cells * scales
        value, scores, curvature = law.at(predictors + shifts.sum(axis=2), design + shifts @ logs)

        def with_bend(weights: Array) -> Array:
            """A scale is its own derivative in ψ, so it adds its score to the curvature."""
            by_log = np.tensordot(weights, law.at(predictors + shifts.sum(axis=2), shifts)[1], 2)
            return curvature(weights) + outer_sum(logs, by_log)

        return value, scores, with_bend

    def tensor(self, law: PatternProbability, theta: Any, predictors: Any) -> Any:
        import pytensor.tensor as pt

        from custom_ops.mixture import log_mixture
        from pymc_capture.models.mixtures.pymc import normal_nodes

        scales = pt.exp((self.effects.logs * theta).sum(axis=1))
        shift = (self.cells * scales).sum(axis=2)
        if self.effects.variance is None:
            return law.tensor(predictors + shift)
        z, log_weights = normal_nodes(scales[0], self.effects.variance)
        moved = (predictors + z[:, None, None] * shift).reshape((-1, self.cells.shape[1]))
        by_node = law.tensor(moved).reshape((z.shape[0], -1))
        averaged = log_mixture(log_weights[:, None] + pt.zeros_like(by_node), by_node)
        return averaged.reshape((len(self.cells), -1))
