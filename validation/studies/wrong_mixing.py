"""The coverage of models of counts, when individuals differ in another way than they assume."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymc_capture as pc
from validation.studies.heterogeneity import N, covered

# Capture rates with a mean of 2 and a variance of 2.
RATES: dict[str, Callable[[np.random.Generator], Any]] = {
    "Log-normal": lambda rng: rng.lognormal(np.log(4 / 6**0.5), np.log(1.5) ** 0.5, N),
    "Gamma": lambda rng: rng.gamma(2, 1, N),
    "Two classes": lambda rng: rng.choice([1, 4], N, p=[2 / 3, 1 / 3]),
}
FITS: dict[str, tuple[str, dict[str, Any]]] = {
    "Poisson": ("y ~ 1", {}),
    "Normal effect": ("y ~ 1", {"heterogeneity": "normal"}),
    "Negative binomial": ("y ~ 1", {"family": "negative_binomial"}),
    "Two classes": ("y ~ latent", {"classes": 2}),
}


def _draw(truth: str, rng: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame({"y": rng.poisson(RATES[truth](rng))}).query("y > 0")


def _fit(name: str, table: pd.DataFrame) -> pc.Fit:
    formula, arguments = FITS[name]
    return pc.CountModel(formula, table, **arguments).fit()


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    rows = []
    for i, truth in enumerate(RATES):
        rows.append({"True rates": truth})
        for j, name in enumerate(FITS):
            options = {"n_jobs": jobs, "checkpoint": folder / f"wrong-mixing-{i}-{j}.sqlite"}
            found = covered(
                partial(_draw, truth), partial(_fit, name), replicates or 300, **options
            )
            rows[-1][name] = f"{100 * found['covers'].mean():.0f}"
    return pd.DataFrame(rows)
