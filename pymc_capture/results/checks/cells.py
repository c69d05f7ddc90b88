"""Tests on a table of frequencies, which allow for the parameters θ having been fitted.

Each individual falls in one *cell*, such as a number of captures or a capture pattern. Individuals
of one *group* have the same probabilities of falling in each cell, and those depend on θ.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy

from custom_ops.kernels import Array, Index
from pymc_capture.inference.scores import Absorbed, inverse, sum_of_squares_tail, upper_tail
from pymc_capture.results.values import TestResult

Probabilities = Callable[[Array, Index], Array]
"""A function of θ and some groups' indices that gives their probabilities, as (cells, groups)."""

PEARSON = "Pearson's goodness of fit"
_SAMPLED_CELLS = 60_000  # Variances and derivatives need no more of a large table than this.
_STEP = 1e-6  # in θ, for the forward differences that give the scores


class FrequencyTable:
    """An observed and a fitted table, with what a test needs to allow for θ having been fitted.

    ``observed`` holds the group, the cell and the frequency of each merged row. ``gradient`` and
    ``information`` are those of the log-likelihood that was fitted. Leave out ``information`` if
    the table holds all the data, so that it can be computed from the table.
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
        self.weights = np.bincount(self._group, self._frequency).astype(float)  # seen, by group
        self._gradient = gradient
        groups = len(self.weights)
        self.table = probabilities(theta, np.arange(groups))  # as (cells, groups)
        self.observed = np.bincount(self._cell, self._frequency, len(self.table))
        self.expected = self.table @ self.weights

        # Of many groups, take a systematic sample with probabilities proportional to their sizes.
        self._sample, self._sampled_weights = np.arange(groups), self.weights
        sample_size = max(_SAMPLED_CELLS // len(self.table), 50)
        if groups > sample_size:
            places = (np.arange(sample_size) + 0.5) * self.weights.sum() / sample_size
            self._sample = np.searchsorted(self.weights.cumsum(), places)
            self._sampled_weights = np.full(sample_size, self.weights.sum() / sample_size)
        self._sampled_table = self.table[:, self._sample]
        moved = [probabilities(theta + step, self._sample) for step in _STEP * np.eye(len(theta))]
        self._sampled_expected = self._sampled_table * self._sampled_weights
        # The scores are the derivatives of the cells' log-probabilities, as (θ, cells, sample).
        changes = (np.array(moved) - self._sampled_table) / _STEP
        self._scores = np.where(
            self._sampled_table > 1e-9, changes / self._sampled_table.clip(1e-9), 0.0
        )
        flat_scores = self._scores.reshape(len(theta), -1)
        table_information = (flat_scores * self._sampled_expected.ravel()) @ flat_scores.T
        # The rest of the data can only add information. Enforcing that keeps variances positive.
        other = 0 * table_information if information is None else information - table_information
        values, axes = np.linalg.eigh(other)
        self._other_information = (axes * values.clip(0)) @ axes.T
        self._inverse_information = inverse(table_information + self._other_information)

    def pearson(self, pool: Index) -> TestResult:
        """Pearson's test on pooled cells, where cell i joins the pool ``pool[i]``."""
        members = np.eye(pool.max() + 1)[pool].T  # 0 or 1, as (pools, cells)
        observed, expected = members @ self.observed, members @ self.expected
        statistic = float(((observed - expected) ** 2 / expected).sum())
        # The pools' counts have a multinomial covariance, summed over the groups. Fitting θ removes
        # the part that is explained by their covariance with its score.
        pooled_table = members @ self._sampled_table
        pooled_expected = members @ self._sampled_expected.sum(axis=1)
        with_theta = members @ (self._scores * self._sampled_expected).sum(axis=2).T
        covariance = (
            np.diag(pooled_expected) - (pooled_table * self._sampled_weights) @ pooled_table.T
        )
        covariance -= with_theta @ self._inverse_information @ with_theta.T
        scale = np.sqrt(np.outer(pooled_expected, pooled_expected)).clip(1e-300)
        return TestResult(PEARSON, statistic, *sum_of_squares_tail(statistic, covariance / scale))

    def tails(self, by_cell: Array, by_group: Array, step: float = 0.0) -> tuple[float, float]:
        """Test a total over the individuals. Return its lower and its upper tail probability.

        Each individual adds Σ a(its cell) b(its group), summed over some terms. ``by_cell`` holds a
        as (terms, cells), and ``by_group`` holds b as (terms, groups). If the total is a count,
        ``step`` is its unit, for a continuity correction. The p-values allow for skewness, which is
        large in small studies.
        """
        means = (by_group * (by_cell @ self.table)).sum(axis=0)
        observed = (by_cell[:, self._cell] * by_group[:, self._group]).sum(axis=0)
        values = by_cell.T @ by_group[:, self._sample] - means[self._sample]
        # Fitting θ absorbs the part of the total that its regression on θ's score explains.
        with_theta = np.tensordot(self._scores, values * self._sampled_expected, 2)
        regression = self._inverse_information @ with_theta
        residuals = values - np.tensordot(regression, self._scores, 1)
        table_variance = (self._sampled_expected * residuals**2).sum()
        variance = table_variance + regression @ self._other_information @ regression
        if not variance > 1e-3 * (self._sampled_expected * values**2).sum() + 1e-10:
            raise Absorbed
        excess = self._frequency @ observed - self.weights @ means - regression @ self._gradient
        spread = math.sqrt(variance)
        skewness = (self._sampled_expected * residuals**3).sum() / spread**3
        low = _tail((-excess - step / 2) / spread, -skewness)
        high = _tail((excess - step / 2) / spread, skewness)
        return low, high


def _tail(z: float, skewness: float) -> float:
    """The upper tail of a total at z.

    Beyond a skewness of 2 the gamma's mass piles up at its least value, and a total that is about
    as expected would seem rare. The normal tail is then a floor.
    """
    return max(upper_tail(z, skewness), upper_tail(z, 0.0) if skewness > 2 else 0.0)


def pearson_of_periods(errors: Array, variance: Array, fitted: int, least: float) -> TestResult:
    """Pearson's test of the periods' catches, each conditional on the catches before it.

    ``errors`` are the observed less the expected catches, and ``fitted`` is the number of fitted
    parameters. Periods are pooled until their variance is ``least``.
    """
    pool = pooled(variance, least)
    statistic = float((np.bincount(pool, errors) ** 2 / np.bincount(pool, variance)).sum())
    # The total catch is not fixed, so it costs no degree of freedom.
    df = max(int(pool.max()) + 1 - fitted, 0)
    pvalue = float(scipy.special.chdtrc(df, statistic)) if df else math.nan
    return TestResult(PEARSON, statistic, pvalue, df)


def pooled(expected: np.ndarray, least: float) -> Index:
    """Join neighbouring cells until each pool expects ``least``. Return each cell's pool."""
    pools = []
    number = 0  # the pool that is being filled
    total = 0.0  # what it expects so far
    for value in expected.tolist():
        pools.append(number)
        total += value
        if total >= least and total > 0:
            number += 1
            total = 0.0
    # Cells left over at the end join the last full pool.
    return np.minimum(pools, max(number - 1, 0))
