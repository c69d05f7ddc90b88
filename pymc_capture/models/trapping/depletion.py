"""Maximize a likelihood that may keep rising with N, as those of removal studies do."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.inference.estimate import Estimate, estimate_at, explored_peak
from pymc_capture.inference.newton import Objective
from pymc_capture.inference.quantities import (
    LARGEST_MULTIPLE,
    Quantity,
    abundance,
    bounds_with_abundance,
)
from pymc_capture.inference.surface import Surface

MORE_EFFORT = "Trap for more periods or with more traps, until the catch falls."
NO_DEPLETION = (
    "The data show no depletion: for the same effort, new animals are caught no more slowly as "
    "more are taken. The likelihood keeps rising with N, so there is no finite estimate. Check "
    f"that the periods are in order and the population is closed. {MORE_EFFORT}"
)


def check_several_periods(caught: Array) -> None:
    if len(caught) == 1:
        raise EstimationError(
            "One period's count cannot show depletion, so it says nothing of N beyond the number "
            "caught. Give two periods or more, or the capture times."
        )


@dataclass(frozen=True)
class Search:
    """An objective in (log(1 + N − seen), θ), with guesses of N − seen and a θ to go with each."""

    objective: Objective
    seen: float
    guesses: Sequence[float]
    theta_for: Callable[[float], Sequence[float]]

    def surface(self, N: float | None = None) -> Surface:
        starts = [
            self._start(unseen) for unseen in (self.guesses if N is None else [N - self.seen])
        ]
        lower, upper = bounds_with_abundance(self.seen, len(starts[0]) - 1)
        surface = Surface(self.objective, lower, upper, starts)
        return surface if N is None else surface.holding(0, starts[0][0])

    @np.errstate(all="ignore")
    def height(self, N: float | None = None) -> float:
        """The least upper bound of the objective, which exists even where an estimate does not."""
        surface = self.surface(N)
        return max(surface.climb(start)[0].value for start in surface.starts)

    @np.errstate(all="ignore")
    def estimate(
        self,
        parameters: Sequence[Quantity],
        method: str,
        N: float | None = None,
        unbounded: str = NO_DEPLETION,
    ) -> Estimate:
        """The maximum, over N too unless it is given. ``unbounded`` explains an infinite N."""
        if N is not None and not self.seen <= N < 0.99 * LARGEST_MULTIPLE * self.seen:
            raise DataError(f"N={N} must be finite and at least the {self.seen:,.0f} seen.")
        surface = self.surface(N)
        size = abundance(self.seen, len(surface.lower))
        peak, profile = explored_peak(surface, size, surface.starts)
        # The likelihood levels off as N grows, so a search can stall on its way to infinity.
        if N is None and self.height(math.inf) > peak.point.value - 1e-8:
            raise EstimationError(unbounded)
        return estimate_at(
            peak,
            size,
            parameters,
            method=method if N is None else f"{method} with N fixed",
            seen=self.seen,
            advice=unbounded,
            profile=profile if N is None else None,
        )

    def _start(self, unseen: float) -> Array:
        unseen = min(unseen, LARGEST_MULTIPLE * self.seen - 1)
        return np.array([math.log1p(unseen), *self.theta_for(unseen)])
