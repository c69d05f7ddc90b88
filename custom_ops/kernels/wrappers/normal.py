"""A normal random effect on the first predictor η of any count family f.

The probability of k captures is h(k) = ∫ f(k; η + σz) φ(z) dz, where φ is the standard normal
density. The log of the standard deviation σ is one more predictor.

The integrand is log-concave and analytic, so the trapezoid rule converges geometrically. Each row
has separate nodes, around the mode of its integrand. Their spacing bounds the relative error by
about 1e-10.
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


def with_normal_effect(log_f: LogPmf, n_family: int) -> LogPmf:
    """Return the log-probability function of ``log_f`` averaged over a normal effect.

    The family has ``n_family`` predictors, and the next is log σ.
    """
    integrate = _integrator(log_f, n_family)
    return interpolated(integrate, n_family + 1)


def _integrator(log_f: LogPmf, n_family: int) -> Callable[..., Derivatives]:
    """Return the function that integrates every row over z, without interpolation."""

    @register_jitable
    def integrate(predictors: Array, counts: Array, occasions: float) -> Derivatives:
        rows = len(counts)
        sigma = np.exp(np.minimum(predictors[n_family], math.log(LARGEST_SIGMA)))
        moved, mode = predictors[:n_family].copy(), np.zeros(rows)
        at_mode = log_f(moved, counts, occasions)
        for _ in range(60):
            if not _newton_step(at_mode, sigma, mode, moved):
                break
            at_mode = log_f(moved, counts, occasions)
        curvature = 1 + sigma**2 * np.abs(at_mode.hessian[0, 0])
        # ``top`` is the log integrand at the mode, apart from a constant.
        top, ends = at_mode.value - mode**2 / 2, np.empty((2, rows))
        for side in range(2):
            # Probe five standard deviations below the mode, and then above it.
            probe = mode + (2 * side - 1) * 5 / np.sqrt(curvature)
            moved[0] = predictors[0] + sigma * probe
            _find_ends(log_f(moved, counts, occasions), sigma, probe, top, 2 * side - 1, ends[side])
        steps, sizes = _spacing(sigma, curvature, top, counts, ends)
        result, first = empty_derivatives(n_family + 1, rows), 0
        while first < rows:
            # Take as many rows as have about ``_CELLS`` nodes in all, to limit the memory used.
            last = first + 1 + int((sizes[first + 1 : first + 2000].cumsum() < _CELLS).sum())
            batch = slice(first, last)
            k, scale, step, size = counts[batch], sigma[batch], steps[batch], sizes[batch]
            cells, repeated, z = _nodes(
                predictors[:n_family, batch].copy(), k, scale, ends[0, batch], step, size
            )
            sums = _trapezoid_sums(
                log_f(cells, repeated, occasions), z, k, scale, top[batch], step, size
            )
            result.value[batch], result.gradient[:, batch] = sums.value, sums.gradient
            result.hessian[:, :, batch] = sums.hessian
            first = last
        result.value[predictors[n_family] > math.log(LARGEST_SIGMA)] = math.nan
        return result

    return integrate


@kernel
def _newton_step(log_f: Derivatives, sigma: Array, mode: Array, moved: Array) -> bool:
    """Take a Newton step towards each row's mode in z, and return whether one was needed.

    None is taken once all rows are close: within a third of a standard deviation, and 0.5 in η.
    Otherwise ``mode`` and the predictors ``moved`` are updated in place.
    """
    steps, far = np.empty(len(mode)), False
    for i in range(len(mode)):
        curvature = 1 + sigma[i] ** 2 * abs(log_f.hessian[0, 0, i])
        step = (sigma[i] * log_f.gradient[0, i] - mode[i]) / curvature
        far = far or step * step * curvature > 0.1 or abs(step * sigma[i]) > 0.5
        # No step moves η by more than 1.5, and a row whose step is NaN stays where it is.
        steps[i] = min(max(step, -1.5 / sigma[i]), 1.5 / sigma[i]) if step == step else 0.0
    for i in range(len(mode) * far):
        mode[i] += steps[i]
        moved[0, i] += sigma[i] * steps[i]
    return far


@kernel
def _find_ends(
    log_f: Derivatives, sigma: Array, probe: Array, top: Array, side: int, ends: Array
) -> None:
    """Fill in each row's end of the range of z, below the mode (``side`` −1) or above it (+1).

    At a distance t beyond the probe, the log integrand has fallen by at least slope × t + t²/2. The
    end is where that completes the fall of ``_DROP`` from the top.
    """
    for i in range(len(top)):
        to_fall = _DROP - (top[i] - log_f.value[i] + probe[i] ** 2 / 2)
        slope = -side * (sigma[i] * log_f.gradient[0, i] - probe[i])
        ends[i] = probe[i] + (
            side * (math.sqrt(slope**2 + 2 * to_fall) - slope) if to_fall > 0 else 0.0
        )


@register_jitable
def _is_nearly_certain(top: float, count: float) -> bool:
    """Whether this is a count of 0 whose probability may be close to 1.

    Then 1 − h(0) is integrated instead, so that the probability of being seen keeps its digits.
    """
    return count == 0 and top > -0.1


@kernel
def _spacing(
    sigma: Array, curvature: Array, top: Array, counts: Array, ends: Array
) -> tuple[Array, Index]:
    """Choose the step between each row's nodes, and their number.

    A row that would need too many nodes gets a step of NaN, and so a probability of NaN. The
    ``ends`` of a nearly certain zero are replaced.
    """
    # The first term allows for the peak's width, and the second for the sharp fall of exp(−e^η).
    steps, sizes = np.empty(len(top)), np.empty(len(top), np.intp)
    for i in range(len(top)):
        steps[i], sizes[i] = 2 * math.pi / math.sqrt(54 * curvature[i] + 300 * sigma[i] ** 2), 1
        if _is_nearly_certain(top[i], counts[i]):
            # For rare captures, the integrand of 1 − h(0) is about exp(σz) φ(z), centred on σ.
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
    """Lay out the family's predictors, the count and z at every node, row after row."""
    cell = cells = 0
    for size in sizes:
        cells += size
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
def _trapezoid_sums(
    log_f: Derivatives,
    z: Array,
    counts: Array,
    sigma: Array,
    top: Array,
    steps: Array,
    sizes: Index,
) -> Derivatives:
    """Sum over each row's nodes, to give log h(count) with its derivatives.

    The gradient is the posterior mean of the nodes' scores, given the count. The Hessian is the
    posterior mean of their Hessians, plus the posterior variance of their scores.
    """
    n_family = len(log_f.gradient)
    value, gradient, hessian = empty_derivatives(n_family + 1, len(sizes))
    masses, score, first = np.empty(len(z)), np.empty(n_family + 1), 0
    gradient.fill(0.0)
    hessian.fill(0.0)
    logs = np.empty(len(z))
    for i in range(len(sizes)):
        cells, span = range(first, first + sizes[i]), slice(first, first + sizes[i])
        for cell in cells:
            logs[cell] = log_f.value[cell] - z[cell] * z[cell] / 2
        exponentials(logs[span], top[i], masses[span])
        total, first = 0.0, first + sizes[i]
        for cell in cells:
            total += masses[cell]
        for cell in cells:
            for j in range(n_family + 1 if masses[cell] > 0 else 0):
                # The derivative in log σ, the last predictor, is σz times that in η.
                slope = (
                    log_f.gradient[j, cell]
                    if j < n_family
                    else log_f.gradient[0, cell] * sigma[i] * z[cell]
                )
                gradient[j, i] += masses[cell] * slope / total
        for cell in cells:
            share, effect = masses[cell] / total, sigma[i] * z[cell]
            for j in range(n_family + 1 if share > 0 else 0):
                a, by_j = (j, 1.0) if j < n_family else (0, effect)
                score[j] = log_f.gradient[a, cell] * by_j - gradient[j, i]
                for k in range(j + 1):
                    b, by_k = (k, 1.0) if k < n_family else (0, effect)
                    second = log_f.hessian[a, b, cell] * by_j * by_k
                    hessian[j, k, i] += share * (second + score[j] * score[k])
        # The second derivative of σz in log σ is σz again, which adds the score once more.
        hessian[n_family, n_family, i] += gradient[n_family, i]
        for j in range(n_family + 1):
            for k in range(j):
                hessian[k, j, i] = hessian[j, k, i]
        width = steps[i] / math.sqrt(2 * math.pi)
        value[i] = top[i] + math.log(total * width)
        if _is_nearly_certain(top[i], counts[i]):
            less_one = 0.0
            for cell in cells:
                less_one += math.exp(-(z[cell] ** 2) / 2) * math.expm1(log_f.value[cell])
            value[i] = math.log1p(less_one * width)
    return Derivatives(value, gradient, hessian)


def shared_nodes(sigma: float, variance: float) -> tuple[Array, Array]:
    """Return nodes z and their weights, to be shared by all histories or patterns of lists.

    ``variance`` bounds the variance of an individual's number of captures, given its effect.
    """
    step = node_spacing(min(sigma, LARGEST_SIGMA), variance)
    # The nodes reach further above 0, because the individuals seen tend to have large effects.
    z = np.arange(-8.0, 7.0 + min(sigma, 4.0), step)
    weights = np.exp(-(z**2) / 2)
    return z, weights / weights.sum()


def node_spacing(sigma: float, variance: float) -> float:
    """Return the step between the nodes of ``shared_nodes``. The arguments may be tensors."""
    return 2 * math.pi * (50 + (50 * variance + 75) * sigma**2) ** -0.5
