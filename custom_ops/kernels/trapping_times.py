"""Proportional trapping with known capture times (Yip, Xi and Liu, 2007, sections 2 and 3).

With T traps empty, each of U unmarked animals is caught at the rate α T, and each of L marked
animals at large at the rate β T. The likelihood needs only six sums from each period.
"""

import math

import numpy as np

from custom_ops.kernels import Array, Derivatives, kernel
from custom_ops.kernels.special import log_rising

# The rows of the sums. The exposures are ∫T dt, ∫T (U − U at the period's end) dt and ∫T L dt.
NEW, RECAPTURED, EXPOSURE, NEW_EXPOSURE, MARKED_EXPOSURE, CONSTANT = range(6)
SUMS = 6


@kernel
def period_sums(
    traps: Array, durations: Array, caught: Array, times: Array, recapture: Array, released: bool
) -> Array:
    """One pass over events in order of period and time. The order of ties changes nothing."""
    sums = np.zeros((SUMS, len(traps)))
    event, marked = 0, 0.0
    for i in range(len(traps)):
        row, empty, at_large, now = sums[:, i], traps[i], marked, 0.0
        for k in range(int(caught[i]) + 1):
            until = times[event] if k < caught[i] else durations[i]
            row[EXPOSURE] += empty * (until - now)
            row[MARKED_EXPOSURE] += empty * (until - now) * at_large
            if k == caught[i]:
                break
            if recapture[event]:
                row[RECAPTURED] += 1
                row[CONSTANT] += math.log(empty * at_large)
                at_large -= 1
            else:
                row[NEW] += 1
                row[NEW_EXPOSURE] += row[EXPOSURE]
                row[CONSTANT] += math.log(empty)
            event, empty, now = event + 1, empty - 1, until
        marked += row[NEW] * released
    return sums


@kernel
def timed_periods(predictors: Array, sums: Array) -> Derivatives:
    """Each period's log-likelihood (equation 6) in U at its end, log α and log β."""
    periods = sums.shape[1]
    value = np.full(periods, -np.inf)
    gradient, hessian = np.zeros((3, periods)), np.zeros((3, 3, periods))
    for i in range(periods):
        left, row = predictors[0, i], sums[:, i]
        if not 0 <= left < math.inf:
            continue
        arrangements, slope, curvature = log_rising(left + 1, row[NEW])
        value[i] = row[CONSTANT] + arrangements
        exposures = (left * row[EXPOSURE] + row[NEW_EXPOSURE], row[MARKED_EXPOSURE])
        for k, count in enumerate((row[NEW], row[RECAPTURED])):
            log_hazard = predictors[k + 1, i]
            expected = math.exp(log_hazard) * exposures[k] if exposures[k] else 0.0
            value[i] += (count * log_hazard if count else 0.0) - expected
            gradient[k + 1, i], hessian[k + 1, k + 1, i] = count - expected, -expected
        risk = math.exp(predictors[1, i]) * row[EXPOSURE]
        gradient[0, i], hessian[0, 0, i] = slope - risk, curvature
        hessian[0, 1, i] = hessian[1, 0, i] = -risk
    return Derivatives(value, gradient, hessian)


@kernel
def totals(sums: Array, shared: bool) -> tuple[float, float, float, float]:
    """The animals seen, the captures that inform α, ∫T dt, and the exposure of those seen.

    ``shared`` says that β is α, so that recaptures count.
    """
    seen = captures = exposure = of_seen = 0.0
    for row in sums.T:
        of_seen += row[NEW_EXPOSURE] + row[NEW] * exposure + shared * row[MARKED_EXPOSURE]
        captures += row[NEW] + shared * row[RECAPTURED]
        seen, exposure = seen + row[NEW], exposure + row[EXPOSURE]
    return seen, captures, exposure, of_seen


@kernel
def likeliest_unseen(seen: float, captures: float, exposure: float, of_seen: float) -> float:
    """The root N − n of equation 4, 7 or 15: 0 on the boundary, and inf where there is none."""
    # The left side of condition (5), whose C is seen − of_seen / exposure.
    if captures == seen and not of_seen < exposure * (seen + 1) / 2:
        return math.inf
    low, high = 0.0, 40.0
    for _ in range(50):
        middle = (low + high) / 2
        unseen = math.expm1(middle)
        if log_rising(unseen + 1, seen)[1] * (exposure * unseen + of_seen) > captures * exposure:
            low = middle
        else:
            high = middle
    return math.expm1(low)
