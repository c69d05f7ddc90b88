"""A mixture of latent classes, as an Op."""

from collections.abc import Callable
from typing import Any

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_ops.base import Cotangents, KernelOp, Tensors
from custom_ops.kernels import Array
from custom_ops.kernels.mixture import mixture

_CLASSES, _ROWS = (0, 0), (0, 1)


class Mixture(KernelOp):
    """(logits, components) to the mixture's log-probability, log ξ and the posterior."""

    input_ranks = (2, 2)
    output_axes = ((_ROWS,), (_CLASSES, _ROWS), (_CLASSES, _ROWS))
    differentiable = 2
    differentiable_outputs = 3

    def function(self) -> Callable[..., tuple[Array, ...]]:
        def run(logits: Array, components: Array) -> tuple[Array, ...]:
            if logits.shape != components.shape or len(logits) == 0:
                raise ValueError("the logits and the components must both be (classes, rows)")
            return mixture(logits, components)

        return run

    def chain(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        prior, posterior = pt.exp(outputs[1]), outputs[2]
        of_value, of_log_prior, of_posterior = cotangents
        parts = []
        if of_value is not None:
            parts.append((of_value * (posterior - prior), of_value * posterior))
        if of_log_prior is not None:
            parts.append((of_log_prior - prior * of_log_prior.sum(axis=0), pt.zeros_like(prior)))
        if of_posterior is not None:
            change = posterior * (of_posterior - (of_posterior * posterior).sum(axis=0))
            parts.append((change, change))
        return [sum(column) for column in zip(*parts, strict=True)]


def log_mixture(logits: Any, components: Any) -> TensorVariable:
    """log Σ ξ exp(component) over the classes, where ξ is the softmax of the logits.

    Both inputs are (classes, rows).

    Parameters
    ----------
    logits : tensor
    components : tensor
        Log-probabilities within each class.

    Returns
    -------
    TensorVariable
        One value for each row.

    Examples
    --------
    >>> import numpy as np
    >>> np.exp(log_mixture([[0.0], [0.0]], np.log([[0.2], [0.6]])).eval(mode="FAST_COMPILE"))
    array([0.4])
    """
    return Mixture()(logits, components)[0]
