"""Every result has the same methods, every plot of sizes takes it, and every fit can be sampled."""

import json
import math
import pickle
import re
from functools import cache
from html import unescape

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from backends import posterior_of
from matplotlib.figure import Figure
from pytest import approx

import pymc_capture as pc
from pymc_capture.report import blocks
from pymc_capture.report.html import as_html, as_page
from pymc_capture.report.text import as_text
from pymc_capture.results.averaging import ModelAverage, ScoreCurve, mixture_of

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
KOSOVO = {"lists": ["ABA", "EXH", "HRW", "OSCE"], "weights": "freq"}
NIGHTS = [f"y{j}" for j in range(1, 7)]
ONLY_FEW_TWICE = pd.DataFrame({"y": [1] * 30 + [2] * 2 + [4]})
RESULTS = {
    "counts": lambda: pc.CountModel("captures ~ fat", pc.load_prinia()).fit(),
    "trapping": lambda: pc.TrappingModel(pc.load_rattus()).fit(),
    "petersen": lambda: pc.petersen(300, 80, 20),
    "average of lists": lambda: pc.estimate(pc.load_kosovo(), **KOSOVO),
    "average of histories": lambda: pc.estimate(pc.load_deer_mice(), histories=NIGHTS),
    "average of few recaptures": lambda: pc.estimate(ONLY_FEW_TWICE, counts="y"),
    "choice": lambda: pc.estimate(pc.load_kosovo(), **KOSOVO, method="bic", replicates=99, seed=1),
}
every_result = pytest.mark.parametrize("name", RESULTS)


@cache
def result_of(name):
    return RESULTS[name]()


def new_axes():
    return Figure().subplots()


@every_result
def test_the_methods_agree_with_each_other(name):
    result = result_of(name)
    figures = [result.N, result.se, *result.interval(0.9)]
    assert result.summary(0.9).loc["N"].tolist() == figures
    kept = json.loads(json.dumps(result.to_dict(0.9), allow_nan=False))
    assert [kept[key] or math.inf for key in ("N", "se", "lower", "upper")] == figures
    assert kept["n"] == result.n <= result.N
    assert list(result.checks()) == ["status", "pvalue", "message"]
    assert "\n90% interval" in result.report(0.9)
    assert str(result) == result.report()


@every_result
def test_the_profile_crosses_the_cutoff_at_the_limits(name):
    result = result_of(name)
    limits = [N for N in result.interval(0.9) if result.n < N < math.inf]
    assert limits and result.profile(limits)["ratio"].tolist() == approx(
        [2.7055] * len(limits), abs=0.01
    )
    curve = result.profile()
    assert np.isfinite(curve.to_numpy()).all() and curve["N"].max() > result.interval().upper


@every_result
def test_every_plot_of_sizes_takes_it(name):
    result = result_of(name)
    for given in (result, [result], {"ours": result, "other": result_of("counts")}):
        interval, point = pc.plot_forest(given, ax=new_axes()).lines[:2]
        assert (interval.get_xdata()[0], *point.get_xdata()) == (result.interval().lower, result.N)
    curve = pc.plot_profile(result, ax=new_axes()).lines[0]
    assert curve.get_xydata().tolist() == result.profile().to_numpy().tolist()
    draws = posterior_of(N=result.N + np.arange(100))
    assert len(pc.plot_cross_check(result, draws, ax=new_axes()).get_legend().get_texts()) == 2


@every_result
def test_text_and_html_say_the_same(name):
    def words(text):
        return set(re.findall(r"[A-Za-z]{2,}|\d[\d,.]*\d", text))

    result = result_of(name)
    in_html = words(unescape(re.sub(r"<[^>]+>", " ", result._repr_html_())))
    assert in_html <= words(str(result)) <= in_html | {"Leading", "models"}


def test_every_block_escapes_its_text_in_html_and_keeps_it_in_text():
    text = "<script>{0}&"
    frame = pd.DataFrame({text: [text]}, pd.Index([text], name=text))
    every = [
        blocks.Headline([(text, text)]),
        blocks.Alerts([(text, text)]),
        blocks.Paragraphs([text]),
        blocks.Conclusion([text]),
        blocks.Code(text, text),
        blocks.Bullets([text]),
        blocks.Table(frame, text, [text]),
        blocks.WordTable(text, [text, text], [[text, text]]),
        blocks.Picture(b"", text),
    ]
    assert {type(block) for block in every} == set(blocks.Block.__args__)
    for block in every:
        report = blocks.Report(sections={text: [block]})
        assert text in as_text(report) and "&lt;script&gt;{0}&amp;" in as_html(report)
        assert "<script" not in as_html(report) + as_page(
            report, text, blocks.Heading(text, [(text, text)])
        )


