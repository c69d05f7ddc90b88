"""Linear predictors, and the chain rule from them to the vector of coefficients θ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from custom_ops.kernels import Array, Index


@dataclass(frozen=True)
class Predictors:
    """One or more linear predictors, each of which has a value for every row of the data.

    Predictor j is ``θ[places[j]] @ designs[j] + offsets[j]``. With a ``rotation``, read
    ``rotation @ θ`` for θ.
    """

    designs: Sequence[Array]  # each as (columns, rows)
    places: Sequence[slice]  # where each design's coefficients lie in θ
    offsets: Sequence[Array | float]  # each as (rows,), or one number for all rows
    rotation: Array | None = None  # from θ to the designs' coefficients, as (coefficients, θ)

    @classmethod
    def stacked(cls, designs: Sequence[Array], offset: Array | float = 0.0) -> "Predictors":
        """Make predictors whose coefficients follow one another in θ. The first has the offset."""
        ends = np.cumsum([len(design) for design in designs])
        places = [slice(end - len(d), end) for d, end in zip(designs, ends, strict=True)]
        return cls(designs, places, [offset] + [0.0] * (len(designs) - 1))

    @property
    def size(self) -> int:
        """The length of θ."""
        return self._width if self.rotation is None else self.rotation.shape[1]

    @property
    def _width(self) -> int:
        """The number of coefficients that the designs take, after any rotation."""
        return int(max(place.stop for place in self.places))

    def of_rows(self, rows: Index | slice) -> "Predictors":
        """Restrict the predictors to some of the rows."""
        offsets = [
            offset[rows] if isinstance(offset, np.ndarray) else offset for offset in self.offsets
        ]
        return replace(self, designs=[columns(d, rows) for d in self.designs], offsets=offsets)

    def without_last(self) -> "Predictors":
        """Drop the last predictor, whose coefficients must come last in θ."""
        kept = self.places[-1].start
        rotation = None if self.rotation is None else self.rotation[:kept, :kept]
        return Predictors(self.designs[:-1], self.places[:-1], self.offsets[:-1], rotation)

    def with_constant_predictor(self) -> "Predictors":
        """Add a last predictor that is the same in every row. Its value comes first in θ."""
        places = [slice(place.start + 1, place.stop + 1) for place in self.places] + [slice(0, 1)]
        rotation = None if self.rotation is None else scipy.linalg.block_diag(1.0, self.rotation)
        designs = [*self.designs, np.ones((1, self.designs[0].shape[1]))]
        return Predictors(designs, places, [*self.offsets, 0.0], rotation)

    def at(self, theta: Array) -> Array:
        """Evaluate the predictors at θ, as (predictors, rows)."""
        theta = theta if self.rotation is None else self.rotation @ theta
        values = np.empty((len(self.designs), self.designs[0].shape[1]))
        for j, design in enumerate(self.designs):
            row = np.matmul(theta[self.places[j]], design, out=values[j])
            row += self.offsets[j]
        return values

    def tensors(self, theta: Any) -> list[Any]:
        """Build each predictor as a PyTensor graph of the variable θ."""
        theta = theta if self.rotation is None else linear(self.rotation, theta)
        # Numba cannot cache a graph whose constants are broadcast views, so offsets are copied.
        offsets = map(np.array, self.offsets)
        return [
            linear(design.T, theta[place]) + offset
            for design, place, offset in zip(self.designs, self.places, offsets, strict=True)
        ]

    def gradient(self, by_predictor: Array) -> Array:
        """Sum the rows' derivatives in the predictors, (predictors, rows), to a gradient in θ."""
        gradient = np.zeros(self._width)
        for place, design, by_row in zip(self.places, self.designs, by_predictor, strict=True):
            gradient[place] += design @ by_row
        return gradient if self.rotation is None else gradient @ self.rotation

    def gradient_by_row(self, by_predictor: Array) -> Array:
        """Turn derivatives in the predictors into each row's gradient in θ, as (θ, rows)."""
        gradient = np.zeros((self._width, by_predictor.shape[1]))
        for place, design, by_row in zip(self.places, self.designs, by_predictor, strict=True):
            gradient[place] += design * by_row
        return gradient if self.rotation is None else self.rotation.T @ gradient

    def hessian(self, by_predictors: Array) -> Array:
        """Sum the rows' Hessians in the predictors, (predictors, predictors, rows), to one in θ."""
        hessian = np.zeros((self._width, self._width))
        for j, design in enumerate(self.designs):
            for k in range(j + 1):
                block = (design * by_predictors[j, k]) @ self.designs[k].T
                hessian[self.places[j], self.places[k]] += block
                if k < j:
                    hessian[self.places[k], self.places[j]] += block.T
        return hessian if self.rotation is None else self.rotation.T @ hessian @ self.rotation

    def closest_to(self, targets: Sequence[float], weights: Array) -> Array:
        """Find the θ that brings each predictor nearest to a constant target, by least squares.

        The designs must be whitened with these weights.
        """
        gaps = [weights * (t - offset) for t, offset in zip(targets, self.offsets, strict=True)]
        # A whitened design X has X W Xᵀ = (Σ w) I, so the normal equations need no solving.
        return self.gradient(np.array(gaps)) / weights.sum()


def columns(matrix: Array, chosen: Index | slice) -> Array:
    """Select columns of a matrix: a view for a slice, or else a copy with contiguous rows."""
    return matrix[:, chosen] if isinstance(chosen, slice) else matrix.take(chosen, axis=1)


def linear(matrix: Array, vector: Any) -> Any:
    """Multiply a constant matrix by a PyTensor vector."""
    # Imported here so that a direct fit does not load PyTensor.
    from custom_ops.linear import product

    return product(matrix, vector)
