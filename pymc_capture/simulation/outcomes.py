"""What a study keeps of one estimator's answer."""

import math
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

from pymc_capture.results.fit import Fit
from pymc_capture.results.intervals import signed_root
from pymc_capture.results.values import Interval, TestResult
from pymc_capture.simulation.replicates import Row


def outcome_rows(answer: Any, truth: Mapping[str, float]) -> list[Row]:
    """A row for each quantity. A bare number or interval is of the first one in ``truth``."""
    first = next(iter(truth))
    if isinstance(answer, Fit):
        return list(_of_fit(answer, truth))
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
    return [row if "pvalue" in row else {"quantity": first, **row}]


def _of_fit(fit: Fit, truth: Mapping[str, float]) -> Iterator[Row]:
    """The columns named after intervals hold z: each covers the truth where |z| is small enough."""
    estimate = fit.estimate
    names = [name for name in truth if name in estimate.values]
    if not names:
        raise KeyError(f"The fit has none of the quantities in truth: {', '.join(truth)}.")
    for name in names:
        value, link, true = float(estimate.values[name]), estimate.links[name], truth[name]
        se = estimate.standard_error(name)
        row: Row = {"quantity": name, "estimate": value, "se": se, "warned": bool(estimate.notes)}
        if name != estimate.size_name:
            error = (link.forward(value) - link.forward(true)) * link.derivative(value)
            yield row | {"wald": error / se if se > 0 else math.nan}
            continue
        row |= {"seen": float(estimate.seen), "wald": (value - true) / se if se > 0 else math.nan}
        row["lognormal"] = signed_root(estimate, true, "lognormal")
        if name in estimate.quantities:
            row["profile"] = signed_root(estimate, true, "profile")
        yield row
