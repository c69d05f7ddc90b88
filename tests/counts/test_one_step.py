"""missing="one-step", in counts, histories and lists."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import special, stats

import pymc_capture as pc
from pymc_capture.cli import main

ABC = ["a", "b", "c"]
ONE_STEP = {"missing": "one-step"}


def list_model(table, formula="~ (a + b + c) * age", **options):
    return pc.ListModel(formula, table, lists=ABC, weights="freq", **ONE_STEP | options)


@pytest.fixture(scope="module")
def registers(reference_file):
    return pd.read_csv(reference_file("lists_with_gaps.csv"))


def counts(seed, N=300, lost=0.3):
    """x and g have gaps of their own, and u has none."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.integers(3, size=N) / 2, "g": rng.choice(["p", "q"], N)})
    table["u"] = rng.integers(2, size=N)
    table["y"] = rng.poisson(np.exp(0.5 * table["x"] + 0.4 * (table["g"] == "q") - table["u"] / 3))
    table = table.query("y > 0").copy()
    for name in ("x", "g"):
        table[name] = table[name].mask(rng.random(len(table)) < lost / table["y"])
    return table


def test_reference(registers, reference_file):
    binomial = {"family": "binomial", "occasions": 17, **ONE_STEP}
    birds = pc.CountModel("captures ~ x1 + y", reference_file("missing_binomial.csv"), **binomial)
    wanted = {
        list_model(registers): (4012.479, 3799.274, 4259.667),
        birds: (332.976, 313.751, 357.506),
    }
    for model, values in wanted.items():
        fit = model.fit()
        assert (fit.N, *fit.interval()) == approx(values, rel=1e-5)
    assert (fit.n, fit.n_complete) == (277, 217)


@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from([0.1, 0.6]), st.sampled_from([1.0, 1.5, 4.0]))
def test_the_likelihood_is_that_of_plain_em_over_the_individuals(seed, lost, multiple):
    table = counts(seed, lost=lost)
    fit = pc.CountModel("y ~ x + g + u", table, **ONE_STEP).fit(N=multiple * len(table))
    whole, N, n = table.dropna(), fit.N, len(table)
    rate = np.exp(
        fit.params.to_numpy() @ [whole["u"] ** 0, whole["x"], whole["g"] == "q", whole["u"]]
    )
    agree = np.ones((n, len(whole)), bool)
    for name in ("x", "g", "u"):
        own = table[[name]].to_numpy()
        agree &= pd.isna(own) | (own == whole[name].to_numpy())
    agree[table.notna().all(axis=1)] = np.eye(len(whole))
    f = np.vstack([agree * stats.poisson.pmf(table[["y"]], rate), np.exp(-rate)])
    weights, p = np.r_[np.ones(n), N - n], np.full(len(whole), 1 / len(whole))
    for _ in range(600):
        p *= weights / (f @ p) @ f / N
    choose = special.gammaln([N + 1, n + 1, N - n + 1]) @ [1, -1, -1]
    assert fit.loglik == approx(choose + weights @ np.log(f @ p), abs=1e-6)
    assert fit.covariate_distribution()["population"].to_numpy() == approx(p, rel=1e-5)


def test_the_full_likelihood_tends_to_the_conditional_one():
    """The search for a boundless N rests on that."""
    fit = pc.CountModel("y ~ x + g + u", counts(1), **ONE_STEP).fit()
    own, theta = fit.specification.likelihood, fit.estimate.theta - [15, 0, 0, 0]
    size = own.weights_at(theta) @ own.inverse_probabilities(theta)
    limit = (
        own.full(np.r_[np.log1p(size - fit.n), theta]).value + fit.n + special.gammaln(fit.n + 1)
    )
    assert size > 1e6 * fit.n and limit == approx(own.conditional(theta).value, abs=1e-3)


def test_without_gaps_it_is_the_complete_data_fit(registers):
    table = counts(1).dropna().assign(z=lambda t: np.sin(np.arange(len(t))))
    pairs = [
        [pc.CountModel("y ~ x + z", table, missing=own) for own in ("one-step", None)],
        [list_model(registers.dropna(), missing=own) for own in ("one-step", None)],
    ]
    for pair in pairs:
        pd.testing.assert_frame_equal(*(model.fit().summary() for model in pair))


def test_histories_and_lists_agree(registers):
    options = {"histories": ABC, "weights": "freq", **ONE_STEP}
    histories = pc.HistoryModel("~ occasion * age", registers, **options).fit()
    lists = list_model(registers).fit()
    assert (histories.N, histories.se, histories.loglik) == approx(
        (lists.N, lists.se, lists.loglik)
    )


