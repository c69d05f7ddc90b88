"""The chain rule from each row's derivatives to those in the coefficients θ and the size N."""

import numpy as np

from custom_ops.kernels import Array, summing_kernel

_BLOCK = 512  # rows, so that a block of the design stays in the fastest cache


@summing_kernel
def chain_sums(
    design: Array,
    row_gradient: Array,
    row_hessian: Array,
    weights: Array,
    f_slopes: Array,
    f_curvatures: Array,
    mixed_weights: Array,
    gradient: Array,
    hessian: Array,
    mixed: Array,
) -> None:
    """Add up the rows' derivatives in the coefficients of a single predictor, in one pass.

    Each row has a value l, whose derivatives in the predictor are ``row_gradient`` and
    ``row_hessian``, a weight w, and a function f(l), whose derivatives are ``f_slopes`` and
    ``f_curvatures``. The derivatives of Σ w l + Σ f(l) are added to ``gradient`` and ``hessian``,
    and the gradient of Σ mixed_weights × l to ``mixed``. ``design`` is (coefficients, rows).
    """
    size, rows = design.shape
    scaled = np.empty(_BLOCK)
    for start in range(0, rows, _BLOCK):
        block = slice(start, min(start + _BLOCK, rows))
        slope, curvature, weight = row_gradient[block], row_hessian[block], weights[block]
        f1, f2, mixed_weight = f_slopes[block], f_curvatures[block], mixed_weights[block]
        for j in range(size):
            column, gradient_sum, mixed_sum = design[j][block], 0.0, 0.0
            for i in range(len(column)):
                factor, score = weight[i] + f1[i], column[i] * slope[i]
                gradient_sum += factor * score
                mixed_sum += mixed_weight[i] * score
                # The row's second derivative in the predictor is (w + f′) l″ + f″ l′². Times column
                # j, it serves every Hessian entry (j, k) below.
                scaled[i] = factor * curvature[i] * column[i] + f2[i] * slope[i] * score
            gradient[j] += gradient_sum
            mixed[j] += mixed_sum
            for k in range(j + 1):
                partner, entry = design[k][block], 0.0
                for i in range(len(partner)):
                    entry += scaled[i] * partner[i]
                hessian[j, k] += entry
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
    """Fill in the gradient and Hessian in (N, θ), with N first.

    ``slope``, ``curvature`` and ``spread`` come from ``unseen_part``. ``mixed`` is the mixed
    derivative in N and θ. ``theta_hessian`` has only the diagonal part of the unseen part's Hessian
    in the rows, and the part of rank one is subtracted here.
    """
    # As share = spread / Σ spread, outer(spread, share) becomes Σ spread × outer(mixed, mixed).
    total_spread = 0.0
    for i in range(len(spread)):
        total_spread += spread[i]
    gradient[0], hessian[0, 0] = slope, curvature
    for j in range(len(mixed)):
        gradient[j + 1] = theta_gradient[j]
        hessian[0, j + 1] = hessian[j + 1, 0] = mixed[j]
        for k in range(len(mixed)):
            hessian[j + 1, k + 1] = theta_hessian[j, k] - total_spread * mixed[j] * mixed[k]
