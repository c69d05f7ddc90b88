"""Checks of the arguments that HistoryModel and ListModel share."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pymc_capture.data.formulas import Terms, parse
from pymc_capture.data.table import Table, as_numbers
from pymc_capture.errors import DataError

Captures = NDArray[np.int8]


def check_classes(classes: int, terms: Terms, class_formula: str | None) -> int:
    if not isinstance(classes, Integral) or isinstance(classes, bool) or classes < 1:
        raise DataError(f"classes must be a whole number, 1 or more, not {classes!r}.")
    if classes > 1 and "latent" not in terms.columns:
        raise DataError(
            f"With classes={classes} the formula must say how the classes differ. Add latent, as "
            'in "~ latent + marked" for histories or "~ latent * (a + b + c + d)" for lists.'
        )
    if classes == 1 and ("latent" in terms.columns or class_formula is not None):
        what = "class_formula" if class_formula is not None else "The reserved term 'latent'"
        raise DataError(f"{what} needs more than one class. Give classes=2, or leave it out.")
    return int(classes)


def check_reserved(terms: Terms, reserved: Sequence[str], table: Table) -> None:
    """Refuse a column that a reserved term of the formula would hide."""
    for name in terms.columns:
        if name in reserved and (column := table.find(name)):
            raise DataError(
                f"The column {column!r} clashes with the reserved term {name!r}, which the model "
                "works out by itself. Rename the column or drop it."
            )


def side_terms(text: str | None, argument: str, reserved: Sequence[str], table: Table) -> Terms:
    """The terms of a formula that takes only an individual's own covariates."""
    terms = parse("1" if text is None else text, argument)
    check_reserved(terms, reserved, table)
    for name in terms.columns:
        if name in reserved:
            raise DataError(
                f"{argument} takes only columns of the data. Move {name!r} to the main formula."
            )
    return terms


def check_records(table: Table, captures: Captures, unit: str) -> None:
    """Refuse records that no one seen could have."""
    if captures.shape[1] < 2:
        raise DataError(f"The data must have at least two {unit}. Name a column for each.")
    empty = ~captures.any(axis=1)
    if empty.any():
        raise DataError(
            f"The history is all zeros in {table.name_rows(empty)}: no capture is recorded. Only "
            "individuals who were seen belong in the data. Remove such rows, or correct them."
        )


def unused_frequencies(table: Table) -> list[str]:
    """A warning, if rows are about to count once each though a column says otherwise."""
    name = table.find("freq")
    if name is None or (as_numbers(table.frame[name]) == 1).all():
        return []
    return [
        f"The table has a column {name!r}, but each row is counted once. If that column holds the "
        f'number of individuals in each row, give weights="{name}".'
    ]


def in_each_class(frame: pd.DataFrame, classes: int) -> pd.DataFrame:
    """The rows once for each class, with the factor ``latent``."""
    repeated = frame.iloc[np.tile(np.arange(len(frame)), classes)].reset_index(drop=True)
    codes = np.repeat(np.arange(classes), len(frame))
    return repeated.assign(latent=pd.Categorical.from_codes(codes, range(1, classes + 1)))
