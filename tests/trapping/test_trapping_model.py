"""Reference values, boundaries, the martingale estimators and what later features call."""

import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from montecarlo import ERRORS, assert_share, assert_spread
from scipy import linalg, optimize, special, stats

import pymc_capture as pc

RECAPTURE = {"design": "recapture"}
RESPONSE = {"design": "recapture", "behavioral_response": True}
CUTOFF = stats.chi2.ppf(0.95, 1)


@pytest.fixture(scope="module")
def timed(reference_file):
    def model(**options):
        events = reference_file(f"trapping_{options.get('design', 'removal')}.csv")
        return pc.TrappingModel(reference_file("trapping_periods.csv"), events, **options)

    return model


def counts(caught, traps):
    return pc.TrappingModel(pd.DataFrame({"traps": traps, "caught": caught}))


def evenly(caught, traps, **options):
    """A study whose captures, all of new animals, are evenly spaced in time."""
    rows = [(i, (k + 0.5) / n, 0) for i, n in enumerate(caught) for k in range(n)]
    events = pd.DataFrame(rows, columns=["period", "time", "recapture"])
    return pc.TrappingModel(
        pd.DataFrame({"period": range(len(caught)), "traps": traps}), events, **options
    )


@pytest.mark.parametrize(
    ("options", "N", "se", "interval", "params"),
    [
        ({}, 473.759, 14.443, (450.287, 508.715), {"alpha": 0.00116429}),
        (RECAPTURE, 490.537, 14.248, (464.947, 521.030), {"alpha": 0.00102974}),
        (RESPONSE, 535.562, 36.775, (479.389, 634.525), {"alpha": 0.00084066, "beta": 0.00107587}),
    ],
)
def test_reference_with_times(timed, options, N, se, interval, params):
    fit = timed(**options).fit()
    assert (fit.N, fit.se, *fit.interval()) == pytest.approx((N, se, *interval), rel=1e-4)
    assert fit.params.to_dict() == pytest.approx(params, rel=1e-4)
    spread = np.exp(1.959964 * np.sqrt(np.log1p((se / (N - fit.n)) ** 2)))
    chao = fit.n + (N - fit.n) * np.array([1 / spread, spread])
    assert fit.interval(method="lognormal") == pytest.approx(chao, rel=1e-4)


def test_reference_rattus():
    fit = pc.TrappingModel(pc.load_rattus()).fit()
    assert (fit.N, *fit.interval()) == pytest.approx((505.64, 460.27, 582.00), rel=1e-4)
    assert (fit.se, fit.params["alpha"]) == pytest.approx((29.22, 4.21e-4), rel=2e-3)
    assert fit.summary().loc["alpha", "se"] == pytest.approx(5.2e-5, rel=0.01)
    assert (fit.loglik, fit.aic) == pytest.approx((-52.1121, 108.2242), abs=1e-4)
    assert "counts alone" in str(fit)


@pytest.mark.parametrize(
    ("options", "N", "se", "params"),
    [(RECAPTURE, 490.182, 14.2, {}), (RESPONSE, 493.249, 36.4, {"theta": 0.98088})],
)
def test_reference_martingale(timed, options, N, se, params):
    fit = timed(**options).fit("martingale")
    assert (fit.N, *fit.params) == pytest.approx((N, *params.values()), rel=1e-4)
    assert list(fit.params.index) == list(params)
    assert fit.se == pytest.approx(se, rel=0.1)
    assert fit.interval() == fit.interval(method="lognormal")
    assert np.isnan(fit.loglik) and "martingale" in str(fit)


def test_martingale_variance_is_the_papers_sandwich(timed, reference_file):
    fit, rows, marked = timed(**RESPONSE).fit("martingale"), [], 0
    for _, period in pd.read_csv(reference_file("trapping_recapture.csv")).groupby("period"):
        at_large = marked
        for again in period["recapture"]:
            rows.append((again, marked, at_large))
            marked, at_large = marked + 1 - again, at_large - again
    again, M, L = np.array(rows).T

    def weights(N, theta):
        return np.array([1 / (N - M), np.ones(len(M))]) / (L + theta * (N - M))

    def equations(x):  # 18 and 19
        return weights(*x) @ (L * (1 - again) - x[1] * (x[0] - M) * again)

    N, theta = root = np.array([fit.N, fit.params["theta"]])
    assert equations(root) == pytest.approx([0, 0], abs=1e-7)
    variation = weights(N, theta) * theta * (N - M) * L @ weights(N, theta).T
    bread = np.linalg.inv(optimize.approx_fprime(root, equations, 1e-7 * root))
    np.testing.assert_allclose(fit.covariance(), bread @ variation @ bread.T, rtol=1e-4)


