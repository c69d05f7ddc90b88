"""The coordinate in which a sampler moves a population size that is a whole number.

NUTS needs a smooth density. So it moves a real position x, whose density is that of N given the
other variables, blurred a little: see ``custom_ops.kernels.smoothing``. The transform reads N from
x, and its Jacobian swaps the density of N for that of x. Integrating over x then equals summing
over N, so the posterior is exact.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import IntervalTransform, Transform
from pytensor.tensor import TensorVariable

from custom_ops.kernels.smoothing import REACH
from custom_ops.smoothing import Smoothed

# The variable's first inputs: a draw, the start, seen, the prior, its mass and the two bounds.
WHOLE_INPUTS = 7


@dataclass(frozen=True)
class SizeTerm:
    """The part of a log-likelihood that depends on N, with a value for each element of N."""

    function: Callable[..., TensorVariable]  # of N and the parameters
    parameters: int  # how many of the variable's inputs are this term's parameters


class Smoothing(Transform):
    """The transform between a whole-number Abundance and the sampler's coordinate.

    The variable's inputs end with the parameters of the ``terms``. A term of the model that is not
    among them leaves the posterior exact, but puts steps in the density, which slows a sampler.
    """

    name = "smoothed"
    ndim_supp = 0

    def __init__(self, terms: Sequence[SizeTerm] = ()) -> None:
        self.terms = terms
        self._interval = IntervalTransform(_range_of_positions)

    def forward(self, value: Any, *inputs: Any) -> TensorVariable:
        """A coordinate that stands for this N, or for one close to it."""
        return self._interval.forward(value, *inputs)

    def backward(self, value: Any, *inputs: Any) -> TensorVariable:
        return self._density_and_size(value, *inputs)[1]

    def log_jac_det(self, value: Any, *inputs: Any) -> TensorVariable:
        log_density, N = self._density_and_size(value, *inputs)
        swap = log_density - _log_prior(N, inputs) - self._log_likelihood(N, inputs)
        swap = pt.switch(log_density > -np.inf, swap, -np.inf)
        return swap + self._interval.log_jac_det(value, *inputs)

    def _density_and_size(self, value: Any, *inputs: Any) -> tuple[TensorVariable, TensorVariable]:
        """The log density of the position that this coordinate gives, and the N it stands for."""
        position = self._interval.backward(value, *inputs)
        lower, upper = inputs[5:WHOLE_INPUTS]
        steps = np.arange(1.0 - REACH, 1 + REACH).reshape(-1, *[1] * position.ndim)
        sizes = pt.floor(position) + steps
        # The likelihood has no gradient outside the bounds, so it is evaluated within them.
        within = pt.clip(sizes, lower, upper)
        log_likelihood = [self._log_likelihood(within[j], inputs) for j in range(len(steps))]
        log_weights = _log_prior(within, inputs) + pt.stack(log_likelihood)
        table = pt.switch(pt.eq(sizes, within), log_weights, -np.inf).reshape((len(steps), -1))
        results = Smoothed()(position.ravel(), table)[:2]
        log_density, N = (result.reshape(position.shape, ndim=position.ndim) for result in results)
        return log_density, pt.specify_shape(N, position.type.shape) if N.ndim else N

    def _log_likelihood(self, N: TensorVariable, inputs: Sequence[Any]) -> TensorVariable:
        """The sum of the terms, for each element of N."""
        total, parameters = pt.zeros_like(N), inputs[WHOLE_INPUTS:]
        for term in self.terms:
            total += term.function(N, *parameters[: term.parameters])
            parameters = parameters[term.parameters :]
        return total


def _log_prior(N: TensorVariable, inputs: Sequence[Any]) -> TensorVariable:
    prior = inputs[3]
    return pm.logp(prior, N.astype(prior.dtype))


def _range_of_positions(*inputs: Any) -> tuple[Any, Any]:
    """The bounds of N, widened by as far as the blurring reaches."""
    lower, upper = inputs[5:WHOLE_INPUTS]
    return lower - REACH, upper + REACH
