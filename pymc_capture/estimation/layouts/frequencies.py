"""Find the column that says how many individuals each row stands for."""

from collections.abc import Sequence

import numpy as np

from custom_ops.kernels import Mask
from pymc_capture.estimation.layouts.calls import Call
from pymc_capture.estimation.layouts.columns import (
    EVENT,
    LONGER_OCCASION,
    OCCASION,
    SITE,
    TRAIT,
    id_columns_of,
    named,
    whole_numbers,
)
from pymc_capture.tables.screening.overlooked import FREQUENCY, looks_like_frequencies
from pymc_capture.tables.table import Table, as_numbers

_MAYBE_FREQUENCY = named(r"n|no\.?|count|counts|number|total|tally|wt|weights?|w")


def with_frequencies(
    table: Table, call: Call, records: Sequence[str], used: list[str]
) -> list[Call]:
    """The call with its ``weights``, or both with and without where that is in doubt.

    ``records`` are the columns of captures, and ``used`` those that the user named.
    """
    if table.weights or "weights" in call.options:
        return [call]
    others = table.unused([*records, *used])
    if by_name := [name for name in others if FREQUENCY.fullmatch(name)]:
        return [
            call.adding(f"{name!r} holds frequencies" * (len(by_name) > 1), weights=name)
            for name in by_name
        ]
    if id_columns_of(table):
        return [call]
    likely, possible = [], []
    for name in others:
        if any(label.fullmatch(name) for label in (OCCASION, LONGER_OCCASION, SITE, EVENT)):
            continue
        values = whole_numbers(table, name)
        is_named = bool(_MAYBE_FREQUENCY.fullmatch(name))
        if values is None or values.max() < 2 or (TRAIT.fullmatch(name) and not is_named):
            continue
        # A table of frequencies lists each kind of individual once.
        is_tally = not table.frame[table.unused([name])].duplicated().any()
        is_alone = len(table.names) == len(records) + 1
        is_numbering = np.array_equal(values, np.arange(len(values)) + values[0])
        is_full = len(records) == 1 or 2 * len(table) >= 2 ** len(records) - 1
        if (
            is_tally
            and not TRAIT.fullmatch(name)
            and (is_named or (is_alone and is_full and not is_numbering))
        ):
            likely.append(name)
        elif (
            (is_tally and is_alone)
            or (is_named and not TRAIT.fullmatch(name))
            or looks_like_frequencies(table, name, values, set(records))
        ):
            possible.append(name)
    if len(likely) == 1:
        return [call.adding(weights=likely[0])]
    calls = [
        call.adding(f"{name!r} is the number of individuals in each row", weights=name)
        for name in likely + possible
    ]
    return [*calls, call.adding("each row is one individual" if calls else "")]


def with_unseen_left_out(table: Table, call: Call, unseen: Mask) -> Call:
    """Add ``drop_unseen``, for the user to confirm, if rows with no capture stand for anyone."""
    if (weights := call.options.get("weights") or table.weights) and table.find(weights):
        unseen = unseen & (as_numbers(table.column(weights)) > 0)
    if not unseen.any() or call.options.get("drop_unseen"):
        return call
    doubt = f"There is no capture in {table.name_rows(unseen)}."
    return call.adding("the rows with no capture are to be left out", doubt, drop_unseen=True)
