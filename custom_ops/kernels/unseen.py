"""The part of the log-likelihood that comes from the individuals never recorded.

Rows have frequencies w, summing to n, probabilities q of never being recorded, and shares p of the
population. With M = N − n unseen individuals, the part is

    log C(N, n) + max over the simplex of [M log Σ p q + Σ w log(p / w)].

Scale q by its maximum, and let d = 1 − q. The maximum puts u = w x q / (1 + x d) of the unseen in
each row, where x ≥ 0 is the root of Σ u = M, and then p = (w + u) / N. Every term of that form is
positive, so nothing cancels at N = n, at N = 1e9 or for q near 0 or 1.

In the code, w q is a row's mass, d is its gap, and 1 / (1 + x d) is its damping.
"""

import math
from collections.abc import Callable

import numpy as np
from numba.extending import register_jitable

from custom_ops.kernels import Array, bare_kernel, kernel, summing_kernel
from custom_ops.kernels.special import exponentials, log_rising
from custom_ops.kernels.threads import over_blocks

_BLOCK = 100_000  # rows. A pass over fewer is too short to be worth a call from Python.


@bare_kernel
def _total_and_top(log_q: Array, weights: Array) -> tuple[float, float, float]:
    """Return n = Σ w, and the log q and w of the row that is most easily missed."""
    seen, top, weight_at_top = 0.0, -math.inf, 0.0
    for i in range(len(weights)):
        seen += weights[i]
    for i in range(len(weights)):
        if log_q[i] > top and weights[i] > 0:
            top, weight_at_top = log_q[i], weights[i]
    return seen, top, weight_at_top


@bare_kernel
def _masses_and_gaps(
    log_q: Array, top: float, weights: Array, mass: Array, gap: Array
) -> tuple[float, float]:
    """Fill in w q and d = 1 − q for the scaled q, and return Σ w q and Σ w q d."""
    exponentials(log_q, top, mass)
    total = total_gap = 0.0
    for i in range(len(mass)):
        z, scaled = min(log_q[i] - top, 0.0), min(mass[i], 1.0)
        # Near q = 1 the subtraction would cancel, so d comes from the series of 1 − exp(z).
        near_top = -z * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z / 720)))))
        mass[i], gap[i] = weights[i] * scaled, 1 - scaled if z < -0.01 else near_top
        total, total_gap = total + mass[i], total_gap + mass[i] * gap[i]
    return total, total_gap


@bare_kernel
def _damped_sums(x: float, mass: Array, gap: Array) -> tuple[float, float]:
    """Return Σ w q / (1 + x d) and Σ w q / (1 + x d)², which are Σ u / x and the slope of Σ u."""
    first = second = 0.0
    for i in range(len(mass)):
        damping = 1 / (1 + x * gap[i])
        first += mass[i] * damping
        second += mass[i] * damping * damping
    return first, second


@bare_kernel
def _damped_totals(x: float, weights: Array, gap: Array) -> tuple[float, float]:
    """Return Σ w d / (1 + x d) and Σ w log(1 + x d)."""
    total = 0.0
    for i in range(len(gap)):
        total += weights[i] * gap[i] / (1 + x * gap[i])
    return total, _log_dampings(x, weights, gap)


@bare_kernel
def _log_dampings(x: float, weights: Array, gap: Array) -> float:
    """Return Σ w log(1 + x d), with few logarithms.

    The factors of rows with w = 1 are multiplied together, and one logarithm serves the whole run.
    """
    # No factor exceeds 1 + x, so a run's product stays below e^300 or is a single factor.
    total, run = 0.0, max(int(min(300 / math.log1p(x), 256.0)), 1)
    for start in range(0, len(gap), run):
        run_weights, run_gaps = weights[start : start + run], gap[start : start + run]
        product, weighted = 1.0, 0
        for i in range(len(run_gaps)):
            factor, single = 1 + x * run_gaps[i], run_weights[i] == 1
            product, weighted = product * (factor if single else 1.0), weighted + (not single)
        total += math.log(product)
        for i in range(len(run_gaps) if weighted else 0):
            if run_weights[i] != 1:
                total += run_weights[i] * math.log(1 + x * run_gaps[i])
    return total


