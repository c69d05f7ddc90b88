"""Fit many log-linear models of one table of lists, by the likelihood given who was seen.

A cell is a pattern of lists, numbered as in ``all_patterns``, so that its bits are its lists. A
column of the design is the indicator of being on all of a set of lists, written in the same bits,
times a covariate of the stratum. The product of two indicators is the indicator of the union of
their sets. So the probabilities of being on all of each set give the whole Hessian.
"""

import math
from typing import NamedTuple

import numpy as np

from custom_ops.kernels import Array, Index, Mask, bare_kernel, kernel

HETEROGENEITY = 0
"""The code, in place of a set of lists, of the column that holds Darroch's heterogeneity term."""

ITERATIONS = 100
LONGEST_STEP = 4.0  # the most that one Newton step may change a coefficient
# A stratum with more than this many missed for each one seen is on its way to an infinite size.
MOST_MISSED = 1e6


class Columns(NamedTuple):
    """The columns of the design. Every field has one entry for each column."""

    lists: Index  # the column's set of lists as bits, or HETEROGENEITY
    covariate: Index  # which column of Strata.covariates multiplies it
    precision: Array  # of its coefficient's normal prior, or 0 for no prior
    total: Array  # its sum over everyone seen, which is its sufficient statistic


class Strata(NamedTuple):
    """The groups of individuals that have the same covariates."""

    seen: Array  # (strata,): the number seen in each
    covariates: Array  # (strata, covariates), of which the first is always 1


class Fits(NamedTuple):
    """The results of ``fit_models``. Every field has one entry or row for each model."""

    loglik: Array  # without the prior
    log_unseen: Array  # the log of the expected number unseen; NaN if the fit did not converge
    se: Array  # of log_unseen; infinite if a covariate sets apart a group that has no estimate
    overlaps: Array  # (models, sets): the expected number on all of a set's lists, and maybe others


@bare_kernel
def _add_subsets(values: Array) -> None:
    """Replace the value of each set of lists by the sum over its subsets, in place."""
    bit = 1
    while bit < len(values):
        for start in range(0, len(values), 2 * bit):
            for cell in range(start, start + bit):
                # An unsigned index spares Numba the test for a negative one.
                values[np.uintp(cell + bit)] += values[np.uintp(cell)]
        bit *= 2


@bare_kernel
def _add_supersets(values: Array) -> None:
    """Replace the value of each set of lists by the sum over its supersets, in place."""
    bit = 1
    while bit < len(values):
        for start in range(0, len(values), 2 * bit):
            for cell in range(start, start + bit):
                values[np.uintp(cell)] += values[np.uintp(cell + bit)]
        bit *= 2


@bare_kernel
def cell_probabilities(
    beta: Array, lists: Index, values: Array, darroch: Array, possible: Mask, out: Array
) -> float:
    """Write into ``out`` each cell's probability given that it is seen, in one stratum.

    ``beta``, ``lists`` and ``values`` give each column's coefficient, its set of lists and its
    covariate's value. Return the log odds of being seen.
    """
    out[:] = 0.0
    for a in range(len(beta)):
        out[lists[a]] += beta[a] * values[a]
    darroch_coefficient, out[HETEROGENEITY] = out[HETEROGENEITY], 0.0
    # A cell's linear predictor is the sum of the terms of all the subsets of its lists.
    _add_subsets(out)
    largest, total = -math.inf, 0.0
    for cell in range(len(out)):
        out[cell] = out[cell] + darroch_coefficient * darroch[cell] if possible[cell] else -math.inf
        largest = max(largest, out[cell])
    for cell in range(len(out)):
        out[cell] = math.exp(out[cell] - largest)
        total += out[cell]
    for cell in range(len(out)):
        out[cell] *= 1 / total
    # The unseen cell's predictor is 0, so this sum over the other cells is the odds.
    return largest + math.log(total)


@bare_kernel
def add_covariance(
    seen: float,
    shares: Array,
    lists: Index,
    values: Array,
    darroch: Array,
    weighted: Array,
    means: Array,
    hessian: Array,
) -> None:
    """Add one stratum's information, the number seen times the covariance of the columns.

    ``shares`` holds the cells' probabilities, and is left with those of being on all the lists of
    each set. The columns' means are written to ``means``, and ``weighted`` is a work array.
    """
    # The number of columns that are sets of lists. Any heterogeneity column has this index.
    size = len(lists)
    set_count = size - (lists[size - 1] == HETEROGENEITY)
    if set_count < size:  # Darroch's column is not a set, so it needs separate sums.
        square_mean = 0.0
        for cell in range(len(shares)):
            weighted[cell] = shares[cell] * darroch[cell]
            square_mean += weighted[cell] * darroch[cell]
        _add_supersets(weighted)
        means[set_count] = weighted[0]
        hessian[set_count, set_count] += seen * (square_mean - weighted[0] ** 2)
    _add_supersets(shares)
    for a in range(set_count):
        means[a] = shares[lists[a]] * values[a]
        for b in range(a + 1):
            product_mean = shares[np.uintp(lists[a] | lists[b])] * values[a] * values[b]
            hessian[a, b] += seen * (product_mean - means[a] * means[b])
        if set_count < size:
            product_mean = weighted[lists[a]] * values[a]
            hessian[set_count, a] += seen * (product_mean - means[a] * means[set_count])


