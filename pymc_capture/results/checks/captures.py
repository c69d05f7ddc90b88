"""The checks that read each individual's number of captures, for any model with rows."""

import math
from functools import cached_property

import numpy as np
import scipy

from custom_ops.kernels import Array, Index
from custom_ops.kernels.threads import BLOCK
from pymc_capture.contract import Finding, Rows
from pymc_capture.errors import EstimationError
from pymc_capture.inference.scores import Absorbed
from pymc_capture.results.checks.cells import Cells, pooled
from pymc_capture.results.values import TestResult

LEAST_EXPECTED = 5.0
_MOST_CELLS = 30_000_000
# The weights have no variance from a tail index of 0.5. Intervals begin to fail a little sooner.
_SAFE_TAIL_INDEX = 0.4


class CaptureTests:
    """A model at θ. ``remedy`` is the call to try where its individuals differ."""

    def __init__(self, model: Rows, theta: Array, remedy: str = "") -> None:
        self._model, self._theta, self._remedy = model, theta, remedy

    @cached_property
    def gradient(self) -> Array:
        return self._model.row_likelihood.conditional(self._theta).gradient

    @cached_property
    def cells(self) -> Cells:
        """The last cell holds every higher number, of which the model expects next to none."""
        model, likelihood = self._model, self._model.row_likelihood
        rows, last = np.arange(len(model.captures)), self._last_count()

        def probabilities(theta: Array, chosen: Index) -> Array:
            probability, table = model.count_probability(theta), np.empty((last, len(chosen)))
            width, counts = max(BLOCK // last, 1), np.arange(1, last)[:, None]
            for start in range(0, len(chosen), width):
                table[:-1, start : start + width] = probability(
                    chosen[start : start + width], counts
                )
            table[-1] = (1 - table[:-1].sum(axis=0)).clip(0)
            return table

        observed = rows, np.minimum(model.captures, last).astype(np.intp) - 1, likelihood.weights
        information = likelihood.information(self._theta)
        return Cells(probabilities, self._theta, observed, self.gradient, information)

    def _last_count(self) -> int:
        weights = self._model.likelihood.weights
        rows = np.arange(0, len(weights), len(weights) // 500 + 1)
        probability, last = self._model.count_probability(self._theta), 16
        while True:
            below = (probability(rows, np.arange(1, last)[:, None]) @ weights[rows]).cumsum()
            beyond = weights.sum() * (1 - below / weights[rows].sum())
            is_long = last > max(2 * self._model.captures.max(), 60)
            if beyond[-1] < 0.01 or is_long or 4 * last * len(weights) > _MOST_CELLS:
                return int((beyond >= 0.01).sum()) + 2 if beyond[-1] < 0.01 else last
            last *= 4

    def pearson(self, least_expected: float = LEAST_EXPECTED) -> TestResult:
        expected = self.cells.expected
        cell = np.minimum(np.arange(len(expected)), np.flatnonzero(self.cells.observed).max())
        return self.cells.pearson(pooled(np.bincount(cell, expected), least_expected)[cell])

    def fit(self) -> Finding:
        if (test := self.pearson()).df == 0:
            raise EstimationError("Too few different numbers of captures were seen.")
        return Finding(
            test.pvalue,
            "The model does not fit how many were seen once, twice and so on. N may be wrong in "
            "either direction, and is most often too low. See fit.residuals(), and try "
            f"{self._remedy}.",
        )

    def heterogeneity(self) -> Finding:
        """The score of a random effect's variance: the squared counts, less their linear part."""
        if self._model.likelihood.is_mixture:
            raise Absorbed
        cells = self.cells
        powers = np.arange(1.0, len(cells.table) + 1) ** np.array([[1], [2], [3]])
        mean, square, cube = powers @ cells.table
        slope = (cube - square * mean) / (square - mean**2).clip(1e-12)
        return Finding(
            cells.tails(powers[:2], np.array([-slope, np.ones(len(slope))]))[1],
            "Individuals differ in how easily they are caught, more than the model allows. N is "
            f"probably too low. Try {self._remedy}.",
            enough=cells.expected[2:].sum() >= LEAST_EXPECTED,
        )

    def influence(self) -> Finding:
        """Hill's (1975) tail index of the inverse probabilities."""
        likelihood = self._model.row_likelihood
        each, seen = likelihood.inverse_probabilities(self._theta), likelihood.weights.sum()
        size = math.floor(min(seen / 5, 3 * math.sqrt(seen)))
        top = np.argpartition(-each, min(size, len(each) - 1))[: size + 1]
        top = top[np.argsort(-each[top])]
        taken = np.diff(np.minimum(likelihood.weights[top].cumsum(), size), prepend=0)
        if len(np.unique(each[top][taken > 0])) < 10:
            raise EstimationError("The covariates have too few different values to form a tail.")
        index = taken @ np.log(each[top] / each[top][taken > 0].min()) / (size - 1)
        return Finding(
            float(scipy.special.gammaincc(size - 1, (size - 1) * index / _SAFE_TAIL_INDEX)),
            f"A few individuals who are very hard to catch carry much of N (tail index "
            f"{index:.2f}), and others like them were probably missed. The upper limit is then too "
            "low. See fit.influence(), and try grouping or capping the covariate.",
        )
