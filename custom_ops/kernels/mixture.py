"""A mixture of classes whose weights follow a multinomial logit, and its chain rule."""

import math

import numpy as np

from custom_ops.kernels import Array, Index, kernel


@kernel
def _normalize(logs: Array, i: int) -> float:
    """Take log Σ exp off column i, in place, and return it."""
    top = 0
    for h in range(len(logs)):
        if logs[h, i] > logs[top, i]:
            top = h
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
    """log Σ ξ exp(component) for each row, log ξ, and the posterior probability of each class.

    Both inputs are (classes, rows). The weights ξ are the softmax of the logits.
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
        if abs(value[i]) < 0.01:  # Where nearly all are unseen, 1 − q must keep its digits.
            shortfall = 0.0
            for h in range(classes):
                shortfall += math.exp(log_prior[h, i]) * math.expm1(components[h, i])
            value[i] = math.log1p(shortfall)
    return value, log_prior, posterior


@kernel
def class_scores(gradient: Array, steps: Index, design: Array) -> Array:
    """The gradient in θ of each class and row, from its gradient in the predictors that it uses.

    Step k of row i uses predictor ``steps[i, k]``, and ``design`` is (classes, predictors, θ).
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
    """The mean over classes of (classes, rows, θ) scores, and their deviations from it."""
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
