"""Limits on the number of lists, and on the size of the table of their patterns."""

from pymc_capture.errors import DataError

MOST_LISTS = 16
MOST_CELLS = 4_000_000  # patterns × strata × classes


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
