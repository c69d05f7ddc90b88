"""What users read, N and the parameters, as functions of the optimizer's coordinates."""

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
    origin: float = 0.0

    @np.errstate(all="ignore")
    def forward(self, value: float) -> float:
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
        """How fast the value changes with its link."""
        by_name = {"log": value, "logit": value * (1 - value), "unseen": 1 + value - self.origin}
        return by_name.get(self.name, 1.0)


IDENTITY, LOG, LOGIT = Link("identity"), Link("log"), Link("logit")


@dataclass(frozen=True)
class Linear:
    """A linear function of the last coordinates, so that it holds with or without N before them."""

    weights: Array
    shift: float = 0.0

    def __call__(self, x: Array) -> Point:
        gradient = np.concatenate([np.zeros(len(x) - len(self.weights)), self.weights])
        return Point(x, float(gradient @ x + self.shift), gradient, np.zeros((len(x), len(x))))


@dataclass(frozen=True)
class Quantity:
    """A named function of the coordinates. ``linked`` gives it on the scale of its link.

    ``coordinate`` is set where that is one of the coordinates itself. ``at_top`` and
    ``at_bottom`` tell the user what it means when the estimate is at that end of its range.
    """

    name: str
    linked: Objective
    link: Link = IDENTITY
    coordinate: int | None = None
    at_top: str | None = None
    at_bottom: str | None = None

    def at(self, x: Array) -> float:
        return self.link.inverse(self.linked(x).value)

    def held(self, N: float) -> float:
        """The coordinate of a population size that the user holds fixed."""
        if not (seen := self.link.origin) <= N < 0.99 * LARGEST_MULTIPLE * seen:
            raise DataError(f"N={N} must be finite and at least the {seen:,.0f} seen.")
        return self.link.forward(N)


def abundance(seen: float, size: int, coordinate: int = 0, name: str = "N") -> Quantity:
    """N, whose coordinate is log(1 + N − seen): 0 at the boundary, and even-handed far above it."""
    return Quantity(name, Linear(np.eye(size)[coordinate]), Link("unseen", seen), coordinate)


def coefficients(
    names: Sequence[str], to_user: Array, first: int, size: int, link: Link = IDENTITY
) -> list[Quantity]:
    """The user's coefficients of one block of θ, which has ``size`` elements in all."""
    weights = np.zeros((len(names), size))
    weights[:, first : first + to_user.shape[1]] = to_user
    return [Quantity(name, Linear(row), link) for name, row in zip(names, weights, strict=True)]


def sigma(weights: Array) -> Quantity:
    """The standard deviation of a normal effect, whose logarithm is linear in θ."""
    note = (
        "sigma is on its boundary of 0: the data show no heterogeneity, and N is that of the model "
        "without it. The profile interval still allows for some."
    )
    return Quantity("sigma", Linear(weights), LOG, at_bottom=note)


def bounds_with_abundance(seen: float, parameters: int) -> tuple[Array, Array]:
    """The bounds of (log(1 + N − seen), θ)."""
    lower, upper = np.full(1 + parameters, -np.inf), np.full(1 + parameters, np.inf)
    lower[0], upper[0] = 0.0, math.log(LARGEST_MULTIPLE * seen)
    return lower, upper


def from_unseen(x: Array, value: float, gradient: Array, hessian: Array) -> Point:
    """Turn derivatives in (N, θ) into derivatives in (log(1 + N − seen), θ). Works in place."""
    _stretch(math.exp(x[0]), gradient, hessian)
    return Point(x, value, gradient, hessian)


@kernel
def _stretch(factor: float, gradient: Array, hessian: Array) -> None:
    gradient[0] *= factor
    for i in range(len(gradient)):
        hessian[0, i] *= factor
        hessian[i, 0] *= factor
    hessian[0, 0] += gradient[0]
