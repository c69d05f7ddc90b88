"""Average the estimates of several fits. ``pc.compare`` and ``pc.estimate`` both use this.

The *position* of a population size N, and its *normal score*, are defined in ``distribution.py``.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from custom_ops.kernels import Array
from pymc_capture.errors import EstimationError
from pymc_capture.inference.quantities import LARGEST_MULTIPLE
from pymc_capture.results.distribution import Distribution, Scores, averaged_tail, largest_position
from pymc_capture.results.fit import Fit
from pymc_capture.results.intervals import default_method, signed_root, two_sided_quantile
from pymc_capture.results.values import Interval


def normalized(log_weights: Array) -> Array:
    """Turn log-weights into weights that sum to 1."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


@dataclass(frozen=True)
class ModelAverage:
    """A weighted average of fits of the same data."""

    fits: Sequence[Fit]
    weights: Array  # one for each fit, summing to 1
    intervals: Sequence[Interval]  # each fit's interval of N, at ``level``
    level: float = 0.95

    @property
    def mean(self) -> float:
        """The weighted mean of the fits' estimates of N."""
        return float(self.weights @ [fit.N for fit in self.fits])

    @property
    def se(self) -> float:
        """The mean's standard error, allowing for the choice of model (Buckland et al., 1997)."""
        sizes, errors = np.array([(fit.N, fit.se) for fit in self.fits]).T
        lower, upper = np.transpose(self.intervals)
        # A fit on the boundary may have no standard error. Its interval stands in for one.
        from_interval = (upper - lower) / (2 * two_sided_quantile(self.level))
        errors = np.where(np.isnan(errors), from_interval, errors)
        return float(self.weights @ np.hypot(errors, sizes - self.mean))

    def interval(self) -> Interval:
        """The interval whose limits cut off the right tail area, on average over the models."""
        z = two_sided_quantile(self.level)
        lower, upper = np.transpose(self.intervals)
        return Interval(self._limit(lower, -z), self._limit(upper, z))

    def _limit(self, limits: Array, z: float) -> float:
        """Solve for the N at which the averaged lower tail area is Φ(z).

        It lies between the least and the greatest of the fits' ``limits``, which bracket the root.
        """
        least = self.fits[0].estimate.least_size
        counted = np.flatnonzero(self.weights > 1e-7).tolist()

        def excess(position: float) -> float:
            scores = np.array([_normal_score(self.fits[i], position) for i in counted])
            return float(averaged_tail(self.weights[counted], scores) - scipy.special.ndtr(z))

        low, high = np.fmin.reduce(limits[counted]), np.fmax.reduce(limits[counted])
        ends = np.log1p(np.minimum([low, high], LARGEST_MULTIPLE * least) - least)
        if low == high or excess(ends[0]) >= 0:
            return low
        if excess(ends[1]) <= 0:
            return high
        return least + math.expm1(scipy.optimize.brentq(excess, *ends, xtol=1e-6))


@dataclass(frozen=True)
class ScoreCurve:
    """One model's normal score at rising positions, from N = n to the largest finite N."""

    seen: int
    positions: Array
    scores: Array

    @classmethod
    def through(
        cls, seen: int, positions: Array, scores: Array, centre: float, is_open: bool = False
    ) -> "ScoreCurve":
        """Complete a curve from the scores at some rising positions.

        ``centre`` is the position of the estimate. ``is_open`` says that the model's interval is
        known to have no upper limit.
        """
        end = largest_position(seen)
        if len(positions) == 1:
            return cls(seen, np.array([0, end]), np.zeros(2))
        # A profile may dip again, and an interval reaches to its outermost crossing. So make the
        # scores increase, by moving them towards 0.
        above = positions >= centre
        scores = np.r_[
            np.maximum.accumulate(scores[~above]), np.minimum.accumulate(scores[above][::-1])[::-1]
        ]
        # Extend the curve in straight lines to both ends of the range.
        grid = np.union1d(positions, np.linspace(0, end, 30))
        grid = grid[(grid < positions[0]) | (grid > positions[-1]) | np.isin(grid, positions)]
        line = scipy.interpolate.make_interp_spline(positions, scores, k=1)(grid)
        return cls(seen, grid, np.minimum(line, scores[-1]) if is_open else line)

    @classmethod
    def of_fit(cls, fit: Fit, limits: Interval) -> "ScoreCurve":
        """Make a fit's curve, given its 95% interval. Each further point may cost a refit.

        The scores are known at the estimate and at the limits. A few more are computed around each
        limit.
        """
        seen = fit.n
        z = two_sided_quantile(0.95)
        end = largest_position(seen)
        lower, centre, upper = (math.log1p(N - seen) for N in (limits[0], fit.N, limits[1]))
        known = {centre: 0.0}  # scores by position
        wanted = []  # positions whose scores must be computed
        for limit, score in ((lower, -z), (upper, z)):
            if centre != limit and 0 < limit < end:
                known[limit] = score
                wanted += [centre + (limit - centre) * x for x in (0.5, 1.4, 2)]
            elif score < 0:  # A limit at an end of the range need not have the score ±z.
                wanted += [0.0, centre / 2]
            else:
                wanted += [centre + distance for distance in (0.25, 0.5, 1, 2, 4, 8)]
        for position in set(np.clip(wanted, 0, end).tolist()) - set(known):
            with suppress(EstimationError):  # A point that cannot be reached is interpolated.
                score = _normal_score(fit, position)
                if math.isfinite(score):
                    known[position] = score
        positions, scores = np.transpose(sorted(known.items()))
        return cls.through(seen, positions, scores, centre, math.isinf(upper))

    @cached_property
    def at(self) -> Callable[[Array], Array]:
        """The function that gives the score at any positions."""
        return scipy.interpolate.PchipInterpolator(self.positions, self.scores)

    def interval(self, level: float) -> Interval:
        """The model's interval for N."""
        z = two_sided_quantile(level)
        limits = np.interp([-z, z], self.scores, self.positions, right=math.inf)
        return Interval(*(self.seen + np.expm1(limits)).tolist())


def mixture_of(curves: Sequence[ScoreCurve], weights: Array) -> Distribution:
    """The distribution of N whose tail areas are the weighted mean of the models'."""
    return Distribution.of_mixture(curves[0].seen, weights, *_scores_and_knots(curves))


def profile_over(curves: Sequence[ScoreCurve], merits: Array) -> Distribution:
    """The distribution of N from the likelihood maximized over the models, too.

    ``merits`` are the models' log-likelihoods less their penalties.
    """
    return Distribution.of_profile(curves[0].seen, merits, *_scores_and_knots(curves))


def _scores_and_knots(curves: Sequence[ScoreCurve]) -> tuple[Scores, Array]:
    """A function that evaluates all the curves, and the positions at which any of them bends."""

    def scores(positions: Array) -> Array:
        return np.array([curve.at(positions) for curve in curves])

    return scores, np.concatenate([curve.positions for curve in curves])


def _normal_score(fit: Fit, position: float) -> float:
    """The number of standard errors by which the N at a position exceeds the fit's estimate."""
    method = default_method(fit.estimate, fit.estimate.size_name)
    return -signed_root(fit.estimate, fit.estimate.least_size + math.expm1(position), method)
