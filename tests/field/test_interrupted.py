"""Histories with occasions that were not surveyed, and with losses on capture."""

import itertools

import numpy as np
import pandas as pd
import pytest
from backends import check_derivatives
from pytest import approx
from scipy.optimize import minimize
from scipy.special import expit

import pymc_capture as pc

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")


def study(N=300, rate=0.15):
    rng, rows = np.random.default_rng(1), []
    for site in rng.integers(3, size=N):
        history, died, p = "", 0, expit(rng.normal(-0.6, 0.9))
        for j in range(5):
            caught = (site, j) not in GAPS and not died and rng.random() < p
            history += "." if (site, j) in GAPS else str(int(caught))
            died |= caught and rng.random() < rate
        rows.append((history, int(died), "abc"[site]))
    return pd.DataFrame([row for row in rows if "1" in row[0]], columns=["ch", "died", "site"])


GAPS = {(1, 0), (2, 2), (2, 3)}
TABLE, BOTH = study(), {"unsurveyed": True, "losses": "died"}


def chance(history, died, params):
    """Of a history, one occasion at a time."""
    total = 1.0
    for j, mark in enumerate(history[: history.rindex("1") + 1] if died else history):
        logit = params["Intercept"] + params["marked"] * ("1" in history[:j])
        p = expit(logit + params.get(f"occasion[T.{j + 1}]", 0))
        total *= {"1": p, "0": 1 - p, ".": 1}[mark]
    return total


def test_the_likelihood_and_the_expected_patterns_by_brute_force():
    fit = pc.HistoryModel("~ marked", TABLE, **BOTH).fit("conditional")
    params, rate = fit.params, TABLE["died"].sum() / TABLE["ch"].str.count("1").sum()
    empty = TABLE["ch"].str.replace("1", "0")
    seen = np.array([1 - chance(history, 0, params) for history in empty])
    records = [chance(*row, params) for row in TABLE[["ch", "died"]].to_numpy()]
    assert [fit.loglik, fit.N] == approx([np.log(records / seen).sum(), (1 / seen).sum()])
    assert fit.detection_probability(TABLE)["probability"].to_numpy() == approx(seen)

    expected = fit.residuals("patterns")["expected"] * 0
    for gaps, size in pd.Series(1 / seen).groupby(empty).sum().items():
        for marks in itertools.product(*("01" if mark == "0" else "." for mark in gaps)):
            if captures := (history := "".join(marks)).count("1"):
                last = (1 - rate) * chance(history, 0, params) + rate * chance(history, 1, params)
                expected[history.replace(".", "0")] += size * (1 - rate) ** (captures - 1) * last
    assert fit.residuals("patterns")["expected"].tolist() == approx(expected.tolist())


@pytest.mark.parametrize(
    "formula, arguments",
    [("~ latent + last", {"classes": 2}), ("~ occasion", {"heterogeneity": "normal"})],
)
def test_mixtures_take_them(formula, arguments):
    fit = pc.HistoryModel(formula, TABLE, **BOTH, **arguments).fit()
    top = fit.estimate.required_maximum
    check_derivatives(top.surface.objective, top.point.x + 0.05)
    assert fit.ratio_test("N", 300).pvalue > 0.001
    assert "fail" not in fit.checks()["status"][:-1].tolist()


def test_a_term_of_ones_own_takes_them():
    own = pc.HistoryModel("~ ever", TABLE, history_terms={"ever": any}, **BOTH).fit()
    marked = pc.HistoryModel("~ marked", TABLE, **BOTH).fit()
    assert [own.N, *own.residuals("patterns")["expected"]] == approx(
        [marked.N, *marked.residuals("patterns")["expected"]]
    )
    assert own.checks()["pvalue"].tolist() == approx(
        marked.checks()["pvalue"].tolist(), 1e-4, nan_ok=True
    )
    assert own.simulate(seed=1).equals(marked.simulate(seed=1))


