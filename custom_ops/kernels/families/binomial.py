"""Binomial counts: capture on each occasion has logit η."""

import numpy as np

from custom_ops.kernels import Array, Jet, kernel
from custom_ops.kernels.families.family import Family
from custom_ops.kernels.special import empty_jet, log_factorial, logistic


@kernel
def log_pmf(predictors: Array, counts: Array, occasions: float) -> Jet:
    value, gradient, hessian = empty_jet(1, len(counts))
    for i in range(len(counts)):
        caught, missed, log_caught, log_missed = logistic(predictors[0, i])
        hits, misses = counts[i], occasions - counts[i]
        log_choose = log_factorial(occasions) - log_factorial(hits) - log_factorial(misses)
        value[i] = log_choose + hits * log_caught + misses * log_missed
        gradient[0, i] = hits * missed - misses * caught
        hessian[0, 0, i] = -occasions * caught * missed
    return value, gradient, hessian


def moments(predictors: Array, occasions: float) -> tuple[Array, Array]:
    mean = occasions / (1 + np.exp(-predictors[0]))
    return mean, mean / (1 + np.exp(predictors[0]))


BINOMIAL = Family(
    "binomial",
    "logit of capture on one occasion",
    log_pmf,
    moments,
    contagion=lambda occasions: -1 / occasions,
    canonical=True,
    needs_occasions=True,
)
