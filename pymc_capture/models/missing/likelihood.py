"""The one-step likelihood for missing covariates (Liu, Liu, Li and Zhu, 2021).

It wraps the likelihood of the filled table. See gaps.py for that table, and for support points,
groups and cells. θ holds the whitened parameters, p is each support point's share of the
population, and q is the probability of never being seen.

At the maximum over p, each incomplete row is shared among its cells. The gradient is that of the
table so completed. The information is that table's, less what the gaps have lost (Louis, 1982).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from custom_ops.kernels import Array, Index
from custom_ops.kernels.chain import join_size
from custom_ops.kernels.gaps import completed_part, response_of_shares
from custom_ops.kernels.unseen import unseen_part
from pymc_capture.inference.estimate import Covariance
from pymc_capture.inference.fitting import RowOptimizer
from pymc_capture.inference.likelihood import RowLikelihood, RowTerms
from pymc_capture.inference.newton import Point
from pymc_capture.inference.quantities import from_unseen
from pymc_capture.inference.variance import inverse_information
from pymc_capture.models.missing.gaps import Gaps


class GapCells:
    """The cells of the incomplete rows, indexed by the merged rows of the filled likelihood.

    ``kind`` gives the merged row of each row of the filled table. No merged row may span two
    support points.
    """

    def __init__(self, gaps: Gaps, kind: Index) -> None:
        complete_rows = int(gaps.complete.sum())
        self.gaps = gaps
        self.ends = gaps.ends  # (groups + 1,): where each group's cells start and end
        self.point = gaps.point  # (cells,): the support point of each cell
        self.group = gaps.group  # (cells,): the group of each cell
        self.filled_kind = kind  # the merged row of each row of the filled table
        self.kind = kind[complete_rows:]  # (cells,): the merged row of each cell
        self.kinds = int(kind.max()) + 1  # the number of merged rows
        # The number of complete individuals in each merged row.
        self.complete = np.bincount(kind[:complete_rows], gaps.frequency[gaps.complete], self.kinds)
        self.point_weights = gaps.point_weights  # (points,): complete individuals
        self.group_weights = gaps.group_weights  # (groups,): incomplete individuals
        # q depends only on the covariates, so one merged row can stand for each support point.
        self.point_rows = kind[gaps.support.first]
        self.point_of_kind = np.empty(self.kinds, np.intp)  # the support point of each merged row
        self.point_of_kind[kind] = gaps.filled_points

    @property
    def kernel_arguments(self) -> tuple[Array, Array, Index, Index]:
        """The data that ``completed_part`` and its Op take as their last four arguments."""
        return self.point_weights, self.group_weights, self.ends, self.point

    def on_point_rows(self, values: Array) -> Array:
        """Put each support point's value on the merged row that stands for it, and 0 elsewhere."""
        by_row = np.zeros(self.kinds)
        by_row[self.point_rows] = values
        return by_row


class GapAllocation:
    """How the incomplete and the unseen individuals are shared out, at the maximum over p.

    ``unseen`` is N less the number seen. ``log_record`` and ``log_q`` are each merged row's
    log-probabilities of its record and of never being seen.
    """

    def __init__(self, cells: GapCells, unseen: float, log_record: Array, log_q: Array) -> None:
        self._cells = cells
        # ``self.unseen`` is the number unseen at each support point, and ``self.numbers`` is the
        # number of individuals in each cell.
        value, _, self.unseen, self.numbers = completed_part(
            unseen, log_q[cells.point_rows], log_record[cells.kind], *cells.kernel_arguments
        )
        self.value = value + float(cells.complete @ log_record)  # the log-likelihood
        # The numbers seen, complete or not, in each merged row and at each support point.
        self.weights = cells.complete + _totals(cells.kind, self.numbers, cells.kinds)
        self.seen = cells.point_weights + np.bincount(cells.point, self.numbers, len(self.unseen))

    def group_means(self, values: Array) -> Array:
        """Average (quantities, cells) over each group's cells, to give (quantities, groups)."""
        cells = self._cells
        totals = np.add.reduceat(values * self.numbers, cells.ends[:-1], axis=1)
        return totals / cells.group_weights

    def response(self, changes: Array) -> tuple[Array, Array]:
        """How the allocation responds, to first order, to changes in the cells' log-probabilities.

        ``changes`` is (directions, cells). The results are the changes in the cells' numbers, of
        the same shape, and in log p, as (directions, points).
        """
        cells = self._cells

        def moved(values: Array) -> Array:
            """The change in the cells' numbers with p held. Each group keeps its total."""
            return (values - self.group_means(values)[:, cells.group]) * self.numbers

        # Individuals who move between points change p, which in turn moves more of them.
        state = self.seen, self.unseen, self.numbers, cells.ends, cells.point
        pushes = (_totals(cells.point, change, len(self.seen)) for change in moved(changes))
        log_p_changes = np.array([response_of_shares(push, *state) for push in pushes])
        return moved(changes + log_p_changes[:, cells.point]), log_p_changes

    def covariance(self, values: Array) -> Array:
        """The covariance of totals over the incomplete individuals, due to their unknown cells.

        ``values`` is (quantities, cells): what one individual in each cell adds to each total. For
        scores, the result is the information that the gaps have lost.
        """
        product = self.response(values)[0] @ values.T
        return (product + product.T) / 2


