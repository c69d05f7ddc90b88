"""Maximize a likelihood with several quantities held at given values.

A quantity may be any function of the optimizer's x, so this uses an augmented Lagrangian: a penalty
pulls each quantity to its value, and a multiplier removes the error that the penalty leaves.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.errors import DataError, EstimationError, quoted
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.newton import Objective, Point
from pymc_capture.inference.quantities import Quantity
from pymc_capture.inference.surface import Surface

_STIFFNESS = 1e3  # of the penalty, as a multiple of the likelihood's curvature


@dataclass(frozen=True)
class Constraints:
    """Quantities, with the value at which each is held on its link scale."""

    quantities: Sequence[Quantity]
    targets: Array
    units: Array  # about a standard error of each

    @classmethod
    def of(cls, estimate: Estimate, values: Mapping[str, float]) -> "Constraints":
        maximum = estimate.required_maximum
        quantities = [estimate.quantities[name] for name in values]
        gradients = [quantity.linked(maximum.point.x).gradient for quantity in quantities]
        directions = [gradient / np.linalg.norm(gradient) for gradient in gradients]
        if values and np.linalg.matrix_rank(directions, 1e-10) < len(values):
            raise DataError(f"Some of {quoted(values)} follow from the others. Leave those out.")
        # On a boundary or a ridge a quantity has no usable standard error.
        units = [
            np.sqrt(np.clip(g @ maximum.covariance @ g, 1e-4 * g @ g, g @ g)) for g in gradients
        ]
        targets = [q.link.forward(values[q.name]) for q in quantities]
        return cls(quantities, np.array(targets), np.array(units))

    def errors(self, x: Array) -> Array:
        """How far each quantity is from its value, in its unit."""
        values = np.array([quantity.linked(x).value for quantity in self.quantities])
        return (values - self.targets) / self.units

    def highest(self, surface: Surface, start: Array) -> Point:
        """The highest point of a surface that meets the constraints, from several starts."""
        points = [self._climb(surface, x) for x in (start, *surface.starts)]
        # Where latent classes have swapped labels, another class's parameter is being held.
        in_order = surface.canonical or np.asarray
        valid = [p for p in points if p and (np.abs(self.errors(in_order(p.x))) < 1e-3).all()]
        if not valid:
            raise EstimationError(
                "The likelihood could not be maximized at those values. They may be impossible "
                "under this model, or put its latent classes out of order."
            )
        return max(valid, key=lambda point: point.value)

    def _climb(self, surface: Surface, x: Array) -> Point | None:
        """Find a constrained maximum from one start, or None if the search fails."""
        multipliers, stiffness, last_error = np.zeros(len(self.targets)), _STIFFNESS, np.inf
        for _ in range(40):
            objective = partial(self._penalized, surface.objective, multipliers, stiffness)
            point, converged = replace(surface, objective=objective).maximize(x, tolerance=1e-9)
            if not point.finite:
                return None
            x, errors = point.x, self.errors(point.x)
            error = np.abs(errors).max(initial=0)
            if error < 1e-5:
                # With the multipliers' term, the height is right to the square of the errors.
                return point if converged else None
            multipliers = multipliers + stiffness * errors
            stiffness *= 10 if error > last_error / 10 else 1
            last_error = error
        return None

    def _penalized(
        self, objective: Objective, multipliers: Array, stiffness: float, x: Array
    ) -> Point:
        point = objective(x)
        value, gradient, hessian = point.value, point.gradient.copy(), point.hessian.copy()
        terms = zip(self.quantities, self.targets, self.units, multipliers, strict=True)
        for quantity, target, unit, multiplier in terms:
            linked = quantity.linked(x)
            error, slope = (linked.value - target) / unit, linked.gradient / unit
            pull = multiplier + stiffness * error
            value -= multiplier * error + stiffness * error**2 / 2
            gradient -= pull * slope
            hessian -= stiffness * np.outer(slope, slope) + pull * linked.hessian / unit
        return Point(x, value, gradient, hessian)
