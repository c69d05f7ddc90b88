"""The likelihood of partly missing covariates, maximized over their distribution.

A support point is a combination of covariates that c complete rows have. It has the share p of the
population, and the probability q of never being seen. An incomplete row, of frequency w, has a cell
for each point that agrees with it, where its record has the probability f. With n of the N
individuals seen, this part of the log-likelihood is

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
    """Take EM's expectation step: share each incomplete row's frequency among its cells.

    This fills in ``cells``, adds their numbers to the points in ``seen``, and returns
    Σ w log Σ p f.
    """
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
    """Find the change y in log p when ``push`` is added to the numbers seen at the points.

    The incomplete rows are shared out again as p moves, so y solves (K⁻¹ − W) y = push. K is the
    response with the cells held fixed, which has a closed form. W is the covariance of the numbers
    that the incomplete rows give to the points. The solver is conjugate gradients, with K as the
    preconditioner.
    """
    size = len(push)
    y, direction, image = np.zeros(size), np.zeros(size), np.zeros(size)
    residual, change, guided = push.copy(), np.empty(size), np.empty(size)
    norm, error, first_error = 1e-300, 0.0, 0.0
    for j in range(size):
        norm += unseen[j] * (1 + unseen[j] / seen[j])
    for step in range(100 + 2 * size):
        # ``guided`` is K times the residual, where K is diag(1 / seen) less a term of rank one.
        # ``error`` is the squared length of the residual in the metric K.
        along, last_error, error = 0.0, error, 0.0
        for j in range(size):
            along += unseen[j] * residual[j] / seen[j]
        for j in range(size):
            guided[j] = (residual[j] - unseen[j] * along / norm) / seen[j]
            error += guided[j] * residual[j]
        first_error = first_error if step else error
        if not error > 1e-20 * first_error:
            break
        carried = error / last_error if step else 0.0
        for j in range(size):
            direction[j] = guided[j] + carried * direction[j]
            change[j] = image[j] = residual[j] + carried * image[j]  # K⁻¹ times the direction
        # Subtract W times the direction. Each incomplete row adds a multinomial covariance to W.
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
            y[j] += error / curvature * direction[j]
            residual[j] -= error / curvature * change[j]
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
    """Compute this part of the log-likelihood at N = n + unseen, with its first derivatives.

    Returns the value, and its gradients in N, in log q and in each cell's log f. The last two are
    also the expected numbers unseen at each point, and the expected numbers in the cells.

    ``complete`` is c and ``weights`` is w. Incomplete row r has the cells from ``ends[r]`` to
    ``ends[r + 1]``, and ``point`` is each cell's support point.
    """
    size, f, cells = len(complete), np.empty(len(point)), np.empty(len(point))
    N, constant = unseen, 0.0
    for r in range(len(weights)):
        # Each f is scaled by the largest in its row, against underflow. ``constant`` undoes that.
        top = -math.inf
        for e in range(ends[r], ends[r + 1]):
            top = max(top, log_records[e])
        for e in range(ends[r], ends[r + 1]):
            f[e] = math.exp(log_records[e] - top)
        N, constant = N + weights[r], constant + weights[r] * top
    for j in range(size):
        N, constant = N + complete[j], constant - complete[j] * math.log(complete[j])

    p, best, y = complete.copy(), complete.copy(), np.zeros(size)
    value, highest, slope, missed, stride, move = 0.0, -math.inf, 0.0, np.zeros(size), 1.0, 1.0
    for _ in range(500):
        # EM's step: share out the incomplete rows, and maximize over p as for complete data.
        seen, seen_after = complete.copy(), complete.copy()
        _share_out(p, f, ends, point, weights, cells, seen)
        value, slope, _, missed, _, _ = unseen_part(unseen, log_never_seen, seen)
        for j in range(size):
            p[j] = (seen[j] + missed[j]) / N
            # Swap the unseen part's term Σ seen log(p / seen) for that of the complete rows alone.
            value += seen[j] * math.log(seen[j] / p[j]) + complete[j] * math.log(p[j])
        value += _share_out(p, f, ends, point, weights, cells, seen_after)
        if move < 1e-6 or not math.isfinite(value):  # The next would be about move².
            break
        if value < highest - 1e-12 * abs(highest) and stride > 1e-3:
            stride /= 4  # Newton overshot. A short enough stride leaves EM's step, which is safe.
        else:
            for j in range(size):
                # From here ``seen`` holds how much EM's step changed it, which drives Newton's
                # step.
                best[j], seen[j] = p[j], seen_after[j] - seen[j]
            y = response_of_shares(seen, seen_after, missed, cells, ends, point)
            highest, stride, move = value, 1.0, 0.0
            for j in range(size):
                move = max(move, abs(y[j]))
        for j in range(size):
            # The floor keeps every share positive.
            p[j] = best[j] * max(1 + stride * y[j], 0.1)
    return value + constant if math.isfinite(value) else -math.inf, slope, missed, cells
