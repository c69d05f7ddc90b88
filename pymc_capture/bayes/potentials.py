"""The likelihood of any study with a row for each kind of individual seen.

For each row, s is the log-probability of its record, and q is the probability that such an
individual is never seen.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import rvs_in_graph
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.tensor import TensorVariable

from custom_ops.unseen import full_log_likelihood, group_totals
from pymc_capture.bayes.abundance import seen_by
from pymc_capture.bayes.inputs import (
    checked,
    current_value,
    is_fixed,
    length,
    per_row,
    whole_numbers,
)
from pymc_capture.bayes.observed import ObservedVariable, add_likelihood, drawn
from pymc_capture.errors import DataError, warn

_WEIGHT = "A weight is a whole number of individuals, 0 or more."
_GROUP = "A group is the row's index into N, counted from 0. pd.factorize gives that from labels."


@dataclass(frozen=True)
class Population:
    """A population size N, with the rows of data on the individuals who were seen."""

    N: TensorVariable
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
            if N.ndim != 1:
                raise DataError(f"With group=, the N of {name!r} must be a vector, one for each.")
            declared_seen = seen_by(N)
            groups = N.type.shape[0] if declared_seen is None else length(declared_seen)
            most = np.inf if groups is None else groups - 1
            group = whole_numbers(group, "group", _GROUP, 0, most)
            group = _for_each_row(group, rows, "group numbers")
            groups = group.max() + 1 if groups is None else groups
            seen = group_totals(frequency, group, groups)
        kinds = pt.arange(rows)
        if weights is not None:
            kinds = pt.repeat(kinds, frequency)
        N = checked_size(name, N, seen, unrecorded)
        return cls(N, frequency, group, _constant_if_fixed(kinds))

    def add(
        self,
        name: str,
        log_record: Any,
        log_never_seen: Any,
        records: ObservedVariable,
        **tags: Any,
    ) -> TensorVariable:
        """Add the full likelihood to the model, from each row's s and log q, and return it."""
        total = full_log_likelihood(self.N, log_record, log_never_seen, self.weights, self.group)
        # The pointwise log-likelihood, for ArviZ, is conditional on being seen: s − log(1 − q).
        given_seen = log_record - pt.log1mexp(log_never_seen)
        pointwise = given_seen[self.kinds] + records.constant
        return add_likelihood(name, total, pointwise, records, **tags)

    def records(
        self, captures: Any, draw: Any, *parameters: Any, dtype: str = "int64"
    ) -> ObservedVariable:
        """Make the observed variable, which is each individual's number of captures.

        ``captures`` has one value for each row. ``draw(rng, kinds, *parameters)`` simulates a new
        value for each individual.
        """
        values = _constant_if_fixed(pt.as_tensor(captures).astype(dtype)[self.kinds])
        return ObservedVariable(values, drawn(values, draw, self.kinds, *parameters))


def _constant_if_fixed(data: TensorVariable) -> TensorVariable:
    """Evaluate an expression to a constant, unless ``pm.set_data`` can change it."""
    return pt.as_tensor(current_value(data, "The data")) if is_fixed(data) else data


def _for_each_row(vector: TensorVariable, rows: Any, name: str) -> TensorVariable:
    """Check that a vector has one element for each row, and declare that length to PyTensor."""
    given, wanted = int(current_value(length(vector), name)), int(current_value(rows, name))
    if given != wanted:
        raise DataError(f"There are {given} {name} for {wanted} rows. Give one for each row.")
    return pt.specify_shape(vector, (rows,))


def checked_size(name: str, N: Any, recorded: Any, unrecorded: float = 0) -> TensorVariable:
    """Check the ``seen`` of N against the number of individuals in the data, and return N.

    ``recorded`` counts the individuals who have a row, in each group if N is a vector.
    ``unrecorded`` counts those who were seen but have none. The N that is returned repeats the
    check after any ``pm.set_data``.
    """
    N, recorded = pt.as_tensor_variable(N), pt.as_tensor_variable(recorded)
    if N.ndim > recorded.ndim:
        raise DataError(
            f"{name!r} is of one population. Give it one element, such as N[0], or use group=."
        )
    in_data = current_value(recorded, "The number of rows")
    if np.min(in_data) < 1:
        where = f" in group {np.argmin(in_data)}" if N.ndim else ""
        raise DataError(
            f"{name!r} has nobody{where}. N can only be estimated where some were seen."
        )
    declared_seen = seen_by(N)
    if declared_seen is None or rvs_in_graph(declared_seen):
        return N  # There is no known number to compare with.
    stated = current_value(declared_seen, "seen")
    label = N.name or "N"
    if unrecorded and N.ndim:  # Only the total of the groups is known.
        if (stated < in_data).any():
            raise DataError(f"{label} has seen={_format_numbers(stated)}, below the complete rows.")
        declared_seen, stated = declared_seen.sum(), stated.sum()
        recorded, in_data = recorded.sum(), in_data.sum()
    in_data = in_data + unrecorded
    mismatch = (
        f"{label} has seen={_format_numbers(stated)}, but {name!r} holds "
        f"{_format_numbers(in_data)} individuals."
    )
    remedy = f"pc.Abundance(..., seen={_format_numbers(in_data)})"
    if (stated < in_data).any():
        raise DataError(f"{mismatch} Use {remedy}.")
    if (stated > in_data).any():
        warn(
            f"{mismatch} So N is kept at or above seen, and the rest count as never caught here. "
            "That is right if other data show that they exist. If their rows were dropped for "
            f"missing covariates, give missing=. Otherwise use {remedy}."
        )
    # If the two numbers are equal now, they must stay equal when the data are changed.
    agrees = pt.eq if np.array_equal(stated, in_data) else pt.ge
    message = f"The seen of {label} no longer matches the rows of {name!r}. Set them together."
    return checked(N, agrees(declared_seen, recorded + unrecorded), message)


def _format_numbers(numbers: Any) -> str:
    """Format a number, or a list of numbers, for a message."""
    texts = [f"{number:.10g}" for number in np.ravel(numbers)]
    return f"[{', '.join(texts)}]" if np.ndim(numbers) else texts[0]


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
