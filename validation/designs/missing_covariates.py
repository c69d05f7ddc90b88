"""Liu, Liu, Li and Zhang, section 3: three covariates, of which y has gaps."""

from functools import partial

import numpy as np
import pandas as pd

import pymc_capture as pc
from validation.cells import Cell, Shared

COEFFICIENTS = ("Intercept", "x1", "x2", "y")
OCCASIONS = 17


def _beta(scenario: str) -> list[float]:
    return [0.5 if scenario == "C" else -1.5, -0.3, -1.2, 0.5]


def _seen(scenario: str, N: int, w: float, rng: np.random.Generator) -> pd.DataFrame:
    x1, y = rng.binomial(1, 0.5, N), rng.random(N)
    x2 = rng.uniform(0, 2, N) if scenario == "B" else rng.binomial(1, 0.7, N)
    odds = np.exp(np.array(_beta(scenario)) @ [np.ones(N), x1, x2, y])
    counts = rng.poisson(odds) if scenario == "C" else rng.binomial(OCCASIONS, odds / (1 + odds))
    counts[(rng.random(N) > w) & (counts > 0)] = 1
    y[rng.random(N) > 1 / (1 + np.exp(0.3 - 0.5 * (x1 + x2 + counts)))] = np.nan
    columns = {"captures": counts, "x1": x1, "x2": x2, "y": y}
    return pd.DataFrame({name: values[counts > 0] for name, values in columns.items()})


def _generate(scenario: str, N: int, w: float, inflated: bool, rng: np.random.Generator) -> Shared:
    model = pc.CountModel(
        "captures ~ x1 + x2 + y",
        _seen(scenario, N, w, rng),
        family="poisson" if scenario == "C" else "binomial",
        occasions=None if scenario == "C" else OCCASIONS,
        inflation="oizt" if inflated else None,
        missing="~ x1 + x2 + captures",
    )
    return Shared(model)


def plain(scenario: str, N: int, w: float = 1.0) -> Cell:
    """Scenario D is scenario A with w below 1. Only some values of w have their intervals read."""
    estimators = {
        "full": (lambda s: s.full) if w in (1, 0.9, 0.7, 0.5) else (lambda s: s.full.N),
        "S": lambda s: s.full.one_inflation_test("ztoi"),
    }
    truth = {"N": N, **(dict(zip(COEFFICIENTS, _beta(scenario), strict=True)) if w == 1 else {})}
    generate = partial(_generate, scenario, N, w, False)
    return Cell(f"missing-{scenario}-{N}-{w}-plain", generate, estimators, truth)


def _in_one_step(scenario: str, N: int, rng: np.random.Generator) -> Shared:
    """As in the paper, scenario B's continuous x2 is cut in two at its mean."""
    seen = _seen(scenario, N, 1.0, rng)
    if scenario == "B":
        seen["x2"] = (seen["x2"] >= seen["x2"].mean()).astype(int)
    options = {"family": "binomial", "occasions": OCCASIONS, "missing": "one-step"}
    return Shared(pc.CountModel("captures ~ x1 + x2 + y", seen, **options))


def one_step(scenario: str, N: int) -> Cell:
    truth = {"N": N, **dict(zip(COEFFICIENTS, _beta(scenario), strict=True))}
    generate = partial(_in_one_step, scenario, N)
    return Cell(f"missing-{scenario}-{N}-one-step", generate, {"full": lambda s: s.full}, truth)


def inflated(N: int, w: float) -> Cell:
    generate = partial(_generate, "A", N, w, True)
    return Cell(f"missing-A-{N}-{w}-inflated", generate, {"full": lambda s: s.full}, {"N": N})
