"""SiteModel against unmarked's values, sums by brute force, and simulation."""

import itertools
import math
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from backends import check_derivatives
from hypothesis import given, settings
from hypothesis import strategies as st
from montecarlo import assert_follows
from pytest import approx
from scipy import integrate, special, stats

import pymc_capture as pc
from pymc_capture.bayes.arviz_versions import group
from pymc_capture.bayes.interpreter import interpreted
from pymc_capture.models.sites.drawing import share_out
from validation.studies.site_model import Design

pytestmark = pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
NB = "negative-binomial"
MIXTURES = pytest.mark.parametrize("mixture", ["poisson", NB])
Y = ["y1", "y2", "y3"]
OVENBIRDS = {"passes": [f"pass{k}" for k in range(1, 5)], "abundance": "~ ufc + basal"}
STREAMS = {"passes": OVENBIRDS["passes"][:3], "abundance": "~ cover + depth", "capture": "~ depth"}
STREAMS |= {"area": "area"}
FLYCATCHERS = {"histories": ["interval1", "interval2", "interval3"], "abundance": "~ woody"}
UNMARKED = [
    (["sites/ovenbird_sites"], OVENBIRDS, [0.60744, 0.10422, -0.64283, 0.28758], -159.0694, 79.689),
    (
        ["sites/ovenbird_sites"],
        OVENBIRDS | {"capture": "~ ufc"},
        [0.55768, 0.13856, -0.64116, 0.88935, -0.35618],
        -158.3148,
        80.582,
    ),
    (
        ["sites/streams"],
        STREAMS,
        [2.19839, 0.27216, -0.41966, 0.10002, -0.59164],
        -889.0173,
        1568.552,
    ),
    (
        ["sites/streams"],
        STREAMS | {"mixture": NB},
        [2.21552, 0.30447, -0.40064, 0.05949, -0.62395, math.exp(0.58073)],
        -687.7097,
        1591.201,
    ),
    (
        ["sites/flycatcher_sites", "sites/flycatchers"],
        FLYCATCHERS,
        [-0.96241, 2.58755, 1.43407],
        -119.9651,
        None,
    ),
    (["field/sparse_sites"], {"passes": ["p1", "p2", "p3"]}, [0.51833, -0.65607], -96.6408, 67.169),
]


def study(sites=40, mean=5, mixture="poisson", released=False, seed=0):
    return Design(sites, mean, mixture, released).draw(np.random.default_rng(seed))[0]


def law(mean, alpha):
    return stats.poisson(mean) if alpha == math.inf else stats.nbinom(alpha, alpha / (alpha + mean))


def joint(fit, mean, cells, counts, sizes):
    """P(N = size, and these counts) for each size, straight from the multinomial."""
    chances = [*cells, 1 - sum(cells)]
    records = [
        stats.multinomial.pmf([*counts, N - sum(counts)], N, chances) if N else 1 for N in sizes
    ]
    return law(mean, fit.params.get("alpha", math.inf)).pmf(sizes) * records


@pytest.mark.parametrize(("files", "arguments", "params", "loglik", "total"), UNMARKED)
def test_the_reference_values_match(files, arguments, params, loglik, total, reference_file):
    paths = [reference_file(f"{name}.csv") for name in files]
    fit = pc.SiteModel(*paths, **arguments).fit()
    assert fit.params.tolist() == approx(params, abs=3e-5)
    assert (fit.loglik, fit.aic) == approx((loglik, 2 * len(params) - 2 * loglik), abs=2e-4)
    assert total is None or approx(total, abs=1e-3) == fit.N


@MIXTURES
def test_removals_with_effort_and_gaps_match_a_sum_over_every_size(mixture):
    table = study(12, 6, NB)["sites"].assign(e1=1.0, e2=np.resize([0.5, 2], 12), e3=1.5, area=2.0)
    table.loc[[1, 5], "y3"] = table.loc[2, "y2"] = table.loc[7, Y] = np.nan
    options = {"effort": ["e1", "e2", "e3"], "capture": "~ cover", "area": "area"}
    fit = pc.SiteModel(table, passes=Y, mixture=mixture, **options).fit()
    loglik, sizes, variance = 0.0, [], 0.0
    for _, site in table.iterrows():
        made = site[Y].notna().to_numpy()
        logit = fit.params["capture[Intercept]"] + fit.params["capture[cover]"] * site["cover"]
        left = special.expit(-logit) ** np.r_[0, site[options["effort"]][made]].cumsum()
        counts = site[Y][made].astype(int).tolist()
        N = np.arange(sum(counts), 160)
        mean = 2 * math.exp(fit.params["abundance[Intercept]"])
        chances = joint(fit, mean, -np.diff(left), counts, N)
        loglik += math.log(chances.sum())
        sizes.append(np.average(N, weights=chances))
        variance += np.average((N - sizes[-1]) ** 2, weights=chances)
    assert fit.loglik == approx(loglik, abs=1e-7)
    assert fit.sites()["N"].tolist() == approx(sizes) and approx(sum(sizes)) == fit.N
    assert fit.sites()["density"].tolist() == approx(np.divide(sizes, 2))
    # N's variance is that of the missed, and what it shares with the parameters.
    covariance = fit.covariance().to_numpy()
    shared = covariance[0, 1:] @ np.linalg.solve(covariance[1:, 1:], covariance[0, 1:])
    assert fit.se**2 == approx(variance + shared, rel=1e-6)


