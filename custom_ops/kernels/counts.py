"""The distribution of an individual's number of captures: a family, inflated or not."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from custom_ops.kernels import Array, Jet
from custom_ops.kernels.families import FAMILIES
from custom_ops.kernels.families.family import Family, LogPmf
from custom_ops.kernels.inflation import inflate

_CELLS_AT_ONCE = 200_000
_LOG_TAIL = math.log(1e-13)


@cache
def _inflated(log_f: LogPmf, truncate_first: bool) -> LogPmf:
    @register_jitable
    def log_h(predictors: Array, counts: Array, occasions: float) -> Jet:
        plain = log_f(predictors, counts, occasions)
        zero = log_f(predictors, np.zeros_like(counts), occasions) if truncate_first else plain
        return inflate(plain, zero, predictors[-1], counts, truncate_first)

    return log_h


@dataclass(frozen=True)
class CountLaw:
    """Its predictors are the family's, and then the logit of w where there is inflation."""

    family_name: str
    inflation: str | None = None
    occasions: float = 0.0

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]

    @property
    def predictors(self) -> int:
        return 1 + len(self.family.shapes) + (self.inflation is not None)

    def chained(self) -> LogPmf:
        """The kernels, joined in a function that both Python and Numba can run."""
        log_f = self.family.log_pmf
        return log_f if self.inflation is None else _inflated(log_f, self.inflation == "oizt")

    def log_pmf(self, predictors: Array, counts: Array) -> Jet:
        return self.chained()(predictors, counts, self.occasions)

    def last_counts(self, predictors: Array) -> NDArray[np.int64]:
        """For each row, a count above which lies less than 1e-13 of those who are seen.

        In every family f(k+1)/f(k) = a + b/(k+1). Above the mean, the tail beyond k is then at
        most f(k) max(k + 1, variance / mean).
        """
        log_f, occasions = self.family.log_pmf, self.occasions
        if self.family.needs_occasions and occasions <= 32:
            return np.full(predictors.shape[1], int(occasions))
        mean, variance = self.family.moments(predictors, occasions)
        allowed = _LOG_TAIL + np.log(
            -np.expm1(log_f(predictors, np.zeros_like(mean), occasions)[0])
        )
        reach = 4 + 6 * np.sqrt(variance)
        open_rows = np.arange(len(mean))
        while len(open_rows):
            last = np.ceil(mean + reach)[open_rows]
            log_last = log_f(predictors.take(open_rows, axis=1), last, occasions)[0]
            bound = log_last + np.log(np.maximum(last + 1, (variance / mean)[open_rows]))
            open_rows = open_rows[bound > allowed[open_rows]]
            reach[open_rows] *= 1.4
        return np.minimum(np.ceil(mean + reach), occasions or np.inf).astype(np.int64)

    def support(self, predictors: Array) -> Iterator[tuple[NDArray[np.intp], Array, Jet]]:
        """Every likely count above 0 of every row, in batches of row, count and log h(count)."""
        lengths = self.last_counts(predictors)
        ends = np.cumsum(lengths)
        for first in range(0, ends[-1], _CELLS_AT_ONCE):
            cells = np.arange(first, min(first + _CELLS_AT_ONCE, ends[-1]))
            rows = np.searchsorted(ends, cells, side="right")
            counts = (cells - (ends - lengths)[rows] + 1).astype(float)
            yield rows, counts, self.log_pmf(predictors.take(rows, axis=1), counts)
