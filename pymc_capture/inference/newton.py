"""Newton's method in a trust region, within bounds.

SciPy's trust-exact has no bounds, and N = n is an answer that must be reached exactly.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dsyevd

from custom_ops.kernels import Array, Mask
from pymc_capture.inference import steps


@dataclass  # Not frozen, which would make each evaluation of a small study a tenth slower.
class Point:
    """A function's value, gradient and Hessian at x."""

    x: Array
    value: float
    gradient: Array
    hessian: Array

    @classmethod
    def impossible(cls, x: Array) -> "Point":
        return cls(x, -math.inf, np.zeros(len(x)), np.zeros((len(x), len(x))))

    @property
    def finite(self) -> bool:
        return steps.all_finite(self.value, self.gradient, self.hessian)


Objective = Callable[[Array], Point]


def movable(point: Point, lower: Array, upper: Array) -> Mask:
    """The coordinates that no bound holds."""
    free = np.empty(len(lower), bool)
    steps.mark_movable(point.x, point.gradient, lower, upper, free)
    return free


def curvatures(point: Point, free: Mask) -> tuple[Array, Array]:
    """The eigenvalues of minus the Hessian in the free coordinates, and their full-length axes."""
    values, rows = _eigensystem(point, free)
    axes = np.zeros((len(free), len(values)))
    axes[free] = rows.T
    return values, axes


def _eigensystem(point: Point, free: Mask) -> tuple[Array, Array]:
    """LAPACK directly: at our sizes NumPy's wrapper costs more than the work. An axis is a row."""
    matrix = steps.free_information(point.hessian, free)
    if len(matrix) == 0:
        return np.zeros(0), matrix
    values, vectors, _ = dsyevd(matrix.T, overwrite_a=True)
    return values, vectors.T


@np.errstate(all="ignore")
def maximize(
    objective: Objective,
    start: Array | Point,
    lower: Array | None = None,
    upper: Array | None = None,
    *,
    tolerance: float = 1e-10,
    iterations: int = 500,
    known: Sequence[Point] = (),
) -> tuple[Point, bool]:
    """Maximize until Newton's step promises less than the tolerance. Says whether it got there.

    A search that is plainly heading for one of the ``known`` maxima ends with that maximum.
    """
    size = len(start.x if isinstance(start, Point) else start)
    lower = np.full(size, -np.inf) if lower is None else lower
    upper = np.full(size, np.inf) if upper is None else upper
    point = start if isinstance(start, Point) else objective(np.clip(start, lower, upper))
    if not point.finite:
        return Point.impossible(point.x), False
    radius = 2.0
    for _ in range(iterations):
        here, newton_end = (point.x, point.gradient, point.hessian, lower, upper), np.empty(size)
        promise, length = steps.plain_step(*here, newton_end)
        x, step, blocked, concave = newton_end, [promise, length, False], False, True
        if not length <= radius:
            free, x = movable(point, lower, upper), np.empty(size)
            values, axes = _eigensystem(point, free)
            promise, *step, blocked = steps.propose(
                *here, free, values, axes, radius, x, newton_end
            )
            concave = len(values) == 0 or values[0] >= steps.SADDLE
        if concave and promise < tolerance:
            return point, True
        for other in known if concave and promise < 1 else ():
            is_as_high = abs(point.value + promise - other.value) < promise / 5
            if is_as_high and math.dist(newton_end, other.x) < 0.1:
                return other, True
        if radius < 1e-10:  # Rounding error hides any further gain.
            return point, promise < 1e-5
        while blocked:
            values, axes = _eigensystem(point, free)
            _, *step, blocked = steps.propose(*here, free, values, axes, radius, x, newton_end)
        predicted, length, drifting = step
        trial = objective(x)
        noise = 1e-13 * (10 + abs(point.value))
        gain = trial.value - point.value if trial.finite else math.nan
        agreement = np.float64(gain + noise) / (predicted + noise)
        if not (agreement > 0.25 and length > 0):
            radius = min(length / 4, 1.9) if drifting else length / 4
        elif agreement > 0.75:
            radius = max(radius, 2 * length)
        if agreement > 1e-3:
            point = trial
    return point, False
