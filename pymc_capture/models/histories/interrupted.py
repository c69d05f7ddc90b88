"""Histories with occasions that gave no chance of capture: no survey, or after a loss.

Such an occasion is closed. Its logit is so low that a miss is certain, so it adds nothing to a
record, and all the sums over histories hold as they are.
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
from pymc_capture.models.patterns.capture_patterns import Average, Cells
from pymc_capture.models.patterns.checks import PatternTests
from pymc_capture.models.patterns.data import ObservedCaptures
from pymc_capture.models.patterns.likelihood import PatternLikelihood
from pymc_capture.models.patterns.reading import SURVEYED, Captures, surveyed_occasions, with_survey
from pymc_capture.tables.histories import NO_SURVEY, histories_of, loss_flags
from pymc_capture.tables.merging import Merge
from pymc_capture.tables.table import Table


class InterruptedPatterns(HistoryPatterns):
    """The fit needs no model of the losses. Simulation and expected frequencies do need one.

    They take every capture to end in a loss with the same chance, the share that did.
    """

    def __init__(
        self,
        losses: str | None,
        terms: Terms,
        records: ObservedCaptures,
        classes: int,
        by_occasion: pd.DataFrame,
        *rest: Any,
    ) -> None:
        self._losses, self._lost = losses, np.zeros(len(records.weights), bool)
        if losses is not None:
            self._lost[records.rows.kind] = loss_flags(records.rows.table, losses)
        captures = records.captures.sum(axis=1)
        self._loss_rate = float(records.weights @ self._lost / (records.weights @ captures))
        self.occasions = records.captures.shape[1]
        self._surveyed = self._surveyed_in(records.strata)
        # An occasion that nobody surveyed has no effect of its own, so it borrows another's row.
        held = self._surveyed.sum(axis=0) > 0
        by_occasion = by_occasion.iloc[np.where(held, np.arange(len(held)), held.argmax())]
        by_occasion = by_occasion.apply(_used_levels)
        super().__init__(terms, records, classes, by_occasion, *rest)

    def _surveyed_in(self, strata: pd.DataFrame) -> Mask:
        if SURVEYED not in strata:
            return np.ones((len(strata), self.occasions), bool)
        return surveyed_occasions(strata[SURVEYED], self.occasions)

    def _own_cells(self, paths: Captures) -> Cells:
        lost = np.pad(self._lost, (0, len(paths) - len(self._lost)))
        is_over = paths[:, ::-1].cumsum(axis=1)[:, ::-1] == 0
        return self._cells(self.records.strata, self.stratum, paths, is_over & lost[:, None])

    def _cells(
        self, strata: pd.DataFrame, stratum: Index, paths: Captures, is_gone: Any = np.False_
    ) -> Cells:
        """A situation that only closed occasions meet has no cell."""
        law, frame, where = super()._cells(strata, stratum, paths)
        assert isinstance(law, HistoryProbability)
        is_open, steps = self._surveyed_in(strata)[stratum] & ~is_gone, np.zeros_like(law.steps)
        cells, steps[is_open] = np.unique(law.steps[is_open], return_inverse=True)
        rows = (len(where) * np.arange(self.classes)[:, None] + cells).ravel()
        frame = frame.iloc[rows].reset_index(drop=True)
        return InterruptedProbability(steps, law.captures, is_open), frame, where[cells]

    def _design_of(self, *situations: np.ndarray) -> tuple[Array, Index]:
        """With a last row for the closed occasions, and a last column whose coefficient is 1."""
        design, cell = super()._design_of(*situations)
        design = np.pad(design, ((0, 0), (0, 1), (0, 1)))
        design[:, -1, -1] = CLOSED
        return design, np.where(self._surveyed[situations[:2]], cell, design.shape[1] - 1)

    def feasible(self, stratum: Index, captures: Captures) -> tuple[Index, Captures]:
        captures = captures * self._surveyed[stratum]
        rows = Merge.of(stratum, captures.T).first
        rows = rows[captures[rows].any(axis=1)]
        return stratum[rows], captures[rows]

    def strata_of(self, table: Table) -> pd.DataFrame:
        """New rows have the gaps of their histories. Without histories they have none."""
        if SURVEYED in self.records.strata and not table.find(SURVEYED):
            gaps = np.zeros((len(table), self.occasions), bool)
            if all(map(table.find, self.records.columns)):
                gaps = histories_of(table, self.records.columns, True) == NO_SURVEY
            table = with_survey(table, gaps)
        return super().strata_of(table)

    def draw(
        self, betas: Array, node: Index, stratum: Index, latent: Index, rng: np.random.Generator
    ) -> Captures:
        return super().draw(np.c_[betas, np.ones(len(betas))], node, stratum, latent, rng)

    def table_of(self, rows: Index, captures: Captures, rng: np.random.Generator) -> pd.DataFrame:
        fatal = (rng.random(captures.shape) < self._loss_rate) & (captures > 0)
        captures = captures * (fatal.cumsum(axis=1) == fatal)
        frame, seen = super().table_of(rows, captures, rng), captures.any(axis=1)
        surveyed = self._surveyed[self.records.stratum_of_row[rows[seen]]]
        names = frame.columns[: len(self.records.columns)]
        if len(names) == 1:
            digits = np.where(surveyed, captures[seen].astype(str), ".")
            frame[names[0]] = ["".join(history) for history in digits.tolist()]
        elif not surveyed.all():
            frame[names] = frame[names].where(surveyed)
        if self._losses is not None:
            frame[self._losses] = fatal[seen].any(axis=1).astype(int)
        return frame.drop(columns=SURVEYED, errors="ignore")

    def _forward(self, beta: Array) -> tuple[Array, Array]:
        """As if no one were lost. The outcomes are of the occasions that were surveyed."""
        totals, outcomes = super()._forward(np.r_[beta, 1])
        return totals, outcomes * self._surveyed[..., None, None]

    def totals(self, beta: Array) -> Array:
        totals = super().totals(beta)
        at_least = totals[..., ::-1].cumsum(axis=-1)[..., ::-1]
        return self._with_losses(totals, at_least, np.arange(totals.shape[-1]))

    def probabilities(self, beta: Array) -> Array:
        whole = super().probabilities(np.r_[beta, 1])
        begun = whole.copy()  # The chance of each pattern up to its last capture.
        for later in 2 ** np.arange(1, self.occasions):
            blocks = whole.reshape(*whole.shape[:2], -1, later).sum(axis=3)
            begun[..., later :: 2 * later] = blocks[..., 1::2]
        return self._with_losses(whole, begun, np.bitwise_count(np.arange(whole.shape[2])))

    def _with_losses(self, whole: Array, begun: Array, captures: np.ndarray) -> Array:
        """A record ends by itself, or by a loss at its last capture and at none before."""
        rate, earlier = self._loss_rate, np.maximum(captures, 1) - 1
        ended = (1 - rate) ** earlier * ((1 - rate) * whole + rate * begun)
        return np.where(captures > 0, ended, whole)

    @property
    def has_few_patterns(self) -> bool:
        """Losses that fall on some occasions would fail a test of patterns, at no fault of N."""
        return self._losses is None and super().has_few_patterns

    def checks(
        self, likelihood: PatternLikelihood, theta: Array, average: Average, patterns: PatternTests
    ) -> Checks:
        """A loss cuts a history short, so only the others can show that animals left."""
        kept = replace(self.records, weights=self.records.weights * ~self._lost)
        tests = OrderTests(kept, likelihood, theta)
        checks = super().checks(likelihood, theta, average, patterns)
        checks["closure"] = lambda: tests.closure(average(lambda beta: self._forward(beta)[0]))
        return checks


class InterruptedUserTermPatterns(InterruptedPatterns, UserTermPatterns):
    """With a user's own terms. In the past that they are given, an occasion with no survey is 0."""


def _used_levels(column: pd.Series) -> pd.Series:
    is_factor = isinstance(column.dtype, pd.CategoricalDtype)
    return column.cat.remove_unused_categories() if is_factor else column
