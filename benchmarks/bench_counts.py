"""Count models beside statsmodels, and beside themselves at ten times the rows."""

import numpy as np
import pandas as pd
from formulaic import model_matrix
from statsmodels.discrete.truncated_model import TruncatedLFPoisson

import pymc_capture as pc
from benchmarks.timing import Comparison, megabytes, reference_table, seconds, with_interval

FARMS = "captures ~ log_size + log_distance + type"
WIDE = "captures ~ a + b + c + d"


def simulated_counts(rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    table = pd.DataFrame(rng.normal(size=(2 * rows, 4)), columns=list("abcd"))
    table["captures"] = rng.poisson(np.exp(0.1 + table.to_numpy() @ [0.3, -0.2, 0.1, 0.0]))
    return table[table["captures"] > 0].head(rows).reset_index(drop=True)


def statsmodels_estimate(formula: str, table: pd.DataFrame) -> float:
    counts, design = (np.asarray(side, dtype=float) for side in model_matrix(formula, table))
    coefficients = TruncatedLFPoisson(counts.ravel(), design).fit(disp=0, maxiter=500).params
    return float((-1 / np.expm1(-np.exp(design @ coefficients))).sum())


def farms() -> Comparison:
    table = reference_table("farms.csv")
    conditional = pc.CountModel(FARMS, table).fit("conditional").N
    np.testing.assert_allclose(conditional, statsmodels_estimate(FARMS, table), rtol=1e-3)
    ours = seconds(lambda: with_interval(pc.CountModel(FARMS, table)))
    theirs = seconds(lambda: statsmodels_estimate(FARMS, table))
    return Comparison("farms: fit and interval, against statsmodels' estimate", ours, theirs, 1)


def memory_at_ten_times_the_rows() -> Comparison:
    small, large = simulated_counts(20_000), simulated_counts(200_000)
    with_interval(pc.CountModel(WIDE, small))
    used = [megabytes(lambda t=t: with_interval(pc.CountModel(WIDE, t))) for t in (large, small)]
    return Comparison("memory at 200,000 rows, against 20,000", *used, 12, "MB")


COMPARISONS = [farms, memory_at_ten_times_the_rows]
