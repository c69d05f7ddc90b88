"""The probability of each path, mixed over the classes, with its derivatives in θ."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from custom_ops.kernels.mixture import centred, mixture
from pymc_capture.data.design import Design
from pymc_capture.inference.predictors import linear
from pymc_capture.models.latent.effects import Shifted
from pymc_capture.models.latent.laws import Curvature, Law, outer_sum


@dataclass(frozen=True)
class Affine:
    """Predictors ``design @ θ + offset``. Constraints such as "a = 1" give the offset."""

    design: Array
    offset: Array

    def at(self, theta: Array) -> Array:
        return self.design @ theta + self.offset

    def tensor(self, theta: Any) -> Any:
        return linear(self.design, theta) + self.offset

    def pick(self, cells: Index) -> "Affine":
        return Affine(self.design.take(cells, axis=1), self.offset.take(cells, axis=1))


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
class Paths:
    """Histories or patterns of lists, each in a stratum of equal covariates."""

    law: Law
    capture: Affine  # (classes, cells)
    membership: Affine  # the logits of the class weights, (classes, strata)
    stratum: Index
    shifted: Shifted | None = None

    @cached_property
    def _logits(self) -> Affine:
        return self.membership.pick(self.stratum)

    def pick(self, paths: Index) -> "Paths":
        """These paths alone, with their strata numbered again."""
        law, cells = self.law.of_paths(paths)
        strata, stratum = np.unique(self.stratum[paths], return_inverse=True)
        shifted = self.shifted and replace(self.shifted, cells=self.shifted.cells[:, cells])
        return Paths(law, self.capture.pick(cells), self.membership.pick(strata), stratum, shifted)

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


def membership(matrix: Array, classes: int) -> Array:
    """The design of the class weights, as (classes, strata, coefficients). Class 1 has none."""
    return np.kron(np.eye(classes)[:, None, 1:], matrix.T).astype(float)


def class_matrix(design: Design | None, strata: pd.DataFrame) -> Array:
    return design.for_frame(strata) if design else np.ones((1, len(strata)))
