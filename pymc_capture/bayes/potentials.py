"""The likelihood of any study with a row for each kind of individual seen.

For each row, s is the log-probability of its record, and q is the probability that such an
individual is never seen.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import rvs_in_graph
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.tensor import TensorVariable

from custom_ops.unseen import group_totals, unseen_log_likelihood
from pymc_capture.bayes.inputs import (
    at_random_point,
    current_value,
    is_fixed,
    length,
    per_row,
    whole_numbers,
)
from pymc_capture.bayes.observed import ObservedVariable, add_likelihood, drawn
from pymc_capture.bayes.pooling import watch_continuous_sites
from pymc_capture.bayes.sizes.seen import checked_groups, checked_size
from pymc_capture.bayes.sizes.tracing import add_size_term, is_whole, seen_by
from pymc_capture.errors import DataError, warn

_WEIGHT = "A weight is a whole number of individuals, 0 or more."


@dataclass(frozen=True)
class Population:
    """A population size N, with the rows of data on the individuals who were seen."""

    N: TensorVariable
    checked_N: TensorVariable  # the same, but it raises if ``pm.set_data`` has broken ``seen``
    weights: TensorVariable  # (rows,): the number of individuals in each row
    group: TensorVariable | None  # (rows,): each row's index into N, if N is a vector
    kinds: TensorVariable  # (individuals,): the row of each individual

    @classmethod
    def of(
        cls, name: str, N: Any, rows: Any, weights: Any, group: Any, unrecorded: float = 0
    ) -> "Population":
        """Check N, the weights and the groups against each other and the number of ``rows``.

        ``unrecorded`` counts individuals who were seen but have no row.
        """
        N = pt.as_tensor_variable(N)
        frequency = pt.ones((rows,), "int64")
        if weights is not None:
            frequency = _for_each_row(whole_numbers(weights, "weights", _WEIGHT), rows, "weights")
        seen = frequency.sum()
        if group is not None:
            group, groups = checked_groups(name, N, group)
            group = _for_each_row(group, rows, "group numbers")
            seen = group_totals(frequency, group, groups)
        kinds = pt.arange(rows)
        if weights is not None:
            kinds = pt.repeat(kinds, frequency)
        checked_N = checked_size(name, N, seen, unrecorded)
        return cls(N, checked_N, frequency, group, _constant_if_fixed(kinds))

    def add(
        self,
        name: str,
        log_record: Any,
        log_never_seen: Any,
        records: ObservedVariable,
        **tags: Any,
    ) -> TensorVariable:
        """Add the full likelihood to the model, from each row's s and log q, and return it."""
        log_never_seen = pt.broadcast_to(log_never_seen, log_record.shape)
        rows = self._rows_of_every_site(name, log_never_seen)
        total = (self.weights * log_record).sum() + unseen_part(self.checked_N, *rows).sum()
        # The pointwise log-likelihood, for ArviZ, is conditional on being seen: s − log(1 − q).
        given_seen = log_record - pt.log1mexp(log_never_seen)
        pointwise = given_seen[self.kinds] + records.constant
        if is_whole(self.N) and self.group is not None:
            _warn_of_small_mixed_sites(name, *rows)
        add_size_term(self.N, unseen_part, *rows)
        watch_continuous_sites()
        return add_likelihood(name, total, pointwise, records, **tags)

    def _rows_of_every_site(self, name: str, log_never_seen: TensorVariable) -> tuple:
        """Each row's log q, weight and any group, with a row added for each site that has none.

        Such a site saw nobody. It takes the q of the other rows, provided that they all share one.
        """
        if self.group is None:
            return log_never_seen, self.weights
        empty: Any = []
        if is_whole(self.N):
            sites = np.arange(len(current_value(seen_by(self.N), "seen")))
            empty = np.setdiff1d(sites, current_value(self.group, "group"))
        if not len(empty):
            return log_never_seen, self.weights, self.group
        if not is_fixed(log_never_seen, self.group) or np.ptp(at_random_point(log_never_seen)):
            raise DataError(
                f"{name!r} has no row in group {empty[0]}, so the chance of being missed there is "
                "not known. Give each site that saw nobody a row with its predictor, any record "
                "and a weight of 0. For capture times, add an individual without captures to group."
            )
        return (
            pt.concatenate([log_never_seen, pt.full((len(empty),), log_never_seen[0])]),
            pt.concatenate([self.weights, np.zeros(len(empty), np.int64)]),
            pt.concatenate([self.group, empty]),
        )

    def records(
        self, captures: Any, draw: Any, *parameters: Any, dtype: str = "int64"
    ) -> ObservedVariable:
        """Make the observed variable, which is each individual's number of captures.

        ``captures`` has one value for each row. ``draw(rng, kinds, *parameters)`` simulates a new
        value for each individual.
        """
        values = _constant_if_fixed(pt.as_tensor(captures).astype(dtype)[self.kinds])
        return ObservedVariable(values, drawn(values, draw, self.kinds, *parameters))


