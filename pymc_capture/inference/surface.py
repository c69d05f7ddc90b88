"""A log-likelihood as the optimizer sees it, and its maximum."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.errors import EstimationError
from pymc_capture.inference.newton import Objective, Point, curvatures, maximize, movable

SAME_HEIGHT = 1e-6  # Log-likelihoods that differ by less than this count as equal.


@dataclass(frozen=True)
class Surface:
    """A function to maximize, with its bounds and its starting points.

    A ``multimodal`` surface is searched from every start. Any other is searched from the first, and
    the rest serve only to look for higher maxima along its profiles.
    """

    objective: Objective
    lower: Array
    upper: Array
    starts: Sequence[Array]
    multimodal: bool = False
    # Where several points mean the same, as when latent classes swap labels, this picks one.
    canonical: Callable[[Array], Array] | None = None
    concave_given: int | None = None  # a coordinate that, once fixed, leaves only one maximum

    @classmethod
    def unbounded(cls, objective: Objective, starts: Sequence[Array], *rest: Any) -> "Surface":
        """Make a surface without bounds. ``rest`` are the fields that follow ``starts``."""
        upper = np.full(len(starts[0]), np.inf)
        return cls(objective, -upper, upper, starts, *rest)

    def holding(self, index: int, value: float) -> "Surface":
        """Return a copy of the surface with one coordinate fixed at a value."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[index] = upper[index] = value
        return replace(self, lower=lower, upper=upper)

    def maximize(
        self, start: Array | Point, tolerance: float = 1e-10, known: Sequence[Point] = ()
    ) -> tuple[Point, bool]:
        """Climb from a start to a local maximum. Return it, and whether the search converged."""
        return maximize(
            self.objective, start, self.lower, self.upper, tolerance=tolerance, known=known
        )


@dataclass(frozen=True)
class Maximum:
    """The highest point that was found on a surface."""

    surface: Surface
    point: Point
    others: Sequence[Point] = ()  # every local maximum that was reached, the highest included
    is_peak: bool = False  # whether it is known to have no flat direction

    @classmethod
    def of(cls, surface: Surface, starts: Iterable[Array] | None = None) -> "Maximum":
        """Search from each start, by default the surface's, and keep the highest maximum."""
        if starts is None:
            starts = surface.starts if surface.multimodal else surface.starts[:1]
        top = -math.inf  # the greatest height reached, even by a search that did not converge
        maxima: list[Point] = []
        for start in starts:
            point, converged = surface.maximize(start, known=maxima)
            top = max(top, point.value)
            if converged and not any(point is local for local in maxima):
                maxima.append(point)
        if surface.canonical:
            maxima = [surface.maximize(surface.canonical(local.x))[0] for local in maxima]
        # The first of equal maxima wins, so that rounding error does not choose among them.
        best = next((point for point in maxima if point.value >= top - SAME_HEIGHT), None)
        if best is None:
            raise EstimationError(
                "The likelihood was still rising when the search ended, so it may have no maximum. "
                "Try a model with fewer parameters."
            )
        return cls(surface, _polish(surface, best), maxima)

    @cached_property
    def _axes(self) -> tuple[Array, Array, Array]:
        """Split the information's eigenvectors into those that the data determine and flat ones.

        Returns the eigenvalues of the first kind, their eigenvectors, and the flat eigenvectors.
        """
        free = movable(self.point, self.surface.lower, self.surface.upper)
        values, axes = curvatures(self.point, free)
        flat = np.array([self._is_flat(*pair) for pair in zip(values, axes.T, strict=True)], bool)
        return values[~flat], axes[:, ~flat], axes[:, flat]

    @property
    def flat(self) -> Array:
        """The directions that the data do not determine, as columns.

        Each runs along a ridge, or towards a maximum at infinity.
        """
        return self._axes[2]

    @cached_property
    def contested(self) -> bool:
        """Whether any start ended on another maximum, or this one has a flat direction."""
        lowest = min((local.value for local in self.others), default=self.point.value)
        return self.point.value - lowest > 1e-4 or self.flat.size > 0

    @property
    def is_rugged(self) -> bool:
        """Whether there are lower maxima or several flat directions, so others may be missed."""
        rivals = any(local.value < self.point.value - 1e-4 for local in self.others)
        return rivals or self.flat.shape[1] > 1

    @property
    def covariance(self) -> Array:
        """The inverse of the observed information, apart from flat and bounded directions."""
        values, axes, _ = self._axes
        return (axes / values) @ axes.T

    @np.errstate(all="ignore")
    def _is_flat(self, curvature: float, axis: Array) -> bool:
        """Whether the log-likelihood fails to fall along an axis as its curvature predicts.

        A true maximum is quadratic within 0.001 standard errors, whatever the units.
        """
        if self.is_peak or not 0 < curvature < 1:
            return curvature <= 0
        step = 1e-3 / math.sqrt(curvature) * axis
        drops = [
            self.point.value - self.surface.objective(x).value
            for x in (self.point.x - step, self.point.x + step)
            if ((self.surface.lower <= x) & (x <= self.surface.upper)).all()
        ]
        # A quadratic falls by 0.001² / 2 = 5e-7 over that step.
        return not (drops and 0.25 < np.mean(drops) / 5e-7 < 4)


def determined_directions(flat: Array) -> Array:
    """An orthonormal basis, as columns, of the directions at right angles to the flat ones."""
    return np.linalg.svd(flat)[0][:, flat.shape[1] :]


@np.errstate(all="ignore")
def _polish(surface: Surface, point: Point) -> Point:
    """Take one more Newton step, which squares the error in the well-determined directions."""
    values, axes = curvatures(point, movable(point, surface.lower, surface.upper))
    determined = values > 1e-4
    step = axes[:, determined] @ (point.gradient @ axes[:, determined] / values[determined])
    x = np.clip(point.x + step, surface.lower, surface.upper)
    if step @ step < 1e-14:  # The quadratic is exact to rounding error there.
        return replace(point, x=x, gradient=point.gradient + point.hessian @ (x - point.x))
    polished = surface.objective(x)
    return polished if polished.finite and polished.value > point.value - SAME_HEIGHT else point
