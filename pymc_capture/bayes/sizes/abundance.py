"""Abundance: a population size, as a variable of a PyMC model."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import convert_dims, shape_from_dims
from pymc.distributions.transforms import Interval, _default_transform
from pymc.logprob.abstract import MeasurableOp, _logprob
from pytensor.compile.ops import ViewOp
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable, subtensor
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.shape import Reshape, SpecifyShape

from custom_ops.kernels import Array
from custom_ops.numerical import Numerical
from pymc_capture.bayes.inputs import checked, current_value, is_fixed
from pymc_capture.bayes.sizes.priors import (
    draw_between,
    draw_whole_between,
    has_parents,
    is_discrete,
    log_mass_above,
    support,
    whole_support,
)
from pymc_capture.bayes.sizes.smoothing import WHOLE_INPUTS, SizeTerm, Smoothing
from pymc_capture.bayes.variables import DrawnRV
from pymc_capture.errors import DataError, warn
from pymc_capture.inference.quantities import LARGEST_MULTIPLE

NOBODY_SEEN = (
    "A site where nobody was seen needs a discrete prior of N, such as prior=pm.Poisson.dist(rate)."
)
# Operations that only select or rearrange the elements of a tensor.
_SELECTING_OPS = (
    subtensor.Subtensor,
    subtensor.AdvancedSubtensor,
    getattr(subtensor, "AdvancedSubtensor1", subtensor.AdvancedSubtensor),
    DimShuffle,
    Reshape,
    SpecifyShape,
    ViewOp,
)


class _AbundanceRV(DrawnRV):
    """The random variable behind an Abundance. Each kind of prior has a subclass.

    Its inputs are a draw, the starting point, the number seen, and then any that its prior needs.
    """

    name = "abundance"
    _print_name = ("Abundance", "\\operatorname{Abundance}")

    def log_density(self, value: Any, seen: Any, *rest: Any) -> TensorVariable:
        """The log prior density of N, at a value inside the support."""
        raise NotImplementedError

    def in_support(self, value: Any, seen: Any) -> TensorVariable:
        """Whether this value of N is inside the support of the prior."""
        return (value >= seen) & (value <= seen * (1 + LARGEST_MULTIPLE))

    def bounds(self, draw: Any, start: Any, seen: Any, *rest: Any) -> tuple[Any, Any]:
        """The lower and upper bounds that samplers keep N within. None means no bound."""
        return seen, None


class _ReciprocalRV(_AbundanceRV):
    """An Abundance with the default prior, whose density is proportional to 1/N."""

    def log_density(self, value: Any, seen: Any, *rest: Any) -> TensorVariable:
        return -pt.log(value) - np.log(np.log1p(LARGEST_MULTIPLE))


class _FlatRV(_AbundanceRV):
    """An Abundance with a uniform prior, from the number seen up to a very large multiple."""

    def log_density(self, value: Any, seen: Any, *rest: Any) -> TensorVariable:
        return -pt.log(seen * LARGEST_MULTIPLE)


class _UserPriorRV(_AbundanceRV):
    """An Abundance with the user's prior, cut off below the number seen.

    Its further inputs are the prior, the log of its mass above the number seen, the lower bound of
    N and, if there is one, the upper bound.
    """

    def log_density(self, value: Any, seen: Any, *rest: Any) -> TensorVariable:
        prior, log_mass, *_ = rest
        return pm.logp(prior, value) - log_mass

    def in_support(self, value: Any, seen: Any) -> TensorVariable:
        return value >= seen

    def bounds(self, draw: Any, start: Any, seen: Any, *rest: Any) -> tuple[Any, Any]:
        _, _, lower, *upper = rest
        return lower, upper[0] if upper else None


class _WholeRV(_UserPriorRV):
    """An Abundance with a discrete prior. It is stored as a float, so that PyMC gives it to NUTS.

    It always has an upper bound. The inputs after that are added by ``add_size_term``.
    """

    def log_density(self, value: Any, seen: Any, *rest: Any) -> TensorVariable:
        prior, log_mass, *_ = rest
        return pm.logp(prior, value.astype(prior.dtype)) - log_mass


@_logprob.register(_AbundanceRV)
def _log_density(
    op: _AbundanceRV, values: Any, draw: Any, start: Any, seen: Any, *rest: Any, **kwargs: Any
) -> TensorVariable:
    """The log prior density of an Abundance, which is −inf outside its support."""
    N = values[0]
    return pt.switch(op.in_support(N, seen), op.log_density(N, seen, *rest), -np.inf)


@_default_transform.register(_AbundanceRV)
def _bounding_transform(op: _AbundanceRV, rv: Any) -> Interval:
    """The transform that lets samplers move freely while N stays within its bounds."""
    return Interval(bounds_fn=op.bounds)


@_default_transform.register(_WholeRV)
def _smoothing_transform(op: _WholeRV, rv: Any) -> Smoothing:
    return Smoothing()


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
            variable = _FlatRV.of(Numerical(_warn_of_flat_draws)(uniform, draw), start, seen)
        else:
            variable = _ReciprocalRV.of(seen * (1 + LARGEST_MULTIPLE) ** uniform, start, seen)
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
    return _UserPriorRV.of(
        draw, pt.broadcast_to(start, shape), seen, prior, log_mass, lower, *upper_if_any
    )


def _with_discrete_prior(
    name: str, seen: Any, prior: Any, start: Any, shape: Any
) -> TensorVariable:
    """Make the variable for an Abundance that is a whole number."""
    least, most = whole_support(prior)
    if (most < current_value(seen, "seen")).any():
        raise DataError(f"The prior of {name} ends below the number seen. Widen it.")
    lower = pt.maximum(pt.ceil(seen), least)
    upper = pt.minimum(lower + LARGEST_MULTIPLE * (lower + 1), most)
    log_mass = 0.0 if has_parents(prior) else log_mass_above(prior, lower - 1)
    # Where the prior's end is random it is not known here, but it must allow the number seen.
    start = lower if start is None else pt.clip(np.round(start), lower, upper)
    draw = draw_whole_between(prior, lower, upper, shape)
    return _WholeRV.of(draw, pt.broadcast_to(start, shape), seen, prior, log_mass, lower, upper)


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


def is_abundance(variable: TensorVariable) -> bool:
    return variable.owner is not None and isinstance(variable.owner.op, _AbundanceRV)


def _source_of(N: Any) -> TensorVariable | None:
    """The Abundance that N is, or that N is a selection of, as ``N[0]`` is. Otherwise None."""
    if not isinstance(N, TensorVariable) or N.owner is None:
        return None
    if is_abundance(N):
        return N
    is_selection = isinstance(N.owner.op, _SELECTING_OPS) or N.owner.op == pt.identity
    return _source_of(N.owner.inputs[0]) if is_selection else None


def _selected_as(N: TensorVariable, values: TensorVariable) -> TensorVariable:
    """Select from ``values`` just as N was selected from its Abundance."""
    if is_abundance(N):
        return values
    source, *rest = N.owner.inputs
    return N.owner.op(_selected_as(source, values), *rest)


def is_whole(N: Any) -> bool:
    """Whether N is an Abundance with a discrete prior, or a selection of one."""
    source = _source_of(N)
    return source is not None and isinstance(source.owner.op, _WholeRV)


def seen_by(N: Any) -> TensorVariable | None:
    """The ``seen`` of an Abundance, or of a selection such as ``N[0]``. Otherwise None."""
    source = _source_of(N)
    if source is None:
        return None
    start, seen = source.owner.inputs[1:3]
    return _selected_as(N, seen if seen.ndim == source.ndim else pt.broadcast_to(seen, start.shape))


def prior_inputs(variable: TensorVariable) -> list[TensorVariable]:
    """The inputs of a free variable on which its prior depends."""
    return variable.owner.inputs[:WHOLE_INPUTS] if is_whole(variable) else variable.owner.inputs


def add_size_term(N: Any, function: Callable[..., TensorVariable], *parameters: Any) -> None:
    """Tell a whole-number Abundance of a likelihood, so that its sampler's density stays smooth.

    ``function(N, *parameters)`` gives the log-likelihood of each element of N, and may leave out
    the terms without N. Nothing is done for a continuous N.
    """
    source = _source_of(N)
    transforms = pm.modelcontext(None).rvs_to_transforms
    if source is None or not isinstance(transform := transforms.get(source), Smoothing):
        return
    if N is not source:
        places = pt.arange(source.owner.inputs[1].size).reshape(source.owner.inputs[1].shape)
        function = partial(_of_selection, function)
        parameters = (_selected_as(N, places), *parameters)
    tensors = [pt.as_tensor_variable(parameter) for parameter in parameters]
    if source in ancestors(tensors):  # As where capture depends on density. The term is left out.
        return
    # A transform sees only its variable's inputs, and the user's model already holds this variable.
    # So the variable gains the parameters in place. Its prior and its draws ignore them.
    extended = _WholeRV.of(*source.owner.inputs, *tensors).owner
    source.owner.op, source.owner.inputs = extended.op, extended.inputs
    transforms[source] = Smoothing([*transform.terms, SizeTerm(function, len(tensors))])


def _of_selection(
    function: Callable[..., TensorVariable], N: TensorVariable, places: Any, *parameters: Any
) -> TensorVariable:
    """Apply a size term to the elements of N at these flat ``places``. The others get 0."""
    values = function(N.ravel()[places], *parameters)
    return pt.inc_subtensor(pt.zeros((N.size,))[places], values).reshape(N.shape, ndim=N.ndim)
