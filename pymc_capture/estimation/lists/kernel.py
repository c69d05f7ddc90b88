"""Fit many log-linear models of one table of lists, by the likelihood given who was seen.

A cell is a pattern of lists, numbered as in ``all_patterns``, so that its bits are its lists. A
column of the design is a set of lists, in the same bits, times a covariate of the stratum. The
product of two such columns is their union, so the totals of the sets give the whole Hessian.
"""

import math
from typing import NamedTuple

import numpy as np

from custom_ops.kernels import Array, Index, Mask, inner_kernel, kernel

HETEROGENEITY = 0
"""In place of a set of lists: the column that holds Darroch's feature of each cell."""

_ITERATIONS = 100
_LONGEST_STEP = 4.0
_MOST_MISSED = 1e6  # for each one seen. A stratum goes past it only on its way to infinity.


class Columns(NamedTuple):
    """Each column's set of lists, its covariate, its prior's precision and its observed total."""

    lists: Index
    covariate: Index
    precision: Array
    total: Array


class Strata(NamedTuple):
    """The number seen in each stratum, and its covariates, of which the first is 1."""

    seen: Array
    covariates: Array


class Fits(NamedTuple):
    """For each model. ``log_unseen`` is NaN where Newton's method did not converge.

    Its ``se`` is infinite where a covariate sets apart a group that has no estimate.
    ``overlaps`` holds the expected number on every list of each set, whatever the other lists.
    """

    loglik: Array
    log_unseen: Array
    se: Array
    overlaps: Array


@inner_kernel
def _add_subsets(values: Array) -> None:
    bit = 1
    while bit < len(values):
        for start in range(0, len(values), 2 * bit):
            for cell in range(start, start + bit):
                values[np.uintp(cell + bit)] += values[np.uintp(cell)]
        bit *= 2


@inner_kernel
def _add_supersets(values: Array) -> None:
    bit = 1
    while bit < len(values):
        for start in range(0, len(values), 2 * bit):
            for cell in range(start, start + bit):
                values[np.uintp(cell)] += values[np.uintp(cell + bit)]
        bit *= 2


@inner_kernel
def _cell_probabilities(
    beta: Array, lists: Index, values: Array, darroch: Array, possible: Mask, out: Array
) -> float:
    """Fill in each cell's probability given that it is seen. Return the log odds of being seen."""
    out[:] = 0.0
    for a in range(len(beta)):
        out[lists[a]] += beta[a] * values[a]
    slope, out[HETEROGENEITY] = out[HETEROGENEITY], 0.0
    _add_subsets(out)
    top, total = -math.inf, 0.0
    for cell in range(len(out)):
        out[cell] = out[cell] + slope * darroch[cell] if possible[cell] else -math.inf
        top = max(top, out[cell])
    for cell in range(len(out)):
        out[cell] = math.exp(out[cell] - top)
        total += out[cell]
    for cell in range(len(out)):
        out[cell] *= 1 / total
    return top + math.log(total)


@inner_kernel
def _factorize(matrix: Array, size: int, least: float) -> None:
    """Cholesky's factor in place, with 1 / pivot on the diagonal: 0 for an aliased column."""
    for a in range(size):
        for b in range(a + 1):
            rest = matrix[a, b]
            for c in range(b):
                rest -= matrix[a, c] * matrix[b, c]
            if b < a:
                matrix[a, b] = rest * matrix[b, b]
            else:
                matrix[a, a] = 1 / math.sqrt(rest) if rest > least else 0.0


@inner_kernel
def _solve_lower(factor: Array, size: int, vector: Array) -> float:
    """In place. Return the squared length of the solution."""
    length = 0.0
    for a in range(size):
        rest = vector[a]
        for b in range(a):
            rest -= factor[a, b] * vector[b]
        vector[a] = rest * factor[a, a]
        length += vector[a] ** 2
    return length


@inner_kernel
def _solve_upper(factor: Array, size: int, vector: Array) -> None:
    for a in range(size - 1, -1, -1):
        vector[a] *= factor[a, a]
        for b in range(a):
            vector[b] -= factor[a, b] * vector[a]


