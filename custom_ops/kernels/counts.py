"""The distribution of an individual's number of captures: a family, inflated or not."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from custom_ops.kernels import Array, Derivatives, Index
from custom_ops.kernels.families import FAMILIES
from custom_ops.kernels.families.family import Family, LogPmf
from custom_ops.kernels.inflation import inflate
from custom_ops.kernels.thinning import complement, thinning

_CELLS_AT_ONCE = 30_000
_LOG_TAIL = math.log(1e-13)


@cache
def _inflated(log_f: LogPmf, truncate_first: bool) -> LogPmf:
    @register_jitable
    def log_h(predictors: Array, counts: Array, occasions: float) -> Derivatives:
        plain = log_f(predictors, counts, occasions)
        zero = log_f(predictors, np.zeros_like(counts), occasions) if truncate_first else plain
        return inflate(plain, zero, predictors[-1], counts, truncate_first)

    return log_h


@cache
def _thinning(family: Family, inflation: str | None, occasions: float) -> Callable:
    log_f, log_recorded = family.log_pmf, thinning(family, occasions)
    inflated, truncate_first = inflation is not None, inflation == "oizt"

    @register_jitable
    def log_missed(predictors: Array, complete: Array) -> Derivatives:
        ones = np.ones(complete.shape[1])
        zero = log_f(predictors, 0 * ones, occasions)
        log_ratio = log_recorded(predictors, zero, complete)
        if inflated:  # The excess all have one capture, so they join the sum as they join f(1).
            log_ratio = inflate(log_ratio, zero, predictors[-1], ones, truncate_first)
        return complement(log_ratio, complete)

    return log_missed


@dataclass(frozen=True)
class CountLaw:
    """Its predictors are the family's, and then the logit of w where there is inflation."""

    family_name: str
    inflation: str | None = None
    occasions: float = 0.0

    def __str__(self) -> str:
        parts = [f"{self.family.title} counts"]
        if self.occasions:
            parts.append(f"{self.occasions:.0f} occasions")
        if self.inflation:
            parts.append(f"one-inflated ({self.inflation})")
        return ", ".join(parts)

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

    def log_pmf(self, predictors: Array, counts: Array) -> Derivatives:
        return self.chained()(predictors, counts, self.occasions)

    def draw(self, predictors: Array, rng: np.random.Generator) -> Array:
        """A count for each row, zeros included."""
        counts = self.family.draw(predictors, self.occasions, rng)
        if self.inflation:
            excess = rng.logistic(size=len(counts)) > predictors[-1]
            counts[excess & ((counts > 0) | (self.inflation == "ztoi"))] = 1
        return counts.astype(float)

    def thinning(self) -> Callable[[Array, Array], Derivatives]:
        """From predictors and π by count and row, to the derivatives of log(1 − Σ π(k) h(k))."""
        return _thinning(self.family, self.inflation, self.occasions)

    def last_count_at(self, mean: float) -> int:
        """The end of the family's tail if everyone had this mean, and any shape were 1."""
        predictors = np.zeros((self.predictors, 1))
        predictors[0] = self.family.link(mean, self.occasions)
        return int(self.last_counts(predictors)[0])

    def last_counts(self, predictors: Array) -> NDArray[np.int64]:
        """For each row, a count above which lies less than 1e-13 of those who are seen.

        Where f(k+1)/f(k) = a + b/(k+1), the tail beyond a k above the mean is at most
        f(k) max(k + 1, variance / mean). The conformance tests hold other families to that too.
        """
        log_f, occasions = self.family.log_pmf, self.occasions
        if self.family.needs_occasions and occasions <= 32:
            return np.full(predictors.shape[1], int(occasions))
        mean, variance = self.family.moments(predictors, occasions)
        log_zero = log_f(predictors, np.zeros_like(mean), occasions).value
        allowed = _LOG_TAIL + np.log(-np.expm1(log_zero))
        reach = 4 + 6 * np.sqrt(variance)
        open_rows = np.arange(len(mean))
        while len(open_rows):
            last = np.ceil(mean + reach)[open_rows]
            log_last = log_f(predictors.take(open_rows, axis=1), last, occasions)[0]
            bound = log_last + np.log(np.maximum(last + 1, (variance / mean)[open_rows]))
            open_rows = open_rows[bound > allowed[open_rows]]
            reach[open_rows] *= 1.4
        return np.minimum(np.ceil(mean + reach), occasions or np.inf).astype(np.int64)

    def support(self, predictors: Array) -> Iterator[tuple[Index, Array, Array, Array]]:
        """Every likely count above 0 of every row, in batches.

        A batch has some rows, a run of counts, h(count) as (counts, rows), and its scores.
        """
        lengths = self.last_counts(predictors)
        # Rows with like tails go together. Within each kind they stay in order, which is quicker.
        kinds = np.ceil(4 * np.log2(lengths)).astype(int)
        for kind in np.flatnonzero(np.bincount(kinds)):
            members = np.flatnonzero(kinds == kind)
            last = int(lengths[members].max())
            width = max(_CELLS_AT_ONCE // last, 1)
            for start, low in product(
                range(0, len(members), width), range(0, last, _CELLS_AT_ONCE)
            ):
                rows = members[start : start + width]
                counts = np.arange(low, min(low + _CELLS_AT_ONCE, last), dtype=float) + 1
                cells = np.tile(predictors.take(rows, axis=1), len(counts))
                log_h, scores, _ = self.log_pmf(cells, np.repeat(counts, len(rows)))
                shape = len(counts), len(rows)
                probabilities = np.exp(log_h).reshape(shape)
                yield rows, counts, probabilities, scores.reshape(-1, *shape)
