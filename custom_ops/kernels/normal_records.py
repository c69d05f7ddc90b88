"""Histories and patterns of lists, averaged over the nodes of a normal effect, one at a time.

A node multiplies all odds of capture by one factor, so the inner loops need no exponentials.
"""

import math

import numpy as np

from custom_ops.kernels import Array, Index, summing_kernel


@summing_kernel
def averaged_histories(
    logits: Array,
    design: Array,
    steps: Index,
    captures: Array,
    effects: Array,
    masses: Array,
    weights: Array,
) -> tuple[Array, Array, Array, Array]:
    """Each path's log-probability in one class, and its gradient in θ and then in log σ.

    With ``weights`` there are also two sums over paths: the variance of the score given the path,
    and for each cell the mean of p(1 − p) times 1, the effect and its square.
    """
    (paths, occasions), size, nodes = steps.shape, design.shape[1], len(effects)
    value, mean = np.empty(paths), np.zeros((paths, size + 1))
    variance, moments = np.zeros((size + 1, size + 1)), np.zeros((3, len(logits)))
    odds, factors = np.exp(np.minimum(logits, 300.0)), np.exp(effects)
    share, residual = np.empty(nodes), np.empty(nodes)
    scores, spread = np.empty((size + 1, nodes)), np.empty((occasions, nodes))
    for i in range(paths):
        share[:], scores[:], log_scale, shortfall = masses, 0.0, 0.0, 0.0
        for j in range(occasions):
            cell, y = steps[i, j], captures[i, j]
            for m in range(nodes):
                q = 1 / (1 + odds[cell] * factors[m])
                p = odds[cell] * factors[m] * q
                shortfall += share[m] * (y * q + (1 - y) * p)
                share[m] *= y * p + (1 - y) * q
                residual[m], spread[j, m] = y * q - (1 - y) * p, p * q
                scores[size, m] += residual[m] * effects[m]
            for k in range(size):
                for m in range(nodes):
                    scores[k, m] += residual[m] * design[cell, k]
            if j % 8 == 7 and 0 < share.sum() < 1e-100:
                log_scale, shortfall = log_scale + math.log(share.sum()), 1.0
                share /= share.sum()
        total = share.sum()
        # Where nearly all are unseen, 1 − q must keep its digits.
        value[i] = math.log1p(-shortfall) if shortfall < 0.1 else log_scale + math.log(total)
        share /= total
        for k in range(size + 1):
            mean[i, k] = _mean(share, scores[k])
        if len(weights):
            _add_curvature(weights[i], share, scores, mean[i], variance)
            for power in range(3):
                for j in range(occasions):
                    moments[power, steps[i, j]] += weights[i] * _mean(share, spread[j])
                share *= effects
    return value, mean, variance, moments


@summing_kernel
def averaged_patterns(
    log_totals: Array,
    slopes: Array,
    group: Index,
    counts: Index,
    effects: Array,
    masses: Array,
    weights: Array,
) -> tuple[Array, Array, Array, Array]:
    """The log of the mean of exp(σzk) / Σ A exp(σzK), for paths on k lists, and its gradient.

    A group's A is the total of its patterns on K lists: ``log_totals`` is (groups, K), and
    ``slopes`` is its gradient. With ``weights`` there is also the Hessian apart from that of each
    log A, and the weight with which each of those is to be subtracted.
    """
    (groups, levels, size), nodes = slopes.shape, len(effects)
    value, mean = np.empty(len(group)), np.zeros((len(group), size + 1))
    hessian, shares = np.zeros((size + 1, size + 1)), np.zeros((groups, levels))
    powers, chance = np.empty((levels, nodes)), np.empty((levels, nodes))
    for k in range(levels):  # Each node's are scaled to at most 1.
        powers[k] = np.exp(k * effects - (levels - 1) * np.maximum(effects, 0))
    share, norm, scores = np.empty(nodes), np.empty(nodes), np.empty((size + 1, nodes))
    for i in range(len(group)):
        g, count, top = group[i], counts[i], log_totals[group[i]].max()
        norm[:], scores[:] = 0.0, 0.0
        for k in range(levels):
            total = math.exp(log_totals[g, k] - top)
            for m in range(nodes):
                chance[k, m] = total * powers[k, m]
                norm[m] += chance[k, m]
        for m in range(nodes):
            norm[m] = 1 / norm[m]
            share[m] = masses[m] * powers[count, m] * norm[m]
        shortfall = 0.0
        for k in range(levels):
            for m in range(nodes):
                chance[k, m] *= norm[m]
                shortfall += (k > 0) * masses[m] * chance[k, m]
                scores[size, m] += (count - k) * effects[m] * chance[k, m]
            for j in range(size):
                for m in range(nodes):
                    scores[j, m] -= chance[k, m] * slopes[g, k, j]
        total = share.sum()
        value[i] = math.log(total) - top
        if count == 0 and shortfall < 0.1:  # Where nearly all are unseen, 1 − q keeps its digits.
            value[i] = math.log1p(-shortfall)
        share /= total
        for j in range(size + 1):
            mean[i, j] = _mean(share, scores[j])
        if len(weights):
            _add_curvature(weights[i], share, scores, mean[i], hessian)
            hessian[size, size] += weights[i] * mean[i, size]
            _less_spread(weights[i], share, chance, scores, slopes[g], count, effects, hessian)
            for k in range(levels):
                shares[g, k] += weights[i] * _mean(share, chance[k])
    return value, mean, hessian, shares


@summing_kernel
def _less_spread(
    weight: float,
    share: Array,
    chance: Array,
    scores: Array,
    slopes: Array,
    count: int,
    effects: Array,
    total: Array,
) -> None:
    """Subtract the variance over K of the slope of log(A exp(σz(K − k))), whose mean is −score."""
    size = slopes.shape[1]
    for k in range(len(chance)):
        mass = first = second = 0.0
        for m in range(len(share)):
            part, slope = weight * share[m] * chance[k, m], (k - count) * effects[m]
            mass, first, second = mass + part, first + part * slope, second + part * slope * slope
        total[size, size] -= second
        for j in range(size):
            total[j, size] -= first * slopes[k, j]
            total[size, j] -= first * slopes[k, j]
            for other in range(size):
                total[j, other] -= mass * slopes[k, j] * slopes[k, other]
    for j in range(size + 1):
        for other in range(size + 1):
            square = 0.0
            for m in range(len(share)):
                square += share[m] * scores[j, m] * scores[other, m]
            total[j, other] += weight * square


@summing_kernel
def _mean(share: Array, values: Array) -> float:
    total = 0.0
    for m in range(len(share)):
        total += share[m] * values[m]
    return total


@summing_kernel
def _add_curvature(weight: float, share: Array, scores: Array, mean: Array, total: Array) -> None:
    for k in range(len(mean)):
        for other in range(len(mean)):
            covariance = 0.0
            for m in range(len(share)):
                covariance += share[m] * (scores[k, m] - mean[k]) * (scores[other, m] - mean[other])
            total[k, other] += weight * covariance
