"""The distribution of N under many log-linear models, each known by its estimate and its error."""

import numpy as np
import scipy

from custom_ops.kernels import Array, Index
from pymc_capture.results.distribution import SCORES, Distribution, farthest


def poisson_lognormal_scores(positions: Array, log_mean: Array, se: Array) -> Array:
    """The normal scores of a Poisson number unseen, whose mean is log-normal.

    The Poisson tail is Wilson and Hilferty's (1931), with half the chance of the count itself.
    It is restated as a variance on the log scale, so that the two variances can be added.
    """
    shape = np.expm1(positions) + 0.5
    cube_root = 1 - 1 / (9 * shape)
    distance = np.log(shape * cube_root**3) - log_mean
    poisson = 1 / (shape * (cube_root * scipy.special.exprel(-distance / 3)) ** 2)
    return distance / np.sqrt(se**2 + poisson)


def poisson_lognormal_limits(seen: int, log_mean: Array, se: Array, score: float) -> Array:
    """Each model's N at one normal score, by bisection."""
    positions, step = np.zeros(len(se)), farthest(seen)
    for _ in range(28):
        step /= 2
        positions += step * (poisson_lognormal_scores(positions + step, log_mean, se) < score)
    sizes = np.where(positions + 2 * step > farthest(seen), np.inf, seen + np.expm1(positions))
    return np.where(np.isnan(se), np.nan, sizes)


def poisson_lognormal_mixture(
    seen: int, weights: Array, log_mean: Array, se: Array
) -> Distribution:
    """Models that nearly agree are pooled first, since there may be many thousands."""
    weights, log_mean, se = (own[weights > 1e-12] for own in (weights, log_mean, se))
    pool = _pools(log_mean, se)
    total = np.bincount(pool, weights).astype(float)
    centre = np.bincount(pool, weights * log_mean) / total
    spread = np.sqrt(np.bincount(pool, weights * (se**2 + (log_mean - centre[pool]) ** 2)) / total)
    return Distribution.of_mixture(
        seen, total, lambda at: poisson_lognormal_scores(at, centre[:, None], spread[:, None])
    )


def poisson_lognormal_profile(seen: int, merits: Array, log_mean: Array, se: Array) -> Distribution:
    """Of models that nearly agree, the best stands for all."""
    near = np.flatnonzero(2 * (merits.max() - merits) < SCORES[-1] ** 2)
    near = near[np.argsort(-merits[near], kind="stable")]
    kept = near[np.unique(_pools(log_mean[near], se[near]), return_index=True)[1]]
    return Distribution.of_profile(
        seen,
        merits[kept],
        lambda at: poisson_lognormal_scores(at, log_mean[kept, None], se[kept, None]),
    )


def _pools(log_mean: Array, se: Array) -> Index:
    """A pool's errors agree within a tenth, and its means within a quarter of that error."""
    band = np.rint(10 * np.log(se))
    place = np.rint(4 * log_mean / np.exp(band / 10))
    return np.unique(place * 1000 + band, return_inverse=True)[1]
