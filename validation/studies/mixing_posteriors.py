"""Whether the models of hidden differences sample cleanly on real and simulated reference data."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pymc_capture as pc
from pymc_capture.bayes.arviz_versions import divergences, rhat_and_ess
from validation.reference import reference_file

_NORMAL, _TALLY = {"heterogeneity": "normal"}, {"weights": "freq"}
_KOSOVO = pc.ListModel, "lists/kosovo.csv", "~ EXH + ABA + OSCE + HRW"
_LISTS = {"lists": ["EXH", "ABA", "OSCE", "HRW"], **_TALLY}
_CARCASSES = pc.CountModel, "carcasses.csv", "captures ~ log_size + log_distance + type"
MODELS: dict[str, tuple[Any, str, str, dict[str, Any]]] = {
    "Simulated counts, normal": (
        pc.CountModel,
        "counts_normal.csv",
        "captures ~ x",
        _NORMAL | _TALLY,
    ),
    "Simulated counts, two classes": (
        pc.CountModel,
        "counts_classes.csv",
        "captures ~ x + latent",
        {"classes": 2, **_TALLY},
    ),
    "Carcasses, hurdle": (*_CARCASSES, {"inflation": "hurdle"}),
    "Simulated times, normal": (
        pc.IntensityModel,
        "capture_times.csv",
        "~ z",
        {"duration": 30, **_NORMAL},
    ),
    "Hares, normal": (
        pc.HistoryModel,
        "hares.csv",
        "~ 1",
        {"histories": [f"c{j}" for j in range(1, 7)], **_NORMAL},
    ),
    "Rabbits, normal": (pc.HistoryModel, "files/edwardsandeberhardt.inp", "~ 1", _NORMAL),
    "Taxis, normal": (
        pc.HistoryModel,
        "taxicabs.csv",
        "~ 1",
        {"histories": [f"c{j}" for j in range(1, 11)], **_NORMAL, **_TALLY},
    ),
} | {
    f"Kosovo, {kind}": (*_KOSOVO, {"heterogeneity": kind, **_LISTS})
    for kind in ("normal", "darroch", "poisson", "gamma", "chao")
}


def _row(name: str) -> dict[str, Any]:
    kind, file, formula, arguments = MODELS[name]
    model = kind(formula, reference_file(file), **arguments)
    fit, idata = model.fit(), model.sample(random_seed=1, pointwise=False, progressbar=False)
    sizes, shown = idata.posterior["N"].to_numpy(), "{:,.0f} ({:,.0f} to {:,.0f})".format
    return {
        "Data and model": name,
        "Estimate": shown(fit.N, *fit.interval()),
        "Posterior": shown(*np.quantile(sizes, [0.5, 0.025, 0.975])),
        "Effective draws of N": f"{rhat_and_ess(sizes)[1]:,.0f}",
        "Divergences": divergences(idata),
    }


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    return pd.DataFrame(map(_row, MODELS))
