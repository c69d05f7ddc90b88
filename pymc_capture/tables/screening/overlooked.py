"""Warn about columns that seem to matter, such as frequencies or effort, but are not used.

Each public function returns the texts of its warnings. ``used`` names the columns that the call
does use.
"""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.errors import quoted
from pymc_capture.tables.table import Table, as_numbers

FREQUENCY = re.compile(r"(?i)\s*(freq(s|uency|uencies)?|f|fx|((n|num|number)[ _.]?(of[ _.])?)?"
                        r"(individuals|animals|people|persons|cases))\s*")  # fmt: skip
EFFORT = re.compile(r"(?i).*(effort|exposure|trap.?(nights|days|hours)|time.at.risk).*")
EFFORT_OF_PERIOD = re.compile(r"(?i)\s*(traps|nets|duration|hours|minutes|seconds)\s*")
POPULATION = re.compile(r"(?i)\s*(site|station|reach|section|stream|river|lake|pond|plot|grid|"
                         r"species|year)[ _.]?(id|no|name|code)?\s*")  # fmt: skip
SPECIES = re.compile(r"(?i)\s*(species|spp?\.?|tax(on|a)|(common|scientific|latin)[ _.]?name)"
                     r"[ _.]?(id|name|code)?\s*")  # fmt: skip
SESSION = re.compile(r"(?i)\s*(session|bout|season|year|month|trip|campaign|round|primary)"
                      r"[ _.]?(id|no|name|code|period|session)?\s*")  # fmt: skip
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
        if FREQUENCY.fullmatch(name) or looks_like_frequencies(table, name, values, capture_columns)
    ][:1]


def repeated_captures(log: Table, used: Iterable[str]) -> list[str]:
    """Warn of a column of frequencies in a capture log, whose rows each count as one capture."""
    return [
        f"The table has a column {name!r}, but each row is counted as one capture of one "
        "individual. If a row stands for several, give each a row of its own."
        for name in log.unused(used)
        if FREQUENCY.fullmatch(name) and (as_numbers(log.frame[name]) > 1).any()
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
        for name in table.unused(used)
        if EFFORT.fullmatch(name) or (of_periods and EFFORT_OF_PERIOD.fullmatch(name))
        if table.frame[name].nunique() > 1
    ]


def several_populations(table: Table) -> list[str]:
    """Warn of a column, such as site or year, that suggests several studies in one table.

    It is meant for tables with a row for each pass or period.
    """
    return [
        f"{name!r} has several values, but all rows are fitted as one population. {FIT_EACH_ADVICE}"
        for name in table.unused([])
        if POPULATION.fullmatch(name) or SPECIES.fullmatch(name)
        if len(set(map(str, table.cells(name)))) > 1
    ][:1]


def several_species(table: Table, used: Iterable[str]) -> list[str]:
    """Warn of a column of species, in a table whose individuals are fitted as one population."""
    if (name := species_column(table, used)) is None:
        return []
    return [
        f"{name!r} has the values {quoted(table.column(name).dropna().unique(), 4)}, but all are "
        f"taken for one population, equally easy to catch. {FIT_EACH_ADVICE}"
    ]


def species_column(table: Table, used: Iterable[str]) -> str | None:
    """Find an unused column that names several species."""
    for name in filter(SPECIES.fullmatch, table.unused(used)):
        # Where nearly every row is another species, it is the species that are being counted.
        if 1 < table.column(name).nunique() <= max(len(table) / 2, 2):
            return name
    return None


def several_sessions(log: Table, used: Iterable[str], occasion: str) -> list[str]:
    """Warn of a column, such as secr's session, that divides a log into separate studies."""
    if (name := session_column(log, used, occasion)) is None:
        return []
    return [
        f"{name!r} has the values {quoted(log.column(name).dropna().unique(), 4)}, each with "
        f"several of {occasion!r}. They are merged into one study, in which an id is the "
        f"same individual throughout. {FIT_EACH_ADVICE}"
    ]


def session_column(log: Table, used: Iterable[str], occasion: str) -> str | None:
    """Find an unused column that divides a log into separate studies."""
    if not log.find(occasion):
        return None
    for name in filter(SESSION.fullmatch, log.unused([*used, occasion])):
        sessions = log.column(name)
        if sessions.nunique() > 1 and _divides(name, sessions, log.column(occasion)):
            return name
    return None


def _divides(name: str, sessions: pd.Series, occasions: pd.Series) -> bool:
    """Whether the occasions start again in each session, or a "session" is a run of them.

    A day may have a morning and an evening session, and one study may run across two months.
    """
    occasion = pd.factorize(occasions)[0]
    if (sessions.groupby(occasion).nunique() > 1).any():
        return not re.search(r"\d[-/.]\w+[-/.]\d", str(occasions.iloc[0]))
    return "session" in name.lower() and sessions.nunique() <= occasion.max()


def _possible_frequencies(table: Table, used: Iterable[str]) -> Iterator[tuple[str, Array]]:
    """Yield the name and the values of each unused column that could hold frequencies."""
    for name in table.unused(used):
        is_named = FREQUENCY.fullmatch(name)
        if is_named or (
            len(table) <= _MAX_ROWS_TO_INSPECT and table.frame[name].dtype.kind in "iuf"
        ):
            values = as_numbers(table.frame[name], copy=False)
            is_whole = ((values >= 0) & (values == np.rint(values))).all()
            if (values > 1).any() and (is_named or is_whole):
                yield name, values


def looks_like_frequencies(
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
    for other in table.unused([name]):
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
