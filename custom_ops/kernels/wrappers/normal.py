"""A normal effect on any count family: h(k) = ∫ f(k; η + σz) φ(z) dz, with log σ as a predictor.

The integrand is log-concave and analytic, so the trapezoid rule converges geometrically. Each row
has its own nodes, around its own mode. Their spacing bounds the relative error by about 1e-10.
"""

import math
from collections.abc import Callable

import numpy as np
from numba.extending import register_jitable

from custom_ops.kernels import Array, Derivatives, Index, kernel
from custom_ops.kernels.families.family import LogPmf
from custom_ops.kernels.special import empty_derivatives, exponentials
from custom_ops.kernels.wrappers.interpolation import interpolated

LARGEST_SIGMA = 30.0  # Beyond it the probability is NaN, which an optimizer steps back from.
_DROP = 25.0  # The nodes end where the integrand's logarithm has fallen this far.
_CELLS = 20_000  # rows × nodes at once


def with_normal_effect(log_f: LogPmf, own: int) -> LogPmf:
    """``own`` is the number of the family's predictors. The next is log σ."""
    integrate = _integrator(log_f, own)
    return interpolated(integrate, own + 1)


def _integrator(log_f: LogPmf, own: int) -> Callable[..., Derivatives]:
    @register_jitable
    def integrate(predictors: Array, counts: Array, occasions: float) -> Derivatives:
        rows = len(counts)
        sigma = np.exp(np.minimum(predictors[own], math.log(LARGEST_SIGMA)))
        moved, mode = predictors[:own].copy(), np.zeros(rows)
        at_mode = log_f(moved, counts, occasions)
        for _ in range(60):
            if not _newton_step(at_mode, sigma, mode, moved):
                break
            at_mode = log_f(moved, counts, occasions)
        curvature = 1 + sigma**2 * np.abs(at_mode.hessian[0, 0])
        top, ends = at_mode.value - mode**2 / 2, np.empty((2, rows))
        for side in range(2):
            probe = mode + (2 * side - 1) * 5 / np.sqrt(curvature)
            moved[0] = predictors[0] + sigma * probe
            _end(log_f(moved, counts, occasions), sigma, probe, top, 2 * side - 1, ends[side])
        steps, sizes = _spacing(sigma, curvature, top, counts, ends)
        result, first = empty_derivatives(own + 1, rows), 0
        while first < rows:
            last = first + 1 + int((sizes[first + 1 : first + 2000].cumsum() < _CELLS).sum())
            part = slice(first, last)
            k, scale, step, size = counts[part], sigma[part], steps[part], sizes[part]
            cells, repeated, z = _nodes(
                predictors[:own, part].copy(), k, scale, ends[0, part], step, size
            )
            sums = _sums(log_f(cells, repeated, occasions), z, k, scale, top[part], step, size)
            result.value[part], result.gradient[:, part] = sums.value, sums.gradient
            result.hessian[:, :, part] = sums.hessian
            first = last
        result.value[predictors[own] > math.log(LARGEST_SIGMA)] = math.nan
        return result

    return integrate


@kernel
def _newton_step(at: Derivatives, sigma: Array, mode: Array, moved: Array) -> bool:
    """Move each row towards its mode, unless all are within a third of a standard deviation."""
    steps, far = np.empty(len(mode)), False
    for i in range(len(mode)):
        curvature = 1 + sigma[i] ** 2 * abs(at.hessian[0, 0, i])
        step = (sigma[i] * at.gradient[0, i] - mode[i]) / curvature
        far = far or step * step * curvature > 0.1 or abs(step * sigma[i]) > 0.5
        steps[i] = min(max(step, -1.5 / sigma[i]), 1.5 / sigma[i]) if step == step else 0.0
    for i in range(len(mode) * far):
        mode[i] += steps[i]
        moved[0, i] += sigma[i] * steps[i]
    return far


@kernel
def _end(at: Derivatives, sigma: Array, probe: Array, top: Array, side: int, ends: Array) -> None:
    """Beyond the probe, the logarithm falls at least as fast as its tangent less z²/2."""
    for i in range(len(top)):
        left = _DROP - (top[i] - at.value[i] + probe[i] ** 2 / 2)
        slope = -side * (sigma[i] * at.gradient[0, i] - probe[i])
        ends[i] = probe[i] + (side * (math.sqrt(slope**2 + 2 * left) - slope) if left > 0 else 0.0)


