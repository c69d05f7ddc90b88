"""Pearson's χ², with sparse cells pooled."""

import math

import numpy as np
import pandas as pd
import scipy

from pymc_capture.errors import warn
from pymc_capture.results.values import TestResult


def pooled(frequencies: pd.DataFrame, least_expected: float) -> np.ndarray:
    """Rows of (observed, expected), joined with their neighbours until enough are expected."""
    cells, current = [], np.zeros(2)
    for row in frequencies[["observed", "expected"]].to_numpy(float):
        current = current + row
        if current[1] >= least_expected and current[1] > 0:
            cells.append(current)
            current = np.zeros(2)
    return np.array([*cells[:-1], sum(cells[-1:], current)])


def pearson_test(frequencies: pd.DataFrame, parameters: int, least_expected: float) -> TestResult:
    """The test of a table whose total is fixed, and to which ``parameters`` were fitted."""
    observed, expected = pooled(frequencies, least_expected).T
    statistic = float(((observed - expected) ** 2 / expected).sum())
    df = max(len(observed) - 1 - parameters, 0)
    if df == 0:
        warn(
            f"After pooling there are {len(observed)} cells, too few to test this model, so there "
            "is no p-value. Compare the fitted frequencies by eye."
        )
    pvalue = float(scipy.special.chdtrc(df, statistic)) if df else math.nan
    return TestResult("Pearson's goodness of fit", statistic, pvalue, df)
