"""A normal effect beside the same fit without it, and the new models beside their R peers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pymc_capture as pc
from benchmarks.timing import Comparison, in_turns, megabytes, with_interval
from validation.studies import checks


def histories_with_covariate(N: int, rng: np.random.Generator, sd: float) -> Callable[..., Any]:
    x = rng.uniform(-1.5, 1.5, N)
    caught = rng.logistic(size=(6, N)) < -1.1 + 0.3 * x + sd * rng.normal(size=N)
    table = pd.DataFrame(caught.T.astype(int)).add_prefix("y").assign(x=x)[caught.any(axis=0)]
    return partial(pc.HistoryModel, "~ x", table, histories=list(table)[:-1])


STUDIES: dict[str, Callable[..., Any]] = {
    "counts": checks.counts,
    "times": checks.times,
    "histories": checks.histories,
    "histories with a continuous covariate": histories_with_covariate,
    "lists": checks.lists,
}


def _sides(study: str, N: int) -> list[Callable[[], object]]:
    build = STUDIES[study](N, np.random.default_rng(1), sd=0.8)
    return [lambda own=own: with_interval(build(heterogeneity=own)) for own in ("normal", None)]


def normal_effect(study: str, N: int) -> Comparison:
    what = f"{study}, N = {N:,}: a normal effect, against none"
    return Comparison(what, *in_turns(*_sides(study, N), turns=1 if N > 10_000 else 3), 25)


def memory(study: str) -> Comparison:
    sides = _sides(study, 30_000)
    for side in sides:
        side()
    return Comparison(f"{study}: peak memory with the effect", *map(megabytes, sides), 5, "MB")


COMPARISONS = [partial(normal_effect, study, N) for study in STUDIES for N in (100, 3000, 100_000)]
COMPARISONS += [
    partial(memory, study) for study in ("counts", "histories with a continuous covariate")
]
