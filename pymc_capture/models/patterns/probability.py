"""The interface that gives a pattern's probability within a class, from the cells' predictors."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from custom_ops.kernels import Array, Index
from pymc_capture.models.mixtures.coordinates import Geometry

Curvature = Callable[[Array], Array]
"""Takes a weight for each of several values, and gives the Hessian in θ of their weighted sum."""


class PatternProbability(Geometry, Protocol):
    """The probabilities of a fixed set of patterns, each in its stratum.

    ``predictors`` is (classes, cells). ``design`` is its gradient in θ, as (classes, cells, θ).
    """

    def at(self, predictors: Array, design: Array) -> tuple[Array, Array, Curvature]:
        """Each class's log-probability of each pattern, its gradient in θ, and its curvature.

        The first two are (classes, patterns) and (classes, patterns, θ).
        """

    def averaged(
        self, predictors: Array, design: Array, effects: Array, masses: Array, log_sigma: Array
    ) -> tuple[Array, Array, Curvature]:
        """The results of ``at``, with each probability averaged over a normal effect.

        ``effects`` is what each node adds to every logit, σz, and ``masses`` is the nodes' weights.
        ``log_sigma @ θ`` is log σ.
        """

    def tensor(self, predictors: Any) -> Any:
        """The log-probabilities of ``at``, as a PyTensor expression of the predictors."""

    def pick(self, chosen: Index) -> tuple["PatternProbability", Index]:
        """Keep only the chosen patterns. Also give the indices of the cells that they use."""


def outer_sum(vectors: Array, weights: np.ndarray) -> Array:
    """The weighted sum of outer products Σ w v vᵀ, for vectors v along the last axis."""
    flat = vectors.reshape(-1, vectors.shape[-1])
    return (flat.T * weights.ravel()) @ flat
