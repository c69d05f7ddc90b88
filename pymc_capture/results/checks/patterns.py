"""The checks that read on which occasions or lists each individual was caught."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from custom_ops.kernels import Array
from custom_ops.kernels.lists import all_patterns, pattern_numbers
from pymc_capture.contract import Finding, Patterns
from pymc_capture.errors import EstimationError, quoted
from pymc_capture.inference.scores import Absorbed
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
    def _patterns(self) -> np.ndarray:
        return all_patterns(self._model.records().shape[1])[1:]

    def pearson(self, least_expected: float = LEAST_EXPECTED) -> TestResult:
        """A common pattern is a cell. Rare ones are pooled by their number of captures."""
        expected = self.cells.expected
        rare = expected < max(least_expected, np.sort(expected)[-_MOST_POOLS:][0], 1e-300)
        common, captures = np.count_nonzero(~rare), self._patterns[rare].sum(axis=1) - 1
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

    def dependence(self, names: Sequence[str]) -> Finding:
        """The most extreme overlap among the pairs that the model leaves out."""
        cells, tails, overlap = self.cells, {}, 0.0
        for pair in combinations(range(len(names)), 2):
            both = self._patterns[:, pair].prod(axis=1, dtype=float)[None]
            try:
                tails[pair, False], tails[pair, True] = cells.tails(
                    both, np.ones((1, len(cells.weights))), 1
                )
            except Absorbed:
                continue
            overlap = max(overlap, both[0] @ cells.expected)
        if not tails:
            raise EstimationError("The model leaves no pair of lists that these data could test.")
        (pair, positive), least = min(tails.items(), key=lambda item: item[1])
        first, second = (names[j] for j in pair)
        amount, direction = ("more", "low") if positive else ("less", "high")
        term = ":".join(name if name.isidentifier() else f"`{name}`" for name in (first, second))
        return Finding(
            min(least * len(tails), 1.0),
            f"The lists {quoted([first])} and {quoted([second])} overlap {amount} than the model "
            f"expects. N is probably too {direction}. Try adding {term} to the formula.",
            enough=overlap >= LEAST_EXPECTED,
        )
