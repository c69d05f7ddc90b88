"""The bootstrap interval of an estimate whose model is chosen again in every replicate.

The interval is the bias-corrected and accelerated (BCa) one of Efron (1987).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from custom_ops.kernels import Array
from pymc_capture.estimation.weighed import WeighedModels
from pymc_capture.results.distribution import SCORES, Distribution
from pymc_capture.results.intervals import two_sided_quantile
from pymc_capture.simulation.replicates import Row, replicate

Rule = Callable[[Array], float]
"""A function that chooses a model and returns its N, given the number of individuals in each row.
It returns infinity where there is no estimate."""

_MOST_LEFT_OUT = 200  # The jackknife refits at most this many times.


@dataclass(frozen=True)
class _Resample:
    """One bootstrap replicate: resample as many individuals as were seen, and estimate N."""

    rule: Rule
    weights: Array  # the number of individuals in each row

    def __call__(self, rng: np.random.Generator) -> list[Row]:
        seen = self.weights.sum()
        return [{"N": self.rule(rng.multinomial(round(seen), self.weights / seen).astype(float))}]


def bootstrapped(
    weighed: WeighedModels, rule: Rule, weights: Array, replicates: int, **run_options: Any
) -> WeighedModels:
    """Replace the chosen model's interval by the BCa bootstrap interval.

    ``weights`` counts the individuals in each distinct row of the table. ``run_options`` go to
    ``replicate``: the seed, the number of workers and so on.
    """
    seen = weighed.distribution.seen
    notes = list(weighed.notes)
    rows = replicate(
        _Resample(rule, weights), replicates, {"basis": weighed.basis, "seen": seen}, **run_options
    )
    sizes = np.array([float(row["N"]) for row in rows])
    # The bias correction is the normal score of the share of replicates below the estimate. Ties
    # count half, and the share is kept off 0 and 1 so that its score is finite.
    ties = np.isclose(sizes, weighed.N, rtol=1e-7, atol=0)
    share_below = np.mean(np.where(ties, 0.5, sizes < weighed.N))
    bias = scipy.special.ndtri(np.clip(share_below, 0.5 / replicates, 1 - 0.5 / replicates))
    jackknife_acceleration = acceleration(rule, weights)

    def adjusted_scores(scores: Array) -> Array:
        """The normal scores at which BCa reads the replicates, in place of the nominal ones."""
        # Past the formula's pole, the floor sends the limit to the most extreme replicate.
        return bias + (bias + scores) / np.maximum(
            1 - jackknife_acceleration * (bias + scores), 1e-9
        )

    if failed := np.count_nonzero(np.isinf(sizes)):
        notes.append(
            f"{failed:,} of {replicates:,} replicates had no estimate. They count as an infinite N."
        )
    basis = (
        f"{weighed.basis} The interval is from a BCa bootstrap of {replicates:,} replicates, which "
        "repeats the choice of model in each."
    )
    tails = scipy.special.ndtr(
        -np.abs(adjusted_scores(np.array([-1, 1]) * two_sided_quantile(0.95)))
    )
    if tails.min() * (replicates + 1) < 1:
        basis += " A 95% limit is the most extreme replicate, so more of them would widen it."
    distribution = Distribution.of_draws(seen, sizes, adjusted_scores(SCORES))
    return replace(weighed, distribution=distribution, basis=basis, notes=notes)


def acceleration(rule: Rule, weights: Array) -> float:
    """BCa's acceleration: a sixth of the skewness of the jackknife estimates of N.

    Individuals in the same row give the same estimate, so one is left out for the whole row.
    """
    rows, counts = np.flatnonzero(weights), weights[weights > 0]
    if len(rows) > _MOST_LEFT_OUT:  # Evenly spaced individuals stand for the rest.
        spaced = (np.arange(_MOST_LEFT_OUT) + 0.5) * weights.sum() / _MOST_LEFT_OUT
        rows, times = np.unique(np.searchsorted(weights.cumsum(), spaced), return_counts=True)
        counts = times * weights.sum() / _MOST_LEFT_OUT
    # Each refit has one individual fewer in one row.
    sizes = np.array([rule(weights - (np.arange(len(weights)) == row)) for row in rows])
    sizes, counts = sizes[np.isfinite(sizes)], counts[np.isfinite(sizes)]
    if len(sizes) < 2 or np.ptp(sizes) == 0:
        return 0.0
    influence = np.average(sizes, weights=counts) - sizes
    return float(counts @ influence**3 / (6 * math.pow(counts @ influence**2, 1.5)))
