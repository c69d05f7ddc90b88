"""Weak priors on the parameters that can carry N to infinity.

Heterogeneity, a response to capture and one-inflation are poorly determined in a small study, and
N is very sensitive to them. These priors leave every usual value alone, and rule out the absurd.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.inference.newton import Objective, Point
from pymc_capture.inference.quantities import Quantity


class SplitNormal(NamedTuple):
    """A normal prior on a parameter's link scale, with another standard deviation on each side."""

    centre: float
    below: float
    above: float


# By the parameter's name. The wide side of a split prior is the one that lowers N. It serves only
# to keep the search from drifting towards a boundary.
PRIORS = {
    "sigma": SplitNormal(math.log(0.8), 2.0, 0.7),  # log of a normal effect's standard deviation
    "alpha": SplitNormal(math.log(0.5), 0.8, 2.0),  # log of the negative binomial's shape
    "w": SplitNormal(1.0, 2.0, 2.0),  # logit of the share that is not inflated
    "marked": SplitNormal(0.0, 1.5, 1.5),
    "last": SplitNormal(0.0, 2.0, 2.0),
    "latent[T.2]": SplitNormal(0.0, 3.0, 3.0),  # the gap between two classes' predictors
    "class2[Intercept]": SplitNormal(0.0, 2.0, 2.0),  # the log odds of their sizes
}


@dataclass(frozen=True)
class WithPriors:
    """A log-likelihood plus the log of the priors, each scaled so that its highest value is 1."""

    log_likelihood: Objective
    priors: Sequence[
        tuple[Quantity, SplitNormal]
    ]  # each parameter is linear in θ on its link scale

    def __call__(self, x: Array) -> Point:
        point = self.log_likelihood(x)
        value, gradient, hessian = point.value, point.gradient, point.hessian
        for parameter, prior in self.priors:
            linked = parameter.linked(x)
            distance = linked.value - prior.centre
            precision = (prior.below if distance < 0 else prior.above) ** -2
            value = value - precision * distance**2 / 2
            gradient = gradient - precision * distance * linked.gradient
            hessian = hessian - precision * np.outer(linked.gradient, linked.gradient)
        return Point(x, value, gradient, hessian)
