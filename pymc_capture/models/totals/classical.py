"""The estimators that protocols ask for by name. They and their errors are as in R's FSA."""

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
class Classical:
    """N and any parameter, each with its variance. A regression's has ``df`` degrees of freedom."""

    N: float
    variance: float
    parameters: dict[str, tuple[float, float]] = field(default_factory=dict)
    df: float = math.inf


def carle_strub(totals: Totals) -> Classical:
    """Carle and Strub (1978) with a uniform weight on p, and Zippin's (1956) variances."""
    if totals.effort is not None and np.ptp(totals.effort) > 0:
        raise DataError(
            'method="carle-strub" needs the same effort in every pass. Use "full" or "leslie".'
        )
    k, n, removed = len(totals.caught), int(totals.caught.sum()), int(totals.before.sum())

    def falls_after(N: int) -> bool:
        """Whether N + 1 is less likely than N. Whole numbers keep a tie exact."""
        exposed = k * N - removed
        rising = (N + 1) * math.perm(exposed - n + k, k)
        return rising < (N - n + 1) * math.perm(exposed + k + 1, k)

    most = n
    while not falls_after(most):
        most *= 2
    N = bisect_left(range(most + 1), True, n, key=falls_after)
    p = n / (k * N - removed)
    q, missed = 1 - p, (1 - p) ** k
    divisor = (1 - missed) ** 2 - (p * k) ** 2 * q ** (k - 1)
    divisor = divisor if divisor > 0 else math.nan
    of_p = q * p * p * (1 - missed) / (N * divisor)
    return Classical(N, N * (1 - missed) * missed / divisor, {"p": (p, of_p)})


def leslie(totals: Totals) -> Classical:
    """Leslie and Davis (1939): catch per effort falls in a line with the number removed."""
    effort, fished = _effort(totals)
    line = _Line(totals.before[fished], totals.caught[fished] / effort[fished])
    N = line.intercept / line.rate
    return line.classical(N, line.variance_at(N) / line.rate**2)


def delury(totals: Totals) -> Classical:
    """DeLury (1947): the log of catch per effort falls in a line with the effort spent."""
    effort, fished = _effort(totals)
    if (empty := fished & (totals.caught == 0)).any():
        raise EstimationError(
            f"DeLury's regression takes the log of each catch, and pass {empty.argmax() + 1} "
            'caught nothing. Use method="full" or "leslie".'
        )
    line = _Line((effort.cumsum() - effort)[fished], np.log(totals.caught[fished] / effort[fished]))
    N = math.exp(line.intercept) / line.rate
    return line.classical(N, N * N * line.variance_at(1 / line.rate))


def _effort(totals: Totals) -> tuple[Array, np.ndarray]:
    effort = np.ones(len(totals.caught)) if totals.effort is None else totals.effort
    return effort, effort > 0


class _Line:
    """Least squares, for a line that must fall. ``rate`` is minus its slope."""

    def __init__(self, x: Array, y: Array) -> None:
        if len(x) < 3:
            raise EstimationError('A regression needs three passes or more. Use method="full".')
        self._points, self._centre, self._spread = len(x), x.mean(), len(x) * x.var()
        fall = -float((x - self._centre) @ (y - y.mean()))
        if not fall > 1e-12 * math.sqrt(self._spread * (y @ y)):
            raise EstimationError(
                "The catch per effort does not fall, so the regression has no finite estimate of "
                "N. model.sample() gives a posterior, which then rests on its priors."
            )
        self.rate = float(fall / self._spread)
        self.intercept = float(y.mean() + self.rate * self._centre)
        self._scatter = ((y - self.intercept + self.rate * x) ** 2).sum() / (len(x) - 2)

    def variance_at(self, x: float) -> float:
        return float(self._scatter * (1 / self._points + (x - self._centre) ** 2 / self._spread))

    def classical(self, N: float, variance: float) -> Classical:
        rate = self.rate, float(self._scatter / self._spread)
        return Classical(N, variance, {"catchability": rate}, self._points - 2)


def chapman(totals: Totals) -> Classical:
    """Chapman's (1951) of two samples, with Seber's variance. Of more, his change to Schnabel's."""
    held = totals.caught > 0
    if held.sum() > 2:
        return _ratio(totals, totals.recaptured.sum() + 1)
    (first, second), both = totals.caught[held].tolist(), float(totals.recaptured.sum())
    N = (first + 1) * (second + 1) / (both + 1) - 1
    return Classical(N, (N + 1) * (first - both) * (second - both) / ((both + 1) * (both + 2)))


def schnabel(totals: Totals) -> Classical:
    """Schnabel (1938), with the recaptures taken to be Poisson."""
    return _ratio(totals, totals.recaptured.sum())


def _ratio(totals: Totals, recaptures: float) -> Classical:
    N = float(totals.caught @ totals.before / recaptures)
    return Classical(N, N * N / recaptures)


def schumacher(totals: Totals) -> Classical:
    """Schumacher and Eschmeyer (1943): the share marked is a line through 0 of slope 1 / N."""
    held = totals.caught > 0
    caught, again, marked = totals.caught[held], totals.recaptured[held], totals.before[held]
    if (df := len(caught) - 2) < 1:
        raise EstimationError('A regression needs three occasions or more. Use method="chapman".')
    spread = caught @ marked**2
    N = float(spread / (again @ marked))
    scatter = caught @ (again / caught - marked / N) ** 2 / df
    return Classical(N, float(N**4 * scatter / spread), df=df)


ESTIMATORS = dict(
    zip(TITLES, [carle_strub, leslie, delury, chapman, schnabel, schumacher], strict=True)
)
