"""Heterogeneity with a positive scale: a normal effect of each individual, or Chao's parameters.

Each effect adds exp(ψ) z times a fixed direction to the capture coefficients β, where the log scale
ψ is linear in θ. For a normal effect exp(ψ) is σ, and each pattern's probability is averaged over
the nodes z of a quadrature rule for the standard normal. For Chao's parameters, z is 1.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from custom_ops.kernels import Array, Index
from custom_ops.kernels.wrappers.normal import LARGEST_SIGMA, shared_nodes
from pymc_capture.models.patterns.probability import Curvature, PatternProbability, outer_sum


@dataclass(frozen=True)
class Effects:
    """The effects of a model, as changes in the capture coefficients."""

    directions: Array  # (coefficients, effects)
    to_log_scales: Array  # the matrix that takes θ to ψ, as (effects, θ)
    log_offsets: Array  # added to ψ; 0 unless a constraint such as "log(sigma) = -1" sets it
    # The variance of the number of captures that the nodes must allow for. None for Chao's.
    variance: float | None

    def in_cells(self, design: Array) -> "CellEffects":
        """Carry the effects to the cells of a design, which is (classes, cells, coefficients)."""
        return CellEffects(self, design @ self.directions)

    def scales(self, theta: Array) -> Array:
        """Each effect's scale exp(ψ). A score test may have appended other parameters to θ."""
        return np.exp(self.to_log_scales @ theta[: self.to_log_scales.shape[1]] + self.log_offsets)

    def nodes(self, theta: Array) -> tuple[Array, Array]:
        """The nodes z and their weights. Chao's parameters have the one node z = 1."""
        if self.variance is None:
            return np.ones(1), np.ones(1)
        return shared_nodes(float(np.nan_to_num(self.scales(theta)[0])), self.variance)

    def coefficients(self, theta: Array, beta: Array) -> tuple[Array, Array]:
        """The capture coefficients at each node, and the nodes' weights."""
        z, weights = self.nodes(theta)
        return beta + np.outer(z, self.directions @ self.scales(theta)), weights


@dataclass(frozen=True)
class CellEffects:
    """The effects of a model, as changes in the cells' predictors."""

    effects: Effects
    directions: Array  # (classes, cells, effects)

    def pick(self, cells: Index) -> "CellEffects":
        """Keep only these cells, in this order."""
        return CellEffects(self.effects, self.directions[:, cells])

    def at(
        self, probability: PatternProbability, theta: Array, predictors: Array, design: Array
    ) -> tuple[Array, Array, Curvature]:
        """Each class's log-probability of each pattern with the effects, and its derivatives.

        The results are those of ``PatternProbability.at``. ``predictors`` and ``design`` are
        without the effects.
        """
        to_log_scales = np.pad(
            self.effects.to_log_scales,
            ((0, 0), (0, len(theta) - self.effects.to_log_scales.shape[1])),
        )
        scales = self.effects.scales(theta)
        if self.effects.variance is not None:
            z, masses = self.effects.nodes(theta)
            # The nodes do not serve a larger σ. NaN makes the optimizer step back.
            sigma = scales[0] if scales[0] < LARGEST_SIGMA else np.nan
            return probability.averaged(predictors, design, sigma * z, masses, to_log_scales[0])
        shifts = self.directions * scales
        # The derivative of a shift in its ψ is the shift itself.
        value, scores, curvature = probability.at(
            predictors + shifts.sum(axis=2), design + shifts @ to_log_scales
        )

        def full_curvature(weights: Array) -> Array:
            """Add the second derivative of exp(ψ), which contributes the score of ψ."""
            log_scale_scores = np.tensordot(
                weights, probability.at(predictors + shifts.sum(axis=2), shifts)[1], 2
            )
            return curvature(weights) + outer_sum(to_log_scales, log_scale_scores)

        return value, scores, full_curvature

    def tensor(self, probability: PatternProbability, theta: Any, predictors: Any) -> Any:
        """The log-probabilities of ``at``, as a PyTensor expression of θ."""
        import pytensor.tensor as pt

        from custom_ops.mixture import log_mixture
        from pymc_capture.models.mixtures.pymc import normal_nodes

        scales = pt.exp((self.effects.to_log_scales * theta).sum(axis=1) + self.effects.log_offsets)
        shift = (self.directions * scales).sum(axis=2)
        if self.effects.variance is None:
            return probability.tensor(predictors + shift)
        z, log_weights = normal_nodes(scales[0], self.effects.variance)
        # Treat each pair of a node and a class as a class, then mix over the nodes.
        moved = (predictors + z[:, None, None] * shift).reshape((-1, self.directions.shape[1]))
        by_node = probability.tensor(moved).reshape((z.shape[0], -1))
        averaged = log_mixture(log_weights[:, None] + pt.zeros_like(by_node), by_node)
        return averaged.reshape((len(self.directions), -1))
