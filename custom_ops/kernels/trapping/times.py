"""Proportional trapping with known capture times (Yip, Xi and Liu, 2007, sections 2 and 3).

With T traps empty, each of U unmarked animals is caught at the rate α T, and each of L marked
animals at large at the rate β T. The likelihood needs only six sums from each period.
"""

import math

import numpy as np

from custom_ops.kernels import Array, Derivatives, kernel
from custom_ops.kernels.special import log_rising

# The rows of the sums: the numbers of first captures and of recaptures; the exposures ∫T dt,
# ∫T (U − U at the period's end) dt and ∫T L dt; and the log-likelihood's terms without parameters.
NEW, RECAPTURED, EXPOSURE, NEW_EXPOSURE, MARKED_EXPOSURE, CONSTANT = range(6)
SUMS = 6


@kernel
def period_sums(
    traps: Array, durations: Array, caught: Array, times: Array, recapture: Array, released: bool
) -> Array:
    """Reduce the captures to the six sums of each period, as (sums, periods).

    ``times`` and ``recapture`` have an entry for each capture, in order of period and time. The
    order of ties changes nothing. ``released`` says whether animals are marked and let go when a
    period ends.
    """
    sums = np.zeros((SUMS, len(traps)))
    event, marked = 0, 0.0
    for i in range(len(traps)):
        row, empty, at_large, now = sums[:, i], traps[i], marked, 0.0
        # Each step covers the wait for one capture, and the last the wait for the end.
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
                # This animal was at risk from the period's start until now.
                row[NEW_EXPOSURE] += row[EXPOSURE]
                row[CONSTANT] += math.log(empty)
            event, empty, now = event + 1, empty - 1, until
        marked += row[NEW] * released
    return sums


@kernel
def timed_periods(predictors: Array, sums: Array) -> Derivatives:
    """Compute each period's log-likelihood (equation 6), with its derivatives.

    The predictors are U at the period's end, log α and log β.
    """
    periods = sums.shape[1]
    value = np.full(periods, -np.inf)
    gradient, hessian = np.zeros((3, periods)), np.zeros((3, 3, periods))
    for i in range(periods):
        left, row = predictors[0, i], sums[:, i]
        if not 0 <= left < math.inf:
            continue
        # Each first capture contributes the U just before it: left + 1, left + 2, and so on.
        arrangements, slope, curvature = log_rising(left + 1, row[NEW])
        value[i] = row[CONSTANT] + arrangements
        exposures = (left * row[EXPOSURE] + row[NEW_EXPOSURE], row[MARKED_EXPOSURE])
        for k, count in enumerate((row[NEW], row[RECAPTURED])):
            log_hazard = predictors[k + 1, i]
            # The guards keep 0 × inf from giving NaN where a hazard is 0 or infinite.
            expected = math.exp(log_hazard) * exposures[k] if exposures[k] else 0.0
            value[i] += (count * log_hazard if count else 0.0) - expected
            gradient[k + 1, i], hessian[k + 1, k + 1, i] = count - expected, -expected
        risk = math.exp(predictors[1, i]) * row[EXPOSURE]
        gradient[0, i], hessian[0, 0, i] = slope - risk, curvature
        hessian[0, 1, i] = hessian[1, 0, i] = -risk
    return Derivatives(value, gradient, hessian)


@kernel
def totals(sums: Array, shared: bool) -> tuple[float, float, float, float]:
    """Add up the periods' sums into the four totals that determine the estimate of N.

    They are the number of animals seen, the number of captures that inform α, the exposure ∫T dt of
    an animal never caught, and the total exposure of those seen. ``shared`` says that β is α, so
    that recaptures count.
    """
    seen = captures = exposure = seen_exposure = 0.0
    for row in sums.T:
        # An animal first caught in this period was also at risk through all the earlier ones.
        seen_exposure += row[NEW_EXPOSURE] + row[NEW] * exposure + shared * row[MARKED_EXPOSURE]
        captures += row[NEW] + shared * row[RECAPTURED]
        seen, exposure = seen + row[NEW], exposure + row[EXPOSURE]
    return seen, captures, exposure, seen_exposure


@kernel
def likeliest_unseen(seen: float, captures: float, exposure: float, seen_exposure: float) -> float:
    """Find the maximum likelihood estimate of N − n, the number unseen, from the ``totals``.

    It is the root of equation 4, 7 or 15: 0 on the boundary, and inf where there is none.
    """
    # The left side of condition (5), whose C is seen − seen_exposure / exposure.
    if captures == seen and not seen_exposure < exposure * (seen + 1) / 2:
        return math.inf
    # Bisect on log(1 + N − n), by the sign of the profile log-likelihood's slope.
    low, high = 0.0, 40.0
    for _ in range(50):
        middle = (low + high) / 2
        unseen = math.expm1(middle)
        if (
            log_rising(unseen + 1, seen)[1] * (exposure * unseen + seen_exposure)
            > captures * exposure
        ):
            low = middle
        else:
            high = middle
    return math.expm1(low)
