"""The arithmetic of one Newton step.

It is compiled, because at our sizes NumPy's overhead would cost more than the likelihood does. It
is written in plain loops, because array expressions take Numba seconds to compile.
"""

import math

import numpy as np

from custom_ops.kernels import Array, Mask, inner_kernel, kernel

SADDLE = -1e-7  # A curvature below this is more than rounding error.
_TINY_CURVATURE = 1e-13
_DETERMINED = 0.05  # Below this curvature, a parameter may be drifting towards a boundary.


@kernel
def all_finite(value: float, gradient: Array, hessian: Array) -> bool:
    for i in range(len(gradient)):
        value += gradient[i]
        for j in range(len(gradient)):
            value += hessian[i, j]
    return math.isfinite(value)


@inner_kernel
def _is_movable(x: float, slope: float, lower: float, upper: float) -> bool:
    return (x > lower or slope > 0) and (x < upper or slope < 0) and lower < upper


@kernel
def mark_movable(x: Array, gradient: Array, lower: Array, upper: Array, free: Mask) -> None:
    for i in range(len(x)):
        free[i] = _is_movable(x[i], gradient[i], lower[i], upper[i])


@kernel
def free_information(hessian: Array, free: Mask) -> Array:
    """Minus the Hessian in the free coordinates."""
    size = 0
    for i in range(len(free)):
        size += free[i]
    block, row = np.empty((size, size)), 0
    for i in range(len(free)):
        column = 0
        for j in range(len(free)):
            if free[i] and free[j]:
                block[row, column], column = -hessian[i, j], column + 1
        row += free[i]
    return block


@kernel
def plain_step(
    x: Array, gradient: Array, hessian: Array, lower: Array, upper: Array, newton_end: Array
) -> tuple[float, float]:
    """Write where Newton's step ends into ``newton_end``, and give its promised gain and length.

    Most steps are plain, and need no eigensystem. The length is infinite for any other: where a
    curvature is small, or the step leaves the bounds.
    """
    size = len(x)
    factor, free = np.empty((size, size)), np.empty(size)
    for i in range(size):
        free[i] = _is_movable(x[i], gradient[i], lower[i], upper[i])
    if not (
        _cholesky(hessian, free, _DETERMINED, factor) and _cholesky(hessian, free, 0.0, factor)
    ):
        return 0.0, math.inf
    promise = squares = 0.0
    for i in range(size):
        total = gradient[i] * free[i]
        for k in range(i):
            total -= factor[i, k] * newton_end[k]
        newton_end[i] = total / factor[i, i]
        promise += newton_end[i] * newton_end[i] / 2
    for i in range(size - 1, -1, -1):
        step = newton_end[i] / factor[i, i]
        for k in range(i):
            newton_end[k] -= factor[i, k] * step
        newton_end[i], squares = x[i] + step, squares + step * step
        if not lower[i] <= newton_end[i] <= upper[i]:
            return 0.0, math.inf
    return promise, math.sqrt(squares)


@inner_kernel
def _cholesky(hessian: Array, free: Array, least: float, factor: Array) -> bool:
    """Factor the free information less ``least``, if it has no curvature below that.

    ``free`` holds ones and zeros. A coordinate that is held gets a row of the identity.
    """
    for i in range(len(free)):
        for j in range(i + 1):
            total = -hessian[i, j] * free[i] * free[j]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = total / factor[j, j]
            elif total > least or not free[i]:
                factor[i, i] = math.sqrt(total - least) if free[i] else 1.0
            else:
                return False
    return True


@kernel
def propose(
    x: Array,
    gradient: Array,
    hessian: Array,
    lower: Array,
    upper: Array,
    free: Mask,
    values: Array,
    axes: Array,
    radius: float,
    target: Array,
    newton_end: Array,
) -> tuple[float, float, float, bool, bool]:
    """Write the next point to try into ``target``, and that of Newton's step into ``newton_end``.

    ``values`` and the rows of ``axes`` are the eigensystem of ``free_information``. Gives the gain
    that Newton's step promises, the gain to expect at the target, the distance to it, whether the
    search is drifting, and whether the step is blocked. If so, the coordinates that it would push
    through their bounds are now out of ``free``.
    """
    axis_gradient, along, promise = np.empty(len(values)), np.empty(len(values)), 0.0
    for k in range(len(values)):
        axis_gradient[k], place = 0.0, 0
        for i in range(len(x)):
            if free[i]:
                axis_gradient[k], place = axis_gradient[k] + axes[k, place] * gradient[i], place + 1
        along[k] = axis_gradient[k] / max(abs(values[k]), _TINY_CURVATURE)
        promise += axis_gradient[k] * along[k] / 2
    _move(x, free, axes, along, newton_end)
    # Towards a probability of 0 or 1, Newton's steps stay one unit long. Take four at once.
    drifting = radius >= 2 and len(values) > 0
    drifting = drifting and SADDLE <= values[0] < _DETERMINED and abs(abs(along[0]) - 1) < 0.1
    _within(radius, values, axis_gradient, drifting, along)
    _move(x, free, axes, along, target)
    blocked = _up_to_bounds(x, lower, upper, free, target)
    predicted = squares = 0.0
    for i in range(len(x)):
        slope = gradient[i]
        for j in range(len(x)):
            slope += hessian[i, j] * (target[j] - x[j]) / 2
        predicted += slope * (target[i] - x[i])
        squares += (target[i] - x[i]) * (target[i] - x[i])
    return promise, promise if drifting else predicted, math.sqrt(squares), drifting, blocked


@inner_kernel
def _move(x: Array, free: Mask, axes: Array, along: Array, end: Array) -> None:
    place = 0
    for i in range(len(x)):
        step = 0.0
        for k in range(len(along) * free[i]):
            step += along[k] * axes[k, place]
        end[i], place = x[i] + step, place + free[i]


@inner_kernel
def _within(
    radius: float, values: Array, axis_gradient: Array, drifting: bool, step: Array
) -> None:
    """The best step of a quadratic, along its axes, that is no longer than the radius."""
    saddle, shift = len(values) > 0 and values[0] < SADDLE, 0.0
    if saddle:  # The step must reach the radius, even where the slope is exactly 0.
        least = max(abs(axis_gradient[0]), -1e-6 * values[0])
        axis_gradient[0] = math.copysign(least, axis_gradient[0])
        shift = abs(axis_gradient[0]) / radius
    for _ in range(50):
        squares = fall = 0.0
        for k in range(len(values)):
            value = values[k] / 4 if drifting and k == 0 else values[k]
            value = shift + (value - values[0] if saddle else max(abs(value), _TINY_CURVATURE))
            step[k] = axis_gradient[k] / value
            squares, fall = squares + step[k] * step[k], fall + step[k] * step[k] / value
        if math.sqrt(squares) <= 1.05 * radius:
            break
        shift += (math.sqrt(squares) / radius - 1) * squares / fall


@inner_kernel
def _up_to_bounds(x: Array, lower: Array, upper: Array, free: Mask, target: Array) -> bool:
    """Shorten the step so that it ends exactly on the first bound in its way."""
    share, first, blocked = 1.0, -1, False
    for i in range(len(x)):
        bound = min(max(target[i], lower[i]), upper[i])
        if free[i] and bound != target[i]:
            own = (bound - x[i]) / (target[i] - x[i])
            if own == 0:
                free[i], blocked = False, True
            elif own <= share:
                share, first = own, i
    for i in range(len(x) * (first >= 0)):
        end = target[i] if i == first else x[i] + share * (target[i] - x[i])
        target[i] = min(max(end, lower[i]), upper[i])
    return blocked
