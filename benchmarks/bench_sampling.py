"""Effective samples of N for each second, and the time to compile, beside other PyMC models.

Times are those of the processor, with the C compiler's included.
"""

import gc
import itertools
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

import pymc_capture as pc
from benchmarks.support.timing import Comparison, reference_table

OCCASIONS, AUGMENTED = 17, 1_500
TURNS = 3


def ours() -> pm.Model:
    birds = reference_table("prinia.csv")
    return pc.CountModel("captures ~ wing", birds, family="binomial", occasions=OCCASIONS).to_pymc()


def correlated() -> pm.Model:
    """The same likelihood in the obvious coordinates: log(N − n) and standardized coefficients."""
    birds = reference_table("prinia.csv").value_counts(["captures", "wing"]).reset_index()
    wing = (birds["wing"] - np.average(birds["wing"], weights=birds["count"])).to_numpy()
    with pm.Model() as model:
        N, b = pc.Abundance("N", seen=birds["count"].sum()), pm.Normal("b", [-3, 0], 2.5)
        options = {"family": "binomial", "occasions": OCCASIONS, "weights": birds["count"]}
        pc.count_likelihood("captures", N, b[0] + b[1] * wing, birds["captures"], **options)
    return model


def augmented() -> pm.Model:
    """The unseen birds' wings are normal unknowns, and whether each bird exists is summed out."""
    birds = reference_table("prinia.csv")
    wing, counts = (
        ((birds["wing"] - birds["wing"].mean()) / birds["wing"].std()).to_numpy(),
        birds["captures"],
    )
    with pm.Model() as model:
        exists, b = pm.Uniform("exists"), pm.Normal("b", [-3, 0], 2.5)
        mean, spread = pm.Normal("mean"), pm.HalfNormal("spread", 2)
        pm.Normal("wing", mean, spread, observed=wing)
        pm.Binomial("counts", OCCASIONS, logit_p=b[0] + b[1] * wing, observed=counts)
        hidden = mean + spread * pm.Normal("hidden", shape=AUGMENTED - len(birds))
        missed = exists * pt.exp(-OCCASIONS * pt.softplus(b[0] + b[1] * hidden))
        pm.Potential("inclusion", len(birds) * pt.log(exists) + pt.log(missed + 1 - exists).sum())
        pm.Deterministic("N", len(birds) + (missed / (missed + 1 - exists)).sum())
    return model


def regression() -> pm.Model:
    """A plain PyMC model of the same table."""
    birds = reference_table("prinia.csv")
    wing = ((birds["wing"] - birds["wing"].mean()) / birds["wing"].std()).to_numpy()
    with pm.Model() as model:
        b = pm.Normal("b", 0, 2.5, shape=2)
        pm.Poisson("captures", pt.exp(b[0] + b[1] * wing), observed=birds["captures"])
    return model


def sites(count: int) -> pm.Model:
    """A hierarchy of capture rates. A single site goes without ``group=``."""
    counts = np.random.default_rng(0).poisson(1.0, (count, 100))
    site, counts = np.nonzero(counts)[0], counts[counts > 0]
    with pm.Model() as model:
        N = pc.Abundance("N", seen=np.bincount(site))
        log_rate = pm.Normal("mean") + pm.HalfNormal("spread") * pm.Normal("z", shape=count)
        if count == 1:
            pc.count_likelihood("captures", N[0], log_rate[0], counts)
        else:
            pc.count_likelihood("captures", N, log_rate[site], counts, group=site)
    return model


def _processor_time() -> float:
    return sum(os.times()[:4])


def _run(compiled: Any, seed: int) -> tuple[float, float, float]:
    """Seconds, tuning included, and N's effective samples and median."""
    gc.collect()  # Or one side may pay for the other's garbage.
    start = _processor_time()
    idata = nutpie.sample(
        compiled, draws=2000, tune=1000, chains=4, seed=seed, progress_bar=False, save_warmup=False
    )
    elapsed, sizes = _processor_time() - start, idata.posterior["N"].to_numpy()
    return elapsed, float(az.ess(sizes)), float(np.median(sizes))


def _turn(compiled: Any, seeds: Iterator[int]) -> np.ndarray:
    """The mean of as many runs as fill a few seconds, since one short run is mostly noise."""
    runs: list[tuple[float, float, float]] = []
    while sum(run[0] for run in runs) < 4:
        runs.append(_run(compiled, next(seeds)))
    return np.mean(runs, axis=0)


def sampling_against(what: str, other: Callable[[], pm.Model], most: float) -> Comparison:
    sides = [nutpie.compile_pymc_model(model()) for model in (ours, other)]
    for compiled in sides:
        nutpie.sample(compiled, draws=10, tune=10, chains=1, progress_bar=False)  # to warm up
    seeded = [(compiled, itertools.count()) for compiled in sides]
    runs = [[_turn(*side) for side in seeded] for _ in range(TURNS)]
    elapsed, effective, medians = np.mean(runs, axis=0).T
    np.testing.assert_allclose(*medians, rtol=0.1)
    what = f"prinia: time for 1,000 effective samples of N, against {what}"
    return Comparison(what, *(1000 * elapsed / effective), most)


def time_to_compile(model: pm.Model) -> float:
    start = _processor_time()
    nutpie.compile_pymc_model(model)
    return _processor_time() - start


def _start_compiling(model: str, folder: str) -> subprocess.Popen:
    code = f"from benchmarks.bench_sampling import *; print(time_to_compile({model}))"
    environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={folder}"}
    command = [sys.executable, "-W", "ignore", "-c", code]
    process = subprocess.Popen(command, env=environment, stdout=subprocess.PIPE)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(process.pid, {min(os.sched_getaffinity(0))})
    return process


@cache
def compile_times(*models: str) -> dict[str, list[float]]:
    """Means of turns in new processes: one with PyTensor's cache empty, then one with it full.

    The sides share one core at the same time, so that a drift in its speed slows both alike.
    """
    reference_table("prinia.csv")
    times: dict[str, list[list[float]]] = {"cold": [], "cached": []}
    for _ in range(TURNS):
        with tempfile.TemporaryDirectory() as empty:
            for state in times.values():
                sides = [_start_compiling(own, f"{empty}/{i}") for i, own in enumerate(models)]
                state.append([float(side.communicate()[0]) for side in sides])
    return {state: np.mean(own, axis=0).tolist() for state, own in times.items()}


def compiling(state: str, most: float) -> Comparison:
    what = f"compiling prinia for nutpie, {state}, against a Poisson regression"
    return Comparison(what, *compile_times("ours()", "regression()")[state], most)


def compiling_sites(state: str) -> Comparison:
    what = f"compiling 30 sites for nutpie, {state}, against one site"
    return Comparison(what, *compile_times("sites(30)", "sites(1)")[state], 1.5)


COMPARISONS = [
    partial(sampling_against, "data augmentation", augmented, 1 / 300),
    partial(sampling_against, "the obvious coordinates", correlated, 1),
    partial(compiling, "cold", 2),
    partial(compiling, "cached", 1.2),
    partial(compiling_sites, "cold"),
    partial(compiling_sites, "cached"),
]
