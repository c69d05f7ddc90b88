"""The probability of a capture history, one occasion at a time."""

import numpy as np

from custom_ops.kernels import Array, Index, kernel
from custom_ops.kernels.special import logistic

_NEGLIGIBLE = 1e-30  # Numbers of captures that are less likely than this are not followed.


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


@kernel
def forward(p: Array, states: Index) -> tuple[Array, Array]:
    """Sums over all histories, one occasion at a time.

    ``p[h, states[s, j, last, k]]`` is the probability of capture in class h and stratum s, on
    occasion j, after the outcome ``last`` and k captures. The last k serves every higher one.

    The first result is (3, classes, strata, captures): the probability of that many captures, and
    the same times the span from the first capture to the last, and times its square. The second is
    (classes, strata, occasions, marked, caught).
    """
    strata, occasions, _, known = states.shape
    totals = np.zeros((3, len(p), strata, occasions + 1))
    outcomes = np.zeros((len(p), strata, occasions, 2, 2))
    # For each number of captures and latest outcome: the mass, and its sums of the first capture's
    # occasion, of that squared, of the span, and of that squared.
    sums = np.empty((occasions + 1, 2, 5))
    for h in range(len(p)):
        for s in range(strata):
            sums.fill(0.0)
            sums[0, 0, 0], most = 1.0, 0
            for j in range(occasions):
                for k in range(most, -1, -1):
                    after_miss = p[h, states[s, j, 0, min(k, known - 1)]]
                    after_capture = p[h, states[s, j, 1, min(k, known - 1)]]
                    caught = sums[k + 1, 1]
                    for m in range(5):
                        miss, capture = sums[k, 0, m], sums[k, 1, m]
                        caught[m] = miss * after_miss + capture * after_capture
                        sums[k, 0, m] = miss * (1 - after_miss) + capture * (1 - after_capture)
                    if k == 0:
                        caught[1], caught[2] = j * caught[0], j * j * caught[0]
                    caught[3] = j * caught[0] - caught[1]
                    caught[4] = j * j * caught[0] - 2 * j * caught[1] + caught[2]
                    outcomes[h, s, j, min(k, 1), 0] += sums[k, 0, 0]
                    outcomes[h, s, j, min(k, 1), 1] += caught[0]
                most += sums[most + 1, 1, 0] > _NEGLIGIBLE or most == 0
            for k in range(min(most + 2, occasions + 1)):
                for m in range(3):
                    place = m + 2 * (m > 0)
                    totals[m, h, s, k] = sums[k, 0, place] + sums[k, 1, place]
    return totals, outcomes