@MIXTURES
def test_histories_with_a_response_match_a_sum_over_every_size(mixture):
    arguments = study(10, 8, NB, released=True) | {"abundance": "~ 1", "mixture": mixture}
    fit = pc.SiteModel(**arguments, capture="~ marked + trend").fit()
    start, marked, trend = fit.params.filter(like="capture")
    histories = np.array(list(itertools.product([0, 1], repeat=3))[1:])
    p = special.expit(
        start + marked * (histories.cumsum(axis=1) > histories) + trend * np.arange(3)
    )
    cells, loglik = np.where(histories, p, 1 - p).prod(axis=1), 0.0
    for site in range(10):
        rows = arguments["captures"].query(f"site == {site}")[Y].to_numpy()
        counts = [int((rows == history).all(axis=1).sum()) for history in histories]
        mean = math.exp(fit.params["abundance[Intercept]"])
        loglik += math.log(joint(fit, mean, cells, counts, np.arange(len(rows), 200)).sum())
    assert fit.loglik == approx(loglik, abs=1e-7)


@MIXTURES
@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("first", [0.0, 3.0, 9.0])
def test_derivatives_hold_far_from_the_maximum(mixture, released, first):
    model = pc.SiteModel(**study(15, 5, mixture, released), capture="~ cover").specification
    check_derivatives(model.likelihood, np.r_[first + 0.01, model.prior_centre() + 0.3])


@MIXTURES
def test_a_coefficients_limits_are_where_the_summed_likelihood_has_fallen(mixture):
    arguments = study(mixture=mixture)
    fit = pc.SiteModel(**arguments).fit()
    for limit in fit.interval(parameter="abundance[cover]"):
        held = arguments | {"abundance": "~ 1", "area": f"np.exp({limit} * cover)"}
        assert 2 * (fit.loglik - pc.SiteModel(**held).fit().loglik) == approx(3.84146, abs=1e-3)


def test_with_sure_parameters_the_limits_are_the_poissons():
    table = study(20_000, 30)["sites"]
    fit = pc.SiteModel(table, passes=Y).fit()
    site = fit.sites().iloc[0]
    expected = stats.poisson.interval(0.95, site["N"] - site["seen"])
    assert (site["lower"] - site["seen"], site["upper"] - site["seen"]) == expected
    new = fit.predict(pd.DataFrame(index=["new"], data={"any": 1})).loc["new"]
    assert (new["count_lower"], new["count_upper"]) == stats.poisson.interval(0.95, new["N"])


def test_predictions_follow_the_coefficients_and_keep_the_fitted_centres():
    table = study()["sites"].assign(area=np.resize([1.0, 3], 40))
    fit = pc.SiteModel(table, passes=Y, abundance="~ center(cover)", area="area").fit()
    new = fit.predict(pd.DataFrame({"cover": [table["cover"].mean(), 9], "area": 10}), 0.9)
    limits = fit.interval(0.9, "wald", parameter="abundance[Intercept]")
    expected = np.exp([fit.params.iloc[0], *limits])
    assert new.loc[0, ["density", "density_lower", "density_upper"]].tolist() == approx(expected)
    assert (np.diff(new[["count_lower", "N", "upper", "count_upper"]]) >= 0).all()
    with pytest.raises(pc.DataError, match=r"'area' has the value 0 in row 0"):
        fit.predict(pd.DataFrame({"cover": [0], "area": [0]}))


def test_a_site_with_no_visit_is_its_prediction():
    table = study()["sites"].astype(dict.fromkeys(Y, float))
    table.loc[3, Y] = np.nan
    with pytest.warns(pc.CaptureWarning, match="no visit in row 3"):
        fit = pc.SiteModel(table, passes=Y, abundance="~ cover").fit()
    without = pc.SiteModel(table.drop(3), passes=Y, abundance="~ cover").fit()
    assert approx(without.N + without.predict(table.loc[[3]])["N"].item()) == fit.N


