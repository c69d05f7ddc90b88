"""Parse dates in the formats that people and spreadsheets use."""

import pandas as pd

ORDERS = ("dmy", "mdy", "ymd")

_FORMATS = {
    "dmy": ["%d %m %Y", "%d %m %y", "%d %b %Y", "%d %b %y"],
    "mdy": ["%m %d %Y", "%m %d %y", "%b %d %Y", "%b %d %y"],
    "ymd": ["%Y %m %d", "%y %m %d", "%Y %b %d"],
}
_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?"
_ISO_WITH_ZONE = r"\d{4}-\d\d-\d\d[T ][\d:.]+ ?(?:Z|[+-]\d\d:?\d\d)"
_DATE_AND_CLOCK = (
    r"^(?P<date>.*?)(?:[ t,]{1,3}(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d(?:\.\d+)?))? ?(?P<half>[ap]m)?)?$"
)
_MONTH = (
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"(?:uary|ruary|ch|il|e|y|ust|tember|t|ober|ember)?"
)


def readings(texts: pd.Series, orders: tuple[str, ...] = ORDERS) -> list[pd.Series]:
    """Parse the texts as datetimes under each date format, with NaT where a format does not fit.

    One format must serve a whole column. A column that mixes formats is what a spreadsheet leaves
    after it has swapped day and month wherever it could.

    >>> [str(dates[0].date()) for dates in readings(pd.Series(["1/2/2024"])) if dates.notna().all()]
    ['2024-02-01', '2024-01-02']
    """
    # ISO dates can be read in only one way.
    if texts.str.fullmatch(_ISO).all() or texts.str.fullmatch(_ISO_WITH_ZONE).all():
        moments = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
        return [moments.dt.tz_localize(None)]
    fields = texts.str.lower().str.extract(_DATE_AND_CLOCK)
    hour, minute, second = (
        fields[unit].astype(float).fillna(0) for unit in ("hour", "minute", "second")
    )
    # On a 12-hour clock, 12 am is hour 0 and 12 pm is hour 12.
    hour = hour.where(fields["half"].isna(), hour % 12 + 12 * (fields["half"] == "pm"))
    clock = pd.to_timedelta(3600 * hour + 60 * minute + second, unit="s")
    # Reduce "1st February, 2024" to "1 feb 2024", so that a few formats cover every spelling.
    days = (
        fields["date"]
        .fillna("")
        .str.replace(r"(\d)(?:st|nd|rd|th)\b", r"\1", regex=True)
        .str.replace(_MONTH, r" \1 ", regex=True)
        .str.replace(r"[-/., ]+", " ", regex=True)
        .str.strip()
    )
    # pandas reads these two words as the present moment, whatever the format.
    days = days.mask(days.isin(["now", "today"]), "")
    formats = [date_format for order in orders for date_format in _FORMATS[order]]
    dates = [pd.to_datetime(days, format=date_format, errors="coerce") for date_format in formats]
    return [date.where(date.dt.year.between(1700, 2200)) + clock for date in dates]
