"""New data from a model: at stated parameters, at a fit's, or by resampling those seen."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.data.table import quoted
from pymc_capture.errors import DataError, check_choice
from pymc_capture.simulation import retrapping
from pymc_capture.simulation.trapping import positive

KINDS = ("parametric", "semiparametric", "nonparametric")

Tables = tuple[pd.DataFrame | None, ...]
"""What a model's ``_with_data`` takes: one table, or a trapping study's two."""
Sampler = Callable[[np.random.Generator], Tables]
Remodeller = Callable[[np.random.Generator], Any]
"""Gives a model of new data, ready to be fitted."""

_FEWEST_PERIODS = 5
_CERTAIN = 30.0  # The logit or log that stands for w = 1, or for an infinite alpha.


def simulate_fit(fit: Any, seed: int | np.random.Generator | None = None) -> Any:
    """The data of a new study from the fitted model."""
    return _unwrapped(sampler(fit, "parametric")(np.random.default_rng(seed)))


def simulate_model(
    model: Any, N: int, params: Mapping[str, float], seed: int | np.random.Generator | None = None
) -> Any:
    """The data of a new study at stated parameters, with covariates from the model's table."""
    size, theta = int(positive("N", N, whole=True)), theta_for(model, params)
    rng = np.random.default_rng(seed)
    if is_trapping(model):
        return retrapping.from_hazards(model, size, theta, rng)
    return _unwrapped(_from_population(model, size, theta, model._rows.weights, rng))


def remodeller(fit: Any, kind: str) -> Remodeller:
    """One kind of bootstrap sample, as a function that is cheap to send to a worker."""
    check_choice("kind", kind, KINDS)
    model = fit.model
    if kind != "parametric" and 0 < periods_without_times(model) < _FEWEST_PERIODS:
        raise DataError(
            f"Without capture times the {kind} bootstrap resamples periods, and needs at least "
            f'{_FEWEST_PERIODS} of them. Use kind="parametric".'
        )
    if kind == "nonparametric" and is_trapping(model):
        return partial(model._resampled, fit._options["method"])
    return partial(_of_new_data, model, sampler(fit, kind))


def _of_new_data(model: Any, draw: Sampler, rng: np.random.Generator) -> Any:
    return model._with_data(*draw(rng))


def sampler(fit: Any, kind: str) -> Sampler:
    model, size = fit.model, round(fit.N)
    if not hasattr(model, "_with_data"):
        raise DataError(
            "Only the fit of one of the package's models can be simulated or bootstrapped, not "
            "that of pc.fit_mle or pc.moran. Give pc.run_study a generator of your own."
        )
    if is_trapping(model):
        return retrapping.sampler(fit, kind)
    if kind == "parametric":
        sizes = model._rows.weights * fit._stands_for()[model._rows.kind]
        return partial(_from_population, model, size, fit._theta, sizes)
    return partial(_from_those_seen, model, size if kind == "semiparametric" else fit.n)


def theta_for(model: Any, params: Mapping[str, float]) -> Array:
    """The whitened θ with these named parameters. Their links are linear in it."""
    known = {parameter.name: parameter for parameter in model._parameters}
    names = f"The parameters are {quoted(known, 40)}."
    if not hasattr(params, "items"):
        raise DataError(f"params must be a dict of values by name. {names}")
    origin, rows, targets = np.zeros(model._size), [], []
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
    matrix = np.reshape(rows, (len(rows), model._size))
    theta, _, rank, _ = np.linalg.lstsq(matrix, targets)
    if rank < model._size:
        raise DataError(f"params lacks {quoted([name for name in known if name not in params])}.")
    if not np.allclose(matrix @ theta, targets, rtol=1e-6, atol=1e-6):
        raise DataError(
            "params contradict each other or the model's constraints. Leave out those that follow "
            "from the others."
        )
    return np.asarray(theta, float)


def _from_population(
    model: Any, N: int, theta: Array, sizes: Array, rng: np.random.Generator
) -> Tables:
    return (model._draw(theta, rng.choice(len(sizes), N, p=sizes / sizes.sum()), rng),)


def _from_those_seen(model: Any, N: int, rng: np.random.Generator) -> Tables:
    """Draw N from those seen and N − n blanks, and drop the blanks (Norris and Pollock, 1996)."""
    weights = model._everyone.weights
    seen = rng.binomial(N, weights.sum() / N)
    return (model._repeat(rng.choice(len(weights), seen, p=weights / weights.sum())),)


def is_trapping(model: Any) -> bool:
    return hasattr(model, "_catches")


def periods_without_times(model: Any) -> int:
    """The number of periods of a trapping study without times, and 0 for any other study."""
    return len(model._catches.caught) if is_trapping(model) and model._catches.times is None else 0


def _unwrapped(tables: Tables) -> Any:
    return tables[0] if len(tables) == 1 else tables
