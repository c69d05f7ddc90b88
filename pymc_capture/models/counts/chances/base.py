"""What step two asks of any way to find π, the chance that a seen individual's row is complete."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Mask
from pymc_capture.errors import DataError
from pymc_capture.formulas.design import expression_terms
from pymc_capture.formulas.parsing import Terms, covariates
from pymc_capture.models.counts.two_step import CompleteProbabilities
from pymc_capture.models.existence import describe_group
from pymc_capture.tables.individuals import Individuals
from pymc_capture.tables.table import Table

_REMEDY_FOR_GAPS = (
    "The missing formula may use only columns without gaps, and the count. Leave it out."
)


@dataclass(frozen=True)
class Seen:
    """Everyone who was seen, whether or not the row is complete."""

    table: Table
    weights: Array
    counts: Array
    count_name: str  # the column of the counts, or their expression
    complete: Mask

    def individuals(self, columns: tuple[str, ...] = ()) -> Individuals:
        return Individuals(self.table, self.weights, np.arange(len(self.table)), columns)

    def covariates(self, terms: Terms) -> tuple[pd.DataFrame, str]:
        """The checked columns of a missing formula, and the name that the count has among them."""
        table = self.table
        if not table.find(self.count_name):
            self._check_no_part_of_count(terms)
        # The formula may spell the count's column differently.
        spellings = (n for n in terms.columns if table.find(n) == table.find(self.count_name))
        return covariates(table, terms, _REMEDY_FOR_GAPS), next(spellings, self.count_name)

    def _check_no_part_of_count(self, terms: Terms) -> None:
        """Raise if the missing formula uses a column from the expression that gives the count.

        Step two needs π at counts other than the one observed, where that column has no value.
        """
        count_columns = expression_terms(self.count_name, self.table, "counts").columns
        for name in terms.columns:
            if self.table.find(name) in map(self.table.find, count_columns):
                raise DataError(
                    f"The missing formula uses {name!r}, which is a part of the count "
                    f"{self.count_name!r}. Work the count out as a column first, and name that "
                    "column in both formulas."
                )


class Chance(ABC):
    """One way to find π."""

    rows: Individuals  # everyone seen, with the columns on which π depends
    notes: list[str]  # warnings for the user
    title: str  # what step one is, for a report
    assumption: str  # what it takes for granted, for a report

    @abstractmethod
    def tabulate(self, last_count: int) -> CompleteProbabilities:
        """Tabulate π for each complete row, at each count from 1 to at most ``last_count``."""

    def summary(self) -> pd.DataFrame:
        """The estimate and standard error of each coefficient, if π has any."""
        return pd.DataFrame(columns=["estimate", "se"], dtype=float)

    def refuse_if_never_complete(self, never_complete: Mask) -> None:
        """Raise for rows whose π is about 0 at every count, which no weighting can make up for."""
        if never_complete.any():
            raise DataError(
                f"No one {describe_group(self.rows, never_complete)} has a complete row, so the "
                "complete rows cannot stand for them. Merge that group with another in the missing "
                "formula, or leave the covariate with gaps out of the model."
            )


class CertainChance(Chance):
    """The chance where every row is complete, which is estimated as 1."""

    def __init__(self, seen: Seen) -> None:
        self.rows, self.notes = seen.individuals(), []

    def tabulate(self, last_count: int) -> CompleteProbabilities:
        return CompleteProbabilities.of_table(np.ones((1, len(self.rows.weights))))


def depends_only_on(formula: str) -> str:
    """The assumption of a missing formula, in words."""
    return (
        f"Whether a row is complete depends on {formula.strip('~ ')} alone, and not on the values "
        "that are missing."
    )
