"""Read and check a table of counts. CountModel and ``pc.estimate`` both start here."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from custom_ops.kernels import Array
from custom_ops.kernels.counts import CountLaw
from custom_ops.kernels.families import FAMILIES
from custom_ops.kernels.wrappers.inflation import INFLATIONS
from pymc_capture.errors import DataError, check_choice, quoted
from pymc_capture.formulas.design import evaluate, expression_terms, frequencies
from pymc_capture.models.drawing import MOST_CAPTURES
from pymc_capture.tables.losses import NEEDS_HISTORIES, unused_losses
from pymc_capture.tables.screening.doubles import refuse_margins, repeated_ids
from pymc_capture.tables.screening.outcomes import check_covariates
from pymc_capture.tables.screening.overlooked import (
    several_species,
    unused_effort,
    unused_frequencies,
)
from pymc_capture.tables.table import Table


class CountTable(NamedTuple):
    """The checked rows of a table of counts."""

    table: Table
    frequency: Array  # the number of individuals in each row
    counts: Array  # the number of captures of an individual in each row
    notes: list[str]  # warnings


def read_counts(
    table: Table,
    response: str,
    law: CountLaw,
    weights: str | None,
    covariates: Sequence[str],
    offset: str | None = None,
    effort_remedy: str = 'give offset="log({name})"',
) -> CountTable:
    """Read and check the counts in ``response``, a column or an expression of columns.

    The notes warn of any column that looks like frequencies or effort, but that the call does not
    use. ``effort_remedy`` tells the user how to use a column of effort.
    """
    if response in covariates:
        raise DataError(f"{response!r} is the count, so it cannot also be a covariate.")
    table, frequency = frequencies(table, weights)
    counts = evaluate(response, table, "formula")
    check_counts(table, response, counts, law)

    count_columns = [response]
    if not table.find(response):  # It is an expression, such as "spring + autumn".
        count_columns = list(expression_terms(response, table, "formula").columns)
    table = table.with_outcomes(*count_columns)
    if offset is not None:
        covariates = [*covariates, *expression_terms(offset, table, "offset").columns]
    used = [*table.outcomes, *covariates]
    notes = check_covariates(table, covariates, counts[:, None], frequency)
    if table.sizes is None:
        refuse_margins(table, counts, single=True)
        notes += unused_frequencies(table, used, count_columns) + repeated_ids(table, count_columns)
    notes += several_species(table, used) + unused_losses(table, NEEDS_HISTORIES, table.outcomes)
    if not offset:
        notes += unused_effort(table, used, effort_remedy)
    return CountTable(table, frequency, counts, notes)


def count_law(
    family: str,
    inflation: str | None,
    occasions: int | None,
    heterogeneity: str | None = None,
    classes: int = 1,
) -> CountLaw:
    """Check the user's choice of a distribution for the counts, and build it."""
    check_choice("heterogeneity", heterogeneity, (None, "normal"))
    if inflation == "hurdle" and classes > 1:
        raise DataError('The hurdle has no classes. Use inflation="ztoi" or "oizt" with them.')
    normal = heterogeneity is not None
    check_choice("family", family, FAMILIES)
    check_choice("inflation", inflation, (None, *INFLATIONS))
    if not FAMILIES[family].needs_occasions:
        if occasions is not None:
            others = quoted(name for name in FAMILIES if FAMILIES[name].needs_occasions)
            raise DataError(f"The {family} family has no occasions. Drop them, or use {others}.")
        return CountLaw(family, inflation, 0.0, normal, classes)
    if not isinstance(occasions, int | float | np.number) or occasions % 1 or occasions < 1:
        raise DataError(
            f"The {family} family needs occasions, the whole number of chances that each "
            f"individual had to be caught. It got {occasions!r}."
        )
    return CountLaw(family, inflation, float(occasions), normal, classes)


def check_counts(table: Table, name: str, counts: Array, law: CountLaw) -> None:
    """Raise DataError unless every count is a whole number from 1 to the largest possible."""
    remedy = "Each row is an individual that was seen, so its count is at least 1. Remove the rest."
    table.refuse(counts == 0, name, counts, remedy)
    table.check_whole(name, counts, 1, "A count is a whole number of captures, 1 or more.")
    if law.occasions:
        remedy = f"That is more than the {law.occasions:.0f} occasions. Correct it, or occasions."
        table.refuse(counts > law.occasions, name, counts, remedy)
    remedy = f"The limit is {MOST_CAPTURES:,} captures of one individual. Is this the right column?"
    table.refuse(counts > MOST_CAPTURES, name, counts, remedy)
