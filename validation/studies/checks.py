"""How often the checks cry wolf under a right model, and stay silent when an interval misses.

The studies are drawn here with NumPy alone, so that they owe nothing to the models under test.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import pymc_capture as pc
from pymc_capture.results.fit import unadvised_checks
from pymc_capture.simulation.replicates import replicate

Rng = np.random.Generator
Unread = Callable[[], Any]
"""A study's table and arguments. To call it is to build the model."""
SIZES = (100, 300, 600, 1000, 3000)


def counts(N: int, rng: Rng, sd: float = 0, w: float = 1, tail: bool = False) -> Unread:
    x = 1 - rng.exponential(size=N) if tail else rng.uniform(-1.5, 1.5, N)
    captures = rng.poisson(np.exp(0.5 + (1.5 if tail else 0.3) * x + sd * rng.normal(size=N)))
    captures = np.where(rng.random(N) < w, captures, np.minimum(captures, 1))
    return partial(
        pc.CountModel, "captures ~ x", pd.DataFrame({"captures": captures, "x": x})[captures > 0]
    )


def times(N: int, rng: Rng, sd: float = 0, response: float = 0, baseline: str = "cox") -> Unread:
    x = rng.uniform(-1.5, 1.5, N)
    rate = np.exp(0.5 + 0.3 * x + sd * rng.normal(size=N))
    first = rng.exponential(1 / rate)
    seen = np.flatnonzero(first < 1)
    again = np.repeat(seen, rng.poisson(rate[seen] * np.exp(response) * (1 - first[seen])))
    who, when = np.r_[seen, again], np.r_[first[seen], rng.uniform(first[again], 1)]
    events = pd.DataFrame({"id": who, "time": when, "x": x[who]})
    return partial(pc.IntensityModel, "~ x", events, duration=1, baseline=baseline)


