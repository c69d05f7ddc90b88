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
from pymc_capture.bayes.inputs import checked, current, is_fixed
from pymc_capture.bayes.priors import draw_between, has_parents, log_mass_above, support
from pymc_capture.bayes.variables import DrawnRV
from pymc_capture.errors import DataError, warn
from pymc_capture.inference.quantities import LARGEST_MULTIPLE

_PICKING = (
    subtensor.Subtensor,
    subtensor.AdvancedSubtensor,
    getattr(subtensor, "AdvancedSubtensor1", subtensor.AdvancedSubtensor),
    DimShuffle,
    Reshape,
    SpecifyShape,
    ViewOp,
)


class _AbundanceRV(DrawnRV):
    """Its inputs are the draw, the start, the number seen, and then any that its prior needs."""

    name = "abundance"
    _print_name = ("Abundance", "\\operatorname{Abundance}")

    def log_density(self, value: Any, seen: Any, *rest: Any) -> TensorVariable:
        raise NotImplementedError

    def allows(self, value: Any, seen: Any) -> TensorVariable:
        return (value >= seen) & (value <= seen * (1 + LARGEST_MULTIPLE))

    def ends(self, draw: Any, start: Any, seen: Any, *rest: Any) -> tuple[Any, Any]:
        """The range that samplers move in."""
        return seen, None


class _ReciprocalRV(_AbundanceRV):
    def log_density(self, value: Any, seen: Any, *rest: Any) -> TensorVariable:
        return -pt.log(value) - np.log(np.log1p(LARGEST_MULTIPLE))


class _FlatRV(_AbundanceRV):
    def log_density(self, value: Any, seen: Any, *rest: Any) -> TensorVariable:
        return -pt.log(seen * LARGEST_MULTIPLE)


class _ChosenRV(_AbundanceRV):
    """Its further inputs are the prior, its log mass, its lower end and perhaps its upper end."""

    def log_density(self, value: Any, seen: Any, *rest: Any) -> TensorVariable:
        prior, log_mass, *_ = rest
        return pm.logp(prior, value) - log_mass

    def allows(self, value: Any, seen: Any) -> TensorVariable:
        return value >= seen

    def ends(self, draw: Any, start: Any, seen: Any, *rest: Any) -> tuple[Any, Any]:
        _, _, lower, *upper = rest
        return lower, upper[0] if upper else None


@_logprob.register(_AbundanceRV)
def _log_density(
    op: _AbundanceRV, values: Any, draw: Any, start: Any, seen: Any, *rest: Any, **kwargs: Any
) -> TensorVariable:
    return pt.switch(op.allows(values[0], seen), op.log_density(values[0], seen, *rest), -np.inf)


@_default_transform.register(_AbundanceRV)
def _above_seen(op: _AbundanceRV, rv: Any) -> Interval:
    return Interval(bounds_fn=op.ends)


