"""TrappingModel: N from removal or recapture, where a full trap catches nothing more."""

from __future__ import annotations

import math
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.data.table import TableLike
from pymc_capture.data.trapping import Catches
from pymc_capture.errors import DataError, check_choice
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.fitting import Fitter
from pymc_capture.inference.quantities import LOG, coefficients
from pymc_capture.models.base import Model, Priors
from pymc_capture.models.trapping.fit import TrappingFit
from pymc_capture.models.trapping.likelihood import Likelihood
from pymc_capture.models.trapping.martingale import Order, martingale_estimate
from pymc_capture.models.trapping.process import run_periods
from pymc_capture.results.report import Description

_LEGEND = {
    "alpha": "alpha is the rate at which one empty trap catches one animal, per unit of duration.",
    "beta": "beta is that rate for an animal that has been caught before.",
    "theta": "theta is the hazard of a new animal over that of a marked one.",
}


class TrappingModel(Model[TrappingFit]):
    """Proportional trapping: an animal's hazard is α times the number of empty traps.

    Traps are emptied when each period ends (Good et al., 1979; Yip, Xi and Liu, 2007). With
    recaptures, ``fit(method="martingale")`` lets the hazard vary with time in any way.

    Parameters
    ----------
    periods : DataFrame or path
        ``period``, ``traps``, ``duration`` (1 by default), and ``caught`` if there are no events.
    events : DataFrame or path, optional
        One row for each capture: ``period``, ``time`` since that period began, and ``recapture``
        (0 or 1) in a recapture study.
    design : "removal" or "recapture"
    behavioral_response : bool
        Give marked animals a hazard β of their own.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> fit = pc.TrappingModel(pc.load_rattus()).fit()
    >>> [round(x) for x in (fit.N, *fit.interval())]
    [506, 460, 582]
    """

    _fit_type = TrappingFit
    _methods = ("full", "martingale")

    def __init__(
        self,
        periods: TableLike,
        events: TableLike | None = None,
        *,
        design: str = "removal",
        behavioral_response: bool = False,
    ) -> None:
        check_choice("behavioral_response", behavioral_response, (False, True))
        if behavioral_response and design == "removal":
            raise DataError(
                'behavioral_response needs design="recapture": a removed animal cannot respond.'
            )
        self._catches, self._design = Catches.of(periods, events, design), design
        self._likelihood = Likelihood(self._catches, bool(behavioral_response))
        self._seen = self._catches.seen
        names = ["alpha", "beta"] if behavioral_response else ["alpha"]
        size = len(names)
        self._set_parameters(coefficients(names, np.eye(size), 0, size, LOG), size)

    def sample(self, priors: Priors = None, *, method: str = "full", **kwargs: Any) -> Any:
        """Draw from the posterior of the full likelihood. Other arguments go to ``pm.sample``.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> model = pc.TrappingModel(pc.load_rattus())
        >>> idata = model.sample(random_seed=1, progressbar=False)
        >>> round(float(idata.posterior["N"].median()), -2)
        500.0
        """
        check_choice("method", method, self._methods)
        if method == "martingale":
            raise DataError(
                "The martingale estimator has no likelihood, so it has no posterior. Use its "
                "log-normal interval, or model each period's hazard with pc.trapping_likelihood."
            )
        return super().sample(priors, **kwargs)

    def _estimate(self, method: str, penalized: bool, algorithm: str, N: float | None) -> Estimate:
        if penalized:
            raise DataError(
                "The penalty needs each individual's number of captures, which a trapping study "
                "does not record. Leave out penalized, or give N a prior in sample()."
            )
        if method == "martingale":
            if not self._catches.released:
                raise DataError(
                    'method="martingale" needs design="recapture". In a removal study, a hazard '
                    "that varies with time cannot be told from depletion."
                )
            return martingale_estimate(self._order, self._seen, self._likelihood.response)
        search = self._likelihood.search()
        if N is None:
            self._likelihood.check_existence()
        return search.estimate(self._parameters, Fitter.FULL, N)

    def _describe(self, estimate: Estimate) -> Description:
        catches = self._catches
        details = [self._design, "counts alone" if catches.times is None else "capture times"]
        details += ["behavioral response"] * self._likelihood.response
        full = (catches.caught == catches.periods.traps).sum()
        effort = (
            f"Periods: {len(catches.caught):,}, of which {full:,} filled every trap. "
            f"Captures: {catches.caught.sum():,.0f}."
        )
        legend = [_LEGEND[name] for name in list(estimate.values)[1:]]
        return Description(f"Model: proportional trapping ({', '.join(details)})", [effort], legend)

    def _assumptions(self) -> list[str]:
        marked = (
            "Marked animals have a rate of their own."
            if self._likelihood.response
            else "Being caught changes nothing."
        )
        return [
            "All unmarked animals are equally easy to catch. Differences among them make N too "
            "low.",
            "The rate of capture is proportional to the number of empty traps. Apart from that it "
            "is constant, unless the martingale estimator was used.",
            marked if self._catches.released else "Every animal that is caught is removed.",
        ]

    def _prior_centre(self) -> Array:
        periods = self._catches.periods
        return np.full(self._size, -math.log(periods.traps @ periods.durations))

    def _potential(self, N: Any, theta: Any) -> None:
        from pymc_capture.bayes.trapping import trapping_potential

        trapping_potential("captures", N, theta[0], theta[self._size - 1], self._catches)

    def _units(self) -> tuple[str, Any]:
        labels = self._catches.periods.labels
        return "period", labels if labels.dtype.kind in "if" else np.array(labels.astype(str), str)

    def _observed(self) -> Array:
        """Each period's catch."""
        return self._catches.caught.copy()

    def _pointwise(self, N: float, theta: Array) -> Array:
        """Each period's log-likelihood, given the earlier periods."""
        return self._likelihood.by_period(N - self._seen, theta)[0]

    def _replicate(self, N: float, theta: Array, rng: np.random.Generator) -> Array:
        """Each period's catch in a new study."""
        return self._run(N, theta, rng)[0]

    def _with_data(self, periods: TableLike, events: TableLike | None) -> TrappingModel:
        response = self._likelihood.response
        return TrappingModel(periods, events, design=self._design, behavioral_response=response)

    def _resampled(self, method: str, rng: np.random.Generator) -> TrappingModel:
        """A twin in which what this method fits has been drawn with replacement."""
        twin = copy(self)
        if method == "martingale":
            twin._order = self._order.resampled(rng)
        else:
            twin._likelihood = self._likelihood.resampled(rng)
        return twin

    @cached_property
    def _order(self) -> Order:
        return Order.of(self._catches)

    def _process(self, theta: Array) -> tuple[float, float, Array, Array]:
        """α, β, the traps and the durations, as the simulator takes them."""
        periods = self._catches.periods
        beta = math.exp(theta[-1]) if self._catches.released else 0.0
        return math.exp(theta[0]), beta, periods.traps, periods.durations

    def _run(self, N: float, theta: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        return run_periods(rng, float(round(N)), *self._process(theta))