@kernel
def fit_models(
    columns: Columns,
    strata: Strata,
    darroch: Array,
    included: Mask,
    possible: Mask,
    tolerance: float,
) -> Fits:
    """Maximize each model's posterior, starting from that of the model before it.

    ``included`` is (models, columns), and ``possible`` is (models, cells): the cells that may
    have a positive probability, of which the unseen is not one. ``darroch`` is Darroch's feature
    of each cell. The column of heterogeneity, if there is one, must come last.
    """
    (models, width), cells = included.shape, len(darroch)
    loglik, log_unseen = np.full(models, np.nan), np.full(models, np.nan)
    se = np.full(models, np.nan)
    overlaps, previous = np.zeros((models, cells)), np.zeros(width)
    own, lists = np.empty(width, np.intp), np.empty(width, np.intp)
    coefficients, step, values = np.empty(width), np.empty(width), np.empty(width)
    gradient, means, of_unseen = np.empty(width), np.empty(width), np.empty(width)
    hessian, shares, weighted = np.empty((width, width)), np.empty(cells), np.empty(cells)
    least = 1e-13 * strata.seen.sum()

    for m in range(models):
        size = 0
        for j in range(width):
            if included[m, j]:
                own[size], lists[size], coefficients[size] = j, columns.lists[j], previous[j]
                size += 1
        beta, allowed, best = coefficients[:size], possible[m], -math.inf
        plain = size - (lists[size - 1] == HETEROGENEITY)
        previous[:] = 0.0
        for _ in range(_ITERATIONS):
            value = penalty = unseen = variance = most_missed = 0.0
            for a in range(size):
                total, precision = columns.total[own[a]], columns.precision[own[a]]
                value += beta[a] * total
                penalty += precision * beta[a] ** 2 / 2
                gradient[a], of_unseen[a] = total - precision * beta[a], 0.0
                for b in range(a):
                    hessian[a, b] = 0.0
                hessian[a, a] = precision
            for cell in range(cells):
                overlaps[m, cell] = 0.0
            for s in range(len(strata.seen)):
                seen = strata.seen[s]
                for a in range(size):
                    values[a] = strata.covariates[s, columns.covariate[own[a]]]
                log_odds = _cell_probabilities(beta, lists, values, darroch, allowed, shares)
                missed = seen * math.exp(-log_odds)
                value -= seen * log_odds
                unseen += missed
                most_missed = max(most_missed, missed / seen)
                variance += missed**2 / seen
                if plain < size:
                    square = 0.0
                    for cell in range(cells):
                        weighted[cell] = shares[cell] * darroch[cell]
                        square += weighted[cell] * darroch[cell]
                    _add_supersets(weighted)
                    means[plain] = weighted[0]
                    hessian[plain, plain] += seen * (square - weighted[0] ** 2)
                _add_supersets(shares)
                for cell in range(cells):
                    overlaps[m, cell] += seen * shares[cell]
                for a in range(plain):
                    means[a] = shares[lists[a]] * values[a]
                    for b in range(a + 1):
                        both = shares[np.uintp(lists[a] | lists[b])] * values[a] * values[b]
                        hessian[a, b] += seen * (both - means[a] * means[b])
                    if plain < size:
                        both = weighted[lists[a]] * values[a]
                        hessian[plain, a] += seen * (both - means[a] * means[plain])
                for a in range(size):
                    gradient[a] -= seen * means[a]
                    of_unseen[a] += missed * means[a]

            if not value - penalty >= best - 1e-12 * abs(best):  # Too far: go back half way.
                for a in range(size):
                    step[a] /= 2
                    beta[a] -= step[a]
                continue
            best = value - penalty
            _factorize(hessian, size, least)
            if _solve_lower(hessian, size, gradient) < tolerance:
                loglik[m], log_unseen[m] = value, math.log(unseen)
                se[m] = math.sqrt(variance + _solve_lower(hessian, size, of_unseen)) / unseen
                if most_missed > _MOST_MISSED and len(strata.seen) > 1:
                    se[m] = math.inf
                for a in range(size):
                    # A coefficient on its way to infinity would be a bad start for the next.
                    previous[own[a]] = beta[a] if abs(beta[a]) < 10 else 0.0
                break
            _solve_upper(hessian, size, gradient)
            longest = _LONGEST_STEP
            for a in range(size):
                longest = max(longest, abs(gradient[a]))
            for a in range(size):
                step[a] = gradient[a] * _LONGEST_STEP / longest
                beta[a] += step[a]
    return Fits(loglik, log_unseen, se, overlaps)
