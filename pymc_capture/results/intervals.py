"""Profile, Wald and log-normal intervals, with the warnings that belong to them."""

import math
from statistics import NormalDist

import numpy as np
import scipy

from pymc_capture.errors import DataError, EstimationError, check_choice
from pymc_capture.inference.estimate import Estimate
from pymc_capture.results.values import Interval

METHODS = {"profile": "profile likelihood", "lognormal": "log-normal", "wald": "Wald"}
_DEGENERATE_NOTE = (
    "This estimate of N rests on an empty cell, or on a coefficient that has run off. Its standard "
    'error means nothing, so it gives no upper limit. Drop the term, or use method="full".'
)
# The limits that each alternative has: −1 for the lower, and +1 for the upper.
_SIDES = {"two-sided": (-1, 1), "greater": (-1,), "less": (1,)}


def default_method(estimate: Estimate, name: str) -> str:
    """Choose the profile interval if there is one, else the log-normal for N, else Wald's."""
    if name in estimate.quantities:
        return "profile"
    return "lognormal" if name == estimate.size_name else "wald"


def sides_and_share(level: float, alternative: str) -> tuple[tuple[int, ...], float]:
    """Check a level and an alternative, and say which limits they call for.

    Returns the sides that have a limit, and the probability on the inner side of each limit: 0.975
    for a two-sided 95% interval.
    """
    check_choice("alternative", alternative, tuple(_SIDES))
    sides = _SIDES[alternative]
    least = 0 if len(sides) == 2 else 0.5
    if not least < level < 1:
        raise DataError(f"level={level} must lie between {least} and 1. For 95%, give 0.95.")
    return sides, 1 - (1 - level) / len(sides)


def find_interval(
    estimate: Estimate, name: str, level: float, method: str | None, alternative: str
) -> tuple[Interval, list[str]]:
    """Compute the interval of the named quantity, and any warnings that go with it."""
    method = default_method(estimate, name) if method is None else method
    check_choice("method", method, tuple(METHODS))
    sides, share = sides_and_share(level, alternative)
    z = NormalDist().inv_cdf(share)
    link = estimate.links[name]
    if method != "profile" and estimate.df < math.inf:
        z = float(scipy.special.stdtrit(estimate.df, share))  # Student's t
    # The open side of a one-sided interval stays at the end of the quantity's range.
    limits = dict(zip((-1, 1), link.range, strict=True))
    if estimate.is_degenerate and name == estimate.size_name and method != "profile":
        return Interval(*link.range), [_DEGENERATE_NOTE]
    for side in sides:
        if method == "profile":
            limits[side] = estimate.profile(name).limit(side, z * z * estimate.ratio_scale(name))
        else:
            limits[side] = _limit_from_standard_error(estimate, name, method, side * z)
    if method == "profile" and estimate.maximum is None:
        # A classical estimate borrows the likelihood's interval, which need not reach it.
        limits = {-1: min(limits[-1], estimate.N), 1: max(limits[1], estimate.N)}

    notes = []
    if any(math.isinf(limits[side]) for side in sides):
        how = "large" if math.isinf(limits[1]) and 1 in sides else "low"
        notes.append(
            f"The {level * 100:g}% interval of {name} is unbounded: under this model the data "
            f"cannot rule out any value, however {how}."
        )
    if link.name == "unseen" and limits[-1] < link.origin:
        notes.append(
            f"The lower Wald limit of {name}, {limits[-1]:,.1f}, is below the {link.origin:,.0f} "
            "seen. Prefer the profile or the log-normal interval."
        )
    return Interval(float(limits[-1]), float(limits[1])), notes


def size_interval(estimate: Estimate, level: float, method: str) -> tuple[Interval, list[str]]:
    """Compute the interval of N for a report, with its warnings.

    If there is no interval, the limits are NaN and any reason is given as a warning.
    """
    sides_and_share(level, "two-sided")  # Refuse a bad level even if N is fixed.
    no_interval = Interval(math.nan, math.nan)
    if estimate.size_is_fixed:
        return no_interval, []
    try:
        return find_interval(estimate, estimate.size_name, level, method, "two-sided")
    except EstimationError as error:
        return no_interval, [str(error)]


def _limit_from_standard_error(estimate: Estimate, name: str, method: str, z: float) -> float:
    """Compute one Wald or log-normal limit. ``z`` is negative for the lower one."""
    value = estimate.values[name]
    se = estimate.standard_error(name)
    link = estimate.links[name]
    if math.isnan(se):
        raise EstimationError(f"{name} has no standard error here, so it has no {method} interval.")
    if link.name != "unseen":
        if method == "lognormal":
            raise DataError(f'The log-normal interval is for N alone. For {name}, use "wald".')
        if value in link.range:
            raise EstimationError(f"{name} is at the end of its range, so it has no Wald interval.")
        # Taken on the link scale, the limit stays within the parameter's range.
        return link.inverse(link.forward(value) + z * se / link.derivative(value))
    if method == "wald":
        return value + z * se
    unseen = value - link.origin
    if unseen <= 0:
        raise EstimationError(
            f"{name} equals the number seen, where the log-normal interval would shrink to a "
            "point. Use the profile interval of a full-likelihood fit."
        )
    return link.origin + lognormal_limit(unseen, se, z)


def _log_spread(unseen: float, se: float) -> float:
    """The standard deviation of log(N − n), which Chao (1987) takes to be normal."""
    return math.sqrt(math.log1p((se / unseen) ** 2))


def lognormal_limit(unseen: float, se: float, z: float) -> float:
    """The log-normal limit of the number unseen, at the normal quantile z."""
    return unseen * math.exp(z * _log_spread(unseen, se)) if unseen > 0 else 0.0


def signed_root(estimate: Estimate, N: float, method: str) -> float:
    """The number of standard errors by which the estimate exceeds N, on an interval's scale.

    For the profile it is the signed square root of the ratio statistic. Comparing it with a normal
    quantile shows whether the interval contains N, at any level and on either side.
    """
    name = estimate.size_name
    unseen = estimate.N - estimate.least_size
    if method == "profile":
        ratio = (
            estimate.ratios(name, np.array([N], float))[0] if estimate.least_size <= N else math.inf
        )
        return math.copysign(math.sqrt(ratio), estimate.N - N)
    if not (unseen > 0 and (se := estimate.standard_error(name)) > 0):
        return math.nan
    unseen_at_N = N - estimate.least_size
    return math.log(unseen / unseen_at_N) / _log_spread(unseen, se) if unseen_at_N > 0 else math.inf


def two_sided_quantile(level: float) -> float:
    """The normal quantile of a two-sided interval: 1.96 for a level of 0.95."""
    return NormalDist().inv_cdf(sides_and_share(level, "two-sided")[1])
