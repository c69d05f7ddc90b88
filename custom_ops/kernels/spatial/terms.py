"""Compute one term, with its derivatives, on one tile of cells.

At a distance d, the detection function is g = g0 exp(−z), where z is d² / 2σ² or d / σ. The hazard
is h = −log(1 − g), or g itself for the hazard half-normal.
"""

import math

import numpy as np

from custom_ops.kernels import Array, inner_kernel
from custom_ops.kernels.spatial import (
    EXPONENTIAL,
    HAZARD_HALFNORMAL,
    LOG,
    SEEN,
    TILE,
    TOTAL,
    Plan,
)
from custom_ops.kernels.spatial.functions import caught, exp, log
from custom_ops.kernels.special import logistic

_NEGLIGIBLE = 30.0  # A hazard is left out where z is above this: exp(−30) is 1e-13.
_LEAST_HAZARD = 1e-100  # Out of every detector's reach, this stands in for 0.
# The columns of ``setting_constants``.
_LOG_G0, _SLOPE, _CURVATURE, _PER_DISTANCE, _LOG_PEAK = range(5)


@inner_kernel
def setting_constants(shape: int, predictors: Array) -> Array:
    """What the cells need of each setting, as (settings, 5).

    The columns are log g0, its two derivatives in the first predictor, the factor that turns d² or
    d into z, and the log of the hazard at d = 0.
    """
    constants = np.empty((len(predictors), 5))
    for u in range(len(predictors)):
        level, log_sigma = predictors[u, 0], predictors[u, 1]
        g0, complement, log_g0, log_complement = logistic(level)
        is_hazard = shape == HAZARD_HALFNORMAL
        constants[u, _LOG_G0] = level if is_hazard else log_g0
        constants[u, _SLOPE] = 1.0 if is_hazard else complement
        constants[u, _CURVATURE] = 0.0 if is_hazard else -g0 * complement
        constants[u, _PER_DISTANCE] = (
            math.exp(-log_sigma) if shape == EXPONENTIAL else math.exp(-2 * log_sigma) / 2
        )
        constants[u, _LOG_PEAK] = level if is_hazard or level < -30 else math.log(-log_complement)
    return constants


@inner_kernel
def log_hazard_bound(shape: int, constants: Array, hazards: Array, i: int, box: Array) -> float:
    """A bound above the log of hazard i, unweighted, in the box (least x, y, greatest x, y)."""
    u, x, y = int(hazards[i, 0]), hazards[i, 1], hazards[i, 2]
    square = max(box[0] - x, x - box[2], 0.0) ** 2 + max(box[1] - y, y - box[3], 0.0) ** 2
    distance = math.sqrt(square) if shape == EXPONENTIAL else square
    return constants[u, _LOG_PEAK] - distance * constants[u, _PER_DISTANCE]


@inner_kernel
def _add_detector(
    shape: int, as_log: bool, constants: Array, hazards: Array, i: int, tile: Array, sums: Array
) -> None:
    """Add f = h or log h of one detector to six running sums.

    With derivatives in log g, they are of f, f′, f′ z, f″, f″ z and f″ z² − f′ z.
    """
    u, x, y, weight = int(hazards[i, 0]), hazards[i, 1], hazards[i, 2], hazards[i, 3]
    log_g0, per_distance = constants[u, _LOG_G0], constants[u, _PER_DISTANCE]
    least_miss = max(constants[u, _SLOPE], _LEAST_HAZARD)  # 1 − g0, which rounding could hide
    # The last four rows are working space. Short loops compile to faster code than one long one.
    for m in range(TILE):
        sums[6, m] = (tile[0, m] - x) ** 2 + (tile[1, m] - y) ** 2
    for m in range(TILE if shape == EXPONENTIAL else 0):
        sums[6, m] = math.sqrt(sums[6, m])
    for m in range(TILE):
        sums[6, m] *= per_distance
        sums[7, m] = sums[8, m] = sums[9, m] = exp(log_g0 - sums[6, m])
    for m in range(TILE if shape != HAZARD_HALFNORMAL else 0):
        g = sums[7, m]
        miss = max(1 - g, least_miss)
        odds = g / miss
        sums[7, m], sums[8, m], sums[9, m] = -log(miss, -g), odds, odds * (1 + odds)
    for m in range(TILE if as_log else 0):
        # Far away g underflows, but h / g is 1 there and log g is known.
        log_g, inverse = log_g0 - sums[6, m], 1 / sums[7, m]
        ratio = sums[7, m] / exp(log_g)
        sums[7, m] = log_g + log(ratio, ratio - 1)
        sums[8, m] *= inverse
        sums[9, m] = sums[9, m] * inverse - sums[8, m] ** 2
    for m in range(TILE):
        z, slope, curvature = sums[6, m], weight * sums[8, m], weight * sums[9, m]
        sums[0, m] += weight * sums[7, m]
        sums[1, m] += slope
        sums[2, m] += slope * z
        sums[3, m] += curvature
        sums[4, m] += curvature * z
        sums[5, m] += (curvature * z - slope) * z


