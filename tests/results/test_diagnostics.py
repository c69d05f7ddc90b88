import numpy as np
import pandas as pd
import pytest
from montecarlo import assert_share
from oracle import simulate_counts, with_gaps
from pytest import approx
from scipy import special, stats

import pymc_capture as pc

TABLE = simulate_counts(0, 400)
NATION = "captures ~ gender + age + nation"


def test_a_frequency_table_gives_what_its_individuals_give():
    rows = TABLE.round()
    table = rows.value_counts().reset_index()
    fits = pc.CountModel("y ~ x", rows).fit(), pc.CountModel("y ~ x", table, weights="count").fit()
    for result in (
        lambda fit: fit.abundance("group"),
        lambda fit: fit.covariate_density("x"),
        lambda fit: fit.fitted_frequencies(),
        lambda fit: fit.covariate_distribution().groupby("x").sum(),
    ):
        pd.testing.assert_frame_equal(*map(result, fits), rtol=1e-6)


@pytest.mark.parametrize(("inflation", "parameters"), [(None, 1), ("oizt", 2)])
def test_pearsons_degrees_of_freedom(inflation, parameters):
    table = pd.DataFrame({"y": range(1, 7), "freq": [400, 260, 190, 100, 40, 20]})
    fit = pc.CountModel("y ~ 1", table, weights="freq", inflation=inflation).fit()
    peer, test = (
        stats.chisquare(*fit.fitted_frequencies().to_numpy().T, parameters),
        fit.goodness_of_fit(),
    )
    assert (test.df, test.statistic) == (5 - parameters, approx(peer.statistic))
    # Chernoff and Lehmann (1954): the last cell is pooled, so the parameters cost a little less.
    assert peer.pvalue <= test.pvalue < stats.chi2.sf(peer.statistic, test.df + 0.1)


def test_groups_that_share_no_parameter_are_separate_fits():
    groups = pc.CountModel("y ~ group * x", TABLE).fit("conditional").abundance("group")
    for level, rows in TABLE.groupby("group"):
        alone = pc.CountModel("y ~ x", rows).fit("conditional")
        assert groups.loc[level].tolist() == approx(
            [alone.n, alone.N, alone.se, *alone.interval()], rel=1e-6
        )


def test_one_group_of_everyone_has_the_fits_two_step_error():
    fit = pc.CountModel("y ~ x", with_gaps(TABLE, 0).assign(all=1), missing="~ y").fit()
    assert fit.abundance("all").loc[1, "se"] == approx(fit.se)
    with pytest.raises(pc.DataError, match="no column 'sex'"):
        fit.abundance("sex")


def test_group_intervals_cover():
    covered = []
    for seed in range(400):
        truth = (np.random.default_rng(seed).normal(size=400) < 0).sum()
        table = simulate_counts(seed, 400).assign(low=lambda t: t["x"] < 0)
        row = pc.CountModel("y ~ x", table).fit().abundance("low").loc[True]
        covered.append(row["lower"] < truth < row["upper"])
    assert_share(covered, 0.95)


def test_influence_is_leaving_one_out():
    fit = pc.CountModel("y ~ x", TABLE).fit("conditional")
    chosen = TABLE.index[::15]
    exact = [fit.N - pc.CountModel("y ~ x", TABLE.drop(i)).fit("conditional").N for i in chosen]
    np.testing.assert_allclose(fit.influence()["influence"][chosen], exact, atol=0.1)


def test_a_few_rows_that_carry_the_estimate_are_named():
    table = TABLE.copy()
    table.loc[5, ["x", "y"]] = -25, 1
    fit = pc.CountModel("y ~ x", table).fit("conditional")
    with pytest.warns(pc.CaptureWarning) as caught:
        fit.influence()
    assert "rows 5, " in str(caught[0].message)
    assert "Warning: Just 3 individuals" in str(fit)


def test_the_one_recapture_from_surinam_is_named(reference_file):
    table = pd.read_csv(reference_file("netherlands.csv"))
    (row,) = table.index[(table["nation"] == "Surinam") & (table["captures"] > 1)]
    with pytest.warns(pc.CaptureWarning, match=f"single individuals, in row {row}:"):
        pc.CountModel(NATION, table).fit().influence()


def test_detection_for_new_covariates():
    table = TABLE.assign(days=1 + TABLE.index % 2)
    fit = pc.CountModel("y ~ x + group", table, offset="log(days)").fit()
    new = pd.DataFrame({"x": [-1.0, 2.0], "group": "b", "days": [1, 3]}, index=["p", "q"])
    design = np.array([[1, -1, 1], [1, 2, 1]])
    se = np.sqrt(np.diag(design @ fit.covariance().iloc[1:, 1:].to_numpy() @ design.T))
    eta = design @ fit.params + np.log([1, 3]) + np.outer([0, -1, 1], se) * stats.norm.ppf(0.95)
    detection = fit.detection_probability(new, 0.9)
    np.testing.assert_allclose(detection.T, 1 - np.exp(-np.exp(eta)), rtol=1e-5)
    assert detection.index.tolist() == ["p", "q"]
    with pytest.raises(pc.DataError, match="does not know"):
        fit.detection_probability(new.assign(group="c"))


