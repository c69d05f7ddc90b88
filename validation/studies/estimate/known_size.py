"""Real tables of lists whose N is known: our interval and range beside those of three R packages.

Each table takes one list of a study as the population, and its other lists as the samples.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import pymc_capture as pc
from pymc_capture.estimation import allowance
from pymc_capture.results.distribution import SCORES
from validation.reference import reference_file

ALLOWANCE = allowance.ALLOWANCES["lists"]
ALLOWANCES = np.arange(1, 31) / 20
_PEERS = {
    "step": "Stepwise with BCa (SparseMSE)",
    "lcmcr": "Latent classes (LCMCR)",
    "dga": "Graphical model averaging (dga)",
}


def scores(limits: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Gneiting and Raftery's (2007) score of 95% intervals, on log N. Lower is better."""
    (lower, upper), truth = np.log(np.moveaxis(limits, -1, 0)), np.log(truth)
    return upper - lower + 40 * ((lower - truth).clip(0) + (truth - upper).clip(0))


def _covers(limits: np.ndarray, truth: np.ndarray) -> np.ndarray:
    return (limits[..., 0] <= truth) & (truth <= limits[..., 1])


def log_likelihoods(result: pc.PopulationEstimate, truth: int) -> np.ndarray:
    """Of the true size, under each allowance."""
    errors = np.log1p(truth - result.n) - result.answer.distribution.positions
    return np.log(stats.norm.pdf(errors, scale=ALLOWANCES[:, None]) @ stats.norm.pdf(SCORES))


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    lists = reference_file("lists")
    known = pd.read_csv(lists / "holdout.csv")
    truth, study = known["truth"].to_numpy(), known["id"].str.split("__").str[0].to_numpy()
    tables = [pd.read_csv(lists / "holdout" / f"{name}.csv") for name in known["id"]]
    results = [pc.estimate(own, lists=list(own)[:-1], weights="freq") for own in tables]
    ranges = np.array([[own.plausible_range(0.95, a) for own in results] for a in ALLOWANCES])
    likelihoods = np.column_stack(list(map(log_likelihoods, results, truth)))

    def row(method: str, limits: np.ndarray, allowances: str = "") -> tuple[str, ...]:
        covers = _covers(limits, truth).sum()
        width = np.median(limits[:, 1] / limits[:, 0])
        return (
            method,
            allowances,
            f"{covers}",
            f"{scores(limits, truth).mean():.2f}",
            f"{width:.2f}",
        )

    def leaving_out(rule: str, choose: Callable[[np.ndarray], int]) -> tuple[str, ...]:
        chosen = np.array([choose(study != own) for own in study])
        used = f"{ALLOWANCES[chosen].min():g} to {ALLOWANCES[chosen].max():g}"
        return row(f"Range, study left out: {rule}", ranges[chosen, range(len(study))], used)

    def least_covering(kept: np.ndarray) -> int:
        return int(np.argmax(_covers(ranges, truth)[:, kept].mean(axis=1) >= 0.95))

    if (calibrated := ALLOWANCES[least_covering(truth > 0)]) != ALLOWANCE:
        raise ValueError(f"The default allowance is {ALLOWANCE}, but the tables give {calibrated}.")
    rows = [row(name, known[[f"{k}_lo", f"{k}_hi"]].to_numpy()) for k, name in _PEERS.items()]
    rows += [
        row("`interval()`", np.array([own.interval() for own in results])),
        row(
            "`plausible_range()`",
            np.array([own.plausible_range() for own in results]),
            f"{ALLOWANCE}",
        ),
        leaving_out("the least that covers 95%", least_covering),
        leaving_out("the most likely", lambda kept: likelihoods[:, kept].sum(axis=1).argmax()),
        leaving_out(
            "the best scoring", lambda kept: scores(ranges, truth)[:, kept].sum(axis=1).argmin()
        ),
    ]
    columns = [
        "method",
        "allowance",
        f"covers, of {len(truth)}",
        "mean score",
        "median upper / lower",
    ]
    return pd.DataFrame(rows, columns=columns)
