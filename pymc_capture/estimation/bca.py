"""The BCa bootstrap of an estimate whose model is chosen again in every replicate."""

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
"""From the number of individuals in each row to N, which is infinite where there is no estimate."""

_MOST_LEFT_OUT = 200


@dataclass(frozen=True)
class _Resample:
    rule: Rule
    weights: Array

    def __call__(self, rng: np.random.Generator) -> list[Row]:
        seen = self.weights.sum()
        return [{"N": self.rule(rng.multinomial(round(seen), self.weights / seen).astype(float))}]


def bootstrapped(
    answer: WeighedModels, rule: Rule, weights: Array, replicates: int, **running: Any
) -> WeighedModels:
    """The answer with Efron's (1987) interval. ``weights`` are of rows that all differ."""
    seen, notes = answer.distribution.seen, list(answer.notes)
    rows = replicate(
        _Resample(rule, weights), replicates, {"basis": answer.basis, "seen": seen}, **running
    )
    sizes = np.array([float(row["N"]) for row in rows])
    ties = np.isclose(sizes, answer.N, rtol=1e-7, atol=0)
    below = np.mean(np.where(ties, 0.5, sizes < answer.N))
    bias = scipy.special.ndtri(np.clip(below, 0.5 / replicates, 1 - 0.5 / replicates))
    speed = acceleration(rule, weights)

    def adjusted(scores: Array) -> Array:
        return bias + (bias + scores) / np.maximum(1 - speed * (bias + scores), 1e-9)

    if failed := np.count_nonzero(np.isinf(sizes)):
        notes.append(
            f"{failed:,} of {replicates:,} replicates had no estimate. They count as an infinite N."
        )
    basis = (
        f"{answer.basis} The interval is from a BCa bootstrap of {replicates:,} replicates, which "
        "repeats the choice of model in each."
    )
    tails = scipy.special.ndtr(-np.abs(adjusted(np.array([-1, 1]) * two_sided_quantile(0.95))))
    if tails.min() * (replicates + 1) < 1:
        basis += " A 95% limit is the most extreme replicate, so more of them would widen it."
    distribution = Distribution.of_draws(seen, sizes, adjusted(SCORES))
    return replace(answer, distribution=distribution, basis=basis, notes=notes)


def acceleration(rule: Rule, weights: Array) -> float:
    """A sixth of the skewness of the jackknife, in which equal individuals are left out once."""
    rows, counts = np.flatnonzero(weights), weights[weights > 0]
    if len(rows) > _MOST_LEFT_OUT:  # Evenly spaced individuals stand for the rest.
        spaced = (np.arange(_MOST_LEFT_OUT) + 0.5) * weights.sum() / _MOST_LEFT_OUT
        rows, times = np.unique(np.searchsorted(weights.cumsum(), spaced), return_counts=True)
        counts = times * weights.sum() / _MOST_LEFT_OUT
    sizes = np.array([rule(weights - (np.arange(len(weights)) == row)) for row in rows])
    sizes, counts = sizes[np.isfinite(sizes)], counts[np.isfinite(sizes)]
    if len(sizes) < 2 or np.ptp(sizes) == 0:
        return 0.0
    influence = np.average(sizes, weights=counts) - sizes
    return float(counts @ influence**3 / (6 * math.pow(counts @ influence**2, 1.5)))
