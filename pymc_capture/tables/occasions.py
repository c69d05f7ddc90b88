"""Number the occasions of a log, pool dates into occasions, and read secr's minus signs."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from custom_ops.kernels import Index, Mask
from pymc_capture.errors import DataError, check_choice, quoted, warn
from pymc_capture.files.limits import check_shape
from pymc_capture.tables.screening.slips import warn_of_stray_level, warn_of_stray_times
from pymc_capture.tables.table import Table, as_numbers
from pymc_capture.tables.tags import lookalikes, trimmed
from pymc_capture.tables.times import as_times
from pymc_capture.tables.watching import note_occasions

_PANDAS_PERIODS = {"day": "D", "week": "W", "month": "M"}
_TIME_WITH_OFFSET = r"^(\d{4}-\d\d-\d\d[T ][\d:.]+) ?[+-]\d\d:?\d\d$"


def checked_labels(table: Table, name: str) -> pd.Series:
    """Fetch a column of occasion or list labels, and refuse gaps and near-identical spellings."""
    labels = trimmed(table.complete(name))
    if alike := lookalikes(labels):
        raise DataError(
            f"{name!r} has the values {quoted(alike)}, which differ only by case, spaces or "
            "leading zeros. Spell them alike."
        )
    codes, levels = pd.factorize(labels)
    if not all(re.search(r"\d", str(level)) for level in levels):
        warn_of_stray_level(table, name, list(levels), codes)
    return labels


def positions(
    table: Table, name: str, labels: pd.Series, listed: Sequence[object] | pd.Index, argument: str
) -> Index:
    """Find the position of each row's label in the user's list of occasions or sources.

    The command line gives that list as text, so both sides are compared as numbers or as dates
    where they can be. ``argument`` is the name of the list, for messages.
    """
    if isinstance(listed, str) or len(listed) == 0:
        raise DataError(f"{argument} must be a list of the values of {name!r}.")
    check_shape(argument, 1, len(listed))
    known = pd.Index(listed).astype(str)
    if np.isfinite(as_numbers(pd.Series(known))).all():
        known = pd.Index(as_numbers(pd.Series(known)))
        keys = pd.Index(as_numbers(labels))
    else:
        keys = pd.Index(labels).astype(str)
        # The log may spell the same dates in another way than the list does.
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
) -> tuple[Index, list[str]]:
    """Return each capture's occasion, counting from 0, and a label for each occasion."""
    labels = checked_labels(table, name)
    if isinstance(occasions, int | np.integer):
        occasions = range(1, occasions + 1)
    if occasions is None and isinstance(labels.dtype, pd.CategoricalDtype) and labels.cat.ordered:
        occasions = list(labels.cat.categories)
    if occasions is not None:
        return positions(table, name, labels, occasions, "occasions"), list(map(str, occasions))

    # Labels such as S1, S2 and S10 are ordered by their numbers.
    prefix = re.fullmatch(r"([^\W\d]+[ -]?)\d+", str(labels.iloc[0]))
    if prefix:
        numbers = as_numbers(labels.astype(str).str.removeprefix(prefix[1]))
    try:
        is_numbered = prefix and np.isfinite(numbers).all()
        times = pd.Series(numbers) if is_numbered else as_times(table, name)
    except DataError as error:
        raise DataError(
            f"The order of the occasions is unknown: list them in occasions=[...]. {error}"
        ) from None
    occasion_of_row, distinct_times = pd.factorize(times, sort=True)
    note_occasions(len(distinct_times))
    has_stray = warn_of_stray_times(table, name, times)
    if isinstance(distinct_times, pd.DatetimeIndex):
        if distinct_times.normalize().has_duplicates:
            warn(
                f"{name!r} has several times in one day. Each counts as an occasion of its own. "
                'To make each day one occasion, give pool="day".'
            )
    elif (
        not has_stray
        and (distinct_times % 1 == 0).all()
        and (
            distinct_times[-1] - distinct_times[0] >= len(distinct_times)
            or 1 < distinct_times[0] <= len(distinct_times)
        )
    ):
        # The numbers have a gap, or start a little above 1. A far higher start, such as a year,
        # does not suggest that earlier occasions were held.
        warn(
            f"{name!r} skips some numbers. The histories have only the {len(distinct_times):,} "
            "occasions with a capture. If there were others, give them all in occasions=."
        )
    first_rows = np.unique(occasion_of_row, return_index=True)[1]
    return occasion_of_row, labels.iloc[first_rows].astype(str).str.removesuffix(".0").tolist()


