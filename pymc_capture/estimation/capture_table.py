"""The data of ``pc.estimate``, read and checked once, and shared by every candidate model."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index, Mask
from pymc_capture.errors import DataError, quoted, warn
from pymc_capture.files.mark import LOST
from pymc_capture.files.reading import Source
from pymc_capture.formulas.parsing import checked_columns, parse
from pymc_capture.models.counts.data import count_law, read_counts
from pymc_capture.models.patterns.reading import PatternReader
from pymc_capture.tables.merging import Merge
from pymc_capture.tables.table import Table, TableLike

WEIGHTS = "freq"
# The models' built-in terms and parameters, which a column must not hide, in upper or lower case.
_RESERVED = {"occasion", "marked", "last", "times", "latent", "intercept", "sigma", WEIGHTS}
_RESERVED |= {"alpha", "dispersion", "darroch", LOST}
_PARAMETERS = {"N", "w"}  # reserved only as spelled here
# For each option of pc.estimate, the kinds of table that accept it.
_KINDS_THAT_TAKE = {
    "occasions": ["counts"],
    "drop_unseen": ["lists", "histories"],
    "unsurveyed": ["histories"],
    "losses": ["histories"],
}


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
    covariates: dict[str, Any]  # each covariate's values, under its name in formulas
    occasions: int | None = None  # for counts, the number of occasions if it was fixed
    not_surveyed: Mask | None = None  # (rows, occasions): where there was no survey
    lost: Mask | None = None  # (rows,): died or was removed at its last capture
    details: Sequence[str] = ()  # sentences about the data, for the report
    notes: Sequence[str] = ()  # warnings about the data

    @property
    def seen(self) -> int:
        return round(self.weights.sum())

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
        columns = dict(zip(self.columns, cells.T, strict=True)) | self.covariates
        if self.lost is not None:
            columns[LOST] = self.lost.astype(int)
        frame = pd.DataFrame(columns | {WEIGHTS: self.weights}, self.index)
        return Table(frame, self.source)

    @property
    def layout(self) -> dict[str, Any]:
        """The arguments that tell a model how ``model_table`` is laid out."""
        layout: dict[str, Any] = {"weights": WEIGHTS}
        if self.kind != "counts":
            layout[self.kind] = self.columns
        if self.not_surveyed is not None:
            layout["unsurveyed"] = True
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
        keys = [getattr(column, "codes", column) for column in self.covariates.values()]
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
        varying = {name: x for name, x in subtable.covariates.items() if len(pd.unique(x)) > 1}
        return replace(subtable, covariates=varying)


def read_table(
    data: TableLike,
    layouts: dict[str, Any],
    weights: str | None = None,
    covariates: str | Sequence[str] | None = None,
    **options: Any,
) -> CaptureTable:
    """Read and check the user's table, with the reader that a model of its kind would use.

    ``layouts`` holds the arguments ``lists``, ``histories`` and ``counts`` of ``pc.estimate``.
    ``options`` are the arguments that only some kinds of table take.
    """
    table = Table.of(data)
    kind, capture_columns = _kind_and_columns(table, layouts)
    options = _given_options(kind, options)
    covariates = [str(table.column(name).name) for name in _column_names("covariates", covariates)]
    labels = [str(table.column(name).name) for name in capture_columns]
    captures: np.ndarray
    if kind == "counts":
        occasions = options.get("occasions")
        law = count_law("poisson" if occasions is None else "binomial", None, occasions)
        remedy = "give its log as one of the covariates"
        table, frequency, counts, notes = read_counts(
            table, labels[0], law, weights, covariates, effort_remedy=remedy
        )
        captures = counts[:, None]
        extra_fields = options
    else:
        reader = PatternReader("lists" if kind == "lists" else "occasions", **options)
        read = reader.read(table, labels, weights, covariates)
        table, frequency, captures, notes = read.table, read.frequency, read.captures, read.notes
        extra_fields = {
            "not_surveyed": read.not_surveyed,
            "lost": read.lost,
            "details": read.details,
        }
    if kind == "lists" and not (has_members := captures.any(axis=0)).all():
        empty = labels[has_members.argmin()]
        raise DataError(f"No one is on the list {empty!r}. Leave it out of lists=.")
    covariate_values = _checked_covariates(table, covariates)
    for note in notes:
        warn(note)

    if len(labels) < captures.shape[1]:  # The histories came as one column of strings.
        labels = [f"occasion {j}" for j in range(1, captures.shape[1] + 1)]
    names = _safe_names([*labels, *covariate_values])
    for label, name in zip([*labels, *covariate_values], names, strict=True):
        if name != label and (kind == "lists" or label in covariate_values):
            notes.append(f"In the formulas, the column {quoted([label])} is called {name!r}.")
    return CaptureTable(
        kind=kind,
        index=table.frame.index,
        source=table.source,
        captures=captures,
        weights=frequency,
        labels=labels,
        columns=names[: len(labels)],
        covariates=dict(zip(names[len(labels) :], covariate_values.values(), strict=True)),
        notes=notes,
        **extra_fields,
    )


def _given_options(kind: str, options: dict[str, Any]) -> dict[str, Any]:
    """Keep the options that were given, and refuse any that is for another kind of table."""
    given = {name: x for name, x in options.items() if x is not None and x is not False}
    for name in given:
        if kind not in _KINDS_THAT_TAKE[name]:
            takers = " or ".join(f"{other}=" for other in _KINDS_THAT_TAKE[name])
            raise DataError(f"{name}= belongs to {takers}. With {kind}=, leave it out.")
    return given


def _kind_and_columns(table: Table, layouts: dict[str, Any]) -> tuple[str, list[str]]:
    """Find the kind of table, and the names of the columns that hold its captures."""
    given = {kind: value for kind, value in layouts.items() if value is not None}
    if not given and table.find("ch"):  # MARK's name for the histories
        given = {"histories": "ch"}
    if len(given) != 1:
        raise DataError(
            'Say what the table holds with exactly one of lists=["a", "b", "c"], histories="ch" '
            f'and counts="captures". The columns are {quoted(table.frame.columns, 20)}.'
        )
    ((kind, value),) = given.items()
    names = _column_names(kind, value)
    if kind == "lists" and len(names) < 2:
        raise DataError('lists must name at least two columns, as in lists=["a", "b"].')
    if kind == "counts" and len(names) != 1:
        raise DataError('counts must name one column, as in counts="captures".')
    return kind, names


def _column_names(argument: str, value: Any) -> list[str]:
    """Turn an argument that is None, one name or several names into a list of names."""
    if value is None or isinstance(value, str):
        return [] if value is None else [value]
    try:
        return [str(name) for name in value]
    except TypeError:
        raise DataError(f"{argument} must be the names of columns, not {value!r}.") from None


def _checked_covariates(table: Table, names: list[str]) -> dict[str, Any]:
    """Read the covariates' columns. Refuse one that is named twice, has gaps or is constant."""
    for name in names:
        if names.count(name) > 1:
            raise DataError(f"The covariate {name!r} is named twice.")
    remedy = "Fill in each gap, or leave the column out of covariates=."
    # A stand-in formula that names the columns gets them the checks that any model makes.
    columns = checked_columns(table, replace(parse("1"), columns=tuple(names)), remedy)
    for name, column in columns.items():
        if len(pd.unique(column)) == 1:
            raise DataError(f"{name!r} is the same in every row. Leave it out of covariates=.")
    return columns


def _safe_names(labels: Sequence[str]) -> list[str]:
    """Make from the labels distinct names that a formula can read only as columns.

    Backticks cannot quote every character, so the awkward ones become underscores.
    """
    names: list[str] = []
    for label in labels:
        name = re.sub(r"[^\w .-]|^\W|\s$", "_", label) or "_"
        taken = {*_RESERVED, *(other.casefold() for other in names)}
        while name.casefold() in taken or name in _PARAMETERS or name.isdigit():
            name += "_"
        names.append(name)
    return names
