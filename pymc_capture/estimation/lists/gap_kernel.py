"""Fit many log-linear models of a table of lists in which some covariates are blank.

This is the one-step method (``models/missing/``) in the form of a Poisson model. Stratum s expects
exp(α_s) unseen, and exp(α_s + η) in a cell whose predictor is η. An incomplete row is in a known
cell of one of several strata, so its likelihood is the sum of theirs. The information is that of
the completed table, less what the blanks have lost (Louis, 1982). ``kernel.py`` has the terms.
"""

import math
from typing import NamedTuple

import numpy as np

from custom_ops.kernels import Array, Index, Mask, inner_kernel, kernel
from pymc_capture.estimation.lists.kernel import (
    ITERATIONS,
    LONGEST_STEP,
    MOST_MISSED,
    Columns,
    Strata,
    add_covariance,
    cell_probabilities,
    factorize,
    solve_lower,
    solve_upper,
)


class IncompleteRows(NamedTuple):
    """The rows with blanks, merged into groups that have the same lists and known values."""

    cell: Index  # (groups,)
    weights: Array  # (groups,): the number of individuals in each
    ends: Index  # (groups + 1,): group g may be in the strata from ends[g] up to ends[g + 1]
    stratum: Index  # those strata, end to end


@inner_kernel
def _add_incomplete(
    x: Array,
    lists: Index,
    values: Array,
    varying: Index,
    rows: IncompleteRows,
    gradient: Array,
    lost: Array,
) -> float:
    """Share out the incomplete rows. Add their gradient and lost information, and give their term.

    ``x`` holds the coefficients and then α, and ``values`` is (strata, columns). Only the columns
    in ``varying``, which are those of covariates, depend on the stratum. The term is left without
    the others, which the caller has in its totals.
    """
    size, value = len(lists), 0.0
    active, means = np.empty(len(varying), np.intp), np.empty(len(varying))
    shares = np.empty(len(values))
    for g in range(len(rows.cell)):
        weight, strata = rows.weights[g], rows.stratum[rows.ends[g] : rows.ends[g + 1]]
        count = 0  # of the varying columns that are not 0 in this cell
        for a in varying:
            if rows.cell[g] & lists[a]:
                active[count], means[count] = a, 0.0
                count += 1
        largest, total = -math.inf, 0.0
        for e, s in enumerate(strata):
            shares[e] = x[size + s]
            for i in range(count):
                shares[e] += x[active[i]] * values[s, active[i]]
            largest = max(largest, shares[e])
        for e in range(len(strata)):
            shares[e] = math.exp(shares[e] - largest)
            total += shares[e]
        value += weight * (largest + math.log(total))
        for e, s in enumerate(strata):
            shares[e] /= total
            for i in range(count):
                means[i] += shares[e] * values[s, active[i]]
        # The loss is the covariance of the columns, and of the strata's indicators, in the group.
        for e, s in enumerate(strata):
            number = weight * shares[e]
            gradient[size + s] += number
            lost[size + s, size + s] += number
            for f in range(e + 1):
                lost[size + max(s, strata[f]), size + min(s, strata[f])] -= number * shares[f]
            for i in range(count):
                gradient[active[i]] += number * values[s, active[i]]
                deviation = number * (values[s, active[i]] - means[i])
                lost[size + s, active[i]] += deviation
                for j in range(i + 1):
                    lost[active[i], active[j]] += deviation * values[s, active[j]]
    return value


@inner_kernel
def _rank(factor: Array) -> int:
    """The number of columns that ``factorize`` has kept."""
    kept = 0
    for a in range(len(factor)):
        kept += factor[a, a] > 0
    return kept


