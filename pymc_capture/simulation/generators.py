"""New data from a model: at stated parameters, or at a fit's."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.contract import Specification, Tables
from pymc_capture.errors import DataError, positive, quoted
from pymc_capture.results.fit import Fit

_CERTAIN = 30.0  # The logit or log that stands for w = 1, or for an infinite alpha.


def simulate_fit(fit: Fit, seed: Any = None) -> Any:
    """The data of a new study from the fitted model."""
    draw = specification_of(fit).sampler(fit.estimate, "parametric")
    return _unwrapped(draw(np.random.default_rng(seed)))


def simulate_model(model: Specification, N: int, params: Mapping[str, float], seed: Any) -> Any:
    """The data of a new study at stated parameters, with covariates from the model's table."""
    size, theta = int(positive("N", N, whole=True)), theta_for(model, params)
    return _unwrapped(model.simulate(size, theta, np.random.default_rng(seed)))


def specification_of(fit: Fit) -> Specification:
    if fit.specification is None:
        raise DataError(
            f"This fit, of {fit.description.title}, has no model of how the data arose, so it "
            "cannot be simulated or bootstrapped. Use fit.interval(), or bootstrap the fit of one "
            "of the package's models, or give pc.run_study a generator of your own."
        )
    return fit.specification


def theta_for(model: Specification, params: Mapping[str, float]) -> Array:
    """The whitened θ with these named parameters. Their links are linear in it."""
    known = {parameter.name: parameter for parameter in model.parameters}
    names = f"The parameters are {quoted(known, 40)}."
    if not hasattr(params, "items"):
        raise DataError(f"params must be a dict of values by name. {names}")
    origin, rows, targets = np.zeros(model.size), [], []
    for name, value in params.items():
        if name not in known:
            raise DataError(f"There is no parameter {name!r}. {names}")
        link, at_origin = known[name].link, known[name].linked(origin)
        linked = link.forward(value) if isinstance(value, int | float | np.number) else math.nan
        if math.isinf(linked) and link.name != "identity":
            linked = math.copysign(_CERTAIN, linked)
        if not math.isfinite(linked):
            ranges = {"log": "a number above 0", "logit": "between 0 and 1"}
            raise DataError(f"{name}={value!r} must be {ranges.get(link.name, 'a finite number')}.")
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
    return tables[0] if len(tables) == 1 else tables
