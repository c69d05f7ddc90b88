"""The papers' α: the probability that a member of the population is never seen."""

import math

import numpy as np
import scipy

from pymc_capture.contract import Rows, Specification
from pymc_capture.inference.estimate import Covariance, Estimate
from pymc_capture.inference.quantities import LOGIT
from pymc_capture.results.diagnostics import Composition

UNSEEN = "unseen_probability"


def unseen_estimate(model: Specification | None, estimate: Estimate) -> Estimate:
    """α alone, as an estimate, so that it has a standard error and intervals as parameters do."""

    def covariance() -> Covariance:
        variance = _variance(model, estimate)
        return Covariance(np.array([[variance if variance > 0 and 0 < value < 1 else math.nan]]))

    value = _value(model, estimate)
    return Estimate(
        options=estimate.options,
        seen=estimate.seen,
        values={UNSEEN: value},
        links={UNSEEN: LOGIT},
        compute_covariance=covariance,
        df=estimate.df,
    )


def _value(model: Specification | None, estimate: Estimate) -> float:
    """Σ p q. Where the full likelihood is level in N, that is a function of N and n alone."""
    N, seen = estimate.N, estimate.seen
    if not estimate.is_full:
        return 1 - seen / N
    if isinstance(model, Rows) and not model.likelihood.two_step:
        own, x = model.completed(estimate).likelihood, estimate.found.point.x
        return float(own.shares(x) @ np.exp(own.terms(x[1:]).log_never_seen))
    if seen >= N or estimate.size_is_fixed or estimate.options.penalized:
        return 1 - seen / N
    return math.exp(scipy.special.digamma(N - seen + 1) - scipy.special.digamma(N + 1))


def _variance(model: Specification | None, estimate: Estimate) -> float:
    """That of 1 − n/N̂, where Var n = Nα(1 − α) and Cov(n, N̂) = Nα."""
    N, seen = estimate.N, estimate.seen
    if estimate.size_is_fixed or estimate.is_degenerate:
        return math.nan
    excess = estimate.standard_error(estimate.size_name) ** 2
    if estimate.maximum is not None:  # A regression's error of N, say, holds no chance in n.
        excess -= N * (N - seen) / seen
    if isinstance(model, Rows) and model.everyone is model.rows and not model.tied_shares:
        # The same difference as a sum of positive terms, which holds up where few are unseen.
        weights, each = (
            model.likelihood.weights,
            model.likelihood.inverse_probabilities(estimate.theta),
        )
        whole = Composition(model, estimate).covariance(weights[None]).actual[0, 0]
        through_theta = whole - max(weights @ each**2 - N, 0)
        excess = through_theta + weights @ (each - weights @ each / seen) ** 2
    return float(excess * (seen / N**2) ** 2)
