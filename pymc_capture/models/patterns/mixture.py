"""The probability of each path, mixed over the classes, with its derivatives in θ."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from custom_ops.kernels import Array, Index
from custom_ops.kernels.mixture import centred, mixture
from pymc_capture.models.mixtures.coordinates import Affine
from pymc_capture.models.patterns.effects import Shifted
from pymc_capture.models.patterns.probability import Curvature, PatternProbability, outer_sum


@dataclass(frozen=True)
class Mixed:
    """Each path's log-probability and gradient, and each class's probability given the path."""

    value: Array
    scores: Array
    curvature: Curvature
    posterior: Array


def mix(logits: Affine, theta: Array, values: Array, scores: Array, curvature: Curvature) -> Mixed:
    """Mix log-probabilities along their first axis, by the softmax of the logits."""
    value, log_prior, posterior = mixture(logits.at(theta), values)
    prior = np.exp(log_prior)
    _, of_prior = centred(logits.design, prior)
    mean, of_posterior = centred(of_prior + scores, posterior)

    def of_mixture(weights: Array) -> Array:
        within = weights * posterior
        between = outer_sum(of_posterior, within) - outer_sum(of_prior, weights * prior)
        return curvature(within) + between

    return Mixed(value, mean, of_mixture, posterior)


@dataclass(frozen=True)
class PatternMixture:
    """Histories or patterns of lists, each in a stratum of equal covariates."""

    law: PatternProbability
    capture: Affine  # (classes, cells)
    membership: Affine  # the logits of the class weights, (classes, strata)
    stratum: Index
    shifted: Shifted | None = None

    @cached_property
    def _logits(self) -> Affine:
        return self.membership.pick(self.stratum)

    def pick(self, paths: Index) -> "PatternMixture":
        """These paths alone, with their strata numbered again."""
        law, cells = self.law.of_paths(paths)
        strata, stratum = np.unique(self.stratum[paths], return_inverse=True)
        shifted = self.shifted and replace(self.shifted, cells=self.shifted.cells[:, cells])
        return PatternMixture(
            law, self.capture.pick(cells), self.membership.pick(strata), stratum, shifted
        )

    def at(self, theta: Array) -> Mixed:
        capture = self.capture.at(theta), self.capture.design
        if self.shifted:
            values, scores, curvature = self.shifted.at(self.law, theta, *capture)
        else:
            values, scores, curvature = self.law.at(*capture)
        if len(values) == 1:
            return Mixed(values[0], scores[0], lambda w: curvature(w[None]), np.ones_like(values))
        return mix(self._logits, theta, values, scores, curvature)

    def tensor(self, theta: Any) -> Any:
        from custom_ops.mixture import log_mixture

        logits, shifted = self.capture.tensor(theta), self.shifted
        values = shifted.tensor(self.law, theta, logits) if shifted else self.law.tensor(logits)
        if len(self.capture.design) == 1:
            return values[0]
        return log_mixture(self._logits.tensor(theta), values)

    def class_weights(self, theta: Array) -> Array:
        """ξ, as (classes, strata)."""
        logits = self.membership.at(theta)
        return mixture(logits, np.zeros_like(logits))[2]
