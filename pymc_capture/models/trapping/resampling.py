"""New data for a trapping study. Its animals compete for traps, so each is run in order."""

import math
from functools import partial

import numpy as np
import scipy

from custom_ops.kernels import Array
from custom_ops.kernels.trapping_times import EXPOSURE, MARKED_EXPOSURE, NEW
from pymc_capture.contract import Sampler, Tables
from pymc_capture.models.trapping.data import Catches

_TAIL = 1e-12


def semiparametric(catches: Catches, N: float, alpha: float, beta: float) -> Sampler:
    """The fitted process, driven by what is left of the data once it is fitted."""
    size = round(N)
    if catches.times is None:
        ranges = _quantile_ranges(catches, size, alpha)
        return partial(_from_residuals, catches, size, alpha, ranges)
    return partial(_from_waits, catches, size, alpha, beta, _waits(catches, N, alpha, beta))


def with_new_marks(catches: Catches, N: int, theta: float, rng: np.random.Generator) -> Tables:
    """The same capture times, whatever hazard made them. Only who was caught is drawn again."""
    unmarked, recapture = N, []
    for count in map(int, catches.caught):
        marked = N - unmarked
        for draw in rng.random(count).tolist():
            again = draw * (theta * unmarked + marked) < marked
            unmarked, marked = unmarked - (not again), marked - again
            recapture.append(again)
    return catches.tables(catches.caught, catches.times, recapture)


def _waits(catches: Catches, N: float, alpha: float, beta: float) -> Array:
    """The fitted hazard's integral between one capture and the next: standard exponential, if the
    model is right. They are scaled to a mean of 1, which the last and unfinished one upsets."""
    sums = catches.stretches[:, :-1]
    unmarked = N - (sums[NEW].cumsum() - sums[NEW])
    waits = alpha * unmarked * sums[EXPOSURE] + beta * sums[MARKED_EXPOSURE]
    return waits / waits.mean()


def _from_waits(
    catches: Catches, N: int, alpha: float, beta: float, waits: Array, rng: np.random.Generator
) -> Tables:
    """The fitted process, driven by resampled waits. It keeps any bunching of the captures."""
    periods, unmarked, wait = catches.periods, N, rng.choice(waits)
    caught, times, recapture = np.zeros(len(periods.traps)), [], []
    for i, (traps, duration) in enumerate(zip(periods.traps, periods.durations, strict=True)):
        now, marked = 0.0, N - unmarked
        while (rate := (traps - caught[i]) * (alpha * unmarked + beta * marked)) > 0:
            if now + wait / rate > duration:
                wait -= rate * (duration - now)
                break
            again = rng.random() * (alpha * unmarked + beta * marked) < beta * marked
            now, wait = now + wait / rate, waits[rng.integers(len(waits))]
            unmarked, marked = unmarked - (not again), marked - again
            caught[i] += 1
            times.append(now)
            recapture.append(again)
    return catches.tables(caught, times, recapture)


def _fewer_than(traps: float, duration: float, unmarked: float, alpha: float) -> Array:
    """The chance that a removal period catches fewer than 0, 1, 2, ..., up to where it is 1.

    The time to a capture is a sum of exponentials, taken as the gamma of that mean and variance.
    With few traps that is off by about 0.01, which cancels: the same table turns a catch into a
    quantile and back.
    """
    full = np.arange(min(traps, unmarked))
    waits = 1 / (alpha * duration * (traps - full) * (unmarked - full))
    mean, variance = waits.cumsum(), (waits**2).cumsum()
    too_late = scipy.special.gammaincc(mean**2 / variance, mean / variance)
    return np.maximum.accumulate(np.concatenate([[0.0], too_late, [1.0]]))


def _quantile_ranges(catches: Catches, N: int, alpha: float) -> Array:
    """The chances of a smaller catch, and of no larger a catch, than each period made."""
    periods, unmarked = catches.periods, N - catches.caught.cumsum() + catches.caught
    each = zip(periods.traps, periods.durations, unmarked, catches.caught.astype(int), strict=True)
    return np.array([_fewer_than(m, t, left, alpha)[c : c + 2] for m, t, left, c in each]).T


def _from_residuals(
    catches: Catches, N: int, alpha: float, ranges: Array, rng: np.random.Generator
) -> Tables:
    """The fitted process, driven by resampled quantile residuals (Dunn and Smyth, 1996).

    It keeps any excess variation among the periods. Fitting N and α has shrunk the residuals, so
    they are stretched again.
    """
    periods, count = catches.periods, len(catches.caught)
    residuals = scipy.special.ndtri(np.clip(rng.uniform(*ranges), _TAIL, 1 - _TAIL))
    residuals = (residuals - residuals.mean()) * math.sqrt(count / (count - 2))
    quantiles = np.clip(scipy.special.ndtr(rng.choice(residuals, count)), _TAIL, 1 - _TAIL)
    caught = np.zeros(count)
    for i, (traps, duration) in enumerate(zip(periods.traps, periods.durations, strict=True)):
        chances = _fewer_than(traps, duration, N - caught.sum(), alpha)
        caught[i] = np.searchsorted(chances, quantiles[i]) - 1
    return catches.tables(caught, None, None)
