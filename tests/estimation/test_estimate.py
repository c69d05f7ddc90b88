"""pc.estimate as users call it."""

import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from montecarlo import ERRORS

import pymc_capture as pc
from custom_ops.kernels.lists import all_patterns
from pymc_capture.estimation.lists import weighing as lists
from validation.studies.estimate import averaging

KOSOVO, LISTS = pc.load_kosovo(), ["ABA", "EXH", "HRW", "OSCE"]
QUIET = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")


def estimate(table=KOSOVO, **options):
    return pc.estimate(table, **{"lists": list(table)[:-1], "weights": "freq", **options})


def figures(result):
    return [result.N, *result.interval(), *result.plausible_range()]


def words(result):
    return " ".join(str(result).split())


def cells(counts):
    count = round(math.log2(len(counts) + 1))
    return pd.DataFrame(all_patterns(count)[1:], columns=list("abcdefgh"[:count])).assign(
        freq=counts
    )


def test_the_layout_of_the_table_does_not_matter():
    people = KOSOVO.loc[KOSOVO.index.repeat(KOSOVO["freq"]), LISTS].sample(frac=1, random_state=1)
    assert figures(pc.estimate(people, lists=LISTS[::-1])) == pytest.approx(
        figures(estimate()), 1e-3
    )
    options = {"method": "bic", "replicates": 30, "seed": 1}
    assert figures(pc.estimate(people, lists=LISTS, **options)) == figures(estimate(**options))


def test_the_models_can_be_fitted_from_their_rows():
    large = KOSOVO.assign(freq=KOSOVO["freq"] * 100_000)  # so that the priors do not matter
    for _, rows in estimate(large).models.groupby("arguments"):
        row = rows.iloc[0]
        arguments = eval(f"dict({row['arguments']})")
        fit = pc.ListModel(row["formula"], large, lists=LISTS, weights="freq", **arguments).fit()
        assert [fit.N, *fit.interval()] == pytest.approx(row["N":"upper"].tolist(), rel=1e-3)
    result = estimate()
    assert result.models["weight"].is_monotonic_decreasing
    assert result.checks().equals(result.best.checks())
    assert np.ptp(result.interval()) > np.ptp(estimate(method="bic", replicates=0).interval())


@QUIET
@settings(max_examples=15)
@given(st.lists(st.sampled_from([0, 0, 1, 2, 9, 300, 10**7]), min_size=7, max_size=7))
def test_any_table_gives_ordered_figures_or_one_of_our_errors(counts):
    for method in ("average", "bic", "stepwise"):
        try:
            result = estimate(cells(counts), method=method, replicates=0)
        except (pc.DataError, pc.EstimationError):
            continue
        N, lower, upper, least, most = figures(result)
        assert sum(counts) <= least <= lower <= N <= upper + 0.5 and upper <= most
        left_out = result.models["problem"] != ""
        assert result.models["weight"][~left_out].sum() == pytest.approx(1)
        assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["N"] == N
        assert "Plausible range" in str(result)


@pytest.mark.parametrize(
    ("terms", "darroch", "replicates"), [({"a:b": 0.8}, 0.4, 200), (averaging.THREE_WAY, 0, 600)]
)
def test_the_interval_covers(terms, darroch, replicates):
    rng = np.random.default_rng(1)
    tables = [averaging.draw_lists("abcd", terms, darroch, 1000, rng) for _ in range(replicates)]
    limits = np.array([estimate(table).interval() for table in tables])
    covers = np.mean((limits[:, 0] <= 1000) & (limits[:, 1] >= 1000))
    assert covers > 0.95 - ERRORS * math.sqrt(0.95 * 0.05 / replicates)
    assert np.median(limits[:, 1] / limits[:, 0]) < 3


