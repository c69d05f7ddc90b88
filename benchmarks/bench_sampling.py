"""Effective samples of N for each second, beside a data-augmentation model, under one sampler."""

import os
import subprocess
import sys
import tempfile
import time

import arviz as az
import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

import pymc_capture as pc
from benchmarks.timing import Comparison, reference_table

OCCASIONS, AUGMENTED = 17, 1_500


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


def cost(model: pm.Model, draws: int) -> tuple[float, float]:
    """Seconds for 1,000 effective samples of N, tuning included, and N's median."""
    compiled = nutpie.compile_pymc_model(model)
    nutpie.sample(compiled, draws=10, tune=10, chains=1, progress_bar=False)  # to warm up
    start = time.perf_counter()
    idata = nutpie.sample(
        compiled, draws=draws, tune=1000, chains=4, seed=1, progress_bar=False, save_warmup=False
    )
    elapsed, sizes = time.perf_counter() - start, idata.posterior["N"].to_numpy()
    return 1000 * elapsed / float(az.ess(sizes)), float(np.median(sizes))


def effective_samples() -> Comparison:
    (time_ours, N_ours), (time_theirs, N_theirs) = cost(ours(), 2000), cost(augmented(), 2000)
    np.testing.assert_allclose(N_ours, N_theirs, rtol=0.1)
    what = "prinia: time for 1,000 effective samples of N, against data augmentation"
    return Comparison(what, time_ours, time_theirs, 1 / 100)


def coordinates() -> Comparison:
    what = "prinia: time for 1,000 effective samples of N, against the obvious coordinates"
    return Comparison(what, cost(ours(), 2000)[0], cost(correlated(), 2000)[0], 1)


def compile_times() -> str:
    code = (
        "import time, nutpie; from benchmarks.bench_sampling import {0}; model = {0}();"
        "start = time.perf_counter(); nutpie.compile_pymc_model(model);"
        "print(time.perf_counter() - start)"
    )
    reference_table("prinia.csv")
    lines = []
    for name in ("ours", "augmented"):
        with tempfile.TemporaryDirectory() as empty:
            environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={empty}"}
            command = [sys.executable, "-c", code.format(name)]
            cold, cached = (
                float(subprocess.check_output(command, env=environment)) for _ in range(2)
            )
        lines.append(f"{name} {cold:.1f} s cold and {cached:.1f} s cached")
    return f"compiling for nutpie: {'; '.join(lines)}"


COMPARISONS = [effective_samples, coordinates, compile_times]
