"""Find the sessions of a spatial study, and the occasions of each."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Index
from pymc_capture.errors import DataError, positive, quoted, warn
from pymc_capture.models.spatial.survey.columns import key_of, keys_of
from pymc_capture.tables.occasions import occasion_numbers, pooled_numbers
from pymc_capture.tables.table import Table, as_numbers

Occasions = int | Sequence[Any] | Mapping[Any, Any] | None
MOST_OCCASIONS = 5_000


def session_labels(name: str | None, tables: Sequence[Table], occasions: Occasions) -> list[Any]:
    """Every session that a table or ``occasions`` names, in order. With no column there is one."""
    if name is None:
        return [1]
    columns = [table.complete(name) for table in tables if table.find(name)]
    listed = list(occasions) if isinstance(occasions, Mapping) else []
    found = [label for column in columns for label in column.unique().tolist()]
    labels = {key_of(label): label for label in reversed([*found, *listed])}
    if not labels:
        raise DataError(f"Name the sessions, in a column {name!r} or as the keys of occasions=.")
    if columns and isinstance(columns[0].dtype, pd.CategoricalDtype):
        order = list(map(key_of, columns[0].cat.categories))
        if set(order) >= set(labels):
            return [labels[key] for key in order if key in labels]
    return [labels[key] for key in sorted(labels, key=_natural_order)]


def _natural_order(key: str) -> list[Any]:
    """A sorting key that puts S2 before S10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", key))]


def by_session(occasions: Occasions, sessions: Sequence[Any]) -> list[Sequence[Any] | None]:
    """Turn the argument ``occasions`` into each session's labels, or None where it gives none."""
    if isinstance(occasions, Mapping):
        given = {key_of(session): own for session, own in occasions.items()}
        if unknown := given.keys() - set(map(key_of, sessions)):
            raise DataError(
                f"occasions names {quoted(unknown)}, but there is no column of sessions."
            )
        return [_labels(given.get(key_of(session))) for session in sessions]
    if pd.api.types.is_list_like(occasions):
        listed = list(occasions)  # type: ignore[arg-type]
        if len(listed) == len(sessions) and all(key_of(x).isdecimal() for x in listed):
            return [_labels(int(key_of(count))) for count in listed]
        if len(listed) == 1 and key_of(listed[0]).isdecimal():
            occasions = int(key_of(listed[0]))
    return [_labels(occasions)] * len(sessions)


def _labels(occasions: Any) -> Sequence[Any] | None:
    if occasions is None or pd.api.types.is_list_like(occasions):
        return None if occasions is None else list(occasions)
    check_count(int(positive("occasions", occasions, whole=True)))
    return range(1, int(occasions) + 1)


def check_count(occasions: int) -> None:
    if occasions > MOST_OCCASIONS:
        raise DataError(
            f"There are {occasions:,} occasions, and the limit is {MOST_OCCASIONS:,}. Pool them."
        )


def number_occasions(
    table: Table,
    name: str,
    labels: Sequence[Any] | None,
    pool: str | None,
    where: str,
    count: int | None = None,
) -> tuple[Index, list[Any]]:
    """Return the occasion of each row of one session, counting from 0, and the occasions' labels.

    ``labels`` and ``count`` are what is known of the occasions. ``where`` names the session in
    messages, or is empty.
    """
    if not len(table):
        if labels is None and count is None:
            raise DataError(f"Nothing was caught{where}. Say how long it ran, in occasions=.")
        return np.zeros(0, np.intp), list(labels or range(1, (count or 0) + 1))
    if pool is not None:
        return pooled_numbers(table, name, labels, pool)
    numbers = as_numbers(table.complete(name)) if table.column(name).dtype.kind in "iufO" else None
    if labels is None and numbers is not None and (numbers % 1 == 0).all():
        labels = _whole_range(numbers, name, where, count)
    occasion, texts = occasion_numbers(table, name, labels)
    if labels is None and count is None and _skips_days(texts):
        warn(
            f"Only the {len(texts):,} dates with a capture{where} are taken for occasions. If the "
            "detectors worked on other days too, list all the dates in occasions=."
        )
    return occasion, list(labels or texts)


def _whole_range(numbers: np.ndarray, name: str, where: str, count: int | None) -> range:
    """The occasions that whole numbers imply, with those on which nothing was caught."""
    low, high, distinct = int(numbers.min()), int(numbers.max()), set(numbers.tolist())
    # Numbers that start well above 1 are days of the year, or go on from an earlier session.
    first = 1 if low >= 1 and 2 * (low - 1) <= (count or high - low + 1) else low
    if count is not None:
        return range(first, first + count)
    if high - first > 5 * len(distinct) + 10:
        raise DataError(
            f"{name!r} runs from {low} to {high}{where}, but has only {len(distinct)} different "
            "values. Correct any slip. Then give the number of occasions, or list them, in "
            "occasions=."
        )
    if empty := [number for number in range(first, high) if number not in distinct]:
        warn(
            f"Nothing was caught{where} where {name!r} is {quoted(empty)}. The detectors are taken "
            "to have worked then. To confirm or change that, give occasions=."
        )
    return range(first, high + 1)


def _skips_days(labels: Sequence[str]) -> bool:
    """Whether the labels are dates at uneven steps."""
    dates = pd.to_datetime(pd.Series(labels), errors="coerce", format="ISO8601", utc=True)
    return bool(dates.notna().all() and dates.diff().nunique() > 1)


def session_numbers(table: Table, name: str | None, sessions: Sequence[Any]) -> Index:
    """The position among the sessions of each row."""
    if name is None:
        return np.zeros(len(table), np.intp)
    return pd.Index(map(key_of, sessions)).get_indexer(keys_of(table.column(name)))
