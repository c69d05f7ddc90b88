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
from pymc_capture.remedies import RESIDUALS, Advice, Hint, Look
from pymc_capture.results.checks.cells import FrequencyTable, pooled
from pymc_capture.results.values import TestResult

LEAST_EXPECTED = 5.0  # Cells are pooled until they expect this many individuals.
_MOST_CELLS = 30_000_000  # The table of counts by rows is not lengthened beyond this size.
_LAST_COUNT = 256  # Higher counts share one cell. They say next to nothing of the unseen.
# The inverse probabilities have infinite variance from a tail index of 0.5. Intervals begin to fail
# a little sooner.
_SAFE_TAIL_INDEX = 0.4


class CaptureTests:
    """Tests of a model at the parameters θ, based on how often each individual was caught.

    ``advice`` is what to try where individuals differ more than the model allows.
    """

    def __init__(self, model: Rows, theta: Array, advice: Advice = ()) -> None:
        self._model = model
        self._theta = theta
        self.advice = advice

    @cached_property
    def gradient(self) -> Array:
        """The gradient of the conditional log-likelihood, which need not be 0 at a full fit's θ."""
        return self._model.row_likelihood.conditional(self._theta).gradient

    @cached_property
    def cells(self) -> FrequencyTable:
        """The table of observed and fitted numbers of captures, with a group for each merged row.

        Cell i is for i + 1 captures, and the last cell includes every higher number.
        """
        model = self._model
        likelihood = model.row_likelihood
        last = self._last_count()

        def probabilities(theta: Array, chosen: Index) -> Array:
            probability = model.count_probability(theta)
            table = np.empty((last, len(chosen)))
            counts = np.arange(1, last)[:, None]
            width = max(BLOCK // last, 1)  # Blocks of rows keep the temporary arrays small.
            for start in range(0, len(chosen), width):
                block = slice(start, start + width)
                table[:-1, block] = probability(chosen[block], counts)
            table[-1] = (1 - table[:-1].sum(axis=0)).clip(0)
            return table

        group = np.arange(len(model.captures))
        cell = np.minimum(model.captures, last).astype(np.intp) - 1
        observed = group, cell, likelihood.weights
        information = likelihood.information(self._theta)
        return FrequencyTable(probabilities, self._theta, observed, self.gradient, information)

    def _last_count(self) -> int:
        """Choose the count from which the table's last cell starts.

        The model should expect under 0.01 individuals there, unless the table would be too large.
        """
        weights = self._model.likelihood.weights
        rows = np.arange(0, len(weights), len(weights) // 500 + 1)  # At most 500 rows suffice.
        probability = self._model.count_probability(self._theta)
        last = 16
        while True:
            below = (probability(rows, np.arange(1, last)[:, None]) @ weights[rows]).cumsum()
            # The expected number of individuals with more than 1, 2, ... captures.
            beyond = weights.sum() * (1 - below / weights[rows].sum())
            is_long = last > max(2 * self._model.captures.max(), 60) or last >= _LAST_COUNT
            if beyond[-1] < 0.01 or is_long or 4 * last * len(weights) > _MOST_CELLS:
                return int((beyond >= 0.01).sum()) + 2 if beyond[-1] < 0.01 else last
            last *= 4

    def pearson(self, least_expected: float = LEAST_EXPECTED) -> TestResult:
        """Pearson's test of the numbers of captures, in cells pooled to expect enough."""
        expected = self.cells.expected
        # Counts above the highest that was observed join its cell.
        cell = np.minimum(np.arange(len(expected)), np.flatnonzero(self.cells.observed).max())
        return self.cells.pearson(pooled(np.bincount(cell, expected), least_expected)[cell])

    def fit(self) -> Finding:
        """Test whether the model fits how many were seen once, twice and so on."""
        if (test := self.pearson()).df == 0:
            raise EstimationError("Too few different numbers of captures were seen.")
        return Finding(
            test.pvalue,
            "The model does not fit how many were seen once, twice and so on. N may be wrong in "
            "either direction, and is most often too low.",
            advice=[RESIDUALS, *self.advice],
        )

    def heterogeneity(self) -> Finding:
        """Test whether individuals differ in catchability more than the model allows.

        The statistic is the score for a random effect's variance: the sum of the squared counts,
        less their linear regression on the counts.
        """
        if self._model.likelihood.is_mixture:
            raise Absorbed
        cells = self.cells
        powers = np.arange(1.0, len(cells.table) + 1) ** np.array([[1], [2], [3]])
        mean, square, cube = powers @ cells.table
        # Within each merged row, for a count k, the slope is Cov(k², k) / Var k.
        slope = (cube - square * mean) / (square - mean**2).clip(1e-12)
        return Finding(
            cells.tails(powers[:2], np.array([-slope, np.ones(len(slope))]))[1],
            "Individuals differ in how easily they are caught, more than the model allows. N is "
            "probably too low.",
            enough=cells.expected[2:].sum() >= LEAST_EXPECTED,
            advice=self.advice,
        )

    def influence(self) -> Finding:
        """Test whether a few individuals who are very hard to catch account for much of N.

        The statistic is Hill's (1975) estimate of the tail index of the inverse probabilities.
        """
        likelihood = self._model.row_likelihood
        inverses = likelihood.inverse_probabilities(self._theta)
        seen = likelihood.weights.sum()
        k = math.floor(min(seen / 5, 3 * math.sqrt(seen)))  # the number of individuals in the tail
        top = np.argpartition(-inverses, min(k, len(inverses) - 1))[: k + 1]
        top = top[np.argsort(-inverses[top])]
        # A row may hold several individuals, so count how many of each are among the top k.
        taken = np.diff(np.minimum(likelihood.weights[top].cumsum(), k), prepend=0)
        tail = inverses[top][taken > 0]
        if len(np.unique(tail)) < 10:
            raise EstimationError("The covariates have too few different values to form a tail.")
        index = taken @ np.log(inverses[top] / tail.min()) / (k - 1)
        # In a Pareto tail, (k − 1) × the estimate / the true index is gamma with shape k − 1.
        return Finding(
            float(scipy.special.gammaincc(k - 1, (k - 1) * index / _SAFE_TAIL_INDEX)),
            f"A few individuals who are very hard to catch carry much of N (tail index "
            f"{index:.2f}), and others like them were probably missed. The upper limit is then too "
            "low.",
            advice=[Look("fit.influence()", ""), Hint("grouping or capping the covariate")],
        )
