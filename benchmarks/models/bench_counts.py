"""Count models beside VGAM and statsmodels. Both sides start from a table and a formula."""

from functools import partial
from statistics import median

import numpy as np
import pandas as pd
import statsmodels.api as sm
from formulaic import model_matrix
from statsmodels.discrete.truncated_model import TruncatedLFPoisson

import pymc_capture as pc
from benchmarks.support.r_peers import r_seconds
from benchmarks.support.studies import WIDE, counts_table
from benchmarks.support.timing import (
    TURNS,
    Comparison,
    Skipped,
    in_turns,
    megabytes,
    reference_table,
    seconds,
    with_interval,
)
from custom_ops.kernels.threads import thread_limit


def statsmodels_estimate(formula: str, table: pd.DataFrame) -> float:
    counts, design = (np.asarray(side, dtype=float) for side in model_matrix(formula, table))
    coefficients = TruncatedLFPoisson(counts.ravel(), design).fit(disp=0, maxiter=500).params
    return float((-1 / np.expm1(-np.exp(design @ coefficients))).sum())


def against_peers(name: str, formula: str, times_faster: float) -> Comparison:
    table = reference_table(f"{name}.csv")
    work = partial(statsmodels_estimate, formula, table)
    peers = {"statsmodels": lambda: (seconds(work, 3), work())}
    call, size = f"vglm({formula}, pospoisson, data)", "sum(-1 / expm1(-exp(predict(fit))))"
    try:
        r_seconds("VGAM", call, table, size, 1)
        peers["VGAM"] = partial(r_seconds, "VGAM", call, table, size)
    except Skipped as reason:
        print(f"  VGAM is left out: {reason}")
    ours, theirs = [], {peer: [] for peer in peers}
    conditional = pc.CountModel(formula, table).fit("conditional").N
    for _ in range(TURNS):
        for peer, timed in peers.items():
            time, estimate = timed()
            np.testing.assert_allclose(conditional, estimate, rtol=2e-3)
            theirs[peer].append(time)
        ours.append(seconds(lambda: with_interval(pc.CountModel(formula, table)), repeats=41))
    each = ", ".join(f"{peer} {median(times):.3g} s" for peer, times in theirs.items())
    what = f"{name}: fit and interval, against the faster point estimate ({each})"
    return Comparison(what, median(ours), min(map(median, theirs.values())), 1 / times_faster)


def farms() -> Comparison:
    return against_peers("farms", "captures ~ log_size + log_distance + type", 20)


def netherlands() -> Comparison:
    return against_peers("netherlands", "captures ~ gender + age + nation", 10)


def poisson_glm(formula: str, table: pd.DataFrame) -> np.ndarray:
    counts, design = (np.asarray(side, dtype=float) for side in model_matrix(formula, table))
    return sm.GLM(counts.ravel(), design, sm.families.Poisson()).fit().params


def a_million_rows() -> Comparison:
    table = counts_table(1_000_000)
    glm = partial(poisson_glm, WIDE, table)
    # The plain GLM ignores the truncation, so the check is against the simulated truth.
    slopes = pc.CountModel(WIDE, table).fit().params[list("abcd")]
    np.testing.assert_allclose(slopes, [0.3, -0.2, 0.1, 0.0], atol=0.005)
    times = in_turns(lambda: with_interval(pc.CountModel(WIDE, table)), glm)
    what = "1,000,000 rows: fit and interval, against statsmodels' Poisson GLM"
    return Comparison(what, *times, 1 / 8)


def threads_at_a_million_rows() -> Comparison:
    table = counts_table(1_000_000)

    def work() -> None:
        with_interval(pc.CountModel(WIDE, table))

    what = "1,000,000 rows: every core, against one"
    return Comparison(what, *in_turns(work, thread_limit(1)(work)), 1)


def memory_at_a_million_rows() -> Comparison:
    table = counts_table(1_000_000)
    used = megabytes(lambda: with_interval(pc.CountModel(WIDE, table)))
    return Comparison("1,000,000 rows: peak memory, against the design matrix", used, 40, 4, "MB")


COMPARISONS = [farms, netherlands, a_million_rows, threads_at_a_million_rows]
COMPARISONS += [memory_at_a_million_rows]
