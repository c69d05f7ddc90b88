"""How a class's predictors give the probability of a path: a history, or a pattern of lists.

Predictors are (classes, cells). PatternMixture that meet the same situation share its cell.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from custom_ops.kernels import Array, Index
from pymc_capture.models.mixtures.coordinates import Geometry

Curvature = Callable[[Array], Array]
"""From a weight for each of several values, the Hessian in θ of their weighted sum."""


class PatternProbability(Geometry, Protocol):
    def at(self, predictors: Array, design: Array) -> tuple[Array, Array, Curvature]:
        """The log-probability of each class and path, its gradient in θ, and its curvature."""

    def averaged(
        self, predictors: Array, design: Array, effects: Array, masses: Array, log_sigma: Array
    ) -> tuple[Array, Array, Curvature]:
        """The same, averaged over effects σz on every logit. ``log_sigma`` takes θ to log σ."""

    def tensor(self, predictors: Any) -> Any:
        """The same log-probabilities, from a tensor."""

    def of_paths(self, paths: Index) -> tuple["PatternProbability", Index]:
        """The law of these paths alone, and the cells that they meet."""


def outer_sum(vectors: Array, weights: np.ndarray) -> Array:
    """Σ w v vᵀ, over all axes but the last."""
    flat = vectors.reshape(-1, vectors.shape[-1])
    return (flat.T * weights.ravel()) @ flat
