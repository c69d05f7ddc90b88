"""The log-linear distribution of the 2^J patterns of J lists."""

import math

import numpy as np
from numpy.typing import NDArray

from custom_ops.kernels import Array, Derivatives, Index, inner_kernel, kernel
from custom_ops.kernels.special import empty_derivatives, exponentials

_CELLS = 16_384  # patterns × rows at once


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
    # The inner loops run along a batch of rows, so that the processor takes several at once.
    width = max(min(rows, _CELLS // len(features), 128), 1)
    own, top, rest = np.zeros((terms, width)), np.empty(width), np.empty(width)
    heights, masses = np.empty((len(features), width)), np.empty((len(features), width))
    first, second = np.empty((terms, width)), np.empty((terms, terms, width))
    for start in range(0, rows, width):
        count = min(width, rows - start)
        for k in range(terms):
            for i in range(count):
                own[k, i] = effects[k, start + i]
        _heights(own, features, heights, top)
        exponentials(heights.ravel(), 0.0, masses.ravel())
        _moments(heights, masses, features, rest, first, second)
        for i in range(count):
            value[start + i], rest[i] = top[i] + math.log1p(rest[i]), 1 / (1 + rest[i])
        for k in range(terms):
            for i in range(count):
                mean[k, start + i] = first[k, i] = first[k, i] * rest[i]
            for m in range(k + 1):
                for i in range(count):
                    spread = second[k, m, i] * rest[i] - first[k, i] * first[m, i]
                    covariance[k, m, start + i] = covariance[m, k, start + i] = spread
    return Derivatives(value, mean, covariance)


@inner_kernel
def _heights(effects: Array, features: Array, heights: Array, top: Array) -> None:
    """Fill in each row's largest log odds of a pattern, and each pattern's against it."""
    heights.fill(0.0)
    top.fill(-math.inf)
    for r in range(len(features)):
        for k in range(len(effects)):
            feature = features[r, k]
            for i in range(len(top) if feature else 0):
                heights[r, i] += feature * effects[k, i]
        for i in range(len(top)):
            top[i] = max(top[i], heights[r, i])
    for r in range(len(features)):
        for i in range(len(top)):
            heights[r, i] -= top[i]


@kernel
def _moments(
    heights: Array, masses: Array, features: Array, rest: Array, first: Array, second: Array
) -> None:
    """Fill in the total mass less 1, and the masses' sums with the features and their products."""
    # The top's 1 is kept apart, to stay accurate where nearly all are unseen.
    tops = np.zeros(len(rest))
    rest.fill(0.0)
    first.fill(0.0)
    second.fill(0.0)
    for r in range(len(features)):
        for i in range(len(rest)):
            tops[i] += heights[r, i] == 0
            rest[i] += 0.0 if heights[r, i] == 0 else masses[r, i]
        for k in range(len(first)):
            feature = features[r, k]
            if feature != 0:
                for i in range(len(rest)):
                    first[k, i] += feature * masses[r, i]
                for m in range(k + 1):
                    product = feature * features[r, m]
                    for i in range(len(rest) if product else 0):
                        second[k, m, i] += product * masses[r, i]
    for i in range(len(rest)):
        rest[i] += tops[i] - 1
