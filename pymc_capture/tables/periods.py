"""Check and order the periods of a study that has one row for each period or pass."""

from __future__ import annotations

import numpy as np
import pandas as pd

from custom_ops.kernels import Index
from pymc_capture.errors import DataError, warn
from pymc_capture.tables.overlooked import FIT_EACH_ADVICE
from pymc_capture.tables.table import Table, as_numbers
from pymc_capture.tables.times import as_times

MOST_CAUGHT = 10_000_000  # the limit on the catch of one period


def period_order(table: Table, name: str = "period") -> Index:
    """Return the positions of the rows in order of time.

    Periods that are labelled by numbers or dates are sorted. With other labels, or none, the rows
    keep their order.
    """
    rows = np.arange(len(table))
    if not table.find(name):
        return rows
    labels = table.complete(name, "Every period needs a label.")
    # Rising whole numbers are the usual case, and need no more checks.
    if labels.dtype.kind in "iu" and (np.diff(labels.to_numpy(float)) > 0).all():
        return rows
    remedy = (
        "Each period has one row. Merge the rows, or label them apart. Does the table hold several "
        f"populations? {FIT_EACH_ADVICE}"
    )
    table.refuse(period_keys(labels, labels).duplicated(), name, labels, remedy)
    try:
        order = np.argsort(as_times(table, name).to_numpy(), kind="stable")
    except DataError:  # The labels cannot be read as times.
        return rows
    if (order != rows).any():
        warn(
            f"The rows of periods are not in the order of {name!r}, so they were sorted by it. "
            "If the rows were in order of time, number the periods 1, 2, 3 and so on."
        )
    return order


def period_keys(column: pd.Series, labels: pd.Series) -> pd.Index:
    """Convert a column of periods to keys under which 1, 1.0 and "1" are the same period.

    The keys are numbers if all the study's period ``labels`` are numbers, and otherwise text.
    """
    if np.isfinite(as_numbers(labels)).all():
        return pd.Index(as_numbers(column))
    return pd.Index(column.astype(str).str.strip())
