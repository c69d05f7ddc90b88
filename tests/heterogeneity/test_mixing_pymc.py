"""Hidden differences in a model of the user's own give the ready model's likelihood."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from backends import without_compiling
from cases import CASES, LISTS, fitted
from montecarlo import assert_mean
from pytest import approx

import pymc_capture as pc

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def level(p, table):
    return p["Intercept"] + p["x"] * table["x"].to_numpy()


def normal_counts(N, p, table):
    return pc.count_likelihood("seen", N, level(p, table), table["y"], sigma=p["sigma"])


def classes_of_counts(N, p, table):
    odds = np.exp(p["class2[Intercept]"] + p["class2[x]"] * table["x"].to_numpy())
    shares = np.column_stack([1 / (1 + odds), odds / (1 + odds)])
    levels = level(p, table)[:, None] + [0, p["latent[T.2]"]]
    return pc.count_likelihood("seen", N, levels, table["y"], class_weights=shares)


def normal_times(N, p, table):
    levels = level(p, table.drop_duplicates("id"))
    rate = lambda i, t: pt.as_tensor(levels[i] + p["time"] * t)
    who, when = table["id"].factorize()[0], table["time"]
    return pc.intensity_likelihood("seen", N, rate, who, when, duration=1, sigma=p["sigma"])


def normal_histories(N, p, table):
    first, nights = level(p, table)[:, None], table[[*LISTS, "f", "g"]]
    options = {"recapture": first + p["marked"], "sigma": p["sigma"]}
    return pc.history_likelihood("seen", N, first, nights, **options)


def of_lists(N, p, table, names, last, **options):
    effects = np.tile(p[[*names, *last]], (len(table), 1))
    effects[:, 2] += p["c:x"] * table["x"]
    return pc.list_likelihood("seen", N, effects, table[names], **options)


OWN = {
    "normal": normal_counts,
    "counts-classes": classes_of_counts,
    "normal-parametric": normal_times,
    "normal-histories": normal_histories,
    "normal-lists": lambda N, p, table: of_lists(
        N, p, table, LISTS, ["a:b"], interactions=[("a", "b")], sigma=p["sigma"]
    ),
    "darroch": lambda *given: of_lists(*given, LISTS, ["darroch"], heterogeneity="darroch"),
    "chao": lambda *given: of_lists(*given, LISTS[:3], ["chao3"], heterogeneity="chao"),
}


@pytest.mark.parametrize("name", OWN)
def test_the_likelihood_and_the_predictions_are_the_ready_model_s(name):
    fit = fitted(name)
    with without_compiling(), pm.Model() as model:
        assert OWN[name](fit.N, fit.params, *CASES[name].tables()).eval() == approx(fit.loglik)
        drawn = pm.draw(model["seen"], 3, random_seed=1)
    assert drawn.min() == 1
    assert_mean(drawn.ravel(), fit.specification.observations().values.mean())


def test_the_gradient_in_sigma_leads_to_the_direct_fit():
    table = CASES["normal-histories"].tables()[0][LISTS].value_counts().reset_index()
    table = table[table[LISTS].any(axis=1)]
    options = {"histories": LISTS, "weights": "count", "heterogeneity": "normal"}
    direct = pc.HistoryModel("~ 1", table, **options).fit()
    with pm.Model() as model:
        N, sigma = pc.Abundance("N", seen=direct.n), pm.HalfNormal("sigma")
        data = {"histories": table[LISTS], "weights": table["count"]}
        pc.history_likelihood("seen", N, pm.Normal("level"), sigma=sigma, **data)
    own = pc.fit_mle(model)
    assert [own.N, own.params["sigma"]] == approx([direct.N, direct.params["sigma"]], rel=1e-5)


def test_what_cannot_be_meant_is_refused():
    with pm.Model():
        with pytest.raises(pc.DataError, match="number of classes"):
            pc.count_likelihood("a", 9, [0, 1, 2], [1, 2, 1], class_weights=[0.5, 0.5])
        with pytest.raises(pc.DataError, match="Give one value"):
            pc.history_likelihood("b", 9, 0, ["011", "100"], sigma=[1, 2])
        with pytest.raises(pc.DataError, match="Give sigma"):
            pc.list_likelihood("c", 9, 0, np.eye(3), heterogeneity="normal")
        with pytest.raises(pc.EstimationError, match="two lists"):
            pc.list_likelihood("d", 9, 0, [[1, 1], [1, 0]], sigma=1)
