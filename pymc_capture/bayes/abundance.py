"""Abundance: a population size, as a variable of a PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.continuous import BoundedContinuous, bounded_cont_transform
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import _default_transform
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from pymc_capture.errors import DataError
from pymc_capture.inference.quantities import LARGEST_MULTIPLE

_POWERS = {"reciprocal": -1.0, "flat": 0.0}


class _AbundanceRV(RandomVariable):
    name = "abundance"
    signature = "(),()->()"
    dtype = "floatX"
    _print_name = ("Abundance", "\\operatorname{Abundance}")

    @classmethod
    def rng_fn(cls, rng: Any, seen: Any, power: Any, size: Any) -> Any:
        share = rng.random(np.broadcast(seen, power).shape if size is None else size)
        flat, reciprocal = 1 + share * LARGEST_MULTIPLE, (1 + LARGEST_MULTIPLE) ** share
        return seen * np.where(power == 0, flat, reciprocal)


class _PowerLaw(BoundedContinuous):
    """A density proportional to a power of N, from the number seen to the largest finite N."""

    rv_op = _AbundanceRV()
    bound_args_indices = (2, None)

    @classmethod
    def dist(cls, seen: Any, power: Any, **kwargs: Any) -> TensorVariable:
        return super().dist([pt.as_tensor(seen), pt.as_tensor(power, dtype="float64")], **kwargs)

    def support_point(rv: Any, size: Any, seen: Any, power: Any) -> TensorVariable:
        return 2 * seen if rv_size_is_none(size) else pt.full(size, 2 * seen)

    def logp(value: Any, seen: Any, power: Any) -> TensorVariable:
        inside = pt.ge(value, seen) & pt.le(value, seen * (1 + LARGEST_MULTIPLE))
        return pt.switch(inside, power * pt.log(value), -np.inf)


@_default_transform.register(_PowerLaw)
def _above_seen(op: Any, rv: Any) -> Any:
    return bounded_cont_transform(op, rv, _PowerLaw.bound_args_indices)


def Abundance(name: str, seen: Any, prior: Any = "reciprocal", **kwargs: Any) -> TensorVariable:
    """A continuous population size N, at least the number seen.

    Parameters
    ----------
    seen : int, or one for each population
    prior : "reciprocal", "flat", or a continuous distribution made with ``.dist()``
        The default is 1/N, up to 1e8 times the number seen.
        A distribution is truncated at ``seen``.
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
    try:
        least = np.asarray(seen, dtype=float)
    except (TypeError, ValueError):
        least = np.array(np.nan)
    if not (np.isfinite(least) & (least >= 1)).all():
        raise DataError(f"seen must be the number of individuals seen, 1 or more, not {seen!r}.")
    if isinstance(prior, str) and prior in _POWERS:
        variable = _PowerLaw(name, least, _POWERS[prior], **kwargs)
    elif isinstance(prior, TensorVariable) and prior.dtype.startswith("float"):
        variable = pm.Truncated(name, prior, lower=least, **kwargs)
    else:
        raise DataError(
            f'The prior of {name} must be "reciprocal", "flat", or a continuous distribution such '
            "as pm.LogNormal.dist(6, 1) or pm.Gamma.dist(mu=400, sigma=100)."
        )
    variable.tag.seen = least
    return variable


def seen_by(N: Any) -> np.ndarray | None:
    """The lower bound of an Abundance, and None for any other variable."""
    return getattr(getattr(N, "tag", None), "seen", None)
