"""Population sizes that are whole numbers, and the warning where continuous ones would mislead."""

import warnings

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from backends import check_back_end, log_density, without_compiling
from hypothesis import given
from hypothesis import strategies as st
from montecarlo import assert_follows
from pytest import approx
from scipy import special, stats

import pymc_capture as pc
from custom_ops.kernels.smoothing import REACH, smoothed
from custom_ops.smoothing import Smoothed
from pymc_capture.bayes.interpreter import interpreted
from pymc_capture.bayes.pooling import LARGEST_SHIFT, rough_shift
from validation.studies.whole_numbers import (
    DESIGNS,
    exact_posterior,
    pooled_model,
    removal,
    sampled,
)

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
QUIET = {"progressbar": False, "random_seed": 1, "compute_convergence_checks": False, "chains": 2}


@pytest.fixture
def uncompiled():
    with without_compiling():
        yield


@given(st.lists(st.floats(-12, 0) | st.just(-np.inf), min_size=1, max_size=8))
def test_the_smooth_density_gives_each_number_its_weight(log_weights):
    log_weights = np.array([0.0, *log_weights])
    step = 2e-4
    x = np.arange(-REACH + step / 2, len(log_weights) + REACH, step)
    padded = np.pad(log_weights, 2 * REACH, constant_values=-np.inf)
    window = np.floor(x).astype(int) + np.arange(1 - REACH, 1 + REACH)[:, None]
    value, whole, _, _ = smoothed(x, padded[window + 2 * REACH])
    inside = value > -np.inf
    mass = np.bincount(whole[inside].astype(int), step * np.exp(value[inside]), len(log_weights))
    assert mass == approx(np.exp(log_weights), abs=2 * step)
    assert not mass[log_weights == -np.inf].any()


@pytest.mark.parametrize("back_end", ["c", "numba"])
def test_the_back_ends_smooth_alike(back_end):
    values = [np.array([0.3, 7.9]), np.linspace(-3, 1, 12).reshape(6, 2)]
    check_back_end(lambda x, table: Smoothed()(x, table)[0], values, back_end)


def gap_from_smoothed(model, log_weights, **values):
    """A sampler's log density less that which these weights, as (sites, sizes), should give.

    It is taken at three random coordinates. The N that each stands for is checked on the way.
    """
    graphs = [model.logp(), *model.replace_rvs_by_values([model["N"]])]
    function, rng = interpreted(model.value_vars, graphs), np.random.default_rng(0)
    lower, upper = (bound.eval() for bound in model["N"].owner.inputs[5:7])
    low, width = lower - REACH, upper - lower + 2 * REACH
    gaps, padded = [], np.pad(log_weights, [(0, 0), (2 * REACH,) * 2], constant_values=-np.inf)
    for x in lower + rng.uniform(-2, 3, (3, len(log_weights))):
        point = values | {"N_smoothed__": special.logit((x - low) / width)}
        height, N = function(*(point[value.name] for value in model.value_vars))
        window = np.floor(x).astype(int) + np.arange(1 - REACH, 1 + REACH)[:, None] + 2 * REACH
        log_density, whole, _, _ = smoothed(x, padded[np.arange(len(x)), window])
        gaps.append(height - (log_density + np.log((x - low) * (1 - (x - low) / width))).sum())
        assert N.tolist() == whole.tolist()
    assert gaps == approx([gaps[0]] * 3, abs=1e-6)
    return gaps[0]


