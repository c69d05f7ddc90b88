"""The random variable behind an Abundance, for each kind of prior: its density and transform."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval, _default_transform
from pymc.logprob.abstract import _logprob
from pytensor.tensor import TensorVariable

from pymc_capture.bayes.sizes.smoothing import Smoothing
from pymc_capture.bayes.variables import DrawnRV
from pymc_capture.inference.quantities import LARGEST_MULTIPLE


class AbundanceRV(DrawnRV):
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


class ReciprocalRV(AbundanceRV):
    """An Abundance with the default prior, whose density is proportional to 1/N."""

    def log_density(self, value: Any, seen: Any, *rest: Any) -> TensorVariable:
        return -pt.log(value) - np.log(np.log1p(LARGEST_MULTIPLE))


class FlatRV(AbundanceRV):
    """An Abundance with a uniform prior, from the number seen up to a very large multiple."""

    def log_density(self, value: Any, seen: Any, *rest: Any) -> TensorVariable:
        return -pt.log(seen * LARGEST_MULTIPLE)


class UserPriorRV(AbundanceRV):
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


class WholeRV(UserPriorRV):
    """An Abundance with a discrete prior. It is stored as a float, so that PyMC gives it to NUTS.

    It always has an upper bound. The inputs after that are added by ``add_size_term``.
    """

    def log_density(self, value: Any, seen: Any, *rest: Any) -> TensorVariable:
        prior, log_mass, *_ = rest
        return pm.logp(prior, value.astype(prior.dtype)) - log_mass


@_logprob.register(AbundanceRV)
def _log_density(
    op: AbundanceRV, values: Any, draw: Any, start: Any, seen: Any, *rest: Any, **kwargs: Any
) -> TensorVariable:
    """The log prior density of an Abundance, which is −inf outside its support."""
    N = values[0]
    return pt.switch(op.in_support(N, seen), op.log_density(N, seen, *rest), -np.inf)


@_default_transform.register(AbundanceRV)
def _bounding_transform(op: AbundanceRV, rv: Any) -> Interval:
    """The transform that lets samplers move freely while N stays within its bounds."""
    return Interval(bounds_fn=op.bounds)


@_default_transform.register(WholeRV)
def _smoothing_transform(op: WholeRV, rv: Any) -> Smoothing:
    return Smoothing()
