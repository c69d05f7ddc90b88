"""The whitened θ of a latent-class model: its constraints, its order of classes and its starts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from custom_ops.kernels import Array, Index
from pymc_capture.errors import DataError
from pymc_capture.formulas.whitening import whiten
from pymc_capture.inference.likelihood import scattered
from pymc_capture.inference.predictors import linear
from pymc_capture.inference.quantities import Linear, Quantity
from pymc_capture.models.mixtures.constraints import solve_constraints

# Each start sets the classes apart by (half the range of their logits, half that of their weights'
# logits, a shift of all logits).
_SPLITS = ((1.0, 0.0, 0.0), (1.2, -1.2, 0.6), (1.2, 1.2, -0.8), (2.5, -1.5, 2.0), (1.5, -0.5, -1.2))
_PAIRS = 3
_MORE_PAIRS = 20
_SPREAD = 0.7


class Geometry(Protocol):
    def measured(self, design: Array, weights: Array) -> Array:
        """Scale (classes, cells, any), so that a unit change in each logit has a length of 1."""

    def level(self) -> Array:
        """The change in the cells that raises every logit of capture by 1."""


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


class Coordinates:
    """The user's coefficients are ``basis @ θ + shift``.

    The three designs are of the capture cells (classes, cells, coefficients), the class weights
    (classes, strata, coefficients) and the strata's shares (strata, 1, coefficients). Distance in θ
    measures change in all their predictors and treats the classes alike, so that to swap two
    classes is to rotate θ. A fourth list of names is of the logarithms of any effects' scales.
    """

    def __init__(
        self,
        law: Geometry,
        designs: Sequence[Array],
        names: Sequence[Sequence[str]],
        constraints: Sequence[str] | None,
        path_weights: Array,
        stratum_shares: Array,
    ) -> None:
        self._names = [name for block in names for name in block]
        ends = np.cumsum([0, *map(len, names)])
        self._places = [slice(*pair) for pair in pairwise(ends)]
        basis, shift, free = solve_constraints(constraints, self._names)
        self.size, classes = len(free), len(designs[0])

        def of_classes(logits: Array) -> Array:
            return 2 * (logits - logits.mean(axis=0)) * np.sqrt(stratum_shares)[:, None]

        of_strata = designs[2][:, 0] - stratum_shares @ designs[2][:, 0]
        of_strata = np.stack([of_strata * np.sqrt(stratum_shares)[:, None]] * classes)
        blocks = [law.measured(designs[0], path_weights), of_classes(designs[1]), of_strata]
        blocks += [np.stack([np.eye(len(own))] * classes) for own in names[3:]]
        blocks = [block / math.sqrt(classes) for block in blocks]

        def measured(coefficients: Array) -> list[Array]:
            return [b @ coefficients[place] for b, place in zip(blocks, self._places, strict=True)]

        flat = np.concatenate(measured(basis), axis=1).reshape(-1, self.size)
        self._basis = basis @ whiten(flat.T * math.sqrt(len(flat)), np.ones(len(flat)), free)[1]
        parts = measured(self._basis)
        axes, offsets = np.concatenate(parts, axis=1), np.concatenate(measured(shift), axis=1)
        # With the offsets at right angles to θ, a swap of classes leaves θ = 0 where it is.
        along = np.tensordot(offsets, axes, 2)
        self._shift, offsets = shift - self._basis @ along, offsets - axes @ along
        self._overlaps = np.array([[own.T @ other for other in axes] for own in axes])

        # The changes of θ that come closest to raising one class's logits, or its weight, by 1.
        level = law.measured(law.level()[None, :, None], path_weights)[0, :, 0]
        self._lifts = level @ parts[0] / math.sqrt(classes)
        self._favours = 2 * np.sqrt(stratum_shares / classes) @ parts[1]
        self._groups = self._exchangeable(offsets)
        self._keys = self._sort_keys(parts[0])

    def affine(self, block: int, design: Array) -> Affine:
        """The predictors of a design in the user's coefficients, as a function of θ."""
        place = self._places[block]
        return Affine(design @ self._basis[place], design @ self._shift[place])

    def capture(self, theta: Array) -> Array:
        """The coefficients of the capture formula."""
        return (self._basis @ theta + self._shift)[self._places[0]]

    def logs(self) -> Array:
        """The matrix that takes θ to the logarithms of the effects' scales."""
        return self._basis[self._places[3]]

    def parameters(self) -> list[Quantity]:
        rows = zip(self._names, self._basis, self._shift, strict=True)
        return [Quantity(name, Linear(row, float(shift))) for name, row, shift in rows]

    def shares_axes(self) -> Array:
        """The directions of θ, as columns, that change the strata's shares."""
        _, sizes, axes = np.linalg.svd(self._basis[self._places[2]], full_matrices=False)
        return axes[sizes > 1e-9 * sizes.max(initial=0)].T

    def ordering(self) -> list[Array]:
        """The contrasts of θ that are positive when the classes are in order."""
        gaps = [self._keys[b] - self._keys[a] for group in self._groups for a, b in pairwise(group)]
        return [gap / np.linalg.norm(gap) for gap in gaps]

    def canonical(self, theta: Array) -> Array:
        """The same model, with its classes from the hardest to catch to the easiest."""
        order, keys = np.arange(len(self._keys)), self._keys @ theta
        for group in self._groups:
            order[group] = np.array(group)[np.argsort(keys[group], kind="stable")]
        return self._rotation(order) @ theta

    def level(self, logit: float, gap: float = 0.0, tilt: float = 0.0) -> Array:
        """The θ nearest to logits from logit − gap to logit + gap, with tilted class weights."""
        ranks = np.linspace(-1, 1, len(self._lifts))
        return (logit + gap * ranks) @ self._lifts + tilt * ranks @ self._favours

    def hidden(self, logit: float) -> list[Array]:
        """Starts where one class is huge and almost never seen: the far end of N's profile."""
        rest = self.level(logit, gap=0.5 * (len(self._lifts) > 2))
        away = 7 * (self._favours - self._lifts)
        return [rest + away[h] - self._lifts[h] for h, *_ in self._groups]

    def starts(self, logit: float) -> list[Array]:
        classes = len(self._lifts)
        if classes == 1:
            return scattered([self.level(logit)], pairs=2 * (self.size > 1), spread=_SPREAD)
        # Classes that constraints tell apart cannot be sorted, so either may be the easier one.
        signs = (1,) if len(self._groups) == 1 else (1, -1)
        splits = [(logit + shift, s * gap, s * tilt) for gap, tilt, shift in _SPLITS for s in signs]
        centres = [self.level(*split) for split in splits]
        starts = scattered(centres, _PAIRS * (classes - 1) ** 2, _SPREAD) + self.hidden(logit)
        return [self.canonical(start) for start in starts]

    def widened(self, starts: Sequence[Array]) -> list[Array]:
        """The starts, and more that lie further out: small classes with records of their own."""
        far = scattered(starts, _MORE_PAIRS, 2 * _SPREAD)[len(starts) :]
        return [*starts, *map(self.canonical, far)]

    def _rotation(self, order: Index) -> Array:
        return self._overlaps[np.arange(len(order)), order].sum(axis=0)

    def _exchangeable(self, offsets: Array) -> list[list[int]]:
        """The sets of classes that can swap labels. Constraints may single a class out."""
        groups: list[list[int]] = []
        for h in range(len(offsets)):
            for group in groups:
                order = np.arange(len(offsets))
                order[[group[0], h]] = h, group[0]
                turn = self._rotation(order)
                if np.allclose(turn @ turn, np.eye(self.size), atol=1e-7) and np.allclose(
                    offsets[order], offsets, atol=1e-7
                ):
                    group.append(h)
                    break
            else:
                groups.append([h])
        return groups

    def _sort_keys(self, capture: Array) -> Array:
        """Each class's mean logit, or where the model makes those equal, one cell's predictor."""
        keys = self._lifts.copy()
        for group in (group for group in self._groups if len(group) > 1):
            gaps = np.linalg.norm(capture[group[1]] - capture[group[0]], axis=1)
            if gaps.max() < 1e-9:
                raise DataError(
                    f"Classes {group[0] + 1} and {group[1] + 1} are forced to have the same "
                    "capture probabilities. Remove a constraint, or use fewer classes."
                )
            if np.linalg.norm(keys[group[1]] - keys[group[0]]) < 1e-7:
                keys[group] = capture[group, gaps.argmax()]
        return keys


def mean_logit(captures: float, occasions: int) -> float:
    """The logit at which an individual expects this many captures."""
    return math.log(captures / max(occasions - captures, 0.05))
