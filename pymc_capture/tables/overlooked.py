"""Warnings about a column that plainly matters, but that the call leaves out."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.tables.table import Table, as_numbers

_FREQUENCY = re.compile(r"(?i)\s*(freq(s|uency|uencies)?|f|fx|((n|num|number)[ _.]?(of[ _.])?)?"
                        r"(individuals|animals|people|persons|cases))\s*")  # fmt: skip
_EFFORT = re.compile(r"(?i).*(effort|exposure|trap.?(nights|days|hours)|time.at.risk).*")
_OF_PERIODS = re.compile(r"(?i)\s*(traps|nets|duration|hours|minutes|seconds)\s*")
_POPULATION = re.compile(r"(?i)\s*(site|station|reach|section|stream|river|lake|pond|plot|grid|"
                         r"species|year)[ _.]?(id|no|name|code)?\s*")  # fmt: skip
_LOSSES = re.compile(r"(?i)\s*(died|dead|deaths?|loss(es)?|lost|removed|killed|morts?|"
                     r"mortalit(y|ies))\s*")  # fmt: skip
EACH = "To estimate each, use pc.fit_each, or --each COLUMN in the command."
_MOST_TALLIES = 500  # A longer table is known for a tally only by the name of its column.


def unused_frequencies(table: Table, used: Iterable[str], records: Iterable[str]) -> list[str]:
    """For a table that is given no weights. ``records`` are the columns that hold the captures."""
    if table.weights:
        return []
    own = set(map(table.find, records))
    return [
        f"The table has a column {name!r}, but each row is counted once. If that column holds the "
        f'number of individuals in each row, give weights="{name}".'
        for name, values in _whole_columns(table, used)
        if _FREQUENCY.fullmatch(name) or _is_tally(table, name, values, own)
    ][:1]


def repeated_captures(log: Table, used: Iterable[str]) -> list[str]:
    """For a table with one row for each capture, which takes no weights."""
    return [
        f"The table has a column {name!r}, but each row is counted as one capture of one "
        "individual. If a row stands for several, give each a row of its own."
        for name in _unused(log, used)
        if _FREQUENCY.fullmatch(name) and (as_numbers(log.frame[name]) > 1).any()
    ]


def unused_effort(
    table: Table, used: Iterable[str], remedy: str, *, of_periods: bool = False
) -> list[str]:
    """``remedy`` may hold {name}."""
    return [
        f"{name!r} differs between rows, but this fit assumes equal effort. If that column "
        f"measures effort, {remedy.replace('{name}', name)}."
        for name in _unused(table, used)
        if _EFFORT.fullmatch(name) or (of_periods and _OF_PERIODS.fullmatch(name))
        if table.frame[name].nunique() > 1
    ]


def several_populations(table: Table) -> list[str]:
    """For a table with a row for each pass or period, of which several studies may be stacked."""
    return [
        f"{name!r} has several values, but all rows are fitted as one population. {EACH}"
        for name in _unused(table, [])
        if _POPULATION.fullmatch(name) and len(set(map(str, table.cells(name)))) > 1
    ][:1]


def unused_losses(table: Table, remedy: str, used: Iterable[str] = ()) -> list[str]:
    """``remedy`` may hold {name}."""
    return [
        f"The table has a column {name!r}, but this fit takes every animal to be released alive. "
        f"If some were lost on capture, N is too high: {remedy.replace('{name}', name)}."
        for name in _unused(table, used)
        if _LOSSES.fullmatch(name) and (as_numbers(table.column(name)) > 0).any()
    ][:1]


def _unused(table: Table, used: Iterable[str]) -> list[str]:
    taken, names = set(map(table.find, used)), table.names
    return [name for name in names if name not in taken and names.count(name) == 1]


def _whole_columns(table: Table, used: Iterable[str]) -> Iterator[tuple[str, Array]]:
    """The unused columns that could be frequencies."""
    for name in _unused(table, used):
        is_named = _FREQUENCY.fullmatch(name)
        if is_named or (len(table) <= _MOST_TALLIES and table.frame[name].dtype.kind in "iuf"):
            values = as_numbers(table.frame[name], copy=False)
            is_whole = ((values >= 0) & (values == np.rint(values))).all()
            if (values > 1).any() and (is_named or is_whole):
                yield name, values


def _is_tally(table: Table, name: str, values: Array, records: set[str | None]) -> bool:
    """Whether the other columns list each kind of individual once, with uneven numbers here."""
    is_numbering = len(values) > 2 and (np.diff(np.sort(values)) == 1).all()
    if len(table) < 2 or is_numbering or values.max() < max(3 * values.min(), 5):
        return False
    kinds, others = 1, []
    for other in _unused(table, [name]):
        codes, levels = table.frame[other].array.factorize()
        kinds *= len(levels)
        is_identifier = len(levels) == len(table) and other not in records
        if is_identifier or kinds > 10 * len(table):
            return False
        others.append(codes)
    if kinds > 3 * len(table) and values.min() > 2:  # Where most kinds are absent, some are rare.
        return False
    return len(np.unique(np.array(others), axis=1).T) == len(table)