def test_martingale_is_unbiased_and_covers_when_the_hazard_varies():
    plan = pd.DataFrame({"traps": 150, "duration": [3, 2, 1, 0.5, 0.3]})
    fits, naive = [], []
    for seed in range(400):
        periods, events = pc.simulate_trapping(400, 0.002, plan, seed=seed, **RECAPTURE)
        # On another clock the hazard differs between periods, and changes within them.
        events["time"] = (events["time"] / plan["duration"].to_numpy()[events["period"] - 1]) ** 2
        model = pc.TrappingModel(periods.assign(duration=1), events, **RECAPTURE)
        fit = model.fit("martingale")
        fits.append((fit.N, fit.se, *fit.interval()))
        naive.append(model.fit().N)
    N, se, lower, upper = np.transpose(fits)
    assert_share(N > 400, 0.5, widest=0.1)
    assert np.mean(naive) > 400 + ERRORS * stats.sem(naive)
    assert_spread(N, np.sqrt(np.mean(se**2)))
    assert_share((lower < 400) & (upper > 400), 0.95)


def test_tied_times_do_not_bias_the_martingale():
    plan = pd.DataFrame({"traps": [3000] * 4})
    periods, events = pc.simulate_trapping(5000, 2e-4, plan, seed=3, **RECAPTURE)
    exact = pc.TrappingModel(periods, events, **RECAPTURE).fit("martingale")
    tied = [
        pc.TrappingModel(periods, rows.assign(time=1.0), **RECAPTURE).fit("martingale").N
        for rows in (events, events.sort_values("recapture"))
    ]
    assert tied[0] == tied[1]
    assert abs(tied[0] - exact.N) < 0.3 * exact.se


def test_martingale_refuses_what_needs_a_likelihood(timed):
    model = timed(**RECAPTURE)
    fit = model.fit("martingale")
    requests = [fit.profile, fit.sample, fit.fitted_frequencies, fit.goodness_of_fit]
    requests += [fit.behavioral_response_test, lambda: fit.interval(method="profile")]
    for request in [*requests, lambda: model.sample(method="martingale")]:
        with pytest.raises(pc.DataError, match="no likelihood"):
            request()
    with pytest.raises(pc.DataError, match='needs design="recapture"'):
        timed().fit("martingale")


def test_martingale_boundaries():
    with pytest.raises(pc.EstimationError, match="No marked animal was caught again"):
        evenly([9, 5], 20, **RECAPTURE).fit("martingale")
    periods = pd.DataFrame({"period": [1, 2], "traps": 20})
    events = pd.DataFrame(
        {"period": [1] * 5 + [2] * 4, "time": 0.5, "recapture": [0] * 5 + [1] * 4}
    )
    with pytest.warns(pc.CaptureWarning, match="no standard error or interval"):
        fit = pc.TrappingModel(periods, events, **RECAPTURE).fit("martingale")
    assert fit.N == 5 and np.isnan(fit.se)
    with pytest.raises(pc.EstimationError, match="no finite root"):
        pc.TrappingModel(periods, events, **RESPONSE).fit("martingale")
    study = pc.simulate_trapping(
        50_000, 2e-5, pd.DataFrame({"traps": [9000] * 5}), seed=0, **RECAPTURE
    )
    with pytest.warns(pc.CaptureWarning, match="Less than 75%"):
        pc.TrappingModel(*study, **RESPONSE).fit("martingale")


def test_response_test(timed):
    null, free = timed(**RECAPTURE).fit(), timed(**RESPONSE).fit()
    statistic = 2 * (free.loglik - null.loglik)
    for fit in (null, free):
        test = fit.behavioral_response_test()
        assert (test.statistic, test.pvalue) == pytest.approx(
            (statistic, stats.chi2.sf(statistic, 1))
        )
    with pytest.raises(pc.DataError, match="marked animals at large"):
        timed().fit().behavioral_response_test()


