"""Models of hidden differences: reference values, boundaries, and what they refuse."""

import numpy as np
import pandas as pd
import pytest
from cases import fitted
from pytest import approx
from scipy import stats

import pymc_capture as pc
from validation.studies.checks import times

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
NORMAL, TALLY = {"heterogeneity": "normal"}, {"weights": "freq"}
HARES = {"histories": [f"c{j}" for j in range(1, 7)], **NORMAL}
TAXIS = {"histories": [f"c{j}" for j in range(1, 11)], **NORMAL, **TALLY}
KOSOVO = {"lists": ["EXH", "ABA", "OSCE", "HRW"], **TALLY}
MAIN, FARMS = "~ EXH + ABA + OSCE + HRW", "captures ~ log_size + log_distance + type"
HURDLE = {"inflation": "hurdle"}
# The file, formula and arguments; then N, its interval, and the conditional N.
REFERENCE = {
    "hares": (pc.HistoryModel, "hares.csv", "~ 1", HARES, (88.767, 73.364, 139.518, 91.711)),
    "hares-time": (
        pc.HistoryModel,
        "hares.csv",
        "~ occasion",
        HARES,
        (88.984, 73.387, 141.637, 92.006),
    ),
    "taxis": (pc.HistoryModel, "taxicabs.csv", "~ 1", TAXIS, (389.116, 345.660, 462.866, 391.995)),
    "rabbits": (
        pc.HistoryModel,
        "files/edwardsandeberhardt.inp",
        "~ 1",
        NORMAL,
        (154.666, 104.468, 391.950, 160.750),
    ),
    "kosovo": (
        pc.ListModel,
        "lists/kosovo.csv",
        MAIN,
        KOSOVO | NORMAL,
        (14687.78, 12268.33, 18282.19, 14719.73),
    ),
    "counts": (
        pc.CountModel,
        "counts_normal.csv",
        "captures ~ x",
        NORMAL | TALLY,
        (1487.617, 1408.316, 1584.830, 1489.489),
    ),
    "classes": (
        pc.CountModel,
        "counts_classes.csv",
        "captures ~ x + latent",
        {"classes": 2} | TALLY,
        (1472.163, 1419.576, 1533.235, 1473.422),
    ),
    "hurdle": (
        pc.CountModel,
        "carcasses.csv",
        FARMS,
        HURDLE,
        (2270.300, 2159.681, 2416.475, 2274.429),
    ),
    "geometric": (
        pc.CountModel,
        "carcasses.csv",
        FARMS,
        HURDLE | {"family": "geometric"},
        (4036.711, 3461.442, 4848.354, 4049.357),
    ),
}
PARAMS = {"hares": 0.865, "counts": 0.706, "hurdle": 0.3252, "geometric": 0.6205}


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_values(reference_file, name):
    kind, file, formula, arguments, wanted = REFERENCE[name]
    model = kind(formula, reference_file(file), **arguments)
    fit = model.fit()
    found = (fit.N, *fit.interval(), model.fit("conditional").N)
    assert found == approx(wanted, abs=0.006 if name == "kosovo" else 0.0006)
    if name in PARAMS:
        assert fit.params.iloc[-1] == approx(PARAMS[name], abs=5e-4)


def test_the_values_of_rcapture_and_singlercapture(reference_file):
    wanted = {"chao": 8591.18, "poisson": 9327.76, "darroch": 12797.34, "gamma": 18387.15}
    for kind, N in wanted.items():
        model = pc.ListModel(MAIN, reference_file("lists/kosovo.csv"), heterogeneity=kind, **KOSOVO)
        assert approx(N, abs=0.006) == model.fit("conditional").N
    plain = pc.CountModel(FARMS, reference_file("carcasses.csv")).fit("conditional")
    assert approx(6007.656, abs=0.0006) == plain.N


