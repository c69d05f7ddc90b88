"""The exact likelihood of a removal period's catch, without times (Good et al., 1979).

The catch is a pure birth process. With m traps, M animals and a = α × duration, it leaves j at the
rate λ_j = a (m − j)(M − j). With the gaps g_k = λ_(n−k) − λ_n, Laplace inversion gives

    P(n) = λ_0 ⋯ λ_(n−1) exp(−λ_n) (1 / 2πi) ∫ exp(w) / Π_(k=0..n) (w + g_k) dw.

Good's closed form is the sum of the residues, which alternate in sign and cancel. We integrate
instead along the parabola that follows the steepest descent from the saddle point. There the
integrand is a bell, and the trapezoid rule reaches double precision in about 50 points. So the cost
grows with n alone, where that of uniformization grows with n (λ_0 − λ_n), which has no bound.
"""

import cmath
import math

import numpy as np

from custom_ops.kernels import Array, Derivatives, kernel

_STEP = 0.2  # in widths of the bell; the nearest pole is at least one width away
_MOST_POINTS = 200


@kernel
def _saddle(gaps: Array) -> float:
    """The root of Σ 1 / (w + g) = 1. The sum's reciprocal is concave, so Newton rises to it."""
    w = 1.0
    for _ in range(100):
        first = second = 0.0
        for gap in gaps:
            near = 1 / (w + gap)
            first, second = first + near, second + near * near
        step = (first - 1) * first / second
        w += step
        if not step > 1e-6 * w:
            break
    return w


@kernel
def _integral(near: Array, by_size: Array, by_hazard: Array) -> Array:
    """The integral relative to the integrand at the saddle, and its five derivatives likewise.

    The arguments are 1, ∂g/∂M and ∂g/∂log a, each divided by w + g at the saddle.
    """
    second, third = (near**2).sum(), (near**3).sum()
    step, opening = _STEP / math.sqrt(second), third / (3 * second)
    sums = np.zeros(6)
    for point in range(_MOST_POINTS):
        y = point * step
        move = complex(-opening * y * y, y)
        height = cmath.exp(move) * complex(1, 2 * opening * y)
        size = hazard = size_size = size_hazard = hazard_hazard = 0j
        for k in range(len(near)):
            shift = move * near[k]
            ratio = (1 + shift).conjugate() * (1 / ((1 + shift.real) ** 2 + shift.imag**2))
            height *= ratio
            # Derivatives count from their values at the saddle, to keep their variance accurate.
            lost, squared = shift * ratio, ratio * ratio
            size += by_size[k] * lost
            hazard += by_hazard[k] * lost
            size_size += by_size[k] ** 2 * squared
            size_hazard += by_size[k] * (by_hazard[k] * squared - ratio)
            hazard_hazard += by_hazard[k] * (by_hazard[k] * squared - ratio)
        weight = height * (step / math.pi * (1.0 if point else 0.5))
        sums[0] += weight.real
        sums[1] += (weight * size).real
        sums[2] += (weight * hazard).real
        sums[3] += (weight * (size_size + size * size)).real
        sums[4] += (weight * (size_hazard + size * hazard)).real
        sums[5] += (weight * (hazard_hazard + hazard * hazard)).real
        if not abs(height) > 1e-17:
            break
    return sums


@kernel
def counted_periods(predictors: Array, periods: Array) -> Derivatives:
    """Each period's log P(catch), in the number of animals left at its end and in log α.

    The rows of ``periods`` are the traps, the durations and the catches.
    """
    count = periods.shape[1]
    value = np.full(count, -np.inf)
    gradient, hessian = np.zeros((2, count)), np.zeros((2, 2, count))
    for i in range(count):
        left, log_a = predictors[0, i], predictors[1, i] + math.log(periods[1, i])
        caught, empty, a = periods[2, i], periods[0, i] - periods[2, i], math.exp(log_a)
        k = np.arange(caught + 1)
        gaps = a * k * (empty + left + k)
        if not (left >= 0 and gaps[-1] < math.inf):
            continue
        w = _saddle(gaps)
        near = 1 / (w + gaps)
        by_size, by_hazard = a * k * near, gaps * near
        sums = _integral(near, by_size, by_hazard)
        _, size, hazard, size_size, size_hazard, hazard_hazard = sums / sums[0]
        risk = a * empty
        total, slope, curvature = w - risk * left + math.log(sums[0] / w), 0.0, 0.0
        for j in range(1, len(k)):
            total += log_a + math.log((empty + j) * (left + j) * near[j])
            slope += 1 / (left + j) - by_size[j]
            curvature -= 1 / (left + j) ** 2
        value[i] = total
        gradient[0, i] = slope + size - risk
        gradient[1, i] = w * near[1:].sum() + hazard - risk * left
        hessian[0, 0, i] = curvature + size_size - size * size
        hessian[0, 1, i] = hessian[1, 0, i] = size_hazard - size * hazard - risk
        hessian[1, 1, i] = hazard_hazard - hazard * hazard - risk * left
    return Derivatives(value, gradient, hessian)
