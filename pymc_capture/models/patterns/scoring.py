"""Forcina and Bartolucci (2021), section 3: β by Fisher scoring, the strata's shares, then N."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.inference.newton import Point, maximize
from pymc_capture.inference.penalty import Penalty
from pymc_capture.inference.quantities import from_unseen
from pymc_capture.inference.surface import Surface
from pymc_capture.models.patterns.likelihood import PatternLikelihood
from pymc_capture.models.patterns.probability import outer_sum

_ROUNDS = 1000


@dataclass(frozen=True)
class FisherScoring:
    """``possible`` has every possible record of each stratum, which share its number seen.

    The columns of ``shares_axes`` span the coefficients of the strata's shares. Where the shares
    are free, each evaluation puts them at the fixed point of their equation 5.
    """

    likelihood: PatternLikelihood
    possible: PatternLikelihood
    shares_axes: Array
    penalty: Penalty | None = None

    def __call__(self, surface: Surface, start: Array) -> tuple[Array, Sequence[float]]:
        point = surface.objective(np.clip(start, surface.lower, surface.upper))
        others = np.linalg.svd(self.shares_axes)[0][:, self.shares_axes.shape[1] :]
        blocks = [axes for axes in (others, self.shares_axes) if axes.size]
        trace = [point.value]
        while point.finite and len(trace) < _ROUNDS:
            for axes in blocks:
                point = self._score(surface, point, axes)
            point = surface.objective(np.r_[self._best_size(surface, point.x), point.x[1:]])
            trace.append(point.value)
            if trace[-1] - trace[-2] < 1e-10:
                break
        return point.x, trace

    def information(self, x: Array) -> Array:
        """The expected information about θ, with N and any free shares held still."""
        likelihood, possible, terms = self.likelihood, self.possible, self.possible.terms(x[1:])
        by_stratum = np.bincount(likelihood.stratum, likelihood.shares(x))
        shares = (by_stratum / np.bincount(possible.stratum))[possible.stratum]
        recorded = by_stratum[possible.stratum] * np.exp(terms.log_record)
        missed = shares * np.exp(terms.log_never_seen)
        slope = terms.never_seen_gradient(missed)
        of_one = outer_sum(terms.record_scores, recorded) + np.outer(slope, slope) / missed.sum()
        return (likelihood.weights.sum() + np.expm1(x[0])) * of_one

    def _score(self, surface: Surface, point: Point, axes: Array) -> Point:
        """One step of scoring along the axes, damped until the likelihood does not fall."""
        information = np.nan_to_num(axes.T @ self.information(point.x) @ axes)
        values, vectors = np.linalg.eigh(information)
        axes = axes @ vectors
        gradient = point.gradient[1:] @ axes
        # The first damping keeps the step below a length of 2, as the information can be singular.
        damping = np.linalg.norm(gradient) / 2 + 1e-300
        for _ in range(20):
            step = axes @ (gradient / (abs(values) + damping))
            trial = surface.objective(point.x + np.r_[0, step])
            if trial.finite and trial.value >= point.value:
                return trial
            damping *= 4
        return point

    def _best_size(self, surface: Surface, x: Array) -> Array:
        terms = self.likelihood.terms(x[1:])

        def of_size(size: Array) -> Point:
            value, slope, curvature, *_ = self.likelihood.unseen(size, terms)
            return from_unseen(size, value, np.array([slope]), np.array([[curvature]]))

        objective = self.penalty.apply(of_size) if self.penalty else of_size
        return maximize(objective, x[:1], surface.lower[:1], surface.upper[:1])[0].x
