"""Readings of a log, which has a row for each capture."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from pymc_capture.errors import DataError, quoted
from pymc_capture.estimation.layouts.calls import DATA, Call
from pymc_capture.estimation.layouts.columns import (
    EVENT,
    LONGER_OCCASION,
    OBSERVER,
    OCCASION,
    SITE,
    SOURCE,
    TRAIT,
    are_dates,
    coordinate_columns,
    date_columns,
    id_columns_of,
    named,
    place_in_time,
    same_partition,
    varies_within,
)
from pymc_capture.estimation.layouts.roles import columns_in
from pymc_capture.files.dates import ORDERS, readings
from pymc_capture.tables.histories import Marks
from pymc_capture.tables.periods import label_numbers
from pymc_capture.tables.screening.overlooked import SPECIES, session_column
from pymc_capture.tables.table import Table, as_numbers
from pymc_capture.tables.tags import PLACE, id_columns, lacks_id, trimmed
from pymc_capture.tables.times import as_times

NO_OCCASIONS = "No column's name says that it holds the occasions or the lists."
_MOST_OCCASIONS = 30  # More than this are seldom the occasions of a planned study.
_MOST_SOURCES = 12
_WAS_CAUGHT = named(
    r"(is|was)?[ _.]?(caught|captured?|detected|detection|det|seen|sighted|observed|obs|present|"
    r"presence|found|listed|encounter(ed)?|value|y)"
)


def log_readings(table: Table, base: Call, used: list[str]) -> list[Call]:
    """The readings in which a column that is named as an id repeats."""
    if "id" in base.options:
        return _with_id(table, base, used)
    repeating = [
        x for x in id_columns_of(table, used) if table.column(x).dropna().duplicated().any()
    ]
    calls = []
    for name in _distinct(table, repeating):
        calls += _with_id(
            table, base.adding(f"each row is a capture of the {name!r}", id=name), used
        )
    return calls


def doubtful_log_readings(table: Table, base: Call, used: list[str]) -> list[Call]:
    """The readings with a column that only behaves like an id, for the user to confirm."""
    calls = []
    others = (TRAIT, EVENT, OCCASION, LONGER_OCCASION, PLACE, SOURCE)
    for name in table.unused([*used, *date_columns(table), *coordinate_columns(table)]):
        column = table.column(name).dropna()
        is_label = table.is_text(name) or not (as_numbers(column) % 1).any()
        has_many = max(len(column) / 10, 2) < column.nunique() < len(column)
        if is_label and has_many and not any(pattern.fullmatch(name) for pattern in others):
            doubt = "No column's name says that it identifies the individuals."
            call = base.adding(f"each row is a capture of the {name!r}", doubt, id=name)
            calls += [x for x in _with_id(table, call, used) if NO_OCCASIONS not in x.doubts]
    return calls


def _distinct(table: Table, names: list[str]) -> list[str]:
    """Of columns that divide the rows in the same way, keep the first."""
    kept: list[str] = []
    for name in names:
        if not any(same_partition(table.column(name), table.column(other)) for other in kept):
            kept.append(name)
    return kept


def _with_id(table: Table, call: Call, used: list[str]) -> list[Call]:
    """Complete a call whose id is known."""
    ids = id_columns(call.options["id"])
    is_blank = lacks_id(table, ids)
    _refuse_misses(table.where(~is_blank), [*used, *ids])
    if is_blank.any() and "blank_ids" not in call.options:
        doubt = f"{ids[-1]!r} is blank in {table.name_rows(is_blank)}."
        meaning = "the rows with no id are empty traps or unmarked animals"
        call = call.adding(meaning, doubt, blank_ids="skip")
    carried = [
        name for name in used if name not in columns_in({**call.options, "covariates": None})
    ]
    varying = [name for name in carried if varies_within(table, name, ids)]
    if varying and "disagree" not in call.options:
        doubt = f"{quoted(varying)} has more than one value for some individuals."
        call = call.adding("each individual's first value counts", doubt, disagree="first")
    if pair := coordinate_columns(table):
        doubt = (
            f"{quoted(pair)} are coordinates, but this estimate is a number with no area. For a "
            "density, give the captures and a table of all the detectors to pc.SpatialModel, or to "
            "the command spatial."
        )
        call = call.adding("a number is enough", doubt)
    calls = []
    for timed in _with_occasions(table, call, [*used, *ids]):
        scoped = _with_sessions(table, timed, [*used, *ids])
        calls += _with_sites(table.where(~is_blank), _unless_full(table, scoped), [*used, *ids])
    return calls


def _refuse_misses(log: Table, used: list[str]) -> None:
    """Refuse a long table that has rows for the occasions on which an individual was missed."""
    for name in filter(_WAS_CAUGHT.fullmatch, log.unused(used)):
        marks = Marks.of(log.column(name))
        if marks.missed.any():
            raise DataError(
                f"{name!r} says that there was no capture in {log.name_rows(marks.missed)}. In a "
                "log, every row counts as a capture. Keep only the rows that are, or give each "
                "occasion a column."
            )


def _with_occasions(table: Table, call: Call, used: list[str]) -> list[Call]:
    """Add the column that says on which occasion or list each capture was made."""
    if "source" in call.options:
        return [call]
    if "occasion" in call.options:
        return _by_time(table, call, call.options["occasion"])
    varying = [name for name in table.unused(used) if table.column(name).nunique() > 1]
    dates = [name for name in date_columns(table, used) if name in varying]
    numbered = [name for name in varying if OCCASION.fullmatch(name) and name not in dates]
    # Where the sites of one survey are visited on different days, its number is the occasion.
    dates = [x for x in dates if not any(_is_coarser(table, name, x) for name in numbered)]
    times = _distinct(table, dates + numbered)
    times = times or _distinct(table, list(filter(LONGER_OCCASION.fullmatch, varying)))
    few = [name for name in varying if table.column(name).nunique() <= _MOST_SOURCES]
    sources = list(filter(SOURCE.fullmatch, few))
    if sources:  # A register's dates are those of its entries.
        times = [name for name in times if table.column(name).nunique() <= _MOST_OCCASIONS]
    elif not times:
        sources = list(filter(OBSERVER.fullmatch, few))
    calls = [call.adding(f"{name!r} names the lists", source=name) for name in sources]
    for name in times:
        calls += _by_time(table, call, name)
    if calls:
        return calls
    for name in few:
        if table.is_text(name) and not any(x.fullmatch(name) for x in (TRAIT, EVENT, SPECIES)):
            calls.append(call.adding(f"{name!r} names the lists", NO_OCCASIONS, source=name))
    is_plain = "id" in call.options and not call.meaning and not calls  # The user gave the id.
    return [*calls, _as_counts(call, "" if is_plain else NO_OCCASIONS)]


def _as_counts(call: Call, doubt: str) -> Call:
    return call.adding("only each individual's number of rows matters", doubt, counts="captures")


def _is_coarser(table: Table, name: str, finer: str) -> bool:
    """Whether a column merges some values of another, and splits none."""
    column, other = table.column(name), table.column(finer)
    return column.nunique() < other.nunique() and column.groupby(other).nunique().max() == 1


def _by_time(table: Table, call: Call, name: str) -> list[Call]:
    """The readings in which this column gives the occasions, or the times of the captures."""
    by_value = call.adding(f"each {name!r} is an occasion", occasion=name)
    column = table.column(name).dropna()
    if {"pool", "occasions"} & set(call.options):
        return [by_value]
    if are_dates(column):
        return _by_date(table, call, name, by_value)
    numbers = as_numbers(column)
    if np.isnan(numbers).mean() > 0.5:
        return [_in_order(by_value, name, trimmed(column))]
    if column.nunique() <= _MOST_OCCASIONS:
        return [by_value]
    doubt = f"{name!r} has {column.nunique():,} different values."
    calls = [
        _by_intensity(call, name, math.ceil(numbers[np.isfinite(numbers)].max(initial=1)), doubt),
        _as_counts(call, doubt),
    ]
    return calls if (numbers != np.rint(numbers)).any() else [by_value, *calls]


def _by_date(table: Table, call: Call, name: str, by_value: Call) -> list[Call]:
    """The readings of dates. Clock times, or very many days, must be pooled or taken as times."""
    try:
        times = as_times(table.where(table.column(name).notna().to_numpy()), name)
    except DataError:  # Unless it is their order, the reader will say what is wrong with them.
        return _by_order_of_dates(table, by_value, name) or [by_value]
    days = times.dt.normalize()
    if days.nunique() == times.nunique() <= _MOST_OCCASIONS:
        return [by_value]
    doubt = f"{name!r} has {times.nunique():,} different times, on {days.nunique():,} days."
    calls = [
        call.adding(f"each {pool} is an occasion", doubt, occasion=name, pool=pool)
        for pool, code in {"day": "D", "week": "W", "month": "M"}.items()
        if 2 < times.dt.to_period(code).nunique() <= 2 * _MOST_OCCASIONS
    ]
    if times.nunique() <= _MOST_OCCASIONS:
        calls.append(by_value)
    return [*calls[:2], _by_intensity(call, name, (days.max() - days.min()).days + 1, doubt)]


def _by_order_of_dates(table: Table, call: Call, name: str) -> list[Call]:
    """A reading for each order of day, month and year that fits all the dates of a file."""
    texts = pd.Series(table.column(name).dropna().unique()).astype(str).str.strip()
    calls = []
    for order in ORDERS if table.source else ():
        if fitting := [dates for dates in readings(texts, (order,)) if dates.notna().all()]:
            doubt = f"The dates of {name!r} do not show which is the day and which the month."
            meaning = f"{quoted(texts[:1])} is {fitting[0][0].day} {fitting[0][0]:%B %Y}"
            calls.append(call.adding(meaning, doubt, date_order=order))
    return calls if len(calls) > 1 else []


def _by_intensity(call: Call, name: str, duration: int, doubt: str) -> Call:
    """The model of capture times, which is not among those that ``estimate`` weighs."""
    kept = {key: x for key, x in call.options.items() if key in ("id", "blank_ids", "each")}
    meaning = f"capture went on all the time, in a study of length {duration:,}"
    call = replace(call, options=kept, command="intensity", positional=(DATA, "~ 1"))
    return call.adding(meaning, doubt, time=name, duration=duration)


def _in_order(call: Call, name: str, labels: pd.Series) -> Call:
    """List occasions that are named in words. Unless the words give their order, the rows do."""
    distinct = pd.Series(labels.unique()).astype(str)
    if distinct.str.fullmatch(r"[^\W\d]+[ -]?\d+").all():  # The reader sorts S1, S2, S10.
        return call
    places = np.array([place_in_time(label) for label in distinct])
    is_known = np.isfinite(places).all() and len(set(places)) == len(places)
    if is_known and ((np.diff(places) > 0).all() or np.isfinite(label_numbers(distinct)).all()):
        return call.adding(occasions=distinct[np.argsort(places)].tolist())
    doubt = f"The order of {name!r} is not clear."
    return call.adding("they came in this order", doubt, occasions=distinct.tolist())


def _unless_full(log: Table, call: Call) -> Call:
    """Doubt a reading in which everyone is caught every time. Some rows are probably misses."""
    name = call.options.get("occasion") or call.options.get("source")
    if not name:
        return call
    ids = [log.column(column) for column in id_columns(call.options["id"])]
    if log.column(name).groupby(ids).nunique().min() < log.column(name).nunique():
        return call
    return call.adding("every row is a capture", f"Every id has a row for every {name!r}.")


def _with_sessions(table: Table, call: Call, used: list[str]) -> Call:
    """Where the occasions start again in each session, take each for a study of its own."""
    occasion = call.options.get("occasion")
    if not occasion or not (name := session_column(table, used, occasion)):
        return call
    doubt = f"{name!r} divides the log into {table.column(name).nunique():,} runs of occasions."
    return call.adding(f"each {name!r} is a study of its own", doubt, each=[name])


def _with_sites(log: Table, call: Call, used: list[str]) -> list[Call]:
    """Where one id turns up at two sites, it may be an animal that moved, or two animals."""
    ids = id_columns(call.options["id"])
    for name in filter(SITE.fullmatch, log.unused(used)):
        if len(ids) == 1 and log.column(name).groupby(log.column(ids[0])).nunique().max() > 1:
            doubt = f"Some ids of {ids[0]!r} are found at more than one {name!r}."
            return [
                call.adding(f"each {name!r} has tags of its own", doubt, id=[name, *ids]),
                call.adding(f"individuals move from one {name!r} to another", doubt),
            ]
    return [call]
