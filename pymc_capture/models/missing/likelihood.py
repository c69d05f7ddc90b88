"""The one-step likelihood (Liu, Liu, Li and Zhu, 2021), around that of the filled table.

At its maximum over the covariates' distribution, each incomplete row is shared among its cells.
The gradient is that of the table so completed. The Hessian is that table's, plus the information
that the gaps have lost (Louis, 1982).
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


class Cells:
    """The gaps, in terms of the merged rows of the filled table's likelihood.

    ``kind`` maps the filled table's rows to those, none of which may span two support points.
    """

    def __init__(self, gaps: Gaps, kind: Index) -> None:
        self.gaps, self.filled_kind, rows = gaps, kind, int(gaps.complete.sum())
        self.ends, self.point, self.group = gaps.ends, gaps.point, gaps.group
        self.kind, self.kinds = kind[rows:], int(kind.max()) + 1
        self.complete = np.bincount(kind[:rows], gaps.frequency[gaps.complete], self.kinds)
        self.at_points, self.of_groups = gaps.point_weights, gaps.group_weights
        self.leaders = kind[gaps.support.first]  # a merged row at each support point
        self.point_of_kind = np.empty(self.kinds, np.intp)
        self.point_of_kind[kind] = gaps.filled_points

    @property
    def data(self) -> tuple[Array, Array, Index, Index]:
        return self.at_points, self.of_groups, self.ends, self.point

    def at_leaders(self, values: Array) -> Array:
        spread = np.zeros(self.kinds)
        spread[self.leaders] = values
        return spread


class Completion:
    """The maximum over the covariates' distribution, given each merged row's s and log q."""

    def __init__(self, cells: Cells, unseen: float, log_record: Array, log_q: Array) -> None:
        self._cells, log_q, log_f = cells, log_q[cells.leaders], log_record[cells.kind]
        value, _, self.unseen, self.numbers = completed_part(unseen, log_q, log_f, *cells.data)
        self.value = value + float(cells.complete @ log_record)
        self.weights = cells.complete + _totals(cells.kind, self.numbers, cells.kinds)
        self.seen = cells.at_points + np.bincount(cells.point, self.numbers, len(self.unseen))

    def means(self, values: Array) -> Array:
        """Each group's mean of values that are (any, cells)."""
        cells = self._cells
        return np.add.reduceat(values * self.numbers, cells.ends[:-1], axis=1) / cells.of_groups

    def followed(self, changes: Array) -> tuple[Array, Array]:
        """How the cells' numbers and log p follow these changes in the cells' log-probabilities."""
        cells = self._cells

        def moved(values: Array) -> Array:
            return (values - self.means(values)[:, cells.group]) * self.numbers

        state = self.seen, self.unseen, self.numbers, cells.ends, cells.point
        pushes = (_totals(cells.point, own, len(self.seen)) for own in moved(changes))
        shares = np.array([response_of_shares(push, *state) for push in pushes])
        return moved(changes + shares[:, cells.point]), shares

    def covariance(self, values: Array) -> Array:
        """Of the totals of values that are (any, cells), over all that the gaps could hide."""
        product = self.followed(values)[0] @ values.T
        return (product + product.T) / 2


