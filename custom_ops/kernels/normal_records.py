"""The probabilities of histories and of patterns of lists, averaged over a normal effect.

The effect σz is added to every logit of capture, where z is standard normal. The average is over
quadrature nodes: ``effects`` holds σz at each, and ``masses`` their weights. A node multiplies all
odds of capture by one factor, so the inner loops need no exponentials.

A path is one history or pattern. Derivatives are in the coefficients θ, and then in log σ.
"""

import math

import numpy as np

from custom_ops.kernels import Array, Index, bare_kernel, summing_kernel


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
    """Compute each history's log-probability in one class, and its gradient.

    On occasion j, path i has the outcome ``captures[i, j]``, and uses the cell ``steps[i, j]`` of
    ``logits`` and of ``design``, which is (cells, θ).

    Unless ``weights`` is empty, two weighted sums over the paths follow, from which the Hessian is
    built. One is the posterior variance of the score over the nodes. The other is (3, cells): the
    posterior mean of p(1 − p) times 1, σz and (σz)², where p is the probability of capture.
    """
    (paths, occasions), size, nodes = steps.shape, design.shape[1], len(effects)
    value, mean = np.empty(paths), np.zeros((paths, size + 1))
    variance, moments = np.zeros((size + 1, size + 1)), np.zeros((3, len(logits)))
    odds, factors = np.empty(len(logits)), np.empty(nodes)
    for cell in range(len(logits)):
        odds[cell] = math.exp(min(logits[cell], 300.0))
    for m in range(nodes):
        factors[m] = math.exp(effects[m])
    share, residual = np.empty(nodes), np.empty(nodes)
    scores, pq = np.empty((size + 1, nodes)), np.empty((occasions, nodes))
    for i in range(paths):
        # ``share`` is each node's mass times the path's probability so far, and in the end its
        # posterior. ``shortfall`` is the probability of having left the path.
        for m in range(nodes):
            share[m] = masses[m]
        scores.fill(0.0)
        log_scale = shortfall = 0.0
        for j in range(occasions):
            cell, y = steps[i, j], captures[i, j]
            for m in range(nodes):
                q = 1 / (1 + odds[cell] * factors[m])
                p = odds[cell] * factors[m] * q
                shortfall += share[m] * (y * q + (1 - y) * p)
                share[m] *= y * p + (1 - y) * q
                residual[m], pq[j, m] = y * q - (1 - y) * p, p * q
                scores[size, m] += residual[m] * effects[m]
            for k in range(size):
                for m in range(nodes):
                    scores[k, m] += residual[m] * design[cell, k]
            # A long history is rescaled now and then, so that its probability cannot underflow.
            if j % 8 == 7 and 0 < _total(share) < 1e-100:
                log_scale, shortfall = log_scale + math.log(_normalize(share)), 1.0
        total = _normalize(share)
        # Where nearly all are unseen, the small probability of being seen must keep its digits.
        value[i] = math.log1p(-shortfall) if shortfall < 0.1 else log_scale + math.log(total)
        for k in range(size + 1):
            mean[i, k] = _node_mean(share, scores[k])
        if len(weights):
            _add_score_variance(weights[i], share, scores, mean[i], variance)
            for power in range(3):
                for j in range(occasions):
                    moments[power, steps[i, j]] += weights[i] * _node_mean(share, pq[j])
                for m in range(nodes):
                    share[m] *= effects[m]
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
    """Compute the part of each pattern's log-probability that involves the normal effect.

    Path i is on k = ``counts[i]`` lists, and the part is the log of the mean over the nodes of
    exp(σzk) / Σ A exp(σzK). The sum is over the levels K, the possible numbers of lists. A is the
    total odds of the patterns on K lists in the path's ``group``: ``log_totals`` is log A as
    (groups, levels), and ``slopes`` is its gradient in θ.

    Returns the values and their gradients. Unless ``weights`` is empty, two weighted sums over the
    paths follow: the Hessian without the terms in the Hessian of each log A, and the weight with
    which each of those is to be subtracted.
    """
    (groups, levels, size), nodes = slopes.shape, len(effects)
    value, mean = np.empty(len(group)), np.zeros((len(group), size + 1))
    hessian, level_weights = np.zeros((size + 1, size + 1)), np.zeros((groups, levels))
    powers, chance = np.empty((levels, nodes)), np.empty((levels, nodes))
    for k in range(levels):  # exp(σzk), scaled so that the largest at each node is 1
        for m in range(nodes):
            powers[k, m] = math.exp(k * effects[m] - (levels - 1) * max(effects[m], 0.0))
    share, norm, scores = np.empty(nodes), np.empty(nodes), np.empty((size + 1, nodes))
    for i in range(len(group)):
        g, count, top = group[i], counts[i], log_totals[group[i]].max()
        norm[:], scores[:] = 0.0, 0.0
        for k in range(levels):
            level_odds = math.exp(log_totals[g, k] - top)
            for m in range(nodes):
                chance[k, m] = level_odds * powers[k, m]
                norm[m] += chance[k, m]
        for m in range(nodes):
            norm[m] = 1 / norm[m]
            share[m] = masses[m] * powers[count, m] * norm[m]
        seen = 0.0
        for k in range(levels):
            for m in range(nodes):
                # This makes it the probability of being on k lists, given the node.
                chance[k, m] *= norm[m]
                seen += (k > 0) * masses[m] * chance[k, m]
                scores[size, m] += (count - k) * effects[m] * chance[k, m]
            for j in range(size):
                for m in range(nodes):
                    scores[j, m] -= chance[k, m] * slopes[g, k, j]
        value[i] = math.log(_normalize(share)) - top
        # Where nearly all are unseen, the small probability of being seen must keep its digits.
        if count == 0 and seen < 0.1:
            value[i] = math.log1p(-seen)
        for j in range(size + 1):
            mean[i, j] = _node_mean(share, scores[j])
        if len(weights):
            _add_score_variance(weights[i], share, scores, mean[i], hessian)
            # The second derivative of σz in log σ is σz again, which adds the score once more.
            hessian[size, size] += weights[i] * mean[i, size]
            _subtract_level_variance(
                weights[i], share, chance, scores, slopes[g], count, effects, hessian
            )
            for k in range(levels):
                level_weights[g, k] += weights[i] * _node_mean(share, chance[k])
    return value, mean, hessian, level_weights


