"""pc.estimate with blanks in the covariates: the coverage of the total, and of each sex."""

import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymc_capture as pc
from pymc_capture.simulation.replicates import Row, replicate

REPLICATES = {"lists": 1000, "two lists": 1000, "histories": 400, "counts": 400}
_SEXES = ("f", "m")


@dataclass(frozen=True)
class Design:
    """A study in which males, 40% of all, are the easier to catch."""

    kind: str  # "lists", "two lists", "histories" or "counts"
    N: int
    blank: float  # the share of those seen whose sex is blank
    has_age: bool = False  # a continuous covariate too, which is blank half as often
    has_deaths: bool = False

    def __str__(self) -> str:
        extras = ", with age" * self.has_age + ", with deaths" * self.has_deaths
        return f"{self.kind.capitalize()}{extras}"

    def draw(self, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any], pd.Series]:
        """The table of those seen, the arguments that describe it, and the true sizes."""
        is_male, age = rng.random(self.N) < 0.4, rng.normal(size=self.N)
        people = pd.DataFrame({"sex": np.where(is_male, "m", "f"), "age": age})
        effect = 0.7 * is_male + 0.4 * age * self.has_age
        records, layout = self._records(effect, rng)
        captures = records.drop(columns="died", errors="ignore").sum(axis=1)
        table = pd.concat([people, records], axis=1)[captures > 0]
        # Those seen once are twice as likely to have a blank, so the complete rows mislead.
        odds = np.where(captures[captures > 0] == 1, 2.0, 1.0)
        for name, share in {"sex": self.blank, "age": self.blank / 2}.items():
            table[name] = table[name].mask(rng.random(len(table)) < share * odds / odds.mean())
        layout["covariates"] = ["sex", "age"] if self.has_age else ["sex"]
        return table, layout, people["sex"].value_counts()

    def _records(self, effect: np.ndarray, rng: np.random.Generator) -> tuple[pd.DataFrame, dict]:
        if self.kind == "counts":
            return pd.DataFrame({"y": rng.poisson(np.exp(effect))}), {"counts": "y"}
        levels = {"lists": [-1, -0.8, -1.2], "two lists": [-0.4, -0.6], "histories": [-1.5] * 5}
        logits = effect[:, None] + levels[self.kind]
        caught = rng.logistic(size=logits.shape) < logits
        if self.kind == "lists":  # The first two lists are linked.
            caught[:, 1] = rng.logistic(size=self.N) < logits[:, 1] + 0.6 * caught[:, 0] - 0.2
        fatal = caught & (rng.random(caught.shape) < 0.06 * self.has_deaths)
        records = pd.DataFrame(caught * (fatal.cumsum(axis=1) == fatal)).astype(int).add_prefix("c")
        layout: dict[str, Any] = {self.kind.split()[-1]: list(records)}
        if self.has_deaths:
            return records.assign(died=fatal.any(axis=1)), layout | {"losses": "died"}
        return records, layout

    def __call__(self, rng: np.random.Generator) -> list[Row]:
        """Simulate one study. Say whether each interval covers, and how near N is."""
        table, layout, truth = self.draw(rng)
        try:
            result = pc.estimate(table, **layout)
            groups = result.abundance("sex")
        except pc.EstimationError:
            return [{"total": False, "f": False, "m": False, "N": None}]
        lower, upper = result.interval()
        row: Row = {"total": bool(lower <= self.N <= upper), "N": result.N / self.N}
        for sex in _SEXES:
            row[sex] = bool(groups.loc[sex, "lower"] <= truth[sex] <= groups.loc[sex, "upper"])
        return [row]


DESIGNS = [
    *(Design("lists", 400, blank) for blank in (0, 0.1, 0.4)),
    Design("lists", 4000, 0.4),
    Design("lists", 2000, 0.4, has_age=True),
    Design("two lists", 1000, 0.4),
    *(Design(kind, 200, blank) for kind in ("histories", "counts") for blank in (0, 0.4)),
    *(Design(kind, 2000, 0.4) for kind in ("histories", "counts")),
    Design("histories", 400, 0.4, has_age=True, has_deaths=True),
    Design("counts", 400, 0.4, has_age=True),
]


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    """A row for each design. No estimate counts as a miss."""
    rows = []
    for design in DESIGNS:
        seed = zlib.crc32(repr(design).encode())
        running = {"n_jobs": jobs, "checkpoint": folder / f"blanks-{seed}.sqlite"}
        results = pd.DataFrame(
            replicate(design, replicates or REPLICATES[design.kind], {}, seed=seed, **running)
        )
        coverage = [f"{100 * results[name].mean():.1f}" for name in ("total", *_SEXES)]
        blank = f"{100 * design.blank:.0f}"
        rows.append(
            (str(design), f"{design.N:,}", blank, *coverage, f"{results['N'].median():.2f}")
        )
    covers = [f"covers {whom}, %" for whom in ("the total", "females", "males")]
    return pd.DataFrame(rows, columns=["data", "N", "blank sex, %", *covers, "median N / truth"])
