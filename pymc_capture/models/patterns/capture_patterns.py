"""The base class for what differs between histories and lists: how a formula gives a pattern."""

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
from pymc_capture.remedies import Advice
from pymc_capture.tables.table import Table

FormulaCells = tuple[PatternProbability, pd.DataFrame, Index]
"""The patterns' probability, the formula's rows in each class in turn, and one class's strata."""
Average = Callable[[Callable[[Array], Array]], Array]
"""Takes a function of the capture coefficients β, and gives its mean over any normal effect."""


class CapturePatterns(ABC):
    """A capture formula applied to the data, which fix its levels and knots.

    ``probability``, ``stratum`` and ``matrix`` describe the merged rows, followed by each stratum's
    empty pattern. ``matrix`` is the design of their cells, as (classes, cells, coefficients).
    ``occasions`` is K, the number of occasions or of lists.
    """

    unit: ClassVar[str]  # "occasions" or "lists", for messages
    legend: ClassVar[str]  # tells the summary's reader the scale of the coefficients
    advice: ClassVar[str]  # what to try where N has no estimate
    # What, apart from hidden differences, could let an infinite N explain the data.
    unbounded_cause: str | None = None
    # A warning for a model with classes that has a coefficient on a boundary.
    boundary_note: ClassVar[str | None] = None

    def __init__(
        self, terms: Terms, observed: ObservedCaptures, classes: int, is_dependent: bool
    ) -> None:
        self.terms = terms
        self.observed = observed
        self.classes = classes
        self.is_dependent = is_dependent  # whether one capture changes the chance of another
        self.occasions = observed.captures.shape[1]
        self.stratum, captures = with_empty(observed.stratum, observed.captures)
        self.probability, frame, frame_stratum = self._observed_cells(captures)
        design = Design.of_frame(with_summaries(terms, observed.frame), frame)
        self.design = observed.checked(design, np.tile(frame_stratum, classes))
        self.matrix = self._by_class_and_cell(self.design.matrix)

    def probability_and_design(
        self, strata: pd.DataFrame, stratum: Index, captures: Captures
    ) -> tuple[PatternProbability, Array]:
        """The probability and the cells' design of other patterns, each in one of ``strata``."""
        probability, cells, _ = self._cells(strata, stratum, captures)
        return probability, self._by_class_and_cell(self.design.for_frame(cells))

    def _observed_cells(self, captures: Captures) -> FormulaCells:
        """The cells of the merged rows and the empty patterns, which ``captures`` holds."""
        return self._cells(self.observed.strata, self.stratum, captures)

    def strata_of(self, table: Table) -> pd.DataFrame:
        """The covariates of a new table, with each row as a stratum."""
        return covariates(table, self.observed.covariates)

    def feasible(self, stratum: Index, captures: Captures) -> tuple[Index, Captures]:
        """Turn patterns that may be impossible in their strata into some that are possible."""
        return stratum, captures

    def table_of(self, rows: Index, captures: Captures, rng: np.random.Generator) -> pd.DataFrame:
        """The table that a study would record, if these rows had these simulated captures."""
        return self.observed.table_of(rows, captures)

    @property
    def names(self) -> list[str]:
        """The names of the coefficients β."""
        return self.design.names

    @abstractmethod
    def _cells(self, strata: pd.DataFrame, stratum: Index, captures: Captures) -> FormulaCells:
        """Work out which cells these patterns use, and the formula's variables in those cells."""

    @abstractmethod
    def _by_class_and_cell(self, matrix: Array) -> Array:
        """Rearrange the design of the rows from ``_cells`` as (classes, cells, coefficients)."""

    @abstractmethod
    def draw(
        self, betas: Array, node: Index, stratum: Index, latent: Index, rng: np.random.Generator
    ) -> Captures:
        """Simulate a pattern for each individual.

        ``betas`` is β at each node of any normal effect, as (nodes, coefficients). ``node``,
        ``stratum`` and ``latent`` give each individual's node, stratum and class.
        """

    @abstractmethod
    def totals(self, beta: Array) -> Array:
        """The distribution of the number of captures, as (classes, strata, occasions + 1)."""

    @abstractmethod
    def capture_probabilities(self, average: Average, members: Array) -> pd.DataFrame:
        """The table of each class's probabilities of capture that users see.

        ``members`` is the share of each class that is in each stratum, as (classes, strata).
        """

    @abstractmethod
    def probabilities(self, beta: Array) -> Array:
        """The probability of every possible pattern, as (classes, strata, 2^K)."""

    @property
    @abstractmethod
    def richer_formula(self) -> Advice:
        """What to add to the formula where the patterns do not fit."""

    @property
    def latent_term(self) -> str:
        """The term by which a second class would differ from the first."""
        return "latent"

    @property
    def has_few_patterns(self) -> bool:
        """Whether listing every capture pattern is cheap enough for the checks."""
        return True

    @abstractmethod
    def checks(
        self,
        likelihood: PatternLikelihood,
        theta: Array,
        average: Average,
        pattern_tests: PatternTests,
    ) -> Checks:
        """The checks of the model that apply only to histories, or only to lists."""

    def empty_cells(self) -> list[str]:
        """Describe any empty cells of the data's table that send a coefficient to infinity."""
        return []

    def random_patterns(self, rng: np.random.Generator, count: int) -> Captures:
        """Draw varied patterns, none of them empty, to test whether N is identified."""
        # Rates from 1/K to 1, even on the log scale, give both few captures and many.
        rates = self.occasions ** -rng.random((count, 1))
        captures = rng.random((count, self.occasions)) < 0.8 * rates
        captures[np.arange(count), rng.integers(self.occasions, size=count)] = True
        return captures.astype(np.int8)

    @property
    def positive(self) -> Sequence[str]:
        """The names of the coefficients that cannot be negative."""
        return ()

    @property
    def capture_variance(self) -> float:
        """The variance of the number of captures that a normal effect's nodes must allow for."""
        return self.occasions / 4

    def common_shift(self) -> Array:
        """The change in β that raises every logit of capture by 1."""
        equal_weights = np.ones(len(self.stratum))
        design = np.concatenate(self.probability.weighted_design(self.matrix, equal_weights))
        target = np.tile(
            self.probability.weighted_design(
                self.probability.level()[None, :, None], equal_weights
            ).ravel(),
            self.classes,
        )
        # Least squares finds the change. It is exact only if the formula can make it.
        shift = np.linalg.lstsq(design, target)[0]
        if not np.allclose(design @ shift, target, atol=1e-7):
            raise DataError(
                "A normal effect needs an intercept in the formula, or each list's main effect."
            )
        return shift.astype(float)

    @property
    def class_index(self) -> pd.Index:
        """The labels of the classes in tables for users, which count from 1."""
        return pd.RangeIndex(1, self.classes + 1, name="class")


def with_empty(stratum: Index, captures: Captures) -> tuple[Index, Captures]:
    """Append each stratum's empty pattern to these patterns, and its index to ``stratum``."""
    strata = stratum.max() + 1
    empty = np.zeros((strata, captures.shape[1]), np.int8)
    return np.r_[stratum, np.arange(strata)], np.vstack([captures, empty])
