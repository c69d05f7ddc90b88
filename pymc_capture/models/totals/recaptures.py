"""The specification of a study that counts the animals caught and those already marked."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.contract import Checks, Description
from pymc_capture.errors import EstimationError
from pymc_capture.inference.estimate import Estimate
from pymc_capture.models.totals.checks import marked_share_trend, recaptures_fit
from pymc_capture.models.totals.specification import TotalsSpecification

_ASSUMED = (
    "On each occasion every animal is equally easy to catch. Lasting differences make N too low.",
    "Being caught does not change the chance of being caught again.",
    "Every animal that is caught is marked and released alive, and mixes with the others.",
)


@dataclass(kw_only=True, eq=False)
class RecaptureSpecification(TotalsSpecification):
    """A model of recapture totals whose data have been read."""

    methods = ("full", "chapman", "schnabel", "schumacher")
    released = True
    fitted_to_cells = 1  # Only N: each p is fitted to a catch, and the check conditions on those.

    @property
    def has_peak(self) -> bool:
        return bool(self.likelihood.totals.recaptured.any())

    def check_existence(self, method: str) -> None:
        if self.size < 2:
            raise EstimationError(
                "Only one occasion has a catch, so the totals say nothing of N beyond that number."
            )
        if not self.has_peak and method != "chapman":
            raise EstimationError(
                "No marked animal was caught again, so N has no finite estimate. "
                'method="chapman" gives a value and a lower limit, and model.sample() a posterior '
                "whose upper end rests on its priors."
            )

    def describe(self, estimate: Estimate) -> Description:
        totals, method = self.likelihood.totals, estimate.options.method
        occasions = len(totals.caught)
        details = [
            f"Captures: {totals.caught.sum():,.0f}. Recaptures: {totals.recaptured.sum():,.0f}."
        ]
        if method == "chapman" and self.size > 2:
            details.append("With more than two samples, that is Schnabel's with Chapman's change.")
        title = "two samples" if occasions == 2 else f"recapture totals ({occasions:,} occasions)"
        legend = ["Each p[...] is the chance that an animal is caught on that occasion."]
        return Description(title, details, legend, assumptions=_ASSUMED)

    def cells(self, estimate: Estimate) -> tuple[Array, Array, Array]:
        """The recaptures, with their hypergeometric mean and variance given the catch."""
        totals, N = self.likelihood.totals, estimate.N
        expected = totals.caught * totals.before / N
        variance = expected * (1 - totals.before / N) * (N - totals.caught) / max(N - 1, 1)
        return totals.recaptured, expected, variance

    def checks(self, estimate: Estimate) -> Checks:
        fitted = self.full_estimate(estimate)
        return {
            "fit": partial(recaptures_fit, self, fitted),
            "closure": partial(marked_share_trend, self, fitted),
        }

    def prior_centre(self) -> Array:
        # This is the logit of p = 1 / occasions, so that an animal is caught about once.
        return np.full(self.size, -math.log(max(self.size - 1, 1)))
