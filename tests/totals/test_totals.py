"""Removal and recapture totals, against brute force, the other models and simulation."""

import itertools
import math
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pytest import approx
from scipy import optimize, special, stats

import pymc_capture as pc
from pymc_capture.inference.estimate import Options
from pymc_capture.inference.profile import Profile

quiet = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
OURS = (pc.DataError, pc.EstimationError)
TOTALS = pd.DataFrame({"caught": [52, 61, 48, 70, 66], "recaptured": [0, 7, 11, 24, 27]})


def recaptures(caught, recaptured):
    return pc.RecaptureModel(pd.DataFrame({"caught": caught, "recaptured": recaptured}))


def test_the_likelihoods_are_chains_of_binomials():
    caught, effort = np.array([18, 0, 9, 4]), np.array([2, 0, 1.5, 1])
    fit = pc.RemovalModel(caught, effort=effort).fit(N=50)
    p = -np.expm1(-fit.params["catchability"] * effort)
    assert fit.loglik == approx(stats.binom.logpmf(caught, 50 - caught.cumsum() + caught, p).sum())

    caught, again = TOTALS.to_numpy().T
    marked = (caught - again).cumsum() - (caught - again)
    chain = stats.binom.logpmf(caught, 500, caught / 500)
    chain += stats.hypergeom.logpmf(again, 500, marked, caught)
    assert pc.RecaptureModel(TOTALS).fit(N=500).loglik == approx(chain.sum())


@quiet
@given(
    st.lists(st.tuples(st.integers(0, 300), st.floats(0.1, 50)), min_size=2, max_size=5),
    st.booleans(),
)
def test_the_quick_profile_is_the_general_one(passes, with_effort):
    caught, effort = zip(*sorted(passes, key=lambda own: -own[0] / own[1]), strict=True)
    with suppress(*OURS):
        model = pc.RemovalModel(caught, effort=effort if with_effort else None)
        fit, quick = model.fit(), model.specification.estimate_size(Options())
        assert [quick.N, quick.standard_error("N")] == approx([fit.N, fit.se], 1e-3, nan_ok=True)
        top, size = fit.estimate.required_maximum, fit.estimate.quantities["N"]
        assert top.surface.maximize(top.point.x + 0.3)[0].value <= fit.loglik + 1e-7
        general = [Profile(top, size).limit(side, 3.841458820694124) for side in (-1, 1)]
        assert fit.interval() == approx(general, rel=1e-4)


def test_totals_give_what_their_histories_give():
    rng = np.random.default_rng(1)
    seen = (rng.random((200, 4)) < [0.2, 0.4, 0.1, 0.3]).astype(int)
    table = pd.DataFrame(seen := seen[seen.any(axis=1)], columns=list("abcd"))
    theirs = pc.HistoryModel("~ occasion", table, histories=list("abcd")).fit()
    ours = recaptures(seen.sum(axis=0), (seen * (seen.cumsum(axis=1) > 1)).sum(axis=0)).fit()
    assert [ours.N, *ours.interval()] == approx([theirs.N, *theirs.interval()], rel=1e-6)


@quiet
def test_carle_and_strub_is_the_mode_of_its_weighted_likelihood():
    for caught in ([77, 50, 37], [3, 1], [5, 9, 14], [40, 0, 2, 1]):
        n, k, sizes = sum(caught), len(caught), np.arange(sum(caught), 2000)
        escapes = k * sizes - np.cumsum(caught).sum()
        height = special.gammaln(sizes + 1) - special.gammaln(sizes - n + 1)
        height += special.betaln(n + 1, escapes + 1)
        mode = sizes[height > height.max() - 1e-10][-1]
        assert mode == pc.RemovalModel(caught).fit("carle-strub").N


@quiet
def test_a_regression_takes_its_interval_from_student():
    caught = np.array([60, 31, 29, 8, 11])
    fit = pc.RemovalModel(caught).fit("leslie")
    (N, rate), covariance = optimize.curve_fit(
        lambda before, N, rate: rate * (N - before), caught.cumsum() - caught, caught, [150, 0.4]
    )
    assert [fit.N, fit.params["catchability"], fit.se**2] == approx(
        [N, rate, covariance[0, 0]], 1e-4
    )
    assert fit.interval(method="wald") == approx(stats.t.interval(0.95, 3, fit.N, fit.se))


