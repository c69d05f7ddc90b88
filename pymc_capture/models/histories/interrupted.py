"""Histories with occasions that gave no chance of capture: no survey, or after a loss.

Such an occasion is called closed. It gets a logit so low that a miss is certain. So it adds nothing
to a pattern's log-probability, and all the sums over histories work unchanged.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index, Mask
from pymc_capture.contract import Checks
from pymc_capture.formulas.parsing import Terms
from pymc_capture.models.histories.checks import OrderTests
from pymc_capture.models.histories.history_terms import UserTermPatterns
from pymc_capture.models.histories.likelihood import (
    CLOSED,
    HistoryProbability,
    InterruptedProbability,
)
from pymc_capture.models.histories.patterns import HistoryPatterns
from pymc_capture.models.patterns.capture_patterns import Average, FormulaCells
from pymc_capture.models.patterns.checks import PatternTests
from pymc_capture.models.patterns.data import ObservedCaptures
from pymc_capture.models.patterns.likelihood import PatternLikelihood
from pymc_capture.models.patterns.reading import Captures
from pymc_capture.tables.histories import NO_SURVEY, histories_of
from pymc_capture.tables.losses import loss_flags
from pymc_capture.tables.merging import Merge
from pymc_capture.tables.surveys import SURVEYED, occasions_gone, surveyed_occasions, with_survey
from pymc_capture.tables.table import Table


class InterruptedPatterns(HistoryPatterns):
    """Capture histories with missed surveys, or with losses on capture.

    The fit needs no model of the losses, but simulation and expected frequencies do. They give
    every capture the same chance of ending in a loss: the share of the observed captures that did.
    """

    def __init__(
        self,
        losses: str | None,
        terms: Terms,
        observed: ObservedCaptures,
        classes: int,
        by_occasion: pd.DataFrame,
        **keywords: Any,  # passed on to UserTermPatterns, where that is a base class too
    ) -> None:
        self._losses = losses  # the name of the column
        self._lost = np.zeros(len(observed.weights), bool)  # for each merged row
        if losses is not None:
            self._lost[observed.rows.kind] = loss_flags(observed.rows.table, losses)
        captures = observed.captures.sum(axis=1)
        self._loss_rate = float(observed.weights @ self._lost / (observed.weights @ captures))
        self.occasions = observed.captures.shape[1]
        self._surveyed = self._surveyed_in(observed.strata)
        # An occasion that nobody surveyed can have no coefficient, so it borrows another's row.
        ever_surveyed = self._surveyed.sum(axis=0) > 0
        by_occasion = by_occasion.iloc[
            np.where(ever_surveyed, np.arange(len(ever_surveyed)), ever_surveyed.argmax())
        ]
        by_occasion = by_occasion.apply(_used_levels)
        super().__init__(terms, observed, classes, by_occasion, **keywords)

    def _surveyed_in(self, strata: pd.DataFrame) -> Mask:
        """Whether each occasion was surveyed in each stratum, as (strata, occasions)."""
        if SURVEYED not in strata:
            return np.ones((len(strata), self.occasions), bool)
        return surveyed_occasions(strata[SURVEYED], self.occasions)

    def _observed_cells(self, captures: Captures) -> FormulaCells:
        """Find the data's cells, with the occasions after each loss closed."""
        lost = np.pad(self._lost, (0, len(captures) - len(self._lost)))  # Empty ones are not lost.
        is_gone = occasions_gone(captures, lost)
        return self._cells(self.observed.strata, self.stratum, captures, is_gone)

    def _cells(
        self, strata: pd.DataFrame, stratum: Index, captures: Captures, is_gone: Any = np.False_
    ) -> FormulaCells:
        """Find the cells of the open occasions. Those that only closed ones use are dropped.

        ``is_gone`` marks the occasions after a loss, as (patterns, occasions).
        """
        probability, frame, cell_stratum = super()._cells(strata, stratum, captures)
        assert isinstance(probability, HistoryProbability)
        is_open = self._surveyed_in(strata)[stratum] & ~is_gone
        steps = np.zeros_like(probability.steps)
        cells, steps[is_open] = np.unique(probability.steps[is_open], return_inverse=True)
        # The frame repeats its cells for each class in turn.
        rows = (len(cell_stratum) * np.arange(self.classes)[:, None] + cells).ravel()
        frame = frame.iloc[rows].reset_index(drop=True)
        return (
            InterruptedProbability(steps, probability.captures, is_open),
            frame,
            cell_stratum[cells],
        )

    def _design_of(self, *situations: np.ndarray) -> tuple[Array, Index]:
        """Build the situations' design, with one more cell for the occasions with no survey.

        That cell's logit is in an added last column, so callers append a coefficient of 1 to β.
        """
        design, cell = super()._design_of(*situations)
        design = np.pad(design, ((0, 0), (0, 1), (0, 1)))
        design[:, -1, -1] = CLOSED
        return design, np.where(self._surveyed[situations[:2]], cell, design.shape[1] - 1)

    def feasible(self, stratum: Index, captures: Captures) -> tuple[Index, Captures]:
        """Clear the captures on occasions with no survey, and drop repeated or empty patterns."""
        captures = captures * self._surveyed[stratum]
        rows = Merge.of(stratum, captures.T).first
        rows = rows[captures[rows].any(axis=1)]
        return stratum[rows], captures[rows]

    def strata_of(self, table: Table) -> pd.DataFrame:
        """The covariates of a new table, with the missed surveys that its histories show.

        A table without histories is taken to have been surveyed on every occasion.
        """
        if SURVEYED in self.observed.strata and not table.find(SURVEYED):
            gaps = np.zeros((len(table), self.occasions), bool)
            if all(map(table.find, self.observed.columns)):
                gaps = histories_of(table, self.observed.columns, True) == NO_SURVEY
            table = with_survey(table, gaps)
        return super().strata_of(table)

    def draw(
        self, betas: Array, node: Index, stratum: Index, latent: Index, rng: np.random.Generator
    ) -> Captures:
        return super().draw(np.c_[betas, np.ones(len(betas))], node, stratum, latent, rng)

    def table_of(self, rows: Index, captures: Captures, rng: np.random.Generator) -> pd.DataFrame:
        """The table that a study would record, with simulated losses and the missed surveys."""
        fatal = (rng.random(captures.shape) < self._loss_rate) & (captures > 0)
        # Keep the captures up to and including the first fatal one.
        captures = captures * (fatal.cumsum(axis=1) == fatal)
        frame = super().table_of(rows, captures, rng)
        seen = captures.any(axis=1)
        surveyed = self._surveyed[self.observed.stratum_of_row[rows[seen]]]
        names = frame.columns[: len(self.observed.columns)]
        if len(names) == 1:
            digits = np.where(surveyed, captures[seen].astype(str), ".")
            frame[names[0]] = ["".join(history) for history in digits.tolist()]
        elif not surveyed.all():
            frame[names] = frame[names].where(surveyed)
        if self._losses is not None:
            frame[self._losses] = fatal[seen].any(axis=1).astype(int)
        return frame.drop(columns=SURVEYED, errors="ignore")

    def _forward(self, beta: Array) -> tuple[Array, Array]:
        """Sum over all histories as if no one were lost. Only surveyed occasions have outcomes."""
        totals, outcomes = super()._forward(np.r_[beta, 1])
        return totals, outcomes * self._surveyed[..., None, None]

    def totals(self, beta: Array) -> Array:
        totals = super().totals(beta)
        at_least = totals[..., ::-1].cumsum(axis=-1)[..., ::-1]
        return self._with_losses(totals, at_least, np.arange(totals.shape[-1]))

    def probabilities(self, beta: Array) -> Array:
        whole = super().probabilities(np.r_[beta, 1])
        # The chance of each pattern up to its last capture, whatever follows. A pattern that ends
        # in a 1 and m 0s heads a block of the 2^m patterns that begin as it does.
        begun = whole.copy()
        for block_size in 2 ** np.arange(1, self.occasions):
            blocks = whole.reshape(*whole.shape[:2], -1, block_size).sum(axis=3)
            begun[..., block_size :: 2 * block_size] = blocks[..., 1::2]
        return self._with_losses(whole, begun, np.bitwise_count(np.arange(whole.shape[2])))

    def _with_losses(self, whole: Array, begun: Array, captures: np.ndarray) -> Array:
        """Turn probabilities without losses into those of what is recorded with losses.

        A record either runs to the end of the study, or is cut short by a loss at its last capture.
        Without losses, ``whole`` is the chance of the record, and ``begun`` is the chance of
        getting as far as its last capture. ``captures`` is its number of captures.
        """
        rate = self._loss_rate
        earlier = np.maximum(captures, 1) - 1  # None of these captures may have been a loss.
        ended = (1 - rate) ** earlier * ((1 - rate) * whole + rate * begun)
        return np.where(captures > 0, ended, whole)

    @property
    def has_few_patterns(self) -> bool:
        """Whether to test every pattern, which is never done where there are losses.

        Losses that cluster on some occasions would fail that test, though they do N no harm.
        """
        return self._losses is None and super().has_few_patterns

    def checks(
        self,
        likelihood: PatternLikelihood,
        theta: Array,
        average: Average,
        pattern_tests: PatternTests,
    ) -> Checks:
        """The checks of histories, with the lost individuals left out of the test of closure.

        A loss cuts a history short, so only the others can show that individuals left.
        """
        kept = replace(self.observed, weights=self.observed.weights * ~self._lost)
        tests = OrderTests(kept, likelihood, theta)
        checks = super().checks(likelihood, theta, average, pattern_tests)
        checks["closure"] = lambda: tests.closure(average(lambda beta: self._forward(beta)[0]))
        return checks


class InterruptedUserTermPatterns(InterruptedPatterns, UserTermPatterns):
    """Interrupted histories whose formula uses the user's functions of the past.

    In the past that those functions are given, an occasion with no survey is 0.
    """


def _used_levels(column: pd.Series) -> pd.Series:
    """Drop the levels of a factor that no row has. Other columns pass unchanged."""
    is_factor = isinstance(column.dtype, pd.CategoricalDtype)
    return column.cat.remove_unused_categories() if is_factor else column
