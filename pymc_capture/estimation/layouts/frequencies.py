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
    has_ids = bool(id_columns_of(table))
    others = table.unused([*records, *used])
    possible = [name for name in others if _is_named_frequency(table, name)]
    likely = [] if has_ids else possible  # Beside an id, it may be the frequency of a radio tag.
    if not (possible or has_ids):
        judged = {name: _judged_by_contents(table, name, records) for name in others}
        likely = [name for name in others if judged[name] == "likely"]
        possible = [name for name in others if judged[name]]
    if len(likely) == 1:
        return [call.adding(weights=likely[0])]
    calls = [
        call.adding(f"{name!r} is the number of individuals in each row", weights=name)
        for name in possible
    ]
    return [*calls, call.adding("each row is one individual" if calls else "")]


def _is_named_frequency(table: Table, name: str) -> bool:
    """Whether a column is called "freq" or the like, and holds mostly whole numbers."""
    if not FREQUENCY.fullmatch(name):
        return False
    values = as_numbers(table.column(name).dropna())
    is_flag = len(name.strip()) == 1 and not (values > 1).any()  # "f" may mean female.
    return 2 * (values == np.rint(values)).sum() > len(values) and not is_flag


def _judged_by_contents(table: Table, name: str, records: Sequence[str]) -> str:
    """Whether a column is "likely" to hold frequencies, "possible", or neither."""
    values = whole_numbers(table, name)
    is_label = any(x.fullmatch(name) for x in (OCCASION, LONGER_OCCASION, SITE, EVENT))
    is_named, is_trait = _MAYBE_FREQUENCY.fullmatch(name), TRAIT.fullmatch(name)
    if values is None or values.max() < 2 or is_label or (is_trait and not is_named):
        return ""
    # A table of frequencies lists each kind of individual once, and most kinds that there can be.
    is_tally = not table.frame[table.unused([name])].duplicated().any()
    is_alone = len(table.names) == len(records) + 1
    is_full = len(records) == 1 or 2 * len(table) >= 2 ** len(records) - 1
    is_numbering = np.array_equal(values, np.arange(len(values)) + values[0])
    if is_tally and not is_trait and (is_named or (is_alone and is_full and not is_numbering)):
        return "likely"
    if (is_tally and is_alone) or (is_named and not is_trait):
        return "possible"
    return "possible" if looks_like_frequencies(table, name, values, set(records)) else ""


def with_unseen_left_out(table: Table, call: Call, unseen: Mask) -> Call:
    """Add ``drop_unseen``, for the user to confirm, if rows with no capture stand for anyone."""
    if (weights := call.options.get("weights") or table.weights) and table.find(weights):
        unseen = unseen & (as_numbers(table.column(weights)) > 0)
    if not unseen.any() or call.options.get("drop_unseen"):
        return call
    doubt = f"There is no capture in {table.name_rows(unseen)}."
    return call.adding("the rows with no capture are to be left out", doubt, drop_unseen=True)
