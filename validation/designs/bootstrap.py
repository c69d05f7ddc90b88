"""Designs of our own, on which each kind of bootstrap is run inside every replicate."""

from functools import partial

import numpy as np
import pandas as pd

import pymc_capture as pc
from pymc_capture.simulation.bootstrap import KINDS
from validation.cells import Cell, Shared

_RESAMPLES = 79  # The 2nd and the 78th are then exactly the 95% limits.


def _counts(N: int, rng: np.random.Generator) -> pc.CountModel:
    people, truth = pd.DataFrame({"x": rng.normal(size=N)}), {"Intercept": 0.3, "x": 0.3}
    return pc.CountModel("y ~ x", pc.simulate(pc.CountModel, "y ~ x", people, truth, seed=rng))


def _recaptures(N: int, rng: np.random.Generator) -> pc.TrappingModel:
    plan = pd.DataFrame({"traps": [200] * 6})
    tables = pc.simulate_trapping(N, 0.001, plan, design="recapture", seed=rng)
    return pc.TrappingModel(*tables, design="recapture")


def _removals(periods: int, N: int, rng: np.random.Generator) -> pc.TrappingModel:
    plan = pd.DataFrame({"traps": [200] * periods})
    events = pc.simulate_trapping(N, 0.01 / periods, plan, seed=rng)[1]
    return pc.TrappingModel(plan.assign(caught=np.bincount(events["period"] - 1, None, periods)))


DESIGNS = {
    "Poisson counts, N 50": ("counts-50", _counts, 50),
    "Poisson counts, N 500": ("counts-500", _counts, 500),
    "Recapture with times, 6 periods": ("recapture", _recaptures, 500),
    "Removal from counts, 6 periods": ("removal-6", partial(_removals, 6), 500),
    "Removal from counts, 18 periods": ("removal-18", partial(_removals, 18), 500),
}


def _percentile(kind: str, shared: Shared) -> pc.Interval:
    return shared.full.bootstrap(_RESAMPLES, kind, seed=shared.seed, progress=False).interval()


def cell(design: str) -> Cell:
    name, model, N = DESIGNS[design]
    estimators = {"profile": lambda s: s.full.interval(), "calibrated": lambda s: s.calibrated(N)}
    estimators |= {kind: partial(_percentile, kind) for kind in KINDS}

    def generate(rng: np.random.Generator) -> Shared:
        return Shared(model(N, rng), int(rng.integers(2**32)))

    return Cell(f"bootstrap-{name}", generate, estimators, {"N": N}, 500)
