"""Liu, Liu, Li and Qin, section 4.1: the intensity t exp(β'z), from time 0 to 2."""

from functools import partial

import numpy as np
import pandas as pd

import pymc_capture as pc
from validation.cells import Cell, Shared

SCENARIOS = {"A": (0.3, -0.2), "B": (-3.2, 0.8)}


def draw_model(scenario: str, N: int, baseline: str, rng: np.random.Generator) -> pc.IntensityModel:
    z = np.array([rng.random(N), rng.binomial(1, 0.5, N)])
    who = np.repeat(np.arange(N), rng.poisson(2 * np.exp(SCENARIOS[scenario] @ z)))
    times = 2 * np.sqrt(rng.random(len(who)))
    events = pd.DataFrame({"id": who, "time": times, "z1": z[0, who], "z2": z[1, who]})
    formula, offset = ("~ z1 + z2", None) if baseline == "cox" else ("~ 0 + z1 + z2", "log(time)")
    return pc.IntensityModel(formula, events, duration=2, baseline=baseline, offset=offset)


def _generate(scenario: str, N: int, baseline: str, rng: np.random.Generator) -> Shared:
    return Shared(draw_model(scenario, N, baseline, rng))


def cell(baseline: str, scenario: str, N: int) -> Cell:
    estimators = {"full": lambda s: s.full, "conditional": lambda s: s.conditional}
    generate = partial(_generate, scenario, N, baseline)
    return Cell(f"times-{baseline}-{scenario}-{N}", generate, estimators, {"N": N})
