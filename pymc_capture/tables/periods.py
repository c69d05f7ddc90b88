"""The periods or passes of a study that has a row for each: their labels and their order."""

from __future__ import annotations

import numpy as np
import pandas as pd

from custom_ops.kernels import Index
from pymc_capture.errors import DataError, warn
from pymc_capture.tables.overlooked import EACH
from pymc_capture.tables.table import Table, as_numbers
from pymc_capture.tables.times import as_times

MOST_CAUGHT = 10_000_000


def period_order(table: Table, name: str = "period") -> Index:
    """Numbers and dates give the order of the periods. Names, or no labels, leave it as it is."""
    rows = np.arange(len(table))
    if not table.find(name):
        return rows
    labels = table.complete(name, "Every period needs a label.")
    if labels.dtype.kind in "iu" and (np.diff(labels.to_numpy(float)) > 0).all():
        return rows
    remedy = (
        "Each period has one row. Merge the rows, or label them apart. Does the table hold several "
        f"populations? {EACH}"
    )
    table.refuse(period_keys(labels, labels).duplicated(), name, labels, remedy)
    try:
        order = np.argsort(as_times(table, name).to_numpy(), kind="stable")
    except DataError:
        return rows
    if (order != rows).any():
        warn(
            f"The rows of periods are not in the order of {name!r}, so they were sorted by it. "
            "If the rows were in order of time, number the periods 1, 2, 3 and so on."
        )
    return order


def period_keys(column: pd.Series, labels: pd.Series) -> pd.Index:
    """Labels in a form under which 1, 1.0 and "1" are the same period."""
    if np.isfinite(as_numbers(labels)).all():
        return pd.Index(as_numbers(column))
    return pd.Index(column.astype(str).str.strip())
