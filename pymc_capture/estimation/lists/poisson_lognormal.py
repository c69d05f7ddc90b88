"""The distribution of N under one log-linear model, or under many together.

In each model the number unseen is Poisson with a log-normal mean: the log of the mean has centre
``log_mean`` and standard deviation ``se``. A "position" is log(1 + the number unseen). Its normal
score is the standard normal quantile of the probability below it.
"""

import numpy as np
import scipy

from custom_ops.kernels import Array, Index
from pymc_capture.results.distribution import SCORES, Distribution, largest_position


def poisson_lognormal_scores(positions: Array, log_mean: Array, se: Array) -> Array:
    """The normal score of each position, for a Poisson number unseen with a log-normal mean.

    The Poisson tail, with half the probability of the count itself, is approximated as by Wilson
    and Hilferty (1931). That is restated as a variance on the log scale, so that it can be added to
    the variance of the log mean.
    """
    # A Poisson tail is a tail of a gamma variable, whose cube root is nearly normal.
    shape = np.expm1(positions) + 0.5
    mean_cube_root = 1 - 1 / (9 * shape)
    distance = np.log(shape * mean_cube_root**3) - log_mean
    poisson_variance = 1 / (shape * (mean_cube_root * scipy.special.exprel(-distance / 3)) ** 2)
    return distance / np.sqrt(se**2 + poisson_variance)


def poisson_lognormal_limits(seen: int, log_mean: Array, se: Array, score: float) -> Array:
    """Each model's N at one normal score, by bisection."""
    positions = np.zeros(len(se))
    step = largest_position(seen)
    for _ in range(28):
        step /= 2
        is_below = poisson_lognormal_scores(positions + step, log_mean, se) < score
        positions += step * is_below
    # A search that ran to the far end of the range found no finite limit.
    sizes = np.where(
        positions + 2 * step > largest_position(seen), np.inf, seen + np.expm1(positions)
    )
    return np.where(np.isnan(se), np.nan, sizes)


def poisson_lognormal_mixture(
    seen: int, weights: Array, log_mean: Array, se: Array
) -> Distribution:
    """The distribution of N as a weighted mixture of the models' distributions.

    Models that nearly agree are pooled first, since there may be many thousands.
    """
    has_weight = weights > 1e-12
    weights, log_mean, se = weights[has_weight], log_mean[has_weight], se[has_weight]
    pool = _pools(log_mean, se)
    # Each pool becomes one component, with the mean and variance of the mixture of its models.
    pool_weights = np.bincount(pool, weights).astype(float)
    centre = np.bincount(pool, weights * log_mean) / pool_weights
    spread = np.sqrt(
        np.bincount(pool, weights * (se**2 + (log_mean - centre[pool]) ** 2)) / pool_weights
    )
    return Distribution.of_mixture(
        seen,
        pool_weights,
        lambda positions: poisson_lognormal_scores(positions, centre[:, None], spread[:, None]),
    )


def poisson_lognormal_profile(seen: int, merits: Array, log_mean: Array, se: Array) -> Distribution:
    """The distribution of N from the likelihood profiled over the models.

    ``merits`` are their penalized log-likelihoods. Of models that nearly agree, only the best is
    kept.
    """
    # A model further behind the best than this cannot affect an interval at any level.
    contenders = np.flatnonzero(2 * (merits.max() - merits) < SCORES[-1] ** 2)
    contenders = contenders[np.argsort(-merits[contenders], kind="stable")]
    # The models are sorted best first, so the first of each pool is its best.
    kept = contenders[np.unique(_pools(log_mean[contenders], se[contenders]), return_index=True)[1]]
    return Distribution.of_profile(
        seen,
        merits[kept],
        lambda positions: poisson_lognormal_scores(positions, log_mean[kept, None], se[kept, None]),
    )


def _pools(log_mean: Array, se: Array) -> Index:
    """Give each model the number of a pool of models that nearly agree.

    Within a pool, the standard errors agree to about 10%, and the log means to a quarter of that
    standard error.
    """
    se_bin = np.rint(10 * np.log(se))
    mean_bin = np.rint(4 * log_mean / np.exp(se_bin / 10))
    return np.unique(mean_bin * 1000 + se_bin, return_inverse=True)[1]  # one key for the pair
