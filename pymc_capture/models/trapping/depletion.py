"""Maximize a likelihood that may keep rising with N, as those of removal studies do."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.errors import EstimationError
from pymc_capture.inference.estimate import Estimate, Options, estimate_at
from pymc_capture.inference.newton import Objective
from pymc_capture.inference.profile import global_maximum
from pymc_capture.inference.quantities import Quantity, abundance, bounds_with_abundance
from pymc_capture.inference.surface import Surface

NO_DEPLETION = (
    "The data show no depletion: for the same effort, new animals are caught no more slowly as "
    "more are taken. The likelihood keeps rising with N, so there is no finite estimate. Check "
    "that the periods are in order and the population is closed. Trap for more periods or with "
    "more traps, until the catch falls."
)


def check_several_periods(caught: Array) -> None:
    """Refuse the catch of a single period, which cannot show depletion."""
    if len(caught) == 1:
        raise EstimationError(
            "One period's count cannot show depletion, so it says nothing of N beyond the number "
            "caught. Give two periods or more, or the capture times."
        )


@dataclass(frozen=True)
class Search:
    """The search for the maximum of an objective in (log(1 + N − seen), θ).

    θ holds the parameters other than N.
    """

    objective: Objective
    seen: float
    guesses: Sequence[float]  # starting values of the number unseen, N − seen
    theta_for: Callable[[float], Sequence[float]]  # a starting θ for any number unseen

    def surface(self, N: float | None = None) -> Surface:
        """The objective with its bounds and starting points, and with N held if it is given."""
        lower, upper = bounds_with_abundance(self.seen, len(self.theta_for(1.0)))
        # An infinite N is replaced by the largest that the bounds allow.
        guesses = np.minimum(self.guesses if N is None else [N - self.seen], math.expm1(upper[0]))
        starts = [np.array([math.log1p(unseen), *self.theta_for(unseen)]) for unseen in guesses]
        surface = Surface(self.objective, lower, upper, starts)
        return surface if N is None else surface.holding(0, starts[0][0])

    @np.errstate(all="ignore")
    def height(self, N: float | None = None) -> float:
        """The supremum of the objective, at this N if one is given.

        It exists even where the objective keeps rising with N, so that there is no estimate.
        """
        surface = self.surface(N)
        return max(surface.maximize(start)[0].value for start in surface.starts)

    @np.errstate(all="ignore")
    def estimate(
        self, parameters: Sequence[Quantity], options: Options, unbounded: str = NO_DEPLETION
    ) -> Estimate:
        """Maximize over θ, and over N unless the options hold it fixed.

        ``unbounded`` is the message of the error that is raised if N has no finite estimate.
        """
        if (N := options.N) is not None:
            abundance(self.seen, 1).held(N)  # This raises if N is out of range.
        surface = self.surface(N)
        size = abundance(self.seen, len(surface.lower))
        maximum, profile = global_maximum(surface, size, surface.starts)
        # The likelihood levels off as N grows, so a search can stall on its way to infinity.
        if N is None and self.height(math.inf) > maximum.point.value - 1e-8:
            raise EstimationError(unbounded)
        return estimate_at(maximum, [size, *parameters], options, unbounded, profile)