def test_the_error_of_an_estimate_is_that_of_its_only_model():
    table = pd.DataFrame({"a": [1, 1, 0], "b": [1, 0, 1], "freq": [2000, 8000, 3000]})
    result = pc.estimate(table, lists=["a", "b"], weights="freq")
    # Petersen's variance is n₁ n₂ (n₁ − m)(n₂ − m) / m³.
    assert result.se == approx(math.sqrt(10_000 * 5000 * 8000 * 3000 / 2000**3), rel=0.01)
    groups = pc.fit_each(table.assign(site="x"), "site", lambda rows: result)
    assert groups["se"].tolist() == [result.se] * 2


def test_an_estimate_refuses_what_only_a_fit_has():
    result = result_of("average of lists")
    with pytest.raises(pc.DataError, match="at least the 4,400 seen"):
        result.profile([4000])
    with pytest.raises(pc.DataError, match=r"result\.best"):
        pc.plot_profile(result, parameter="ABA")
    with pytest.raises(pc.DataError, match="not a PopulationEstimate"):
        pc.compare([result, result.best])
    with pytest.raises(pc.DataError, match="fit of one model"):
        pc.cross_check(result, posterior_of(N=[5000.0] * 9))


def test_the_interpolated_average_is_the_exact_one():
    birds = pc.load_prinia()
    fits = [pc.CountModel(f"captures ~ {terms}", birds).fit() for terms in ("fat", "fat + length")]
    curves = [ScoreCurve.of_fit(fit, fit.interval()) for fit in fits]
    for weights in np.array([[1.0, 1e-8], [0.5, 0.5]]):
        exact = ModelAverage(fits, weights, [fit.interval() for fit in fits]).interval()
        assert mixture_of(curves, weights).interval(0.95) == approx(exact, rel=1e-3)


def test_a_model_shows_its_formula_and_its_size():
    model = pc.CountModel("captures ~ age", pc.load_netherlands("age"), weights="freq")
    assert repr(model) == "<CountModel: captures ~ age, 1,880 seen, 2 parameters>"
    assert repr(pc.RemovalModel([9, 6])) == "<RemovalModel: catches by pass, 15 seen, 1 parameter>"


@pytest.mark.parametrize(
    "make",
    [
        RESULTS["counts"],
        RESULTS["trapping"],
        lambda: pc.petersen(300, 80, 20, "chapman"),
        lambda: pc.moran([90, 60, 41]),
        lambda: pc.HistoryModel("~ 1", pc.load_deer_mice(), histories=NIGHTS).fit("conditional"),
        lambda: result_of("average of lists").best,
    ],
)
def test_a_fit_samples_its_model(make, monkeypatch):
    fit, calls = make(), []
    monkeypatch.setattr(pc.wiring, "sample", lambda *args, **kwargs: calls.append((args, kwargs)))
    fit.sample({"N": "flat"}, draws=7, pointwise=False)
    assert calls == [((fit.specification, {"N": "flat"}, False), {"draws": 7})]


def test_an_estimator_without_a_likelihood_says_that_it_has_no_posterior():
    with pytest.raises(pc.DataError, match=r"Chao's lower bound.*no posterior.*CountModel"):
        pc.chao("captures ~ 1", pc.load_prinia()).sample()


def users_model():
    with pm.Model() as model:
        counts = pm.Data("counts", [1] * 40 + [2] * 15 + [3] * 5)
        pc.count_likelihood("seen", pc.Abundance("N", seen=60), pm.Normal("rate"), counts)
    return model


def test_a_fit_from_fit_mle_refuses_other_priors_and_other_data():
    fit = pc.fit_mle(model := users_model())
    with pytest.raises(pc.DataError, match="Leave priors out"):
        fit.sample({"N": "flat"})
    pm.set_data({"counts": [2] * 60}, model)
    with pytest.raises(pc.DataError, match="'counts' has been set to other data"):
        fit.sample()


@pytest.mark.compiled
def test_a_fit_from_fit_mle_samples_the_users_model_even_in_a_worker():
    fit = pickle.loads(pickle.dumps(pc.fit_mle(users_model())))
    idata = fit.sample(seed=1, draws=1000, chains=2, cores=1, progressbar=False, target_accept=0.95)
    assert float(idata.posterior["N"].median()) == approx(fit.N, abs=fit.se / 3)
