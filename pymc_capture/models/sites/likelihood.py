"""The likelihood of the records at many sites, with each site's number of animals summed out.

θ holds the whitened coefficients of log abundance, those of logit capture, and any log α. A visit's
hazard is −log(1 − p), times its effort. A site's hazard is the sum over its visits, for an animal
that is never caught. ``custom_ops/kernels/sites.py`` has the sum over the number of animals.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from custom_ops.kernels import Array, Derivatives, Index
from custom_ops.kernels.sites import log_missed, summed_out
from pymc_capture.inference.newton import Point, maximize
from pymc_capture.models.sites.data import Catches


@dataclass(frozen=True)
class SiteLikelihood:
    """Arrays by visit are (states, occasions, sites), as in ``capture_design``."""

    abundance: Array  # (columns, sites)
    log_area: Array  # (sites,)
    capture: Array  # (columns, states, occasions, sites)
    effort: Array  # (occasions, sites)
    catches: Catches
    has_shape: bool  # whether the mixture is the negative binomial

    @property
    def size(self) -> int:
        return len(self.abundance) + len(self.capture) + self.has_shape

    @property
    def of_capture(self) -> slice:
        """Where the coefficients of capture lie in θ."""
        return slice(len(self.abundance), len(self.abundance) + len(self.capture))

    @cached_property
    def seen(self) -> Array:
        return self.catches.seen

    @cached_property
    def constants(self) -> Array:
        return self.catches.constants

    @cached_property
    def outcomes(self) -> tuple[Array, Array]:
        """How many of the animals seen were caught on each visit, and how many were missed."""
        first, states = self.catches.first, self.capture.shape[1]
        so_far, again = first.cumsum(axis=0), self.catches.again
        caught, missed = [first, again], [self.seen - so_far, so_far - first - again]
        return np.array(caught[:states]), np.array(missed[:states])

    def of_sites(self, chosen: Index) -> "SiteLikelihood":
        """The likelihood of some of the sites, which may be chosen more than once."""
        names = ("abundance", "log_area", "capture", "effort")
        arrays = {name: getattr(self, name).take(chosen, axis=-1) for name in names}
        return replace(self, catches=self.catches.of_sites(chosen), **arrays)

    def typical(self, log_mean: float, hazard: float) -> Array:
        """The θ that comes nearest to this log abundance and hazard at every site, with α = 1."""
        visited = self.effort.any(axis=0)
        log_density = log_mean - math.log(np.exp(self.log_area[visited]).mean())
        per_effort = hazard / self.effort.sum(axis=0)[visited].mean()
        logit = per_effort + math.log(-math.expm1(-per_effort))
        capture = self.capture.reshape(len(self.capture), -1)
        # The columns are whitened, so each one's mean is its coefficient for a constant of 1.
        return np.r_[
            log_density * self.abundance[:, visited].mean(axis=1),
            logit * capture[:, capture.any(axis=0)].mean(axis=1),
            np.zeros(int(self.has_shape)),
        ]

    @cached_property
    def centre(self) -> Array:
        """The θ at which sites hold what their catches suggest, if an animal's hazard is 1."""
        mean_seen = self.seen.sum() / self.effort.any(axis=0).sum()
        return self.typical(math.log(mean_seen / -math.expm1(-1)), 1.0)

    def at(self, theta: Array) -> "SiteTerms":
        return SiteTerms(self, theta)

    def __call__(self, theta: Array) -> Point:
        return self.at(theta).log_likelihood()

    def highest(self, start: Array | None = None) -> Point:
        """The highest point that a search reaches, even if the maximum is at infinity."""
        return maximize(self, self.centre if start is None else start, iterations=200)[0]


