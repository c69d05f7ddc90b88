import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_capture.errors import CaptureWarning, DataError
from pymc_capture.files.mark import parse_inp
from pymc_capture.files.reading import read

PIECES = ["011", "10", "1", "0", "-1", "2.5", ".", "1e999", " ", " ", ";", "\n", "/*", "*/", "x"]


@settings(max_examples=200)
@given(
    st.text(max_size=30)
    | st.lists(st.sampled_from(PIECES), max_size=20).map("".join)
    | st.lists(st.sampled_from(PIECES[:8]), max_size=4).map(lambda c: f"01 {' '.join(c)};" * 9),
    st.none() | st.integers(-1, 3),
)
def test_any_input_gives_a_table_or_a_data_error(text, groups):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CaptureWarning)
        try:
            frame = parse_inp(text, "a.inp", groups)
        except DataError as error:
            assert "a.inp" in str(error)
        else:
            assert len(frame) > 0 and (frame["freq"] >= 0).all()


@given(
    st.lists(
        st.tuples(st.text("01", min_size=4, max_size=4), st.integers(1, 9), st.integers(-5, 5)),
        min_size=1,
    ),
    st.sampled_from(["", "\n", " /* a; b */\n", " // note\n"]),
)
def test_written_records_come_back(rows, between):
    text = between.join(f"{ch} {freq}\n {mass};" for ch, freq, mass in rows)
    frame = parse_inp(text, "a.inp", covariates=["mass"])
    assert list(frame) == ["ch", "freq", "mass"]
    assert list(frame.itertuples(index=False, name=None)) == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("011 1.5;", "whole number"),
        ("011 1\n110 1\n101 1;", "line 1 .* semicolon"),
        ("011 1;\n110", "line 2 .* no frequency"),
        ("/* a 011 1;\n/* b */ 110 1;", "line 1 .* not closed"),
        ("011 1;\n\n11 1;", "line 3 .* leading zeros"),
        ("011;", "no frequency"),
        ("011 1 male;", "'male'"),
        ("/* nothing */", "no records"),
        ("011 3 1; 110 2 0; 011 4 0;", "groups="),
    ],
)
def test_refusals_name_the_cause(text, message):
    with pytest.raises(DataError, match=message):
        parse_inp(text, "a.inp")


@pytest.mark.parametrize(
    ("numbers", "inferred", "total"),
    [
        (["1 0", "0 1"] * 4, "2 groups and 0 covariates", 8),
        (["1 0", "1 1"] * 4, "1 group and 1 covariate", 8),
        (["1 0 25", "0 1 31"] * 4, "2 groups and 1 covariate", 8),
        (["3 0.5", "2 1"], "1 group and 1 covariate", 5),
        (["5 0", "1 3"] * 4, "2 groups and 0 covariates", 36),
    ],
)
def test_what_is_inferred_is_said(numbers, inferred, total):
    text = "".join(f"{k + 1:04b} {cells};" for k, cells in enumerate(numbers))
    with pytest.warns(CaptureWarning, match=inferred):
        assert parse_inp(text, "a.inp")["freq"].sum() == total


def test_rabbits(reference_file):
    frame = read(reference_file("files/edwardsandeberhardt.inp"))
    assert list(frame) == ["ch", "freq"]
    assert (frame["freq"].sum(), set(frame["ch"].str.len())) == (76, {18})


def test_mice(reference_file):
    with pytest.warns(CaptureWarning, match="2 groups"):
        frame = read(reference_file("files/mouse_groups.inp"))
    assert frame.groupby("group")["freq"].sum().to_dict() == {"g1": 50, "g2": 44}


def test_ducks(reference_file):
    with pytest.warns(CaptureWarning, match="1 group and 4 covariates"):
        frame = read(reference_file("files/blckduck.inp"))
    assert len(frame) == 48
    assert frame.iloc[0].tolist() == ["1100000000000000", 1, 1, 1.16, 27.7, 4.19]
