"""marked and time_data in a parametric intensity."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate

import pymc_capture as pc

STEPS = pd.DataFrame({"time": [0, 4, 10, 21.5], "effort": [1, 0, 2.5, 0.5]})
EFFORT = {"time_data": STEPS, "offset": "log(effort)"}


def model(formula, events, duration=30, **options):
    return pc.IntensityModel(formula, events, duration=duration, baseline="parametric", **options)


@pytest.fixture(scope="module")
def shy(reference_file):
    return pd.read_csv(reference_file("shy_times.csv"))


@pytest.fixture(scope="module")
def few(shy):
    return shy.query("id % 4 == 0 and not 4 <= time < 10")


def test_reference(shy):
    own = model("~ z + marked", shy)
    fit = own.fit()
    assert (fit.N, *fit.interval()) == approx((778.460, 752.013, 813.738), rel=1e-5)
    assert fit.params["marked"] == approx(-0.579, abs=5e-4)
    assert approx(779.897, rel=1e-5) == own.fit("conditional").N
    assert fit.checks().loc["behavior", "status"] == "not tested"


@pytest.mark.parametrize("baseline", ["cox", "parametric"])
def test_the_behavior_check_points_to_marked(shy, baseline):
    check = pc.IntensityModel("~ z", shy, duration=30, baseline=baseline).fit().checks()
    assert "marked in the formula" in check.loc["behavior", "message"]


def test_wrong_effort_fails_the_time_check_with_advice_that_suits_marked(shy):
    steps = pd.DataFrame({"time": [0, 10], "effort": [1, 2]})
    checks = model("~ z + marked", shy, time_data=steps, offset="log(effort)").fit().checks()
    assert "far off either way" in checks.loc["time", "message"]


@settings(max_examples=3)
@given(st.integers(0, 1000), st.sampled_from([2, 40]), st.sampled_from(["~ z", "~ z * marked"]))
def test_effort_in_steps_is_a_constant_intensity_on_rescaled_time(shy, seed, count, formula):
    rng = np.random.default_rng(seed)
    widths, effort = rng.random(count) + 0.01, rng.random(count) * (np.arange(count) % 3 != 1)
    effort *= 30 / (widths @ effort)
    edges, spent = np.r_[0, widths.cumsum()], np.r_[0, (widths * effort).cumsum()]
    step = np.searchsorted(spent, shy["time"]) - 1
    events = shy.assign(time=edges[step] + (shy["time"] - spent[step]) / effort[step])
    steps = pd.DataFrame({"time": edges[:-1], "effort": effort})
    fit = model(formula, events, edges[-1], time_data=steps, offset="log(effort)").fit()
    plain = model(formula, shy).fit()
    pd.testing.assert_frame_equal(fit.summary(), plain.summary(), rtol=1e-6)
    assert fit.loglik == approx(plain.loglik + np.log(effort[step]).sum(), rel=1e-11)


def test_the_likelihood_matches_quadrature_with_every_kind_of_interaction(few):
    steps = STEPS.assign(wet=["no", None, "yes", "no"])
    formula = "~ z * time + marked * (z + time) + wet + z:wet:marked + log(effort)"
    fit = model(formula, few, time_data=steps).fit("conditional")
    b = fit.params

    def rate(t, z, marked):
        step = np.searchsorted(steps["time"], t, "right") - 1
        wet, effort = step == 2, steps["effort"][step]
        values = {"Intercept": 1, "z": z, "time": t, "marked": marked, "wet[T.yes]": wet}
        terms = [
            np.prod([values[f] for f in name.split(":")]) for name in b.index.drop("log(effort)")
        ]
        return effort and effort ** b["log(effort)"] * np.exp(b.drop("log(effort)") @ terms)

    def hazard(start, end, *own):
        inner = steps["time"].clip(start, end)
        return sum(
            integrate.fixed_quad(np.vectorize(rate, [float]), *span, own, n=8)[0]
            for span in zip(inner, [*inner[1:], end], strict=True)
        )

    pointwise = fit.specification.observations().log_likelihood(fit.N, fit.estimate.theta)
    hazards, detection = fit.individual_hazards([30]), fit.detection_probability()
    for place, id in enumerate(hazards.index[::90]):
        own = few[few["id"] == id]
        z, times = own["z"].iloc[0], own["time"].sort_values().tolist()
        along, seen = (
            hazard(0, times[0], z, 0) + hazard(times[0], 30, z, 1),
            -np.expm1(-hazard(0, 30, z, 0)),
        )
        rates = [rate(t, z, k > 0) for k, t in enumerate(times)]
        assert pointwise[90 * place] == approx(np.log(rates).sum() - along - np.log(seen))
        assert (hazards.loc[id, 30.0], detection.loc[id, "probability"]) == approx((along, seen))
    assert fit.cumulative_hazard([4, 9]).diff().iloc[1] == 0


def test_dates_and_a_table_longer_than_the_study(few):
    start = pd.Timestamp("2024-03-01")
    dated = lambda table: table.assign(time=start + pd.to_timedelta(table["time"], "D"))
    longer = pd.concat([pd.DataFrame({"time": [-9, -2], "effort": [7, 1]}), STEPS[1:]])
    longer = pd.concat([longer, pd.DataFrame({"time": [30, 40], "effort": [0, np.nan]})])
    fit = model("~ marked", dated(few), **EFFORT | {"time_data": dated(longer)}, start=start).fit()
    assert fit.loglik == approx(model("~ marked", few, **EFFORT).fit().loglik)
    assert not fit.simulate(seed=1)["time"].between(*dated(STEPS)["time"][1:3]).any()


def test_very_many_narrow_steps(few):
    steps = pd.DataFrame({"time": np.arange(6000) / 200, "effort": np.resize([1, 3], 6000)})
    fit = model("~ 1", few, time_data=steps, offset="log(effort) + 0 * time").fit()
    assert approx(model("~ 1", few).fit().N) == fit.N


@pytest.mark.parametrize(
    "change, message",
    [
        ({"time": [0, 3, 10, 21.5]}, r"'time' has .* in rows .*zero effort, row 1 of time_data"),
        ({"time": [0, 10, 4, 21.5]}, r"row 2\. .*later than the one before"),
        ({"time": [0, 4, 4, 21.5]}, r"row 2\. .*later than the one before"),
        ({"time": [0.005, 4, 10, 21.5]}, r"row 0\. .*starts after the study"),
        ({"time": [0, 4, None, 21.5]}, r"row 2\. .*needs its start"),
        ({"time": pd.date_range("2024", periods=4)}, "holds dates"),
        ({"effort": [1, 0, -2, 1]}, r"'effort' has the value -2 in row 2"),
        ({"effort": [1, 0, None, 1]}, r"'effort' has 1 missing value, in row 2"),
        ({"effort": 0}, "zero throughout"),
        ({"z": 1}, "'z' is in both"),
    ],
)
def test_bad_steps_are_named(few, change, message):
    with pytest.raises(pc.DataError, match=message):
        model("~ z", few, time_data=STEPS.assign(**change), offset="log(effort)")


def test_the_cox_baseline_points_to_a_parametric_one(few):
    for formula, options in (("~ z:marked", {}), ("~ z", EFFORT)):
        with pytest.raises(pc.DataError, match='baseline="parametric"'):
            pc.IntensityModel(formula, few, duration=30, **options)


def test_a_column_named_marked(few):
    with pytest.warns(pc.CaptureWarning, match="takes that as a covariate"):
        fit = model("~ marked", few.rename(columns={"z": "marked"})).fit()
    assert approx(model("~ z", few).fit().N) == fit.N
    with pytest.raises(pc.DataError, match="clashes"):
        model("~ marked", few.assign(marked=few["id"].duplicated() * 1))


def test_first_captures_that_do_not_fall_give_no_bound():
    events = pd.DataFrame(
        {"id": [*range(60), *range(20)], "time": [*np.sqrt(range(60)), *[7.9] * 20]}
    )
    with pytest.warns(pc.CaptureWarning, match="do not bound N"):
        model("~ marked", events, 8).fit(penalized=True)


def test_a_model_of_ones_own(few):
    who, z = pd.factorize(few["id"])[0], few.groupby("id", sort=False)["z"].first().to_numpy()
    fit = model("~ z + marked * time", few).fit()
    a, b, shift, trend, fading = fit.params
    rate = lambda i, t: a + b * z[i] + trend * t
    later = lambda i, t: rate(i, t) + shift + fading * t
    with pm.Model():
        total = pc.intensity_likelihood(
            "t", fit.N, rate, who, few["time"], duration=30, once_marked=later
        )
    assert total.eval(mode="FAST_COMPILE") == approx(fit.loglik)
