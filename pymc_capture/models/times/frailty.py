"""Capture times with a normal effect on each individual's log intensity.

The times given the number of captures do not change. That number is no longer Poisson with mean Λ,
so its probability is swapped for that of counts with a normal effect. log σ comes first in θ.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from custom_ops.kernels import Array, Derivatives
from custom_ops.kernels.counts import CountLaw
from pymc_capture.inference.likelihood import PredictorTerms, RowLikelihood
from pymc_capture.models.counts.likelihood import CountLikelihood
from pymc_capture.models.times.likelihood import TimedLikelihood
from pymc_capture.models.times.response import ResponseLikelihood

POISSON, MIXED = CountLaw("poisson"), CountLaw("poisson", normal=True)


@dataclass
class FrailtyLikelihood(RowLikelihood):
    plain: CountLikelihood | TimedLikelihood

    def __post_init__(self) -> None:
        self.weights, self.is_mixture = self.plain.weights, True
        plain = self.plain
        chain = plain.chain if isinstance(plain, TimedLikelihood) else plain.predictors
        self.predictors = chain.after_constant()

    def terms(self, theta: Array) -> PredictorTerms:
        return _FrailtyTerms(self, theta)

    def starts(self) -> Sequence[Array]:
        return [np.r_[-0.5, start] for start in self.plain.starts()]

    def pilot(self) -> "FrailtyLikelihood":
        return FrailtyLikelihood(self.plain.pilot())

    def part(self, rows: slice) -> "FrailtyLikelihood | None":
        plain = self.plain.part(rows)
        return None if plain is None else FrailtyLikelihood(plain)

    def tensors(self, theta: Any) -> tuple[Any, Any]:
        plain, beta = self.plain, theta[1:]
        own = plain.escapes(beta)[0] if isinstance(plain, ResponseLikelihood) else None
        return frailty_tensors(*plain.tensors(beta), theta[0], plain.counts, own)


def frailty_tensors(
    record: Any, escape: Any, log_sigma: Any, counts: Array, own: Any = None
) -> tuple[Any, Any]:
    """s and l with the effect, from s and l = −Λ without it.

    ``own`` is −Λ along each individual's own path, where a capture changes the intensity.
    """
    import pytensor.tensor as pt

    from custom_ops.counts import CountLogPmf

    level, log_pmf = pt.log(-escape), CountLogPmf(MIXED)
    values = pt.stack([level, log_sigma + pt.zeros_like(level)])
    along = values if own is None else pt.stack([pt.log(-own), values[1]])
    poisson = CountLogPmf(POISSON)(along[:1], counts)[0]
    return record - poisson + log_pmf(along, counts)[0], log_pmf(values, 0 * counts)[0]


class _FrailtyTerms(PredictorTerms):
    def __init__(self, likelihood: FrailtyLikelihood, theta: Array) -> None:
        self._plain, counts = likelihood.plain.terms(theta[1:]), likelihood.plain.counts
        unmarked = own = _logarithm(self._plain.never_seen)
        if isinstance(likelihood.plain, ResponseLikelihood):
            own = _logarithm(self._plain.record)
        values = np.array([own.value, np.full(len(counts), theta[0])])
        change, poisson = MIXED.log_pmf(values, counts), POISSON.log_pmf(values, counts)
        change.value[:] -= poisson.value
        change.gradient[0] -= poisson.gradient[0]
        change.hessian[0, 0] -= poisson.hessian[0, 0]
        never_seen = MIXED.log_pmf(np.array([unmarked.value, values[1]]), 0 * counts)
        super().__init__(
            likelihood.predictors, _chained(change, own), _chained(never_seen, unmarked)
        )
        self.log_record = self._plain.log_record + change.value

    def scores(self) -> tuple[Array, Array]:
        of_change, of_never_seen = super().scores()
        of_change[1:] += self._plain.scores()[0]
        return of_change, of_never_seen

    def derivatives(self, weights: Array, first: Array, second: Array) -> tuple[Array, Array]:
        gradient, hessian = super().derivatives(weights, first, second)
        of_plain = self._plain.derivatives(weights, 0 * first, 0 * second)
        gradient[1:] += of_plain[0]
        hessian[1:, 1:] += of_plain[1]
        return gradient, hessian


def _logarithm(escape: Derivatives) -> Derivatives:
    """From −Λ to log Λ."""
    slope = escape.gradient / escape.value
    hessian = escape.hessian / escape.value - slope[:, None] * slope
    return Derivatives(np.log(-escape.value), slope, hessian)


def _chained(own: Derivatives, level: Derivatives) -> Derivatives:
    """From derivatives in (log Λ, log σ) to those in the predictors."""
    gradient = np.vstack([own.gradient[0] * level.gradient, own.gradient[1]])
    hessian, slope = np.empty((len(gradient), *gradient.shape)), level.gradient
    hessian[:-1, :-1] = own.gradient[0] * level.hessian + own.hessian[0, 0] * slope[:, None] * slope
    hessian[-1] = hessian[:, -1] = np.vstack([own.hessian[0, 1] * slope, own.hessian[1, 1]])
    return Derivatives(own.value, gradient, hessian)
