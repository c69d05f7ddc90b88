"""Run a PyTensor graph through NumPy. For a few thousand calls that beats compiling it."""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from typing import Any

import cloudpickle
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.rewriting.basic import WalkingGraphRewriter, node_rewriter
from pytensor.tensor import TensorVariable


@node_rewriter([pt.add, pt.mul, pt.second, pt.softplus])
def _to_ufuncs(fgraph: Any, node: Any) -> list[TensorVariable] | None:
    """Replace the common operations that PyTensor would loop over in Python."""
    first, *rest = node.inputs
    if node.op == pt.softplus:
        # This is log(1 + exp(x)), in a form that cannot overflow.
        result = pt.maximum(first, 0) + pt.log1p(pt.exp(-abs(first)))
    elif node.op == pt.second:  # second(a, b) is b, broadcast against a.
        result = pt.alloc(rest[0], *pt.broadcast_shape(*node.inputs)) if first.ndim else rest[0]
    elif len(rest) > 1:  # NumPy adds or multiplies only two arrays at a time.
        result = reduce(node.op, node.inputs)
    else:
        return None
    # A replacement must keep all that is known of the output's type and shape.
    return [result] if node.outputs[0].type.is_super(result.type) else None


class interpreted:
    """A PyTensor graph as a function that runs through NumPy, without being compiled.

    The function is built on the first call, and the object can be pickled for a worker process.
    """

    mode = Mode("py", "fast_compile").including("canonicalize", "stabilize")
    mode = mode.register((WalkingGraphRewriter(_to_ufuncs), 40))

    def __init__(self, inputs: Sequence[TensorVariable], outputs: Any) -> None:
        self._graph = inputs, outputs

    def __call__(self, *values: Any) -> Any:
        return self._function(*values)

    @cached_property
    def _function(self) -> Callable:
        with pytensor.config.change_flags(cxx=""):
            return pm.compile(*self._graph, mode=self.mode, on_unused_input="ignore")

    def __getstate__(self) -> bytes:
        # PyMC's graphs can hold local functions, which plain pickle refuses.
        return cloudpickle.dumps(self._graph)

    def __setstate__(self, state: bytes) -> None:
        self._graph = cloudpickle.loads(state)
