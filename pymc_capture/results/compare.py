"""Rank models by AIC, and average their estimates of N."""

import math
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
import pandas as pd

from pymc_capture.contract import Rows
from pymc_capture.errors import DataError, quoted, warn
from pymc_capture.results.averaging import ModelAverage, normalized
from pymc_capture.results.checks.verdicts import with_status
from pymc_capture.results.fit import Fit
from pymc_capture.results.intervals import (
    sides_and_share,
)
from pymc_capture.results.ratio import check_comparable, tied_shares
from pymc_capture.results.result import named
from pymc_capture.results.values import Interval

AVERAGE = "model average"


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
    by_name = named(fits, Fit)
    every = list(by_name.values())
    sides_and_share(level, "two-sided")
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
    table.insert(4, "weight", 0.0)
    table["failed"] = [", ".join(with_status(f.checks(), "fail")) for f in every]
    if not sound.all():
        warn(f"Degenerate fits are left out of the average: {quoted(table.index[~sound])}.")
    last_row = {"N": math.nan, "failed": ""}
    if sound.any():
        table.loc[sound, "weight"] = weights = normalized(-delta[sound].to_numpy() / 2)
        intervals = [
            Interval(*limits) for limits in table.loc[sound, ["lower", "upper"]].to_numpy()
        ]
        average = ModelAverage(list(compress(every, sound)), weights, intervals, level)
        last_row |= {"N": average.mean, "se": average.se, **average.interval()._asdict()}
    table = table.sort_values("delta", kind="stable")
    table.loc[AVERAGE] = last_row
    return table.astype({"parameters": "Int64"}).rename_axis("model")


def _strata(fit: Fit) -> frozenset[str]:
    model = fit.specification
    return frozenset(map(str.casefold, model.rows.columns if isinstance(model, Rows) else ()))
