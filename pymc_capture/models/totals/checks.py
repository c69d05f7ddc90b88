"""The checks of removal and recapture totals."""

import math

import numpy as np

from pymc_capture.contract import Finding
from pymc_capture.errors import EstimationError
from pymc_capture.inference.estimate import Estimate
from pymc_capture.models.totals.specification import TotalsSpecification
from pymc_capture.remedies import Hint, Look
from pymc_capture.results.checks.captures import LEAST_EXPECTED

_TOO_FEW = "It needs recaptures on two occasions or more. Two samples cannot test the model."
_RECAPTURES = Look("pc.plot_recaptures(fit)")


def catches_fit(model: TotalsSpecification, estimate: Estimate) -> Finding:
    """Test by Pearson's χ² whether the catches of a removal study fall as the model expects."""
    test = model.pearson(model.full_estimate(estimate), LEAST_EXPECTED)
    if test.df == 0:
        raise EstimationError("It needs three passes or more with a good catch.")
    effort = [Hint("giving any unequal effort")] if model.likelihood.totals.effort is None else []
    return Finding(
        test.pvalue,
        "The catches do not fall as one chance of capture would make them. If the easy animals "
        "were caught first, or the rest grew wary, N is too low.",
        advice=[
            Look("pc.plot_depletion(fit)"),
            *effort,
            Hint("a fit of each species or size"),
        ],
    )


def recaptures_fit(model: TotalsSpecification, estimate: Estimate) -> Finding:
    """Test by Pearson's χ² whether each occasion has as many recaptures as the model expects."""
    test = model.pearson(estimate, LEAST_EXPECTED)
    if test.df == 0:
        raise EstimationError(_TOO_FEW)
    return Finding(
        test.pvalue,
        "The share of marked animals in the catch varies more than chance allows, as when they "
        "do not mix with the rest. The interval is too narrow, and N may be wrong in either "
        "direction.",
        advice=[_RECAPTURES],
    )


def marked_share_trend(model: TotalsSpecification, estimate: Estimate) -> Finding:
    """Test closure by the score of a trend, over the occasions, in the odds of a marked catch."""
    observed, expected, variance = model.cells(estimate)
    if np.count_nonzero(variance) < 2:
        raise EstimationError(_TOO_FEW)
    # A change in N moves each occasion's log odds by 1 over the number still unmarked.
    size_effect = 1 / np.maximum(estimate.N - model.likelihood.totals.before, 1)
    trend = np.arange(len(observed)) * size_effect
    # N was estimated, so take out the part of the trend that a change in N would mimic.
    trend -= size_effect * (variance @ (trend * size_effect)) / (variance @ size_effect**2)
    z = trend @ (observed - expected) / math.sqrt(variance @ trend**2)
    fault = "fewer marked animals than the earlier ones imply, as when animals arrive or marks "
    fault += "are lost. N is then too high for the start of the study."
    if z > 0:
        fault = "more marked animals than the earlier ones imply, as when unmarked animals "
        fault += "leave, or marked ones mix slowly. N may be wrong in either direction."
    advice = [_RECAPTURES, Hint("a shorter run of occasions")]
    pvalue = math.erfc(abs(z) / math.sqrt(2))
    return Finding(pvalue, f"The later catches hold {fault}", observed.sum() >= 10, advice)
