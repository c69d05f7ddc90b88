"""The likelihood of a trapping study in N and θ, which is log α, or log α and log β.

α is the rate at which one empty trap catches one unmarked animal, and β is that rate for a marked
one.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from custom_ops.kernels import Array, Derivatives
from custom_ops.kernels.trapping import times as timed
from custom_ops.kernels.trapping.counts import counted_periods
from pymc_capture.errors import EstimationError
from pymc_capture.inference.newton import Point
from pymc_capture.inference.quantities import from_unseen
from pymc_capture.models.trapping.data import Catches
from pymc_capture.models.trapping.depletion import NO_DEPLETION, Search, check_several_periods


@dataclass(frozen=True)
class TrappingLikelihood:
    """The log-likelihood of the catches, as an objective in x = (log(1 + N − seen), θ)."""

    catches: Catches
    response: bool  # whether marked animals have a separate rate β
    # Resampled columns, which take the place of the catches' ``summary`` and ``seen_later``.
    bootstrap_sample: tuple[Array, Array] | None = None

    def by_period(self, unseen: float, theta: Array) -> Derivatives:
        """Each period's log-likelihood given the earlier ones, with its derivatives.

        The derivatives are in the kernel's predictors: the number of unmarked animals left at the
        period's end, log α and, with capture times, log β.
        """
        catches = self.catches
        summary, seen_later = self.bootstrap_sample or (catches.summary, catches.seen_later)
        predictors = np.add.outer(self.chain @ [0, *theta], np.zeros(len(seen_later)))
        predictors[0] = unseen + seen_later
        period_terms = counted_periods if catches.times is None else timed.timed_periods
        return period_terms(predictors, summary)

    def resampled(self, rng: np.random.Generator) -> "TrappingLikelihood":
        """A bootstrap copy of the likelihood, whose factors are drawn with replacement.

        There is a factor for each capture, or without times for each period. A factor is the
        probability of what happened given the past, so it keeps the past that it really had.
        """
        catches = self.catches
        if catches.times is None:
            summary, seen_later = catches.summary, catches.seen_later
            chosen = rng.integers(len(seen_later), size=len(seen_later))
        else:
            summary = catches.summary_by_capture
            captures = len(catches.times)
            seen_later = catches.seen - summary[timed.NEW].cumsum()
            # The last column, the wait after the final capture, is always kept once.
            chosen = np.append(rng.integers(captures, size=captures), captures)
        return replace(self, bootstrap_sample=(summary.take(chosen, axis=1), seen_later[chosen]))

    def __call__(self, x: Array) -> Point:
        by_period = self.by_period(math.expm1(x[0]), x[1:])
        value, gradient, hessian = (terms.sum(-1) for terms in by_period)
        chain = self.chain
        return from_unseen(x, float(value), gradient @ chain, chain.T @ hessian @ chain)

    def search(self) -> Search:
        """Set up the search for the maximum.

        With capture times, the starting point solves the likelihood equations already. With counts
        alone it is only a guess.
        """
        seen = self.catches.seen
        if self.catches.times is None:
            guesses = [min(timed.likeliest_unseen(*self._totals), 100 * seen), 0.0]
            return Search(self, seen, guesses, self._theta_for)
        *_, seen_exposure = self._totals
        if seen_exposure == 0 or (self.response and self._recaptures and not self._marked_exposure):
            raise EstimationError(
                "Animals were caught at time 0 with no time at risk, so the hazard has no finite "
                "estimate. Give each capture's time since its period began."
            )
        return Search(self, seen, [timed.likeliest_unseen(*self._totals)], self._theta_for)

    def check_existence(self) -> None:
        """Raise an EstimationError if the data show that N has no finite estimate.

        With capture times this is condition 5 of Yip et al. (2007), or its counterpart for
        recapture. With counts alone, only the plainest cases can be told in advance.
        """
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
            if self.response and self._recaptures:
                hint = " Recaptures say nothing of N unless behavioral_response=False."
            elif catches.released:
                hint = " No marked animal was caught again, either."
            raise EstimationError(NO_DEPLETION + hint)

    @cached_property
    def chain(self) -> Array:
        """The matrix that takes (N, θ) to the kernel's predictors. Without a response, β is α."""
        size = 3 if self.response else 2
        return np.eye(size)[[0, 1] if self.catches.times is None else [0, 1, size - 1]]

    @cached_property
    def _totals(self) -> tuple[float, float, float, float]:
        """The four totals from which N and α are estimated.

        They are the number seen, the captures that inform α, the exposure of an animal that is
        never caught, and the total exposure of those seen. Exposure is time at risk, weighted by
        the number of empty traps.
        """
        catches = self.catches
        if catches.times is not None:
            return timed.totals(catches.summary, not self.response)
        # As if the captures were evenly spaced, which is near enough for a start.
        exposure = (catches.periods.traps - catches.caught / 2) * catches.periods.durations
        seen_exposure = exposure @ (catches.seen_later + catches.caught / 2)
        return catches.seen, catches.seen, float(exposure.sum()), float(seen_exposure)

    @cached_property
    def _recaptures(self) -> float:
        return float(self.catches.summary[timed.RECAPTURED].sum())

    @cached_property
    def _marked_exposure(self) -> float:
        """The time at risk of all marked animals, weighted by the number of empty traps."""
        return float(self.catches.summary[timed.MARKED_EXPOSURE].sum())

    def _theta_for(self, unseen: float) -> list[float]:
        """The best θ for this number unseen: each rate is its captures over its exposure.

        These are equations 3, 9, 13 and 14 of Yip et al. (2007). With counts alone the exposures
        are approximate.
        """
        _, captures, exposure, seen_exposure = self._totals
        theta = [math.log(captures / (unseen * exposure + seen_exposure))]
        if self.response:
            recaptured, at_risk = self._recaptures, self._marked_exposure
            # Half a recapture keeps the start finite where there were none.
            theta.append(math.log(max(recaptured, 0.5) / at_risk) if at_risk else theta[0])
        return theta
