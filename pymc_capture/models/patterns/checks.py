"""Checks that histories and lists share: the fit of the patterns, and of covariate_formula."""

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
from pymc_capture.remedies import RESIDUALS, Advice, Remedy
from pymc_capture.results.checks.captures import LEAST_EXPECTED
from pymc_capture.results.checks.cells import FrequencyTable, pooled
from pymc_capture.results.values import TestResult

_MOST_POOLS = 300  # In Pearson's test, about this many patterns at most stay unpooled.


class PatternTests:
    """Tests of how often each pattern occurs, for a model at the parameters θ."""

    def __init__(self, model: Patterns, theta: Array) -> None:
        self._model, self._theta = model, theta

    @cached_property
    def cells(self) -> FrequencyTable:
        """The observed and expected table of the non-empty patterns in each stratum."""
        model, likelihood = self._model, self._model.row_likelihood
        # Subtract 1, because the table leaves out the empty pattern, whose number is 0.
        observed = model.stratum, pattern_numbers(model.records()) - 1, likelihood.weights
        gradient = likelihood.conditional(self._theta).gradient
        table = model.pattern_probabilities
        return FrequencyTable(
            lambda theta, strata: table(theta)[:, strata], self._theta, observed, gradient
        )

    @cached_property
    def patterns(self) -> np.ndarray:
        """Every pattern but the empty one, as (2^K − 1, K)."""
        return all_patterns(self._model.records().shape[1])[1:]

    def pearson(self, least_expected: float = LEAST_EXPECTED) -> TestResult:
        """Pearson's test, in which rare patterns are pooled by their number of captures."""
        expected = self.cells.expected
        rare = expected < max(least_expected, np.sort(expected)[-_MOST_POOLS:][0], 1e-300)
        common = np.count_nonzero(~rare)
        recaptures = self.patterns[rare].sum(axis=1) - 1
        pool = np.cumsum(~rare) - 1
        if common and not expected[rare].sum() > least_expected:
            # Even together the rare ones are too few, so they join the least common of the rest.
            pool[rare] = expected[~rare].argmin()
        else:
            by_captures = np.bincount(recaptures, expected[rare])
            pool[rare] = common + pooled(by_captures, least_expected)[recaptures]
        return self.cells.pearson(pool)

    def fit(self, advice: Advice) -> Finding:
        """Report Pearson's test as a finding, which suggests ``advice`` if the fit is poor."""
        if (test := self.pearson()).df == 0:
            raise EstimationError("The model has as many parameters as there are common patterns.")
        return Finding(
            test.pvalue,
            "The model does not fit how often each pattern of captures occurs. N may be wrong in "
            "either direction.",
            advice=[RESIDUALS, *advice],
        )


class FreeShares:
    """The model refitted with the strata's shares left free, to test covariate_formula.

    The search starts from ``estimate``, which was made with the formula. It runs over
    x = (log(1 + N − n), θ).
    """

    def __init__(self, free: PatternLikelihood, estimate: Estimate) -> None:
        self._seen = estimate.seen
        self._strata = len(free.seen)
        self._start = np.r_[math.log1p(estimate.N - estimate.seen), estimate.theta]
        bounds = bounds_with_abundance(estimate.seen, len(estimate.theta))
        self._surface = Surface(free.full, *bounds, [])
        self._free_maximum = self._surface.maximize(self._start, 1e-7)[0]
        self.theta = self._free_maximum.x[1:]

    def test(self, tied: PatternLikelihood, df: int) -> Finding:
        """Test the formula's likelihood, ``tied``, against free shares by likelihood ratios.

        ``df`` is the number of parameters that the formula saves.
        """
        if df == 0:
            raise Absorbed
        bounds = self._surface.lower, self._surface.upper
        free_maximum = self._free_maximum
        tied_maximum = Surface(tied.full, *bounds, []).maximize(self._start, 1e-7)[0]
        # Each test is the log-likelihood under a restriction, and its degrees of freedom.
        tests = [(tied_maximum.value, df)] if self._seen >= 5 * self._strata else []
        # χ² fails for the first where strata are sparse. The second test always applies: it asks
        # whether the model with free shares allows the formula's N.
        at_tied_N = self._surface.holding(0, tied_maximum.x[0]).maximize(free_maximum.x, 1e-7)[0]
        tests.append((at_tied_N.value, 1))
        pvalue = min(
            scipy.special.chdtrc(df, max(2 * (free_maximum.value - loglik), 0))
            for loglik, df in tests
        )
        direction = "high" if tied_maximum.x[0] > free_maximum.x[0] else "low"
        free_N = self._seen + math.expm1(free_maximum.x[0])
        return Finding(
            min(pvalue * len(tests), 1.0),  # Bonferroni's correction
            "covariate_formula does not fit the shares of the strata. N is probably too "
            f"{direction}: with free shares it is {free_N:,.0f}.",
            advice=[Remedy({"covariate_formula": None})],
        )