@inner_kernel
def _add_setting(
    shape: int, constants: Array, design: Array, u: int, sums: Array, stack: Array
) -> None:
    """Carry the sums of one setting to the coefficients, add them to a stack, and clear them."""
    size = design.shape[2]
    power = 1.0 if shape == EXPONENTIAL else 2.0  # The derivative of log g in log σ is power × z.
    slope, curvature = constants[u, _SLOPE], constants[u, _CURVATURE]
    for m in range(TILE):
        stack[0, m] += sums[0, m]
    layer = 1 + size
    for j in range(size):
        level_j, scale_j = slope * design[u, 0, j], power * design[u, 1, j]
        for m in range(TILE):
            stack[1 + j, m] += level_j * sums[1, m] + scale_j * sums[2, m]
        for k in range(j + 1 if len(stack) > 1 + size else 0):
            level_k, scale_k = slope * design[u, 0, k], power * design[u, 1, k]
            bend = curvature * design[u, 0, j] * design[u, 0, k]
            mixed = level_j * scale_k + scale_j * level_k
            for m in range(TILE):
                of_level = bend * sums[1, m] + level_j * level_k * sums[3, m]
                stack[layer, m] += of_level + mixed * sums[4, m] + scale_j * scale_k * sums[5, m]
            layer += 1
    for row in range(6):
        for m in range(TILE):
            sums[row, m] = 0.0


@inner_kernel
def _apply_function(kind: int, size: int, stack: Array, work: Array) -> None:
    """Turn the stack of a total hazard H into that of a term of the kind CAUGHT or SEEN."""
    for m in range(TILE):
        work[6, m] = max(stack[0, m], _LEAST_HAZARD)
        work[7, m], work[8, m], work[9, m] = caught(work[6, m])
    for m in range(TILE if kind == SEEN else 0):
        H = work[6, m]
        work[7, m] = (work[7, m] - H) + log(H, H - 1)
        work[8, m] += 1 / H - 1
        work[9, m] -= 1 / (H * H)
    layer = 1 + size
    for j in range(size if len(stack) > 1 + size else 0):
        for k in range(j + 1):
            for m in range(TILE):
                outer = stack[1 + j, m] * stack[1 + k, m]
                stack[layer, m] = work[8, m] * stack[layer, m] + work[9, m] * outer
            layer += 1
    for j in range(size):
        for m in range(TILE):
            stack[1 + j, m] *= work[8, m]
    for m in range(TILE):
        stack[0, m] = work[7, m]


@inner_kernel
def complete_term(
    shape: int,
    constants: Array,
    plan: Plan,
    term: int,
    tile: Array,
    box: Array,
    work: Array,
    stack: Array,
) -> None:
    """Finish a term whose stack holds the multiple of its base, or zeros if it has none.

    ``tile`` holds the cells' x and y, which lie in ``box``. ``work`` is (10, TILE), and its first
    six rows are 0 before and after.
    """
    hazards, kind = plan.hazards, int(plan.terms[term, 0])
    pending = -1  # the setting whose sums have not been added to the stack yet
    for i in range(int(plan.terms[term, 3]), int(plan.terms[term, 4])):
        u = int(hazards[i, 0])
        floor = min(constants[u, _LOG_PEAK], 0.0) - _NEGLIGIBLE
        if kind != LOG and log_hazard_bound(shape, constants, hazards, i, box) < floor:
            continue
        if pending >= 0 and pending != u:
            _add_setting(shape, constants, plan.design, pending, work, stack)
        _add_detector(shape, kind == LOG, constants, hazards, i, tile, work)
        pending = u
    if pending >= 0:
        _add_setting(shape, constants, plan.design, pending, work, stack)
    if kind != TOTAL and kind != LOG:
        _apply_function(kind, plan.design.shape[2], stack, work)
