"""Readings of a table with a yes/no column for each list or occasion, or with histories."""

import re
from collections.abc import Sequence
from string import ascii_lowercase

import numpy as np
import pandas as pd

from custom_ops.kernels import Mask
from pymc_capture.errors import DataError, quoted
from pymc_capture.estimation.layouts.calls import Call
from pymc_capture.estimation.layouts.columns import (
    EVENT,
    LONGER_OCCASION,
    MOMENT,
    OBSERVER,
    OCCASION,
    SOURCE,
    TRAIT,
    are_dates,
    named,
    place_in_time,
)
from pymc_capture.estimation.layouts.frequencies import with_frequencies, with_unseen_left_out
from pymc_capture.files.mark import LOST
from pymc_capture.tables.histories import Marks
from pymc_capture.tables.screening.overlooked import FREQUENCY
from pymc_capture.tables.table import Table, cells_where

_HISTORY = named(r"ch|eh|((capture|encounter|detection)[ _.]?)?hist(ory|ories)?")
_NUMBERED = re.compile(r"\s*(\D*?)[ _.#-]*(\d+)\s*")
_ODD_SHARE = 0.2  # A column with a larger share of other cells is not one of yes and no.
_MANY_LETTERS = 5  # Fewer columns called a, b, c are lists. This many may be occasions.
_FEWEST_FOR_PAIRS = 20  # histories, below which they may look like live-dead pairs by chance


def string_readings(table: Table, base: Call, used: list[str]) -> list[Call]:
    """The readings in which one column holds histories such as "0110"."""
    calls = []
    for name in table.unused(used):
        if not (is_named := _HISTORY.fullmatch(name)) and not table.is_text(name):
            continue
        texts = pd.Series(table.column(name).dropna().unique()).astype(str)
        texts = texts.str.replace(r"^'|\s", "", regex=True)
        are_histories = texts.str.fullmatch(r"[01.]{2,}")
        if name.casefold() != "ch" and not are_histories.mean() > (0.5 if is_named else 0.9):
            continue
        _refuse_live_dead_pairs(table, name, texts[are_histories])
        doubt = "" if is_named else f"{name!r} looks like capture histories, but not by its name."
        call = base.adding(f"{name!r} holds capture histories", doubt, histories=name)
        column = table.column(name)
        unseen = cells_where(column, re.compile(r"[\s'0.]+").fullmatch)
        gaps = cells_where(column, lambda text: "." in text) & table.is_text(name)
        for weighted in with_frequencies(table, call, [name], used):
            calls.append(_with_consents(table, weighted, unseen, gaps))
    return calls


def _refuse_live_dead_pairs(table: Table, name: str, histories: pd.Series) -> None:
    """Refuse MARK's histories of survival, in which every second character marks a death."""
    are_pairs = histories.str.fullmatch(r"([01]0)*([01]1(00)*)?") & (histories.str.len() >= 6)
    has_deaths = histories.str[1::2].str.contains("1").any()
    if len(table) >= _FEWEST_FOR_PAIRS and len(histories) > 3 and are_pairs.all() and has_deaths:
        raise DataError(
            f"{name!r} seems to hold MARK's live-dead pairs: nothing ever follows a 1 in an even "
            "place. Those are data on survival, which cannot give the size of a population. If "
            f'each character is an occasion after all, give histories="{name}".'
        )


def column_readings(table: Table, base: Call, used: list[str]) -> list[Call]:
    """The readings in which each list or occasion has a column."""
    free = [name for name in table.unused([*used, LOST]) if not _is_frequency(name)]
    marks = {name: Marks.of(table.column(name)) for name in free}
    yes_no = [name for name in free if _is_yes_no(marks[name])]
    calls = []
    for names, meaning in _sets_of_columns(table, marks, yes_no):
        unseen = ~_covered(marks, names)
        if unseen.mean() > 0.9:  # These are a few flags in a table of something else.
            continue
        writes_misses = [name for name in names if marks[name].missed.any()]
        gaps = np.zeros(len(table), bool) | np.any([marks[x].blank for x in writes_misses], axis=0)
        for kind in _kinds(table, names):
            what = "lists, in no order" if kind == "lists" else "occasions, in order of time"
            call = base.adding(f"{quoted(names, 3)} are {what}{meaning}", **{kind: names})
            for weighted in with_frequencies(table, call, names, used):
                calls.append(_with_consents(table, weighted, unseen, gaps & (kind == "histories")))
    return calls


def _is_frequency(name: str) -> bool:
    return len(name) > 1 and bool(FREQUENCY.fullmatch(name))  # "f" may follow "e".


def _is_yes_no(marks: Marks) -> bool:
    """Whether a column says yes and no. One with a few odd cells counts, so they get refused."""
    if not marks.caught.any() or marks.caught.all():
        return False
    is_clear = marks.unclear.sum() <= max(_ODD_SHARE * (~marks.blank).sum(), 1)
    return bool(not marks.unclear.any() or (is_clear and marks.missed.any()))


def _covered(marks: dict[str, Marks], names: Sequence[str]) -> Mask:
    """Which rows have a capture, or an odd cell that may be one, in any of these columns."""
    return np.logical_or.reduce([marks[name].caught | marks[name].unclear for name in names])


