"""RecaptureModel and petersen: N from the numbers caught, and the numbers already marked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.contract import Checks, Description, Finding
from pymc_capture.data.table import TableLike
from pymc_capture.data.totals import read_recaptures
from pymc_capture.data.trapping import MOST_CAUGHT
from pymc_capture.errors import DataError, EstimationError, check_choice
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.quantities import LOGIT, coefficients
from pymc_capture.models.base import Model
from pymc_capture.models.totals.fit import TotalsFit
from pymc_capture.models.totals.likelihood import Recaptures
from pymc_capture.models.totals.specification import TotalsSpecification
from pymc_capture.results.checks.captures import LEAST_EXPECTED

MOST_OCCASIONS = 1_000
_TOO_FEW = "It needs recaptures on two occasions or more. Two samples cannot test the model."
_ASSUMED = (
    "On each occasion every animal is equally easy to catch. Lasting differences make N too low.",
    "Being caught does not change the chance of being caught again.",
    "Every animal that is caught is marked and released alive, and mixes with the others.",
)


@dataclass(kw_only=True, eq=False)
class RecaptureSpecification(TotalsSpecification):
    methods = ("full", "chapman", "schnabel", "schumacher")
    released = True
    fitted_to_cells = 1  # Each p is fitted to a catch, and the cells are given the catches.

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
        """Given the catch, the recaptures are hypergeometric."""
        totals, N = self.likelihood.totals, estimate.N
        expected = totals.caught * totals.before / N
        variance = expected * (1 - totals.before / N) * (N - totals.caught) / max(N - 1, 1)
        return totals.recaptured, expected, variance

    def checks(self, estimate: Estimate) -> Checks:
        fitted = self.of_likelihood(estimate)
        return {"fit": partial(self._fit_check, fitted), "closure": partial(self._trend, fitted)}

    def _fit_check(self, estimate: Estimate) -> Finding:
        if (test := self.pearson(estimate, LEAST_EXPECTED)).df == 0:
            raise EstimationError(_TOO_FEW)
        return Finding(
            test.pvalue,
            "The share of marked animals in the catch varies more than chance allows, as when they "
            "do not mix with the rest. The interval is too narrow, and N may be wrong in either "
            "direction. See pc.plot_recaptures(fit).",
        )

    def _trend(self, estimate: Estimate) -> Finding:
        """The score of a trend over the occasions in the log odds that a catch is marked."""
        observed, expected, variance = self.cells(estimate)
        if np.count_nonzero(variance) < 2:
            raise EstimationError(_TOO_FEW)
        # A change in N moves each occasion's log odds by 1 over the number still unmarked.
        of_size = 1 / np.maximum(estimate.N - self.likelihood.totals.before, 1)
        trend = np.arange(len(observed)) * of_size
        trend -= of_size * (variance @ (trend * of_size)) / (variance @ of_size**2)
        z = trend @ (observed - expected) / math.sqrt(variance @ trend**2)
        fault = "fewer marked animals than the earlier ones imply, as when animals arrive or marks "
        fault += "are lost. N is then too high for the start of the study."
        if z > 0:
            fault = "more marked animals than the earlier ones imply, as when unmarked animals "
            fault += "leave, or marked ones mix slowly. N may be wrong in either direction."
        advice = "See pc.plot_recaptures(fit), and try a shorter run of occasions."
        message = f"The later catches hold {fault} {advice}"
        return Finding(math.erfc(abs(z) / math.sqrt(2)), message, enough=observed.sum() >= 10)

    def prior_centre(self) -> Array:
        return np.full(self.size, -math.log(max(self.size - 1, 1)))


class RecaptureModel(Model[TotalsFit]):
    """Marking on several occasions, where only the totals are known. Each has its own chance.

    ``fit()`` maximizes Darroch's likelihood, and gives the N of a HistoryModel with "~ occasion".
    Its other methods are "schnabel", "chapman" and "schumacher". With more than two occasions,
    "chapman" is Schnabel's estimator with 1 added to the recaptures.

    Parameters
    ----------
    totals : DataFrame or path
        A row for each occasion, from the first marking on. A column such as ``occasion`` or
        ``period`` gives the order of the rows.
    caught : str or list of str
        The column of the whole catch, marked or not. In a table of one row, one for each occasion.
    recaptured : str or list of str
        The column of how many in the catch were already marked, laid out in the same way.

    References
    ----------
    Darroch (1958). Biometrika 45, 343–359.
    Schnabel (1938). American Mathematical Monthly 45, 348–352.
    Schumacher and Eschmeyer (1943). Journal of the Tennessee Academy of Science 18, 228–249.

    Examples
    --------
    >>> import pandas as pd, pymc_capture as pc
    >>> totals = pd.DataFrame({"caught": [52, 61, 48, 70, 66], "recaptured": [0, 7, 11, 24, 27]})
    >>> model = pc.RecaptureModel(totals)
    >>> [round(model.fit(method).N) for method in ("full", "schnabel", "chapman")]
    [444, 446, 439]
    """

    specification: RecaptureSpecification
    _fit_type = TotalsFit

    def __init__(
        self,
        totals: TableLike,
        *,
        caught: str | Sequence[str] = "caught",
        recaptured: str | Sequence[str] = "recaptured",
    ) -> None:
        read = read_recaptures(totals, caught, recaptured)
        if len(read.caught) > MOST_OCCASIONS:
            raise DataError(
                f"There are {len(read.caught):,} occasions, and the limit is {MOST_OCCASIONS:,}. "
                "Each row holds the totals of one occasion. For a log, see pc.to_histories."
            )
        likelihood = Recaptures(read)
        names = [f"p[{j + 1}]" for j in likelihood.occasions]
        self.specification = RecaptureSpecification(
            kind="recapture totals",
            seen=likelihood.seen,
            size=len(names),
            parameters=coefficients(names, np.eye(len(names)), 0, len(names), LOGIT),
            rebuild=partial(RecaptureModel, caught=read.names[0], recaptured=str(read.names[1])),
            notes=read.notes,
            unit="occasion",
            likelihood=likelihood,
        )


def two_samples(first: float, second: float, both: float) -> RecaptureModel:
    for name, value in {"first": first, "second": second, "both": both}.items():
        least = int(name != "both")
        if not (isinstance(value, Real) and least <= value <= MOST_CAUGHT and value % 1 == 0):
            raise DataError(
                f"{name} is {value!r}, but must be a whole number from {least} to {MOST_CAUGHT:,}."
            )
    if both > min(first, second):
        raise DataError(
            f"{both:,.0f} cannot be in both samples, since one has only {min(first, second):,.0f}. "
            "Give the size of the first, the size of the second, and then the number in both."
        )
    return RecaptureModel(pd.DataFrame({"caught": [first, second], "recaptured": [0, both]}))


def petersen(first: int, second: int, both: int, method: str = "full") -> TotalsFit:
    """N from two samples. ``fit.model`` is their RecaptureModel, which has the posterior.

    Parameters
    ----------
    first : int
        The number marked in the first sample.
    second : int
        The size of the second sample, with those that were marked.
    both : int
        How many of the second were marked.
    method : "full" or "chapman"
        The full likelihood, or Chapman's estimator, which also exists with no recaptures.

    Returns
    -------
    Fit

    References
    ----------
    Chapman (1951). University of California Publications in Statistics 1, 131–160.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> fit = pc.petersen(300, 80, 20)
    >>> [round(x) for x in (fit.N, *fit.interval())]
    [1191, 859, 1794]
    >>> pc.petersen(300, 80, 20, "chapman").N
    1160.0
    """
    check_choice("method", method, ("full", "chapman"))
    return two_samples(first, second, both).fit(method)
