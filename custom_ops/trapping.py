"""The likelihood of each period of a trapping study, as Ops."""

from collections.abc import Callable

from custom_ops.base import RowwiseOp
from custom_ops.kernels import Array, Derivatives
from custom_ops.kernels.trapping.counts import counted_periods
from custom_ops.kernels.trapping.times import SUMS, timed_periods


class TimedPeriods(RowwiseOp):
    """Each trapping period's log-likelihood when the times of capture are known.

    A period's predictors are the number of unmarked animals left at its end, and the log capture
    hazards of unmarked and of marked animals. The second input is the result of ``period_sums``.
    """

    input_ranks = (2, 2)

    def function(self) -> Callable[..., Derivatives]:
        def run(predictors: Array, sums: Array) -> Derivatives:
            if predictors.shape != (3, sums.shape[1]) or len(sums) != SUMS:
                raise ValueError("the predictors do not fit the sums of the periods")
            return timed_periods(predictors, sums)

        return run


class CountedPeriods(RowwiseOp):
    """Each trapping period's log-likelihood when only its total catch is known.

    A period's predictors are the number of animals left at its end, and the log capture hazard. The
    rows of the second input are the numbers of traps, the durations and the catches.
    """

    input_ranks = (2, 2)

    def function(self) -> Callable[..., Derivatives]:
        def run(predictors: Array, periods: Array) -> Derivatives:
            if predictors.shape != (2, periods.shape[1]) or len(periods) != 3:
                raise ValueError("the predictors do not fit the periods")
            return counted_periods(predictors, periods)

        return run