def test_equal_sites_with_effort_agree_with_one_removal():
    table = pd.DataFrame({"y1": [900], "y2": [800], "y3": [150], "e1": 10, "e2": 20, "e3": 10})
    effort = ["e1", "e2", "e3"]
    fit = pc.SiteModel(table, passes=Y, effort=effort).fit()
    alone = pc.RemovalModel(table, caught=Y, effort=effort).fit()
    assert [fit.N, *fit.interval()] == approx([alone.N, *alone.interval()], abs=2)


def test_catches_that_do_not_fall_give_no_estimate_or_no_upper_limit():
    table = pd.DataFrame({"y1": [1, 2, 0, 3], "y2": [2, 1, 1, 2], "y3": [2, 2, 1, 2]})
    with pytest.raises(pc.EstimationError, match=r"no finite estimate.*hardly fall"):
        pc.SiteModel(table, passes=Y).fit()
    table = table.assign(y3=[1, 1, 0, 2], x=[0, 1, 3, 2])
    for mixture in ("poisson", NB):
        fit = pc.SiteModel(table, passes=Y, abundance="~ x", mixture=mixture).fit()
        assert fit.interval().upper == math.inf and fit.checks().loc["boundary", "status"] == "fail"
        assert np.isinf(fit.sites()["upper"]).all() and np.isinf(fit.predict(table)["upper"]).all()


def test_all_caught_at_once_still_leaves_room_for_a_few():
    fit = pc.SiteModel(pd.DataFrame({"y1": [2, 1, 0], "y2": 0}), passes=Y[:2]).fit()
    assert approx(3, abs=1e-4) == fit.N and fit.interval().lower == 3 < fit.interval().upper - 1
    assert (fit.sites()["upper"] > fit.sites()["seen"]).all()


def test_a_habitat_where_nothing_was_seen_gets_no_confident_zero():
    table = study()["sites"].assign(wet=np.arange(40) < 5)
    table.loc[:4, Y] = 0
    fit = pc.SiteModel(table, passes=Y, abundance="~ wet").fit()
    assert fit.sites()["N"][0] < 1e-4 and fit.sites()["upper"][0] >= 1
    assert fit.predict(table)["upper"][0] == math.inf > fit.predict(table)["upper"][9]


def test_the_negative_binomial_of_even_sites_is_the_poisson():
    table = pd.DataFrame({"y1": [6, 5] * 9, "y2": [2, 3] * 9, "y3": 1})
    with pytest.warns(pc.CaptureWarning, match="alpha is on its boundary"):
        wide = pc.SiteModel(table, passes=Y, mixture=NB).fit()
    plain = pc.SiteModel(table, passes=Y).fit()
    assert [wide.N, wide.se, *wide.interval()] == approx(
        [plain.N, plain.se, *plain.interval()], 1e-4
    )
    with pytest.warns(pc.CaptureWarning, match="end of alpha's range"):
        assert pc.ratio_test(plain, wide).df == 1
    assert pc.compare([plain, wide])["parameters"].tolist()[:2] == [2, 3]


@settings(max_examples=25)
@given(
    st.sampled_from([1, 3, 8]),
    st.sampled_from([0.5, 3]),
    st.sampled_from(["poisson", NB]),
    st.booleans(),
    st.integers(0, 1000),
)
def test_a_tiny_study_gives_ordered_figures_or_one_of_our_errors(
    sites, mean, mixture, released, seed
):
    with suppress(pc.DataError, pc.EstimationError):
        fit = pc.SiteModel(
            **study(sites, mean, mixture, released, seed) | {"abundance": "~ 1"}
        ).fit()
        assert fit.n <= fit.interval().lower <= fit.N <= fit.interval().upper
        assert (np.diff(fit.sites()[["seen", "lower", "N", "upper"]]) >= 0).all()
        assert fit.sites()["N"].sum() == approx(fit.N) and str(fit) and len(fit.summary())


def test_sharing_out_gives_the_distribution_given_the_total():
    rng, means = np.random.default_rng(0), np.array([1.0, 5.0])
    drawn = [share_out(6, means, 0.7, rng)[0] for _ in range(6000)]
    chances = law(1, 0.7).pmf(np.arange(7)) * law(5, 0.7).pmf(6 - np.arange(7))
    assert_follows(np.bincount(drawn, minlength=7), chances / chances.sum())


@pytest.mark.parametrize("kind", ["parametric", "semiparametric"])
def test_the_bootstrap_is_of_these_sites(kind):
    fit = pc.SiteModel(**study(60, 20, NB)).fit()
    assert fit.bootstrap(120, kind, seed=1).se == approx(fit.se, rel=0.25)


