"""The table of ``pc.estimate``, read once by the models' own reader and shared by them all."""

import keyword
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
from pymc_capture.formulas.parsing import checked_columns, parse
from pymc_capture.models.counts.data import count_law, read_counts
from pymc_capture.models.patterns.reading import PatternReader
from pymc_capture.tables.merging import Merge
from pymc_capture.tables.table import Table, TableLike

WEIGHTS = "freq"
# The models' own terms and parameters, which a column must not hide.
_RESERVED = {"occasion", "marked", "last", "times", "latent", "intercept", "sigma", WEIGHTS}
_RESERVED |= {"dispersion", "darroch", LOST}
_PARAMETERS = {"N", "w"}
_KINDS_THAT_TAKE = {
    "occasions": ["counts"],
    "drop_unseen": ["lists", "histories"],
    "unsurveyed": ["histories"],
    "losses": ["histories"],
}


@dataclass(frozen=True)
class CaptureTable:
    """``captures`` has a column for each list or occasion, or one column of counts.

    ``labels`` are those columns as the user knows them. ``columns`` and the keys of
    ``covariates`` are the names in formulas, which differ where a label is not safe in one.
    """

    kind: str  # "lists", "histories" or "counts"
    index: pd.Index
    file_name: str | None
    captures: np.ndarray
    weights: Array
    labels: Sequence[str]
    columns: Sequence[str]
    covariates: dict[str, Any]
    occasions: int | None = None
    not_surveyed: Mask | None = None  # as (rows, occasions)
    lost: Mask | None = None
    details: Sequence[str] = ()
    notes: Sequence[str] = ()

    @property
    def seen(self) -> int:
        return round(self.weights.sum())

    @cached_property
    def table(self) -> Table:
        """For the models. The rows keep their labels, so that messages name the user's rows."""
        cells = self.captures
        if self.not_surveyed is not None:
            cells = np.where(self.not_surveyed, np.nan, cells)
        columns = dict(zip(self.columns, cells.T, strict=True)) | self.covariates
        if self.lost is not None:
            columns[LOST] = self.lost.astype(int)
        frame = pd.DataFrame(columns | {WEIGHTS: self.weights}, self.index)
        return Table(frame, self.file_name)

    @property
    def layout(self) -> dict[str, Any]:
        """The arguments that tell a model how ``table`` is laid out."""
        layout: dict[str, Any] = {"weights": WEIGHTS}
        if self.kind != "counts":
            layout[self.kind] = self.columns
        if self.not_surveyed is not None:
            layout["unsurveyed"] = True
        return layout

    @property
    def interruptions(self) -> list[Mask]:
        """A vector for each occasion's missed surveys and one for the losses, if there are any."""
        gaps = [] if self.not_surveyed is None else list(self.not_surveyed.T)
        return gaps if self.lost is None else [*gaps, self.lost]

    def strata(self) -> Merge:
        codes = (pd.factorize(column)[0] for column in self.covariates.values())
        return Merge.of(np.zeros(len(self.weights)), *codes)

    def reweighted(self, weights: Array) -> Self:
        """With other numbers of individuals in the rows. A row of none is left out."""
        return self._rows(np.flatnonzero(weights), weights[weights > 0])

    def merged(self) -> Self:
        """With equal rows as one, and sorted, so that the user's order cannot matter."""
        merge = Merge.of(self.strata().kind, self.captures.T, *self.interruptions)
        keys = [getattr(column, "codes", column) for column in self.covariates.values()]
        keys += [*self.captures.T, *self.interruptions]
        order = np.lexsort([key[merge.first] for key in keys])
        return self._rows(
            merge.first[order], np.bincount(merge.kind, self.weights)[order].astype(float)
        )

    def _rows(self, rows: Index, weights: Array) -> Self:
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
        """The members of one list as a population, of whom the other lists have seen some."""
        members = self.captures[:, place] == 1
        others = [j for j, on in enumerate(self.captures[members].T) if j != place and on.any()]
        own = replace(
            self,
            captures=self.captures[:, others],
            labels=[self.labels[j] for j in others],
            columns=[self.columns[j] for j in others],
            notes=(),
        )
        own = own.reweighted(self.weights * (members & own.captures.any(axis=1)))
        varying = {name: x for name, x in own.covariates.items() if len(pd.unique(x)) > 1}
        return replace(own, covariates=varying)


