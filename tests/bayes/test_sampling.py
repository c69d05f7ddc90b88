"""Posteriors. Each different graph takes a while to compile, so a few are shared."""

import json
import sys
from types import SimpleNamespace

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from backends import without_compiling
from matplotlib.figure import Figure
from montecarlo import assert_follows
from pytest import approx
from scipy import special, stats

import pymc_capture as pc
from pymc_capture.bayes.arviz_versions import group, group_names, set_group
from pymc_capture.bayes.interpreter import interpreted
from pymc_capture.bayes.sampling import _check_tail, _defaults
from pymc_capture.cli import main

pytestmark = [
    pytest.mark.compiled,
    pytest.mark.xdist_group("sampling"),
    pytest.mark.filterwarnings("ignore::DeprecationWarning"),  # PyMC and ArviZ raise their own.
]

QUIET = {"progressbar": False, "random_seed": 1}
M0 = pd.DataFrame({"y": [1, 2, 3], "freq": [30, 12, 3]})
ARGUMENTS = {"family": "binomial", "occasions": 5, "weights": "freq"}


@pytest.fixture(scope="module")
def m0():
    model = pc.CountModel("y ~ 1", M0, **ARGUMENTS)
    return model, model.sample(**QUIET)


def assert_matches_grid(draws, sizes, log_density):
    """The exact cdf, at the draws' quantiles, is right to four Monte Carlo errors."""
    density = np.exp(log_density - log_density.max()).sum(axis=1)
    exact = (density.cumsum() - density / 2) / density.sum()
    for level in (0.025, 0.25, 0.5, 0.75, 0.975):
        error = np.sqrt(level * (1 - level) / float(az.ess(draws, method="quantile", prob=level)))
        assert np.interp(np.quantile(draws, level), sizes, exact) == approx(level, abs=4 * error)


def m0_grid():
    N, logit = np.arange(45.05, 300, 0.1)[:, None], np.linspace(-4, 0, 400)
    likelihood = special.gammaln(N + 1) - special.gammaln(N - 44)
    likelihood = likelihood + 63 * logit - 5 * N * np.logaddexp(0, logit)
    return N.ravel(), likelihood - np.log(N) + stats.norm.logpdf(logit, special.logit(0.2), 2.5)


def test_m0_against_its_exact_posterior(m0):
    assert_matches_grid(group(m0[1], "posterior")["N"].to_numpy(), *m0_grid())


def test_pymcs_own_sampler_in_spawned_processes(m0):
    idata = m0[0].sample(
        chains=2, cores=2, draws=1500, tune=500, mp_ctx="spawn", pointwise=False, **QUIET
    )
    assert_matches_grid(group(idata, "posterior")["N"].to_numpy(), *m0_grid())
    assert "log_likelihood" not in group_names(idata)


def smc(model):
    options = {"chains": 1, "cores": 1, "compute_convergence_checks": False, **QUIET}
    return group(pm.sample_smc(1000, model=model, **options), "posterior")


def test_smc(m0):
    assert_matches_grid(smc(m0[0].to_pymc())["N"].to_numpy(), *m0_grid())


def test_smc_where_the_prior_of_n_has_a_parent():
    """SMC starts from draws above the number seen, which the prior of μ does not allow for."""
    with pm.Model() as model:
        N = pc.Abundance("N", 45, prior=pm.LogNormal.dist(pm.Normal("mu", 3, 1), 0.5))
        pc.count_likelihood("captures", N, 0.0, M0["y"], weights=M0["freq"])
    mu, N = np.linspace(1, 7, 600)[:, None], np.arange(45.05, 150, 0.1)
    density = special.gammaln(N + 1) - special.gammaln(N - 44) - N + stats.norm.logpdf(mu, 3, 1)
    density += stats.lognorm.logpdf(N, 0.5, scale=np.exp(mu))
    with pytensor.config.change_flags(mode=interpreted.mode, cxx=""):
        assert_matches_grid(smc(model)["mu"].to_numpy(), mu.ravel(), density)


def test_metropolis(m0):
    with m0[0].to_pymc():
        options = {"chains": 1, "compute_convergence_checks": False, **QUIET}
        idata = pm.sample(5000, step=pm.Metropolis(), **options)
    assert_matches_grid(group(idata, "posterior")["N"].to_numpy(), *m0_grid())


def test_advi(m0):
    with pytensor.config.change_flags(mode=interpreted.mode, cxx=""), m0[0].to_pymc():
        found = pm.fit(3000, obj_optimizer=pm.adagrad(learning_rate=0.3), **QUIET)
        draws = group(found.sample(2000, random_seed=1), "posterior")["N"].to_numpy()
    sizes, density = m0_grid()
    # ADVI's family is normal in log(N − n), so it can only have the mean and spread of that.
    weights, logs = np.exp(density - density.max()).sum(axis=1), np.log(sizes - 45)
    mean, spread = np.average(logs, weights=weights), np.sqrt(np.cov(logs, aweights=weights))
    assert np.log(draws - 45).mean() == approx(mean, abs=0.25 * spread)
    assert np.log(draws - 45).std() == approx(spread, rel=0.15)


