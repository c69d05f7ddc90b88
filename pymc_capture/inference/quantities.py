"""The quantities that users read, N and the parameters, as functions of the optimizer's x.

x is θ, the vector of whitened parameters. In a full likelihood, log(1 + N − seen) comes before θ.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from custom_ops.kernels import Array, kernel
from pymc_capture.errors import DataError
from pymc_capture.inference.newton import Objective, Point

# An N beyond this multiple of the number seen counts as infinite.
LARGEST_MULTIPLE = 1e8


@dataclass(frozen=True)
class Link:
    """The scale on which a quantity is optimized and profiled."""

    name: str  # "identity", "log", "logit", or "unseen" for log(1 + N − origin)
    origin: float = 0.0  # the number seen, for the link "unseen"

    @np.errstate(all="ignore")
    def forward(self, value: float) -> float:
        """Convert a value to the link scale."""
        match self.name:
            case "log":
                return float(np.log(value))
            case "logit":
                return float(np.log(value) - np.log1p(-value))
            case "unseen":
                return float(np.log1p(value - self.origin))
        return value

    @np.errstate(all="ignore")
    def inverse(self, linked: float) -> float:
        """Convert from the link scale back to a value."""
        match self.name:
            case "log":
                return float(np.exp(linked))
            case "logit":
                return float(1 / (1 + np.exp(-linked)))
            case "unseen":
                return float(self.origin + np.expm1(linked))
        return float(linked)

    @property
    def range(self) -> tuple[float, float]:
        """The least and the most that a value can be."""
        if self.name == "unseen":
            return self.origin, math.inf
        return self.inverse(-math.inf), self.inverse(math.inf)

    def derivative(self, value: float) -> float:
        """The derivative of the inverse link at this value, as the delta method needs it."""
        by_name = {"log": value, "logit": value * (1 - value), "unseen": 1 + value - self.origin}
        return by_name.get(self.name, 1.0)


IDENTITY, LOG, LOGIT = Link("identity"), Link("log"), Link("logit")


@dataclass(frozen=True)
class Linear:
    """The linear function ``weights @ θ + shift``.

    θ is taken from the end of x, so the function works whether or not N's coordinate comes first.
    """

    weights: Array
    shift: float = 0.0

    def __call__(self, x: Array) -> Point:
        gradient = np.concatenate([np.zeros(len(x) - len(self.weights)), self.weights])
        return Point(x, float(gradient @ x + self.shift), gradient, np.zeros((len(x), len(x))))


@dataclass(frozen=True)
class Quantity:
    """Something that a fit reports, such as N or a coefficient, as a function of x."""

    name: str
    linked: Objective  # gives it on its link scale, with the gradient and Hessian in x
    link: Link = IDENTITY
    coordinate: int | None = None  # its index in x, if ``linked`` is simply that coordinate
    at_top: str | None = None  # the note to users if the estimate is at the top of its range
    at_bottom: str | None = None  # the note if it is at the bottom

    def at(self, x: Array) -> float:
        """The quantity's value at x, on the scale that users read."""
        return self.link.inverse(self.linked(x).value)

    def held(self, N: float) -> float:
        """Check a population size that the user holds fixed, and return it on the link scale."""
        seen = self.link.origin
        if not seen <= N < 0.99 * LARGEST_MULTIPLE * seen:
            raise DataError(f"N={N} must be finite and at least the {seen:,.0f} seen.")
        return self.link.forward(N)


def abundance(seen: float, size: int, coordinate: int = 0, name: str = "N") -> Quantity:
    """Make the quantity N, whose log(1 + N − seen) is one of the ``size`` coordinates of x.

    That scale is 0 where no one is unseen, and close to log N where most are.
    """
    return Quantity(name, Linear(np.eye(size)[coordinate]), Link("unseen", seen), coordinate)


def coefficients(
    names: Sequence[str], to_user: Array, first: int, size: int, link: Link = IDENTITY
) -> list[Quantity]:
    """Make a quantity for each of the user's coefficients in one design.

    ``to_user`` converts the design's whitened coefficients to the user's. They start at index
    ``first`` of θ, whose whole length is ``size``.
    """
    weights = np.zeros((len(names), size))
    weights[:, first : first + to_user.shape[1]] = to_user
    return [Quantity(name, Linear(row), link) for name, row in zip(names, weights, strict=True)]


def sigma(weights: Array, offset: float = 0.0) -> Quantity:
    """Make the quantity sigma, a normal effect's standard deviation: exp(weights @ θ + offset)."""
    note = (
        "sigma is on its boundary of 0: the data show no heterogeneity, and N is that of the model "
        "without it. The profile interval still allows for some."
    )
    return Quantity("sigma", Linear(weights, offset), LOG, at_bottom=note)


def bounds_with_abundance(seen: float, parameters: int) -> tuple[Array, Array]:
    """The lower and upper bounds of x = (log(1 + N − seen), θ). Only the first is bounded."""
    lower, upper = np.full(1 + parameters, -np.inf), np.full(1 + parameters, np.inf)
    lower[0], upper[0] = 0.0, math.log(LARGEST_MULTIPLE * seen)
    return lower, upper


def from_unseen(x: Array, value: float, gradient: Array, hessian: Array) -> Point:
    """Turn derivatives in (N, θ) into derivatives in (log(1 + N − seen), θ). Works in place."""
    _rescale_size_derivatives(math.exp(x[0]), gradient, hessian)
    return Point(x, value, gradient, hessian)


@kernel
def _rescale_size_derivatives(factor: float, gradient: Array, hessian: Array) -> None:
    """Apply the chain rule from N to x[0]. Both dN/dx[0] and d²N/dx[0]² equal ``factor``."""
    gradient[0] *= factor
    for i in range(len(gradient)):
        hessian[0, i] *= factor
        hessian[i, 0] *= factor
    hessian[0, 0] += gradient[0]