@bare_kernel
def _subtract_level_variance(
    weight: float,
    share: Array,
    chance: Array,
    scores: Array,
    slopes: Array,
    count: int,
    effects: Array,
    hessian: Array,
) -> None:
    """Subtract from the Hessian a variance over the levels K, averaged over the nodes.

    It is the variance of the gradient of log(A exp(σz(K − k))), whose mean is minus the node's
    score. So its mean square is subtracted, and the square of the score is added.
    """
    size = slopes.shape[1]
    for k in range(len(chance)):
        mass = first = second = 0.0
        for m in range(len(share)):
            term, slope = weight * share[m] * chance[k, m], (k - count) * effects[m]
            mass, first, second = mass + term, first + term * slope, second + term * slope * slope
        hessian[size, size] -= second
        for j in range(size):
            hessian[j, size] -= first * slopes[k, j]
            hessian[size, j] -= first * slopes[k, j]
            for other in range(size):
                hessian[j, other] -= mass * slopes[k, j] * slopes[k, other]
    for j in range(size + 1):
        for other in range(size + 1):
            square = 0.0
            for m in range(len(share)):
                square += share[m] * scores[j, m] * scores[other, m]
            hessian[j, other] += weight * square


@bare_kernel
def _total(share: Array) -> float:
    total = 0.0
    for m in range(len(share)):
        total += share[m]
    return total


@bare_kernel
def _normalize(share: Array) -> float:
    """Divide the nodes' shares by their total, and return it."""
    total = _total(share)
    for m in range(len(share)):
        share[m] /= total
    return total


@bare_kernel
def _node_mean(share: Array, values: Array) -> float:
    """Average the values over the nodes, with the weights ``share``."""
    total = 0.0
    for m in range(len(share)):
        total += share[m] * values[m]
    return total


@bare_kernel
def _add_score_variance(
    weight: float, share: Array, scores: Array, mean: Array, total: Array
) -> None:
    """Add ``weight`` times the covariance of the scores over the nodes to ``total``."""
    for k in range(len(mean)):
        for other in range(len(mean)):
            covariance = 0.0
            for m in range(len(share)):
                covariance += share[m] * (scores[k, m] - mean[k]) * (scores[other, m] - mean[other])
            total[k, other] += weight * covariance