def test_a_bounded_prior_samples_cleanly_and_var_names_picks(m0):
    """Its end lies in the middle of the likelihood. A divergence would warn, and so fail."""
    idata = m0[0].sample({"N": pm.Uniform.dist(0, 75)}, var_names=["N"], chains=2, **QUIET)
    sizes, density = m0_grid()
    density = (density + np.log(sizes)[:, None])[sizes < 75]
    assert_matches_grid(group(idata, "posterior")["N"].to_numpy(), sizes[sizes < 75], density)
    assert set(group(idata, "posterior")) == {"N"} and "log_likelihood" in group_names(idata)
    with pytest.raises(pc.DataError, match="var_names has 'M'"):
        m0[0].sample(var_names=["M"])


@pytest.mark.parametrize("installed", [None, SimpleNamespace(__version__="0.13.4")])
def test_an_old_or_broken_nutpie_is_passed_over(m0, monkeypatch, installed):
    model = m0[0].to_pymc()
    assert _defaults(model, {})["nuts_sampler"] == "nutpie"
    monkeypatch.setitem(sys.modules, "nutpie", installed)
    assert _defaults(model, {})["nuts_sampler"] == "pymc"


@pytest.mark.filterwarnings("ignore:The effect of Potentials")
def test_pymc_predicts_from_the_result_of_sample(m0):
    model, idata = m0
    with without_compiling():
        drawn = pm.sample_posterior_predictive(idata, model.to_pymc(), **QUIET)
    predicted = group(drawn, "posterior_predictive")["captures"].to_numpy()
    law = stats.binom(5, special.expit(group(idata, "posterior")["coefficients"].to_numpy()))
    expected = [(law.pmf(count) / law.sf(0)).mean() for count in range(1, 6)]
    assert_follows(np.bincount(predicted.ravel(), None, 6)[1:], expected)


def test_arviz_compares_a_model_of_ones_own_with_a_ready_one(m0):
    """The same draws, under the names of the same model written by hand."""
    with pm.Model() as own:
        options = ARGUMENTS | {"weights": M0["freq"]}
        pc.count_likelihood("captures", pc.Abundance("N", 45), pm.Normal("b"), M0["y"], **options)
    ready, idata = group(m0[1], "posterior"), m0[1].copy()
    set_group(idata, "posterior", ready[["N"]].assign(b=ready["coefficients"].squeeze(drop=True)))
    pointwise = pm.compute_log_likelihood(
        idata, model=own, extend_inferencedata=False, progressbar=False
    )
    set_group(idata, "log_likelihood", pointwise)
    set_group(idata, "posterior", ready)  # ArviZ takes the chains' efficiency from this group.
    table = az.compare({"own": idata, "ready": m0[1]})
    assert pointwise["captures"].dims != group(m0[1], "log_likelihood")["captures"].dims
    assert table["elpd_diff"].abs().max() < 1e-8


def test_removal_against_its_exact_posterior(reference_file):
    periods, events = (
        pd.read_csv(reference_file(f"trapping_{n}.csv")) for n in ("periods", "removal")
    )
    N, log_alpha = np.arange(len(events) + 0.25, 650, 0.5)[:, None], np.linspace(-7.6, -6, 300)
    exposure, removed = 0, 0
    for period in periods.itertuples():
        gaps = np.diff([0, *events["time"][events["period"] == period.period], period.duration])
        before = np.arange(len(gaps))
        exposure = exposure + ((N - removed - before) * (period.traps - before)) @ gaps[:, None]
        removed += len(gaps) - 1
    density = special.gammaln(N + 1) - special.gammaln(N - removed + 1) - np.log(N)
    density = density + removed * log_alpha - np.exp(log_alpha) * exposure
    density += stats.norm.logpdf(log_alpha, -np.log(periods["traps"] @ periods["duration"]), 2.5)
    model = pc.TrappingModel(periods, events)
    idata = model.sample(**QUIET)
    assert_matches_grid(group(idata, "posterior")["N"].to_numpy(), N.ravel(), density)
    assert group(idata, "log_likelihood")["captures"].dims == ("chain", "draw", "period")
    assert pc.cross_check(model.fit(), idata).agree


