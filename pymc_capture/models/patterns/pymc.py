"""What history_likelihood and list_likelihood share."""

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
from pymc_capture.bayes.inputs import current, is_fixed, one_sigma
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
    if isinstance(data, TensorVariable | str) or not np.iterable(data):
        raise DataError(f"{argument} must be data: a 0/1 matrix with a row for each individual.")
    table = Table.of(pd.DataFrame(data), argument)
    columns = list(table.frame.columns)
    captures, population = (
        capture_matrix(table, columns),
        Population.of(name, N, len(table), weights, group),
    )
    # Weights that can be set again may bring any row into use.
    used = (current(population.weights, "weights") > 0) | (not is_fixed(weights))
    check_records(table.where(used), captures[used], unit)
    return captures, population, columns


def class_logits(class_weights: Any, rows: int) -> TensorVariable | None:
    """The logs of the class weights, as (classes, rows)."""
    if class_weights is None:
        return None
    return (log_class_weights(class_weights, rows) + np.zeros((rows, 1))).T


def by_class(
    value: Any, shape: tuple[int, ...], logits: TensorVariable | None, name: str
) -> TensorVariable:
    """Broadcast to the shape, and to the classes, which come last for users and first for Ops."""
    tensor = pt.as_tensor_variable(value).astype(float)
    wanted = shape if logits is None else (*shape, logits.type.shape[0])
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
    """Split each class by the nodes of a normal effect. ``variance`` bounds that of the captures.

    Gives the new logits, and a function that adds the effect times a direction to the predictors.
    """
    sigma = one_sigma(sigma)
    z, log_weights = normal_nodes(sigma, variance)

    def shifted(predictors: TensorVariable, direction: Any) -> TensorVariable:
        moved = predictors + sigma * z[:, None, None, None] * direction
        return moved.reshape((-1, predictors.shape[1], predictors.shape[2]))

    within = np.zeros((1, rows)) if logits is None else logits
    return (within + log_weights[:, None, None]).reshape((-1, rows)), shifted


def add_patterns(
    name: str, population: Population, parts: Sequence[Any], logits: Any, records: ObservedVariable
) -> TensorVariable:
    record, never_seen = (own[0] if logits is None else log_mixture(logits, own) for own in parts)
    return population.add(name, record, never_seen, records, multimodal=logits is not None)


def observed_captures(
    population: Population, captures: Captures, logits: Any, totals: Callable, *parameters: Any
) -> ObservedVariable:
    """``totals(*parameters)`` is the probability of each class, row and number of captures."""
    logits = np.zeros((1, len(captures))) if logits is None else logits
    return population.records(captures.sum(axis=1), partial(_draw, totals), logits, *parameters)


def _draw(
    totals: Callable, rng: np.random.Generator, kinds: Index, logits: Array, *parameters: Array
) -> Array:
    mixed = (special.softmax(logits, axis=0)[..., None] * totals(*parameters)).sum(axis=0)
    cumulative = mixed[:, 1:].cumsum(axis=1)[kinds]
    return 1 + (cumulative < rng.random((len(kinds), 1)) * cumulative[:, -1:]).sum(axis=1)
