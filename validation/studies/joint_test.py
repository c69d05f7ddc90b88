"""The joint ratio statistic of N, the unseen share and all coefficients, against χ².

The designs are those of Liu, Liu, Li and Qin (2018), whose Theorems 3.1 and 3.3 give its limit.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import pymc_capture as pc
from pymc_capture.simulation.replicates import replicate
from validation.designs.continuous_time import SCENARIOS, draw_model

LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)


def truth(scenario: str, N: int, baseline: str) -> dict[str, float]:
    """The true value of all that the model has. Over the study, the baseline sums to 2."""
    first, second = SCENARIOS[scenario]
    z = (np.arange(10_000) + 0.5) / 10_000
    unseen = np.exp(-2 * np.exp(first * z + second * np.array([[0], [1]]))).mean()
    values = {"N": N, "unseen_probability": unseen, "z1": first, "z2": second}
    return values | ({"phi": 2.0} if baseline == "cox" else {})


@dataclass(frozen=True)
class Trial:
    scenario: str
    N: int
    baseline: str

    def __call__(self, rng: np.random.Generator) -> list[dict[str, Any]]:
        design = self.scenario, self.N, self.baseline
        try:
            test = draw_model(*design, rng).fit().ratio_test(truth(*design))
        except pc.EstimationError:  # A refusal counts as a rejection.
            return [{"statistic": np.inf}]
        return [{"statistic": test.statistic}]


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    rows = []
    designs = [(s, N, b) for b in ("parametric", "cox") for s in SCENARIOS for N in (200, 1000)]
    for number, design in enumerate(designs):
        options = {"n_jobs": jobs, "checkpoint": folder / f"joint-test-{number}.sqlite"}
        found = replicate(Trial(*design), replicates or 1000, {}, seed=60 + number, **options)
        statistics, df = np.array([float(row["statistic"]) for row in found]), len(truth(*design))
        row = {"Baseline": design[2], "Scenario": design[0], "N": f"{design[1]:,}", "df": str(df)}
        row["Rejected at 5%"] = f"{100 * np.mean(statistics > stats.chi2.ppf(0.95, df)):.1f}"
        quantiles = np.quantile(statistics, LEVELS, method="inverted_cdf")
        rows.append(row | {f"{p:.0%}": f"{q:.2f}" for p, q in zip(LEVELS, quantiles, strict=True)})
    return pd.DataFrame(rows)
