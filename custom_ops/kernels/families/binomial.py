"""Binomial counts, whose predictor η is the logit of capture on each occasion."""

import numpy as np

from custom_ops.kernels import Array, Derivatives, kernel
from custom_ops.kernels.families.family import Family
from custom_ops.kernels.special import empty_derivatives, log_factorial, logistic


@kernel
def log_pmf(predictors: Array, counts: Array, occasions: float) -> Derivatives:
    """Compute each count's log-probability, with its derivatives in η."""
    value, gradient, hessian = empty_derivatives(1, len(counts))
    for i in range(len(counts)):
        caught, missed, log_caught, log_missed = logistic(predictors[0, i])
        hits, misses = counts[i], occasions - counts[i]
        log_choose = log_factorial(occasions) - log_factorial(hits) - log_factorial(misses)
        value[i] = log_choose + hits * log_caught + misses * log_missed
        gradient[0, i] = hits * missed - misses * caught
        hessian[0, 0, i] = -occasions * caught * missed
    return Derivatives(value, gradient, hessian)


def moments(predictors: Array, occasions: float) -> tuple[Array, Array]:
    """Return each row's mean and variance."""
    mean = occasions / (1 + np.exp(-predictors[0]))
    return mean, mean / (1 + np.exp(predictors[0]))


def draw(predictors: Array, occasions: float, rng: np.random.Generator) -> np.ndarray:
    """Draw a count for each row, zeros included."""
    return rng.binomial(int(occasions), 1 / (1 + np.exp(-predictors[0])))


BINOMIAL = Family(
    title="binomial",
    scale="logit of capture on one occasion",
    log_pmf=log_pmf,
    moments=moments,
    # The floor keeps the logit finite if everyone is caught on every occasion.
    link=lambda mean, occasions: np.log(mean / max(occasions - mean, 0.05)),
    draw=draw,
    dispersion=lambda occasions: -1 / occasions,
    canonical=True,
    needs_occasions=True,
)
