"""The probability of a capture history, one occasion at a time."""

import numpy as np

from custom_ops.kernels import Array, Index, kernel
from custom_ops.kernels.special import logistic

_NEGLIGIBLE = 1e-30  # Numbers of captures that are less likely than this are not followed.


@kernel
def history_terms(logits: Array, captures: Array) -> tuple[Array, Array, Array]:
    """Compute each history's log-probability, with its derivatives in the logits.

    ``captures`` is (rows, occasions). ``logits`` is (classes, rows, occasions), and holds the logit
    of capture given the row's earlier captures. The value is (classes, rows). The Hessian is
    diagonal, so like the gradient it is returned in the shape of the logits.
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
    """Sum over all capture histories by the forward algorithm, without listing them.

    ``p[h, states[s, j, last, k]]`` is the probability of capture in class h and stratum s, on
    occasion j, after the outcome ``last`` and k captures. The last k serves every higher one.

    The first result is (3, classes, strata, captures). It holds the probability of that many
    captures, and the sums over those histories of probability × span and of probability × span².
    The span is the time from the first capture to the last.

    The second is (classes, strata, occasions, marked, caught): the joint probability of being
    marked or not before an occasion, and caught or not on it.
    """
    strata, occasions, _, k_levels = states.shape
    totals = np.zeros((3, len(p), strata, occasions + 1))
    outcomes = np.zeros((len(p), strata, occasions, 2, 2))
    # For each number of captures and latest outcome, five sums over histories: of the probability,
    # and of that times the first capture's occasion, its square, the span, and its square.
    sums = np.empty((occasions + 1, 2, 5))
    for h in range(len(p)):
        for s in range(strata):
            sums.fill(0.0)
            sums[0, 0, 0], most_captures = 1.0, 0
            for j in range(occasions):
                # Going downwards, the sums for k + 1 captures are read before they are replaced.
                for k in range(most_captures, -1, -1):
                    after_miss = p[h, states[s, j, 0, min(k, k_levels - 1)]]
                    after_capture = p[h, states[s, j, 1, min(k, k_levels - 1)]]
                    caught = sums[k + 1, 1]
                    for m in range(5):
                        miss, capture = sums[k, 0, m], sums[k, 1, m]
                        caught[m] = miss * after_miss + capture * after_capture
                        sums[k, 0, m] = miss * (1 - after_miss) + capture * (1 - after_capture)
                    if k == 0:
                        caught[1], caught[2] = j * caught[0], j * j * caught[0]
                    # A capture on occasion j makes the span j less the occasion of the first.
                    caught[3] = j * caught[0] - caught[1]
                    caught[4] = j * j * caught[0] - 2 * j * caught[1] + caught[2]
                    outcomes[h, s, j, min(k, 1), 0] += sums[k, 0, 0]
                    outcomes[h, s, j, min(k, 1), 1] += caught[0]
                most_captures += sums[most_captures + 1, 1, 0] > _NEGLIGIBLE or most_captures == 0
            for k in range(min(most_captures + 2, occasions + 1)):
                for m in range(3):
                    place = m + 2 * (m > 0)  # 0, 3 and 4: probability, span and span²
                    totals[m, h, s, k] = sums[k, 0, place] + sums[k, 1, place]
    return totals, outcomes
