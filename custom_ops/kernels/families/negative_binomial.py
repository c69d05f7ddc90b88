"""Negative binomial counts with mean μ and variance μ + μ²/α.

The two predictors are log μ and the log of the shape α.
"""

import math

import numpy as np

from custom_ops.kernels import Array, Derivatives, kernel
from custom_ops.kernels.families.family import Family, log_link
from custom_ops.kernels.families.geometric import GEOMETRIC
from custom_ops.kernels.families.poisson import POISSON
from custom_ops.kernels.special import empty_derivatives, log_factorial, log_rising, logistic


@kernel
def log_pmf(predictors: Array, counts: Array, occasions: float) -> Derivatives:
    """Compute each count's log-probability, with its derivatives in log μ and log α."""
    value, gradient, hessian = empty_derivatives(2, len(counts))
    for i in range(len(counts)):
        count, alpha = counts[i], math.exp(predictors[1, i])
        # f(k) = Γ(α + k) / (Γ(α) k!) × again^k × stop^α, where again / stop = μ / α.
        again, stop, log_again, log_stop = logistic(predictors[0, i] - predictors[1, i])
        rising, rising_slope, rising_curvature = log_rising(alpha, count)
        value[i] = rising - log_factorial(count) + count * log_again + alpha * log_stop
        # α acts directly, and through the odds μ/α.
        by_odds = count * stop - alpha * again
        by_odds_twice = -(count + alpha) * again * stop
        direct = alpha * (rising_slope + log_stop)
        gradient[0, i] = by_odds
        gradient[1, i] = direct - by_odds
        hessian[0, 0, i] = by_odds_twice
        hessian[0, 1, i] = hessian[1, 0, i] = -alpha * again - by_odds_twice
        hessian[1, 1, i] = direct + alpha * (alpha * rising_curvature + 2 * again) + by_odds_twice
    return Derivatives(value, gradient, hessian)


def moments(predictors: Array, occasions: float) -> tuple[Array, Array]:
    """Return each row's mean and variance."""
    mean = np.exp(predictors[0])
    return mean, mean * (1 + np.exp(predictors[0] - predictors[1]))


def draw(predictors: Array, occasions: float, rng: np.random.Generator) -> np.ndarray:
    """Draw a count for each row, as a Poisson count whose rate has a gamma distribution."""
    mean, alpha = np.exp(predictors[:2])
    return rng.poisson(rng.gamma(alpha, mean / alpha))


_INFINITE_ALPHA = (
    "alpha is on its boundary of infinity: the counts vary no more than Poisson counts, and N is "
    "that of the Poisson model. The standard errors and intervals still allow for a finite alpha."
)
NEGATIVE_BINOMIAL = Family(
    title="negative binomial",
    scale="log of the mean count; the variance is mean + mean^2/alpha",
    log_pmf=log_pmf,
    moments=moments,
    link=log_link,
    draw=draw,
    dispersion=lambda occasions: 1.0,
    shapes=(("alpha", _INFINITE_ALPHA),),
    special_cases=(GEOMETRIC,),
    limits=(POISSON,),
    advice="A negative binomial with alpha near 0 can hide any number of individuals. Try "
    'family="geometric".',
)
