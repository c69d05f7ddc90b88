"""SpatialModel: how often the interval of density covers, and how often a check fails.

The studies are simulated here, with none of the package's code. Centres fall anywhere in a wide
square, and every fit chooses its own habitat.
"""

import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import pymc_capture as pc
from pymc_capture.simulation.replicates import Row, replicate

REPLICATES = 1000
_G0, _SIGMA, _GAP, _OCCASIONS = 0.15, 15.0, 20.0, 5
_MARGIN = 150.0  # metres of ground around the detectors


@dataclass(frozen=True)
class Design:
    """A square grid of detectors 20 m apart, for five occasions. g0 is 0.15 and σ is 15 m."""

    detector: str
    variant: str = "constant"
    density: float = 25  # per hectare
    side: int = 7  # detectors
    share: float = 1  # of the usual number of replicates

    @property
    def detectors(self) -> pd.DataFrame:
        x, y = _GAP * np.indices((self.side, self.side)).reshape(2, -1)
        return pd.DataFrame({"detector": range(len(x)), "x": x, "y": y})

    def draw(self, rng: np.random.Generator) -> dict[str, Any]:
        """The model's arguments for a new study."""
        detectors, width = self.detectors, _GAP * (self.side - 1) + 2 * _MARGIN
        N = rng.poisson(self.density * width**2 / 1e4)
        centres = rng.uniform(0, width, (N, 1, 2)) - _MARGIN
        size = rng.normal(size=(N, 1))
        level = logit(_G0) + 0.4 * size * (self.variant == "covariate")
        sigma = _SIGMA * np.exp(0.3 * size * (self.variant == "hidden ranges"))
        squares = ((centres - detectors[["x", "y"]].to_numpy()) ** 2).sum(axis=2)
        met, rows = np.zeros(squares.shape, bool), []
        for occasion in range(1, _OCCASIONS + 1):
            response = 1.5 * met * self.variant.endswith("response")
            chances = expit(level + response) * np.exp(-squares / (2 * sigma**2))
            animal, detector = _catch(self.detector, -np.log1p(-chances), rng)
            met[animal, detector] = True
            rows.append(np.column_stack([animal, np.full(len(animal), occasion), detector]))
        captures = pd.DataFrame(np.vstack(rows), columns=["id", "occasion", "detector"])
        formula = {"covariate": "~ size", "response": "~ marked_here"}.get(self.variant, "~ 1")
        return {
            "captures": captures.assign(size=size[captures["id"], 0]),
            "detectors": detectors,
            "detector": self.detector,
            "capture": formula,
            "occasions": _OCCASIONS,
        }

    def __call__(self, rng: np.random.Generator) -> list[Row]:
        try:
            fit = pc.SpatialModel(**self.draw(rng)).fit()
        except (pc.DataError, pc.EstimationError):
            return [{"covers": None}]
        estimate, _, lower, upper = fit.density()
        row: Row = {"covers": float(lower <= self.density <= upper), "seen": fit.n}
        row["ratio"] = estimate / self.density
        if self.variant != "covariate":  # There the checks would take most of the time.
            row["fails"] = float((fit.checks()["status"] == "fail").any())
        return [row]


def _catch(detector: str, hazards: np.ndarray, rng: np.random.Generator) -> tuple[Any, Any]:
    """The animal and the detector of each capture on one occasion, from the times of arrival."""
    if detector == "count":
        counts = rng.poisson(hazards)
        return tuple(own.repeat(counts[counts > 0]) for own in np.nonzero(counts))
    with np.errstate(divide="ignore", over="ignore"):
        times = rng.exponential(size=hazards.shape) / hazards
    animals, places = np.nonzero(times < 1)
    if detector == "proximity":
        return animals, places
    caught: dict[int, int] = {}
    for i in np.argsort(times[animals, places]):
        if animals[i] not in caught and (detector == "multi" or places[i] not in caught.values()):
            caught[animals[i]] = places[i]
    return np.array([*caught], int), np.array([*caught.values()], int)


_EXACT = ("multi", "proximity", "count")
DESIGNS = [
    *(Design(detector, variant) for variant in ("constant", "covariate") for detector in _EXACT),
    Design("multi", density=8, share=0.5),
    Design("proximity", "response", share=0.5),
    Design("single", share=0.5),
    Design("single", density=100, share=0.5),
    Design("multi", "hidden response", share=0.2),
    Design("multi", "hidden ranges", share=0.2),
]


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    """A row for each design. The shares are of the studies that have an estimate."""
    rows = []
    for design in DESIGNS:
        seed, count = (
            zlib.crc32(repr(design).encode()),
            round(design.share * (replicates or REPLICATES)),
        )
        running = {"n_jobs": jobs, "checkpoint": folder / f"spatial-{seed}.sqlite"}
        results = pd.DataFrame(replicate(design, count, {}, seed=seed, **running)).astype(float)
        rows.append(
            {
                "detector": design.detector,
                "capture": design.variant,
                "median seen": f"{results['seen'].median():.0f}",
                "studies": f"{count:,}",
                "no estimate": str(results["covers"].isna().sum()),
                "covers, %": f"{100 * results['covers'].mean():.1f}",
                "fails a check, %": f"{100 * results['fails'].mean():.1f}"
                if "fails" in results
                else "not run",
                "median density / truth": f"{results['ratio'].median():.2f}",
            }
        )
    return pd.DataFrame(rows)
