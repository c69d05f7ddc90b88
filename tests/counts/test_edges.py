"""Bad input, boundaries, and estimates that do not exist."""

import numpy as np
import pandas as pd
import pytest
from oracle import simulate_counts
from pytest import approx

import pymc_capture as pc

TABLE = simulate_counts(0, 80)


def changed(column, value, row=7):
    values = TABLE[column].astype(object).mask(TABLE.index == row, value)
    return TABLE.assign(**{column: values.infer_objects()})


def frequency_model(counts, frequencies, **arguments):
    table = pd.DataFrame({"y": counts, "freq": frequencies})
    return pc.CountModel("y ~ 1", table, weights="freq", **arguments)


@pytest.mark.parametrize(
    ("formula", "table", "arguments", "message"),
    [
        ("y ~ x", changed("y", 0), {}, "'y' has the value 0 in row 7.*at least 1"),
        ("y ~ x", changed("y", -2), {}, "-2 in row 7"),
        ("y ~ x", changed("y", 1.5), {}, "1.5 in row 7.*whole"),
        ("y ~ x", changed("y", "two"), {}, "'two' in row 7"),
        ("y ~ x", changed("y", np.nan), {}, "'y' has 1 missing value, in row 7"),
        ("y ~ x", changed("y", 1e7), {}, "row 7.*limit"),
        ("y ~ x", changed("y", 31), {"family": "binomial", "occasions": 30}, "row 7.*30 occasions"),
        ("y ~ x", changed("x", np.nan), {}, "'x' has 1 missing value, in row 7.*missing="),
        ("y ~ center(x)", changed("x", np.nan), {}, "'x' has 1 missing value"),
        ("y ~ group", changed("group", None), {}, "'group' has 1 missing value, in row 7"),
        ("y ~ group", changed("group", " "), {}, "row 7.*blank"),
        ("y ~ group", changed("group", "A "), {}, "row 7.*differ only by case or spaces"),
        ("y ~ x", changed("x", np.inf), {}, "inf in row 7"),
        ("y ~ x", changed("x", "lost"), {}, r"'lost' in row 7.*C\(x\)"),
        ("y ~ x", TABLE.astype({"x": str}), {}, "stored as text"),
        ("y ~ x", TABLE.assign(x=TABLE["x"].map("{:.1f} g".format)), {}, "with a unit"),
        (
            "y ~ x",
            TABLE.assign(x=[f"({x:.1f})" if x > 0 else f"{x:.1f}" for x in TABLE["x"]]),
            {},
            "Other values are numbers",
        ),
        ("y ~ log(abs(x))", changed("x", 0), {}, "-inf in row 7"),
        ("y ~ x", TABLE.assign(x=pd.Timestamp("2024-01-01")), {}, "dates"),
        ("y ~ gruop", TABLE, {}, "Did you mean 'group'"),
        ("y ~ log(gruop)", TABLE, {}, "Did you mean 'group'"),
        ("y ~ x + z", TABLE.assign(z=2 * TABLE["x"] + 1), {}, "'z' follows from 'Intercept', 'x'"),
        ("y ~ x + z", TABLE.assign(z=0), {}, "'z' is 0 for every"),
        ("y ~ x", TABLE[:0], {}, "empty"),
        ("y ~ x", TABLE.assign(f=0), {"weights": "f"}, "empty"),
        ("y ~ x", TABLE.assign(f=0.5), {"weights": "f"}, "'f'.*whole"),
        ("y ~ x", TABLE, {"offset": "group"}, "finite number"),
        ("y ~ x", TABLE.to_dict(), {}, "DataFrame or a path"),
        ("y ~ x", "no such file.csv", {}, "no such file"),
        ("~ x", TABLE, {}, "left of the ~"),
        ("y ~ x +* ", TABLE, {}, "Cannot parse"),
        ("y ~ nonsense(x)", TABLE, {}, "Cannot evaluate"),
        ("y ~ x + y", TABLE, {}, "cannot also be a covariate"),
        ("y ~ w", TABLE.assign(w=TABLE["x"]), {"inflation": "ztoi"}, "name of a parameter"),
        ("y ~ C(x)", simulate_counts(0, 3000), {}, "levels, and the limit"),
        ("y ~ x", TABLE, {"family": "binomial"}, "needs occasions"),
        ("y ~ x", TABLE, {"occasions": 9}, "no occasions"),
        ("y ~ x", TABLE, {"family": "gamma"}, "'poisson'"),
        ("y ~ x", TABLE, {"inflation_formula": "~ x"}, "needs inflation"),
    ],
)
def test_bad_input_is_named_before_any_fitting(formula, table, arguments, message):
    with pytest.raises(pc.DataError, match=message):
        pc.CountModel(formula, table, **arguments)