def test_two_lists_get_the_independence_estimate_and_say_so():
    table = cells([60, 280, 20])
    result = estimate(table)
    assert figures(result)[:3] == pytest.approx([1191.002, 858.623, 1794.026], 1e-4)
    assert "nothing can be tested" in words(result) and len(result.models) == 1
    assert (
        pytest.approx(300 * 80 / 20) == estimate(table, method="stepwise", replicates=20, seed=1).N
    )
    with pytest.raises(pc.DataError, match="three lists"):
        result.holdout()


def test_a_better_model_without_an_estimate_is_a_warning():
    with pytest.warns(pc.CaptureWarning, match="a:b.* fits better .* no bound"):
        result = estimate(cells([200, 300, 0, 400, 0, 60, 0]))
    assert "a model that matters could not be used" in result.verdict
    assert "Warning: The model" in str(result) and "Left out" in str(result)


def test_a_group_without_overlaps_leaves_its_covariates_models_no_estimate():
    groups = {"x": cells([50, 40, 9, 60, 7, 12, 5]), "y": cells([50, 40, 0, 60, 0, 0, 0])}
    table = pd.concat(groups, names=["group"]).reset_index("group")
    options = {"lists": list("abc"), "covariates": "group"}
    with pytest.warns(pc.CaptureWarning, match="group fits better"):
        models = estimate(table, **options, method="bic", replicates=0).models
    assert (models["problem"] != "").tolist() == models["formula"].str.contains("group").tolist()
    averaged = estimate(table, **options)
    assert "only through its priors" in averaged.checks().loc["boundary", "message"]
    assert "the data cannot bound it" in averaged.verdict


def test_a_search_is_reproducible(monkeypatch):
    monkeypatch.setattr(lists.search, "MOST_STEPS", 100)
    table = averaging.draw_lists("abcdef", {"a:b": 0.8}, 0, 1000, np.random.default_rng(1))
    assert figures(estimate(table)) == figures(estimate(table)) != figures(estimate(table, seed=1))
    chosen = estimate(table, method="bic", replicates=0)
    assert "a:b" in chosen.models["formula"][0] and pytest.approx(chosen.best.N) == chosen.N


@pytest.mark.parametrize("method", ["bic", "aic", "stepwise"])
def test_each_replicate_chooses_as_a_new_call_would(method):
    records, rng = estimate().records, np.random.default_rng(1)
    rule, merged, chosen = lists.choose(records, method)[1], records.merged(), set()
    for _ in range(8):
        weights = rng.multinomial(1000, merged.weights / 4400).astype(float)
        again = estimate(merged.model_table.frame.assign(freq=weights), method=method, replicates=0)
        assert rule(weights) == pytest.approx(again.N)
        chosen.add(again.models["formula"][0])
    assert len(chosen) > 1


def test_the_bootstrap_goes_on_from_a_checkpoint(tmp_path):
    options = {"method": "stepwise", "checkpoint": tmp_path / "kept.sqlite"}
    estimate(replicates=20, seed=1, **options)
    resumed = estimate(replicates=40, **options)
    assert figures(resumed) == figures(estimate(method="stepwise", replicates=40, seed=1))
    assert resumed.holdout()["N"].notna().all()
    with pytest.raises(pc.DataError, match="other settings"):
        estimate(KOSOVO[1:], replicates=40, **options)


def test_replicates_without_an_estimate_leave_the_interval_unbounded():
    with pytest.warns(pc.CaptureWarning, match="replicates had no estimate"):
        result = estimate(cells([30, 30, 1, 30, 0, 0, 0]), method="stepwise", replicates=60, seed=1)
    assert result.interval().upper == math.inf and result.to_dict()["upper"] is None


def test_holdout_names_a_list_that_cannot_be_estimated():
    table = estimate(cells([50, 40, 9, 60, 0, 12, 0]), method="stepwise", replicates=0).holdout()
    assert table[["truth", "seen"]].to_numpy().tolist() == [[72, 12], [61, 21], [59, 9]]
    assert table["problem"].str.contains("Fewer than two|exactly once").all()


