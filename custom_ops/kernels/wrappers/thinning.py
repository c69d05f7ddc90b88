"""The probability that an individual is caught and has no missing covariate (Liu et al., 2024).

That is φ = Σ π(k) h(k) over counts k ≥ 1, where h(k) is the probability of k captures, and π(k)
the probability that a row with k captures is complete. A table holds π up to some K, beyond which
it stays at π(K). So for the distribution f before any inflation,

    Σ π(k) f(k) = π(K) (1 − f(0)) + Σ over k < K of (π(k) − π(K)) f(k).

A family with a dispersion c has f(k+1)/f(k) = (f(1)/f(0)) (1 + c k)/(k + 1). The sum follows that
recursion, and stops once a bound on the rest is below rounding error.
"""

import math
from collections.abc import Callable

import numpy as np
from numba.extending import register_jitable

from custom_ops.kernels import Array, Derivatives, kernel, summing_kernel
from custom_ops.kernels.families.family import Family
from custom_ops.kernels.special import empty_derivatives, exponentials

_BLOCK = 128  # rows that take each step of the recursion together
_RESCALE = 1e200  # A term above this is scaled back to 1, before it can overflow.
_LEAST_MISSED = 1e-13  # the floor of 1 − φ, which keeps its logarithm finite


def thinning(family: Family, occasions: float) -> Callable[..., Derivatives]:
    """Return the function that computes log(Σ π(k) f(k) / π(1)) with its derivatives.

    That function takes the predictors, log f(0) with its derivatives, and π as (K, rows).
    """
    log_f = family.log_pmf
    has_shape = bool(family.shapes)
    dispersion = family.dispersion(occasions) if family.dispersion else math.nan

    def by_recursion(predictors: Array, zero: Derivatives, pi: Array) -> Derivatives:
        """Sum by the recursion, which needs the family only at the counts 0 and 1."""
        ones = np.ones(pi.shape[1])
        row_dispersion = dispersion * (np.exp(-predictors[1]) if has_shape else ones)
        return _thinned(zero, log_f(predictors, ones, occasions), row_dispersion, pi)

    def by_terms(predictors: Array, zero: Derivatives, pi: Array) -> Derivatives:
        """Sum by evaluating the family at every count, where it has no recursion."""
        total, gradient, hessian = -pi[-1] * np.expm1(zero.value), 0 * zero[1], 0 * zero[2]
        for k in range(len(pi)):
            term = log_f(predictors, np.full(len(total), float(k)), occasions)
            weighted = np.exp(term.value) * ((pi[k - 1] if k else 0 * total) - pi[-1])
            # The term in f(0) is already in the total, and adds only to the derivatives.
            total += weighted * (k > 0)
            gradient += weighted * term.gradient
            hessian += weighted * (term.hessian + term.gradient[:, None] * term.gradient)
        # Turn the derivatives of the sum into those of its logarithm.
        gradient /= total
        hessian = hessian / total - gradient[:, None] * gradient
        return Derivatives(np.log(total / pi[0]), gradient, hessian)

    return register_jitable(by_recursion if family.dispersion else by_terms)


@summing_kernel
def _recursion_sums(
    odds: Array, dispersion: Array, complete: Array, first: int, has_shape: bool
) -> Array:
    """Run the recursion over the counts for the block of rows that starts at row ``first``.

    ``odds`` is f(1)/f(0). The result is (7, rows). Its first three rows are the sums over k < K of
    (π(k) − π(K)) f(k)/f(1) times 1, k and k².

    With a shape, the score of a count k has a part g that is due to c. The next three sums are then
    times g, k g and g² + g′. The last row is the logarithm of the factor by which all were shrunk.
    """
    rows, last = len(odds), len(complete) - 1
    sums, term, mass = np.zeros((7, rows)), np.ones(rows), np.zeros(rows)
    g, g_slope, pi_last = np.zeros(rows), np.zeros(rows), complete[last][first : first + rows]
    total, by_k, by_kk = sums[0], sums[1], sums[2]
    for k in range(1, last + 1):
        pi_k, unfinished, large = complete[k - 1][first : first + rows], 0, 0
        for i in range(rows * has_shape):
            weighted = (pi_k[i] - pi_last[i]) * term[i]
            sums[3, i] += weighted * g[i]
            sums[4, i] += weighted * k * g[i]
            sums[5, i] += weighted * (g[i] * g[i] + g_slope[i])
            share = dispersion[i] * k / (1 + dispersion[i] * k)
            g[i], g_slope[i] = g[i] - share, g_slope[i] + share * (1 - share)
        for i in range(rows):
            weighted = (pi_k[i] - pi_last[i]) * term[i]
            ratio = odds[i] * (1 + dispersion[i] * k) / (k + 1)
            total[i] += weighted
            by_k[i] += weighted * k
            by_kk[i] += weighted * k * k
            mass[i], term[i] = mass[i] + term[i], term[i] * ratio
            # No later ratio exceeds both this one and its limit, odds × c, so a geometric series
            # bounds the rest of the sum.
            unfinished += term[i] > 1e-16 * mass[i] * (1 - max(ratio, odds[i] * dispersion[i]))
            large += term[i] > _RESCALE
        if unfinished == 0:
            break
        for i in range(rows if large else 0):
            if term[i] > _RESCALE:
                for j in range(6):
                    sums[j, i] /= term[i]
                sums[6, i] += math.log(term[i])
                mass[i], term[i] = mass[i] / term[i], 1.0
    return sums


