"""A short cut for formulas of bare columns, where formulaic would cost more than the fit.

Such terms learn nothing from the data but each factor's levels. So formulaic codes one small
table, once, and every table with those levels looks its rows up in the result.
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

Levels = tuple[tuple[str, tuple[str, ...] | None], ...]


def blank_spec(formula: SimpleFormula) -> ModelSpec:
    return ModelSpec(formula=formula, na_action="ignore", output="numpy")


@dataclass(frozen=True)
class PlainCoding:
    """Column j of ``table`` is the design where each factor has level j and each number is 1."""

    spec: ModelSpec
    levels: Levels
    table: Array

    @classmethod
    def of(cls, formula: SimpleFormula, columns: Columns) -> "PlainCoding | None":
        factors = [factor for term in formula for factor in term.factors if factor.expr != "1"]
        if any(factor.eval_method is not Factor.EvalMethod.LOOKUP for factor in factors):
            return None
        levels = _levels({factor.expr: columns[factor.expr] for factor in factors})
        # The labels are in the key because a:b and b:a are equal as terms.
        return levels if levels is None else _coding(tuple(formula), str(formula), levels)

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.levels]

    @property
    def column_names(self) -> Sequence[str]:
        return self.spec.column_names

    def fits(self, columns: Columns) -> bool:
        return _levels(columns) == self.levels

    def matrix(self, columns: Columns, rows: int) -> Array:
        """The design, as (columns, rows), of columns that this coding fits."""
        levels, matrix = dict(self.levels), np.ones((len(self.table), rows))
        for term, own in self.spec.term_slices.items():
            for name in (factor.expr for factor in term.factors if factor.expr != "1"):
                if levels[name] is None:
                    matrix[own] *= columns[name]
                else:
                    matrix[own] *= self.table[own].take(columns[name].codes, axis=1)
        return matrix


def _levels(columns: Columns) -> Levels | None:
    """Each factor's levels, and None for a column of floats. Any other column rules this out."""
    found: list[tuple[str, tuple[str, ...] | None]] = []
    for name, column in columns.items():
        if isinstance(column, pd.Categorical):
            levels = tuple(column.categories.tolist())
            if not all(isinstance(level, str) for level in levels):
                return None
            found.append((name, levels))
        elif isinstance(column, np.ndarray) and column.dtype.kind == "f":
            found.append((name, None))
        else:
            return None
    return tuple(found)


@lru_cache(maxsize=64)
def _coding(terms: tuple[Term, ...], labels: str, levels: Levels) -> PlainCoding | None:
    factors = {name: own for name, own in levels if own is not None}
    if any(sum(factor.expr in factors for factor in term.factors) > 1 for term in terms):
        return None
    rows = np.arange(max(map(len, factors.values()), default=1))
    columns = {
        name: np.ones(len(rows)) if own is None else pd.Categorical.from_codes(rows % len(own), own)
        for name, own in levels
    }
    spec = blank_spec(SimpleFormula(terms, _ordering="none"))
    built = spec.get_model_matrix(pd.DataFrame(columns, rows), context={})
    return PlainCoding(built.model_spec, levels, np.asarray(built, dtype=float).T)
