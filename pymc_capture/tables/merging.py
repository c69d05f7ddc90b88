"""Find the rows that are equal, so that a likelihood evaluates each kind of row once."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from custom_ops.kernels import Array, Index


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
