"""RemovalModel: N from how the catch falls when each pass removes what it takes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.contract import Checks, Description, Finding
from pymc_capture.data.table import TableLike
from pymc_capture.data.totals import Totals, read_passes
from pymc_capture.errors import EstimationError
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.quantities import LOG, LOGIT, coefficients
from pymc_capture.models.base import Model
from pymc_capture.models.totals.fit import TotalsFit
from pymc_capture.models.totals.likelihood import EqualPasses, PassesWithEffort
from pymc_capture.models.totals.specification import TotalsSpecification
from pymc_capture.results.checks.captures import LEAST_EXPECTED

_P = tuple(coefficients(["p"], np.eye(1), 0, 1, LOGIT))
_CATCHABILITY = tuple(coefficients(["catchability"], np.eye(1), 0, 1, LOG))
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
    methods = ("full", "carle-strub", "leslie", "delury")
    released, fitted_to_cells = False, 2

    @classmethod
    def of(cls, totals: Totals) -> Self:
        effort = totals.effort
        likelihood = EqualPasses(totals) if effort is None else PassesWithEffort(totals, effort)
        return cls(
            kind="catches by pass",
            seen=likelihood.seen,
            size=1,
            parameters=_P if effort is None else _CATCHABILITY,
            rebuild=partial(RemovalModel, caught=totals.names[0], effort=totals.names[1]),
            notes=totals.notes,
            unit="pass",
            likelihood=likelihood,
        )

    @cached_property
    def _effort(self) -> list[float]:
        totals = self.likelihood.totals
        return [1.0] * len(totals.caught) if totals.effort is None else totals.effort.tolist()

    @cached_property
    def _lateness(self) -> float:
        """The sum over captures of the share of all effort spent by then, less a half for each."""
        spent = late = 0.0
        for catch, effort in zip(self.likelihood.totals.caught.tolist(), self._effort, strict=True):
            late, spent = late + catch * (spent + effort / 2), spent + effort
        return late / spent - self.seen / 2

    @property
    def has_peak(self) -> bool:
        """The sign of the term in 1 / N, as N grows without bound."""
        return self._lateness < 0.5 - 1e-9

    def check_existence(self, method: str) -> None:
        if len(self._effort) - self._effort.count(0) < 2:
            raise EstimationError(
                "One pass cannot show depletion, so it says nothing of N beyond the number caught. "
                "Give two passes or more."
            )
        # With level catches there is a peak, but only the chance of seeing n of N makes it.
        if method == "full" and self._lateness > -1e-9:
            totals = self.likelihood.totals
            catches = ", ".join(f"{catch:.0f}" for catch in totals.caught[:8])
            raise EstimationError(
                f"The catches ({catches}{', ...' * (len(totals.caught) > 8)}) do not fall"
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
        totals, p = self.likelihood.totals, self.likelihood.probabilities(self.theta_of(estimate))
        expected = (estimate.N - totals.before) * p
        return totals.caught, expected, expected * (1 - p)

    def checks(self, estimate: Estimate) -> Checks:
        return {"fit": partial(self._fit_check, estimate)}

    def _fit_check(self, estimate: Estimate) -> Finding:
        if (test := self.pearson(self.of_likelihood(estimate), LEAST_EXPECTED)).df == 0:
            raise EstimationError("It needs three passes or more with a good catch.")
        return Finding(
            test.pvalue,
            "The catches do not fall as one chance of capture would make them. If the easy animals "
            "were caught first, or the rest grew wary, N is too low. See pc.plot_depletion(fit), "
            "give any unequal effort, and fit each species or size apart.",
        )

    def prior_centre(self) -> Array:
        hazard = 1 / sum(self._effort)
        return np.log([math.expm1(hazard) if self.likelihood.totals.effort is None else hazard])


class RemovalModel(Model[TotalsFit]):
    """Removal, or depletion: each pass takes each animal that is left with the same probability.

    With effort, that probability is 1 − exp(−catchability × effort). ``fit()`` maximizes the full
    likelihood. Its other methods are "carle-strub", "leslie" and "delury". Where traps fill, use
    TrappingModel.

    Parameters
    ----------
    passes : list of int, DataFrame or path
        The catches in order, or a table of one site. Trailing blanks are passes that were not made.
        A column such as ``pass`` or ``period`` gives the order of the rows.
    caught : str or list of str
        The column of catches. In a table of one row, a column for each pass.
    effort : str, list of str or list of float, optional
        The effort of each pass, laid out as the catches are. By default it is equal.

    References
    ----------
    Moran (1951). Biometrika 38, 307–311.
    Carle and Strub (1978). Biometrics 34, 621–630.
    Leslie and Davis (1939). Journal of Animal Ecology 8, 94–113.
    DeLury (1947). Biometrics 3, 145–167.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> model = pc.RemovalModel([90, 60, 41])
    >>> [round(x) for x in (model.fit().N, *model.fit().interval())]
    [270, 226, 388]
    >>> model.fit("carle-strub").N
    266.0
    """

    specification: RemovalSpecification
    _fit_type = TotalsFit

    def __init__(
        self,
        passes: TableLike | Sequence[float] | Any,
        *,
        caught: str | Sequence[str] = "caught",
        effort: str | Sequence[str] | Sequence[float] | None = None,
    ) -> None:
        self.specification = RemovalSpecification.of(read_passes(passes, caught, effort))
