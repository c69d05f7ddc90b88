"""Say how each column was read, and which of the others may be covariates."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pymc_capture.estimation.layouts.columns import (
    CAPTURES,
    EVENT,
    LONGER_OCCASION,
    OCCASION,
    TRAIT,
    coordinate_columns,
    date_columns,
    id_columns_of,
    varies_within,
)
from pymc_capture.files.mark import LOST
from pymc_capture.tables.table import Table

# By the argument that names the columns.
_ROLES = {
    "id": "who was caught",
    "occasion": "the occasion of each capture",
    "source": "the list of each record",
    "lists": "the lists",
    "histories": "the captures, by occasion",
    "counts": "each individual's number of captures",
    "weights": "the number of individuals in each row",
    "losses": "who died or was removed on capture",
    "covariates": "covariates, which may affect capture",
    "each": "the populations, each estimated by itself",
    "by": "the groups among which the total is shared",
}
_MOST_LEVELS = 12  # Text with more values is seldom a useful covariate.
_MOST_BLANK = 0.6  # nor is a column with a larger share of blanks


def _names(options: Mapping[str, Any], argument: str) -> list[str]:
    """The columns that an argument names. In a log, the lists and the counts are not columns."""
    value = options.get(argument)
    if value is None or ("id" in options and argument in ("lists", "histories", "counts")):
        return []
    return [str(name) for name in value] if pd.api.types.is_list_like(value) else [str(value)]


def columns_in(options: Mapping[str, Any]) -> list[str]:
    """Every column that these arguments name."""
    return [name for argument in _ROLES for name in _names(options, argument)]


def column_roles(table: Table, options: Mapping[str, Any]) -> dict[str, list[str]]:
    """The columns under each use that was made of them. The last entry has the unused ones."""
    implied = {"weights": table.weights, "losses": table.find(LOST)}
    options = {**{name: x for name, x in implied.items() if x}, **options}
    roles = {}
    for argument, role in _ROLES.items():
        if names := [table.find(name) or name for name in _names(options, argument)]:
            roles[role] = names
    used = {name for names in roles.values() for name in names}
    unused = [name for name in table.names if name not in used]
    return roles | ({"not used": unused} if unused else {})


def likely_covariates(table: Table, options: Mapping[str, Any]) -> dict[str, bool]:
    """The unused columns that may describe the individuals, with traits such as sex first.

    Each comes with whether it changes between the captures of one individual in a log.
    """
    used = [*columns_in(options), *filter(None, [table.weights]), LOST]
    used += [
        *id_columns_of(table),
        *date_columns(table, used),
        *coordinate_columns(table) * ("id" in options),
    ]
    is_log = "id" in options
    excluded = [EVENT, CAPTURES, *([OCCASION, LONGER_OCCASION] if is_log else [])]
    found = {}
    for name in table.unused(used):
        column = table.column(name)
        is_sparse = column.nunique() < 2 or column.isna().mean() > _MOST_BLANK
        if is_sparse or any(pattern.fullmatch(name) for pattern in excluded):
            continue
        varies = is_log and varies_within(table, name, options["id"])
        if TRAIT.fullmatch(name) or not (varies or _is_label(table, name)):
            found[name] = varies
    return dict(sorted(found.items(), key=lambda item: not TRAIT.fullmatch(item[0])))


def _is_label(table: Table, name: str) -> bool:
    """Whether a column seems to name or number its rows, and not to describe them."""
    column = table.column(name)
    is_numbering = column.dtype.kind in "iu" and column.is_unique
    return column.nunique() > _MOST_LEVELS and (table.is_text(name) or is_numbering)
