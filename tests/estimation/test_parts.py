"""The sizes of groups within an estimate, and the completeness of its lists."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import pymc_capture as pc
from validation.studies.estimate.blanks import Design

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
ORDER = ["plausible_lower", "lower", "N", "upper", "plausible_upper"]


def study(kind, N=2000, blank=0.0, **more):
    return Design(kind, N, blank, **more).draw(np.random.default_rng(2))


@pytest.mark.parametrize(
    ("kind", "blank"),
    [("lists", 0), ("lists", 0.4), ("two lists", 0.4), ("counts", 0), ("histories", 0.3)],
)
def test_the_groups_add_up_and_hold_the_truth(kind, blank):
    table, layout, truth = study(kind, blank=blank, has_deaths=kind == "histories")
    result = pc.estimate(table, **layout)
    groups = result.abundance("sex")
    assert list(groups) == ["seen", "N", "lower", "upper", "plausible_lower", "plausible_upper"]
    assert (groups["N"].sum(), groups["seen"].sum()) == (approx(result.N), result.n)
    assert (np.diff(groups[ORDER]) > 0).all()
    assert (groups["plausible_lower"] >= table["sex"].value_counts()[groups.index]).all()
    assert groups["upper"].max() < result.interval().upper
    wide = result.abundance("sex", 0.99, allowance=0)
    assert (wide["lower"] < truth[wide.index]).all() and (truth[wide.index] < wide["upper"]).all()
    assert wide["plausible_upper"].tolist() == approx(wide["upper"].tolist())


@pytest.mark.parametrize("blank", [0, 0.4])
def test_two_lists_give_the_groups_of_the_one_model_that_fits(blank):
    table, layout, _ = study("two lists", 6000, blank)
    groups = pc.estimate(table, **layout).abundance("sex")
    fit = pc.ListModel("~ (c0 + c1) * sex", table, lists=["c0", "c1"], missing="one-step").fit()
    alone = fit.abundance("sex")
    for name in ("N", "lower", "upper"):
        assert (np.abs(groups[name] - alone[name]) < 0.15 * alone["se"]).all()


def test_a_group_that_is_no_covariate_is_still_let_differ_and_the_total_is_doubted():
    rng, is_shy = np.random.default_rng(1), np.arange(3000) < 1500
    caught = rng.random((3000, 2)) < np.where(is_shy, 0.2, 0.7)[:, None]
    table = pd.DataFrame(caught, columns=["lab", "ward"]).assign(shy=is_shy * 1)[caught.any(axis=1)]
    result = pc.estimate(table, lists=["lab", "ward"])
    with pytest.warns(pc.CaptureWarning, match=r"does not allow for 'shy'.*covariates=\['shy'\]"):
        groups = result.abundance("shy")
    unseen = groups["N"] - groups["seen"]
    assert groups["N"].sum() == approx(result.N) and unseen[1] > 3 * unseen[0]


def test_several_columns_any_method_and_any_order_of_the_rows():
    table, layout, _ = study("lists", blank=0.2)
    table["my town"] = np.where(table.index % 3, "north", "south")
    for method in ("average", "bic"):
        result = pc.estimate(table, **layout, method=method, replicates=0)
        groups = result.abundance(["sex", "MY TOWN"])
        assert groups.index.names == ["sex", "my town"] and groups["N"].sum() == approx(result.N)
    again = pc.estimate(table[::-1], **layout, method="bic", replicates=0)
    again = pickle.loads(pickle.dumps(again)).abundance(["sex", "my town"])
    pd.testing.assert_frame_equal(again, groups, rtol=1e-3)


def test_groups_of_a_log_come_from_its_rows(reference_file):
    log = pc.read(reference_file("field/na_in_first_row.csv"))
    groups = pc.estimate(log).abundance("sex")
    assert groups["seen"].to_dict() == log.groupby("sex")["tag"].nunique().to_dict()


@pytest.mark.parametrize(
    ("by", "error", "message"),
    [
        ("c0", pc.DataError, "holds captures"),
        ("times", pc.DataError, "equals the number of captures"),
        ("age", pc.DataError, "the limit for groups is 20"),
        ("sx", pc.DataError, "Did you mean 'sex'"),
        ([], pc.DataError, "by must name"),
        ("rare", pc.EstimationError, "Each needs some recaptures"),
    ],
)
def test_what_cannot_be_a_group_is_refused(by, error, message):
    table, layout, _ = study("two lists", 500)
    table["times"] = table["c0"] + table["c1"]
    table["rare"] = np.where((table["times"] == 1) & (table.index % 20 == 0), "odd", "usual")
    with pytest.raises(error, match=message):
        pc.estimate(table, **layout).abundance(by)


def test_completeness_is_each_list_over_N():
    table, layout, _ = study("lists")
    result = pc.estimate(table, **layout)
    shares, (lower, upper) = result.completeness(0.9), result.interval(0.9)
    seen = table[layout["lists"]].sum()
    wanted = {"seen": seen, "share": seen / result.N, "lower": seen / upper, "upper": seen / lower}
    pd.testing.assert_frame_equal(
        shares, pd.DataFrame(wanted).rename_axis("list"), check_index_type=False
    )
    assert result.to_dict(0.9)["completeness"] == shares.to_dict("index")
    with pytest.raises(pc.DataError, match="Counts have no lists"):
        pc.estimate(pc.load_prinia(), counts="captures").completeness()


def test_each_keeps_the_range_and_the_verdict():
    table, layout, _ = study("lists")
    del layout["covariates"]
    groups = pc.fit_each(table, "sex", lambda rows: pc.estimate(rows, **layout), level=0.9)
    males = pc.estimate(table[table["sex"] == "m"], **layout).to_dict(0.9)
    assert groups.loc["m", [*ORDER, "verdict"]].to_dict() == {
        x: males[x] for x in [*ORDER, "verdict"]
    }
    assert (np.diff(groups[ORDER]) > 0).all()
    assert groups.loc["total", "plausible_upper"] == approx(groups["plausible_upper"][:2].sum())
