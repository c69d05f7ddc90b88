"""SiteModel: how often its intervals cover, and how often a right model fails a check."""

import zlib
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymc_capture as pc
from pymc_capture.simulation.replicates import Row, replicate

REPLICATES = 1000
_PASSES = ["y1", "y2", "y3"]
_ALPHA = 2.0


@dataclass(frozen=True)
class Design:
    """Three passes that each catch half, or three occasions that each catch 30%.

    Every study draws its own animals.
    """

    sites: int
    mean: float  # of the animals at a site
    mixture: str
    released: bool = False

    def draw(self, rng: np.random.Generator) -> tuple[dict[str, Any], np.ndarray]:
        """The model's arguments, and the true number at each site."""
        table = pd.DataFrame({"site": range(self.sites), "cover": rng.normal(size=self.sites)})
        means = self.mean * np.exp(0.3 * table["cover"].to_numpy() - 0.045)
        if self.mixture != "poisson":
            means = rng.gamma(_ALPHA, means / _ALPHA)
        sizes = rng.poisson(means)
        arguments: dict[str, Any] = {"abundance": "~ cover", "mixture": self.mixture}
        if self.released:
            site = table["site"].repeat(sizes).to_numpy()
            caught = pd.DataFrame(rng.random((len(site), 3)) < 0.3, columns=_PASSES).astype(int)
            captures = caught.assign(site=site)[caught.any(axis=1)]
            return arguments | {"sites": table, "captures": captures, "histories": _PASSES}, sizes
        left = sizes.copy()
        for name in _PASSES:
            table[name] = rng.binomial(left, 0.5)
            left -= table[name].to_numpy()
        return arguments | {"sites": table, "passes": _PASSES}, sizes

    def __call__(self, rng: np.random.Generator) -> list[Row]:
        arguments, sizes = self.draw(rng)
        try:
            fit = pc.SiteModel(**arguments).fit()
            lower, upper = fit.interval()
        except pc.EstimationError:
            return [{"total": None}]
        each, checks = fit.sites(), fit.checks().drop("boundary")
        return [
            {
                "total": float(lower <= sizes.sum() <= upper),
                "sites": float(((each["lower"] <= sizes) & (sizes <= each["upper"])).mean()),
                "fails": float((checks["status"] == "fail").any()),
                "N": fit.N / sizes.sum(),
            }
        ]


_MIXTURES = ("poisson", "negative-binomial")
DESIGNS = [
    *(Design(sites, mean, x) for x, mean, sites in product(_MIXTURES, (2, 30), (20, 100, 1000))),
    *(
        Design(sites, 2, mixture, released=True)
        for mixture, sites in zip(_MIXTURES, (20, 100), strict=True)
    ),
]


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    """A row for each design. The shares are of the studies that have an estimate."""
    rows = []
    for design in DESIGNS:
        seed = zlib.crc32(repr(design).encode())
        running = {"n_jobs": jobs, "checkpoint": folder / f"site-model-{seed}.sqlite"}
        results = pd.DataFrame(
            replicate(design, replicates or REPLICATES, {}, seed=seed, **running)
        )
        results = results.astype(float)
        shares = [results["total"].isna(), *(results[x] for x in ("total", "sites", "fails"))]
        rows.append(
            (
                "histories" if design.released else "removal",
                design.mixture,
                f"{design.mean:g}",
                f"{design.sites:,}",
                *(f"{100 * share.mean():.1f}" for share in shares),
                f"{results['N'].median():.2f}",
            )
        )
    shown = ["no estimate", "covers the total", "covers a site", "fails a check"]
    columns = ["data", "mixture", "mean", "sites", *(f"{name}, %" for name in shown)]
    return pd.DataFrame(rows, columns=[*columns, "median N / truth"])