def test_the_one_step_method_takes_them_by_brute_force():
    """Each incomplete row is a sum over x, with the shares of x free within each kind of survey."""
    rng = np.random.default_rng(2)
    table = TABLE.assign(
        x=np.where(rng.random(len(TABLE)) < 0.3, np.nan, rng.integers(2, size=len(TABLE)))
    )
    fit = pc.HistoryModel("~ marked + x", table, missing="one-step", **BOTH).fit("conditional")
    site = pd.factorize(table["site"])[0]

    def joint_and_seen(v):
        """By row and value of x: the chance of x and the record if seen, and of being seen."""
        joint, seen = np.empty((2, len(table), 2))
        for x in (0, 1):
            params = {"Intercept": v[0] + v[2] * x, "marked": v[1]}
            seen[:, x] = [1 - chance(ch.replace("1", "0"), 0, params) for ch in table["ch"]]
            joint[:, x] = [
                chance(*row, params) for row in zip(table["ch"], table["died"], strict=True)
            ]
            joint[:, x] *= expit((2 * x - 1) * v[3:][site]) / seen[:, x] * (table["x"] != 1 - x)
        return joint, seen

    best = minimize(lambda v: -np.log(joint_and_seen(v)[0].sum(axis=1)).sum(), np.zeros(6))
    joint, seen = joint_and_seen(best.x)
    assert fit.params[["Intercept", "marked", "x"]].tolist() == approx(best.x[:3], abs=1e-4)
    assert approx(((joint / seen).sum(axis=1) / joint.sum(axis=1)).sum(), rel=1e-5) == fit.N
    assert fit.abundance("site")["N"].sum() == approx(fit.N)
    new = fit.simulate(seed=1)
    assert (
        new["x"].isna().any()
        and new["died"].any()
        and new["ch"].str.contains(".", regex=False).any()
    )
    assert fit.bootstrap(3, seed=1, progress=False).estimates["N"].notna().all()


def test_scoring_finds_the_same_maximum():
    model = pc.HistoryModel("~ site + marked", TABLE, **BOTH)
    assert model.fit(algorithm="scoring").trace[-1] == approx(model.fit().loglik)


def test_an_occasion_that_nobody_surveyed_is_as_good_as_absent():
    site = TABLE[TABLE["site"] == "c"]
    gapped = pc.HistoryModel("~ occasion", site, **BOTH).fit()
    short = site.assign(ch=site["ch"].str.replace(".", ""))
    plain = pc.HistoryModel("~ occasion", short, losses="died").fit()
    assert [gapped.N, *gapped.params] == approx([plain.N, *plain.params])
    assert gapped.checks().loc["behavior", "pvalue"] == approx(
        plain.checks().loc["behavior", "pvalue"]
    )


def test_losing_everyone_is_a_removal_study():
    table = pd.DataFrame({"ch": ["100", "010", "001"], "freq": [90, 60, 41], "died": "yes"})
    ours = pc.HistoryModel("~ 1", table, weights="freq", losses="died").fit()
    theirs = pc.RemovalModel(table["freq"]).fit()
    assert [ours.N, *ours.interval()] == approx([theirs.N, *theirs.interval()], rel=1e-6)
    assert "fail" not in ours.checks()["status"].tolist()


def test_a_site_with_one_survey_cannot_have_its_own_chance():
    table = pd.DataFrame({"ch": ["11", "10", "01", "1."], "site": [*"aaab"], "freq": 20})
    with pytest.raises(pc.EstimationError, match="not identified"):
        pc.HistoryModel("~ site", table, weights="freq", unsurveyed=True).fit()


def test_a_new_study_has_the_same_gaps_and_as_many_losses():
    again = pc.HistoryModel("~ site", TABLE, **BOTH).fit().simulate(seed=1)
    gaps = lambda table: set(table["site"] + table["ch"].str.replace("1", "0"))
    assert gaps(again) == gaps(TABLE) and again["died"].sum() == approx(TABLE["died"].sum(), abs=25)


def test_losses_are_never_passed_over():
    with pytest.warns(pc.CaptureWarning, match='give losses="died"'):
        ignored = pc.HistoryModel("~ 1", TABLE, unsurveyed=True).fit()
    with pytest.raises(pc.DataError, match="with losses"):
        pc.compare([ignored, pc.HistoryModel("~ 1", TABLE, **BOTH).fit()])
    with pytest.raises(pc.DataError, match=r"'died' has the value 2 in row 0"):
        pc.HistoryModel("~ 1", TABLE.assign(died=[2, *TABLE["died"][1:]]), **BOTH)
    ticks = pd.DataFrame({"a": ["X", None], "b": ["X", "X"]})
    with pytest.raises(pc.DataError, match="a miss cannot be told"):
        pc.HistoryModel("~ 1", ticks, histories=["a", "b"], unsurveyed=True)
