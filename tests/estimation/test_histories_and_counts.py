"""The candidates that are fitted one by one."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_capture as pc
from validation.studies import averaging

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
HISTORIES = {"histories": averaging.OCCASIONS, "weights": "freq"}
COUNTS = {"counts": "captures", "weights": "freq"}


@pytest.mark.parametrize(
    ("effects", "sign"),
    [((0.4, 0, 0), "occasion"), ((0, 1, 0), "marked"), ((0, 0, 1), "normal")],
)
def test_histories_find_what_is_there(effects, sign):
    table = averaging.draw_histories(*effects, 1500, np.random.default_rng(1))
    models = (result := pc.estimate(table, **HISTORIES)).models
    assert len(models) == 7
    assert (
        models["weight"][(models["formula"] + models["arguments"]).str.contains(sign)].sum() > 0.99
    )
    assert result.interval(0.999).lower < 1500 < result.interval(0.999).upper


@pytest.mark.parametrize(
    ("effects", "sign"), [((0, 0.7), "inflation"), ((0.7, 1), "normal|negative|geometric")]
)
def test_counts_find_what_is_there(effects, sign):
    result = pc.estimate(averaging.draw_counts(*effects, 3000, np.random.default_rng(1)), **COUNTS)
    assert result.models["weight"][result.models["arguments"].str.contains(sign)].sum() > 0.99
    assert result.interval(0.999).lower < 3000 < result.interval(0.999).upper


@pytest.mark.parametrize("effects", [(0.3, 0.9), (0.6, 1)])
def test_the_interval_spans_that_of_compare_and_the_profile_over_models(effects):
    table = averaging.draw_counts(*effects, 600, np.random.default_rng(2))
    result = pc.estimate(table, **COUNTS)
    sound = result.models[result.models["problem"] == ""]
    fits = [
        pc.CountModel(formula, table, weights="freq", **eval(f"dict({arguments})")).fit()
        for formula, arguments in sound[["formula", "arguments"]].to_numpy()
    ]
    compared = pc.compare(fits)
    np.testing.assert_allclose(sound["weight"], compared["weight"][:-1], atol=1e-6)
    left = stats.chi2.ppf(0.95, 1) - compared["delta"][:-1].to_numpy(float)
    own = [fit.interval(stats.chi2.cdf(x, 1)) for fit, x in zip(fits, left, strict=True) if x > 0]
    every = np.array([compared[["lower", "upper"]].iloc[-1], *own], float)
    np.testing.assert_allclose(result.interval(), [every.min(), every.max()], rtol=0.01)


def test_a_covariate_enters_by_its_merit():
    rng = np.random.default_rng(3)
    people = pd.DataFrame({"size": rng.integers(3, size=900), "noise": rng.integers(2, size=900)})
    people["n caught"] = rng.binomial(8, 0.08 * 2.0 ** people["size"])
    options = {"counts": "n caught", "occasions": 8, "covariates": ["noise", "size"]}
    result = pc.estimate(people[people["n caught"] > 0], method="bic", replicates=0, **options)
    assert result.models["formula"][0] == "`n caught` ~ size"
    assert result.N == result.best.N == pytest.approx(900, abs=3 * result.best.se)


def test_a_choice_among_count_models_has_a_bootstrap():
    table = averaging.draw_counts(0, 1, 500, np.random.default_rng(4))
    result = pc.estimate(table, **COUNTS, occasions=12, method="bic", replicates=10, seed=1)
    assert result.n < result.interval(0.8).lower < result.N < result.interval(0.8).upper
    assert "has not been calibrated for counts" in " ".join(str(result).split())


def test_no_recapture_gives_no_estimate():
    with pytest.raises(pc.EstimationError, match="exactly once"):
        pc.estimate(pc.load_prinia().assign(captures=1), counts="captures")


def test_a_covariate_that_no_model_can_use_is_a_warning():
    table = pd.DataFrame({"y": [1, 2, 3, 1], "sex": list("fffm"), "freq": [60, 30, 10, 40]})
    options = {"occasions": 6, "covariates": "sex", "method": "aic", "replicates": 0}
    with pytest.warns(pc.CaptureWarning, match="No model with 'sex'.* seen exactly once"):
        pc.estimate(table, counts="y", weights="freq", **options)
