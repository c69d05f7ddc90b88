"""One fit for each group, from Python and from the command."""

import json

import numpy as np
import pandas as pd
import pytest
from montecarlo import assert_share
from pytest import approx

import pymc_capture as pc
from pymc_capture.cli import main
from pymc_capture.estimation.each.fitting import total_of

quiet = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
PASSES = pd.DataFrame({"site": list("bababa"), "caught": [90, 50, 60, 22, 41, 9]})
WIDE = "site,p1,p2,p3\nweir,90,60,41\npool,50,22,\nford,5,9,14\ndry,0,0,0\n"


def command(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("method", ["full", "carle-strub"])
def test_each_row_is_that_groups_own_fit(method):
    table = pc.fit_each(PASSES, "site", pc.RemovalModel, method=method, level=0.9)
    assert list(table) == ["n", "N", "se", "lower", "upper", "problem"]
    assert table.index.tolist() == ["b", "a", "total"]
    for site, rows in PASSES.groupby("site"):
        fit = pc.RemovalModel(rows).fit(method)
        assert table.loc[site].tolist() == approx([fit.n, fit.N, fit.se, *fit.interval(0.9), ""])
    assert table.loc["total", ["n", "N"]].tolist() == approx(table[:2][["n", "N"]].sum().tolist())
    fits = pc.fit_each(PASSES, "site", lambda own: pc.RemovalModel(own).fit(method), level=0.9)
    pd.testing.assert_frame_equal(fits, table)


@quiet
def test_the_interval_of_a_total_covers():
    rng, sizes = np.random.default_rng(1), np.array([80, 150, 300, 120])
    caught = rng.multinomial(np.tile(sizes, (300, 1)), [0.5, 0.25, 0.125, 0.125])[..., :3]
    table = pd.DataFrame({"site": np.repeat(range(1200), 3), "caught": caught.ravel()})
    sites = pc.fit_each(table, "site", pc.RemovalModel).assign(failed="")
    totals = [total_of(sites[k : k + 4]).iloc[0] for k in range(0, 1200, 4)]
    assert_share([own["lower"] <= sizes.sum() <= own["upper"] for own in totals], 0.95)


def test_a_group_with_no_estimate_has_its_reason_and_stops_no_other(tmp_path, capsys):
    (path := tmp_path / "sites.csv").write_text(WIDE)
    with (
        pytest.warns(pc.CaptureWarning, match="no total.*'ford', 'dry'"),
        pytest.warns(pc.CaptureWarning, match="2 of the 4 groups.*pc.SiteModel"),
    ):
        table = pc.fit_each(path, "site", lambda t: pc.RemovalModel(t, caught=["p1", "p2", "p3"]))
    assert table.index.tolist() == ["weir", "pool", "ford", "dry"]
    assert table["N"][:2].tolist() == approx([270.227, pc.RemovalModel([50, 22]).fit().N], 1e-5)
    assert table["n"].iloc[2] == 28 and "do not fall" in table["problem"].iloc[2]
    assert "Nothing was caught in row 5" in table["problem"].iloc[3]

    words = ["removal", path, "--caught", "p1", "p2", "p3", "--each", "site"]
    files = ["--report", tmp_path / "sites.html", "--save-table", tmp_path / "out.csv"]
    found = command(capsys, *words, *files)
    assert found["N"] is None and found["groups"][0]["group"] == ["weir"]
    assert [own["N"] for own in found["groups"]] == approx([*table["N"][:2], None, None])
    assert pd.read_csv(files[3])["N"].tolist() == approx(table["N"].tolist(), nan_ok=True)
    assert "No estimate for ford" in (page := files[1].read_text("utf-8")) and "<img" in page
    assert main(list(map(str, words))) == 0 and "226.4" in capsys.readouterr().out


def test_a_fault_of_the_call_is_raised():
    with pytest.raises(pc.DataError, match="no column 'fish'"):
        pc.fit_each(PASSES, "site", lambda table: pc.RemovalModel(table, caught="fish"))
    with pytest.raises(pc.DataError, match="Each row needs a group"):
        pc.fit_each(PASSES.replace("a", None), "site", pc.RemovalModel)
    with pytest.raises(pc.DataError, match="group called 'total'"):
        pc.fit_each(PASSES.replace("a", "Total"), "site", pc.RemovalModel)


def test_warnings_of_one_kind_come_once_and_name_their_groups():
    table = pd.DataFrame({"year": [1, 1, 2, 2], "site": "a", "caught": [20, 1, 30, 1]})
    with pytest.warns(pc.CaptureWarning, match="In '1 a'.*boundary.*Likewise in '2 a'") as said:
        found = pc.fit_each(table, ["year", "site"], pc.RemovalModel, checks=True)
    assert len(said) == 1 and found["failed"].tolist() == ["boundary", "boundary", ""]
    assert found.loc[("total", ""), "lower"] == 52 < found.loc[("total", ""), "upper"]


COUNTS = pd.DataFrame({"y": [1, 2, 3], "freq": [40, 15, 4]})
LISTS = pd.DataFrame({"a": [1, 1, 0], "b": [1, 0, 1], "freq": [20, 80, 30]})
EVENTS = pd.DataFrame({"id": [*range(30), *range(12)], "time": range(1, 43)})
WEIGHTS = ["--weights", "freq"]


@pytest.mark.parametrize(
    "table, words",
    [
        (COUNTS, ["counts", "{}", "y ~ 1", *WEIGHTS]),
        (LISTS, ["lists", "{}", "~ a + b", "--lists", "a", "b", *WEIGHTS]),
        (LISTS, ["histories", "{}", "~ 1", "--histories", "a", "b", *WEIGHTS]),
        (LISTS, ["estimate", "{}", "--lists", "a", "b", *WEIGHTS]),
        (EVENTS, ["intensity", "{}", "~ 1", "--duration", "42"]),
        (EVENTS, ["counts", "--id", "id", "{}", "captures ~ 1"]),
        (pd.DataFrame({"traps": 99, "caught": [50, 30, 9]}), ["trapping", "{}"]),
        (pd.DataFrame({"caught": [50, 30], "recaptured": [0, 9]}), ["recapture", "{}"]),
        (pd.DataFrame({"m": [50], "c": 30, "r": 9}), ["petersen", "m", "c", "r", "--data", "{}"]),
    ],
    ids=lambda own: own[0] if isinstance(own, list) else "",
)
def test_every_command_takes_each(table, words, tmp_path, capsys):
    table.to_csv(one := tmp_path / "one.csv", index=False)
    pd.concat([table.assign(lake=k) for k in "xy"]).to_csv(two := tmp_path / "two.csv", index=False)
    alone = command(capsys, *(word.format(one) for word in words))
    found = command(capsys, *(word.format(two) for word in words), "--each", "lake")
    for key in ("n", "N", "lower", "upper"):
        assert [own[key] for own in found["groups"]] == approx([alone[key]] * 2)
    assert found["N"] == approx(2 * alone["N"])


def test_a_second_file_is_split_too(tmp_path, capsys):
    plan = pd.DataFrame({"traps": [60] * 5})
    studies = [pc.simulate_trapping(N, 0.008, plan, seed=1) for N in (100, 150)]
    for tables, name in zip(zip(*studies, strict=True), "pe", strict=True):
        pd.concat(tables, keys=[7, 8], names=["grid"]).to_csv(tmp_path / name)
    found = command(
        capsys, "trapping", tmp_path / "p", "--events", tmp_path / "e", "--each", "grid"
    )
    wanted = [pc.TrappingModel(*study).fit().N for study in studies]
    assert [own["N"] for own in found["groups"]] == approx(wanted)
