"""A mixture of latent classes of any count family.

The predictors begin with those of the first class. Then come the first predictor of each later
class, and the log odds of each later class against the first. The classes share any shapes.
"""

import numpy as np
from numba.extending import register_jitable

from custom_ops.kernels import Array, Derivatives, kernel
from custom_ops.kernels.families.family import LogPmf
from custom_ops.kernels.mixture import mixture


@register_jitable
def predictors_by_class(predictors: Array, per_class: int, classes: int) -> tuple[Array, Array]:
    """Lay the classes' predictors side by side, so that one call of the family serves them all.

    Each class has ``per_class`` predictors. Returns them as (per_class, classes × rows), and the
    classes' logits as (classes, rows), of which the first class's are 0.
    """
    rows = predictors.shape[1]
    stacked, logits = np.empty((per_class, classes * rows)), np.zeros((classes, rows))
    for h in range(classes):
        stacked[:, h * rows : (h + 1) * rows] = predictors[:per_class]
        if h:
            stacked[0, h * rows : (h + 1) * rows] = predictors[per_class + h - 1]
            logits[h] = predictors[per_class + classes + h - 2]
    return stacked, logits


def with_classes(log_f: LogPmf, per_class: int, classes: int) -> LogPmf:
    """Return the log-probability function of a mixture of ``classes`` versions of ``log_f``."""

    @register_jitable
    def log_pmf(predictors: Array, counts: Array, occasions: float) -> Derivatives:
        stacked, logits = predictors_by_class(predictors, per_class, classes)
        # Adding 0 × logits repeats the counts for each class.
        return _mix_classes(log_f(stacked, (counts + 0 * logits).ravel(), occasions), logits)

    return log_pmf


@register_jitable
def _mix_classes(within: Derivatives, logits: Array) -> Derivatives:
    """Combine the classes' log-probabilities and derivatives into those of the mixture.

    The gradient is the posterior mean of the classes' scores. The Hessian is the posterior mean of
    their Hessians, plus the posterior variance of their scores.
    """
    (classes, rows), per_class = logits.shape, len(within.gradient)
    size = per_class + 2 * (classes - 1)
    value, log_prior, posterior = mixture(logits, within.value.reshape(classes, rows))
    gradient, hessian = np.zeros((size, rows)), np.zeros((size, size, rows))
    _add_moments(within, np.exp(log_prior), posterior, np.zeros((classes, size)), gradient, hessian)
    return Derivatives(value, gradient, hessian)


@kernel
def _add_moments(
    within: Derivatives,
    prior: Array,
    posterior: Array,
    scores: Array,
    gradient: Array,
    hessian: Array,
) -> None:
    """Add up the mixture's derivatives. ``scores`` starts as zeros, and is working space."""
    (classes, rows), per_class, size = prior.shape, len(within.gradient), len(gradient)
    odds = per_class + classes - 2  # The log odds of class g are predictor ``odds + g``.
    for i in range(rows):
        for h in range(classes):
            # ``place`` is the index of the first predictor of class h. The others are shared, so
            # predictor j of the class is predictor ``j or place`` of the mixture.
            share, cell, place = posterior[h, i], h * rows + i, per_class + h - 1 if h else 0
            for g in range(1, classes):
                scores[h, odds + g] = (g == h) - prior[g, i]
                # The log prior has the same Hessian in every class, so class h adds just row h.
                if h:
                    hessian[odds + h, odds + g, i] -= prior[h, i] * scores[h, odds + g]
            for j in range(per_class):
                # A class that cannot give this count may have infinite derivatives.
                scores[h, j or place] = within.gradient[j, cell] if share > 0 else 0.0
                for k in range(per_class if share > 0 else 0):
                    hessian[j or place, k or place, i] += share * within.hessian[j, k, cell]
            for j in range(size):
                gradient[j, i] += share * scores[h, j]
        for h in range(classes):
            for j in range(size):
                deviation = posterior[h, i] * (scores[h, j] - gradient[j, i])
                for k in range(size):
                    hessian[j, k, i] += deviation * (scores[h, k] - gradient[k, i])