@kernel
def _thinned(
    zero: Derivatives, one: Derivatives, dispersion: Array, complete: Array
) -> Derivatives:
    """Compute log(Σ π(k) f(k) / π(1)) and its derivatives, from those of log f(0) and log f(1).

    ``complete`` is π as (K, rows), and ``dispersion`` is c. A second predictor is −log c.
    """
    size, rows = zero.gradient.shape
    (log_zero, zero_gradient, zero_hessian), (log_one, one_gradient, one_hessian) = zero, one
    value, gradient, hessian = empty_derivatives(size, rows)
    odds, f_zero = np.empty(rows), np.empty(rows)
    exponentials(log_one - log_zero, 0.0, odds)
    exponentials(log_zero, 0.0, f_zero)
    for first in range(0, rows, _BLOCK):
        end = min(first + _BLOCK, rows)
        sums = _recursion_sums(odds[first:end], dispersion[first:end], complete, first, size > 1)
        for i in range(first, end):
            row = i - first
            total, by_k, by_kk = sums[0, row], sums[1, row], sums[2, row]
            by_g, by_kg, by_gg = sums[3, row], sums[4, row], sums[5, row]
            scale, pi_last = math.exp(log_one[i] + sums[6, row]), complete[-1, i]
            caught = 1 - f_zero[i] if f_zero[i] < 0.9 else -math.expm1(log_zero[i])
            recorded = scale * total + pi_last * caught
            value[i] = math.log(recorded / complete[0, i])
            scale /= recorded
            # This is the coefficient of the score of a count of 0 in the gradient.
            by_zero = scale * total - pi_last * f_zero[i] / recorded
            # The score of a count k is that of 0, plus k times the step from 0 to 1, plus g. Only
            # predictor 1 has a g, so the factors j and m switch its terms on and off.
            for j in range(size):
                step = one_gradient[j, i] - zero_gradient[j, i]
                gradient[j, i] = by_zero * zero_gradient[j, i] + scale * (by_k * step + by_g * j)
            for j in range(size):
                for m in range(size):
                    at_j, at_m = zero_gradient[j, i], zero_gradient[m, i]
                    step_j, step_m = one_gradient[j, i] - at_j, one_gradient[m, i] - at_m
                    second = one_hessian[j, m, i] - zero_hessian[j, m, i]
                    second += at_j * step_m + step_j * at_m
                    second = by_k * second + by_kk * step_j * step_m + by_g * (at_j * m + at_m * j)
                    second += by_kg * (step_j * m + step_m * j) + by_gg * j * m
                    second = scale * second + by_zero * (zero_hessian[j, m, i] + at_j * at_m)
                    hessian[j, m, i] = second - gradient[j, i] * gradient[m, i]
    return Derivatives(value, gradient, hessian)


@kernel
def log_complement(log_ratio: Derivatives, complete: Array) -> Derivatives:
    """Compute log(1 − φ) and its derivatives, from those of log(φ / π(1))."""
    (size, rows), ratios = log_ratio.gradient.shape, np.empty(len(log_ratio.value))
    exponentials(log_ratio.value, 0.0, ratios)
    value, gradient, hessian = empty_derivatives(size, rows)
    for i in range(rows):
        recorded = min(complete[0, i] * ratios[i], 1 - _LEAST_MISSED)
        odds = recorded / (1 - recorded)
        value[i] = math.log(1 - recorded) if recorded > 0.1 else math.log1p(-recorded)
        for j in range(size):
            gradient[j, i] = -odds * log_ratio.gradient[j, i]
            for m in range(size):
                outer = (1 + odds) * log_ratio.gradient[j, i] * log_ratio.gradient[m, i]
                hessian[j, m, i] = -odds * (log_ratio.hessian[j, m, i] + outer)
    return Derivatives(value, gradient, hessian)
