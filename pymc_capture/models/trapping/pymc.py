"""The likelihood of a trapping study, in a model of the user's own."""

from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_ops.kernels import Array
from custom_ops.trapping import CountedPeriods, TimedPeriods
from pymc_capture.bayes.inputs import per_row
from pymc_capture.bayes.observed import ObservedVariable, add_likelihood, drawn
from pymc_capture.bayes.potentials import checked_size
from pymc_capture.errors import DataError
from pymc_capture.models.trapping.data import Catches
from pymc_capture.models.trapping.process import run_period
from pymc_capture.tables.table import TableLike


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
    """The likelihood of TrappingModel, in a model of your own.

    Parameters
    ----------
    N : the population size, usually an Abundance
    alpha : the rate at which one empty trap catches one unmarked animal
    periods, events, design : as for TrappingModel
    beta : the rate for a marked animal, if it is not ``alpha``

    ``alpha`` and ``beta`` are positive, with one value or one for each row of ``periods``.

    Returns
    -------
    TensorVariable
        The whole log-likelihood, which has been added to the model.

    References
    ----------
    Yip, Xi and Liu (2007). Statistica Sinica 17, 1215–1236, equation 6.
    Good, Lewis, Gaskins and Howell (1979). Biometrika 66, 485–494.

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
    N = checked_size(name, N, catches.seen)
    total = trapping_graph(catches, N, log_alpha, log_beta)
    (by_period,) = total.owner.inputs  # The total is their sum.
    caught = pt.as_tensor(catches.caught.astype(np.int64))
    draw = drawn(caught, partial(_new_study, catches), N, log_alpha, log_beta)
    return add_likelihood(name, total, by_period, ObservedVariable(caught, draw))


def _new_study(
    catches: Catches, rng: np.random.Generator, N: Array, log_alpha: Array, log_beta: Array
) -> list[int]:
    """Each period's catch."""
    periods, caught, marked = catches.periods, [], 0.0
    events = np.empty((int(min(periods.traps.max(), N)) + 2, 2))
    hazards = np.exp(log_alpha), np.exp(log_beta) * catches.released
    for traps, duration, alpha, beta in zip(
        periods.traps, periods.durations, *hazards, strict=True
    ):
        count = run_period(rng, traps, duration, float(N) - marked, marked, alpha, beta, events)
        marked += count - events[:count, 1].sum()
        caught.append(count)
    return caught


def trapping_graph(catches: Catches, N: Any, log_alpha: Any, log_beta: Any) -> Any:
    """The log-likelihood of PyTensor variables. A hazard is one value, or one for each period."""
    each = np.zeros(len(catches.later))
    predictors = [N - catches.seen + catches.later, log_alpha + each, log_beta + each]
    if catches.times is None:
        return CountedPeriods()(predictors[:2], catches.summary)[0].sum()
    return TimedPeriods()(predictors, catches.summary)[0].sum()