@pytest.mark.parametrize(
    ("estimator", "N", "se"), [(pc.chao, 15983.8, 3126.3), (pc.zelterman, 16129.4, 3140.9)]
)
def test_chao_and_zelterman_reference(reference_file, estimator, N, se):
    fit = estimator(NATION, reference_file("netherlands.csv"))
    assert approx((N, se), rel=1e-4) == (fit.N, fit.se)


def test_chao_and_zelterman_closed_forms():
    n, once, twice = len(TABLE), (TABLE["y"] == 1).sum(), (TABLE["y"] == 2).sum()
    chao, ratio = pc.chao("y ~ 1", TABLE), once / twice
    assert approx(n + once**2 / (2 * twice)) == chao.N
    assert chao.se**2 == approx(twice * (ratio**4 / 4 + ratio**3 + ratio**2 / 2))
    assert approx(n + 0.95 * once**2 / (2 * twice)) == pc.chao("y ~ 1", TABLE, occasions=20).N
    assert approx(n / (1 - np.exp(-2 / ratio))) == pc.zelterman("y ~ 1", TABLE).N
    with pytest.warns(pc.CaptureWarning, match="bias-corrected"):
        corrected = pc.chao("y ~ 1", TABLE[TABLE["y"] != 2])
    assert approx(n - twice + once * (once - 1) / 2) == corrected.N
    assert approx(chao.N) == pc.chao("y ~ 1", TABLE.replace({"y": {3: 250_000}})).N
    with pytest.raises(pc.DataError, match=r"Chao.*cannot be simulated or bootstrapped"):
        chao.bootstrap(10)
    with pytest.raises(pc.EstimationError, match="exactly twice"):
        pc.zelterman("y ~ group", TABLE[(TABLE["y"] != 2) | (TABLE["group"] == "a")])


@pytest.mark.parametrize("method", ["full", "conditional"])
def test_compare(method):
    fits = {
        f: pc.CountModel(f, TABLE).fit(method) for f in ("y ~ group", "y ~ x + I(x**2)", "y ~ x")
    }
    table = pc.compare(fits)
    models, average = table.iloc[:-1], table.loc["model average"]
    assert models["aic"].is_monotonic_increasing and models.index[-1] == "y ~ group"
    np.testing.assert_allclose(models["weight"], special.softmax(-models["aic"] / 2))
    assert average["N"] == approx(models["weight"] @ models["N"])
    assert average["se"] >= models["weight"] @ models["se"]
    # Each model's one-sided level at the average's limit, found from its own intervals.
    levels = np.linspace(0.9, 0.999, 60)
    tails = [
        np.interp(
            average["upper"],
            [fits[name].interval(p, alternative="less").upper for p in levels],
            levels,
        )
        for name in models.index[:2]
    ]
    assert models["weight"][:2] @ tails == approx(0.975, abs=1e-3)
    alone = pc.compare([fits["y ~ x"]])
    assert alone.iloc[1, -4:].tolist() == approx(alone.iloc[0, -4:].tolist())


def test_compare_refuses_what_cannot_be_compared(reference_file):
    gaps, events = with_gaps(TABLE, 0), reference_file("capture_times.csv")
    plain, two_step = (
        pc.CountModel("y ~ 1", TABLE).fit(),
        pc.CountModel("y ~ x", gaps, missing="~ y").fit(),
    )
    cox, timed = (
        pc.IntensityModel("~ z", events, duration=30, baseline=b).fit()
        for b in ("cox", "parametric")
    )
    pairs = {
        "same data": (plain, pc.CountModel("y ~ 1", TABLE[1:]).fit()),
        "captures or their covariates": (
            plain,
            pc.CountModel("y ~ 1", TABLE.assign(y=TABLE["y"].clip(1, 3))).fit(),
        ),
        "same method": (plain, plain.model.fit("conditional")),
        "two-step": (plain, two_step),
        "same missing formula": (two_step, pc.CountModel("y ~ x", gaps, missing="~ 1").fit()),
        "different things": (cox, timed),
        "no maximized likelihood": (plain, pc.chao("y ~ 1", TABLE)),
        "N fixed": (plain, plain.model.fit(N=500)),
        "not a CountModel": (plain, plain.model),
    }
    for message, fits in pairs.items():
        with pytest.raises(pc.DataError, match=message):
            pc.compare(fits)


def test_nested_ratio_tests_of_times_and_of_trapping(reference_file):
    events = reference_file("capture_times.csv")
    flat, trend = (
        pc.IntensityModel(f, events, duration=30, baseline="parametric").fit()
        for f in ("~ z", "~ z + time")
    )
    assert pc.ratio_test(flat, trend).statistic == approx(
        trend.ratio_test("time").statistic, abs=1e-5
    )
    files = reference_file("trapping_periods.csv"), reference_file("trapping_recapture.csv")
    fits = [
        pc.TrappingModel(*files, design="recapture", behavioral_response=b).fit()
        for b in (False, True)
    ]
    assert pc.ratio_test(*fits).statistic == approx(fits[0].behavioral_response_test().statistic)
    assert pc.compare(fits)["weight"].sum() == approx(1)
