"""The likelihood of θ together with N, the total at the sites.

Given the records and θ, the total missed has a mean m, and a variance m + m²/k. It is Poisson, or a
sum of negative binomials, for which one with that mean and variance stands in. So

    ℓ(N, θ) = ℓ(θ) − D / 2,

where D is that distribution's deviance at N − n. D is 0 at the mean. So the maximum is that of
ℓ(θ), with N = n + m, and no coefficient's profile changes. The profile of N allows both for the
uncertain θ and for chance in the number missed (Bjørnstad, 1990).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from custom_ops.kernels import Array, Derivatives
from pymc_capture.inference.newton import Point
from pymc_capture.models.sites.likelihood import SiteLikelihood, SiteTerms

# Added to the number missed and to its mean, as in Gosper's form of Stirling's formula. Without it
# the deviance has an infinite slope where none is missed.
CONTINUITY = 1 / 6
# k is kept below this many times n. That adds under 0.1% to the variance of N, and stops the ridge
# from growing too narrow to follow where the interval is unbounded.
LARGEST_SHAPE = 1000.0


def _exponential(logs: Derivatives) -> Derivatives:
    """The exponential of each site's value, with its derivatives."""
    value = np.exp(logs.value)
    hessian = value * (logs.hessian + logs.gradient[:, None] * logs.gradient)
    return Derivatives(value, value * logs.gradient, hessian)


def missed_moments(terms: SiteTerms) -> tuple[Point, Point]:
    """The mean of the total missed, and the excess of its variance over that, as functions of θ."""
    logs, size = terms.log_missed, len(terms.theta)
    mean = terms.summed(_exponential(logs))
    if not terms.likelihood.has_shape:
        return mean, Point(terms.theta, 0.0, np.zeros(size), np.zeros((size, size)))
    # A site's excess is its mean squared, over its shape α + n.
    shapes = terms.shape + terms.likelihood.seen
    excess = Derivatives(2 * logs.value - np.log(shapes), 2 * logs.gradient, 2 * logs.hessian)
    share = terms.shape / shapes
    excess.gradient[2] -= share
    excess.hessian[2, 2] -= share * (1 - share)
    return mean, terms.summed(_exponential(excess))


def _composed(inner: Sequence[Point], value: float, gradient: Array, hessian: Array) -> Point:
    """Apply the chain rule to a function of several Points, given its derivatives in them."""
    jacobian = np.array([point.gradient for point in inner])
    curvature = np.tensordot(gradient, [point.hessian for point in inner], 1)
    return Point(
        inner[0].x, value, gradient @ jacobian, jacobian.T @ hessian @ jacobian + curvature
    )


def _half_deviance(u: float, m: float, k: float) -> tuple[float, Array, Array]:
    """Half the deviance of a count u from a negative binomial, with derivatives in (u, m, k)."""
    gap = u - m
    ratio, damped = np.log1p(gap / m), np.log1p(gap / (m + k))
    by_u_m, by_u_k = -k / (m * (m + k)), gap / ((m + k) * (u + k))
    by_m_k = -gap / (m + k) ** 2
    hessian = [
        [k / (u * (u + k)), by_u_m, by_u_k],
        [by_u_m, u / m**2 - (u + k) / (m + k) ** 2, by_m_k],
        [by_u_k, by_m_k, by_m_k * gap / (u + k)],
    ]
    gradient = [ratio - damped, gap * by_u_m, gap / (m + k) - damped]
    return float(u * ratio - (u + k) * damped), np.array(gradient), np.array(hessian)


@dataclass(frozen=True)
class TotalLikelihood:
    """ℓ(N, θ) as a function of x = (log(1 + N − n), θ)."""

    sites: SiteLikelihood

    @np.errstate(all="ignore")
    def __call__(self, x: Array) -> Point:
        terms = self.sites.at(x[1:])
        records, mean, excess = (
            _with_size(x, point) for point in (terms.log_likelihood(), *missed_moments(terms))
        )
        m, e = np.float64(mean.value + CONTINUITY), excess.value
        k = 1 / (e / m**2 + 1 / (LARGEST_SHAPE * self.sites.seen.sum()))
        slopes = np.array([-2 * e / m**3, 1 / m**2])  # of 1 / k, in m and e
        curvatures = np.array([[6 * e / m**4, -2 / m**3], [-2 / m**3, 0]])
        hessian = 2 * k**3 * np.outer(slopes, slopes) - k**2 * curvatures
        shape = _composed([mean, excess], k, -(k**2) * slopes, hessian)
        along_size = np.eye(len(x))[0] * math.exp(x[0])
        missed = Point(x, math.expm1(x[0]), along_size, np.diag(along_size))
        half = _composed([missed, mean, shape], *_half_deviance(missed.value + CONTINUITY, m, k))
        return Point(
            x,
            records.value - half.value,
            records.gradient - half.gradient,
            records.hessian - half.hessian,
        )


def _with_size(x: Array, point: Point) -> Point:
    """Turn a function of θ into one of x."""
    gradient, hessian = np.zeros(len(x)), np.zeros((len(x), len(x)))
    gradient[1:], hessian[1:, 1:] = point.gradient, point.hessian
    return Point(x, point.value, gradient, hessian)
