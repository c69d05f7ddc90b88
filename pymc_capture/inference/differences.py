"""Approximate a Hessian by central differences of an exact gradient."""

from collections.abc import Callable

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.inference.newton import Point


class Differenced:
    """An objective for Newton's method, made from a function that gives only value and gradient.

    The differences follow the eigenvectors of the last Hessian, in steps of 1e-4 standard errors.
    That keeps them accurate where the coordinates have very different scales, as with
    ``wing + wing²``. ``lower`` holds the coordinates' lower bounds, which no step may cross.
    """

    def __init__(self, function: Callable[[Array], tuple[float, Array]], lower: Array) -> None:
        self._function = function
        self._lower = lower
        self._axes = np.eye(len(lower))  # the directions of the differences, as columns
        self._steps = np.full(len(lower), 1e-7)  # the step along each

    def __call__(self, x: Array) -> Point:
        value, gradient = self._function(x)
        if not np.isfinite(value + gradient.sum()):
            return Point.impossible(x)
        # The best steps depend on the Hessian itself, so repeat if they turn out to be far off.
        for _ in range(3):
            hessian = self._hessian(x)
            if not np.isfinite(hessian).all():
                self._steps = self._steps / 100
                continue
            curvatures, self._axes = np.linalg.eigh(hessian)
            previous = self._steps
            # A standard error is 1 / √curvature. The 0.01 limits the step in a flat direction.
            self._steps = 1e-4 / np.sqrt(np.abs(curvatures) + 0.01)
            if np.abs(np.log(np.sort(previous) / np.sort(self._steps))).max() < 4:
                break
        return Point(x, float(value), gradient, hessian)

    def _hessian(self, x: Array) -> Array:
        """Difference the gradient along the current axes, and make the result symmetric."""
        moves = (self._axes * self._steps).T
        # Beside a bound, take the Hessian just inside it.
        centre = np.maximum(x, self._lower + 1.001 * np.abs(moves).max(axis=0))
        changes = [self._function(centre + m)[1] - self._function(centre - m)[1] for m in moves]
        along_axes = np.array(changes) @ self._axes / (2 * self._steps[:, None])
        return self._axes @ (along_axes + along_axes.T) @ self._axes.T / 2
