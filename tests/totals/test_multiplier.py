"""A count and a survey, against closed forms; and two samples of the size of a census."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from backends import check_derivatives
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, special, stats

import pymc_capture as pc
from pymc_capture.bayes.arviz_versions import group
from pymc_capture.cli import main
from validation.studies.multiplier import Design

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
SURVEY = Design(300, 0.2, 0.5, clusters=15).draw(np.random.default_rng(0))[1]
PLAIN = pd.DataFrame({"got_object": [1] * 40 + [0] * 360})
DESIGN = {"weights": "weight", "cluster": "cluster"}


def test_the_reference_values_match(reference_file):
    path = reference_file("field/rds_multiplier.csv")
    fit = pc.multiplier(600, path, weights="weight")
    assert (fit.N, fit.se) == approx((7031.10, 1012.55), abs=0.005)
    with pytest.warns(pc.CaptureWarning, match='weights="weight"'):
        assert round(pc.multiplier(600, path).N) == 3529


@pytest.mark.parametrize("count_se", [0, 40])
def test_the_error_is_that_of_a_ratio_of_cluster_totals(count_se):
    totals = SURVEY.assign(y=SURVEY["got_object"] * SURVEY["weight"]).groupby("cluster").sum()
    share = totals["y"].sum() / totals["weight"].sum()
    variance = (
        np.var(totals["y"] - share * totals["weight"], ddof=1) / 15 / totals["weight"].mean() ** 2
    )
    fit = pc.multiplier(500, SURVEY, **DESIGN, count_se=count_se)
    assert approx(500 / share) == fit.N and fit.unseen_probability == approx(1 - share)
    assert fit.se == approx(fit.N * math.sqrt(variance / share**2 + (count_se / 500) ** 2))


def test_a_simple_sample_gets_nearly_the_binomial_interval():
    def excess(p):
        return 2 * np.diff(stats.binom.logpmf(40, 400, [p, 0.1])).item() - 3.84146

    limits = [600 / optimize.brentq(excess, *ends) for ends in [(0.1, 0.5), (0.01, 0.1)]]
    lower, upper = pc.multiplier(600, PLAIN).interval()
    assert lower < limits[0] and upper > limits[1] and [lower, upper] == approx(limits, rel=0.01)


@settings(max_examples=10)
@given(st.floats(1e-6, 1e6), st.integers(0, 99), st.sampled_from([0, 30]))
def test_the_scale_of_the_weights_and_the_order_of_the_rows_do_not_matter(scale, seed, count_se):
    other = SURVEY.sample(frac=1, random_state=seed).assign(degree=lambda x: scale / x["weight"])
    ours = pc.multiplier(500, other, "got_object", "1 / degree", "cluster", count_se)
    theirs = pc.multiplier(500, SURVEY, **DESIGN, count_se=count_se)
    assert [ours.N, ours.se, *ours.interval()] == approx([theirs.N, theirs.se, *theirs.interval()])
    assert ours.bootstrap(2, "nonparametric", seed=1).failures.empty


def test_copies_within_clusters_add_nothing():
    once, thrice = (pc.multiplier(500, pd.concat([SURVEY] * k), **DESIGN) for k in (1, 3))
    assert [once.se, *once.interval()] == approx([thrice.se, *thrice.interval()])


def test_a_tiny_error_of_the_count_changes_nothing_and_a_large_one_reaches_below_it():
    exact, nearly = (pc.multiplier(600, PLAIN, count_se=error) for error in (0, 0.5))
    assert nearly.interval() == approx(exact.interval(), rel=1e-4)
    census = pc.multiplier(1.4e9, pd.DataFrame({"got_object": [1] * 990 + [0] * 10}), count_se=3e7)
    assert census.interval() == approx(census.N + np.array([-1.96, 1.96]) * census.se, rel=2e-3)


@pytest.mark.parametrize("count_se", [0, 20])
def test_everyone_counted_or_no_one(count_se):
    fit = pc.multiplier(600, PLAIN[:40], count_se=count_se)
    assert approx(600) == fit.N and str(fit) and len(fit.summary())
    assert count_se or fit.interval() == approx((600, 600 * math.exp(3.84146 / 80)))
    assert fit.interval().upper > 625
    with pytest.raises(pc.EstimationError, match="No respondent"):
        pc.multiplier(600, PLAIN[40:], count_se=count_se)


def test_an_exact_count_takes_every_route_though_it_has_no_parameter():
    fit = pc.multiplier(500, SURVEY, **DESIGN)
    check_derivatives(fit.specification.likelihood, np.array([7.0]))
    through = pc.fit_mle(fit.model.to_pymc())
    assert [through.N, through.loglik, *through.interval()] == approx(
        [fit.N, fit.loglik, *fit.interval()]
    )
    for limit in fit.interval():
        assert 2 * (fit.loglik - fit.model.fit(N=limit).loglik) == approx(3.84146, abs=1e-3)
    for kind in ("parametric", "semiparametric"):
        assert fit.bootstrap(100, kind, seed=1).se == approx(fit.se, rel=0.3)
    assert fit.simulate(seed=1)[0] == 500


@pytest.mark.compiled
def test_the_posterior_of_the_share_is_a_beta():
    fit = pc.multiplier(600, PLAIN)
    idata, own = fit.sample(random_seed=1, progressbar=False), fit.specification.likelihood
    shares, beta = 600 / group(idata, "posterior")["N"], stats.beta(own.marked, own.unmarked + 1)
    assert [shares.mean(), shares.std()] == approx([beta.mean(), beta.std()], abs=0.1 * beta.std())
    assert pc.cross_check(fit, idata).agree


def changed(column, value):
    table = SURVEY.astype({column: object})
    table.loc[7, column] = value
    return table


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"survey": changed("weight", 0)}, "'weight' has the value 0 in row 7"),
        ({"survey": changed("weight", -1)}, "-1 in row 7"),
        ({"survey": changed("weight", None)}, "row 7"),
        ({"survey": changed("got_object", None)}, "blank in row 7"),
        ({"survey": changed("got_object", 2)}, "2.* in row 7"),
        ({"survey": changed("cluster", " ")}, "row 7"),
        ({"survey": SURVEY.assign(cluster=1)}, "one cluster"),
        ({"count": 20}, "count is only 20"),
        ({"count": 0}, "above 0"),
        ({"count": math.nan}, "above 0"),
        ({"count_se": -1}, "0 or more"),
    ],
)
def test_bad_input_is_refused_with_its_row(arguments, words):
    with pytest.raises(pc.DataError, match=words):
        pc.multiplier(**{"count": 500, "survey": SURVEY, **DESIGN} | arguments)


@pytest.mark.parametrize(
    ("survey", "options", "words"),
    [
        (SURVEY, {"weights": "weight"}, 'cluster="cluster"'),
        (SURVEY.assign(cluster=SURVEY.index % 4), DESIGN, "only 4 clusters"),
        (PLAIN[35:], {}, "Only 5 of the respondents"),
        (changed("weight", 500), {"weights": "weight"}, "Leaving out one respondent"),
        (pd.DataFrame({"got_object": [1, 0], "n": [40, 360]}), {"weights": "n"}, "frequencies"),
    ],
)
def test_what_may_mislead_gets_a_warning(survey, options, words):
    with pytest.warns(pc.CaptureWarning, match=words):
        pc.multiplier(500, survey, **options)


def test_each_stratum_has_its_own_count_in_the_command(tmp_path, capsys):
    strata = [PLAIN.assign(stratum="a", census=600), PLAIN[:200].assign(stratum="b", census=100)]
    pd.concat(strata).to_csv(path := str(tmp_path / "survey.csv"), index=False)
    assert main(["multiplier", "census", path, "--each", "stratum", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["N"] == approx(6000 + 500)
    assert main(["multiplier", "census", path]) == main(["multiplier", "1,000", path]) == 2
    assert "One population has one value" in capsys.readouterr().err


@pytest.mark.parametrize(
    "samples",
    [
        (21_400_000, 98_000, 96_100),
        (1_400_000_000, 200_000, 195_000),
        (1_400_000_000, 1_300_000_000, 1_250_000_000),
        (1_000_000_000, 50, 3),
        (50, 9_000_000_000, 3),
    ],
)
def test_petersen_takes_a_census(samples):
    first, second, both = samples
    fit = pc.petersen(*samples)
    # The continuous likelihood takes half an individual off each sample.
    assert approx((first - 0.5) * (second - 0.5) / both, rel=1e-6) == fit.N
    assert fit.se == approx(fit.N * ((1 - both / first) * (1 - both / second) / both) ** 0.5, 0.01)
    if min(first, second) < 1e6:  # The overlap is then all but binomial, in the smaller sample.
        small, large = sorted(samples[:2])
        for limit in fit.interval():
            shares = np.array([large / limit, both / small])
            logs = special.xlogy(both, shares) + special.xlog1py(small - both, -shares)
            assert 2 * np.diff(logs).item() == approx(3.84146, abs=0.15)
    assert str(fit) and fit.bootstrap(2, seed=1).failures.empty
    assert approx((first + 1) * (second + 1) / (both + 1)) == pc.petersen(*samples, "chapman").N


def test_a_fraction_is_sent_to_the_multiplier(capsys):
    with pytest.raises(pc.DataError, match=r"pc\.multiplier"):
        pc.petersen(600, 1250.4, 106.7)
    assert main(["petersen", "600", "1250.4", "106.7"]) == 2
    assert "command multiplier" in capsys.readouterr().err
