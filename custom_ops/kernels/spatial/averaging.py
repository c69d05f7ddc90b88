"""Average each record's probability over the cells of the habitat, one tile at a time."""

import math

import numpy as np

from custom_ops.kernels import Array, Index, bare_kernel, inner_kernel, summing_kernel
from custom_ops.kernels.spatial import LOG, TILE, Plan
from custom_ops.kernels.spatial.functions import SMALLEST_EXPONENT, exp
from custom_ops.kernels.spatial.terms import (
    WORK_SIZE,
    complete_term,
    log_hazard_bound,
    setting_constants,
)

_KEPT_NUMBERS = 4_000_000  # The terms that are kept for other records take at most 32 MB.
_NEGLIGIBLE = 22.0  # A tile is skipped if its cells are below exp(−22) of a record's probability.
_HEADROOM = 100.0  # how far a log-probability may rise above a record's scale, before that moves


@inner_kernel
def _aligned_zeros(size: int) -> Array:
    """Zeros that start on a line of the processor's cache, so that no load of cells spans two."""
    zeros = np.zeros(size + 8)
    start = 8 - np.intp(zeros.ctypes.data) // 8 % 8
    return zeros[start : start + size]


@inner_kernel
def _boxes(cells: Array, log_weights: Array) -> Array:
    """Each tile's least x and y, its greatest x and y, and its greatest log weight."""
    boxes = np.empty(((len(log_weights) + TILE - 1) // TILE, 5))
    for m in range(len(log_weights)):
        t, is_first = m // TILE, m % TILE == 0
        for axis in range(2):
            place = cells[axis, m]
            boxes[t, axis] = place if is_first else min(boxes[t, axis], place)
            boxes[t, 2 + axis] = place if is_first else max(boxes[t, 2 + axis], place)
        boxes[t, 4] = log_weights[m] if is_first else max(boxes[t, 4], log_weights[m])
    return boxes


@inner_kernel
def _bounds(shape: int, constants: Array, plan: Plan, boxes: Array) -> tuple[Array, Array]:
    """Bound each record's weighted log-probability in each tile, and guess which bounds matter.

    A record is no likelier than the product of its captures' hazards. Returns the bounds, as
    (records, tiles), and for each record a floor under which a tile can probably be skipped.
    """
    bounds, floors = np.empty((len(plan.records), len(boxes))), np.empty(len(plan.records))
    for r in range(len(plan.records)):
        for t in range(len(boxes)):
            bounds[r, t] = boxes[t, 4]
        captures, highest = 0.0, -math.inf
        for use in range(int(plan.records[r, 0]), int(plan.records[r, 1])):
            term, multiple = int(plan.uses[use, 0]), plan.uses[use, 1]
            if plan.terms[term, 0] == LOG:
                captures += multiple
                i = int(plan.terms[term, 3])
                for t in range(len(boxes)):
                    bound = log_hazard_bound(shape, constants, plan.hazards, i, boxes[t])
                    bounds[r, t] += multiple * bound
        for t in range(len(boxes)):
            highest = max(highest, bounds[r, t])
        # The bound overstates a typical record by a few units for each capture.
        floors[r] = highest - _NEGLIGIBLE - 2 * (1 + captures)
    return bounds, floors


@bare_kernel
def _record_on_tile(
    shape: int,
    constants: Array,
    plan: Plan,
    record: int,
    tile: Array,
    box: Array,
    work: Array,
    kept: Array,
    held: Index,
    stack: Array,
) -> None:
    """Add up one record's terms in ``stack``.

    ``kept`` has a place for the stack of each term, which they share if there are very many.
    ``held`` says which term each place has, or −1.
    """
    layers = len(stack)
    for layer in range(layers):
        for m in range(TILE):
            stack[layer, m] = 0.0
    for use in range(int(plan.records[record, 0]), int(plan.records[record, 1])):
        term, multiple = int(plan.uses[use, 0]), plan.uses[use, 1]
        place = term % len(held)
        while held[place] != term:
            # The base comes first, if there is one and it is not at hand.
            base = int(plan.terms[term, 1])
            is_ready = base < 0 or held[base % len(held)] == base
            due = term if is_ready else base
            target, source, factor = due % len(held), base % len(held), plan.terms[term, 2]
            has_base = is_ready and base >= 0
            for layer in range(layers):
                for m in range(TILE):
                    kept[target, layer, m] = factor * kept[source, layer, m] if has_base else 0.0
            complete_term(shape, constants, plan, due, tile, box, work, kept[target])
            held[target] = due
        for layer in range(layers):
            for m in range(TILE):
                stack[layer, m] += multiple * kept[place, layer, m]


@bare_kernel
def _add_moments(stack: Array, size: int, scale: float, tile: Array, sums: Array) -> float:
    """Add a tile's part of a record's probability p and of its derivatives, over exp(scale).

    Returns the scale, which may have risen. The rows of ``tile`` are x, y, the log weight, then
    space for p and for the derivatives of log p, which end with those of the log weight.
    """
    above = 0
    for m in range(TILE):
        tile[3, m] = stack[0, m] + tile[2, m]
        above += tile[3, m] > scale + _HEADROOM
    if above:
        previous = scale
        for m in range(TILE):
            scale = max(scale, tile[3, m])
        factor = math.exp(previous - scale)
        for layer in range(len(sums)):
            sums[layer] *= factor
    total = 0.0
    for m in range(TILE):
        exponent = tile[3, m] - scale
        tile[3, m] = exp(exponent) if exponent > SMALLEST_EXPONENT else 0.0
        total += tile[3, m]
    sums[0] += total
    for j in range(size):
        for m in range(TILE):
            tile[4 + j, m] = stack[1 + j, m]
    full_size = len(tile) - 4
    layer = 1 + full_size
    for j in range(full_size):
        total = 0.0
        for m in range(TILE):
            total += tile[3, m] * tile[4 + j, m]
        sums[1 + j] += total
        for k in range(j + 1 if len(sums) > 1 + full_size else 0):
            total = 0.0
            for m in range(TILE):
                total += tile[3, m] * tile[4 + j, m] * tile[4 + k, m]
            for m in range(TILE if j < size else 0):
                total += tile[3, m] * stack[layer - full_size + size, m]
            sums[layer] += total
            layer += 1
    return scale


@bare_kernel
def _load_tile(start: int, cells: Array, log_weights: Array, slopes: Array, tile: Array) -> None:
    """Copy a tile's cells. The last tile is filled up with cells of no weight."""
    for m in range(TILE):
        cell = min(start + m, len(log_weights) - 1)
        tile[0, m], tile[1, m] = cells[0, cell], cells[1, cell]
        tile[2, m] = log_weights[cell] if cell == start + m else -math.inf
        for j in range(len(slopes)):
            tile[len(tile) - len(slopes) + j, m] = slopes[j, cell]


@bare_kernel
def _copy_chances(tile: Array, centres: Array, record: int, start: int) -> None:
    part = centres[record, start : start + TILE]
    for m in range(len(part)):
        part[m] = tile[3, m]


@summing_kernel
def average_over_cells(
    shape: int,
    predictors: Array,
    plan: Plan,
    cells: Array,
    log_weights: Array,
    slopes: Array,
    value: Array,
    gradient: Array,
    hessian: Array,
    centres: Array,
) -> None:
    """Fill in each record's log Σ weight × P(record | cell), with its derivatives.

    ``predictors`` is (settings, 2) and ``cells`` is (2, cells). ``slopes`` holds the derivatives of
    the log weights in any further coefficients, which follow the plan's in ``gradient``
    (coefficients, records) and ``hessian``. ``centres`` takes the probability of each cell given
    the record, as (records, cells), and must start as zeros. Either of those two may be empty, if
    it is not wanted.
    """
    records, size = len(plan.records), plan.design.shape[2]
    full_size, second = size + len(slopes), len(hessian) > 0
    layers = 1 + size + second * size * (size + 1) // 2
    places = max(min(len(plan.terms), _KEPT_NUMBERS // (layers * TILE)), 1)
    kept = _aligned_zeros(places * layers * TILE).reshape(places, layers, TILE)
    stack = _aligned_zeros(layers * TILE).reshape(layers, TILE)
    tile = _aligned_zeros((4 + full_size) * TILE).reshape(4 + full_size, TILE)
    held, work = np.empty(places, np.intp), _aligned_zeros(WORK_SIZE)
    constants, boxes = setting_constants(shape, predictors), _boxes(cells, log_weights)
    bounds, floors = _bounds(shape, constants, plan, boxes)
    sums = np.zeros((records, 1 + full_size + second * full_size * (full_size + 1) // 2))
    # A record's scale after each tile, or NaN while that tile is still to do or is skipped.
    scales, tile_scales = np.full(records, -math.inf), np.full(bounds.shape, math.nan)

    # The second sweep adds any tile that the first was wrong to skip.
    for _ in range(2):
        for t in range(len(boxes)):
            is_loaded = False
            for r in range(records):
                if not (bounds[r, t] >= floors[r] and math.isnan(tile_scales[r, t])):
                    continue
                if not is_loaded:
                    _load_tile(t * TILE, cells, log_weights, slopes, tile)
                    held.fill(-1)
                    is_loaded = True
                _record_on_tile(shape, constants, plan, r, tile, boxes[t], work, kept, held, stack)
                scales[r] = tile_scales[r, t] = _add_moments(stack, size, scales[r], tile, sums[r])
                if centres.size:
                    _copy_chances(tile, centres, r, t * TILE)
        for r in range(records):
            value[r] = scales[r] + np.log(sums[r, 0])
            floors[r] = value[r] - _NEGLIGIBLE

    for r in range(records):
        inverse = 1 / sums[r, 0] if sums[r, 0] > 0 else 0.0
        layer = 1 + full_size
        for j in range(full_size):
            gradient[j, r] = sums[r, 1 + j] * inverse
            for k in range(j + 1 if second else 0):
                entry = sums[r, layer] * inverse - gradient[j, r] * gradient[k, r]
                hessian[j, k, r] = hessian[k, j, r] = entry
                layer += 1
        for t in range(len(boxes) if centres.size else 0):
            if tile_scales[r, t] > -math.inf:
                factor = inverse * math.exp(tile_scales[r, t] - scales[r])
                part = centres[r, t * TILE : (t + 1) * TILE]
                for m in range(len(part)):
                    part[m] *= factor
