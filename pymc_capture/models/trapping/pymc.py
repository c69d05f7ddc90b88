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
    >>> with pm.Model() as model:
    ...     N = pc.Abundance("N", seen=394)
    ...     alpha = pm.LogNormal("alpha", -8, 2)
    ...     _ = pc.trapping_likelihood("rats", N, alpha, pc.load_rattus())
    >>> round(pc.fit_mle(model).N)
    506
    """
    catches = Catches.of(periods, events, design)
    if beta is not None and not catches.released:
        raise DataError('beta is the hazard of marked animals, so it needs design="recapture".')
    order = catches.periods.order

    def log_by_period(hazard: Any, label: str) -> TensorVariable:
        """The log hazard of each period, moved from the user's order into order of time."""
        return pt.log(per_row(hazard, len(order), label).astype(float))[order]

    log_alpha = log_by_period(alpha, "alpha")
    log_beta = log_alpha if beta is None else log_by_period(beta, "beta")
    N = checked_size(name, N, catches.seen)
    total = trapping_graph(catches, N, log_alpha, log_beta)
    (by_period,) = total.owner.inputs  # The total is their sum.
    caught = pt.as_tensor(catches.caught.astype(np.int64))
    draw = drawn(caught, partial(_simulate_catches, catches), N, log_alpha, log_beta)
    return add_likelihood(name, total, by_period, ObservedVariable(caught, draw))


def _simulate_catches(
    catches: Catches, rng: np.random.Generator, N: Array, log_alpha: Array, log_beta: Array
) -> list[int]:
    """Simulate each period's catch in a new study, with hazards that may differ by period."""
    periods = catches.periods
    caught = []
    marked = 0.0
    events = np.empty((int(min(periods.traps.max(), N)) + 2, 2))
    alphas = np.exp(log_alpha)
    betas = np.exp(log_beta) * catches.released  # A removed animal has a hazard of 0.
    for traps, duration, alpha, beta in zip(
        periods.traps, periods.durations, alphas, betas, strict=True
    ):
        count = run_period(rng, traps, duration, float(N) - marked, marked, alpha, beta, events)
        marked += count - events[:count, 1].sum()
        caught.append(count)
    return caught


def trapping_graph(catches: Catches, N: Any, log_alpha: Any, log_beta: Any) -> Any:
    """The log-likelihood as a PyTensor expression.

    Each log hazard is one value, or one for each period.
    """
    zeros = np.zeros(len(catches.seen_later))  # Adding these gives a value for each period.
    # The first predictor is the number of unmarked animals left at the end of each period.
    predictors = [N - catches.seen + catches.seen_later, log_alpha + zeros, log_beta + zeros]
    if catches.times is None:
        return CountedPeriods()(predictors[:2], catches.summary)[0].sum()
    return TimedPeriods()(predictors, catches.summary)[0].sum()
