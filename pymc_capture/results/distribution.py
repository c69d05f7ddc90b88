"""What is known about N, as a distribution of log(1 + N − n): the position of N, for short."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from custom_ops.kernels import Array
from pymc_capture.inference.quantities import LARGEST_MULTIPLE
from pymc_capture.results.intervals import two_sided_quantile
from pymc_capture.results.values import Interval

SCORES = np.linspace(-6, 6, 2401)
_SPAN = (-two_sided_quantile(0.99), 0.0, two_sided_quantile(0.99))
BOUNDLESS = 1e6  # The position that stands for an infinite N, and can be interpolated.

Scores = Callable[[Array], Array]
"""From positions to the normal score of each in each model: (models, positions)."""


@dataclass(frozen=True)
class Distribution:
    """``positions`` are the quantiles at the normal scores SCORES."""

    seen: int
    positions: Array

    @classmethod
    def of_draws(cls, seen: int, sizes: Array, scores: Array = SCORES) -> "Distribution":
        """From draws of N, read at these scores in place of the usual ones."""
        positions = np.minimum(np.log1p(np.maximum(sizes - seen, 0)), BOUNDLESS)
        return cls(seen, np.quantile(positions, scipy.special.ndtr(scores)))

    @classmethod
    def of_mixture(
        cls, seen: int, weights: Array, scores: Scores, knots: ArrayLike = ()
    ) -> "Distribution":
        def mixed(positions: Array) -> Array:
            below = averaged_tail(weights, scores(positions))
            return scipy.special.ndtri(below.clip(1e-10, 1 - 1e-10))

        return cls._of_scores(seen, mixed, knots)

    @classmethod
    def of_profile(
        cls, seen: int, merits: Array, scores: Scores, knots: ArrayLike = ()
    ) -> "Distribution":
        """The profile likelihood that also maximizes over the models, less their penalties."""
        behind, best = 2 * (merits.max() - merits)[:, None], merits.argmax()

        def profiled(positions: Array) -> Array:
            own = scores(positions)
            side = np.sign(own[best])
            # Only the distance beyond a model's estimate counts, so the interval has no holes.
            ratio = (np.maximum(side * own, 0) ** 2 + behind).min(axis=0)
            return side * np.minimum(np.sqrt(ratio), SCORES[-1] + 0.4)

        return cls._of_scores(seen, profiled, knots)

    @classmethod
    def _of_scores(
        cls, seen: int, score: Callable[[Array], Array], knots: ArrayLike
    ) -> "Distribution":
        grid = np.union1d(np.linspace(0, farthest(seen), 30), knots)
        values = score(grid)
        while True:
            gap = np.where(np.minimum(np.abs(values[1:]), np.abs(values[:-1])) < 3, 0.05, 0.4)
            coarse = np.flatnonzero((np.diff(values) > gap) & (np.diff(grid) > 1e-9))
            if len(coarse) == 0:
                break
            middles = (grid[coarse] + grid[coarse + 1]) / 2
            grid = np.insert(grid, coarse + 1, middles)
            values = np.insert(values, coarse + 1, score(middles))
        values = np.maximum.accumulate(values)
        return cls(seen, np.interp(SCORES, values, grid, left=0, right=BOUNDLESS))

    def spanning(self, other: "Distribution") -> "Distribution":
        """At every level, the interval that holds those of both."""
        least, most = np.sort([self.positions, other.positions], axis=0)
        return Distribution(
            self.seen, np.select([SCORES < 0, SCORES > 0], [least, most], self.positions)
        )

    def size(self, position: float) -> float:
        is_finite = position < farthest(self.seen)
        return self.seen + math.expm1(max(position, 0)) if is_finite else math.inf

    def quantile(self, score: float) -> float:
        return self.size(float(np.interp(score, SCORES, self.positions)))

    def scores_of(self, sizes: Array) -> Array:
        """The normal score of each N: the inverse of ``quantile``."""
        scores = np.interp(np.log1p(sizes - self.seen), self.positions, SCORES)
        # Several scores can share the position of none unseen. The one nearest to 0 counts.
        return np.where(sizes == self.seen, np.minimum(scores, 0), scores)

    def grid(self) -> Array:
        """Values of N that span the 99% interval. An open end stops a fixed way out."""
        lower, centre, upper = (math.log1p(N - self.seen) for N in map(self.quantile, _SPAN))
        centre = centre if math.isfinite(centre) else lower
        upper = upper if math.isfinite(upper) else centre + 5
        return self.seen + np.expm1(np.union1d(np.linspace(lower, upper, 81), [centre]))

    def interval(self, level: float) -> Interval:
        z = two_sided_quantile(level)
        return Interval(self.quantile(-z), self.quantile(z))


def farthest(seen: float) -> float:
    return math.log(LARGEST_MULTIPLE * seen)


def averaged_tail(weights: Array, scores: Array) -> Array:
    """The weighted mean of the models' lower tail areas (Fletcher and Turek, 2012)."""
    return weights @ scipy.special.ndtr(scores) / weights.sum()
