"""SpatialModel beside R's secr and beside data augmentation, and as its habitat grows."""

import os
from collections.abc import Callable
from functools import cache, partial

import arviz as az
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import pymc_capture as pc
from benchmarks.models.bench_latent import kosovo_glm
from benchmarks.support.r_peers import r_seconds
from benchmarks.support.timing import (
    Comparison,
    Skipped,
    in_turns,
    megabytes,
    reference_table,
    seconds,
    with_interval,
)

_SETUP = """traps <- read.traps(data = detectors[1:3], trapID = "detector", detector = "{detector}")
histories <- with(captures, make.capthist(data.frame(1, id, occasion, paste(detector)), traps))
mask <- read.mask(data = habitat[c("x", "y")])"""
_SECR = "secr.fit(histories, mask = mask, model = g0 ~ {term}, trace = FALSE, biasLimit = NA)"
_AUGMENTED, _BUFFER = 200, 100.0


def _tables(study: str) -> dict[str, pd.DataFrame]:
    names = ("captures", "detectors", "habitat")
    return {name: reference_table(f"spatial/{study}_{name}.csv") for name in names}


def against_secr(study: str, detector: str, term: str, units: float, most: float) -> Comparison:
    """Ours starts from the tables and includes the profile interval. secr's fit has neither.

    Where secr is absent, its time is taken as ``units`` Poisson GLMs of Kosovo.
    """
    tables = _tables(study)
    model = partial(pc.SpatialModel, **tables, detector=detector, capture=f"~ {term}")
    call = _SECR.format(term="bk" if term == "marked_here" else term)
    try:
        setup, repeats = _SETUP.format(detector=detector), 1 if units > 1000 else 5
        theirs, density = r_seconds("secr", call, tables, "exp(coef(fit)[1, 1])", repeats, setup)
        np.testing.assert_allclose(model().fit().density()["estimate"], density, rtol=1e-4)
        peer = "secr"
    except Skipped:
        theirs, peer = units * seconds(kosovo_glm()), f"{units:,} GLMs, in place of secr"
    ours = seconds(lambda: with_interval(model()), 11)
    return Comparison(f"{study}, ~ {term}, against {peer}", ours, theirs, most)


def augmented(captures: pd.DataFrame, detectors: pd.DataFrame) -> pm.Model:
    """Each of 200 possible animals has a centre, and whether it exists is summed out."""
    places = detectors[["x", "y"]].to_numpy(float)
    animal, occasions = pd.factorize(captures["id"])[0], captures["occasion"].max()
    trap = pd.Index(detectors["detector"]).get_indexer(captures["detector"])
    seen, counts = animal.max() + 1, np.bincount(animal)
    low, high = places.min(axis=0) - _BUFFER, places.max(axis=0) + _BUFFER
    start = np.random.default_rng(0).uniform(low, high, (_AUGMENTED, 2))
    start[animal] = places[trap] + 1
    with pm.Model() as model:
        exists, g0 = pm.Uniform("exists"), pm.Uniform("g0")
        sigma = pm.LogNormal("sigma", np.log(30), 2.5)
        centres = pm.Uniform("centres", low, high, shape=start.shape, initval=start)
        squares = (centres[:, :1] - places[:, 0]) ** 2 + (centres[:, 1:] - places[:, 1]) ** 2
        hazards = -pt.log1p(-g0 * pt.exp(-squares / (2 * sigma**2)))
        total = hazards.sum(axis=1)
        own = total[:seen]
        records = counts * (pt.log1mexp(-own) - pt.log(own)) - (occasions - counts) * own
        missed = exists * pt.exp(-occasions * total[seen:])
        pm.Potential("seen", (records + pt.log(exists)).sum() + pt.log(hazards[animal, trap]).sum())
        pm.Potential("unseen", pt.log(missed + 1 - exists).sum())
        pm.Deterministic("density", exists * _AUGMENTED / (np.prod(high - low) / 1e4))
    return model


def _sample(compiled: object, seed: int) -> tuple[float, float, float]:
    """The processor's seconds, and the effective samples and the median of density."""
    start = sum(os.times()[:4])
    idata = nutpie.sample(compiled, draws=1000, tune=400, chains=2, seed=seed, progress_bar=False)
    elapsed, density = sum(os.times()[:4]) - start, idata.posterior["density"].to_numpy()
    return elapsed, float(az.ess(density)), float(np.median(density))


def posterior() -> Comparison:
    """Processor time with nutpie, tuning included. Ours has its default habitat."""
    captures, detectors, _ = _tables("grid").values()
    models = pc.SpatialModel(captures, detectors).to_pymc(), augmented(captures, detectors)
    sides = list(map(nutpie.compile_pymc_model, models))
    runs = [[_sample(compiled, seed) for compiled in sides] for seed in range(3)]
    elapsed, effective, medians = np.mean(runs, axis=0).T
    np.testing.assert_allclose(*medians, rtol=0.03)
    what = "grid: time for 1,000 effective samples of density, against data augmentation"
    return Comparison(what, *(1000 * elapsed / effective), 1 / 10)


@cache
def _large(cells: int) -> Callable[[], object]:
    """About 1,000 animals at 500 detectors, on 20 occasions."""
    x, y = 30.0 * np.indices((25, 20)).reshape(2, -1)
    detectors = pd.DataFrame({"detector": range(500), "x": x, "y": y})
    truth = {"capture[Intercept]": -3, "scale[Intercept]": np.log(25)}
    options = {"detectors": detectors, "detector": "proximity", "occasions": 20, "buffer": 100}
    captures = pc.simulate(pc.SpatialModel, "~ 1", 1400, truth, seed=1, **options)
    spacing = (920 * 770 / cells) ** 0.5 * 0.99
    model = partial(pc.SpatialModel, captures, **options, spacing=spacing)
    assert captures["id"].nunique() >= 1000 and len(model().habitat) >= cells
    return lambda: with_interval(model())


def time_by_cells() -> Comparison:
    times = in_turns(_large(20_000), _large(5_000), turns=3)
    return Comparison("1,000 animals and 500 detectors, on 20,000 cells against 5,000", *times, 4)


def memory() -> Comparison:
    return Comparison(
        "the larger, in memory, against 2 GB", megabytes(_large(20_000)), 2000, 1, "MB"
    )


COMPARISONS = [
    partial(against_secr, "grid", "multi", "1", 100, 1 / 5),
    partial(against_secr, "bears", "proximity", "1", 1_500, 1 / 30),
    partial(against_secr, "bears", "proximity", "marked_here", 10_500, 1 / 30),
    posterior,
    time_by_cells,
    memory,
]
