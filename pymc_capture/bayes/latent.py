"""The likelihoods of capture histories and of lists, in a model of the user's own."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special

from custom_ops.histories import history_log_pmf
from custom_ops.kernels import Array, Index
from custom_ops.kernels.lists import all_patterns, pattern_numbers
from custom_ops.mixture import log_mixture
from pymc_capture.bayes.inputs import current, is_fixed, one_sigma
from pymc_capture.bayes.potentials import Population
from pymc_capture.bayes.records import Records
from pymc_capture.data.histories import capture_matrix
from pymc_capture.data.table import Table
from pymc_capture.errors import DataError, check_choice, quoted
from pymc_capture.models.latent.effects import node_tensor
from pymc_capture.models.latent.laws import ListLaw
from pymc_capture.models.latent.loglinear import HETEROGENEITY, check_cells, heterogeneity_columns
from pymc_capture.models.latent.reading import Captures, check_records


def history_likelihood(
    name: str,
    N: Any,
    logit: Any,
    histories: Any,
    *,
    recapture: Any = None,
    class_weights: Any = None,
    weights: Any = None,
    group: Any = None,
    sigma: Any = None,
) -> TensorVariable:
    """The full likelihood of HistoryModel, in a model of your own.

    Parameters
    ----------
    N : the population size, usually an Abundance
    logit : the logit of capture for an individual who has not been caught yet
        It is broadcast to (rows, occasions), or to (rows, occasions, classes) with classes. So a
        value for each row needs the shape (rows, 1). It must not depend on the histories.
    histories : a 0/1 matrix of rows by occasions, or strings such as "0110"
    recapture : the logit once an individual has been caught, if that differs
        It is broadcast likewise, and may depend on the row's earlier captures in any way.
        Predictive draws keep it as it is, even where they draw other earlier captures.
    class_weights : the probability of each class, as (classes,) or (rows, classes)
    weights : the number of individuals in each row, if not 1
    group : with a vector N, each row's index into it
    sigma : the standard deviation of a normal effect on every logit, which is integrated out

    Returns
    -------
    TensorVariable
        The whole log-likelihood, which has been added to the model.

    References
    ----------
    Forcina and Bartolucci (2021). Estimating the size of a closed population by modeling latent and
        observed heterogeneity, equation 4.

    Examples
    --------
    >>> import pymc as pm, pymc_capture as pc
    >>> nights = pc.load_deer_mice().filter(regex="^y")
    >>> with pm.Model() as own:
    ...     N, first, again = pc.Abundance("N", seen=38), pm.Normal("first"), pm.Normal("again")
    ...     _ = pc.history_likelihood("mice", N, first, nights, recapture=again)
    >>> round(pc.fit_mle(own).N, 1)
    40.8
    """
    captures, population, _ = _read(name, N, histories, weights, group, "histories", "occasions")
    logits = _class_logits(class_weights, len(captures))
    first = again = known = _by_class(logit, captures.shape, logits, "logit")
    if recapture is not None:
        again = _by_class(recapture, captures.shape, logits, "recapture")
        known = pt.where(captures.cumsum(axis=1) > captures, again, first)
    if sigma is not None:
        variance = captures.shape[1] ** (1 if recapture is None else 2) / 4
        logits, shifted = _nodes_as_classes(sigma, variance, logits, len(captures))
        first, again, known = shifted(first, 1), shifted(again, 1), shifted(known, 1)
    parts = history_log_pmf(known, captures), history_log_pmf(first, np.zeros_like(captures))
    records = _records(population, captures, logits, _history_totals, first, again)
    return _add(name, population, parts, logits, records)


def list_likelihood(
    name: str,
    N: Any,
    effects: Any,
    lists: Any,
    *,
    interactions: Sequence[Sequence[str | int]] = (),
    class_weights: Any = None,
    weights: Any = None,
    group: Any = None,
    sigma: Any = None,
    heterogeneity: str | None = None,
) -> TensorVariable:
    """The full likelihood of ListModel, in a model of your own.

    Parameters
    ----------
    N : the population size, usually an Abundance
    effects : the log-linear parameters: one for each list, then one for each interaction
        They are broadcast to (rows, terms), or to (rows, terms, classes) with classes.
    lists : a 0/1 matrix or DataFrame of rows by lists
    interactions : the lists of each interaction, by column name or position, as in [("a", "b")]
    class_weights : the probability of each class, as (classes,) or (rows, classes)
    weights : the number of individuals in each row, if not 1
    group : with a vector N, each row's index into it
    sigma : the standard deviation of a normal effect on every logit, which is integrated out
    heterogeneity : "darroch", "poisson", "gamma" or "chao"
        Its parameter comes last in ``effects``. Chao's are one for each list beyond the second,
        and need a prior that keeps them positive.

    Returns
    -------
    TensorVariable
        The whole log-likelihood, which has been added to the model.

    References
    ----------
    Forcina and Bartolucci (2021). Estimating the size of a closed population by modeling latent and
        observed heterogeneity, equation 4.

    Examples
    --------
    >>> import pymc as pm, pymc_capture as pc
    >>> with pm.Model() as own:
    ...     N, effects = pc.Abundance("N", seen=130), pm.Normal("effects", shape=2)
    ...     patterns = [[1, 1], [1, 0], [0, 1]]
    ...     _ = pc.list_likelihood("cases", N, effects, patterns, weights=[20, 80, 30])
    >>> round(pc.fit_mle(own).N)
    247
    """
    captures, population, columns = _read(name, N, lists, weights, group, "lists", "lists")
    rows, count = captures.shape
    check_cells(count, 1, 1)
    patterns = all_patterns(count).astype(float)
    products = [patterns[:, _positions(own, columns)].prod(axis=1) for own in interactions]
    check_choice("heterogeneity", heterogeneity, (None, *HETEROGENEITY))
    if heterogeneity == "normal" and sigma is None:
        raise DataError("A normal effect needs its standard deviation. Give sigma.")
    kind = heterogeneity or (None if sigma is None else "normal")
    added = heterogeneity_columns(kind, patterns.sum(axis=1)).values()
    features = np.column_stack([patterns, *products, *added])
    logits, terms = _class_logits(class_weights, rows), features.shape[1]
    effects = pt.as_tensor_variable(effects)
    # Effects that all rows share need only one sum over the patterns.
    shared = effects.ndim < 2 + (logits is not None) or effects.type.shape[0] == 1
    strata = 1 if shared else rows
    check_cells(count, strata, 1 if logits is None else logits.type.shape[0] or 2)
    effects = _by_class(effects, (strata, terms), logits, "effects")
    if sigma is not None:
        variance = count ** (1 if terms == count else 2) / 4
        logits, shifted = _nodes_as_classes(sigma, variance, logits, rows)
        effects = shifted(effects, np.arange(terms) < count)
    stratum, by_cell = np.arange(rows) % strata, effects.reshape((-1, strata * terms))
    paths = np.r_[pattern_numbers(captures), np.zeros(rows, int)], np.tile(stratum, 2)
    values = ListLaw(features, *paths).tensor(by_cell)
    records = _records(
        population, captures, logits, partial(_list_totals, features, count), effects
    )
    return _add(name, population, (values[:, :rows], values[:, rows:]), logits, records)


def _read(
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


def _positions(interaction: Sequence[str | int], columns: list[str]) -> list[int]:
    places = {key: j for j, name in enumerate(columns) for key in (name, j)}
    listed = interaction if isinstance(interaction, tuple | list) else ()
    found = {places.get(key, -1) for key in listed}
    if len(found) < 2 or -1 in found:
        raise DataError(
            f"The interaction {interaction!r} must be a tuple of two or more lists, by position or "
            f"by name. The lists are {quoted(columns, 16)}."
        )
    return sorted(found)


def _class_logits(class_weights: Any, rows: int) -> TensorVariable | None:
    """The logs of the class weights, as (classes, rows)."""
    if class_weights is None:
        return None
    shares = pt.as_tensor_variable(class_weights).astype(float)
    if shares.type.shape[:-1] not in ((), (None,), (1,), (rows,)) or shares.ndim == 0:
        raise DataError(
            f"class_weights has shape {shares.type.shape}. Give (classes,) or ({rows}, classes)."
        )
    return (pt.log(shares) + np.zeros((rows, 1))).T


def _by_class(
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


def _nodes_as_classes(
    sigma: Any, variance: float, logits: TensorVariable | None, rows: int
) -> tuple[TensorVariable, Callable]:
    """Split each class by the nodes of a normal effect. ``variance`` bounds that of the captures.

    Gives the new logits, and a function that adds the effect times a direction to the predictors.
    """
    sigma = one_sigma(sigma)
    z = node_tensor(sigma, variance)

    def shifted(predictors: TensorVariable, direction: Any) -> TensorVariable:
        moved = predictors + sigma * z[:, None, None, None] * direction
        return moved.reshape((-1, predictors.shape[1], predictors.shape[2]))

    within = np.zeros((1, rows)) if logits is None else logits
    return (within - z[:, None, None] ** 2 / 2).reshape((-1, rows)), shifted


def _add(
    name: str, population: Population, parts: Sequence[Any], logits: Any, records: Records
) -> TensorVariable:
    record, never_seen = (own[0] if logits is None else log_mixture(logits, own) for own in parts)
    return population.add(name, record, never_seen, records, multimodal=logits is not None)


def _records(
    population: Population, captures: Captures, logits: Any, totals: Callable, *parameters: Any
) -> Records:
    """``totals(*parameters)`` is the probability of each class, row and number of captures."""
    logits = np.zeros((1, len(captures))) if logits is None else logits
    return population.records(captures.sum(axis=1), partial(_draw, totals), logits, *parameters)


def _draw(
    totals: Callable, rng: np.random.Generator, kinds: Index, logits: Array, *parameters: Array
) -> Array:
    mixed = (special.softmax(logits, axis=0)[..., None] * totals(*parameters)).sum(axis=0)
    cumulative = mixed[:, 1:].cumsum(axis=1)[kinds]
    return 1 + (cumulative < rng.random((len(kinds), 1)) * cumulative[:, -1:]).sum(axis=1)


def _history_totals(first: Array, again: Array) -> Array:
    occasions = first.shape[2]
    totals = np.zeros((*first.shape[:2], occasions + 1))
    totals[..., 0] = 1
    for j in range(occasions):
        logit = np.where(np.arange(occasions + 1) == 0, first[..., j, None], again[..., j, None])
        caught = totals * special.expit(logit)
        totals *= special.expit(-logit)
        totals[..., 1:] += caught[..., :-1]
    return totals


def _list_totals(features: Array, lists: int, effects: Array) -> Array:
    on_lists = features[:, :lists].sum(axis=1).astype(int)
    return special.softmax(effects @ features.T, axis=-1) @ np.eye(lists + 1)[on_lists]
