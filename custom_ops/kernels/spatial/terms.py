"""Compute one term, with its derivatives, on one tile of cells.

At a distance d, the detection function is g = g0 exp(−z), where z is d² / 2σ² or d / σ. The hazard
is h = −log(1 − g), or g itself for the hazard half-normal.
"""

import math

import numpy as np

from custom_ops.kernels import Array, bare_kernel, inner_kernel
from custom_ops.kernels.spatial import (
    EXPONENTIAL,
    HAZARD_HALFNORMAL,
    LOG,
    SEEN,
    TILE,
    TOTAL,
    Plan,
)
from custom_ops.kernels.spatial.functions import SMALLEST_EXPONENT, caught, exp, log
from custom_ops.kernels.special import logistic

_NEGLIGIBLE = 27.0  # A hazard is left out where z is above this: exp(−27) is 2e-12.
_FAINT = -8.0  # Where log g is below this, four terms of a series in g are exact enough.
_LEAST_HAZARD = 1e-100  # Out of every detector's reach, this stands in for 0.
# The columns of ``setting_constants``.
_LOG_G0, _SLOPE, _CURVATURE, _PER_DISTANCE, _LOG_PEAK = range(5)
# Where each row starts in the working space. In one flat array, the compiler sees that the rows do
# not overlap, and runs each loop on several cells at once. With f′ and f″ for derivatives in log g,
# the first six are running sums of f, f′, f′ z, f″, f″ z and f″ z² − f′ z.
WORK_SIZE = 10 * TILE
_SUM, _SUM_1, _SUM_1Z, _SUM_2, _SUM_2Z, _SUM_ZZ, _Z, _F, _F1, _F2 = range(0, WORK_SIZE, TILE)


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


@bare_kernel
def log_hazard_bound(shape: int, constants: Array, hazards: Array, i: int, box: Array) -> float:
    """A bound above the log of hazard i, unweighted, in the box (least x, y, greatest x, y)."""
    u, x, y = int(hazards[i, 0]), hazards[i, 1], hazards[i, 2]
    square = max(box[0] - x, x - box[2], 0.0) ** 2 + max(box[1] - y, y - box[3], 0.0) ** 2
    distance = math.sqrt(square) if shape == EXPONENTIAL else square
    return constants[u, _LOG_PEAK] - distance * constants[u, _PER_DISTANCE]


@bare_kernel
def _add_detector(
    shape: int,
    as_log: bool,
    is_faint: bool,
    second: bool,
    constants: Array,
    hazards: Array,
    i: int,
    tile: Array,
    work: Array,
) -> None:
    """Add f = h or log h of one detector to the running sums, or without ``second`` to three."""
    u, x, y, weight = int(hazards[i, 0]), hazards[i, 1], hazards[i, 2], hazards[i, 3]
    log_g0, per_distance = constants[u, _LOG_G0], constants[u, _PER_DISTANCE]
    least_miss = max(constants[u, _SLOPE], _LEAST_HAZARD)  # 1 − g0, which rounding could hide
    for m in range(TILE):
        square = (tile[0, m] - x) ** 2 + (tile[1, m] - y) ** 2
        work[_Z + m] = per_distance * (math.sqrt(square) if shape == EXPONENTIAL else square)
    for m in range(TILE):
        work[_F + m] = exp(log_g0 - work[_Z + m])
    if as_log and (is_faint or shape == HAZARD_HALFNORMAL):
        for m in range(TILE):
            g = 0.0 if shape == HAZARD_HALFNORMAL else work[_F + m]
            work[_F + m] = log_g0 - work[_Z + m] + g * (1 / 2 + g * (5 / 24 + g / 8))
            work[_F1 + m] = 1 + g * (1 / 2 + g * (5 / 12 + g * 3 / 8))
            work[_F2 + m] = g * (1 / 2 + g * (5 / 6 + g * 9 / 8))
    elif shape == HAZARD_HALFNORMAL:
        for m in range(TILE):
            work[_F1 + m] = work[_F2 + m] = work[_F + m]
    elif is_faint:
        for m in range(TILE):
            g = work[_F + m]
            work[_F + m] = g * (1 + g * (1 / 2 + g * (1 / 3 + g / 4)))
            work[_F1 + m] = g * (1 + g * (1 + g * (1 + g)))
            work[_F2 + m] = g * (1 + g * (2 + g * (3 + g * 4)))
    else:
        for m in range(TILE):
            g = work[_F + m]
            miss = max(1 - g, least_miss)
            odds = g / miss
            work[_F + m], work[_F1 + m], work[_F2 + m] = -log(miss, -g), odds, odds * (1 + odds)
        for m in range(TILE if as_log else 0):
            # Far away g underflows, but there h is g, whose log is known.
            log_g, h = log_g0 - work[_Z + m], work[_F + m]
            inverse = 1 / h
            work[_F + m] = log(h, h - 1) if log_g > SMALLEST_EXPONENT else log_g
            work[_F1 + m] *= inverse
            work[_F2 + m] = work[_F2 + m] * inverse - work[_F1 + m] ** 2
    for m in range(TILE):
        slope = weight * work[_F1 + m]
        work[_SUM + m] += weight * work[_F + m]
        work[_SUM_1 + m] += slope
        work[_SUM_1Z + m] += slope * work[_Z + m]
    for m in range(TILE if second else 0):
        z, curvature = work[_Z + m], weight * work[_F2 + m]
        work[_SUM_2 + m] += curvature
        work[_SUM_2Z + m] += curvature * z
        work[_SUM_ZZ + m] += (curvature * z - weight * work[_F1 + m]) * z


