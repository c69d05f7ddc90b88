"""A column that matters is not passed over in silence, and a file is read as what it is."""

import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pytest import approx

import pymc_capture as pc
from pymc_capture.cli import main

TALLY = pd.DataFrame({"y": [1, 2, 3, 4], "n": [300, 45, 15, 28]})
PATTERNS = pd.DataFrame({"a": [1, 0, 1], "b": [0, 1, 1], "n": [80, 60, 20]})
LOG = pd.DataFrame({"id": [1, 2, 3, 1], "occasion": [1, 1, 2, 2], "freq": [4, 2, 3, 4]})
PASSES = pd.DataFrame({"traps": 400, "caught": [181, 120, 44], "Net effort": [20, 20, 10]})


@pytest.mark.parametrize("name", ["freq", "Frequency", "n_individuals", "n", "birds", "weight"])
@pytest.mark.parametrize(
    ("table", "call"),
    [
        (TALLY, lambda table: pc.CountModel("y ~ 1", table).fit()),
        (TALLY, lambda table: pc.chao("y ~ 1", table)),
        (TALLY, lambda table: pc.zelterman("y ~ 1", table)),
        (PATTERNS, lambda table: pc.ListModel("~ a + b", table, lists=["a", "b"])),
        (PATTERNS, lambda table: pc.HistoryModel("~ 1", table, histories=["a", "b"])),
    ],
)
def test_a_tally_without_weights_is_named(table, call, name):
    with pytest.warns(pc.CaptureWarning) as issued:
        call(table.rename(columns={"n": name}))
    assert any(f'weights="{name}"' in str(own.message) for own in issued)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: pc.to_counts(LOG), "'freq'"),
        (lambda: pc.to_histories(LOG), "'freq'"),
        (lambda: pc.to_lists(LOG, source="occasion"), "'freq'"),
        (lambda: pc.IntensityModel("~ 1", LOG, time="occasion", duration=2).fit(), "'freq'"),
        (lambda: pc.moran(PASSES), "'Net effort'.*TrappingModel"),
        (lambda: pc.TrappingModel(PASSES).fit(), "'Net effort'.*duration"),
        (
            lambda: pc.CountModel("y ~ 1", TALLY.assign(exposure=[1, 2, 2, 5]), weights="n").fit(),
            r'offset="log\(exposure\)"',
        ),
        (
            lambda: pc.HistoryModel(
                "~ 1",
                PATTERNS,
                histories=["a", "b"],
                weights="n",
                occasion_data=pd.DataFrame({"effort": [1, 3]}),
            ).fit(),
            "'effort'.*formula",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
def test_unused_effort_and_frequencies_in_a_log_are_named(call, said):
    with pytest.warns(pc.CaptureWarning, match=said):
        call()


def test_the_columns_of_individuals_raise_no_alarm():
    rng, nights = np.random.default_rng(0), [f"y{j}" for j in range(1, 7)]
    with warnings.catch_warnings(action="error"):
        pc.HistoryModel("~ 1", pc.load_deer_mice(), histories=nights)
        for rows in (10, 30, 300):
            table = pd.DataFrame({"id": range(rows), "y": 1 + rng.poisson(0.6, rows)})
            pc.CountModel("y ~ 1", table.assign(age=rng.integers(1, 80, rows))).fit()


@pytest.mark.parametrize("name", ["x.inp", "X.INP", "x.inp.txt", "x.txt", "x.dat"])
def test_a_mark_file_counts_its_frequencies_under_any_name(tmp_path, capsys, name):
    (path := tmp_path / name).write_text("/* two nights */\n10 80;\n01 60;\n11 20;\n")
    wanted = pc.HistoryModel("~ 1", PATTERNS, histories=["a", "b"], weights="n").fit().N
    assert approx(wanted) == pc.HistoryModel("~ 1", path).fit().N
    assert main(["histories", str(path), "~ 1"]) == 0
    assert f"{wanted:.1f}" in capsys.readouterr().out


def test_a_saved_tag_stays_text_and_reads_back(tmp_path):
    tags = ["=1+1", "+A1", "-x", "@SUM(A1)", "'=2", "plain"]
    log = pd.DataFrame({"id": [*tags, *tags[:3]], "occasion": [1] * 6 + [2] * 3})
    log.to_parquet(source := tmp_path / "log.parquet")
    saved = tmp_path / "table.csv"
    command = ["counts", str(source), "captures ~ 1", "--id", "id", "--save-table", str(saved)]
    assert main(command) == 0
    assert not pd.read_csv(saved)["id"].str.match("[-=+@]").any()
    assert pc.read(saved)["id"].tolist() == tags


@pytest.mark.parametrize("column", ["captures", "fat", "site"])
def test_an_arrow_dictionary_is_its_values(column):
    birds = pc.load_prinia().assign(site=lambda own: np.where(own["length"] > 0, "p", "q"))
    coded = pd.arrays.ArrowExtensionArray(pa.array(birds[column].tolist()).dictionary_encode())
    ours, plain = (
        pc.CountModel("captures ~ fat + site", own).fit().abundance("site").to_numpy()
        for own in (birds.assign(**{column: coded}), birds)
    )
    assert ours == approx(plain)


def test_gaps_are_counted_in_individuals():
    with pytest.raises(pc.DataError, match="for 43 individuals, in rows 2, 3"):
        pc.CountModel("y ~ x", TALLY.assign(x=[1, 2, None, None]), weights="n")


@pytest.mark.parametrize("units", ["tag,(dd/mm/yyyy),g", ",,g", ",date,"])
def test_a_row_of_units_in_a_log_is_named(tmp_path, units):
    rows = [f"a{i % 4},2024-03-0{i + 1},{20 + i % 4}" for i in range(8)]
    (path := tmp_path / "log.csv").write_text("\n".join(["id,date,mass", units, *rows]))
    with pytest.raises(pc.DataError, match=r"Line 2.*units"):
        pc.to_histories(path, occasion="date")
