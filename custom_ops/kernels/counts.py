"""The distribution of an individual's number of captures: a family, and what wraps it.

Here f is the distribution before any one-inflation, h is the distribution after it, and w is the
share that is not inflated. Predictors are always (predictors, rows).
"""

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
from custom_ops.kernels.wrappers.classes import predictors_by_class, with_classes
from custom_ops.kernels.wrappers.inflation import beyond_hurdle, inflate
from custom_ops.kernels.wrappers.normal import with_normal_effect
from custom_ops.kernels.wrappers.thinning import log_complement, thinning

_CELLS_AT_ONCE = 30_000  # counts × rows in one batch of ``CountLaw.support``
_NORMAL_COUNTS = 50  # the last count that is listed under a normal effect
_LOG_TAIL = math.log(1e-13)  # log of the share of those seen that may lie beyond the last count


@cache
def _with_heterogeneity(law: "CountLaw", family: Family) -> LogPmf:
    """Wrap the family's log-probability in the law's normal effect and classes.

    The law holds only the family's name, so the family is passed too, as part of the cache's key.
    """
    log_f = family.log_pmf
    n_predictors = 1 + len(family.shapes)
    if law.normal:
        log_f = with_normal_effect(log_f, n_predictors)
        n_predictors += 1
    return with_classes(log_f, n_predictors, law.classes) if law.classes > 1 else log_f


@cache
def _inflater(log_f: LogPmf, inflation: str | None) -> Callable[..., Derivatives]:
    """Return the function that turns a log-probability under f into one under h.

    That function takes the derivatives under f, the predictors, the counts and the occasions. Where
    the count is 1, the probability may be f(1) or a sum that includes f(1).
    """

    def unchanged(
        plain: Derivatives, predictors: Array, counts: Array, occasions: float
    ) -> Derivatives:
        return plain

    def ztoi(plain: Derivatives, predictors: Array, counts: Array, occasions: float) -> Derivatives:
        return inflate(plain, plain, predictors[-1], counts, False)

    def oizt(plain: Derivatives, predictors: Array, counts: Array, occasions: float) -> Derivatives:
        return inflate(
            plain, log_f(predictors, 0 * counts, occasions), predictors[-1], counts, True
        )

    def hurdle(
        plain: Derivatives, predictors: Array, counts: Array, occasions: float
    ) -> Derivatives:
        not_one = beyond_hurdle(
            plain, log_f(predictors, 0 * counts + 1, occasions), 1.0 * (counts == 1)
        )
        return inflate(not_one, not_one, predictors[-1], counts, False)

    by_inflation = {None: unchanged, "ztoi": ztoi, "oizt": oizt, "hurdle": hurdle}
    return register_jitable(by_inflation[inflation])


@cache
def _inflated(log_f: LogPmf, inflation: str) -> LogPmf:
    """Return the log-probability function of the one-inflated distribution h."""
    inflater = _inflater(log_f, inflation)

    @register_jitable
    def log_h(predictors: Array, counts: Array, occasions: float) -> Derivatives:
        return inflater(log_f(predictors, counts, occasions), predictors, counts, occasions)

    return log_h


@cache
def _thinning(family: Family, log_f: LogPmf, inflation: str | None, occasions: float) -> Callable:
    """Build the function that ``CountLaw.thinning`` returns, once for each law."""
    if log_f is not family.log_pmf:
        # A mixture does not follow the family's recursion from one count to the next.
        family = replace(family, log_pmf=log_f, dispersion=None)
    log_recorded = thinning(family, occasions)
    inflater = _inflater(log_f, inflation)

    @register_jitable
    def log_missed(predictors: Array, complete: Array) -> Derivatives:
        ones = np.ones(complete.shape[1])
        log_ratio = log_recorded(predictors, log_f(predictors, 0 * ones, occasions), complete)
        # The ratio is Σ π(k) f(k) / π(1), in which f(1) has the weight 1. The inflated all have one
        # capture, so they are added to the ratio just as they are to f(1).
        return log_complement(inflater(log_ratio, predictors, ones, occasions), complete)

    return log_missed


