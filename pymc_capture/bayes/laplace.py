"""A normal approximation of the default posterior, which sets the sampler's coordinates.

N is the population size, n the number seen, and θ the whitened vector of the other parameters.
"""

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

PRIOR_SCALE = 2.5  # the standard deviation of the default normal prior on each element of θ


@dataclass(frozen=True)
class Laplace:
    """The posterior's mode and covariance, in the coordinates (log(1 + N − n), θ).

    Unlike the maximum likelihood estimate, the mode is never on a boundary.
    """

    mode: Array
    covariance: Array

    @classmethod
    def of(cls, maximum: Maximum, seen: float, centre: Array) -> "Laplace":
        """Search for the mode from the likelihood's maximum. ``centre`` is θ's prior mean."""

        def log_posterior(x: Array) -> Point:
            """The log posterior density at x, with its gradient and Hessian."""
            point = maximum.surface.objective(x)
            stretch = math.exp(x[0])  # 1 + N − n, which is also dN / dx[0]
            unseen = stretch - 1
            N = seen + stretch - 1
            z = (x[1:] - centre) / PRIOR_SCALE
            # The sampler moves in log(N − n), where the prior 1/N has the density (N − n) / N.
            # These are the first two derivatives of its logarithm with respect to x[0].
            slope = stretch / unseen - stretch / N
            curvature = slope - (stretch / unseen) ** 2 + (stretch / N) ** 2
            return Point(
                x,
                point.value + math.log(unseen / N) - float(z @ z) / 2,
                point.gradient + np.r_[slope, -z / PRIOR_SCALE],
                point.hessian + np.diag(np.r_[curvature, np.full(len(z), -(PRIOR_SCALE**-2))]),
            )

        # The likelihood's maximum may be at N = n or far out in θ, where the prior has no mass.
        x = maximum.point.x
        reach = 3 * PRIOR_SCALE
        start = np.r_[max(x[0], 0.5), np.clip(x[1:], centre - reach, centre + reach)]
        lower = np.r_[1e-9, maximum.surface.lower[1:]]
        point = maximize(log_posterior, start, lower, maximum.surface.upper, tolerance=1e-6)[0]
        curvatures, axes = np.linalg.eigh(-point.hessian)
        # The floor keeps the variance at most 10 in a direction where the posterior is flat.
        return cls(point.x, (axes / np.maximum(curvatures, 0.1)) @ axes.T)

    def marginal(self, elements: list[int]) -> Array:
        """The Cholesky factor of the covariance of these elements of θ."""
        return np.linalg.cholesky(self.covariance[1:, 1:][np.ix_(elements, elements)]).astype(float)

    def given_size(self, elements: list[int]) -> tuple[Array, Array]:
        """The regression of these elements of θ on log(1 + N − n).

        Returns the slopes, and the Cholesky factor of the residual covariance.
        """
        rows = self.covariance[1:][elements]
        slope = rows[:, 0] / self.covariance[0, 0]
        return slope, np.linalg.cholesky(rows[:, 1:][:, elements] - np.outer(slope, rows[:, 0]))


class Whitening(Transform):
    """The transform value = centre + factor @ z, under which z is about standard normal."""

    name = "whitened"
    ndim_supp = 1

    def __init__(self, centre: Array, factor: Array) -> None:
        self.centre, self.factor = centre, factor

    def forward(self, value: Any, *inputs: Any) -> Any:
        return _matrix_times(np.linalg.inv(self.factor).astype(float), value - self.centre)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.centre + _matrix_times(self.factor, value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value.sum(axis=-1)) + np.log(np.diag(self.factor)).sum()


def _matrix_times(matrix: Array, vectors: Any) -> Any:
    """Multiply one vector, or each vector of a batch, by the matrix."""
    return linear(matrix, vectors if vectors.ndim == 1 else vectors[..., None, :])
