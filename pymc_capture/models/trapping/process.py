"""Simulate the trapping process, capture by capture.

Each empty trap catches each unmarked animal at the rate α, and each marked one at the rate β. A
trap then stays full, and its animal stays in it, until the period ends.
"""

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, kernel
from pymc_capture.errors import DataError, check_choice, positive
from pymc_capture.models.trapping.data import DESIGNS, Periods
from pymc_capture.tables.table import TableLike


@kernel
def run_period(
    rng: np.random.Generator,
    traps: float,
    duration: float,
    unmarked: float,
    marked: float,
    alpha: float,
    beta: float,
    events: Array,
) -> int:
    """Simulate one period, and return the number caught.

    Each capture's time, and whether it is a recapture, are written into a row of ``events``.
    """
    now, caught = 0.0, 0
    while caught < traps:
        recapture_rate = beta * marked
        # This is the rate for one empty trap. A fractional N can take ``unmarked`` below 0.
        rate = alpha * max(unmarked, 0.0) + recapture_rate
        now += rng.standard_exponential() / ((traps - caught) * rate)
        if not now <= duration:
            break
        is_recapture = recapture_rate > 0 and rng.random() * rate < recapture_rate
        events[caught, 0], events[caught, 1] = now, is_recapture
        unmarked, marked, caught = unmarked - (not is_recapture), marked - is_recapture, caught + 1
    return caught


@kernel
def run_periods(
    rng: np.random.Generator, N: float, alpha: float, beta: float, traps: Array, durations: Array
) -> tuple[Array, Array, Array]:
    """Simulate a whole study. A removal study has β = 0.

    Returns each period's catch, each capture's time, and whether each capture is a recapture.
    """
    # A period catches no more than its traps or the population, and removal at most N in all.
    most_captures = np.minimum(traps, N + 1).sum()
    events = np.empty((int(most_captures if beta else min(most_captures, N)) + 1, 2))
    caught, end, marked = np.zeros(len(traps)), 0, 0.0
    for i in range(len(traps)):
        count = run_period(
            rng, traps[i], durations[i], N - marked, marked, alpha, beta, events[end:]
        )
        marked += count - events[end : end + count, 1].sum()
        caught[i], end = count, end + count
    return caught, events[:end, 0].copy(), events[:end, 1].copy()


@kernel
def repeated_catches(
    rng: np.random.Generator,
    N: float,
    alpha: float,
    beta: float,
    traps: Array,
    durations: Array,
    marked: Array,
    replicates: int,
) -> Array:
    """Simulate each period's catch many times, as (periods, replicates).

    Period i always begins with ``marked[i]`` of the N animals already caught.
    """
    events = np.empty((int(min(traps.max(), N)) + 2, 2))
    catches = np.empty((len(traps), replicates))
    for i in range(len(traps)):
        for k in range(replicates):
            unmarked, seen_before = N - marked[i], marked[i]
            catches[i, k] = run_period(
                rng, traps[i], durations[i], unmarked, seen_before, alpha, beta, events
            )
    return catches


def simulate_trapping(
    N: int,
    alpha: float,
    periods: TableLike,
    *,
    design: str = "removal",
    beta: float | None = None,
    times: bool = True,
    seed: int | np.random.Generator | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Simulate a trapping study, as the ``(periods, events)`` that TrappingModel takes.

    Parameters
    ----------
    N : the population size
    alpha : the rate at which one empty trap catches one unmarked animal
    periods : a table with ``traps``, and optionally ``period`` and ``duration``
    design : "removal" or "recapture"
    beta : the rate for a marked animal, if it is not ``alpha``
    times : if False, a removal study's ``periods`` gets ``caught``, and ``events`` is None

    Returns
    -------
    (DataFrame, DataFrame or None)
        The periods and the events.

    Examples
    --------
    >>> import pandas as pd
    >>> plan = pd.DataFrame({"traps": [10, 10, 10]})
    >>> simulate_trapping(25, 100.0, plan, times=False, seed=1)[0]["caught"].tolist()
    [10, 10, 5]
    """
    check_choice("design", design, DESIGNS)
    released = design == "recapture"
    if beta is not None and not released:
        raise DataError('beta is the hazard of marked animals, so it needs design="recapture".')
    if released and not times:
        raise DataError("A recapture study needs its times. Leave out times=False.")
    size = positive("N", N, whole=True)
    hazard = positive("alpha", alpha)
    marked_hazard = hazard if released else 0.0
    if beta is not None:
        marked_hazard = positive("beta", beta)
    plan = Periods.of(periods)
    rng = np.random.default_rng(seed)
    caught, capture_times, recapture = run_periods(
        rng, size, hazard, marked_hazard, plan.traps, plan.durations
    )
    return plan.tables(caught, capture_times if times else None, recapture if released else None)
