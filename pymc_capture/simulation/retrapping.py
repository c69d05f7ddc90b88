"""New data for a trapping study. Its animals compete for traps, so they cannot be resampled."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.data.trapping import Catches
from pymc_capture.errors import DataError

Tables = tuple[pd.DataFrame, pd.DataFrame | None]


def sampler(fit: Any, kind: str) -> Callable[[np.random.Generator], Tables]:
    model, catches, N = fit.model, fit.model._catches, round(fit.N)
    if kind == "nonparametric" or (kind == "semiparametric" and catches.times is None):
        raise DataError(
            f"This trapping study has no {kind} bootstrap: each catch depends on the earlier ones, "
            'so neither animals nor periods can be resampled. Use kind="parametric"'
            + ("." if catches.times is None else ' or "semiparametric".')
        )
    if fit._estimate.peak is None:
        return partial(_with_new_marks, catches, N, fit.params.get("theta", 1.0))
    if kind == "parametric":
        return partial(from_hazards, model, N, fit._theta)
    alpha, beta = model._process(fit._theta)[:2]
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
    assert catches.times is not None and catches.recapture is not None
    events = zip(catches.times.tolist(), catches.recapture.tolist(), strict=True)
    unmarked, total, totals = N, 0.0, []
    periods = catches.periods
    for traps, duration, count in zip(
        periods.traps, periods.durations, catches.caught, strict=True
    ):
        now, marked = 0.0, N - unmarked
        for full in range(int(count)):
            time, again = next(events)
            total += (time - now) * (traps - full) * (alpha * unmarked + beta * marked)
            now, unmarked, marked = time, unmarked - (not again), marked - again
            totals.append(total)
        total += (duration - now) * (traps - count) * (alpha * unmarked + beta * marked)
    waits = np.diff(totals, prepend=0)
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
