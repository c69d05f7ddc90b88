"""A fast design for formulas of bare columns, where formulaic would cost more than the fit.

Such terms learn nothing from the data but each factor's levels. So formulaic codes one small table,
once, and every table with those levels looks its rows up in the result.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser.types import Factor, Term

from custom_ops.kernels import Array
from pymc_capture.formulas.parsing import Columns

# Each column's name, with its levels if it is a factor and None if it is numeric.
Levels = tuple[tuple[str, tuple[str | int, ...] | None], ...]


def blank_spec(formula: SimpleFormula) -> ModelSpec:
    """Make a formulaic spec that has seen no data yet, and that drops no rows."""
    return ModelSpec(formula=formula, na_action="ignore", output="numpy")


@dataclass(frozen=True)
class PlainCoding:
    """The recipe that turns covariates into design columns, for a formula with no transforms."""

    spec: ModelSpec
    levels: Levels
    # (design columns, levels). Entry [:, j] is the design of a row in which every factor has its
    # level j and every numeric covariate is 1.
    by_level: Array

    @classmethod
    def of(cls, formula: SimpleFormula, columns: Columns) -> "PlainCoding | None":
        """Return the coding, or None if the formula or the columns need formulaic itself."""
        factors = [factor for term in formula for factor in term.factors if factor.expr != "1"]
        if any(factor.eval_method is not Factor.EvalMethod.LOOKUP for factor in factors):
            return None
        levels = _levels_of({factor.expr: columns[factor.expr] for factor in factors})
        if levels is None:
            return None
        # The text is part of the cache key, because a:b and b:a are equal as terms but give
        # their columns different names.
        return _cached_coding(tuple(formula), str(formula), levels)

    @property
    def names(self) -> list[str]:
        """The names of the covariates."""
        return [name for name, _ in self.levels]

    @property
    def column_names(self) -> Sequence[str]:
        """The names of the design columns."""
        return self.spec.column_names

    def fits(self, columns: Columns) -> bool:
        """Whether these columns have the types and levels that the coding was made for."""
        return _levels_of(columns) == self.levels

    def matrix(self, columns: Columns, rows: int) -> Array:
        """Build the design as (columns, rows), from covariates that this coding fits."""
        levels = dict(self.levels)
        matrix = np.ones((len(self.by_level), rows))
        # A term's columns are the product of its numeric covariates and its factor's contrasts.
        for term, span in self.spec.term_slices.items():
            for name in (factor.expr for factor in term.factors if factor.expr != "1"):
                if levels[name] is None:
                    matrix[span] *= columns[name]
                else:
                    matrix[span] *= self.by_level[span].take(columns[name].codes, axis=1)
        return matrix


def _levels_of(columns: Columns) -> Levels | None:
    """List each column's levels, or return None unless all are numbers or plain factors."""
    column_levels: list[tuple[str, tuple[str | int, ...] | None]] = []
    for name, column in columns.items():
        if isinstance(column, pd.Categorical):
            levels = tuple(column.categories.tolist())
            # 1.0 and True are named otherwise than 1, but equal it as a key of the cache.
            if not all(isinstance(level, str) or type(level) is int for level in levels):
                return None
            column_levels.append((name, levels))
        elif isinstance(column, np.ndarray) and column.dtype.kind in "fi":
            column_levels.append((name, None))
        else:
            return None
    return tuple(column_levels)


@lru_cache(maxsize=64)
def _cached_coding(terms: tuple[Term, ...], labels: str, levels: Levels) -> PlainCoding | None:
    """Have formulaic code a small table that has every level of every factor.

    Returns None if a term has two factors, since the table lacks their combinations. ``labels``
    serves only as part of the cache key.
    """
    factors = {name: column_levels for name, column_levels in levels if column_levels is not None}
    if any(sum(factor.expr in factors for factor in term.factors) > 1 for term in terms):
        return None
    rows = np.arange(max(map(len, factors.values()), default=1))
    # A factor with fewer levels than the table has rows starts again from its first.
    columns = {
        name: np.ones(len(rows))
        if column_levels is None
        else pd.Categorical.from_codes(rows % len(column_levels), column_levels)
        for name, column_levels in levels
    }
    spec = blank_spec(SimpleFormula(terms, _ordering="none"))
    built = spec.get_model_matrix(pd.DataFrame(columns, rows), context={})
    return PlainCoding(built.model_spec, levels, np.asarray(built, dtype=float).T)
