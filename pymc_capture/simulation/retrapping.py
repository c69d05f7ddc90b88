"""New data for a trapping study. Its animals compete for traps, so each is run in order."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from custom_ops.kernels import Array
from custom_ops.kernels.trapping_times import EXPOSURE, MARKED_EXPOSURE, NEW
from pymc_capture.data.trapping import Catches

Tables = tuple[pd.DataFrame, pd.DataFrame | None]

_TAIL = 1e-12


def sampler(fit: Any, kind: str) -> Callable[[np.random.Generator], Tables]:
    """The parametric or the semiparametric bootstrap's tables."""
    model, catches, N = fit.model, fit.model._catches, round(fit.N)
    if fit._estimate.peak is None:
        return partial(_with_new_marks, catches, N, fit.params.get("theta", 1.0))
    if kind == "parametric":
        return partial(from_hazards, model, N, fit._theta)
    alpha, beta = model._process(fit._theta)[:2]
    if catches.times is None:
        return partial(_from_residuals, catches, N, alpha, _quantile_ranges(catches, N, alpha))
    return partial(_from_waits, catches, N, alpha, beta, _waits(catches, fit.N, alpha, beta))


def from_hazards(model: Any, N: int, theta: Array, rng: np.random.Generator) -> Tables:
    return _tables(model._catches, *model._run(N, theta, rng))


def _tables(catches: Catches, caught: Array, times: Any, recapture: Any) -> Tables:
    return catches.periods.tables(
        caught,
        None if catches.times is None else np.asarray(times, float),
        np.asarray(recapture, float) if catches.released else None,
    )


def _with_new_marks(catches: Catches, N: int, theta: float, rng: np.random.Generator) -> Tables:
    """The same capture times, whatever hazard made them. Only who was caught is drawn again."""
    unmarked, recapture = N, []
    for count in map(int, catches.caught):
        marked = N - unmarked
        for draw in rng.random(count).tolist():
            again = draw * (theta * unmarked + marked) < marked
            unmarked, marked = unmarked - (not again), marked - again
            recapture.append(again)
    return _tables(catches, catches.caught, catches.times, recapture)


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
    return _tables(catches, caught, times, recapture)


def _fewer_than(traps: float, duration: float, unmarked: float, alpha: float) -> Array:
    """The chance that a removal period catches fewer than 0, 1, 2, ..., up to where it is 1.

    The time to a capture is a sum of exponentials, taken as the gamma of that mean and variance.
    With few traps that is off by about 0.01, which cancels: the same table turns a catch into a
    quantile and back.
    """
    full = np.arange(min(traps, unmarked))
    waits = 1 / (alpha * duration * (traps - full) * (unmarked - full))
    mean, variance = waits.cumsum(), (waits**2).cumsum()
    too_late = special.gammaincc(mean**2 / variance, mean / variance)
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
    residuals = special.ndtri(np.clip(rng.uniform(*ranges), _TAIL, 1 - _TAIL))
    residuals = (residuals - residuals.mean()) * math.sqrt(count / (count - 2))
    quantiles = np.clip(special.ndtr(rng.choice(residuals, count)), _TAIL, 1 - _TAIL)
    caught = np.zeros(count)
    for i, (traps, duration) in enumerate(zip(periods.traps, periods.durations, strict=True)):
        chances = _fewer_than(traps, duration, N - caught.sum(), alpha)
        caught[i] = np.searchsorted(chances, quantiles[i]) - 1
    return _tables(catches, caught, None, None)
