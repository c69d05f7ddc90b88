"""Profile, Wald and log-normal intervals, with the warnings that belong to them."""

import math
from statistics import NormalDist

import numpy as np
import scipy

from pymc_capture.errors import DataError, EstimationError, check_choice
from pymc_capture.inference.estimate import Estimate
from pymc_capture.results.values import Interval

METHODS = {"profile": "profile likelihood", "lognormal": "log-normal", "wald": "Wald"}
_NO_SPREAD = (
    "This estimate of N rests on an empty cell, or on a coefficient that has run off. Its standard "
    'error means nothing, so it gives no upper limit. Drop the term, or use method="full".'
)
_SIDES = {"two-sided": (-1, 1), "greater": (-1,), "less": (1,)}


def default_method(estimate: Estimate, name: str) -> str:
    if name in estimate.quantities:
        return "profile"
    return "lognormal" if name == estimate.size_name else "wald"


def sides_and_share(level: float, alternative: str) -> tuple[tuple[int, ...], float]:
    """The sides that have a limit, and the probability on the inner side of each."""
    check_choice("alternative", alternative, tuple(_SIDES))
    sides = _SIDES[alternative]
    least = 0 if len(sides) == 2 else 0.5
    if not least < level < 1:
        raise DataError(f"level={level} must lie between {least} and 1. For 95%, give 0.95.")
    return sides, 1 - (1 - level) / len(sides)


def find_interval(
    estimate: Estimate, name: str, level: float, method: str | None, alternative: str
) -> tuple[Interval, list[str]]:
    """The interval of a quantity, and what its reader should be told."""
    method = default_method(estimate, name) if method is None else method
    check_choice("method", method, tuple(METHODS))
    sides, share = sides_and_share(level, alternative)
    z, link = NormalDist().inv_cdf(share), estimate.links[name]
    if method != "profile" and estimate.df < math.inf:
        z = float(scipy.special.stdtrit(estimate.df, share))
    limits = dict(zip((-1, 1), link.range, strict=True))
    if estimate.is_degenerate and name == estimate.size_name and method != "profile":
        return Interval(*link.range), [_NO_SPREAD]
    for side in sides:
        if method == "profile":
            limits[side] = estimate.profile(name).limit(side, z * z * estimate.ratio_scale(name))
        else:
            limits[side] = _from_standard_error(estimate, name, method, side * z)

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
    """The interval that a report shows. Where there is none it is NaN, with any reason."""
    sides_and_share(level, "two-sided")
    none = Interval(math.nan, math.nan)
    if estimate.size_is_fixed:
        return none, []
    try:
        return find_interval(estimate, estimate.size_name, level, method, "two-sided")
    except EstimationError as error:
        return none, [str(error)]


def _from_standard_error(estimate: Estimate, name: str, method: str, z: float) -> float:
    value, se, link = estimate.values[name], estimate.standard_error(name), estimate.links[name]
    if math.isnan(se):
        raise EstimationError(f"{name} has no standard error here, so it has no {method} interval.")
    if link.name != "unseen":
        if method == "lognormal":
            raise DataError(f'The log-normal interval is for N alone. For {name}, use "wald".')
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
    return unseen * math.exp(z * _log_spread(unseen, se)) if unseen > 0 else 0.0


def signed_root(estimate: Estimate, N: float, method: str) -> float:
    """By how many standard errors the estimate exceeds N, on the scale of that kind of interval.

    It says at once whether the interval holds N, at every level and on each side.
    """
    name, unseen = estimate.size_name, estimate.N - estimate.seen
    if method == "profile":
        ratio = estimate.ratios(name, np.array([N], float))[0] if estimate.seen <= N else math.inf
        return math.copysign(math.sqrt(ratio), estimate.N - N)
    if not (unseen > 0 and (se := estimate.standard_error(name)) > 0):
        return math.nan
    beyond = N - estimate.seen
    return math.log(unseen / beyond) / _log_spread(unseen, se) if beyond > 0 else math.inf


def two_sided_quantile(level: float) -> float:
    return NormalDist().inv_cdf(sides_and_share(level, "two-sided")[1])
