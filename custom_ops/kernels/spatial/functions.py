"""Exponentials and logarithms in plain arithmetic, which the processor runs on many cells at once.

The C library's take one number at a time, and would be most of a spatial fit's time.
"""

import math

import numpy as np
from numba.extending import register_jitable

_inlined = register_jitable(fastmath={"contract"}, error_model="numpy", forceinline=True)

SMALLEST_EXPONENT = -300.0  # Below it, products would be subnormal numbers, which are slow.
_LOG_2, _LOG_2_HIGH, _LOG_2_LOW = math.log(2), 0.693145751953125, 1.4286068203094173e-06
_ROOT_OF_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Each series has an even number of terms, with the highest power first.
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(11, -1, -1))
_ATANH_SERIES = tuple(2 / k for k in range(19, 0, -2))
# With Bernoulli's numbers B, log((exp(H) − 1) / H) = H / 2 + Σ B(k) H^k / (k k!) over even k.
_BERNOULLI = {12: -691 / 2730, 10: 5 / 66, 8: -1 / 30, 6: 1 / 42, 4: -1 / 30, 2: 1 / 6}
_VALUE_SERIES = tuple(b / math.factorial(k) / k for k, b in _BERNOULLI.items())
_SLOPE_SERIES = tuple(b / math.factorial(k) for k, b in _BERNOULLI.items())
_CURVATURE_SERIES = tuple(b / math.factorial(k) * (k - 1) for k, b in _BERNOULLI.items())
SERIES_BELOW = 0.4


@_inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Horner's rule on the odd and the even powers, in two sums that run side by side."""
    odd = even = 0.0
    for k in range(0, len(coefficients), 2):
        odd, even = odd * (x * x) + coefficients[k], even * (x * x) + coefficients[k + 1]
    return odd * x + even


@_inlined
def exp(x: float) -> float:
    """exp(x), with x kept within ±300."""
    x = min(max(x, SMALLEST_EXPONENT), -SMALLEST_EXPONENT)
    twos = np.rint(x * (1 / _LOG_2))
    rest = (x - twos * _LOG_2_HIGH) - twos * _LOG_2_LOW
    power_of_two = np.int64((np.int64(np.int32(twos)) + 1023) << 52).view(np.float64)
    return _polynomial(_EXP_SERIES, rest) * power_of_two


@_inlined
def log(x: float, less_one: float) -> float:
    """log(x) for x > 0. Near 1 it uses ``less_one``, which is x − 1 to full accuracy."""
    # x = 2^twos × m with m near 1, and log m = 2 atanh((m − 1) / (m + 1)).
    bits = np.float64(x).view(np.int64)
    twos = (bits - _ROOT_OF_HALF) >> 52
    excess = less_one if twos == 0 else np.int64(bits - (twos << 52)).view(np.float64) - 1
    ratio = excess / (2 + excess)
    return np.int32(twos) * _LOG_2 + ratio * _polynomial(_ATANH_SERIES, ratio * ratio)


@_inlined
def caught_series(H: float) -> tuple[float, float, float]:
    """log((exp(H) − 1) / H) and its two derivatives, for H below ``SERIES_BELOW``."""
    square = H * H
    value = H / 2 + square * _polynomial(_VALUE_SERIES, square)
    slope = 0.5 + H * _polynomial(_SLOPE_SERIES, square)
    return value, slope, _polynomial(_CURVATURE_SERIES, square)


@_inlined
def caught(H: float) -> tuple[float, float, float]:
    """log((exp(H) − 1) / H) and its two derivatives."""
    missed, inverse = exp(-H), 1 / H
    odds = missed / (1 - missed)
    ratio = (1 - missed) * inverse
    closed = H + log(ratio, ratio - 1), 1 + odds - inverse, inverse * inverse - odds * (1 + odds)
    return caught_series(H) if H < SERIES_BELOW else closed
