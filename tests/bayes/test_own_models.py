"""Likelihoods in the user's own model: pointwise values, predictions, groups and changing data."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from backends import log_density, posterior_of, without_compiling
from montecarlo import assert_follows, assert_mean
from oracle import simulate_counts
from pytest import approx
from scipy import special, stats

import pymc_capture as pc
from pymc_capture.bayes.arviz_versions import group

pytestmark = [
    pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:The effect of Potentials"),
]
MICE = pc.load_deer_mice()
NIGHTS = [f"y{j}" for j in range(1, 7)]
TABLE = simulate_counts(0, 200)
MERGED = pd.DataFrame({"y": [1, 2, 3, 1, 5], "x": [0, 1, 0, 1, 1], "freq": [20, 12, 3, 10, 2]})


@pytest.fixture(autouse=True)
def uncompiled():
    with without_compiling():
        yield


def counts(N):
    ready = pc.CountModel("y ~ x", MERGED, weights="freq", family="geometric", inflation="oizt")
    options = {"family": "geometric", "inflation": "oizt", "w": 0.7, "weights": MERGED["freq"]}
    pc.count_likelihood("captures", N(47), 0.2 + 0.4 * MERGED["x"], MERGED["y"], **options)
    return ready, {"Intercept": 0.2, "x": 0.4, "w": 0.7}


def gaps(N):
    table = TABLE.assign(x=TABLE["x"].mask((TABLE.index % 3 == 0) & (TABLE["y"] < 3)))
    step, rows = pc.Completeness("~ y", table, counts="y", needed=["x"]), table.dropna()
    pc.count_likelihood("captures", N(len(table)), 0.4 * rows["x"], rows["y"], missing=step)
    return pc.CountModel("y ~ x", table, missing="~ y"), {"Intercept": 0, "x": 0.4}


def histories(N):
    first = np.array([-1.5, 0.0])
    options = {"recapture": first + 0.6, "class_weights": [0.75, 0.25]}
    pc.history_likelihood("captures", N(38), first, MICE[NIGHTS], **options)
    params = {"Intercept": -1.5, "latent[T.2]": 1.5, "marked": 0.6, "class2[Intercept]": -np.log(3)}
    return pc.HistoryModel("~ latent + marked", MICE, histories=NIGHTS, classes=2), params


def lists(N):
    table = MICE.loc[MICE[NIGHTS[:3]].any(axis=1), NIGHTS[:3]]
    params = {"y1": -1, "y2": 0.3, "y3": -0.4, "y1:y2": 0.8}
    effects = np.array([*params.values()])
    pc.list_likelihood("captures", N(len(table)), effects, table, interactions=[("y1", "y2")])
    return pc.ListModel("~ y1 * y2 + y3", table, lists=NIGHTS[:3]), params


def times(N):
    who, when = np.r_[0:30, 0:12], np.arange(1.0, 43)
    pc.intensity_likelihood("captures", N(30), lambda i, t: t / 50 - 4, who, when, duration=42)
    events = pd.DataFrame({"id": who, "time": when})
    ready = pc.IntensityModel("~ time", events, duration=42, baseline="parametric")
    return ready, {"Intercept": -4, "time": 0.02}


def trapping(N):
    study = pc.simulate_trapping(
        300, 0.003, pd.DataFrame({"traps": [90] * 4}), design="recapture", seed=2
    )
    ready = pc.TrappingModel(*study, design="recapture", behavioral_response=True)
    size = N(ready.specification.seen)
    pc.trapping_likelihood("captures", size, 0.003, *study, design="recapture", beta=0.006)
    return ready, {"alpha": 0.003, "beta": 0.006}


def theta_at(specification, params):
    linked = [own.linked(np.zeros(specification.size)) for own in specification.parameters]
    wanted = [own.link.forward(params[own.name]) for own in specification.parameters]
    return np.linalg.solve(
        [p.gradient for p in linked], np.subtract(wanted, [p.value for p in linked])
    )


def predictions(model, draws, **values):
    idata = posterior_of(**{name: [value] * draws for name, value in values.items()})
    drawn = pm.sample_posterior_predictive(idata, model, random_seed=1, progressbar=False)
    return group(drawn, "posterior_predictive")["captures"].to_numpy()[0]


@pytest.mark.parametrize("add", [counts, gaps, histories, lists, times, trapping])
def test_pointwise_values_and_predictions_are_the_ready_models(add):
    with pm.Model() as own:
        ready, params = add(lambda seen: pc.Abundance("N", seen))
    specification, idata = ready.specification, posterior_of(N=[300.0])
    observations, theta = specification.observations(), theta_at(specification, params)
    pm.compute_log_likelihood(idata, model=own, progressbar=False)
    pointwise = group(idata, "log_likelihood")["captures"].to_numpy().ravel()
    assert pointwise == approx(observations.log_likelihood(300.0, theta))
    np.testing.assert_array_equal(own.rvs_to_values[own["captures"]].eval(), observations.values)
    terms = log_density(own, N=300)
    whole = specification.graph(np.float64(300), pm.math.constant(theta)).eval()
    assert terms["captures"] + terms["captures_unseen"] == approx(whole)

    drawn, rng = predictions(own, 300, N=300.0), np.random.default_rng(0)
    if add is trapping:
        theirs = np.array([observations.replicate(300.0, theta, rng) for _ in range(300)])
        for difference in (drawn - theirs).T:
            assert_mean(difference, 0)
    else:
        probability, rows = specification.count_probability(theta), specification.rows
        shares = [np.average(probability(rows.kind, k), weights=rows.weights) for k in range(1, 90)]
        assert_follows(np.bincount(drawn.ravel(), minlength=90)[1:], shares)


def test_predictions_of_any_detection_model():
    seen = np.array([1, 1, 2, 1, 3] * 8)

    def build(predictive):
        with pm.Model() as model:
            law = pm.Poisson.dist(pm.Exponential("rate", 1))
            new = pm.Truncated.dist(law, lower=1, shape=40)
            given = {"observed": seen, "predictive": new} if predictive else {}
            N = pc.Abundance("N", 40)
            pc.capture_likelihood("captures", N, pm.logp(law, seen), pm.logp(law, 0), **given)
        return model

    law = stats.poisson(1.5)
    drawn = predictions(build(True), 30, N=60.0, rate=1.5).ravel()
    assert_follows(np.bincount(drawn, minlength=30)[1:], law.pmf(np.arange(1, 30)) / law.sf(0))
    with pytest.warns(pc.CaptureWarning, match="observed= and predictive="):
        assert np.isnan(predictions(build(False), 1, N=60.0, rate=1.5)).all()
    assert "rate -> captures" in pm.model_to_graphviz(build(False)).source  # without that warning
    pointwise = log_density(build(False), N=60, rate=1.5)["captures"]
    assert pointwise == approx((law.logpmf(seen) - law.logsf(0)).sum())


def test_other_records_cannot_be_observed_in_silence():
    model = pc.CountModel("y ~ 1", MERGED[["y"]]).to_pymc()
    with pytest.raises(pc.DataError, match=r"pm\.set_data"):
        pm.observe(model, {"captures": np.full(5, 2)}).logp()


def test_groups_without_pooling_are_the_separate_fits():
    """The sites differ in their covariates, and their rows are shuffled together."""
    tables = [simulate_counts(i, 150 + 50 * i).assign(site=i) for i in range(3)]
    tables = [own.assign(x=own["x"] * (i + 1) + i) for i, own in enumerate(tables)]
    rows = pd.concat(tables).sample(frac=1, random_state=0)
    site, x = rows["site"].to_numpy(), rows["x"].to_numpy()
    with pm.Model(coords={"site": list("abc")}) as model:
        N = pc.Abundance("N", seen=np.bincount(site), dims="site")
        a, b = pm.Normal("a", dims="site"), pm.Normal("b", dims="site")
        pc.count_likelihood("captures", N, a[site] + b[site] * x, rows["y"], group=site)
    fit, separate = pc.fit_mle(model), [pc.CountModel("y ~ x", own).fit() for own in tables]
    assert fit.loglik == approx(sum(own.loglik for own in separate))
    assert fit.params[["N[a]", "N[b]", "N[c]"]].tolist() == approx([own.N for own in separate])
    assert tuple(fit.interval(parameter="N[b]")) == approx(tuple(separate[1].interval()), rel=1e-5)


_LOGITS = np.linspace(-2, 0, 38)
_WHO = np.r_[0:38, 0:12]
BY_ROWS = {
    "histories": lambda N, rows, **more: pc.history_likelihood(
        "c", N, _LOGITS[rows, None], MICE[NIGHTS][rows], recapture=0.2, **more
    ),
    "lists": lambda N, rows, **more: pc.list_likelihood(
        "c", N, _LOGITS[rows, None], MICE[NIGHTS][rows], weights=np.full(38, 2)[rows], **more
    ),
    "anything": lambda N, rows, **more: pc.capture_likelihood(
        "c", N, _LOGITS[rows] - 1, np.log(special.expit(_LOGITS[rows])), **more
    ),
    "times": lambda N, rows, **more: pc.intensity_likelihood(
        "c",
        N,
        lambda i, t: _LOGITS[rows][i] - t,
        (rows.cumsum() - 1)[_WHO[rows[_WHO]]],
        np.linspace(0.1, 2, 50)[rows[_WHO]],
        duration=2,
        **more,
    ),
}


@pytest.mark.parametrize("kind", BY_ROWS)
def test_every_kind_of_row_takes_groups(kind):
    def height(*arguments, **options):
        with pm.Model():
            return BY_ROWS[kind](*arguments, **options).eval()

    site, sizes = np.arange(38) % 3 // 2, np.array([60.0, 75.0])
    separate = sum(height(sizes[i], site == i) for i in range(2))
    assert height(sizes, site >= 0, group=site) == approx(separate)


def changing(table):
    with pm.Model() as model:
        y, x = pm.Data("y", table["y"]), pm.Data("x", table["x"])
        N, b = pc.Abundance("N", seen=y.shape[0]), pm.Normal("b", shape=2)
        pc.count_likelihood("captures", N, b[0] + b[1] * x, y)
    return model


@cache
def direct_answer(seed, size):
    fit = pc.CountModel("y ~ x", simulate_counts(seed, size)).fit()
    return fit.N, *fit.interval()


@pytest.mark.filterwarnings("ignore:The following trace variables were implicitly frozen")
def test_set_data_gives_the_new_answer_and_leaves_an_old_fit_alone():
    model, other = changing(TABLE), simulate_counts(5, 300)
    old = pc.fit_mle(model)
    pm.set_data({"y": other["y"], "x": other["x"]}, model)
    new = pc.fit_mle(model.copy())
    assert (new.N, *new.interval()) == approx(direct_answer(5, 300), rel=1e-6)
    assert (old.N, *old.interval()) == approx(direct_answer(0, 200), rel=1e-6)
    assert predictions(model, 2, N=300.0, b=[0, 0]).shape == (2, len(other))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": [0, 2, 1]}, "counts has been set to a wrong value"),
        ({"y": [1, 2, 7]}, "counts has been set to a wrong value"),
        ({"weights": [4, 5, 7]}, "no longer matches"),
        ({"weights": [4, 5, 5]}, "no longer matches"),
        ({"site": [0, 1, 1]}, "no longer matches"),
        ({"site": [0, 0, -1]}, "group has been set to a wrong value"),
        ({"seen": [9, 7]}, "no longer matches"),
    ],
)
def test_data_that_are_set_wrongly_raise(change, message):
    data = {"y": [1, 2, 1], "weights": [4, 5, 6], "site": [0, 0, 1], "seen": [9, 6]}
    with pm.Model() as model:
        y, weights, site, seen = (pm.Data(name, values) for name, values in data.items())
        options = {"weights": weights, "group": site, "family": "binomial", "occasions": 4}
        pc.count_likelihood("captures", pc.Abundance("N", seen), 0.0, y, **options)
        pm.set_data(change)
    with pytest.raises(pc.DataError, match=message):
        log_density(model, N=[30, 30])


@pytest.mark.parametrize(
    "pick",
    [
        lambda seen: pc.Abundance("N", seen),
        lambda seen: pc.Abundance("N", pm.Data("seen", seen)),
        lambda seen: pc.Abundance("N", [9, seen])[1],
        lambda seen: pc.Abundance("N", seen, shape=3)[-1],
        lambda seen: pc.Abundance("N", [[9, seen], [9, 9]]).T[1][0],
        lambda seen: pm.Deterministic("own", pc.Abundance("N", [9, seen])[[1, 0]])[0],
    ],
)
def test_seen_is_held_to_the_rows(pick):
    def add(seen):
        with pm.Model():
            pc.count_likelihood("captures", pick(seen), 0.0, [1, 2], weights=[2, 1])

    add(3)
    with pytest.raises(pc.DataError, match=r"seen=2, but 'captures' holds 3 .*seen=3\)"):
        add(2)
    with pytest.warns(pc.CaptureWarning, match="seen=4, but 'captures' holds 3 .* missing="):
        add(4)


@pytest.mark.parametrize(
    ("seen", "site", "message"),
    [
        ([2, 1], [0, 1, 1], r"seen=\[1, 2\]\)"),
        ([2, 1], [0, 0, 2], "index into N"),
        ([2, 1], [0, 0, 0.5], "index into N"),
        ([2, 1], list("aab"), "group"),
        ([2, 1], [0, 1], "2 group numbers for 3 rows"),
        ([2, 1, 1], [0, 0, 2], "nobody in group 1"),
        (3, [0, 0, 0], "must be a vector"),
    ],
)
def test_mistaken_groups(seen, site, message):
    with pm.Model(), pytest.raises(pc.DataError, match=message):
        pc.count_likelihood("captures", pc.Abundance("N", seen), 0.0, [1, 2, 1], group=site)


def test_a_copy_of_a_two_step_model_keeps_its_scale_and_its_fit_can_be_pickled():
    with pm.Model():
        ready, _ = gaps(float)
    fit = pickle.loads(pickle.dumps(pc.fit_mle(ready.to_pymc().copy())))
    assert (fit.se, *fit.interval()) == approx((ready.fit().se, *ready.fit().interval()), rel=1e-5)
    assert "captures_unseen" not in fit.report()
