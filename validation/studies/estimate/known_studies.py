"""Real counts and histories whose N is known: the allowances that they give, and how ours fare."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymc_capture as pc
from pymc_capture.estimation.allowance import ALLOWANCES
from pymc_capture.results.intervals import two_sided_quantile
from validation.reference import reference_file
from validation.studies.estimate.known_size import scores

_CAP = 100  # A limit is scored as if it were at most this many times the number seen.


def index() -> pd.DataFrame:
    """A row for each table: its name, kind, study, design, true N, occasions and covariates."""
    return pd.read_csv(reference_file("known") / "index.csv").fillna({"covariates": ""})


def estimate(known: Any, as_counts: bool = False) -> pc.PopulationEstimate:
    """Estimate N for one row of the index. Histories can be reduced to counts first."""
    data = pd.read_csv(reference_file("known") / f"{known.name}.csv")
    covariates = known.covariates.split()
    shared: dict[str, Any] = {"weights": "freq", "covariates": covariates}
    if known.kind == "histories":
        histories = [name for name in data if name not in [*covariates, "freq"]]
        if not as_counts:
            return pc.estimate(data, histories=histories, **shared)
        data = data.assign(captures=data[histories].sum(axis=1)).drop(columns=histories)
    occasions = None if math.isnan(known.occasions) else int(known.occasions)
    return pc.estimate(data, counts="captures", occasions=occasions, **shared)


def shortfall(result: pc.PopulationEstimate, truth: int) -> float:
    """How far the log of the number unseen lies above the larger of our estimate and Chao's."""
    return math.log1p(truth - result.n) - math.log1p(max(result.N, result.chao_bound) - result.n)


def calibrated(shortfalls: pd.Series) -> float:
    """The allowance that reaches the 97.5% point of a normal fitted to the shortfalls, to 0.05."""
    return round(20 * (shortfalls.mean() / two_sided_quantile(0.95) + shortfalls.std())) / 20


def _left_out(known: pd.DataFrame) -> list[float]:
    """Each table's allowance, from the tables of its kind that belong to other studies."""
    return [
        calibrated(known["shortfall"][(known["kind"] == row.kind) & (known["study"] != row.study)])
        for row in known.itertuples()
    ]


def _check_claims(known: pd.DataFrame, results: list[pc.PopulationEstimate]) -> None:
    """Raise a ValueError if the manual's claims about these tables no longer hold."""
    for kind, of_kind in known.groupby("kind"):
        if (allowance := calibrated(of_kind["shortfall"])) != ALLOWANCES[str(kind)]:
            raise ValueError(f"The default allowance for {kind} should be {allowance}.")
    for row, result in zip(known.itertuples(), results, strict=True):
        if row.kind == "histories":
            ranges = result.plausible_range(), estimate(row, as_counts=True).plausible_range()
            lowers, uppers = zip(*ranges, strict=True)
            if max(lowers) > min(uppers):
                raise ValueError(f"{row.name} has disjoint ranges as counts and as histories.")


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    known = index()
    results = [estimate(row) for row in known.itertuples()]
    known["shortfall"] = list(map(shortfall, results, known["true_N"]))
    _check_claims(known, results)
    truth = known["true_N"].to_numpy()
    allowances = np.array(_left_out(known))
    intervals = np.array([result.interval() for result in results])
    ranges = np.array(
        [x.plausible_range(0.95, a) for x, a in zip(results, allowances, strict=True)]
    )

    def covers_and_score(limits: np.ndarray, chosen: pd.Series) -> tuple[int, str]:
        covers = (limits[:, 0] <= truth) & (truth <= limits[:, 1])
        capped = np.minimum(limits, _CAP * known[["n"]].to_numpy())
        return covers[chosen].sum(), f"{scores(capped, truth)[chosen].mean():.2f}"

    subsets = {
        "Counts": known["kind"] == "counts",
        "Histories": known["kind"] == "histories",
        "Of these, true capture studies": known["design"] == "known-N",
    }
    rows = [
        (
            name,
            chosen.sum(),
            *covers_and_score(intervals, chosen),
            *covers_and_score(ranges, chosen),
            f"{np.median((ranges[:, 1] / ranges[:, 0])[chosen]):.2f}",
            np.isinf(ranges[chosen, 1]).sum(),
            f"{allowances[chosen].min():g} to {allowances[chosen].max():g}",
        )
        for name, chosen in subsets.items()
    ]
    columns = ["data", "tables", "interval covers", "its score", "range covers", "its mean score"]
    return pd.DataFrame(rows, columns=[*columns, "median upper / lower", "unbounded", "allowance"])
