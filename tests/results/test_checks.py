"""The checks: their verdicts on known faults, their error rates, and where they are shown."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from montecarlo import assert_share
from pytest import approx
from scipy import stats

import pymc_capture as pc
from pymc_capture.cli import main
from validation.studies.checks import RIGHT, WRONG
from validation.studies.estimate.explanations import draw_histories

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
MISFIT = pd.DataFrame({"captures": [1, 2, 3, 4], "freq": [300, 45, 15, 28]})


def failed(fit):
    return set(fit.checks().query("status == 'fail'").index)


def study(design, N, seed=0):
    return (RIGHT | WRONG)[design](N, np.random.default_rng(seed))().fit()


@pytest.mark.parametrize(
    ("design", "check", "direction"),
    [
        ("Counts, normal effect", "heterogeneity", "too low"),
        ("Counts, one-inflation", "one-inflation", "too high"),
        ("Counts, long-tailed covariate", "influence", "too low"),
        ("Times, Cox, normal effect", "heterogeneity", "too low"),
        ("Times, Cox, response", "behavior", "too high"),
        ("Times, constant, response", "time", "too high"),
        ("Histories, normal effect", "heterogeneity", "too low"),
        ("Histories, response", "behavior", "too high"),
        ("Histories, open population", "closure", "too high"),
        ("Lists, normal effect", "heterogeneity", "too low"),
        ("Lists, interaction", "dependence", "too low. Try adding a:b"),
        ("Trapping, response", "behavior", "too high"),
    ],
)
def test_each_fault_fails_its_own_check(design, check, direction):
    status, _, message = study(design, 10_000).checks().loc[check]
    assert status == "fail" and direction in message


def test_right_models_seldom_fail_and_their_pvalues_are_even():
    tables = [study(design, 400, seed).checks() for design in RIGHT for seed in range(60)]
    assert np.mean([(table["status"] == "fail").any() for table in tables]) < 0.05
    assert_share(pd.concat(tables)["pvalue"].loc["heterogeneity"].dropna() < 0.2, 0.2, 0.08)


def test_the_test_of_captures_holds_its_level_under_a_response():
    fits = (study("Histories, ~ marked", 300, seed) for seed in range(400))
    assert_share([fit.goodness_of_fit().pvalue < 0.05 for fit in fits], 0.05)


def test_the_behavior_check_of_times_holds_its_level_in_a_small_study():
    fits = (study("Times, Cox", 60, seed) for seed in range(400))
    findings = [fit.specification.checks(fit.estimate)["behavior"]() for fit in fits]
    assert_share([finding.pvalue < 0.05 for finding in findings], 0.05)


def test_the_pattern_test_and_deviance_are_those_of_a_log_linear_model():
    fit = study("Lists, interaction", 3000).model.fit("conditional")
    observed, expected = fit.residuals()[["observed", "expected"]].to_numpy().T
    peer, test = stats.chisquare(observed, expected, 4), fit.goodness_of_fit(kind="patterns")
    assert (test.df, test.statistic, test.pvalue) == approx((10, *peer), rel=1e-4)
    assert fit.deviance == approx(stats.power_divergence(observed, expected, lambda_=0).statistic)
    assert fit.bic == approx(4 * np.log(fit.n) - 2 * fit.loglik)


def test_too_little_data_is_not_a_pass():
    checks = pc.CountModel("y ~ 1", pd.DataFrame({"y": [1] * 12 + [2] * 2})).fit().checks()
    assert set(checks["status"].drop("boundary")) == {"not tested"}


def test_every_output_shows_the_same_failures(tmp_path, capsys):
    fit = pc.CountModel("captures ~ 1", MISFIT, weights="freq").fit()
    assert "_checks" not in vars(fit)
    MISFIT.to_csv(path := tmp_path / "counts.csv", index=False)
    command = ["counts", str(path), "captures ~ 1", "--weights", "freq"]
    assert main([*command, "--report", str(tmp_path / "page.html")]) == 0
    printed = capsys.readouterr().out
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == fit.to_dict()
    assert failed(fit) >= {"fit", "heterogeneity"}
    for text in (str(fit), fit._repr_html_(), printed, (tmp_path / "page.html").read_text("utf-8")):
        assert text.count("Failed check") == 1
        assert "the checks of heterogeneity and fit" in " ".join(text.split())
        assert text.count("Passing does not prove") == 1
    assert str(fit).split("\n\n")[1].startswith("Failed check")
    assert set(pc.compare({"plain": fit})["failed"].iloc[0].split(", ")) == failed(fit)


def test_checks_raise_no_warning():
    fit = pc.CountModel("y ~ 1", pd.DataFrame({"y": [9, 8, 12, 7]})).fit()
    with warnings.catch_warnings(action="error"):
        assert failed(fit) == {"boundary"}


def shares_study(shares, seed):
    people = pd.DataFrame({"x": np.repeat(np.arange(5.0), shares)})
    truth = {"Intercept": -2.2, "x": 0.5}
    table = pc.simulate(pc.HistoryModel, "~ x", people, truth, histories=list("abcd"), seed=seed)
    return pc.HistoryModel("~ x", table, histories=list("abcd"), covariate_formula="~ x").fit()


@pytest.mark.parametrize("shares", [[50, 200, 500, 200, 50], [400, 80, 40, 80, 400]])
def test_a_wrong_covariate_formula_fails(shares):
    assert "covariates" in failed(shares_study(shares, 1))


def test_a_right_covariate_formula_passes():
    assert shares_study([400, 200, 100, 50, 25], 1).checks().loc["covariates", "status"] == "pass"


EMPTY_CELL = pd.DataFrame(
    [(1, 0, 0, 40), (0, 1, 0, 50), (0, 0, 1, 60), (1, 1, 0, 5), (1, 0, 1, 4), (0, 1, 1, 3)],
    columns=[*"abc", "freq"],
)


@pytest.mark.parametrize("method", ["full", "conditional"])
def test_an_estimate_that_rests_on_an_empty_cell_is_marked_and_not_averaged(method):
    fits = {
        formula: pc.ListModel(formula, EMPTY_CELL, lists=list("abc"), weights="freq").fit(method)
        for formula in ("~ (a + b + c)**2", "~ a + b + c")
    }
    degenerate = fits["~ (a + b + c)**2"]
    assert approx(162, abs=0.01) == degenerate.N and degenerate.interval().upper > 165
    assert failed(degenerate) == {"boundary"} and "empty cell" in str(degenerate)
    assert pc.compare(fits)["weight"][list(fits)].tolist() == [0, 1]


def test_groups_hold_everyone_known_to_be_in_them_and_cover():
    rng, covered = np.random.default_rng(3), []
    for _ in range(150):
        x, rare = rng.uniform(-1, 1, 600), np.arange(600) < 100
        table = pd.DataFrame({"y": rng.poisson(np.exp(0.3 + 0.4 * x)), "x": x, "rare": rare})
        table["x"] = table["x"].mask(rng.random(600) > np.where(rare, 0.2, 0.8))
        fit = pc.CountModel("y ~ x", table.query("y > 0"), missing="~ y").fit()
        groups = fit.abundance("rare")
        assert groups["N"].sum() == approx(fit.N)
        assert (np.diff(groups[["seen", "lower", "N", "upper"]]) >= 0).all()
        covered.append(groups["lower"][True] <= 100 <= groups["upper"][True])
    assert np.mean(covered) > 0.9


@pytest.mark.parametrize(
    ("faults", "causes"),
    [
        ({"marked": 1.5}, {"behavior"}),
        ({"sigma": 1.0}, {"heterogeneity"}),
        ({"time": 0.4}, {"time"}),
        ({"last": 1.5}, {"closure"}),
        ({"time": 0.4, "sigma": 1.0}, {"time", "heterogeneity"}),
    ],
)
def test_each_fault_gets_one_message(faults, causes):
    table, layout = draw_histories(5000, np.random.default_rng(1), (0.18,), **faults)
    fit = pc.HistoryModel("~ 1", table, **layout).fit()
    assert len(failed(fit)) > len(causes)
    assert sorted(re.findall(r"Failed check, ([\w-]+)", str(fit))) == sorted(causes)
