"""The likelihoods of totals and of trapping in a user's model, at one site and at several."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from backends import log_density, posterior_of, without_compiling
from montecarlo import assert_mean
from pytest import approx
from scipy import stats

import pymc_capture as pc

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning",
    "ignore:The effect of Potentials",
    "ignore:The rows of periods are not in",
)
NAN = np.nan
CAUGHT = np.array([[40, 25, 14], [9, NAN, 3], [20, 11, NAN]])
RECAPTURED = np.array([[0, 9, 8], [NAN, NAN, 2], [0, 4, NAN]])


@pytest.fixture(autouse=True)
def uncompiled():
    with without_compiling():
        yield


def answer(fit):
    return approx((fit.N, *fit.interval(), fit.loglik), rel=1e-5)


@pytest.mark.parametrize("effort", [None, [2, 1, 1.5]])
def test_removal_is_the_ready_model(effort):
    with pm.Model():
        N, p = pc.Abundance("N", 79), pm.Beta("p", 1, 1)
        pc.removal_likelihood("fish", N, p, [40, 25, 14, NAN], effort and [*effort, NAN])
        ready = pc.RemovalModel(pd.DataFrame({"caught": [40, 25, 14]}), effort=effort)
        assert answer(ready.fit()).expected == answer(pc.fit_mle())


def test_recapture_is_the_ready_model():
    table = pd.DataFrame({"caught": CAUGHT[0], "recaptured": RECAPTURED[0]})
    with pm.Model():
        N, p = pc.Abundance("N", 62), pm.Beta("p", 1, 1, shape=3)
        pc.recapture_likelihood("fish", N, p, table["caught"], table["recaptured"])
        assert answer(pc.RecaptureModel(table).fit()).expected == answer(pc.fit_mle())


@pytest.mark.parametrize("released", [False, True])
def test_each_visit_is_binomial_given_the_earlier_ones(released):
    sizes, p, effort = np.array([100, 20, 50]), np.array([[0.3], [0.4], [0.5]]), [1, 2, 0.5]
    again = np.nan_to_num(RECAPTURED) * released
    new = np.nan_to_num(CAUGHT) - again
    with pm.Model() as model:
        N = pc.Abundance("N", new.sum(axis=1), pm.Poisson.dist(60))
        if released:
            pc.recapture_likelihood("fish", N, p, pd.DataFrame(CAUGHT), RECAPTURED)
        else:
            pc.removal_likelihood("fish", N, p, pd.DataFrame(CAUGHT).convert_dtypes(), effort)
            p = 1 - (1 - p) ** effort
    before, made = new.cumsum(axis=1) - new, ~np.isnan(CAUGHT)
    visits = stats.binom.logpmf(new, sizes[:, None] - before, p)
    visits = (visits + released * stats.binom.logpmf(again, before, p))[made]
    terms = log_density(model, N=sizes)
    assert terms["fish"] == approx(visits.sum()) and terms["fish_unseen"] == approx(0, abs=1e-9)

    idata = posterior_of(N=[sizes] * 300)
    pm.compute_log_likelihood(idata, model=model, progressbar=False)
    assert idata["log_likelihood"]["fish"][0, 0].to_numpy() == approx(visits)
    drawn = pm.sample_posterior_predictive(idata, model, random_seed=1, progressbar=False)
    chances = np.where(made, p, 0)
    left = 1 if released else np.cumprod(1 - chances, axis=1) / (1 - chances)
    catches = drawn["posterior_predictive"]["fish"][0].to_numpy().T
    for values, mean in zip(catches, (sizes[:, None] * chances * left)[made], strict=True):
        assert_mean(values, mean)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (
            lambda N: pc.removal_likelihood("y", N, 0.5, [[3, 2.5], [1, 0]]),
            r"caught\[0, 1\] is 2.5",
        ),
        (lambda N: pc.removal_likelihood("y", N, 0.5, [[3, 2], [1]]), "equal length"),
        (lambda N: pc.removal_likelihood("y", N, [0.5, 0.4], [[3, 2], [1, 0]]), "or of the occ"),
        (lambda N: pc.removal_likelihood("y", N, pm.Data("p", [0.5, 0.4]), [[5], [1]]), ":, None"),
        (lambda N: pc.removal_likelihood("y", N, 0.5, [3, 2]), "of one site"),
        (lambda N: pc.removal_likelihood("y", N[0], 0.5, [[3, 2], [1, 0]]), "has 2 sites"),
        (lambda N: pc.removal_likelihood("y", N, [0.5, 0.4], [[3, 2, 0], [1, 0, 0]]), ":, None"),
        (lambda N: pc.removal_likelihood("y", N, 0.5, [[3, 2], [1, 0]], [1, 0]), "has a catch"),
        (lambda N: pc.removal_likelihood("y", N, 0.5, [[3, 2], [1, 0]], [1, NAN]), "needs an eff"),
        (lambda N: pc.removal_likelihood("y", N, 0.5, [[3, 2], [1, 0]], [1, 1, 1]), "broadcast"),
        (lambda N: pc.removal_likelihood("y", N, 0.5, [[3, 3], [1, 0]]), r"seen=\[6, 1\]"),
        (lambda N: pc.removal_likelihood("y", N, 0.5, [[3, 2], [0, 0]]), "discrete prior"),
        (lambda N: pc.recapture_likelihood("y", N[0], 0.5, [3, 4], [0, 5]), "more than were"),
        (lambda N: pc.recapture_likelihood("y", N[0], 0.5, [3, 6], [0, 4]), "had been marked"),
        (lambda N: pc.recapture_likelihood("y", N[0], 0.5, [3, 2], [0, NAN]), "Write 0"),
        (lambda N: pc.recapture_likelihood("y", N[0], 0.5, [3, 2], [0]), "but caught has"),
    ],
)
def test_mistaken_totals(add, message):
    with pm.Model(), pytest.raises(pc.DataError, match=message):
        add(pc.Abundance("N", [5, 1]))


def trapping_sites(design, times):
    """Three sites, of which the last is empty, and their tables joined with the rows shuffled."""
    plan = pd.DataFrame({"period": range(4), "traps": [20, 20, 15, 25]})
    options = {"periods": plan, "alpha": 0.01, "design": design, "times": times}
    sites = [pc.simulate_trapping(N, seed=N, **options) for N in (60, 35)]
    sites.append((plan, sites[0][1][:0]) if times else (plan.assign(caught=0), None))
    joined = [
        pd.concat([tables[j].assign(site=i) for i, tables in enumerate(sites)], ignore_index=True)
        for j in range(1 + times)
    ]
    shuffled = [table.sample(frac=1, random_state=1) for table in joined]
    return sites, shuffled


@pytest.mark.parametrize(
    ("design", "times", "by_name"),
    [("removal", False, False), ("removal", True, False), ("recapture", True, True)],
)
def test_trapping_sites_add_up_whatever_the_order_of_their_rows(design, times, by_name):
    sites, tables = trapping_sites(design, times)
    sizes, alphas = [70, 40, 2], np.array([0.01, 0.02, 0.015])
    seen = [
        len(e) - np.sum(e.get("recapture", 0)) if times else p["caught"].sum() for p, e in sites
    ]
    if times and not by_name:
        tables = [table.assign(period=table["period"] + 10 * table["site"]) for table in tables]
    site = tables[0]["site"].to_numpy()
    with pm.Model() as together:
        N = pc.Abundance("N", seen, pm.Poisson.dist(50))
        group = "site" if by_name else site
        pc.trapping_likelihood("y", N, alphas[site], *tables, design=design, group=group)
    with pm.Model() as apart:
        N = pc.Abundance("N", seen, pm.Poisson.dist(50))
        for i, each in enumerate(sites):
            pc.trapping_likelihood(f"y{i}", N[i], alphas[i], *each, design=design)
    total = sum(log_density(together, N=sizes).values())
    assert total == approx(sum(log_density(apart, N=sizes).values()))
    # Two animals escaped 80 trap-nights at the empty site.
    assert log_density(apart, N=sizes)["y2"] == approx(-2 * 80 * 0.015)
    drawn = pm.sample_posterior_predictive(
        posterior_of(N=[[70, 40, 0]] * 5), together, random_seed=1, progressbar=False
    )
    by_site = drawn["posterior_predictive"]["y"][0].to_numpy().reshape(5, 3, 4).sum(axis=2)
    assert (by_site[:, :2] > 10).all() and not by_site[:, 2].any()


@pytest.mark.parametrize(
    ("group", "message"),
    [
        (lambda site: site, "site is not known"),
        (lambda site: site[1:], "11 group numbers for 12"),
        (lambda site: site % 2, "no period in group 2"),
        (lambda site: site + 1, "index into N"),
        (lambda site: pm.Data("site", site), "cannot be pm.Data"),
    ],
)
def test_mistaken_trapping_groups(group, message):
    periods, events = trapping_sites("removal", True)[1]
    with pm.Model(), pytest.raises(pc.DataError, match=message):
        N, site = pc.Abundance("N", [1, 1, 1]), periods["site"].to_numpy()
        pc.trapping_likelihood("y", N, 0.01, periods, events, group=group(site))
