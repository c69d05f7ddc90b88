"""pc.multiplier: how often its interval covers, with unequal weights and with clusters."""

import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_capture as pc
from pymc_capture.simulation.replicates import Row, replicate

REPLICATES = 2000
_N = 1_000_000


@dataclass(frozen=True)
class Design:
    """A survey of a population in which a ``share`` were counted."""

    respondents: int
    share: float
    spread: float = 0  # the standard deviation of the log weights
    tilt: float = 1  # how many times as likely those counted are to be recruited
    clusters: int = 0  # Their shares have an intraclass correlation of 0.05.
    count_error: float = 0  # the count's standard error, as a share of it

    def draw(self, rng: np.random.Generator) -> tuple[float, pd.DataFrame]:
        groups = self.clusters or self.respondents
        cluster = np.arange(self.respondents) % groups
        p = np.full(groups, self.share)
        if self.clusters:
            p = rng.beta(19 * p, 19 * (1 - p))
        marked = rng.random(self.respondents) < (self.tilt * p / (1 + (self.tilt - 1) * p))[cluster]
        weight = rng.lognormal(0, self.spread, self.respondents) / np.where(marked, self.tilt, 1)
        count = _N * self.share * (1 + self.count_error * rng.normal())
        return count, pd.DataFrame({"got_object": marked, "weight": weight, "cluster": cluster})

    def __call__(self, rng: np.random.Generator) -> list[Row]:
        count, survey = self.draw(rng)
        cluster, error = "cluster" if self.clusters else None, _N * self.share * self.count_error
        try:
            fit = pc.multiplier(count, survey, weights="weight", cluster=cluster, count_se=error)
            lower, upper = fit.interval()
        except pc.EstimationError:
            return [{"covers": False, "N": None}]
        return [{"covers": bool(lower <= _N <= upper), "N": fit.N / _N}]


DESIGNS = [
    Design(400, 0.1),
    *(Design(size, 0.1, spread) for size in (200, 1000) for spread in (0.5, 1)),
    Design(400, 0.1, 0.8, tilt=2),
    Design(400, 0.1, 0.5, count_error=0.1),
    *(Design(20 * clusters, 0.2, 0.5, clusters=clusters) for clusters in (10, 30, 100)),
    Design(5000, 0.95, 0.5, clusters=100),
    Design(5000, 0.95, 0.5, clusters=100, count_error=0.01),
]


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    """A row for each design. No estimate counts as a miss."""
    rows = []
    for design in DESIGNS:
        seed = zlib.crc32(repr(design).encode())
        running = {"n_jobs": jobs, "checkpoint": folder / f"multiplier-{seed}.sqlite"}
        results = pd.DataFrame(
            replicate(design, replicates or REPLICATES, {}, seed=seed, **running)
        )
        rows.append(
            {
                "respondents": f"{design.respondents:,}",
                "share counted": f"{design.share:g}",
                "sd of log weight": f"{design.spread:g}",
                "recruited, counted / not": f"{design.tilt:g}",
                "clusters": str(design.clusters or ""),
                "count's error, %": f"{100 * design.count_error:g}",
                "covers, %": f"{100 * results['covers'].mean():.1f}",
                "median N / truth": f"{results['N'].median():.3f}",
            }
        )
    return pd.DataFrame(rows)
