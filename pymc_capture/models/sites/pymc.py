"""The likelihood of many sites as a PyTensor graph. The symbols are those of ``total.py``."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from custom_ops.places.sites import SummedOut
from pymc_capture.inference.predictors import linear
from pymc_capture.models.sites.likelihood import SiteLikelihood
from pymc_capture.models.sites.total import CONTINUITY, LARGEST_SHAPE

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_REACH = 7.0  # in standard deviations, of the integral over the number missed


class SiteGraph:
    """The sites' log-likelihood, and the distribution of the total missed, at a variable θ."""

    def __init__(self, sites: SiteLikelihood, theta: Any) -> None:
        caught, missed = sites.outcomes
        design = sites.capture.reshape(len(sites.capture), -1).T
        logits = linear(design, theta[sites.of_capture])
        hazard = pt.softplus(logits) * np.broadcast_to(sites.effort, caught.shape).flatten()
        with_catch = np.flatnonzero(caught)  # A visit that was not made would give 0 × log 0.
        records = (caught.ravel()[with_catch] * pt.log1mexp(-hazard[with_catch])).sum()
        records += sites.constants.sum() - (missed.ravel() * hazard).sum()
        log_mean = linear(sites.abundance.T, theta[: len(sites.abundance)]) + sites.log_area
        predictors = [log_mean, hazard.reshape(caught.shape)[0].sum(axis=0)]
        predictors += [theta[-1] + np.zeros(len(sites.seen))] * sites.has_shape
        value, gradient, _ = SummedOut()(pt.stack(predictors), sites.seen)
        self._records = records + value.sum()
        self._seen = sites.seen.sum()
        self._mean = CONTINUITY - gradient[1].sum()
        excess = (
            (gradient[1] ** 2 / (pt.exp(theta[-1]) + sites.seen)).sum() if sites.has_shape else 0
        )
        self._shape = 1 / (excess / self._mean**2 + 1 / (LARGEST_SHAPE * self._seen))

    def _half_deviance(self, u: Any) -> Any:
        m, k = self._mean, self._shape
        return u * pt.log(u / m) - (u + k) * pt.log1p((u - m) / (m + k))

    def _log_variance(self, u: Any) -> Any:
        return pt.log(u) + pt.log1p(u / self._shape)

    def log_likelihood(self, N: Any) -> Any:
        return self._records - self._half_deviance(N - self._seen + CONTINUITY)

    def size_prior(self, N: Any) -> Any:
        """The log of the factor that turns exp(−D / 2) into a density of N, given θ.

        That is the saddlepoint density, scaled to an integral of 1. So the posterior of θ is the
        one in which N is summed out.
        """
        # The integral runs over log u. On that scale the density is close to a normal one.
        centre, spread = pt.log(self._mean), pt.sqrt(1 / self._mean + 1 / self._shape)
        low = pt.maximum(centre - _REACH * spread * (1 + spread), np.log(CONTINUITY))
        high = centre + pt.log1p(_REACH * spread * (1 + 2 * spread))
        logs = low + (high - low) * (_NODES + 1) / 2
        heights = logs - self._half_deviance(pt.exp(logs)) - self._log_variance(pt.exp(logs)) / 2
        log_integral = pt.logsumexp(heights + np.log(_WEIGHTS / 2)) + pt.log(high - low)
        return -self._log_variance(N - self._seen + CONTINUITY) / 2 - log_integral
