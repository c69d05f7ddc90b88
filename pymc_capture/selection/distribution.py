"""What is known about N, as a distribution of log(1 + N − n): the position of N, for short."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from custom_ops.kernels import Array, Index
from pymc_capture.errors import DataError
from pymc_capture.inference.quantities import LARGEST_MULTIPLE
from pymc_capture.results.intervals import two_sided_quantile
from pymc_capture.results.values import Interval

ALLOWANCE = 0.4
"""The least that covers 95% of the real tables in validation/studies/known_size.py."""

SCORES = np.linspace(-6, 6, 2401)
BOUNDLESS = 1e6  # The position that stands for an infinite N, and can be interpolated.
_MASS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()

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
            below = weights @ scipy.special.ndtr(scores(positions)) / weights.sum()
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

    def interval(self, level: float) -> Interval:
        z = two_sided_quantile(level)
        return Interval(self.quantile(-z), self.quantile(z))

    def widened(self, level: float, allowance: Any) -> Interval:
        """The interval after a normal error with this standard deviation joins the position."""
        check_allowance(level, allowance)
        spread, plain = float(allowance), self.interval(level)
        if spread < 1e-9:
            return plain

        def limit(share: float) -> float:
            def excess(position: float) -> float:
                return _MASS @ scipy.special.ndtr((position - self.positions) / spread) - share

            ends = 0.0, farthest(self.seen)
            if excess(ends[0]) >= 0 or excess(ends[1]) <= 0:
                return self.seen if excess(ends[0]) >= 0 else math.inf
            return self.size(scipy.optimize.brentq(excess, *ends, xtol=1e-9))

        lower, upper = limit((1 - level) / 2), limit((1 + level) / 2)
        return Interval(float(min(lower, plain.lower)), max(upper, plain.upper))


def check_allowance(level: float, allowance: Any) -> None:
    two_sided_quantile(level)
    if not (isinstance(allowance, Real) and 0 <= float(allowance) <= 10):
        raise DataError(
            f"allowance={allowance!r} must be a number from 0 to 10. It is a standard deviation on "
            f"the log of the number unseen, and the default is {ALLOWANCE}."
        )


def farthest(seen: float) -> float:
    return math.log(LARGEST_MULTIPLE * seen)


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
