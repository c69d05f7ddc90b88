import numpy as np
from numba.extending import register_jitable

from custom_ops.kernels import Derivatives
from custom_ops.kernels.families.family import Family


@register_jitable
def log_pmf(predictors, counts, occasions):
    """f(k) = t^k (1 + (k + 2) t) / (1 + t)^(k + 3), where t = exp(predictor)."""
    t = np.exp(predictors[0])
    a, b = (counts + 2) * t / (1 + (counts + 2) * t), t / (1 + t)
    value = counts * predictors[0] + np.log1p((counts + 2) * t) - (counts + 3) * np.log1p(t)
    gradient = counts + a - (counts + 3) * b
    hessian = a * (1 - a) - (counts + 3) * b * (1 - b)
    return Derivatives(value, gradient.reshape(1, -1), hessian.reshape(1, 1, -1))


def moments(predictors, occasions):
    t = np.exp(predictors[0])
    mean = t * (1 + 2 * t) / (1 + t)
    return mean, mean + t**2 * (2 + 6 * t) / (1 + t) - mean**2


def draw(predictors, occasions, rng):
    t = np.exp(predictors[0])
    return rng.poisson(rng.gamma(1 + rng.binomial(1, t / (1 + t)), t))


LINDLEY = Family(
    title="Poisson-Lindley",
    scale="log of the scale of the capture rates",
    log_pmf=log_pmf,
    moments=moments,
    link=lambda mean, occasions: np.log((mean - 1 + np.sqrt((mean - 1) ** 2 + 8 * mean)) / 4),
    draw=draw,
)
