"""A known chance that a row is complete, and the kernel estimate of it."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from montecarlo import assert_spread
from pytest import approx
from scipy import optimize, stats

import pymc_capture as pc
from custom_ops.kernels.counts import CountLaw
from pymc_capture.cli import main
from validation.studies.completeness import CHANCES, FORMULA, draw_study

MODEL, VALLEY = "captures ~ x + z", CHANCES["A valley in x"]
TABLE = draw_study(350, VALLEY, np.random.default_rng(3))
KNOWN, KERNEL = {"missing": VALLEY}, {"missing": FORMULA, "completeness": "kernel"}
both = pytest.mark.parametrize("options", [KNOWN, KERNEL], ids=["known", "kernel"])


def answer(fit):
    return fit.N, fit.se, *fit.interval()


def test_a_known_chance_against_the_conditional_likelihood_written_out():
    chance = lambda rows: 1 - 0.5 ** rows["captures"]
    table = draw_study(400, chance, np.random.default_rng(0))
    rows = table.dropna()
    design = np.c_[np.ones(len(rows)), rows[["x", "z"]]]
    recorded = lambda beta: -np.expm1(-np.exp(design @ beta) / 2)  # 1 − E 0.5^count

    def loss(beta):
        log_h = stats.poisson.logpmf(rows["captures"], np.exp(design @ beta))
        return -(log_h - np.log(recorded(beta))).sum()

    beta = optimize.minimize(loss, np.zeros(3), method="BFGS", jac="3-point").x
    fit = pc.CountModel(MODEL, table, missing=chance).fit("conditional")
    assert (fit.N, *fit.params) == approx(((1 / recorded(beta)).sum(), *beta), rel=1e-5, abs=1e-5)
    assert fit.scale == 1 and fit.step_one.empty and "known chance" in str(fit)


def test_knowing_the_fitted_chance_gives_the_same_estimate_with_the_unscaled_interval():
    estimated = pc.CountModel(MODEL, TABLE, missing=FORMULA).fit()
    a, b, c = estimated.step_one["estimate"]
    chance = lambda rows: stats.logistic.cdf(a + b * rows["x"] + c * rows["captures"])
    known = pc.CountModel(MODEL, TABLE, missing=chance).fit()
    assert (known.N, known.se**2 * estimated.scale) == approx((estimated.N, estimated.se**2))
    level = stats.chi2.cdf(stats.chi2.ppf(0.95, 1) * estimated.scale, 1)
    assert known.interval(level) == approx(estimated.interval(), rel=1e-5)


def test_a_function_may_give_a_number_or_reorder_its_rows():
    half = draw_study(300, lambda rows: 0.5, np.random.default_rng(0))
    fit = pc.CountModel(MODEL, half, missing=lambda rows: 0.5).fit("conditional")
    assert approx(2 * pc.CountModel(MODEL, half.dropna()).fit("conditional").N) == fit.N
    shuffled = pc.CountModel(MODEL, TABLE, missing=lambda rows: VALLEY(rows.sort_values("x")))
    assert answer(shuffled.fit()) == approx(answer(pc.CountModel(MODEL, TABLE, **KNOWN).fit()))


@pytest.mark.parametrize("table", [TABLE, TABLE.dropna()], ids=["gaps", "no gaps"])
def test_a_known_chance_that_the_data_contradict_warns(table):
    with pytest.warns(pc.CaptureWarning, match="known chance does not fit"):
        pc.CountModel(MODEL, table, missing=lambda rows: 0.3).fit()


def test_the_kernel_estimate_against_the_papers_formula():
    table = TABLE.assign(sex=np.resize(["f", "m", "m"], len(TABLE)))
    options = {"counts": "captures", "needed": ["z"], "completeness": "kernel", "bandwidth": 0.6}
    step = pc.Completeness("~ x + sex + captures", table, **options)
    found = step.chances(CountLaw("poisson")).complete
    complete, width = table["z"].notna(), 0.6 * table["x"].std(ddof=0)
    count = table["captures"].clip(upper=len(found))
    assert (count == len(found)).sum() >= 20 > (table["captures"] > len(found)).sum()
    for i, (label, row) in enumerate(table[complete][:10].iterrows()):
        for k in range(1, len(found) + 1):
            weight = np.exp(-(((table["x"] - row["x"]) / width) ** 2) / 2)
            weight *= (table["sex"] == row["sex"]) & (count == k)
            weight[label] /= np.sqrt(2)
            expected = (weight @ complete + 0.05 * complete.mean()) / (weight.sum() + 0.05)
            assert found[k - 1, i] == approx(expected)


def test_the_bootstrap_agrees_with_the_formula_where_both_fit_the_same_cells():
    chance, rng = lambda rows: np.where(rows["x"] > 0, 0.7, 0.3), np.random.default_rng(0)
    ratios = []
    for _ in range(8):
        table = draw_study(2000, chance, rng).eval("side = x > 0")
        logistic = pc.CountModel(MODEL, table, missing="~ side").fit()
        kernel = pc.CountModel(MODEL, table, missing="~ side", completeness="kernel").fit()
        assert approx(logistic.N, rel=1e-3) == kernel.N and logistic.scale < 0.6
        errors = [
            np.r_[np.sqrt(np.diag(fit.covariance())), fit.abundance("side")["se"]]
            for fit in (kernel, logistic)
        ]
        ratios.append(errors[0] / errors[1])
    # In one study the two differ by about 12%, so the mean of eight is good to 4%.
    assert np.mean(ratios, axis=0) == approx(1, abs=0.12)


def test_the_kernel_removes_the_bias_of_a_wrong_logistic_model():
    table = draw_study(60_000, VALLEY, np.random.default_rng(0))
    wrong = pc.CountModel(MODEL, table, missing=FORMULA).fit()
    model = pc.CountModel(MODEL, table, **KERNEL)
    kernel = model.specification.estimate(wrong.estimate.options)  # This skips the bootstrap.
    assert 6 * wrong.se < wrong.N - 60_000 and abs(kernel.N - 60_000) < 3 * wrong.se


def test_one_newton_step_matches_the_bootstrap_that_refits():
    fit = pc.CountModel(MODEL, draw_study(1500, VALLEY, np.random.default_rng(0)), **KERNEL).fit()
    assert_spread(fit.bootstrap(260, "semiparametric", seed=1).estimates["N"], fit.se)


@both
def test_weights_are_repeated_rows(options):
    table = TABLE.assign(freq=np.resize([1, 2], len(TABLE)))
    weighted = pc.CountModel(MODEL, table, weights="freq", **options).fit()
    repeated = pc.CountModel(
        MODEL, table.loc[table.index.repeat(table["freq"]), TABLE.columns], **options
    ).fit()
    # Beyond 300 distinct rows a kernel would round them, and these have fewer.
    assert approx(repeated.N) == weighted.N and weighted.se == approx(repeated.se, rel=0.15)


@both
def test_a_model_of_ones_own_gives_the_same_fit(options):
    settings = {"counts": "captures", "needed": ["z"]} | options
    step = pc.Completeness(settings.pop("missing"), TABLE, **settings)
    rows = TABLE[step.complete]
    with pm.Model():
        N, b = pc.Abundance("N", step.seen), pm.Normal("b", shape=3)
        rate = b[0] + b[1] * rows["x"].to_numpy() + b[2] * rows["z"].to_numpy()
        pc.count_likelihood("captures", N, rate, rows["captures"], missing=step)
        found, ready = pc.fit_mle(), pc.CountModel(MODEL, TABLE, **options).fit()
    assert (found.N, *found.interval()) == approx((ready.N, *ready.interval()), rel=1e-3)


@both
@pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
@pytest.mark.parametrize(
    "other",
    [
        {"inflation": "oizt"},
        {"family": "binomial", "occasions": 30},
        {"family": "negative_binomial"},
        {"heterogeneity": "normal"},
        {"offset": "x / 10"},
    ],
    ids=str,
)
def test_other_options_keep_the_truth_in_the_interval(options, other):
    fit = pc.CountModel(MODEL, TABLE, **options, **other).fit()
    lower, upper = fit.interval(0.99)
    assert fit.n < lower < 350 < upper and 0.2 < fit.scale <= 1
    assert "fail" not in set(fit.checks()["status"].drop("boundary"))


def test_fits_compare_only_with_the_same_first_step():
    fit = lambda formula, **options: pc.CountModel(formula, TABLE, **options).fit()
    test = pc.ratio_test(fit("captures ~ z", **KNOWN), fit(MODEL, **KNOWN))
    assert test.statistic == approx(fit(MODEL, **KNOWN).ratio_test("x").statistic)
    for other in (KERNEL, {"missing": FORMULA}, {"missing": lambda rows: 0.99 * VALLEY(rows)}):
        with pytest.raises(pc.DataError, match="same missing formula"):
            pc.compare([fit(MODEL, **KNOWN), fit(MODEL, **other)])


def test_rows_that_no_complete_row_is_near_warn():
    table = TABLE.assign(z=TABLE["z"].mask(TABLE["x"] > 1))
    with pytest.warns(pc.CaptureWarning, match="no complete row like them"):
        pc.CountModel(MODEL, table, **KERNEL).fit()


def test_the_command_takes_a_kernel(tmp_path, capsys):
    TABLE.to_csv(path := tmp_path / "birds.csv", index=False)
    flags = ["--missing", FORMULA, "--completeness", "kernel", "--bandwidth", "0.4"]
    assert main(["counts", str(path), MODEL, *flags]) == 0
    fit = pc.CountModel(MODEL, pd.read_csv(path), **KERNEL, bandwidth=0.4).fit()
    assert f"{fit.N:.1f}" in (output := capsys.readouterr().out) and "0.4 sd" in output


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing": lambda rows: 1.0}, "that row has a gap"),
        ({"missing": lambda rows: 0.0}, "that row is complete"),
        ({"missing": lambda rows: 50}, "between 0 and 1"),
        ({"missing": lambda rows: rows["z"]}, "columns without gaps"),
        ({"missing": lambda rows: 0.4 + rows["captures"] / 20}, "at a count of 13"),
        ({"missing": lambda rows: rows["wing"]}, "asks for 'wing'"),
        ({"missing": lambda rows: [0.5, 0.5]}, "one for each row"),
        ({"missing": lambda rows: 0.5 * (rows["x"] > 0) + 0.1 * rows["z"].notna()}, "every count"),
        (KNOWN | {"completeness": "kernel"}, "needs a missing formula"),
        ({"missing": "one-step", "completeness": "kernel"}, "needs a missing formula"),
        ({"missing": FORMULA, "completeness": "spline"}, "not one of"),
        ({"missing": FORMULA, "bandwidth": 1}, "belongs to"),
        (KERNEL | {"bandwidth": 0}, "above 0"),
        (KERNEL | {"missing": "~ z"}, "without gaps"),
        (KERNEL | {"missing": "~ x + lost"}, "No one with lost"),
    ],
)
def test_mistakes(options, message):
    table = TABLE.assign(lost=TABLE["z"].isna() & (TABLE["x"] > 1))
    with pytest.raises(pc.DataError, match=message):
        pc.CountModel(MODEL, table, **options)
