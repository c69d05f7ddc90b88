"""The probability of each pattern, mixed over the latent classes, with its derivatives in θ."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from custom_ops.kernels import Array, Index
from custom_ops.kernels.mixture import centred, mixture
from pymc_capture.models.mixtures.coordinates import Affine
from pymc_capture.models.patterns.effects import CellEffects
from pymc_capture.models.patterns.probability import Curvature, PatternProbability, outer_sum


@dataclass(frozen=True)
class MixtureTerms:
    """The log-probabilities of some patterns under a mixture at one θ, with their derivatives."""

    value: Array  # (patterns,)
    scores: Array  # the gradient of each value, as (patterns, θ)
    curvature: Curvature
    posterior: Array  # the probability of each class given the pattern, as (classes, patterns)


def mix(
    logits: Affine, theta: Array, values: Array, scores: Array, curvature: Curvature
) -> MixtureTerms:
    """Mix the classes' log-probabilities, with class weights that are the softmax of ``logits``.

    ``values`` is (classes, patterns). ``scores`` and ``curvature`` are its derivatives in θ.
    """
    value, log_prior, posterior = mixture(logits.at(theta), values)
    prior = np.exp(log_prior)
    # A mixture's score is the posterior mean of the scores of log(class weight × probability).
    _, prior_scores = centred(logits.design, prior)
    mean, deviations = centred(prior_scores + scores, posterior)

    def mixed_curvature(weights: Array) -> Array:
        # Its Hessian is the posterior mean of their Hessians, plus the posterior variance of their
        # scores. The Hessian of a log class weight is minus the prior variance of the design.
        within = weights * posterior
        between = outer_sum(deviations, within) - outer_sum(prior_scores, weights * prior)
        return curvature(within) + between

    return MixtureTerms(value, mean, mixed_curvature, posterior)


@dataclass(frozen=True)
class PatternMixture:
    """The probabilities of some patterns, each in its stratum, as a function of θ."""

    probability: PatternProbability  # from the cells' predictors to the patterns, within a class
    capture: Affine  # the cells' predictors, as (classes, cells)
    membership: Affine  # the logits of the class weights, (classes, strata)
    stratum: Index  # the stratum of each pattern
    cell_effects: CellEffects | None = None  # any normal effect, or Chao's parameters

    @cached_property
    def _logits(self) -> Affine:
        """The logits of the class weights for each pattern, as (classes, patterns)."""
        return self.membership.pick(self.stratum)

    def pick(self, chosen: Index) -> "PatternMixture":
        """Keep only the chosen patterns, with their strata and cells numbered again."""
        probability, cells = self.probability.pick(chosen)
        strata, stratum = np.unique(self.stratum[chosen], return_inverse=True)
        cell_effects = self.cell_effects and self.cell_effects.pick(cells)
        return PatternMixture(
            probability,
            self.capture.pick(cells),
            self.membership.pick(strata),
            stratum,
            cell_effects,
        )

    def at(self, theta: Array) -> MixtureTerms:
        """The patterns' log-probabilities at θ, with their derivatives."""
        predictors = self.capture.at(theta)
        design = self.capture.design
        if self.cell_effects:
            values, scores, curvature = self.cell_effects.at(
                self.probability, theta, predictors, design
            )
        else:
            values, scores, curvature = self.probability.at(predictors, design)
        if len(values) == 1:  # One class needs no mixing.
            return MixtureTerms(
                values[0], scores[0], lambda w: curvature(w[None]), np.ones_like(values)
            )
        return mix(self._logits, theta, values, scores, curvature)

    def tensor(self, theta: Any) -> Any:
        """The patterns' log-probabilities, as a PyTensor expression of θ."""
        from custom_ops.mixture import log_mixture

        predictors = self.capture.tensor(theta)
        if self.cell_effects:
            values = self.cell_effects.tensor(self.probability, theta, predictors)
        else:
            values = self.probability.tensor(predictors)
        if len(self.capture.design) == 1:
            return values[0]
        return log_mixture(self._logits.tensor(theta), values)

    def class_weights(self, theta: Array) -> Array:
        """The probability of belonging to each class in each stratum, as (classes, strata)."""
        logits = self.membership.at(theta)
        return mixture(logits, np.zeros_like(logits))[2]
