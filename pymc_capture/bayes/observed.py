"""A likelihood in a PyMC model: an observed variable for the records, and a potential for the rest.

The observed variable gives ArviZ a log-likelihood and predictive draws for each record. The
potential is the total log-likelihood minus the sum of those pointwise terms. Where PyTensor sees
that the same sum is added and subtracted, it cancels it, and a sampler evaluates only the total.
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
from pymc_capture.bayes.inputs import current_value
from pymc_capture.bayes.sizes.tracing import add_size_term
from pymc_capture.bayes.variables import DrawnRV
from pymc_capture.contract import Observations, Specification
from pymc_capture.errors import DataError


@dataclass(frozen=True)
class ObservedVariable:
    """What was observed of each individual or period, and how to simulate new values."""

    values: TensorVariable  # one number that sums up each record, such as its captures
    draw: TensorVariable  # a random expression of new values, of the same shape
    constant: Any = 0.0  # a part of each pointwise log-likelihood that the total leaves out
    theta: Any = 0.0  # the likelihood's parameter vector θ, which fit_mle needs for two steps
    dims: tuple[str] | None = None


class _RecordsRV(DrawnRV):
    """The random variable behind the observed records.

    Its inputs are a draw, the observed values, the log-likelihood of each, and θ.
    """

    name = "records"
    _print_name = ("Records", "\\operatorname{Records}")


@_logprob.register(_RecordsRV)
def _pointwise(
    op: _RecordsRV, values: Any, draw: Any, recorded: Any, pointwise: Any, theta: Any, **kwargs: Any
) -> TensorVariable:
    """The log-likelihood of each record, which is known only for the values first observed."""
    # Other values cannot be scored: a value only sums up a record, and the potential would
    # still use the old data.
    if not np.array_equal(
        current_value(values[0], "The records"), current_value(recorded, "The records")
    ):
        raise DataError(
            "The records of a capture likelihood cannot be replaced with pm.observe. Build the "
            "model from the new data, or give count_likelihood pm.Data and use pm.set_data."
        )
    return pointwise


def theta_of(variable: TensorVariable) -> TensorVariable:
    """The parameter vector θ that was stored with an observed variable of records."""
    return variable.owner.inputs[3]


def drawn(values: TensorVariable, draw: Callable, *parameters: Any) -> TensorVariable:
    """Wrap a NumPy simulator, ``draw(rng, *parameters)``, as a random PyTensor expression.

    The result has the shape and type of ``values``.
    """
    return Numerical(partial(_seeded, draw), values.dtype)(values, pm.Uniform.dist(), *parameters)


def _seeded(draw: Callable, uniform: float, *parameters: Array) -> Array:
    """Run a simulator with a generator seeded by a uniform draw, so that PyMC's seed rules it."""
    return draw(np.random.default_rng(int(uniform * 2**53)), *parameters)


def add_likelihood(
    name: str,
    total: TensorVariable,
    pointwise: TensorVariable,
    records: ObservedVariable,
    **tags: Any,
) -> TensorVariable:
    """Add the observed variable and the potential to the model, and return the total.

    ``tags`` are stored on the potential, for ``fit_mle`` and the sampler's defaults to read.
    """
    # If the sums are not cancelled, an impossible record must not make them −inf + inf.
    pointwise = pt.clip(pointwise, -1e30, 1e30)
    variable = _RecordsRV.of(records.draw, records.values, pointwise, records.theta)
    pm.modelcontext(None).register_rv(variable, name, observed=records.values, dims=records.dims)
    remainder = pm.Potential(f"{name}_unseen", total - pointwise.sum())
    vars(remainder.tag).update(tags, internal=True)
    return total.copy(name=variable.name)


def add_observations(name: str, specification: Specification, N: Any, theta: Any) -> None:
    """Add the likelihood of one of the package's models."""
    observations = specification.observations()
    total = specification.graph(N, theta)
    pm.modelcontext(None).add_coord(observations.unit, observations.labels)
    values = pt.as_tensor(observations.values.astype(np.int64))
    # Numerical can differentiate a function of one vector only, so N and θ are joined.
    x = pt.concatenate([N[None], theta])
    pointwise = Numerical(partial(_log_likelihood, observations), smooth=True)(values, x)
    draw = drawn(values, partial(_replicate, observations), x)
    records = ObservedVariable(values, draw, theta=theta, dims=(observations.unit,))
    tags = {key: getattr(total.tag, key, None) for key in ("multimodal", "likelihood")}
    if specification.least_size != specification.seen:
        tags["seen"] = specification.seen
    add_size_term(N, specification.graph, theta)
    add_likelihood(
        name, total, pointwise, records, predicts_size=specification.predicts_size, **tags
    )


def _log_likelihood(observations: Observations, x: Array) -> Array:
    """The log-likelihood of each observation at x = (N, θ)."""
    return observations.log_likelihood(x[0], x[1:])


def _replicate(observations: Observations, rng: np.random.Generator, x: Array) -> Array:
    """Simulate new observations at x = (N, θ)."""
    return observations.replicate(x[0], x[1:], rng)
