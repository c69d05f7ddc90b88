"""Latent classes of any count family.

After the family's own predictors come the first predictor of each later class, and then the log
odds of each later class against the first. The classes share any shapes.
"""

import numpy as np
from numba.extending import register_jitable

from custom_ops.kernels import Array, Derivatives, kernel
from custom_ops.kernels.families.family import LogPmf
from custom_ops.kernels.mixture import mixture
from custom_ops.kernels.special import empty_derivatives


@register_jitable
def by_class(predictors: Array, own: int, classes: int) -> tuple[Array, Array]:
    """The family's predictors as (own, classes × rows), and the logits as (classes, rows)."""
    rows = predictors.shape[1]
    each, logits = np.empty((own, classes * rows)), np.zeros((classes, rows))
    for h in range(classes):
        each[:, h * rows : (h + 1) * rows] = predictors[:own]
        if h:
            each[0, h * rows : (h + 1) * rows] = predictors[own + h - 1]
            logits[h] = predictors[own + classes + h - 2]
    return each, logits


def with_classes(log_f: LogPmf, own: int, classes: int) -> LogPmf:
    @register_jitable
    def log_pmf(predictors: Array, counts: Array, occasions: float) -> Derivatives:
        each, logits = by_class(predictors, own, classes)
        return _mixed(log_f(each, (counts + 0 * logits).ravel(), occasions), logits)

    return log_pmf


@kernel
def _mixed(each: Derivatives, logits: Array) -> Derivatives:
    (classes, rows), own = logits.shape, len(each.gradient)
    size, odds = own + 2 * (classes - 1), own + classes - 2
    value, log_prior, posterior = mixture(logits, each.value.reshape(classes, rows))
    _, gradient, hessian = empty_derivatives(size, rows)
    gradient[:], hessian[:], prior = 0.0, 0.0, np.exp(log_prior)
    scores = np.zeros((classes, size))
    for i in range(rows):
        for h in range(classes):
            share, cell, place = posterior[h, i], h * rows + i, own + h - 1 if h else 0
            for g in range(1, classes):
                scores[h, odds + g] = (g == h) - prior[g, i]
                if h:
                    hessian[odds + h, odds + g, i] -= prior[h, i] * scores[h, odds + g]
            for j in range(own):
                scores[h, j or place] = each.gradient[j, cell] if share > 0 else 0.0
                for k in range(own if share > 0 else 0):
                    hessian[j or place, k or place, i] += share * each.hessian[j, k, cell]
            for j in range(size):
                gradient[j, i] += share * scores[h, j]
        for h in range(classes):
            for j in range(size):
                spread = posterior[h, i] * (scores[h, j] - gradient[j, i])
                for k in range(size):
                    hessian[j, k, i] += spread * (scores[h, k] - gradient[k, i])
    return Derivatives(value, gradient, hessian)
