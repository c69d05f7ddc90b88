import numpy as np
import pandas as pd
import pytest
from montecarlo import assert_follows, assert_mean, assert_share
from oracle import simulate_counts, with_gaps
from scipy import integrate, special, stats

import pymc_capture as pc


@pytest.mark.parametrize(
    ("term", "curve", "slope"),
    [("time", lambda t: t, 0.2), ("log(time)", np.log, -0.5), ("np.sin(time)", np.sin, 2.0)],
)
def test_stated_times_follow_their_intensity(term, curve, slope):
    def hazard(t):
        return integrate.quad(lambda s: np.exp(-3 + slope * curve(s)), 0, t, limit=200)[0]

    params = {"Intercept": -3, term: slope}
    events = pc.simulate(pc.IntensityModel, f"~ {term}", 3000, params, duration=30, seed=2)
    assert_mean(np.bincount(events["id"] - 1, None, 3000), hazard(30))
    edges = np.linspace(0, 30, 7)
    chances = np.diff([0, *map(hazard, edges[1:])]) / hazard(30)
    assert_follows(np.histogram(events["time"], edges)[0], chances)


def patterns(table, N):
    counts = np.bincount(table[["a", "b", "c"]].to_numpy() @ [4, 2, 1], minlength=8)
    return [N - counts.sum(), *counts[1:]], np.indices((2, 2, 2)).reshape(3, -1)


def test_stated_histories_follow_a_mixture_with_a_response():
    params = {"Intercept": -1, "latent[T.2]": 2, "marked": 0.7, "class2[Intercept]": -0.5}
    options = {"histories": ["a", "b", "c"], "classes": 2, "seed": 3}
    seen = pc.simulate(pc.HistoryModel, "~ latent + marked", 20_000, params, **options)
    counts, caught = patterns(seen, 20_000)
    marked = caught.cumsum(axis=0) > caught
    hard, easy = (
        stats.bernoulli.pmf(caught, special.expit(level + 0.7 * marked)).prod(axis=0)
        for level in (-1, 1)
    )
    assert_follows(counts, special.expit(0.5) * hard + special.expit(-0.5) * easy)


def test_stated_lists_follow_their_log_linear_law():
    params = {"a": -1, "b": 0, "c": -0.5, "a:b": 0.8}
    seen = pc.simulate(pc.ListModel, "~ a * b + c", 20_000, params, lists=list("abc"), seed=4)
    counts, (a, b, c) = patterns(seen, 20_000)
    assert_follows(counts, special.softmax(-a - 0.5 * c + 0.8 * a * b))


def test_a_model_draws_covariates_by_their_weights():
    table = pd.DataFrame({"y": [1, 2, 1], "x": [0, 0, 1], "freq": [5, 5, 30]})
    model = pc.CountModel("y ~ x", table, weights="freq", inflation="ztoi")
    seen = model.simulate(8000, {"Intercept": 0, "x": -1, "w": 1}, seed=5)
    chances = [0.25, 0.75] * -np.expm1(-np.exp([0, -1]))
    assert_follows([*np.bincount(seen["x"]), 8000 - len(seen)], [*chances, 1 - chances.sum()])


def test_a_trapping_model_simulates_its_own_periods():
    model = pc.TrappingModel(pd.DataFrame({"traps": [10, 20, 30], "caught": [5, 4, 3]}))
    periods, events = model.simulate(45, {"alpha": 100}, seed=1)
    assert (periods["caught"].tolist(), events) == ([10, 20, 15], None)


@pytest.mark.parametrize("method", ["full", "conditional"])
def test_a_fit_simulates_the_population_and_not_those_seen(method):
    table = with_gaps(simulate_counts(6, N=2000, level=-0.5), 6)
    fit = pc.CountModel("y ~ x", table, missing="~ y").fit(method)
    new, shares = [fit.simulate(seed) for seed in range(150)], fit.covariate_distribution()
    rates = np.exp(fit.params["Intercept"] + fit.params["x"] * shares["x"].to_numpy())
    counts, (level, slope) = np.arange(1, 60)[:, None], fit.step_one["estimate"]
    seen = round(fit.N) * shares["population"].to_numpy() * stats.poisson.pmf(counts, rates)
    complete = (seen * special.expit(level + slope * counts)).sum(axis=0)
    assert_mean([len(own) for own in new], seen.sum())
    assert_mean([own["x"].count() for own in new], complete.sum())
    assert_mean([own["x"].sum() for own in new], complete @ shares["x"])
    pd.testing.assert_frame_equal(fit.simulate(1), fit.simulate(1))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"Intercept": 0}, "lacks 'x', 'w'"),
        ({"z": 0}, "no parameter 'z'. The parameters are 'Intercept', 'x', 'w'"),
        ({"w": 1.5}, "between 0 and 1"),
        ({"x": np.nan}, "finite"),
        ([0, 1, 0.5], "dict"),
    ],
)
def test_bad_parameters_are_refused(params, message):
    model = pc.CountModel("y ~ x", simulate_counts(1), inflation="ztoi")
    with pytest.raises(pc.DataError, match=message):
        model.simulate(100, params)


def test_parameters_must_obey_the_constraints():
    options = {"lists": ["a", "b"], "constraints": ["a = b"]}
    assert len(pc.simulate(pc.ListModel, "~ a + b", 50, {"a": 20}, **options)) == 50
    with pytest.raises(pc.DataError, match="contradict"):
        pc.simulate(pc.ListModel, "~ a + b", 50, {"a": 0, "b": 1}, **options)


@pytest.fixture(scope="module")
def recaptures(reference_file):
    files = map(reference_file, ("trapping_periods.csv", "trapping_recapture.csv"))
    return pc.TrappingModel(*files, design="recapture")


def test_a_martingale_fit_keeps_the_times_and_draws_the_marks(recaptures):
    fit = recaptures.fit("martingale")
    one, other = fit.simulate(1)[1], fit.simulate(2)[1]
    assert one["time"].equals(other["time"])
    assert not one["recapture"].equals(other["recapture"])
    # Without a response each period's catch is a simple random sample of the population.
    N, catches = round(fit.N), one.groupby("period").size()
    seen = [(fit.simulate(seed)[1]["recapture"] == 0).sum() for seed in range(150)]
    assert_mean(seen, N * (1 - np.prod(1 - catches / N)))


def test_resampled_waits_keep_the_bunching_of_captures(recaptures):
    periods, events = recaptures.fit().simulate(1)
    times = events["time"].where(events.groupby("period").cumcount() % 3 == 0).ffill()
    fit = pc.TrappingModel(periods, events.assign(time=times), design="recapture").fit()
    new = fit.specification.sampler(fit.estimate, "semiparametric")(np.random.default_rng(1))[1]
    tied = events.assign(time=times).duplicated(["period", "time"]).mean()
    assert_share(new.duplicated(["period", "time"]), tied, widest=0.07)
