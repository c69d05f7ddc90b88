import numpy as np
import oracle
import pandas as pd
import pymc as pm
import pytest
import statsmodels.formula.api as smf
from montecarlo import assert_share, assert_spread
from oracle import family_arguments, simulate_counts, with_gaps
from pytest import approx
from scipy import special

import pymc_capture as pc

BINOMIAL = {"family": "binomial", "occasions": 17}
FORMULA, MISSING = "captures ~ x1 + x2 + y", "~ x1 + x2 + captures"
TABLE = with_gaps(simulate_counts(0, 500), 0)


@pytest.mark.parametrize(
    ("name", "arguments", "rows", "N", "se", "scale", "limits", "score"),
    [
        ("binomial", BINOMIAL, (277, 217), 404.324, 29.670, 0.74298, (354.894, 474.537), 0.029),
        ("poisson", {}, (248, 191), 404.027, 36.459, 0.73682, (344.390, 492.410), 0.210),
        ("inflated", BINOMIAL, (284, 215), 430.129, 30.573, None, (378.034, 500.736), -3.266),
        (
            "inflated",
            BINOMIAL | {"inflation": "oizt"},
            (284, 215),
            384.167,
            27.945,
            0.78775,
            (338.420, 448.801),
            -3.266,
        ),
    ],
)
def test_reference(reference_file, name, arguments, rows, N, se, scale, limits, score):
    model = pc.CountModel(
        FORMULA, reference_file(f"missing_{name}.csv"), missing=MISSING, **arguments
    )
    fit = model.fit()
    for route in (fit, pc.fit_mle(model.to_pymc())):
        assert approx(N, rel=1e-4) == route.N and route.se == approx(se, rel=0.01)
        assert route.interval() == approx(limits, rel=1e-3)
    assert (fit.n, fit.n_complete) == rows
    assert scale is None or fit.scale == approx(scale, abs=1e-4)
    assert "w" not in fit.params or fit.params["w"] == approx(0.7357, abs=1e-4)
    assert fit.one_inflation_test().statistic == approx(score, abs=0.02)
    assert f"{rows[1]} of the {rows[0]} seen" in str(fit) and f"scale {fit.scale:.3f}" in str(fit)


def test_reference_coefficients_and_a_model_of_ones_own(reference_file):
    table = pd.read_csv(reference_file("missing_binomial.csv"))
    fit = pc.CountModel(FORMULA, table, missing=MISSING, **BINOMIAL).fit()
    assert fit.step_one["estimate"].tolist() == approx(
        [0.267057, 1.020807, -0.014002, 0.333145], abs=1e-5
    )
    assert fit.params.tolist() == approx([-1.502926, -0.333186, -1.194290, 0.469713], abs=1e-5)
    assert fit.interval(0.975, alternative="less") == approx((277, fit.interval().upper))

    step = pc.Completeness(MISSING, table, counts="captures", needed=["y"])
    rows = table[step.complete]
    with pm.Model() as own:
        beta = pm.Normal("beta", shape=4)
        logit = beta[0] + rows[["x1", "x2", "y"]].to_numpy() @ beta[1:]
        N = pc.Abundance("N", seen=step.seen)
        pc.count_likelihood("captures", N, logit, rows["captures"], missing=step, **BINOMIAL)
    through = pc.fit_mle(own)
    assert through.interval() == approx(fit.interval(), rel=1e-6)
    np.testing.assert_allclose(through.covariance(), fit.covariance(), rtol=1e-4)
    with pytest.warns(pc.CaptureWarning, match="take step one as known"):
        pc.fit_mle(own, priors=True)


@pytest.mark.parametrize("family", oracle.FAMILIES)
@pytest.mark.parametrize("inflation", oracle.INFLATIONS)
def test_likelihood_is_the_papers(family, inflation):
    table = with_gaps(simulate_counts(3, 600, family, inflation, level=0.9), 1)
    model = pc.CountModel(
        "y ~ x", table, missing="~ y", inflation=inflation, **family_arguments(family)
    )
    fit, rows, counts = model.fit(), table.dropna(), np.arange(1, 600)[:, None]
    eta = fit.params["Intercept"] + fit.params["x"] * rows["x"].to_numpy()
    law = (family, eta, inflation, fit.params.get("w"), fit.params.get("alpha"))
    intercept, slope = fit.step_one["estimate"]
    recorded = (special.expit(intercept + slope * counts) * oracle.pmf(counts, *law)).sum(axis=0)
    wanted = oracle.log_el(fit.N, np.log(oracle.pmf(rows["y"].to_numpy(), *law)), 1 - recorded)
    assert fit.loglik == approx(wanted, abs=1e-6)


