"""Coverage at N = 1,000 with a response in time, and with gaps in a covariate of lists."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymc_capture as pc
from pymc_capture.simulation.replicates import replicate

N = 1000
Rng = np.random.Generator
# The model of a study, each member's chance of being missed, and who is in a group with gaps.
Study = tuple[Any, np.ndarray, np.ndarray | None]


def response(rng: Rng) -> Study:
    """A capture lowers the rate by 45%. The times are drawn without the package."""
    z = rng.random(N)
    rate = np.exp(-3.3 + 0.8 * z)
    waits = rng.exponential(size=(30, N)) / rate / np.exp(-0.6 * (np.arange(30) > 0))[:, None]
    times = waits.cumsum(axis=0)
    who = np.nonzero(times < 30)[1]
    events = pd.DataFrame({"id": who, "time": times[times < 30], "z": z[who]})
    model = pc.IntensityModel("~ z + marked", events, duration=30, baseline="parametric")
    return model, np.exp(-30 * rate), None


def lists(rng: Rng) -> Study:
    """Register c has no age for 70% of those who are on no other list."""
    young = rng.random(N) < 0.6
    p = np.where(young[:, None], [0.2, 0.25, 0.25], [0.5, 0.3, 0.35])
    on = rng.random((N, 3)) < p
    table = pd.DataFrame(on.astype(int), columns=list("abc")).assign(young=1.0 * young)
    table["young"] = table["young"].mask(~on[:, :2].any(axis=1) & (rng.random(N) < 0.7))
    options = {"lists": list("abc"), "missing": "one-step"}
    model = pc.ListModel("~ (a + b + c) * young", table[on.any(axis=1)], **options)
    return model, (1 - p).prod(axis=1), young


DESIGNS = {"Times, `marked`": (response, 2000), "Lists, one step": (lists, 1000)}


@dataclass(frozen=True)
class Trial:
    design: str

    def __call__(self, rng: Rng) -> list[dict[str, Any]]:
        with warnings.catch_warnings(action="ignore", category=pc.CaptureWarning):
            try:
                model, missed, group = DESIGNS[self.design][0](rng)
                fit = model.fit()
                limits = {"N": (N, *fit.interval())}
                limits["unseen"] = (missed.mean(), *fit.interval(parameter="unseen_probability"))
            except (pc.EstimationError, pc.DataError):  # A refusal counts as a miss.
                return [{"failed": 1, "N": 0, "unseen": 0, "alarm": 1}]
            if group is not None:
                limits["group"] = (group.sum(), *fit.abundance("young").iloc[1, -2:])
            row = {name: int(low <= true <= high) for name, (true, low, high) in limits.items()}
            return [row | {"failed": 0, "alarm": int((fit.checks()["status"] == "fail").any())}]


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    columns = {"N": "Covers N, %", "unseen": "Covers `unseen_probability`, %"}
    columns |= {"group": "Covers a group's size, %", "alarm": "Fails a check, %"}
    rows = []
    for number, design in enumerate(DESIGNS):
        count = replicates or DESIGNS[design][1]
        options = {"n_jobs": jobs, "checkpoint": folder / f"response-and-gaps-{number}.sqlite"}
        found = pd.DataFrame(replicate(Trial(design), count, {}, seed=17 + number, **options))
        row = {"Study": design, "Replicates": f"{count:,}"}
        for name, label in columns.items():
            row[label] = f"{100 * found[name].fillna(0).mean():.1f}" if name in found else ""
        rows.append(row | {"Failed fits": str(found["failed"].sum())})
    return pd.DataFrame(rows)
