"""A normal effect beside the same fit without it, and the new models beside their R peers."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import pymc_capture as pc
from benchmarks.support.r_peers import r_seconds
from benchmarks.support.timing import (
    Comparison,
    in_turns,
    megabytes,
    reference_table,
    seconds,
    with_interval,
)
from validation.studies import checks


def with_covariate(model: type, N: int, rng: np.random.Generator, sd: float) -> Callable[..., Any]:
    """Histories or lists in which no two individuals can be merged."""
    x, names = rng.uniform(-1.5, 1.5, N), list("abcde")
    caught = rng.logistic(size=(5, N)) < -0.9 + 0.3 * x + sd * rng.normal(size=N)
    table = pd.DataFrame(caught.T.astype(int), columns=names).assign(x=x)[caught.any(axis=0)]
    if model is pc.ListModel:
        return partial(model, "~ a + b + c + d + e + x:I(a + b + c + d + e)", table, lists=names)
    return partial(model, "~ x", table, histories=names)


STUDIES: dict[str, Callable[..., Any]] = {
    "counts": checks.counts,
    "times": checks.times,
    "histories": checks.histories,
    "histories with a covariate": partial(with_covariate, pc.HistoryModel),
    "lists": checks.lists,
    "lists with a covariate": partial(with_covariate, pc.ListModel),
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


def hurdle() -> Comparison:
    table, formula = reference_table("carcasses.csv"), "captures ~ log_size + log_distance + type"

    def estimate() -> tuple[float, float]:
        fit = pc.CountModel(formula, table, inflation="hurdle").fit("conditional")
        return fit.N, fit.se

    call = f"estimatePopsize({formula}, data, Hurdleztpoisson())"
    theirs, N = r_seconds("singleRcapture", call, table, "popSizeEst(fit)$pointEstimate")
    np.testing.assert_allclose(estimate()[0], N, rtol=1e-3)
    return Comparison("carcasses: the hurdle, against singleRcapture", seconds(estimate), theirs, 1)


def normal_lists() -> Comparison:
    table = reference_table("lists/kosovo.csv")
    lists = list(table)[:-1]

    def estimate() -> tuple[float, float]:
        options = {"lists": lists, "weights": "freq", "heterogeneity": "normal"}
        fit = pc.ListModel(f"~ {' + '.join(lists)}", table, **options).fit("conditional")
        return fit.N, fit.se

    call = 'closedpCI.t(data, dfreq = TRUE, m = "Mth", h = "Normal")'
    theirs, N = r_seconds("Rcapture", call, table, "fit$results[1, 1]")
    np.testing.assert_allclose(estimate()[0], N, rtol=1e-2)
    return Comparison("Kosovo: a normal effect, against Rcapture", seconds(estimate), theirs, 1)


COMPARISONS = [hurdle, normal_lists]
COMPARISONS += [partial(normal_effect, study, N) for study in STUDIES for N in (100, 3000, 100_000)]
COMPARISONS += [partial(memory, study) for study in ("counts", "histories with a covariate")]
