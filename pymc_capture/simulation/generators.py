"""Simulate new data from a model, at stated parameters or at those of a fit."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.contract import Specification, Tables
from pymc_capture.errors import DataError, positive, quoted
from pymc_capture.results.fit import Fit

# Stands in for an infinite logit or log, so that a parameter can be at the end of its range.
_LARGEST_LINKED = 30.0


def simulate_fit(fit: Fit, seed: Any = None) -> Any:
    """The data of a new study from the fitted model."""
    draw = specification_of(fit).sampler(fit.estimate, "parametric")
    return _unwrapped(draw(np.random.default_rng(seed)))


def simulate_model(model: Specification, N: int, params: Mapping[str, float], seed: Any) -> Any:
    """The data of a new study at stated parameters, with covariates from the model's table."""
    size = int(positive("N", N, whole=True))
    theta = theta_for(model, params)
    return _unwrapped(model.simulate(size, theta, np.random.default_rng(seed)))


def specification_of(fit: Fit) -> Specification:
    """The model behind a fit, or an error if the fit has none to simulate from."""
    if fit.specification is None:
        raise DataError(
            f"This fit, of {fit.description.title}, has no model of how the data arose, so it "
            "cannot be simulated or bootstrapped. Use fit.interval(), or bootstrap the fit of one "
            "of the package's models, or give pc.run_study a generator of your own."
        )
    return fit.specification


def theta_for(model: Specification, params: Mapping[str, float]) -> Array:
    """Solve for the whitened parameter vector θ that gives these named parameters.

    Each parameter is linear in θ on the scale of its link, so each gives one linear equation.
    """
    known = {parameter.name: parameter for parameter in model.parameters}
    hint = f"The parameters are {quoted(known, 40)}."
    if not hasattr(params, "items"):
        raise DataError(f"params must be a dict of values by name. {hint}")
    origin = np.zeros(model.size)
    rows, targets = [], []
    for name, value in params.items():
        if name in model.derived:  # N and the other parameters decide it.
            continue
        if name not in known:
            raise DataError(f"There is no parameter {name!r}. {hint}")
        link = known[name].link
        at_origin = known[name].linked(origin)
        linked = link.forward(value) if isinstance(value, int | float | np.number) else math.nan
        if math.isinf(linked) and link.name != "identity":
            linked = math.copysign(_LARGEST_LINKED, linked)
        if not math.isfinite(linked):
            ranges = {"log": "a number above 0", "logit": "between 0 and 1"}
            raise DataError(f"{name}={value!r} must be {ranges.get(link.name, 'a finite number')}.")
        # Each equation is scaled to unit length, so that the rank does not depend on units.
        length = np.linalg.norm(at_origin.gradient) or 1.0
        rows.append(at_origin.gradient / length)
        targets.append((linked - at_origin.value) / length)
    matrix = np.reshape(rows, (len(rows), model.size))
    theta, _, rank, _ = np.linalg.lstsq(matrix, targets)
    if rank < model.size:
        raise DataError(f"params lacks {quoted([name for name in known if name not in params])}.")
    if not np.allclose(matrix @ theta, targets, rtol=1e-6, atol=1e-6):
        raise DataError(
            "params contradict each other or the model's constraints. Leave out those that follow "
            "from the others."
        )
    return np.asarray(theta, float)


def _unwrapped(tables: Tables) -> Any:
    """A study's only table by itself, or else the tuple of its tables."""
    return tables[0] if len(tables) == 1 else tables
