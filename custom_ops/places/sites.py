"""The likelihood of many sites, with each one's number of animals summed out, as an Op."""

from collections.abc import Callable

from custom_ops.base import RowwiseOp
from custom_ops.kernels import Array
from custom_ops.kernels.sites import summed_out


class SummedOut(RowwiseOp):
    """Each site's log Σ P(N) N! / (N − n)! q^(N − n), with its gradient and Hessian.

    The inputs are the predictors of ``kernels/sites.py``, and each site's number seen, n. Minus the
    derivative in the hazard is the mean number missed, given n.
    """

    input_ranks = (2, 1)

    def function(self) -> Callable[..., tuple[Array, ...]]:
        def run(predictors: Array, seen: Array) -> tuple[Array, ...]:
            if predictors.shape[1] != len(seen) or not 2 <= len(predictors) <= 3:
                raise ValueError("the predictors must be (2, sites) or (3, sites)")
            value, gradient, hessian = summed_out(predictors, seen)
            return value, gradient, hessian

        return run