def test_moran_is_the_maximum_of_the_binomial_chain():
    caught = pc.load_rattus()["caught"].to_numpy()

    def height(N):
        left = N - caught.cumsum()
        p = caught.sum() / (left + caught).sum()
        ways = special.gammaln(N + 1) - special.gammaln([left[-1] + 1, *(caught + 1)]).sum()
        return ways + caught.sum() * np.log(p) + left.sum() * np.log1p(-p)

    fit = pc.moran(list(caught))
    best = optimize.minimize_scalar(lambda N: -height(N), bounds=(400, 900))
    assert (fit.N, fit.loglik) == pytest.approx((best.x, -best.fun), rel=1e-6)
    assert [2 * (fit.loglik - height(N)) for N in fit.interval()] == pytest.approx(
        [CUTOFF] * 2, 1e-4
    )
    # The paper prints 525 (se 33), which is short of the maximum.
    assert round(fit.se) == 33 and height(525) < fit.loglik < height(525) + 0.02
    assert pc.moran(pc.load_rattus()).N == fit.N
    with pytest.warns(pc.CaptureWarning, match="assumes equal effort"):
        pc.moran(pc.load_rattus().assign(traps=range(200, 218)))


@pytest.mark.parametrize(
    "fit",
    [
        lambda caught: counts(caught, 300).fit(),
        lambda caught: evenly(caught, 300).fit(),
        lambda caught: evenly(caught, 300, **RECAPTURE).fit(),
        lambda caught: evenly(caught, 300, **RESPONSE).fit(),
        pc.moran,
    ],
)
def test_no_depletion(fit):
    with pytest.raises(pc.EstimationError, match="no depletion"):
        fit([100, 75, 240])


def test_counts_that_cannot_show_depletion():
    with pytest.raises(pc.EstimationError, match="Every trap filled"):
        counts([10, 10, 10], 10).fit()
    for fit in (counts([7], 10).fit, lambda: pc.moran([7])):
        with pytest.raises(pc.EstimationError, match="One period"):
            fit()


def test_captures_with_no_time_at_risk():
    periods, events = pd.DataFrame({"period": [1], "traps": 5}), {"period": [1, 1], "time": 0}
    with pytest.raises(pc.EstimationError, match="time 0"):
        pc.TrappingModel(periods, pd.DataFrame(events)).fit()


@given(st.lists(st.floats(0.01, 1), min_size=2, max_size=12))
def test_condition_five_decides_the_outcome(times):
    Z, traps = len(times), 15
    exposure = np.diff([0, *sorted(times), 1]) * (traps - np.arange(Z + 1))
    C, top = (
        exposure @ np.arange(Z + 1) / exposure.sum(),
        (1 - 1 / (1 / np.arange(1, Z + 1)).sum()) * Z,
    )
    assume(min(abs(C - (Z - 1) / 2), abs(C - top)) > 1e-3)
    events = pd.DataFrame({"period": 1, "time": times})
    model = pc.TrappingModel(pd.DataFrame({"period": [1], "traps": traps}), events)
    if (Z - 1) / 2 > C:
        with pytest.raises(pc.EstimationError, match="no depletion"):
            model.fit()
    elif top < C:
        with pytest.warns(pc.CaptureWarning, match="boundary"):
            assert model.fit().N == Z
    else:
        N = model.fit().N
        assert (1 / (N - np.arange(Z))).sum() == pytest.approx(Z / (N - C), rel=1e-9)


@pytest.mark.parametrize("fit", [counts([30, 10, 1, 0], 100).fit, lambda: pc.moran([30, 10, 1, 0])])
def test_maximum_at_the_number_caught(fit):
    with pytest.warns(pc.CaptureWarning, match="boundary"):
        fit = fit()
    assert fit.N == fit.interval().lower == 41 < fit.interval().upper < 43


def test_an_open_upper_limit_is_infinite():
    caught = np.array([21, 20, 19])
    fit = counts(caught, 100).fit()
    assert 2 * (fit.loglik - stats.binom.logpmf(caught, 100, 0.2).sum()) < CUTOFF
    with pytest.warns(pc.CaptureWarning, match="unbounded"):
        assert fit.interval().upper == np.inf


@given(st.lists(st.integers(0, 8), min_size=2, max_size=5).map(lambda c: sorted(c)[::-1]))
def test_small_counts_agree_with_a_search_over_the_profile(caught):
    assume(any(caught) and min(caught) < 8)
    model = counts(caught, 8)

    def height(N):
        return -optimize.minimize_scalar(
            lambda t: (
                -model.specification.observations()
                .log_likelihood(N, np.array([t - np.log(N)]))
                .sum()
            ),
            bounds=(-6, 12),
        ).fun

    sizes = sum(caught) + np.r_[0, np.geomspace(0.1, 1e6, 10)]
    heights = np.array([height(N) for N in sizes])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pc.CaptureWarning)
        try:
            fit = model.fit()
        except pc.EstimationError:
            assert heights.argmax() == len(sizes) - 1
            return
        lower, upper = fit.interval()
    assert heights.max() < fit.loglik + 1e-7
    assert list(2 * (fit.loglik - heights) < CUTOFF) == list((lower <= sizes) & (sizes <= upper))


