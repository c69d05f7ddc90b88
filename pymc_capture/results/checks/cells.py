"""Tests on a table: each individual falls in one cell, with probabilities that depend on θ."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from custom_ops.kernels import Array, Index
from pymc_capture.inference.scores import Absorbed, inverse, sum_of_squares_tail, upper_tail
from pymc_capture.results.values import TestResult

Probabilities = Callable[[Array, Index], Array]
"""From θ and some groups of alike individuals, to their probabilities as (cells, groups)."""

PEARSON = "Pearson's goodness of fit"
_SAMPLED_CELLS = 60_000  # Variances and derivatives need no more of a large table than this.
_STEP = 1e-6


class Cells:
    """The observed and the fitted table, with what is needed to allow for θ having been fitted.

    ``observed`` holds the group, the cell and the frequency of each merged row. ``gradient`` and
    ``information`` are those of the likelihood that was fitted. Without ``information``, the
    cells are the whole of the data.
    """

    def __init__(
        self,
        probabilities: Probabilities,
        theta: Array,
        observed: tuple[Index, Index, Array],
        gradient: Array,
        information: Array | None = None,
    ) -> None:
        self._group, self._cell, self._frequency = observed
        self.weights = np.bincount(self._group, self._frequency).astype(float)
        groups, self._gradient = len(self.weights), gradient
        self.table = probabilities(theta, np.arange(groups))
        self.observed = np.bincount(self._cell, self._frequency, len(self.table))
        self.expected = self.table @ self.weights

        self._sample, self._sampled_weights = np.arange(groups), self.weights
        if groups > (size := max(_SAMPLED_CELLS // len(self.table), 50)):
            places = (np.arange(size) + 0.5) * self.weights.sum() / size
            self._sample = np.searchsorted(self.weights.cumsum(), places)
            self._sampled_weights = np.full(size, self.weights.sum() / size)
        self._sampled = self.table[:, self._sample]
        moved = [probabilities(theta + step, self._sample) for step in _STEP * np.eye(len(theta))]
        self._mass = self._sampled * self._sampled_weights
        changes = (np.array(moved) - self._sampled) / _STEP
        self._scores = np.where(self._sampled > 1e-9, changes / self._sampled.clip(1e-9), 0.0)
        flat = self._scores.reshape(len(theta), -1)
        own = (flat * self._mass.ravel()) @ flat.T
        # The rest of the data can only add information. Holding to that keeps variances positive.
        values, axes = np.linalg.eigh(0 * own if information is None else information - own)
        self._elsewhere = (axes * values.clip(0)) @ axes.T
        self._inverse = inverse(own + self._elsewhere)

    def pearson(self, pool: Index) -> TestResult:
        """Pearson's test, with cell i in pool ``pool[i]``."""
        members = np.eye(pool.max() + 1)[pool].T
        observed, expected = members @ self.observed, members @ self.expected
        statistic = float(((observed - expected) ** 2 / expected).sum())
        pooled, sampled = members @ self._sampled, members @ self._mass.sum(axis=1)
        with_theta = members @ (self._scores * self._mass).sum(axis=2).T
        covariance = np.diag(sampled) - (pooled * self._sampled_weights) @ pooled.T
        covariance -= with_theta @ self._inverse @ with_theta.T
        scale = np.sqrt(np.outer(sampled, sampled)).clip(1e-300)
        return TestResult(PEARSON, statistic, *sum_of_squares_tail(statistic, covariance / scale))

    def tails(self, by_cell: Array, by_group: Array, step: float = 0.0) -> tuple[float, float]:
        """The p-values of a total being so low, and so high. Each one adds Σ a(cell) b(group).

        The arguments are (terms, cells) and (terms, groups). ``step`` is the total's unit, if it
        is a count. The p-values allow for skewness, which is large in small studies.
        """
        means = (by_group * (by_cell @ self.table)).sum(axis=0)
        observed = (by_cell[:, self._cell] * by_group[:, self._group]).sum(axis=0)
        values = by_cell.T @ by_group[:, self._sample] - means[self._sample]
        regression = self._inverse @ np.tensordot(self._scores, values * self._mass, 2)
        residuals = values - np.tensordot(regression, self._scores, 1)
        variance = (self._mass * residuals**2).sum() + regression @ self._elsewhere @ regression
        if not variance > 1e-3 * (self._mass * values**2).sum() + 1e-10:
            raise Absorbed
        excess = self._frequency @ observed - self.weights @ means - regression @ self._gradient
        spread = math.sqrt(variance)
        skewness = (self._mass * residuals**3).sum() / spread**3
        low, high = (upper_tail((s * excess - step / 2) / spread, s * skewness) for s in (-1, 1))
        return low, high


def pearson_of_periods(errors: Array, variance: Array, fitted: int, least: float) -> TestResult:
    """Pearson's test of catches, each given those before it. No total is fixed."""
    pool = pooled(variance, least)
    statistic = float((np.bincount(pool, errors) ** 2 / np.bincount(pool, variance)).sum())
    df = max(int(pool.max()) + 1 - fitted, 0)
    return TestResult(
        PEARSON, statistic, float(scipy.special.chdtrc(df, statistic)) if df else math.nan, df
    )


def pooled(expected: np.ndarray, least: float) -> Index:
    """A pool for each cell: neighbours are joined until they expect at least so many."""
    pools, number, total = [], 0, 0.0
    for value in expected.tolist():
        pools.append(number)
        total += value
        if total >= least and total > 0:
            number, total = number + 1, 0.0
    return np.minimum(pools, max(number - 1, 0))
