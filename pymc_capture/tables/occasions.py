"""The occasions of a log: their labels, their order, their pooling, and secr's signs."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from custom_ops.kernels import Index, Mask
from pymc_capture.errors import DataError, check_choice, quoted, warn
from pymc_capture.files.limits import check_shape
from pymc_capture.tables.table import Table, as_numbers
from pymc_capture.tables.tags import lookalikes, trimmed
from pymc_capture.tables.times import as_times

_POOLS = {"day": "D", "week": "W", "month": "M"}
_ZONED = r"^(\d{4}-\d\d-\d\d[T ][\d:.]+) ?[+-]\d\d:?\d\d$"


def checked_labels(table: Table, name: str) -> pd.Series:
    labels = trimmed(table.complete(name))
    if alike := lookalikes(labels):
        raise DataError(
            f"{name!r} has the values {quoted(alike)}, which differ only by case, spaces or "
            "leading zeros. Spell them alike."
        )
    return labels


def positions(
    table: Table, name: str, labels: pd.Series, listed: Sequence[object] | pd.Index, argument: str
) -> Index:
    """Where each label stands in a list. The command gives that list as text."""
    if isinstance(listed, str) or len(listed) == 0:
        raise DataError(f"{argument} must be a list of the values of {name!r}.")
    check_shape(argument, 1, len(listed))
    known = pd.Index(listed).astype(str)
    if np.isfinite(as_numbers(pd.Series(known))).all():
        known, keys = pd.Index(as_numbers(pd.Series(known))), pd.Index(as_numbers(labels))
    else:
        keys = pd.Index(labels).astype(str)
        if not keys.isin(known).all() and known.str.match(r"\d{4}-\d\d-\d\d").all():
            known = pd.Index(as_times(Table(pd.DataFrame({argument: known})), argument))
            keys = pd.Index(as_times(table, name))
    if known.has_duplicates:
        raise DataError(f"{argument} has {quoted(known[known.duplicated()], 1)} more than once.")
    places = known.get_indexer(keys)
    table.refuse(places < 0, name, labels, f"It is not among the {argument}: {quoted(listed)}.")
    return places


def occasion_numbers(
    table: Table, name: str, occasions: int | Sequence[object] | None
) -> tuple[Index, int]:
    """Each capture's occasion, counting from 0, and the number of occasions."""
    labels = checked_labels(table, name)
    if isinstance(occasions, int | np.integer):
        occasions = range(1, occasions + 1)
    if occasions is None and isinstance(labels.dtype, pd.CategoricalDtype) and labels.cat.ordered:
        occasions = list(labels.cat.categories)
    if occasions is not None:
        return positions(table, name, labels, occasions, "occasions"), len(occasions)

    # Labels such as S1, S2 and S10 are ordered by their numbers.
    prefix = re.fullmatch(r"([^\W\d]+[ -]?)\d+", str(labels.iloc[0]))
    if prefix:
        numbers = as_numbers(labels.astype(str).str.removeprefix(prefix[1]))
    try:
        is_series = prefix and np.isfinite(numbers).all()
        times = pd.Series(numbers) if is_series else as_times(table, name)
    except DataError as error:
        raise DataError(
            f"The order of the occasions is unknown: list them in occasions=[...]. {error}"
        ) from None
    when, held = pd.factorize(times, sort=True)
    if isinstance(held, pd.DatetimeIndex):
        if held.normalize().has_duplicates:
            warn(
                f"{name!r} has several times in one day. Each counts as an occasion of its own. "
                'To make each day one occasion, give pool="day".'
            )
    elif (held % 1 == 0).all() and (held[-1] - held[0] >= len(held) or 1 < held[0] <= len(held)):
        warn(
            f"{name!r} skips some numbers. The histories have only the {len(held):,} occasions "
            "with a capture. If there were others, give them all in occasions=."
        )
    return when, len(held)


def periods_of(table: Table, name: str, pool: str) -> pd.PeriodIndex:
    check_choice("pool", pool, _POOLS)
    times = as_times(table, name)
    if not pd.api.types.is_datetime64_any_dtype(times):
        raise DataError(f"pool= needs dates, and {name!r} holds numbers.")
    column = table.column(name)
    if isinstance(column.dtype, pd.DatetimeTZDtype):  # A day begins at the local midnight.
        times = column.dt.tz_localize(None)
    elif (local := column.astype(str).str.extract(_ZONED)[0]).notna().all():
        times = pd.to_datetime(local, format="ISO8601")
    return pd.DatetimeIndex(times).to_period(_POOLS[pool])


def pooled_numbers(
    table: Table, name: str, occasions: int | Sequence[object] | None, pool: str
) -> tuple[Index, int]:
    """As ``occasion_numbers``, where an occasion is a day, a week or a month."""
    periods = periods_of(table, name, pool)
    if occasions is None:
        when, held = pd.factorize(periods, sort=True)
        if pool != "day" and held[-1].ordinal - held[0].ordinal >= len(held):
            warn(
                f"Some {pool}s have no capture. The histories have only the {len(held):,} that do. "
                "If others were surveyed, give all the dates in occasions=."
            )
        return when, len(held)
    if not (pd.api.types.is_list_like(occasions) and len(pd.Series(occasions))):
        raise DataError("With pool=, occasions must be a list of the dates of the surveys.")
    listed = Table(pd.DataFrame({"occasions": occasions}))
    held = periods_of(listed, "occasions", pool).unique().sort_values()
    when = held.get_indexer(periods)
    table.refuse(when < 0, name, table.column(name), f"No date of occasions is in that {pool}.")
    return when, len(held)


def unsigned(table: Table, name: str, occasions: object) -> tuple[Table, Mask]:
    """The log without secr's minus signs, and the rows that had one.

    Occasions that count from 0, or that are listed with their signs, are only numbers.
    """
    column = table.complete(name)
    numbers = as_numbers(column) if column.dtype.kind in "ifO" else np.zeros(len(table))
    lost = numbers < 0
    is_listed = (
        pd.api.types.is_list_like(occasions) and (as_numbers(pd.Series(occasions)) < 0).any()
    )
    if not lost.any() or is_listed or not ((numbers % 1 == 0) & (numbers != 0)).all():
        return table, np.zeros(len(table), bool)
    warn(
        f"{name!r} is negative in {table.name_rows(lost)}. As in secr, that is a capture on that "
        "occasion at which the individual died or was removed. If these are occasions of their "
        "own, list them all in occasions=."
    )
    frame = table.frame.copy()
    frame[column.name] = np.abs(numbers).astype(np.int64)
    return replace(table, frame=frame), lost
