"""Simulate a proportional trapping study from stated parameters."""

import numpy as np
import pandas as pd

from pymc_capture.data.table import TableLike
from pymc_capture.data.trapping import DESIGNS, Periods
from pymc_capture.errors import DataError, check_choice, positive
from pymc_capture.models.trapping.process import run_periods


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
