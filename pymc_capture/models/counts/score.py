"""Score tests for one-inflation (Liu, Li, Liu and Zhang, sections 2.5 and 3).

Each row gives v = 1/φ − 1(y = 1)/f(1), times φ for "oizt", which has mean 0 without inflation.
The variance of Σv is Σ Var(v) − cᵀ I⁻¹ c, where c = Σ Cov(v, score of θ).
"""

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.errors import EstimationError
from pymc_capture.inference.variance import inverse_information
from pymc_capture.models.counts.study import CountStudy


@np.errstate(all="ignore")
def one_inflation_score(study: CountStudy, theta: Array, flat: Array, N: float, kind: str) -> float:
    """The standardized score of w at w = 1, for a study fitted without inflation."""
    log_q, q_slopes, _ = study.terms(theta).never_seen
    ones = np.ones_like(study.counts)
    log_once, once_slopes, _ = study.law.log_pmf(study.predictors.at(theta), ones)
    recorded, once, weights = -np.expm1(log_q), np.exp(log_once), study.weights
    factor = recorded if kind == "oizt" else ones

    expected = weights.sum() if kind == "oizt" else N
    score = expected - (weights * factor / once)[study.counts == 1].sum()
    variance = weights @ (factor**2 * (1 - once / recorded) / (recorded * once))
    score_if_once = once_slopes + q_slopes * np.exp(log_q) / recorded
    c = -study.predictors.gradient(weights * factor / recorded * score_if_once)
    remaining = variance - c @ inverse_information(study, theta, flat) @ c
    if not (np.isfinite(score + remaining) and remaining > 1e-9 * variance):
        raise EstimationError(
            "The score test is not defined here: the model leaves no freedom in the number seen "
            "once, or makes a single capture all but impossible. Fit the inflated model and use "
            'ratio_test("w", 1).'
        )
    return float(score / np.sqrt(remaining))
