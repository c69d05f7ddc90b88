"""The values of Rcapture, SparseMSE and LCMCR, and the populations of known size."""

import re

import numpy as np
import pandas as pd
import pytest
from montecarlo import ERRORS

import pymc_capture as pc
from pymc_capture.estimation import bca
from pymc_capture.estimation.lists import weighing as lists
from validation import page
from validation.studies.estimate import known_size, known_studies

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")


@pytest.fixture
def estimate(reference_file):
    def of(name, **options):
        table = pd.read_csv(reference_file(f"lists/{name}.csv"))
        return pc.estimate(table, lists=list(table)[:-1], weights="freq", **options)

    return of


def highest_terms(formula, names):
    """As Rcapture names a model."""
    terms = [{names.index(x) + 1 for x in own.split(":")} for own in formula[2:].split(" + ")]
    highest = [own for own in terms if not any(own < other for other in terms)]
    return frozenset("".join(map(str, sorted(own))) for own in highest)


@pytest.mark.parametrize("name", ["hepatitis_a", "lesbian", "diabetes", "kosovo"])
@pytest.mark.parametrize("method", ["aic", "bic"])
def test_every_model_is_rcaptures(estimate, reference_file, name, method):
    theirs = pd.read_csv(reference_file("lists/all_models.csv")).query("data == @name")
    theirs.index = [frozenset(re.findall(r"\d+", model)) for model in theirs["model"]]
    result = estimate(name, method=method, replicates=0)
    ours, names = result.models, result.records.labels
    assert len(ours) == len(theirs)
    theirs = theirs.loc[[highest_terms(formula, names) for formula in ours["formula"]]]
    np.testing.assert_allclose(ours["N"], theirs["abundance"], rtol=1e-5)
    np.testing.assert_allclose(ours[["deviance", "df"]], theirs[["deviance", "df"]], atol=1e-3)
    criterion = theirs[method.upper()].to_numpy()
    near = criterion < criterion[0] + 100
    gaps = 2 * np.log(ours["weight"][0] / ours["weight"][near])
    np.testing.assert_allclose(gaps, criterion[near] - criterion.min(), atol=1e-3)


def test_kosovos_best_bic():
    names = ["EXH", "ABA", "OSCE", "HRW"]
    result = pc.estimate(pc.load_kosovo(), lists=names, weights="freq", method="bic", replicates=0)
    first = result.models.iloc[0]
    assert highest_terms(first["formula"], names) == {"123", "14", "34"}
    np.testing.assert_allclose([result.N, result.best.N], 10356.52, rtol=1e-6)
    np.testing.assert_allclose([first["deviance"], result.best.deviance], 9.323, rtol=1e-4)
    assert (first["df"], len(result.models)) == (4, 113)
    full = result.best.model.fit()
    np.testing.assert_allclose([full.N, *full.interval()], [10334.5, 8994.3, 12110.4], rtol=1e-4)


def test_the_deviances_of_main_effects(estimate, reference_file):
    models = estimate("congenital", method="bic", replicates=0).models
    plain = models[~models["formula"].str.contains(":")].iloc[0]
    assert (round(plain["deviance"], 2), plain["df"], len(models)) == (93.45, 25, 6893)
    table, options = reference_file("lists/lesbian.csv"), {"lists": list("ABCD"), "weights": "freq"}
    darroch = pc.ListModel("~ A + B + C + D", table, heterogeneity="darroch", **options)
    assert darroch.fit("conditional").deviance == pytest.approx(98.13, abs=0.005)


@pytest.mark.parametrize(
    ("name", "N", "added"),
    [
        ("western", 2483.384, ["A:E"]),
        ("neworl", 1183.692, ["D:E"]),
        ("ukdat", 11417.991, None),
        ("ukdat_5", 11312.99, None),
        ("ned", 111139.371, None),
        ("kosovo", 14341.664, None),
    ],
)
def test_stepwise_is_sparsemses(estimate, name, N, added):
    result = estimate(name, method="stepwise", replicates=0)
    assert pytest.approx(N, rel=1e-6) == result.N
    assert pytest.approx(N, rel=1e-4) == result.best.N
    assert added in (None, re.findall(r"\w+:\w+", result.models["formula"][0]))