def test_a_file_is_named_with_its_row(tmp_path):
    changed("y", 0).to_csv(tmp_path / "birds.csv", index=False)
    with pytest.raises(pc.DataError, match=r"row 9 of birds\.csv"):
        pc.CountModel("y ~ x", tmp_path / "birds.csv")


@pytest.mark.parametrize(
    ("name", "term"),
    [
        ("wing length", "`wing length`"),
        ("größe (mm)", "center(`größe (mm)`)"),
        ("wing.length", "wing.length"),
        ("scale", "scale"),
        ("WING", "wing"),
        ("a b", "Q('a b')"),
    ],
)
def test_awkward_column_names(name, term):
    fit = pc.CountModel(f"y ~ {term}", TABLE.rename(columns={"x": name})).fit()
    assert approx(pc.CountModel("y ~ x", TABLE).fit().N) == fit.N


def test_text_in_the_data_is_not_evaluated(tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    fit = pc.CountModel("y ~ group", TABLE.replace({"a": code})).fit()
    assert code in fit.params.index[1] and not (tmp_path / "ran").exists()


def test_the_users_table_is_neither_changed_nor_watched():
    table = TABLE.copy()
    model = pc.CountModel("y ~ x + group", table)
    pd.testing.assert_frame_equal(table, TABLE)
    table.loc[:, "x"] = 0.0
    assert model.fit().covariate_distribution()["x"].equals(TABLE["x"])


@pytest.mark.parametrize("arguments", [{}, {"method": "conditional"}, {"penalized": True}])
def test_everyone_seen_once(arguments):
    with pytest.raises(pc.EstimationError, match="Everyone was seen exactly once"):
        pc.CountModel("y ~ x", TABLE.assign(y=1)).fit(**arguments)


@pytest.mark.parametrize("level", ["a", "b"])
def test_a_level_seen_only_once_is_named(level):
    table = TABLE.assign(y=TABLE["y"].mask(TABLE["group"] == level, 1))
    with pytest.raises(pc.EstimationError, match=f"group = '{level}' was seen exactly once"):
        pc.CountModel("y ~ x + group", table).fit()


def test_a_cell_matters_only_if_the_formula_frees_it():
    table = TABLE.assign(big=np.where(TABLE["x"] > 0, "yes", "no"))
    table.loc[(table["group"] == "a") & (table["big"] == "no"), "y"] = 1
    assert len(table) < pc.CountModel("y ~ group + big", table).fit().N < 200
    with pytest.raises(pc.EstimationError, match="group = 'a' and big = 'no'"):
        pc.CountModel("y ~ group * big", table).fit()


def test_separation_by_a_continuous_covariate():
    table = TABLE.assign(y=np.where(TABLE["x"] == TABLE["x"].max(), 3, 1))
    with pytest.raises(pc.EstimationError, match="Everyone in rows 0, 1"):
        pc.CountModel("y ~ x", table).fit()


def test_inflation_needs_three_occasions():
    with pytest.raises(pc.EstimationError, match="not identified"):
        frequency_model([1, 2], [30, 9], family="binomial", occasions=2, inflation="oizt").fit()


def test_the_estimate_can_be_the_number_seen():
    with pytest.warns(pc.CaptureWarning, match="on the boundary"):
        fit = frequency_model([2, 3, 4, 5], [3, 8, 9, 4], family="binomial", occasions=5).fit()
    assert fit.N == fit.n == fit.interval().lower == 24
    assert 24 < fit.interval().upper < 26 and "Warning: The estimate of N is on" in str(fit)
    with pytest.raises(pc.EstimationError, match="shrink to a point"):
        fit.interval(method="lognormal")


def test_everyone_caught_on_every_occasion():
    with pytest.warns(pc.CaptureWarning) as caught:
        fit = frequency_model([4], [20], family="binomial", occasions=4).fit()
    assert fit.N == 20 and "undetermined" in str(fit) and len(caught) == 2


@pytest.mark.parametrize(
    ("arguments", "name", "value"),
    [
        ({"inflation": "ztoi"}, "w", 1),
        ({"inflation": "oizt"}, "w", 1),
        ({"family": "negative_binomial"}, "alpha", np.inf),
    ],
)
def test_a_parameter_on_its_boundary_gives_the_plain_model(arguments, name, value):
    data = [1, 2, 3, 4], [40, 45, 20, 3]
    plain = frequency_model(*data).fit()
    with pytest.warns(pc.CaptureWarning, match=f"{name} is on its boundary"):
        fit = frequency_model(*data, **arguments).fit()
    assert fit.params[name] == value and np.isnan(fit.summary()["se"][name])
    assert approx(plain.N, rel=1e-6) == fit.N and plain.se < fit.se < 3 * plain.se
    assert fit.ratio_test(name, value).pvalue == 1
    lower, upper = fit.interval(0.95, alternative="greater", parameter=name)
    assert upper == value and fit.ratio_test(name, lower).statistic == approx(2.7055, abs=1e-3)


def test_an_upper_limit_that_is_infinite():
    fit = frequency_model([1, 2, 3, 4, 6], [40, 12, 5, 3, 1], family="negative_binomial").fit()
    with pytest.warns(pc.CaptureWarning, match="unbounded"):
        assert fit.interval().upper == np.inf
    assert fit.profile([1e8])["ratio"][0] < 3.84 and "to unbounded" in str(fit)


@pytest.mark.parametrize("method", ["full", "conditional"])
def test_a_negative_binomial_with_its_maximum_at_infinity(method):
    model = frequency_model([1, 2, 3, 9, 30], [80, 6, 3, 2, 1], family="negative_binomial")
    with pytest.raises(pc.EstimationError, match=r"no finite estimate.*geometric"):
        model.fit(method)


def test_a_limit_that_only_the_penalty_gives_is_flagged():
    model = frequency_model([1, 2, 3, 9, 30], [80, 6, 3, 2, 1], family="negative_binomial")
    with pytest.warns(pc.CaptureWarning, match="from the penalty alone"):
        assert model.fit(penalized=True).interval().upper < np.inf


def test_a_wald_limit_below_the_number_seen_warns():
    fit = frequency_model([1, 2], [20, 2]).fit()
    with pytest.warns(pc.CaptureWarning, match="below the 22 seen") as caught:
        fit.interval(method="wald")
    assert caught[0].filename == __file__


def test_a_million_in_a_frequency_table_with_one_recapture():
    fit = frequency_model([1, 2], [1e6, 1]).fit()
    assert approx(1e12 / 2, rel=1e-3) == fit.N
    assert fit.interval() == approx((fit.N / 4.4030, fit.N / 0.057059), rel=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: model.fit("bayes"), "'full', 'conditional'"),
        (lambda model: model.fit("conditional", penalized=True), "belong to"),
        (lambda model: model.fit().interval(95), "give 0.95"),
        (lambda model: model.fit().interval(parameter="z"), "no parameter 'z'"),
        (lambda model: model.fit().profile([3]), "must lie between"),
        (lambda model: model.fit("conditional").interval(method="profile"), "no profile"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(pc.DataError, match=message):
        call(pc.CountModel("y ~ x", TABLE))


@pytest.mark.parametrize("scale", [1e7, 1e9])
def test_huge_frequencies_only_scale_the_estimate(scale):
    table = pd.DataFrame({"y": [1, 2, 3, 4], "freq": [300, 45, 15, 28]})
    small = pc.CountModel("y ~ 1", table, weights="freq").fit("conditional")
    huge = pc.CountModel("y ~ 1", table, weights=f"freq * {scale}").fit()
    lower, upper = huge.interval()
    assert approx(small.N) == huge.N / scale
    assert (upper - lower) / scale**0.5 == approx(2 * 1.96 * small.se, rel=1e-3)
