"""Comments, workbooks and Stata files, and what a log may hold."""

import io
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_capture as pc
from pymc_capture.cli import main
from pymc_capture.files import limits

quiet = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
XLS = (Path(__file__).parents[1] / "simulated" / "field" / "voles.xls").read_bytes()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def of_content(content, name="log.csv", **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return pc.read(folder / name, **options)

    return of_content


@pytest.mark.parametrize(
    "text, tags",
    [
        ("# A study, of voles\nid,occ\n1,1\n# rain, all night\n2,2\n#\n## end\n", [1, 2]),
        ("# voles\n# id occ\n1 1\n#day two was wet\n2 2\n", [1, 2]),
        ("# id,occ\n# checked twice\n1,1\n2,2\n", [1, 2]),
        ("Voles of May\n\n# x,id,occ\n1,1,1\n1,2,2\n", [1, 2]),
        ("# id,occ\n1,\n2,\n", [1, 2]),
        ("#id\tocc\n1\t1\n2\t2\n", [1, 2]),
        ("# id occ\nA first\nB first\n", ["A", "B"]),
        ("# two words\nid occ\nA first\nB first\n", ["A", "B"]),
        ("id,occ\n#1,1\n#2,1\n#1,2\n", ["#1", "#2", "#1"]),
        ("# id occ\n#a 1\n#b 1\n#a 2\n", ["#a", "#b", "#a"]),
        ("id;occ\n# 1;1\n# 2;1\n# 1;2\n", ["# 1", "# 2", "# 1"]),
        ("#,id,occ\n1,7,1\n2,8,1\n", [7, 8]),
        ("# id occ\n7 1\n8 1\n", [7, 8]),
    ],
)
def test_comments_go_and_tags_stay(text, tags, read):
    table = read(text)
    assert table["id"].tolist() == tags and list(table)[-2:] == ["id", "occ"]


@pytest.mark.parametrize(
    "line, tags, said",
    [
        ("# 9", "12", "commented out"),
        ("#2", "12", "commented out"),
        ("#9", ["1", "#9", "2"], "tag"),
    ],
)
def test_a_line_that_could_be_either_is_told_of_and_can_be_settled(line, tags, said, read):
    text = f"id,occ\n1,1\n{line},1\n2,2\n"
    with pytest.warns(pc.CaptureWarning, match=f"Line 3.*{said}"):
        assert read(text, text="id")["id"].tolist() == list(tags)
    assert len(read(text, comment="always")) == 2 and len(read(text, comment="never")) == 3


def test_a_column_may_count_with_the_mark(read):
    table = read("# caught,pass\n90,1\n60,2\n41,3\n")
    assert list(table) == ["# caught", "pass"] and round(pc.RemovalModel(table).fit().N) == 270


def test_the_last_record_of_a_mark_file_may_lack_its_semicolon(read):
    with pytest.warns(pc.CaptureWarning, match="line 2, has no semicolon"):
        assert read("011 4;\n110 2\n", "a.inp")["freq"].tolist() == [4, 2]


def ods(rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    sheet = f'<table:table table:name="Log">{rows}</table:table>'
    body = f"<office:spreadsheet>{sheet}</office:spreadsheet>"
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body>{body}</office:body>"
            "</office:document-content>",
        )
    return content.getvalue()


def row(*cells, times=1):
    return (
        f'<table:table-row table:number-rows-repeated="{times}">{"".join(cells)}</table:table-row>'
    )


def cell(text, kind="string", more=""):
    start = f'<table:table-cell office:value-type="{kind}" {more}>'
    return f"{start}<text:p>{text}</text:p></table:table-cell>"


def number(value, shown=None):
    return cell(shown or value, "float", f'office:value="{value}"')


def vole(tag, day, weight, dead, ratio):
    date = cell("", "date", f'office:date-value="2024-05-{day:02}"')
    dead = cell("", "boolean", f'office:boolean-value="{dead}"')
    return row(number(tag, f"{tag:03}"), date, number(weight), dead, ratio)


ERROR = cell("#DIV/0!", more='table:formula="of:=1/0" office:string-value=""')
ODS = ods(
    row(*map(cell, ["tag", "date", "weight", "dead", "ratio"]))
    + vole(7, 1, 12.5, "false", number(1))
    + vole(12, 2, 14, "false", ERROR)
    + vole(7, 13, 13, "true", number(1))
    + row('<table:table-cell table:number-columns-repeated="16384"/>', times=1_048_000)
)
VOLES = {"tag": ["007", "012", "007"], "date": ["2024-05-01", "2024-05-02", "2024-05-13"]}
VOLES |= {"weight": [12.5, 14, 13], "dead": [False, False, True], "ratio": ["1", "#DIV/0!", "1"]}


def dta(version=118):
    table = pd.DataFrame({"ch": ["011", "100", ""], "sex": [1, 2, 1], "seen": [0, 1, 1]})
    labels = {"sex": {1: "male", 2: "female"}, "seen": {0: "missed", 1: "caught"}}
    table.to_stata(content := io.BytesIO(), write_index=False, value_labels=labels, version=version)
    return content.getvalue()


def test_workbooks_keep_zeros_dates_and_errors(read):
    assert read(ODS, "a.ods").to_dict("list") == VOLES
    assert read(XLS, "a.xls", sheet=2).to_dict("list") == VOLES
    with pytest.warns(pc.CaptureWarning, match="Only 'Log' is read"):
        read(XLS, "a.xls")


@pytest.mark.parametrize("version", [114, 118])
def test_stata_gives_labels_to_factors_and_numbers_to_captures(version, read):
    table = read(dta(version), "a.dta")
    assert table["ch"][:2].tolist() == ["011", "100"] and table["ch"].isna()[2]
    assert table["sex"].tolist() == ["male", "female", "male"] and table["seen"].sum() == 2


@quiet
@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS", "MAX_BYTES"])
def test_the_limits_hold(limit, read, monkeypatch):
    monkeypatch.setattr(limits, limit, 2)
    for content in (XLS, ODS, dta()):
        with pytest.raises(pc.DataError, match="limit"):
            read(content)


def test_a_cell_that_repeats_without_end_is_refused_before_it_is_written_out(read):
    wide = cell("x", more='table:number-columns-repeated="4000"')
    with pytest.raises(pc.DataError, match="The limit is"):
        read(ods(row(wide, times=1_000_000)))


@quiet
@settings(max_examples=60)
@given(
    st.sampled_from([XLS, ODS, dta(), dta(114)]),
    st.floats(0, 1),
    st.binary(max_size=4),
    st.booleans(),
)
def test_a_damaged_file_gives_a_table_or_a_data_error(read, content, share, patch, is_cut):
    at = int(share * len(content))
    with suppress(pc.DataError):
        rest = b"" if is_cut else content[at + len(patch) :]
        assert isinstance(read(content[:at] + patch + rest, "a.dta"), pd.DataFrame)


WORDS = st.sampled_from(["#", "##", "#a", "# id", "#1", "id", "occ", "1", "-1", "2", "0", "", "1."])


@quiet
@settings(max_examples=60)
@given(st.lists(st.lists(WORDS, max_size=3), max_size=6), st.sampled_from(", \t"))
def test_any_commented_text_gives_a_table_or_a_data_error(read, lines, separator):
    with suppress(pc.DataError):
        table = read("\n".join(map(separator.join, lines)))
        assert len(table) < len(lines)
        assert len(pc.to_histories(table, occasion="occ")) <= len(table)


@given(
    st.lists(st.tuples(st.integers(0, 4), st.text("ab ,#", max_size=9)), max_size=4),
    st.sampled_from(", ;"),
)
def test_remarks_anywhere_change_nothing(read, remarks, separator):
    lines = [separator.join(own) for own in (["id", "occ"], "a1", "b1", "a2")]
    wanted = read("\n".join(lines))
    for at, text in remarks:
        lines.insert(at, f"# {text}")
    pd.testing.assert_frame_equal(read("\n".join(lines)), wanted)


def test_an_id_may_be_several_columns():
    log = pd.DataFrame({"site": [*"nnss"], "tag": [1, 1, 1, 2], "source": [*"abab"]})
    counts = pc.to_counts(log, id=["site", "tag"], covariates="site")
    assert counts.to_numpy().tolist() == [["n", 1, 2], ["s", 1, 1], ["s", 2, 1]]
    assert list(pc.to_lists(log, id=["site", "tag"])) == ["site", "tag", "a", "b"]


@pytest.mark.parametrize("tag, times", [(0, 5), (9999, 6), ("?", 2), ("unmarked", 9), ("juv", 15)])
def test_a_placeholder_tag_is_warned_of(tag, times):
    tags = [1, 2, 2, 3, 4]
    with pytest.warns(pc.CaptureWarning, match=f"'id' is '.?{str(tag)[1:]}' in rows 5, 6"):
        pc.to_counts(pd.DataFrame({"id": tags + [tag] * times}))
    with warnings.catch_warnings(action="error"):
        pc.to_counts(pd.DataFrame({"id": tags + [5] * 7}))


DATES = ["2024-04-28 23:00", "2024-04-29 08:00", "2024-04-29 17:00", "2024-05-05 10:00"]
DATED = pd.DataFrame({"id": [*"abba"], "occasion": DATES})


@pytest.mark.parametrize(
    "pool, wanted", [("day", ["101", "010"]), ("week", ["11", "01"]), ("month", ["11", "10"])]
)
def test_dates_are_pooled(pool, wanted, tmp_path):
    assert pc.to_histories(DATED, pool=pool)["ch"].tolist() == wanted
    local = DATED.assign(occasion=DATED["occasion"] + "-05:00")
    assert pc.to_histories(local, pool=pool)["ch"].tolist() == wanted
    assert pc.to_counts(DATED, occasion="occasion", pool=pool)["captures"].tolist() == [2, 1]
    DATED.to_csv(log := tmp_path / "log.csv", index=False)
    main(["histories", str(log), "~ 1", "--id", "id", "--pool", pool, "--save-table", f"{log}.txt"])
    assert pc.read(f"{log}.txt")["ch"].tolist() == wanted


def test_pooled_dates_keep_a_survey_that_caught_nothing():
    surveys = ["2024-04-20", "2024-04-28", "2024-04-29", "2024-05-05"]
    assert pc.to_histories(DATED, pool="week", occasions=surveys)["ch"].tolist() == ["011", "001"]
    with pytest.raises(pc.DataError, match=r"row 0.*that week"):
        pc.to_histories(DATED, pool="week", occasions=surveys[2:])


@quiet
def test_losses_in_a_log():
    log = pd.DataFrame({"id": [*"aabb"], "occasion": [1, -2, 2, 3], "died": [0, 1, 0, 0]})
    wanted = [["a", "110", 1], ["b", "011", 0]]
    assert pc.to_histories(log).to_numpy().tolist() == wanted
    unsigned = log.assign(occasion=log["occasion"].abs())
    assert pc.to_histories(unsigned, losses="died").to_numpy().tolist() == wanted
    assert pc.to_histories(log, occasions=[-2, 1, 2, 3])["ch"].tolist() == ["1100", "0011"]
    assert pc.to_histories(log.assign(occasion=[-1, 0, 0, 1]))["ch"].tolist() == ["110", "011"]
    with pytest.raises(pc.DataError, match=r"row 1\. That individual was lost at an earlier"):
        pc.to_histories(log.assign(occasion=[-1, 2, 2, 3]))
