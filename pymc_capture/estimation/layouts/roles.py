"""Say how each column was read, and which of the others may be covariates."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pymc_capture.estimation.layouts.columns import (
    EVENT,
    LONGER_OCCASION,
    OCCASION,
    TRAIT,
    coordinate_columns,
    date_columns,
    id_columns_of,
)
from pymc_capture.files.mark import LOST
from pymc_capture.tables.table import Table
from pymc_capture.tables.tags import id_columns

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
    found = {}
    for name in table.unused(used):
        column = table.column(name)
        levels = column.nunique()
        is_trait = TRAIT.fullmatch(name)
        is_label = levels > _MOST_LEVELS and (
            table.is_text(name) or (column.dtype.kind in "iu" and column.is_unique)
        )
        is_timing = "id" in options and (
            OCCASION.fullmatch(name) or LONGER_OCCASION.fullmatch(name)
        )
        is_sparse = column.isna().mean() > 0.6
        if (
            levels < 2
            or is_sparse
            or EVENT.fullmatch(name)
            or is_timing
            or (is_label and not is_trait)
        ):
            continue
        varies = False
        if "id" in options:
            who = [table.column(id) for id in id_columns(options["id"])]
            varies = bool(column.groupby(who).nunique().max() > 1)
        if is_trait or not varies:
            found[name] = varies
    return dict(sorted(found.items(), key=lambda item: not TRAIT.fullmatch(item[0])))
