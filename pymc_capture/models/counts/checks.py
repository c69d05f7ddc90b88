"""Score tests for one-inflation, with and without missing covariates.

Each row gives v = π(1)/φ − 1(y = 1)/f(1), times φ for "oizt", which has mean 0 without inflation.
The variance of Σv is Σ Var(v) − cᵀ I⁻¹ c, where c = Σ Cov(v, score of θ). An estimated π takes a
like term off it. See Liu et al. (2022), sections 2.5 and 3, and Liu et al. (2024), section 2.5.
"""

import numpy as np

from pymc_capture.contract import Finding
from pymc_capture.errors import EstimationError
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.variance import inverse_information
from pymc_capture.models.counts.likelihood import CountLikelihood
from pymc_capture.models.counts.two_step import TwoStepLikelihood
from pymc_capture.results.checks.captures import LEAST_EXPECTED, CaptureTests


@np.errstate(all="ignore")
def one_inflation_score(likelihood: CountLikelihood, estimate: Estimate, kind: str) -> float:
    """The standardized score of w at w = 1, for a study fitted without inflation."""
    theta, flat, N = estimate.theta, estimate.found.flat, estimate.N
    log_q, q_gradient, _ = likelihood.terms(theta).never_seen
    ones, weights = np.ones_like(likelihood.counts), likelihood.weights
    log_once, once_gradient, _ = likelihood.law.log_pmf(likelihood.predictors.at(theta), ones)
    recorded, once = -np.expm1(log_q), np.exp(log_once)
    factor = recorded if kind == "oizt" else ones
    mean = factor * likelihood.complete(np.arange(len(ones)), ones) / recorded

    expected = N if kind == "ztoi" and not likelihood.two_step else weights @ mean
    score = expected - (weights * factor / once)[likelihood.counts == 1].sum()
    variance = weights @ (mean * (factor / once - mean))
    score_if_once = once_gradient + q_gradient * np.exp(log_q) / recorded
    c = -likelihood.predictors.gradient(weights * mean * score_if_once)
    through_theta = c @ inverse_information(likelihood, theta, flat)
    remaining = variance - through_theta @ c
    if isinstance(likelihood, TwoStepLikelihood):
        nuisance, eta_score_if_once = likelihood.nuisance_with_scores(theta)
        b = -eta_score_if_once @ (weights * mean) - through_theta @ nuisance.score_cross
        remaining -= b @ nuisance.covariance @ b
    if not (np.isfinite(score + remaining) and remaining > 1e-9 * variance):
        raise EstimationError(
            "The score test is not defined here: the model leaves no freedom in the number seen "
            "once, or makes a single capture all but impossible. Fit the inflated model and use "
            'ratio_test("w", 1).'
        )
    return float(score / np.sqrt(remaining))


def one_inflation(tests: CaptureTests) -> Finding:
    """The score of Liu et al. (2022, section 3), with its weights bounded.

    Unbounded, they let one individual who should have been caught often decide the test.
    """
    cells = tests.cells
    once = np.eye(1, len(cells.table))
    return Finding(
        cells.tails(once, 1 / (cells.table[:1] + 0.05))[1],
        "Too many were seen exactly once. If capture makes individuals shy, or one individual "
        'has several records, N is too high: try inflation="oizt". Heterogeneity gives the '
        "same excess with an N that is too low, so choose by what you know of the study.",
        enough=min(cells.expected[0], cells.expected[2:].sum()) >= LEAST_EXPECTED,
    )
