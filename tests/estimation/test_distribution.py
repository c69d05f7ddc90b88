"""Mixtures of N and the BCa interval, against closed forms and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from pymc_capture.estimation import bca
from pymc_capture.estimation.lists.poisson_lognormal import (
    poisson_lognormal_limits,
    poisson_lognormal_mixture,
    poisson_lognormal_profile,
    poisson_lognormal_scores,
)
from pymc_capture.estimation.weighed import WeighedModels
from pymc_capture.results.distribution import SCORES, Distribution


@pytest.mark.parametrize("mean", [3, 20, 500])
@pytest.mark.parametrize("se", [0.02, 0.3, 1.2])
def test_a_models_limits_are_a_poisson_lognormals_to_one_individual(mean, se):
    rates = mean * np.exp(se * stats.norm.ppf((np.arange(4000) + 0.5) / 4000))
    for share in (0.025, 0.5, 0.975):
        ours = poisson_lognormal_limits(100, np.log([mean]), np.array([se]), stats.norm.ppf(share))
        near = np.round(ours - 100) + np.array([[-1], [1]])
        below, above = np.mean(
            stats.poisson.cdf(near, rates) - stats.poisson.pmf(near, rates) / 2, 1
        )
        assert below - 0.001 < share < above + 0.001


@given(st.integers(0, 10**6), st.integers(1, 300))
def test_a_mixtures_limits_hold_their_share_of_it(seed, models):
    rng = np.random.default_rng(seed)
    weights, se = rng.dirichlet(np.full(models, 0.3)), rng.lognormal(-2, 0.8, models)
    log_mean = rng.normal(8, rng.uniform(0.01, 1), models)
    limits = poisson_lognormal_mixture(1000, weights, log_mean, se).interval(0.95)
    for N, share in zip(limits, (0.025, 0.975), strict=True):
        scores = poisson_lognormal_scores(np.log1p(N - 1000), log_mean, se)
        assert weights @ stats.norm.cdf(scores) == pytest.approx(share, abs=0.001)


@given(st.integers(0, 10**6), st.integers(1, 8), st.sampled_from([0.5, 0.95, 0.999]))
def test_the_profile_over_models_reaches_as_far_as_any_of_them(seed, models, level):
    rng = np.random.default_rng(seed)
    # These errors are too unlike for two models to be pooled.
    merits, se = rng.normal(0, 2, models), 0.05 * 1.3 ** rng.permutation(models)
    log_mean, behind = rng.normal(8, 0.3, models), 2 * (merits.max() - merits)

    def limits(z):
        own = behind < z**2
        scores = np.sqrt(z**2 - behind[own])
        lower, upper = (
            poisson_lognormal_limits(1000, log_mean[own], se[own], side * scores)
            for side in (-1, 1)
        )
        return lower.min(), upper.max()

    # The limits jump as a model enters, so the tolerance is on the score: one step of the grid.
    z = stats.norm.ppf((1 + level) / 2)
    step = 0.05 if z < 3 else 0.4
    inner, outer = limits(z - step), limits(z + step)
    lower, upper = poisson_lognormal_profile(1000, merits, log_mean, se).interval(level)
    assert outer[0] <= lower <= inner[0] and inner[1] <= upper <= outer[1]


def test_a_span_holds_both_intervals_and_keeps_the_first_median():
    narrow, wide = Distribution(9, 6 + 0.1 * SCORES), Distribution(9, 6.3 + 0.2 * SCORES)
    both = narrow.spanning(wide)
    assert both.quantile(0) == narrow.quantile(0)
    assert both.interval(0.95) == (narrow.interval(0.95).lower, wide.interval(0.95).upper)
    assert both.interval(0.999) == wide.interval(0.999)


VALUES = np.random.default_rng(1).lognormal(6, 1, 40)


def mean_of(weights):
    return np.average(VALUES, weights=weights)


def test_the_bca_interval_is_scipys():
    sizes = []

    def rule(weights):
        sizes.append(mean_of(weights))
        return sizes[-1]

    answer = WeighedModels(VALUES.mean(), Distribution(40, SCORES), None, "")
    ours = bca.bootstrapped(answer, rule, np.ones(40), 999, seed=1).distribution.interval(0.9)
    earlier = optimize.OptimizeResult(bootstrap_distribution=np.array(sizes[:999]))
    options = {"n_resamples": 0, "confidence_level": 0.9, "bootstrap_result": earlier}
    theirs = stats.bootstrap([VALUES], np.mean, **options).confidence_interval
    np.testing.assert_allclose(ours, theirs, rtol=1e-4)


def test_the_acceleration_of_a_mean_is_a_sixth_of_its_skewness():
    weights = np.arange(1.0, 41)
    wanted = stats.skew(np.repeat(VALUES, weights.astype(int))) / (6 * weights.sum() ** 0.5)
    assert bca.acceleration(mean_of, weights) == pytest.approx(wanted)
    many = np.sort(np.random.default_rng(2).beta(1, 4, 3000))
    thinned = bca.acceleration(lambda own: np.average(many, weights=own), np.ones(3000))
    assert thinned == pytest.approx(stats.skew(many) / (6 * 3000**0.5), rel=0.05)
