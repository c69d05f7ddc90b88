"""The plausible range: the interval for N, widened for biases that the data cannot show.

The allowance is the standard deviation of a normal error on the "position" of N, which is log(1 + N
− n), where n is the number seen.
"""

import math
from numbers import Real
from typing import Any

import numpy as np
import scipy

from pymc_capture.errors import DataError
from pymc_capture.results.distribution import SCORES, Distribution, largest_position
from pymc_capture.results.intervals import two_sided_quantile
from pymc_capture.results.values import Interval

ALLOWANCE = 0.4
"""The default: the smallest allowance whose range covers the true N in 95% of the real tables in
validation/studies/known_size.py."""


# The probability that each of a Distribution's quantiles stands for.
_QUANTILE_MASSES = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()


def check_allowance(level: float, allowance: Any) -> None:
    """Raise a DataError if the confidence level or the allowance is out of range."""
    two_sided_quantile(level)  # called only because it checks the level
    if not (isinstance(allowance, Real) and 0 <= float(allowance) <= 10):
        raise DataError(
            f"allowance={allowance!r} must be a number from 0 to 10. It is a standard deviation on "
            f"the log of the number unseen, and the default is {ALLOWANCE}."
        )


def widened(distribution: Distribution, level: float, allowance: Any) -> Interval:
    """The plausible range: the interval after a normal error is added to log(1 + N − n)."""
    check_allowance(level, allowance)
    spread = float(allowance)
    interval = distribution.interval(level)
    if spread < 1e-9:
        return interval

    def limit(probability: float) -> float:
        """The N that has this probability below it, once the error is added."""

        def excess(position: float) -> float:
            return (
                _QUANTILE_MASSES @ scipy.special.ndtr((position - distribution.positions) / spread)
                - probability
            )

        largest = largest_position(distribution.seen)
        if excess(0.0) >= 0:
            return distribution.seen
        if excess(largest) <= 0:
            return math.inf
        return distribution.size(scipy.optimize.brentq(excess, 0.0, largest, xtol=1e-9))

    lower, upper = limit((1 - level) / 2), limit((1 + level) / 2)
    # The range must contain the interval, even where the added error pulls a limit inwards.
    return Interval(float(min(lower, interval.lower)), max(upper, interval.upper))
