"""The probability of a capture history, one occasion at a time."""

import numpy as np

from custom_ops.kernels import Array, kernel
from custom_ops.kernels.special import logistic


@kernel
def history_terms(logits: Array, captures: Array) -> tuple[Array, Array, Array]:
    """Each history's log-probability, its gradient in the logits, and its Hessian's diagonal.

    ``captures`` is (rows, occasions). ``logits`` is (classes, rows, occasions), and holds the logit
    of capture given the row's own past. The Hessian has nothing off its diagonal.
    """
    classes, rows, occasions = logits.shape
    value = np.zeros((classes, rows))
    gradient, hessian = np.empty(logits.shape), np.empty(logits.shape)
    for h in range(classes):
        for i in range(rows):
            for j in range(occasions):
                caught, missed, log_caught, log_missed = logistic(logits[h, i, j])
                value[h, i] += log_caught if captures[i, j] else log_missed
                gradient[h, i, j] = missed if captures[i, j] else -caught
                hessian[h, i, j] = -caught * missed
    return value, gradient, hessian