class OneStepLikelihood(RowLikelihood):
    """The likelihood of a table with gaps in its covariates, maximized over their distribution.

    Its ``weights`` and ``terms`` are those of the filled table. ``weights_at`` gives the weights
    after the incomplete rows have been shared out at some θ.
    """

    def __init__(self, filled: RowLikelihood, cells: GapCells) -> None:
        self.filled = filled
        self.cells = cells
        self.weights = filled.weights
        self.multimodal = filled.multimodal
        self.is_mixture = filled.is_mixture
        self.canonical = filled.canonical
        self.seen = float(cells.gaps.frequency.sum())

    def terms(self, theta: Array) -> RowTerms:
        return self.filled.terms(theta)

    def starts(self) -> Sequence[Array]:
        return self.filled.starts()

    def tensors(self, theta: Any) -> tuple[Any, Any]:
        return self.filled.tensors(theta)

    def graph(self, N: Any, theta: Any) -> Any:
        from custom_ops.gaps import CompletedPart

        cells = self.cells
        log_record, log_q = self.tensors(theta)
        maximum_over_p = CompletedPart()(
            N - self.seen, log_q[cells.point_rows], log_record[cells.kind], *cells.kernel_arguments
        )[0]
        total = maximum_over_p + (cells.complete * log_record).sum()
        total.tag.multimodal = self.multimodal
        return total

    def allocation(self, theta: Array, N: float | None = None) -> GapAllocation:
        """Share out the incomplete rows by the full likelihood, or without N by the conditional."""
        terms = self.terms(theta)
        if N is None:
            return self._conditional_allocation(terms)
        return GapAllocation(self.cells, N - self.seen, terms.log_record, terms.log_never_seen)

    def weights_at(self, theta: Array) -> Array:
        return self.allocation(theta).weights

    def _conditional_allocation(self, terms: RowTerms) -> GapAllocation:
        """Share out the incomplete rows by the likelihood given who was seen.

        In it, p is the distribution of the covariates among those seen, and no one is unseen.
        """
        log_record = terms.log_record - np.log(-np.expm1(terms.log_never_seen))
        return GapAllocation(self.cells, 0.0, log_record, np.zeros(self.cells.kinds))

    def full(self, x: Array) -> Point:
        cells = self.cells
        terms = self.terms(x[1:])
        unseen = math.expm1(x[0])
        allocation = GapAllocation(cells, unseen, terms.log_record, terms.log_never_seen)
        if not math.isfinite(allocation.value):
            return Point.impossible(x)

        # First the derivatives of the completed table, as if its weights had been observed.
        log_q = terms.log_never_seen[cells.point_rows]
        _, slope, curvature, allotted, spread, share = unseen_part(unseen, log_q, allocation.seen)
        row_spread = cells.on_point_rows(spread)
        in_theta = terms.both_derivatives(
            allocation.weights,
            cells.on_point_rows(allotted),
            row_spread,
            cells.on_point_rows(share),
        )
        gradient, hessian = np.empty(len(x)), np.empty((len(x), len(x)))
        join_size(slope, curvature, row_spread, *in_theta, gradient, hessian)

        # Then the information lost. A cell's score in (N, θ) has two sources: its record, and the
        # number of unseen allotted to its support point, which changes that point's p.
        record_scores, q_scores = terms.scores()
        q_scores = q_scores[:, cells.point_rows]
        allotted_gradient = np.vstack([share, spread * (q_scores - (q_scores @ share)[:, None])])
        cell_scores = (allotted_gradient / (allocation.seen + allotted))[:, cells.point]
        cell_scores[1:] += record_scores[:, cells.kind]
        lost = allocation.covariance(cell_scores)
        return from_unseen(x, allocation.value, gradient, hessian + lost)

    def conditional(self, theta: Array) -> Point:
        terms = self.terms(theta)
        allocation = self._conditional_allocation(terms)
        odds = 1 / np.expm1(-terms.log_never_seen)  # q / (1 − q)
        if not math.isfinite(allocation.value):
            return Point.impossible(theta)
        unseen = allocation.weights * odds
        gradient, hessian = terms.derivatives(allocation.weights, unseen, unseen * (1 + odds))
        lost = allocation.covariance(_conditional_scores(terms)[:, self.cells.kind])
        # Without gaps the terms in p would sum to −n log n, for n seen. Adding that back makes the
        # value agree with the ordinary conditional likelihood.
        value = allocation.value + self.seen * math.log(self.seen)
        return Point(theta, value, gradient, hessian + lost)

    def information(self, theta: Array) -> Array:
        terms = self.terms(theta)
        allocation = self._conditional_allocation(terms)
        lost = allocation.covariance(_conditional_scores(terms)[:, self.cells.kind])
        return self.filled.reweighted(allocation.weights).information(theta) - lost

    def pointwise(self, theta: Array) -> Array:
        """The conditional log-likelihood of one individual in each row of the user's table."""
        cells = self.cells
        gaps = cells.gaps
        allocation = self.allocation(theta)
        # The record and the support point together, with p on the scale of the numbers seen.
        log_joint = self.log_given_recorded(theta) + np.log(allocation.seen)[cells.point_of_kind]
        values = np.empty(len(gaps.complete))
        kind = cells.filled_kind[: len(gaps.support.kind)]
        # The complete individuals at a point divide its p equally among them.
        values[gaps.complete] = log_joint[kind] - np.log(cells.point_weights)[gaps.support.kind]
        # An incomplete row could be any of its cells.
        by_group = np.logaddexp.reduceat(log_joint[cells.kind], cells.ends[:-1])
        values[~gaps.complete] = by_group[gaps.groups.kind]
        return values


