"""Build design matrices from formulas, and evaluate expressions such as weights and offsets."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.parser.types import Term

from custom_ops.kernels import Array
from pymc_capture.errors import DataError
from pymc_capture.formulas.coding import Coding, materialize
from pymc_capture.formulas.parsing import (
    FILL_GAPS,
    Columns,
    Terms,
    as_frame,
    check_size,
    checked_columns,
    covariates,
    parse,
)
from pymc_capture.formulas.plain import PlainCoding
from pymc_capture.tables.screening.doubles import refuse_margins
from pymc_capture.tables.table import Table


@dataclass(frozen=True)
class Design:
    """A design matrix, stored as (columns, rows), with the recipe to build it for other rows."""

    terms: Terms
    coding: PlainCoding | Coding
    matrix: Array  # (columns, rows)

    @property
    def spec(self) -> ModelSpec:
        """formulaic's description of the design: its terms, contrasts and transforms."""
        return self.coding.spec

    @property
    def names(self) -> list[str]:
        """The names of the design columns."""
        return list(self.coding.column_names)

    @property
    def term_indices(self) -> dict[Term, list[int]]:
        """The design columns that belong to each term of the formula."""
        # The keys come from the formula as written, since the spec has its summaries renamed.
        return dict(zip(self.terms.formula, self.spec.term_indices.values(), strict=True))

    @classmethod
    def of(cls, terms: Terms, table: Table, gap_remedy: str = FILL_GAPS) -> "Design":
        """Build the design of a user's table, and check its values."""
        columns = checked_columns(table, terms, gap_remedy)
        return cls._of_columns(terms, columns, len(table)).checked(table)

    @classmethod
    def of_frame(cls, terms: Terms, frame: pd.DataFrame, state: Any = None) -> "Design":
        """Build the design of a frame whose columns are checked already.

        ``state`` is what transforms such as center() or bs() have learned already from other rows.
        """
        return cls._of_columns(terms, _as_columns(frame, frame), len(frame), state)

    @classmethod
    def _of_columns(cls, terms: Terms, columns: Columns, rows: int, state: Any = None) -> "Design":
        """Build the design by the short cut for bare columns if it applies, else by formulaic."""
        check_size(terms, columns, rows)
        if plain := PlainCoding.of(terms.formula, columns):
            return cls(terms, plain, plain.matrix(columns, rows))
        coding, matrix = Coding.of(terms, as_frame(columns, rows), state)
        return cls(terms, coding, matrix)

    def checked(self, table: Table) -> "Design":
        """Return the design, or refuse a value that is not finite and name its row in the table."""
        remedy = "Correct the data, or change the term: the log of 0 is a common cause."
        for name, values in zip(self.names, self.matrix, strict=True):
            table.refuse(~np.isfinite(values), name, values, remedy)
        return self

    def without_rows(self) -> "Design":
        """Copy the design without its rows, which may be many. It can still code other rows."""
        return replace(self, matrix=np.empty((len(self.matrix), 0)))

    def only_column(self) -> Array:
        """Return the values of a design that must be a single numeric column."""
        if len(self.matrix) != 1 or self.spec.factor_contrasts:
            raise DataError(f"{self.terms.text.removeprefix('0 + ')} must be one number a row.")
        return self.matrix[0]

    def for_frame(self, frame: pd.DataFrame) -> Array:
        """Build the design matrix of other rows, with the original levels, knots and centres."""
        if isinstance(self.coding, Coding):
            return self.coding.matrix(frame)
        columns = _as_columns(frame, self.coding.names)
        if self.coding.fits(columns):
            return self.coding.matrix(columns, len(frame))
        # The new rows have other levels or types, which only formulaic can match to the old.
        return materialize(self.spec, self.terms.text, frame, {})[1]

    def for_table(self, table: Table) -> Array:
        """Build the design matrix of other rows from a user's table, and check its values."""
        matrix = self.for_frame(covariates(table, self.terms))
        return replace(self, matrix=matrix).checked(table).matrix


def _as_columns(frame: pd.DataFrame, names: Iterable[str]) -> Columns:
    """Take these columns of a frame as arrays and Categoricals."""
    return {name: frame[name].values for name in names}


def expression_terms(expression: str, table: Table, argument: str) -> Terms:
    """Parse a column's name, or an expression of columns, as a formula with one term."""
    if not isinstance(expression, str):
        raise DataError(f"{argument} must name a column, or give an expression of columns as text.")
    is_column = table.find(expression) is not None
    return parse(f"0 + `{expression}`" if is_column else f"0 + I({expression})", argument)


def evaluate(expression: str, table: Table, argument: str, fitted: Table | None = None) -> Array:
    """Return the numbers in a column, or the value of an expression such as "log(days)".

    If ``table`` holds new rows, ``fitted`` is the table that the model was fitted to. Centres and
    summaries, such as days.mean(), then come from that table.
    """
    if isinstance(expression, str) and (table.find(expression) or expression.isidentifier()):
        return table.numbers(expression)
    terms = expression_terms(expression, table, argument)
    design = Design.of(terms, table if fitted is None else fitted, "Fill in each gap.")
    return design.only_column() if fitted is None else design.for_table(table)[0]


def frequencies(table: Table, weights: str | None) -> tuple[Table, Array]:
    """Return the rows that stand for at least one individual, and how many each stands for."""
    if weights is None:
        weights = table.weights
    if weights is None:
        return table, np.ones(len(table))
    values = evaluate(weights, table, "weights")
    remedy = "A weight is the number of individuals in its row: a whole number, 0 or more."
    table.check_whole(weights, values, 0, remedy)
    if not values.any():
        raise DataError(f"The table is empty: {weights!r} is 0 in every row.")
    refuse_margins(table, values)
    return replace(table.with_outcomes(weights), sizes=values).where(values > 0), values[values > 0]
