"""pc.estimate on simulated counts and histories, under each explanation that it weighs."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

import pymc_capture as pc
from pymc_capture.simulation.replicates import Row, replicate

Study = tuple[pd.DataFrame, dict[str, Any]]  # a table, and the arguments that describe it
SIZES = (200, 500, 5000)
REPLICATES = 400


def draw_histories(
    N: int,
    rng: np.random.Generator,
    chances: tuple[float, ...],
    shares: tuple[float, ...] = (1.0,),
    sigma: float = 0.0,
    time: float = 0.0,
    marked: float = 0.0,
    last: float = 0.0,
) -> Study:
    """Six occasions. Each class has a chance of capture, and the other effects are on its logit."""
    base = logit(rng.choice(chances, N, p=shares)) + rng.normal(0, sigma, N)
    caught = np.zeros((N, 6), int)
    for j in range(6):
        response = marked * caught.any(axis=1) + last * caught[:, j - 1]
        caught[:, j] = rng.logistic(size=N) < base + time * (-1) ** j + response
    table = pd.DataFrame(caught[caught.any(axis=1)], columns=list("abcdef"))
    layout = {"histories": list("abcdef"), "weights": "freq"}
    return table.value_counts().reset_index(name="freq"), layout


def draw_counts(
    N: int,
    rng: np.random.Generator,
    means: tuple[float, ...],
    shares: tuple[float, ...] = (1.0,),
    sigma: float = 0.0,
    shape: float | None = None,
    inflation: str | None = None,
    occasions: int | None = None,
) -> Study:
    """Each class has a mean count. Under an inflation, three in ten are caught exactly once."""
    rates = rng.choice(means, N, p=shares) * rng.lognormal(0, sigma, N)
    if shape:
        rates *= rng.gamma(shape, 1 / shape, N)
    counts = rng.binomial(occasions, rates / occasions) if occasions else rng.poisson(rates)
    if inflation:
        counts[(rng.random(N) < 0.3) & ((counts > 0) | (inflation == "ztoi"))] = 1
    table = pd.DataFrame({"captures": counts[counts > 0]}).value_counts().reset_index(name="freq")
    return table, {"counts": "captures", "occasions": occasions, "weights": "freq"}


_FAR, _CLOSE = (0.75, 0.25), (0.6, 0.4)  # the shares of two classes that are far apart, or close
DESIGNS: dict[str, Callable[[int, np.random.Generator], Study]] = {
    "Counts: constant, 9 in 10 seen": partial(draw_counts, means=(1.912,), occasions=6),
    "Counts: two classes, means 0.3 and 4": partial(draw_counts, means=(0.3, 4), shares=_FAR),
    "Counts: two classes, means 0.7 and 2": partial(draw_counts, means=(0.7, 2), shares=_CLOSE),
    "Counts: normal effect 0.8": partial(draw_counts, means=(1.2,), sigma=0.8),
    "Counts: negative binomial, shape 0.6": partial(draw_counts, means=(1.5,), shape=0.6),
    "Counts: one-inflated, ztoi": partial(draw_counts, means=(1.65,), inflation="ztoi"),
    "Counts: one-inflated, oizt": partial(draw_counts, means=(1.65,), inflation="oizt"),
    "Histories: constant, 9 in 10 seen": partial(draw_histories, chances=(0.3187,)),
    "Histories: time ±0.4": partial(draw_histories, chances=(0.23,), time=0.4),
    "Histories: two classes, 0.05 and 0.5": partial(
        draw_histories, chances=(0.05, 0.5), shares=_FAR
    ),
    "Histories: two classes, 0.12 and 0.3": partial(
        draw_histories, chances=(0.12, 0.3), shares=_CLOSE
    ),
    "Histories: normal effect 1.2": partial(draw_histories, chances=(0.17,), sigma=1.2),
    "Histories: trap-shy, −1": partial(draw_histories, chances=(0.25,), marked=-1.0),
    "Histories: trap-happy, 1.5": partial(draw_histories, chances=(0.12,), marked=1.5),
    "Histories: last occasion, 1.5": partial(draw_histories, chances=(0.15,), last=1.5),
    "Histories: normal effect 1, trap-happy 0.7": partial(
        draw_histories, chances=(0.15,), sigma=1.0, marked=0.7
    ),
}


@dataclass(frozen=True)
class _Replicate:
    """Simulate one study of a design, and estimate its N."""

    design: str
    N: int

    def __call__(self, rng: np.random.Generator) -> list[Row]:
        data, layout = DESIGNS[self.design](self.N, rng)
        try:
            result = pc.estimate(data, **layout)
        except pc.EstimationError:
            return [dict.fromkeys(["N", "lower", "upper", "least", "most"], math.nan)]
        least, most = result.plausible_range()
        return [{"N": result.N, **result.interval()._asdict(), "least": least, "most": most}]


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    """A row for each design. Each cell has a figure for each size. No estimate counts as a miss."""
    rows = []
    for place, design in enumerate(DESIGNS):
        figures = []
        for N in SIZES:
            seed = zlib.crc32(f"{design} {N}".encode())
            path = folder / f"explanations-{place}-{N}.sqlite"
            count, running = replicates or REPLICATES, {"n_jobs": jobs, "checkpoint": path}
            results = replicate(_Replicate(design, N), count, {}, seed=seed, **running)
            sizes = pd.DataFrame(results).astype({"lower": float, "upper": float})
            figures.append(
                (
                    f"{100 * ((sizes['lower'] <= N) & (sizes['upper'] >= N)).mean():.1f}",
                    f"{100 * ((sizes['least'] <= N) & (sizes['most'] >= N)).mean():.1f}",
                    f"{(sizes['upper'] / sizes['lower']).median():.2f}",
                    f"{sizes['N'].median() / N:.2f}",
                )
            )
        rows.append((design, *map(", ".join, zip(*figures, strict=True))))
    columns = ["interval covers, %", "range covers, %", "median upper / lower", "median N / truth"]
    return pd.DataFrame(rows, columns=["true model", *columns])