def test_groups_hold_the_incomplete_rows_and_their_errors_match_refits(registers):
    """Under Poisson sampling, Var(N̂ − N) = Σ w (∂N̂/∂w)² − N, if the model fits exactly."""
    p = {"old": np.array([0.5, 0.3, 0.35]), "young": np.array([0.2, 0.25, 0.25])}
    table = registers.copy()
    for age in p:
        rows = table["age"] == age
        table.loc[rows, "freq"] = (
            np.where(table.loc[rows, ABC], p[age], 1 - p[age]).prod(1) * 8e6 // 1
        )
    table.loc[2, "freq"] = 3 * (table.loc[:1, "freq"] // 4).sum()
    table.loc[:1, "freq"] //= 4
    fit = list_model(table).fit("conditional")
    groups, slopes = fit.abundance("age"), []
    assert groups["N"].tolist() == approx([8e6, 8e6], rel=1e-4) and groups["seen"].sum() == fit.n
    for more in 100 * np.eye(len(table)):
        moved = list_model(table.assign(freq=table["freq"] + more)).fit("conditional")
        slopes.append((moved.stratum_sizes()["size"].to_numpy() - groups["N"].to_numpy()) / 100)
    slopes = np.array(slopes)
    assert groups["se"].tolist() == approx(np.sqrt(table["freq"] @ slopes**2 - 8e6), rel=2e-3)
    assert fit.se == approx(np.sqrt(table["freq"] @ slopes.sum(axis=1) ** 2 - 16e6), rel=2e-3)
    assert fit.influence()["influence"].tolist() == approx(slopes.sum(axis=1), abs=5e-3)


def test_groups_of_a_column_outside_the_model():
    table = counts(2).assign(site=lambda t: np.resize(["e", "w", "w"], len(t)))
    fit = pc.CountModel("y ~ x + g", table, **ONE_STEP).fit()
    sites, both = fit.abundance("site"), fit.abundance(["site", "g"])
    assert sites["seen"].tolist() == table["site"].value_counts().sort_index().tolist()
    each = fit.influence()["contribution"]
    assert sites["N"].tolist() == approx(each.groupby(table["site"]).sum().tolist())
    assert both["N"].groupby("g").sum().tolist() == approx(fit.abundance("g")["N"].tolist())


def test_a_simulated_study_has_gaps_where_the_data_have_them(registers):
    again = list_model(registers).fit().simulate(seed=1)
    alone = (again["a"] + again["b"]) == 0
    assert not again["age"][~alone].isna().any()
    assert again["age"][alone].isna().mean() == approx(338 / 501, abs=0.07)


def test_a_register_that_never_has_the_covariate(registers):
    table = registers.iloc[2:].replace({"freq": {338: 338 + 57 + 106}})
    assert list_model(table).fit().ratio_test("N", 4000).pvalue > 0.05
    with pytest.raises(pc.EstimationError, match=r"not identified.*'age'"):
        list_model(table, "~ (a + b + c) ** 2 * age").fit()


def test_refusals(registers, reference_file):
    birds = reference_file("missing_binomial.csv")
    with pytest.raises(pc.DataError, match=r"'x2' is continuous.*coarser.*two-step"):
        pc.CountModel("captures ~ x2 + y", birds, **ONE_STEP)
    with pytest.raises(pc.DataError, match=r"'x2' is continuous"):
        pc.CountModel("captures ~ y", birds, offset="log(x2 + 1)", **ONE_STEP)
    lone = registers.assign(site=np.where(registers.index == 2, "far", "near"))
    with pytest.raises(pc.DataError, match=r"row 2: none has site = 'far'.*coarser categories\.$"):
        list_model(lone, "~ (a + b + c) * age + a:site")
    with pytest.raises(pc.DataError, match="no complete rows"):
        list_model(registers.assign(age=np.nan))
    with pytest.raises(pc.DataError, match="covariate_formula"):
        list_model(registers, covariate_formula="~ age")
    with pytest.raises(pc.DataError, match="one-step"):
        list_model(registers, missing=None)
    with pytest.raises(pc.DataError, match="newton"):
        list_model(registers).fit(algorithm="scoring")


def test_models_compare_only_on_the_same_columns(registers):
    small, large = (list_model(registers, f"~ (a + b + c) * age{t}").fit() for t in ("", " + a:b"))
    assert pc.ratio_test(small, large).statistic == approx(large.ratio_test("a:b").statistic)
    with pytest.raises(pc.DataError, match="cannot be compared"):
        pc.compare([small, list_model(registers, "~ a + b + c").fit()])
    with pytest.raises(pc.DataError, match="same columns"):
        pc.compare([pc.CountModel(f, counts(1), **ONE_STEP).fit() for f in ("y ~ x", "y ~ g")])


def test_the_checks_notice_a_link_that_is_left_out(registers):
    linked = registers.assign(freq=registers["freq"] * (1 + registers["a"] * registers["b"]))
    checks = list_model(linked).fit().checks()
    assert checks.loc["dependence", "status"] == "fail"
    assert "a:b" in checks.loc["dependence", "message"]


def test_the_command_takes_a_log(tmp_path, capsys):
    table = counts(3)
    log = table.loc[table.index.repeat(table["y"]), ["x"]].rename_axis("id")
    log.to_csv(path := tmp_path / "log.csv")
    words = ["counts", str(path), "captures ~ x", "--id", "id", "--missing", "one-step", "--json"]
    assert main(words) == 0
    wanted = pc.CountModel("y ~ x", table, **ONE_STEP).fit()
    assert json.loads(capsys.readouterr().out)["N"] == approx(wanted.N)
