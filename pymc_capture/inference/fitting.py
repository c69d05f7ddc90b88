"""Fit a study of rows by its full or its conditional likelihood."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.errors import DataError
from pymc_capture.inference.estimate import Covariance, Estimate, estimate_at, explored_peak
from pymc_capture.inference.newton import Point, maximize
from pymc_capture.inference.penalty import Penalty
from pymc_capture.inference.quantities import Link, Quantity, abundance, bounds_with_abundance
from pymc_capture.inference.study import Study
from pymc_capture.inference.surface import Peak, Surface, firm_directions
from pymc_capture.inference.variance import size_and_theta

_JUST_INSIDE = 8.0

Climber = Callable[[Surface, Array], tuple[Array, Sequence[float]]]
"""Another algorithm: from a start, it gives where it ended and its log-likelihood at each step."""


@dataclass(frozen=True)
class Fitter:
    """A study, the parameters to report, and what to suggest if N has no estimate."""

    study: Study
    parameters: Sequence[Quantity]
    advice: str

    FULL = "full likelihood"
    CONDITIONAL = "conditional likelihood"

    @property
    def seen(self) -> float:
        return float(self.study.weights.sum()) + self.study.unrecorded

    @np.errstate(all="ignore")
    def full(
        self, penalty: Penalty | None = None, N: float | None = None, climber: Climber | None = None
    ) -> Estimate:
        """The maximum of the full likelihood, over N too unless it is given."""
        study, seen = self.study, self.seen
        pilot = study.pilot()
        thetas = list(pilot.starts())
        if not study.multimodal and climber is None:
            # The conditional likelihood is cheaper and better behaved, and its peak is close.
            thetas[0] = maximize(pilot.conditional, thetas[0], tolerance=0.5, iterations=12)[0].x
        lower, upper = bounds_with_abundance(seen, len(thetas[0]))
        size = abundance(seen, len(lower))
        climbed = thetas if study.multimodal else thetas[:1]
        sizes = [float(pilot.weights @ pilot.inverse_probabilities(theta)) for theta in climbed]
        sizes = [min(max(size, seen), 1e4 * seen) for size in sizes]
        sizes += sizes[:1] * (len(thetas) - len(sizes))
        starts = [np.append(size.link.forward(n), t) for n, t in zip(sizes, thetas, strict=True)]
        objective = penalty.apply(study.full) if penalty else study.full
        canonical = partial(_after_size, study.canonical) if study.canonical else None
        surface = Surface(objective, lower, upper, starts, study.multimodal, canonical)
        method = f"penalized {self.FULL}" if penalty else self.FULL
        if N is not None:
            if not seen <= N < size.link.inverse(upper[0]):
                raise DataError(f"N={N} must be finite and at least the {seen:,.0f} seen.")
            surface, method = surface.holding(0, size.link.forward(N)), f"{method} with N fixed"
        climbs = [climber(surface, x) if climber else (x, ()) for x in starts[: len(climbed)]]
        peak, profile = explored_peak(surface, size, [x for x, _ in climbs])
        by_formula = N is None and not study.is_mixture
        estimate = estimate_at(
            peak,
            size,
            self.parameters,
            method=method,
            seen=seen,
            advice=self.advice,
            profile=profile if N is None else None,
            covariance=(lambda: self._covariance(peak, size)) if by_formula else None,
        )
        trace = max((trace for _, trace in climbs), key=lambda trace: list(trace[-1:]))
        return replace(estimate, trace=trace, scaled=study.two_step and N is None)

    @np.errstate(all="ignore")
    def conditional(self) -> Estimate:
        """The maximum of the conditional likelihood, with Horvitz and Thompson's N."""
        study, starts = self.study, self.study.starts()
        unbounded = np.full(len(starts[0]), np.inf)
        peak = Peak.of(
            Surface(
                study.conditional, -unbounded, unbounded, starts, study.multimodal, study.canonical
            )
        )
        size = Quantity("N", self._horvitz_thompson, Link("unseen", self.seen))
        estimate = estimate_at(
            peak,
            size,
            self.parameters,
            method=self.CONDITIONAL,
            seen=self.seen,
            advice=f'{self.advice} The full likelihood (method="full") is more stable.',
            covariance=lambda: self._covariance(peak, size),
        )
        return replace(estimate, scaled=study.two_step)

    def _horvitz_thompson(self, theta: Array) -> Point:
        """log(1 + N − n) with its gradient. Nothing asks for its Hessian."""
        terms = self.study.terms(theta)
        recorded = -np.expm1(terms.log_never_seen)
        unseen = self.study.weights * np.exp(terms.log_never_seen) / recorded
        total = max(unseen.sum() - self.study.unrecorded, 0.0)
        gradient = terms.never_seen_gradient(unseen / recorded) / (1 + total)
        return Point(theta, math.log1p(total), gradient, np.full((len(theta),) * 2, np.nan))

    @np.errstate(all="ignore")
    def _covariance(self, peak: Peak, size: Quantity) -> Covariance:
        x = peak.point.x
        theta, N = x if size.coordinate is None else x[1:], size.at(x)
        flat = peak.flat
        # A parameter that ended at the top of its range, as w = 1, was estimated all the same. Its
        # share of the variance has a limit there, which is taken from just inside.
        for top in (q.linked(theta) for q in self.parameters if q.at_top):
            if top.value > _JUST_INSIDE:
                theta = theta + (_JUST_INSIDE - top.value) * top.gradient
                along = top.gradient @ flat[-len(theta) :]
                flat = flat @ firm_directions(along[:, None]) if along @ along > 0.5 else flat
        inner = size_and_theta(self.study, theta, N, flat)
        links = np.zeros((1 + len(self.parameters), 1 + len(theta)))
        links[0, 0] = 1 / size.link.slope(N)
        links[1:, 1:] = [quantity.linked(theta).gradient for quantity in self.parameters]
        return inner.mapped(links)


def _after_size(function: Callable[[Array], Array], x: Array) -> Array:
    return np.append(x[0], function(x[1:]))
