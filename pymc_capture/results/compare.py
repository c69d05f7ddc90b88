"""Rank models by AIC, and average their estimates of N."""

import math
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
import pandas as pd
import scipy

from custom_ops.kernels import Array
from pymc_capture.errors import DataError, warn
from pymc_capture.inference.quantities import LARGEST_MULTIPLE
from pymc_capture.results.fit import Fit
from pymc_capture.results.intervals import two_sided_quantile
from pymc_capture.results.ratio import argument, check_comparable

AVERAGE = "model average"


def named(fits: Mapping[str, Fit] | Sequence[Fit]) -> dict[str, Fit]:
    """The fits by name. Those in a list are named after their models."""
    if isinstance(fits, Fit) or len(fits) == 0:
        raise DataError("Give a list of fits, or a dict from names to fits.")
    for fit in fits.values() if isinstance(fits, Mapping) else fits:
        if not isinstance(fit, Fit):
            raise DataError(f"Give fits, as from model.fit(), not a {type(fit).__name__}.")
    if isinstance(fits, Mapping):
        return {str(name): fit for name, fit in fits.items()}
    titles = [fit._description.title.removeprefix("Model: ") for fit in fits]
    unique = len(set(titles)) == len(titles)
    return {
        t if unique else f"{i}: {t}": f
        for i, (t, f) in enumerate(zip(titles, fits, strict=True), 1)
    }


def compare(fits: Mapping[str, Fit] | Sequence[Fit], level: float = 0.95) -> pd.DataFrame:
    """Fits of one data set, best first, with their AIC weights. The last row is their average.

    The average's standard error includes the disagreement among the models (Buckland, Burnham and
    Augustin, 1997), and its interval averages their tail areas (Fletcher and Turek, 2012).

    Raises
    ------
    DataError
        If the likelihoods cannot be compared: other data, another method, or another step one.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> table = pc.load_netherlands("gender")
    >>> formulas = ["captures ~ 1", "captures ~ gender"]
    >>> fits = {f: pc.CountModel(f, table, weights="freq").fit() for f in formulas}
    >>> pc.compare(fits)["weight"].round(2).tolist()
    [0.98, 0.02, nan]
    """
    by_name = named(fits)
    every, z = list(by_name.values()), two_sided_quantile(level)
    check_comparable(every)
    if any(fit._estimate.size_is_fixed for fit in every):
        raise DataError("A fit with N fixed has no estimate of N to compare. Leave it out.")
    if len({argument(fit, "covariate_formula") is None for fit in every}) > 1:
        raise DataError(
            "AIC does not count the free covariate distribution, so it cannot rank that against a "
            "covariate_formula. Use pc.ratio_test."
        )
    if any(fit._estimate.scaled for fit in every):
        warn("A two-step likelihood takes step one as known, so its AIC is only a guide.")

    aic = np.array([fit.aic for fit in every])
    weights = np.exp((aic.min() - aic) / 2) / np.exp((aic.min() - aic) / 2).sum()
    rows = [(f._estimate.free_parameters, f.loglik, f.N, f.se, *f.interval(level)) for f in every]
    table = pd.DataFrame(rows, list(by_name), ["parameters", "loglik", "N", "se", "lower", "upper"])
    for place, column in enumerate(
        {"aic": aic, "delta": aic - aic.min(), "weight": weights}.items(), 2
    ):
        table.insert(place, *column)

    N = weights @ table["N"]
    # A fit on the boundary may have no standard error. Its interval stands in for one.
    errors = table["se"].fillna((table["upper"] - table["lower"]) / (2 * z))
    se = weights @ np.hypot(errors, table["N"] - N)
    lower, upper = (
        _averaged_limit(every, weights, table[side], sign * z)
        for side, sign in (("lower", -1), ("upper", 1))
    )
    table = table.sort_values("aic", kind="stable")
    table.loc[AVERAGE] = {"N": N, "se": se, "lower": lower, "upper": upper}
    return table.astype({"parameters": "Int64"}).rename_axis("model")


def _averaged_limit(fits: Sequence[Fit], weights: Array, limits: pd.Series, z: float) -> float:
    """Where the weighted mean of the fits' tail areas is that of z. It lies among their limits."""
    seen, counted = fits[0].n, weights > 1e-7

    def excess(linked: float) -> float:
        roots = [_signed_root(fit, seen + math.expm1(linked)) for fit in compress(fits, counted)]
        return np.average(scipy.special.ndtr(roots), weights=weights[counted]) - scipy.special.ndtr(
            z
        )

    low, high = limits[counted].min(), limits[counted].max()
    ends = np.log1p(np.minimum([low, high], LARGEST_MULTIPLE * seen) - seen)
    if low == high or excess(ends[0]) >= 0:
        return low
    if excess(ends[1]) <= 0:
        return high
    return seen + math.expm1(scipy.optimize.brentq(excess, *ends, xtol=1e-6))


def _signed_root(fit: Fit, N: float) -> float:
    """How many standard errors N is above the estimate, on the scale of the default interval."""
    name = fit._estimate.size_name
    if name in fit._estimate.quantities:
        return math.copysign(math.sqrt(fit._ratios(name, np.array([N]))[0]), N - fit.N)
    unseen = fit.N - fit.n
    return math.log(max(N - fit.n, 1e-300) / unseen) / math.sqrt(math.log1p((fit.se / unseen) ** 2))