def periods_of(table: Table, name: str, pool: str) -> pd.PeriodIndex:
    """Return the day, week or month, as ``pool`` says, in which each row's date falls."""
    check_choice("pool", pool, _PANDAS_PERIODS)
    times = as_times(table, name)
    if not pd.api.types.is_datetime64_any_dtype(times):
        raise DataError(f"pool= needs dates, and {name!r} holds numbers.")
    warn_of_stray_times(table, name, times)
    column = table.column(name)
    if isinstance(column.dtype, pd.DatetimeTZDtype):  # A day begins at the local midnight.
        times = column.dt.tz_localize(None)
    elif (local := column.astype(str).str.extract(_TIME_WITH_OFFSET)[0]).notna().all():
        times = pd.to_datetime(local, format="ISO8601")
    return pd.DatetimeIndex(times).to_period(_PANDAS_PERIODS[pool])


def pooled_numbers(
    table: Table, name: str, occasions: int | Sequence[object] | None, pool: str
) -> tuple[Index, list[str]]:
    """Return each capture's occasion and a label for each occasion, with the dates pooled."""
    periods = periods_of(table, name, pool)
    if occasions is None:
        occasion_of_row, surveyed = pd.factorize(periods, sort=True)
        note_occasions(len(surveyed))
        # Days without a survey are usual, but a skipped week or month may be an empty occasion.
        if pool != "day" and surveyed[-1].ordinal - surveyed[0].ordinal >= len(surveyed):
            warn(
                f"Some {pool}s have no capture. The histories have only the {len(surveyed):,} "
                "that do. If others were surveyed, give all the dates in occasions=."
            )
        return occasion_of_row, surveyed.astype(str).tolist()
    if not (pd.api.types.is_list_like(occasions) and len(pd.Series(occasions))):
        raise DataError("With pool=, occasions must be a list of the dates of the surveys.")
    listed = Table(pd.DataFrame({"occasions": occasions}))
    surveyed = periods_of(listed, "occasions", pool).unique().sort_values()
    occasion_of_row = surveyed.get_indexer(periods)
    table.refuse(
        occasion_of_row < 0, name, table.column(name), f"No date of occasions is in that {pool}."
    )
    return occasion_of_row, surveyed.astype(str).tolist()


def unsigned(table: Table, name: str, occasions: object) -> tuple[Table, Mask]:
    """Remove the minus signs with which the R package secr marks a loss on capture.

    Returns the log without the signs, and which rows had one. Negative occasions are left as
    ordinary numbers if the column also has a 0 or a fraction, or if ``occasions`` has a negative.
    """
    column = table.complete(name)
    numbers = as_numbers(column) if column.dtype.kind in "ifO" else np.zeros(len(table))
    lost = numbers < 0
    is_listed = (
        pd.api.types.is_list_like(occasions) and (as_numbers(pd.Series(occasions)) < 0).any()
    )
    if (
        not lost.any()
        or is_listed
        or not (np.isfinite(numbers) & (numbers == np.rint(numbers)) & (numbers != 0)).all()
    ):
        return table, np.zeros(len(table), bool)
    warn(
        f"{name!r} is negative in {table.name_rows(lost)}. As in secr, that is a capture on that "
        "occasion at which the individual died or was removed. If these are occasions of their "
        "own, list them all in occasions=."
    )
    frame = table.frame.copy()
    frame[column.name] = np.abs(numbers).astype(np.int64)
    return replace(table, frame=frame), lost


def without_empty_sessions(log: Table) -> Table:
    """Leave out the rows with the id NONE, by which secr marks a session that caught nothing."""
    if not all(map(log.find, ("session", "id", "occasion"))):
        return log
    is_marker = log.column("id").isin(["NONE"]).to_numpy()
    if is_marker.all():
        raise DataError("'ID' is 'NONE' in every row. As in secr, that means nothing was caught.")
    if is_marker.any():
        warn(
            f"'ID' is 'NONE' in {log.name_rows(is_marker)}. As in secr, that marks a session with "
            "no capture, and is not counted as an individual."
        )
    return log.where(~is_marker)
