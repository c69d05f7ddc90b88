"""Design matrices: built from a formula, merged where rows are equal, and whitened."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.parser.types import Term
from numpy.typing import NDArray

from custom_ops.kernels import Array, Index
from custom_ops.kernels.threads import BLOCK, one_blas_thread, over_blocks
from pymc_capture.data.coding import Coding, materialize
from pymc_capture.data.formulas import (
    FILL_GAPS,
    Columns,
    Terms,
    as_frame,
    check_size,
    checked_columns,
    covariates,
    parse,
)
from pymc_capture.data.plain import PlainCoding
from pymc_capture.data.table import Table
from pymc_capture.errors import DataError, quoted

_COLLINEAR = 1e-9


@dataclass(frozen=True)
class Design:
    """A design matrix, stored as (columns, rows), with the recipe to build it for other rows."""

    terms: Terms
    coding: PlainCoding | Coding
    matrix: Array

    @property
    def spec(self) -> ModelSpec:
        return self.coding.spec

    @property
    def names(self) -> list[str]:
        return list(self.coding.column_names)

    @property
    def term_indices(self) -> dict[Term, list[int]]:
        return dict(zip(self.terms.formula, self.spec.term_indices.values(), strict=True))

    @classmethod
    def of(cls, terms: Terms, table: Table, gap_remedy: str = FILL_GAPS) -> "Design":
        """The design of a user's table."""
        columns = checked_columns(table, terms, gap_remedy)
        return cls._of_columns(terms, columns, len(table)).checked(table)

    @classmethod
    def of_frame(cls, terms: Terms, frame: pd.DataFrame, state: Any = None) -> "Design":
        """The design of checked columns. ``state`` is what some transforms have learned already."""
        return cls._of_columns(terms, _columns(frame, frame), len(frame), state)

    @classmethod
    def _of_columns(cls, terms: Terms, columns: Columns, rows: int, state: Any = None) -> "Design":
        check_size(terms, columns, rows)
        if plain := PlainCoding.of(terms.formula, columns):
            return cls(terms, plain, plain.matrix(columns, rows))
        return cls(terms, *Coding.of(terms, as_frame(columns, rows), state))

    def checked(self, table: Table) -> "Design":
        """Refuse a value that is not finite, by its row in the table that the design came from."""
        remedy = "Correct the data, or change the term: the log of 0 is a common cause."
        for name, values in zip(self.names, self.matrix, strict=True):
            table.refuse(~np.isfinite(values), name, values, remedy)
        return self

    def recipe(self) -> "Design":
        """The same without its rows, which may be large."""
        return replace(self, matrix=np.empty((len(self.matrix), 0)))

    def only_column(self) -> Array:
        if len(self.matrix) != 1 or self.spec.factor_contrasts:
            raise DataError(f"{self.terms.text.removeprefix('0 + ')} must be one number a row.")
        return self.matrix[0]

    def for_frame(self, frame: pd.DataFrame) -> Array:
        """The same columns for other rows: the same levels, knots and centres."""
        if isinstance(self.coding, Coding):
            return self.coding.matrix(frame)
        if self.coding.fits(columns := _columns(frame, self.coding.names)):
            return self.coding.matrix(columns, len(frame))
        return materialize(self.spec, self.terms.text, frame, {})[1]

    def for_table(self, table: Table) -> Array:
        """As for_frame, with the checks that a user's table needs."""
        matrix = self.for_frame(covariates(table, self.terms))
        return replace(self, matrix=matrix).checked(table).matrix


def _columns(frame: pd.DataFrame, names: Iterable[str]) -> Columns:
    return {name: frame[name].values for name in names}


def expression_terms(expression: str, table: Table, argument: str) -> Terms:
    """A column's name, or an expression of columns, as a formula with one term."""
    if not isinstance(expression, str):
        raise DataError(f"{argument} must name a column, or give an expression of columns as text.")
    is_column = table.find(expression) is not None
    return parse(f"0 + `{expression}`" if is_column else f"0 + I({expression})", argument)


def evaluate(expression: str, table: Table, argument: str, fitted: Table | None = None) -> Array:
    """The numbers in a column, or the value of an expression of columns such as "log(days)".

    Its centres and summaries are those of the ``fitted`` table, if that is another.
    """
    if isinstance(expression, str) and (table.find(expression) or expression.isidentifier()):
        return table.numbers(expression)
    terms = expression_terms(expression, table, argument)
    design = Design.of(terms, table if fitted is None else fitted, "Fill in each gap.")
    return design.only_column() if fitted is None else design.for_table(table)[0]


def frequencies(table: Table, weights: str | None) -> tuple[Table, Array]:
    """The rows that stand for at least one individual, and how many each stands for."""
    if (weights := table.weights if weights is None else weights) is None:
        return table, np.ones(len(table))
    values = evaluate(weights, table, "weights")
    remedy = "A weight is the number of individuals in its row: a whole number, 0 or more."
    table.check_whole(weights, values, 0, remedy)
    if not values.any():
        raise DataError(f"The table is empty: {weights!r} is 0 in every row.")
    return replace(table, sizes=values).where(values > 0), values[values > 0]


