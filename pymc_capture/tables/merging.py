"""Find the rows that are equal, so that a likelihood evaluates each kind of row once."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from custom_ops.kernels import Array, Index


@dataclass(frozen=True)
class Merge:
    """A grouping of equal rows. Each set of equal rows is called a kind."""

    first: Index  # (kinds,) the first row of each kind
    kind: Index  # (rows,) the kind of each row, numbered in order of first appearance

    @classmethod
    def of(cls, *blocks: NDArray) -> "Merge":
        """Group the rows that are equal in every block: a vector or a (columns, rows) matrix."""
        columns = [column for block in blocks for column in np.atleast_2d(block)]
        kind = np.zeros(len(columns[0]), dtype=np.intp)
        kind_bound = 1
        for column in columns:
            codes, code_count = _value_codes(column)
            # Each column adds a digit to the row's number, so only equal rows share a number.
            kind = kind * code_count + codes
            kind_bound *= code_count
            if kind_bound >= len(kind):
                kind_bound = _renumber(kind)  # This keeps the numbers from overflowing.
                if kind_bound == len(kind):  # All rows differ already.
                    break
        first = np.empty(_renumber(kind), dtype=np.intp)
        # The last assignment wins, so going backwards leaves the first row of each kind.
        first[kind[::-1]] = np.arange(len(kind))[::-1]
        return cls(first, kind)

    @classmethod
    def if_worthwhile(cls, *blocks: NDArray) -> "Merge":
        """Group equal rows, unless a seeded sample of a large table shows that few are equal."""
        rows = blocks[0].shape[-1]
        if rows > 2_000:
            # If every row had one twin, a sample of 5√rows would hold about 12 pairs of twins.
            sample = np.random.default_rng(0).choice(rows, 5 * math.isqrt(rows), replace=False)
            if len(cls.of(*(block[..., sample] for block in blocks)).first) > len(sample) - 3:
                every_row = np.arange(rows)
                return cls(every_row, every_row)
        return cls.of(*blocks)

    def pick(self, block: NDArray) -> NDArray:
        """Keep one row of each kind from an array whose last axis is the rows."""
        return block if len(self.first) == len(self.kind) else block.take(self.first, axis=-1)

    def total(self, weights: Array) -> Array:
        """Sum the weights of the rows of each kind."""
        if len(self.first) == len(self.kind):
            return weights
        return np.bincount(self.kind, weights).astype(float, copy=False)


def _value_codes(column: NDArray) -> tuple[NDArray, int]:
    """Give the values of a column codes from 0, and return them with the number of codes."""
    # Most columns have only one value or two, and those need no hashing.
    differs = column != column[0]
    others = column[differs]
    if len(others) == 0 or (others == others[0]).all():
        return differs, 2 if len(others) else 1
    codes, values = pd.factorize(column, use_na_sentinel=False)  # NaN needs a code of its own.
    return codes, len(values)


def _renumber(kind: Index) -> int:
    """Number the kinds from 0 as they first appear, in place, and count them."""
    kind[:], values = pd.factorize(kind)
    return len(values)