def test_chapman_is_unbiased_where_the_samples_must_overlap():
    with pytest.warns(pc.CaptureWarning, match="leaves no one unseen"):
        sizes = [pc.petersen(12, 10, both, "chapman").N for both in range(2, 11)]
    assert stats.hypergeom.pmf(range(2, 11), 20, 12, 10) @ sizes == approx(20)


def test_chapman_exists_with_no_recaptures_but_has_no_upper_limit():
    with pytest.raises(pc.EstimationError, match=r"No marked animal.*chapman"):
        pc.petersen(30, 20, 0)
    with pytest.warns(pc.CaptureWarning, match="do not bound N|unbounded"):
        fit = pc.petersen(30, 20, 0, "chapman")
        assert fit.N == 650 and 50 < fit.interval().lower < 650 and fit.interval().upper == math.inf


@pytest.mark.parametrize(
    "caught, effort", [([10, 10, 10], None), ([5, 9, 14], None), ([20, 10], [2, 1]), ([0, 4], None)]
)
def test_catches_that_do_not_fall_point_to_the_posterior(caught, effort):
    with pytest.raises(pc.EstimationError, match=r"do not fall.*model\.sample\(\)"):
        pc.RemovalModel(caught, effort=effort).fit()


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: pc.RemovalModel([9, -1, 2]), "value -1 in row 1"),
        (lambda: pc.RemovalModel([9, 4, 2.5]), "2.5 in row 2.*whole"),
        (lambda: pc.RemovalModel([9, None, 2]), "missing in row 1"),
        (lambda: pc.RemovalModel([9, "few", 2]), "'few' in row 1"),
        (lambda: pc.RemovalModel([0, 0]), "Nothing was caught"),
        (lambda: pc.RemovalModel([9, 4], effort=[1, 0]), "row 1. That pass has a catch"),
        (lambda: pc.RemovalModel([9, 4], effort=[1, None]), "missing in row 1"),
        (lambda: pc.RemovalModel([9, 4], effort=[1, 2, 3]), "3 values for 2 passes"),
        (lambda: pc.RemovalModel([9, 4], effort=[1, 2]).fit("carle-strub"), "same effort"),
        (lambda: pc.RemovalModel(pd.DataFrame({"pass": [1, 3], "caught": 5})), "row 1.*before it"),
        (lambda: pc.RemovalModel(pd.DataFrame({"Pass": ["P2", "P3"], "caught": 5})), "row 0"),
        (lambda: pc.RemovalModel(pd.DataFrame({"pass": [1, 2, 1], "caught": 5})), "fit_each"),
        (lambda: pc.RemovalModel(pd.DataFrame({"run": 7, "pass": [1, 3], "caught": 5})), "row 1"),
        (lambda: pc.RemovalModel(pd.DataFrame({"pass": [1, "Total"], "caught": 5})), "of totals"),
        (lambda: pc.RemovalModel(TOTALS, caught=list(TOTALS)), "each of the 5 rows.*fit_each"),
        (lambda: recaptures([5, 9], [0, 6]), "6 in row 1. Only 5 animals had been marked"),
        (lambda: recaptures([5, 9], [1, 2]), "1 in row 0. Only 0"),
        (lambda: recaptures([9, 5], [0, 6]), "row 1. That is more than were caught"),
        (lambda: recaptures([9, 5, 4], [0, 2, None]), "missing in row 2"),
        (lambda: recaptures([9, 5, None], [0, 2, 1]), "'caught' is missing in row 2"),
        (lambda: pc.petersen(20, 300, 80), "80 cannot be in both"),
        (lambda: pc.petersen(20, 30, 2.5), "both is 2.5"),
    ],
)
def test_impossible_input_names_its_row(build, message):
    with pytest.raises(pc.DataError, match=message):
        build()


