"""Ordinary files are read as they were saved, and messages number their rows as they do."""

import datetime
import decimal
import re
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest

import pymc_capture as pc
from pymc_capture.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
FIELD = Path(__file__).parents[1] / "simulated" / "field"


@pytest.mark.parametrize(
    ("name", "text", "row"),
    [
        ("plain.csv", "y,x\n1,2\n0,3\n", 3),
        ("titled.csv", "Spring survey\n\ny,x\n1,2\n\n# wet night\n2,5\n0,3\n", 8),
        ("wrapped.csv", 'y,x,note\n1,2,"two\nlines"\n0,3,\n', 4),
    ],
)
def test_a_row_is_numbered_as_in_its_file(tmp_path, capsys, name, text, row):
    (path := tmp_path / name).write_text(text)
    for call in (lambda: pc.CountModel("y ~ 1", path), lambda: pc.estimate(path, counts="y")):
        with pytest.raises(pc.DataError, match=f"in row {row} of {name}"):
            call()
    each = pc.fit_each(path, "x", lambda table: pc.CountModel("y ~ 1", table))
    assert f"in row {row}." in each["problem"][3]
    assert main(["counts", str(path), "y ~ 1", "--each", "x"]) in (0, 2)
    assert f"row {row} of {name}" in " ".join(" ".join(capsys.readouterr()).split())


def test_rows_of_a_sheet_and_of_a_mark_file(tmp_path):
    with pytest.raises(pc.DataError, match=r"row 74 of trapping_log\.xlsx"):
        pc.to_histories(FIELD / "trapping_log.xlsx", id="Tag No", occasion="Date")
    (path := tmp_path / "a.inp").write_text("/* voles */\n11 2;\n\n00 3;\n")
    with pytest.raises(pc.DataError, match=r"row 4 of a\.inp"):
        pc.HistoryModel("~ 1", path)


@pytest.mark.parametrize("name", ["body mass", "mass (g)", "body-mass", "fat %"])
def test_a_name_that_needs_backticks_gets_a_hint(name):
    birds = pc.load_prinia().rename(columns={"length": name})
    with pytest.raises(pc.DataError, match="backticks"):
        pc.CountModel(f"captures ~ {name}", birds)
    assert len(pc.CountModel(f"captures ~ `{name}`", birds).fit().params) == 2


@pytest.mark.parametrize("gap", ["n/a", "NaN", "NULL", "#N/A"])
@pytest.mark.parametrize("row", ["2024-03-01,a,{0},{0}", "{0},a,{0},{0}"])
def test_a_gap_in_the_first_row_is_no_unit(tmp_path, gap, row):
    tables = []
    for cell in (gap, ""):
        rest = [f"2024-03-0{k},b,2{k},1{k}" for k in range(2, 6)]
        (path := tmp_path / "log.csv").write_text(
            "\n".join(["date,id,g,mm", row.format(cell), *rest])
        )
        tables.append(pc.read(path))
    pd.testing.assert_frame_equal(*tables)
    assert pc.read(FIELD / "na_in_first_row.csv")["weight"].isna().tolist()[:2] == [True, False]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("capt.txt", "1 1 2 365 605\n1 6 1 605 605\n1 6 3 605 635\n"),
        ("stoatcapt.txt", "may a 2 T1\nmay b 1 T1\nmay b 3 T4\njune NONE 3 0\n"),
        ("capt.csv", "s,a,2,T1,f\ns,b,1,T1,m\ns,b,3,T4,m\n"),
    ],
)
def test_a_capture_file_of_secr_needs_no_header(tmp_path, name, text):
    (path := tmp_path / name).write_text(text)
    with pytest.warns(pc.CaptureWarning, match="secr's capture file"):
        assert pc.to_histories(path)["ch"].tolist() == ["010", "101"]


def test_a_header_of_numbered_occasions_is_not_secrs(tmp_path):
    (path := tmp_path / "captures.csv").write_text("id,sex,1,2\na,f,1,0\nb,m,1,1\n")
    assert list(pc.read(path)) == ["id", "sex", "1", "2"]


def test_stata_values_that_share_a_label_stay_apart(tmp_path):
    labels = {"region": {1: "north", 2: "other", 3: "other"}}
    table = pd.DataFrame({"y": [1, 2, 1, 3], "region": [1, 2, 3, 1]})
    for version in (114, 118):
        table.to_stata(tmp_path / "a.dta", write_index=False, value_labels=labels, version=version)
        regions = pc.read(tmp_path / "a.dta")["region"].tolist()
        assert regions == ["north", "other (2)", "other (3)", "north"]


def test_parquet_decimals_are_numbers_and_its_dates_are_dates(tmp_path):
    birds = pc.load_prinia().round(3)
    columns = {
        "captures": [decimal.Decimal(int(k)) for k in birds["captures"]],
        "length": [decimal.Decimal(f"{x:.3f}") for x in birds["length"]],
        "ring": [decimal.Decimal(10**17 + k) for k in range(len(birds))],
        "day": [datetime.date(2020, 1, 1 + k % 4) for k in range(len(birds))],
    }
    pyarrow.parquet.write_table(pa.table(columns), path := tmp_path / "a.parquet")
    for table in (path, pd.DataFrame(columns)):
        fits = [pc.CountModel("captures ~ length", data).fit() for data in (table, birds)]
        assert pytest.approx(fits[1].N) == fits[0].N
        with pytest.raises(pc.DataError, match="'day' holds dates"):
            pc.CountModel("captures ~ day", table)
    assert pc.read(path)["ring"].is_unique


@pytest.mark.parametrize(
    ("result", "recalculate", "read"), [(0, 1, None), (183, 1, 183), (0, 0, 0)]
)
def test_a_formula_saved_with_0_in_place_of_its_result(tmp_path, result, recalculate, read):
    book = openpyxl.Workbook()
    book.calculation.fullCalcOnLoad = bool(recalculate)
    for row in (["y", "freq"], [1, 1645], [2, "=100+83"], [3, 37]):
        book.active.append(row)
    book.save(draft := tmp_path / "draft.xlsx")
    with zipfile.ZipFile(draft) as old, zipfile.ZipFile(path := tmp_path / "a.xlsx", "w") as new:
        for part in old.namelist():
            new.writestr(part, re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % result, old.read(part)))
    if read is None:
        with pytest.raises(pc.DataError, match=r"Cell B3.*no saved result"):
            pc.read(path)
    else:
        assert pc.read(path)["freq"][1] == read
