import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pymc_capture.errors import CaptureWarning, DataError
from pymc_capture.tables.histories import capture_matrix
from pymc_capture.tables.table import Table


def matrix(**columns):
    return capture_matrix(Table.of(pd.DataFrame(columns)), list(columns)).tolist()


@given(
    arrays(np.int8, st.tuples(st.integers(1, 6), st.integers(2, 25)), elements=st.integers(0, 1)),
    st.sampled_from([(0, 1), (0.0, 1.0), (False, True), ("No", " yes"), (None, "X"), ("", "x")]),
)
def test_every_spelling_gives_the_same_matrix(truth, spelling):
    columns = {f"y{k}": [spelling[v] for v in column] for k, column in enumerate(truth.T)}
    assert matrix(**columns) == truth.tolist()
    assert matrix(ch=["".join(map(str, row)) for row in truth]) == truth.tolist()


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"a": [1, None], "b": [0, 1]}, "'a' is missing in row 1"),
        ({"a": [None, None], "b": [0, 1]}, "'a' is missing"),
        ({"a": ["X", None, "0"], "b": ["X"] * 3}, "'a' is missing"),
        ({"a": [1, 2], "b": [0, 1]}, "the value 2 in row 1"),
        ({"ch": ["0110", "011", "1000"]}, "'011' in row 1.*most have 4"),
        ({"ch": ["110", "1001"]}, "removed the leading zeros"),
        ({"ch": [110, 1001]}, "removed the leading zeros"),
        ({"ch": ["1.11E+17", "1001"]}, "loses digits"),
        ({"ch": [1.11e17, 1.01e17]}, "loses digits"),
        ({"ch": ["01.0", "1001"]}, "dot is not taken for a miss"),
        ({"ch": ["0120", "1001"]}, "string of 0 and 1"),
        ({"ch": ["0110", None]}, "missing value"),
    ],
)
def test_refusals_name_the_cause(columns, message):
    with pytest.raises(DataError, match=message):
        matrix(**columns)


def test_ones_and_blanks_are_read_with_a_warning():
    with pytest.warns(CaptureWarning, match="blank counts as not caught"):
        assert matrix(a=[1, None], b=[None, 1]) == [[1, 0], [0, 1]]


def test_numbers_of_one_length_are_read_with_a_warning():
    with pytest.warns(CaptureWarning, match="no leading zeros"):
        assert matrix(ch=[110, 101]) == [[1, 1, 0], [1, 0, 1]]


def test_a_column_cannot_be_two_occasions():
    with pytest.raises(DataError, match="named twice"):
        capture_matrix(Table.of(pd.DataFrame({"a": [1]})), ["a", "A"])
