"""What every potential of a study of rows shares."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_ops.kernels import Array
from custom_ops.unseen import full_log_likelihood
from pymc_capture.bayes.abundance import seen_by
from pymc_capture.data.table import Table
from pymc_capture.errors import DataError


def capture_likelihood(
    name: str, N: Any, log_record: Any, log_never_seen: Any, *, weights: Any = None
) -> TensorVariable:
    """The full likelihood of any detection model, as a potential.

    Parameters
    ----------
    N : the population size, usually an Abundance
    log_record : for each row, the log-probability of what was recorded
    log_never_seen : for each row, the log-probability that such an individual is never recorded
    weights : the number of individuals in each row, if not 1

    Returns
    -------
    TensorVariable
        The potential, which has been added to the model.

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
    if weights is None:
        frequency, rows = pt.ones_like(log_record), log_record.type.shape[0]
        seen = rows
    else:
        values = row_weights(weights, None)
        frequency, rows, seen = pt.as_tensor(values), len(values), values.sum()
    check_size(name, N, seen or 0)
    log_record = per_row(log_record, rows, "log_record") if rows else log_record
    return pm.Potential(name, full_log_likelihood(N, log_record, log_never_seen, frequency))


def check_size(name: str, N: Any, seen: float) -> None:
    if pt.as_tensor_variable(N).ndim:
        raise DataError(f"{name!r} is of one population. Give it one element, such as N[0].")
    least = seen_by(N)
    if least is not None and least < seen:
        raise DataError(
            f"{N.name} has seen={least:g}, but these data hold {seen:g} individuals. "
            f"Use pc.Abundance(..., seen={seen:g})."
        )


def observed(values: Any, name: str) -> tuple[Table, Array]:
    """A vector of data, checked to be finite numbers, with a table that can name its rows."""
    if isinstance(values, TensorVariable) or np.ndim(values) != 1:
        raise DataError(f"{name} must be a list or an array of numbers, one for each row.")
    table = Table.of(pd.DataFrame({name: values}), name)
    return table, table.numbers(name)


def row_weights(weights: Any, rows: int | None) -> Array:
    if weights is None and rows is not None:
        return np.ones(rows)
    table, values = observed(weights, "weights")
    table.check_whole("weights", values, 0, "A weight is a whole number of individuals, 0 or more.")
    if rows not in (None, len(values)):
        raise DataError(f"There are {len(values)} weights for {rows} rows. Give one for each row.")
    return values


def per_row(value: Any, rows: int, name: str) -> TensorVariable:
    """A scalar or a vector, as a vector with one element for each row."""
    tensor = pt.as_tensor_variable(value)
    if tensor.ndim > 1 or tensor.type.shape not in ((), (None,), (1,), (rows,)):
        raise DataError(f"{name} has shape {tensor.type.shape}. Give one value, or {rows}.")
    if tensor.type.shape in ((), (1,)):
        return pt.broadcast_to(tensor, (rows,))
    return pt.specify_shape(tensor, (rows,))
