"""Density, which is a function of N and of the coefficients of its formula."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.inference.estimate import Covariance, Estimate
from pymc_capture.inference.newton import Point
from pymc_capture.inference.quantities import Link, Quantity
from pymc_capture.models.spatial.survey.habitat import Cells

INTERCEPT = "density[Intercept]"


@dataclass(frozen=True)
class LogDensity:
    """The log of the mean density per hectare in some cells, less log N, as a function of θ."""

    design: Array  # of those cells, as (coefficients, cells)
    habitat: Sequence[Cells]
    of_density: slice  # the coefficients' places in θ

    def __call__(self, theta: Array) -> Point:
        coefficients = theta[self.of_density]
        hectares = [np.full(len(cells), cells.hectares / len(cells)) for cells in self.habitat]
        everywhere = np.hstack([cells.density for cells in self.habitat])
        own = _log_total(coefficients, self.design, 1 / self.design.shape[1])
        total = _log_total(coefficients, everywhere, np.concatenate(hectares))
        gradient, hessian = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        gradient[self.of_density] = own.gradient - total.gradient
        hessian[self.of_density, self.of_density] = own.hessian - total.hessian
        return Point(theta, own.value - total.value, gradient, hessian)

    def with_size(self, size: Link, x: Array) -> Point:
        """The log density itself, at a point x of the full likelihood."""
        rest, N = self(x[1:]), size.inverse(x[0])
        slope = size.derivative(N) / N
        hessian = np.pad(rest.hessian, (1, 0))
        hessian[0, 0] = slope * (1 - slope)
        return Point(x, float(np.log(N)) + rest.value, np.r_[slope, rest.gradient], hessian)


def _log_total(coefficients: Array, design: Array, weights: Array | float) -> Point:
    """log Σ weight × exp(coefficients · design), with its derivatives."""
    logs = coefficients @ design
    shares = weights * np.exp(logs - logs.max())
    value, shares = logs.max() + float(np.log(shares.sum())), shares / shares.sum()
    mean = design @ shares
    return Point(coefficients, value, mean, (design * shares) @ design.T - np.outer(mean, mean))


def with_log_densities(
    estimate: Estimate, parameters: Sequence[Quantity], densities: Mapping[str, LogDensity]
) -> Estimate:
    """Add log densities to an estimate, each with a standard error and, in a full fit, a profile.

    ``parameters`` are the model's, which are linear in θ, and follow N in the estimate.
    """
    theta, size = estimate.theta, estimate.links[estimate.size_name]
    points = {name: density(theta) for name, density in densities.items()}
    values = {name: math.log(estimate.N) + point.value for name, point in points.items()}
    # Each density's derivatives in N and in the parameters, for the delta method.
    to_theta = np.linalg.inv([parameter.linked(theta).gradient for parameter in parameters])
    slopes = np.zeros((len(points), len(estimate.values)))
    slopes[:, 0] = 1 / estimate.N
    slopes[:, 1 : 1 + len(parameters)] = [point.gradient @ to_theta for point in points.values()]
    is_needed = np.abs(slopes) > 1e-12 * np.abs(slopes).max(axis=1, keepdims=True)
    undetermined = np.array([name in estimate.undetermined for name in estimate.values])
    # A coefficient that has run off leaves the densities that hardly depend on it as they are.
    depends = np.abs(slopes[:, undetermined]).max(axis=1, initial=0) > 1e-4
    slopes = np.where(is_needed & ~undetermined, slopes, 0.0)
    slopes[depends] = math.nan

    def covariance() -> Covariance:
        own = estimate.covariance.actual
        # A density has no variance if something that it depends on has none.
        is_unknown = (slopes[:, np.isnan(np.diag(own))] != 0).any(axis=1, keepdims=True)
        cross = np.where(is_unknown, math.nan, slopes @ np.nan_to_num(own))
        return Covariance(np.block([[own, cross.T], [cross, cross @ slopes.T]]))

    profiled = densities.items() if estimate.is_full else ()
    quantities = {name: Quantity(name, partial(own.with_size, size)) for name, own in profiled}
    return replace(
        estimate,
        values=estimate.values | values,
        links=estimate.links | dict.fromkeys(values, Link("identity")),
        quantities=estimate.quantities | quantities,
        undetermined=estimate.undetermined
        | {n for n, bad in zip(values, depends, strict=True) if bad},
        compute_covariance=covariance,
    )
