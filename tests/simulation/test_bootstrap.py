import math

import montecarlo
import numpy as np
import pandas as pd
import pytest
from oracle import simulate_counts, with_gaps
from scipy import linalg, optimize, special, stats

import pymc_capture as pc
from pymc_capture.models.counts.specification import CountSpecification
from pymc_capture.models.trapping.resampling import _catch_distribution
from pymc_capture.simulation.bootstrap import KINDS

NOT_FOR_N = "holds the number seen fixed"
LISTS = pd.DataFrame({"a": [1, 1, 0], "b": [1, 0, 1], "freq": [200, 300, 250]})


def assert_spread(boot, se):
    """The replicates lie about the estimate with this standard error."""
    values = boot.estimates["N"]
    assert len(boot.failures) == 0
    montecarlo.assert_spread(values, se)
    montecarlo.assert_share(values > boot.fit.N, 0.5, widest=0.1)


@pytest.fixture(scope="module")
def counts():
    return pc.CountModel("y ~ 1", simulate_counts(1, N=500, level=0.5)).fit()


@pytest.fixture(scope="module")
def parametric(counts):
    return counts.bootstrap(399, seed=1)


def poisson_variances(fit):
    """Of N: the part from how many were seen, and the part from the estimated rate."""
    rate = math.exp(fit.params["Intercept"])
    whole = fit.N / (math.expm1(rate) - rate)
    return fit.N / math.expm1(rate), whole - fit.N / math.expm1(rate)


def test_each_kind_has_the_variance_that_theory_gives(counts, parametric):
    from_seen, from_rate = poisson_variances(counts)
    assert_spread(parametric, math.sqrt(from_seen + from_rate))
    assert_spread(counts.bootstrap(400, "semiparametric", seed=1), math.sqrt(from_seen + from_rate))
    with pytest.warns(pc.CaptureWarning, match=NOT_FOR_N):
        assert_spread(counts.bootstrap(400, "nonparametric", seed=1), math.sqrt(from_rate))


def test_percentile_limits_are_order_statistics(parametric):
    N, rate = (np.sort(parametric.estimates[name]) for name in ("N", "Intercept"))
    assert parametric.interval() == (N[9], N[389])
    assert parametric.interval(alternative="greater") == (N[19], math.inf)
    assert parametric.interval(0.9, parameter="Intercept") == (rate[19], rate[379])
    assert parametric.summary().loc["N"].tolist()[1:] == [parametric.se, N[9], N[389], 0]
    assert "Parametric bootstrap, 399 replicates" in str(parametric)
    with pytest.raises(pc.EstimationError, match="at least 1,999"):
        parametric.interval(0.999)


def test_the_cutoff_is_a_quantile_of_the_ratio_at_the_true_size():
    table = pd.DataFrame({"y": [1, 2, 3], "freq": [14, 8, 3]})
    fit = pc.CountModel("y ~ 1", table, weights="freq").fit()
    boot, truth, roots = fit.bootstrap(99, seed=2), round(fit.N), []
    for rng in map(np.random.default_rng, np.random.SeedSequence(2).spawn(99)):
        n, total = fit.simulate(rng)["y"].agg(["size", "sum"])

        def fall(N, n=n, total=total):
            return special.gammaln(N - n + 1) - special.gammaln(N + 1) + total * math.log(N)

        top = optimize.minimize_scalar(fall, bounds=(n, 1e4))
        roots.append(math.copysign(math.sqrt(2 * (fall(truth) - top.fun)), top.x - truth))
    assert boot.cutoff(0.9) == pytest.approx(np.sort(np.square(roots))[89], rel=1e-4)
    assert boot.cutoff(0.9, "greater") == pytest.approx(np.sort(roots)[89] ** 2, rel=1e-4)
    assert boot.cutoff(0.9, "less") == pytest.approx(np.sort(roots)[9] ** 2, rel=1e-4)
    # The interval takes the cut-off only where that is above the one of χ².
    levels = [0.3, 0.5, 0.7, 0.9, 0.95, 0.99]
    cutoffs, plain = np.array(list(map(boot.cutoff, levels))), stats.chi2.ppf(levels, 1)
    assert set(cutoffs > plain) == {True, False}
    uppers = [boot.interval(level, "calibrated").upper for level in levels]
    assert fit.profile(uppers)["ratio"].tolist() == pytest.approx(np.maximum(cutoffs, plain), 1e-3)


