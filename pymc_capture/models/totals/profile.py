"""The estimate and the interval of N, from a profile likelihood that has at most one peak."""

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
    """The profile likelihood of N for totals, with its maximum and its confidence limits.

    ``unseen`` is the estimate of N − seen, which is infinite without a peak. ``variance`` is that
    of N, from the curvature at the peak, and is NaN on a boundary. Searches run along
    t = log(1 + N − seen).
    """

    def __init__(self, likelihood: TotalsLikelihood, has_peak: bool) -> None:
        self._profile = likelihood.profile
        self._seen = likelihood.seen
        self._far_t = math.log(LARGEST_MULTIPLE * self._seen)  # the t that stands for infinity
        self._value_at_seen, slope, _ = self._profile(0.0)
        # A profile that falls from the outset has its peak at N = seen, where t = 0.
        self._peak_t = 0.0 if has_peak else self._far_t
        if has_peak and slope > 0:
            self._peak_t = _root(self._slope, 0.0, self._far_t, math.log1p(likelihood.unseen_guess))
        self.unseen = math.expm1(self._peak_t) if has_peak else math.inf
        self._peak_value, _, curvature = self._profile(math.expm1(self._peak_t))
        is_inside = 0 < self.unseen < math.inf and curvature < 0
        self.variance = -1 / curvature if is_inside else math.nan

    def _slope(self, t: float) -> tuple[float, float]:
        """The profile's slope in N, and the divisor for Newton's step in t towards its root.

        The step is that of the slope times e²ᵗ, which has the same root and is closer to a line.
        """
        unseen = math.expm1(t)
        _, slope, curvature = self._profile(unseen)
        return slope, 2 * slope + curvature * (1 + unseen)

    def limit(self, side: int, cutoff: float) -> float:
        """The lower (``side`` −1) or upper (+1) N whose ratio statistic equals ``cutoff``."""
        target = self._peak_value - cutoff / 2
        if side < 0 and self._value_at_seen >= target:
            return self._seen
        if side > 0 and self._profile(math.expm1(self._far_t))[0] >= target:
            return math.inf

        def excess(t: float) -> tuple[float, float]:
            """The profile's height above the target, and its slope in t, signed so as to fall."""
            unseen = math.expm1(t)
            value, slope, _ = self._profile(unseen)
            return side * (value - target), side * slope * (1 + unseen)

        # The search starts at Wald's limit, on the scale of t.
        reach = math.sqrt(cutoff * self.variance) / (1 + self.unseen) if self.variance > 0 else 1.0
        low, high = (self._peak_t, self._far_t) if side > 0 else (0.0, self._peak_t)
        start = self._peak_t + side * min(reach, 3.0)
        return self._seen + math.expm1(_root(excess, low, high, start))

    def statistics(self, values: Array) -> Array:
        """The likelihood ratio statistic at each of these values of N."""
        unseen = np.minimum(values - self._seen, math.expm1(self._far_t))
        return np.array(
            [max(2 * (self._peak_value - self._profile(u)[0]), 0) for u in unseen.tolist()]
        )


def _root(
    function: Callable[[float], tuple[float, float]], low: float, high: float, t: float
) -> float:
    """Find where a function falls through 0, by Newton's steps from t, kept within a bracket.

    ``function`` gives its value and its slope. The root lies between ``low`` and ``high``.
    """
    t = t if low < t < high else (low + high) / 2
    for _ in range(200):
        value, slope = function(t)
        low, high = (t, high) if value > 0 else (low, t)
        step = -value / slope if slope < 0 else math.inf
        if abs(step) < 1e-6 * min(t, 1) or high - low < 1e-12:
            return min(max(t + step, low), high)
        # If the step leaves the bracket, bisect. The upper end may be very far off, so go at most 2
        # above the lower end.
        t = t + step if low < t + step < high else min((low + high) / 2, low + 2)
    return t


@dataclass(kw_only=True)
class SizeEstimate(Estimate):
    """An estimate of N that was found without the general optimizer, so has no fitted θ.

    It comes from a classical formula or from SizeProfile, and may carry the profile of N.
    """

    se: float  # the standard error of N

    def standard_error(self, name: str) -> float:
        return self.se if name == self.size_name else super().standard_error(name)

    def profile(self, name: str) -> Profile:
        return self.profiles.get(name) or super().profile(name)