class OneStepLikelihood(RowLikelihood):
    """Its ``weights`` and ``terms`` are those of the filled table."""

    def __init__(self, filled: RowLikelihood, cells: Cells) -> None:
        self.filled, self.cells, self.weights = filled, cells, filled.weights
        self.multimodal, self.is_mixture = filled.multimodal, filled.is_mixture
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

        cells, (log_record, log_q) = self.cells, self.tensors(theta)
        parts = N - self.seen, log_q[cells.leaders], log_record[cells.kind], *cells.data
        total = CompletedPart()(*parts)[0] + (cells.complete * log_record).sum()
        total.tag.multimodal = self.multimodal
        return total

    def completion(self, theta: Array, N: float | None = None) -> Completion:
        """In the full likelihood, or without N in the conditional one."""
        terms = self.terms(theta)
        if N is None:
            return self._given_seen(terms)
        return Completion(self.cells, N - self.seen, terms.log_record, terms.log_never_seen)

    def weights_at(self, theta: Array) -> Array:
        return self.completion(theta).weights

    def _given_seen(self, terms: RowTerms) -> Completion:
        """Then p is the distribution among those seen, and no one is unseen."""
        log_record = terms.log_record - np.log(-np.expm1(terms.log_never_seen))
        return Completion(self.cells, 0.0, log_record, np.zeros(self.cells.kinds))

    def full(self, x: Array) -> Point:
        cells, terms, unseen = self.cells, self.terms(x[1:]), math.expm1(x[0])
        done = Completion(cells, unseen, terms.log_record, terms.log_never_seen)
        if not math.isfinite(done.value):
            return Point.impossible(x)
        log_q = terms.log_never_seen[cells.leaders]
        _, slope, curvature, allotted, spread, share = unseen_part(unseen, log_q, done.seen)
        by_kind = [cells.at_leaders(own) for own in (allotted, spread, share)]
        gradient, hessian = np.empty(len(x)), np.empty((len(x), len(x)))
        in_theta = terms.both_derivatives(done.weights, *by_kind)
        join_size(slope, curvature, by_kind[1], *in_theta, gradient, hessian)

        of_record, of_q = terms.scores()
        of_q = of_q[:, cells.leaders]
        of_sizes = np.vstack([share, spread * (of_q - (of_q @ share)[:, None])])
        changes = (of_sizes / (done.seen + allotted))[:, cells.point]
        changes[1:] += of_record[:, cells.kind]
        return from_unseen(x, done.value, gradient, hessian + done.covariance(changes))

    def conditional(self, theta: Array) -> Point:
        terms = self.terms(theta)
        done, odds = self._given_seen(terms), 1 / np.expm1(-terms.log_never_seen)
        if not math.isfinite(done.value):
            return Point.impossible(theta)
        unseen = done.weights * odds
        gradient, hessian = terms.derivatives(done.weights, unseen, unseen * (1 + odds))
        lost = done.covariance(_scores(terms)[:, self.cells.kind])
        return Point(theta, done.value + self.seen * math.log(self.seen), gradient, hessian + lost)

    def information(self, theta: Array) -> Array:
        terms = self.terms(theta)
        done = self._given_seen(terms)
        lost = done.covariance(_scores(terms)[:, self.cells.kind])
        return self.filled.reweighted(done.weights).information(theta) - lost

    def pointwise(self, theta: Array) -> Array:
        """Each of the user's rows' part of the conditional likelihood."""
        cells, gaps, done = self.cells, self.cells.gaps, self.completion(theta)
        own = self.log_given_recorded(theta) + np.log(done.seen)[cells.point_of_kind]
        values, kind = np.empty(len(gaps.complete)), cells.filled_kind[: len(gaps.support.kind)]
        values[gaps.complete] = own[kind] - np.log(cells.at_points)[gaps.support.kind]
        of_groups = np.logaddexp.reduceat(own[cells.kind], cells.ends[:-1])
        values[~gaps.complete] = of_groups[gaps.groups.kind]
        return values


def _totals(index: Index, values: Array, length: int) -> Array:
    return np.bincount(index, values, length).astype(float, copy=False)


def _scores(terms: RowTerms) -> Array:
    """Each merged row's score, given that it was seen, as (θ, rows)."""
    of_record, of_q = terms.scores()
    return of_record + of_q / np.expm1(-terms.log_never_seen)


class Sizes:
    """Horvitz and Thompson's size of each of some groups, and what it depends on.

    ``labels`` gives each row of the filled table its group. By default there is one.
    """

    def __init__(
        self, likelihood: OneStepLikelihood, theta: Array, labels: Index | None = None
    ) -> None:
        self._cells = cells = likelihood.cells
        terms, kind = likelihood.terms(theta), cells.filled_kind
        self._done, self._scores = likelihood.completion(theta), _scores(terms)
        self._each = each = -1 / np.expm1(terms.log_never_seen)
        labels = np.zeros(len(kind), np.intp) if labels is None else labels
        weights = cells.gaps.filled_weights(self._done.numbers)
        members = np.bincount(
            labels * cells.kinds + kind, weights, (labels.max() + 1) * cells.kinds
        )
        members = members.reshape(-1, cells.kinds)
        self.values, self.squares = members @ each, members @ each**2
        in_cells = (labels[-len(cells.kind) :] == np.arange(len(members))[:, None]) * each[
            cells.kind
        ]
        moved = self._done.followed(in_cells)[0]
        self.of_gaps = moved @ in_cells.T
        self.gradients = (members * each * (each - 1)) @ terms.scores()[1].T
        self.gradients += moved @ self._scores[:, cells.kind].T

    def covariance(self, inverse: Array, sizes: Array) -> Covariance:
        """Of the sizes and θ, from the covariance of θ."""
        through_theta, count = np.vstack([self.gradients, np.eye(len(inverse))]), len(sizes)
        total = through_theta @ inverse @ through_theta.T
        total[:count, :count] += np.diag((self.squares - sizes).clip(0)) + self.of_gaps
        return Covariance(total)

    def influence(self, inverse: Array) -> Array:
        """What one more individual of each merged row would add to the first size."""
        direct = self._each + self.gradients[0] @ inverse @ self._scores
        shares = self._done.followed(direct[None, self._cells.kind])[1][0]
        return direct + shares[self._cells.point_of_kind]


@dataclass(frozen=True)
class OneStepOptimizer(RowOptimizer):
    likelihood: OneStepLikelihood

    @property
    def seen(self) -> float:
        return self.likelihood.seen

    def _horvitz_thompson(self, theta: Array) -> Point:
        size = Sizes(self.likelihood, theta)
        total = max(float(size.values[0]) - self.seen, 0.0)
        no_hessian = np.full((len(theta),) * 2, np.nan)
        return Point(theta, math.log1p(total), size.gradients[0] / (1 + total), no_hessian)

    def _size_and_theta(self, theta: Array, N: float, flat: Array) -> Covariance:
        inverse = inverse_information(self.likelihood, theta, flat)
        return Sizes(self.likelihood, theta).covariance(inverse, np.array([N]))
