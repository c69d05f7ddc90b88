"""The fit of a model whose data have a row for each individual seen, or group of like ones."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.contract import Rows
from pymc_capture.errors import DataError, warn
from pymc_capture.results.checks.captures import CaptureTests
from pymc_capture.results.diagnostics import Composition, cautions, composition
from pymc_capture.results.fit import Fit
from pymc_capture.results.intervals import two_sided_quantile
from pymc_capture.results.values import TestResult
from pymc_capture.tables.screening.outcomes import check_grouping
from pymc_capture.tables.table import Table, TableLike


class RowFit(Fit):
    """A Fit that also says who the population is made of.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
    >>> fit.abundance("fat").round().iloc[:, 1].tolist()  # lean birds and fat ones
    [293.0, 130.0]
    """

    specification: Rows

    @cached_property
    def _composition(self) -> Composition:
        return composition(self.specification, self.estimate)

    def abundance(self, by: str | Sequence[str], level: float = 0.95) -> pd.DataFrame:
        """The size of each subpopulation, with its log-normal interval. The sizes sum to N.

        The columns need not be in the model, but the model's covariates must then explain any
        difference in catchability between the groups. With missing="one-step", a row whose group
        is unknown is shared among the groups, so ``seen`` is an expected number, rounded.

        Parameters
        ----------
        by : str or list of str
            The columns that make the groups.
        level : float
            The confidence level, such as 0.95.

        Returns
        -------
        pandas.DataFrame
            ``seen``, ``N``, ``se``, ``lower`` and ``upper`` for each group.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> fit.abundance("fat").round()
             seen      N    se  lower  upper
        fat
        0      64  293.0  93.0  171.0  556.0
        1      87  130.0  13.0  112.0  163.0
        """
        names = [by] if isinstance(by, str) else list(by)
        model = self.specification
        for name in names:
            # A covariate has been checked already, and may rightly show in the captures.
            if name not in model.rows.columns:
                check_grouping(
                    model.rows.table, name, model.records()[model.rows.kind], model.rows.weights
                )
        return self._composition.groups(names, two_sided_quantile(level))

    def influence(self) -> pd.DataFrame:
        """Measure how much one individual of each row contributes to N, and how much it moves N.

        ``contribution`` is 1 divided by the individual's probability of being seen: a bird with a
        10% chance counts as ten birds. ``influence`` is about how much N would fall without it,
        which for a recaptured individual is usually negative.

        Returns
        -------
        pandas.DataFrame
            ``contribution`` and ``influence`` for each row of the data.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> mice, nights = pc.load_deer_mice(), [f"y{j}" for j in range(1, 7)]
        >>> fit = pc.HistoryModel("~ sex", mice, histories=nights).fit()
        >>> fit.influence().head(2).round(2)
           contribution  influence
        0          1.00       0.98
        1          1.02       0.86
        """
        for note in cautions(self.specification, self.estimate):
            warn(note)
        return self._composition.influence()

    def detection_probability(
        self, data: TableLike | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The chance of being seen at least once, for each row of covariates, with its interval.

        By default the rows are those of the fitted data. The interval is Wald's, on the scale of
        log(−log(1 − probability)).

        Parameters
        ----------
        data : DataFrame or path, optional
            The covariates.
        level : float
            The confidence level, such as 0.95.

        Returns
        -------
        pandas.DataFrame
            ``probability``, ``lower`` and ``upper``.

        Examples
        --------
        >>> import pandas as pd, pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> fit.detection_probability(pd.DataFrame({"length": 0, "fat": [0, 1]})).round(2)
           probability  lower  upper
        0         0.23   0.13   0.39
        1         0.68   0.59   0.77
        """
        rows = self.specification.rows
        theta = self.estimate.theta
        z = two_sided_quantile(level)
        table = rows.table if data is None else Table.of(data)
        everyone = self.specification.likelihood.weights[None]
        # With everyone in one group this is the covariance of (N, θ). Keep θ's part.
        covariance = self._composition.covariance(everyone).actual[1:, 1:]

        def cloglog(at_theta: Array) -> Array:
            return np.log(np.maximum(-self.specification.log_never_seen(at_theta, table), 1e-300))

        # The delta method, with the derivatives in θ from forward differences.
        centre = cloglog(theta)
        steps = 1e-6 * np.eye(len(theta))
        jacobian = np.array([cloglog(theta + step) - centre for step in steps]) / 1e-6
        se = np.sqrt(np.einsum("jr,jk,kr->r", jacobian, covariance, jacobian).clip(0))
        with np.errstate(over="ignore"):
            p = -np.expm1(-np.exp([centre, centre - z * se, centre + z * se]))
        index = rows.index if data is None else table.frame.index
        return pd.DataFrame(p.T, index, ["probability", "lower", "upper"])

    def covariate_distribution(self) -> pd.DataFrame:
        """Each row's covariates, its share of those ``seen``, and its share of the ``population``.

        The last column is the empirical likelihood's estimate, which corrects for who gets caught.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> shares = fit.covariate_distribution()
        >>> shares.groupby("fat")[["seen", "population"]].sum().round(2)
             seen  population
        fat
        0    0.42        0.69
        1    0.58        0.31
        """
        rows = self.specification.rows
        frame = rows.covariates()
        sizes = rows.weights * self.specification.contributions(self.estimate)[rows.kind]
        shares = {"seen": rows.weights / rows.weights.sum(), "population": sizes / self.N}
        for name, values in shares.items():
            frame.insert(frame.shape[1], name, np.asarray(values), allow_duplicates=True)
        return frame

    def covariate_density(
        self, column: str, grid: Any = None, *, bandwidth: float | None = None
    ) -> pd.DataFrame:
        """Kernel densities of a numeric covariate, among those ``seen`` and in the ``population``.

        The kernel is normal, and the default bandwidth is 1.06 sd n^(−1/5).

        Parameters
        ----------
        column : str
        grid : array, optional
            Where to take the densities.
        bandwidth : float, optional

        Returns
        -------
        pandas.DataFrame
            ``seen`` and ``population`` at each point of the grid.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> fit.covariate_density("length", [-1, 0, 1]).round(2)
                seen  population
        length
        -1.0    0.27        0.33
         0.0    0.37        0.32
         1.0    0.23        0.19
        """
        rows = self.specification.rows
        values = rows.table.numbers(column)
        shares = self.covariate_distribution().iloc[:, -2:]
        if bandwidth is None:
            spread = math.sqrt(np.cov(values, fweights=rows.weights.astype(int)))
            bandwidth = 1.06 * spread * rows.weights.sum() ** -0.2
        if not bandwidth > 0:
            raise DataError(f"The density of {column!r} needs it to vary, or a bandwidth above 0.")
        if grid is None:
            grid = np.linspace(values.min() - 4 * bandwidth, values.max() + 4 * bandwidth, 256)
        grid = np.asarray(grid, dtype=float)
        weights = shares.to_numpy() / math.sqrt(2 * math.pi)
        densities = [np.exp(-(((values - x) / bandwidth) ** 2) / 2) @ weights for x in grid]
        return pd.DataFrame(densities, pd.Index(grid, name=column), shares.columns) / bandwidth

    def fitted_frequencies(self) -> pd.DataFrame:
        """How many were seen once, twice and so on, beside how many the model expects.

        The last row's expectation includes all higher counts, so both columns have the same sum.

        Returns
        -------
        pandas.DataFrame
            ``observed`` and ``expected`` for each number of captures.

        Examples
        --------
        >>> import pymc_capture as pc
        >>> fit = pc.CountModel("captures ~ length + fat", pc.load_prinia()).fit()
        >>> fit.fitted_frequencies().head(3).round(1)
                  observed  expected
        captures
        1              115     101.5
        2               17      33.4
        3                8      11.3
        """
        model = self.specification.completed(self.estimate)
        weights = model.likelihood.weights
        observed = np.bincount(model.captures.astype(int), weights)[1:].round().astype(int)
        probability = model.count_probability(self.estimate.theta)
        expected = np.zeros(len(observed))
        rows = np.arange(len(weights))
        tail = np.ones(len(weights))  # each row's probability of the counts still to come
        for count in range(1, len(observed)):
            p = probability(rows, count)
            expected[count - 1] = weights[rows] @ p
            tail = tail - p
            # Drop rows with no probability left, so that a few very high counts cost little.
            has_tail = tail > 1e-13
            rows, tail = rows[has_tail], tail[has_tail]
        expected[-1] = weights[rows] @ tail
        index = pd.RangeIndex(1, len(observed) + 1, name="captures")
        return pd.DataFrame({"observed": observed, "expected": expected}, index)

    def _cells(self, kind: str | None) -> tuple[pd.DataFrame, Any]:
        cells = self.fitted_frequencies()
        return cells, cells["expected"]

    def _pearson(self, least_expected: float, kind: str) -> TestResult:
        model = self.specification.completed(self.estimate)
        return CaptureTests(model, self.estimate.theta).pearson(least_expected)
