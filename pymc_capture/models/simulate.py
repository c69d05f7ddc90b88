"""Simulate a study that has no data yet."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import pymc_capture
from pymc_capture.contract import Rows
from pymc_capture.errors import DataError, positive
from pymc_capture.models.base import Placeholder
from pymc_capture.models.registry import commands
from pymc_capture.simulation.generators import theta_for
from pymc_capture.tables.table import Table, TableLike

_REFUSED = {
    "weights": "Give population one row for each individual.",
    "missing": "Blank the cells of the simulated table yourself.",
}


def simulate(
    model: type,
    formula: str,
    population: int | TableLike,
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

    Returns
    -------
    pandas.DataFrame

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
    if not (placeholder := _placeholder_of(model)):
        names = dict.fromkeys(command.model for command in commands().values())
        usable = [name for name in names if _placeholder_of(getattr(pymc_capture, name))]
        known = ", ".join(f"pc.{name}" for name in usable)
        raise DataError(
            f"model must be one of the classes {known}. A model with data has model.simulate, and "
            "trapping pc.simulate_trapping."
        )
    built: Rows = model(formula, placeholder(formula, people, arguments), **arguments).specification
    return built.draw(theta_for(built, params), np.arange(len(people)), np.random.default_rng(seed))


def _placeholder_of(model: object) -> Placeholder | None:
    return getattr(model, "_placeholder", None) if isinstance(model, type) else None
