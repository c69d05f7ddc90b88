"""TrappingModel: N from removal or recapture, where a full trap catches nothing more."""

from functools import partial
from typing import Any

import numpy as np

from pymc_capture.errors import DataError, check_choice
from pymc_capture.inference.quantities import LOG, coefficients
from pymc_capture.models.base import Model, Priors
from pymc_capture.models.trapping.data import Catches
from pymc_capture.models.trapping.fit import TrappingFit
from pymc_capture.models.trapping.likelihood import TrappingLikelihood
from pymc_capture.models.trapping.specification import TrappingSpecification
from pymc_capture.tables.losses import NEEDS_HISTORIES, unused_losses
from pymc_capture.tables.periods import skipped_periods
from pymc_capture.tables.screening.overlooked import (
    repeated_captures,
    several_populations,
    several_species,
    unused_effort,
)
from pymc_capture.tables.table import Table, TableLike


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
        Give marked animals a separate rate of capture, β.

    References
    ----------
    Yip, Xi and Liu (2007). Statistica Sinica 17, 1215–1236, equations 6 and 17 to 19.
    Good, Lewis, Gaskins and Howell (1979). Biometrika 66, 485–494.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> fit = pc.TrappingModel(pc.load_rattus()).fit()
    >>> [round(x) for x in (fit.N, *fit.interval())]
    [506, 460, 582]
    """

    _fit_type = TrappingFit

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
        if events is not None:
            events = Table.of(events, "events", allow_empty=True)
        catches = Catches.of(periods, events, design)
        table = catches.periods.table
        remedy = "give it as the column duration"
        notes = unused_effort(table, ["traps", "duration"], remedy, of_periods=True)
        if np.ptp(catches.periods.traps * catches.periods.durations):
            notes = []  # Effort is allowed for, and the column may only repeat it.
        notes += several_populations(table) + skipped_periods(table)
        if events is not None:
            notes += repeated_captures(events, []) + several_species(events, [])
            if catches.released:
                notes += unused_losses(events, NEEDS_HISTORIES)
        names = ["alpha", "beta"] if behavioral_response else ["alpha"]
        self.specification = TrappingSpecification(
            kind="catches" if catches.times is None else "trapping times",
            seen=catches.seen,
            size=len(names),
            parameters=coefficients(names, np.eye(len(names)), 0, len(names), LOG),
            rebuild=partial(type(self), design=design, behavioral_response=behavioral_response),
            notes=notes,
            catches=catches,
            likelihood=TrappingLikelihood(catches, bool(behavioral_response)),
        )

    def sample(self, priors: Priors = None, *, method: str = "full", **kwargs: Any) -> Any:
        """Draw from the posterior of the full likelihood. Other arguments go to ``pm.sample``.

        Parameters
        ----------
        priors : dict, optional
            From "N", or a name in ``fit.params``, to a distribution made with ``.dist()``.
        method : str
            Only "full" has a posterior.
        **kwargs
            Passed to ``pm.sample``.

        Returns
        -------
        InferenceData or DataTree
            Which of the two depends on the installed version of ArviZ.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> model = pc.TrappingModel(pc.load_rattus())
        >>> idata = model.sample(random_seed=1, progressbar=False)
        >>> round(float(idata.posterior["N"].median()), -2)
        500.0
        """
        check_choice("method", method, self.specification.methods)
        if method == "martingale":
            raise DataError(
                "The martingale estimator has no likelihood, so it has no posterior. Use its "
                "log-normal interval, or model each period's hazard with pc.trapping_likelihood."
            )
        return super().sample(priors, **kwargs)
