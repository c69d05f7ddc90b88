"""The probability of a number of captures, as an Op."""

from collections.abc import Callable
from typing import Any

from pytensor.tensor import TensorVariable

from custom_ops.kernels import Array, Derivatives
from custom_ops.kernels.counts import CountLaw
from custom_ops.rowwise import RowwiseOp


class CountLogPmf(RowwiseOp):
    """(predictors, counts) to log h(count), with its derivatives."""

    __props__ = ("law",)
    input_ranks = (2, 1)

    def __init__(self, law: CountLaw) -> None:
        self.law = law

    def function(self) -> Callable[..., Derivatives]:
        log_pmf, occasions, needed = self.law.chained(), self.law.occasions, self.law.predictors

        def run(predictors: Array, counts: Array) -> Derivatives:
            if predictors.shape != (needed, len(counts)):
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

    ``predictors`` has one row for the linear predictor, then one for log α in the negative
    binomial family, and one for log σ with a normal effect. With classes, the later classes' linear
    predictors follow, and their log odds against the first. The logit of any w comes last.

    Parameters
    ----------
    predictors : tensor of (predictors, rows)
    counts : vector
    family : str
    inflation : str, optional
    occasions : int, optional
        Their number, where it is fixed.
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
    """(predictors, π by count and row) to the log-probability of leaving no complete row."""

    __props__ = ("law",)
    input_ranks = (2, 2)

    def __init__(self, law: CountLaw) -> None:
        self.law = law

    def function(self) -> Callable[..., Derivatives]:
        log_missed, needed = self.law.thinning(), self.law.predictors

        def run(predictors: Array, complete: Array) -> Derivatives:
            if predictors.shape != (needed, complete.shape[1]):
                raise ValueError("the predictors do not fit the family and the number of rows")
            return log_missed(predictors, complete)

        return run
