"""The checks that histories and lists share: of their patterns, and of a covariate_formula."""

import math
from functools import cached_property

import numpy as np
import scipy

from custom_ops.kernels import Array
from custom_ops.kernels.lists import all_patterns, pattern_numbers
from pymc_capture.contract import Finding, Patterns
from pymc_capture.errors import EstimationError
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.quantities import bounds_with_abundance
from pymc_capture.inference.scores import Absorbed
from pymc_capture.inference.surface import Surface
from pymc_capture.models.patterns.likelihood import PatternLikelihood
from pymc_capture.results.checks.captures import LEAST_EXPECTED
from pymc_capture.results.checks.cells import Cells, pooled
from pymc_capture.results.values import TestResult

_MOST_POOLS = 300


class PatternTests:
    """A model at θ."""

    def __init__(self, model: Patterns, theta: Array) -> None:
        self._model, self._theta = model, theta

    @cached_property
    def cells(self) -> Cells:
        model, likelihood = self._model, self._model.row_likelihood
        observed = model.stratum, pattern_numbers(model.records()) - 1, likelihood.weights
        gradient = likelihood.conditional(self._theta).gradient
        table = model.pattern_probabilities
        return Cells(lambda theta, strata: table(theta)[:, strata], self._theta, observed, gradient)

    @cached_property
    def patterns(self) -> np.ndarray:
        return all_patterns(self._model.records().shape[1])[1:]

    def pearson(self, least_expected: float = LEAST_EXPECTED) -> TestResult:
        """A common pattern is a cell. Rare ones are pooled by their number of captures."""
        expected = self.cells.expected
        rare = expected < max(least_expected, np.sort(expected)[-_MOST_POOLS:][0], 1e-300)
        common, captures = np.count_nonzero(~rare), self.patterns[rare].sum(axis=1) - 1
        pool = np.cumsum(~rare) - 1
        if common and not expected[rare].sum() > least_expected:
            pool[rare] = expected[~rare].argmin()
        else:
            by_captures = np.bincount(captures, expected[rare])
            pool[rare] = common + pooled(by_captures, least_expected)[captures]
        return self.cells.pearson(pool)

    def fit(self, remedy: str) -> Finding:
        if (test := self.pearson()).df == 0:
            raise EstimationError("The model has as many parameters as there are common patterns.")
        return Finding(
            test.pvalue,
            "The model does not fit how often each pattern of captures occurs. N may be wrong in "
            f"either direction. See fit.residuals(), and try {remedy}.",
        )


class FreeShares:
    """The maximum with free shares, found from the estimate with the formula."""

    def __init__(self, free: PatternLikelihood, estimate: Estimate) -> None:
        self._seen, self._strata = estimate.seen, len(free.seen)
        self._start = np.r_[math.log1p(estimate.N - estimate.seen), estimate.theta]
        bounds = bounds_with_abundance(estimate.seen, len(estimate.theta))
        self._surface = Surface(free.full, *bounds, [])
        self._top = self._surface.maximize(self._start, 1e-7)[0]
        self.theta = self._top.x[1:]

    def test(self, tied: PatternLikelihood, df: int) -> Finding:
        if df == 0:
            raise Absorbed
        bounds, top = (self._surface.lower, self._surface.upper), self._top
        fitted = Surface(tied.full, *bounds, []).maximize(self._start, 1e-7)[0]
        tests = [(fitted.value, df)] if self._seen >= 5 * self._strata else []
        # χ² fails on sparse strata. Whether free shares allow the formula's N can always be asked.
        tests.append((self._surface.holding(0, fitted.x[0]).maximize(top.x, 1e-7)[0].value, 1))
        least = min(scipy.special.chdtrc(df, max(2 * (top.value - low), 0)) for low, df in tests)
        return Finding(
            min(least * len(tests), 1.0),
            "covariate_formula does not fit the shares of the strata. N is probably too "
            f"{'high' if fitted.x[0] > top.x[0] else 'low'}: with free shares it is "
            f"{self._seen + math.expm1(top.x[0]):,.0f}. Try leaving covariate_formula out.",
        )
