"""The steps that history_likelihood and list_likelihood share, in a user's PyMC model."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special

from custom_ops.kernels import Array, Index
from custom_ops.mixture import log_mixture
from pymc_capture.bayes.inputs import current_value, is_fixed, one_sigma
from pymc_capture.bayes.observed import ObservedVariable
from pymc_capture.bayes.potentials import Population
from pymc_capture.errors import DataError
from pymc_capture.models.mixtures.pymc import log_class_weights, normal_nodes
from pymc_capture.models.patterns.reading import Captures, check_records
from pymc_capture.tables.histories import capture_matrix
from pymc_capture.tables.table import Table


def read_patterns_argument(
    name: str, N: Any, data: Any, weights: Any, group: Any, argument: str, unit: str
) -> tuple[Captures, Population, list]:
    """Check the user's patterns. Give them, their population, and the names of their columns.

    For messages, ``argument`` is the name that ``data`` has for the user, and ``unit`` is
    "occasions" or "lists".
    """
    if isinstance(data, TensorVariable | str) or not np.iterable(data):
        raise DataError(f"{argument} must be data: a 0/1 matrix with a row for each individual.")
    table = Table.of(pd.DataFrame(data), argument)
    columns = list(table.frame.columns)
    captures = capture_matrix(table, columns)
    population = Population.of(name, N, len(table), weights, group)
    # Weights that can be set again may bring any row into use.
    used = (current_value(population.weights, "weights") > 0) | (not is_fixed(weights))
    check_records(table.where(used), captures[used], unit)
    return captures, population, columns


def class_logits(class_weights: Any, rows: int) -> TensorVariable | None:
    """The logs of the class weights, as (classes, rows), or None for a model without classes."""
    if class_weights is None:
        return None
    return (log_class_weights(class_weights, rows) + np.zeros((rows, 1))).T


def by_class(
    value: Any, shape: tuple[int, ...], logits: TensorVariable | None, name: str
) -> TensorVariable:
    """Broadcast a user's value to (classes, *shape), or refuse it if it does not fit.

    Users put the classes on the last axis, and the Ops need them on the first. Without classes,
    that axis has a length of 1.
    """
    tensor = pt.as_tensor_variable(value).astype(float)
    wanted = shape if logits is None else (*shape, logits.type.shape[0])
    # Shapes broadcast from the right. A length of None is not known until the model runs.
    pairs = zip(tensor.type.shape[::-1], wanted[::-1], strict=False)
    if tensor.ndim > len(wanted) or any(b and a not in (None, 1, b) for a, b in pairs):
        axes = tuple(length or "classes" for length in wanted)
        raise DataError(
            f"{name} has shape {tensor.type.shape}, which does not broadcast to {axes}."
        )
    if logits is None:
        return pt.broadcast_to(tensor, shape)[None]
    return pt.broadcast_to(tensor, (*shape, logits.shape[0])).transpose(2, 0, 1)


def nodes_as_classes(
    sigma: Any, variance: float, logits: TensorVariable | None, rows: int
) -> tuple[TensorVariable, Callable]:
    """Integrate out a normal effect, by splitting each class into one class for each node.

    ``variance`` bounds that of the number of captures. The results are the logits of the new
    classes, and a function that takes predictors to those classes: it adds each node's effect σz,
    times a direction.
    """
    sigma = one_sigma(sigma)
    z, log_weights = normal_nodes(sigma, variance)

    def at_nodes(predictors: TensorVariable, direction: Any) -> TensorVariable:
        moved = predictors + sigma * z[:, None, None, None] * direction
        return moved.reshape((-1, predictors.shape[1], predictors.shape[2]))

    within = np.zeros((1, rows)) if logits is None else logits
    return (within + log_weights[:, None, None]).reshape((-1, rows)), at_nodes


def add_patterns(
    name: str,
    population: Population,
    log_pmfs: Sequence[Any],
    logits: Any,
    observed: ObservedVariable,
) -> TensorVariable:
    """Mix over any classes, and add the full log-likelihood to the model.

    ``log_pmfs`` holds the log-probabilities of each row's pattern and of its empty pattern, both as
    (classes, rows).
    """
    record, never_seen = (
        log_pmf[0] if logits is None else log_mixture(logits, log_pmf) for log_pmf in log_pmfs
    )
    return population.add(name, record, never_seen, observed, multimodal=logits is not None)


def observed_captures(
    population: Population, captures: Captures, logits: Any, totals: Callable, *parameters: Any
) -> ObservedVariable:
    """Describe each row's number of captures as an observed variable, for predictive draws.

    ``totals(*parameters)`` is the distribution of that number, as (classes, rows, K + 1).
    """
    logits = np.zeros((1, len(captures))) if logits is None else logits
    return population.records(captures.sum(axis=1), partial(_draw, totals), logits, *parameters)


def _draw(
    totals: Callable, rng: np.random.Generator, rows: Index, logits: Array, *parameters: Array
) -> Array:
    """Draw a number of captures for each of ``rows``, given that it is at least 1."""
    mixed = (special.softmax(logits, axis=0)[..., None] * totals(*parameters)).sum(axis=0)
    # Invert the distribution function. Its last value, 1 − q, scales the uniform draws.
    cumulative = mixed[:, 1:].cumsum(axis=1)[rows]
    return 1 + (cumulative < rng.random((len(rows), 1)) * cumulative[:, -1:]).sum(axis=1)
