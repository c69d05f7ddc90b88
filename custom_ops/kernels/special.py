"""Special functions that keep their relative accuracy where the textbook forms cancel."""

import math

import numpy as np
from numba.extending import register_jitable

from custom_ops.kernels import Array, Derivatives, kernel

_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(256)])
# Stirling's series: log Γ(x) = (x − ½) log x − x + ½ log 2π + Σ c_j / x^(2j+1).
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_STIRLING_FROM = 12.0  # From here on, those six terms are enough.
# Taylor's coefficients of exp, with the highest power first for Horner's rule.
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
# log 2 in two parts. The first has so few bits that its multiples are exact.
_LOG_2, _LOG_2_HIGH, _LOG_2_LOW = math.log(2), 0.693145751953125, 1.4286068203094173e-06


@register_jitable
def empty_derivatives(predictors: int, rows: int) -> Derivatives:
    """Allocate the value, gradient and Hessian of some rows, without filling them in."""
    hessian = np.empty((predictors, predictors, rows))
    return Derivatives(np.empty(rows), np.empty((predictors, rows)), hessian)


@kernel
def log_factorial(count: float) -> float:
    """Compute log(count!), from a table for small counts."""
    return _LOG_FACTORIALS[int(count)] if 0 <= count < 256 else math.lgamma(count + 1)


@kernel
def exponentials(values: Array, shift: float, result: Array) -> None:
    """Fill ``result`` with exp(value − shift), accurate to two units in the last place.

    The processor runs this loop on several rows at a time. The C library's exp takes one row at a
    time, and would use half the time of a large fit.
    """
    for i in range(len(values)):
        # Beyond these limits the result is 0 or inf anyway.
        x = min(max(values[i] - shift, -746.0), 710.0)
        # exp(x) = 2^twos × exp(rest), where the rest is small enough for a short series.
        twos = np.rint(x / _LOG_2)
        rest = (x - twos * _LOG_2_HIGH) - twos * _LOG_2_LOW
        series = 0.0
        for coefficient in _EXP_SERIES:
            series = series * rest + coefficient
        # 2^twos is written straight into the exponent bits of two floats. With two factors, each is
        # in range even where the result underflows or overflows.
        half = np.int64(twos) >> 1
        first = np.int64((half + 1023) << 52).view(np.float64)
        second = np.int64((np.int64(twos) - half + 1023) << 52).view(np.float64)
        # Only NaN differs from itself.
        result[i] = series * first * second if values[i] == values[i] else math.nan


@kernel
def logistic(x: float) -> tuple[float, float, float, float]:
    """Return p = 1 / (1 + e^−x), 1 − p, log p and log(1 − p), each to full accuracy."""
    tail = math.exp(-abs(x))
    large, log_large = 1 / (1 + tail), -math.log1p(tail)
    if x >= 0:
        return large, tail * large, log_large, log_large - x
    return tail * large, large, log_large + x, log_large


@kernel
def log_rising(x: float, k: float) -> tuple[float, float, float]:
    """Compute the log rising factorial, log Γ(x + k) − log Γ(x), with two derivatives in x.

    k must be whole. The result is accurate for any x > 0.
    """
    value = slope = curvature = 0.0
    if not x > 0:
        return math.nan, math.nan, math.nan
    # Take factors one by one, until none is left or x is large enough for Stirling's series.
    while k > 0 and min(x, k) < _STIRLING_FROM:
        value += math.log(x)
        slope += 1 / x
        curvature -= 1 / (x * x)
        x, k = x + 1, k - 1
    if k == 0:
        return value, slope, curvature
    # The series at x + k and at x are subtracted term by term, so the large terms never appear.
    end = x + k
    growth = math.log1p(k / x)
    value += (x - 0.5) * growth + k * (math.log(end) - 1)
    slope += growth + k / (2 * x * end)
    curvature -= k / (x * end) * (1 + (1 / x + 1 / end) / 2)
    at_start, at_end, power = 1 / x, 1 / end, 1.0
    for coefficient in _STIRLING:
        value += coefficient * (at_end - at_start)
        slope -= coefficient * power * (at_end / end - at_start / x)
        curvature += coefficient * power * (power + 1) * (at_end / end**2 - at_start / x**2)
        at_start, at_end, power = at_start / x**2, at_end / end**2, power + 2
    return value, slope, curvature
