"""The ratio test of several values at once."""

import numpy as np
import pandas as pd
import pytest
from cases import fitted
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, special, stats

import pymc_capture as pc
from validation.designs.continuous_time import draw_model

ALPHA = "unseen_probability"
EVENTS_FIT = draw_model("A", 200, "cox", np.random.default_rng(1)).fit()
TABLE = pd.DataFrame({"y": [1, 2, 3], "freq": [60, 25, 8]})
PLAIN = pc.CountModel("y ~ 1", TABLE, weights="freq").fit()


def papers_likelihood(fit, N, alpha, log_phi, first, second):
    """Equation 11 of Liu, Liu, Li and Qin (2018)."""
    events = fit.specification.events
    z, counts = fit.specification.rows.covariates()[["z1", "z2"]].to_numpy(), events.counts
    rate = np.exp(log_phi + z @ [first, second])
    gaps, n = np.exp(-rate) - alpha, len(counts)
    if not gaps.min() < 0 < gaps.max():
        return -np.inf
    ends = (1e-12 - 1) / gaps.max(), (1e-12 - 1) / gaps.min()
    xi = optimize.brentq(lambda xi: (gaps / (1 + xi * gaps)).sum(), *ends)
    size = special.gammaln(N + 1) - special.gammaln(N - n + 1) + (N - n) * np.log(alpha)
    return size + (counts * np.log(rate) - rate - np.log1p(xi * gaps)).sum()


NAMES = ["N", ALPHA, "Intercept", "z1", "z2"]
TOP = np.array([EVENTS_FIT.N, EVENTS_FIT.unseen_probability, *EVENTS_FIT.params[NAMES[2:]]])


@given(st.floats(190, 230), st.floats(0.06, 0.2), st.floats(0.1, 0.5))
def test_the_statistic_is_the_papers(N, alpha, slope):
    values = [N, alpha, np.log(2), slope, -0.2]
    expected = 2 * (papers_likelihood(EVENTS_FIT, *TOP) - papers_likelihood(EVENTS_FIT, *values))
    test = EVENTS_FIT.ratio_test(dict(zip(NAMES, values, strict=True)))
    assert (test.statistic, test.df) == approx((expected, 5), rel=1e-5)
    assert test.pvalue == approx(stats.chi2.sf(expected, 5), rel=1e-3)


@pytest.mark.parametrize("held", [[1], [0, 1], [1, 3], [0, 3], [3, 4], [0, 1, 2]])
def test_what_is_not_named_is_maximized(held):
    values, free = np.array([205, 0.11, 0.75, 0.4, -0.1]), np.setdiff1d(range(5), held)
    units = np.array([10, 0.02, 0.1, 0.1, 0.1])[free]

    def loss(moves):
        x = values.copy()
        x[free] += moves * units
        return -papers_likelihood(EVENTS_FIT, *x) if x[0] >= EVENTS_FIT.n else np.inf

    best = optimize.minimize(loss, np.zeros(len(free)), method="Nelder-Mead", tol=1e-8).fun
    test = EVENTS_FIT.ratio_test({NAMES[i]: values[i] for i in held})
    assert test.statistic == approx(2 * (papers_likelihood(EVENTS_FIT, *TOP) + best), abs=1e-5)


@pytest.mark.parametrize("alpha", [0.02, 0.3, 0.5, 0.9])
def test_without_covariates_the_unseen_share_is_a_parameter_in_disguise(alpha):
    rate = np.log(-np.log(alpha))
    assert PLAIN.ratio_test(ALPHA, alpha).statistic == approx(
        PLAIN.ratio_test("Intercept", rate).statistic, rel=1e-5
    )
    both = [PLAIN.ratio_test({"N": 160} | other) for other in ({ALPHA: alpha}, {"Intercept": rate})]
    assert both[0].statistic == approx(both[1].statistic, rel=1e-5)


def test_a_pymc_model_and_a_penalized_fit():
    birds = pc.CountModel("captures ~ length + fat", pc.load_prinia())
    values = {"N": 400, "fat": 1}
    direct = birds.fit().ratio_test(values).statistic
    assert pc.fit_mle(birds.to_pymc()).ratio_test(values).statistic == approx(direct, rel=1e-4)
    penalized = birds.fit(penalized=True)
    at_estimate = {"N": penalized.N, "fat": penalized.params["fat"]}
    assert penalized.ratio_test(at_estimate).statistic == approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("fit", "values", "message"),
    [
        (lambda: PLAIN, {}, "at least one"),
        (lambda: PLAIN, {"N": 150, "wing": 1}, "no parameter 'wing'"),
        (lambda: PLAIN, {"N": 50, "Intercept": 0}, "between 93 and inf"),
        (lambda: PLAIN, {"N": 150, ALPHA: 1}, "strictly between 0 and 1"),
        (lambda: PLAIN, {"N": "many", "Intercept": 0}, "must be a number"),
        (lambda: PLAIN, {ALPHA: 0.4, "Intercept": 0}, "fix unseen_probability at 0.3679"),
        (lambda: EVENTS_FIT, {"phi": 2, "Intercept": 0.7}, "follow from the others"),
        (lambda: PLAIN.model.fit("conditional"), {"N": 150, "Intercept": 0}, "no likelihood in N"),
        (lambda: PLAIN.model.fit(penalized=True), {ALPHA: 0.4}, "plain full likelihood"),
        (lambda: fitted("poisson-missing"), {ALPHA: 0.1}, "plain full likelihood"),
        (lambda: fitted("histories-shares"), {ALPHA: 0.1}, "plain full likelihood"),
        (lambda: pc.TrappingModel(pc.load_rattus()).fit(), {ALPHA: 0.2}, "plain full likelihood"),
        (lambda: fitted("poisson-ztoi"), {"N": 900, "w": 1}, "only alone"),
    ],
)
def test_mistakes(fit, values, message):
    with pytest.raises(pc.DataError, match=message):
        fit().ratio_test(values)
