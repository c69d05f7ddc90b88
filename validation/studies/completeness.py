"""The three ways to find the chance that a row is complete, where a logistic one may be wrong."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import pymc_capture as pc
from pymc_capture.simulation.replicates import replicate

FORMULA = "~ x + captures"
CHANCES = {
    "A valley in x": lambda rows: 0.2 + 0.75 * expit(5 * (np.abs(rows["x"]) - 1.2)),
    "A step in the count": lambda rows: np.where(rows["captures"] > 1, 0.8, 0.35),
    "Logistic": lambda rows: expit(-1 + 0.7 * rows["x"] + 0.7 * rows["captures"]),
}


def draw_study(N: int, chance: Any, rng: np.random.Generator) -> pd.DataFrame:
    """Poisson counts with two covariates, of which z has gaps."""
    x, z = rng.uniform(-2, 2, N), rng.random(N)
    everyone = pd.DataFrame({"x": x, "z": z, "captures": rng.poisson(np.exp(0.3 * x + 0.8 * z))})
    seen = everyone[everyone["captures"] > 0]
    return seen.assign(z=seen["z"].where(rng.random(len(seen)) < chance(seen)))


@dataclass(frozen=True)
class Trial:
    design: str
    N: int

    def __call__(self, rng: np.random.Generator) -> list[dict[str, Any]]:
        table = draw_study(self.N, CHANCES[self.design], rng)
        methods: dict[str, dict[str, Any]] = {
            "Known": {"missing": CHANCES[self.design]},
            "Logistic": {"missing": FORMULA},
            "Kernel": {"missing": FORMULA, "completeness": "kernel"},
        }
        rows = []
        for method, options in methods.items():
            try:
                fit = pc.CountModel("captures ~ x + z", table, **options).fit()
                lower, upper = fit.interval()
                rows.append({"method": method, "N": fit.N, "covers": lower <= self.N <= upper})
            except (pc.EstimationError, pc.DataError):  # A refusal counts as a miss.
                rows.append({"method": method, "covers": False})
        return rows


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    rows = []
    for number, (design, N) in enumerate((design, N) for design in CHANCES for N in (300, 1000)):
        options = {"n_jobs": jobs, "checkpoint": folder / f"completeness-{number}.sqlite"}
        found = pd.DataFrame(
            replicate(Trial(design, N), replicates or 1000, {}, seed=40 + number, **options)
        )
        row = {"True chance": design, "N": f"{N:,}"}
        for method, fits in found.groupby("method", sort=False):
            bias = 100 * (fits["N"].mean() / N - 1)
            row[str(method)] = f"{100 * fits['covers'].mean():.1f} ({bias:+.1f})"
        rows.append(row | {"Failed fits": str(found["N"].isna().sum())})
    return pd.DataFrame(rows)