def histories(
    N: int, rng: Rng, sd: float = 0, response: float = 0, formula: str = "~ 1", away: float = 0
) -> Unread:
    """A share ``away`` is present for only the first or the last four of eight occasions."""
    occasions = 8 if away else 6
    logit, caught = -1.1 + sd * rng.normal(size=N), np.zeros((occasions, N), bool)
    absent_half = np.where(rng.random(N) < away, rng.integers(2, size=N), -1)
    for j in range(occasions):
        chance = expit(logit + response * caught.any(axis=0)) * (absent_half != j // 4)
        caught[j] = rng.random(N) < chance
    table = pd.DataFrame(caught.T[caught.any(axis=0)].astype(int)).add_prefix("y")
    return partial(pc.HistoryModel, formula, table, histories=list(table))


def lists(N: int, rng: Rng, sd: float = 0, interaction: float = 0, level: float = 0) -> Unread:
    patterns = (np.arange(16)[:, None] >> np.arange(4)) & 1
    logits = level + np.array([-0.2, -0.4, 0, -0.6]) + sd * rng.normal(size=(N, 1))
    scores = logits @ patterns.T + interaction * patterns[:, 0] * patterns[:, 1]
    drawn = np.bincount((scores + rng.gumbel(size=scores.shape)).argmax(axis=1), minlength=16)
    table = pd.DataFrame(patterns, columns=list("abcd")).assign(freq=drawn).iloc[1:]
    return partial(pc.ListModel, "~ a + b + c + d", table, lists=list("abcd"), weights="freq")


def trapping(N: int, rng: Rng, design: str, response: float = 0) -> Unread:
    """Six periods with N/2 traps. An animal's hazard is 0.6/N for each empty trap."""
    traps, unmarked, free_marked, rows = N // 2, N, 0, []
    for period in range(1, 7):
        time, full = 0.0, 0
        for wait, which in zip(rng.exponential(size=traps), rng.random(traps), strict=True):
            marked = (free_marked * np.exp(response)) if design == "recapture" else 0
            time += wait / ((unmarked + marked + 1e-12) * (traps - full) * 0.6 / N)
            if time >= 1:
                break
            again = which * (unmarked + marked) < marked
            unmarked, free_marked, full = unmarked - (not again), free_marked - again, full + 1
            rows.append((period, time, int(again)))
        free_marked = N - unmarked
    periods = pd.DataFrame({"period": range(1, 7), "traps": traps})
    events = pd.DataFrame(rows, columns=["period", "time", "recapture"])
    if design == "recapture":
        return partial(pc.TrappingModel, periods, events, design=design)
    return partial(
        pc.TrappingModel, periods.assign(caught=np.bincount(events["period"], minlength=7)[1:])
    )


RIGHT: dict[str, Callable[..., Any]] = {
    "Counts": counts,
    "Times, Cox": times,
    "Times, constant": partial(times, baseline="parametric"),
    "Histories": histories,
    "Histories, ~ marked": partial(histories, response=-0.8, formula="~ marked"),
    "Lists": lists,
    "Sparser lists": partial(lists, level=-0.6),
    "Trapping, removal": partial(trapping, design="removal"),
    "Trapping, recapture": partial(trapping, design="recapture"),
}
WRONG: dict[str, Callable[..., Any]] = {
    "Counts, normal effect": partial(counts, sd=0.8),
    "Counts, one-inflation": partial(counts, w=0.7),
    "Counts, long-tailed covariate": partial(counts, tail=True),
    "Times, Cox, normal effect": partial(times, sd=0.8),
    "Times, Cox, response": partial(times, response=-0.8),
    "Times, constant, response": partial(times, response=-0.8, baseline="parametric"),
    "Histories, normal effect": partial(histories, sd=0.8),
    "Histories, response": partial(histories, response=-0.8),
    "Histories, open population": partial(histories, away=2 / 3),
    "Lists, normal effect": partial(lists, sd=0.8),
    "Lists, interaction": partial(lists, interaction=0.8),
    "Sparser lists, normal effect": partial(lists, sd=0.8, level=-0.6),
    "Sparser lists, interaction": partial(lists, interaction=0.8, level=-0.6),
    "Trapping, response": partial(trapping, design="recapture", response=-0.8),
}


@dataclass(frozen=True)
class Trial:
    design: str
    N: int

    def __call__(self, rng: Rng) -> list[dict[str, Any]]:
        with warnings.catch_warnings(action="ignore", category=pc.CaptureWarning):
            try:
                fit = (RIGHT | WRONG)[self.design](self.N, rng)().fit()
            except pc.EstimationError:  # A refusal is as loud as a failed check.
                return [{"alarm": 1, "missed": 1, "closure": 0, "rejected": 0}]
            (lower, upper), failed = fit.interval(), unadvised_checks(fit)["status"] == "fail"
            row = {"alarm": failed.any(), "missed": not lower <= self.N <= upper}
            row["closure"] = failed.get("closure", False)
            row["rejected"] = "marked" in self.design and fit.goodness_of_fit().pvalue < 0.05
            return [{name: int(value) for name, value in row.items()}]


def rates(design: str, N: int, replicates: int, **options: Any) -> dict[str, float]:
    seed = 1000 * list(RIGHT | WRONG).index(design) + N
    rows = pd.DataFrame(replicate(Trial(design, N), replicates, {}, seed=seed, **options))
    if design in RIGHT:
        found = {"false alarms": rows["alarm"].mean()}
        if "marked" in design:
            found["`goodness_of_fit` rejects at 5%"] = rows["rejected"].mean()
        return found
    found = {"misses": rows["missed"].mean()}
    found["silent misses"] = (rows["missed"] * (1 - rows["alarm"])).mean()
    return found | ({"closure check fails": rows["closure"].mean()} if "open" in design else {})


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    cells: dict[tuple[str, str], dict[str, str]] = {}
    for number, design in enumerate(RIGHT | WRONG):
        for N in SIZES:
            options = {"n_jobs": jobs, "checkpoint": folder / f"checks-{number}-{N}.sqlite"}
            for name, rate in rates(design, N, replicates or 1000, **options).items():
                cells.setdefault((design, name), {})[f"N = {N:,}"] = f"{100 * rate:.1f}"
    frame = pd.DataFrame.from_dict(cells, orient="index")
    return frame.rename_axis(["Study", "Share of studies, %"]).reset_index()
