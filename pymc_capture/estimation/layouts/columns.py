"""What a column seems to be, by its name and by its contents."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from pymc_capture.files.dates import readings
from pymc_capture.tables.periods import ORDINALS, label_numbers
from pymc_capture.tables.screening.doubles import ID_COLUMN
from pymc_capture.tables.table import Table, as_numbers
from pymc_capture.tables.tags import id_columns, trimmed
from pymc_capture.tables.times import COMPACT_DATES

_MONTHS = [pd.Timestamp(2024, month, 1).month_name().casefold() for month in range(1, 13)]
_WEEKDAYS = [pd.Timestamp(2024, 1, day).day_name().casefold() for day in range(1, 8)]
_SEASONS = ["spring", "summer", "autumn", "winter"]


def named(words: str) -> re.Pattern[str]:
    """A pattern for a name that is one of these words, with any "no." or unit after it."""
    return re.compile(
        rf"(?i)\W*({words})([ _.]?(no\.?|nr|num(ber)?|id|code|name|#))?\??( ?\(.*\))?\s*"
    )


# What an individual is, as opposed to where or how it was found.
TRAIT = named(
    r"(is[ _.]?|body[ _.]?)?(sex|gender|male|female|age|adult|juvenile|young|old|infant|child|"
    r"stage|size|length|weight|mass|height|svl|wing|fat|ethnicity|race|nation(ality)?|married|"
    r"pregnant|breeding|smoker|urban|rural|(fork|total|wing|tail)[ _.]?length)"
    r"([ _.]?(group|class|band|years?|g|kg|mm|cm))?"
)
# What happened at one capture. It follows from the captures, or does not outlast one.
EVENT = named(
    r"(is[ _.]?)?(new|recap(ture)?d?|re-?trap|marked|(prev\.?)?tagged|new ?/ ?recap(ture)?|"
    r"first[ _.]?capture|notes?|comments?|remarks?|trap|detector|station|camera|observer|row|"
    r"(trap)?[ _.]?status|fate)"
)
OCCASION = named(
    r"(trap(ping)?|capture|sampling|survey)?[ _.]?"
    r"(occasion|occ|night|day|visit|survey|check|interval|pass|date|datum|fecha)"
)
LONGER_OCCASION = named(
    r"week|wk|month|year|yr|season|session|round|period|sample|bout|trip|wave|time|t"
)
CAPTURES = named(
    r"((n|no\.?|num|number|total)[ _.]?(of[ _.])?)?(captures|sightings|detections|samples|visits|"
    r"apprehensions|arrests|admissions|episodes|contacts|encounters|times([ _.]?(seen|caught|"
    r"captured))?)|capture[ _.]?count"
)
SOURCE = named(r"(data[ _.]?)?(source|src|register|registry|list|database|dataset|system|agency)")
OBSERVER = named(r"observer|obs|reviewer|rev|inspector|reader|rater|tester|team")
SITE = named(r"site|grid|plot|pond|lake|reach|area|island|transect|study|location")
MOMENT = re.compile(
    rf"(?i)\s*(({'|'.join(x[:3] for x in _MONTHS + _WEEKDAYS)})|{'|'.join(_MONTHS + _WEEKDAYS)}|"
    rf"spring|summer|autumn|fall|winter|({'|'.join(ORDINALS)})( (night|day|visit|occasion))?|"
    r"(19|20)\d\d)([ _-]\d{1,4})?\s*"
)
_LIFE_EVENT = re.compile(r"(?i).*(birth|born|\bdob\b).*")
_EASTING = named(r"x|lon|long|longitude|easting|utm[ _.]?[xe]|decimallongitude")
_NORTHING = named(r"y|lat|latitude|northing|utm[ _.]?[yn]|decimallatitude")
_VALUES_TRIED = 50  # A column is judged by this many of its values.


def id_columns_of(table: Table, used: Iterable[str] = ()) -> list[str]:
    """The columns whose names say that they identify individuals."""
    return [
        name
        for name in table.unused(used)
        if ID_COLUMN.fullmatch(name) and table.column(name).nunique() > 2
    ]


def whole_numbers(table: Table, name: str) -> np.ndarray | None:
    """A column's values without its blanks, if all are whole numbers, 0 or more."""
    column = table.column(name).dropna()
    if column.empty or column.dtype.kind in "bmM":
        return None
    values = as_numbers(column)
    return (
        values
        if (np.isfinite(values) & (values >= 0) & (values == np.rint(values))).all()
        else None
    )


def are_dates(values: pd.Series) -> bool:
    """Whether most of these values are dates. The reader refuses the rest, and unclear orders."""
    values = values.dropna()
    if values.dtype.kind == "M" or values.empty:
        return not values.empty
    distinct = pd.Series(values.unique()[:_VALUES_TRIED])
    if np.isfinite(numbers := as_numbers(distinct)).all():
        days = pd.to_datetime(distinct.astype(str).str[:8], format="%Y%m%d", errors="coerce")
        is_compact = (COMPACT_DATES[0] <= numbers) & (numbers <= COMPACT_DATES[1])
        return bool(is_compact.all() and days.notna().mean() > 0.5)
    texts = distinct.astype(str).str.strip()
    if texts.str.contains(r"\d\D+\d").mean() <= 0.5:
        return False
    return max(dates.notna().mean() for dates in readings(texts)) > 0.5


def place_in_time(label: str) -> float:
    """A number by which labels such as "second", "May", "May 12" or a date sort, or NaN."""
    texts = pd.Series([label.strip()])
    if are_dates(texts) and (dates := [x[0] for x in readings(texts) if x.notna().all()]):
        return dates[0].timestamp()
    word, number = re.findall(r"([^\W\d]*)\W*(\d*)", texts[0].casefold())[0]
    for cycle in (_MONTHS, _WEEKDAYS, _SEASONS):
        for place, name in enumerate(cycle):
            if len(word) > 2 and name.startswith(word):
                # A number after a month is its day, or else its year.
                count = int(number or 0)
                return 32 * place + count if count < 32 else 12 * 32 * count + 32 * place
    return float(label_numbers(texts)[0])


def date_columns(table: Table, used: Iterable[str] = ()) -> list[str]:
    """The columns that may hold the dates of the captures."""
    return [
        name
        for name in table.unused(used)
        if not (_LIFE_EVENT.fullmatch(name) or ID_COLUMN.fullmatch(name))
        and are_dates(table.column(name))
    ]


def coordinate_columns(table: Table) -> list[str]:
    """A pair of columns of map coordinates, or nothing."""
    numeric = [name for name in table.unused([]) if not table.is_text(name)]
    pair = [next(filter(axis.fullmatch, numeric), "") for axis in (_EASTING, _NORTHING)]
    return pair if all(pair) else []


def same_partition(first: pd.Series, second: pd.Series) -> bool:
    """Whether two columns divide the rows in the same way."""
    return bool((pd.factorize(first)[0] == pd.factorize(second)[0]).all())


def varies_within(log: Table, name: str, id: str | Sequence[str]) -> bool:
    """Whether a column has several values for some individual of a log."""
    who = [log.column(column) for column in id_columns(id)]
    return bool(trimmed(log.column(name)).groupby(who).nunique().max() > 1)