def test_the_result_serves_arviz_and_survives_netcdf(m0, tmp_path):
    _, idata = m0
    posterior, counts = group(idata, "posterior"), np.repeat(M0["y"], M0["freq"]).to_numpy()
    assert set(posterior) == {"N", "coefficients", "standardized"}
    assert list(posterior["term"]) == ["Intercept"]
    np.testing.assert_array_equal(group(idata, "observed_data")["captures"], counts)
    law = stats.binom(5, special.expit(posterior["coefficients"].to_numpy()))
    np.testing.assert_allclose(
        group(idata, "log_likelihood")["captures"], law.logpmf(counts) - law.logsf(0)
    )
    predicted = group(idata, "posterior_predictive")["captures"].to_numpy()
    expected = [(law.pmf(count) / law.sf(0)).mean() for count in range(1, 6)]
    assert_follows(np.bincount(predicted.ravel(), None, 6)[1:], expected)
    loo = az.loo(idata)
    assert 0.5 < (loo.p_loo if hasattr(loo, "p_loo") else loo.p) < 1.5
    assert len(az.compare({"a": idata, "b": idata})) == 2

    idata.to_netcdf(tmp_path / "m0.nc")
    again = az.from_netcdf(tmp_path / "m0.nc")
    assert sorted(group_names(again)) == sorted(group_names(idata))
    for name in group_names(idata):
        xr.testing.assert_equal(group(again, name), group(idata, name))


# The usual plots of each generation of ArviZ, and whether each takes variable names.
PLOTS = dict.fromkeys(["forest", "trace", "rank", "ess", "mcse", "autocorr", "pair"], True)
PLOTS |= {"energy": False}
if az.__version__ < "1":
    PLOTS |= {"posterior": True, "density": True, "violin": True}
else:
    PLOTS |= {"dist": True, "trace_dist": True, "rank_dist": True, "ridge": True}


@pytest.fixture(scope="module")
def saved(m0, tmp_path_factory):
    m0[1].to_netcdf(path := tmp_path_factory.mktemp("posterior") / "m0.nc")
    return az.from_netcdf(path)


@pytest.mark.parametrize("name", PLOTS)
def test_arviz_plots_the_posterior_before_and_after_saving(m0, saved, name):
    plt.switch_backend("agg")
    names = {"var_names": ["N", "coefficients"]} if PLOTS[name] else {}
    for idata in (m0[1], saved):
        getattr(az, f"plot_{name}")(idata, **names)
        assert any(ax.has_data() for ax in plt.gcf().axes)
        plt.close("all")


def test_arviz_summarizes_the_posterior_before_and_after_saving(m0, saved):
    draws = group(m0[1], "posterior")["N"].to_numpy()
    for idata in (m0[1], saved):
        assert az.extract(idata, var_names="N").size == draws.size
        for name in ("rhat", "ess", "mcse"):
            found = getattr(az, name)(idata, var_names=["N"])["N"]
            assert float(found) == approx(np.asarray(getattr(az, name)(draws)).item())
        lower, upper = az.hdi(idata, var_names=["N"])["N"].to_numpy()
        assert lower < np.median(draws) < upper


def test_arvizs_predictive_plot(m0):
    plt.switch_backend("agg")
    if hasattr(az, "plot_ppc"):
        az.plot_ppc(m0[1], num_pp_samples=10)
    else:
        az.plot_ppc_rootogram(m0[1], backend="matplotlib")
    assert plt.gca().has_data()
    plt.close("all")


def test_the_command_samples_and_saves_with_the_same_seed(m0, tmp_path, capsys):
    M0.to_csv(tmp_path / "m0.csv", index=False)
    flags = [f"--{name}={value}" for name, value in ARGUMENTS.items()]
    outputs = ["--save", str(tmp_path / "m0.nc"), "--report", str(tmp_path / "m0.html")]
    assert (
        main(["counts", str(tmp_path / "m0.csv"), "y ~ 1", *flags, "--seed=1", "--json", *outputs])
        == 0
    )
    printed = capsys.readouterr()
    assert json.loads(printed.out)["posterior"]["agree"] and printed.err == ""
    xr.testing.assert_equal(
        group(az.from_netcdf(tmp_path / "m0.nc"), "posterior"), group(m0[1], "posterior")
    )
    assert "Beside the posterior" in (tmp_path / "m0.html").read_text("utf-8")


def test_a_short_run_warns(m0):
    with pytest.warns(pc.CaptureWarning, match="Do not rely on this posterior"):
        m0[0].sample(draws=50, tune=100, **QUIET)


def test_latent_classes_stay_in_order():
    nights = [f"y{j}" for j in range(1, 7)]
    model = pc.HistoryModel("~ latent + marked", pc.load_deer_mice(), histories=nights, classes=2)
    with pytest.warns(pc.CaptureWarning):  # So short a run cannot mix.
        idata = model.sample(
            draws=150, tune=300, chains=2, target_accept=0.9, pointwise=False, **QUIET
        )
    assert group(idata, "posterior")["coefficients"].sel(term="latent[T.2]").min() > 0


