"""Special functions that keep their relative accuracy where the textbook forms cancel."""

import math

import numpy as np
from numba.extending import register_jitable

from custom_ops.kernels import Array, Derivatives, kernel

_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(256)])
# Stirling's series: log Γ(x) = (x − ½) log x − x + ½ log 2π + Σ c_j / x^(2j+1).
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_STIRLING_FROM = 12.0
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
# log 2 in two parts. The first has so few bits that its multiples are exact.
_LOG_2, _LOG_2_HIGH, _LOG_2_LOW = math.log(2), 0.693145751953125, 1.4286068203094173e-06


@register_jitable
def empty_derivatives(predictors: int, rows: int) -> Derivatives:
    hessian = np.empty((predictors, predictors, rows))
    return Derivatives(np.empty(rows), np.empty((predictors, rows)), hessian)


@kernel
def log_factorial(count: float) -> float:
    return _LOG_FACTORIALS[int(count)] if 0 <= count < 256 else math.lgamma(count + 1)


@kernel
def exponentials(values: Array, shift: float, result: Array) -> None:
    """Fill in exp(value − shift), to two units in the last place, several rows at a time.

    The C library's exp is called row by row, and took half the time of a large fit.
    """
    for i in range(len(values)):
        x = min(max(values[i] - shift, -746.0), 710.0)
        twos = np.rint(x / _LOG_2)
        rest = (x - twos * _LOG_2_HIGH) - twos * _LOG_2_LOW
        series = 0.0
        for coefficient in _EXP_SERIES:
            series = series * rest + coefficient
        # Two factors, so that each is a normal number even where the result is not.
        half = np.int64(twos) >> 1
        first = np.int64((half + 1023) << 52).view(np.float64)
        second = np.int64((np.int64(twos) - half + 1023) << 52).view(np.float64)
        result[i] = series * first * second if values[i] == values[i] else math.nan


@kernel
def logistic(x: float) -> tuple[float, float, float, float]:
    """p = 1 / (1 + e^−x), 1 − p, and their logarithms."""
    tail = math.exp(-abs(x))
    large, log_large = 1 / (1 + tail), -math.log1p(tail)
    if x >= 0:
        return large, tail * large, log_large, log_large - x
    return tail * large, large, log_large + x, log_large


@kernel
def log_rising(x: float, k: float) -> tuple[float, float, float]:
    """log Γ(x + k) − log Γ(x), for whole k, with two derivatives in x. Accurate for any x > 0."""
    value = first = second = 0.0
    if not x > 0:
        return math.nan, math.nan, math.nan
    while k > 0 and min(x, k) < _STIRLING_FROM:
        value += math.log(x)
        first += 1 / x
        second -= 1 / (x * x)
        x, k = x + 1, k - 1
    if k == 0:
        return value, first, second
    end = x + k
    growth = math.log1p(k / x)
    value += (x - 0.5) * growth + k * (math.log(end) - 1)
    first += growth + k / (2 * x * end)
    second -= k / (x * end) * (1 + (1 / x + 1 / end) / 2)
    at_start, at_end, power = 1 / x, 1 / end, 1.0
    for coefficient in _STIRLING:
        value += coefficient * (at_end - at_start)
        first -= coefficient * power * (at_end / end - at_start / x)
        second += coefficient * power * (power + 1) * (at_end / end**2 - at_start / x**2)
        at_start, at_end, power = at_start / x**2, at_end / end**2, power + 2
    return value, first, second