def _warn_of_small_mixed_sites(name: str, log_never_seen: Any, weights: Any, group: Any) -> None:
    """Warn if many sites must each estimate a distribution of covariates from a few rows."""
    weights, group = current_value(weights, "weights"), current_value(group, "group")
    sites = len(np.unique(group[weights > 0]))
    if sites < 5 or weights.sum() >= 20 * sites:
        return
    by_site = pd.Series(at_random_point(log_never_seen)[weights > 0]).groupby(group[weights > 0])
    if (by_site.max() - by_site.min() > 1e-9).any():
        warn(
            f"In {name!r}, individuals of one site differ in their chance of being missed, but the "
            "sites saw fewer than 20 each. That is too few to show a site's distribution of "
            "covariates, so N is too low. Use covariates of the sites alone, or merge sites."
        )


def unseen_part(N: TensorVariable, log_never_seen: Any, weights: Any, group: Any = None) -> Any:
    """The part of the log-likelihood that depends on N, for each of its elements."""
    if group is None and is_fixed(weights) and not current_value(weights, "weights").any():
        # Only the Op for groups takes a population of which nobody was seen.
        return unseen_log_likelihood(N[None], log_never_seen, weights, pt.zeros_like(weights))[0]
    return unseen_log_likelihood(N, log_never_seen, weights, group)


def _constant_if_fixed(data: TensorVariable) -> TensorVariable:
    """Evaluate an expression to a constant, unless ``pm.set_data`` can change it."""
    return pt.as_tensor(current_value(data, "The data")) if is_fixed(data) else data


def _for_each_row(vector: TensorVariable, rows: Any, name: str) -> TensorVariable:
    """Check that a vector has one element for each row, and declare that length to PyTensor."""
    given, wanted = int(current_value(length(vector), name)), int(current_value(rows, name))
    if given != wanted:
        raise DataError(f"There are {given} {name} for {wanted} rows. Give one for each row.")
    return pt.specify_shape(vector, (rows,))


def capture_likelihood(
    name: str,
    N: Any,
    log_record: Any,
    log_never_seen: Any,
    *,
    weights: Any = None,
    group: Any = None,
    observed: Any = None,
    predictive: Any = None,
) -> TensorVariable:
    """The full likelihood of any detection model, in a model of your own.

    Parameters
    ----------
    N : the population size, usually an Abundance
    log_record : for each row, the log-probability of what was recorded
    log_never_seen : for each row, the log-probability that such an individual is never recorded
    weights : the number of individuals in each row, if not 1
    group : with a vector N, each row's index into it
    observed, predictive : for predictive checks, give both
        A number that sums up each row's record, and its distribution for each individual given
        that it is seen, such as ``pm.Truncated.dist(law, lower=1, shape=len(counts))``.

    Returns
    -------
    TensorVariable
        The whole log-likelihood, which has been added to the model.

    References
    ----------
    Liu, Li and Qin (2017). Biometrika 104, 527–543.

    Examples
    --------
    >>> import pymc as pm, pymc_capture as pc
    >>> counts = [1, 1, 2, 1, 3]
    >>> with pm.Model():
    ...     law = pm.Poisson.dist(pm.Exponential("rate", 1))
    ...     N = pc.Abundance("N", seen=5)
    ...     pc.capture_likelihood("seen", N, pm.logp(law, counts), pm.logp(law, 0))
    seen
    """
    log_record = pt.as_tensor_variable(log_record)
    if log_record.ndim != 1:
        raise DataError(f"log_record must have one value for each row, not {log_record.ndim} axes.")
    if (observed is None) != (predictive is None):
        raise DataError("Give observed and predictive together, or neither.")
    # Count the rows from data if any were given, since log_record is usually random.
    given = [column for column in (weights, group, observed) if column is not None]
    rows = _length_of(pt.as_tensor(given[0]) if given and np.ndim(given[0]) == 1 else log_record)
    population = Population.of(name, N, rows, weights, group)
    if predictive is None:
        records = population.records(pt.ones((rows,)), partial(_no_draws, name), dtype="float64")
    else:
        values = per_row(observed, rows, "observed")[population.kinds]
        predictive = pt.specify_shape(predictive, values.shape)
        records = ObservedVariable(_constant_if_fixed(values.astype(predictive.dtype)), predictive)
    log_record = per_row(log_record, rows, "log_record")
    return population.add(
        name, log_record, per_row(log_never_seen, rows, "log_never_seen"), records
    )


def _length_of(vector: TensorVariable) -> Any:
    """The number of rows as an expression of data alone, even if the vector is random."""
    if vector.type.shape[0] is not None:
        return vector.type.shape[0]
    # PyTensor's shape inference can often find the length without the random values.
    graph = FunctionGraph(outputs=[vector.shape[0]], copy_inputs=False)
    (rows,) = rewrite_graph(graph, include=("ShapeOpt", "canonicalize")).outputs
    return int(pm.draw(rows, mode="FAST_COMPILE")) if rvs_in_graph(rows) else rows


def _no_draws(name: str, rng: np.random.Generator, kinds: Any) -> float:
    """Warn and give NaN, in place of draws for which the user gave no distribution."""
    warn(f"The draws of {name!r} are NaN. Give capture_likelihood observed= and predictive=.")
    return np.nan
