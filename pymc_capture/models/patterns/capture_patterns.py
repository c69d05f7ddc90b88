"""What sets histories and lists apart: how a class and a stratum give a record."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from pymc_capture.contract import Checks
from pymc_capture.errors import DataError
from pymc_capture.formulas.design import Design
from pymc_capture.formulas.parsing import Terms, covariates
from pymc_capture.formulas.summaries import with_summaries
from pymc_capture.models.patterns.checks import PatternTests
from pymc_capture.models.patterns.data import ObservedCaptures
from pymc_capture.models.patterns.likelihood import PatternLikelihood
from pymc_capture.models.patterns.probability import PatternProbability
from pymc_capture.models.patterns.reading import Captures
from pymc_capture.tables.table import Table

Cells = tuple[PatternProbability, pd.DataFrame, Index]
Average = Callable[[Callable[[Array], Array]], Array]
"""The mean of a function of β over any normal effect."""


class CapturePatterns(ABC):
    """A capture formula, with its levels and knots fixed by the data. β is its coefficients.

    ``law`` and ``matrix`` are of the data's own records, followed by each stratum's empty one.
    """

    unit: ClassVar[str]
    legend: ClassVar[str]
    advice: ClassVar[str]  # where N has no estimate
    richer: ClassVar[str]  # where the patterns do not fit
    # What else could hide a boundless N, and what a coefficient on a boundary does to a mixture.
    hides_by: str | None = None
    boundary_note: ClassVar[str | None] = None

    def __init__(
        self, terms: Terms, records: ObservedCaptures, classes: int, is_dependent: bool
    ) -> None:
        self.terms, self.records, self.classes = terms, records, classes
        self.is_dependent = is_dependent  # whether one capture changes the chance of another
        self.occasions = records.captures.shape[1]
        self.stratum, paths = with_empty(records.stratum, records.captures)
        self.law, cells, stratum = self._own_cells(paths)
        design = Design.of_frame(with_summaries(terms, records.frame), cells)
        self.design = records.checked(design, np.tile(stratum, classes))
        self.matrix = self._arranged(self.design.matrix)

    def of_paths(
        self, strata: pd.DataFrame, stratum: Index, paths: Captures
    ) -> tuple[PatternProbability, Array]:
        """The law and the design of other paths."""
        law, cells, _ = self._cells(strata, stratum, paths)
        return law, self._arranged(self.design.for_frame(cells))

    def _own_cells(self, paths: Captures) -> Cells:
        return self._cells(self.records.strata, self.stratum, paths)

    def strata_of(self, table: Table) -> pd.DataFrame:
        """New rows, each as a stratum."""
        return covariates(table, self.records.covariates)

    def feasible(self, stratum: Index, captures: Captures) -> tuple[Index, Captures]:
        """From records that may not be possible in their strata, some that are."""
        return stratum, captures

    def table_of(self, rows: Index, captures: Captures, rng: np.random.Generator) -> pd.DataFrame:
        """The table that a study would make of these draws."""
        return self.records.table_of(rows, captures)

    @property
    def names(self) -> list[str]:
        return self.design.names

    @abstractmethod
    def _cells(self, strata: pd.DataFrame, stratum: Index, paths: Captures) -> Cells:
        """The paths' law, the formula's rows in each class, and the strata of one class's rows."""

    @abstractmethod
    def _arranged(self, matrix: Array) -> Array:
        """The design of those rows, as (classes, cells, coefficients)."""

    @abstractmethod
    def draw(
        self, betas: Array, node: Index, stratum: Index, latent: Index, rng: np.random.Generator
    ) -> Captures:
        """The captures of individuals of these strata and classes, each with its node's β."""

    @abstractmethod
    def totals(self, beta: Array) -> Array:
        """The distribution of the number of captures, as (classes, strata, occasions + 1)."""

    @abstractmethod
    def capture_probabilities(self, average: Average, members: Array) -> pd.DataFrame:
        """The table for users. Each row of ``members`` spreads a class over the strata."""

    @abstractmethod
    def probabilities(self, beta: Array) -> Array:
        """Of every pattern, as (classes, strata, patterns)."""

    @property
    def has_few_patterns(self) -> bool:
        """Whether those cost about as little as a fit."""
        return True

    @abstractmethod
    def checks(
        self, likelihood: PatternLikelihood, theta: Array, average: Average, patterns: PatternTests
    ) -> Checks:
        """The checks that only this kind of record has."""

    def empty_cells(self) -> list[str]:
        """The empty cells that send a coefficient to infinity, in words."""
        return []

    def possible_records(self, rng: np.random.Generator, count: int) -> Captures:
        """Random records, from those of one capture to those of many."""
        rates = self.occasions ** -rng.random((count, 1))
        captures = rng.random((count, self.occasions)) < 0.8 * rates
        captures[np.arange(count), rng.integers(self.occasions, size=count)] = True
        return captures.astype(np.int8)

    @property
    def positive(self) -> Sequence[str]:
        """The coefficients that cannot be negative."""
        return ()

    @property
    def capture_variance(self) -> float:
        """The most that the number of captures can vary, which sets how fine the nodes must be."""
        return self.occasions / 4

    def common_shift(self) -> Array:
        """The change in β that raises every logit of capture by 1."""
        each = np.ones(len(self.stratum))
        flat = np.concatenate(self.law.measured(self.matrix, each))
        level = np.tile(
            self.law.measured(self.law.level()[None, :, None], each).ravel(), self.classes
        )
        shift = np.linalg.lstsq(flat, level)[0]
        if not np.allclose(flat @ shift, level, atol=1e-7):
            raise DataError(
                "A normal effect needs an intercept in the formula, or each list's main effect."
            )
        return shift.astype(float)

    @property
    def class_index(self) -> pd.Index:
        return pd.RangeIndex(1, self.classes + 1, name="class")


def with_empty(stratum: Index, records: Captures) -> tuple[Index, Captures]:
    """The records, followed by each stratum's path of no captures."""
    strata = stratum.max() + 1
    empty = np.zeros((strata, records.shape[1]), np.int8)
    return np.r_[stratum, np.arange(strata)], np.vstack([records, empty])