@bare_kernel
def _allot(
    x: float,
    mean_gap: float,
    share_total: float,
    weights: Array,
    mass: Array,
    gap: Array,
    share: Array,
) -> float:
    """Share the unseen among the rows, and fill in the row results of ``unseen_part``.

    ``mass`` is overwritten with ``allotted``, ``gap`` with ``spread``, and ``share`` is filled in.
    The result is proportional to the covariance under p of d with d / (1 + x d), which gives the
    change of log Σ p q with N.
    """
    covariance, centre, per_total = 0.0, mean_gap / (1 + x * mean_gap), 1 / share_total
    for i in range(len(mass)):
        damping = 1 / (1 + x * gap[i])
        covariance += weights[i] * damping * (gap[i] - mean_gap) * (gap[i] * damping - centre)
        damped = mass[i] * damping
        mass[i], gap[i] = x * damped, x * (1 + x) * damped * damping
        share[i] = damped * damping * per_total
    return covariance


def _solver(
    total_and_top: Callable,
    masses_and_gaps: Callable,
    damped_sums: Callable,
    damped_totals: Callable,
    allot: Callable,
) -> Callable[..., tuple[float, float, float]]:
    """Build the function that computes the unseen part from these passes over the rows.

    The passes are either compiled or shared among threads, so one algorithm serves both ways.
    """

    def fill(
        unseen: float, log_never_seen: Array, weights: Array, mass: Array, gap: Array, share: Array
    ) -> tuple[float, float, float]:
        """Return the value, slope and curvature, and leave the row results in the three arrays."""
        seen, top, weight_at_top = total_and_top(log_never_seen, weights)
        if not (0 <= unseen < math.inf and math.isfinite(top)):
            for i in range(len(weights)):
                mass[i] = gap[i] = share[i] = 0.0
            return -math.inf, 0.0, 0.0
        total, total_gap = masses_and_gaps(log_never_seen, top, weights, mass, gap)

        # The top row alone gives one upper bound on x, and Jensen's inequality another.
        x = unseen / weight_at_top
        if total * total > unseen * total_gap:
            x = min(x, unseen * total / (total * total - unseen * total_gap))
        # Newton's method on 1 / Σu against 1 / x, which is concave: it converges from above.
        damped_mass, share_total = damped_sums(x, mass, gap)
        for _ in range(200 if unseen > 0 else 0):
            step = (x * damped_mass / unseen - 1) * damped_mass / share_total
            x /= 1 + step
            damped_mass, share_total = damped_sums(x, mass, gap)
            if not step > 1e-9:  # The next step would be about this one's square.
                break
        # At the root, p = w × per_individual / (1 + x d). So ``mean_gap`` is Σ p d, ``log_shares``
        # is Σ w log(p / w), and ``mean_scaled`` is Σ p q for the scaled q.
        per_individual = (1 + x) / (seen + unseen)
        damped_gaps, log_dampings = damped_totals(x, weights, gap)
        mean_gap = per_individual * damped_gaps
        log_shares = seen * np.log(per_individual) - log_dampings
        covariance = allot(x, mean_gap, share_total, weights, mass, gap, share)

        mean_scaled = per_individual * damped_mass
        # Σ p q = 1 − Σ p d, so log Σ p q is taken from whichever sum is the smaller.
        log_missed = top + (np.log1p(-mean_gap) if mean_gap < 0.5 else np.log(mean_scaled))
        log_choose, slope, curvature = log_rising(unseen + 1, seen)
        value = log_choose - math.lgamma(seen + 1) + unseen * log_missed + log_shares
        curvature += per_individual * covariance / (mean_scaled * share_total)
        # Because p is at its maximum, its change with N adds nothing to the slope.
        return value, slope + log_missed, curvature

    return fill


def _summed_over_blocks(function: Callable) -> Callable:
    """Make a pass over the rows run on blocks in threads, and add up the results."""
    compiled = summing_kernel(function)
    return lambda *arguments: np.sum(over_blocks(compiled, *arguments, size=_BLOCK), axis=0)


def _total_and_top_of_blocks(log_q: Array, weights: Array) -> tuple[float, float, float]:
    """Run ``_total_and_top`` on blocks in threads, and combine the results."""
    by_block = over_blocks(_total_and_top_of_block, log_q, weights, size=_BLOCK)
    seen, tops, top_weights = np.transpose(by_block)
    return seen.sum(), tops.max(), top_weights[tops.argmax()]


_PASSES: tuple[Callable, ...] = _masses_and_gaps, _damped_sums, _damped_totals, _allot
_total_and_top_of_block = summing_kernel(_total_and_top)
_fill_in_threads = _solver(_total_and_top_of_blocks, *map(_summed_over_blocks, _PASSES))
_solve = register_jitable(error_model="numpy")(_solver(_total_and_top, *_PASSES))


