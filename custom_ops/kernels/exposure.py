"""The probability of never being caught when the capture rate λ varies with time."""

import math

import numpy as np

from custom_ops.kernels import Array, Derivatives, kernel
from custom_ops.kernels.special import empty_derivatives


@kernel
def log_escape(predictors: Array, curves: Array, node_weights: Array) -> Derivatives:
    """Compute each row's log-probability of never being caught, −∫ λ, with its derivatives.

    The rate is log λ(t) = Σ predictor × curve(t), and the integral is by quadrature. ``curves`` is
    (predictors, nodes), and its first row must be 1. Neighbouring rows that differ in the first
    predictor alone share one integral.
    """
    size, rows = predictors.shape
    value, gradient, hessian = empty_derivatives(size, rows)
    moments, at_nodes, highest = np.empty((size, size)), np.empty(len(node_weights)), 0.0
    for i in range(rows):
        same_shape = i > 0
        for j in range(1, size):
            same_shape = same_shape and predictors[j, i] == predictors[j, i - 1]
        if not same_shape:
            # Rates are taken relative to the highest, so that their sum cannot overflow.
            highest = -math.inf
            for k in range(len(at_nodes)):
                log_rate = 0.0
                for j in range(1, size):
                    log_rate += predictors[j, i] * curves[j, k]
                at_nodes[k], highest = log_rate, max(highest, log_rate)
            for k in range(len(at_nodes)):
                at_nodes[k] = node_weights[k] * math.exp(at_nodes[k] - highest)
            for j in range(size):
                for m in range(j + 1):
                    total = 0.0
                    for k in range(len(at_nodes)):
                        total += at_nodes[k] * curves[j, k] * curves[m, k]
                    moments[j, m] = moments[m, j] = total
        # Each derivative brings a curve into the integral. The first curve is 1, so the value and
        # the gradient are among the same moments, ∫ λ × curve j × curve m.
        level = -math.exp(predictors[0, i] + highest)
        value[i] = level * moments[0, 0]
        for j in range(size):
            gradient[j, i] = level * moments[0, j]
            for m in range(size):
                hessian[j, m, i] = level * moments[j, m]
    return Derivatives(value, gradient, hessian)
