"""Bad input, models that are not identified, and estimates that do not exist."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pymc_capture as pc
from pymc_capture.models.mixtures.constraints import solve_constraints

MICE = pc.load_deer_mice()
THREE = {"100": 40, "010": 30, "001": 35, "110": 12, "101": 9, "011": 8, "111": 10}
EFFORT = pd.DataFrame({"effort": [1.0, 2, 3, 1, 2, 2]})


def changed(columns, value):
    table = MICE.astype({"weight": float})
    table.loc[7, columns] = value
    return {"data": table}


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("~ 1", changed(list(MICE)[:6], 0), "all zeros in row 7"),
        ("~ 1", changed("y2", 2), "'y2' has the value 2 in row 7"),
        ("~ weight", changed("weight", np.nan), "'weight' has 1 missing value, in row 7"),
        ("~ log(weight)", changed("weight", 0), r"'log\(weight\)' is not finite for row 7\."),
        (
            "~ 1",
            {"data": pd.DataFrame({"h": ["011", "01", "110"]}), "histories": "h"},
            "one length",
        ),
        ("~ 1", {"data": MICE[MICE["y1"] == 1].astype(str), "histories": "y1"}, "at least two"),
        ("~ marked", {"data": MICE.assign(marked=1)}, "'marked' clashes"),
        ("~ latent", {"data": MICE.assign(latent=1), "classes": 2}, "'latent' clashes"),
        ("~ sex", {"classes": 2}, "Add latent"),
        ("~ latent", {}, "classes=2"),
        ("~ 1", {"class_formula": "~ sex"}, "classes=2"),
        ("~ latent", {"classes": 1.5}, "whole number"),
        ("~ latent", {"classes": 2, "class_formula": "~ marked"}, "Move 'marked'"),
        ("~ latent", {"classes": 2, "constraints": ["latent[T.2] = 0"]}, "same capture"),
        ("~ y1", {}, "holds captures"),
        ("~ wieght", {}, "Did you mean 'weight'"),
        ("~ effort", {"occasion_data": EFFORT[:5]}, "5 rows"),
        ("~ effort", {"occasion_data": EFFORT.assign(occasion=[2, 1, 3, 4, 5, 6])}, "Sort"),
        ("~ sex", {"occasion_data": EFFORT.assign(sex=1)}, "in both"),
        ("~ occasion + effort", {"occasion_data": EFFORT}, "collinear"),
        ("~ marked", {"constraints": ["marked = 0", "marked = 1"]}, "contradicts"),
        ("~ marked", {"constraints": ["marked = Intercept = 0"]}, "every coefficient"),
        ("~ marked", {"constraints": [1]}, "as text"),
    ],
)
def test_bad_histories(mice, formula, options, message):
    with pytest.raises(pc.DataError, match=message):
        mice(formula, **options)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("~ a + b + c + d", {}, "'e' is not in the formula"),
        ("~ a + b + c + d + e + year", {}, "'year' has no effect"),
        ("~ a + b + c + d + e + latent", {"classes": 2}, "'latent' has no effect"),
        ("~ a + b + c + d + e + I(a * year)", {}, "with a colon"),
        ("~ a + b + c + d + e + I(a + b)", {}, "collinear"),
    ],
)
def test_bad_lists(five, formula, options, message):
    with pytest.raises(pc.DataError, match=message):
        five(formula, **options)


@pytest.mark.parametrize(("lists", "message"), [(17, "limit is 16"), (16, "limit is 4,000,000")])
def test_large_tables_are_refused(lists, message):
    table = pd.DataFrame(np.ones((99, lists), int)).add_prefix("l")
    with pytest.raises(pc.DataError, match=message):
        pc.ListModel(f"~ {'+'.join(table)} + l0:x", table.assign(x=range(99)), lists=list(table))


@pytest.mark.parametrize(
    "text", ["a", "a =", "a = z", "a = ab", "a * b = 0", "a b = 0", "a < b", "a = exit()", ""]
)
def test_constraints_that_are_not_linear_equations(text):
    with pytest.raises(pc.DataError, match="Cannot read"):
        solve_constraints([text], ["a", "b"])


@given(st.lists(st.lists(st.integers(-3, 3), min_size=4, max_size=4), max_size=3))
def test_constraints_leave_exactly_their_solutions(rows):
    names, matrix = ["a", "a:b", "I(a - 1)", "f[T.x=1]"], np.array(rows, float).reshape(-1, 4)
    targets = matrix @ [1, -2, 0.5, 3]
    sums = [" ".join(f"{k:+d} * {name}" for k, name in zip(r, names, strict=True)) for r in rows]
    texts = [f"{left} = {right}" for left, right in zip(sums, targets, strict=True)]
    basis, shift, free = solve_constraints(texts, names)
    np.testing.assert_allclose(matrix @ basis, 0, atol=1e-9)
    np.testing.assert_allclose(matrix @ shift, targets, atol=1e-9)
    assert np.linalg.matrix_rank(basis) == len(free) == 4 - np.linalg.matrix_rank(matrix.T @ matrix)


def test_a_frequency_column_is_not_ignored_in_silence(mice):
    with pytest.warns(pc.CaptureWarning, match='weights="freq"'):
        model = mice("~ marked", MICE.assign(freq=2))
    with pytest.warns(pc.CaptureWarning, match='weights="freq"'):
        assert 'weights="freq"' in str(model.fit())


@pytest.mark.parametrize("method", ["full", "conditional"])
def test_unidentified_models(mice, overlaps, method):
    three = MICE[MICE[["y1", "y2", "y3"]].any(axis=1)]
    two = MICE[MICE[["y1", "y2"]].any(axis=1)]
    for model in (
        overlaps("~ a * b", {"10": 30, "01": 20, "11": 10}),
        overlaps("~ a * b * c", THREE),
        overlaps("~ latent * (a + b + c)", THREE, classes=2),
        mice("~ latent", classes=4),
        mice("~ latent", three, histories=["y1", "y2", "y3"], classes=2),
        mice("~ occasion + marked", two, histories=["y1", "y2"]),
    ):
        with pytest.raises(pc.EstimationError, match="not identified"):
            model.fit(method)


@pytest.mark.parametrize("method", ["full", "conditional"])
@pytest.mark.parametrize(
    ("formula", "counts", "cause"),
    [
        ("~ a + b", {"10": 30, "01": 20, "11": 0}, "no overlap"),
        ("~ a + b", {"10": 1, "01": 1}, "no overlap"),
        ("~ (a + b + c) ** 2", THREE | {"110": 0}, "no finite estimate"),
        ("~ a * b + a * c", THREE | {"011": 0}, "no finite estimate"),
        # The number unseen is 0² / 0 here, and the full likelihood ends at N = n.
        ("~ (a + b + c) ** 2", THREE | {"111": 0, "100": 0, "110": 0}, "a = 1 and b = 1"),
    ],
)
def test_lists_without_an_estimate(overlaps, formula, counts, cause, method):
    with pytest.raises(pc.EstimationError, match=cause):
        overlaps(formula, counts).fit(method)


def test_an_empty_cell_that_leaves_n_alone(overlaps):
    counts = THREE | {"110": 0, "111": 0}
    with pytest.warns(pc.CaptureWarning) as caught:
        fit = overlaps("~ a * b + c", counts).fit("conditional")
    assert "No one has a = 1 and b = 1" in str(caught[-1].message)
    assert pytest.approx(87 * 52 / 17) == fit.N  # Petersen, with a and b as one list


def test_a_group_that_was_never_recaptured(mice):
    once = MICE.iloc[:, :6].sum(axis=1) == 1
    site = np.where(once & (MICE["sex"] == 1), "north", "south")
    with pytest.raises(pc.EstimationError, match="site = 'north'"):
        mice("~ site", MICE.assign(site=site)).fit()


def test_a_class_that_the_data_do_not_support(overlaps):
    binomial = {f"{k:04b}": 10 for k in range(1, 16)}
    table = overlaps("~ a + b + c + d", binomial).specification.rows.table.frame
    model = pc.HistoryModel("~ latent", table, histories=list("abcd"), classes=2, weights="freq")
    with pytest.warns(pc.CaptureWarning) as caught:
        model.fit()
    assert any("do not bound N" in str(warning.message) for warning in caught)