def test_westerns_bca_interval(estimate):
    result = estimate("western", method="stepwise", replicates=0)
    rule, weights = lists.choose(result.records, "stepwise")[1], result.records.merged().weights
    assert bca.acceleration(rule, weights) == pytest.approx(-0.09501, abs=1e-5)
    # SparseMSE's limits are one run of 1,000 replicates, whose lower limit is about their least.
    runs = np.log([estimate("western", method="stepwise", seed=i).interval() for i in range(5)])
    errors = runs.std(axis=0, ddof=1) * (1 + 1 / len(runs)) ** 0.5
    assert (np.abs(runs.mean(axis=0) - np.log([1326, 3618])) < ERRORS * errors).all()
    assert (errors < 0.1).all()


def test_the_models_of_artificial_3_that_have_no_estimate(estimate):
    models = estimate("artificial_3", method="aic", replicates=0).models
    refused = models["problem"] != ""
    # Without the overlap of A and B, which is the only one, nothing tells of the unseen.
    assert refused.tolist() == models["formula"].str.contains("A:B").tolist()
    assert models["N"][refused].isna().all() and (models["weight"][refused] == 0).all()


@pytest.mark.parametrize("method", ["average", "aic", "bic"])
@pytest.mark.parametrize("name", ["holdout/ned_5__P", "../hiv_lists"])
def test_a_model_that_leaves_no_one_unseen_never_wins(estimate, name, method):
    result = estimate(name, method=method, replicates=0)
    assert 3 * result.n < result.N
    assert result.models["problem"].str.startswith("Degenerate").any()


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("kosovo", (10_400, 9_000, 13_800)),
        ("hepatitis_a", (510, 353, 889)),
        ("western", (1_830, 1_317, 3_060)),
    ],
)
def test_the_latent_class_posterior_is_lcmcrs(estimate, name, wanted):
    draws = estimate(name, method="lcmcr", seed=1).posterior["posterior"]["N"].to_numpy()
    effective = 1 / (1 / 552 + 1 / 1000)  # LCMCR's run on Kosovo, and the least of ours
    for N, share in zip(wanted, (0.5, 0.025, 0.975), strict=True):
        assert abs(np.mean(draws < N) - share) < ERRORS * (share * (1 - share) / effective) ** 0.5


def test_the_tables_of_known_size(reference_file):
    reference_file("lists/holdout.csv")
    table = known_size.table(None, None, 1)
    assert table.equals(page.stored("known-size"))
    _, covers, score, _ = table.set_index("method").filter(like="covers 95%", axis=0).iloc[0]
    assert int(covers) >= 25 and float(score) <= 2.8


@pytest.mark.compiled
def test_the_counts_and_histories_of_known_size(reference_file):
    """The study also raises if the allowances are out of date, or counts and histories disagree."""
    reference_file("known/index.csv")
    table = known_studies.table(None, None, 1)
    assert table.astype(str).equals(page.stored("known-studies"))
    counts, histories, _ = table.to_dict("records")
    assert counts["range covers"] + histories["range covers"] >= 47
    assert float(counts["its mean score"]) <= 1.9 and float(histories["its mean score"]) <= 2.2
    assert counts["unbounded"] + histories["unbounded"] <= 3


def test_holdout_makes_the_published_tables(estimate, reference_file):
    known = pd.read_csv(reference_file("lists/holdout.csv"), index_col="id")
    for name, row in estimate("ukdat_5").holdout().drop("GP").iterrows():
        alone = estimate(f"holdout/ukdat_5__{name}")
        assert [row["truth"], row["seen"]] == known.loc[f"ukdat_5__{name}"].tolist()[:2]
        assert row["N":"plausible_upper"].tolist() == pytest.approx(
            [alone.N, *alone.interval(), *alone.plausible_range()]
        )
