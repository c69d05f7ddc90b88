"""The chain rule from the rows to the coefficients."""

import numpy as np

from custom_ops.kernels import Array, summing_kernel

_BLOCK = 512  # rows, so that a block of the design stays in the fastest cache


@summing_kernel
def chain_sums(
    design: Array,
    row_gradient: Array,
    row_hessian: Array,
    weights: Array,
    first: Array,
    second: Array,
    other: Array,
    gradient: Array,
    hessian: Array,
    mixed: Array,
) -> None:
    """Add the gradient and Hessian of Σ w l + Σ f(l), and the gradient of Σ other × l, in one pass.

    The rows' derivatives are l′ and l″ in one predictor; ``first`` and ``second`` are f′ and f″.
    """
    size, rows = design.shape
    scaled = np.empty(_BLOCK)
    for start in range(0, rows, _BLOCK):
        block = slice(start, min(start + _BLOCK, rows))
        slope, curvature, weight = row_gradient[block], row_hessian[block], weights[block]
        once, twice, third = first[block], second[block], other[block]
        for j in range(size):
            column, along, across = design[j][block], 0.0, 0.0
            for i in range(len(column)):
                total, lever = weight[i] + once[i], column[i] * slope[i]
                along += total * lever
                across += third[i] * lever
                scaled[i] = total * curvature[i] * column[i] + twice[i] * slope[i] * lever
            gradient[j] += along
            mixed[j] += across
            for k in range(j + 1):
                column, total = design[k][block], 0.0
                for i in range(len(column)):
                    total += scaled[i] * column[i]
                hessian[j, k] += total
                hessian[k, j] = hessian[j, k]


@summing_kernel
def join_size(
    slope: float,
    curvature: float,
    spread: Array,
    theta_gradient: Array,
    theta_hessian: Array,
    mixed: Array,
    gradient: Array,
    hessian: Array,
) -> None:
    """Fill in the derivatives in (N, θ), from the unseen part's and their sums over the rows."""
    total = 0.0
    for i in range(len(spread)):
        total += spread[i]
    gradient[0], hessian[0, 0] = slope, curvature
    for j in range(len(mixed)):
        gradient[j + 1] = theta_gradient[j]
        hessian[0, j + 1] = hessian[j + 1, 0] = mixed[j]
        for k in range(len(mixed)):
            hessian[j + 1, k + 1] = theta_hessian[j, k] - total * mixed[j] * mixed[k]
