"""A smooth density whose integral equals a sum over whole numbers.

Let f(k) be a weight for each whole number k, and B a bell that is 0 beyond a distance of REACH.
Then g(x) = Σ f(k) B(x − k) is smooth, needs only the 2 × REACH nearest k, and has the integral
Σ f(k). If x follows g, the k that has the same quantile under f follows f exactly.

The bell is cos⁶. Its copies at the whole numbers add up to a constant, so g has no ripples.
"""

import math

import numpy as np

from custom_ops.kernels import Array, kernel

REACH = 3
_FREQUENCY = math.pi / (2 * REACH)
_AREA = 5 * REACH / 8  # under cos⁶


@kernel
def smoothed(positions: Array, log_weights: Array) -> tuple[Array, Array, Array, Array]:
    """Compute log g at each position x, and the whole number that x stands for.

    ``log_weights`` holds log f as (2 × REACH, positions), for k from ⌊x⌋ − REACH + 1 upwards.
    Returns log g, the whole number, and the derivatives of log g in x and in log f.
    """
    count = len(positions)
    value, whole, slope = np.full(count, -np.inf), np.floor(positions), np.zeros(count)
    shares, weights = np.zeros((2 * REACH, count)), np.empty(2 * REACH)
    for i in range(count):
        first = whole[i] - REACH + 1
        top = -math.inf
        for j in range(2 * REACH):
            top = max(top, log_weights[j, i])
        density = derivative = mass_below = mass = 0.0
        for j in range(2 * REACH):
            weights[j] = math.exp(log_weights[j, i] - top)
            angle = _FREQUENCY * (positions[i] - first - j)
            cos, sin = math.cos(angle), math.sin(angle)
            shares[j, i] = weights[j] * cos**6
            density += shares[j, i]
            derivative -= weights[j] * 6 * _FREQUENCY * cos**5 * sin
            # The share of this bell that lies below x.
            below = 0.5 + (angle + sin * cos * (1 + cos**2 * (2 / 3 + cos**2 * 8 / 15))) / math.pi
            mass_below += weights[j] * below
            mass += weights[j]
        if not density > 0:
            for j in range(2 * REACH):
                shares[j, i] = 0.0
            continue
        value[i], slope[i] = top + math.log(density / _AREA), derivative / density
        # The margins stop rounding error from choosing a number of weight 0.
        remaining = min(max(mass_below, 1e-14 * mass), (1 - 1e-14) * mass)
        whole[i] = first
        for j in range(2 * REACH):
            shares[j, i] /= density
            remaining -= weights[j]
            whole[i] += remaining > 0
    return value, whole, slope, shares