def Abundance(name: str, seen: Any, prior: Any = "reciprocal", **kwargs: Any) -> TensorVariable:
    """A continuous population size N, at least the number seen.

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
    """An Abundance at which samplers begin from ``start``, if that is given."""
    model, seen = pm.modelcontext(None), _checked_seen(seen)
    dims, shape = convert_dims(kwargs.pop("dims", None)), kwargs.pop("size", None)
    shape = kwargs.pop("shape", shape)
    if shape is None and dims is not None:
        shape = shape_from_dims(dims, model)
    chosen = isinstance(prior, TensorVariable) and prior.dtype.startswith("float") and prior.owner
    if shape is None:
        shape = _shape_of(prior if chosen and prior.ndim > seen.ndim else seen)
    share = pm.Uniform.dist(shape=shape)
    shape = tuple(share.owner.inputs[1]) if share.ndim else ()
    _check_shape(name, current(seen, "seen").shape, shape)

    if isinstance(prior, str) and prior in ("reciprocal", "flat"):
        start = pt.broadcast_to(2 * seen if start is None else np.float64(start), shape)
        if prior == "flat":
            draw = seen * (1 + share * LARGEST_MULTIPLE)
            variable = _FlatRV.of(Numerical(_warned)(share, draw), start, seen)
        else:
            variable = _ReciprocalRV.of(seen * (1 + LARGEST_MULTIPLE) ** share, start, seen)
    elif chosen and isinstance(prior.owner.op, MeasurableOp) and prior not in model.basic_RVs:
        variable = _with_prior(name, seen, prior, start, shape)
    else:
        raise DataError(
            f'The prior of {name} must be "reciprocal", "flat", or a continuous distribution such '
            "as pm.LogNormal.dist(6, 1) or pm.Gamma.dist(mu=400, sigma=100)."
        )
    return model.register_rv(variable, name, dims=dims, **kwargs)


def _warned(draws: Array) -> Array:
    warn(
        'The prior "flat" has nearly all of its mass at absurd sizes, so its draws mislead '
        "SMC and prior predictive checks. Use the default, or pm.Uniform.dist(0, most)."
    )
    return draws


def _with_prior(name: str, seen: Any, prior: Any, start: Any, shape: Any) -> TensorVariable:
    least, most = support(prior)
    lower = seen if least is None else pt.maximum(seen, least)
    upper = pt.as_tensor(np.inf if most is None else most).astype("float64")
    if has_parents(prior):
        # The likelihood already says that N ≥ seen. Dividing by the chance of that would take
        # what it tells of the parents away again.
        log_mass = 0.0
    else:
        log_mass = log_mass_above(prior, seen)
        if (current(upper, "The prior's end") <= current(seen, "seen")).any():
            raise DataError(f"The prior of {name} ends at or below the number seen. Widen it.")
    try:
        typical = support_point(prior) if start is None else np.float64(start)
    except NotImplementedError:
        typical = 2 * lower
    inside = pt.minimum(2 * lower, (lower + upper) / 2)
    start = pt.switch((lower < typical) & (upper > typical), typical, inside)
    draw, ends = draw_between(prior, lower, upper, shape), [] if most is None else [upper]
    return _ChosenRV.of(draw, pt.broadcast_to(start, shape), seen, prior, log_mass, lower, *ends)


def _checked_seen(seen: Any) -> TensorVariable:
    now, message = current(seen, "seen"), "seen must be the number of individuals seen, 1 or more"
    try:
        least = np.asarray(now, dtype=float)
    except (TypeError, ValueError):
        least = np.array(np.nan)
    if not (np.isfinite(least) & (least >= 1)).all():
        raise DataError(f"{message}, not {now!r}.")
    if is_fixed(seen):
        return pt.as_tensor(least)
    return checked(seen, seen >= 1, f"{message}.").astype("float64")


def _shape_of(tensor: TensorVariable) -> tuple:
    return tuple(size or tensor.shape[axis] for axis, size in enumerate(tensor.type.shape))


def _check_shape(name: str, of_seen: tuple[int, ...], shape: tuple) -> None:
    try:
        wanted = tuple(int(current(size, "shape")) for size in shape)
    except DataError:  # The shape is that of a random prior, and is not known yet.
        return
    if of_seen != wanted[len(wanted) - len(of_seen) :] and np.prod(of_seen) > 1:
        raise DataError(f"{name} has shape {wanted}, but seen has {of_seen}. Give one for each.")


def is_abundance(variable: TensorVariable) -> bool:
    return variable.owner is not None and isinstance(variable.owner.op, _AbundanceRV)


def seen_by(N: Any) -> TensorVariable | None:
    """The ``seen`` of an Abundance, or of some of its elements. None for anything else."""
    if not isinstance(N, TensorVariable) or N.owner is None:
        return None
    first, *rest = N.owner.inputs
    if is_abundance(N):
        seen = rest[1]
        return seen if seen.ndim == N.ndim else pt.broadcast_to(seen, rest[0].shape)
    picks = isinstance(N.owner.op, _PICKING) or N.owner.op == pt.identity
    if not picks or (seen := seen_by(first)) is None:
        return None
    return N.owner.op(seen, *rest)
