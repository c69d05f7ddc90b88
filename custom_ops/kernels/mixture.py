"""A mixture of latent classes whose shares ξ follow a multinomial logit, and its chain rule.

The model's coefficients are θ, and a score is the gradient of a log-probability in them.
"""

import math

import numpy as np

from custom_ops.kernels import Array, Index, kernel


@kernel
def _normalize(logs: Array, i: int) -> float:
    """Turn column i into log-probabilities in place, and return the log Σ exp that was removed."""
    top = 0
    for h in range(len(logs)):
        if logs[h, i] > logs[top, i]:
            top = h
    # The largest term is factored out, so nothing overflows and log1p keeps small terms.
    rest = 0.0
    for h in range(len(logs)):
        if h != top:
            rest += math.exp(logs[h, i] - logs[top, i])
    total = logs[top, i] + math.log1p(rest)
    for h in range(len(logs)):
        logs[h, i] -= total
    return total


@kernel
def mixture(logits: Array, components: Array) -> tuple[Array, Array, Array]:
    """Compute each row's log-probability under the mixture, log Σ ξ exp(component).

    Also returns log ξ and the posterior probability of each class. Both inputs are (classes, rows):
    the shares ξ are the softmax of ``logits``, and ``components`` are log-probabilities within each
    class.
    """
    classes, rows = logits.shape
    value, log_prior, posterior = np.empty(rows), logits.copy(), components.copy()
    for i in range(rows):
        _normalize(log_prior, i)
        for h in range(classes):
            posterior[h, i] += log_prior[h, i]
        value[i] = _normalize(posterior, i)
        for h in range(classes):
            posterior[h, i] = math.exp(posterior[h, i])
        # A probability near 1 is recomputed from its distance to 1. Where nearly all are unseen,
        # that distance is the probability of being seen, and must keep its digits.
        if abs(value[i]) < 0.01:
            less_one = 0.0
            for h in range(classes):
                less_one += math.exp(log_prior[h, i]) * math.expm1(components[h, i])
            value[i] = math.log1p(less_one)
    return value, log_prior, posterior


@kernel
def class_scores(gradient: Array, steps: Index, design: Array) -> Array:
    """Compute the score of each class and row, from its gradient in the predictors that it uses.

    ``gradient`` is (classes, rows, steps), and step k of row i uses predictor ``steps[i, k]``.
    ``design`` is (classes, predictors, θ), and the result is (classes, rows, θ).
    """
    classes, rows, length = gradient.shape
    scores = np.zeros((classes, rows, design.shape[2]))
    for h in range(classes):
        for i in range(rows):
            for k in range(length):
                slope, step = gradient[h, i, k], steps[i, k]
                for p in range(design.shape[2]):
                    scores[h, i, p] += slope * design[h, step, p]
    return scores


@kernel
def centred(scores: Array, shares: Array) -> tuple[Array, Array]:
    """Return each row's mean score over the classes, and each class's deviation from it.

    ``scores`` is (classes, rows, θ), and the mean is weighted by ``shares``, which is
    (classes, rows).
    """
    classes, rows, size = scores.shape
    mean, deviations = np.zeros((rows, size)), np.empty(scores.shape)
    for i in range(rows):
        for h in range(classes):
            for p in range(size):
                mean[i, p] += shares[h, i] * scores[h, i, p]
        for h in range(classes):
            for p in range(size):
                deviations[h, i, p] = scores[h, i, p] - mean[i, p]
    return mean, deviations
