"""Simulate the trapping process, capture by capture."""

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
    """Write each capture's time, and whether it is a recapture, into ``events``. Count them."""
    now, caught = 0.0, 0
    while caught < traps:
        of_marked = beta * marked
        rate = alpha * max(unmarked, 0.0) + of_marked
        now += rng.standard_exponential() / ((traps - caught) * rate)
        if not now <= duration:
            break
        again = of_marked > 0 and rng.random() * rate < of_marked
        events[caught, 0], events[caught, 1] = now, again
        unmarked, marked, caught = unmarked - (not again), marked - again, caught + 1
    return caught


@kernel
def run_periods(
    rng: np.random.Generator, N: float, alpha: float, beta: float, traps: Array, durations: Array
) -> tuple[Array, Array, Array]:
    """Each period's catch, and each event's time and recapture flag. Removal has β = 0."""
    room = np.minimum(traps, N + 1).sum()
    events = np.empty((int(room if beta else min(room, N)) + 1, 2))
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
    """Many catches of each period, which begins each time with the given number seen."""
    events = np.empty((int(min(traps.max(), N)) + 2, 2))
    catches = np.empty((len(traps), replicates))
    for i in range(len(traps)):
        for k in range(replicates):
            left, known = N - marked[i], marked[i]
            catches[i, k] = run_period(
                rng, traps[i], durations[i], left, known, alpha, beta, events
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
    size, hazard = positive("N", N, whole=True), positive("alpha", alpha)
    again = hazard * released if beta is None else positive("beta", beta)
    plan, rng = Periods.of(periods), np.random.default_rng(seed)
    caught, at, recapture = run_periods(rng, size, hazard, again, plan.traps, plan.durations)
    return plan.tables(caught, at if times else None, recapture if released else None)
