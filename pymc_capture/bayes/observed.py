"""A likelihood in a PyMC model: an observed variable for the records, and a potential for the rest.

The potential is the whole log-likelihood less the observed variable's. Where PyTensor sees that the
two sums are the same it cancels them, and a sampler evaluates the whole alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.abstract import _logprob
from pytensor.tensor import TensorVariable

from custom_ops.kernels import Array
from custom_ops.numerical import Numerical
from pymc_capture.bayes.inputs import current
from pymc_capture.bayes.variables import DrawnRV
from pymc_capture.contract import Observations, Specification
from pymc_capture.errors import DataError


@dataclass(frozen=True)
class ObservedVariable:
    """What was observed of each individual or period, and a random expression of new values.

    ``constant`` is a part of each log-likelihood that the whole leaves out. ``theta`` is what
    ``fit_mle`` needs to look back at a two-step likelihood.
    """

    values: TensorVariable
    draw: TensorVariable
    constant: Any = 0.0
    theta: Any = 0.0
    dims: tuple[str] | None = None


class _RecordsRV(DrawnRV):
    """Its inputs are the draw, the values, the log-likelihood of each, and θ."""

    name = "records"
    _print_name = ("Records", "\\operatorname{Records}")


@_logprob.register(_RecordsRV)
def _pointwise(
    op: _RecordsRV, values: Any, draw: Any, recorded: Any, pointwise: Any, theta: Any, **kwargs: Any
) -> TensorVariable:
    # A value only sums up a record, and the potential holds the same data again.
    if not np.array_equal(current(values[0], "The records"), current(recorded, "The records")):
        raise DataError(
            "The records of a capture likelihood cannot be replaced with pm.observe. Build the "
            "model from the new data, or give count_likelihood pm.Data and use pm.set_data."
        )
    return pointwise


def theta_of(variable: TensorVariable) -> TensorVariable:
    return variable.owner.inputs[3]


def drawn(values: TensorVariable, draw: Callable, *parameters: Any) -> TensorVariable:
    """``draw(rng, *parameters)`` in NumPy, as a random expression with the type of the values."""
    return Numerical(partial(_seeded, draw), values.dtype)(values, pm.Uniform.dist(), *parameters)


def _seeded(draw: Callable, share: float, *parameters: Array) -> Array:
    return draw(np.random.default_rng(int(share * 2**53)), *parameters)


def add_likelihood(
    name: str,
    total: TensorVariable,
    pointwise: TensorVariable,
    records: ObservedVariable,
    **tags: Any,
) -> TensorVariable:
    """Add both parts to the model, and give the whole. ``tags`` are for ``fit_mle``."""
    # If the sums are not cancelled, an impossible record must not make them −inf + inf.
    pointwise = pt.clip(pointwise, -1e30, 1e30)
    variable = _RecordsRV.of(records.draw, records.values, pointwise, records.theta)
    pm.modelcontext(None).register_rv(variable, name, observed=records.values, dims=records.dims)
    rest = pm.Potential(f"{name}_unseen", total - pointwise.sum())
    vars(rest.tag).update(tags, internal=True)
    return total.copy(name=variable.name)


def add_observations(name: str, specification: Specification, N: Any, theta: Any) -> None:
    """Add the likelihood of one of the package's models."""
    observations, total = specification.observations(), specification.graph(N, theta)
    pm.modelcontext(None).add_coord(observations.unit, observations.labels)
    values, x = pt.as_tensor(observations.values.astype(np.int64)), pt.concatenate([N[None], theta])
    pointwise = Numerical(partial(_log_likelihood, observations), smooth=True)(values, x)
    draw = drawn(values, partial(_replicate, observations), x)
    records = ObservedVariable(values, draw, theta=theta, dims=(observations.unit,))
    tags = {key: getattr(total.tag, key, None) for key in ("multimodal", "likelihood")}
    add_likelihood(name, total, pointwise, records, **tags)


def _log_likelihood(observations: Observations, x: Array) -> Array:
    return observations.log_likelihood(x[0], x[1:])


def _replicate(observations: Observations, rng: np.random.Generator, x: Array) -> Array:
    return observations.replicate(x[0], x[1:], rng)
