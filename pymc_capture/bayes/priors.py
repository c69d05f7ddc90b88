"""The part of a prior of N that lies above the number seen: its ends, its mass and its draws."""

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

_CELLS = 500


def has_parents(prior: TensorVariable) -> bool:
    """Whether the prior depends on other variables of the model."""
    return not set(pm.modelcontext(None).basic_RVs).isdisjoint(ancestors([prior]))


def support(prior: TensorVariable) -> tuple[Any, Any]:
    """The least and the most that a prior allows. Either is None where there is no such end."""
    with warnings.catch_warnings(action="ignore"):  # A mixture warns that it has none.
        transform = _default_transform(prior.owner.op, prior)
    if isinstance(transform, IntervalTransform):
        return transform.args_fn(*prior.owner.inputs)
    if prior.ndim or has_parents(prior) or not is_fixed(prior):
        return None, None
    # Mixtures and custom distributions do not declare their ends, so look for them.
    sizes = pt.dvector()
    density = interpreted([sizes], pm.logp(prior, sizes))

    def first_allowed(outside: float, inside: float) -> float | None:
        for _ in range(4):
            grid = np.geomspace(outside, inside, 10_000)
            with np.errstate(all="ignore"):
                first = (density(grid) > -np.inf).argmax()
            if first == 0:
                return None
            outside, inside = grid[first - 1 : first + 1]
        return inside

    return first_allowed(1, 1e15), first_allowed(1e15, 1)


def log_mass_above(prior: TensorVariable, seen: TensorVariable) -> Any:
    """log P(N ≥ seen), or 0 where PyMC cannot compute it. A posterior needs no such constant."""
    try:
        mass = pm.logccdf(prior, seen)
    except NotImplementedError:
        return 0.0
    return pt.switch(mass > -np.inf, mass, 0.0)


def draw_between(prior: TensorVariable, lower: Any, upper: Any, shape: Any) -> TensorVariable:
    """Invert the distribution on a grid of log(N − lower), laid twice to find where the mass is.

    Unlike ``pm.Truncated``, this takes any prior that has a density, however far out ``lower`` is.
    """
    share, within = pm.Uniform.dist(shape=shape), pm.Uniform.dist(shape=shape)
    centres = (np.arange(_CELLS) + 0.5).reshape(-1, *[1] * share.ndim)
    low = pt.log(lower) - 20
    high = pt.log(pt.minimum(upper - lower, LARGEST_MULTIPLE * lower))
    for _ in range(2):
        first, step = low, (high - low) / _CELLS
        grid = first + step * centres
        height = pm.logp(prior, lower + pt.exp(grid)) + grid
        height = height - height.max(axis=0)
        low = pt.maximum(low, pt.switch(height > -15, grid, np.inf).min(axis=0) - step)
        high = pt.minimum(high, pt.switch(height > -15, grid, -np.inf).max(axis=0) + step)
    cumulative = pt.exp(height).cumsum(axis=0)
    cell = (cumulative < share * cumulative[-1]).sum(axis=0)
    return lower + pt.exp(first + step * (cell + within))
