"""The fit of a model of histories or lists, which can also compare the counts of each pattern."""

from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels.lists import pattern_numbers
from pymc_capture.models.missing.specification import OneStep
from pymc_capture.models.patterns.checks import PatternTests
from pymc_capture.models.patterns.specification import PatternSpecification
from pymc_capture.results.classes import ClassFit
from pymc_capture.results.values import TestResult


class LatentFit(ClassFit):
    """The Fit of a HistoryModel or a ListModel. Class 1 is the hardest to catch.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> mice, nights = pc.load_deer_mice(), [f"y{j}" for j in range(1, 7)]
    >>> fit = pc.HistoryModel("~ latent", mice, histories=nights, classes=2).fit()
    >>> fit.class_sizes()["share"].round(2).tolist()
    [0.58, 0.42]
    """

    specification: PatternSpecification | OneStep
    _kinds_of_cell = ("captures", "patterns")

    def _cells(self, kind: str | None) -> tuple[pd.DataFrame, Any]:
        """The observed and expected count of each pattern, and the variance for its residual.

        With ``kind="captures"``, or by default where the patterns are too many, individuals are
        counted by their number of captures.
        """
        model = self.specification.completed(self.estimate)
        if kind == "captures" or (kind is None and not model.patterns.has_few_patterns):
            return super()._cells(kind)
        expected = model.pattern_probabilities(self.estimate.theta) @ model.likelihood.seen
        numbers = pattern_numbers(model.records()) - 1  # The empty pattern, number 0, is left out.
        observed = np.bincount(numbers, model.likelihood.weights, len(expected)).round().astype(int)
        labels = [
            f"{number:0{model.patterns.occasions}b}" for number in range(1, len(expected) + 1)
        ]
        index = pd.Index(labels, name="pattern")
        return pd.DataFrame({"observed": observed, "expected": expected}, index), expected

    def _pearson(self, least_expected: float, kind: str) -> TestResult:
        if kind == "captures":
            return super()._pearson(least_expected, kind)
        model = self.specification.completed(self.estimate)
        return PatternTests(model, self.estimate.theta).pearson(least_expected)
