"""Planning a trapping study: by the theorems of Yip et al. (2007), and by simulation.

α is the rate at which one empty trap catches one unmarked animal, and β is that rate for a marked
one.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import scipy

from custom_ops.kernels import Array, kernel
from custom_ops.kernels.trapping.times import likeliest_unseen, period_sums, totals
from pymc_capture.errors import DataError, check_choice, positive, warn
from pymc_capture.models.trapping.data import DESIGNS
from pymc_capture.models.trapping.process import run_periods

ESTIMATORS = ("removal", "recapture", "response", "martingale", "martingale_response")
_MOST_EFFORT = {"traps": 2**20, "periods": 2**10}  # where the search for enough effort gives up


def trapping_standard_error(
    N: float,
    traps: float | Sequence[float],
    periods: int | None = None,
    *,
    estimator: str = "removal",
    theta: float = 1.0,
) -> float:
    """The large-sample standard error of N **if every trap fills** (Yip, Xi and Liu, 2007).

    Where traps stay empty the real error is larger, often many times: use ``plan_trapping``. The
    result is 0 where the traps would take the whole population.

    Parameters
    ----------
    traps, periods : one number of traps and the number of periods, or each period's traps
    estimator : one of these, in the order of their Theorems 1 to 5
        "removal"; "recapture"; "response", for recapture with a behavioral response;
        "martingale"; "martingale_response".
    theta : α / β, for the two estimators with a response

    Returns
    -------
    float

    References
    ----------
    Yip, Xi and Liu (2007). Statistica Sinica 17, 1215–1236, Theorems 1 to 5.

    Examples
    --------
    >>> round(trapping_standard_error(500, 50, 6), 1)
    70.5
    >>> round(trapping_standard_error(500, 50, 6, estimator="recapture"), 1)
    48.2
    """
    check_choice("estimator", estimator, ESTIMATORS)
    N, theta = positive("N", N), positive("theta", theta)
    if theta != 1 and estimator in ("recapture", "martingale"):
        raise DataError(
            f"The estimator {estimator!r} is biased unless theta is 1. With a behavioral response "
            'use "response" or "martingale_response".'
        )
    shares = _traps_by_period(traps, periods) / N
    if (shares.sum() if estimator == "removal" else shares.max()) >= 1:
        return 0.0
    ratio = 0.0 if estimator == "removal" else 1 / theta  # β / α
    new_rate, recapture_rate, weights = _capture_rates(shares, ratio)
    # Each theorem's information is a weighted sum of squares over the captures. A first capture's
    # score for N is proportional to 1 / (the share of the population that is unmarked).
    scores = 1 / new_rate
    score_weights = weights * new_rate
    if estimator.startswith("martingale"):
        if len(shares) == 1:  # No marked animal is ever at large.
            return math.inf
        score_weights = score_weights * recapture_rate / (new_rate + recapture_rate)
    if estimator == "recapture":
        # Recaptures help to estimate the shared rate, and their score for N is 0.
        scores = np.r_[scores, 0]
        score_weights = np.r_[score_weights, weights @ recapture_rate]
    if estimator != "martingale":
        # Estimating α or theta as well uses up the mean of the scores.
        scores = scores - np.average(scores, weights=score_weights)
    return math.sqrt(N / (score_weights @ scores**2))


def trapping_efficiency(
    N: float,
    traps: float | Sequence[float],
    periods: int | None = None,
    *,
    estimator: str = "recapture",
    against: str = "removal",
    theta: float = 1.0,
) -> float:
    """The standard error of ``against`` over that of ``estimator``, if every trap fills.

    Above 1, ``estimator`` is the better. The arguments are those of ``trapping_standard_error``.
    The defaults give Figure 1 of Yip et al. (2007), and "martingale" against "recapture" their
    Figures 2 and 3. The result is NaN where both would catch the whole population.

    Parameters
    ----------
    N : float
    traps : float or list of float
    periods : int, optional
    estimator : str
    against : str
    theta : float

    Returns
    -------
    float

    References
    ----------
    Yip, Xi and Liu (2007). Statistica Sinica 17, 1215–1236, Figures 1 to 3.

    Examples
    --------
    >>> round(trapping_efficiency(500, 50, 6), 2)
    1.46
    """
    estimator_se = trapping_standard_error(N, traps, periods, estimator=estimator, theta=theta)
    against_se = trapping_standard_error(N, traps, periods, estimator=against, theta=theta)
    with np.errstate(all="ignore"):
        return float(np.divide(against_se, estimator_se))


def _traps_by_period(traps: Any, periods: int | None) -> Array:
    """The number of traps in each period, from one number or from a list."""
    if np.ndim(traps) == 0:
        return np.full(int(positive("periods", periods, whole=True)), positive("traps", traps))
    if len(traps) == 0 or periods not in (None, len(traps)):
        raise DataError(
            "Give one number of traps with periods, or a list with one for each period."
        )
    return np.array([positive("traps", number) for number in traps])


def _capture_rates(shares: Array, ratio: float) -> tuple[Array, Array, Array]:
    """The rates of capture over a large study in which every trap fills, at quadrature nodes.

    ``shares`` is each period's traps over N, and ``ratio`` is β / α. Time is measured by the
    exposure s = α ∫T dt, where T is the number of empty traps. On that scale animals are caught
    independently of each other.

    Returns the rate of first captures and the rate of recaptures, as shares of N, and the weight of
    each node.
    """
    nodes, weights = np.polynomial.legendre.leggauss(64)
    by_period = []
    unmarked = 1.0  # as a share of N
    for share in shares:
        end = _exposure_to_fill(share, unmarked, ratio)
        s = end * (nodes + 1) / 2
        new_rate = unmarked * np.exp(-s)
        recapture_rate = ratio * (1 - unmarked) * np.exp(-ratio * s)
        by_period.append((new_rate, recapture_rate, end * weights / 2))
        # The floor keeps 1 / unmarked² finite; the standard error is 0 to all purposes by then.
        unmarked = max(unmarked * math.exp(-end), 1e-60)
    new_rates, recapture_rates, node_weights = np.hstack(by_period)
    return np.maximum(new_rates, 1e-60), recapture_rates, node_weights


def _exposure_to_fill(share: float, unmarked: float, ratio: float) -> float:
    """The exposure s at which a period's traps are all full. Numbers are shares of N."""

    def empty(s: float) -> float:
        """The traps, less the first captures and the recaptures made by exposure s."""
        return share + unmarked * math.expm1(-s) + (1 - unmarked) * math.expm1(-ratio * s)

    return scipy.optimize.brentq(empty, 0, 50 / min(ratio or 1, 1), xtol=1e-300)


