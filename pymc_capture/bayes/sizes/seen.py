"""Check the ``seen`` of an Abundance against the data of a likelihood."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import rvs_in_graph
from pytensor.tensor import TensorVariable

from pymc_capture.bayes.inputs import checked, current_value, length, whole_numbers
from pymc_capture.bayes.sizes.abundance import NOBODY_SEEN
from pymc_capture.bayes.sizes.tracing import is_whole, seen_by
from pymc_capture.errors import DataError, warn

_GROUP = "A group is the row's index into N, counted from 0. pd.factorize gives that from labels."


def checked_groups(name: str, N: TensorVariable, group: Any) -> tuple[TensorVariable, Any]:
    """Check each row's index into a vector N. Returns the indices, and the length of N."""
    if N.ndim != 1:
        raise DataError(f"With group=, the N of {name!r} must be a vector, one for each.")
    declared_seen = seen_by(N)
    groups = N.type.shape[0] if declared_seen is None else length(declared_seen)
    group = whole_numbers(group, "group", _GROUP, 0, np.inf if groups is None else groups - 1)
    return group, group.max() + 1 if groups is None else groups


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
    if np.min(in_data) < 1 and not is_whole(N):
        where = f" in group {np.argmin(in_data)}" if N.ndim else ""
        raise DataError(f"{name!r} has nobody{where}. {NOBODY_SEEN}")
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
