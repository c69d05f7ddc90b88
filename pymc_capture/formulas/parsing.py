"""Parse a formula, and fetch and check the columns that it names."""

import ast
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor
from formulaic.utils.code import sanitize_variable_names

from pymc_capture.errors import DataError, quoted
from pymc_capture.tables.table import Table

MOST_LEVELS = 1_000
MOST_CELLS = 500_000_000

_NUMBER = re.compile(r"\s*[-+]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?\s*")
_EVERY_COLUMN = re.compile(r"(^|[~+*:(\s])\.($|[-+*:^)\s])")
_DECORATED = re.compile(r"\W{0,3}\d[\d.,]*\D{0,5}")  # such as "12 g", "5%" or "(1.5)"

Columns = dict[str, Any]
"""Arrays and Categoricals by name. A DataFrame of them costs as much as a small fit."""

FILL_GAPS = "Fill in each gap, or leave the column out of the formula."


@dataclass(frozen=True)
class Terms:
    """The right side of a formula, the columns that it names, and those of them inside C()."""

    text: str
    formula: SimpleFormula
    columns: tuple[str, ...]
    declared_factors: frozenset[str]
    summaries: Mapping[str, Any] = field(default_factory=dict)  # as of wing.mean(), where known

    @classmethod
    def of(cls, text: str, formula: SimpleFormula) -> "Terms":
        factors = [factor for term in formula for factor in term.factors]
        columns = dict.fromkeys(name for factor in factors for name in columns_of(factor))
        declared = {name for f in factors if f.expr.startswith("C(") for name in columns_of(f)}
        return cls(text, formula, tuple(columns), frozenset(declared))

    def without(self, names: Collection[str]) -> "Terms":
        """The same terms, where these columns do not come from the user's table."""
        return replace(self, columns=tuple(name for name in self.columns if name not in names))


def joined(formulas: Sequence[Terms]) -> Terms:
    """The first formula, with the columns of all."""
    columns = dict.fromkeys(name for terms in formulas for name in terms.columns)
    factors = frozenset(name for terms in formulas for name in terms.declared_factors)
    return replace(formulas[0], columns=tuple(columns), declared_factors=factors)


def parse(text: str, argument: str = "formula") -> Terms:
    """Parse a formula with no left side, such as "~ age + sex"."""
    left, right = _sides(text, argument)
    if left is not None:
        raise DataError(f"{argument}={text!r} takes nothing to the left of the ~.")
    return right


def parse_with_response(text: str) -> tuple[str, Terms]:
    """Parse a formula such as "captures ~ age" into its response and its terms."""
    left, right = _sides(text, "formula")
    if left is None or len(left) != 1 or len(left[0].factors) != 1:
        raise DataError(
            f"formula={text!r} needs the column of counts to the left of the ~, "
            'as in "captures ~ age", or "captures ~ 1" without covariates.'
        )
    return left[0].factors[0].expr, right


def _sides(text: str, argument: str) -> tuple[SimpleFormula | None, Terms]:
    if not isinstance(text, str):
        raise DataError(f'{argument} must be text, such as "~ age + sex", not {text!r}.')
    return _parsed(text, argument)


@lru_cache(maxsize=256)  # A bootstrap or a simulation parses the same formula for every replicate.
def _parsed(text: str, argument: str) -> tuple[SimpleFormula | None, Terms]:
    try:
        formula = Formula(text)
    except (FormulaicError, SyntaxError, ValueError) as error:
        reason = str(error).splitlines()[0]
        if _EVERY_COLUMN.search(text):
            reason = 'a dot does not stand for the other columns. Name each, as in "~ age + sex".'
        raise DataError(f"Cannot parse {argument}={text!r}: {reason}") from error
    left, right = getattr(formula, "lhs", None), getattr(formula, "rhs", formula)
    if not isinstance(right, SimpleFormula) or not isinstance(left, SimpleFormula | None):
        raise DataError(f"{argument}={text!r} has several parts. Random effects are not supported.")
    if len(right) == 0:
        raise DataError(f'{argument}={text!r} has no terms. Use "~ 1" for an intercept alone.')
    return left, Terms.of(text, right)


def columns_of(factor: Factor) -> list[str]:
    """The names in one factor that stand for data, not for functions."""
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return [factor.expr]
    aliases: dict[str, str] = {}
    try:
        tree = ast.parse(sanitize_variable_names(factor.expr, {}, aliases).strip(), mode="eval")
    except SyntaxError as error:
        raise DataError(
            f"Cannot parse {factor.expr!r}. Put `backticks` around a column name with spaces."
        ) from error
    names = []
    functions: set[ast.expr] = set()
    for node in ast.walk(tree):
        match node:
            case ast.Call(func=ast.Name(id="Q") as function, args=[ast.Constant(value=str(name))]):
                names.append(name)
                functions.add(function)
            case ast.Call(func=ast.Name(id="C") as function, args=[_, *contrasts]):
                functions.update([function, *contrasts])
            case ast.Call(func=function):
                functions.add(function)
            case ast.Attribute(value=ast.Name(id="np" | "contr") as module):
                functions.add(module)
            case ast.Name(id=name) if node not in functions and name not in _TYPE_NAMES:
                names.append(aliases.get(name, name))
    return names


