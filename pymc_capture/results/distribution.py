"""The uncertainty about the population size N, as a distribution that gives every interval.

With n for the number seen, the *position* of N is log(1 + N − n). Its *normal score* is Φ⁻¹ of the
probability below it, so the limits of a 95% interval have the scores ±1.96.
"""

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

SCORES = np.linspace(-6, 6, 2401)  # the normal scores at which quantiles are stored
_INFINITE_POSITION = 1e6  # Stands for an infinite N. Unlike inf, it can be interpolated.

Scores = Callable[[Array], Array]
"""A function that gives each model's normal score at some positions, as (models, positions)."""


@dataclass(frozen=True)
class Distribution:
    """A distribution of N, stored as a table of quantiles."""

    seen: int
    positions: Array  # the position of the quantile at each of SCORES

    @classmethod
    def of_draws(cls, seen: int, sizes: Array, scores: Array = SCORES) -> "Distribution":
        """Make the distribution of some draws of N.

        Other ``scores`` read the quantiles at adjusted levels, as the BCa bootstrap does.
        """
        positions = np.minimum(np.log1p(np.maximum(sizes - seen, 0)), _INFINITE_POSITION)
        return cls(seen, np.quantile(positions, scipy.special.ndtr(scores)))

    @classmethod
    def of_mixture(
        cls, seen: int, weights: Array, scores: Scores, knots: ArrayLike = ()
    ) -> "Distribution":
        """Make the distribution whose tail areas are the weighted mean of several models'.

        ``knots`` are positions at which the scores must be evaluated, besides a regular grid.
        """

        def mixed(positions: Array) -> Array:
            below = averaged_tail(weights, scores(positions))
            return scipy.special.ndtri(below.clip(1e-10, 1 - 1e-10))

        return cls._of_scores(seen, mixed, knots)

    @classmethod
    def of_profile(
        cls, seen: int, merits: Array, scores: Scores, knots: ArrayLike = ()
    ) -> "Distribution":
        """Make the distribution implied by a profile likelihood that also maximizes over models.

        ``merits`` are the models' maximized log-likelihoods less their penalties, up to a constant.
        """
        handicaps = 2 * (merits.max() - merits)[:, None]  # on the scale of the ratio statistic
        best = merits.argmax()

        def profiled(positions: Array) -> Array:
            model_scores = scores(positions)
            side = np.sign(model_scores[best])
            # Only the distance beyond a model's estimate counts, so the interval has no holes.
            ratio = (np.maximum(side * model_scores, 0) ** 2 + handicaps).min(axis=0)
            return side * np.minimum(np.sqrt(ratio), SCORES[-1] + 0.4)

        return cls._of_scores(seen, profiled, knots)

    @classmethod
    def _of_scores(
        cls, seen: int, score: Callable[[Array], Array], knots: ArrayLike
    ) -> "Distribution":
        """Make the distribution by inverting a function from positions to normal scores."""
        grid = np.union1d(np.linspace(0, largest_position(seen), 30), knots)
        values = score(grid)
        # Halve the grid's steps until neighbouring scores are close, and closest within ±3.
        while True:
            gap = np.where(np.minimum(np.abs(values[1:]), np.abs(values[:-1])) < 3, 0.05, 0.4)
            coarse = np.flatnonzero((np.diff(values) > gap) & (np.diff(grid) > 1e-9))
            if len(coarse) == 0:
                break
            middles = (grid[coarse] + grid[coarse + 1]) / 2
            grid = np.insert(grid, coarse + 1, middles)
            values = np.insert(values, coarse + 1, score(middles))
        values = np.maximum.accumulate(values)  # Interpolation needs them in order.
        return cls(seen, np.interp(SCORES, values, grid, left=0, right=_INFINITE_POSITION))

    def spanning(self, other: "Distribution") -> "Distribution":
        """Combine two distributions so that each interval contains both of theirs.

        The median stays that of this one.
        """
        least, most = np.sort([self.positions, other.positions], axis=0)
        return Distribution(
            self.seen, np.select([SCORES < 0, SCORES > 0], [least, most], self.positions)
        )

    def size(self, position: float) -> float:
        """The N at a position, which is infinite from ``largest_position`` on."""
        is_finite = position < largest_position(self.seen)
        return self.seen + math.expm1(max(position, 0)) if is_finite else math.inf

    def position(self, score: float) -> float:
        """The position that has this normal score."""
        return float(np.interp(score, SCORES, self.positions))

    def quantile(self, score: float) -> float:
        """The N that has this normal score."""
        return self.size(self.position(score))

    def scores_of(self, sizes: Array) -> Array:
        """The normal score of each N: the inverse of ``quantile``."""
        scores = np.interp(np.log1p(sizes - self.seen), self.positions, SCORES)
        # Several scores can share the position of none unseen. The one nearest to 0 counts.
        return np.where(sizes == self.seen, np.minimum(scores, 0), scores)

    def grid(self) -> Array:
        """Values of N that span the 99% interval, and include the median."""
        ends = [*self.interval(0.99), *self.interval(0.95), self.quantile(0)]
        finite = [math.log1p(N - self.seen) for N in ends if math.isfinite(N)] or [0.0]
        # An unbounded interval is cut at a fixed distance beyond the last finite limit.
        top = max(finite) + (0 if len(finite) == len(ends) else 3)
        return self.seen + np.expm1(np.union1d(np.linspace(min(finite), top, 81), finite))

    def interval(self, level: float) -> Interval:
        """The interval with equal tails at this confidence level."""
        z = two_sided_quantile(level)
        return Interval(self.quantile(-z), self.quantile(z))


def largest_position(seen: float) -> float:
    """The position from which N counts as infinite."""
    return math.log(LARGEST_MULTIPLE * seen)


def averaged_tail(weights: Array, scores: Array) -> Array:
    """The weighted mean of the models' lower tail areas (Fletcher and Turek, 2012)."""
    return weights @ scipy.special.ndtr(scores) / weights.sum()
