"""The classical estimators of N from totals, which field protocols ask for by name.

The estimates and their standard errors are as in R's package FSA.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, field

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.models.totals.data import Totals

TITLES = {
    "carle-strub": "Carle and Strub's estimator",
    "leslie": "Leslie's regression",
    "delury": "DeLury's regression",
    "chapman": "Chapman's estimator",
    "schnabel": "Schnabel's estimator",
    "schumacher": "Schumacher and Eschmeyer's regression",
}


@dataclass(frozen=True)
class ClassicalEstimate:
    """The result of a classical estimator: N, its variance, and any other parameter."""

    N: float
    variance: float
    # By name, the estimate and the variance of each other parameter.
    parameters: dict[str, tuple[float, float]] = field(default_factory=dict)
    df: float = math.inf  # the residual degrees of freedom of a regression


def carle_strub(totals: Totals) -> ClassicalEstimate:
    """Carle and Strub's (1978) removal estimator, with Zippin's (1956) variances.

    N is the whole number that maximizes the likelihood, once the capture probability p has been
    integrated out with a uniform weight.
    """
    if totals.effort is not None and np.ptp(totals.effort) > 0:
        raise DataError(
            'method="carle-strub" needs the same effort in every pass. Use "full" or "leslie".'
        )
    k = len(totals.caught)
    n = int(totals.caught.sum())
    removed = int(totals.before.sum())

    def falls_after(N: int) -> bool:
        """Whether N + 1 is less likely than N. Whole numbers keep a tie exact."""
        exposed = k * N - removed  # the animals present, summed over the k passes
        rising = (N + 1) * math.perm(exposed - n + k, k)
        return rising < (N - n + 1) * math.perm(exposed + k + 1, k)

    # Bracket the maximum by doubling, then find it by bisection.
    upper = n
    while not falls_after(upper):
        upper *= 2
    N = bisect_left(range(upper + 1), True, n, key=falls_after)
    p = n / (k * N - removed)
    q = 1 - p
    missed = (1 - p) ** k  # the chance of escaping every pass
    divisor = (1 - missed) ** 2 - (p * k) ** 2 * q ** (k - 1)
    divisor = divisor if divisor > 0 else math.nan
    p_variance = q * p * p * (1 - missed) / (N * divisor)
    return ClassicalEstimate(N, N * (1 - missed) * missed / divisor, {"p": (p, p_variance)})


def leslie(totals: Totals) -> ClassicalEstimate:
    """Leslie and Davis's (1939) regression of catch per effort on the number already removed.

    N is where the line reaches zero. Its variance is by the delta method.
    """
    effort, fished = _effort(totals)
    line = _FallingLine(totals.before[fished], totals.caught[fished] / effort[fished])
    N = line.intercept / line.rate
    return line.estimate(N, line.variance_at(N) / line.rate**2)


def delury(totals: Totals) -> ClassicalEstimate:
    """DeLury's (1947) regression of log catch per effort on the effort already spent.

    The slope is minus the catchability, and the intercept is log(catchability × N).
    """
    effort, fished = _effort(totals)
    if (empty := fished & (totals.caught == 0)).any():
        raise EstimationError(
            f"DeLury's regression takes the log of each catch, and pass {empty.argmax() + 1} "
            'caught nothing. Use method="full" or "leslie".'
        )
    line = _FallingLine(
        (effort.cumsum() - effort)[fished], np.log(totals.caught[fished] / effort[fished])
    )
    N = math.exp(line.intercept) / line.rate
    # By the delta method, log N has the variance of the fitted line at 1 / rate.
    return line.estimate(N, N * N * line.variance_at(1 / line.rate))


def _effort(totals: Totals) -> tuple[Array, np.ndarray]:
    """The effort of each pass, 1 by default, and whether each pass had any."""
    effort = np.ones(len(totals.caught)) if totals.effort is None else totals.effort
    return effort, effort > 0


class _FallingLine:
    """A least-squares line that must fall. ``rate`` is minus its slope, the catchability."""

    def __init__(self, x: Array, y: Array) -> None:
        if len(x) < 3:
            raise EstimationError('A regression needs three passes or more. Use method="full".')
        self._points = len(x)
        self._x_mean = x.mean()
        self._x_squares = len(x) * x.var()  # the sum of squares about the mean
        fall = -float((x - self._x_mean) @ (y - y.mean()))
        # A level line can seem to fall by a rounding error.
        if not fall > 1e-12 * math.sqrt(self._x_squares * (y @ y)):
            raise EstimationError(
                "The catch per effort does not fall, so the regression has no finite estimate of "
                "N. model.sample() gives a posterior, which then rests on its priors."
            )
        self.rate = float(fall / self._x_squares)
        self.intercept = float(y.mean() + self.rate * self._x_mean)
        self._residual_variance = ((y - self.intercept + self.rate * x) ** 2).sum() / (len(x) - 2)

    def variance_at(self, x: float) -> float:
        """The variance of the fitted line's height at x."""
        leverage = 1 / self._points + (x - self._x_mean) ** 2 / self._x_squares
        return float(self._residual_variance * leverage)

    def estimate(self, N: float, variance: float) -> ClassicalEstimate:
        """Join N and its variance to the line's catchability and degrees of freedom."""
        catchability = self.rate, float(self._residual_variance / self._x_squares)
        return ClassicalEstimate(N, variance, {"catchability": catchability}, self._points - 2)


def chapman(totals: Totals) -> ClassicalEstimate:
    """Chapman's (1951) estimator for two samples, with Seber's variance.

    With more samples it is Schnabel's estimator, with 1 added to the recaptures.
    """
    has_catch = totals.caught > 0
    if has_catch.sum() > 2:
        return _schnabel_ratio(totals, totals.recaptured.sum() + 1)
    first, second = totals.caught[has_catch].tolist()
    both = float(totals.recaptured.sum())
    N = (first + 1) * (second + 1) / (both + 1) - 1
    return ClassicalEstimate(
        N, (N + 1) * (first - both) * (second - both) / ((both + 1) * (both + 2))
    )


def schnabel(totals: Totals) -> ClassicalEstimate:
    """Schnabel's (1938) estimator, whose variance takes the recaptures to be Poisson."""
    return _schnabel_ratio(totals, totals.recaptured.sum())


def _schnabel_ratio(totals: Totals, recaptures: float) -> ClassicalEstimate:
    """Estimate N as Σ caught × already marked, divided by a Poisson number of recaptures."""
    N = float(totals.caught @ totals.before / recaptures)
    return ClassicalEstimate(N, N * N / recaptures)


def schumacher(totals: Totals) -> ClassicalEstimate:
    """Schumacher and Eschmeyer's (1943) regression of the share marked on the number marked.

    The line goes through 0 with the slope 1 / N. Each occasion is weighted by its catch.
    """
    has_catch = totals.caught > 0
    caught = totals.caught[has_catch]
    recaptured = totals.recaptured[has_catch]
    marked = totals.before[has_catch]
    # One degree of freedom goes to the slope, and one to the first occasion, which has no marks.
    df = len(caught) - 2
    if df < 1:
        raise EstimationError('A regression needs three occasions or more. Use method="chapman".')
    marked_squares = caught @ marked**2
    N = float(marked_squares / (recaptured @ marked))
    residual_variance = caught @ (recaptured / caught - marked / N) ** 2 / df
    # The delta method takes the slope's variance to that of its reciprocal, N.
    return ClassicalEstimate(N, float(N**4 * residual_variance / marked_squares), df=df)


ESTIMATORS = dict(
    zip(TITLES, [carle_strub, leslie, delury, chapman, schnabel, schumacher], strict=True)
)