@dataclass(frozen=True)
class Merge:
    """Equal rows as one: ``first`` picks a row of each kind, and ``kind`` maps rows to kinds."""

    first: Index
    kind: Index

    @classmethod
    def of(cls, *blocks: NDArray) -> "Merge":
        """Compare rows across blocks, each a vector or a (columns, rows) matrix."""
        columns = [column for block in blocks for column in np.atleast_2d(block)]
        kind, kinds = np.zeros(len(columns[0]), dtype=np.intp), 1
        for column in columns:
            codes, count = _coded(column)
            kind, kinds = kind * count + codes, kinds * count
            if kinds >= len(kind) and (kinds := _renumber(kind)) == len(kind):
                break
        first = np.empty(_renumber(kind), dtype=np.intp)
        first[kind[::-1]] = np.arange(len(kind))[::-1]
        return cls(first, kind)

    @classmethod
    def if_worthwhile(cls, *blocks: NDArray) -> "Merge":
        """As ``of``, but leave the rows alone if a seeded sample shows that few are equal."""
        rows = blocks[0].shape[-1]
        if rows > 2_000:  # Were half the rows repeats, the sample would hold about 12 pairs.
            sample = np.random.default_rng(0).choice(rows, 5 * math.isqrt(rows), replace=False)
            if len(cls.of(*(block[..., sample] for block in blocks)).first) > len(sample) - 3:
                return cls(everyone := np.arange(rows), everyone)
        return cls.of(*blocks)

    def pick(self, block: NDArray) -> NDArray:
        return block if len(self.first) == len(self.kind) else block.take(self.first, axis=-1)

    def total(self, weights: Array) -> Array:
        if len(self.first) == len(self.kind):
            return weights
        return np.bincount(self.kind, weights).astype(float, copy=False)


def _coded(column: NDArray) -> tuple[NDArray, int]:
    """A code for each value, and a bound on the codes. Most columns have one value or two."""
    differs = column != column[0]
    others = column[differs]
    if len(others) == 0 or (others == others[0]).all():
        return differs, 1 + (len(others) > 0)
    codes, values = pd.factorize(column)
    return codes, len(values)


def _renumber(kind: Index) -> int:
    """Number the kinds from 0 as they first appear, in place, and count them."""
    kind[:], values = pd.factorize(kind)
    return len(values)


def _factor(matrix: Array, weights: Array) -> Array:
    """R in the QR decomposition of the weighted design, by blocks, so that it is never copied."""
    if len(weights) > BLOCK:
        # Cholesky's is far quicker, and as good where the columns are far from collinear.
        gram = np.sum(over_blocks(lambda own, w: (own * w) @ own.T, matrix, weights), axis=0)
        sizes = np.sqrt(np.diag(gram))
        usable = np.isfinite(gram).all() and sizes.all()
        if usable and np.linalg.eigvalsh(gram / np.outer(sizes, sizes))[0] > 1e-3:
            return np.linalg.cholesky(gram).T.astype(float)
    factors = over_blocks(lambda own, w: np.linalg.qr((own * np.sqrt(w)).T, "r"), matrix, weights)
    return np.asarray(np.linalg.qr(np.vstack(factors), "r") if len(factors) > 1 else factors[0])


@one_blas_thread
def whiten(matrix: Array, weights: Array, names: Sequence[str]) -> tuple[Array, Array]:
    """Rotate and scale the columns to be orthogonal, with a mean square of 1.

    Returns the new matrix, and the matrix that takes its coefficients to the user's.
    """
    triangle = np.zeros((len(matrix), len(matrix)))
    factor = _factor(matrix, weights / weights.sum())
    triangle[: len(factor)] = factor
    sizes = np.linalg.norm(triangle, axis=0)
    for j in np.flatnonzero(np.abs(np.diag(triangle)) <= _COLLINEAR * sizes).tolist():
        if sizes[j] == 0:
            raise DataError(
                f"The term {names[j]!r} is 0 for every individual. Remove it, or merge levels."
            )
        parts = np.linalg.solve(triangle[:j, :j], triangle[:j, j]) * sizes[:j] / sizes[j]
        others = [names[k] for k in np.flatnonzero(np.abs(parts) > 1e-7).tolist()]
        raise DataError(
            f"The terms are collinear: {names[j]!r} follows from {quoted(others)}, so their "
            "effects cannot be told apart. Remove one of them, or centre a covariate that is "
            "raised to a power."
        )
    to_user = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None]).astype(float)
    whitened = np.empty(matrix.shape)
    over_blocks(lambda own, result: np.matmul(to_user.T, own, out=result), matrix, whitened)
    return whitened, to_user
