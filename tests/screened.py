"""Clean simulated studies to spoil, and a way to collect what the package says of them."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import pymc_capture as pc

FIELD = Path(__file__).parent / "simulated" / "field"
LISTS = ["hospital", "lab", "gp"]


def said(call):
    """The package's warnings during a call, as one text."""
    with warnings.catch_warnings(record=True, action="always") as issued:
        call()
    return " ".join(str(w.message) for w in issued if w.category is pc.CaptureWarning)


def capture_log(seed=0, size=100, nights=5, p=0.3):
    rng = np.random.default_rng(seed)
    night, animal = np.nonzero(rng.random((nights, size)) < p)
    dates = pd.Timestamp("2024-05-06") + pd.to_timedelta(night, "D")
    return pd.DataFrame(
        {
            "date": dates.strftime("%Y-%m-%d"),
            "night": night + 1,
            "tag": [f"V{k:03}" for k in animal],
            "sex": np.where(animal % 2, "Female", "Male"),
            "trap": [f"{'ABCDE'[k // 8]}{k % 8}" for k in rng.integers(40, size=len(night))],
        }
    )


def register(seed=0, size=400):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"id": [f"P{k:05}" for k in range(size)]})
    table["sex"], table["age"] = rng.choice(["Female", "Male"], size), rng.integers(20, 90, size)
    table[LISTS] = 1 * (rng.random((size, 3)) < 0.4)
    return table[table[LISTS].any(axis=1)].reset_index(drop=True)


def fit_of_log(log, formula="~ 1", **options):
    options = {"id": "tag", "occasion": "night"} | options
    return pc.HistoryModel(formula, pc.to_histories(log, **options)).fit()


def _with_counts(table):
    return table.assign(y=table[LISTS].sum(axis=1))


def _rhs(covariates):
    return " + ".join(covariates) or "1"


# Each way to fit a table with a row for each individual, given the covariates to use.
OF_INDIVIDUALS = {
    "counts": lambda t, *x, **k: pc.CountModel(f"y ~ {_rhs(x)}", _with_counts(t), **k).fit(),
    "chao": lambda t, *x, **k: pc.chao(f"y ~ {_rhs(x)}", _with_counts(t), **k),
    "histories": lambda t, *x, **k: pc.HistoryModel(f"~ {_rhs(x)}", t, histories=LISTS, **k).fit(),
    "lists": lambda t, *x, **k: pc.ListModel(
        f"~ hospital + gp + lab * ({_rhs(x)})" if x else "~ hospital + gp + lab",
        t,
        lists=LISTS,
        **k,
    ).fit(),
    "estimate": lambda t, *x, **k: pc.estimate(t, lists=LISTS, covariates=x, **k),
}
# Each way to read a log.
OF_LOGS = {
    "histories": lambda log: pc.to_histories(log, id="tag", occasion="night"),
    "counts": lambda log: pc.to_counts(log, id="tag", occasion="night"),
    "times": lambda log: pc.IntensityModel("~ 1", log, id="tag", time="night", duration=9).fit(),
}
