import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from hypothesis import given
from hypothesis import strategies as st

import pymc_capture as pc
from pymc_capture.formulas.design import Design
from pymc_capture.formulas.parsing import parse
from pymc_capture.tables.merging import Merge
from pymc_capture.tables.table import Table

TERMS = ["0", "x", "z", "g", "h", "x:z", "z:x", "g:x", "x:h:z", "g:h", "g*x", "I(x**2)"]


def table(seed, rows=40):
    rng = np.random.default_rng(seed)
    factors = {"g": rng.choice(list("cab"), rows), "h": rng.choice(["no", "yes"], rows)}
    return pd.DataFrame({"x": rng.normal(size=rows), "z": rng.integers(5, size=rows), **factors})


@given(st.lists(st.sampled_from(TERMS), max_size=4), st.integers(0, 5))
def test_designs_are_formulaics(terms, seed):
    formula, data = " + ".join([*terms, "z"]), table(seed)
    design, wanted = Design.of(parse(formula), Table.of(data)), model_matrix(formula, data)
    assert design.names == list(wanted.columns)
    np.testing.assert_allclose(design.matrix.T, wanted, rtol=1e-14)
    for rows in (slice(None, None, -1), slice(3, 4)):  # The single row has fewer levels.
        again = design.for_table(Table.of(data[rows]))
        np.testing.assert_allclose(again.T, wanted[rows], rtol=1e-14)


def test_an_unknown_level_is_refused():
    design = Design.of(parse("~ g"), Table.of(table(0)))
    with pytest.raises(pc.DataError, match=r"does not know.*'d'"):
        design.for_table(Table.of(table(0).assign(g="d")))


@given(st.lists(st.tuples(st.integers(0, 3), st.sampled_from([0.5, 1e300, 0.1])), min_size=1))
def test_rows_merge_if_and_only_if_they_are_equal(rows):
    matrix = np.array(rows).T
    merge = Merge.of(matrix)
    assert len(merge.first) == len(set(rows))
    np.testing.assert_array_equal(merge.pick(matrix)[:, merge.kind], matrix)


def test_a_missing_value_merges_only_with_its_like():
    first, second = np.array([0, 0, 1, 1, 1.0]), np.array([1, 2, np.nan, 1, np.nan])
    assert Merge.of(first, second).kind.tolist() == [0, 1, 2, 3, 2]
