"""Score tests for one-inflation, with and without missing covariates.

Each row gives v = π(1)/φ − 1(y = 1)/f(1), times φ for "oizt", which has mean 0 without inflation.
The variance of Σv is Σ Var(v) − cᵀ I⁻¹ c, where c = Σ Cov(v, score of θ). An estimated π takes a
like term off it. See Liu, Li, Liu and Zhang (2.5 and 3), and Liu, Liu, Li and Zhang (2.5).
"""

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.errors import EstimationError
from pymc_capture.inference.variance import inverse_information
from pymc_capture.models.counts.study import CountStudy
from pymc_capture.models.counts.two_step import TwoStepStudy


@np.errstate(all="ignore")
def one_inflation_score(study: CountStudy, theta: Array, flat: Array, N: float, kind: str) -> float:
    """The standardized score of w at w = 1, for a study fitted without inflation."""
    log_q, q_slopes, _ = study.terms(theta).never_seen
    ones, weights = np.ones_like(study.counts), study.weights
    log_once, once_slopes, _ = study.law.log_pmf(study.predictors.at(theta), ones)
    recorded, once = -np.expm1(log_q), np.exp(log_once)
    factor = recorded if kind == "oizt" else ones
    mean = factor * study.complete(np.arange(len(ones)), ones) / recorded

    expected = N if kind == "ztoi" and not study.two_step else weights @ mean
    score = expected - (weights * factor / once)[study.counts == 1].sum()
    variance = weights @ (mean * (factor / once - mean))
    score_if_once = once_slopes + q_slopes * np.exp(log_q) / recorded
    c = -study.predictors.gradient(weights * mean * score_if_once)
    through_theta = c @ inverse_information(study, theta, flat)
    remaining = variance - through_theta @ c
    if isinstance(study, TwoStepStudy):
        nuisance, eta_score_if_once = study.nuisance_with_scores(theta)
        b = -eta_score_if_once @ (weights * mean) - through_theta @ nuisance.score_cross
        remaining -= b @ nuisance.covariance @ b
    if not (np.isfinite(score + remaining) and remaining > 1e-9 * variance):
        raise EstimationError(
            "The score test is not defined here: the model leaves no freedom in the number seen "
            "once, or makes a single capture all but impossible. Fit the inflated model and use "
            'ratio_test("w", 1).'
        )
    return float(score / np.sqrt(remaining))
