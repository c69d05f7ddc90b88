"""Linear predictors, and the chain rule from them to the coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from custom_ops.kernels import Array, Index


@dataclass(frozen=True)
class Predictors:
    """Predictor j is ``θ[places[j]] @ designs[j] + offsets[j]``. Designs are (columns, rows).

    With a ``rotation``, the places are those of ``rotation @ θ``.
    """

    designs: Sequence[Array]
    places: Sequence[slice]
    offsets: Sequence[Array | float]
    rotation: Array | None = None

    @classmethod
    def stacked(cls, designs: Sequence[Array], offset: Array | float = 0.0) -> "Predictors":
        """Each design has its own coefficients, in order. The offset belongs to the first."""
        ends = np.cumsum([len(design) for design in designs])
        places = [slice(end - len(d), end) for d, end in zip(designs, ends, strict=True)]
        return cls(designs, places, [offset] + [0.0] * (len(designs) - 1))

    @property
    def size(self) -> int:
        return self._width if self.rotation is None else self.rotation.shape[1]

    @property
    def _width(self) -> int:
        return int(max(place.stop for place in self.places))

    def of_rows(self, rows: Index | slice) -> "Predictors":
        offsets = [own[rows] if isinstance(own, np.ndarray) else own for own in self.offsets]
        return replace(self, designs=[columns(d, rows) for d in self.designs], offsets=offsets)

    def without_last(self) -> "Predictors":
        """The last predictor's coefficients must be the last of θ."""
        kept = self.places[-1].start
        rotation = None if self.rotation is None else self.rotation[:kept, :kept]
        return Predictors(self.designs[:-1], self.places[:-1], self.offsets[:-1], rotation)

    def after_constant(self) -> "Predictors":
        """With one more predictor, the last, which is a new first element of θ in every row."""
        places = [slice(own.start + 1, own.stop + 1) for own in self.places] + [slice(0, 1)]
        rotation = None if self.rotation is None else scipy.linalg.block_diag(1.0, self.rotation)
        designs = [*self.designs, np.ones((1, self.designs[0].shape[1]))]
        return Predictors(designs, places, [*self.offsets, 0.0], rotation)

    def at(self, theta: Array) -> Array:
        theta = theta if self.rotation is None else self.rotation @ theta
        values = np.empty((len(self.designs), self.designs[0].shape[1]))
        for j, design in enumerate(self.designs):
            row = np.matmul(theta[self.places[j]], design, out=values[j])
            row += self.offsets[j]
        return values

    def tensors(self, theta: Any) -> list[Any]:
        """The same as ``at``, of a PyTensor variable."""
        theta = theta if self.rotation is None else linear(self.rotation, theta)
        # Numba cannot cache a graph whose constants are broadcast views, so offsets are copied.
        parts = zip(self.designs, self.places, map(np.array, self.offsets), strict=True)
        return [linear(design.T, theta[place]) + offset for design, place, offset in parts]

    def gradient(self, by_predictor: Array) -> Array:
        """Sum the rows' derivatives, (predictors, rows), into the gradient in θ."""
        gradient = np.zeros(self._width)
        for place, design, by_row in zip(self.places, self.designs, by_predictor, strict=True):
            gradient[place] += design @ by_row
        return gradient if self.rotation is None else gradient @ self.rotation

    def gradient_by_row(self, by_predictor: Array) -> Array:
        """The same before it is summed, as (θ, rows)."""
        gradient = np.zeros((self._width, by_predictor.shape[1]))
        for place, design, by_row in zip(self.places, self.designs, by_predictor, strict=True):
            gradient[place] += design * by_row
        return gradient if self.rotation is None else self.rotation.T @ gradient

    def hessian(self, by_predictors: Array) -> Array:
        """Sum the rows' symmetric matrices, (predictors, predictors, rows), into one in θ."""
        hessian = np.zeros((self._width, self._width))
        for j, design in enumerate(self.designs):
            for k in range(j + 1):
                block = (design * by_predictors[j, k]) @ self.designs[k].T
                hessian[self.places[j], self.places[k]] += block
                if k < j:
                    hessian[self.places[k], self.places[j]] += block.T
        return hessian if self.rotation is None else self.rotation.T @ hessian @ self.rotation

    def closest_to(self, targets: Sequence[float], weights: Array) -> Array:
        """The θ that brings each predictor nearest to its target. The designs must be whitened."""
        gaps = [weights * (t - offset) for t, offset in zip(targets, self.offsets, strict=True)]
        return self.gradient(np.array(gaps)) / weights.sum()


def columns(matrix: Array, chosen: Index | slice) -> Array:
    """A view of a run of columns, or a copy of others that keeps each row together."""
    return matrix[:, chosen] if isinstance(chosen, slice) else matrix.take(chosen, axis=1)


def linear(matrix: Array, vector: Any) -> Any:
    """A matrix times a PyTensor vector. A direct fit never calls this, so it loads no PyTensor."""
    from custom_ops.linear import product

    return product(matrix, vector)
