"""The part of a prior of N that lies above the number seen: its bounds, mass and draws."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import IntervalTransform
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_capture.bayes.inputs import is_fixed
from pymc_capture.bayes.interpreter import interpreted
from pymc_capture.inference.quantities import LARGEST_MULTIPLE

_CELLS = 500  # of the grid on which a prior is drawn


def has_parents(prior: TensorVariable) -> bool:
    """Whether the prior depends on other variables of the model."""
    return not set(pm.modelcontext(None).basic_RVs).isdisjoint(ancestors([prior]))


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


def log_mass_above(prior: TensorVariable, seen: TensorVariable) -> Any:
    """The prior's log P(N ≥ seen), or 0 where PyMC cannot compute it.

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
