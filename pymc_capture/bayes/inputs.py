"""The arguments of a likelihood in the user's own model. Data may be arrays, or ``pm.Data``."""

from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pymc.pytensorf import rvs_in_graph
from pytensor.compile import Mode, SharedVariable
from pytensor.graph.traversal import ancestors, explicit_graph_inputs
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from pytensor.tensor.shape import Shape_i

from custom_ops.kernels import Array
from pymc_capture.errors import DataError
from pymc_capture.tables.table import Table


def changeable(graphs: Any) -> list[SharedVariable]:
    """The data behind these expressions that ``pm.set_data`` can change."""
    found = (own for own in ancestors(graphs) if isinstance(own, SharedVariable))
    return [own for own in found if isinstance(own, TensorVariable)]


def is_fixed(*values: Any) -> bool:
    return not changeable([own for own in values if isinstance(own, TensorVariable)])


def current(value: Any, name: str) -> Any:
    """What symbolic data hold now. Other data are returned as they are."""
    if not isinstance(value, TensorVariable):
        return value
    if rvs_in_graph(value) or list(explicit_graph_inputs([value])):
        raise DataError(f"{name} must be data, such as an array or pm.Data. It cannot be random.")
    return value.eval(mode=Mode("py", None))


def checked(value: TensorVariable, condition: TensorVariable, message: str) -> TensorVariable:
    """The value, which raises when it is used if ``pm.set_data`` has broken the condition."""
    return (
        value if is_fixed(condition) else CheckAndRaise(DataError, message)(value, condition.all())
    )


def observed(values: Any, name: str) -> tuple[Table, Array]:
    """A vector of data, checked to be finite numbers, with a table that can name its rows."""
    if isinstance(values, TensorVariable) or np.ndim(values) != 1:
        raise DataError(f"{name} must be a list or an array of numbers, one for each row.")
    table = Table.of(pd.DataFrame({name: values}), name)
    return table, table.numbers(name)


def whole_numbers(
    values: Any, name: str, remedy: str, least: int = 0, most: Any = np.inf
) -> TensorVariable:
    """A vector of data as integers, which are checked now and after any ``pm.set_data``."""
    table, now = observed(current(values, name), name)
    table.check_whole(name, now, least, remedy)
    table.refuse(now > current(most, name), name, now, remedy)
    if is_fixed(values):
        return pt.as_tensor(now.astype(np.int64))
    valid = pt.eq(values, pt.floor(values)) & (values >= least) & (values <= most)
    return checked(values, valid, f"{name} has been set to a wrong value. {remedy}").astype("int64")


def per_row(value: Any, rows: Any, name: str) -> TensorVariable:
    """A scalar or a vector, as a vector with one element for each row. ``rows`` may be symbolic."""
    tensor, now = pt.as_tensor_variable(value), int(current(rows, name))
    if tensor.ndim > 1 or tensor.type.shape not in ((), (None,), (1,), (now,)):
        raise DataError(f"{name} has shape {tensor.type.shape}. Give one value, or {now}.")
    if tensor.type.shape in ((), (1,)):
        return pt.broadcast_to(tensor, (rows,))
    return pt.specify_shape(tensor, (rows,))


def length(vector: TensorVariable) -> Any:
    """A number where the length is fixed, and otherwise a tensor."""
    return vector.type.shape[0] or Shape_i(0)(vector)


def log_of(value: Any) -> TensorVariable:
    return pt.log(pt.as_tensor(value).astype(float))


def one_sigma(sigma: Any) -> TensorVariable:
    """The standard deviation of a normal effect that all rows share."""
    tensor = pt.as_tensor(sigma).astype(float)
    if tensor.ndim:
        raise DataError(f"sigma has shape {tensor.type.shape}. Give one value.")
    return tensor
