"""Score tests for one-inflation, with and without missing covariates.

For one row, y is the count, f(1) is the probability of one capture, φ is the probability of being
recorded, and π(1) is the probability that a row with one capture is complete (1 if no covariates
are missing). The row adds v = π(1)/φ − 1(y = 1)/f(1) to the score, times φ for "oizt". Without
inflation v has mean 0.

The variance of Σv is Σ Var(v) − cᵀ I⁻¹ c, where I is the information about the parameters θ and c =
Σ Cov(v, score of θ). Estimating π, whose coefficients are η, takes off a similar term. See Liu et
al. (2022), sections 2.5 and 3, and Liu et al. (2024), section 2.5.
"""

from dataclasses import replace

import numpy as np

from pymc_capture.contract import Finding
from pymc_capture.errors import EstimationError
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.variance import inverse_information
from pymc_capture.models.counts.likelihood import CountLikelihood
from pymc_capture.models.counts.two_step import TwoStepLikelihood
from pymc_capture.remedies import Remedy
from pymc_capture.results.checks.captures import LEAST_EXPECTED, CaptureTests


@np.errstate(all="ignore")
def one_inflation_score(likelihood: CountLikelihood, estimate: Estimate, kind: str) -> float:
    """The standardized score statistic for one-inflation, from a fit without inflation.

    It is the score of w, the share that is not inflated, at w = 1. Too many single captures make it
    negative.
    """
    theta = estimate.theta
    weights = likelihood.weights
    log_q, q_gradient, _ = likelihood.terms(theta).never_seen
    ones = np.ones_like(likelihood.counts)
    log_once, once_gradient, _ = likelihood.law.log_pmf(likelihood.predictors.at(theta), ones)
    recorded = -np.expm1(log_q)  # φ
    once = np.exp(log_once)  # f(1)
    factor = recorded if kind == "oizt" else ones
    # The first term of v, which is the mean of its second term given that the row is recorded.
    mean = factor * likelihood.complete(np.arange(len(ones)), ones) / recorded

    # For "ztoi" with complete data the first terms sum to Σ 1/φ, for which the fit's N is used.
    expected = estimate.N if kind == "ztoi" and not likelihood.two_step else weights @ mean
    score = expected - (weights * factor / once)[likelihood.counts == 1].sum()
    variance = weights @ (mean * (factor / once - mean))
    # Only a single capture moves v from its first term, so c needs only the score at y = 1.
    score_if_once = once_gradient + q_gradient * np.exp(log_q) / recorded
    c = -likelihood.predictors.gradient(weights * mean * score_if_once)
    through_theta = c @ inverse_information(likelihood, theta, estimate.required_maximum.flat)
    adjusted_variance = variance - through_theta @ c
    if isinstance(likelihood, TwoStepLikelihood) and likelihood.scaling == "formula":
        nuisance, eta_score_if_once = likelihood.nuisance_with_scores(theta)
        # The covariance of Σv with the score of η, less the part that passes through θ.
        b = -eta_score_if_once @ (weights * mean) - through_theta @ nuisance.score_cross
        adjusted_variance -= b @ nuisance.covariance @ b
    if not (np.isfinite(score + adjusted_variance) and adjusted_variance > 1e-9 * variance):
        raise EstimationError(
            "The score test is not defined here: the model leaves no freedom in the number seen "
            "once, or makes a single capture all but impossible. Fit the inflated model and use "
            'ratio_test("w", 1).'
        )
    return float(score / np.sqrt(adjusted_variance))


def one_inflation(tests: CaptureTests, inflation: str | None) -> Finding:
    """Check for too many single captures, by the score of Liu et al. (2022, section 3).

    That score weighs a single capture by the inverse of its probability. Here the weights are
    bounded, because otherwise one individual who should have been caught often could decide the
    test.
    """
    cells = tests.cells
    is_once = np.eye(1, len(cells.table))  # The first cell is that of a single capture.
    bounded_weights = 1 / (cells.table[:1] + 0.05)
    _, upper_pvalue = cells.tails(is_once, bounded_weights)
    advice = [replace(item, purpose="differences") for item in tests.advice]
    if inflation is None:
        advice.append(Remedy({"inflation": "oizt"}, purpose="shyness or split records"))
    return Finding(
        upper_pvalue,
        "Too many were seen exactly once. The counts alone seldom show why, so choose by what you "
        "know of the study. If individuals differ in how easily they are caught, N is too low. If "
        "capture makes them shy, or one individual has several records, N is too high.",
        enough=min(cells.expected[0], cells.expected[2:].sum()) >= LEAST_EXPECTED,
        advice=advice,
    )
