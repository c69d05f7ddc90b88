"""Checks on numbers of captures, and on the arguments that say how they are distributed."""

import numpy as np

from custom_ops.kernels import Array
from custom_ops.kernels.counts import CountLaw
from custom_ops.kernels.families import FAMILIES
from custom_ops.kernels.inflation import INFLATIONS
from pymc_capture.data.table import Table
from pymc_capture.errors import DataError, check_choice, quoted

MOST_CAPTURES = 100_000


def count_law(
    family: str,
    inflation: str | None,
    occasions: int | None,
    heterogeneity: str | None = None,
    classes: int = 1,
) -> CountLaw:
    check_choice("heterogeneity", heterogeneity, (None, "normal"))
    if inflation == "hurdle" and classes > 1:
        raise DataError('The hurdle has no classes. Use inflation="ztoi" or "oizt" with them.')
    mixing = heterogeneity is not None, classes
    check_choice("family", family, FAMILIES)
    check_choice("inflation", inflation, (None, *INFLATIONS))
    if not FAMILIES[family].needs_occasions:
        if occasions is not None:
            others = quoted(name for name, own in FAMILIES.items() if own.needs_occasions)
            raise DataError(f"The {family} family has no occasions. Drop them, or use {others}.")
        return CountLaw(family, inflation, 0.0, *mixing)
    if not isinstance(occasions, int | float | np.number) or occasions % 1 or occasions < 1:
        raise DataError(
            f"The {family} family needs occasions, the whole number of chances that each "
            f"individual had to be caught. It got {occasions!r}."
        )
    return CountLaw(family, inflation, float(occasions), *mixing)


def check_counts(table: Table, name: str, counts: Array, law: CountLaw) -> None:
    remedy = "Each row is an individual that was seen, so its count is at least 1. Remove the rest."
    table.refuse(counts == 0, name, counts, remedy)
    table.check_whole(name, counts, 1, "A count is a whole number of captures, 1 or more.")
    if law.occasions:
        remedy = f"That is more than the {law.occasions:.0f} occasions. Correct it, or occasions."
        table.refuse(counts > law.occasions, name, counts, remedy)
    remedy = f"The limit is {MOST_CAPTURES:,} captures of one individual. Is this the right column?"
    table.refuse(counts > MOST_CAPTURES, name, counts, remedy)