@pytest.mark.parametrize("name", DESIGNS)
def test_every_likelihood_gives_the_smoothed_density_of_whole_numbers(name, uncompiled):
    sites = DESIGNS[name](np.array([3, 0, 1]), np.random.default_rng(2))
    assert sites.seen[0] > 1 and sites.seen[1] == 0
    model, sizes, gaps = pooled_model(sites, 2), np.arange(12), []
    for p in np.array([0.15, 0.7]):
        missed = sizes - sites.seen[:, None]
        terms = [sites.with_size(*pair, p) for pair in zip(sites.keys, missed.clip(0), strict=True)]
        terms = np.where(missed < 0, -np.inf, terms + stats.poisson.logpmf(sizes, 2.5))
        gap = gap_from_smoothed(model, terms, p_logodds__=special.logit(p), rate_log__=np.log(2.5))
        # The Beta(2, 2) prior and its Jacobian each give p (1 − p).
        gaps.append(gap - sites.records(p) - 2 * np.log(p * (1 - p)))
    assert gaps[0] == approx(gaps[1], abs=1e-6)


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (
            lambda: pm.DiscreteUniform.dist([0, 2], [6, 4]),
            stats.randint(np.c_[[0, 2]], np.c_[[7, 5]]),
        ),
        (lambda: pm.Binomial.dist(7, pm.Beta("share", 2, 2)), stats.binom(7, 0.5)),
        (lambda: pm.Categorical.dist(stats.binom.pmf(range(8), 7, 0.4)), stats.binom(7, 0.4)),
    ],
    ids=["uniform", "binomial", "categorical"],
)
def test_selections_and_several_likelihoods_under_a_bounded_prior(prior, law, uncompiled):
    with pm.Model() as model:
        N = pc.Abundance("N", seen=[3, 0], prior=prior())
        pc.removal_likelihood("spring", N[::-1], 0.3, [[0], [3]])
        pc.count_likelihood("cameras", N[1], np.log(0.2), [1], weights=[0])
    sizes = np.arange(12)
    terms = law.logpmf(sizes) + stats.binom.logpmf([[3], [0]], sizes, 0.3) - [[0], [0.2]] * sizes
    assert np.isfinite(gap_from_smoothed(model, terms, share_logodds__=0.0))


@pytest.mark.parametrize(
    ("prior", "law", "edges"),
    [
        (lambda: pm.Poisson.dist(3), stats.poisson(3), np.arange(4, 15)),
        (lambda: pm.Poisson.dist(0.1), stats.poisson(0.1), np.array([4, 5, 15])),
        (lambda: pm.DiscreteUniform.dist(8, 11), stats.randint(8, 12), np.arange(7, 12)),
        (
            lambda: pm.Poisson.dist(np.float64(1e6)),
            stats.poisson(1e6),
            1e6 + np.arange(-6000, 6001, 500),
        ),
        (lambda: pm.Geometric.dist(1e-3), stats.geom(1e-3), np.r_[4, 100:4000:300, 30_000]),
    ],
)
def test_draws_follow_the_prior_above_the_number_seen(prior, law, edges, uncompiled):
    with pm.Model():
        N = pc.Abundance("N", 5, prior(), shape=6000)
    draws, shares = pm.draw(N, random_seed=1), -np.diff(law.sf(edges)) / law.sf(4)
    observed = np.histogram(draws, edges + 0.5)[0]
    assert (draws == np.rint(draws)).all() and observed.sum() == 6000
    assert_follows(observed, shares / shares.sum())
    size = edges[len(edges) // 2]
    height = pm.logp(N, np.full(6000, float(size))).eval()[0]
    assert height == approx(law.logpmf(size) - law.logsf(4), rel=1e-5)


@pytest.mark.filterwarnings("ignore:Leaving out the priors")
def test_the_maximum_likelihood_fit_ignores_the_prior():
    def fit(prior, caught):
        with pm.Model():
            N = pc.Abundance("N", np.sum(caught, axis=1), prior())
            pc.removal_likelihood("fish", N, pm.Beta("p", 1, 1), caught)
            return pc.fit_mle()

    caught = [[40, 25, 14], [9, 3, 3]]
    continuous = fit(lambda: "reciprocal", caught)
    whole = fit(lambda: pm.Poisson.dist(pm.Exponential("rate", 0.1)), [*caught, [0, 0, 0]])
    assert (whole.N, *whole.interval()) == approx((continuous.N, *continuous.interval()), rel=1e-4)


def test_pymcs_tools_take_a_whole_number(uncompiled):
    with pm.Model(coords={"site": ["weir", "pool"]}) as model:
        N = pc.Abundance("N", [3, 0], pm.Poisson.dist(pm.Gamma("rate", 3, 1)), dims="site")
        pc.removal_likelihood("fish", N, pm.Beta("p", 2, 2), [[2, 1], [0, 0]])
    model = cloudpickle.loads(cloudpickle.dumps(model))
    missed = stats.poisson.logpmf(np.arange(12) - np.array([[3], [0]]), 2.0 * 0.5**2)
    assert np.isfinite(gap_from_smoothed(pm.do(model, {"p": 0.5, "rate": 2.0}), missed))
    with pytest.warns(UserWarning, match="Potentials"):
        prior = pm.sample_prior_predictive(50, model=model, random_seed=1)
    sizes, catches = prior["prior"]["N"][0], prior["prior_predictive"]["fish"][0].to_numpy()
    assert (catches.reshape(50, 2, 2).sum(axis=2) <= sizes).all() and sizes[:, 0].min() == 3


def test_an_empty_site_takes_the_chance_of_its_own_rows(uncompiled):
    def heights(add):
        with pm.Model() as model:
            add(pc.Abundance("N", [2, 0], pm.Poisson.dist(3)), pm.Normal("b"))
        low, high = (log_density(model, N=[4, size], b=1.0) for size in (1, 2))
        return high["y"] + high["y_unseen"] - low["y"] - low["y_unseen"]

    x, site = np.array([0.0, 0, 1, 2]), [0, 0, 1, 1]
    missed = np.exp(-np.exp(x))
    counts = lambda N, b: pc.count_likelihood(
        "y", N, b * x, [1, 2, 1, 1], weights=[1, 1, 0, 0], group=site
    )
    times = lambda N, b: pc.intensity_likelihood(
        "y", N, lambda i, t: b * x[i], [0, 1, 1], [0.2, 0.3, 0.9], duration=1, group=site
    )
    expected = np.log(missed[2:].mean())
    assert [heights(counts), heights(times)] == approx([expected, expected], rel=1e-12)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda N: pc.Abundance("M", [3, 0]), "needs a discrete prior"),
        (lambda N: pc.Abundance("M", [1, 1], pm.Multinomial.dist(9, [0.5, 0.5])), "site alone"),
        (lambda N: pc.Abundance("M", 1, pm.Poisson.dist(3), default_transform=None), "transform"),
        (lambda N: pc.Abundance("M", 9, pm.DiscreteUniform.dist(0, 8)), "ends below"),
        (
            lambda N: pc.count_likelihood("y", N, pm.Normal("b") * [0, 1], [1, 2], group=[0, 0]),
            "no row in group 1",
        ),
        (
            lambda N: pc.intensity_likelihood(
                "y", N, lambda i, t: 0.0, [0, 1], [0.1, 0.2], duration=1, group=[0, 0, 0]
            ),
            "3 group numbers for 2",
        ),
        (
            lambda N: (pc.removal_likelihood("y", N, 0.5, [[2], [0]]), pc.fit_mle(priors=True)),
            "no smooth mode",
        ),
    ],
)
def test_mistakes(build, message):
    with pm.Model(), pytest.raises(pc.DataError, match=message):
        build(pc.Abundance("N", [2, 0], pm.Poisson.dist(3)))