class SiteTerms:
    """Everything about the sites at one value of θ, with the chain rule back to θ."""

    def __init__(self, likelihood: SiteLikelihood, theta: Array) -> None:
        self.likelihood, self.theta = likelihood, theta
        logits = np.tensordot(theta[likelihood.of_capture], likelihood.capture, 1)
        p = scipy.special.expit(logits)
        # Each visit's hazard, and its first two derivatives in the logit.
        self.hazard = likelihood.effort * np.logaddexp(0, logits)
        self._slope = likelihood.effort * p
        self._curvature = self._slope * (1 - p)
        log_mean = theta[: len(likelihood.abundance)] @ likelihood.abundance + likelihood.log_area
        shape = [np.full(len(log_mean), theta[-1])] * likelihood.has_shape
        self.predictors = np.array([log_mean, self.hazard[0].sum(axis=0), *shape])

    @property
    def mean(self) -> Array:
        """Each site's expected number of animals, before anything is seen."""
        return np.exp(self.predictors[0])

    @property
    def mean_seen(self) -> Array:
        """Each site's expected number of animals seen."""
        return self.mean * -np.expm1(-self.predictors[1])

    @property
    def shape(self) -> float:
        """The negative binomial's α, which is infinite for the Poisson."""
        return float(np.exp(self.theta[-1])) if self.likelihood.has_shape else math.inf

    @cached_property
    def log_missed(self) -> Derivatives:
        """The log of each site's mean number missed, with its derivatives in the predictors."""
        return log_missed(self.predictors, self.likelihood.seen)

    @cached_property
    def _jacobian(self) -> tuple[Array, Index]:
        """For each element of θ, the derivative by site of the one predictor that it moves."""
        likelihood = self.likelihood
        by_hazard = np.einsum("cjs,js->cs", likelihood.capture[:, 0], self._slope[0])
        blocks = [likelihood.abundance, by_hazard, np.ones((1, by_hazard.shape[1]))]
        blocks = blocks[: len(self.predictors)]
        return np.vstack(blocks), np.repeat(np.arange(len(blocks)), list(map(len, blocks)))

    def gradient_by_site(self, by_predictor: Array) -> Array:
        """Turn derivatives in the predictors into each site's gradient in θ, as (θ, sites)."""
        jacobian, predictor = self._jacobian
        return jacobian * by_predictor[predictor]

    def summed(self, by_site: Derivatives) -> Point:
        """Sum a function of each site's predictors, and take its derivatives to θ."""
        jacobian, predictor = self._jacobian
        hessian = np.empty((len(jacobian), len(jacobian)))
        for k, by_predictor in enumerate(by_site.hessian):
            hessian[predictor == k] = (
                jacobian[predictor == k] @ self.gradient_by_site(by_predictor).T
            )
        place = self.likelihood.of_capture
        first_state = self.likelihood.capture[:, 0]
        hessian[place, place] += _gram(first_state, self._curvature[0] * by_site.gradient[1])
        gradient = self.gradient_by_site(by_site.gradient).sum(axis=1)
        return Point(self.theta, float(by_site.value.sum()), gradient, hessian)

    def _log_records(self) -> Array:
        """The log-probability of the records of those seen at each site."""
        caught, missed = self.likelihood.outcomes
        by_visit = scipy.special.xlogy(caught, -np.expm1(-self.hazard)) - missed * self.hazard
        return by_visit.sum(axis=(0, 1)) + self.likelihood.constants

    def by_site(self) -> Array:
        """Each site's log-likelihood."""
        return summed_out(self.predictors, self.likelihood.seen).value + self._log_records()

    def log_likelihood(self) -> Point:
        likelihood = self.likelihood
        point = self.summed(summed_out(self.predictors, likelihood.seen))
        caught, missed = likelihood.outcomes
        odds = np.divide(1, np.expm1(self.hazard), out=np.zeros(caught.shape), where=caught > 0)
        score = caught * odds - missed  # the derivative in each visit's hazard
        curvature = score * self._curvature - caught * odds * (1 + odds) * self._slope**2
        place = likelihood.of_capture
        point.value += float(self._log_records().sum())
        point.gradient[place] += np.tensordot(likelihood.capture, score * self._slope, 3)
        point.hessian[place, place] += _gram(likelihood.capture, curvature)
        return point


def _gram(design: Array, weights: Array) -> Array:
    """X W Xᵀ, for a design whose first axis is its columns."""
    columns = len(design)
    return (design * weights).reshape(columns, -1) @ design.reshape(columns, -1).T
