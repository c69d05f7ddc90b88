"""Search again from many random starts: a sample of the fitted replicates, and all that failed."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pymc_capture as pc
from pymc_capture.inference.newton import Point
from pymc_capture.inference.profile import CUTOFF_95
from pymc_capture.inference.quantities import bounds_with_abundance
from pymc_capture.inference.surface import Surface
from pymc_capture.models.trapping.martingale import CaptureSequence
from validation.cells import Cell
from validation.figures import cells_of
from validation.tables import TABLES

STARTS = 40
_HIGHER = 2e-3  # in log-likelihood
_FAR = math.log(1e6)  # An N of this multiple of those seen stands for infinity.
_COLUMNS = {
    "answers": "fits and tests",
    "crashes": "crashes",
    "nans": "NaN",
    "failed": "failed",
    "finite": "failed with a finite maximum",
    "searched": "fits searched",
    "higher": "higher likelihood",
    "wider": "wider interval",
}


def optimizer_table(runs: Mapping[str, Mapping[str, Any]], jobs: int) -> pd.DataFrame:
    cells = [c for c in cells_of([f for t in TABLES.values() for f in t]) if c.name in runs]
    counts = Parallel(jobs)(delayed(_check)(cell, runs[cell.name]) for cell in cells)
    groups = [c.name.split("-")[0] + ", one-inflated" * ("inflated" in c.name) for c in cells]
    table = pd.DataFrame(counts).reindex(columns=list(_COLUMNS)).fillna(0).astype(int)
    table = table.groupby(np.array(groups), sort=False).sum().rename(columns=_COLUMNS)
    table.loc["all"] = table.sum()
    return table.map("{:,}".format).rename_axis("designs").reset_index()


def _check(cell: Cell, run: Mapping[str, Any]) -> Counter[str]:
    counts = Counter({name: run[name] for name in ("answers", "crashes", "nans")})
    failed = {number for numbers in run["failed"].values() for number in numbers}
    sample = 20 if cell.name.startswith("latent") or cell.name.endswith("inflated") else 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pc.CaptureWarning)
        for estimator, numbers in run["failed"].items():
            for number in numbers:
                model, method = cell.data(number).fitted_by(estimator)
                # Counts without a recapture have no maximum, and they are most of the failures.
                hopeless = (
                    isinstance(model, pc.CountModel) and model.specification.captures.max() == 1
                )
                finite = not hopeless and has_finite_maximum(model, method)
                counts.update(failed=1, finite=int(finite))
                if finite:
                    print(f"  {cell.name}, replicate {number}: {estimator} has a finite maximum")
        for number in (n for n in range(min(sample, run["replicates"])) if n not in failed):
            model = cell.data(number).fitted_by(next(iter(cell.estimators)))[0]
            found = improvements(model.fit())
            counts.update(["searched", *found])
            if found:
                print(f"  {cell.name}, replicate {number}: {' and '.join(found)}")
    return counts


def improvements(fit: pc.Fit) -> list[str]:
    """Whether more starts find a "higher" maximum, or an N that makes the interval "wider"."""
    surface, (lower, upper) = fit.estimate.required_maximum.surface, fit.interval()
    target = fit.loglik - CUTOFF_95 * fit.estimate.ratio_scale("N") / 2
    outside = [(lower - fit.n) * share for share in (1, 0.5) if lower > fit.n]
    outside += [(upper - fit.n) * multiple for multiple in (1, 3, 100) if upper < 1e5 * fit.n]
    heights = [_highest(surface.holding(0, math.log1p(unseen))).value for unseen in outside]
    found = ["higher"] * (_highest(surface).value > fit.loglik + _HIGHER)
    return found + ["wider"] * (max(heights, default=target) > target + _HIGHER)


def has_finite_maximum(model: Any, method: str) -> bool:
    """Whether some finite N is more likely than an N without bound."""
    if isinstance(model, pc.TrappingModel):
        surface = model.specification.likelihood.search().surface()
        if method == "martingale":
            size = 1 + model.specification.likelihood.response
            bounds = bounds_with_abundance(model.specification.seen, size - 1)
            surface = Surface(
                CaptureSequence.of(model.specification.catches), *bounds, [np.zeros(size)]
            )
    elif method == "conditional":
        likelihood, unbounded = (
            model.specification.likelihood,
            np.full(model.specification.size, np.inf),
        )
        top = _highest(Surface(likelihood.conditional, -unbounded, unbounded, likelihood.starts()))
        with np.errstate(all="ignore"):
            size = likelihood.weights @ likelihood.inverse_probabilities(top.x)
        # A search towards infinity ends where the surface has become flat.
        return bool(
            size < 1e4 * model.specification.seen or np.linalg.eigvalsh(-top.hessian)[0] > 1e-4
        )
    else:
        starts = [
            np.r_[math.log(model.specification.seen), theta]
            for theta in model.specification.likelihood.starts()
        ]
        bounds = bounds_with_abundance(model.specification.seen, model.specification.size)
        surface = Surface(model.specification.likelihood.full, *bounds, starts)
    far = math.log(model.specification.seen) + _FAR
    top = _highest(surface)
    return bool(top.x[0] < far and top.value > _highest(surface.holding(0, far)).value + 1e-4)


@np.errstate(all="ignore")
def _highest(surface: Surface) -> Point:
    rng, starts = np.random.default_rng(1), np.array(surface.starts)
    scattered_starts = starts[rng.integers(len(starts), size=STARTS)]
    scattered_starts += (
        rng.normal(size=scattered_starts.shape) * np.linspace(0.3, 2, STARTS)[:, None]
    )
    return max(
        (surface.maximize(x, 1e-7)[0] for x in scattered_starts), key=lambda point: point.value
    )
