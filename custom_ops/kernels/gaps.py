"""The likelihood of covariates with gaps, maximized over their distribution.

Support point j is a combination of covariates that c complete rows have. An incomplete row, of
frequency w, has a cell for each point that agrees with it, where its record has the probability f.
The part is

    log C(N, n) + max over p of [(N − n) log Σ p q + Σ c log(p / c) + Σ w log Σ p f].

That is concave in p. EM shares each w among its cells, and then has complete data. Between EM's
steps we take Newton's, by conjugate gradients, so the cost grows only with the number of cells.
"""

import math

import numpy as np

from custom_ops.kernels import Array, Index, inner_kernel, kernel
from custom_ops.kernels.unseen import unseen_part


@inner_kernel
def _share_out(
    p: Array, f: Array, ends: Index, point: Index, weights: Array, cells: Array, seen: Array
) -> float:
    """Share each row among its cells, and add those to ``seen``. Gives Σ w log Σ p f."""
    value = 0.0
    for r in range(len(weights)):
        total = 0.0
        for e in range(ends[r], ends[r + 1]):
            cells[e] = p[point[e]] * f[e]
            total += cells[e]
        value, scale = value + weights[r] * math.log(total), weights[r] / total
        for e in range(ends[r], ends[r + 1]):
            cells[e] *= scale
            seen[point[e]] += cells[e]
    return value


@kernel
def response_of_shares(
    push: Array, seen: Array, unseen: Array, cells: Array, ends: Index, point: Index
) -> Array:
    """How log p moves if ``push`` is added to the numbers seen, once the cells have followed.

    This solves (K⁻¹ − W) y = push. K is the same response with the cells held, which is known, and
    W is the covariance of the numbers that the incomplete rows give to the points.
    """
    size = len(push)
    y, direction, image = np.zeros(size), np.zeros(size), np.zeros(size)
    residual, change, held = push.copy(), np.empty(size), np.empty(size)
    norm, length, first = 1e-300, 0.0, 0.0
    for j in range(size):
        norm += unseen[j] * (1 + unseen[j] / seen[j])
    for step in range(100 + 2 * size):
        along, previous, length = 0.0, length, 0.0
        for j in range(size):
            along += unseen[j] * residual[j] / seen[j]
        for j in range(size):
            held[j] = (residual[j] - unseen[j] * along / norm) / seen[j]
            length += held[j] * residual[j]
        first = first if step else length
        if not length > 1e-20 * first:
            break
        carried = length / previous if step else 0.0
        for j in range(size):
            direction[j] = held[j] + carried * direction[j]
            change[j] = image[j] = residual[j] + carried * image[j]  # K⁻¹ times the direction
        for r in range(len(ends) - 1):
            total = weight = 0.0
            for e in range(ends[r], ends[r + 1]):
                total, weight = total + cells[e] * direction[point[e]], weight + cells[e]
            mean = total / weight
            for e in range(ends[r], ends[r + 1]):
                change[point[e]] -= cells[e] * (direction[point[e]] - mean)
        curvature = 0.0
        for j in range(size):
            curvature += direction[j] * change[j]
        if not curvature > 0:
            break
        for j in range(size):
            y[j] += length / curvature * direction[j]
            residual[j] -= length / curvature * change[j]
    return y


@kernel
def completed_part(
    unseen: float,
    log_never_seen: Array,
    log_records: Array,
    complete: Array,
    weights: Array,
    ends: Index,
    point: Index,
) -> tuple[float, float, Array, Array]:
    """The part at N = n + unseen, with its derivatives in N, in log q and in each cell's log f.

    The last two are the numbers unseen at each point, and the numbers in the cells. Row r has the
    cells from ``ends[r]`` to ``ends[r + 1]``, and ``point`` is each cell's support point.
    """
    size, f, cells = len(complete), np.empty(len(point)), np.empty(len(point))
    total, constant = unseen, 0.0
    for r in range(len(weights)):
        top = -math.inf
        for e in range(ends[r], ends[r + 1]):
            top = max(top, log_records[e])
        for e in range(ends[r], ends[r + 1]):
            f[e] = math.exp(log_records[e] - top)
        total, constant = total + weights[r], constant + weights[r] * top
    for j in range(size):
        total, constant = total + complete[j], constant - complete[j] * math.log(complete[j])

    p, best, y = complete.copy(), complete.copy(), np.zeros(size)
    value, highest, slope, missed, stride, move = 0.0, -math.inf, 0.0, np.zeros(size), 1.0, 1.0
    for _ in range(500):
        seen, after = complete.copy(), complete.copy()
        _share_out(p, f, ends, point, weights, cells, seen)
        value, slope, _, missed, _, _ = unseen_part(unseen, log_never_seen, seen)
        for j in range(size):
            p[j] = (seen[j] + missed[j]) / total
            value += seen[j] * math.log(seen[j] / p[j]) + complete[j] * math.log(p[j])
        value += _share_out(p, f, ends, point, weights, cells, after)
        if move < 1e-6 or not math.isfinite(value):  # The next move would be that one's square.
            break
        if value < highest - 1e-12 * abs(highest) and stride > 1e-3:
            stride /= 4  # In the end this is EM's step, which cannot fail.
        else:
            for j in range(size):
                best[j], seen[j] = p[j], after[j] - seen[j]
            y = response_of_shares(seen, after, missed, cells, ends, point)
            highest, stride, move = value, 1.0, 0.0
            for j in range(size):
                move = max(move, abs(y[j]))
        for j in range(size):
            p[j] = best[j] * max(1 + stride * y[j], 0.1)
    return value + constant if math.isfinite(value) else -math.inf, slope, missed, cells
