"""The data of ``pc.estimate``, read and checked once, and shared by every candidate model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index, Mask
from pymc_capture.estimation.data.blanks import Covariates, matched
from pymc_capture.files.mark import LOST
from pymc_capture.files.reading import Source
from pymc_capture.models.missing.gaps import ONE_STEP
from pymc_capture.tables.merging import Merge
from pymc_capture.tables.table import Table

WEIGHTS = "freq"


@dataclass(frozen=True)
class CaptureTable:
    """The captures and covariates of everyone seen, as lists, histories or counts."""

    kind: str  # "lists", "histories" or "counts"
    index: pd.Index  # the labels of the user's rows
    source: Source | None
    captures: np.ndarray  # 0/1 as (rows, lists or occasions), or counts as (rows, 1)
    weights: Array  # the number of individuals in each row
    labels: Sequence[str]  # the user's names for the columns of captures
    columns: Sequence[str]  # their names in formulas, which differ where a label is unsafe in one
    covariates: Covariates  # under their names in formulas
    required: Sequence[str] = ()  # the covariates that every model must have
    banded: Sequence[str] = ()  # those that were cut into bands, under the user's names
    occasions: int | None = None  # for counts, the number of occasions if it was fixed
    not_surveyed: Mask | None = None  # (rows, occasions): where there was no survey
    lost: Mask | None = None  # (rows,): died or was removed at its last capture
    details: Sequence[str] = ()  # sentences about the data, for the report
    notes: Sequence[str] = ()  # warnings about the data

    @property
    def seen(self) -> int:
        return round(self.weights.sum())

    @property
    def optional(self) -> list[str]:
        """The covariates that a model may have or lack."""
        return [name for name in self.covariates if name not in self.required]

    @cached_property
    def has_blanks(self) -> bool:
        return any(pd.isna(column).any() for column in self.covariates.values())

    @cached_property
    def matched_covariates(self) -> Covariates:
        """The covariates as the models get them: each incomplete row agrees with a complete one."""
        if not self.has_blanks:
            return self.covariates
        gaps = [] if self.not_surveyed is None else [self.not_surveyed.T]
        survey = Merge.of(np.zeros(len(self.weights)), *gaps).kind
        return matched(self.covariates, self.required, survey)

    @cached_property
    def chao_unseen(self) -> float:
        """Chao's (1987, 1989) lower bound for the number unseen, from those seen once and twice.

        Those lost on capture are left out, since they could not be seen again.
        """
        weights = self.weights if self.lost is None else self.weights * ~self.lost
        totals = self.captures.sum(axis=1)
        # The numbers seen only on each occasion or list. For counts, the number seen once.
        singles = (weights * (totals == 1)) @ self.captures
        once, twice = singles.sum(), weights @ (totals == 2)
        # Twice the number of pairs of single captures that fell on different occasions.
        if self.kind == "counts":
            pairs = once**2 * (1 - 1 / (self.occasions or math.inf))
        else:
            pairs = once**2 - singles @ singles
        if twice == 0:  # The bias-corrected form is the usual stand-in.
            return float(pairs * (1 - 1 / max(once, 1)) / 2)
        return float(pairs / (2 * twice))

    @cached_property
    def model_table(self) -> Table:
        """The data as a Table from which a model can be built.

        The rows keep their labels, so that messages name the user's rows.
        """
        cells = self.captures
        if self.not_surveyed is not None:
            cells = np.where(self.not_surveyed, np.nan, cells)
        columns = dict(zip(self.columns, cells.T, strict=True)) | self.matched_covariates
        if self.lost is not None:
            columns[LOST] = self.lost.astype(int)
        frame = pd.DataFrame(columns | {WEIGHTS: self.weights}, self.index)
        return Table(
            frame, self.source, auxiliary=tuple(self.covariates) if self.has_blanks else ()
        )

    @property
    def layout(self) -> dict[str, Any]:
        """The arguments that tell a model how ``model_table`` is laid out."""
        layout: dict[str, Any] = {"weights": WEIGHTS}
        if self.kind != "counts":
            layout[self.kind] = self.columns
        if self.not_surveyed is not None:
            layout["unsurveyed"] = True
        if self.has_blanks:
            layout["missing"] = ONE_STEP
        return layout

    @property
    def interruptions(self) -> list[Mask]:
        """Flags of the rows that each occasion did not survey, then of the rows lost on capture.

        The list is empty where the study has neither.
        """
        gaps = [] if self.not_surveyed is None else list(self.not_surveyed.T)
        return gaps if self.lost is None else [*gaps, self.lost]

    def strata(self) -> Merge:
        """Group the rows that have the same covariates."""
        codes = (pd.factorize(column)[0] for column in self.covariates.values())
        # The column of zeros makes a single stratum where there are no covariates.
        return Merge.of(np.zeros(len(self.weights)), *codes)

    def reweighted(self, weights: Array) -> Self:
        """A copy with these numbers of individuals in the rows. Empty rows are left out."""
        return self._take_rows(np.flatnonzero(weights), weights[weights > 0])

    def merged(self) -> Self:
        """A copy with equal rows merged and sorted, so that the user's order cannot matter."""
        merge = Merge.of(self.strata().kind, self.captures.T, *self.interruptions)
        # A categorical covariate is sorted by its codes.
        keys: list[Any] = [getattr(column, "codes", column) for column in self.covariates.values()]
        keys += [*self.captures.T, *self.interruptions]
        order = np.lexsort([key[merge.first] for key in keys])
        return self._take_rows(
            merge.first[order], np.bincount(merge.kind, self.weights)[order].astype(float)
        )

    def _take_rows(self, rows: Index, weights: Array) -> Self:
        """A copy with only these rows, which take the given weights."""
        return replace(
            self,
            index=self.index[rows],
            captures=self.captures[rows],
            weights=weights,
            not_surveyed=None if self.not_surveyed is None else self.not_surveyed[rows],
            lost=None if self.lost is None else self.lost[rows],
            covariates={name: column[rows] for name, column in self.covariates.items()},
        )

    def within(self, place: int) -> Self:
        """The table that the other lists give of the members of the list at ``place``.

        Those members are a population of known size, for ``holdout``. Lists that have none of them
        are dropped, and so are covariates that do not vary among those who remain.
        """
        members = self.captures[:, place] == 1
        others = [j for j, on in enumerate(self.captures[members].T) if j != place and on.any()]
        subtable = replace(
            self,
            captures=self.captures[:, others],
            labels=[self.labels[j] for j in others],
            columns=[self.columns[j] for j in others],
            notes=(),
        )
        is_seen_member = members & subtable.captures.any(axis=1)
        subtable = subtable.reweighted(self.weights * is_seen_member)
        varying = {name: x for name, x in subtable.covariates.items() if pd.Series(x).nunique() > 1}
        return replace(subtable, covariates=varying)