def _sets_of_columns(
    table: Table, marks: dict[str, Marks], yes_no: list[str]
) -> list[tuple[list[str], str]]:
    """The sets of columns that may hold the captures, each with what sets it apart in words.

    Everyone in the table was caught, so the captures cover every row. A covariate such as "infant"
    is then never the only yes in its row, while a list nearly always has someone on it alone.
    """
    if not yes_no:
        return []
    most = _covered(marks, yes_no).sum()
    plain = [name for name in yes_no if not (TRAIT.fullmatch(name) or EVENT.fullmatch(name))]
    series = [(names, _covered(marks, names).sum()) for names in _series(marks, yes_no)]
    if series:
        best = max(covered for _, covered in series)
        # The series is not the whole of it if other columns have all the rows that it lacks.
        if best == len(table) or not plain or not _covered(marks, plain).all():
            return [x for names, covered in series if covered == best for x in _orders(names)]
    if len(yes_no) > 1 and most == len(table) and not (plain and _covered(marks, plain).all()):
        # Lists may be called "child" or "rural" too, but a log's flags can look the same.
        plain = [name for name in yes_no if not EVENT.fullmatch(name)]
        plain = [
            name
            for name in plain
            if _has_some_alone(marks, name, yes_no) or not TRAIT.fullmatch(name)
        ]
    if len(plain) < 2:
        return []
    doubtful = [name for name in plain if not _has_some_alone(marks, name, plain)]
    for left_out in (doubtful, doubtful[-1:]):
        rest = [name for name in plain if name not in left_out]
        if left_out and len(rest) > 1 and (_covered(marks, rest) == _covered(marks, plain)).all():
            return [(plain, f", with {quoted(left_out)}"), (rest, f", without {quoted(left_out)}")]
    return [(plain, "")]


def _has_some_alone(marks: dict[str, Marks], name: str, names: Sequence[str]) -> bool:
    """Whether some row has a capture in this column, and in none of the others."""
    others = [other for other in names if other != name]
    return not others or bool((marks[name].caught & ~_covered(marks, others)).any())


def _series(marks: dict[str, Marks], yes_no: list[str]) -> list[list[str]]:
    """The runs of columns such as y1, y2, y3 or May, June, most of which say yes and no.

    The others of a run are kept: an empty one is an occasion too, and a bad one must be refused.
    """
    runs: dict[str | None, list[str]] = {}
    for name in marks:
        if _is_moment(name):
            runs.setdefault(None, []).append(name)
        elif numbered := _NUMBERED.fullmatch(name):
            runs.setdefault(numbered[1].casefold(), []).append(name)
    series = []
    for prefix, names in runs.items():
        is_clear = [name in yes_no or not marks[name].unclear.any() for name in names]
        if len(names) > 1 and np.mean(is_clear) > 0.5 and set(names) & set(yes_no):
            series.append(names if prefix is None else sorted(names, key=_number))
    return series


def _orders(names: list[str]) -> list[tuple[list[str], str]]:
    """The columns as they stand, and also in order of time if their names give another."""
    places = [place_in_time(name) for name in names] if _is_moment(names[0]) else []
    if not (np.diff(places) < 0).any():
        return [(names, "")]
    return [([names[k] for k in np.argsort(places)], " as sorted"), (names, " as they stand")]


def _number(name: str) -> int:
    return int(re.findall(r"\d+", name)[-1])


def _is_moment(name: str) -> bool:
    """Whether a column is named after a date, a month, a year or the like."""
    return bool(MOMENT.fullmatch(name)) or (
        any(map(str.isdigit, name)) and are_dates(pd.Series([name]))
    )


def _kinds(table: Table, names: list[str]) -> list[str]:
    """Whether the columns' names make them lists, occasions or either."""
    if all(map(_is_moment, names)):
        return ["histories"]
    numbered = [_NUMBERED.fullmatch(name) for name in names]
    prefixes = {match[1].casefold() if match else None for match in numbered}
    if len(prefixes) == 1 and (prefix := prefixes.pop()) is not None:
        if SOURCE.fullmatch(prefix) or OBSERVER.fullmatch(prefix) or prefix in ("l", "reg"):
            return ["lists"]
        is_time = OCCASION.fullmatch(prefix) or LONGER_OCCASION.fullmatch(prefix) or prefix == "y"
        return ["histories"] if is_time else ["histories", "lists"]
    are_letters = [name.casefold() for name in names[:_MANY_LETTERS]] == list(
        ascii_lowercase[:_MANY_LETTERS]
    )
    is_tally = any(map(_is_frequency, table.names))  # That is how overlaps of lists are printed.
    return ["histories", "lists"] if are_letters and not is_tally else ["lists"]


def _with_consents(table: Table, call: Call, unseen: Mask, gaps: Mask) -> Call:
    """Add the options that leave out rows or give blanks a meaning. The user must confirm them."""
    call = with_unseen_left_out(table, call, unseen)
    if gaps.any() and not call.options.get("unsurveyed"):
        doubt = f"Some occasions are blank in {table.name_rows(gaps)}."
        call = call.adding("a blank means that there was no survey", doubt, unsurveyed=True)
    return call
