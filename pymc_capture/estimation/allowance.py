"""The plausible range: the interval, widened for faults that the data cannot show."""

import math
from numbers import Real
from typing import Any

import numpy as np
import scipy

from pymc_capture.errors import DataError
from pymc_capture.results.distribution import SCORES, Distribution, farthest
from pymc_capture.results.intervals import two_sided_quantile
from pymc_capture.results.values import Interval

ALLOWANCE = 0.4
"""The least that covers 95% of the real tables in validation/studies/known_size.py."""


_MASS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()


def check_allowance(level: float, allowance: Any) -> None:
    two_sided_quantile(level)
    if not (isinstance(allowance, Real) and 0 <= float(allowance) <= 10):
        raise DataError(
            f"allowance={allowance!r} must be a number from 0 to 10. It is a standard deviation on "
            f"the log of the number unseen, and the default is {ALLOWANCE}."
        )


def widened(distribution: Distribution, level: float, allowance: Any) -> Interval:
    """The interval after a normal error with this standard deviation joins the position."""
    check_allowance(level, allowance)
    spread, plain = float(allowance), distribution.interval(level)
    if spread < 1e-9:
        return plain

    def limit(share: float) -> float:
        def excess(position: float) -> float:
            return _MASS @ scipy.special.ndtr((position - distribution.positions) / spread) - share

        ends = 0.0, farthest(distribution.seen)
        if excess(ends[0]) >= 0 or excess(ends[1]) <= 0:
            return distribution.seen if excess(ends[0]) >= 0 else math.inf
        return distribution.size(scipy.optimize.brentq(excess, *ends, xtol=1e-9))

    lower, upper = limit((1 - level) / 2), limit((1 + level) / 2)
    return Interval(float(min(lower, plain.lower)), max(upper, plain.upper))