@pytest.mark.parametrize("kind", ["parametric", "semiparametric"])
def test_weighted_lists_have_petersens_variance(kind):
    fit = pc.ListModel("~ a + b", LISTS, lists=["a", "b"], weights="freq").fit("conditional")
    assert_spread(fit.bootstrap(400, kind, seed=3), math.sqrt(500 * 450 * 300 * 250 / 200**3))


@pytest.mark.parametrize("kind", ["parametric", "semiparametric"])
def test_both_steps_are_refitted(kind, monkeypatch):
    table = with_gaps(simulate_counts(4, N=600, level=0.7), 4)
    fit, steps = pc.CountModel("y ~ x", table, missing="~ y").fit(), []
    refit = CountSpecification.estimate

    def spy(model, options):
        steps.append(model.step_one.summary().loc["y", "estimate"])
        return refit(model, options)

    monkeypatch.setattr(CountSpecification, "estimate", spy)
    assert_spread(fit.bootstrap(400, kind, seed=4), fit.se)
    montecarlo.assert_spread(steps, fit.step_one.loc["y", "se"])


@pytest.mark.parametrize("kind", ["parametric", "semiparametric"])
def test_capture_times_and_histories(kind, reference_file):
    events = pc.IntensityModel("~ z", reference_file("capture_times.csv"), duration=30)
    names = list("abcd")
    params = {"Intercept": -0.5, "marked": 0.5}
    seen = pc.simulate(pc.HistoryModel, "~ marked", 1000, params, histories=names, seed=5)
    for model in (events, pc.HistoryModel("~ marked", seen, histories=names)):
        fit = model.fit()
        assert_spread(fit.bootstrap(400, kind, seed=5), fit.se)


@pytest.mark.parametrize("method", ["full", "martingale"])
@pytest.mark.parametrize("kind", KINDS)
def test_trapping(method, kind, reference_file):
    files = map(reference_file, ("trapping_periods.csv", "trapping_recapture.csv"))
    fit = pc.TrappingModel(*files, design="recapture").fit(method)
    assert_spread(fit.bootstrap(400, kind, seed=6), fit.se)


def test_a_captures_stretches_add_up_to_the_likelihood_of_the_periods():
    plan = pd.DataFrame({"traps": [40, 3, 60, 50, 9], "duration": [1, 9, 2, 1e-9, 1]})
    tables = pc.simulate_trapping(90, 0.01, plan, design="recapture", beta=0.02, seed=1)
    whole = pc.TrappingModel(
        *tables, design="recapture", behavioral_response=True
    ).specification.likelihood
    assert {0, 3} <= set(whole.catches.caught)

    class InOrder:
        def integers(self, high, size):
            return np.arange(size)

    x = np.array([3.0, -4.0, -3.5])
    by_period, by_capture = whole(x), whole.resampled(InOrder())(x)
    np.testing.assert_allclose(by_capture.gradient, by_period.gradient, rtol=1e-11)
    np.testing.assert_allclose(by_capture.hessian, by_period.hessian, rtol=1e-11)


@pytest.mark.parametrize(
    ("traps", "unmarked", "alpha", "error"), [(200, 400, 1e-3, 0.001), (8, 30, 0.02, 0.01)]
)
def test_the_quantiles_of_a_catch_against_the_matrix_exponential(traps, unmarked, alpha, error):
    full = np.arange(traps + 1)
    rates = alpha * (traps - full) * (unmarked - full)
    exact = linalg.expm(np.diag(-rates) + np.diag(rates[:-1], 1))[0].cumsum()
    np.testing.assert_allclose(
        _catch_distribution(traps, 1.0, unmarked, alpha)[1:], exact, atol=error
    )


