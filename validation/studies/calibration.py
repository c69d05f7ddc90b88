"""Simulation-based calibration of the posterior.

Each study's parameters come from the prior. If the posterior is right, the rank of the truth among
its draws is uniform. That still holds where studies are left out for their data alone.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from nutpie.compiled_pyfunc import from_pyfunc
from pymc.pytensorf import join_nonshared_inputs
from pytensor.graph import graph_replace, rewrite_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorConstant
from scipy import special, stats

import pymc_capture as pc

OCCASIONS, SITES, THIN = 4, 5, 3
DRAWS = 99  # after thinning, so that a rank is one of 100 values
Ranks = tuple[dict[str, int], int]
"""The rank of each quantity, and the number of divergences."""


def table(replicates: int | None, folder: Path, jobs: int) -> pd.DataFrame:
    rows = []
    for model, studies in (("CountModel", ready), ("Five sites", hierarchy)):
        ranks, divergences = zip(*islice(studies(), replicates or 500), strict=True)
        for name, own in pd.DataFrame(ranks).items():
            tenths = np.bincount(own // 10, minlength=10)
            pvalue, covers = stats.chisquare(tenths).pvalue, own.between(5, 94).mean()
            shown = " ".join(map(str, tenths)), f"{pvalue:.2f}", f"{covers:.1%}"
            rows.append((model, name, *shown, np.count_nonzero(divergences)))
    columns = ["ranks in each tenth", "p of uniformity", "90% interval covers"]
    return pd.DataFrame(rows, columns=["model", "quantity", *columns, "studies that diverged"])


def ready() -> Iterator[Ranks]:
    """Binomial counts, with the default prior of the intercept. A study needs 20 seen just once."""
    rng, prior = np.random.default_rng(1), pm.LogNormal.dist(np.log(200), 0.5)
    functions: dict[str, Callable] = {}
    while True:
        N, logit = rng.lognormal(np.log(200), 0.5), rng.normal(special.logit(1 / OCCASIONS), 2.5)
        counts = rng.binomial(OCCASIONS, special.expit(logit), round(N))
        if (counts == 1).sum() < 20 or counts.max() < 2:
            continue
        seen = pd.DataFrame({"y": counts[counts > 0]}).value_counts(sort=False).reset_index()
        model = pc.CountModel(
            "y ~ 1", seen, family="binomial", occasions=OCCASIONS, weights="count"
        )
        posterior, divergences = _sample(_for_nutpie(model.to_pymc({"N": prior}), functions), rng)
        yield {"N": int((posterior["N"] < N).sum())}, divergences


def _for_nutpie(model: pm.Model, functions: dict[str, Callable]) -> object:
    """Ready models differ only in their constants, so those become inputs of one function."""
    size = model.rvs_to_transforms[model["N"]].backward(
        model.value_vars[0], *model["N"].owner.inputs
    )
    graphs = [model.logp(), size]
    with pytensor.config.change_flags(cxx=""):
        graphs = rewrite_graph(graphs, include=("canonicalize",), clone=False)
    start = {model.value_vars[0].name: np.zeros(()), model.value_vars[1].name: np.zeros(1)}
    constants = [own for own in ancestors(graphs) if isinstance(own, TensorConstant)]
    constants = [own for own in constants if own.dtype == "float64"]
    inputs = [own.type(f"constant {i}") for i, own in enumerate(constants)]
    graphs = graph_replace(graphs, dict(zip(constants, inputs, strict=True)))
    form = pytensor.dprint(graphs, file="str", print_type=True)
    if form not in functions:
        (logp, size), x = join_nonshared_inputs(start, graphs, model.value_vars)
        outputs = [logp, pytensor.grad(logp, x), size]
        functions[form] = pm.compile([x, *inputs], outputs, mode="NUMBA", trust_input=True)
    function, values = functions[form], [np.array(own.data) for own in constants]

    def with_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient, _ = function(x, *values)
        return float(logp), gradient

    return from_pyfunc(
        2,
        lambda: with_gradient,
        lambda *seeds: lambda x: {"N": np.array(function(x, *values)[2])},
        [np.dtype(float)],
        [()],
        ["N"],
        make_initial_point_fn=lambda seed: np.array([4.0, 0.0]),
    )


def hierarchy() -> Iterator[Ranks]:
    """The sites' sizes share one mean and their capture rates another. Each must see someone."""
    rng = np.random.default_rng(2)
    with pm.Model() as model:
        counts, weights, site = (pm.Data(name, np.ones(SITES)) for name in ("y", "weights", "site"))
        pm.set_data({"site": np.arange(SITES)})
        site = site.astype("int64")
        prior = pm.LogNormal.dist(pm.Normal("mu", 4.5, 0.5), 0.3, shape=SITES)
        N = pc.Abundance("N", pt.zeros(SITES)[site].inc(weights), prior, shape=SITES)
        spread = pm.HalfNormal("spread", 0.3)
        log_rate = pm.Normal("mean", -0.3, 0.3) + spread * pm.Normal("z", shape=SITES)
        pc.count_likelihood("captures", N, log_rate[site], counts, weights=weights, group=site)
    compiled = nutpie.compile_pymc_model(model)
    while True:
        mu = rng.normal(4.5, 0.5)
        sizes = rng.lognormal(mu, 0.3, SITES)
        rates = np.exp(rng.normal(-0.3, 0.3) + abs(rng.normal(0, 0.3)) * rng.normal(size=SITES))
        everyone = pd.DataFrame({"site": np.repeat(range(SITES), sizes.round().astype(int))})
        everyone["y"] = rng.poisson(rates[everyone["site"]])
        rows = everyone.query("y > 0").value_counts().reset_index(name="weights").astype(float)
        if rows["site"].nunique() < SITES:
            continue
        data = {name: column.to_numpy() for name, column in rows.items()}
        pm.set_data(data, model)  # The starting point reads the model's own data.
        posterior, divergences = _sample(compiled.with_data(**data), rng)
        below = {
            "N of one site": posterior["N"][:, 0] < sizes[0],
            "N of all sites": posterior["N"].sum(axis=1) < sizes.sum(),
            "mean of log N": posterior["mu"] < mu,
        }
        yield {name: int(own.sum()) for name, own in below.items()}, divergences


def _sample(compiled: object, rng: np.random.Generator) -> tuple[dict[str, np.ndarray], int]:
    options = {"chains": 1, "tune": 200, "target_accept": 0.9, "progress_bar": False}
    idata = nutpie.sample(compiled, draws=DRAWS * THIN, seed=int(rng.integers(2**31)), **options)
    draws = {name: own.to_numpy()[0, ::THIN] for name, own in idata.posterior.data_vars.items()}
    return draws, int(idata.sample_stats["diverging"].sum())
