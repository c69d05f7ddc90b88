"""Where two features meet: dots and deaths, a response and rounded times, and checks of nothing."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx
from screened import FIELD, said

import pymc_capture as pc
from validation.studies.estimate.explanations import draw_histories

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")


@given(st.integers(0, 99), st.sampled_from([None, 1, 4]), st.booleans())
def test_dots_after_a_death_equal_zeros(seed, missed, is_partly_dotted):
    rng = np.random.default_rng(seed)
    caught, site = rng.random((300, 5)) < 0.3, rng.choice(["north", "south"], 300)
    unsurveyed = (site == "south")[:, None] & (np.arange(5) == missed)
    fatal = (rng.random((300, 5)) < 0.15) & (caught := caught & ~unsurveyed)
    is_after = fatal.cumsum(axis=1) > fatal
    dotted = is_after & (rng.random((300, 1)) < (0.5 if is_partly_dotted else 1))
    fits = []
    for dots in (unsurveyed, unsurveyed | dotted):
        cells = np.where(dots, ".", (caught & ~is_after).astype(int).astype(str))
        table = pd.DataFrame({"ch": map("".join, cells), "died": fatal.any(axis=1), "site": site})
        table = table[caught.any(axis=1)]
        fits.append(pc.HistoryModel("~ 1", table, losses="died", unsurveyed=True).fit())
    assert (fits[1].N, *fits[1].interval()) == approx((fits[0].N, *fits[0].interval()))


def events():
    truth = {"Intercept": np.log(0.135)}
    return pc.simulate(pc.IntensityModel, "~ 1", 300, truth, seed=0, duration=10)


@pytest.mark.parametrize(
    ("rounded", "is_coarse"),
    [
        (np.ceil, True),
        (lambda t: np.floor(t) + 0.5, True),
        (lambda t: np.floor(2 * t) / 2, True),
        (lambda t: np.floor(t) + np.sin(np.floor(t)) ** 2 / 3, True),
        (lambda t: pd.Timestamp("2021-06-01") + pd.to_timedelta(np.floor(t), "D"), True),
        (lambda t: t.round(2), False),
        (lambda t: t, False),
    ],
)
def test_a_response_needs_fine_times(rounded, is_coarse):
    table = events().assign(time=lambda t: rounded(t["time"]))
    for formula, warns in [("~ marked", is_coarse), ("~ 1", False)]:
        words = said(pc.IntensityModel(formula, table, duration=10, baseline="parametric").fit)
        assert ("'time' seems to be rounded" in words and "histories" in words) == warns


def test_trapping_times_that_are_only_those_of_the_rounds():
    periods, captures = pc.simulate_trapping(300, 0.003, pd.DataFrame({"traps": [80] * 6}), seed=1)
    assert "rounded" not in said(pc.TrappingModel(periods, captures).fit)
    for time in (0.5, np.ceil(6 * captures["time"]) / 6):
        assert "rounded" in said(pc.TrappingModel(periods, captures.assign(time=time)).fit)


@given(
    st.lists(st.integers(0, 200), min_size=3, max_size=5),
    st.sampled_from(["delury", "leslie", "carle-strub"]),
)
def test_a_classical_estimate_lies_in_its_interval(catches, method):
    assume(any(catches))
    try:
        fit = pc.RemovalModel(sorted(catches, reverse=True)).fit(method)
    except pc.EstimationError:
        assume(False)
    assert fit.summary().loc["N", "lower"] <= fit.N <= fit.interval(0.5).upper
    assert fit.interval(0.5).lower <= fit.N


def test_the_reported_regression_and_a_whole_catch_in_one_pass():
    assert pc.RemovalModel([165, 86, 23, 13]).fit("delury").interval().lower == 287
    summary = pc.RemovalModel([6, 0, 0]).fit("carle-strub").summary()
    assert summary["estimate"][["N", "p"]].tolist() == [6, 1]


def test_two_occasions_cannot_test_behavior():
    checks = (
        pc.HistoryModel("~ 1", FIELD / "two_occasion_behavior.csv", weights="freq").fit().checks()
    )
    assert checks.loc["behavior", "status"] == "not tested"
    assert "response to capture" in checks.loc["time", "message"]


def test_strong_shyness_is_tested_and_blamed():
    table, layout = draw_histories(2000, np.random.default_rng(1), (0.4,), marked=-3.5)
    fit = pc.HistoryModel("~ 1", table, **layout).fit()
    assert "too seldom" in fit.checks().loc["behavior", "message"]


@pytest.mark.parametrize(
    ("counts", "options", "check"),
    [
        (dict.fromkeys(range(16, 26), 10), {}, "one-inflation"),
        ({1: 2000, 2: 1}, {}, "heterogeneity"),
        ({2: 50, 3: 20, 4: 5}, {"inflation": "hurdle"}, "one-inflation"),
        (dict.fromkeys(range(9, 15), 9), {"family": "binomial", "occasions": 15}, "one-inflation"),
    ],
)
def test_a_count_of_nothing_fails_no_check(counts, options, check):
    table = pd.DataFrame(counts.items(), columns=["y", "n"])
    checks = pc.CountModel("y ~ 1", table, weights="n", **options).fit().checks()
    assert checks.loc[check, "status"] == "not tested"


@pytest.mark.parametrize(
    "options", [{"heterogeneity": "normal"}, {"inflation": "ztoi"}, {"family": "negative_binomial"}]
)
def test_a_parameter_that_leaves_the_simpler_model_is_no_failure(options):
    table = pd.DataFrame({"y": [1, 2, 3, 4], "n": [100, 90, 30, 5]})
    fit = pc.CountModel("y ~ 1", table, weights="n", **options).fit()
    assert fit.estimate.undetermined and fit.checks().loc["boundary", "status"] == "pass"


def test_a_test_without_freedom_says_so():
    for fit in (pc.petersen(300, 80, 20), pc.RemovalModel([50, 22]).fit()):
        assert "not tested" in (text := str(fit.goodness_of_fit())) and "nan" not in text


def test_an_average_of_models_that_disagree_is_flagged():
    def compare(*options):
        table = pd.DataFrame({"y": [1, 2, 3, 4], "n": [60, 14, 5, 1]})
        return pc.compare([pc.CountModel("y ~ 1", table, weights="n", **k).fit() for k in options])

    assert "-fold" in said(lambda: compare({"inflation": "ztoi"}, {"family": "geometric"}))
    assert "-fold" not in said(lambda: compare({}, {"family": "binomial", "occasions": 30}))


def peak_megabytes(call):
    call()  # Compiling takes memory too.
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def test_memory_stays_small_with_many_occasions_or_high_counts():
    totals = pd.DataFrame({"caught": 5, "recaptured": np.arange(300) // 150})
    assert peak_megabytes(lambda: pc.RecaptureModel(totals).fit()) < 20
    rng = np.random.default_rng(7)
    counts = pd.DataFrame({"y": rng.poisson(1000 * np.exp(0.7 * rng.normal(size=300)))})
    model = pc.CountModel("y ~ 1", counts, heterogeneity="normal")
    assert peak_megabytes(lambda: str(model.fit())) < 50


@pytest.mark.parametrize("joined", ["*".join, lambda names: f"({'+'.join(names)})**16"])
def test_a_model_too_large_to_write_out_is_refused(joined):
    table = pd.DataFrame(np.eye(16, dtype=int)).add_prefix("y")
    with pytest.raises(pc.DataError, match="too many interactions"):
        pc.ListModel(f"~ {joined(table)}", table, lists=list(table))
    with pytest.raises(pc.DataError, match="limit of 10"):
        pc.HistoryModel("~ latent", table, histories=list(table), classes=10**6)