def test_covariates_of_individuals_at_small_sites_warn():
    site = np.repeat(range(6), 2)
    with pm.Model():
        N, b = pc.Abundance("N", [2] * 6, pm.Poisson.dist(3)), pm.Normal("b")
        pc.count_likelihood("by site", N, b * site, [1, 2] * 6, group=site)
        with pytest.warns(pc.CaptureWarning, match="fewer than 20 each"):
            pc.count_likelihood("by individual", N, b * np.arange(12), [1, 2] * 6, group=site)


def true_shift(sites, fish, p):
    """How far a continuous N moves p or the total, in posterior sd, at typical catches."""
    seen, grid = fish * (1 - (1 - p) ** 3), np.linspace(0.02, 0.995, 400)[:, None]
    escapes = fish * p * ((1 - p) + 2 * (1 - p) ** 2)
    moments = []
    for missed in (np.arange(8.0 * fish + 30), np.arange(0.025, 8 * fish + 30, 0.05)):
        terms = special.gammaln(seen + missed + 1) - special.gammaln(missed + 1)
        terms = terms + stats.lognorm.logpdf(seen + missed, 0.5, scale=fish)
        terms = terms + seen * np.log(grid) + (escapes + 3 * missed) * np.log1p(-grid)
        weight = special.softmax(sites * special.logsumexp(terms, axis=1))
        first, second = (special.softmax(terms, axis=1) @ missed**k for k in (1, 2))
        means = np.array([weight @ grid[:, 0], sites * weight @ first])
        squares = [grid[:, 0] ** 2, sites * (second - first**2) + (sites * first) ** 2]
        moments.append((means, np.sqrt(squares @ weight - means**2)))
    return np.max(np.abs(moments[1][0] - moments[0][0]) / moments[0][1]), seen