def test_the_bootstrap_of_whole_sites_says_that_it_is_of_others():
    fit = pc.SiteModel(**study(60, 20, NB, released=True)).fit()
    with pytest.warns(pc.CaptureWarning, match="draws other sites"):
        boot = fit.bootstrap(60, "nonparametric", seed=1)
    assert boot.estimates["abundance[cover]"].std() == approx(fit.summary()["se"].iloc[2], rel=0.35)


def faulty(fault):
    rng = np.random.default_rng(0)
    sizes = rng.poisson(8, 200) * (rng.random(200) < 0.6 if fault == "empty sites" else 1)
    site = np.arange(200).repeat(sizes)
    logits = np.zeros((len(site), 4))
    logits += {"decline": [0.8, -0.2, -1, -1.2], "time": [0, 0.5, -0.5, 0]}.get(fault, 0)
    logits += rng.normal(0, 1.2 * (fault == "heterogeneity"), (len(site), 1))
    caught = np.zeros(logits.shape, int)
    for k in range(4):
        response = (fault == "behavior") * caught.any(axis=1)
        caught[:, k] = rng.logistic(size=len(site)) < logits[:, k] + response
    sites, names = pd.DataFrame({"site": range(200)}), [*Y, "y4"]
    if fault in ("decline", "empty sites"):
        first = pd.DataFrame(caught * (caught.cumsum(axis=1) == 1), columns=names)
        table = first.groupby(site).sum().reindex(range(200), fill_value=0)
        return {"sites": table, "passes": names, "mixture": NB}
    captures = pd.DataFrame(caught, columns=names).assign(site=site)[caught.any(axis=1)]
    return {"sites": sites, "captures": captures, "histories": names}


@pytest.mark.parametrize(
    ("check", "words", "remedy"),
    [
        ("overdispersion", 'mixture="negative-binomial"', None),
        ("empty sites", "saw nothing", None),
        ("decline", 'falls from pass to pass.*capture="~ 1 . trend"', "~ trend"),
        ("time", "occasion", "~ occasion"),
        ("behavior", "too often.*marked", "~ marked"),
        ("heterogeneity", "too low", None),
    ],
)
def test_each_check_finds_its_fault_and_its_remedy_clears_it(check, words, remedy):
    arguments = study(80, 9, NB) | {"mixture": "poisson"} if check[0] == "o" else faulty(check)
    found = pc.SiteModel(**arguments).fit().checks()
    assert found.loc[check, "status"] == "fail" and found["message"].str.contains(words)[check]
    if remedy:
        mended = pc.SiteModel(**arguments, capture=remedy).fit().checks()
        assert mended.loc[check, "message"] == "The model allows for this already."


@MIXTURES
@pytest.mark.parametrize("logit", [-4.0, 0.0, 2.0, 6.0])
def test_n_sums_out_of_the_pymc_model_whatever_the_chance_of_capture(mixture, logit):
    import pytensor.tensor as pt

    model = pc.SiteModel(**study(mixture=mixture) | {"abundance": "~ 1"}).specification
    theta, N = np.array([1.6, logit, -1.0])[: model.size], pt.dscalar()
    tensor = pt.as_tensor(theta)
    density = interpreted([N], model.graph(N, tensor) + model.size_prior(N, tensor))
    grid = np.geomspace(1 / 6, 30_000, 400)
    heights = np.exp(
        [density(model.seen + u - 1 / 6) for u in grid] - np.array(model.sites(theta).value)
    )
    assert integrate.simpson(heights * grid, x=np.log(grid)) == approx(1, abs=1e-3)


@pytest.mark.compiled
def test_the_posterior_of_many_tiny_sites_is_that_of_a_grid():
    table = study(300, 1)["sites"]
    model = pc.SiteModel(table, passes=Y)
    posterior = group(model.sample(random_seed=1, progressbar=False, draws=2000), "posterior")
    a, b = np.meshgrid(np.linspace(-0.8, 0.8, 200), np.linspace(-1.5, 1.2, 200))
    p, totals = special.expit(b), table[Y].sum().to_numpy()
    means = 300 * np.exp(a) * p * (1 - p) ** np.arange(3)[:, None, None]
    centre = model.specification.prior_centre()
    logs = stats.poisson.logpmf(totals[:, None, None], means).sum(axis=0)
    weights = np.exp(logs - ((a - centre[0]) ** 2 + (b - centre[1]) ** 2) / (2 * 2.5**2))
    total = totals.sum() + 300 * np.exp(a) * (1 - p) ** 3
    draws = [*posterior["coefficients"].to_numpy().reshape(-1, 2).T, posterior["N"].to_numpy()]
    for drawn, exact in zip(draws, [a, b, total], strict=True):
        assert drawn.mean() == approx(np.average(exact, weights=weights), abs=0.07 * drawn.std())
