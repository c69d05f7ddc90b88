"""A Hessian from differences of an exact gradient."""

from collections.abc import Callable

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.inference.newton import Point


class Differenced:
    """An objective made from a function that gives only a value and a gradient.

    The differences follow the last Hessian's axes, in steps of 1e-4 standard errors. That keeps
    them accurate where the coordinates have very different scales, as with ``wing + wing²``.
    """

    def __init__(self, function: Callable[[Array], tuple[float, Array]], lower: Array) -> None:
        self._function, self._lower = function, lower
        self._axes, self._steps = np.eye(len(lower)), np.full(len(lower), 1e-7)

    def __call__(self, x: Array) -> Point:
        value, gradient = self._function(x)
        if not np.isfinite(value + gradient.sum()):
            return Point.impossible(x)
        for _ in range(3):
            hessian = self._hessian(x)
            if not np.isfinite(hessian).all():
                self._steps = self._steps / 100
                continue
            values, self._axes = np.linalg.eigh(hessian)
            previous, self._steps = self._steps, 1e-4 / np.sqrt(np.abs(values) + 0.01)
            if np.abs(np.log(np.sort(previous) / np.sort(self._steps))).max() < 4:
                break
        return Point(x, float(value), gradient, hessian)

    def _hessian(self, x: Array) -> Array:
        moves = (self._axes * self._steps).T
        # Beside a bound, take the Hessian just inside it.
        centre = np.maximum(x, self._lower + 1.001 * np.abs(moves).max(axis=0))
        changes = [self._function(centre + m)[1] - self._function(centre - m)[1] for m in moves]
        along_axes = np.array(changes) @ self._axes / (2 * self._steps[:, None])
        return self._axes @ (along_axes + along_axes.T) @ self._axes.T / 2
