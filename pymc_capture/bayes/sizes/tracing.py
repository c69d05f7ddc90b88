"""Trace the N that a likelihood is given back to its Abundance, as from ``N[0]`` to N."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable, subtensor
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.shape import Reshape, SpecifyShape

from pymc_capture.bayes.sizes.kinds import AbundanceRV, WholeRV
from pymc_capture.bayes.sizes.smoothing import WHOLE_INPUTS, SizeTerm, Smoothing

# Operations that only select or rearrange the elements of a tensor.
_SELECTING_OPS = (
    subtensor.Subtensor,
    subtensor.AdvancedSubtensor,
    getattr(subtensor, "AdvancedSubtensor1", subtensor.AdvancedSubtensor),
    DimShuffle,
    Reshape,
    SpecifyShape,
    ViewOp,
)


def is_abundance(variable: TensorVariable) -> bool:
    return variable.owner is not None and isinstance(variable.owner.op, AbundanceRV)


def _source_of(N: Any) -> TensorVariable | None:
    """The Abundance that N is, or that N is a selection of, as ``N[0]`` is. Otherwise None."""
    if not isinstance(N, TensorVariable) or N.owner is None:
        return None
    if is_abundance(N):
        return N
    is_selection = isinstance(N.owner.op, _SELECTING_OPS) or N.owner.op == pt.identity
    return _source_of(N.owner.inputs[0]) if is_selection else None


def _selected_as(N: TensorVariable, values: TensorVariable) -> TensorVariable:
    """Select from ``values`` just as N was selected from its Abundance."""
    if is_abundance(N):
        return values
    source, *rest = N.owner.inputs
    return N.owner.op(_selected_as(source, values), *rest)


def is_whole(N: Any) -> bool:
    """Whether N is an Abundance with a discrete prior, or a selection of one."""
    source = _source_of(N)
    return source is not None and isinstance(source.owner.op, WholeRV)


def seen_by(N: Any) -> TensorVariable | None:
    """The ``seen`` of an Abundance, or of a selection such as ``N[0]``. Otherwise None."""
    source = _source_of(N)
    if source is None:
        return None
    start, seen = source.owner.inputs[1:3]
    if seen.ndim < source.ndim:
        seen = pt.broadcast_to(seen, start.shape if None in start.type.shape else start.type.shape)
    return _selected_as(N, seen)


def prior_inputs(variable: TensorVariable) -> list[TensorVariable]:
    """The inputs of a free variable on which its prior depends."""
    return variable.owner.inputs[:WHOLE_INPUTS] if is_whole(variable) else variable.owner.inputs


def add_size_term(N: Any, function: Callable[..., TensorVariable], *parameters: Any) -> None:
    """Tell a whole-number Abundance of a likelihood, so that its sampler's density stays smooth.

    ``function(N, *parameters)`` gives the log-likelihood of each element of N, and may leave out
    the terms without N. Nothing is done for a continuous N.
    """
    source = _source_of(N)
    transforms = pm.modelcontext(None).rvs_to_transforms
    if source is None or not isinstance(transform := transforms.get(source), Smoothing):
        return
    if N is not source:
        places = pt.arange(source.owner.inputs[1].size).reshape(source.owner.inputs[1].shape)
        function = partial(_of_selection, function)
        parameters = (_selected_as(N, places), *parameters)
    tensors = [pt.as_tensor_variable(parameter) for parameter in parameters]
    if source in ancestors(tensors):  # As where capture depends on density. The term is left out.
        return
    # A transform sees only its variable's inputs, and the user's model already holds this variable.
    # So the variable gains the parameters in place. Its prior and its draws ignore them.
    extended = WholeRV.of(*source.owner.inputs, *tensors).owner
    source.owner.op, source.owner.inputs = extended.op, extended.inputs
    transforms[source] = Smoothing([*transform.terms, SizeTerm(function, len(tensors))])


def _of_selection(
    function: Callable[..., TensorVariable], N: TensorVariable, places: Any, *parameters: Any
) -> TensorVariable:
    """Apply a size term to the elements of N at these flat ``places``. The others get 0."""
    values = function(N.ravel()[places], *parameters)
    return pt.inc_subtensor(pt.zeros((N.size,))[places], values).reshape(N.shape, ndim=N.ndim)