def _totals(index: Index, values: Array, length: int) -> Array:
    """Sum the values that have each index, as floats."""
    return np.bincount(index, values, length).astype(float, copy=False)


def _conditional_scores(terms: RowTerms) -> Array:
    """Each merged row's score, given that it was seen, as (θ, rows)."""
    record_scores, q_scores = terms.scores()
    return record_scores + q_scores / np.expm1(-terms.log_never_seen)


class HorvitzThompsonSizes:
    """Horvitz and Thompson's estimates of the sizes of subpopulations, with their derivatives.

    ``labels`` gives the subpopulation of each row of the filled table. By default there is one, the
    whole population.
    """

    def __init__(
        self, likelihood: OneStepLikelihood, theta: Array, labels: Index | None = None
    ) -> None:
        self._cells = cells = likelihood.cells
        kind = cells.filled_kind
        terms = likelihood.terms(theta)
        self._allocation = likelihood.allocation(theta)
        self._scores = _conditional_scores(terms)
        # One who was seen stands for 1 / (1 − q) members of the population.
        self._inverse_probabilities = stands_for = -1 / np.expm1(terms.log_never_seen)
        labels = np.zeros(len(kind), np.intp) if labels is None else labels

        # The number seen, as (subpopulations, merged rows).
        weights = cells.gaps.filled_weights(self._allocation.numbers)
        members = np.bincount(
            labels * cells.kinds + kind, weights, (labels.max() + 1) * cells.kinds
        )
        members = members.reshape(-1, cells.kinds)
        self.values = members @ stands_for  # the sizes
        self.squares = members @ stands_for**2

        # What one individual in each cell adds to each size, as (subpopulations, cells).
        belongs = labels[-len(cells.kind) :] == np.arange(len(members))[:, None]
        contributions = belongs * stands_for[cells.kind]
        moved = self._allocation.response(contributions)[0]
        self.gap_covariance = moved @ contributions.T
        # θ changes a size through q, and through the way that the incomplete rows are shared out.
        self.gradients = (members * stands_for * (stands_for - 1)) @ terms.scores()[1].T
        self.gradients += moved @ self._scores[:, cells.kind].T

    def covariance(self, theta_covariance: Array, sizes: Array) -> Covariance:
        """The joint covariance of the sizes and θ, where ``sizes`` are the fit's estimates."""
        count = len(sizes)
        through_theta = np.vstack([self.gradients, np.eye(len(theta_covariance))])
        total = through_theta @ theta_covariance @ through_theta.T
        # Even at a known θ, a size varies with who is seen and with what the gaps conceal.
        total[:count, :count] += np.diag((self.squares - sizes).clip(0)) + self.gap_covariance
        return Covariance(total)

    def influence(self, theta_covariance: Array) -> Array:
        """What one more individual of each merged row would add to the first size."""
        # It adds itself and moves θ. It also raises its point's p, which draws incomplete rows.
        direct = self._inverse_probabilities + self.gradients[0] @ theta_covariance @ self._scores
        log_p_changes = self._allocation.response(direct[None, self._cells.kind])[1][0]
        return direct + log_p_changes[self._cells.point_of_kind]


@dataclass(frozen=True)
class OneStepOptimizer(RowOptimizer):
    """The optimizer of a one-step likelihood, whose N and variance allow for the gaps."""

    likelihood: OneStepLikelihood

    @property
    def seen(self) -> float:
        return self.likelihood.seen

    def _horvitz_thompson(self, theta: Array) -> Point:
        size = HorvitzThompsonSizes(self.likelihood, theta)
        unseen = max(float(size.values[0]) - self.seen, 0.0)
        no_hessian = np.full((len(theta),) * 2, np.nan)
        return Point(theta, math.log1p(unseen), size.gradients[0] / (1 + unseen), no_hessian)

    def _size_and_theta(self, theta: Array, N: float, flat: Array) -> Covariance:
        inverse = inverse_information(self.likelihood, theta, flat)
        return HorvitzThompsonSizes(self.likelihood, theta).covariance(inverse, np.array([N]))
