"""The part of a prior of N that lies above the number seen: its bounds, mass and draws."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import IntervalTransform
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from custom_ops.kernels import Array
from pymc_capture.bayes.inputs import is_fixed
from pymc_capture.bayes.interpreter import interpreted
from pymc_capture.inference.quantities import LARGEST_MULTIPLE

_CELLS = 500  # of the grid on which a prior is drawn


def has_parents(prior: TensorVariable) -> bool:
    """Whether the prior depends on other variables of the model."""
    return not set(pm.modelcontext(None).basic_RVs).isdisjoint(ancestors([prior]))


def is_discrete(prior: Any) -> bool:
    return isinstance(prior, TensorVariable) and "int" in prior.dtype


def support(prior: TensorVariable) -> tuple[Any, Any]:
    """The lower and upper bounds of a prior's support, with None for a bound that it lacks."""
    with warnings.catch_warnings(action="ignore"):  # A mixture warns that it has none.
        transform = _default_transform(prior.owner.op, prior)
    if isinstance(transform, IntervalTransform):
        return transform.args_fn(*prior.owner.inputs)
    if prior.ndim or has_parents(prior) or not is_fixed(prior):
        return None, None
    # Mixtures and custom distributions do not declare their ends, so look for them.
    sizes = pt.dvector()
    log_density = interpreted([sizes], pm.logp(prior, sizes))

    def first_allowed(outside: float, inside: float) -> float | None:
        """The first size with a positive density, going from ``outside`` towards ``inside``.

        Each pass searches the step of the last grid in which the density began. The result is None
        if the density is positive from the start, or nowhere.
        """
        for _ in range(4):
            grid = np.geomspace(outside, inside, 10_000)
            with np.errstate(all="ignore"):
                first = (log_density(grid) > -np.inf).argmax()
            if first == 0:
                return None
            outside, inside = grid[first - 1 : first + 1]
        return inside

    return first_allowed(1, 1e15), first_allowed(1e15, 1)


def whole_support(prior: TensorVariable) -> tuple[Array, Array]:
    """The least and the greatest value of a discrete prior, or 0 and inf if they can change."""
    if has_parents(prior) or not is_fixed(prior):
        return np.array(0.0), np.array(np.inf)
    sizes = prior.type()
    log_mass = interpreted([sizes], pm.logp(prior, sizes))
    typical = interpreted([], support_point(prior))()

    def last_allowed(outside: Any) -> Array:
        """Bisect between a typical value and one outside the support."""
        inside = typical
        while (np.abs(outside - inside) > 1).any():
            middle = np.asarray(inside + np.trunc((outside - inside) / 2), prior.dtype)
            with np.errstate(all="ignore"):
                allowed = log_mass(middle) > -np.inf
            inside, outside = np.where(allowed, middle, inside), np.where(allowed, outside, middle)
        return np.asarray(inside, float)

    return last_allowed(-1), last_allowed(2**50)


def log_mass_above(prior: TensorVariable, seen: TensorVariable) -> Any:
    """The prior's log P(N > seen), or 0 where PyMC cannot compute it.

    This only normalizes the prior, so leaving it out does not change a posterior.
    """
    try:
        mass = pm.logccdf(prior, seen)
    except NotImplementedError:
        return 0.0
    return pt.switch(mass > -np.inf, mass, 0.0)


def draw_between(prior: TensorVariable, lower: Any, upper: Any, shape: Any) -> TensorVariable:
    """Draw from a prior cut to [lower, upper], by inverting it on a grid of log(N − lower).

    Unlike ``pm.Truncated``, this takes any prior that has a density, however far out ``lower`` is.
    """
    quantile = pm.Uniform.dist(shape=shape)
    within_cell = pm.Uniform.dist(shape=shape)
    centres = (np.arange(_CELLS) + 0.5).reshape(-1, *[1] * quantile.ndim)
    low = pt.log(lower) - 20
    high = pt.log(pt.minimum(upper - lower, LARGEST_MULTIPLE * lower))
    # The first pass finds where the mass is, and the second lays a finer grid over that range.
    for _ in range(2):
        grid_start = low
        step = (high - low) / _CELLS
        grid = grid_start + step * centres
        # Adding the grid is the log Jacobian, which makes this a density of log(N − lower).
        log_density = pm.logp(prior, lower + pt.exp(grid)) + grid
        log_density = log_density - log_density.max(axis=0)
        low = pt.maximum(low, pt.switch(log_density > -15, grid, np.inf).min(axis=0) - step)
        high = pt.minimum(high, pt.switch(log_density > -15, grid, -np.inf).max(axis=0) + step)
    cumulative = pt.exp(log_density).cumsum(axis=0)
    # One uniform number picks the cell, and the other a place within it.
    cell = (cumulative < quantile * cumulative[-1]).sum(axis=0)
    return lower + pt.exp(grid_start + step * (cell + within_cell))


def draw_whole_between(prior: TensorVariable, lower: Any, upper: Any, shape: Any) -> TensorVariable:
    """Draw from a discrete prior cut to [lower, upper], by inverting it on a grid.

    Where the prior spans more numbers than the grid has cells, neighbours share a cell.
    """
    quantile = pm.Uniform.dist(shape=shape)
    within_cell = pm.Uniform.dist(shape=shape)
    cells = np.arange(_CELLS).reshape(-1, *[1] * quantile.ndim)
    # A geometric grid finds where the mass is, and two even ones close in on it.
    edges = lower - 1 + pt.floor((upper - lower + 2) ** (cells / _CELLS))
    widths = lower - 1 + pt.floor((upper - lower + 2) ** ((cells + 1) / _CELLS)) - edges
    log_mass = _log_masses(prior, edges, widths, upper)
    for _ in range(2):
        low = pt.switch(log_mass > -20, edges - widths, np.inf).min(axis=0)
        high = pt.switch(log_mass > -20, edges + 2 * widths, -np.inf).max(axis=0)
        low = pt.maximum(low, lower)
        widths = pt.ceil((pt.minimum(high, upper + 1) - low) / _CELLS)
        edges = low + widths * cells
        log_mass = _log_masses(prior, edges, widths, upper)
    cumulative = pt.exp(log_mass).cumsum(axis=0)
    cell = (cumulative < quantile * cumulative[-1]).sum(axis=0)
    return pt.minimum(low + widths * cell + pt.floor(widths * within_cell), upper)


def _log_masses(prior: TensorVariable, edges: Any, widths: Any, upper: Any) -> TensorVariable:
    """The log mass of each cell of whole numbers, relative to the largest, from its middle."""
    middles = edges + pt.floor((widths - 1) / 2)
    log_mass = pm.logp(prior, pt.maximum(middles, 0).astype(prior.dtype)) + pt.log(widths)
    log_mass = pt.switch(edges > upper, -np.inf, log_mass)
    return log_mass - log_mass.max(axis=0)
