"""The likelihood of a trapping study, as a potential."""

from __future__ import annotations

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_ops.trapping import CountedPeriods, TimedPeriods
from pymc_capture.bayes.potentials import check_seen, per_row
from pymc_capture.data.table import TableLike
from pymc_capture.data.trapping import Catches
from pymc_capture.errors import DataError


def trapping_likelihood(
    name: str,
    N: Any,
    alpha: Any,
    periods: TableLike,
    events: TableLike | None = None,
    *,
    design: str = "removal",
    beta: Any = None,
) -> TensorVariable:
    """The likelihood of TrappingModel, as a potential in a model of your own.

    Parameters
    ----------
    N : the population size, usually an Abundance
    alpha : the rate at which one empty trap catches one unmarked animal
    periods, events, design : as for TrappingModel
    beta : the rate for a marked animal, if it is not ``alpha``

    ``alpha`` and ``beta`` are positive, with one value or one for each row of ``periods``.

    Examples
    --------
    >>> import pymc as pm, pymc_capture as pc
    >>> with pm.Model() as own:
    ...     N = pc.Abundance("N", seen=394)
    ...     alpha = pm.LogNormal("alpha", -8, 2)
    ...     _ = pc.trapping_likelihood("rats", N, alpha, pc.load_rattus())
    >>> round(pc.fit_mle(own).N)
    506
    """
    catches = Catches.of(periods, events, design)
    if beta is not None and not catches.released:
        raise DataError('beta is the hazard of marked animals, so it needs design="recapture".')
    order = catches.periods.order

    def logged(hazard: Any, label: str) -> TensorVariable:
        return pt.log(per_row(hazard, len(order), label).astype(float))[order]

    log_alpha = logged(alpha, "alpha")
    log_beta = log_alpha if beta is None else logged(beta, "beta")
    return trapping_potential(name, N, log_alpha, log_beta, catches)


def trapping_potential(
    name: str, N: Any, log_alpha: Any, log_beta: Any, catches: Catches
) -> TensorVariable:
    if pt.as_tensor_variable(N).ndim:
        raise DataError(f"{name!r} is of one population. Give it one element, such as N[0].")
    check_seen(N, catches.seen)
    left = pt.as_tensor(catches.later) + (N - catches.seen)
    hazards = [pt.broadcast_to(hazard, catches.later.shape) for hazard in (log_alpha, log_beta)]
    if catches.times is None:
        terms = CountedPeriods()(pt.stack([left, hazards[0]]), catches.summary)
    else:
        terms = TimedPeriods()(pt.stack([left, *hazards]), catches.summary)
    return pm.Potential(name, terms[0].sum())
