"""The exact likelihood of a removal period's catch, without times (Good et al., 1979).

The catch is a pure birth process. With m traps, M animals, the capture hazard α and
a = α × duration, it goes from j to j + 1 at the rate λ_j = a (m − j)(M − j). With the gaps
g_k = λ_(n−k) − λ_n, Laplace inversion gives the probability of a catch of n as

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
    """Find the integrand's saddle point, the root w of Σ 1 / (w + g) = 1.

    The sum's reciprocal is concave in w, so Newton's method rises to the root from below.
    """
    # The first gap is 0, so the root is at least 1.
    w = 1.0
    for _ in range(100):
        first = second = 0.0
        for gap in gaps:
            inverse = 1 / (w + gap)
            first, second = first + inverse, second + inverse * inverse
        step = (first - 1) * first / second
        w += step
        if not step > 1e-6 * w:
            break
    return w


@kernel
def _integral(inverse: Array, by_size: Array, by_hazard: Array) -> Array:
    """Integrate along the parabola, relative to the integrand's value at the saddle point.

    The arguments are 1, ∂g/∂M and ∂g/∂log a, each divided by w + g at the saddle. The six results
    are the integral, its derivatives in M (size) and in log a (hazard), and its second derivatives
    in (M, M), (M, log a) and (log a, log a).
    """
    second, third = (inverse**2).sum(), (inverse**3).sum()
    # The second and third derivatives of the log integrand set the bell's width and the parabola's
    # opening.
    step, opening = _STEP / math.sqrt(second), third / (3 * second)
    sums = np.zeros(6)
    for point in range(_MOST_POINTS):
        y = point * step
        move = complex(-opening * y * y, y)
        # The second factor is dw / (i dy) along the parabola.
        integrand = cmath.exp(move) * complex(1, 2 * opening * y)
        size = hazard = size_size = size_hazard = hazard_hazard = 0j
        for k in range(len(inverse)):
            shift = move * inverse[k]
            # This is 1 / (1 + shift), without a complex division.
            ratio = (1 + shift).conjugate() * (1 / ((1 + shift.real) ** 2 + shift.imag**2))
            integrand *= ratio
            # Derivatives count from their values at the saddle, to keep their variance accurate.
            lost, squared = shift * ratio, ratio * ratio
            size += by_size[k] * lost
            hazard += by_hazard[k] * lost
            size_size += by_size[k] ** 2 * squared
            size_hazard += by_size[k] * (by_hazard[k] * squared - ratio)
            hazard_hazard += by_hazard[k] * (by_hazard[k] * squared - ratio)
        # The lower half of the parabola is the conjugate of the upper, so only real parts remain,
        # and every point but the saddle counts twice.
        weight = integrand * (step / math.pi * (1.0 if point else 0.5))
        sums[0] += weight.real
        sums[1] += (weight * size).real
        sums[2] += (weight * hazard).real
        sums[3] += (weight * (size_size + size * size)).real
        sums[4] += (weight * (size_hazard + size * hazard)).real
        sums[5] += (weight * (hazard_hazard + hazard * hazard)).real
        if not abs(integrand) > 1e-17:
            break
    return sums


@kernel
def counted_periods(predictors: Array, periods: Array) -> Derivatives:
    """Compute the log-probability of each period's catch, with its derivatives.

    The predictors are the number of animals left at the period's end, and log α. The rows of
    ``periods`` are the traps, the durations and the catches.
    """
    n_periods = periods.shape[1]
    value = np.full(n_periods, -np.inf)
    gradient, hessian = np.zeros((2, n_periods)), np.zeros((2, 2, n_periods))
    for i in range(n_periods):
        left, log_a = predictors[0, i], predictors[1, i] + math.log(periods[1, i])
        caught, empty, a = periods[2, i], periods[0, i] - periods[2, i], math.exp(log_a)
        k = np.arange(caught + 1)
        gaps = a * k * (empty + left + k)
        if not (left >= 0 and gaps[-1] < math.inf):
            continue
        w = _saddle(gaps)
        inverse = 1 / (w + gaps)
        by_size, by_hazard = a * k * inverse, gaps * inverse
        sums = _integral(inverse, by_size, by_hazard)
        _, size, hazard, size_size, size_hazard, hazard_hazard = sums / sums[0]
        # Each animal left is caught at this rate at the end, so λ_n is risk × left.
        risk = a * empty
        total, slope, curvature = w - risk * left + math.log(sums[0] / w), 0.0, 0.0
        for j in range(1, len(k)):
            # Each rate λ_(n−j) is paired with its factor 1 / (w + g_j) at the saddle.
            total += log_a + math.log((empty + j) * (left + j) * inverse[j])
            slope += 1 / (left + j) - by_size[j]
            curvature -= 1 / (left + j) ** 2
        value[i] = total
        gradient[0, i] = slope + size - risk
        gradient[1, i] = w * inverse[1:].sum() + hazard - risk * left
        hessian[0, 0, i] = curvature + size_size - size * size
        hessian[0, 1, i] = hessian[1, 0, i] = size_hazard - size * hazard - risk
        hessian[1, 1, i] = hazard_hazard - hazard * hazard - risk * left
    return Derivatives(value, gradient, hessian)
