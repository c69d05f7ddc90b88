"""Rank models by AIC, and average their estimates of N."""

import math
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from pymc_capture.contract import Rows, Spatial
from pymc_capture.errors import DataError, quoted, warn
from pymc_capture.results.averaging import ModelAverage, normalized
from pymc_capture.results.checks.verdicts import with_status
from pymc_capture.results.fit import Fit, unadvised_checks
from pymc_capture.results.intervals import sides_and_share
from pymc_capture.results.ratio import check_comparable, tied_shares
from pymc_capture.results.result import named
from pymc_capture.results.values import Interval

AVERAGE = "model average"
_WEIGHT_THAT_MATTERS = 0.02
_SEVERALFOLD = 2.0


def compare(fits: Mapping[str, Fit] | Sequence[Fit], level: float = 0.95) -> pd.DataFrame:
    """Rank fits of one data set by AIC, best first, and give their average in the last row.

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
        ``upper``. ``failed`` names each fit's failed checks. Spatial fits also have their
        ``density`` per hectare, with its limits.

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
    by_name = named(fits, Fit)
    all_fits = list(by_name.values())
    sides_and_share(level, "two-sided")  # Refuse a bad level before any work is done.
    check_comparable(all_fits)
    if any(fit.estimate.size_is_fixed for fit in all_fits):
        raise DataError("A fit with N fixed has no estimate of N to compare. Leave it out.")
    if len({tied_shares(fit) == 0 for fit in all_fits}) > 1:
        raise DataError(
            "AIC does not count the free covariate distribution, so it cannot rank that against a "
            "covariate_formula. Use pc.ratio_test."
        )
    if tied_shares(all_fits[0]) and len({_stratum_columns(fit) for fit in all_fits}) > 1:
        raise DataError(
            "With a covariate_formula, likelihoods compare only on the same strata, and these fits "
            "use different covariates. Name the same ones in each covariate_formula, or drop it."
        )
    if any(fit.estimate.scaled for fit in all_fits):
        warn("A two-step likelihood takes step one as known, so its AIC is only a guide.")

    rows = [
        (fit.estimate.free_parameters, fit.loglik, fit.aic, fit.N, fit.se, *fit.interval(level))
        for fit in all_fits
    ]
    columns = ["parameters", "loglik", "aic", "N", "se", "lower", "upper"]
    table = pd.DataFrame(rows, list(by_name), columns)
    usable = np.array([not fit.estimate.is_degenerate for fit in all_fits])
    delta = (table["aic"] - table["aic"][usable].min()).where(usable)
    table.insert(3, "delta", delta)
    table.insert(4, "weight", 0.0)
    table["failed"] = [", ".join(with_status(unadvised_checks(fit), "fail")) for fit in all_fits]
    if not usable.all():
        warn(f"Degenerate fits are left out of the average: {quoted(table.index[~usable])}.")
    last_row = {"N": math.nan, "failed": ""}
    if usable.any():
        weights = normalized(-delta[usable].to_numpy() / 2)
        table.loc[usable, "weight"] = weights
        intervals = [
            Interval(*limits) for limits in table.loc[usable, ["lower", "upper"]].to_numpy()
        ]
        average = ModelAverage(list(compress(all_fits, usable)), weights, intervals, level)
        last_row |= {"N": average.mean, "se": average.se, **average.interval()._asdict()}
        _warn_of_disagreement(table)
    table = table.sort_values("delta", kind="stable")
    table.loc[AVERAGE] = last_row
    if isinstance(model := all_fits[0].specification, Spatial):
        for name, size in {
            "density": "N",
            "density_lower": "lower",
            "density_upper": "upper",
        }.items():
            table.insert(table.shape[1] - 1, name, table[size] / model.hectares)
    return table.astype({"parameters": "Int64"}).rename_axis("model")


def _warn_of_disagreement(table: pd.DataFrame) -> None:
    """Warn if models that all have some weight give very different sizes."""
    sizes = table["N"][table["weight"] >= min(_WEIGHT_THAT_MATTERS, table["weight"].max())]
    if sizes.max() >= _SEVERALFOLD * sizes.min():
        warn(
            f"The models that are averaged differ {sizes.max() / sizes.min():.1f}-fold: "
            f"{quoted([sizes.idxmin()])} gives {sizes.min():,.0f}, and {quoted([sizes.idxmax()])} "
            f"gives {sizes.max():,.0f}. The data cannot choose, and the average may be near "
            "neither. Report both, or choose by what you know of the study."
        )


def _stratum_columns(fit: Fit) -> frozenset[str]:
    """The names, in lower case, of the covariates that define a fit's strata."""
    model = fit.specification
    return frozenset(map(str.casefold, model.rows.columns if isinstance(model, Rows) else ()))
