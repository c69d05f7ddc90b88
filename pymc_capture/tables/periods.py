"""Check and order the periods of a study that has one row for each period or pass."""

from __future__ import annotations

import datetime
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from pymc_capture.errors import DataError, quoted, warn
from pymc_capture.files.dates import readings
from pymc_capture.tables.screening.overlooked import FIT_EACH_ADVICE
from pymc_capture.tables.table import Table, as_numbers
from pymc_capture.tables.times import COMPACT_DATES, as_times

MOST_CAUGHT = 10_000_000  # the limit on the catch of one period
ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth")
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii")
_DATE_COLUMN = re.compile(r"(?i)(.*[ _.])?(date|datum|fecha|day|night|datetime)([ _.].*)?|.+date")


def period_order(table: Table, name: str = "period") -> Index:
    """Return the positions of the rows in order of time.

    Periods that are labelled by numbers or dates are sorted. Without the column ``name``, any
    column of dates gives the order. With other labels, or none, the rows keep their order.
    """
    if not table.find(name):
        return date_order(table, ())
    labels = table.complete(name, "Every period needs a label.")
    # Rising whole numbers are the usual case, and need no more checks.
    if labels.dtype.kind in "iu" and (np.diff(labels.to_numpy(float)) > 0).all():
        return np.arange(len(table))
    remedy = (
        "Each period has one row. Merge the rows, or label them apart. Does the table hold several "
        f"populations? {FIT_EACH_ADVICE}"
    )
    table.refuse(period_keys(labels, labels).duplicated(), name, labels, remedy)
    if np.isnan(as_numbers(labels)).all() and np.isfinite(numbers := label_numbers(labels)).all():
        return _sorted_by(numbers, name)
    try:
        return _sorted_by(as_times(table, name).to_numpy(), name)
    except DataError:  # The labels cannot be read as times.
        return date_order(table, ())


def date_order(table: Table, used: Collection[str]) -> Index:
    """The positions of the rows in the order of a column of dates, or as they stand without one."""
    name = date_column(table, used)
    if name is None:
        return np.arange(len(table))
    try:
        return _sorted_by(as_times(table, name).to_numpy(), name)
    except DataError:  # The dates have gaps, or can be read in two ways.
        possible = [dates.dropna() for dates in readings(table.column(name).astype(str))]
        best = max(map(len, possible))
        if not any(dates.is_monotonic_increasing for dates in possible if len(dates) == best):
            warn(
                f"The rows are not in the order of {name!r}, whose dates are not clear enough to "
                "sort by. They are taken as they stand. Number the rows in a column 'period'."
            )
        return np.arange(len(table))


def date_column(table: Table, used: Collection[str]) -> str | None:
    """Find a column that holds dates."""
    for name in table.unused(used):
        first = table.cells(name)[0]
        is_written = isinstance(first, str) and re.match(r"\d{4}-\d\d-\d\d|\d\d?/\d\d?/\d\d", first)
        is_named = _DATE_COLUMN.fullmatch(name) and (isinstance(first, str) or _is_compact(first))
        if isinstance(first, datetime.date) or is_written or is_named:
            return name
    return None


def _is_compact(cell: object) -> bool:
    return isinstance(cell, int) and COMPACT_DATES[0] <= cell <= COMPACT_DATES[1]


def _sorted_by(keys: np.ndarray, name: str) -> Index:
    """The order of these keys, with a warning if the rows had another."""
    order = np.argsort(keys, kind="stable")
    if (np.diff(order) < 0).any():
        warn(
            f"The rows of periods are not in the order of {name!r}, so they were sorted by it. "
            "If the rows were in order of time, number them 1, 2, 3 and so on in a column 'period'."
        )
    return order


def label_numbers(labels: pd.Series) -> Array:
    """The number in each label, such as 2, "P2", "2nd pass", "second" or "II", or NaN."""
    if np.isfinite(numbers := as_numbers(labels)).any():
        return numbers
    words = {word: k for words in (ORDINALS, _ROMAN) for k, word in enumerate(words, 1)}

    def number(label: object) -> float:
        text = str(label).casefold()
        if match := re.fullmatch(r"[^\W\d]+[\s#._-]*(\d+)|(\d+)(?:st|nd|rd|th)\b\D*", text):
            return float(match[1] or match[2])
        found = [words[word] for word in text.split() if word in words]
        return found[0] if len(found) == 1 else np.nan

    return np.array([number(label) for label in labels], float)


def skipped_periods(table: Table) -> list[str]:
    """Warn if periods that are numbered from 1 skip a number, as a tally of catches would."""
    numbers = label_numbers(table.column("period")) if table.find("period") else np.zeros(1)
    if numbers[0] != 1 or (numbers % 1).any() or not (gaps := np.diff(numbers) > 1).any():
        return []
    return [
        f"'period' skips {quoted((numbers[:-1][gaps] + 1).astype(int))}. If traps were set then "
        "and caught nothing, add that row, with a catch of 0: it changes N."
    ]


def period_keys(column: pd.Series, labels: pd.Series) -> pd.Index:
    """Convert a column of periods to keys under which 1, 1.0 and "1" are the same period.

    The keys are numbers if all the study's period ``labels`` are numbers, and otherwise text.
    """
    if np.isfinite(as_numbers(labels)).all():
        return pd.Index(as_numbers(column))
    return pd.Index(column.astype(str).str.strip())
