"""Simulate a study that has no data yet."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import pymc_capture
from pymc_capture.contract import Rows
from pymc_capture.errors import CaptureWarning, DataError, positive
from pymc_capture.models.base import Placeholder
from pymc_capture.models.registry import commands
from pymc_capture.simulation.generators import theta_for
from pymc_capture.tables.table import Table, TableLike

# The arguments of a model that make no sense in a simulation, each with what to do instead.
_REFUSED_ARGUMENTS = {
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
    model : CountModel, IntensityModel, HistoryModel, ListModel or SpatialModel
        The class itself.
    formula : str
        For a SpatialModel, that of ``capture``.
    population : int, DataFrame or path
        N, or the covariates of the whole population with one row for each individual.
    params : dict
        The true values, under the names that ``fit.params`` would have.
    **arguments
        Passed to the model, such as ``family``, ``duration``, ``histories`` or ``classes``.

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
    for name, remedy in _REFUSED_ARGUMENTS.items():
        if arguments.get(name) is not None:
            raise DataError(f"simulate takes no {name}. {remedy}")
    if isinstance(population, int | float | np.number):
        people = pd.DataFrame(index=range(int(positive("population", population, whole=True))))
    else:
        people = Table.of(population, "population").frame.reset_index(drop=True)
    placeholder = _placeholder_of(model)
    if not placeholder:
        names = dict.fromkeys(command.model for command in commands().values())
        usable = [name for name in names if _placeholder_of(getattr(pymc_capture, name))]
        known = ", ".join(f"pc.{name}" for name in usable)
        raise DataError(
            f"model must be one of the classes {known}. A model with data has model.simulate, and "
            "trapping pc.simulate_trapping."
        )
    # A model can simulate only the rows that it has, so it is built on made-up captures of all.
    made_up = placeholder(formula, people, arguments)
    with warnings.catch_warnings(action="ignore", category=CaptureWarning):  # of made-up rows
        if argument := getattr(model, "_formula_argument", None):
            specification: Rows = model(made_up, **{argument: formula}, **arguments).specification
        else:
            specification = model(formula, made_up, **arguments).specification
    theta = theta_for(specification, params)
    return specification.draw(theta, np.arange(len(people)), np.random.default_rng(seed))


def _placeholder_of(model: object) -> Placeholder | None:
    """A model class's function for making up captures, or None if it is not such a class."""
    return getattr(model, "_placeholder", None) if isinstance(model, type) else None
