"""Fit a model of rows by its full or its conditional likelihood."""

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

_JUST_INSIDE = 8.0

Maximizer = Callable[[Surface, Array], tuple[Array, Sequence[float]]]
"""Another algorithm: from a start, it gives where it ended and its log-likelihood at each step."""


@dataclass(frozen=True)
class RowOptimizer:
    """A likelihood, the parameters to report, and what to suggest if N has no estimate."""

    likelihood: RowLikelihood
    parameters: Sequence[Quantity]
    advice: str

    @property
    def seen(self) -> float:
        return float(self.likelihood.weights.sum()) + self.likelihood.unrecorded

    @np.errstate(all="ignore")
    def full(
        self, options: Options, penalty: Penalty | None = None, maximizer: Maximizer | None = None
    ) -> Estimate:
        """The maximum of the full likelihood, over N too unless the options hold it."""
        likelihood, seen, N = self.likelihood, self.seen, options.N
        pilot = likelihood.pilot()
        thetas = list(pilot.starts())
        if not likelihood.multimodal and maximizer is None:
            # The conditional likelihood is cheaper and better behaved, and its maximum is close.
            thetas[0] = maximize(pilot.conditional, thetas[0], tolerance=0.5, iterations=12)[0].x
        lower, upper = bounds_with_abundance(seen, len(thetas[0]))
        size = abundance(seen, len(lower))
        searched = thetas if likelihood.multimodal else thetas[:1]
        sizes = [float(pilot.weights @ pilot.inverse_probabilities(theta)) for theta in searched]
        sizes = [min(max(size, seen), 1e4 * seen) for size in sizes]
        sizes += sizes[:1] * (len(thetas) - len(sizes))
        starts = [np.append(size.link.forward(n), t) for n, t in zip(sizes, thetas, strict=True)]
        objective = penalty.apply(likelihood.full) if penalty else likelihood.full
        canonical = partial(_after_size, likelihood.canonical) if likelihood.canonical else None
        modes = likelihood.multimodal, canonical, 0 if likelihood.is_concave_given_size else None
        surface = Surface(objective, lower, upper, starts, *modes)
        if N is not None:
            surface = surface.holding(0, size.held(N))
        starts = starts[: len(searched)]
        searches = [maximizer(surface, x) if maximizer else (x, ()) for x in starts]
        maximum, profile = global_maximum(surface, size, [x for x, _ in searches])
        by_formula = N is None and not likelihood.is_mixture
        covariance = partial(self._covariance, maximum, size) if by_formula else None
        quantities = [size, *self.parameters]
        estimate = estimate_at(maximum, quantities, options, self.advice, profile, covariance)
        trace = max((trace for _, trace in searches), key=lambda trace: list(trace[-1:]))
        return replace(estimate, trace=trace, scaled=likelihood.two_step and N is None)

    @np.errstate(all="ignore")
    def conditional(self) -> Estimate:
        """The maximum of the conditional likelihood, with Horvitz and Thompson's N."""
        own = self.likelihood
        surface = Surface.unbounded(own.conditional, own.starts(), own.multimodal, own.canonical)
        maximum = Maximum.of(surface)
        size = Quantity("N", self._horvitz_thompson, Link("unseen", self.seen))
        advice = f'{self.advice} The full likelihood (method="full") is more stable.'
        quantities, options = [size, *self.parameters], Options("conditional")
        covariance = partial(self._covariance, maximum, size)
        estimate = estimate_at(maximum, quantities, options, advice, covariance=covariance)
        return replace(estimate, scaled=own.two_step)

    def _horvitz_thompson(self, theta: Array) -> Point:
        """log(1 + N − n) with its gradient. Nothing asks for its Hessian."""
        terms = self.likelihood.terms(theta)
        recorded = -np.expm1(terms.log_never_seen)
        unseen = self.likelihood.weights * np.exp(terms.log_never_seen) / recorded
        total = max(unseen.sum() - self.likelihood.unrecorded, 0.0)
        gradient = terms.never_seen_gradient(unseen / recorded) / (1 + total)
        return Point(theta, math.log1p(total), gradient, np.full((len(theta),) * 2, np.nan))

    @np.errstate(all="ignore")
    def _covariance(self, maximum: Maximum, size: Quantity) -> Covariance:
        x = maximum.point.x
        theta, N = x if size.coordinate is None else x[1:], size.at(x)
        flat = maximum.flat
        # A parameter that ended at the top of its range, as w = 1, was estimated all the same. Its
        # share of the variance has a limit there, which is taken from just inside.
        for top in (q.linked(theta) for q in self.parameters if q.at_top):
            if top.value > _JUST_INSIDE:
                theta = theta + (_JUST_INSIDE - top.value) * top.gradient
                along = top.gradient @ flat[-len(theta) :]
                flat = flat @ determined_directions(along[:, None]) if along @ along > 0.5 else flat
        inner = self._size_and_theta(theta, N, flat)
        links = np.zeros((1 + len(self.parameters), 1 + len(theta)))
        links[0, 0] = 1 / size.link.derivative(N)
        links[1:, 1:] = [quantity.linked(theta).gradient for quantity in self.parameters]
        return inner.mapped(links)

    def _size_and_theta(self, theta: Array, N: float, flat: Array) -> Covariance:
        return size_and_theta(self.likelihood, theta, N, flat)


def _after_size(function: Callable[[Array], Array], x: Array) -> Array:
    return np.append(x[0], function(x[1:]))
