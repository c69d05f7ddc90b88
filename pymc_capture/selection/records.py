"""The user's table, checked once, in a form that every candidate model can take."""

import keyword
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from pymc_capture.data.counts import check_counts, count_law
from pymc_capture.data.design import Merge, frequencies
from pymc_capture.data.formulas import checked_columns, parse
from pymc_capture.data.histories import capture_matrix
from pymc_capture.data.overlooked import unused_effort, unused_frequencies
from pymc_capture.data.table import Table, TableLike
from pymc_capture.errors import DataError, quoted, warn
from pymc_capture.models.latent.reading import check_records

WEIGHTS = "freq"
# The models' own terms and parameters, which a column must not hide.
_RESERVED = {"occasion", "marked", "last", "times", "latent", "intercept", "sigma", WEIGHTS}
_RESERVED |= {"dispersion", "darroch"}
_PARAMETERS = {"N", "w"}


@dataclass(frozen=True)
class Records:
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
    notes: Sequence[str] = ()

    @property
    def seen(self) -> int:
        return round(self.weights.sum())

    @cached_property
    def table(self) -> Table:
        """For the models. The rows keep their labels, so that messages name the user's rows."""
        columns = dict(zip(self.columns, self.captures.T, strict=True)) | self.covariates
        frame = pd.DataFrame(columns | {WEIGHTS: self.weights}, self.index)
        return Table(frame, self.file_name)

    def strata(self) -> Merge:
        codes = (pd.factorize(column)[0] for column in self.covariates.values())
        return Merge.of(np.zeros(len(self.weights)), *codes)

    def reweighted(self, weights: Array) -> Self:
        """With other numbers of individuals in the rows. A row of none is left out."""
        return self._rows(np.flatnonzero(weights), weights[weights > 0])

    def merged(self) -> Self:
        """With equal rows as one, and sorted, so that the user's order cannot matter."""
        merge = Merge.of(self.strata().kind, self.captures.T)
        keys = [getattr(column, "codes", column) for column in self.covariates.values()]
        order = np.lexsort([key[merge.first] for key in (*keys, *self.captures.T)])
        return self._rows(
            merge.first[order], np.bincount(merge.kind, self.weights)[order].astype(float)
        )

    def _rows(self, rows: Index, weights: Array) -> Self:
        return replace(
            self,
            index=self.index[rows],
            captures=self.captures[rows],
            weights=weights,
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


def read_records(
    data: TableLike,
    layouts: dict[str, Any],
    occasions: int | None,
    weights: str | None,
    covariates: str | Sequence[str] | None,
) -> Records:
    """``layouts`` holds the arguments ``lists``, ``histories`` and ``counts``."""
    table = Table.of(data)
    kind, named = _layout(table, layouts)
    if occasions is not None and kind != "counts":
        raise DataError(f"occasions= belongs to counts=. With {kind}=, leave it out.")
    covariates = _names("covariates", covariates)
    used = [*named, *covariates]
    notes = unused_frequencies(table, used, named) if weights is None else []
    if kind == "counts":
        notes += unused_effort(table, used, "give its log as one of the covariates")
    table, frequency = frequencies(table, weights)
    labels = [str(table.column(name).name) for name in named]
    captures: np.ndarray
    if kind == "counts":
        captures = table.numbers(labels[0])[:, None]
        law = count_law("poisson" if occasions is None else "binomial", None, occasions)
        check_counts(table, labels[0], captures[:, 0], law)
    else:
        captures = capture_matrix(table, labels)
        check_records(table, captures, "lists" if kind == "lists" else "occasions")
    for label, column in zip(labels, captures.T, strict=True) if kind == "lists" else ():
        if not column.any():
            raise DataError(f"No one is on the list {label!r}. Leave it out of lists=.")
    for note in notes:
        warn(note)

    columns = _covariates(table, covariates, labels)
    if len(labels) < captures.shape[1]:
        labels = [f"occasion {j}" for j in range(1, captures.shape[1] + 1)]
    names = _safe_names([*labels, *columns])
    for label, name in zip([*labels, *columns], names, strict=True):
        if name != label and (kind == "lists" or label in columns):
            notes.append(f"In the formulas, the column {quoted([label])} is called {name!r}.")
    own, of_covariates = names[: len(labels)], names[len(labels) :]
    columns = dict(zip(of_covariates, columns.values(), strict=True))
    source = table.frame.index, table.file_name
    return Records(kind, *source, captures, frequency, labels, own, columns, occasions, notes)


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


def _covariates(table: Table, named: list[str], labels: list[str]) -> dict[str, Any]:
    names = tuple(str(table.column(name).name) for name in named)
    for name in names:
        if name in labels:
            raise DataError(f"{name!r} holds captures, so it cannot also be a covariate.")
        if names.count(name) > 1:
            raise DataError(f"The covariate {name!r} is named twice.")
    remedy = "Fill in each gap, or leave the column out of covariates=."
    columns = checked_columns(table, replace(parse("1"), columns=names), remedy)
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
