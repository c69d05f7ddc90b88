"""The maximum and the interval of N, where its profile can be written down and has one peak."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.profile import Profile
from pymc_capture.inference.quantities import LARGEST_MULTIPLE
from pymc_capture.models.totals.likelihood import TotalsLikelihood


class SizeProfile(Profile):
    """Searches run along t = log(1 + N − seen). Without a peak, ``unseen`` is infinite."""

    def __init__(self, likelihood: TotalsLikelihood, has_peak: bool) -> None:
        self._curve, self._seen = likelihood.profile, likelihood.seen
        self._far = math.log(LARGEST_MULTIPLE * self._seen)
        self._at_seen, slope, _ = self._curve(0.0)
        self._peak = 0.0 if has_peak else self._far
        if has_peak and slope > 0:
            self._peak = _root(self._slope, 0.0, self._far, math.log1p(likelihood.guess))
        self.unseen = math.expm1(self._peak) if has_peak else math.inf
        self._height, _, curvature = self._curve(math.expm1(self._peak))
        is_inside = 0 < self.unseen < math.inf and curvature < 0
        self.variance = -1 / curvature if is_inside else math.nan

    def _slope(self, t: float) -> tuple[float, float]:
        """The slope in N. Newton's step is that of the slope times e²ᵗ, which is straighter."""
        unseen = math.expm1(t)
        _, slope, curvature = self._curve(unseen)
        return slope, 2 * slope + curvature * (1 + unseen)

    def limit(self, side: int, cutoff: float) -> float:
        target = self._height - cutoff / 2
        if side < 0 and self._at_seen >= target:
            return self._seen
        if side > 0 and self._curve(math.expm1(self._far))[0] >= target:
            return math.inf

        def excess(t: float) -> tuple[float, float]:
            unseen = math.expm1(t)
            value, slope, _ = self._curve(unseen)
            return side * (value - target), side * slope * (1 + unseen)

        reach = math.sqrt(cutoff * self.variance) / (1 + self.unseen) if self.variance > 0 else 1.0
        ends = (self._peak, self._far) if side > 0 else (0.0, self._peak)
        return self._seen + math.expm1(_root(excess, *ends, self._peak + side * min(reach, 3.0)))

    def statistics(self, values: Array) -> Array:
        unseen = np.minimum(values - self._seen, math.expm1(self._far))
        return np.array([max(2 * (self._height - self._curve(u)[0]), 0) for u in unseen.tolist()])


def _root(
    function: Callable[[float], tuple[float, float]], low: float, high: float, t: float
) -> float:
    """Where a function falls through 0, by Newton's steps that are kept within a bracket."""
    t = t if low < t < high else (low + high) / 2
    for _ in range(200):
        value, slope = function(t)
        low, high = (t, high) if value > 0 else (low, t)
        step = -value / slope if slope < 0 else math.inf
        if abs(step) < 1e-6 * min(t, 1) or high - low < 1e-12:
            return min(max(t + step, low), high)
        t = t + step if low < t + step < high else min((low + high) / 2, low + 2)
    return t


@dataclass(kw_only=True)
class SizeEstimate(Estimate):
    """An estimate that has no maximum to show. It may have the profile of N all the same."""

    se: float

    def standard_error(self, name: str) -> float:
        return self.se if name == self.size_name else super().standard_error(name)

    def profile(self, name: str) -> Profile:
        return self.profiles.get(name) or super().profile(name)
