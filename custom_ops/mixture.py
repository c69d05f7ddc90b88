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
    """The log-probability of each row under a mixture of classes.

    The inputs are those of ``log_mixture``. The further outputs are the log of the classes' prior
    probabilities, and their posterior probabilities, both as (classes, rows).
    """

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
        value_cotangent, log_prior_cotangent, posterior_cotangent = cotangents
        # Each output that is used adds a pair: its gradients in the logits and in the components.
        terms = []
        if value_cotangent is not None:
            terms.append((value_cotangent * (posterior - prior), value_cotangent * posterior))
        if log_prior_cotangent is not None:
            terms.append(
                (
                    log_prior_cotangent - prior * log_prior_cotangent.sum(axis=0),
                    pt.zeros_like(prior),
                )
            )
        if posterior_cotangent is not None:
            # The posterior is the softmax of logits + components, so both have the same gradient.
            gradient = posterior * (
                posterior_cotangent - (posterior_cotangent * posterior).sum(axis=0)
            )
            terms.append((gradient, gradient))
        return [sum(input_terms) for input_terms in zip(*terms, strict=True)]


def log_mixture(logits: Any, components: Any) -> TensorVariable:
    """The log-probability of each row under a mixture of latent classes.

    It is log Σ ξ exp(component) over the classes, where the classes' shares ξ are the softmax of
    the logits. Both inputs are (classes, rows).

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
