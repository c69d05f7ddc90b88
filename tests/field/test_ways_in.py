"""Codes for losses, empty traps, a row for each fish, the unseen cell, and compressed files."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import pymc_capture as pc
from pymc_capture.files import limits

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
LISTS = ["clinic", "lab", "deaths"]


def figures(fit):
    return [round(x, 1) for x in (fit.N, *fit.interval())]


@pytest.fixture
def field(reference_file):
    return lambda name: pc.read(reference_file(f"field/{name}"))


@pytest.mark.parametrize(("codes", "named"), [(("K", "R"), ["k"]), ((2, 1), "2"), ((0, 1), [0.0])])
def test_codes_of_ones_own_are_listed_and_then_named(field, codes, named):
    log = field("fate_words.csv")
    log["fate"] = np.where(log["fate"] == "dead", *codes)
    layout = {"id": "tag", "occasion": "night", "losses": "fate"}
    if codes[0]:
        with pytest.raises(pc.DataError, match=rf"values are .*'{codes[0]}'.* loss_values="):
            pc.to_histories(log, **layout)
    animals = pc.to_histories(log, **layout, loss_values=named)
    assert figures(pc.HistoryModel("~ 1", animals).fit()) == [109.3, 100.8, 122.5]
    animals["end"] = np.where(animals.pop("lost_on_capture"), *codes)
    wide = pc.HistoryModel("~ 1", animals, losses="end", loss_values=named)
    assert figures(wide.fit()) == [109.3, 100.8, 122.5]


def test_named_codes_can_hide_no_death(field):
    log, layout = field("fate_words.csv"), {"id": "tag", "occasion": "night"}
    with pytest.raises(pc.DataError, match=r"'dead' in rows .* a death too"):
        pc.to_histories(log, **layout, losses="fate", loss_values=["ded"])
    with pytest.warns(pc.CaptureWarning, match="is never 'shot'"):
        pc.to_histories(log, **layout, losses="fate", loss_values=["dead", "shot"])
    with pytest.raises(pc.DataError, match="needs losses="):
        pc.to_histories(log, **layout, loss_values=["dead"])


def test_empty_traps_are_skipped_counted_and_still_show_their_occasion(field):
    log, layout = field("empty_trap_rows.csv"), {"id": "tagID", "occasion": "date"}
    with pytest.raises(pc.DataError, match=r'69 missing values.*blank_ids="skip"'):
        pc.to_histories(log, **layout)
    with pytest.warns(pc.CaptureWarning, match="Skipped 69 rows"):
        animals = pc.to_histories(log, **layout, blank_ids="skip")
    assert figures(pc.HistoryModel("~ 1", animals).fit()) == [33.6, 30, 41.9]
    more = pd.concat([log, pd.DataFrame({"date": ["2031-08-10", None], "tagID": [" ", None]})])
    for pool in (None, "day"):
        longer = pc.to_histories(more, **layout, pool=pool, blank_ids="skip")
        assert longer["ch"].tolist() == ("0" + animals["ch"]).tolist()
    counts = pc.to_counts(more, **layout, blank_ids="skip")["captures"]
    assert counts.tolist() == animals["ch"].str.count("1").tolist()
    lists = pc.to_lists(more, id="tagID", source="date", blank_ids="skip")
    assert lists.iloc[:, 1:].sum(axis=1).tolist() == counts.tolist()


def test_a_blank_site_is_not_skipped_as_an_empty_trap():
    log = pd.DataFrame({"site": ["a", None, "a", "a"], "id": [1, 2, 3, None], "occasion": 1})
    with pytest.raises(pc.DataError, match="'site' has 1 missing value, in row 1"):
        pc.to_histories(log, id=["site", "id"], blank_ids="skip")


def test_capture_times_take_several_id_columns_and_blank_frames(reference_file):
    events = pc.read(reference_file("capture_times.csv"))
    plain = pc.IntensityModel("~ z", events, duration=30).fit()
    split = events.assign(site=events["id"] % 2, id=events["id"] // 2)
    split = pd.concat([split, pd.DataFrame({"site": [0], "time": [3.0]})], ignore_index=True)
    fit = pc.IntensityModel("~ z", split, id=["id", "site"], duration=30, blank_ids="skip").fit()
    assert figures(fit) == figures(plain)
    assert fit.influence().index.names == ["site", "id"] and len(fit.abundance("site")) == 2
    ours, theirs = (x.bootstrap(3, seed=1, progress=False).estimates["N"] for x in (fit, plain))
    assert ours.tolist() == approx(theirs.tolist())


def test_a_row_for_each_fish(field):
    fish = field("fish_rows.csv")
    sites = pc.fit_each(fish, "Site", lambda rows: pc.RemovalModel(rows, occasion="Method"))
    found = sites[["N", "lower", "upper"]].round(1).to_numpy()[:2].tolist()
    assert found == [[103.8, 97.2, 119.3], [61.6, 57, 76.3]]
    with pytest.warns(pc.CaptureWarning, match="'Site' has several values"):
        pc.RemovalModel(fish, occasion="Method").fit()


@given(st.lists(st.integers(0, 9), min_size=2, max_size=4), st.randoms())
def test_fish_in_any_order_are_their_tally(later, random):
    catches = [40, *later]
    passes = np.repeat([f"Pass {k + 1}" for k in range(len(catches))], catches).tolist()
    random.shuffle(passes)
    model = pc.RemovalModel(pd.DataFrame({"run": passes}), occasion="run", occasions=len(catches))
    assert model.specification.likelihood.totals.caught.tolist() == catches


def test_fish_carry_the_effort_of_their_pass():
    fish = pd.DataFrame({"pass": np.repeat([1, 2, 3], [60, 20, 15])})
    fish["seconds"] = fish["pass"].map({1: 600, 2: 400, 3: 700}).mask(fish.index == 0)
    wanted = pc.RemovalModel([60, 20, 15], effort=[600, 400, 700]).fit().N
    assert approx(wanted) == pc.RemovalModel(fish, occasion="pass", effort="seconds").fit().N
    fish.loc[5, "seconds"] = 60
    with pytest.raises(pc.DataError, match=r"row 5\. Its pass has another effort"):
        pc.RemovalModel(fish, occasion="pass", effort="seconds")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"pass": [1, 1, 2], "Count": [30, 8, 9]}, "'Count' seems to hold numbers caught"),
        ({"pass": [1, 2, 3], "trout": [30, 8, 2]}, "Name the column of catches"),
        ({"pass": [1, 1, 3], "length": 90}, "The one before it is missing"),
        ({"pass": ["early", "early", "late"], "length": 90}, "order of the passes"),
        ({"pass": [1, 1, None], "length": 90}, "Each animal needs its pass"),
    ],
)
def test_rows_that_may_not_be_fish_are_refused(columns, message):
    with pytest.raises(pc.DataError, match=message):
        pc.RemovalModel(pd.DataFrame(columns), occasion="pass")


def test_one_fish_in_each_pass_is_still_a_row_for_each():
    fish = pd.DataFrame({"pass": [1, 2], "Length_mm": [90, 120]})
    assert pc.RemovalModel(fish, occasion="pass", occasions=3).specification.seen == 2


def test_a_row_that_says_no_fish_is_not_counted_in_silence():
    fish = pd.DataFrame({"pass": [1] * 9 + [2, 2, 3], "length": [*range(90, 101), None]})
    with pytest.warns(pc.CaptureWarning, match="row 11.*caught nothing"):
        pc.RemovalModel(fish, occasion="pass").fit()


@pytest.mark.parametrize("unknown", [np.nan, "?", "-"])
@pytest.mark.parametrize(
    "words", [("obs", "un"), ("X", "O"), ("Present", "absent"), ("ja", "nein")]
)
def test_the_unseen_cell_in_any_coding(field, words, unknown):
    table = field("unseen_cell.csv")
    table[LISTS] = np.where(table[LISTS] == "obs", *words)
    table["y"] = [unknown, *table["y"][1:]]
    fit = pc.ListModel("~ clinic + lab + deaths", table, lists=LISTS, weights="y").fit(
        "conditional"
    )
    assert round(fit.N, 1) == 866.4 and "the unseen whose number is estimated: row 0" in str(fit)


def test_only_the_unseen_cell_may_be_blank(field):
    table = field("unseen_cell.csv")
    table.loc[3, "y"] = np.nan
    with pytest.raises(pc.DataError, match="1 missing value, in row 3"):
        pc.ListModel("~ clinic + lab + deaths", table, lists=LISTS, weights="y")
    strings = pd.DataFrame({"ch": ["00", "10", "01", "11"], "n": [None, 280, 60, 20]})
    assert round(pc.HistoryModel("~ occasion", strings, weights="n").fit().N) == 1191


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("name", ["year_typo.csv", "losses.inp", "trapping_log.xlsx"])
def test_a_compressed_file_reads_as_the_plain_one(reference_file, tmp_path, name):
    path = reference_file(f"field/{name}")
    content, wanted = path.read_bytes(), pc.read(path)
    for suffix, module in {".gz": gzip, ".bz2": bz2, ".xz": lzma, "": gzip}.items():
        (packed := tmp_path / f"{name}{suffix}").write_bytes(module.compress(content))
        pd.testing.assert_frame_equal(pc.read(packed), wanted)
    archive = zipped(tmp_path / "a.zip", {f"data/{name}": content, f"__MACOSX/._{name}": b""})
    pd.testing.assert_frame_equal(pc.read(archive), wanted)


def test_a_compressed_file_is_one_file_within_the_limit(tmp_path, monkeypatch):
    with pytest.raises(pc.DataError, match=r"holds 2 files \('a.csv', 'b.csv'\)"):
        pc.read(zipped(tmp_path / "two.zip", {"a.csv": "x\n1", "b.csv": "x\n2"}))
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    (tmp_path / "big.csv.gz").write_bytes(gzip.compress(b"x\n" + b"1\n" * 600))
    with pytest.raises(pc.DataError, match="unpacked, is over the limit"):
        pc.read(tmp_path / "big.csv.gz")