def test_every_layout_gives_the_same():
    wanted = pc.RemovalModel([50, 22, 9], effort=[3, 2, 2]).fit().N
    long = pd.DataFrame({"pass": [1, 2, 3, 4], "n": [50, 22, 9, None], "min": [3, 2, 2, None]})
    assert wanted == pc.RemovalModel(long, caught="n", effort="min").fit().N
    with pytest.warns(pc.CaptureWarning, match="sorted"):
        assert wanted == pc.RemovalModel(long[::-1], caught="n", effort="min").fit().N
    wide = pd.DataFrame([[50, 22, 9, None, 3, 2, 2, None]], columns=list("abcdefgh"))
    assert wanted == pc.RemovalModel(wide, caught=list("abcd"), effort=list("efgh")).fit().N
    wide = pd.DataFrame([[300, 80, 20]], columns=list("abc"))
    two = pc.RecaptureModel(wide, caught=["a", "b"], recaptured="c").fit()
    assert two.N == recaptures([300, 80], [None, 20]).fit().N == pc.petersen(300, 80, 20).N
    assert approx(recaptures([300, 0, 80], [0, 0, 20]).fit().N) == two.N


@pytest.mark.parametrize(
    "model, column, message",
    [
        (pc.RemovalModel, "Site", "one population.*fit_each"),
        (pc.RecaptureModel, "species", "one population"),
        (pc.RemovalModel, "minutes", 'give effort="minutes"'),
        (pc.RecaptureModel, "deaths", "released alive"),
    ],
)
def test_a_column_that_matters_is_not_passed_over(model, column, message):
    table = pd.DataFrame({"caught": [50, 30, 9], "recaptured": [0, 12, 5], column: [1, 1, 2]})
    with pytest.warns(pc.CaptureWarning, match=message):
        model(table).fit()


@quiet
def test_the_checks_find_wary_fish_and_new_arrivals():
    assert pc.RemovalModel([200, 40, 35, 30]).fit().checks().loc["fit", "status"] == "fail"
    arriving = recaptures([100] * 6, [0, 22, 30, 32, 31, 30]).fit("schnabel").checks()
    assert arriving.loc["closure", "status"] == "fail" and "arrive" in arriving["message"].iloc[1]


@quiet
def test_the_checks_of_a_right_model_have_even_p_values():
    fit, rng = pc.RecaptureModel(TOTALS * 3).fit(), np.random.default_rng(1)
    models = [pc.RecaptureModel(fit.simulate(rng)).specification for _ in range(300)]
    for name in ("fit", "closure"):
        pvalues = [own.checks(own.estimate_size(Options()))[name]().pvalue for own in models]
        assert stats.kstest(pvalues, "uniform").pvalue > 0.001


@quiet
@given(
    st.lists(st.sampled_from([0, 1, 2, 7, 40, -1, 0.5, None, "x", 1e300]), min_size=2, max_size=8)
)
def test_any_totals_give_a_result_or_one_of_our_errors(cells):
    table = pd.DataFrame(list(zip(cells[::2], cells[1::2], strict=False)), columns=list(TOTALS))
    models = [pc.RemovalModel, pc.RecaptureModel, lambda t: pc.RemovalModel(t, effort="recaptured")]
    for build, k in itertools.product(models, range(4)):
        with suppress(*OURS):
            model = build(table)
            result = model.fit(model.specification.methods[k]).to_dict()
            assert result["n"] <= min(result["N"], result["lower"])


@quiet
def test_a_classical_estimate_has_a_bootstrap_and_a_plot():
    for fit, plot in [
        (pc.RemovalModel([90, 40, 21]).fit("carle-strub"), pc.plot_depletion),
        (pc.RecaptureModel(TOTALS).fit("schnabel"), pc.plot_recaptures),
    ]:
        assert fit.bootstrap(200, seed=1).se == approx(fit.se, rel=0.3)
        observed = plot(fit, ax=Figure().subplots()).lines[-1].get_ydata()
        assert observed[-1] in (21, 27 / 66)
    assert pc.RemovalModel([10, 2, 0]).fit("carle-strub").bootstrap(20, seed=1).failures.empty


@pytest.mark.filterwarnings("ignore:The standard error of")
@pytest.mark.parametrize("method", ["leslie", "delury"])
def test_a_regression_is_as_unsure_of_the_unseen_share_as_of_n(reference_file, method):
    fit = pc.RemovalModel(reference_file("field/effort.csv"), caught="caught", effort="effort").fit(
        method
    )
    implied = 1 - fit.n / np.array(fit.interval())
    assert np.ptp(fit.interval(parameter="unseen_probability")) == approx(np.ptp(implied), rel=0.35)
