"""The priors of N: their densities, their draws and their ends."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from backends import log_density, without_compiling
from montecarlo import assert_follows, assert_mean, assert_share
from pytest import approx
from scipy import integrate, special, stats

import pymc_capture as pc
from pymc_capture.bayes.arviz_versions import group
from pymc_capture.bayes.interpreter import interpreted

pytestmark = [
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:The effect of Potentials"),
]
TABLE = pd.DataFrame({"y": [1, 2, 3, 1], "x": [0, 1, 0, 1], "freq": [20, 12, 3, 10]})
TOP = 45 * (1 + 1e8)
# Each prior, its distribution in SciPy, and the range that a sampler should move in.
PRIORS = {
    "reciprocal": (lambda: "reciprocal", stats.loguniform(45, TOP), (45, np.inf)),
    "gamma": (lambda: pm.Gamma.dist(4, 0.08), stats.gamma(4, scale=12.5), (45, np.inf)),
    "far below": (lambda: pm.Normal.dist(5, 2), stats.norm(5, 2), (45, np.inf)),
    "narrow": (lambda: pm.Normal.dist(5000, 2), stats.norm(5000, 2), (45, np.inf)),
    "uniform": (lambda: pm.Uniform.dist(0, 90), stats.uniform(0, 90), (45, 90)),
    "raised": (
        lambda: pm.Triangular.dist(*np.array([60.0, 100, 70])),
        stats.triang(0.25, 60, 40),
        (60, 100),
    ),
    "truncated": (
        lambda: pm.Truncated.dist(pm.Exponential.dist(0.02), upper=100),
        stats.truncexpon(2, scale=50),
        (45, 100),
    ),
    "undeclared": (
        lambda: pm.CustomDist.dist(dist=lambda size: 50 + 30 * pm.Beta.dist(2, 3, size=size)),
        stats.beta(2, 3, 50, 30),
        (50, 80),
    ),
}


@pytest.fixture(autouse=True)
def uncompiled():
    with without_compiling():
        yield


@pytest.mark.parametrize("name", PRIORS)
def test_density_draws_and_range(name):
    prior, law, ends = PRIORS[name]
    with pm.Model() as model:
        N = pc.Abundance("N", seen=45, prior=prior(), shape=1000)
    deciles = law.isf(law.sf(45) * np.linspace(0.9, 0.1, 9))
    cells = np.searchsorted(deciles, pm.draw(N, random_seed=1, mode=interpreted.mode))
    assert_follows(np.bincount(cells, minlength=10), np.full(10, 0.1))
    middle = np.full(1000, deciles[4])
    wanted = law.logpdf(deciles[4]) - law.logsf(45)
    assert log_density(model, N=middle)["N"] / 1000 == approx(wanted)
    assert interpreted([], pm.logp(N, np.full(1000, 44.0)))().max() == -np.inf
    reach = model.rvs_to_transforms[N].backward(np.array([-np.inf, np.inf]), *N.owner.inputs)
    with np.errstate(invalid="ignore"):
        assert interpreted([], reach)() == approx(ends)


def test_the_flat_prior_is_proper_but_its_draws_warn():
    model = pc.CountModel("y ~ 1", TABLE, weights="freq").to_pymc({"N": "flat"})
    assert log_density(model, N=60, standardized=[0])["N"] == approx(-np.log(TOP - 45))
    with pytest.warns(pc.CaptureWarning, match="mislead SMC"):
        assert_mean(pm.draw(model["N"], 200, random_seed=1), TOP / 2)


def test_a_hierarchy_has_the_density_of_prior_times_likelihood():
    """With the rate known, the posterior mean of μ is a double integral."""
    with pm.Model() as model:
        N = pc.Abundance("N", 45, prior=pm.LogNormal.dist(pm.Normal("mu", 2, 2), 1.5))
        pc.count_likelihood("captures", N, 0.0, TABLE["y"], weights=TABLE["freq"])
    ours = interpreted(model.value_vars, model.logp())

    def exact(mu, unseen):
        N = 45 + np.exp(unseen)
        likelihood = special.gammaln(N + 1) - special.gammaln(N - 44) - N
        prior = stats.norm.logpdf(mu, 2, 2) + stats.lognorm.logpdf(N, 1.5, scale=np.exp(mu))
        return likelihood + prior + unseen

    mu, unseen = np.meshgrid(np.linspace(-4, 10, 29), np.linspace(1.5, 4.5, 25))
    means = []
    for height in (np.vectorize(ours)(mu, unseen), exact(mu, unseen)):
        density = integrate.trapezoid(np.exp(height - height.max()), axis=0)
        means.append(density @ mu[0] / density.sum())
    assert means[0] == approx(means[1], rel=1e-9)
    prior = stats.lognorm.logpdf(70, 1.5, scale=np.exp(1))
    assert log_density(model, mu=1, N=70)["N"] == approx(prior)


def test_an_upper_end_may_be_random():
    with pm.Model() as model:
        N = pc.Abundance("N", 45, prior=pm.Uniform.dist(0, pm.Uniform("top", 100, 200)))
    assert log_density(model, top=150, N=60)["N"] == approx(-np.log(150))
    assert interpreted(model.value_vars, model.replace_rvs_by_values([N]))(0, 50) == approx([150])


@pytest.mark.parametrize(
    "prior",
    [
        lambda: pm.Normal.dist(0, 1),
        lambda: pm.Truncated.dist(pm.Laplace.dist(0, 1), -2, 2),
        lambda: pm.NormalMixture.dist([0.5, 0.5], [-1, 1], 0.3),
    ],
)
def test_one_prior_for_two_parameters_gives_independent_draws(prior):
    shared = prior()
    model = pc.CountModel("y ~ x", TABLE, weights="freq").to_pymc(
        {"x": shared, "Intercept": shared}
    )
    drawn = pm.sample_prior_predictive(1300, model, ["coefficients"], random_seed=1)
    signs = group(drawn, "prior")["coefficients"].to_numpy()[0] > 0
    assert_share(signs[:, 0] == signs[:, 1], 0.5)


def test_one_prior_for_two_populations_gives_independent_draws():
    shared = pm.LogNormal.dist(9, 1)
    with pm.Model():
        sizes = [pc.Abundance(name, 45, shared, shape=1300) for name in "ab"]
    assert_share(np.greater(*pm.draw(sizes, random_seed=1, mode=interpreted.mode)), 0.5)


def test_prior_predictive_draws_of_a_ready_model():
    model = pc.CountModel("y ~ 1", TABLE, weights="freq", family="binomial", occasions=5).to_pymc()
    drawn = pm.sample_prior_predictive(1300, model, random_seed=1)
    prior, captures = group(drawn, "prior"), group(drawn, "prior_predictive")["captures"]
    assert_share(prior["N"].to_numpy().ravel() < 45 * 1e4, 0.5)
    assert_share(prior["coefficients"].to_numpy().ravel() < special.logit(0.2) + 2.5, 0.8413)
    assert (captures.min(), captures.max()) == (1, 5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pc.Abundance("N", 45, pm.Uniform.dist(0, 40)), "ends at or below"),
        (lambda: pc.Abundance("N", 45, pm.Gamma("named", 2, 1)), "continuous distribution"),
        (lambda: pc.Abundance("N", pm.Poisson("k", 5)), "cannot be random"),
        (lambda: pc.Abundance("N", [4, 5], shape=3), "one for each"),
        (lambda: pc.Abundance("N", pm.Data("seen", 0)), "1 or more"),
    ],
)
def test_mistakes(build, message):
    with pm.Model(), pytest.raises(pc.DataError, match=message):
        build()


@pytest.mark.parametrize(
    "build",
    [
        lambda: pc.Abundance("N", 45),
        lambda: pc.count_likelihood("captures", 50.0, 0.0, [1, 2]),
        lambda: pc.CountModel("y ~ 1", TABLE).to_pymc(),
    ],
)
def test_single_precision_is_refused_by_name(build):
    with pytensor.config.change_flags(floatX="float32"), pm.Model():  # noqa: SIM117
        with pytest.raises(pc.DataError, match='floatX="float32"'):
            build()
