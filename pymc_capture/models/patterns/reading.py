"""Read and check a table of histories or lists. The models and ``pc.estimate`` both start here."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from custom_ops.kernels import Array, Mask
from pymc_capture.errors import DataError, check_choice
from pymc_capture.files.mark import LOST
from pymc_capture.formulas.design import frequencies
from pymc_capture.tables.histories import NO_SURVEY, Marks, capture_matrix, histories_of
from pymc_capture.tables.losses import loss_flags, unused_losses, with_named_losses
from pymc_capture.tables.screening.doubles import repeated_ids
from pymc_capture.tables.screening.outcomes import check_covariates
from pymc_capture.tables.screening.overlooked import several_species, unused_frequencies
from pymc_capture.tables.surveys import after_losses, with_survey
from pymc_capture.tables.table import Table, cells_where

Captures = NDArray[np.int8]
"""Patterns of 0s and 1s, as (patterns, occasions or lists)."""


@dataclass(frozen=True)
class PatternTable:
    """The checked rows of a table of histories or lists."""

    table: Table
    frequency: Array  # the number of individuals in each row
    captures: Captures
    not_surveyed: Mask | None  # as (rows, occasions), if any occasion was missed
    losses: str | None  # the column of losses on capture, if there were any
    details: list[str]  # what the reading found, for the report
    notes: list[str]  # warnings

    @property
    def has_missed_surveys(self) -> bool:
        """Whether some occasion was not surveyed for some row."""
        return self.not_surveyed is not None

    @property
    def lost(self) -> Mask | None:
        """Whether each row was lost on capture, or None if no row was."""
        return None if self.losses is None else loss_flags(self.table, self.losses)


@dataclass(frozen=True)
class PatternReader:
    """The options for reading captures. Lists have no order, so no missed surveys or losses."""

    unit: str  # "occasions" or "lists"
    drop_unseen: bool = False  # whether to leave out rows with no capture, or to refuse them
    unsurveyed: bool = False  # whether a missing value means that there was no survey
    losses: str | None = None  # the column of losses on capture that the user named
    loss_values: Sequence[object] | None = None  # its values that mean a loss

    def read(
        self, table: Table, columns: Sequence[str], weights: str | None, covariates: Sequence[str]
    ) -> PatternTable:
        """Read and check the ``columns`` of captures, and note columns that look overlooked."""
        check_choice("drop_unseen", self.drop_unseen, (False, True))
        check_choice("unsurveyed", self.unsurveyed, (False, True))
        table, details = _without_unseen_cell(table, columns, weights)
        table, frequency = frequencies(table, weights)
        is_ordered = self.unit == "occasions"
        if is_ordered:
            captures = histories_of(table, columns, self.unsurveyed)
        else:
            captures = capture_matrix(table, columns)

        not_surveyed = None
        if self.drop_unseen and not (seen := (captures == 1).any(axis=1)).all():
            if not seen.any():
                raise DataError("No row has a capture. N cannot be estimated without one.")
            details.append(f"Left out, with no capture: {table.name_rows(~seen)}.")
            table, frequency, captures = table.where(seen), frequency[seen], captures[seen]
        table = with_named_losses(table, self.losses, self.loss_values)
        losses, notes = self._losses(table, columns) if is_ordered else (None, [])
        table = table.with_outcomes(*columns, losses)
        # From here on a missed survey reads as 0, and an added column remembers it.
        gaps, captures = captures == NO_SURVEY, captures.clip(0)
        if losses is not None and gaps.any():
            gaps = after_losses(table, gaps, captures, loss_flags(table, losses))
        if gaps.any():
            table, not_surveyed = with_survey(table, gaps), gaps
            affected = frequency @ gaps.any(axis=1)
            details.append(f"Some occasions were not surveyed for {affected:,.0f} of those seen.")
        if losses is not None:
            details.append(f"Lost on capture: {frequency @ loss_flags(table, losses):,.0f}.")

        check_records(table, captures, self.unit, ", or leave them out with drop_unseen=True")
        notes += check_covariates(table, covariates, captures, frequency)
        used = [*table.outcomes, *covariates]
        if table.sizes is None:
            notes += unused_frequencies(table, used, columns) + repeated_ids(table, columns)
        notes += several_species(table, used)
        return PatternTable(table, frequency, captures, not_surveyed, losses, details, notes)

    def _losses(self, table: Table, columns: Sequence[str]) -> tuple[str | None, list[str]]:
        """Find the column of losses on capture, if it marks any, and give any warnings."""
        if self.losses is not None and not isinstance(self.losses, str):
            raise DataError('losses must be the name of a 0/1 column, as in losses="died".')
        if (name := self.losses or table.find(LOST)) is None:
            return None, unused_losses(table, 'give losses="{name}"', columns)
        name = str(table.column(name).name)
        if name in map(table.find, columns):
            raise DataError(f"{name!r} holds captures, so it cannot also hold the losses.")
        lost = loss_flags(table, name)
        if table.find(LOST) and (others := loss_flags(table, LOST) & ~lost).any():
            raise DataError(
                f"{LOST!r} marks a loss in {table.name_rows(others)}, and {name!r} does not. Put "
                "all the losses in one column."
            )
        return name if lost.any() else None, []


def _without_unseen_cell(
    table: Table, columns: Sequence[str], weights: str | None
) -> tuple[Table, list[str]]:
    """Leave out the rows with no capture and no frequency, and say so.

    A printed table of overlaps often shows that cell, with a blank or a "?" for the unknown number.
    """
    if not (isinstance(weights, str) and table.find(weights) and columns):
        return table, []
    frequency = table.column(weights)
    is_unseen = frequency.isna().to_numpy()
    if table.is_text(str(frequency.name)):
        is_unseen = is_unseen | cells_where(frequency, re.compile(r"\s*[-–—?*]*\s*").fullmatch)
    if not is_unseen.any() or is_unseen.all():
        return table, []
    if len(columns) == 1:
        is_unseen = is_unseen & cells_where(table.column(columns[0]), re.compile("0+").fullmatch)
    else:
        for marks in (Marks.of(table.column(name)) for name in columns):
            is_unseen = is_unseen & (marks.missed | marks.blank)
    if not is_unseen.any():
        return table, []
    detail = f"Left out, as the unseen whose number is estimated: {table.name_rows(is_unseen)}."
    return table.where(~is_unseen), [detail]


def check_records(table: Table, captures: Captures, unit: str, remedy: str = "") -> None:
    """Refuse patterns that are empty, or that have fewer than two occasions or lists."""
    if captures.shape[1] < 2:
        raise DataError(f"The data must have at least two {unit}. Name a column for each.")
    empty = ~captures.any(axis=1)
    if empty.any():
        raise DataError(
            f"The history is all zeros in {table.name_rows(empty)}: no capture is recorded. Only "
            f"individuals who were seen belong in the data. Remove or correct such rows{remedy}."
        )
