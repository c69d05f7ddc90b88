"""What a table of histories may hold beside captures: gaps in the survey, losses, empty rows."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from custom_ops.kernels import Array, Mask
from pymc_capture.data.histories import NO_SURVEY, capture_matrix, histories_of, loss_flags
from pymc_capture.data.mark import LOST
from pymc_capture.data.overlooked import unused_losses
from pymc_capture.data.table import Table
from pymc_capture.errors import DataError, check_choice

SURVEYED = "occasions surveyed"
"""A column that the reading adds. Rows with the same gaps form a stratum, as with a covariate."""
EVERY_OCCASION = "all"


@dataclass(frozen=True)
class Recorded:
    """The rows that count. ``losses`` names their column, if there are any."""

    table: Table
    frequency: Array
    captures: NDArray[np.int8]
    has_gaps: bool = False
    losses: str | None = None
    details: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def lost(self) -> Mask | None:
        return None if self.losses is None else loss_flags(self.table, self.losses)


@dataclass(frozen=True)
class Recording:
    """A model's arguments of these names. Lists are not ``ordered``, and lack the last two."""

    drop_unseen: bool = False
    ordered: bool = False
    unsurveyed: bool = False
    losses: str | None = None

    def read(self, table: Table, frequency: Array, columns: list[str]) -> Recorded:
        check_choice("drop_unseen", self.drop_unseen, (False, True))
        check_choice("unsurveyed", self.unsurveyed, (False, True))
        if self.ordered:
            cells = histories_of(table, columns, self.unsurveyed)
        else:
            cells = capture_matrix(table, columns)
        details = []
        if self.drop_unseen and not (seen := (cells == 1).any(axis=1)).all():
            if not seen.any():
                raise DataError("No row has a capture. N cannot be estimated without one.")
            details.append(f"Left out, with no capture: {table.name_rows(~seen)}.")
            table, frequency, cells = table.where(seen), frequency[seen], cells[seen]
        if has_gaps := bool(self.unsurveyed and (gaps := cells == NO_SURVEY).any()):
            table, cells = with_survey(table, gaps), cells.clip(0)
            many = frequency @ gaps.any(axis=1)
            details.append(f"Some occasions were not surveyed for {many:,.0f} of those seen.")
        losses, notes = self._losses(table, columns) if self.ordered else (None, [])
        if losses is not None:
            details.append(f"Lost on capture: {frequency @ loss_flags(table, losses):,.0f}.")
        return Recorded(table, frequency, cells, has_gaps, losses, (*details,), (*notes,))

    def _losses(self, table: Table, columns: list[str]) -> tuple[str | None, list[str]]:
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


def with_survey(table: Table, gaps: Mask) -> Table:
    kinds, kind = np.unique(gaps, axis=0, return_inverse=True)
    missed = [", ".join(str(j + 1) for j in np.flatnonzero(own)) for own in kinds]
    labels = np.array([f"all but {own}" if own else EVERY_OCCASION for own in missed], object)
    return replace(table, frame=table.frame.assign(**{SURVEYED: labels[kind.ravel()]}))


def surveyed_occasions(labels: pd.Series, occasions: int) -> Mask:
    """The inverse of ``with_survey``, as (rows, occasions)."""
    kind, kinds = pd.factorize(labels)
    surveyed = np.ones((len(kinds), occasions), bool)
    for row, label in zip(surveyed, kinds, strict=True):
        row[[int(word) - 1 for word in label.replace(",", "").split()[2:]]] = False
    return surveyed[kind]
