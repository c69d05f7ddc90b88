"""A candidate's fit under the priors, against a likelihood written out here and slower searches."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import pymc_capture as pc
from pymc_capture.estimation.trials.prior_fit import PriorFit
from pymc_capture.estimation.trials.priors import PRIORS, WithPriors
from pymc_capture.inference.profile import CUTOFF_95
from validation.studies.estimate.explanations import DESIGNS

COUNTS = pd.DataFrame({"y": range(1, 11), "freq": [40, 10, 7, 10, 10, 9, 4, 2, 3, 4]})


def test_two_classes_against_a_profile_by_hand():
    seen = COUNTS["freq"].sum()

    def minus_log_posterior(parameters, N):
        level, gap, log_odds = parameters
        shares = special.expit([-log_odds, log_odds])
        chances = stats.poisson.pmf(np.arange(11)[:, None], np.exp([level, level + gap])) @ shares
        binomial = special.gammaln(N + 1) - special.gammaln(N - seen + 1)
        loglik = binomial + np.r_[N - seen, COUNTS["freq"]] @ np.log(chances)
        return (gap / 3) ** 2 / 2 + (log_odds / 2) ** 2 / 2 - loglik

    def depth(N):
        return optimize.minimize(minus_log_posterior, [-1, 2.5, -1], (N,)).fun

    peak = optimize.minimize_scalar(depth, bounds=(110, 400))
    limits = [
        optimize.brentq(lambda N: depth(N) - peak.fun - CUTOFF_95 / 2, peak.x, end)
        for end in (seen, 5000)
    ]
    fit = PriorFit.of(pc.CountModel("y ~ latent", COUNTS, weights="freq", classes=2).specification)
    assert [fit.N, *fit.interval()] == pytest.approx([peak.x, *limits], rel=1e-3)


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ x"])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_without_a_prior_the_interval_is_the_ordinary_one(formula, level):
    table = pd.DataFrame({"y": [1, 2, 3, 1, 2], "freq": [40, 15, 9, 7, 3], "x": [1, 1, 1, 0, 0]})
    model = pc.CountModel(formula, table, weights="freq")
    traced = PriorFit.of(model.specification).curve.interval(level)
    assert traced == pytest.approx(model.fit().interval(level), rel=1e-3)


@pytest.mark.parametrize("design", [name for name in DESIGNS if "classes" in name or "oi" in name])
def test_no_other_start_gives_a_wider_interval(design):
    """At each limit, searches from every start of the ordinary fit find nothing higher."""
    table, layout = DESIGNS[design](200, np.random.default_rng(1))
    for trial in pc.estimate(table, **layout).answer.candidates.trials:
        maximum = trial.fit.estimate.maximum
        for limit in (N for N in trial.limits if trial.fit.model.seen < N):
            held = maximum.surface.holding(0, math.log1p(limit - trial.fit.model.seen))
            starts = [maximum.point.x, *(np.r_[0, x] for x in trial.fit.model.likelihood.starts())]
            highest = max(held.maximize(start, 1e-6)[0].value for start in starts)
            assert 2 * (maximum.point.value - highest) == pytest.approx(CUTOFF_95, abs=0.02)


@pytest.mark.parametrize("shift", [-2.0, 2.0])
def test_the_derivatives_of_the_priors(shift):
    options = {"weights": "freq", "heterogeneity": "normal", "inflation": "ztoi"}
    model = pc.CountModel("y ~ 1", COUNTS, **options).specification
    with_prior = [(x, PRIORS[x.name]) for x in model.parameters if x.name in PRIORS]
    objective = WithPriors(model.likelihood.conditional, with_prior)
    x = np.array([0.5, shift / 3 - 0.2, 1 + shift])
    steps = [(objective(x + step), objective(x - step)) for step in 1e-5 * np.eye(3)]
    assert len(with_prior) == 2
    np.testing.assert_allclose(
        objective(x).gradient, [(a.value - b.value) / 2e-5 for a, b in steps], rtol=1e-5
    )
    np.testing.assert_allclose(
        objective(x).hessian, [(a.gradient - b.gradient) / 2e-5 for a, b in steps], atol=1e-4
    )


@pytest.mark.parametrize(
    ("catches", "bounded"), [([60, 30, 15, 8], True), ([20, 21, 19, 20], False)]
)
def test_a_response_bounds_N_only_if_first_captures_fall(catches, bounded):
    histories = ["1000", "0100", "0010", "0001", "1100", "0110"]
    table = pd.DataFrame({"ch": histories, "freq": [*catches, 3, 3]})
    fit = PriorFit.of(pc.HistoryModel("~ marked", table, weights="freq").specification)
    assert fit.is_bounded_by_the_data() == bounded
    assert math.isfinite(fit.interval().upper)
