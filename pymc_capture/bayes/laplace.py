"""A normal approximation of the default posterior, which sets the sampler's coordinates."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from custom_ops.kernels import Array
from pymc_capture.inference.newton import Point, maximize
from pymc_capture.inference.predictors import linear
from pymc_capture.inference.surface import Maximum

PRIOR_SCALE = 2.5


@dataclass(frozen=True)
class Laplace:
    """The mode and the covariance of (log(1 + N − n), θ). Unlike the MLE, it is on no boundary."""

    mode: Array
    covariance: Array

    @classmethod
    def of(cls, maximum: Maximum, seen: float, centre: Array) -> "Laplace":
        def posterior(x: Array) -> Point:
            point, stretch = maximum.surface.objective(x), math.exp(x[0])
            unseen, N, z = stretch - 1, seen + stretch - 1, (x[1:] - centre) / PRIOR_SCALE
            # The prior 1/N, as a density of the log(N − n) that the sampler moves in.
            slope = stretch / unseen - stretch / N
            curvature = slope - (stretch / unseen) ** 2 + (stretch / N) ** 2
            return Point(
                x,
                point.value + math.log(unseen / N) - float(z @ z) / 2,
                point.gradient + np.r_[slope, -z / PRIOR_SCALE],
                point.hessian + np.diag(np.r_[curvature, np.full(len(z), -(PRIOR_SCALE**-2))]),
            )

        x, reach = maximum.point.x, 3 * PRIOR_SCALE
        start = np.r_[max(x[0], 0.5), np.clip(x[1:], centre - reach, centre + reach)]
        lower = np.r_[1e-9, maximum.surface.lower[1:]]
        point = maximize(posterior, start, lower, maximum.surface.upper, tolerance=1e-6)[0]
        values, axes = np.linalg.eigh(-point.hessian)
        return cls(point.x, (axes / np.maximum(values, 0.1)) @ axes.T)

    def given_size(self, elements: list[int]) -> tuple[Array, Array]:
        """How these elements of θ move with the size, and the Cholesky factor of what is left."""
        rows = self.covariance[1:][elements]
        slope = rows[:, 0] / self.covariance[0, 0]
        return slope, np.linalg.cholesky(rows[:, 1:][:, elements] - np.outer(slope, rows[:, 0]))


class Whitening(Transform):
    """value = centre + factor @ z, so that z is about standard normal."""

    name = "whitened"
    ndim_supp = 1

    def __init__(self, centre: Array, factor: Array) -> None:
        self.centre, self.factor = centre, factor

    def forward(self, value: Any, *inputs: Any) -> Any:
        return _times(np.linalg.inv(self.factor).astype(float), value - self.centre)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.centre + _times(self.factor, value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value.sum(axis=-1)) + np.log(np.diag(self.factor)).sum()


def _times(matrix: Array, vectors: Any) -> Any:
    return linear(matrix, vectors if vectors.ndim == 1 else vectors[..., None, :])
