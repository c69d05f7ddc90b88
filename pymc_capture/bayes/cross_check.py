"""The MLE and its interval beside the posterior, with a verdict in plain words."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_capture.bayes.arviz_versions import divergences, group, rhat_and_ess
from pymc_capture.bayes.labels import TOTAL, element_labels
from pymc_capture.bayes.sampling import LARGEST_RHAT
from pymc_capture.errors import DataError, EstimationError, quoted
from pymc_capture.inference.estimate import Estimate
from pymc_capture.report.blocks import (
    Paragraphs,
    Report,
    Table,
)
from pymc_capture.report.html import as_html
from pymc_capture.report.text import as_text
from pymc_capture.results.fit import Fit
from pymc_capture.results.intervals import find_interval
from pymc_capture.results.result import Result

# The largest difference that counts as agreement, as a share of the interval's width. At 95% that
# is about one standard error.
_CLOSE = 0.25
_CAUSES = {
    "poor mixing": "The chains have not mixed, so the posterior cannot be trusted yet. Draw more, "
    "raise target_accept, or simplify the model.",
    "a boundary": "The estimate or its interval touches a boundary. The MLE can sit on one, but a "
    "posterior median cannot, so some difference is natural. Report both intervals.",
    "a flat likelihood": "The likelihood is nearly flat in one direction, so the posterior owes "
    "much to the prior there. Try other priors, and do not trust a narrow posterior interval.",
    "the prior": "The chains have mixed and the likelihood is well behaved, so the prior is "
    "pulling the posterior away. Check that it says what you believe.",
}


@dataclass(frozen=True)
class CrossCheck:
    """The result of ``pc.cross_check``: a fit and a posterior side by side, with a verdict.

    ``table`` has a row for N and for each parameter. ``cause`` is the likely reason for a
    disagreement, or None where all agree.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> model = pc.CountModel("captures ~ gender", pc.load_netherlands("gender"), weights="freq")
    >>> check = pc.cross_check(model.fit(), model.sample(random_seed=1, progressbar=False))
    >>> check.verdict, round(check.table.loc["N", "estimate"])
    ('The fit and the posterior agree.', 7315)
    """

    table: pd.DataFrame
    divergences: int
    agree: bool
    cause: str | None
    verdict: str

    def __str__(self) -> str:
        return as_text(describe_cross_check(self))

    def _repr_html_(self) -> str:
        return as_html(describe_cross_check(self))


def describe_cross_check(check: CrossCheck) -> Report:
    """Lay out a cross-check as a report: its table, the divergences and the verdict."""
    r_hat = check.table["r_hat"].map("{:.3f}".format)
    ess = check.table["ess"].map("{:.0f}".format)
    table = Table(check.table.assign(r_hat=r_hat, ess=ess), number_format="{:.5g}")
    return Report([table, Paragraphs([f"Divergences: {check.divergences}", check.verdict])])


def cross_check(fit: Fit, idata: Any, level: float = 0.95) -> CrossCheck:
    """Set a fit beside a posterior of the same model, and say whether they agree.

    They agree on a quantity if the posterior's median and limits are each within a quarter of the
    interval's width of the estimate and its limits. For N, that is on the scale of log(1 + N − n).

    Parameters
    ----------
    fit : Fit
    idata : InferenceData or DataTree
        The result of sampling the same model.
    level : float
        The confidence level, such as 0.95.

    Returns
    -------
    CrossCheck

    Examples
    --------
    >>> import pymc_capture as pc
    >>> model = pc.CountModel("captures ~ gender", pc.load_netherlands("gender"), weights="freq")
    >>> idata = model.sample(random_seed=1, progressbar=False, pointwise=False)
    >>> pc.cross_check(model.fit(), idata).agree
    True
    """
    if not isinstance(fit, Fit):
        raise DataError("Give the fit of one model first, and then the result of sampling it.")
    estimate = fit.estimate
    draws = posterior_draws(fit, idata)
    rows, causes = {}, {}
    for name in estimate.values:
        if not (name in draws and np.ptp(draws[name]) > 0):
            continue
        try:
            limits = tuple(find_interval(estimate, name, level, None, "two-sided")[0])
        except EstimationError:
            limits = (math.nan, math.nan)
        fitted = (estimate.values[name], *limits)
        posterior = np.quantile(draws[name], [0.5, (1 - level) / 2, (1 + level) / 2])
        causes[name] = _likely_cause(estimate, name, np.array(fitted), posterior)
        rows[name] = (*fitted, *posterior, *rhat_and_ess(draws[name]), causes[name] is None)
    columns = ["estimate", "lower", "upper", "median", "post_lower", "post_upper", "r_hat", "ess"]
    table = pd.DataFrame(list(rows.values()), list(rows), [*columns, "agree"])

    mixed = len(table) and (table["r_hat"] < LARGEST_RHAT).all() and (table["ess"] >= 400).all()
    differing = [name for name, cause in causes.items() if cause]
    # Poor mixing comes first, because a comparison with unreliable draws means nothing.
    if not mixed or divergences(idata):
        cause, opening = "poor mixing", "The fit and the posterior cannot be said to agree."
    elif differing:
        cause = causes[differing[0]] or ""
        same = "" if estimate.size_name in differing else f"agree on {estimate.size_name}, but "
        opening = f"The fit and the posterior {same}differ on {', '.join(differing)}."
    else:
        return CrossCheck(table, 0, True, None, "The fit and the posterior agree.")
    verdict = f"{opening} The likely cause is {cause}. {_CAUSES[cause]}"
    if estimate.scaled:
        verdict += " The posterior also takes step one as known, which makes it a little wide."
    return CrossCheck(table, divergences(idata), False, cause, verdict)


def posterior_draws(fit: Result, idata: Any) -> dict[str, np.ndarray]:
    """The draws of each scalar in a posterior, as (chains, draws), by its name in the fit."""
    if not isinstance(fit, Result):
        raise DataError("Give the fit first, and then the result of sampling.")
    draws = dict[str, np.ndarray]()
    for name, variable in group(idata, "posterior").items():
        variable = variable.transpose("chain", "draw", ...)
        axes = [variable[dim].to_numpy().tolist() for dim in variable.dims[2:]]
        values = variable.to_numpy().reshape(*variable.shape[:2], -1)
        labels = element_labels(str(name), variable.dims[2:], axes)
        draws |= dict(zip(labels, np.moveaxis(values, 2, 0), strict=True))
    size = fit.estimate.size_name if isinstance(fit, Fit) else "N"
    if isinstance(fit, Fit) and size == TOTAL:
        # The total is no variable of the model, so it is summed from the draws of the Abundances.
        quantities = fit.estimate.quantities.values()
        abundances = [quantity.name for quantity in quantities if quantity.coordinate is not None]
        if draws.keys() >= set(abundances):
            draws[size] = np.sum([draws[name] for name in abundances], axis=0)
    if size not in draws:
        raise DataError(f"The posterior has no {size!r}. It has {quoted(draws)}.")
    if draws[size].min() < (fit.estimate.least_size if isinstance(fit, Fit) else fit.n) * (
        1 - 1e-9
    ):
        raise DataError(f"The posterior has {size} below the {fit.n:,} seen: it is of other data.")
    return draws


def _likely_cause(
    estimate: Estimate, name: str, fitted: np.ndarray, posterior: np.ndarray
) -> str | None:
    """The likely reason why the fit and the posterior differ on a quantity, or None if they agree.

    ``fitted`` holds the estimate and its lower and upper limits. ``posterior`` holds the median and
    its limits.
    """
    link = estimate.links[name]
    on_link = np.array([link.forward(value) for value in fitted])
    if link.name != "logit":  # A probability is compared as it is, so that its ends stay finite.
        fitted, posterior = on_link, np.array([link.forward(value) for value in posterior])
    with np.errstate(invalid="ignore"):
        width = fitted[2] - fitted[1]
        if np.isfinite(fitted).all() and np.abs(fitted - posterior).max() <= _CLOSE * width:
            return None
    size = estimate.size_name
    if estimate.values[size] - estimate.seen < 3 or estimate.undetermined:
        return "a boundary"
    if link.name == "unseen":
        # On this scale, log(1 + N − n), a limit of 0 is the number seen.
        if fitted[1] <= 0:
            return "a boundary"
        # A distance of 1.2 puts the upper limit at over three times the estimated number unseen.
        long_tail = posterior[2] - posterior[0] > 1.5 * (fitted[2] - fitted[0])
        return "a flat likelihood" if long_tail or fitted[2] - fitted[0] > 1.2 else "the prior"
    if not np.isfinite(on_link).all():
        return "a flat likelihood" if link.name == "identity" else "a boundary"
    # A likelihood that is nearly quadratic gives a nearly symmetric interval on the link's scale.
    skew = (on_link[2] - on_link[0]) / (on_link[0] - on_link[1])
    return "the prior" if 1 / 1.5 < skew < 1.5 else "a flat likelihood"
