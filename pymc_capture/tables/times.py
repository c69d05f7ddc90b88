"""Read a column of capture times, given as numbers or as dates."""

import numpy as np
import pandas as pd

from pymc_capture.errors import DataError
from pymc_capture.files.dates import readings
from pymc_capture.tables.table import Table, as_numbers

COMPACT_DATES = (19000101, 21001231)  # the range of the numbers that may be dates


def as_times(table: Table, name: str) -> pd.Series:
    """Read a column of times as floats, or as datetimes if it holds dates. Refuse missing values.

    The datetimes have no time zone: those that came with one are given in UTC.

    >>> table = Table.of(pd.DataFrame({"seen": ["29/5/2015", "1/6/2015"]}))
    >>> as_times(table, "seen").dt.strftime("%B %d").tolist()
    ['May 29', 'June 01']
    """
    column = table.complete(name, "Every capture needs its time.")
    if pd.api.types.is_datetime64_any_dtype(column):
        return pd.to_datetime(column, utc=True).dt.tz_localize(None)
    if pd.api.types.is_timedelta64_dtype(column):
        raise DataError(
            f"{name!r} holds durations. Divide it by a unit, such as pd.Timedelta('1D')."
        )
    codes, values = pd.factorize(column)
    distinct = pd.Series(values)
    # If at least half the values are numbers, the others are reported as bad numbers.
    if 2 * np.isfinite(as_numbers(distinct)).sum() >= len(distinct):
        return _numbers_or_compact_dates(table, name, column)

    candidates = readings(distinct.astype(str).str.strip())
    # Take the date format that fits the most values, and report the values that it does not fit.
    best = max(candidates, key=lambda dates: dates.count())
    table.refuse(
        best.isna().to_numpy()[codes],
        name,
        column,
        "Times are all numbers, or all dates in one spelling, such as 2024-01-31 or "
        "2024-01-31 14:30.",
    )
    # If a second format fits every value but gives other dates, the column is ambiguous.
    for other in candidates:
        differs = (other != best).to_numpy()
        if other.notna().all() and differs.any():
            first = differs.argmax()
            table.refuse(
                differs[codes],
                name,
                column,
                f"It could be {best[first]:%d %B %Y} or {other[first]:%d %B %Y}: day and month (or "
                "year) could be swapped. Write dates as 2024-01-31, or read the file with "
                "pc.read(path, date_order='dmy'), 'mdy' or 'ymd'.",
            )
    return pd.Series(best.to_numpy()[codes], index=column.index, name=column.name)


def _numbers_or_compact_dates(table: Table, name: str, column: pd.Series) -> pd.Series:
    """Read a column of numbers, as dates if they are written like 20240131."""
    numbers = pd.Series(table.numbers(name), index=column.index, name=column.name)
    # Taken as numbers, 20150531 and 20150601 would be 70 days apart.
    if len(numbers) and (numbers.between(*COMPACT_DATES) & (numbers % 1 == 0)).all():
        dates = pd.to_datetime(numbers.astype(int).astype(str), format="%Y%m%d", errors="coerce")
        if 2 * dates.count() > len(dates):
            table.refuse(dates.isna(), name, numbers, "The others are dates such as 20240131.")
            return dates
    return numbers
