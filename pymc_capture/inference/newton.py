"""Newton's method in a trust region, within bounds.

SciPy's trust-exact has no bounds, and N = n is an answer that must be reached exactly.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dsyevd

from custom_ops.kernels import Array

_TINY_CURVATURE = 1e-13
_SADDLE = -1e-7


@dataclass(frozen=True)
class Point:
    """A function's value, gradient and Hessian at x."""

    x: Array
    value: float
    gradient: Array
    hessian: Array

    @classmethod
    def impossible(cls, x: Array) -> "Point":
        return cls(x, -math.inf, np.zeros(len(x)), np.zeros((len(x), len(x))))

    @cached_property
    def finite(self) -> bool:
        return math.isfinite(self.value + self.gradient.sum() + self.hessian.sum())


Objective = Callable[[Array], Point]


def movable(point: Point, lower: Array, upper: Array) -> NDArray[np.bool_]:
    """The coordinates that no bound holds."""
    x, gradient = point.x, point.gradient
    return ((x > lower) | (gradient > 0)) & ((x < upper) | (gradient < 0)) & (lower < upper)


def curvatures(point: Point, free: NDArray[np.bool_]) -> tuple[Array, Array]:
    """The eigenvalues of minus the Hessian in the free coordinates, and their full-length axes."""
    if free.all():
        return _eigh(-point.hessian)
    values, vectors = _eigh(-point.hessian[free][:, free])
    axes = np.zeros((len(free), len(values)))
    axes[free] = vectors
    return values, axes


def _eigh(matrix: Array) -> tuple[Array, Array]:
    """LAPACK directly: at our sizes NumPy's wrapper costs more than the work."""
    return dsyevd(matrix)[:2] if len(matrix) else (np.zeros(0), matrix)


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
    """Climb until Newton's step promises less than the tolerance. Says whether it got there.

    A climb that is plainly heading for one of the ``known`` summits ends with that summit.
    """
    size = len(start.x if isinstance(start, Point) else start)
    lower = np.full(size, -np.inf) if lower is None else lower
    upper = np.full(size, np.inf) if upper is None else upper
    point = start if isinstance(start, Point) else objective(np.clip(start, lower, upper))
    if not point.finite:
        return Point.impossible(point.x), False
    radius = 2.0
    for _ in range(iterations):
        free = movable(point, lower, upper)
        values, axes = curvatures(point, free)
        slopes = point.gradient @ axes
        newton = slopes / np.maximum(np.abs(values), _TINY_CURVATURE)
        promise, concave = slopes @ newton / 2, len(values) == 0 or values[0] >= _SADDLE
        if concave and promise < tolerance:
            return point, True
        if concave and promise < 1:
            for summit in known:
                miss = point.x + axes @ newton - summit.x
                if miss @ miss < 0.01 and abs(point.value + promise - summit.value) < promise / 5:
                    return summit, True
        if radius < 1e-10:  # Rounding error hides any further gain.
            return point, bool(promise < 1e-5)
        # Towards a probability of 0 or 1, Newton's steps stay one unit long. Take four at once.
        drifting = concave and values[0] < 0.05 and abs(abs(newton[0]) - 1) < 0.1 and radius >= 2
        values[0] /= 4 if drifting else 1
        step = axes @ _within(radius, values, slopes)
        on_bound = free & ((point.x <= lower) | (point.x >= upper))
        while (
            on_bound.any()
            and (held := on_bound & np.where(point.x <= lower, step < 0, step > 0)).any()
        ):
            free &= ~held
            values, axes = curvatures(point, free)
            step = axes @ _within(radius, values, point.gradient @ axes)
        x = _up_to_bounds(point.x, step, lower, upper)
        step = x - point.x
        trial = objective(x)
        noise = 1e-13 * (10 + abs(point.value))
        predicted = promise if drifting else step @ (point.gradient + point.hessian @ step / 2)
        agreement = (trial.value - point.value + noise) / (predicted + noise)
        length = math.sqrt(step @ step)
        if not (trial.finite and agreement > 0.25 and length > 0):
            radius = min(length / 4, 1.9) if drifting else length / 4
        elif agreement > 0.75:
            radius = max(radius, 2 * length)
        if trial.finite and agreement > 1e-3:
            point = trial
    return point, False


def _within(radius: float, values: Array, slopes: Array) -> Array:
    """The best step of a quadratic, along its axes, that is no longer than the radius."""
    if len(values) and values[0] < _SADDLE:
        # The step must reach the radius, even from a saddle where the slope is exactly 0.
        slopes = slopes.copy()
        slopes[0] = math.copysign(max(abs(slopes[0]), -1e-6 * values[0]), slopes[0])
        values = values - values[0] + abs(slopes[0]) / radius
    else:
        values = np.maximum(np.abs(values), _TINY_CURVATURE)
    for _ in range(50):
        step = slopes / values
        length = math.sqrt(step @ step)
        if length <= 1.05 * radius:
            break
        values = values + (length / radius - 1) * length**2 / (step**2 / values).sum()
    return step


def _up_to_bounds(x: Array, step: Array, lower: Array, upper: Array) -> Array:
    """Take the step, or the part of it that ends exactly on the first bound in its way."""
    target = x + step
    clipped = np.minimum(np.maximum(target, lower), upper)
    if (clipped == target).all():
        return target
    crossed = np.flatnonzero(clipped != target)
    shares = (clipped - x)[crossed] / step[crossed]
    target = np.clip(x + shares.min() * step, lower, upper)
    first = crossed[shares.argmin()]
    target[first] = clipped[first]
    return target
