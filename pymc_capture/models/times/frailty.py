"""Capture times with a frailty: a normal random effect on each individual's log intensity.

The effect does not change the distribution of the times given the number of captures. That number
is no longer Poisson with mean Λ, the integral of the intensity over the study. So its Poisson
probability is swapped for that of counts with a normal effect.

The parameters θ are log σ, where σ is the effect's standard deviation, and then the coefficients β.
For each individual, s is the log-probability of its record and l that of never being caught.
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

POISSON = CountLaw("poisson")
MIXED = CountLaw("poisson", normal=True)  # Poisson, with a normal effect on the log of its mean


@dataclass
class FrailtyLikelihood(RowLikelihood):
    """A likelihood of capture times or counts, to which a normal effect is added."""

    without_frailty: CountLikelihood | TimedLikelihood

    def __post_init__(self) -> None:
        base = self.without_frailty
        self.weights = base.weights
        self.is_mixture = True
        predictors = base.joint_predictors if isinstance(base, TimedLikelihood) else base.predictors
        # log σ becomes the last predictor, and is the same in every row.
        self.predictors = predictors.with_constant_predictor()

    def terms(self, theta: Array) -> PredictorTerms:
        return _FrailtyTerms(self, theta)

    def starts(self) -> Sequence[Array]:
        return [np.r_[-0.5, start] for start in self.without_frailty.starts()]

    def pilot(self) -> "FrailtyLikelihood":
        return FrailtyLikelihood(self.without_frailty.pilot())

    def part(self, rows: slice) -> "FrailtyLikelihood | None":
        base = self.without_frailty.part(rows)
        return None if base is None else FrailtyLikelihood(base)

    def tensors(self, theta: Any) -> tuple[Any, Any]:
        base = self.without_frailty
        beta = theta[1:]
        along_path = (
            base.log_escape_tensors(beta)[0] if isinstance(base, ResponseLikelihood) else None
        )
        return frailty_tensors(*base.tensors(beta), theta[0], base.counts, along_path)


def frailty_tensors(
    record: Any, escape: Any, log_sigma: Any, counts: Array, along_path: Any = None
) -> tuple[Any, Any]:
    """Add the normal effect to the PyTensor variables s (``record``) and l = −Λ (``escape``).

    Where a capture changes the intensity, ``along_path`` is −Λ along the path that each individual
    took: unmarked until its first capture, and marked after it.
    """
    import pytensor.tensor as pt

    from custom_ops.counts import CountLogPmf

    log_hazard = pt.log(-escape)
    log_pmf = CountLogPmf(MIXED)
    # The law of the counts has two predictors, log Λ and log σ.
    unmarked = pt.stack([log_hazard, log_sigma + pt.zeros_like(log_hazard)])
    path = unmarked if along_path is None else pt.stack([pt.log(-along_path), unmarked[1]])
    poisson = CountLogPmf(POISSON)(path[:1], counts)[0]
    return record - poisson + log_pmf(path, counts)[0], log_pmf(unmarked, 0 * counts)[0]


class _FrailtyTerms(PredictorTerms):
    """Each row's s and l with the normal effect, and their derivatives, at one θ.

    ``record`` holds only the change that the effect makes to s. The methods add the rest.
    """

    def __init__(self, likelihood: FrailtyLikelihood, theta: Array) -> None:
        base = likelihood.without_frailty
        self._without_frailty = base.terms(theta[1:])
        counts = base.counts
        # log Λ of one who stays unmarked, and along the path taken. Only a response parts the two.
        unmarked = along_path = _log_hazard(self._without_frailty.never_seen)
        if isinstance(base, ResponseLikelihood):
            along_path = _log_hazard(self._without_frailty.record)
        values = np.array([along_path.value, np.full(len(counts), theta[0])])
        change = MIXED.log_pmf(values, counts)
        poisson = POISSON.log_pmf(values, counts)
        # The Poisson probability depends on log Λ alone, which is predictor 0.
        change.value[:] -= poisson.value
        change.gradient[0] -= poisson.gradient[0]
        change.hessian[0, 0] -= poisson.hessian[0, 0]
        never_seen = MIXED.log_pmf(np.array([unmarked.value, values[1]]), 0 * counts)
        super().__init__(
            likelihood.predictors,
            _chain_rule(change, along_path),
            _chain_rule(never_seen, unmarked),
        )
        self.log_record = self._without_frailty.log_record + change.value

    def scores(self) -> tuple[Array, Array]:
        record_scores, never_seen_scores = super().scores()
        record_scores[1:] += self._without_frailty.scores()[0]
        return record_scores, never_seen_scores

    def derivatives(self, weights: Array, first: Array, second: Array) -> tuple[Array, Array]:
        gradient, hessian = super().derivatives(weights, first, second)
        # Only s is wanted from the terms without the effect, since their l has been replaced.
        base_gradient, base_hessian = self._without_frailty.derivatives(
            weights, 0 * first, 0 * second
        )
        gradient[1:] += base_gradient
        hessian[1:, 1:] += base_hessian
        return gradient, hessian


def _log_hazard(escape: Derivatives) -> Derivatives:
    """Convert −Λ and its derivatives to log Λ and its derivatives."""
    slope = escape.gradient / escape.value
    hessian = escape.hessian / escape.value - slope[:, None] * slope
    return Derivatives(np.log(-escape.value), slope, hessian)


def _chain_rule(outer: Derivatives, log_hazard: Derivatives) -> Derivatives:
    """Convert the derivatives of ``outer`` in (log Λ, log σ) to derivatives in the predictors.

    ``log_hazard`` is log Λ, with its derivatives in all predictors but the last, which is log σ.
    """
    gradient = np.vstack([outer.gradient[0] * log_hazard.gradient, outer.gradient[1]])
    hessian = np.empty((len(gradient), *gradient.shape))
    slope = log_hazard.gradient
    hessian[:-1, :-1] = (
        outer.gradient[0] * log_hazard.hessian + outer.hessian[0, 0] * slope[:, None] * slope
    )
    hessian[-1] = hessian[:, -1] = np.vstack([outer.hessian[0, 1] * slope, outer.hessian[1, 1]])
    return Derivatives(outer.value, gradient, hessian)
