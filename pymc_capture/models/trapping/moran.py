"""Moran's removal estimator, which ignores that traps fill."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from custom_ops.kernels.special import log_rising, logistic
from pymc_capture.contract import Checks, Description, Finding
from pymc_capture.data.overlooked import unused_effort
from pymc_capture.data.table import Table, TableLike
from pymc_capture.data.trapping import catch_column, period_order
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.inference.estimate import Estimate, Options
from pymc_capture.inference.newton import Point
from pymc_capture.inference.quantities import LOGIT, coefficients, from_unseen
from pymc_capture.models.trapping.checks import CATCHES_DO_NOT_FIT
from pymc_capture.models.trapping.depletion import Search, check_several_periods
from pymc_capture.results.checks.cells import pearson_of_periods
from pymc_capture.results.fit import Fit, announced
from pymc_capture.results.values import TestResult


def moran(caught: Sequence[int] | Array | pd.Series | TableLike) -> Fit:
    """Moran's (1951) removal estimate: each period takes each animal left with probability p.

    It assumes equal effort and traps that never fill. Where they do, it overestimates N: use
    TrappingModel.

    Parameters
    ----------
    caught : list of int, DataFrame or path
        Each period's catch in order, or a table with that column.

    Returns
    -------
    Fit

    References
    ----------
    Moran (1951). Biometrika 38, 307–311.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> fit = pc.moran(pc.load_rattus()["caught"])
    >>> round(fit.N), round(fit.se)
    (519, 33)
    """
    table = _table(caught)
    catches = catch_column(table)[period_order(table)]
    check_several_periods(catches)
    seen, periods = float(catches.sum()), len(catches)
    escapes_of_seen = float(catches @ np.arange(periods))
    constant = -sum(math.lgamma(catch + 1) for catch in catches)

    def objective(x: Array) -> Point:
        unseen, (p, q, log_p, log_q) = math.expm1(x[0]), logistic(x[1])
        escapes = escapes_of_seen + periods * unseen
        arrangements, slope, curvature = log_rising(unseen + 1, seen)
        value = constant + arrangements + seen * log_p + escapes * log_q
        gradient = np.array([slope + periods * log_q, seen * q - escapes * p])
        hessian = np.array([[curvature, -periods * p], [-periods * p, -(seen + escapes) * p * q]])
        return from_unseen(x, value, gradient, hessian)

    def logit_for(unseen: float) -> list[float]:
        return [math.log(seen / max(escapes_of_seen + periods * unseen, 0.5))]

    parameters = coefficients(["p"], np.eye(1), 0, 1, LOGIT)
    search = Search(objective, seen, [seen / 2, 0.0], logit_for)
    estimate = search.estimate(parameters, Options())
    remedy = "use TrappingModel, which takes it as the column traps or duration"
    estimate.notes += unused_effort(table, [], remedy, of_periods=True)
    title = f"Moran's removal estimator ({periods:,} periods, traps that never fill)"
    legend = ["p is the chance that an animal is caught in one period."]
    return announced(_MoranFit(estimate, Description(title, legend=legend), catches))


class _MoranFit(Fit):
    def __init__(self, estimate: Estimate, description: Description, catches: Array) -> None:
        super().__init__(estimate, description)
        self._catches = catches

    def _cells(self, kind: str | None) -> tuple[pd.DataFrame, Any]:
        catches, p = self._catches, self.estimate.values["p"]
        expected = (self.N - catches.cumsum() + catches) * p
        index = pd.RangeIndex(1, len(catches) + 1, name="period")
        cells = pd.DataFrame({"observed": catches.astype(int), "expected": expected}, index)
        return cells, (expected * (1 - p)).clip(1e-300)

    def _pearson(self, least_expected: float, kind: str) -> TestResult:
        cells, variance = self._cells(kind)
        errors = self._catches - cells["expected"].to_numpy()
        return pearson_of_periods(errors, variance, 2, least_expected)

    def _tests(self) -> Checks:
        return {"fit": self._fit_check}

    def _fit_check(self) -> Finding:
        if (test := self._pearson(5.0, "captures")).df == 0:
            raise EstimationError("There are too few periods with a good catch.")
        return Finding(
            test.pvalue, CATCHES_DO_NOT_FIT.format("a TrappingModel, which takes effort")
        )


def _table(caught: Sequence[int] | Array | pd.Series | TableLike) -> Table:
    if isinstance(caught, TableLike):
        return Table.of(caught, "caught")
    if np.asarray(caught, dtype=object).ndim != 1:
        raise DataError("caught must be a list of each period's catch, or a table with 'caught'.")
    return Table.of(pd.DataFrame({"caught": caught}), "caught")
