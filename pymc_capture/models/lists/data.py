"""Limits on the number of lists, and on the size of the table of their patterns."""

import math

from pymc_capture.errors import DataError

MOST_LISTS = 16
MOST_CELLS = 4_000_000  # patterns × strata × classes
_MOST_WORK = 40_000_000_000  # patterns × terms², for each step of a fit


def check_cells(lists: int, strata: int, classes: int) -> None:
    """Refuse a table of patterns that is too large."""
    alternative = "HistoryModel has no such limit: with ~ occasion it treats lists as independent."
    if lists > MOST_LISTS:
        raise DataError(
            f"There are {lists} lists, and the limit is {MOST_LISTS}, because a log-linear model "
            f"sums over every pattern of them. Merge small lists. {alternative}"
        )
    if (cells := 2**lists * strata * classes) > MOST_CELLS:
        raise DataError(
            f"The model has {cells:,} cells (2^{lists} patterns × {strata:,} combinations of "
            f"covariates × {classes} for the classes), and the limit is {MOST_CELLS:,}. Group or "
            f"round the covariates, or merge small lists. {alternative}"
        )


def check_terms(lists: int, terms: int) -> None:
    """Refuse more terms than can be summed over the patterns of so many lists."""
    if terms > (most := math.isqrt(_MOST_WORK // 2**lists)):
        raise DataError(
            f"The formula has {terms:,} terms of lists, and with {lists} lists the limit is "
            f"{most:,}. Keep to pairs, as in (a + b + c)**2, and name any others."
        )
