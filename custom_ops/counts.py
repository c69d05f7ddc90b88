"""The probabilities of a count model, as Ops."""

from collections.abc import Callable
from typing import Any

from pytensor.tensor import TensorVariable

from custom_ops.base import RowwiseOp
from custom_ops.kernels import Array, Derivatives
from custom_ops.kernels.counts import CountLaw


class CountLogPmf(RowwiseOp):
    """The log-probability of each row's number of captures under ``law``, with its derivatives.

    The inputs are the predictors, as (predictors, rows), and the counts.
    """

    __props__ = ("law",)
    input_ranks = (2, 1)

    def __init__(self, law: CountLaw) -> None:
        self.law = law

    def function(self) -> Callable[..., Derivatives]:
        # Numba can read plain values in a closure, but not the attributes of ``self``.
        log_pmf = self.law.log_pmf_function()
        occasions = self.law.occasions
        n_predictors = self.law.predictors

        def run(predictors: Array, counts: Array) -> Derivatives:
            if predictors.shape != (n_predictors, len(counts)):
                raise ValueError("the predictors do not fit the family and the number of counts")
            return log_pmf(predictors, counts, occasions)

        return run


def count_log_pmf(
    predictors: Any,
    counts: Any,
    family: str = "poisson",
    inflation: str | None = None,
    occasions: int = 0,
    *,
    normal: bool = False,
    classes: int = 1,
) -> TensorVariable:
    """The log-probability of each count; a count of 0 gives that of never being seen.

    The first row of ``predictors`` is the linear predictor. The negative binomial family adds a row
    for the log of its shape α, and a normal effect adds one for the log of its standard deviation
    σ. With classes, the later classes' linear predictors follow, and then their log odds against
    the first class. With one-inflation the last row is the logit of w, the share not inflated.

    Parameters
    ----------
    predictors : tensor of (predictors, rows)
    counts : vector
    family : str
    inflation : str, optional
    occasions : int, optional
        The number of capture occasions, where it is fixed.
    normal : bool
        Whether a normal effect on the linear predictor is integrated out.
    classes : int

    Returns
    -------
    TensorVariable
        One value for each count.

    References
    ----------
    Liu, Li, Liu and Zhang (2022). Biometrical Journal, equations 1 and 5.

    Examples
    --------
    >>> count_log_pmf([[0.0, 0.0]], [0, 1]).eval(mode="FAST_COMPILE")
    array([-1., -1.])
    """
    law = CountLaw(family, inflation, float(occasions), normal, classes)
    return CountLogPmf(law)(predictors, counts)[0]


class LogNeverComplete(RowwiseOp):
    """The log-probability that an individual leaves no complete row, with its derivatives.

    That happens if it is never caught, or if a covariate is missing. The inputs are the predictors
    and π, the probability that a row is complete given its count, as (counts, rows).
    """

    __props__ = ("law",)
    input_ranks = (2, 2)

    def __init__(self, law: CountLaw) -> None:
        self.law = law

    def function(self) -> Callable[..., Derivatives]:
        log_missed = self.law.thinning()
        n_predictors = self.law.predictors

        def run(predictors: Array, complete: Array) -> Derivatives:
            if predictors.shape != (n_predictors, complete.shape[1]):
                raise ValueError("the predictors do not fit the family and the number of rows")
            return log_missed(predictors, complete)

        return run
