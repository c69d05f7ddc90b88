"""Read and check the table of ``pc.estimate``, with the readers that the models use."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_capture.errors import DataError, quoted, warn
from pymc_capture.estimation.data.blanks import banded, blanks_detail, set_aside_warning
from pymc_capture.estimation.data.capture_table import WEIGHTS, CaptureTable
from pymc_capture.files.mark import LOST
from pymc_capture.formulas.parsing import checked_columns, parse
from pymc_capture.models.counts.data import count_law, read_counts
from pymc_capture.models.patterns.reading import PatternReader
from pymc_capture.tables.screening.outcomes import check_grouping
from pymc_capture.tables.table import Table, TableLike, as_numbers, blank_cells
from pymc_capture.tables.watching import note_seen

MOST_GROUPS = 20  # of one column
# The models' built-in terms and parameters, which a column must not hide, in upper or lower case.
_RESERVED = {"occasion", "marked", "last", "times", "latent", "intercept", "sigma", WEIGHTS}
_RESERVED |= {"alpha", "dispersion", "darroch", LOST}
_PARAMETERS = {"N", "w"}  # reserved only as spelled here
# For each option of pc.estimate, the kinds of table that accept it.
_KINDS_THAT_TAKE = {
    "occasions": ["counts"],
    "drop_unseen": ["lists", "histories", "counts"],
    "unsurveyed": ["histories"],
    "losses": ["histories"],
    "loss_values": ["histories"],
}


def read_table(
    data: TableLike,
    layouts: dict[str, Any],
    weights: str | None = None,
    covariates: str | Sequence[str] | None = None,
    groups: Sequence[str] = (),
    **options: Any,
) -> CaptureTable:
    """Read and check the user's table, with the reader that a model of its kind would use.

    ``layouts`` holds the arguments ``lists``, ``histories`` and ``counts`` of ``pc.estimate``.
    ``groups`` are columns that every model must have as factors. ``options`` are the arguments that
    only some kinds of table take.
    """
    table = Table.of(data)
    kind, capture_columns = _kind_and_columns(table, layouts)
    options = _given_options(kind, options)
    covariates = [str(table.column(name).name) for name in column_names("covariates", covariates)]
    labels = [str(table.column(name).name) for name in capture_columns]
    captures: np.ndarray
    if kind == "counts":
        occasions = options.get("occasions")
        law = count_law("poisson" if occasions is None else "binomial", None, occasions)
        remedy = "give its log as one of the covariates"
        table, details = _without_zero_counts(table, labels[0], options.get("drop_unseen", False))
        table, frequency, counts, notes = read_counts(
            table, labels[0], law, weights, covariates, effort_remedy=remedy
        )
        captures = counts[:, None]
        extra_fields: dict[str, Any] = {"occasions": occasions}
    else:
        reader = PatternReader("lists" if kind == "lists" else "occasions", **options)
        read = reader.read(table, labels, weights, covariates)
        table, frequency, captures, notes = read.table, read.frequency, read.captures, read.notes
        details = read.details
        extra_fields = {"not_surveyed": read.not_surveyed, "lost": read.lost}
    note_seen(frequency.sum())
    if kind == "lists" and not (has_members := captures.any(axis=0)).all():
        empty = labels[has_members.argmin()]
        raise DataError(f"No one is on the list {empty!r}. Leave it out of lists=.")
    groups = [str(table.column(name).name) for name in groups]
    for name in groups:
        if name not in covariates:  # A covariate may rightly show in the captures.
            check_grouping(table, name, captures, frequency)
    covariates = [*groups, *(name for name in covariates if name not in groups)]
    covariate_values = _checked_covariates(table, covariates, groups)
    bands: dict[str, str] = {}
    if blanks := blanks_detail(covariate_values, frequency):
        covariate_values, bands = banded(covariate_values, frequency)
        details = [*details, blanks, *bands.values()]
    for note in notes:
        warn(note)

    if len(labels) < captures.shape[1]:  # The histories came as one column of strings.
        labels = [f"occasion {j}" for j in range(1, captures.shape[1] + 1)]
    names = _safe_names([*labels, *covariate_values])
    for label, name in zip([*labels, *covariate_values], names, strict=True):
        if name != label and (kind == "lists" or label in covariate_values):
            notes.append(f"In the formulas, the column {quoted([label])} is called {name!r}.")
    result = CaptureTable(
        kind=kind,
        index=table.frame.index,
        source=table.source,
        captures=captures,
        weights=frequency,
        labels=labels,
        columns=names[: len(labels)],
        covariates=dict(zip(names[len(labels) :], covariate_values.values(), strict=True)),
        required=names[len(labels) : len(labels) + len(groups)],
        banded=list(bands),
        details=details,
        notes=notes,
        **extra_fields,
    )
    if blanks and (note := set_aside_warning(table, result.covariates, result.matched_covariates)):
        warn(note)
        notes.append(note)
    return result


def _without_zero_counts(table: Table, name: str, drop_unseen: bool) -> tuple[Table, list[str]]:
    """Leave out the rows with no capture if the user allows it, and say which they were."""
    is_zero = as_numbers(table.column(name)) == 0
    if not drop_unseen:
        remedy = (
            "Each row is an individual that was seen, so its count is at least 1. Remove the rest. "
            "Or leave them out with drop_unseen=True."
        )
        table.refuse(is_zero, name, table.column(name), remedy)
    if is_zero.all():
        raise DataError("No row has a capture. N cannot be estimated without one.")
    details = [f"Left out, with no capture: {table.name_rows(is_zero)}."] if is_zero.any() else []
    return table.where(~is_zero), details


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
    if len(given) != 1:
        raise DataError(
            'Say what the table holds with exactly one of lists=["a", "b", "c"], histories="ch" '
            f'and counts="captures". The columns are {quoted(table.frame.columns, 20)}.'
        )
    ((kind, value),) = given.items()
    names = column_names(kind, value)
    if kind == "lists" and len(names) < 2:
        raise DataError('lists must name at least two columns, as in lists=["a", "b"].')
    if kind == "counts" and len(names) != 1:
        raise DataError('counts must name one column, as in counts="captures".')
    return kind, names


def column_names(argument: str, value: Any) -> list[str]:
    """Turn an argument that is None, one name or several names into a list of names."""
    if value is None or isinstance(value, str):
        return [] if value is None else [value]
    try:
        return [str(name) for name in value]
    except TypeError:
        raise DataError(f"{argument} must be the names of columns, not {value!r}.") from None


def _checked_covariates(table: Table, names: list[str], groups: Sequence[str]) -> dict[str, Any]:
    """Read the covariates' columns, with their blanks. The ``groups`` among them become factors."""
    for name in names:
        if names.count(name) > 1:
            raise DataError(f"The covariate {name!r} is named twice.")
    columns = {name: _checked_covariate(table, name, name in groups) for name in names}
    is_complete = ~np.any([pd.isna(column) for column in columns.values()], axis=0)
    if columns and not is_complete.any():
        raise DataError(
            f"Every row has a blank in one of {quoted(names)}, so none shows what the blanks may "
            "be. Leave out the column with the most blanks."
        )
    for name, column in columns.items():
        if len(pd.unique(column[is_complete])) == 1:
            which = "" if is_complete.all() else " that has no blank"
            raise DataError(f"{name!r} is the same in every row{which}. Leave it out.")
    return columns


def _checked_covariate(table: Table, name: str, is_group: bool) -> Any:
    """One covariate as numbers or as a Categorical, with NaN for each blank."""
    is_known = ~blank_cells(table.column(name))
    if not is_known.any():
        raise DataError(f"{name!r} is blank in every row. Leave it out.")
    known = table.where(is_known)
    if is_group:
        factor = known.column(name).astype("category").cat.remove_unused_categories()
        if (levels := len(factor.cat.categories)) > MOST_GROUPS:
            raise DataError(
                f"{name!r} has {levels:,} values, and the limit for groups is {MOST_GROUPS}. Make "
                "a column of wider groups. Or estimate each by itself, with pc.fit_each."
            )
        known = replace(known, frame=known.frame.assign(**{name: factor}))
    # A stand-in formula that names the column gets it the checks that any model makes.
    values: Any = checked_columns(known, replace(parse("1"), columns=(name,)))[name]
    if is_known.all():
        return values
    places = np.where(is_known, is_known.cumsum() - 1, -1)
    return pd.api.extensions.take(values, places, allow_fill=True)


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