def test_counts_histories_and_lists_agree_where_they_are_one_model():
    mice, nights = pc.load_deer_mice(), [f"y{j}" for j in range(1, 7)]
    mice["k"] = mice[nights].sum(axis=1)
    binomial = {"family": "binomial", "occasions": 6}
    for formula, own in (("sex", NORMAL), ("latent", {"classes": 2})):
        counts = pc.CountModel(f"k ~ {formula}", mice, **binomial, **own).fit()
        histories = pc.HistoryModel(f"~ {formula}", mice, histories=nights, **own).fit()
        assert (counts.N, *counts.interval()) == approx((histories.N, *histories.interval()))
        assert counts.params.to_dict() == approx(histories.params.to_dict(), rel=1e-4)
        for table in ("class_sizes", "class_probabilities", "stratum_sizes"):
            ours, theirs = (getattr(fit, table)() for fit in (counts, histories))
            pd.testing.assert_frame_equal(ours, theirs, atol=1e-4, check_dtype=False)


def test_chao_on_exchangeable_lists_is_chaos_bound():
    nights = [f"y{j}" for j in range(1, 5)]
    patterns = pd.DataFrame((np.arange(1, 16)[:, None] >> np.arange(4)) & 1, columns=nights)
    k = patterns.sum(axis=1)
    table = patterns.assign(k=k, freq=np.array([0, 60, 12, 6, 9])[k])
    fit = pc.ListModel("~ y1 + y2 + y3 + y4", table, lists=nights, heterogeneity="chao", **TALLY)
    assert approx(pc.chao("k ~ 1", table, occasions=4, **TALLY).N) == fit.fit("conditional").N


def test_no_heterogeneity_is_a_boundary_with_a_wider_interval():
    table = pd.DataFrame({"y": [1, 2, 3, 4], "freq": [100, 80, 30, 5]})
    plain, fit = (pc.CountModel("y ~ 1", table, **TALLY, **own).fit() for own in ({}, NORMAL))
    assert fit.params["sigma"] == 0 and approx(plain.N) == fit.N and "boundary of 0" in str(fit)
    assert fit.interval().upper >= plain.interval().upper - 1e-6
    assert fit.ratio_test("sigma").pvalue == 1 and fit.interval(parameter="sigma").lower == 0


def test_the_ratio_test_of_sigma_is_an_even_mixture():
    fit = fitted("normal-histories")
    plain = pc.HistoryModel("~ x + marked", fit.specification.rows.table, histories=list("abcdefg"))
    statistic, test = 2 * (fit.loglik - plain.fit().loglik), fit.ratio_test("sigma")
    assert (test.statistic, test.pvalue) == approx((statistic, stats.chi2.sf(statistic, 1) / 2))


@pytest.mark.parametrize(
    "name", ["normal", "counts-classes", "normal-cox", "poisson-hurdle", "chao"]
)
def test_the_penalized_fit_is_no_higher(name):
    fit = fitted(name)
    assert fit.n < fit.model.fit(penalized=True).N <= fit.N + 1e-6


TWO = pd.DataFrame({"a": [1, 0, 1], "b": [0, 1, 1], "k": [1, 1, 2], "freq": [80, 60, 20]})


@pytest.mark.parametrize(
    "build",
    [
        lambda: pc.ListModel("~ a + b", TWO, lists=["a", "b"], **TALLY, **NORMAL),
        lambda: pc.ListModel("~ a + b", TWO, lists=["a", "b"], heterogeneity="chao", **TALLY),
        lambda: pc.HistoryModel("~ 1", TWO, histories=["a", "b"], **TALLY, **NORMAL),
        lambda: pc.CountModel("k ~ 1", TWO, family="binomial", occasions=2, **TALLY, **NORMAL),
        lambda: pc.CountModel(
            "k ~ latent", TWO, family="binomial", occasions=3, classes=2, **TALLY
        ),
    ],
)
def test_what_is_not_identified_is_refused_with_the_reason(build):
    with pytest.raises(pc.EstimationError, match=r"not identified.*(heterogeneity|classes)"):
        build().fit()


def test_a_response_is_noticed_under_a_normal_effect():
    study = times(8000, np.random.default_rng(0), sd=0.8, response=-0.8)
    status, _, message = study(**NORMAL).fit().checks().loc["behavior"]
    assert status == "fail" and "too high" in message


@pytest.mark.parametrize(("kind", "order"), [("darroch", 2), ("gamma", 4), ("chao", 4)])
def test_interactions_that_already_hold_the_heterogeneity_are_named(kind, order):
    formula = f"~ (EXH + ABA + OSCE + HRW)**{order}"
    with pytest.raises(pc.DataError, match="already hold its term"):
        pc.ListModel(formula, pc.load_kosovo(), heterogeneity=kind, **KOSOVO)
