"""Rank models by AIC, and average their estimates of N."""

import math
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
import pandas as pd
import scipy

from custom_ops.kernels import Array
from pymc_capture.contract import Rows
from pymc_capture.errors import DataError, quoted, warn
from pymc_capture.inference.quantities import LARGEST_MULTIPLE
from pymc_capture.results.checks.verdicts import with_status
from pymc_capture.results.fit import Fit
from pymc_capture.results.intervals import default_method, signed_root, two_sided_quantile
from pymc_capture.results.ratio import check_comparable, tied_shares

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
    titles = [fit.description.title for fit in fits]
    if len(set(titles)) < len(titles):
        titles = [f"{number}: {title}" for number, title in enumerate(titles, 1)]
    return dict(zip(titles, fits, strict=True))


def compare(fits: Mapping[str, Fit] | Sequence[Fit], level: float = 0.95) -> pd.DataFrame:
    """Fits of one data set, best first, with their AIC weights. The last row is their average.

    The average's standard error includes the disagreement among the models (Buckland, Burnham and
    Augustin, 1997), and its interval averages their tail areas (Fletcher and Turek, 2012). A
    degenerate fit, which puts N at the number seen because of an empty cell, has no weight.

    Parameters
    ----------
    fits : list of Fit, or dict from names to Fit
    level : float
        The confidence level, such as 0.95.

    Returns
    -------
    pandas.DataFrame
        ``parameters``, ``loglik``, ``aic``, ``delta``, ``weight``, ``N``, ``se``, ``lower`` and
        ``upper``. ``failed`` names each fit's failed checks.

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
    if any(fit.estimate.size_is_fixed for fit in every):
        raise DataError("A fit with N fixed has no estimate of N to compare. Leave it out.")
    if len({tied_shares(fit) == 0 for fit in every}) > 1:
        raise DataError(
            "AIC does not count the free covariate distribution, so it cannot rank that against a "
            "covariate_formula. Use pc.ratio_test."
        )
    if tied_shares(every[0]) and len({_strata(fit) for fit in every}) > 1:
        raise DataError(
            "With a covariate_formula, likelihoods compare only on the same strata, and these fits "
            "use different covariates. Name the same ones in each covariate_formula, or drop it."
        )
    if any(fit.estimate.scaled for fit in every):
        warn("A two-step likelihood takes step one as known, so its AIC is only a guide.")

    rows = [
        (f.estimate.free_parameters, f.loglik, f.aic, f.N, f.se, *f.interval(level)) for f in every
    ]
    columns = ["parameters", "loglik", "aic", "N", "se", "lower", "upper"]
    table = pd.DataFrame(rows, list(by_name), columns)
    sound = np.array([not fit.estimate.is_degenerate for fit in every])
    delta = (table["aic"] - table["aic"][sound].min()).where(sound)
    table.insert(3, "delta", delta)
    table.insert(4, "weight", (np.exp(-delta / 2) / np.exp(-delta / 2).sum()).fillna(0))
    table["failed"] = [", ".join(with_status(f.checks(), "fail")) for f in every]
    if not sound.all():
        warn(f"Degenerate fits are left out of the average: {quoted(table.index[~sound])}.")
    average = _average(list(compress(every, sound)), table[sound], z) if sound.any() else {}
    table = table.sort_values("delta", kind="stable")
    table.loc[AVERAGE] = {"N": math.nan, "failed": ""} | average
    return table.astype({"parameters": "Int64"}).rename_axis("model")


def _strata(fit: Fit) -> frozenset[str]:
    model = fit.specification
    return frozenset(map(str.casefold, model.rows.columns if isinstance(model, Rows) else ()))


def _average(fits: Sequence[Fit], table: pd.DataFrame, z: float) -> dict[str, float]:
    weights = table["weight"].to_numpy()
    N = weights @ table["N"]
    # A fit on the boundary may have no standard error. Its interval stands in for one.
    errors = table["se"].fillna((table["upper"] - table["lower"]) / (2 * z))
    lower = _averaged_limit(fits, weights, table["lower"], -z)
    upper = _averaged_limit(fits, weights, table["upper"], z)
    return {
        "N": N,
        "se": weights @ np.hypot(errors, table["N"] - N),
        "lower": lower,
        "upper": upper,
    }


def _averaged_limit(fits: Sequence[Fit], weights: Array, limits: pd.Series, z: float) -> float:
    """Where the weighted mean of the fits' tail areas is that of z. It lies among their limits."""
    seen, counted = fits[0].n, weights > 1e-7
    estimates = [fit.estimate for fit in compress(fits, counted)]

    def excess(linked: float) -> float:
        N = seen + math.expm1(linked)
        roots = [-signed_root(own, N, default_method(own, own.size_name)) for own in estimates]
        tails = scipy.special.ndtr([*roots, z])
        return np.average(tails[:-1], weights=weights[counted]) - tails[-1]

    low, high = limits[counted].min(), limits[counted].max()
    ends = np.log1p(np.minimum([low, high], LARGEST_MULTIPLE * seen) - seen)
    if low == high or excess(ends[0]) >= 0:
        return low
    if excess(ends[1]) <= 0:
        return high
    return seen + math.expm1(scipy.optimize.brentq(excess, *ends, xtol=1e-6))
