"""Give a table a row for each pass or occasion, in order of time."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from custom_ops.kernels import Index
from pymc_capture.errors import DataError, quoted
from pymc_capture.tables.occasions import checked_labels
from pymc_capture.tables.periods import ORDINALS, date_order, label_numbers, period_order
from pymc_capture.tables.screening.doubles import margin_labels
from pymc_capture.tables.screening.overlooked import FIT_EACH_ADVICE, several_populations
from pymc_capture.tables.table import Table
from pymc_capture.tables.tags import trimmed
from pymc_capture.tables.times import as_times

# Names of a column that may give the order of the occasions, with the surest sign of it first.
_WORDS = ("pass", "period", "occasion", "run", "visit", "sample", "sweep", "haul")
_SURE_WORDS = _WORDS[:3]
_COLUMN = re.compile(
    rf"(?ia)\s*(?:e|ef|fishing|removal|electrofishing)?[ _.-]?({'|'.join(_WORDS)})"
    r"[ _.]?(no\.?|nr|num(ber)?|#)?\s*"
)
CATCH = re.compile(
    r"(?i)\s*((n|no\.?|num(ber)?|total)[ _.]?(of[ _.])?)?"
    r"(caught|catch(es)?|count|captured|removed|fish|animals|individuals|tally|freq(uency)?|n|"
    r"number|qty|quantity)\s*"
)
_MEASURE = re.compile(r"(?i).*(length|weight|mass|size)|(age|[fts]l)(?![a-z])")  # of one animal
_PASS = r"(e|ef)?[ _-]?(pass|run|sweep|haul|removal)|ef"
_NTH = "|".join([*ORDINALS, r"\d+(st|nd|rd|th)"])
_PASS_LABEL = re.compile(rf"(?i)\s*(({_PASS})[\s#._-]*(\d+|[iv]+)|({_NTH})( ({_PASS}))?)\s*")


def tally_of_animals(table: Table, occasion: str, effort: object) -> tuple[Table, list[str]]:
    """Count the rows of each pass into a column ``caught``, where each row is one animal.

    The columns that have one value in each pass are kept. Warnings come second.
    """
    label = trimmed(table.complete(occasion, "Each animal needs its pass."))
    used = [occasion, effort] if isinstance(effort, str) else [occasion]
    for name in filter(CATCH.fullmatch, table.unused(used)):
        if (table.column(name) != 1).any():
            raise DataError(
                f"Each row would count as one animal, but {name!r} seems to hold numbers caught. "
                f'Give caught="{name}", with one row for each pass. Or drop that column.'
            )
    numbers = [x for x in table.unused(used) if not (table.is_text(x) or _MEASURE.match(x))]
    if numbers and not label.duplicated().any():
        raise DataError(
            f"There is no column 'caught', and {occasion!r} has one row for each pass. Name the "
            f"column of catches in caught=. The columns are {quoted(table.names, 20)}."
        )
    checked_labels(table, occasion)
    passes = pd.factorize(label)[0]
    first_rows = np.unique(passes, return_index=True)[1]
    constant = [
        name for name in table.unused([]) if table.column(name).groupby(passes).nunique().max() <= 1
    ]
    if isinstance(effort, str) and (column := table.column(effort)).name not in constant:
        differs = column.ne(column.groupby(passes).transform("first")) & column.notna()
        table.refuse(differs, effort, column, "Its pass has another effort in an earlier row.")
    frame = table.frame[constant].assign(**{str(label.name): label})
    # A value that is written once in a pass, such as its effort, holds for the whole pass.
    frame = frame.groupby(passes).first().set_axis(frame.index[first_rows])
    tally = replace(table, frame=frame.assign(caught=np.bincount(passes)))
    if not np.isfinite(label_numbers(frame[label.name])).all():
        try:  # The order in which animals were typed in says nothing.
            as_times(table, occasion)
        except DataError:
            raise DataError(
                f"{occasion!r} has the values {quoted(label.unique())}, which do not give the "
                "order of the passes. Number them 1, 2, 3 and so on."
            ) from None
    notes = [] if several_populations(tally) else several_populations(table)
    return tally, notes + rows_of_no_animal(table, passes)


def rows_of_no_animal(table: Table, passes: Index) -> list[str]:
    """Warn of a pass whose only row describes no animal, as when it notes an empty pass."""
    described = [name for name in table.unused([]) if table.column(name).notna().mean() > 0.8]
    is_bare = (
        table.frame[described].isna().any(axis=1).to_numpy() & (np.bincount(passes) == 1)[passes]
    )
    if not is_bare.any():
        return []
    return [
        f"The only row of its pass has blanks, in {table.name_rows(is_bare)}, and counts as one "
        "animal. If it means that the pass caught nothing, delete it, and give occasions=."
    ]


def in_time_order(
    table: Table, used: Sequence[str], name: str | None = None, occasions: int | None = None
) -> tuple[Table, Index]:
    """Sort the rows by the column ``name``, or by one that seems to number or date them.

    Refuse repeated occasions and a row of totals. Refuse gaps in the numbering too, unless the
    number of ``occasions`` is given. Return the table, and the place of each row among those.
    """
    table = table.with_index_as_columns()
    places = np.arange(len(table))
    name, word = (name, "named") if name else order_column(table, used)
    # Rows that are numbered 1, 2, 3 and so on need no further check.
    if name and all(type(cell) is int and cell == k for k, cell in enumerate(table.cells(name), 1)):
        return table, places
    if name is None:
        return _reordered(table, date_order(table, used)), places
    labels = table.column(name)
    remedy = "Each occasion has one row. Does the table hold several populations? "
    table.refuse(table.complete(name).duplicated(), name, labels, remedy + FIT_EACH_ADVICE)
    table.refuse(margin_labels(labels), name, labels, "A row of totals is no occasion. Delete it.")
    table = _reordered(table, period_order(table, name))
    labels = table.column(name)
    numbers = label_numbers(labels)
    # A gap means a missing row only where the numbers count the occasions. Others, such as years,
    # may skip.
    is_counted = numbers[0] in (0, 1) or word == "pass" or numbers[-1] <= (occasions or 0)
    if not ((numbers % 1 == 0).all() and is_counted):
        return table, places
    if occasions is None:
        remedy = (
            "The one before it is missing. Add its row, with 0 if nothing was caught. If none is "
            "missing, number the rows 1, 2, 3 and so on."
        )
        table.refuse(np.diff(numbers, prepend=0) > 1, name, labels, remedy)
    return table, (numbers - min(numbers[0], 1)).astype(np.intp)


def _reordered(table: Table, order: Index) -> Table:
    return replace(table, frame=table.frame.iloc[order]) if (np.diff(order) < 0).any() else table


def order_column(table: Table, used: Sequence[str]) -> tuple[str | None, str]:
    """Find the column that numbers the rows, with the word for what it numbers."""
    found = {}
    for name in table.unused(used):
        first = table.cells(name)[0]
        if match := _COLUMN.fullmatch(name):
            word = match[1].lower()
            # A column "run", "visit" or "sample" with a single value names the whole study.
            if word in _SURE_WORDS or len(set(map(str, table.cells(name)))) > 1:
                found[name] = word
        elif (
            isinstance(first, str) and _PASS_LABEL.fullmatch(first) and _labels_passes(table, name)
        ):
            found[name] = "pass"
    return min(found.items(), key=lambda item: _WORDS.index(item[1]), default=(None, ""))


def _labels_passes(table: Table, name: str) -> bool:
    """Whether a column says "Pass 1", "Pass 2" and so on. One "Run 4" for all is a place."""
    cells = [str(cell) for cell in table.cells(name)]
    is_plain = "pass" in cells[0].lower()
    return is_plain or (len(set(cells)) > 1 and all(map(_PASS_LABEL.fullmatch, cells)))