def test_the_rough_shift_notices_every_real_one_and_not_large_sites():
    noticed = {}
    for design in [(s, f, p) for s in (2, 20, 300) for f in (2, 12, 60) for p in (0.25, 0.5, 0.8)]:
        shift, seen = true_shift(*design)
        missed = max(design[1] - seen - 0.5, 0)
        noticed[design] = rough_shift(*np.full((design[0], 2), [seen, missed]).T) > LARGEST_SHIFT
        assert noticed[design] or shift < 0.3, design
    assert not any(noticed[sites, 60, 0.25] for sites in (2, 20, 300))


@pytest.mark.parametrize(
    ("catches", "warns", "apart"),
    [([8, 3, 1], True, False), ([8, 3, 1], True, True), ([80, 55, 40], False, False)],
)
def test_continuous_sites_warn_a_sampler_but_not_an_optimizer(catches, warns, apart):
    with pm.Model() as model:
        p = pm.Beta("p", 1, 1)
        for i in range(3 * apart):
            pc.removal_likelihood(f"fish{i}", pc.Abundance(f"N{i}", sum(catches)), p, catches)
        if not apart:
            size = pm.LogNormal.dist(pm.Normal("mean", 3), pm.HalfNormal("spread"))
            pc.removal_likelihood(
                "fish", pc.Abundance("N", [sum(catches)] * 3, size), p, [catches] * 3
            )
    with warnings.catch_warnings(record=True, action="always") as caught:
        pc.fit_mle(model)
        assert not any("discrete prior" in str(each.message) for each in caught)
        model.logp()
    assert sum("discrete prior" in str(each.message) for each in caught) == warns


@pytest.mark.parametrize(("fish", "warns"), [(4, True), (900, False)])
def test_a_model_without_a_gradient_is_judged_by_its_numbers_seen(fish, warns):
    with pm.Model() as model:
        N = pc.Abundance("N", fish, pm.LogNormal.dist(pm.Normal("mean", 3)), shape=2)
        pc.removal_likelihood("fish", N, 0.5 + 0.2 * pm.Bernoulli("clear", 0.5), [[fish], [fish]])
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.logp()
    assert sum("discrete prior" in str(each.message) for each in caught) == warns


@pytest.mark.compiled
@pytest.mark.parametrize(("count", "mean", "sampler"), [(300, 1, "nutpie"), (30, 12, "pymc")])
def test_the_posterior_of_many_small_sites(count, mean, sampler):
    rng = np.random.default_rng(0)
    sites = removal(rng.poisson(mean, count), rng)
    draws = sampled(sites, mean, 1000, nuts_sampler=sampler)
    assert (draws["N"] == np.rint(draws["N"])).all() and not draws["diverging"].any()
    for name, (centre, sd) in exact_posterior(sites, mean).items():
        assert draws[name].mean() == approx(centre, abs=0.2 * sd)
        assert draws[name].std() == approx(sd, rel=0.12)


@pytest.mark.compiled
def test_a_term_of_ones_own_may_use_a_whole_number():
    with pm.Model():
        N = pc.Abundance("N", 164, pm.NegativeBinomial.dist(mu=300, alpha=2))
        pc.removal_likelihood("fish", N, pm.Beta("p", 1, 1), [77, 50, 37])
        pm.Binomial("divers", N, 0.4, observed=110)
        draws = pm.sample(nuts_sampler="nutpie", **QUIET)["posterior"]["N"].to_numpy()
    sizes = np.arange(164, 900)
    weight = special.gammaln(sizes + 1) - special.gammaln(sizes - 163)
    weight += special.betaln(165, 50 + 74 + 3 * (sizes - 164) + 1)
    weight += stats.nbinom.logpmf(sizes, 2, 2 / 302) + stats.binom.logpmf(110, sizes, 0.4)
    mean, square = special.softmax(weight) @ np.c_[sizes, sizes**2]
    assert draws.mean() == approx(mean, abs=0.2 * np.sqrt(square - mean**2))


@pytest.mark.compiled
def test_a_ready_model_takes_a_discrete_prior():
    model = pc.RemovalModel(pd.DataFrame({"caught": [8, 3, 1]}))
    priors = {"N": pm.DiscreteUniform.dist(0, 16), "p": pm.Beta.dist(1, 1)}
    draws = model.sample(priors, random_seed=1, progressbar=False)["posterior"]["N"].to_numpy()
    missed = np.arange(5)
    weight = special.comb(12 + missed, 12) * special.beta(13, 5 + 3 * missed + 1)
    assert_follows(np.bincount(draws[:, ::4].ravel().astype(int) - 12), weight / weight.sum())
