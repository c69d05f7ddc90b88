import numpy as np
import oracle
import pandas as pd
import pymc as pm
import pytest
from backends import check_derivatives
from pytest import approx
from scipy import integrate, stats

import pymc_capture as pc


def weibull_events(seed, N=150, shape=1.0, duration=10.0, shape_slope=0.0):
    rng = np.random.default_rng(seed)
    z = rng.uniform(size=N)
    who = np.repeat(np.arange(N), rng.poisson(np.exp(0.2 + 0.8 * z)))
    times = duration * rng.uniform(size=len(who)) ** (1 / (shape + shape_slope * z[who]))
    return pd.DataFrame({"id": who, "time": times, "z": z[who]})


def parametric(formula, events, duration=10.0, **more):
    return pc.IntensityModel(formula, events, duration=duration, baseline="parametric", **more)


EVENTS = weibull_events(0)


def test_reference_cox(reference_file):
    model = pc.IntensityModel("~ z", reference_file("capture_times.csv"), duration=30)
    for fit in (model.fit(), pc.fit_mle(model.to_pymc())):
        assert fit.n == 318 and approx(396.921, rel=1e-4) == fit.N
        assert fit.interval() == approx((372.877, 426.934), rel=1e-3)
        assert fit.params[["z", "phi"]].tolist() == approx([0.84065, 1.08707], abs=1e-5)
    chen = model.fit("conditional")
    assert approx((397.864, 0.84512), rel=1e-4) == (chen.N, chen.params["z"])
    assert chen.se == approx(13.727, rel=0.01)


def test_reference_parametric(reference_file):
    model = parametric("~ z * time", reference_file("capture_times.csv"), 30)
    for fit in (model.fit(), pc.fit_mle(model.to_pymc())):
        assert approx(396.689, rel=1e-4) == fit.N
        assert fit.interval() == approx((372.733, 426.550), rel=1e-3)
        assert fit.params.tolist() == approx([-4.02479, 1.78707, 0.044219, -0.059648], rel=2e-5)


@pytest.mark.parametrize(
    ("formula", "offset", "shape", "log_rate"),
    [
        ("~ z", None, 1, lambda b, z, t: b[0] + b[1] * z + 0 * t),
        ("~ z + time", None, 6, lambda b, z, t: b[0] + b[1] * z + b[2] * t),
        ("~ z + log(time)", None, 0.15, lambda b, z, t: b[0] + b[1] * z + b[2] * np.log(t)),
        (
            "~ z * log(time)",
            None,
            0.5,
            lambda b, z, t: b[0] + b[1] * z + (b[2] + b[3] * z) * np.log(t),
        ),
        ("~ 0 + z", "log(time / 30)", 2, lambda b, z, t: b[0] * z + np.log(t / 30)),
        ("~ z", "z * log(time)", 1, lambda b, z, t: b[0] + b[1] * z + z * np.log(t)),
        ("~ z + I(time / 3 > 1.1)", None, 1, lambda b, z, t: b[0] + b[1] * z + b[2] * (t > 3.3)),
        ("~ np.sin(4 * time)", None, 1, lambda b, z, t: b[0] + b[1] * np.sin(4 * t) + 0 * z),
        ("~ exp(-z * time / 5)", None, 1, lambda b, z, t: b[0] + b[1] * np.exp(-z * t / 5)),
    ],
)
def test_integrals_and_likelihood_against_adaptive_quadrature(formula, offset, shape, log_rate):
    events = weibull_events(1, 60, shape)
    model = parametric(formula, events, offset=offset)
    fit = model.fit()
    b, z = fit.params.to_numpy(), events.groupby("id")["z"].first().to_numpy()

    def exposure(end):
        # With t = u^10, a power of time is no longer singular at 0.
        rate = lambda u: 10 * u**9 * np.exp(log_rate(b, z, u**10))
        return integrate.quad_vec(rate, 0, end**0.1, epsrel=1e-12, points=[3.3**0.1])[0]

    np.testing.assert_allclose(
        fit.individual_hazards([4, 10]).T, [exposure(4), exposure(10)], rtol=1e-8
    )
    record = log_rate(b, events["z"], events["time"]).sum() - exposure(10).sum()
    assert fit.loglik == approx(
        oracle.log_el(fit.N, np.array([record]), np.exp(-exposure(10))), abs=1e-6
    )
    check_derivatives(
        model.specification.likelihood.full, fit.estimate.required_maximum.point.x + 0.02
    )


@pytest.mark.parametrize(
    "term", ["1", "time", "log(time)", "bs(time, df=6)", "cr(time, df=4, constraints='center')"]
)
def test_a_baseline_that_is_shared_gives_the_cox_estimate(term):
    cox, fit = (
        pc.IntensityModel("~ z", EVENTS, duration=10).fit(),
        parametric(f"~ z + {term}", EVENTS).fit(),
    )
    assert approx((cox.N, cox.se, *cox.interval()), rel=1e-6) == (fit.N, fit.se, *fit.interval())
    assert fit.cumulative_hazard().iloc[[0, -1]].tolist() == approx(
        [0, cox.params["phi"]], rel=1e-8
    )
    np.testing.assert_allclose(fit.individual_hazards(), cox.individual_hazards(), rtol=1e-8)
    pd.testing.assert_frame_equal(fit.fitted_frequencies(), cox.fitted_frequencies(), rtol=1e-6)


