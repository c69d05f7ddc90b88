"""The plausible range: the interval for N, widened for biases that the data cannot show.

The allowance is the standard deviation of an error in the *position* of N, which is log(1 + N − n),
where n is the number seen.
"""

import math
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np
import scipy

from pymc_capture.errors import DataError
from pymc_capture.estimation.data.capture_table import CaptureTable
from pymc_capture.results.distribution import SCORES, Distribution, largest_position
from pymc_capture.results.intervals import two_sided_quantile
from pymc_capture.results.values import Interval

ALLOWANCES = {"lists": 0.4, "histories": 0.9, "counts": 0.7}
"""The default for each kind of data, from real studies whose N is known. The studies known-size and
known-studies in validation/ derive them."""

# In real counts and histories the truth is often far above the estimate, and seldom below it. So
# the whole allowance reaches upwards, and only this share of it reaches down. For every kind of
# data, this share is also the least by which a limit moves out.
_LESSER_SHARE = 0.25
_STEP = 0.1  # between the allowances at which the range of lists is worked out
# The probability that each of a Distribution's quantiles stands for.
_QUANTILE_MASSES = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()


def check_allowance(level: float, allowance: Any) -> None:
    """Raise a DataError if the confidence level or the allowance is out of range."""
    two_sided_quantile(level)  # called only because it checks the level
    if not (allowance is None or (isinstance(allowance, Real) and 0 <= float(allowance) <= 10)):
        defaults = ", ".join(f"{value} for {kind}" for kind, value in ALLOWANCES.items())
        raise DataError(
            f"allowance={allowance!r} must be a number from 0 to 10. It is a standard deviation on "
            f"the log of the number unseen, and the default is {defaults}."
        )


def allowance_for(table: CaptureTable, level: float, allowance: float | None) -> float:
    """Check the user's level and allowance. Return the allowance, or the default for None."""
    check_allowance(level, allowance)
    return ALLOWANCES[table.kind] if allowance is None else float(allowance)


def plausible_range(
    table: CaptureTable, distribution: Distribution, level: float, allowance: float | None
) -> Interval:
    """The plausible range of N. Both limits move outwards as the allowance grows."""
    allowance = allowance_for(table, level, allowance)
    if allowance < 1e-9:
        return distribution.interval(level)
    z = two_sided_quantile(level)
    if table.kind == "lists":
        limits = [_blurred_limit(distribution, score, allowance) for score in (-z, z)]
    else:
        limits = _limits_beyond_chaos_bound(table, distribution, z, allowance)
    return Interval(*map(distribution.size, limits))


def _blurred_limit(distribution: Distribution, score: float, allowance: float) -> float:
    """A limit's position once a normal error is added, held to moving outwards as that grows.

    Where rival models give the distribution several humps, more error can pull a quantile inwards.
    So the error is raised in steps, and each must add at least a small share of its variance.
    """
    centre, side = distribution.position(0), math.copysign(1, score)
    errors = _STEP * np.arange(math.ceil(allowance / _STEP - 1e-9) + 1)
    squares = [(distribution.position(score) - centre) ** 2]  # of the limit's distance
    for before, error in pairwise(errors):
        distance = max(side * (_with_normal_error(distribution, score, error) - centre), 0)
        least = squares[-1] + (score * _LESSER_SHARE) ** 2 * (error**2 - before**2)
        squares.append(max(distance**2, least))
    return centre + side * math.sqrt(np.interp(allowance**2, errors**2, squares))


def _with_normal_error(distribution: Distribution, score: float, allowance: float) -> float:
    """The position that has this normal score, once an independent normal error is added."""

    def excess(position: float) -> float:
        below = scipy.special.ndtr((position - distribution.positions) / allowance)
        return _QUANTILE_MASSES @ below - scipy.special.ndtr(score)

    largest = largest_position(distribution.seen)
    if excess(0.0) >= 0:
        return 0.0
    if excess(largest) <= 0:
        return largest
    return scipy.optimize.brentq(excess, 0.0, largest, xtol=1e-9)


def _limits_beyond_chaos_bound(
    table: CaptureTable, distribution: Distribution, z: float, allowance: float
) -> list[float]:
    """The limits' positions, from a little below Chao's bound to well above it and the estimate.

    The bound assumes no shape of heterogeneity, so it holds where all the models are wrong in the
    same way.
    """
    lower, centre, upper = map(distribution.position, (-z, 0, z))
    # Up to the default allowance the bound enters by degrees, so that 0 gives the interval.
    pull = min(allowance / ALLOWANCES[table.kind], 1)
    chao = centre + pull * (math.log1p(table.chao_unseen) - centre)
    # The interval is widened too, as independent normal errors add (Zou and Donner, 2008).
    lesser_reach = z * _LESSER_SHARE * allowance
    return [
        min(chao - lesser_reach, centre - math.hypot(centre - lower, lesser_reach)),
        max(max(centre, chao) + z * allowance, centre + math.hypot(upper - centre, lesser_reach)),
    ]
