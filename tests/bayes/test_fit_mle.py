"""The PyMC route to the MLE, on our own models and on composed ones."""

import numpy as np
import oracle
import pandas as pd
import pymc as pm
import pytest
from backends import without_compiling
from oracle import simulate_counts
from pytest import approx
from scipy import optimize, stats

import pymc_capture as pc

TABLE = simulate_counts(0, 200)
X, Y = TABLE["x"].to_numpy(), TABLE["y"].to_numpy()
SITES = {"east": simulate_counts(1, 150)["y"], "west": simulate_counts(2, 90, level=0.8)["y"]}


def answer(fit):
    return fit.N, *fit.interval()


def test_both_routes_agree_on_a_parameter_from_a_distant_start():
    model = pc.CountModel("y ~ x", simulate_counts(3, 400, inflation="oizt"), inflation="oizt")
    through = pc.fit_mle(model.to_pymc(), start={"N": 5000, "standardized": np.zeros(3)})
    assert through.interval(parameter="w") == approx(model.fit().interval(parameter="w"), rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*find_MAP:FutureWarning")  # PyMC 6 plans changes to it.
def test_find_map_with_flat_priors_is_the_mle():
    model = pc.CountModel("y ~ x", TABLE)
    for start in (None, {"N": 600.0, "standardized": np.zeros(2)}):
        with without_compiling():
            given = {"start" if pm.__version__ < "6" else "initvals": start}
            found = pm.find_MAP(model=model.to_pymc(priors="flat"), progressbar=False, **given)
        assert found["N"] == approx(model.fit().N, rel=1e-4)


def test_raw_columns_with_a_huge_condition_number():
    wing = 46 + X
    with pm.Model() as own:
        N, beta = pc.Abundance("N", seen=len(Y)), pm.Normal("beta", 0, 2.5, shape=3)
        pc.count_likelihood("captures", N, np.c_[wing**0, wing, wing**2] @ beta, Y)
        fit = pc.fit_mle()
    direct = pc.CountModel("y ~ wing + I(wing**2)", TABLE.assign(wing=wing)).fit()
    assert answer(fit) == approx(answer(direct), rel=1e-6) and own.potentials
    assert fit.interval(parameter="beta[2]") == approx(
        direct.interval(parameter="I(wing ** 2)"), rel=1e-4
    )


@pytest.mark.parametrize("prior", [lambda: pm.Beta("w", 2, 2), lambda: pm.Uniform("w", 0, 1)])
def test_a_boundary_in_a_model_of_ones_own(prior):
    counts, weights = [2, 3, 4, 5, 1], [3, 8, 9, 4, 0]
    with pm.Model() as own:
        N, logit = pc.Abundance("N", seen=24), pm.Normal("logit")
        options = {"family": "binomial", "occasions": 5, "inflation": "oizt", "weights": weights}
        pc.count_likelihood("captures", N, logit, counts, w=prior(), **options)
    with pytest.warns(pc.CaptureWarning) as caught:
        fit = pc.fit_mle(own)
    assert (fit.N, fit.params["w"]) == (24, 1) and "on the boundary" in str(caught[0].message)


def test_no_finite_maximum_is_an_error_here_too():
    with pm.Model() as own:
        pc.count_likelihood("captures", pc.Abundance("N", seen=20), pm.Normal("rate"), [1] * 20)
    with pytest.raises(pc.EstimationError, match="no finite estimate"):
        pc.fit_mle(own)
    with pytest.warns(pc.CaptureWarning, match="rests on its priors"):
        pc.CountModel("y ~ 1", TABLE.assign(y=1)).to_pymc()


def sites(centred=True):
    with pm.Model(coords={"site": list(SITES)}) as model:
        N = pc.Abundance("N", seen=[len(y) for y in SITES.values()], dims="site")
        mean, spread = pm.Normal("mean"), pm.HalfNormal("spread")
        if centred:
            rate = pm.Normal("rate", mean, spread, dims="site")
        else:
            rate = mean + spread * pm.Normal("z", dims="site")
        for i, (site, counts) in enumerate(SITES.items()):
            pc.count_likelihood(site, N[i], rate[i], counts)
        pm.Deterministic("total", N.sum())
        pm.Deterministic("ratio", N[0] / N[1])
    return model


def test_non_centred_random_effects_are_noticed():
    with pytest.warns(pc.CaptureWarning) as caught:
        fit = pc.fit_mle(sites(centred=False), "N[west]")
    assert "random effects in z" in str(caught[-1].message)
    assert approx(pc.CountModel("y ~ 1", SITES["west"].to_frame()).fit().N, rel=1e-5) == fit.N


def test_several_sites():
    with pytest.warns(pc.CaptureWarning, match="random effects in rate into fixed"):
        fit = pc.fit_mle(sites(), "total")
    east, west = (pc.CountModel("y ~ 1", counts.to_frame()).fit() for counts in SITES.values())
    assert approx(east.N + west.N) == fit.N and fit.n == east.n + west.n
    assert fit.interval(parameter="N[west]") == approx(west.interval(), rel=1e-5)

    def least_ratio(pair):
        cost = lambda N: sum(
            f.profile([size])["ratio"][0] for f, size in zip((east, west), pair(N), strict=True)
        )
        return optimize.minimize_scalar(cost, bounds=(west.N - 7, west.N + 9)).fun

    for total in fit.interval():
        assert least_ratio(lambda N, total=total: (total - N, N)) == approx(3.8415, abs=1e-3)
    for ratio in fit.interval(parameter="ratio"):
        assert least_ratio(lambda N, ratio=ratio: (ratio * N, N)) == approx(3.8415, abs=1e-3)


@pytest.mark.filterwarnings("ignore:Leaving out the priors")
def test_targets():
    model = sites()
    assert approx(pc.fit_mle(model).params[["N[east]", "N[west]"]].sum()) == pc.fit_mle(model).N
    assert pc.fit_mle(model, "N[east]").n == len(SITES["east"])
    with pytest.raises(pc.DataError, match="parameter="):
        pc.fit_mle(model, "ratio")


def test_a_total_whose_lower_limit_is_everyone_seen():
    with pm.Model() as model:
        logit = pm.Normal("logit")
        for site in "ab":
            with pm.Model(site):
                N = pc.Abundance("N", seen=12)
                pc.count_likelihood(
                    "y", N, logit, [1, 2, 3], weights=[6, 4, 2], family="binomial", occasions=4
                )
    fit = pc.fit_mle(model)
    assert fit.interval(0.999).lower == 24 < fit.interval(0.5).lower
    assert fit.params["a::N"] == approx(fit.N / 2)


def test_one_size_from_two_kinds_of_data():
    """A survey finds 40 of the population, each with a known probability of 0.22."""
    with pm.Model() as model:
        N = pc.Abundance("N", seen=len(Y))
        pc.count_likelihood("captures", N, pm.Normal("rate"), Y)
        pm.Poisson("survey", 0.22 * N, observed=40)
    fit, alone = pc.fit_mle(model), pc.CountModel("y ~ 1", TABLE).fit()
    height = lambda N: (
        alone.loglik - alone.profile([N])["ratio"][0] / 2 + stats.poisson.logpmf(40, 0.22 * N)
    )
    assert fit.loglik == approx(height(fit.N)) and height(fit.N) > max(
        height(fit.N - 0.1), height(fit.N + 0.1)
    )
    assert [2 * (fit.loglik - height(N)) for N in fit.interval()] == approx([3.8415] * 2, abs=1e-3)


def test_a_nonlinear_detection_function():
    rng = np.random.default_rng(0)
    distance = rng.uniform(0, 2, 120)
    counts = rng.poisson(3 * np.exp(-(distance**2) / 2))
    distance, counts = distance[counts > 0], counts[counts > 0]
    with pm.Model() as model:
        law = pm.Poisson.dist(
            pm.Exponential("peak", 1) * pm.math.exp(-((distance / pm.HalfNormal("sigma")) ** 2) / 2)
        )
        pc.capture_likelihood(
            "seen", pc.Abundance("N", seen=len(counts)), pm.logp(law, counts), pm.logp(law, 0)
        )
    direct = pc.CountModel("y ~ I(d**2)", pd.DataFrame({"y": counts, "d": distance})).fit()
    fit = pc.fit_mle(model)
    assert answer(fit) == approx(answer(direct), rel=1e-6)
    assert fit.params["sigma"] == approx((-2 * direct.params.iloc[1]) ** -0.5, rel=1e-6)


def test_keeping_the_priors_gives_the_posterior_mode():
    counts = Y[:40]
    priors = {"N": pm.Gamma.dist(mu=70, sigma=5), "Intercept": pm.Normal.dist(0, 0.2)}
    fit = pc.fit_mle(pc.CountModel("y ~ 1", TABLE[:40]).to_pymc(priors), priors=True)

    def posterior(x):
        N, law = x[0], stats.poisson(np.exp(x[1]))
        prior = stats.gamma.logpdf(N, 196, scale=70 / 196) + stats.norm.logpdf(x[1], 0, 0.2)
        return oracle.log_el(N, law.logpmf(counts), np.full(40, law.pmf(0))) + prior

    best = optimize.minimize(lambda x: -posterior(x), [60, 0], method="Nelder-Mead", tol=1e-9).x
    assert [fit.N, fit.params["Intercept"]] == approx(best, rel=1e-5)


def test_a_prior_by_name_is_on_the_users_scale():
    table = simulate_counts(3, 400, inflation="ztoi").assign(x=lambda t: 100 + 10 * t["x"])
    priors = {"x": pm.Normal.dist(0.02, 1e-5), "w": pm.Beta.dist(9e5, 1e5)}
    fit = pc.fit_mle(
        pc.CountModel("y ~ x + group", table, inflation="ztoi").to_pymc(priors), priors=True
    )
    assert fit.params[["x", "w"]].tolist() == approx([0.02, 0.9], rel=1e-3)


def test_graphviz():
    for model in (sites(), pc.CountModel("y ~ x", TABLE).to_pymc()):
        with without_compiling():
            source = pm.model_to_graphviz(model).source
        assert "Abundance" in source and f"N -> {model.potentials[0].name}" in source


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pc.Abundance("N", seen=0), "1 or more"),
        (lambda: pc.Abundance("N", 5, prior=9), "discrete or continuous"),
        (lambda: pc.count_likelihood("c", pc.Abundance("N", 2), 0.0, [1, 2, 1]), "seen=3"),
        (lambda: pc.count_likelihood("c", 9.0, 0.0, [1, 0]), "value 0 in row 1"),
        (lambda: pc.count_likelihood("c", 9.0, np.zeros(3), [1, 2]), "Give one value, or 2"),
        (lambda: pc.count_likelihood("c", 9.0, 0.0, [1, 2], weights=[1]), "1 weights for 2"),
        (lambda: pc.count_likelihood("c", 9.0, 0.0, [1, 2], w=0.5), "together"),
        (lambda: pc.count_likelihood("c", 9.0, 0.0, [1, 2], family="negative_binomial"), "alpha"),
        (lambda: pc.count_likelihood("c", pc.Abundance("N", [2, 2]), 0.0, [1, 2]), r"N\[0\]"),
        (lambda: (pc.Abundance("N", 2), pc.fit_mle()), "no likelihood"),
        (lambda: (pm.Normal("y", pm.Normal("m"), observed=1), pc.fit_mle()), "No pc.Abundance"),
        (
            lambda: (
                pc.count_likelihood("c", pc.Abundance("N", 2), pm.Poisson("k", 1), [1, 2]),
                pc.fit_mle(),
            ),
            "discrete",
        ),
    ],
)
def test_mistakes(build, message):
    with pm.Model(), pytest.raises(pc.DataError, match=message):
        build()


@pytest.mark.parametrize(
    ("priors", "message"), [("vague", "flat"), ({"z": 1}, "'x'"), ({"x": 1.0}, r"\.dist\(\)")]
)
def test_mistaken_priors(priors, message):
    with pytest.raises(pc.DataError, match=message):
        pc.CountModel("y ~ x", TABLE).to_pymc(priors)
