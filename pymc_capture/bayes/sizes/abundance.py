"""Abundance: a population size, as a variable of a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import convert_dims, shape_from_dims
from pymc.logprob.abstract import MeasurableOp
from pytensor.tensor import TensorVariable

from custom_ops.kernels import Array
from custom_ops.numerical import Numerical
from pymc_capture.bayes.inputs import checked, current_value, is_fixed
from pymc_capture.bayes.sizes.kinds import FlatRV, ReciprocalRV, UserPriorRV, WholeRV
from pymc_capture.bayes.sizes.priors import (
    draw_between,
    draw_whole_between,
    has_parents,
    is_discrete,
    log_mass_above,
    support,
    whole_support,
)
from pymc_capture.errors import DataError, warn
from pymc_capture.inference.quantities import LARGEST_MULTIPLE

NOBODY_SEEN = (
    "A site where nobody was seen needs a discrete prior of N, such as prior=pm.Poisson.dist(rate)."
)


def Abundance(name: str, seen: Any, prior: Any = "reciprocal", **kwargs: Any) -> TensorVariable:
    """Add a population size N to the model. It is at least the number seen.

    Parameters
    ----------
    seen : int, or one for each population
        It may be ``pm.Data``, or an expression of data such as ``counts.shape[0]``. With a
        discrete prior it may be 0.
    prior : "reciprocal", "flat", or a distribution made with ``.dist()``
        The default is 1/N, up to 1e8 times the number seen.
        A distribution may depend on other variables, and its support may be bounded.
        With a discrete one, such as ``pm.Poisson.dist(rate)``, N is a whole number. Use that for
        small sites that share parameters. With any other prior, N is continuous.
    **kwargs
        ``dims``, ``initval`` and the like, as for any PyMC variable.

    Returns
    -------
    TensorVariable
        The variable, which has been added to the model.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     N = Abundance("N", seen=38)
    >>> model.free_RVs
    [N]
    """
    return abundance(name, seen, prior, None, **kwargs)


def abundance(
    name: str, seen: Any, prior: Any, start: float | None, **kwargs: Any
) -> TensorVariable:
    """Add an Abundance to the model. Samplers begin at ``start``, if that is given."""
    model = pm.modelcontext(None)
    is_distribution = isinstance(prior, TensorVariable) and prior.owner is not None
    seen = _checked_seen(seen, least=0 if is_discrete(prior) else 1)
    if is_discrete(prior) and kwargs.keys() & {"transform", "default_transform"}:
        raise DataError(
            f"Its transform is what keeps {name} a whole number. Leave that argument out."
        )
    dims = convert_dims(kwargs.pop("dims", None))
    size = kwargs.pop("size", None)
    shape = kwargs.pop("shape", size)
    if shape is None and dims is not None:
        shape = shape_from_dims(dims, model)
    if shape is None:
        shape = _shape_of(prior if is_distribution and prior.ndim > seen.ndim else seen)
    uniform = pm.Uniform.dist(shape=shape)
    # Read the shape back from PyMC, which has turned any way of giving it into a vector.
    shape = tuple(uniform.owner.inputs[1]) if uniform.ndim else ()
    _check_shape(name, current_value(seen, "seen").shape, shape)

    if isinstance(prior, str) and prior in ("reciprocal", "flat"):
        start = pt.broadcast_to(2 * seen if start is None else np.float64(start), shape)
        # Either prior is drawn by inverting its distribution function at a uniform number.
        if prior == "flat":
            draw = seen * (1 + uniform * LARGEST_MULTIPLE)
            variable = FlatRV.of(Numerical(_warn_of_flat_draws)(uniform, draw), start, seen)
        else:
            variable = ReciprocalRV.of(seen * (1 + LARGEST_MULTIPLE) ** uniform, start, seen)
    elif (
        is_distribution
        and isinstance(prior.owner.op, MeasurableOp)
        and prior not in model.basic_RVs
    ):
        with_prior = _with_discrete_prior if is_discrete(prior) else _with_prior
        variable = with_prior(name, seen, prior, start, shape)
    else:
        raise DataError(
            f'The prior of {name} must be "reciprocal", "flat", or a discrete or continuous '
            "distribution made with .dist(), such as pm.Poisson.dist(rate) or "
            "pm.LogNormal.dist(6, 1)."
        )
    return model.register_rv(variable, name, dims=dims, **kwargs)


def _warn_of_flat_draws(draws: Array) -> Array:
    """Pass on draws from the flat prior unchanged, with a warning that they mislead."""
    warn(
        'The prior "flat" has nearly all of its mass at absurd sizes, so its draws mislead '
        "SMC and prior predictive checks. Use the default, or pm.Uniform.dist(0, most)."
    )
    return draws


def _with_prior(name: str, seen: Any, prior: Any, start: Any, shape: Any) -> TensorVariable:
    """Make the variable for an Abundance whose prior is a distribution of the user's choice."""
    least, most = support(prior)
    lower = seen if least is None else pt.maximum(seen, least)
    upper = pt.as_tensor(np.inf if most is None else most).astype("float64")
    if has_parents(prior):
        # The likelihood already says that N ≥ seen. Dividing by the probability of that would
        # cancel what it tells us about the variables on which the prior depends.
        log_mass = 0.0
    else:
        log_mass = log_mass_above(prior, seen)
        if (current_value(upper, "The prior's end") <= current_value(seen, "seen")).any():
            raise DataError(f"The prior of {name} ends at or below the number seen. Widen it.")
    try:
        typical = support_point(prior) if start is None else np.float64(start)
    except NotImplementedError:
        typical = 2 * lower
    # Samplers must begin strictly within the bounds, where the transform is finite.
    inside = pt.minimum(2 * lower, (lower + upper) / 2)
    start = pt.switch((lower < typical) & (upper > typical), typical, inside)
    draw = draw_between(prior, lower, upper, shape)
    upper_if_any = [] if most is None else [upper]
    return UserPriorRV.of(
        draw, pt.broadcast_to(start, shape), seen, prior, log_mass, lower, *upper_if_any
    )


