"""Prepare covariates that have blanks for the one-step method, so that no row is dropped.

That method shares each incomplete row among the complete rows that agree with it exactly. So the
covariates must be coarse, and each incomplete row needs a complete row with the same other values.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index, Mask
from pymc_capture.errors import quoted
from pymc_capture.tables.merging import Merge
from pymc_capture.tables.table import Table

Covariates = dict[str, Any]
"""Each covariate's values by name, as numbers or as a Categorical, with NaN for a blank."""

_FEWEST_BANDS, _MOST_BANDS = 3, 12
_PER_COMBINATION = 10  # Bands are as many as leave this many complete individuals to each cell.
_MOST_COMBINATIONS = 200  # Beyond this the fits slow down, for little gain.


def blanks_detail(covariates: Covariates, weights: Array) -> str:
    """The sentences that report the blanks, or nothing if there are none."""
    counts = {name: weights @ pd.isna(column) for name, column in covariates.items()}
    lacking = [f"{name!r} for {count:,.0f}" for name, count in counts.items() if count]
    if not lacking:
        return ""
    return (
        f"Blank: {' and '.join(lacking)} of the {weights.sum():,.0f} seen. All of them are kept, "
        "by the one-step method. It assumes that a blank may depend on the captures and on the "
        "other covariates, but not on the missing value."
    )


def banded(covariates: Covariates, weights: Array) -> tuple[Covariates, dict[str, str]]:
    """Cut each number with many values into bands of equal size. Say so of each, by name.

    Each band takes the mean of its values, so the covariate still has a single slope.
    """
    levels = {name: pd.Series(column).nunique() for name, column in covariates.items()}
    numbers = [
        name
        for name, column in covariates.items()
        if not isinstance(column, pd.Categorical) and levels[name] > _FEWEST_BANDS
    ]
    if not numbers:
        return covariates, {}
    complete = weights @ (_codes(covariates) >= 0).all(axis=0)
    others = math.prod(count for name, count in levels.items() if name not in numbers)
    combinations = min(float(complete) / _PER_COMBINATION, _MOST_COMBINATIONS)
    affordable = (combinations / others) ** (1 / len(numbers))
    bands = int(np.clip(affordable, _FEWEST_BANDS, _MOST_BANDS))
    covariates, details = dict(covariates), {}
    for name in (name for name in numbers if levels[name] > bands):
        covariates[name] = _band_means(covariates[name], weights, bands)
        details[name] = (
            f"To allow for the blanks, {name!r} was cut into "
            f"{pd.Series(covariates[name]).nunique()} bands, and each value was replaced by the "
            "mean of its band."
        )
    return covariates, details


def _band_means(column: Array, weights: Array, bands: int) -> Array:
    """Replace each value by the mean of its band. Equal values stay in one band."""
    is_known = ~np.isnan(column)
    values, value_of_row = np.unique(column[is_known], return_inverse=True)
    sizes = np.bincount(value_of_row, weights[is_known])
    middle_ranks = (sizes.cumsum() - sizes / 2) / sizes.sum()
    band = np.unique((bands * middle_ranks).astype(int), return_inverse=True)[1]
    means = np.bincount(band, sizes * values) / np.bincount(band, sizes)
    result = column.copy()
    result[is_known] = means[band[value_of_row]]
    return result


def matched(covariates: Covariates, kept: Sequence[str], survey: Index) -> Covariates:
    """Blank more values in the rows that agree with no complete row, until they do agree.

    The column with the most values goes first. Those in ``kept`` are never changed, and rows must
    also agree in ``survey``, which numbers the sets of occasions that were surveyed.
    """
    names = list(covariates)
    codes = np.vstack([_codes(covariates), survey])
    covariates = dict(covariates)
    for place in np.argsort(-codes[:-1].max(axis=1), kind="stable"):
        if not (unmatched := _unmatched(codes)).any():
            break
        if names[place] not in kept:
            codes[place, unmatched] = -1
            covariates[names[place]] = pd.Series(covariates[names[place]]).mask(unmatched).values
    return covariates


def _unmatched(codes: Index) -> Mask:
    """The rows whose known values no complete row shares. ``codes`` is (columns, rows)."""
    distinct = Merge.of(codes)
    codes = distinct.pick(codes)
    is_complete = codes.min(axis=0) >= 0
    patterns = Merge.of(codes < 0)
    unmatched = np.zeros(len(is_complete), bool)
    for pattern, first in enumerate(patterns.first):
        key = Merge.of(codes[codes[:, first] >= 0]).kind
        unmatched |= (patterns.kind == pattern) & (np.bincount(key, is_complete)[key] == 0)
    return unmatched[distinct.kind]


def set_aside_warning(table: Table, before: Covariates, after: Covariates) -> str:
    """Say which values ``matched`` has blanked, or nothing if it changed none."""
    is_set_aside = (_codes(before) >= 0) & (_codes(after) < 0)
    if not is_set_aside.any():
        return ""
    names = [name for name, rows in zip(before, is_set_aside, strict=True) if rows.any()]
    return (
        f"No complete row has the same covariates as {table.name_rows(is_set_aside.any(axis=0))}, "
        f"to show what the blanks there may be. Those rows are kept, but {quoted(names)} is taken "
        "as unknown in them too. If they are many, use fewer covariates, or wider categories."
    )


def _codes(covariates: Covariates) -> Index:
    """A number for each value, as (columns, rows), with −1 for a blank."""
    return np.array([pd.factorize(column)[0] for column in covariates.values()])
