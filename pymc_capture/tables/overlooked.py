"""Warn about columns that seem to matter, such as frequencies or effort, but are not used.

Each public function returns the texts of its warnings. ``used`` names the columns that the call
does use.
"""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.tables.table import Table, as_numbers

_FREQUENCY = re.compile(r"(?i)\s*(freq(s|uency|uencies)?|f|fx|((n|num|number)[ _.]?(of[ _.])?)?"
                        r"(individuals|animals|people|persons|cases))\s*")  # fmt: skip
_EFFORT = re.compile(r"(?i).*(effort|exposure|trap.?(nights|days|hours)|time.at.risk).*")
_EFFORT_OF_PERIOD = re.compile(r"(?i)\s*(traps|nets|duration|hours|minutes|seconds)\s*")
_POPULATION = re.compile(r"(?i)\s*(site|station|reach|section|stream|river|lake|pond|plot|grid|"
                         r"species|year)[ _.]?(id|no|name|code)?\s*")  # fmt: skip
_LOSSES = re.compile(r"(?i)\s*(died|dead|deaths?|loss(es)?|lost|removed|killed|morts?|"
                     r"mortalit(y|ies))\s*")  # fmt: skip
FIT_EACH_ADVICE = "To estimate each, use pc.fit_each, or --each COLUMN in the command."
_MAX_ROWS_TO_INSPECT = 500  # In a longer table, only its name marks a column of frequencies.


def unused_frequencies(table: Table, used: Iterable[str], records: Iterable[str]) -> list[str]:
    """Warn of a column that looks like frequencies, in a table that is given no weights.

    ``records`` names the columns that hold the captures.
    """
    if table.weights:
        return []
    capture_columns = set(map(table.find, records))
    return [
        f"The table has a column {name!r}, but each row is counted once. If that column holds the "
        f'number of individuals in each row, give weights="{name}".'
        for name, values in _possible_frequencies(table, used)
        if _FREQUENCY.fullmatch(name)
        or _looks_like_frequencies(table, name, values, capture_columns)
    ][:1]


def repeated_captures(log: Table, used: Iterable[str]) -> list[str]:
    """Warn of a column of frequencies in a capture log, whose rows each count as one capture."""
    return [
        f"The table has a column {name!r}, but each row is counted as one capture of one "
        "individual. If a row stands for several, give each a row of its own."
        for name in _unused_columns(log, used)
        if _FREQUENCY.fullmatch(name) and (as_numbers(log.frame[name]) > 1).any()
    ]


def unused_effort(
    table: Table, used: Iterable[str], remedy: str, *, of_periods: bool = False
) -> list[str]:
    """Warn of a column that looks like effort and varies, in a fit that assumes equal effort.

    "{name}" in ``remedy`` is replaced by the column's name. ``of_periods`` says that each row is a
    period, in which case columns such as "traps" or "hours" count as effort too.
    """
    return [
        f"{name!r} differs between rows, but this fit assumes equal effort. If that column "
        f"measures effort, {remedy.replace('{name}', name)}."
        for name in _unused_columns(table, used)
        if _EFFORT.fullmatch(name) or (of_periods and _EFFORT_OF_PERIOD.fullmatch(name))
        if table.frame[name].nunique() > 1
    ]


def several_populations(table: Table) -> list[str]:
    """Warn of a column, such as site or year, that suggests several studies in one table.

    It is meant for tables with a row for each pass or period.
    """
    return [
        f"{name!r} has several values, but all rows are fitted as one population. {FIT_EACH_ADVICE}"
        for name in _unused_columns(table, [])
        if _POPULATION.fullmatch(name) and len(set(map(str, table.cells(name)))) > 1
    ][:1]


def unused_losses(table: Table, remedy: str, used: Iterable[str] = ()) -> list[str]:
    """Warn of a column that looks like losses on capture, in a fit that assumes there are none.

    "{name}" in ``remedy`` is replaced by the column's name.
    """
    return [
        f"The table has a column {name!r}, but this fit takes every animal to be released alive. "
        f"If some were lost on capture, N is too high: {remedy.replace('{name}', name)}."
        for name in _unused_columns(table, used)
        if _LOSSES.fullmatch(name) and (as_numbers(table.column(name)) > 0).any()
    ][:1]


def _unused_columns(table: Table, used: Iterable[str]) -> list[str]:
    """List the columns that are not in ``used``, except any whose name stands twice."""
    taken = set(map(table.find, used))
    names = table.names
    return [name for name in names if name not in taken and names.count(name) == 1]


def _possible_frequencies(table: Table, used: Iterable[str]) -> Iterator[tuple[str, Array]]:
    """Yield the name and the values of each unused column that could hold frequencies."""
    for name in _unused_columns(table, used):
        is_named = _FREQUENCY.fullmatch(name)
        if is_named or (
            len(table) <= _MAX_ROWS_TO_INSPECT and table.frame[name].dtype.kind in "iuf"
        ):
            values = as_numbers(table.frame[name], copy=False)
            is_whole = ((values >= 0) & (values == np.rint(values))).all()
            if (values > 1).any() and (is_named or is_whole):
                yield name, values


def _looks_like_frequencies(
    table: Table, name: str, values: Array, capture_columns: set[str | None]
) -> bool:
    """Whether a column behaves like the frequencies of a frequency table.

    Its values must be uneven, and the other columns must list each kind of individual only once.
    """
    is_numbering = len(values) > 2 and (np.diff(np.sort(values)) == 1).all()
    if len(table) < 2 or is_numbering or values.max() < max(3 * values.min(), 5):
        return False
    combinations = 1
    other_codes = []
    for other in _unused_columns(table, [name]):
        codes, levels = table.frame[other].array.factorize()
        combinations *= len(levels)
        is_identifier = len(levels) == len(table) and other not in capture_columns
        # With an id, or with many possible combinations, rows of individuals would all differ too.
        if is_identifier or combinations > 10 * len(table):
            return False
        other_codes.append(codes)
    # In a frequency table from which most combinations are absent, some others would be rare.
    if combinations > 3 * len(table) and values.min() > 2:
        return False
    return len(np.unique(np.array(other_codes), axis=1).T) == len(table)
