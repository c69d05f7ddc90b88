"""Turn what an estimator returns into the rows that a simulation study stores."""

import math
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

from pymc_capture.results.fit import Fit
from pymc_capture.results.intervals import signed_root
from pymc_capture.results.values import Interval, TestResult
from pymc_capture.simulation.replicates import Row


def outcome_rows(answer: Any, truth: Mapping[str, float]) -> list[Row]:
    """Turn an estimator's answer into one row for each quantity, or one row for a test.

    A bare number or interval is taken to be of the first quantity in ``truth``.
    """
    first_quantity = next(iter(truth))
    if isinstance(answer, Fit):
        return list(_fit_rows(answer, truth))
    if isinstance(answer, TestResult):
        row = {"statistic": float(answer.statistic), "pvalue": float(answer.pvalue)}
    elif isinstance(answer, Interval):
        row = {"lower": float(answer.lower), "upper": float(answer.upper)}
    elif isinstance(answer, Real):
        row = {"estimate": float(answer)}
    else:
        raise TypeError(
            "An estimator must return a Fit, a TestResult, an Interval or a number, not "
            f"{type(answer).__name__}."
        )
    if any(map(math.isnan, row.values())):
        raise ValueError("The estimator returned NaN.")
    return [row if "pvalue" in row else {"quantity": first_quantity, **row}]


def _fit_rows(fit: Fit, truth: Mapping[str, float]) -> Iterator[Row]:
    """A row for each quantity of the fit whose true value is known.

    The columns "wald", "lognormal" and "profile" hold a z statistic at the true value. That kind of
    interval covers the truth where |z| is below the normal quantile, so one number serves for
    every level.
    """
    estimate = fit.estimate
    names = [name for name in truth if name in estimate.values]
    if not names:
        raise KeyError(f"The fit has none of the quantities in truth: {', '.join(truth)}.")
    for name in names:
        value = float(estimate.values[name])
        true_value = truth[name]
        link = estimate.links[name]
        se = estimate.standard_error(name)
        row: Row = {"quantity": name, "estimate": value, "se": se, "warned": bool(estimate.notes)}
        if name != estimate.size_name:
            # A parameter's Wald interval is made on its link's scale, where the standard error is
            # se divided by the link's derivative.
            error = (link.forward(value) - link.forward(true_value)) * link.derivative(value)
            yield row | {"wald": error / se if se > 0 else math.nan}
            continue
        row |= {
            "seen": float(estimate.seen),
            "wald": (value - true_value) / se if se > 0 else math.nan,
        }
        row["lognormal"] = signed_root(estimate, true_value, "lognormal")
        if name in estimate.quantities:  # Otherwise the estimator has no likelihood to profile.
            row["profile"] = signed_root(estimate, true_value, "profile")
        yield row
