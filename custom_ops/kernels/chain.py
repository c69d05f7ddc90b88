"""The chain rule from one linear predictor to its coefficients, in one pass over the rows."""

import numpy as np

from custom_ops.kernels import Array, summing_kernel

_BLOCK = 512  # rows, so that a block of the design stays in the fastest cache


@summing_kernel
def chain_sums(
    design: Array,
    slopes: Array,
    bends: Array,
    weights: Array,
    first: Array,
    second: Array,
    other: Array,
) -> tuple[Array, Array, Array]:
    """The gradient and Hessian of Σ w l + Σ f(l), and the gradient of Σ other × l.

    ``slopes`` and ``bends`` are l′ and l″ in the predictor; ``first`` and ``second`` are f′ and f″.
    """
    size, rows = design.shape
    gradient, hessian, mixed = np.zeros(size), np.zeros((size, size)), np.zeros(size)
    scaled = np.empty(_BLOCK)
    for start in range(0, rows, _BLOCK):
        block = slice(start, min(start + _BLOCK, rows))
        slope, bend, weight = slopes[block], bends[block], weights[block]
        once, twice, third = first[block], second[block], other[block]
        for j in range(size):
            column, along, across = design[j][block], 0.0, 0.0
            for i in range(len(column)):
                total, lever = weight[i] + once[i], column[i] * slope[i]
                along += total * lever
                across += third[i] * lever
                scaled[i] = total * bend[i] * column[i] + twice[i] * slope[i] * lever
            gradient[j] += along
            mixed[j] += across
            for k in range(j + 1):
                column, total = design[k][block], 0.0
                for i in range(len(column)):
                    total += scaled[i] * column[i]
                hessian[j, k] += total
                hessian[k, j] = hessian[j, k]
    return gradient, hessian, mixed