@bare_kernel
def _add_setting(
    shape: int, constants: Array, design: Array, u: int, work: Array, stack: Array
) -> None:
    """Carry the sums of one setting to the coefficients, add them to a stack, and clear them."""
    size = design.shape[2]
    power = 1.0 if shape == EXPONENTIAL else 2.0  # The derivative of log g in log σ is power × z.
    slope, curvature = constants[u, _SLOPE], constants[u, _CURVATURE]
    for m in range(TILE):
        stack[0, m] += work[_SUM + m]
    layer = 1 + size
    for j in range(size):
        level_j, scale_j = slope * design[u, 0, j], power * design[u, 1, j]
        for m in range(TILE):
            stack[1 + j, m] += level_j * work[_SUM_1 + m] + scale_j * work[_SUM_1Z + m]
        for k in range(j + 1 if len(stack) > 1 + size else 0):
            level_k, scale_k = slope * design[u, 0, k], power * design[u, 1, k]
            bend = curvature * design[u, 0, j] * design[u, 0, k]
            mixed = level_j * scale_k + scale_j * level_k
            for m in range(TILE):
                of_level = bend * work[_SUM_1 + m] + level_j * level_k * work[_SUM_2 + m]
                stack[layer, m] += (
                    of_level + mixed * work[_SUM_2Z + m] + scale_j * scale_k * work[_SUM_ZZ + m]
                )
            layer += 1
    for m in range(_SUM_2):
        work[m] = 0.0
    for m in range(_SUM_2, _Z if len(stack) > 1 + size else 0):
        work[m] = 0.0


@bare_kernel
def _apply_function(kind: int, size: int, stack: Array, work: Array) -> None:
    """Turn the stack of a total hazard H into that of a term of the kind CAUGHT or SEEN."""
    for m in range(TILE):
        work[_F + m], work[_F1 + m], work[_F2 + m] = caught(max(stack[0, m], _LEAST_HAZARD))
    for m in range(TILE if kind == SEEN else 0):
        H = max(stack[0, m], _LEAST_HAZARD)
        work[_F + m] = (work[_F + m] - H) + log(H, H - 1)
        work[_F1 + m] += 1 / H - 1
        work[_F2 + m] -= 1 / (H * H)
    layer = 1 + size
    for j in range(size if len(stack) > 1 + size else 0):
        for k in range(j + 1):
            for m in range(TILE):
                outer = stack[1 + j, m] * stack[1 + k, m]
                stack[layer, m] = work[_F1 + m] * stack[layer, m] + work[_F2 + m] * outer
            layer += 1
    for j in range(size):
        for m in range(TILE):
            stack[1 + j, m] *= work[_F1 + m]
    for m in range(TILE):
        stack[0, m] = work[_F + m]


@bare_kernel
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

    ``tile`` holds the cells' x and y, which lie in ``box``. The running sums in ``work`` are 0
    before and after.
    """
    hazards, kind = plan.hazards, int(plan.terms[term, 0])
    second = len(stack) > 1 + plan.design.shape[2]
    pending = -1  # the setting whose sums have not been added to the stack yet
    for i in range(int(plan.terms[term, 3]), int(plan.terms[term, 4])):
        u = int(hazards[i, 0])
        bound = log_hazard_bound(shape, constants, hazards, i, box)
        if kind != LOG and bound < min(constants[u, _LOG_PEAK], 0.0) - _NEGLIGIBLE:
            continue
        if pending >= 0 and pending != u:
            _add_setting(shape, constants, plan.design, pending, work, stack)
        _add_detector(shape, kind == LOG, bound < _FAINT, second, constants, hazards, i, tile, work)
        pending = u
    if pending >= 0:
        _add_setting(shape, constants, plan.design, pending, work, stack)
    if kind != TOTAL and kind != LOG:
        _apply_function(kind, plan.design.shape[2], stack, work)
