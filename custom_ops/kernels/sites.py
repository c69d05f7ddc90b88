"""The part of a site's likelihood from which its number of animals has been summed out.

A site has N animals, Poisson with mean λ or negative binomial with mean λ and shape α. Each is
missed with probability q, and n were seen. Summing P(N) N! / (N − n)! q^(N − n) over N gives

    Poisson            λⁿ exp(−μ)
    negative binomial  Γ(α + n) / Γ(α) × (λ / α)ⁿ (1 + μ / α)^−(α + n)

where μ = λ (1 − q) is the mean number seen (Royle, 2004; Dorazio, Jelks and Jordan, 2005).

The predictors are log λ, the hazard −log q and, for the negative binomial alone, log α.
"""

import math

import numpy as np
from numba.extending import register_jitable

from custom_ops.kernels import Array, Derivatives, kernel
from custom_ops.kernels.special import empty_derivatives, log_rising


@register_jitable
def _mean_seen(log_mean: float, hazard: float) -> tuple[float, float]:
    """The mean numbers seen and missed."""
    return -math.exp(log_mean) * math.expm1(-hazard), math.exp(log_mean - hazard)


@kernel
def summed_out(predictors: Array, seen: Array) -> Derivatives:
    """Compute the logarithm of that sum for each site, with its derivatives in the predictors."""
    value, gradient, hessian = empty_derivatives(len(predictors), len(seen))
    for i in range(len(seen)):
        n = seen[i]
        mu, missed = _mean_seen(predictors[0, i], predictors[1, i])
        value[i] = n * predictors[0, i]
        if len(predictors) == 2:
            value[i] -= mu
            slope, curvature = -1.0, 0.0  # in μ
        else:
            alpha = math.exp(predictors[2, i])
            rising, rising_slope, rising_curvature = log_rising(alpha, n)
            growth, share = math.log1p(mu / alpha), alpha / (alpha + mu)
            value[i] += rising - n * predictors[2, i] - (alpha + n) * growth
            slope = -(alpha + n) / (alpha + mu)
            curvature = -slope / (alpha + mu)
            direct = alpha * (rising_slope - growth)
            gradient[2, i] = direct + share * (mu - n)
            hessian[2, 2, i] = direct + alpha * alpha * rising_curvature
            hessian[2, 2, i] += share * (mu + (mu - n) * (1 - share))
            mixed = share * (n - mu) / (alpha + mu)  # in μ and log α
            hessian[0, 2, i] = hessian[2, 0, i] = mixed * mu
            hessian[1, 2, i] = hessian[2, 1, i] = mixed * missed
        gradient[0, i], gradient[1, i] = n + slope * mu, slope * missed
        hessian[0, 0, i] = (slope + curvature * mu) * mu
        hessian[0, 1, i] = hessian[1, 0, i] = (slope + curvature * mu) * missed
        hessian[1, 1, i] = (curvature * missed - slope) * missed
    return Derivatives(value, gradient, hessian)


@kernel
def log_missed(predictors: Array, seen: Array) -> Derivatives:
    """Compute the log of each site's mean number missed, given the number seen, with derivatives.

    That number is Poisson with mean λ q, or negative binomial with shape α + n and mean
    λ q (α + n) / (α + μ).
    """
    d, sites = predictors.shape
    value, gradient, hessian = np.empty(sites), np.zeros((d, sites)), np.zeros((d, d, sites))
    for i in range(sites):
        value[i] = predictors[0, i] - predictors[1, i]
        gradient[0, i], gradient[1, i] = 1.0, -1.0
        if d == 2:
            continue
        n, alpha = seen[i], math.exp(predictors[2, i])
        mu, missed = _mean_seen(predictors[0, i], predictors[1, i])
        value[i] += math.log1p(n / alpha) - math.log1p(mu / alpha)
        # These are the derivatives of log(α + μ) in the three predictors.
        by_mean, by_hazard, by_shape = (
            mu / (alpha + mu),
            missed / (alpha + mu),
            alpha / (alpha + mu),
        )
        gradient[0, i] -= by_mean
        gradient[1, i] -= by_hazard
        gradient[2, i] = by_mean - n / (alpha + n)
        hessian[0, 0, i] = -by_mean * by_shape
        hessian[1, 1, i] = by_hazard * (1 + by_hazard)
        hessian[2, 2, i] = n / (alpha + n) * alpha / (alpha + n) - by_mean * by_shape
        hessian[0, 1, i] = hessian[1, 0, i] = -by_hazard * by_shape
        hessian[0, 2, i] = hessian[2, 0, i] = by_mean * by_shape
        hessian[1, 2, i] = hessian[2, 1, i] = by_hazard * by_shape
    return Derivatives(value, gradient, hessian)
