import csv
import datetime
import io
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from pymc_capture.errors import CaptureWarning, DataError
from pymc_capture.files import limits
from pymc_capture.files.reading import read

CLEAN = "id,ch,wing,site,n\n007,0110,45.5,Río,1\n012,1001,1046.25,Moor,2\n120,0001,,Río,1\n"
EXPECTED = pd.DataFrame(
    {
        "id": ["007", "012", "120"],
        "ch": ["0110", "1001", "0001"],
        "wing": [45.5, 1046.25, np.nan],
        "site": ["Río", "Moor", "Río"],
        "n": [1, 2, 1],
    }
)
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("reading") / "field.csv"

    def save_and_read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, **options)

    return save_and_read


def workbook(*sheets, number_format="General"):
    book = openpyxl.Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"year{number}")
        for row in rows:
            sheet.append(row)
        for cell in sheet["A"]:
            cell.number_format = number_format
    book.save(stream := io.BytesIO())
    return stream.getvalue()


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"]},
    "line ends": CLEAN.replace("\n", "\r", 2).replace("\n", "\r\n"),
    "combining accent": CLEAN.replace("í", "i\u0301", 1),
    "semicolons": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1046", "1.046"),
    "thousands spaces": SEMICOLONS.replace("1046", "1\u00a0046"),
    "thousands commas": CLEAN.replace("1046.25", '"1,046.25"'),
    "declared separator": "sep=|\n" + CLEAN.replace(",", "|"),
    "tabs": CLEAN.replace(",,", ",.,").replace(",", "\t"),
    "whitespace": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "whitespace and decimal commas": SEMICOLONS.replace(";;", ";NA;").replace(";", " "),
    "spaces": CLEAN.replace(",", " , ").replace("Moor ", '"Moor"'),
    "title": "Spring survey\n\n" + CLEAN,
    "padded title": "Spring survey,,,,\n,,,,\n" + CLEAN,
    "comments": "# birds, spring, by site, with wings, and more\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "separator after the rows": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "code fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("form", SAME)
