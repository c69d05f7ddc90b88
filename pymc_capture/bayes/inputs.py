"""Check the arguments of a likelihood in a user's model. Data may be arrays or ``pm.Data``."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import rvs_in_graph
from pytensor.compile import Mode, SharedVariable
from pytensor.graph.traversal import ancestors, explicit_graph_inputs
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from pytensor.tensor.shape import Shape_i

from custom_ops.kernels import Array
from pymc_capture.bayes.interpreter import interpreted
from pymc_capture.errors import DataError
from pymc_capture.tables.table import Table


def changeable(graphs: Any) -> list[SharedVariable]:
    """The data behind these expressions that ``pm.set_data`` can change."""
    shared = (variable for variable in ancestors(graphs) if isinstance(variable, SharedVariable))
    # Random generators are shared variables too, but they are not tensors.
    return [variable for variable in shared if isinstance(variable, TensorVariable)]


def is_fixed(*values: Any) -> bool:
    """Whether none of these values can be changed by ``pm.set_data``."""
    return not changeable([value for value in values if isinstance(value, TensorVariable)])


def current_value(value: Any, name: str) -> Any:
    """The present value of symbolic data, as an array. Other data are returned as they are."""
    if not isinstance(value, TensorVariable):
        return value
    if rvs_in_graph(value) or list(explicit_graph_inputs([value])):
        raise DataError(f"{name} must be data, such as an array or pm.Data. It cannot be random.")
    return value.eval(mode=Mode("py", None))


def at_random_point(expression: TensorVariable) -> Array:
    """The value of an expression at a seeded random point near the model's initial one."""
    model = pm.modelcontext(None)
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        jittered = set(model.free_RVs)
        point = pm.initial_point.make_initial_point_fn(model=model, jitter_rvs=jittered)(0)
    function = interpreted(model.value_vars, model.replace_rvs_by_values([expression])[0])
    return function(*(point[value.name] for value in model.value_vars))


def checked(value: TensorVariable, condition: TensorVariable, message: str) -> TensorVariable:
    """Attach a check to a value, so that using it raises if ``pm.set_data`` breaks a condition."""
    if is_fixed(condition):
        return value
    return CheckAndRaise(DataError, message)(value, condition.all())


def observed(values: Any, name: str) -> tuple[Table, Array]:
    """Read a vector of finite numbers. Returns a table that can name bad rows, and the array."""
    if isinstance(values, TensorVariable) or np.ndim(values) != 1:
        raise DataError(f"{name} must be a list or an array of numbers, one for each row.")
    table = Table.of(pd.DataFrame({name: values}), name)
    return table, table.numbers(name)


def whole_numbers(
    values: Any, name: str, remedy: str, least: int = 0, most: Any = np.inf
) -> TensorVariable:
    """A vector of data as integers, which are checked now and after any ``pm.set_data``."""
    table, numbers = observed(current_value(values, name), name)
    table.check_whole(name, numbers, least, remedy)
    table.refuse(numbers > current_value(most, name), name, numbers, remedy)
    if is_fixed(values):
        return pt.as_tensor(numbers.astype(np.int64))
    valid = pt.eq(values, pt.floor(values)) & (values >= least) & (values <= most)
    return checked(values, valid, f"{name} has been set to a wrong value. {remedy}").astype("int64")


def per_row(value: Any, rows: Any, name: str) -> TensorVariable:
    """Broadcast a scalar or a vector to one element for each row. ``rows`` may be symbolic."""
    tensor = pt.as_tensor_variable(value)
    row_count = int(current_value(rows, name))
    if tensor.ndim > 1 or tensor.type.shape not in ((), (None,), (1,), (row_count,)):
        raise DataError(f"{name} has shape {tensor.type.shape}. Give one value, or {row_count}.")
    if tensor.type.shape in ((), (1,)):
        return pt.broadcast_to(tensor, (rows,))
    return pt.specify_shape(tensor, (rows,))


def length(vector: TensorVariable) -> Any:
    """The length of a vector: a number where it is fixed, and otherwise a tensor."""
    return vector.type.shape[0] or Shape_i(0)(vector)


def log_of(value: Any) -> TensorVariable:
    """The logarithm of a number, array or tensor, in double precision."""
    return pt.log(pt.as_tensor(value).astype(float))


def one_sigma(sigma: Any) -> TensorVariable:
    """Check that sigma, the standard deviation of a normal effect, is one value for all rows."""
    tensor = pt.as_tensor(sigma).astype(float)
    if tensor.ndim:
        raise DataError(f"sigma has shape {tensor.type.shape}. Give one value.")
    return tensor