@bare_kernel
def factorize(matrix: Array, size: int, least_pivot: float) -> None:
    """Replace the lower triangle of ``matrix[:size, :size]`` by its Cholesky factor L.

    The diagonal holds the reciprocals of L's. A column whose pivot is at most ``least_pivot`` is
    aliased with earlier ones. It gets 0 there, which drops it from the solutions.
    """
    for a in range(size):
        for b in range(a + 1):
            rest = matrix[a, b]
            for c in range(b):
                rest -= matrix[a, c] * matrix[b, c]
            if b < a:
                matrix[a, b] = rest * matrix[b, b]
            else:
                matrix[a, a] = 1 / math.sqrt(rest) if rest > least_pivot else 0.0


@bare_kernel
def solve_lower(factor: Array, size: int, vector: Array) -> float:
    """Solve L x = vector in place, for L from ``factorize``. Return the squared length of x."""
    squared_length = 0.0
    for a in range(size):
        rest = vector[a]
        for b in range(a):
            rest -= factor[a, b] * vector[b]
        vector[a] = rest * factor[a, a]
        squared_length += vector[a] ** 2
    return squared_length


@bare_kernel
def solve_upper(factor: Array, size: int, vector: Array) -> None:
    """Solve Lᵀ x = vector in place, for L from ``factorize``."""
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
    """Find each model's posterior mode by Newton's method, starting from the previous model's.

    ``included`` is (models, columns), and ``possible`` is (models, cells): the cells that may
    have a positive probability, of which the unseen is not one. ``darroch`` is Darroch's feature
    of each cell. The column of heterogeneity, if there is one, must come last.
    """
    (models, width), cells = included.shape, len(darroch)
    loglik, log_unseen = np.full(models, np.nan), np.full(models, np.nan)
    se = np.full(models, np.nan)
    overlaps, warm_start = np.zeros((models, cells)), np.zeros(width)
    places, lists = np.empty(width, np.intp), np.empty(width, np.intp)
    coefficients, step, values = np.empty(width), np.empty(width), np.empty(width)
    gradient, means, unseen_slopes = np.empty(width), np.empty(width), np.empty(width)
    hessian, shares, weighted = np.empty((width, width)), np.empty(cells), np.empty(cells)
    least_pivot = 1e-13 * strata.seen.sum()

    for m in range(models):
        # Pack this model's columns into the front of the work arrays.
        size = 0
        for j in range(width):
            if included[m, j]:
                places[size], lists[size], coefficients[size] = j, columns.lists[j], warm_start[j]
                size += 1
        beta, allowed, best = coefficients[:size], possible[m], -math.inf
        warm_start[:] = 0.0
        for _ in range(ITERATIONS):
            # Sum the log-likelihood, the gradient and minus the Hessian over the strata.
            log_likelihood = penalty = unseen = variance = most_missed = 0.0
            for a in range(size):
                total, precision = columns.total[places[a]], columns.precision[places[a]]
                log_likelihood += beta[a] * total
                penalty += precision * beta[a] ** 2 / 2
                gradient[a], unseen_slopes[a] = total - precision * beta[a], 0.0
                for b in range(a):
                    hessian[a, b] = 0.0
                hessian[a, a] = precision
            for cell in range(cells):
                overlaps[m, cell] = 0.0
            for s in range(len(strata.seen)):
                seen = strata.seen[s]
                for a in range(size):
                    values[a] = strata.covariates[s, columns.covariate[places[a]]]
                log_odds = cell_probabilities(beta, lists, values, darroch, allowed, shares)
                missed = seen * math.exp(-log_odds)
                log_likelihood -= seen * log_odds
                unseen += missed
                most_missed = max(most_missed, missed / seen)
                # The Poisson variation in the number seen carries over to the number missed.
                variance += missed**2 / seen
                add_covariance(
                    seen, shares, lists[:size], values, darroch, weighted, means, hessian
                )
                for cell in range(cells):
                    overlaps[m, cell] += seen * shares[cell]
                for a in range(size):
                    gradient[a] -= seen * means[a]
                    # This is minus the derivative of the unseen. Only its square is used.
                    unseen_slopes[a] += missed * means[a]

            # If the step made things worse, or gave NaN, go back half way.
            if not log_likelihood - penalty >= best - 1e-12 * abs(best):
                for a in range(size):
                    step[a] /= 2
                    beta[a] -= step[a]
                continue
            best = log_likelihood - penalty
            factorize(hessian, size, least_pivot)
            # Stop when the squared Newton decrement, gᵀH⁻¹g for the gradient g, is small.
            if solve_lower(hessian, size, gradient) < tolerance:
                loglik[m], log_unseen[m] = log_likelihood, math.log(unseen)
                # The delta method adds the variance that comes from the coefficients.
                se[m] = math.sqrt(variance + solve_lower(hessian, size, unseen_slopes)) / unseen
                if most_missed > MOST_MISSED and len(strata.seen) > 1:
                    se[m] = math.inf
                for a in range(size):
                    # A coefficient on its way to infinity would be a bad start for the next.
                    warm_start[places[a]] = beta[a] if abs(beta[a]) < 10 else 0.0
                break
            # This second solve turns ``gradient`` into the Newton step.
            solve_upper(hessian, size, gradient)
            longest = LONGEST_STEP
            for a in range(size):
                longest = max(longest, abs(gradient[a]))
            for a in range(size):
                step[a] = gradient[a] * LONGEST_STEP / longest
                beta[a] += step[a]
    return Fits(loglik, log_unseen, se, overlaps)
