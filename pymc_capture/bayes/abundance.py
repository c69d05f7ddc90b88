"""Abundance: a population size, as a variable of a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import convert_dims, shape_from_dims
from pymc.distributions.transforms import Interval, _default_transform
from pymc.logprob.abstract import MeasurableOp, _logprob
from pytensor.compile.ops import ViewOp
from pytensor.tensor import TensorVariable, subtensor
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.shape import Reshape, SpecifyShape

from custom_ops.kernels import Array
from custom_ops.numerical import Numerical
from pymc_capture.bayes.inputs import checked, current_value, is_fixed
from pymc_capture.bayes.priors import draw_between, has_parents, log_mass_above, support
from pymc_capture.bayes.variables import DrawnRV
from pymc_capture.errors import DataError, warn
from pymc_capture.inference.quantities import LARGEST_MULTIPLE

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


def Abundance(name: str, seen: Any, prior: Any = "reciprocal", **kwargs: Any) -> TensorVariable:
    """Add a continuous population size N to the model. It is at least the number seen.

    Parameters
    ----------
    seen : int, or one for each population
        It may be ``pm.Data``, or an expression of data such as ``counts.shape[0]``.
    prior : "reciprocal", "flat", or a continuous distribution made with ``.dist()``
        The default is 1/N, up to 1e8 times the number seen.
        A distribution may depend on other variables, and its support may be bounded.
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
    seen = _checked_seen(seen)
    dims = convert_dims(kwargs.pop("dims", None))
    size = kwargs.pop("size", None)
    shape = kwargs.pop("shape", size)
    if shape is None and dims is not None:
        shape = shape_from_dims(dims, model)
    is_distribution = (
        isinstance(prior, TensorVariable) and prior.dtype.startswith("float") and prior.owner
    )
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
        variable = _with_prior(name, seen, prior, start, shape)
    else:
        raise DataError(
            f'The prior of {name} must be "reciprocal", "flat", or a continuous distribution such '
            "as pm.LogNormal.dist(6, 1) or pm.Gamma.dist(mu=400, sigma=100)."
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


def _checked_seen(seen: Any) -> TensorVariable:
    """The number seen as a tensor, checked to be 1 or more now and after any ``pm.set_data``."""
    given = current_value(seen, "seen")
    message = "seen must be the number of individuals seen, 1 or more"
    try:
        numbers = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not (np.isfinite(numbers) & (numbers >= 1)).all():
        raise DataError(f"{message}, not {given!r}.")
    if is_fixed(seen):
        return pt.as_tensor(numbers)
    return checked(seen, seen >= 1, f"{message}.").astype("float64")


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


def seen_by(N: Any) -> TensorVariable | None:
    """The ``seen`` of an Abundance, or of a selection such as ``N[0]``. Otherwise None."""
    if not isinstance(N, TensorVariable) or N.owner is None:
        return None
    source, *rest = N.owner.inputs
    if is_abundance(N):
        start, seen = rest[:2]
        return seen if seen.ndim == N.ndim else pt.broadcast_to(seen, start.shape)
    is_selection = isinstance(N.owner.op, _SELECTING_OPS) or N.owner.op == pt.identity
    if not is_selection or (seen := seen_by(source)) is None:
        return None
    # Select from the numbers seen just as N was selected from the Abundance.
    return N.owner.op(seen, *rest)