def _with_discrete_prior(
    name: str, seen: Any, prior: Any, start: Any, shape: Any
) -> TensorVariable:
    """Make the variable for an Abundance that is a whole number."""
    if getattr(prior.owner.op, "ndim_supp", 0):
        raise DataError(
            f"The prior of {name} must be of each site alone, as pm.Poisson.dist(means) is. Give "
            "what the sites share as its parameters."
        )
    least, most = whole_support(prior)
    if (most < current_value(seen, "seen")).any():
        raise DataError(f"The prior of {name} ends below the number seen. Widen it.")
    lower = pt.maximum(pt.ceil(seen), least)
    upper = pt.minimum(lower + LARGEST_MULTIPLE * (lower + 1), most)
    log_mass = 0.0 if has_parents(prior) else log_mass_above(prior, lower - 1)
    # Where the prior's end is random it is not known here, but it must allow the number seen.
    start = lower if start is None else pt.clip(np.round(start), lower, upper)
    draw = draw_whole_between(prior, lower, upper, shape)
    return WholeRV.of(draw, pt.broadcast_to(start, shape), seen, prior, log_mass, lower, upper)


def _checked_seen(seen: Any, least: int) -> TensorVariable:
    """The number seen as a tensor, which is checked now and after any ``pm.set_data``."""
    given = current_value(seen, "seen")
    message = f"seen must be the number of individuals seen, {least} or more"
    try:
        numbers = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not (np.isfinite(numbers) & (numbers >= least)).all():
        remedy = f" {NOBODY_SEEN}" if least and (numbers == 0).any() else ""
        raise DataError(f"{message}, not {given!r}.{remedy}")
    if is_fixed(seen):
        return pt.as_tensor(numbers)
    return checked(seen, seen >= least, f"{message}.").astype("float64")


def _shape_of(tensor: TensorVariable) -> tuple:
    """A tensor's shape, with plain numbers for the axes whose length is fixed."""
    return tuple(size or tensor.shape[axis] for axis, size in enumerate(tensor.type.shape))


def _check_shape(name: str, seen_shape: tuple[int, ...], shape: tuple) -> None:
    """Refuse a ``seen`` that is neither one number nor a match for the last axes of N."""
    try:
        wanted = tuple(int(current_value(size, "shape")) for size in shape)
    except DataError:  # The shape is that of a random prior, and is not known yet.
        return
    if seen_shape != wanted[len(wanted) - len(seen_shape) :] and np.prod(seen_shape) > 1:
        raise DataError(f"{name} has shape {wanted}, but seen has {seen_shape}. Give one for each.")