@QUIET
@settings(max_examples=15)
@given(
    st.lists(st.text("aA1 `'\"\\{}()$<+:~.é\n", min_size=1, max_size=5), min_size=2, unique=True)
)
def test_any_column_name_is_safe(names):
    table = cells([50, 40, 9, 60, 7, 12, 5])
    table = pd.concat([table.assign(x=0), table.assign(x=1, freq=table["freq"] ** 1.5 // 3)])
    options = {"weights": "freq", "method": "aic", "replicates": 0}
    plain = pc.estimate(table, lists=list("abc"), covariates="x", **options)
    first, covariate = f"{names[0]}k", f"{names[1]}"
    if covariate.strip().casefold() not in ("a", ""):
        renamed = table.rename(columns={"a": first, "x": covariate})
        result = pc.estimate(renamed, lists=[first, "b", "c"], covariates=[covariate], **options)
        assert pytest.approx([plain.N] * 2, rel=1e-4) == [result.N, result.best.N]


@pytest.mark.parametrize("name", ["latent", "N", "for", "__import__('os').abort()", "a b", "C"])
@QUIET
def test_a_name_that_means_something_is_only_a_name(name):
    result = estimate(KOSOVO.rename(columns={"ABA": name}))
    assert pytest.approx(estimate().best.N) == result.best.N


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (KOSOVO[["ABA", "freq"]], {"lists": None}, "exactly one of"),
        (KOSOVO, {"counts": "freq"}, "exactly one of"),
        (KOSOVO, {"lists": "ABA"}, "at least two"),
        (KOSOVO, {"lists": 4}, "names of columns"),
        (KOSOVO, {"lists": ["ABA", "EXG"]}, "Did you mean 'EXH'"),
        (KOSOVO, {"lists": LISTS[:3]}, "all zeros in row 3"),
        (KOSOVO, {"occasions": 4}, "belongs to counts"),
        (KOSOVO, {"method": "best"}, "not one of"),
        (KOSOVO, {"replicates": -1}, "replicates=-1"),
        (KOSOVO, {"seed": 0.5}, "seed=0.5"),
        (KOSOVO, {"covariates": ["ABA"]}, "holds captures"),
        (
            pd.concat([KOSOVO.assign(x=k) for k in (0, 1)]),
            {"lists": LISTS, "covariates": "x", "method": "stepwise"},
            "without covariates",
        ),
        (KOSOVO.assign(x=1), {"lists": LISTS, "covariates": "x"}, "'x' is the same in every row"),
        (KOSOVO.assign(x=None), {"lists": LISTS, "covariates": "x"}, "'x' is blank in every row"),
        (KOSOVO.assign(x=0), {"lists": [*LISTS, "x"]}, "No one is on the list 'x'"),
        (KOSOVO.assign(x=0), {"lists": None, "counts": "x"}, "count is at least 1"),
        (pd.DataFrame(np.eye(13, dtype=int)).assign(freq=2), {}, "13 lists, and the limit is 12"),
    ],
)
def test_bad_input_is_named(table, options, message):
    with pytest.raises(pc.DataError, match=message):
        estimate(table, **options)


@pytest.mark.parametrize(
    ("counts", "message"),
    [([5, 5, 0, 5, 0, 0, 0], "no overlap"), ([0, 0, 0, 5, 3, 2, 1], "Everyone is on the list 'a'")],
)
def test_a_table_without_an_estimate_says_why(counts, message):
    with pytest.raises(pc.EstimationError, match=message):
        estimate(cells(counts))


def test_a_forgotten_column_of_frequencies_is_a_warning():
    with pytest.warns(pc.CaptureWarning, match="freq"):
        assert "Warning" in str(pc.estimate(KOSOVO, lists=LISTS))


def test_a_result_can_be_pickled():
    result = estimate()
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_the_default_call_loads_neither_pymc_nor_matplotlib():
    script = (
        "import sys, pymc_capture as pc;"
        f"print(pc.estimate(pc.load_kosovo(), lists={LISTS}, weights='freq'));"
        "sys.exit(bool({'pymc', 'pytensor', 'arviz', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0
