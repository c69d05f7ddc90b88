"""Class weights and normal effects as PyTensor expressions."""

from typing import Any

import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from custom_ops.kernels.wrappers.normal import LARGEST_SIGMA, node_spacing
from pymc_capture.errors import DataError


def log_class_weights(class_weights: Any, rows: int) -> TensorVariable:
    """The logs of a user's class weights, which are (classes,) or (rows, classes)."""
    weights = pt.as_tensor_variable(class_weights).astype(float)
    if weights.ndim == 0 or weights.type.shape[:-1] not in ((), (None,), (1,), (rows,)):
        raise DataError(
            f"class_weights has shape {weights.type.shape}. Give (classes,) or ({rows}, classes)."
        )
    return pt.log(weights)


def normal_nodes(sigma: Any, variance: float) -> tuple[TensorVariable, TensorVariable]:
    """The quadrature nodes z of a standard normal, and the logs of their unnormalized weights.

    They are the nodes of the kernel ``shared_nodes``. ``variance`` bounds that of the number of
    captures, and so sets how close together the nodes must be.
    """
    # The integral does not depend on where the nodes lie, so their spacing has no gradient.
    sigma = disconnected_grad(pt.switch(sigma < LARGEST_SIGMA, sigma, LARGEST_SIGMA))
    step = node_spacing(sigma, variance)
    z = step * pt.arange(pt.ceil((15 + pt.minimum(sigma, 4)) / step).astype("int64")) - 8
    return z, -(z**2) / 2
