"""Yip, Xi and Liu, sections 2.2 and 3.2: K periods of length 1, each with m traps."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

import pymc_capture as pc
from validation.cells import Cell


@dataclass
class Trapped:
    periods: pd.DataFrame
    events: pd.DataFrame
    design: str

    @cached_property
    def plain(self) -> Any:
        return pc.TrappingModel(self.periods, self.events, design=self.design)

    @cached_property
    def response(self) -> Any:
        return pc.TrappingModel(
            self.periods, self.events, design=self.design, behavioral_response=True
        )

    def without_times(self) -> Any:
        """Model M0 needs only the numbers of animals and of captures, so any split will do."""
        seen = int((self.events["recapture"] == 0).sum())
        each, extra = divmod(len(self.events), seen)
        counts = pd.DataFrame({"captures": each + (np.arange(seen) < extra)})
        return pc.CountModel("captures ~ 1", counts, family="binomial", occasions=len(self.periods))

    def fitted_by(self, estimator: str) -> tuple[Any, str]:
        """The model and the method behind an estimator."""
        model = self.response if estimator.endswith("2") else self.plain
        return model, "martingale" if estimator.startswith("mt") else "full"


_ESTIMATORS = {
    "rm": lambda data: data.plain.fit(),
    "moran": lambda data: pc.moran(
        np.bincount(data.events["period"], None, len(data.periods) + 1)[1:]
    ),
    "rc1": lambda data: data.plain.fit(),
    "rc2": lambda data: data.response.fit(),
    "M0": lambda data: data.without_times().fit(),
    "mt1": lambda data: data.plain.fit("martingale"),
    "mt2": lambda data: data.response.fit("martingale"),
}


def _generate(
    N: int, m: int, alpha: float, K: int, ratio: float, rng: np.random.Generator
) -> Trapped:
    plan, design = pd.DataFrame({"traps": [m] * K}), "recapture" if ratio else "removal"
    beta = ratio * alpha if ratio else None
    periods, events = pc.simulate_trapping(N, alpha, plan, design=design, beta=beta, seed=rng)
    return Trapped(periods, events, design)


def cell(N: int, m: int, alpha: float, K: int, ratio: float = 0) -> Cell:
    """``ratio`` is β / α, and 0 for removal. The estimators are those that the tables print."""
    names = ["rm", "moran"] if K == 6 else ["rm"]
    if ratio:
        names = ["rc1"] + ["rc2"] * (K <= 10) + ["M0", "mt1", "mt2"] * (K <= 10 and ratio == 1)
    estimators = {name: _ESTIMATORS[name] for name in names}
    generate = partial(_generate, N, m, alpha, K, ratio)
    return Cell(f"trapping-{N}-{m}-{alpha}-{K}-{ratio:g}", generate, estimators, {"N": N})
