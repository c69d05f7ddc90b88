"""Simulate a study that has no data yet."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_capture.data.formulas import parse_with_response
from pymc_capture.data.table import Table, TableLike
from pymc_capture.errors import DataError
from pymc_capture.models.counts.model import CountModel
from pymc_capture.models.intensity.model import IntensityModel
from pymc_capture.models.latent.histories import HistoryModel
from pymc_capture.models.latent.lists import ListModel
from pymc_capture.simulation.generators import theta_for
from pymc_capture.simulation.trapping import positive

_REFUSED = {
    "weights": "Give population one row for each individual.",
    "missing": "Blank the cells of the simulated table yourself.",
}
_LEAST_ROWS = 200  # Enough made-up records to tell a formula's terms apart.


def simulate(
    model: type,
    formula: str,
    population: "int | TableLike",
    params: Mapping[str, float],
    *,
    seed: int | np.random.Generator | None = None,
    **arguments: Any,
) -> pd.DataFrame:
    """Simulate a study from stated parameters, as the table of those seen that the model takes.

    For trapping, use ``simulate_trapping``.

    Parameters
    ----------
    model : CountModel, IntensityModel, HistoryModel or ListModel
        The class itself.
    formula : str
    population : int, DataFrame or path
        N, or the covariates of the whole population with one row for each individual.
    params : dict
        The true values, under the names that ``fit.params`` would have.
    **arguments
        The model's own, such as ``family``, ``duration``, ``histories`` or ``classes``.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> seen = pc.simulate(pc.CountModel, "captures ~ 1", 10_000, {"Intercept": 0}, seed=1)
    >>> round(len(seen), -3)  # a share of 1 − exp(−1)
    6000
    """
    for name in _REFUSED.keys() & {name for name in arguments if arguments[name] is not None}:
        raise DataError(f"simulate takes no {name}. {_REFUSED[name]}")
    if isinstance(population, int | float | np.number):
        people = pd.DataFrame(index=range(int(positive("population", population, whole=True))))
    else:
        people = Table.of(population, "population").frame.reset_index(drop=True)
    # A model knows how to simulate its own rows, so it is built on made-up captures of everyone.
    if model is CountModel:
        table = people.assign(**{parse_with_response(formula)[0]: 1})
    elif model is IntensityModel:
        table = _with_events(people, arguments)
    elif model in (HistoryModel, ListModel):
        table = _with_records(people, "lists" if model is ListModel else "histories", arguments)
    else:
        raise DataError(
            "model must be the class pc.CountModel, pc.IntensityModel, pc.HistoryModel or "
            "pc.ListModel. A model with data has model.simulate, and trapping pc.simulate_trapping."
        )
    built = model(formula, table, **arguments)
    rng = np.random.default_rng(seed)
    return built._draw(theta_for(built, params), np.arange(len(people)), rng)


def _with_events(people: pd.DataFrame, arguments: dict[str, Any]) -> pd.DataFrame:
    if arguments.setdefault("baseline", "parametric") != "parametric":
        raise DataError("To simulate times, state their course in the formula. Leave out baseline.")
    if arguments.get("start") is not None:
        raise DataError("Simulated times count from 0. Leave out start.")
    duration = positive("duration", arguments.get("duration"))
    who = np.tile(np.arange(len(people)), 3)
    times = duration * (np.arange(len(who)) + 0.5) / len(who)
    events = {arguments.get("id", "id"): who, arguments.get("time", "time"): times}
    return people.iloc[who].reset_index(drop=True).assign(**events)


def _with_records(people: pd.DataFrame, argument: str, arguments: dict[str, Any]) -> pd.DataFrame:
    columns = arguments.get(argument)
    if columns is None or isinstance(columns, str) or len(columns) < 2:
        raise DataError(f'Name a column for each of two or more, as in {argument}=["a", "b", "c"].')
    rows = np.tile(np.arange(len(people)), -(-_LEAST_ROWS // len(people)))
    rng = np.random.default_rng(0)
    records = rng.random((len(columns), len(rows))) < rng.random(len(rows))
    records[rng.integers(len(columns), size=len(rows)), np.arange(len(rows))] = True
    table = people.iloc[rows].reset_index(drop=True)
    return table.assign(**dict(zip(columns, records.astype(int), strict=True)))