@kernel
def _simulated_estimates(
    rng: np.random.Generator,
    N: float,
    alpha: float,
    beta: float,
    shared: bool,
    traps: Array,
    durations: Array,
    replicates: int,
) -> Array:
    """Simulate and fit many studies. ``shared`` says that the fit takes β to be α.

    Returns each study's MLE of N (inf where there is none) and its number seen, as (2, replicates).
    """
    results = np.empty((2, replicates))
    for k in range(replicates):
        caught, times, recapture = run_periods(rng, N, alpha, beta, traps, durations)
        sums = period_sums(traps, durations, caught, times, recapture, beta > 0)
        seen, captures, exposure, seen_exposure = totals(sums, shared)
        unseen = likeliest_unseen(seen, captures, exposure, seen_exposure) if seen else math.inf
        results[0, k], results[1, k] = seen + unseen, seen
    return results


def plan_trapping(
    N: int,
    alpha: float,
    *,
    traps: int | None = None,
    periods: int | None = None,
    precision: float = 0.2,
    level: float = 0.95,
    duration: float = 1.0,
    beta: float | None = None,
    replicates: int = 1000,
    seed: int | None = 0,
) -> pd.DataFrame:
    """How many traps or periods a wanted precision needs, under removal and under recapture.

    Give ``traps`` to find the fewest periods, ``periods`` to find the fewest traps, or both to
    judge that plan. Each plan is simulated, with capture times, and fitted by maximum likelihood.

    Parameters
    ----------
    N, alpha : guesses of the population size, and of the hazard for one trap and one animal
    precision, level : the estimate should be within ``precision`` × N of N in ``level`` of studies
    duration : the length of each period
    beta : the hazard of marked animals. If given, recapture is fitted with a behavioral response.

    Returns
    -------
    pandas.DataFrame
        One row for each design, the better first: ``traps``, ``periods``, the ``precision``
        reached, the share of the population ``seen``, and the share of ``failures``, studies with
        no finite estimate. A failure counts as a miss.

    Examples
    --------
    >>> plan = plan_trapping(500, 0.001, traps=200, precision=0.2)
    >>> plan["periods"].to_dict()
    {'recapture': 5, 'removal': 7}
    """
    size = positive("N", N, whole=True)
    hazard = positive("alpha", alpha)
    marked_hazard = hazard if beta is None else positive("beta", beta)
    duration, precision = positive("duration", duration), positive("precision", precision)
    if positive("level", level) >= 1 or precision >= 1:
        raise DataError("precision and level are shares between 0 and 1. For 20%, give 0.2.")
    # The quantile of the errors needs at least five simulated studies beyond it.
    if positive("replicates", replicates, whole=True) * (1 - level) < 5 - 1e-9:
        raise DataError(f"level={level} needs at least {5 / (1 - level):,.0f} replicates.")
    effort = {"traps": traps, "periods": periods}
    given = {
        name: int(positive(name, amount, whole=True))
        for name, amount in effort.items()
        if amount is not None
    }
    if not given:
        raise DataError(
            "Give traps to find the periods needed, periods to find the traps, or both."
        )

    @cache
    def outcome(design: str, traps: int, periods: int) -> dict[str, float]:
        """Simulate one plan, and give its row of the result."""
        estimates, seen = _simulated_estimates(
            np.random.default_rng(seed),
            size,
            hazard,
            marked_hazard if design == "recapture" else 0.0,
            beta is None,
            np.full(periods, float(traps)),
            np.full(periods, duration),
            int(replicates),
        )
        return {
            "traps": traps,
            "periods": periods,
            "precision": np.quantile(np.abs(estimates / size - 1), level, method="higher"),
            "seen": seen.mean() / size,
            "failures": np.isinf(estimates).mean(),
        }

    rows = {}
    for design in DESIGNS:
        trial = partial(outcome, design, **given)
        if len(given) == 2:
            rows[design] = trial()
            continue
        (free,) = effort.keys() - given.keys()
        rows[design] = _least_effort(trial, free, precision)
        if rows[design]["precision"] > precision:
            warn(f"Even {_MOST_EFFORT[free]:,} {free} do not reach that precision under {design}.")
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("design")
    return table.sort_values(["traps", "periods", "precision"], kind="stable")


def _least_effort(
    trial: Callable[..., dict[str, float]], free: str, precision: float
) -> dict[str, float]:
    """Find the plan with the least effort that reaches the precision, or else the largest plan.

    ``free`` is the effort to vary, "traps" or "periods". It is doubled until it is enough, and then
    bisected.
    """

    def enough(amount: int) -> bool:
        return trial(**{free: amount})["precision"] <= precision

    low, high = 0, 1
    while not enough(high) and high < _MOST_EFFORT[free]:
        low, high = high, 2 * high
    while enough(high) and high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return trial(**{free: high})