@pytest.mark.parametrize(
    "formula", ["~ y * group", "~ log(y) + group", "~ I(y * (group == 'a'))", "~ 1", "~ C(y > 2)"]
)
def test_any_formula_in_step_one(formula):
    fit = pc.CountModel("y ~ x", TABLE, missing=formula).fit()
    peer = smf.logit(
        "done" + formula.replace("log", "np.log"), TABLE.assign(done=TABLE["x"].notna() * 1)
    ).fit(disp=0)
    chances, rows = fit.model.specification.likelihood.probabilities.complete, TABLE.dropna()
    for count in (1, 3, 9):
        ours = chances[min(count, len(chances)) - 1, fit.model.specification.rows.kind]
        np.testing.assert_allclose(ours, peer.predict(rows.assign(y=count)), rtol=1e-7)
    assert sorted(fit.step_one["se"]) == approx(sorted(peer.bse), rel=1e-6)


@pytest.mark.filterwarnings("ignore:Step one is separated")
@pytest.mark.parametrize("formula", ["~ C(y)", "~ bs(y, df=3)", "~ cr(y, df=3) - 1"])
def test_factors_and_splines_of_the_count(formula):
    linear, fit = (pc.CountModel("y ~ x", TABLE, missing=f).fit() for f in ("~ y", formula))
    assert abs(fit.N - linear.N) < linear.se and 0.3 < fit.scale < 1


def test_counts_in_the_hundreds():
    table = simulate_counts(2, 300, level=5.3)
    table = with_gaps(table, 0, lambda t: special.expit(-1 + t["y"] / 100))
    with pytest.warns(pc.CaptureWarning, match="equals the 300 seen"):
        fit = pc.CountModel("y ~ x", table, missing="~ y").fit()
    assert table["y"].max() > 400 and fit.params.tolist() == approx([5.3, 0.4], abs=0.02)
    assert fit.interval().lower == 300


def test_with_nothing_missing_it_is_the_complete_data_fit():
    table = simulate_counts(0)
    assert str(pc.CountModel("y ~ x", table, missing="~ y").fit()) == str(
        pc.CountModel("y ~ x", table).fit()
    )


def test_weights_are_repeated_rows():
    table = TABLE.round(1)
    merged = table.value_counts(dropna=False).reset_index()
    fits = [
        pc.CountModel("y ~ x", table, missing="~ y + group").fit(penalized=True),
        pc.CountModel("y ~ x", merged, missing="~ y + group", weights="count").fit(penalized=True),
    ]
    pd.testing.assert_frame_equal(*(fit.summary() for fit in fits), rtol=1e-6)


def test_separation_is_the_limit_in_which_only_single_captures_have_gaps():
    table = with_gaps(simulate_counts(0, 500), 0, lambda t: np.where(t["y"] > 1, 1, 0.6))
    fits = []
    for formula in ("~ y", "~ I(y > 1)"):
        with pytest.warns(pc.CaptureWarning, match="Step one is separated"):
            fits.append(pc.CountModel("y ~ x", table, missing=formula).fit())
    pd.testing.assert_frame_equal(*(fit.summary() for fit in fits), rtol=1e-5)
    assert fits[0].interval().lower < 500 < fits[0].interval().upper and 0.3 < fits[0].scale < 1


@pytest.mark.parametrize(
    ("table", "formula", "message"),
    [
        (TABLE, "~ x + y", "'x' has .* missing values.*without gaps"),
        (TABLE.assign(x=np.nan), "~ y", "no complete rows"),
        (TABLE.assign(x=TABLE["x"].dropna()[:2]), "~ y", "too few complete rows: 2 of"),
        (
            TABLE.assign(x=TABLE["x"].mask(TABLE["group"] == "a")),
            "~ group + y",
            "group = 'a' has a complete",
        ),
    ],
)
def test_errors_name_the_cause(table, formula, message):
    with pytest.raises(pc.DataError, match=message):
        pc.CountModel("y ~ x", table, missing=formula)


def test_the_standard_errors_match_the_spread_of_the_estimates():
    """Taking step one as known would be 25% too wide."""
    chance = lambda t: special.expit(-1 + 0.5 * t["y"])
    tables = (
        with_gaps(simulate_counts(seed, 1000, level=0.8), seed + 1000, chance)
        for seed in range(400)
    )
    fits = [pc.CountModel("y ~ x", table, missing="~ y").fit() for table in tables]
    estimates = np.array([[fit.N, *fit.params] for fit in fits])
    errors = np.sqrt(np.mean([np.diag(fit.covariance()) for fit in fits], axis=0))
    for values, error in zip(estimates.T, errors, strict=True):
        assert_spread(values, error)
    assert np.mean([fit.scale for fit in fits]) < 0.64
    covered = [lower < 1000 < upper for lower, upper in (fit.interval() for fit in fits)]
    assert_share(covered, 0.95)
    # With means this high, S has rare extreme values, so its size is checked and not its spread.
    rejected = [fit.one_inflation_test().pvalue < 0.05 for fit in fits]
    assert_share(rejected, 0.05)
