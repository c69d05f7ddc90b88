"""Estimate α, the probability that a member of the population is never seen.

N is the population size and n the number seen. A row has the share p of the population, and its
members are never seen with probability q.
"""

import math

import numpy as np
import scipy

from pymc_capture.contract import Rows, Specification
from pymc_capture.inference.estimate import Covariance, Estimate
from pymc_capture.inference.quantities import LOGIT
from pymc_capture.inference.variance import sampling_variance
from pymc_capture.results.diagnostics import Composition

UNSEEN = "unseen_probability"


def unseen_estimate(model: Specification | None, estimate: Estimate) -> Estimate:
    """Make an Estimate of α alone, so that it has a standard error and intervals as others do."""

    def covariance() -> Covariance:
        variance = own[1] if own else _alpha_variance(model, estimate)
        return Covariance(np.array([[variance if variance > 0 and 0 < value < 1 else math.nan]]))

    own = model.unseen_share(estimate) if model else None
    value = own[0] if own else _alpha(model, estimate)
    return Estimate(
        options=estimate.options,
        seen=estimate.seen,
        values={UNSEEN: value},
        links={UNSEEN: LOGIT},
        compute_covariance=covariance,
        df=estimate.df,
    )


def _alpha(model: Specification | None, estimate: Estimate) -> float:
    """Estimate α = Σ p q, or 1 − n/N where the fit gives nothing better."""
    N, seen = estimate.N, estimate.seen
    if not estimate.is_full:
        return 1 - seen / N
    if isinstance(model, Rows) and not model.likelihood.two_step:
        likelihood = model.completed(estimate).likelihood
        x = estimate.required_maximum.point.x
        return float(likelihood.shares(x) @ np.exp(likelihood.terms(x[1:]).log_never_seen))
    if seen >= N or estimate.size_is_fixed or estimate.options.penalized:
        return 1 - seen / N
    # At the maximum, the full likelihood's slope in N is 0: ψ(N + 1) − ψ(N − n + 1) + log α = 0,
    # where ψ is the digamma function.
    return math.exp(scipy.special.digamma(N - seen + 1) - scipy.special.digamma(N + 1))


def _alpha_variance(model: Specification | None, estimate: Estimate) -> float:
    """The variance of α's estimate, by the delta method for 1 − n/N̂.

    With Var n = Nα(1 − α) and Cov(n, N̂) = Nα, it is (n/N²)² × [Var N̂ − N(N − n)/n].
    """
    N, seen = estimate.N, estimate.seen
    if estimate.size_is_fixed or estimate.is_degenerate:
        return math.nan
    excess = estimate.standard_error(estimate.size_name) ** 2
    # Without a likelihood, as in a regression, Var N̂ may not include the sampling error of n.
    if estimate.maximum is not None:
        excess -= N * (N - seen) / seen
    if isinstance(model, Rows) and model.everyone is model.rows and not model.tied_shares:
        # Write the difference as a sum of positive terms, which is accurate where few are unseen:
        # the variance that comes from θ, and the spread of the inverse probabilities.
        weights = model.likelihood.weights
        inverses = model.likelihood.inverse_probabilities(estimate.theta)
        size_variance = Composition(model, estimate).covariance(weights[None]).actual[0, 0]
        through_theta = size_variance - sampling_variance(
            model.likelihood, weights @ inverses**2, N
        )
        excess = through_theta + weights @ (inverses - weights @ inverses / seen) ** 2
    return float(excess * (seen / N**2) ** 2)