def test_saved_forms_give_the_same_table(load, form):
    assert_frame_equal(load(SAME[form]), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "Windows-1252: line 2"),
        (CLEAN.encode().replace("í".encode(), b"\xed", 1), "Windows-1252"),
        ("Exported,2024-01-31\nRows,3\n\n" + CLEAN, "Line 4 .* header"),
        (CLEAN.replace("Moor", "Moor\0"), "NUL bytes from line 3"),
    ],
)
def test_guesses_are_stated(load, content, message):
    with pytest.warns(CaptureWarning, match=message):
        assert_frame_equal(load(content), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message", "columns"),
    [
        ("a,b,c\n1,2,3\n4,5\n", "fewer cells.*line 3", ["a", "b", "c"]),
        ("a,a,b\n1,2,3\n", "shares the name", ["a_1", "a_2", "b"]),
        ("a,b,\n1,2,x\n3,4,y\n", "no name", ["a", "b", "column_3"]),
        ("a,b,\nx,y,z\nu,v,w\n", "no name", ["a", "b", "column_3"]),
        ("n\n1\n\n2\n", "empty lines", ["n"]),
        ("id,n\na,1\nb,2\nc,1\nd,1\n,5\n", "sums of those above", ["id", "n"]),
        ("a;b\n1;4,5\n2;ca 5\n3;6,5\n", "'ca 5', so it stays text", ["a", "b"]),
        ('a,b\n1,"4,5"\n', "decimal commas", ["a", "b"]),
        ("site n\nNorth pond 1\nSouth pond 2\n", "row name", ["row_name", "site", "n"]),
        ("Survey,spring\nBy,boat\n\nid,n\na,1\nb,2\n", "Line 4", ["id", "n"]),
    ],
)
def test_doubtful_layouts_warn(load, content, message, columns):
    with pytest.warns(CaptureWarning, match=message):
        assert list(load(content)) == columns


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("0110,1\n1001,2\n", "not a header"),
        ("a1,1,0\na2,0,1\n", "not a header"),
        ("id,wing\n1,45,5\n2,46,5\n", "Line 2 .* 3 cells"),
        ("a b c\n1 2 3\n4 5\n", "Line 3 .* 2 cells"),
        ('n,note\n1,"\n2,"\n3,x\n', "line 2 .* quote"),
        ('n,note\n1,"open\n2\n3\n', "line 2 .* quote"),
        ("id,n\na,1\nb,2\nTotal,3\n", "Line 4 .* summary"),
        ("n,sex\n1,m\n2,f\n3,Total\n", "Line 4 .* summary"),
        ("id,n\na,1\nid,n\nb,2\n", "Line 3 .* repeats the header"),
        ("wing,mass\nmm,g\n45,7\n46,8\n", "Line 2 .* units"),
        ("a;b\nx;1.234\n", "'1.234'.*decimal="),
        ('a,b\nx,"1,234"\n', "'1,234'.*decimal="),
        (b"\xd0\xcf\x11\xe0 and more", "as .xls .* locked"),
        (b"\x1f\x8b\x08\x00\x01\x02", "Cannot unpack"),
        (b"\x89PNG\x01\x02", "not text"),
        (b"PK\x03\x04 cut short", "as .xlsx"),
        (b"PAR1\x15 cut short", "as Parquet"),
    ],
)
def test_refusals_name_the_cause(load, content, message):
    with pytest.raises(DataError, match=message):
        load(content)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("a;b\nx;1.234\n", {"decimal": ","}, [1234]),
        ("a;b\nx;1.234\n", {"decimal": "."}, [1.234]),
        ("a;b\n0.5;1.234\n", {}, [1.234]),
        ("a;b\nx;1,234\n", {}, [1.234]),
        ("b\nЖук\n".encode("cp1251"), {"encoding": "cp1251"}, ["Жук"]),
        ("1,2\n3,4\n", {"names": ["a", "b"]}, [2, 4]),
        ("x,y\na,b\n1,2\n", {"header": 2}, [2]),
        ("a:b\n1:2\n", {"separator": ":"}, [2]),
        ("b\nNA\nEU\n", {"na_values": []}, ["NA", "EU"]),
        ("b\n1.1\n1.10\n", {"text": ["B"]}, ["1.1", "1.10"]),
        ("b\n01/02/2024\n", {"date_order": "dmy"}, [pd.Timestamp("2024-02-01")]),
        ("b\n1\nfew\n3\n", {}, ["1", "few", "3"]),
        ("b\n12E3\n12000\n", {}, ["12E3", "12000"]),
        ("b\n0x1F\n12\n", {}, ["0x1F", "12"]),
        ("b\n9007199254740993\n1\n", {}, ["9007199254740993", "1"]),
        ("b\nTRUE\nfalse\n", {}, [True, False]),
        ("b\nNone\nSome\n", {}, ["None", "Some"]),
        ("Spring survey\n\nb\n1\n2\n", {}, [1, 2]),
        ("Spring survey\na,b\n1,2\n3,4\n", {}, [2, 4]),
        ('a,b\n1,"two\nlines"\n2,x\n', {}, ["two\nlines", "x"]),
        ('"a" "b"\n"1" 5 "say \\"x\\""\n"2" 6 "y z"\n', {}, ['say "x"', "y z"]),
        ("a,b\n1,x\n2,y\n5,total length unsure\n", {}, ["x", "y", "total length unsure"]),
        ("b,1,2,3\nx,X,,\ny,,X,\n", {}, ["x", "y"]),
        ("# caught,b\n1,5\n2,6\n", {}, [5, 6]),
        ("b\nNorth pond\nSouth pond\n", {}, ["North pond", "South pond"]),
        ("a,b\n", {}, []),
    ],
)
def test_values(load, content, options, expected):
    assert load(content, **options)["b"].tolist() == expected


def test_a_history_column_is_text_without_any_leading_zero(load):
    assert load("CH\n110\n101\n")["CH"].tolist() == ["110", "101"]


