"""The wrapped count laws against adaptive integration and direct sums."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from montecarlo import assert_follows
from pytest import approx
from scipy import integrate, special, stats

import pymc_capture as pc
from custom_ops.kernels.counts import CountLaw
from pymc_capture.simulation.generators import theta_for

PEERS = {
    CountLaw("poisson", normal=True): lambda k, u: stats.poisson.logpmf(k, np.exp(u)),
    CountLaw("geometric", normal=True): lambda k, u: k * u - (k + 1) * np.logaddexp(0, u),
    CountLaw("binomial", None, 1000.0, True): lambda k, u: (
        np.log(special.comb(1000, k)) + k * u - 1000 * np.logaddexp(0, u)
    ),
}
LAWS = [
    CountLaw("poisson", normal=True),
    CountLaw("negative_binomial", "hurdle", normal=True),
    CountLaw("binomial", "oizt", 9.0, True, 2),
    CountLaw("negative_binomial", "ztoi", classes=3),
]


def log_mean(log_f, sigma):
    """log ∫ exp(log_f(σz)) φ(z) dz, by QUADPACK, told where the peak is."""
    z = np.linspace(-60, 60, 120_001)
    heights = log_f(sigma * z) - z**2 / 2
    top, inside = heights.max(), z[heights > heights.max() - 40]
    scaled = lambda z: np.exp(log_f(sigma * z) - z**2 / 2 - top)
    cuts = np.linspace(inside[0] - 0.01, inside[-1] + 0.01, 9)
    area = integrate.quad(scaled, *cuts[[0, -1]], points=cuts[1:-1], epsabs=0, epsrel=1e-11)[0]
    return top + np.log(area / np.sqrt(2 * np.pi))


@given(
    law=st.sampled_from(list(PEERS)),
    count=st.sampled_from([0, 1, 3, 20, 1000]),
    eta=st.floats(-9, 6),
    sigma=st.floats(0.3, 4),
)
def test_the_quadrature_matches_adaptive_integration(law, count, eta, sigma):
    ours = law.log_pmf(np.array([[eta], [np.log(sigma)]]), np.array([count], float)).value[0]
    assert ours == approx(log_mean(lambda u: PEERS[law](count, eta + u), sigma), abs=1e-8)


@pytest.mark.parametrize("sigma", [0.01, 1, 4])
@pytest.mark.parametrize("eta", [-22, -5])
def test_the_chance_of_being_seen_keeps_its_digits(eta, sigma):
    ours = LAWS[0].log_pmf(np.array([[eta], [np.log(sigma)]]), np.zeros(1)).value[0]
    wanted = log_mean(lambda u: np.log(-np.expm1(-np.exp(eta + u))), sigma)
    assert np.log(-np.expm1(ours)) == approx(wanted, abs=1e-8)


@pytest.mark.parametrize("sigma", [0.1, 1, 4])
def test_the_table_of_many_rows_is_the_quadrature_of_each(sigma):
    rng = np.random.default_rng(0)
    values = np.array([rng.uniform(-6, 4, 20_000), np.full(20_000, np.log(sigma))])
    counts = rng.integers(4, size=20_000).astype(float)
    few = LAWS[0].log_pmf(values[:, :90].copy(), counts[:90])
    for many, wanted in zip(LAWS[0].log_pmf(values, counts), few, strict=True):
        np.testing.assert_allclose(many[..., :90], wanted, rtol=1e-6, atol=1e-7)
    assert LAWS[0].log_pmf(values, counts).value[:90] == approx(few.value, abs=5e-9)


@pytest.mark.parametrize("sigma", [0.2, 1.5, 4])
def test_histories_and_lists_match_adaptive_integration(sigma):
    patterns = (np.arange(1, 32)[:, None] >> np.arange(5)) & 1
    table, logits = pd.DataFrame(patterns, columns=list("abcde")), np.array([-3, -2, -1, 0, 1])
    names = ["Intercept", *(f"occasion[T.{j}]" for j in range(2, 6))]
    models = {
        pc.ListModel("~ a + b + c + d + e", table, lists=list(table), heterogeneity="normal"): dict(
            zip(table, logits, strict=True)
        ),
        pc.HistoryModel("~ occasion", table, histories=list(table), heterogeneity="normal"): dict(
            zip(names, [-3, 1, 2, 3, 4], strict=True)
        ),
    }

    def wanted(pattern):
        signs = 1 - 2 * pattern
        return log_mean(lambda u: -np.logaddexp(0, signs * np.add.outer(u, logits)).sum(-1), sigma)

    for model, params in models.items():
        own = model.specification
        terms = own.likelihood.terms(theta_for(own, params | {"sigma": sigma}))
        ours = [terms.log_never_seen[0], *terms.log_record[[0, 6, 30]]]
        assert ours == approx([*map(wanted, [0 * logits, *patterns[[0, 6, 30]]])], abs=1e-8)


def table_of(law, predictors, last):
    counts = np.arange((law.occasions or last) + 1.0)
    return np.exp(law.log_pmf(np.tile(predictors, len(counts)), counts).value)


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_a_wrapped_law_is_a_distribution_with_its_draws_and_derivatives(law):
    rng = np.random.default_rng(1)
    predictors = rng.normal(-0.3, 0.4, (law.predictors, 1))
    table = table_of(law, predictors, 3000)
    assert table.sum() == approx(1, abs=1e-9)
    drawn = law.draw(np.tile(predictors, 40_000), rng).astype(int)
    assert_follows(np.bincount(drawn, minlength=len(table)), table / table.sum())
    assert sum(h.sum() for *_, h, _ in law.support(predictors)) == approx(1 - table[0])

    complete = np.array([[0.3], [0.6], [0.8]])
    recorded = table[1:] @ complete[np.minimum(np.arange(len(table) - 1), 2), 0]
    assert -np.expm1(law.thinning()(predictors, complete).value[0]) == approx(recorded)
    functions = [lambda at, k=k: law.log_pmf(at, np.array([k])) for k in (0.0, 1.0, 4.0)]
    for function in [*functions, lambda at: law.thinning()(at, complete)]:
        for j, step in enumerate(1e-4 * np.eye(law.predictors)[..., None]):
            up, down, here = (function(predictors + s * step) for s in (1, -1, 0))
            assert here.gradient[j] == approx((up.value - down.value) / 2e-4, abs=1e-5)
            assert here.hessian[j] == approx((up.gradient - down.gradient) / 2e-4, abs=1e-5)


def test_classes_and_the_hurdle_are_their_formulas():
    k, law = np.arange(8), CountLaw("poisson", classes=2)
    mixed = special.expit([-0.4, 0.4]) @ stats.poisson.pmf(k, np.exp([[0], [1]]))
    assert table_of(law, np.array([[0], [1], [0.4]]), 7) == approx(mixed)
    f, w = stats.poisson.pmf(k, np.e), special.expit(0.4)
    hurdle = replace(law, classes=1, inflation="hurdle")
    wanted = np.where(k == 1, 1 - w, w * f / (1 - f[1]))
    assert table_of(hurdle, np.array([[1], [0.4]]), 7) == approx(wanted)
