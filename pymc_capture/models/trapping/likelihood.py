"""The likelihood of a trapping study in N and θ, which is log α, or log α and log β."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from custom_ops.kernels import Array, Derivatives
from custom_ops.kernels import trapping_times as timed
from custom_ops.kernels.trapping_counts import counted_periods
from pymc_capture.errors import EstimationError
from pymc_capture.inference.newton import Point
from pymc_capture.inference.quantities import from_unseen
from pymc_capture.models.trapping.data import Catches
from pymc_capture.models.trapping.depletion import NO_DEPLETION, Search, check_several_periods


@dataclass(frozen=True)
class TrappingLikelihood:
    catches: Catches
    response: bool
    sample: tuple[Array, Array] | None = None  # in place of the catches' ``summary`` and ``later``

    def by_period(self, unseen: float, theta: Array) -> Derivatives:
        summary, later = self.sample or (self.catches.summary, self.catches.later)
        predictors = np.add.outer(self.chain @ [0, *theta], np.zeros(len(later)))
        predictors[0] = unseen + later
        periods = counted_periods if self.catches.times is None else timed.timed_periods
        return periods(predictors, summary)

    def resampled(self, rng: np.random.Generator) -> "TrappingLikelihood":
        """Its factors drawn with replacement: one for each capture, or without times each period.

        A factor is the chance of what happened given the past, so it takes its own past along.
        """
        catches = self.catches
        if catches.times is None:
            summary, later = catches.summary, catches.later
            chosen = rng.integers(len(later), size=len(later))
        else:
            summary, captures = catches.stretches, len(catches.times)
            later = catches.seen - summary[timed.NEW].cumsum()
            chosen = np.append(rng.integers(captures, size=captures), captures)
        return replace(self, sample=(summary.take(chosen, axis=1), later[chosen]))

    def __call__(self, x: Array) -> Point:
        value, gradient, hessian = (a.sum(-1) for a in self.by_period(math.expm1(x[0]), x[1:]))
        chain = self.chain
        return from_unseen(x, float(value), gradient @ chain, chain.T @ hessian @ chain)

    def search(self) -> Search:
        """With times, the one-dimensional root is the answer. Counts alone need a real search."""
        seen = self.catches.seen
        if self.catches.times is None:
            guesses = [min(timed.likeliest_unseen(*self._totals), 100 * seen), 0.0]
            return Search(self, seen, guesses, self._theta_for)
        *_, of_seen = self._totals
        if of_seen == 0 or (self.response and self._marked[0] and not self._marked[1]):
            raise EstimationError(
                "Animals were caught at time 0 with no time at risk, so the hazard has no finite "
                "estimate. Give each capture's time since its period began."
            )
        return Search(self, seen, [timed.likeliest_unseen(*self._totals)], self._theta_for)

    def check_existence(self) -> None:
        """Condition 5 of Yip et al. (2007), its twin for recapture, or what counts show of it."""
        catches = self.catches
        if catches.times is None:
            check_several_periods(catches.caught)
            if (catches.caught == catches.periods.traps).all():
                raise EstimationError(
                    "Every trap filled in every period, so the counts show no depletion and any N "
                    "fits them. Record the capture times, or use more traps or shorter periods."
                )
        elif math.isinf(timed.likeliest_unseen(*self._totals)):
            hint = ""
            if self.response and self._marked[0]:
                hint = " Recaptures say nothing of N unless behavioral_response=False."
            elif catches.released:
                hint = " No marked animal was caught again, either."
            raise EstimationError(NO_DEPLETION + hint)

    @cached_property
    def chain(self) -> Array:
        """From (N, θ) to the kernel's predictors. Without a response, β is α."""
        size = 2 + self.response
        return np.eye(size)[[0, 1] if self.catches.times is None else [0, 1, size - 1]]

    @cached_property
    def _totals(self) -> tuple[float, float, float, float]:
        catches = self.catches
        if catches.times is not None:
            return timed.totals(catches.summary, not self.response)
        # As if the captures were evenly spaced, which is near enough for a start.
        exposure = (catches.periods.traps - catches.caught / 2) * catches.periods.durations
        of_seen = exposure @ (catches.later + catches.caught / 2)
        return catches.seen, catches.seen, float(exposure.sum()), float(of_seen)

    @cached_property
    def _marked(self) -> Array:
        return self.catches.summary[[timed.RECAPTURED, timed.MARKED_EXPOSURE]].sum(axis=1)

    def _theta_for(self, unseen: float) -> list[float]:
        """Yip et al. (2007), equations 3, 9, 13 and 14."""
        _, captures, exposure, of_seen = self._totals
        theta = [math.log(captures / (unseen * exposure + of_seen))]
        if self.response:
            recaptured, at_risk = self._marked
            theta.append(math.log(max(recaptured, 0.5) / at_risk) if at_risk else theta[0])
        return theta
