"""The coverage of each model of hidden differences, when it is the true one."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymc_capture as pc

N = 1000
PEOPLE = pd.DataFrame({"x": np.resize([-1.0, 0.0, 1.0], N)})


@dataclass(frozen=True)
class Stated:
    model: Any
    formula: str
    params: dict[str, float]
    arguments: dict[str, Any]

    def draw(self, rng: np.random.Generator) -> pd.DataFrame:
        return pc.simulate(
            self.model, self.formula, PEOPLE, self.params, seed=rng, **self.arguments
        )

    def fit(self, table: pd.DataFrame) -> pc.Fit:
        return self.model(self.formula, table, **self.arguments).fit()


def _lists(kind: str, level: float, **params: float) -> Stated:
    levels = dict(zip("abcd", level + np.array([-0.2, -0.4, 0, -0.6]), strict=True))
    arguments = {"lists": list(levels), "heterogeneity": kind}
    return Stated(pc.ListModel, "~ a + b + c + d", levels | params, arguments)


_NORMAL, _RATE = {"heterogeneity": "normal"}, {"Intercept": 0.5, "x": 0.3}
_TWO = {"Intercept": 0.0, "x": 0.3, "latent[T.2]": 1.5, "class2[Intercept]": -1.0}
DESIGNS = {
    "Counts, normal": Stated(pc.CountModel, "y ~ x", _RATE | {"sigma": 0.8}, _NORMAL),
    "Counts, two classes": Stated(pc.CountModel, "y ~ x + latent", _TWO, {"classes": 2}),
    "Counts, hurdle": Stated(pc.CountModel, "y ~ x", _RATE | {"w": 0.5}, {"inflation": "hurdle"}),
    "Times, normal": Stated(
        pc.IntensityModel,
        "~ x",
        _RATE | {"sigma": 0.8},
        {"duration": 1, "baseline": "parametric", **_NORMAL},
    ),
    "Histories, normal": Stated(
        pc.HistoryModel,
        "~ 1",
        {"Intercept": -1.1, "sigma": 0.8},
        {"histories": list("abcdef"), **_NORMAL},
    ),
    "Lists, normal": _lists("normal", 0, sigma=0.8),
    "Lists, darroch": _lists("darroch", -0.8, darroch=0.4),
    "Lists, poisson": _lists("poisson", -0.5, poisson=0.15),
    "Lists, gamma": _lists("gamma", 1.7, gamma=10),
    "Lists, chao": _lists("chao", -0.3, chao3=0.4, chao4=0.5),
}


def _quietly(fit: Callable[[Any], pc.Fit], table: pd.DataFrame) -> pc.Interval:
    with warnings.catch_warnings(action="ignore", category=pc.CaptureWarning):
        return fit(table).interval()


def covered(
    draw: Callable[..., Any], fit: Callable[..., pc.Fit], replicates: int, **options: Any
) -> pd.DataFrame:
    """Each replicate's limits. A fit that fails counts as a miss."""
    study = pc.run_study(draw, {"fit": partial(_quietly, fit)}, N, replicates, seed=16, **options)
    limits = study.results[["lower", "upper"]].astype(float)
    return limits.assign(covers=(limits["lower"] <= N) & (limits["upper"] >= N))


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    rows = []
    for number, (name, own) in enumerate(DESIGNS.items()):
        checkpoint = folder / f"heterogeneity-{number}.sqlite"
        found = covered(own.draw, own.fit, replicates or 1000, n_jobs=jobs, checkpoint=checkpoint)
        lower, upper = found[["lower", "upper"]].median()
        rows.append(
            {
                "Model": name,
                "Covers, %": f"{100 * found['covers'].mean():.1f}",
                "Median interval": f"{lower:,.0f} to {upper:,.0f}",
                "Failed fits": str(found["lower"].isna().sum()),
            }
        )
    return pd.DataFrame(rows)
