"""The penalty that holds N near Chao's lower bound where the likelihood is nearly flat."""

import math
from dataclasses import dataclass
from functools import partial

from custom_ops.kernels import Array
from pymc_capture.errors import DataError
from pymc_capture.inference.newton import Objective, Point


@dataclass(frozen=True)
class Penalty:
    """(N − C)² / (2n (C − n)²) for N above Chao's bound C, and 0 below it."""

    seen: float
    chao_unseen: float

    @classmethod
    def of(cls, counts: Array, weights: Array) -> "Penalty":
        """From each row's number of captures."""
        once, twice = weights[counts == 1].sum(), weights[counts == 2].sum()
        # Without anyone seen twice, Chao's bias-corrected form is the usual stand-in.
        unseen = once**2 / (2 * twice) if twice else once * (once - 1) / 2
        if unseen == 0:
            raise DataError(
                "The penalty needs Chao's bound to exceed the number seen, and too few individuals "
                "were seen exactly once for that. Use penalized=False."
            )
        return cls(float(weights.sum()), float(unseen))

    def apply(self, objective: Objective) -> Objective:
        """Penalize an objective whose first coordinate is log(1 + N − n)."""
        return partial(self._penalized, objective)

    def _penalized(self, objective: Objective, x: Array) -> Point:
        point, stretch = objective(x), math.exp(x[0])
        excess = stretch - 1 - self.chao_unseen
        if excess <= 0:
            return point
        stiffness = 1 / (self.seen * self.chao_unseen**2)
        gradient, hessian = point.gradient.copy(), point.hessian.copy()
        gradient[0] -= stiffness * excess * stretch
        hessian[0, 0] -= stiffness * stretch * (stretch + excess)
        return Point(x, point.value - stiffness * excess**2 / 2, gradient, hessian)