def test_thousands_of_catches_with_a_full_period():
    plan = pd.DataFrame({"traps": [1000, 6000, 6000], "duration": [9, 1, 1]})
    periods, _ = pc.simulate_trapping(9000, 2e-4, plan, times=False, seed=1)
    assert periods["caught"][0] == 1000 and periods["caught"][1] > 3000
    fit = pc.TrappingModel(periods).fit()
    assert abs(fit.N - 9000) < 3 * fit.se < 600


@pytest.mark.parametrize("options", [None, {}, RESPONSE])
def test_fixed_size_and_pointwise(timed, options):
    model = pc.TrappingModel(pc.load_rattus()) if options is None else timed(**options)
    fit = model.fit()
    assert model.specification.observations().log_likelihood(
        fit.N, np.log(fit.params.to_numpy())
    ).sum() == pytest.approx(fit.loglik)
    held = model.fit(N=fit.interval().upper)
    assert 2 * (fit.loglik - held.loglik) == pytest.approx(CUTOFF, rel=1e-4)
    with pytest.raises(pc.DataError, match="at least the"):
        model.fit(N=fit.n - 1)
    with pytest.raises(pc.DataError, match="penalized"):
        model.fit(penalized=True)


def test_fixed_size_needs_no_depletion():
    assert pytest.approx(1000) == counts([100, 75, 240], 300).fit(N=1000).N


@pytest.mark.parametrize("options", [None, {}, RECAPTURE, RESPONSE])
def test_simulate_keeps_the_layout(timed, options):
    model = pc.TrappingModel(pc.load_rattus()) if options is None else timed(**options)
    fit = model.fit()
    periods, events = fit.simulate(seed=4)
    assert list(periods) == ["period", "traps", "duration"] + ["caught"] * (options is None)
    if options is None:
        assert events is None
    else:
        assert list(events) == ["period", "time"] + ["recapture"] * bool(options)
    other = model.specification.rebuild(periods, events)
    again = other.fit()
    assert list(again.params.index) == list(fit.params.index)
    assert 0 < abs(again.N - fit.N) < 4 * again.se
    replicate = model.specification.observations().replicate(
        fit.N, np.log(fit.params.to_numpy()), np.random.default_rng(4)
    )
    np.testing.assert_array_equal(other.specification.observations().values, replicate)


def test_expected_catches_and_their_test():
    rats = pc.load_rattus()
    fit = pc.TrappingModel(rats).fit(N=505)
    catches, moments = np.arange(101), []
    for before in rats["caught"].cumsum() - rats["caught"]:
        rates = fit.params["alpha"] * (210 - catches) * (505 - before - catches)
        chances = linalg.expm(np.diag(rates[:-1], 1) - np.diag(rates))[0]
        moments.append((chances @ catches, chances @ catches**2 - (chances @ catches) ** 2))
    mean, variance = np.transpose(moments)
    table, test = fit.fitted_frequencies(), fit.goodness_of_fit()
    assert table["observed"].to_dict() == rats.set_index("period")["caught"].to_dict()
    assert (abs(table["expected"] - mean) < 0.04 * np.sqrt(variance)).all()
    assert test.statistic == pytest.approx(
        ((rats["caught"] - mean) ** 2 / variance).sum(), rel=0.03
    )
    assert (test.df, fit.model.fit().goodness_of_fit().df) == (17, 16)


def test_goodness_of_fit_sees_a_changing_hazard():
    plan = pd.DataFrame({"traps": 200, "duration": [1, 2] * 4})
    periods, _ = pc.simulate_trapping(800, 6e-4, plan, times=False, seed=0)
    assert pc.TrappingModel(periods).fit().goodness_of_fit().pvalue > 0.01
    assert pc.TrappingModel(periods.assign(duration=1)).fit().goodness_of_fit().pvalue < 1e-4


def test_a_direct_fit_imports_nothing_slow():
    script = (
        "import sys, pymc_capture as pc; str(pc.TrappingModel(pc.load_rattus()).fit());"
        "assert not {'pymc', 'pytensor', 'scipy.stats'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
