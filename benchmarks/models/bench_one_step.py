"""One-step missingness, beside the same model of complete data, and on ten times the rows."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import pymc_capture as pc
from benchmarks.support.studies import histories_table
from benchmarks.support.timing import Comparison, in_turns, reference_table, with_interval

FILES = {
    "lists_with_gaps.csv": partial(
        pc.ListModel, "~ (a + b + c) * age", lists=list("abc"), weights="freq"
    ),
    "missing_binomial.csv": partial(
        pc.CountModel, "captures ~ x1 + y", family="binomial", occasions=17
    ),
}
LISTS = [f"y{j}" for j in range(5)]
SCALED = {
    "counts": partial(pc.CountModel, "captures ~ a + b"),
    "lists": partial(pc.ListModel, f"~ ({' + '.join(LISTS)}) * a + y0:b", lists=LISTS),
}


def _fitting(model: Callable, table: pd.DataFrame, **options: str) -> Callable[[], object]:
    return lambda: with_interval(model(table, **options))


def beside_complete(name: str) -> Comparison:
    table, model = reference_table(name), FILES[name]
    sides = _fitting(model, table, missing="one-step"), _fitting(model, table.dropna())
    return Comparison(f"{name}, against its complete rows", *in_turns(*sides, repeats=3), 20)


def _discrete(rows: int) -> pd.DataFrame:
    """Two covariates of five values and four, each with gaps of its own."""
    table, rng = histories_table(rows), np.random.default_rng(5)
    table = table.assign(a=table["a"].round().clip(-2, 2), b=rng.integers(4, size=rows))
    table["captures"] = table[LISTS].sum(axis=1)
    lost = rng.random((rows, 2)) < (0.4 / table[["captures"]]).to_numpy()
    return table.assign(a=table["a"].mask(lost[:, 0]), b=table["b"].mask(lost[:, 1]))


def ten_times(kind: str, rows: int) -> Comparison:
    sides = (_fitting(SCALED[kind], _discrete(n), missing="one-step") for n in (10 * rows, rows))
    return Comparison(
        f"{kind}, {10 * rows:,} rows against {rows:,}", *in_turns(*sides, turns=3), 15
    )


COMPARISONS = [
    *(partial(beside_complete, name) for name in FILES),
    *(partial(ten_times, kind, rows) for kind in SCALED for rows in (2_000, 50_000)),
]
