"""Effects whose scale is positive: a normal effect of each individual, or Chao's parameters.

Each adds exp(ψ) z times a direction to the predictors, where the ψ are the last elements of θ.
For a normal effect the paths are averaged over the nodes z. For Chao's, z is 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from custom_ops.kernels import Array
from custom_ops.kernels.normal import LARGEST_SIGMA, node_spacing, shared_nodes
from pymc_capture.models.latent.laws import Curvature, Law, outer_sum

_CELLS = 400_000  # nodes × paths × coefficients at once, so that memory does not grow with nodes


@dataclass(frozen=True)
class Effects:
    """``directions`` are in the capture coefficients, as (coefficients, effects).

    ``variance`` bounds that of the number of captures, for a normal effect. ``logs`` takes θ to ψ.
    """

    directions: Array
    logs: Array
    variance: float | None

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
        self, law: Law, theta: Array, predictors: Array, design: Array, paths: int
    ) -> tuple[Array, Array, Curvature]:
        """As ``law.at``, averaged over the nodes."""
        z, masses = self.effects.nodes(theta)
        logs = np.pad(self.effects.logs, ((0, 0), (0, len(theta) - self.effects.logs.shape[1])))
        shifts, classes = self.cells * self.effects.scales(theta), len(predictors)
        shift, slope = shifts.sum(axis=2), shifts @ logs
        width = max(_CELLS // (design.size + classes * paths * len(theta)), 1)

        def evaluate() -> Iterator[tuple[Array, Array, Array, Curvature]]:
            for first in range(0, len(z), width):
                own = z[first : first + width, None, None]
                moved = (predictors + own * shift).reshape(-1, predictors.shape[1])
                turned = (design + own[..., None] * slope).reshape(-1, *design.shape[1:])
                values, scores, curvature = law.at(moved, turned)
                values = values.reshape(len(own), classes, -1)
                mass = masses[first : first + width, None, None]
                yield mass, values, scores.reshape(*values.shape, -1), curvature

        kept = list(evaluate()) if width >= len(z) else None
        value, mean = _averaged(iter(kept) if kept else evaluate())
        if self.effects.variance and not self.effects.scales(theta)[0] < LARGEST_SIGMA:
            value = value + np.nan

        def curvature(weights: Array) -> Array:
            total = np.diag(np.tensordot(weights, mean, 2) @ logs.T @ logs)
            for mass, values, scores, of_nodes in kept or evaluate():
                shares = weights * mass * np.exp(values - value)
                total += of_nodes(shares.reshape(-1, paths)) + outer_sum(scores - mean, shares)
            return total

        return value, mean, curvature

    def tensor(self, law: Law, theta: Any, predictors: Any) -> Any:
        import pytensor.tensor as pt

        scales = pt.exp((self.effects.logs * theta).sum(axis=1))
        shift = (self.cells * scales).sum(axis=2)
        if self.effects.variance is None:
            return law.tensor(predictors + shift)
        z = node_tensor(scales[0], self.effects.variance)
        moved = (predictors + z[:, None, None] * shift).reshape((-1, self.cells.shape[1]))
        return averaged_tensor(z, law.tensor(moved), len(self.cells))


def _averaged(blocks: Iterator[tuple[Array, Array, Array, Curvature]]) -> tuple[Array, Array]:
    """The logarithm of the mean probability, and its gradient, one block of nodes at a time."""
    top, total, slope, shortfall = np.array(-1e300), 0.0, 0.0, 0.0
    for mass, values, scores, _ in blocks:
        top, before = np.maximum(top, values.max(axis=0)), top
        shares, shrink = mass * np.exp(values - top), np.exp(before - top)
        total = total * shrink + shares.sum(axis=0)
        slope = slope * shrink[..., None] + np.einsum("mhr,mhrp->hrp", shares, scores)
        shortfall = shortfall + (mass * np.expm1(values)).sum(axis=0)
    # Where nearly all are unseen, 1 − q must keep its digits.
    value = np.where(shortfall > -0.1, np.log1p(np.maximum(shortfall, -0.1)), top + np.log(total))
    return value, slope / np.expand_dims(total, -1)


def node_tensor(sigma: Any, variance: float) -> Any:
    """The nodes of ``shared_nodes``, for a σ that is a tensor."""
    import pytensor.tensor as pt
    from pytensor.gradient import disconnected_grad

    sigma = disconnected_grad(pt.switch(sigma < LARGEST_SIGMA, sigma, LARGEST_SIGMA))
    step = node_spacing(sigma, variance)
    return step * pt.arange(pt.ceil((15 + pt.minimum(sigma, 4)) / step).astype("int64")) - 8


def averaged_tensor(z: Any, values: Any, classes: Any) -> Any:
    """From log-probabilities as (nodes × classes, paths) to those of each class."""
    import pytensor.tensor as pt

    from custom_ops.mixture import log_mixture

    by_node = values.reshape((z.shape[0], -1))
    logits = -(z[:, None] ** 2) / 2 + pt.zeros_like(by_node)
    return log_mixture(logits, by_node).reshape((classes, -1))
