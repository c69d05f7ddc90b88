"""The distribution of an individual's number of captures: a family, inflated or not."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from custom_ops.kernels import Array, Jet
from custom_ops.kernels.families import FAMILIES
from custom_ops.kernels.families.family import Family, LogPmf
from custom_ops.kernels.inflation import inflate
from custom_ops.kernels.thinning import complement, thinned

_CELLS_AT_ONCE = 30_000
_LOG_TAIL = math.log(1e-13)


@cache
def _inflated(log_f: LogPmf, truncate_first: bool) -> LogPmf:
    @register_jitable
    def log_h(predictors: Array, counts: Array, occasions: float) -> Jet:
        plain = log_f(predictors, counts, occasions)
        zero = log_f(predictors, np.zeros_like(counts), occasions) if truncate_first else plain
        return inflate(plain, zero, predictors[-1], counts, truncate_first)

    return log_h


@cache
def _thinning(law: "CountLaw") -> Callable[[Array, Array], Jet]:
    log_f, occasions, has_shape = law.family.log_pmf, law.occasions, bool(law.family.shapes)
    inflated, truncate_first = law.inflation is not None, law.inflation == "oizt"
    fixed_contagion = law.family.contagion(occasions)

    @register_jitable
    def log_missed(predictors: Array, complete: Array) -> Jet:
        ones = np.ones(complete.shape[1])
        zero, one = log_f(predictors, 0 * ones, occasions), log_f(predictors, ones, occasions)
        contagion = np.exp(-predictors[1]) if has_shape else fixed_contagion * ones
        jet = thinned(zero, one, contagion, complete)
        if inflated:  # The excess all have one capture, so they join the sum as they join f(1).
            jet = inflate(jet, zero, predictors[-1], ones, truncate_first)
        return complement(jet, complete)

    return log_missed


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

    def draw(self, predictors: Array, rng: np.random.Generator) -> Array:
        """A count for each row, zeros included."""
        family = self.family
        mean = family.moments(predictors, self.occasions)[0]
        if family.needs_occasions:
            counts = rng.binomial(int(self.occasions), mean / self.occasions)
        elif family.shapes or family.contagion(0):
            shape = np.exp(predictors[1]) if family.shapes else 1 / family.contagion(0)
            counts = rng.poisson(rng.gamma(shape, mean / shape))
        else:
            counts = rng.poisson(mean)
        if self.inflation:
            excess = rng.logistic(size=len(counts)) > predictors[-1]
            counts[excess & ((counts > 0) | (self.inflation == "ztoi"))] = 1
        return counts.astype(float)

    def thinning(self) -> Callable[[Array, Array], Jet]:
        """From predictors and π by count and row, to the jet of log(1 − Σ π(k) h(k))."""
        return _thinning(self)

    def last_count_at(self, mean: float) -> int:
        """The end of the family's tail if everyone had this mean, and any shape were 1."""
        predictors = np.zeros((self.predictors, 1))
        predictors[0] = math.log(mean)
        return int(self.last_counts(predictors)[0])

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

    def support(self, predictors: Array) -> Iterator[tuple[NDArray[np.intp], Array, Array, Array]]:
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
                rows, counts = (
                    members[start : start + width],
                    np.arange(low, min(low + _CELLS_AT_ONCE, last)) + 1.0,
                )
                cells = np.tile(predictors.take(rows, axis=1), len(counts))
                log_h, slopes, _ = self.log_pmf(cells, np.repeat(counts, len(rows)))
                shape = len(counts), len(rows)
                yield (
                    rows,
                    counts.astype(float),
                    np.exp(log_h).reshape(shape),
                    slopes.reshape(-1, *shape),
                )