@kernel
def _is_nearly_certain(top: float, count: float) -> bool:
    """Where nearly all are unseen, 1 − h(0) is integrated instead, so that it keeps its digits."""
    return count == 0 and top > -0.1


@kernel
def _spacing(
    sigma: Array, curvature: Array, top: Array, counts: Array, ends: Array
) -> tuple[Array, Index]:
    """The first term allows for the width of the peak, and the second for exp(−e^η)."""
    steps, sizes = 2 * np.pi / np.sqrt(54 * curvature + 300 * sigma**2), np.ones(len(top), np.intp)
    for i in range(len(top)):
        if _is_nearly_certain(top[i], counts[i]):
            ends[0, i], ends[1, i] = -7.0, 7.0 + min(sigma[i], 4.0)
        size = (ends[1, i] - ends[0, i]) / steps[i]
        if 0 < size < _CELLS:
            sizes[i] += math.ceil(size)
        else:
            steps[i] = math.nan
    return steps, sizes


@kernel
def _nodes(
    predictors: Array, counts: Array, sigma: Array, starts: Array, steps: Array, sizes: Index
) -> tuple[Array, Array, Array]:
    """The family's predictors, the count and z at each node of each row."""
    cell, cells = 0, sizes.sum()
    moved, repeated, z = np.empty((len(predictors), cells)), np.empty(cells), np.empty(cells)
    for i in range(len(sizes)):
        for node in range(sizes[i]):
            z[cell], repeated[cell] = starts[i] + node * steps[i], counts[i]
            moved[0, cell] = predictors[0, i] + sigma[i] * z[cell]
            for j in range(1, len(predictors)):
                moved[j, cell] = predictors[j, i]
            cell += 1
    return moved, repeated, z


@kernel
def _sums(
    at: Derivatives, z: Array, counts: Array, sigma: Array, top: Array, steps: Array, sizes: Index
) -> Derivatives:
    """The score is the mean score given the count. The Hessian adds that score's variance."""
    own = len(at.gradient)
    value, gradient, hessian = empty_derivatives(own + 1, len(sizes))
    masses, score, first = np.empty(len(z)), np.empty(own + 1), 0
    exponentials(at.value - z**2 / 2 - np.repeat(top, sizes), 0.0, masses)
    for i in range(len(sizes)):
        cells = range(first, first + sizes[i])
        total, first = masses[first : first + sizes[i]].sum(), first + sizes[i]
        gradient[:, i] = hessian[:, :, i] = 0.0
        for cell in cells:
            for j in range(own + 1 if masses[cell] > 0 else 0):
                slope = (
                    at.gradient[j, cell] if j < own else at.gradient[0, cell] * sigma[i] * z[cell]
                )
                gradient[j, i] += masses[cell] * slope / total
        for cell in cells:
            share, effect = masses[cell] / total, sigma[i] * z[cell]
            for j in range(own + 1 if share > 0 else 0):
                a, by_j = (j, 1.0) if j < own else (0, effect)
                score[j] = at.gradient[a, cell] * by_j - gradient[j, i]
                for k in range(j + 1):
                    b, by_k = (k, 1.0) if k < own else (0, effect)
                    second = at.hessian[a, b, cell] * by_j * by_k
                    hessian[j, k, i] += share * (second + score[j] * score[k])
        hessian[own, own, i] += gradient[own, i]
        for j in range(own + 1):
            for k in range(j):
                hessian[k, j, i] = hessian[j, k, i]
        width = steps[i] / math.sqrt(2 * math.pi)
        value[i] = top[i] + math.log(total * width)
        if _is_nearly_certain(top[i], counts[i]):
            shortfall = 0.0
            for cell in cells:
                shortfall += math.exp(-(z[cell] ** 2) / 2) * math.expm1(at.value[cell])
            value[i] = math.log1p(shortfall * width)
    return Derivatives(value, gradient, hessian)


def shared_nodes(sigma: float, variance: float) -> tuple[Array, Array]:
    """Nodes and weights for 0/1 records whose number of captures has at most this variance."""
    step = node_spacing(min(sigma, LARGEST_SIGMA), variance)
    z = np.arange(-8.0, 7.0 + min(sigma, 4.0), step)
    weights = np.exp(-(z**2) / 2)
    return z, weights / weights.sum()


def node_spacing(sigma: float, variance: float) -> float:
    """The arguments may be tensors too."""
    return 2 * math.pi * (50 + (50 * variance + 75) * sigma**2) ** -0.5
