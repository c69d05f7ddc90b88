"""Bootstrap samples of a trapping study.

Animals compete for traps, so they cannot be resampled one by one: each sample runs the study again
in order of time. α and β are the rates at which one empty trap catches one unmarked and one marked
animal.
"""

import math
from functools import partial

import numpy as np
import scipy

from custom_ops.kernels import Array
from custom_ops.kernels.trapping.times import EXPOSURE, MARKED_EXPOSURE, NEW
from pymc_capture.contract import Sampler, Tables
from pymc_capture.models.trapping.data import Catches

_TAIL = 1e-12  # keeps probabilities off 0 and 1, where normal quantiles are infinite


def semiparametric(catches: Catches, N: float, alpha: float, beta: float) -> Sampler:
    """Make a sampler that runs the fitted process with resampled residuals as its noise."""
    size = round(N)
    if catches.times is None:
        ranges = _quantile_ranges(catches, size, alpha)
        return partial(_from_residuals, catches, size, alpha, ranges)
    return partial(_from_waits, catches, size, alpha, beta, _waits(catches, N, alpha, beta))


def with_new_marks(catches: Catches, N: int, theta: float, rng: np.random.Generator) -> Tables:
    """Keep the capture times, and draw again whether each capture is of a marked animal.

    This assumes nothing about how the hazard varies with time. ``theta`` is α / β.
    """
    unmarked = N
    recapture = []
    for count in map(int, catches.caught):
        marked = N - unmarked  # Every animal caught so far is released before a period begins.
        for uniform in rng.random(count).tolist():
            is_recapture = uniform * (theta * unmarked + marked) < marked
            if is_recapture:
                marked -= 1
            else:
                unmarked -= 1
            recapture.append(is_recapture)
    return catches.tables(catches.caught, catches.times, recapture)


def _waits(catches: Catches, N: float, alpha: float, beta: float) -> Array:
    """The integral of the fitted rate of capture between each capture and the next.

    If the model is right, these waits are standard exponential. The unfinished wait after the last
    capture is left out, so the others are rescaled to a mean of 1.
    """
    sums = catches.summary_by_capture[:, :-1]
    unmarked = N - (sums[NEW].cumsum() - sums[NEW])
    waits = alpha * unmarked * sums[EXPOSURE] + beta * sums[MARKED_EXPOSURE]
    return waits / waits.mean()


def _from_waits(
    catches: Catches, N: int, alpha: float, beta: float, waits: Array, rng: np.random.Generator
) -> Tables:
    """Simulate the fitted process with resampled waits, which keeps any bunching of captures."""
    periods = catches.periods
    unmarked = N
    wait = rng.choice(waits)
    caught = np.zeros(len(periods.traps))
    times, recapture = [], []
    for i, (traps, duration) in enumerate(zip(periods.traps, periods.durations, strict=True)):
        now = 0.0
        marked = N - unmarked
        while (rate := (traps - caught[i]) * (alpha * unmarked + beta * marked)) > 0:
            if now + wait / rate > duration:
                # The period ends first, and the rest of the wait carries over to the next.
                wait -= rate * (duration - now)
                break
            is_recapture = rng.random() * (alpha * unmarked + beta * marked) < beta * marked
            now = now + wait / rate
            wait = waits[rng.integers(len(waits))]
            if is_recapture:
                marked -= 1
            else:
                unmarked -= 1
            caught[i] += 1
            times.append(now)
            recapture.append(is_recapture)
    return catches.tables(caught, times, recapture)


def _catch_distribution(traps: float, duration: float, unmarked: float, alpha: float) -> Array:
    """The chance that a removal period catches fewer than 0, 1, 2, ..., up to where it is 1.

    The time to a capture is a sum of exponentials, taken as the gamma of that mean and variance.
    With few traps that is off by about 0.01, which cancels: the same table turns a catch into a
    quantile and back.
    """
    full_traps = np.arange(min(traps, unmarked))
    mean_waits = 1 / (alpha * duration * (traps - full_traps) * (unmarked - full_traps))
    mean, variance = mean_waits.cumsum(), (mean_waits**2).cumsum()
    # Fewer than k are caught if the kth capture comes after time 1, in units of the duration.
    too_late = scipy.special.gammaincc(mean**2 / variance, mean / variance)
    return np.maximum.accumulate(np.concatenate([[0.0], too_late, [1.0]]))


def _quantile_ranges(catches: Catches, N: int, alpha: float) -> Array:
    """The probabilities of a smaller catch and of no larger a catch, as (2, periods)."""
    periods = catches.periods
    unmarked = N - catches.caught.cumsum() + catches.caught  # at the start of each period
    ranges = []
    for i, caught in enumerate(catches.caught.astype(int)):
        chances = _catch_distribution(periods.traps[i], periods.durations[i], unmarked[i], alpha)
        ranges.append(chances[caught : caught + 2])
    return np.array(ranges).T


def _from_residuals(
    catches: Catches, N: int, alpha: float, ranges: Array, rng: np.random.Generator
) -> Tables:
    """Simulate the fitted process with resampled quantile residuals (Dunn and Smyth, 1996).

    This keeps any excess variation among the periods.
    """
    periods = catches.periods
    count = len(catches.caught)
    # A catch is discrete, so its quantile is drawn uniformly from the range that it covers.
    residuals = scipy.special.ndtri(np.clip(rng.uniform(*ranges), _TAIL, 1 - _TAIL))
    # Fitting two parameters, N and α, has shrunk the residuals, so they are stretched again.
    residuals = (residuals - residuals.mean()) * math.sqrt(count / (count - 2))
    quantiles = np.clip(scipy.special.ndtr(rng.choice(residuals, count)), _TAIL, 1 - _TAIL)
    caught = np.zeros(count)
    for i, (traps, duration) in enumerate(zip(periods.traps, periods.durations, strict=True)):
        chances = _catch_distribution(traps, duration, N - caught.sum(), alpha)
        caught[i] = np.searchsorted(chances, quantiles[i]) - 1
    return catches.tables(caught, None, None)
