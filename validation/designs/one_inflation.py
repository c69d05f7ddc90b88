"""Liu, Li, Liu and Zhang, section 4: Poisson counts with one covariate."""

from functools import partial

import numpy as np
import pandas as pd

import pymc_capture as pc
from validation.cells import Cell, Shared

SIZES = (50, 100, 500)
SCENARIOS = {"A": ("ztoi", -1.5), "B": ("oizt", -2.1)}


def _table(scenario: str, N: int, w: float, rng: np.random.Generator) -> pd.DataFrame:
    inflation, intercept = SCENARIOS[scenario]
    x = rng.normal(18, np.sqrt(5), N)
    y = rng.poisson(np.exp(intercept + 0.1 * x))
    y[(rng.random(N) > w) & ((y > 0) | (inflation == "ztoi"))] = 1
    return pd.DataFrame({"y": y[y > 0], "x": x[y > 0]})


def _generate(scenario: str, N: int, w: float, inflated: bool, rng: np.random.Generator) -> Shared:
    inflation = SCENARIOS[scenario][0] if inflated else None
    return Shared(pc.CountModel("y ~ x", _table(scenario, N, w, rng), inflation=inflation))


def plain(scenario: str, N: int, w: float) -> Cell:
    """The model that ignores inflation, and the three score tests."""
    estimators = {
        "plain": lambda shared: shared.full.N,
        "S": lambda shared: shared.full.one_inflation_test("ztoi"),
        "Se": lambda shared: shared.full.one_inflation_test("oizt"),
        "Sc": lambda shared: shared.conditional.one_inflation_test("oizt"),
    }
    generate = partial(_generate, scenario, N, w, False)
    return Cell(f"inflation-{scenario}-{N}-{w}-plain", generate, estimators, {"N": N})


def inflated(scenario: str, N: int, w: float) -> Cell:
    estimators = {
        "full": lambda shared: shared.full,
        "conditional": lambda shared: shared.conditional.N,
    }
    generate = partial(_generate, scenario, N, w, True)
    return Cell(f"inflation-{scenario}-{N}-{w}-inflated", generate, estimators, {"N": N})