_TYPE_NAMES = ("int", "float", "str", "bool")


def checked_columns(table: Table, terms: Terms, gap_remedy: str = FILL_GAPS) -> Columns:
    """The columns that the terms name, under those names: floats, or factors with sorted levels."""
    factors = terms.declared_factors
    return {name: _covariate(table, name, gap_remedy, name in factors) for name in terms.columns}


def as_frame(columns: Columns, rows: int) -> pd.DataFrame:
    return pd.DataFrame(columns, index=pd.RangeIndex(rows), copy=False)


def covariates(table: Table, terms: Terms, gap_remedy: str = FILL_GAPS) -> pd.DataFrame:
    return as_frame(checked_columns(table, terms, gap_remedy), len(table))


def _covariate(table: Table, name: str, gap_remedy: str, declared_factor: bool) -> object:
    if pd.api.types.is_numeric_dtype(table.column(name)):
        values = table.numbers(name, gap_remedy, copy=False)
        # Whole numbers stay whole inside C(), so that a level reads 2 and not 2.0.
        return values.astype(int) if declared_factor and not (values % 1).any() else values
    column = table.complete(name, gap_remedy)
    if column.dtype.kind in "mM":
        raise DataError(
            f"{name!r} holds dates. Turn them into numbers, such as days from the start."
        )
    if isinstance(column.dtype, pd.CategoricalDtype):
        factor, declared_factor = column.array.remove_unused_categories(), True
        levels = [str(level) for level in factor.categories.tolist()]
    else:
        codes, values = column.array.factorize()
        texts = [str(value) for value in values.tolist()]
        levels = sorted(set(texts))
        places = {level: place for place, level in enumerate(levels)}
        codes = np.array([places[text] for text in texts])[codes]
        factor = pd.Categorical.from_codes(codes, dtype=_factor_type(*levels), validate=False)
    if not declared_factor:
        _refuse_numbers(table, name, levels, factor.codes)
    spellings: dict[str, int] = {}
    for code, level in enumerate(levels):
        tidy = " ".join(level.split()).casefold()
        if not tidy:
            table.refuse(factor.codes == code, name, column, f"It is blank. {gap_remedy}")
        if (twin := spellings.setdefault(tidy, code)) != code:
            rarer = min((factor.codes == twin, factor.codes == code), key=np.sum)
            both = quoted([levels[twin], level])
            remedy = f"The levels {both} differ only by case or spaces: use one spelling."
            table.refuse(rarer, name, column, remedy)
    return factor


@lru_cache(maxsize=16)  # pandas takes longer to check the levels than to code 2,000 rows.
def _factor_type(*levels: str) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(levels)


def _refuse_numbers(table: Table, name: str, levels: list[str], codes: np.ndarray) -> None:
    """A measurement with a word, a unit or a bracket in it must not become a factor in silence."""
    column, as_factor = table.column(name), f"If it is meant as a factor, write C({name})."
    is_number = np.array([bool(_NUMBER.fullmatch(level)) for level in levels])
    if is_number.sum() >= 3 or (is_number.any() and is_number[codes].mean() >= 0.5):
        table.refuse(~is_number[codes], name, column, f"Other values are numbers. {as_factor}")
        raise DataError(f"{name!r} holds numbers stored as text. Convert them. {as_factor}")
    if len(levels) > 5 and all(_DECORATED.fullmatch(level) for level in levels):
        remedy = f"They look like numbers with a unit or a sign: remove that. {as_factor}"
        table.refuse(~is_number[codes], name, column, remedy)


def check_size(terms: Terms, columns: Columns, rows: int) -> None:
    """Refuse a design matrix that would be too large, before it is built."""
    levels = {}
    for name, column in columns.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels[name] = len(column.dtype.categories)
        elif name in terms.declared_factors:
            levels[name] = len(pd.unique(column))
    for name, count in levels.items():
        if count > MOST_LEVELS:
            raise DataError(
                f"{name!r} has {count:,} levels, and the limit is {MOST_LEVELS:,}. "
                "Group its values, or leave it out if it is an identifier."
            )
    width = sum(
        math.prod(levels.get(name, 1) for factor in term.factors for name in columns_of(factor))
        for term in (terms.formula if levels else ())
    )
    cells = rows * max(width, len(terms.formula))
    if cells > MOST_CELLS or width > 5 * MOST_LEVELS:
        raise DataError(
            f"{terms.text!r} needs about {width:,} columns and {cells:,} cells. The limits are "
            f"{5 * MOST_LEVELS:,} and {MOST_CELLS:,}. Drop interactions, or group levels."
        )


def check_reserved(terms: Terms, reserved: Sequence[str], table: Table) -> None:
    """Refuse a column that a reserved term of the formula would hide."""
    for name in terms.columns:
        if name in reserved and (column := table.find(name)):
            raise DataError(
                f"The column {column!r} clashes with the reserved term {name!r}, which the model "
                "works out by itself. Rename the column or drop it."
            )