def read_table(
    data: TableLike,
    layouts: dict[str, Any],
    weights: str | None = None,
    covariates: str | Sequence[str] | None = None,
    **options: Any,
) -> CaptureTable:
    """Read the table as a model of its kind would.

    ``layouts`` holds the arguments ``lists``, ``histories`` and ``counts``. ``options`` are those
    that only some kinds take.
    """
    table = Table.of(data)
    kind, named = _layout(table, layouts)
    options = _options_of(kind, options)
    covariates = [str(table.column(name).name) for name in _names("covariates", covariates)]
    labels = [str(table.column(name).name) for name in named]
    captures: np.ndarray
    if kind == "counts":
        occasions = options.get("occasions")
        law = count_law("poisson" if occasions is None else "binomial", None, occasions)
        remedy = "give its log as one of the covariates"
        table, frequency, counts, notes = read_counts(
            table, labels[0], law, weights, covariates, effort_remedy=remedy
        )
        captures, found = counts[:, None], options
    else:
        reader = PatternReader("lists" if kind == "lists" else "occasions", **options)
        read = reader.read(table, labels, weights, covariates)
        table, frequency, captures, notes = read.table, read.frequency, read.captures, read.notes
        found = {"not_surveyed": read.not_surveyed, "lost": read.lost, "details": read.details}
    if kind == "lists" and not (has_members := captures.any(axis=0)).all():
        empty = labels[has_members.argmin()]
        raise DataError(f"No one is on the list {empty!r}. Leave it out of lists=.")
    for note in notes:
        warn(note)

    columns = _covariates(table, covariates)
    if len(labels) < captures.shape[1]:  # The histories came as one column of strings.
        labels = [f"occasion {j}" for j in range(1, captures.shape[1] + 1)]
    names = _safe_names([*labels, *columns])
    for label, name in zip([*labels, *columns], names, strict=True):
        if name != label and (kind == "lists" or label in columns):
            notes.append(f"In the formulas, the column {quoted([label])} is called {name!r}.")
    return CaptureTable(
        kind=kind,
        index=table.frame.index,
        file_name=table.file_name,
        captures=captures,
        weights=frequency,
        labels=labels,
        columns=names[: len(labels)],
        covariates=dict(zip(names[len(labels) :], columns.values(), strict=True)),
        notes=notes,
        **found,
    )


def _options_of(kind: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given. One that belongs to another kind of table is refused."""
    given = {name: x for name, x in options.items() if x is not None and x is not False}
    for name in given:
        if kind not in _KINDS_THAT_TAKE[name]:
            takers = " or ".join(f"{other}=" for other in _KINDS_THAT_TAKE[name])
            raise DataError(f"{name}= belongs to {takers}. With {kind}=, leave it out.")
    return given


def _layout(table: Table, layouts: dict[str, Any]) -> tuple[str, list[str]]:
    given = {kind: value for kind, value in layouts.items() if value is not None}
    if not given and table.find("ch"):  # MARK's name for the histories
        given = {"histories": "ch"}
    if len(given) != 1:
        raise DataError(
            'Say what the table holds with exactly one of lists=["a", "b", "c"], histories="ch" '
            f'and counts="captures". The columns are {quoted(table.frame.columns, 20)}.'
        )
    ((kind, value),) = given.items()
    names = _names(kind, value)
    if kind == "lists" and len(names) < 2:
        raise DataError('lists must name at least two columns, as in lists=["a", "b"].')
    if kind == "counts" and len(names) != 1:
        raise DataError('counts must name one column, as in counts="captures".')
    return kind, names


def _names(argument: str, value: Any) -> list[str]:
    if value is None or isinstance(value, str):
        return [] if value is None else [value]
    try:
        return [str(name) for name in value]
    except TypeError:
        raise DataError(f"{argument} must be the names of columns, not {value!r}.") from None


def _covariates(table: Table, names: list[str]) -> dict[str, Any]:
    for name in names:
        if names.count(name) > 1:
            raise DataError(f"The covariate {name!r} is named twice.")
    remedy = "Fill in each gap, or leave the column out of covariates=."
    columns = checked_columns(table, replace(parse("1"), columns=tuple(names)), remedy)
    for name, column in columns.items():
        if len(pd.unique(column)) == 1:
            raise DataError(f"{name!r} is the same in every row. Leave it out of covariates=.")
    return columns


def _safe_names(labels: Sequence[str]) -> list[str]:
    """Distinct names that a formula can only look up. Backticks cannot quote every character."""
    names: list[str] = []
    for label in labels:
        name = re.sub(r"[^\w .-]|^\W|\s$", "_", label) or "_"
        taken = {*_RESERVED, *(other.casefold() for other in names)}
        while name.casefold() in taken or name in _PARAMETERS or name.isdigit():
            name += "_"
        names.append(name)
    return names


def in_formula(name: str) -> str:
    is_plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if is_plain else f"`{name}`"
