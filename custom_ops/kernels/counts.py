"""The distribution of an individual's number of captures: a family, and what wraps it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from custom_ops.kernels import Array, Derivatives, Index
from custom_ops.kernels.families import FAMILIES
from custom_ops.kernels.families.family import Family, LogPmf
from custom_ops.kernels.wrappers.classes import by_class, with_classes
from custom_ops.kernels.wrappers.inflation import beyond_hurdle, inflate
from custom_ops.kernels.wrappers.normal import with_normal_effect
from custom_ops.kernels.wrappers.thinning import complement, thinning

_CELLS_AT_ONCE = 30_000
_NORMAL_COUNTS = 50
_LOG_TAIL = math.log(1e-13)


@cache
def _wrapped(law: "CountLaw", family: Family) -> LogPmf:
    """The kernel of a law without inflation. The family is part of the key."""
    log_f, own = family.log_pmf, 1 + len(family.shapes)
    if law.normal:
        log_f = with_normal_effect(log_f, own)
    return with_classes(log_f, own + law.normal, law.classes) if law.classes > 1 else log_f


@cache
def _inflater(log_f: LogPmf, inflation: str | None) -> Callable[..., Derivatives]:
    """From a log-probability under f to that under h. Where the count is 1, it holds f(1)."""

    def unchanged(
        plain: Derivatives, values: Array, counts: Array, occasions: float
    ) -> Derivatives:
        return plain

    def ztoi(plain: Derivatives, values: Array, counts: Array, occasions: float) -> Derivatives:
        return inflate(plain, plain, values[-1], counts, False)

    def oizt(plain: Derivatives, values: Array, counts: Array, occasions: float) -> Derivatives:
        return inflate(plain, log_f(values, 0 * counts, occasions), values[-1], counts, True)

    def hurdle(plain: Derivatives, values: Array, counts: Array, occasions: float) -> Derivatives:
        rest = beyond_hurdle(plain, log_f(values, 0 * counts + 1, occasions), 1.0 * (counts == 1))
        return inflate(rest, rest, values[-1], counts, False)

    kinds = {None: unchanged, "ztoi": ztoi, "oizt": oizt, "hurdle": hurdle}
    return register_jitable(kinds[inflation])


@cache
def _inflated(log_f: LogPmf, inflation: str) -> LogPmf:
    inflater = _inflater(log_f, inflation)

    @register_jitable
    def log_h(predictors: Array, counts: Array, occasions: float) -> Derivatives:
        return inflater(log_f(predictors, counts, occasions), predictors, counts, occasions)

    return log_h


@cache
def _thinning(family: Family, log_f: LogPmf, inflation: str | None, occasions: float) -> Callable:
    if log_f is not family.log_pmf:
        family = replace(family, log_pmf=log_f, dispersion=None)
    log_recorded, inflater = thinning(family, occasions), _inflater(log_f, inflation)

    @register_jitable
    def log_missed(predictors: Array, complete: Array) -> Derivatives:
        ones = np.ones(complete.shape[1])
        log_ratio = log_recorded(predictors, log_f(predictors, 0 * ones, occasions), complete)
        # The excess all have one capture, so they join the sum as they join f(1).
        return complement(inflater(log_ratio, predictors, ones, occasions), complete)

    return log_missed


@dataclass(frozen=True)
class CountLaw:
    """A family, with any ``normal`` effect, in any ``classes``, under any inflation.

    Each of these adds its predictors after those of the one before. The last is the logit of w.
    """

    family_name: str
    inflation: str | None = None
    occasions: float = 0.0
    normal: bool = False
    classes: int = 1

    def __str__(self) -> str:
        parts = [f"{self.family.title} counts"]
        if self.occasions:
            parts.append(f"{self.occasions:.0f} occasions")
        if self.normal:
            parts.append("normal heterogeneity")
        if self.classes > 1:
            parts.append(f"{self.classes} classes")
        if self.inflation:
            parts.append(f"one-inflated ({self.inflation})")
        return ", ".join(parts)

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]

    @property
    def is_mixture(self) -> bool:
        return self.normal or self.classes > 1

    @property
    def predictors(self) -> int:
        return self._of_one_class + 2 * (self.classes - 1) + (self.inflation is not None)

    @property
    def _of_one_class(self) -> int:
        return 1 + len(self.family.shapes) + self.normal

    @property
    def _uninflated(self) -> LogPmf:
        if not self.is_mixture:
            return self.family.log_pmf
        return _wrapped(replace(self, inflation=None, occasions=0.0), self.family)

    def chained(self) -> LogPmf:
        """The kernels, joined in a function that both Python and Numba can run."""
        log_f = self._uninflated
        return log_f if self.inflation is None else _inflated(log_f, self.inflation)

    def each_class(self, predictors: Array) -> tuple[list[Array], Array]:
        """Each class's predictors under the law of one class, and the classes' logits."""
        each, logits = by_class(predictors, self._of_one_class, self.classes)
        of_w = predictors[self.predictors - bool(self.inflation) : self.predictors]
        return [np.vstack([own, of_w]) for own in np.hsplit(each, self.classes)], logits

    def log_pmf(self, predictors: Array, counts: Array) -> Derivatives:
        return self.chained()(predictors, counts, self.occasions)

    def draw(self, predictors: Array, rng: np.random.Generator) -> Array:
        """A count for each row, zeros included."""
        counts = self._draw_uninflated(predictors, rng)
        if self.inflation:
            excess = rng.logistic(size=len(counts)) > predictors[-1]
            while self.inflation == "hurdle" and len(again := np.flatnonzero(counts == 1)):
                counts[again] = self._draw_uninflated(predictors[:, again], rng)
            counts[excess & ((counts > 0) | (self.inflation != "oizt"))] = 1
        return counts.astype(float)

    def _draw_uninflated(self, predictors: Array, rng: np.random.Generator) -> np.ndarray:
        if self.classes > 1:
            each, logits = self.each_class(predictors)
            latent = (logits + rng.gumbel(size=logits.shape)).argmax(axis=0)
            predictors = np.array(each)[latent, :, np.arange(len(latent))].T
        if self.normal:
            effects = rng.normal(0, np.exp(predictors[self._of_one_class - 1]))
            predictors = np.vstack([np.minimum(predictors[0] + effects, 30), predictors[1:]])
        return self.family.draw(predictors, self.occasions, rng)

    def thinning(self) -> Callable[[Array, Array], Derivatives]:
        """From predictors and π by count and row, to the derivatives of log(1 − Σ π(k) h(k))."""
        return _thinning(self.family, self._uninflated, self.inflation, self.occasions)

    def last_count_at(self, mean: float) -> int:
        """The end of the family's tail if everyone had this mean, and any shape were 1."""
        predictors = np.zeros((self.predictors, 1))
        predictors[0] = self.family.link(mean, self.occasions)
        return int(replace(self, normal=False, classes=1).last_counts(predictors)[0])

    def last_counts(self, predictors: Array) -> NDArray[np.int64]:
        """For each row, a count above which lies less than 1e-13 of those who are seen.

        Where f(k+1)/f(k) = a + b/(k+1), the tail beyond a k above the mean is at most
        f(k) max(k + 1, variance / mean). The conformance tests hold other families to that too.
        """
        log_f, occasions = self.family.log_pmf, self.occasions
        if self.family.needs_occasions and occasions <= 32:
            return np.full(predictors.shape[1], int(occasions))
        if self.normal:  # Its tail has no useful end, so ``support`` gathers it in the last count.
            return np.full(predictors.shape[1], int(min(occasions or np.inf, _NORMAL_COUNTS)))
        if self.classes > 1:
            each = map(replace(self, classes=1).last_counts, self.each_class(predictors)[0])
            return np.max(list(each), axis=0)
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
                probabilities, scores = np.exp(log_h).reshape(shape), scores.reshape(-1, *shape)
                if self.normal and last != self.occasions:
                    self._gather_tail(predictors.take(rows, axis=1), probabilities, scores)
                yield rows, counts, probabilities, scores

    def _gather_tail(self, predictors: Array, probabilities: Array, scores: Array) -> None:
        log_zero, of_zero, _ = self.log_pmf(predictors, np.zeros(predictors.shape[1]))
        tail = -np.expm1(log_zero) - probabilities[:-1].sum(axis=0)
        slope = -np.exp(log_zero) * of_zero - (probabilities * scores)[:, :-1].sum(axis=1)
        matters = tail > 1e-7
        probabilities[-1, matters], scores[:, -1, matters] = (
            tail[matters],
            slope[:, matters] / tail[matters],
        )
