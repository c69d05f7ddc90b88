"""Average the estimates of several fits. ``pc.compare`` and ``pc.estimate`` both use this."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy

from custom_ops.kernels import Array
from pymc_capture.errors import EstimationError
from pymc_capture.inference.quantities import LARGEST_MULTIPLE
from pymc_capture.results.distribution import Distribution, averaged_tail, farthest
from pymc_capture.results.fit import Fit
from pymc_capture.results.intervals import default_method, signed_root, two_sided_quantile
from pymc_capture.results.values import Interval

_SLIGHT = 0.005  # The profile of a model with less weight is drawn through its limits alone.


def normalized(log_weights: Array) -> Array:
    """Weights that sum to 1."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


@dataclass(frozen=True)
class ModelAverage:
    """Fits of the same data, with their weights and their own intervals at one level."""

    fits: Sequence[Fit]
    weights: Array
    intervals: Sequence[Interval]
    level: float = 0.95

    @property
    def mean(self) -> float:
        return float(self.weights @ [fit.N for fit in self.fits])

    @property
    def se(self) -> float:
        """The mean's error, with the disagreement among the models (Buckland et al., 1997)."""
        sizes, errors = np.array([(fit.N, fit.se) for fit in self.fits]).T
        lower, upper = np.transpose(self.intervals)
        # A fit on the boundary may have no standard error. Its interval stands in for one.
        from_interval = (upper - lower) / (2 * two_sided_quantile(self.level))
        errors = np.where(np.isnan(errors), from_interval, errors)
        return float(self.weights @ np.hypot(errors, sizes - self.mean))

    def interval(self) -> Interval:
        """The limits at which the averaged tail area is that of ``level``, solved exactly."""
        z, (lower, upper) = two_sided_quantile(self.level), np.transpose(self.intervals)
        return Interval(self._limit(lower, -z), self._limit(upper, z))

    def _limit(self, limits: Array, z: float) -> float:
        """One averaged limit. It lies among the fits' own ``limits``, which bracket the search."""
        seen, counted = self.fits[0].n, np.flatnonzero(self.weights > 1e-7).tolist()

        def excess(position: float) -> float:
            scores = np.array([_score(self.fits[i], position) for i in counted])
            return float(averaged_tail(self.weights[counted], scores) - scipy.special.ndtr(z))

        low, high = np.fmin.reduce(limits[counted]), np.fmax.reduce(limits[counted])
        ends = np.log1p(np.minimum([low, high], LARGEST_MULTIPLE * seen) - seen)
        if low == high or excess(ends[0]) >= 0:
            return low
        if excess(ends[1]) <= 0:
            return high
        return seen + math.expm1(scipy.optimize.brentq(excess, *ends, xtol=1e-6))

    def distribution(self) -> Distribution:
        """The averaged tail areas at every level at once, widened to the profile over models.

        Each fit's profile is interpolated between a few points, since each point costs a refit.
        """
        z, seen = two_sided_quantile(self.level), self.fits[0].n
        each = zip(self.fits, self.intervals, self.weights > _SLIGHT, strict=True)
        curves = [_curve(fit, limits, z, in_detail) for fit, limits, in_detail in each]
        knots = np.concatenate([positions for positions, _ in curves])
        splines = [scipy.interpolate.PchipInterpolator(*curve) for curve in curves]

        def scores(positions: Array) -> Array:
            return np.array([spline(positions) for spline in splines])

        mixture = Distribution.of_mixture(seen, self.weights, scores, knots)
        return mixture.spanning(Distribution.of_profile(seen, np.log(self.weights), scores, knots))


def _score(fit: Fit, position: float) -> float:
    """By how many standard errors the N at this position exceeds the fit's estimate."""
    method = default_method(fit.estimate, fit.estimate.size_name)
    return -signed_root(fit.estimate, fit.n + math.expm1(position), method)


def _curve(fit: Fit, limits: Interval, z: float, in_detail: bool) -> tuple[Array, Array]:
    """Positions of N, from none unseen to the farthest, and the fit's normal score at each."""
    seen, end = fit.n, farthest(fit.n)
    lower, centre, upper = (math.log1p(N - seen) for N in (limits[0], fit.N, limits[1]))
    known, wanted = {centre: 0.0}, []
    for limit, score in ((lower, -z), (upper, z)):
        if centre != limit and 0 < limit < end:
            known[limit] = score
            wanted += [centre + (limit - centre) * x for x in (0.5, 1.4, 2) if in_detail]
        elif score < 0:
            wanted += [0.0, centre / 2]
        else:
            wanted += [centre + distance for distance in (0.25, 0.5, 1, 2, 4, 8)]
    for position in set(np.clip(wanted, 0, end).tolist()) - set(known):
        with suppress(EstimationError):  # A point that cannot be reached is interpolated.
            score = _score(fit, position)
            known |= {position: score} if math.isfinite(score) else {}
    positions = np.array(sorted(known))
    scores = np.array([known[position] for position in positions])
    # A profile may dip again, and an interval reaches to its outermost crossing.
    above = positions >= centre
    scores[above] = np.minimum.accumulate(scores[above][::-1])[::-1]
    scores[~above] = np.maximum.accumulate(scores[~above])
    if len(positions) == 1:
        return np.array([0, end]), np.zeros(2)
    grid = np.union1d(positions, np.linspace(0, end, 30))
    grid = grid[(grid < positions[0]) | (grid > positions[-1]) | np.isin(grid, positions)]
    line = scipy.interpolate.make_interp_spline(positions, scores, k=1)(grid)
    return grid, np.minimum(line, scores[-1]) if math.isinf(upper) else line
