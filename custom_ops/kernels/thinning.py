"""The chance that an individual is caught and its row is complete (Liu, Liu, Li and Zhang).

That is φ = Σ π(k) h(k) over counts k ≥ 1, where π(k) is the chance that a row with k captures is
complete. A table holds π up to some K, beyond which it stays at π(K), so

    Σ π(k) f(k) = π(K) (1 − f(0)) + Σ over k < K of (π(k) − π(K)) f(k).

Every family has f(k+1)/f(k) = (f(1)/f(0)) (1 + c k)/(k + 1), where the variance is μ + c μ². The
sum follows that recursion, and stops once a bound on the rest is below rounding error.
"""

import math

from custom_ops.kernels import Array, Jet, kernel
from custom_ops.kernels.special import empty_jet

_RESCALE = 1e200
_LEAST_MISSED = 1e-13


@kernel
def thinned(zero: Jet, one: Jet, contagion: Array, complete: Array) -> Jet:
    """The jet of log(Σ π(k) f(k) / π(1)), from those of log f(0) and log f(1).

    ``complete`` is π as (rows, K), and ``contagion`` is c. A second predictor is −log c.
    """
    size, rows = zero[1].shape
    last = complete.shape[1] - 1
    value, gradient, hessian = empty_jet(size, rows)
    for i in range(rows):
        odds, c = math.exp(one[0][i] - zero[0][i]), contagion[i]
        # The score of k is that of 0, plus k times the step to 1, plus a part g that is due to c.
        total = by_k = by_kk = by_g = by_kg = by_gg = g = g_bend = 0.0
        term, mass, log_scale = 1.0, 0.0, one[0][i]
        for k in range(1, last + 1):
            part = (complete[i, k - 1] - complete[i, last]) * term
            total, by_k, by_kk = total + part, by_k + part * k, by_kk + part * k * k
            if size > 1:
                by_g, by_kg = by_g + part * g, by_kg + part * k * g
                by_gg += part * (g * g + g_bend)
                share = c * k / (1 + c * k)
                g, g_bend = g - share, g_bend + share * (1 - share)
            ratio = odds * (1 + c * k) / (k + 1)
            mass, term = mass + term, term * ratio
            if term < 1e-16 * mass * (1 - max(ratio, odds * c)):
                break
            if term > _RESCALE:
                shrink, log_scale = 1 / term, log_scale + math.log(term)
                total, by_k, by_kk = total * shrink, by_k * shrink, by_kk * shrink
                by_g, by_kg, by_gg = by_g * shrink, by_kg * shrink, by_gg * shrink
                mass, term = mass * shrink, 1.0
        scale = math.exp(log_scale)
        result = scale * total - complete[i, last] * math.expm1(zero[0][i])
        value[i] = math.log(result / complete[i, 0])
        scale /= result
        by_one = scale * total - complete[i, last] * math.exp(zero[0][i]) / result
        for j in range(size):
            step = one[1][j, i] - zero[1][j, i]
            gradient[j, i] = by_one * zero[1][j, i] + scale * (by_k * step + by_g * j)
        for j in range(size):
            for m in range(size):
                at_j, at_m = zero[1][j, i], zero[1][m, i]
                step_j, step_m = one[1][j, i] - at_j, one[1][m, i] - at_m
                bend = by_k * (one[2][j, m, i] - zero[2][j, m, i] + at_j * step_m + step_j * at_m)
                bend += by_kk * step_j * step_m + by_g * (at_j * m + at_m * j)
                bend += by_kg * (step_j * m + step_m * j) + by_gg * j * m
                bend = scale * bend + by_one * (zero[2][j, m, i] + at_j * at_m)
                hessian[j, m, i] = bend - gradient[j, i] * gradient[m, i]
    return value, gradient, hessian


@kernel
def complement(jet: Jet, complete: Array) -> Jet:
    """The jet of log(1 − φ), from that of log(φ / π(1))."""
    size, rows = jet[1].shape
    value, gradient, hessian = empty_jet(size, rows)
    for i in range(rows):
        recorded = min(complete[i, 0] * math.exp(jet[0][i]), 1 - _LEAST_MISSED)
        odds = recorded / (1 - recorded)
        value[i] = math.log1p(-recorded)
        for j in range(size):
            gradient[j, i] = -odds * jet[1][j, i]
            for m in range(size):
                outer = (1 + odds) * jet[1][j, i] * jet[1][m, i]
                hessian[j, m, i] = -odds * (jet[2][j, m, i] + outer)
    return value, gradient, hessian