@pytest.mark.parametrize("weather", [0.0, 0.4])
def test_resampled_periods_show_the_variation_that_the_model_lacks(weather):
    def removal(seed):
        """Forty periods, whose hazard varies from one to the next without our knowing."""
        rng, plan = np.random.default_rng(seed), pd.DataFrame({"traps": [400] * 40})
        hidden = plan.assign(duration=rng.lognormal(-(weather**2) / 2, weather, 40))
        events = pc.simulate_trapping(1000, 1.6e-4, hidden, seed=rng)[1]
        return pc.TrappingModel(plan.assign(caught=np.bincount(events["period"] - 1, None, 40)))

    fits = [removal(seed).fit() for seed in range(400)]
    errors = [fit.N - 1000 for fit in fits]
    spread = np.std(errors)
    for kind in ("semiparametric", "nonparametric"):
        with pytest.warns(pc.CaptureWarning, match="only 40 periods"):
            again = [
                f.bootstrap(1, kind, seed=i).estimates["N"][0] - f.N for i, f in enumerate(fits)
            ]
        montecarlo.assert_same_spread(again, errors)
    assert (np.mean([fit.se for fit in fits]) < 0.6 * spread) == bool(weather)


def test_failed_replicates_open_the_upper_limit():
    table = pd.DataFrame({"y": [1] * 30 + [2] * 2})
    fit = pc.CountModel("y ~ 1", table).fit()
    with pytest.warns(pc.CaptureWarning, match="could not be fitted.*seen exactly once"):
        boot = fit.bootstrap(100, "semiparametric", seed=7)
    assert stats.binomtest(len(boot.failures), 100, math.exp(-2)).pvalue > 0.01
    assert boot.estimates.index[boot.estimates["N"].isna()].equals(boot.failures.index)
    with pytest.warns(pc.CaptureWarning, match="unbounded"):
        assert boot.interval().upper == math.inf


def test_a_replicate_without_a_level_gives_no_coefficients():
    table = simulate_counts(8, level=1).assign(group=lambda t: t["group"].replace("a", "c"))
    table.loc[table["y"].idxmax(), "group"] = "a"
    boot = pc.CountModel("y ~ group", table).fit().bootstrap(20, "semiparametric", seed=8)
    assert boot.estimates["N"].notna().all()
    assert boot.estimates["Intercept"].isna().any()
    assert boot.estimates["Intercept"].min() > math.log(table["y"].max() / 2)


def test_the_options_of_the_fit_are_kept(counts):
    boot = counts.model.fit(N=700).bootstrap(3, seed=9)
    assert boot.estimates["N"].tolist() == pytest.approx([700] * 3)
    with pytest.raises(pc.DataError, match="fixed"):
        boot.interval()


def test_an_estimate_on_the_boundary_is_flagged():
    with pytest.warns(pc.CaptureWarning, match="boundary"):
        fit = pc.CountModel("y ~ 1", pd.DataFrame({"y": [4, 5, 6, 7] * 5})).fit()
    with pytest.warns(pc.CaptureWarning, match="leaves no one unseen"):
        boot = fit.bootstrap(19, seed=10)
    assert boot.interval(method="calibrated").upper >= fit.interval().upper > 20


def test_what_has_no_meaning_is_refused(counts):
    rats = pc.TrappingModel(pd.DataFrame({"traps": 200, "caught": [80, 50, 30, 20]})).fit()
    for kind in ("semiparametric", "nonparametric"):
        with pytest.raises(pc.DataError, match=f"{kind} bootstrap resamples periods"):
            rats.bootstrap(kind=kind)
    for kind in KINDS:
        with pytest.raises(pc.DataError, match="package's models"):
            pc.chao("captures ~ 1", pc.load_prinia()).bootstrap(kind=kind)
    with pytest.raises(pc.DataError, match="calibrated cut-off needs"):
        counts.model.fit("conditional").bootstrap(2).interval(method="calibrated")
