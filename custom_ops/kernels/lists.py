"""The log-linear distribution of the 2^J patterns of J lists."""

import math

import numpy as np
from numpy.typing import NDArray

from custom_ops.kernels import Array, Derivatives, Index, kernel
from custom_ops.kernels.special import empty_derivatives


def all_patterns(lists: int) -> NDArray[np.int8]:
    """Every 0/1 pattern in lexicographic order, so the first is that of the unseen."""
    return (np.arange(2**lists)[:, None] >> np.arange(lists)[::-1] & 1).astype(np.int8)


def pattern_numbers(captures: NDArray) -> Index:
    """The place of each row among all the patterns."""
    return captures.astype(np.intp) @ (1 << np.arange(captures.shape[1])[::-1])


@kernel
def log_normalizer(effects: Array, features: Array) -> Derivatives:
    """log Σ exp(features @ effects) over the patterns, with the features' mean and covariance.

    ``effects`` is (terms, rows), and ``features`` is (patterns, terms).
    """
    terms, rows = effects.shape
    value, mean, covariance = empty_derivatives(terms, rows)
    heights, own = np.empty(len(features)), np.empty(terms)
    first, second = np.empty(terms), np.empty((terms, terms))
    for i in range(rows):
        for k in range(terms):
            own[k], first[k] = effects[k, i], 0.0
        second.fill(0.0)
        top = 0
        for r in range(len(features)):
            height = 0.0
            for k in range(terms):
                height += features[r, k] * own[k]
            heights[r] = height
            if height > heights[top]:
                top = r
        rest = 0.0  # Summed apart from the top's 1, to stay accurate where nearly all are unseen.
        for r in range(len(features)):
            mass = math.exp(heights[r] - heights[top])
            rest += mass * (r != top)
            for k in range(terms):
                if features[r, k] != 0:
                    part = mass * features[r, k]
                    first[k] += part
                    for m in range(k + 1):
                        second[k, m] += part * features[r, m]
        value[i] = heights[top] + math.log1p(rest)
        for k in range(terms):
            mean[k, i] = first[k] / (1 + rest)
            for m in range(k + 1):
                covariance[k, m, i] = second[k, m] / (1 + rest) - mean[k, i] * mean[m, i]
                covariance[m, k, i] = covariance[k, m, i]
    return Derivatives(value, mean, covariance)
