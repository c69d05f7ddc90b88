"""Fit one candidate model under the priors, and trace the profile of its N.

A *position* is log(1 + N − n), which is the first coordinate of the full likelihood's x.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
import scipy

from custom_ops.kernels import Array
from pymc_capture.errors import EstimationError
from pymc_capture.estimation.trials.priors import PRIORS, WithPriors
from pymc_capture.inference.estimate import Estimate, Options, estimate_at
from pymc_capture.inference.newton import Point, maximize
from pymc_capture.inference.profile import CUTOFF_95, NO_FINITE_ESTIMATE, Ridge
from pymc_capture.inference.quantities import abundance, bounds_with_abundance
from pymc_capture.inference.surface import Maximum, Surface
from pymc_capture.models.rows import RowSpecification
from pymc_capture.results.averaging import ScoreCurve
from pymc_capture.results.checks.verdicts import run_checks, tabulate
from pymc_capture.results.values import Interval

_STARTS = 5  # Under the priors, the first few of a mixture's starts find every maximum.
_LEAST_CHANCE = 1e-6  # A fitted chance of being seen that is below this is on its way to 0.
_DEEPEST_FALL = 7.0  # The profile is traced until it has fallen this far, a normal score of 3.7.
_HUGE = 100  # This many times the estimate stands for an N without bound.


@dataclass(frozen=True)
class PriorFit:
    """The maximum of a model's likelihood times the priors."""

    model: RowSpecification
    estimate: Estimate  # by the full likelihood
    top: Point  # the maximum of the conditional likelihood
    merit: float  # the log of its weight, before any prior weight of the model
    rebate: float  # the part of AIC's penalty that the merit is spared

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, model: RowSpecification) -> "PriorFit":
        """Fit the model. Raises an EstimationError if N has no estimate even with the priors."""
        model.check_existence()
        likelihood, seen = model.likelihood, model.seen
        with_prior = [(x, PRIORS[x.name]) for x in model.parameters if x.name in PRIORS]
        starts = []
        for theta in likelihood.starts()[: _STARTS if likelihood.multimodal else 1]:
            N = likelihood.weights @ likelihood.inverse_probabilities(theta)
            starts.append(np.r_[math.log1p(np.clip(N - seen, 0, 20 * seen)), theta])
        objective = WithPriors(likelihood.full, with_prior)
        surface = Surface(objective, *bounds_with_abundance(seen, model.size), starts)
        maximum = Maximum.of(surface, starts)
        quantities = [abundance(seen, 1 + model.size), *model.parameters]
        estimate = estimate_at(maximum, quantities, Options(), model.advice)

        # Models are compared by the conditional likelihood. The full one includes the binomial
        # chance of seeing n of N, which favours whichever model leaves the fewest unseen.
        conditional = WithPriors(likelihood.conditional, with_prior)
        top = maximize(conditional, estimate.theta, tolerance=1e-8)[0]
        if not likelihood.inverse_probabilities(top.x).max() < 1 / _LEAST_CHANCE:
            raise EstimationError(f"{NO_FINITE_ESTIMATE} {model.advice}")
        # A parameter costs 1, as in AIC, or ½ if its prior has already charged for it.
        rebate = len(with_prior) / 2
        return cls(model, estimate, top, top.value - model.size + rebate, rebate)

    @property
    def N(self) -> float:
        return self.estimate.N

    def interval(self) -> Interval:
        """The 95% profile interval of N."""
        return self.curve.interval(0.95)

    def checks(self) -> pd.DataFrame:
        """The model's checks, at this estimate."""
        return tabulate(run_checks(self.model.checks(self.estimate), self.model, self.estimate))

    @cached_property
    def curve(self) -> ScoreCurve:
        """The normal score of each N: the signed root of the profile's ratio statistic."""
        top = self.estimate.required_maximum.point
        splines = [_heights_along(ridge) for ridge in self._ridges]
        positions = np.unique([top.x[0], *np.concatenate([_subdivided(s.x) for s in splines])])
        # Where several ridges pass a position, the profile is the highest.
        heights = np.fmax.reduce([spline(positions) for spline in splines])
        scores = np.sign(positions - top.x[0]) * np.sqrt(2 * (top.value - heights).clip(0))
        return ScoreCurve.through(round(self.model.seen), positions, scores, top.x[0])

    @cached_property
    def _ridges(self) -> list[list[tuple[Point, Ridge]]]:
        """The path of the profile through each local maximum that is high enough to matter."""
        maximum = self.estimate.required_maximum
        floor = maximum.point.value - _DEEPEST_FALL
        peaks = [maximum.point]
        for other in maximum.others:
            if other.value > floor and all(abs(other.x[0] - peak.x[0]) > 1e-3 for peak in peaks):
                peaks.append(other)
        follow = partial(_follow, maximum.surface, floor=floor)
        # Each path starts at its peak, so the downward one is reversed and joined on without it.
        return [follow(peak, side=-1)[:0:-1] + follow(peak, side=1) for peak in peaks]

    @np.errstate(all="ignore")
    def is_bounded_by_the_data(self) -> bool:
        """Whether the likelihood without the priors rejects a huge N."""
        maximum = self.estimate.required_maximum
        full = self.model.likelihood.full
        plain = Surface(full, maximum.surface.lower, maximum.surface.upper, [])
        floor = full(maximum.point.x).value - CUTOFF_95 / 2
        huge = math.log(_HUGE * self.N)
        point = max((ridge[-1][0] for ridge in self._ridges), key=lambda point: point.x[0])
        # Go on from the end of the traced profile, in steps short enough to stay on its ridge.
        for position in np.linspace(min(point.x[0], huge), huge, 5):
            point = plain.holding(0, position).maximize(point.x, tolerance=1e-3)[0]
            if point.value < floor:
                return True
        return False


@np.errstate(all="ignore")
def _follow(surface: Surface, peak: Point, side: int, floor: float) -> list[tuple[Point, Ridge]]:
    """Follow the profile of N from a peak to one side, until it falls below ``floor`` or ends."""
    end = surface.upper[0] if side > 0 else surface.lower[0]
    point = peak
    path = [(point, Ridge.at(surface, 0, point))]
    while point.value > floor and point.x[0] != end:
        ridge = path[-1][1]
        # Each step raises the normal score by about 1, or less where the profile is flat.
        steepness = max(math.sqrt(abs(ridge.curvature)), abs(ridge.slope) / 3, 1.6)
        position = np.clip(point.x[0] + side / steepness, surface.lower[0], surface.upper[0])
        guess = point.x + (position - point.x[0]) * ridge.tangent
        point = surface.holding(0, position).maximize(guess, tolerance=1e-4)[0]
        if not point.finite:
            break
        path.append((point, Ridge.at(surface, 0, point)))
    return path


def _heights_along(path: list[tuple[Point, Ridge]]) -> "scipy.interpolate.CubicHermiteSpline":
    """Interpolate the profile between the points of a path. It is NaN beyond the path's ends."""
    positions = [point.x[0] for point, _ in path]
    # Each search stopped just short of the ridge, and ``gain`` is the rest of the way.
    heights = [point.value + min(ridge.gain, 1e-4) for point, ridge in path]
    slopes = [ridge.slope for _, ridge in path]
    return scipy.interpolate.CubicHermiteSpline(positions, heights, slopes, extrapolate=False)


def _subdivided(knots: Array) -> Array:
    """The knots, with seven more points between each pair."""
    return np.interp(np.arange(0, len(knots) - 0.9, 1 / 8), np.arange(len(knots)), knots)