@kernel
def _fill(
    unseen: float, log_never_seen: Array, weights: Array, mass: Array, gap: Array, share: Array
) -> tuple[float, float, float]:
    """Run the solver in one thread, as a kernel whose machine code is kept on disk."""
    return _solve(unseen, log_never_seen, weights, mass, gap, share)


@register_jitable
def unseen_part(
    unseen: float, log_never_seen: Array, weights: Array
) -> tuple[float, float, float, Array, Array, Array]:
    """Compute the unseen part at N = n + unseen, with its derivatives in N and in l = log q.

    Returns ``value, slope, curvature, allotted, spread, share``:

    - ``slope`` and ``curvature`` are the first and second derivatives in N;
    - ``allotted``, the expected number unseen in each row, is the gradient in l;
    - the Hessian in l is ``diag(spread) − outer(spread, share)``;
    - ``share``, which sums to 1, is the mixed derivative in N and l.

    The value is −inf for N below n.
    """
    rows = len(weights)
    allotted, spread, share = np.empty(rows), np.empty(rows), np.empty(rows)
    value, slope, curvature = _fill(unseen, log_never_seen, weights, allotted, spread, share)
    return value, slope, curvature, allotted, spread, share


def unseen_part_in_threads(
    unseen: float, log_never_seen: Array, weights: Array
) -> tuple[float, float, float, Array, Array, Array]:
    """Compute ``unseen_part`` for a caller in Python, sharing very many rows among threads."""
    rows = len(weights)
    fill = _fill if rows < 4 * _BLOCK else _fill_in_threads
    by_row = np.empty(rows), np.empty(rows), np.empty(rows)
    return *fill(unseen, log_never_seen, weights, *by_row), *by_row


@kernel
def _fill_nobody_seen(
    unseen: float, log_never_seen: Array, allotted: Array, spread: Array, share: Array
) -> tuple[float, float, float]:
    """Do what ``_fill`` does, for a population of which nobody was seen.

    No record estimates the shares p, so its rows, which all have a weight of 0, get equal ones.
    """
    top, total = -math.inf, 0.0
    for log_q in log_never_seen:
        top = max(top, log_q)
    for i in range(len(share)):
        share[i] = math.exp(log_never_seen[i] - top)
        total += share[i]
    for i in range(len(share)):
        share[i] /= total
        allotted[i] = spread[i] = unseen * share[i]
    log_missed = top + np.log(total / len(share))
    return unseen * log_missed if unseen >= 0 else -math.inf, log_missed, 0.0


@kernel
def unseen_parts(
    unseen: Array, log_never_seen: Array, weights: Array, group: Array
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Compute ``unseen_part`` for several populations at once.

    ``unseen`` has an entry for each population, and ``group`` is each row's index into it.
    """
    groups, rows = len(unseen), len(weights)
    # A counting sort puts each group's rows side by side.
    edges, places = np.zeros(groups + 2, np.intp), np.empty(rows, np.intp)
    for i in range(rows):
        if not 0 <= group[i] < groups:
            raise ValueError("a row's group is not an index into N")
        edges[int(group[i]) + 2] += 1
    for g in range(groups):
        edges[g + 2] += edges[g + 1]
    # In sorted order, the rows of ``work`` are log q, w, allotted, spread and share.
    work = np.empty((5, rows))
    for i in range(rows):
        # edges[g + 1] is group g's next free place, so it ends as the start of group g + 1.
        place = places[i] = edges[int(group[i]) + 1]
        edges[int(group[i]) + 1] += 1
        work[0, place], work[1, place] = log_never_seen[i], weights[i]

    value, slope, curvature = np.empty(groups), np.empty(groups), np.empty(groups)
    for g in range(groups):
        span = slice(edges[g], edges[g + 1])
        log_q, frequencies = work[0][span], work[1][span]
        by_row = work[2][span], work[3][span], work[4][span]
        if len(frequencies) and frequencies.sum() == 0:
            value[g], slope[g], curvature[g] = _fill_nobody_seen(unseen[g], log_q, *by_row)
        else:
            value[g], slope[g], curvature[g] = _fill(unseen[g], log_q, frequencies, *by_row)
    allotted, spread, share = np.empty(rows), np.empty(rows), np.empty(rows)
    for i, place in enumerate(places):
        allotted[i], spread[i], share[i] = work[2, place], work[3, place], work[4, place]
    return value, slope, curvature, allotted, spread, share