@kernel
def fit_with_blanks(
    columns: Columns,
    strata: Strata,
    rows: IncompleteRows,
    darroch: Array,
    included: Mask,
    possible: Mask,
    tolerance: float,
) -> tuple[Array, Array, Array]:
    """Give each model's log-likelihood, log of the unseen and its error, as ``fit_models`` does.

    ``strata`` counts the complete rows. So do the totals of the covariates' columns, while those of
    the other columns count everyone.
    """
    (models, width), cells, levels = included.shape, len(darroch), len(strata.seen)
    loglik, log_unseen = np.full(models, np.nan), np.full(models, np.nan)
    se = np.full(models, np.nan)
    shares, weighted, means = np.empty(cells), np.empty(cells), np.empty(width)
    everyone = strata.seen.sum() + rows.weights.sum()
    # This constant makes the Poisson likelihood equal to ListModel's conditional one.
    constant = everyone
    for s in range(levels):
        constant -= strata.seen[s] * math.log(strata.seen[s])
    warm_start = np.zeros(width)

    for m in range(models):
        places = np.flatnonzero(included[m])
        size, lists = len(places), columns.lists[places]
        varying = np.flatnonzero(columns.covariate[places])
        order = size + levels
        x, step, values = np.empty(order), np.zeros(order), np.empty((levels, size))
        for a in range(size):
            x[a] = warm_start[places[a]]
            for s in range(levels):
                values[s, a] = strata.covariates[s, columns.covariate[places[a]]]
        for s in range(levels):
            log_odds = cell_probabilities(x[:size], lists, values[s], darroch, possible[m], shares)
            x[size + s] = math.log(strata.seen[s] * everyone / strata.seen.sum()) - log_odds
        warm_start[:] = 0.0
        best = -math.inf
        for _ in range(ITERATIONS):
            gradient, complete, observed = (
                np.zeros(order),
                np.zeros((order, order)),
                np.zeros((order, order)),
            )
            log_likelihood = _add_incomplete(x, lists, values, varying, rows, gradient, observed)
            penalty = most_missed = 0.0
            for a in range(size):
                total, precision = columns.total[places[a]], columns.precision[places[a]]
                log_likelihood += x[a] * total
                penalty += precision * x[a] ** 2 / 2
                gradient[a] += total - precision * x[a]
                complete[a, a] = precision
            for s in range(levels):
                log_odds = cell_probabilities(
                    x[:size], lists, values[s], darroch, possible[m], shares
                )
                seen = math.exp(x[size + s] + log_odds)
                log_likelihood += strata.seen[s] * x[size + s] - seen
                most_missed = max(most_missed, math.exp(-log_odds))
                add_covariance(seen, shares, lists, values[s], darroch, weighted, means, complete)
                gradient[size + s] += strata.seen[s] - seen
                complete[size + s, size + s] = seen
                for a in range(size):
                    gradient[a] -= seen * means[a]
                    complete[size + s, a] = seen * means[a]
                    for b in range(a + 1):
                        complete[a, b] += seen * means[a] * means[b]

            # If the step made things worse, or gave NaN, go back half way.
            if not log_likelihood - penalty >= best - 1e-12 * abs(best):
                for a in range(order):
                    step[a] /= 2
                    x[a] -= step[a]
                continue
            best = log_likelihood - penalty
            for a in range(order):
                for b in range(a + 1):
                    observed[a, b] = complete[a, b] - observed[a, b]
            factorize(observed, order, 1e-11 * everyone)
            # Far from the maximum the likelihood may not be concave. EM's curvature always is.
            is_curved = _rank(observed) == order
            if not is_curved:
                factorize(complete, order, 1e-13 * everyone)
                is_curved = _rank(observed) == _rank(complete)
            factor = observed if is_curved else complete
            if solve_lower(factor, order, gradient) < tolerance:
                unseen = 0.0
                for a in range(order):
                    gradient[a] = math.exp(x[a]) if a >= size else 0.0  # now that of the unseen
                    unseen += gradient[a]
                loglik[m], log_unseen[m] = log_likelihood + constant, math.log(unseen)
                se[m] = math.sqrt(solve_lower(factor, order, gradient)) / unseen
                if most_missed > MOST_MISSED or not is_curved:
                    se[m] = math.inf
                for a in range(size):
                    warm_start[places[a]] = x[a] if abs(x[a]) < 10 else 0.0
                break
            solve_upper(factor, order, gradient)
            longest = LONGEST_STEP
            for a in range(order):
                longest = max(longest, abs(gradient[a]))
            for a in range(order):
                step[a] = gradient[a] * LONGEST_STEP / longest
                x[a] += step[a]
    return loglik, log_unseen, se
