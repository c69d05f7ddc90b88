"""π as the share of complete rows among similar individuals (Liu et al., 2024, section 5).

Individuals are compared only with those who have the same factors and the same count. Among them,
each is weighted by a normal kernel of its distance in the continuous covariates.
"""

import math
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd
import scipy

from custom_ops.kernels import Array
from pymc_capture.errors import DataError, quoted
from pymc_capture.formulas.parsing import Terms
from pymc_capture.models.counts.chances.base import Chance, Seen, depends_only_on
from pymc_capture.models.counts.two_step import CompleteProbabilities
from pymc_capture.tables.merging import Merge

_MOST_LEVELS = 5  # A number with no more values than this is matched exactly, as a factor is.
_LEAST_IN_TOP_COUNT = 20  # The highest counts are pooled until they hold this many individuals.
# Beyond the first number of distinct rows, covariates are rounded to a tenth of the bandwidth, for
# speed. Beyond the second they are rounded further, so that the weights fit in memory.
_EXACT_POINTS, _MOST_POINTS = 300, 3_000
# The weight of one made-up individual everywhere, whose row is complete with the overall chance.
# It keeps π above 0, and gives it a value where a count has nobody near.
_PRIOR_WEIGHT = 0.05


class KernelChance(Chance):
    """The kernel estimate of the chance that a row is complete.

    ``bandwidth`` is in standard deviations of each continuous covariate.
    """

    def __init__(self, formula: str, terms: Terms, seen: Seen, bandwidth: float | None) -> None:
        if not (bandwidth is None or (isinstance(bandwidth, Real) and 0 < bandwidth < math.inf)):
            raise DataError(
                f"bandwidth={bandwidth!r} must be a number above 0, in standard deviations of each "
                "covariate."
            )
        frame, count_name = seen.covariates(terms)
        self._seen = seen
        self._top_count = _top_count(seen) if count_name in frame else 1
        self._count_index = np.minimum(seen.counts, self._top_count).astype(np.intp) - 1
        others = frame.drop(columns=count_name, errors="ignore")
        smoothed = [name for name in others if _is_continuous(others[name], terms)]
        if bandwidth is None:
            # This is narrower than would suit a plot of π, because its bias would pass on to N.
            bandwidth = seen.weights.sum() ** (-1 / (len(smoothed) + 2))
        codes = [pd.factorize(others[name])[0] for name in others if name not in smoothed]
        cell = Merge.of(np.zeros(len(frame)), *codes).kind
        values = others[smoothed].to_numpy(float).T
        self._points, self._kernel = _kernel_weights(cell, values, seen.weights, bandwidth)
        # A complete row raises its own π, which lowers N, while the noise in π raises N. The two
        # biases cancel if the row counts as ∫K² / ∫K of an individual.
        self._self_weight = 2 ** (-len(smoothed) / 2)

        self.rows = seen.individuals(tuple(others))
        self.notes = []
        self.assumption = depends_only_on(formula)
        self.title = f"a kernel estimate of the chance of a row being complete: {formula}"
        if smoothed:
            self.title += f", with a bandwidth of {bandwidth:.2g} sd in {quoted(smoothed)}"
        if self._top_count > 1:
            self.title += f", and counts from {self._top_count} up pooled"
        complete_in_cell = np.bincount(cell, seen.weights * seen.complete)
        self.refuse_if_never_complete(complete_in_cell[cell] == 0)
        self._warn_of_remote_rows()

    def _warn_of_remote_rows(self) -> None:
        """Warn if many incomplete rows have no complete row within two bandwidths."""
        seen, points = self._seen, self._points
        near = self._kernel @ points.total(seen.weights * seen.complete)
        remote = near[points.kind] < math.exp(-2)
        if seen.weights[remote].sum() > 0.02 * seen.weights.sum():
            self.notes.append(
                f"{seen.weights[remote].sum():,.0f} of those seen, in "
                f"{seen.table.name_rows(remote)}, have no complete row like them. Nobody stands "
                "for them, so N is too low. Give a wider bandwidth or fewer columns, or leave the "
                "covariate with gaps out of the model."
            )

    def _table(self, weights: Array) -> Array:
        """π at each count for each complete row, if the rows had these weights."""
        complete, points, counts = self._seen.complete, self._points, self._top_count
        # The numbers of complete and of incomplete rows, at each point and count.
        places = (points.kind * 2 + complete) * counts + self._count_index
        numbers = np.bincount(places, weights, len(points.first) * 2 * counts)
        near = (self._kernel @ numbers.reshape(-1, 2 * counts)).reshape(-1, 2, counts)
        incomplete_near, complete_near = near[points.kind[complete]].transpose(1, 2, 0)
        at_count = self._count_index[complete], np.arange(complete.sum())
        complete_near[at_count] -= (1 - self._self_weight) * (weights[complete] > 0)
        overall = weights @ complete / weights.sum()
        total = complete_near + incomplete_near + _PRIOR_WEIGHT
        return (complete_near + _PRIOR_WEIGHT * overall) / total

    def tabulate(self, last_count: int) -> CompleteProbabilities:
        probabilities = CompleteProbabilities.of_table(self._table(self._seen.weights))
        # Only rows with the same point and count have the same π in every resample.
        points = self._points.kind[self._seen.complete]
        return replace(probabilities, merge_key=points, resample=self._resample)

    def _resample(self, N: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw N times from those seen and the unseen. Gives the complete rows' weights, and π."""
        seen = self._seen
        shares = np.append(seen.weights, N - seen.weights.sum()) / N
        weights = rng.multinomial(N, shares)[:-1].astype(float)
        return weights[seen.complete], self._table(weights)


def _is_continuous(column: pd.Series, terms: Terms) -> bool:
    is_number = pd.api.types.is_numeric_dtype(column) and column.name not in terms.declared_factors
    return is_number and column.nunique() > _MOST_LEVELS


def _top_count(seen: Seen) -> int:
    """The count from which all higher ones are pooled, since too few have them."""
    at_least = np.bincount(seen.counts.astype(np.intp), seen.weights)[::-1].cumsum()[::-1]
    # Those seen once are never pooled with the rest, because N rests on their ratio.
    return max(int((at_least >= _LEAST_IN_TOP_COUNT).sum()) - 1, 2)


def _kernel_weights(
    cell: np.ndarray, values: Array, weights: Array, bandwidth: float
) -> tuple[Merge, Array]:
    """Merge equal rows into points, and give the kernel's weight for each pair of points.

    ``cell`` numbers each row's combination of factors, and ``values`` is (covariates, rows).
    """
    centred = values - (values @ weights / weights.sum())[:, None]
    scaled = centred / (bandwidth * np.sqrt(centred**2 @ weights / weights.sum()))[:, None]
    points, rounded, step = Merge.of(cell, scaled), scaled, 0.1
    while len(points.first) > (_EXACT_POINTS if rounded is scaled else _MOST_POINTS):
        if step > 1:
            raise DataError(
                "The missing formula has too many different rows for a kernel. Give it fewer "
                'columns or a wider bandwidth, or use completeness="logistic".'
            )
        rounded = np.rint(scaled / step) * step
        points, step = Merge.of(cell, rounded), 1.5 * step
    positions, cells = points.pick(rounded).T, points.pick(cell)
    distances = scipy.spatial.distance.cdist(positions, positions, "sqeuclidean")
    return points, np.exp(-distances / 2) * (cells[:, None] == cells)
