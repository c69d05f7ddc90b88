"""The candidates that are fitted one by one."""

import re

import numpy as np
import pandas as pd
import pytest

import pymc_capture as pc
from validation.studies.estimate.explanations import DESIGNS, draw_counts, draw_histories

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")


@pytest.mark.parametrize(
    ("design", "sign"),
    [
        ("Histories: time ±0.4", "occasion"),
        ("Histories: trap-shy, −1", "marked"),
        ("Histories: trap-happy, 1.5", "marked"),
        ("Histories: last occasion, 1.5", "last"),
        ("Histories: normal effect 1.2", "normal|latent"),
        ("Histories: two classes, 0.05 and 0.5", "latent"),
        ("Counts: two classes, means 0.3 and 4", "latent"),
        ("Counts: normal effect 0.8", "normal"),
        ("Counts: one-inflated, ztoi", "inflation|latent"),
    ],
)
def test_the_weight_goes_to_what_is_there(design, sign):
    table, layout = DESIGNS[design](8000, np.random.default_rng(1))
    models = (result := pc.estimate(table, **layout)).models
    has_sign = (models["formula"] + models["arguments"]).str.contains(sign)
    assert models["weight"][has_sign].sum() > 0.99
    assert result.interval(0.999).lower < 8000 < result.interval(0.999).upper


def test_the_same_birds_as_counts_and_as_histories():
    birds = pc.load_prinia()
    counts = pc.estimate(birds, counts="captures", occasions=19)
    histories = pc.estimate(birds, histories=[f"y{j:02}" for j in range(1, 20)])
    lowers, uppers = zip(counts.interval(), histories.interval(), strict=True)
    assert max(lowers) < min(uppers) and max(uppers) < 100 * counts.n


@pytest.mark.parametrize("kind", ["Counts", "Histories"])
def test_an_easy_study_has_a_narrow_interval(kind):
    rng = np.random.default_rng(5)
    studies = [DESIGNS[f"{kind}: constant, 9 in 10 seen"](500, rng) for _ in range(5)]
    lower, upper = np.transpose([pc.estimate(table, **x).interval() for table, x in studies])
    assert np.median(upper / lower) < 1.3


def test_chaos_bound_is_no_floor():
    table, layout = draw_histories(3000, np.random.default_rng(6), (0.25,), marked=-1.0)
    result = pc.estimate(table, **layout)
    assert result.plausible_range().lower < 3000 < result.chao_bound


def test_one_inflation_has_one_weight_however_it_is_spelled():
    """Without covariates its two kinds fit alike. Together they get one explanation's weight."""
    table, layout = draw_counts(300, np.random.default_rng(7), (1.7,), occasions=6)
    result = pc.estimate(table, **layout)
    trials = {trial.title: trial for trial in result.answer.candidates.trials}
    weights = dict(zip(trials, result.models["weight"], strict=True))
    ztoi, oizt, normal = (f"~ 1, binomial, {x}" for x in ("ztoi", "oizt", "normal effect"))
    evidence = np.exp([trials[x].merit - trials[normal].merit for x in (ztoi, oizt)]).mean()
    assert (weights[ztoi] + weights[oizt]) / weights[normal] == pytest.approx(evidence)
    assert not result.models["arguments"].str.contains("hurdle").any()


def test_a_covariate_given_twice_counts_once():
    rng = np.random.default_rng(8)
    people = pd.DataFrame({"female": rng.integers(2, size=400)})
    people["sex"] = people["female"].map({0: "m", 1: "f"})
    people["y"] = rng.poisson(1 + 0.4 * people["female"])
    once, twice = (
        pc.estimate(people[people["y"] > 0], counts="y", covariates=names)
        for names in (["female"], ["female", "sex"])
    )
    assert twice.models["problem"].str.startswith("The same model as").any()
    assert [twice.N, *twice.interval()] == pytest.approx([once.N, *once.interval()], rel=1e-4)


def test_a_covariate_may_have_the_name_of_a_parameter_with_a_prior():
    birds = pc.load_prinia()
    results = [
        pc.estimate(birds.assign(**{name: birds["fat"] / 100}), counts="captures", covariates=name)
        for name in ("x", "alpha")
    ]
    assert results[0].interval() == pytest.approx(results[1].interval(), rel=1e-6)


def test_the_best_fit_is_an_ordinary_one():
    table, layout = DESIGNS["Counts: normal effect 0.8"](3000, np.random.default_rng(9))
    alone = pc.CountModel("captures ~ 1", table, weights="freq", heterogeneity="normal").fit()
    assert pytest.approx(alone.N) == pc.estimate(table, **layout).best.N


@pytest.mark.parametrize(
    ("layout", "method", "wanted"),
    [
        ({"counts": "captures"}, "aic", [157.632, 153.2051, 170.9462]),
        (
            {"histories": [f"y{j:02}" for j in range(1, 7)], "drop_unseen": True},
            "bic",
            [122.7335, 68.7386, 271.5747],
        ),
    ],
)
def test_choosing_one_model_gives_the_released_numbers(layout, method, wanted):
    result = pc.estimate(pc.load_prinia(), method=method, replicates=0, **layout)
    assert [result.N, *result.interval()] == pytest.approx(wanted, rel=1e-5)


def test_a_covariate_enters_by_its_merit():
    rng = np.random.default_rng(3)
    people = pd.DataFrame({"size": rng.integers(3, size=900), "noise": rng.integers(2, size=900)})
    people["n caught"] = rng.binomial(8, 0.08 * 2.0 ** people["size"])
    options = {"counts": "n caught", "occasions": 8, "covariates": ["noise", "size"]}
    result = pc.estimate(people[people["n caught"] > 0], method="bic", replicates=0, **options)
    assert result.models["formula"][0] == "`n caught` ~ size"
    assert result.N == result.best.N == pytest.approx(900, abs=3 * result.best.se)


def test_a_choice_among_count_models_has_a_bootstrap():
    table, layout = draw_counts(500, np.random.default_rng(4), (1.65,), occasions=12)
    result = pc.estimate(table, **layout, method="bic", replicates=10, seed=1)
    assert result.n < result.interval(0.8).lower < result.N < result.interval(0.8).upper


def test_no_recapture_gives_no_estimate():
    with pytest.raises(pc.EstimationError, match="exactly once"):
        pc.estimate(pc.load_prinia().assign(captures=1), counts="captures")


@pytest.mark.parametrize("method", ["average", "aic"])
def test_a_covariate_that_no_model_can_use_is_a_warning(method):
    table = pd.DataFrame({"y": [1, 2, 3, 1], "sex": list("fffm"), "freq": [60, 30, 10, 40]})
    options = {"occasions": 6, "covariates": "sex", "method": method, "replicates": 0}
    with pytest.warns(pc.CaptureWarning, match="No model with 'sex'.* seen exactly once"):
        result = pc.estimate(table, counts="y", weights="freq", **options)
    assert re.search("may be far too low|cannot bound it", result.verdict)


@pytest.mark.parametrize("singles", [1, 20])
def test_histories_warn_of_such_a_covariate_too(singles):
    table = pd.DataFrame({"ch": ["100", "010", "001", "110", "011", "111", "010"]})
    table = table.assign(sex=list("ffffffm"), freq=[30, 28, 31, 12, 11, 5, singles])
    with pytest.warns(pc.CaptureWarning, match="No model with 'sex'[^=]*$"):
        pc.estimate(table, histories="ch", weights="freq", covariates="sex")
