"""Readings of a table in which one column is each individual's number of captures."""

import numpy as np

from pymc_capture.estimation.layouts.calls import Call
from pymc_capture.estimation.layouts.columns import (
    CAPTURES,
    EVENT,
    LONGER_OCCASION,
    OCCASION,
    SITE,
    TRAIT,
    id_columns_of,
    named,
    whole_numbers,
)
from pymc_capture.estimation.layouts.frequencies import with_frequencies, with_unseen_left_out
from pymc_capture.tables.screening.overlooked import FREQUENCY
from pymc_capture.tables.table import Table, as_numbers

_MAYBE_CAPTURES = named(r"capture|counts?|y|k|n")


def count_readings(table: Table, base: Call, used: list[str]) -> list[Call]:
    """The readings of a column whose name says that it counts captures."""
    calls = []
    for name in filter(CAPTURES.fullmatch, table.unused(used)):
        values = as_numbers(table.column(name))
        if not (values <= 1).any():  # Someone is nearly always caught just once.
            continue
        doubt = ""
        if sites := [
            x for x in filter(SITE.fullmatch, table.unused([])) if table.column(x).is_unique
        ]:
            doubt = (
                f"Each row has another {sites[0]!r}, so the rows may be places, not individuals."
            )
        calls += _as_counts(table, base, name, doubt, used)
    return calls


def doubtful_count_readings(table: Table, base: Call, used: list[str]) -> list[Call]:
    """The readings of columns that only behave like counts, for the user to confirm."""
    calls = []
    for name in table.unused([*used, *id_columns_of(table)]):
        others = (TRAIT, EVENT, OCCASION, LONGER_OCCASION, SITE, FREQUENCY)
        if (values := whole_numbers(table, name)) is None or any(x.fullmatch(name) for x in others):
            continue
        caught = values[values > 0]
        if len(np.unique(caught)) < 2:
            continue
        is_tallied = (
            len(table.names) == 2 and caught.min() == 1 and len(np.unique(values)) == len(table)
        )
        is_falling = (caught == 1).mean() > 0.3
        if (
            is_tallied
            or is_falling
            or CAPTURES.fullmatch(name)
            or (_MAYBE_CAPTURES.fullmatch(name) and caught.min() == 1)
        ):
            doubt = "No column's name says that it holds the captures."
            calls += _as_counts(table, base, name, doubt, used)
    return calls


def _as_counts(table: Table, base: Call, name: str, doubt: str, used: list[str]) -> list[Call]:
    call = base.adding(f"{name!r} is each individual's number of captures", doubt, counts=name)
    unseen = as_numbers(table.column(name)) == 0
    return [
        with_unseen_left_out(table, x, unseen) for x in with_frequencies(table, call, [name], used)
    ]
