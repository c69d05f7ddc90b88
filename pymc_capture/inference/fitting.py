"""Fit a model with rows by its full or its conditional likelihood.

The symbols are those of ``likelihood.py``.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.inference.estimate import Covariance, Estimate, Options, estimate_at
from pymc_capture.inference.likelihood import RowLikelihood
from pymc_capture.inference.newton import Point, maximize
from pymc_capture.inference.penalty import Penalty
from pymc_capture.inference.profile import global_maximum
from pymc_capture.inference.quantities import Link, Quantity, abundance, bounds_with_abundance
from pymc_capture.inference.surface import Maximum, Surface, determined_directions
from pymc_capture.inference.variance import size_and_theta

_JUST_INSIDE = 8.0  # on the link scale: as a logit, a probability of 0.9997

Maximizer = Callable[[Surface, Array], tuple[Array, Sequence[float]]]
"""An alternative to Newton's method, such as EM.

Given a surface and a start, it returns its last point and the log-likelihood at each iteration.
"""


@dataclass(frozen=True)
class RowOptimizer:
    """Maximizes a RowLikelihood, and turns the maximum into an Estimate."""

    likelihood: RowLikelihood
    parameters: Sequence[Quantity]  # those to report, other than N
    advice: str  # what to suggest if N has no finite estimate

    @property
    def seen(self) -> float:
        return float(self.likelihood.weights.sum()) + self.likelihood.unrecorded

    @np.errstate(all="ignore")
    def full(
        self, options: Options, penalty: Penalty | None = None, maximizer: Maximizer | None = None
    ) -> Estimate:
        """Maximize the full likelihood over θ, and over N unless the options fix it."""
        likelihood, seen = self.likelihood, self.seen
        fixed_N = options.N
        pilot = likelihood.pilot()
        thetas = list(pilot.starts())
        if not likelihood.multimodal and maximizer is None:
            # The conditional likelihood is cheaper and better behaved, and its maximum is close.
            thetas[0] = maximize(pilot.conditional, thetas[0], tolerance=0.5, iterations=12)[0].x
        lower, upper = bounds_with_abundance(likelihood.least_size, len(thetas[0]))
        size = abundance(likelihood.least_size, len(lower))

        # Each search starts N at Horvitz and Thompson's estimate for its θ. Starts that are kept
        # only for the profile borrow the first one's N, which saves a pass over the rows for each.
        searched = thetas if likelihood.multimodal else thetas[:1]
        sizes = [float(pilot.weights @ pilot.inverse_probabilities(theta)) for theta in searched]
        sizes = [min(max(N, seen), 1e4 * seen) for N in sizes]
        sizes += sizes[:1] * (len(thetas) - len(sizes))
        starts = [
            np.append(size.link.forward(N), theta) for N, theta in zip(sizes, thetas, strict=True)
        ]

        objective = penalty.apply(likelihood.full) if penalty else likelihood.full
        canonical = partial(_apply_to_theta, likelihood.canonical) if likelihood.canonical else None
        concave_given = 0 if likelihood.is_concave_given_size else None
        surface = Surface(
            objective, lower, upper, starts, likelihood.multimodal, canonical, concave_given
        )
        if fixed_N is not None:
            surface = surface.holding(0, size.held(fixed_N))
        # Any other algorithm runs first, and Newton's method finishes from where it stopped.
        searches = [
            maximizer(surface, x) if maximizer else (x, ()) for x in starts[: len(searched)]
        ]
        maximum, profile = global_maximum(surface, size, [x for x, _ in searches])

        # Where the formula of variance.py does not apply, the full likelihood's curvature is used.
        by_formula = fixed_N is None and not likelihood.is_mixture
        covariance = partial(self._covariance, maximum, size) if by_formula else None
        quantities = [size, *self.parameters]
        advice = self.advice if penalty else f"{self.advice} Or hold N back with penalized=True."
        estimate = estimate_at(maximum, quantities, options, advice, profile, covariance)
        # Keep the trace that ended highest. Newton's method alone leaves every trace empty.
        trace = max((trace for _, trace in searches), key=lambda trace: list(trace[-1:]))
        scaling = likelihood.scaling if fixed_N is None else None
        return replace(estimate, seen=seen, trace=trace, scaling=scaling)

    @np.errstate(all="ignore")
    def conditional(self) -> Estimate:
        """Maximize the conditional likelihood, and estimate N as Horvitz and Thompson do."""
        likelihood = self.likelihood
        surface = Surface.unbounded(
            likelihood.conditional, likelihood.starts(), likelihood.multimodal, likelihood.canonical
        )
        maximum = Maximum.of(surface)
        size = Quantity("N", self._horvitz_thompson, Link("unseen", likelihood.least_size))
        advice = f'{self.advice} The full likelihood (method="full") is more stable.'
        quantities = [size, *self.parameters]
        options = Options("conditional")
        covariance = partial(self._covariance, maximum, size)
        estimate = estimate_at(maximum, quantities, options, advice, covariance=covariance)
        return replace(estimate, seen=self.seen, scaling=likelihood.scaling)

    def _horvitz_thompson(self, theta: Array) -> Point:
        """Horvitz and Thompson's N at θ, as log(1 + N − n), with its gradient.

        The Hessian is NaN, because nothing uses it.
        """
        terms = self.likelihood.terms(theta)
        recorded = -np.expm1(terms.log_never_seen)
        unseen = self.likelihood.weights * np.exp(terms.log_never_seen) / recorded
        # The sum counts all who have no row, and some of those were seen.
        total_unseen = max(unseen.sum() - self.likelihood.unrecorded, 0.0)
        total_unseen += self.seen - self.likelihood.least_size
        gradient = terms.never_seen_gradient(unseen / recorded) / (1 + total_unseen)
        return Point(theta, math.log1p(total_unseen), gradient, np.full((len(theta),) * 2, np.nan))

    @np.errstate(all="ignore")
    def _covariance(self, maximum: Maximum, size: Quantity) -> Covariance:
        """The large-sample covariance of N and the parameters, on their link scales."""
        x = maximum.point.x
        theta = x if size.coordinate is None else x[1:]
        N = size.at(x)
        flat = maximum.flat
        # A parameter that ended at the top of its range, such as one-inflation's w = 1, was still
        # estimated. Its part of the variance has a limit there, which is taken from just inside.
        for linked in (q.linked(theta) for q in self.parameters if q.at_top):
            if linked.value > _JUST_INSIDE:
                theta = theta + (_JUST_INSIDE - linked.value) * linked.gradient
                along = linked.gradient @ flat[-len(theta) :]
                if along @ along > 0.5:  # Its direction must then not be treated as flat.
                    flat = flat @ determined_directions(along[:, None])
        joint = self._size_and_theta(theta, N, flat)
        jacobian = np.zeros((1 + len(self.parameters), 1 + len(theta)))
        jacobian[0, 0] = 1 / size.link.derivative(N)
        jacobian[1:, 1:] = [quantity.linked(theta).gradient for quantity in self.parameters]
        return joint.mapped(jacobian)

    def _size_and_theta(self, theta: Array, N: float, flat: Array) -> Covariance:
        """The covariance of (N, θ). A subclass overrides this if its formula differs."""
        return size_and_theta(self.likelihood, theta, N, flat)


def _apply_to_theta(function: Callable[[Array], Array], x: Array) -> Array:
    """Apply a function to the θ in x = (log(1 + N − n), θ), and keep the first coordinate."""
    return np.append(x[0], function(x[1:]))