def test_an_occasion_without_captures_keeps_its_column(load):
    assert list(load("a,b,c\nX,,\n,,X\n")) == ["a", "b", "c"]


def test_an_option_for_another_format_is_refused(load):
    with pytest.raises(DataError, match="sheet= does not apply"):
        load(CLEAN, sheet=1)


def test_a_path_is_a_local_file(tmp_path):
    (tmp_path / "a.csv").write_text(CLEAN, encoding="utf-8")
    with pytest.raises(DataError, match="Only local files"):
        read((tmp_path / "a.csv").as_uri())
    with pytest.raises(DataError, match="Cannot read"):
        read(tmp_path)


def test_excel(load):
    rows = [[7, "0110", 45.5, "Río", 1], [12, "1001", 1046.25, "Moor", 2], [], [120, "0001"]]
    rows[-1] += [None, "Río", 1]
    content = workbook([["Spring survey"], list(EXPECTED), *rows], number_format="000")
    assert_frame_equal(load(content), EXPECTED)


def test_excel_cells(load):
    row = [1, datetime.date(2024, 2, 1), True, "#DIV/0!", 1.234]
    assert load(workbook([list("abcde"), row])).iloc[0].tolist() == [1, "2024-02-01", *row[2:]]
    with pytest.raises(DataError, match=r"B2 .* no saved result"):
        load(workbook([["a", "b"], [1, "=A2+1"]]))


def test_excel_sheets(load):
    content = workbook([["n"], [1]], [["n"], [2]])
    with pytest.warns(CaptureWarning, match="year0.*year1"):
        assert load(content)["n"].tolist() == [1]
    assert load(content, sheet="year1")["n"].tolist() == [2]
    with pytest.warns(CaptureWarning, match="Only 'year1'"):
        assert load(workbook([["Cover"]], [["n"], [1], [2]]))["n"].tolist() == [1, 2]
    with pytest.raises(DataError, match="no sheet 'x'"):
        load(content, sheet="x")


def test_parquet_keeps_a_named_index(load):
    assert_frame_equal(load(EXPECTED.set_index("id").to_parquet()), EXPECTED)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
def test_limits(load, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    sheet = workbook([list(EXPECTED), *EXPECTED.fillna(0).to_numpy().tolist()])
    for content in [CLEAN, SAME["whitespace"], sheet, EXPECTED.to_parquet()]:
        with pytest.raises(DataError, match="limit"):
            load(content)


@given(
    st.lists(
        st.tuples(
            st.text("01", min_size=3, max_size=3),
            st.floats(allow_nan=False, allow_infinity=False).filter(lambda x: abs(x) < 1e15),
            st.from_regex(r"\A[a-cé][a-c ,;\t\"']{0,6}z\Z"),
        ),
        min_size=1,
        max_size=6,
    ),
    st.sampled_from(",;\t"),
)
def test_written_rows_come_back(load, rows, separator):
    csv.writer(stream := io.StringIO(), delimiter=separator).writerows([("ch", "x", "note"), *rows])
    assert list(load(stream.getvalue(), decimal=".").itertuples(index=False, name=None)) == rows


@settings(max_examples=150)
@given(st.binary(max_size=30) | st.text('01a.,;" \t\n\n#é', max_size=40))
def test_any_file_gives_a_table_or_a_data_error(load, content):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CaptureWarning)
        try:
            frame = load(content)
        except DataError as error:
            assert "field.csv" in str(error)
        else:
            assert isinstance(frame.index, pd.RangeIndex) and frame.columns.is_unique


def test_rmark_table(reference_file):
    frame = read(reference_file("files/Density.txt"))
    assert (len(frame), frame["ch"][0], frame["TotalIn"].isna().sum()) == (32, "01000", 15)


def test_r_table_with_row_names(reference_file):
    frame = read(reference_file("files/PLpopN_bird.txt"))
    clean = pd.read_csv(reference_file("prinia.csv"))
    assert frame[["y", "x"]].to_numpy().tolist() == clean[["captures", "wing"]].to_numpy().tolist()