def test_an_upper_limit_that_rests_on_the_prior_warns():
    """Weighting a Pareto tail of index a by N makes it a − 1. Its 97.5% limit is 40^(1/a)."""
    beyond = (np.arange(100_000) + 0.5) / 100_000
    _check_tail(50 * beyond ** (-1 / 5))
    with pytest.warns(pc.CaptureWarning, match=f"{50 * 40**0.5:.0f}, rests on the prior"):
        _check_tail(50 * beyond ** (-1 / 2))


def test_cross_check_and_its_plot(m0):
    model, idata = m0
    fit, draws = model.fit(), group(idata, "posterior")["N"].to_numpy()
    check = pc.cross_check(fit, idata, 0.9)
    wanted = [fit.N, *fit.interval(0.9), *np.quantile(draws, [0.5, 0.05, 0.95])]
    assert check.table.loc["N"].iloc[:6].tolist() == approx(wanted)
    assert check.agree and list(check.table.index) == ["N", "Intercept"] and "agree." in str(check)
    curve = pc.plot_cross_check(fit, idata, ax=Figure().subplots()).lines[0]
    assert curve.get_xdata()[curve.get_ydata().argmax()] == approx(fit.N)


def posterior_of(sizes):
    idata = xr.DataTree()
    set_group(idata, "posterior", xr.Dataset({"N": (("chain", "draw"), sizes)}))
    return idata


@pytest.mark.parametrize(
    ("frequencies", "unseen", "apart", "cause"),
    [
        ([300, 120, 30], 120, 0, "the prior"),
        ([30, 12, 3], 22, 0.5, "poor mixing"),
        ([1, 9, 20], 2, 0, "a boundary"),
        ([30, 2, 0], 60, 0, "a flat likelihood"),
    ],
)
@pytest.mark.filterwarnings("ignore:The estimate of N is on the boundary")
def test_cross_check_names_the_cause(frequencies, unseen, apart, cause):
    fit = pc.CountModel("y ~ 1", M0.assign(freq=frequencies), **ARGUMENTS).fit()
    noise = np.random.default_rng(0).normal(apart * np.arange(4)[:, None], 0.1, (4, 500))
    check = pc.cross_check(fit, posterior_of(fit.n + unseen * np.exp(noise)))
    assert not check.agree and check.cause == cause and cause in check.verdict


def test_cross_check_refuses_a_posterior_of_other_data(m0):
    with pytest.raises(pc.DataError, match="other data"):
        pc.cross_check(m0[0].fit(), posterior_of(np.full((2, 9), 30.0)))
    with pytest.raises(pc.DataError, match="no posterior"):
        pc.cross_check(m0[0].fit(), M0)


def test_a_hierarchy_of_sites_against_its_exact_posterior():
    rng = np.random.default_rng(0)
    counts = [y[y > 0] for y in (rng.poisson(rate, 80) for rate in (0.8, 1.2, 1.6))]
    with pm.Model(coords={"site": list("abc")}):
        N = pc.Abundance("N", seen=[len(y) for y in counts], dims="site")
        rate = pm.Normal("mean") + pm.HalfNormal("spread", 0.5) * pm.Normal("z", dims="site")
        site = np.repeat(range(3), [len(y) for y in counts])
        pc.count_likelihood("captures", N, rate[site], np.concatenate(counts), group=site)
        options = {"nuts_sampler": "nutpie", "compute_convergence_checks": False, **QUIET}
        idata = pm.sample(1500, chains=2, target_accept=0.95, **options)

    # Given the mean and the spread, the sites are independent.
    unseen, rates = np.arange(0.25, 400, 0.5)[:, None], np.linspace(-2, 1.5, 351)
    sites = [
        special.gammaln(len(y) + unseen + 1)
        - special.gammaln(unseen + 1)
        - np.log(len(y) + unseen)
        + y.sum() * rates
        - (len(y) + unseen) * np.exp(rates)
        for y in counts
    ]
    means, spreads = np.meshgrid(np.linspace(-2, 2, 101), np.arange(0.01, 2, 0.02))
    given = stats.norm.pdf(rates, means.reshape(-1, 1), spreads.reshape(-1, 1))
    weights = (stats.norm.pdf(means) * stats.norm.pdf(spreads, 0, 0.5)).ravel()
    for other in sites[1:]:
        weights = weights * (given @ np.exp(other - other.max()).sum(axis=0))
    draws = group(idata, "posterior")["N"].sel(site="a").to_numpy()
    assert_matches_grid(draws, len(counts[0]) + unseen.ravel(), sites[0] + np.log(weights @ given))
