"""PyMC variables whose draws, density and starting point are each specified separately."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import Interval, _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import IntervalTransform
from pytensor.compile import optdb
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.tensor import TensorVariable
from pytensor.tensor.shape import Shape

from pymc_capture.errors import DataError


class DrawnRV(SymbolicRandomVariable):
    """A random variable that takes its draws and its starting point from other expressions.

    Its first input is the draw, and its second is the starting point. Each subclass registers a
    density.

    PyMC's ``initval`` cannot serve as the starting point: a model with one cannot be copied, and
    SMC would put every particle there.
    """

    @classmethod
    def of(cls, draw: TensorVariable, *parameters: Any) -> TensorVariable:
        """Make the variable. ``parameters`` are the starting point and any further inputs."""
        check_precision()
        inputs = [draw, *map(pt.as_tensor_variable, parameters)]
        inner = [tensor.type() for tensor in inputs]
        signature = f"{','.join(['()'] * len(inputs))}->()"
        # The inner graph only passes the draw through. The other inputs are there to be read back.
        return cls(inner, [inner[0].copy()], extended_signature=signature)(*inputs)


@_support_point.register(DrawnRV)
def _start(op: DrawnRV, rv: Any, draw: Any, start: Any, *rest: Any) -> TensorVariable:
    """Give PyMC the variable's second input as its starting point."""
    return start


@node_rewriter([Shape])
def _shape_of_start(fgraph: Any, node: Any) -> list[TensorVariable] | None:
    """Take the shape of a DrawnRV from its starting point, so that nothing is drawn.

    Otherwise ``model_to_graphviz`` would draw the variable to find its shape, and some draws warn.
    """
    owner = node.inputs[0].owner
    return [owner.inputs[1].shape] if owner and isinstance(owner.op, DrawnRV) else None


optdb.register("capture_shapes", in2out(_shape_of_start), "minimum_compile", position=-1)


class _PriorRV(DrawnRV):
    """A variable with an ordinary prior, which is its first input, and a chosen starting point."""

    name = "prior"
    _print_name = ("Prior", "\\operatorname{Prior}")


@_logprob.register(_PriorRV)
def _density(op: _PriorRV, values: Any, prior: Any, start: Any, **kwargs: Any) -> TensorVariable:
    return pm.logp(prior, *values)


@_default_transform.register(_PriorRV)
def _transform(op: _PriorRV, rv: Any) -> Any:
    """The transform that PyMC would give the prior itself."""
    prior = rv.owner.inputs[0]
    transform = _default_transform(prior.owner.op, prior)
    if not isinstance(transform, IntervalTransform):
        return transform
    # An interval's bounds are computed from the prior's inputs, which are one level further in.
    return Interval(bounds_fn=lambda draw, start: transform.args_fn(*draw.owner.inputs))


def started(name: str, prior: TensorVariable, start: Any, **options: Any) -> TensorVariable:
    """Add a variable with this prior to the model. Samplers begin at ``start``, if it is given."""
    # Resizing gives a new random generator, so that one prior can serve several variables.
    variable = change_dist_size(prior, prior.type.shape)
    if start is not None:
        variable = _PriorRV.of(variable, np.asarray(start, dtype=float))
    return pm.modelcontext(None).register_rv(variable, name, **options)


def check_precision() -> None:
    """Refuse to build a model unless PyTensor computes in double precision."""
    if pytensor.config.floatX != "float64":
        raise DataError(
            f'PyTensor has floatX="{pytensor.config.floatX}", which is too coarse for a likelihood '
            'of N. Set pytensor.config.floatX = "float64" before you build the model.'
        )