@dataclass(frozen=True)
class CountLaw:
    """The distribution of a count: a family, with optional heterogeneity and one-inflation.

    The predictors come in this order: the family's, log σ of a normal effect, those of the classes,
    and the logit of w.
    """

    family_name: str  # a key of FAMILIES
    inflation: str | None = None  # a key of INFLATIONS
    occasions: float = 0.0  # 0 unless the family needs their number
    normal: bool = False  # whether the first predictor has a normal effect, of standard deviation σ
    classes: int = 1  # the number of latent classes

    def __str__(self) -> str:
        phrases = [f"{self.family.title} counts"]
        if self.occasions:
            phrases.append(f"{self.occasions:.0f} occasions")
        if self.normal:
            phrases.append("normal heterogeneity")
        if self.classes > 1:
            phrases.append(f"{self.classes} classes")
        if self.inflation:
            phrases.append(f"one-inflated ({self.inflation})")
        return ", ".join(phrases)

    @property
    def family(self) -> Family:
        return FAMILIES[self.family_name]

    @property
    def is_mixture(self) -> bool:
        """Whether individuals differ by a normal effect or by latent classes."""
        return self.normal or self.classes > 1

    @property
    def predictors(self) -> int:
        """The number of predictors that each row needs."""
        # Each class after the first adds a linear predictor and its log odds.
        uninflated = self._predictors_per_class + 2 * (self.classes - 1)
        return uninflated if self.inflation is None else uninflated + 1

    @property
    def _predictors_per_class(self) -> int:
        """The number of predictors within one class: the family's, and any log σ."""
        return 1 + len(self.family.shapes) + (1 if self.normal else 0)

    @property
    def _uninflated(self) -> LogPmf:
        """The log-probability function of f, the law without its inflation."""
        if not self.is_mixture:
            return self.family.log_pmf
        # Laws that differ only in inflation or occasions share one cached function.
        return _with_heterogeneity(replace(self, inflation=None, occasions=0.0), self.family)

    def log_pmf_function(self) -> LogPmf:
        """Return the law's log-probability function, which both Python and Numba can run."""
        log_f = self._uninflated
        return log_f if self.inflation is None else _inflated(log_f, self.inflation)

    def each_class(self, predictors: Array) -> tuple[list[Array], Array]:
        """Split the predictors by class.

        Returns each class's predictors, as the same law with one class would take them, and the
        classes' logits as (classes, rows).
        """
        stacked, logits = predictors_by_class(predictors, self._predictors_per_class, self.classes)
        end = self.predictors
        logit_w = predictors[end - 1 : end] if self.inflation else predictors[:0]
        return [np.vstack([block, logit_w]) for block in np.hsplit(stacked, self.classes)], logits

    def log_pmf(self, predictors: Array, counts: Array) -> Derivatives:
        """Compute each row's log h(count), with its derivatives in the predictors."""
        return self.log_pmf_function()(predictors, counts, self.occasions)

    def draw(self, predictors: Array, rng: np.random.Generator) -> Array:
        """Draw a count for each row, zeros included."""
        counts = self._draw_uninflated(predictors, rng)
        if self.inflation:
            # A logistic variable exceeds the logit of w with probability 1 − w.
            inflated = rng.logistic(size=len(counts)) > predictors[-1]
            if self.inflation == "hurdle":  # Only the inflated have a count of 1.
                while len(redrawn := np.flatnonzero(counts == 1)):
                    counts[redrawn] = self._draw_uninflated(predictors[:, redrawn], rng)
            if self.inflation == "oizt":  # Only those who are caught can be inflated.
                inflated = inflated & (counts > 0)
            counts[inflated] = 1
        return counts.astype(float)

    def _draw_uninflated(self, predictors: Array, rng: np.random.Generator) -> np.ndarray:
        """Draw each row's class, then its normal effect, and then its count from the family."""
        if self.classes > 1:
            per_class, logits = self.each_class(predictors)
            # With Gumbel noise added, the largest logit is a draw from their softmax.
            drawn_class = (logits + rng.gumbel(size=logits.shape)).argmax(axis=0)
            predictors = np.array(per_class)[drawn_class, :, np.arange(len(drawn_class))].T
        level = predictors[0]
        if self.normal:
            level = level + rng.normal(0, np.exp(predictors[self._predictors_per_class - 1]))
        # The cap keeps the mean within the range of NumPy's Poisson generator.
        predictors = np.vstack([np.minimum(level, 30), predictors[1:]])
        return self.family.draw(predictors, self.occasions, rng)

    def thinning(self) -> Callable[[Array, Array], Derivatives]:
        """Return the function for the log-probability that an individual leaves no complete row.

        It takes the predictors and π(k), the probability that a row with k captures is complete, as
        (counts, rows). It gives log(1 − Σ π(k) h(k)) with its derivatives.
        """
        return _thinning(self.family, self._uninflated, self.inflation, self.occasions)

    def last_count_at(self, mean: float) -> int:
        """Find the family's last likely count if everyone had this mean, and any shape were 1."""
        predictors = np.zeros((self.predictors, 1))
        predictors[0] = self.family.link(mean, self.occasions)
        return int(replace(self, normal=False, classes=1).last_counts(predictors)[0])

    def last_counts(self, predictors: Array) -> NDArray[np.int64]:
        """Find for each row a count that less than 1e-13 of the individuals seen would exceed.

        Where f(k+1)/f(k) = a + b/(k+1), the tail beyond a k above the mean is at most
        f(k) max(k + 1, variance / mean). The conformance tests check that bound for other families
        too.
        """
        log_f = self.family.log_pmf
        occasions = self.occasions
        # With few occasions, every possible count is listed.
        if self.family.needs_occasions and occasions <= 32:
            return np.full(predictors.shape[1], int(occasions))
        if self.normal:  # The tail is too long to list, so ``support`` adds it to the last count.
            return np.full(predictors.shape[1], int(min(occasions or np.inf, _NORMAL_COUNTS)))
        if self.classes > 1:
            per_class = map(replace(self, classes=1).last_counts, self.each_class(predictors)[0])
            return np.max(list(per_class), axis=0)
        mean, variance = self.family.moments(predictors, occasions)
        log_zero = log_f(predictors, np.zeros_like(mean), occasions).value
        log_allowed = _LOG_TAIL + np.log(-np.expm1(log_zero))
        reach = 4 + 6 * np.sqrt(variance)
        # Each row reaches further above its mean until the bound on its tail is small enough.
        open_rows = np.arange(len(mean))
        while len(open_rows):
            last = np.ceil(mean + reach)[open_rows]
            log_last = log_f(predictors.take(open_rows, axis=1), last, occasions)[0]
            log_bound = log_last + np.log(np.maximum(last + 1, (variance / mean)[open_rows]))
            open_rows = open_rows[log_bound > log_allowed[open_rows]]
            reach[open_rows] *= 1.4
        return np.minimum(np.ceil(mean + reach), occasions or np.inf).astype(np.int64)

    def support(self, predictors: Array) -> Iterator[tuple[Index, Array, Array, Array]]:
        """Yield every likely count above 0 of every row, in batches.

        A batch has the indices of some rows, a run of counts, their probabilities as
        (counts, rows), and their scores as (predictors, counts, rows).
        """
        lengths = self.last_counts(predictors)
        # Rows whose last counts are within a fifth of each other share a band, so that little is
        # computed in vain. Within a band they stay in order, which is quicker.
        bands = np.ceil(4 * np.log2(lengths)).astype(int)
        for band in np.flatnonzero(np.bincount(bands)):
            members = np.flatnonzero(bands == band)
            last = int(lengths[members].max())
            rows_at_once = max(_CELLS_AT_ONCE // last, 1)
            for start, low in product(
                range(0, len(members), rows_at_once), range(0, last, _CELLS_AT_ONCE)
            ):
                rows = members[start : start + rows_at_once]
                counts = np.arange(low, min(low + _CELLS_AT_ONCE, last), dtype=float) + 1
                cells = np.tile(predictors.take(rows, axis=1), len(counts))
                log_h, scores, _ = self.log_pmf(cells, np.repeat(counts, len(rows)))
                shape = len(counts), len(rows)
                probabilities = np.exp(log_h).reshape(shape)
                scores = scores.reshape(-1, *shape)
                if self.normal and last != self.occasions:
                    self._gather_tail(predictors.take(rows, axis=1), probabilities, scores)
                yield rows, counts, probabilities, scores

    def _gather_tail(self, predictors: Array, probabilities: Array, scores: Array) -> None:
        """Make the last count stand for "this many or more", changing both arrays in place."""
        log_zero, zero_scores, _ = self.log_pmf(predictors, np.zeros(predictors.shape[1]))
        tail = -np.expm1(log_zero) - probabilities[:-1].sum(axis=0)
        listed_gradient = (probabilities * scores)[:, :-1].sum(axis=1)
        tail_gradient = -np.exp(log_zero) * zero_scores - listed_gradient
        # The tail is found by subtraction, so a very small one has few correct digits.
        matters = tail > 1e-7
        probabilities[-1, matters] = tail[matters]
        scores[:, -1, matters] = tail_gradient[:, matters] / tail[matters]