@pytest.mark.parametrize("baseline", ["cox", "parametric"])
def test_an_offset_reaches_new_rows_and_the_bootstrap(baseline):
    model = pc.IntensityModel("~ 1", EVENTS, duration=10, baseline=baseline, offset="2 * z")
    fit = model.fit()
    seen = fit.detection_probability(pd.DataFrame({"z": [0, 0.5]}))["probability"]
    assert np.diff(np.log(-np.log1p(-seen))) == approx([1])
    assert approx(fit.N) == model.specification.rebuild(EVENTS).fit().N


def test_a_spline_integrates_across_its_knots():
    model = parametric("~ bs(time, df=7, degree=1)", weibull_events(2, shape=2))
    fit = model.fit()
    times = np.linspace(0, 10, 400_001)
    rates = np.exp(
        fit.params.to_numpy()
        @ model.specification.designs[0].for_frame(pd.DataFrame({"time": times}))
    )
    assert fit.cumulative_hazard([10]).iloc[0] == approx(np.trapezoid(rates, times), rel=1e-8)


def test_the_cox_hazard_steps_at_each_capture():
    events = EVENTS.assign(time=EVENTS["time"].round())  # Many ties, and captures at both ends.
    fit = pc.IntensityModel("~ z", events, duration=10).fit()
    wanted = [fit.params["phi"] * (events["time"] <= t).mean() for t in (0, 4.5, 10)]
    assert fit.cumulative_hazard([0, 4.5, 10]).tolist() == approx(wanted)
    assert fit.individual_hazards().index.tolist() == events["id"].unique().tolist()


def test_the_baseline_test_has_its_size_and_its_power():
    fits = [
        parametric("~ z + log(time)", weibull_events(seed, shape=1.5)).fit() for seed in range(60)
    ]
    assert stats.kstest([fit.baseline_test().pvalue for fit in fits], "uniform").pvalue > 0.05
    wrong = parametric("~ z", fits[0].model.specification.events.table.frame).fit()
    assert wrong.baseline_test().pvalue < 1e-3 and wrong.aic > fits[0].aic + 10


def test_dates_are_days_from_the_start():
    start = pd.Timestamp("2024-03-01")
    dated = EVENTS.assign(when=start + pd.to_timedelta(EVENTS["time"], "D")).drop(columns="time")
    wanted = parametric("~ z * time", EVENTS).fit()
    for events, duration in ((dated, pd.Timedelta(days=10)), (dated.astype({"when": str}), 10)):
        fit = parametric("~ z * time", events, duration, time="when", start="2024-03-01").fit()
        pd.testing.assert_frame_equal(fit.summary(), wanted.summary(), rtol=1e-6)
    assert fit.cumulative_hazard(["2024-03-05"]).iloc[0] == approx(
        wanted.cumulative_hazard([4]).iloc[0]
    )
    with pytest.warns(pc.CaptureWarning, match="taken to begin on 2024-03-01"):
        parametric("~ when", dated, time="when").fit()


def test_a_model_of_ones_own():
    events = weibull_events(3, 80, shape=0.6)
    who, z = pd.factorize(events["id"])[0], events.groupby("id")["z"].first().to_numpy()
    with pm.Model() as own:
        N, b = pc.Abundance("N", seen=len(z)), pm.Normal("b", shape=3)
        rate = lambda i, t: b[0] + b[1] * z[i] + b[2] * np.log(t)
        pc.intensity_likelihood("times", N, rate, who, events["time"], duration=10)
    fit, wanted = pc.fit_mle(own), parametric("~ z + log(time)", events).fit()
    assert approx((wanted.loglik, *wanted.interval()), rel=1e-7) == (fit.loglik, *fit.interval())


def changed(column, value):
    events = EVENTS.copy()
    events.loc[events["id"].duplicated().idxmax(), column] = value
    return events


RECAUGHT = EVENTS["id"][EVENTS["id"].duplicated()].iloc[0]


@pytest.mark.parametrize(
    ("formula", "events", "arguments", "message"),
    [
        ("~ z", changed("time", 10.5), {}, f"id '{RECAUGHT}' is outside the study"),
        ("~ z", changed("time", -1), {}, f"id '{RECAUGHT}' is outside the study"),
        ("~ z", changed("z", 5), {}, f"'z' has more than one value.*id '{RECAUGHT}'"),
        ("~ z", changed("time", np.nan), {}, "'time' has 1 missing value"),
        ("~ log(time)", changed("time", 0), {"baseline": "parametric"}, "-inf in row"),
        ("~ I(time > 10 * z)", EVENTS, {"baseline": "parametric"}, "cannot be integrated"),
        ("~ z + time", EVENTS, {}, 'baseline="parametric"'),
        ("~ 0 + z", EVENTS, {}, "includes an intercept"),
        ("~ z", EVENTS, {"duration": 0}, "positive number"),
        ("~ z", EVENTS, {"start": "2024-03-01"}, "must be a number"),
        ("~ z", EVENTS, {"id": "tag"}, "no column 'tag'"),
    ],
)
def test_bad_input(formula, events, arguments, message):
    with pytest.raises(pc.DataError, match=message):
        pc.IntensityModel(formula, events, **{"duration": 10} | arguments)


@pytest.mark.parametrize("baseline", ["cox", "parametric"])
def test_no_recaptures(baseline):
    with pytest.raises(pc.EstimationError, match="exactly once"):
        pc.IntensityModel("~ z", EVENTS.drop_duplicates("id"), duration=10, baseline=baseline).fit()
