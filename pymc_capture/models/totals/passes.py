"""The specification of a removal study, in which each pass removes what it takes."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.contract import Checks, Description
from pymc_capture.errors import EstimationError
from pymc_capture.inference.estimate import Estimate
from pymc_capture.models.totals.checks import catches_fit
from pymc_capture.models.totals.specification import TotalsSpecification

_LEGEND = {
    "p": "p is the chance that an animal is caught in one pass.",
    "catchability": "catchability is the rate at which one unit of effort catches one animal.",
}
_ASSUMED = (
    "Every animal is equally easy to catch. Differences would make N too low.",
    "The same effort catches the same share in every pass. If animals grow wary, N is too low.",
    "Each catch is removed, or is not counted again.",
)


@dataclass(kw_only=True, eq=False)
class RemovalSpecification(TotalsSpecification):
    """A removal model whose catches have been read."""

    methods = ("full", "carle-strub", "leslie", "delury")
    released = False
    fitted_to_cells = 2  # N, and p or the catchability

    @cached_property
    def _effort(self) -> list[float]:
        """The effort of each pass, 1 by default."""
        totals = self.likelihood.totals
        return [1.0] * len(totals.caught) if totals.effort is None else totals.effort.tolist()

    @cached_property
    def _lateness(self) -> float:
        """How late in the study the captures came: 0 for level catches, and negative if they fall.

        Each capture adds the share of all effort that was spent by the middle of its pass, less
        1/2.
        """
        spent = late = 0.0
        for catch, effort in zip(self.likelihood.totals.caught.tolist(), self._effort, strict=True):
            late += catch * (spent + effort / 2)
            spent += effort
        return late / spent - self.seen / 2

    @property
    def has_peak(self) -> bool:
        """Whether the full likelihood is highest at a finite N.

        As N grows, the profile nears its limit by a term in 1 / N. It has a peak if that term is
        positive, which is when the lateness is below 1/2.
        """
        return self._lateness < 0.5 - 1e-9

    def check_existence(self, method: str) -> None:
        if len(self._effort) - self._effort.count(0) < 2:
            raise EstimationError(
                "One pass cannot show depletion, so it says nothing of N beyond the number caught. "
                "Give two passes or more."
            )
        # This is stricter than has_peak. Level catches have a peak too, but it comes only from the
        # factor N! / (N − seen)!, and not from any depletion.
        if method == "full" and self._lateness > -1e-9:
            totals = self.likelihood.totals
            catches = ", ".join(f"{catch:.0f}" for catch in totals.caught[:8])
            if len(totals.caught) > 8:
                catches += ", ..."
            raise EstimationError(
                f"The catches ({catches}) do not fall"
                f"{'' if totals.effort is None else ' for the same effort'}, so they show no "
                "depletion and N has no finite estimate. Check that the passes are in order and "
                "that the site was closed, or make more passes. model.sample() gives a posterior, "
                "whose upper end then rests on its priors."
            )

    def describe(self, estimate: Estimate) -> Description:
        effort = "equal effort" if self.likelihood.totals.effort is None else "with effort"
        legend = [_LEGEND[name] for name in list(estimate.values)[1:]]
        title = f"removal ({len(self._effort):,} passes, {effort})"
        return Description(title, legend=legend, assumptions=_ASSUMED)

    def cells(self, estimate: Estimate) -> tuple[Array, Array, Array]:
        totals = self.likelihood.totals
        p = self.likelihood.probabilities(self.theta_of(estimate))
        # Given the earlier passes, a catch is binomial among the animals that are left.
        expected = (estimate.N - totals.before) * p
        return totals.caught, expected, expected * (1 - p)

    def checks(self, estimate: Estimate) -> Checks:
        return {"fit": partial(catches_fit, self, estimate)}

    def prior_centre(self) -> Array:
        # This makes the total hazard 1. θ is logit p with equal effort, or else log catchability.
        hazard = 1 / sum(self._effort)
        return np.log([math.expm1(hazard) if self.likelihood.totals.effort is None else hazard])
