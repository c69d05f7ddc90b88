"""The Ops, to_pymc and the likelihood functions give what the direct fit gives."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from backends import check_back_end, check_gradient
from pytest import approx

import pymc_capture as pc
from custom_ops.histories import history_log_pmf
from custom_ops.kernels.lists import all_patterns
from custom_ops.lists import list_log_normalizer
from custom_ops.mixture import Mixture, log_mixture
from pymc_capture.bayes.optimizing.flat_model import FlatModel

MICE, RNG = pc.load_deer_mice(), np.random.default_rng(0)
NIGHTS = MICE.iloc[:, :6]
OPS = {
    "history": (lambda x: history_log_pmf(x, all_patterns(2)), [RNG.normal(size=(3, 4, 2))]),
    "list": (lambda x: list_log_normalizer(x, all_patterns(3)), [RNG.normal(size=(3, 2))]),
    "mixture": (log_mixture, list(RNG.normal(size=(2, 3, 4)))),
}


@pytest.mark.parametrize("name", OPS)
def test_two_derivatives(name):
    build, values = OPS[name]
    check_gradient(build, values)
    check_gradient(lambda *x: pytensor.grad((build(*x) ** 2).sum(), x[0]), values)


def test_the_gradient_of_the_log_weights():
    check_gradient(lambda x, y: Mixture()(x, y)[1], OPS["mixture"][1])


@pytest.mark.parametrize("back_end", ["c", "numba"])
@pytest.mark.parametrize("name", OPS)
def test_back_ends(name, back_end):
    check_back_end(*OPS[name], back_end)


def test_a_mixture_keeps_the_digits_of_a_tiny_chance_of_capture():
    value = log_mixture([[0.3], [0.3]], [[-1e-15], [-3e-15]]).eval(mode="FAST_COMPILE")
    assert value[0] == approx(-2e-15, rel=1e-9, abs=0)


@pytest.mark.filterwarnings("ignore:The data do not determine")
def test_fit_mle_gives_the_direct_answer(mice, five):
    for model in (
        mice("~ latent + marked", classes=2, class_formula="~ sex"),
        five(
            "~ a + b + c + d + e + a:b + c:year",
            covariate_formula="~ year",
            constraints=["a:b = 1"],
        ),
    ):
        direct, fit = model.fit(), pc.fit_mle(model.to_pymc())
        assert (fit.N, fit.loglik) == approx((direct.N, direct.loglik), rel=1e-6)
        assert tuple(fit.interval()) == approx(tuple(direct.interval()), rel=1e-4)


def value_at(N, add):
    with pm.Model():
        return float(add(N).eval(mode="FAST_COMPILE"))


@pytest.mark.filterwarnings("ignore:The data do not determine")
def test_history_likelihood(mice):
    fit = mice("~ latent + marked + weight", classes=2, class_formula="~ age").fit(N=45)
    b, weight = fit.params, MICE["weight"].to_numpy()[:, None, None]
    first = b["Intercept"] + b["weight"] * weight + np.array([0, b["latent[T.2]"]])
    odds = np.exp(b["class2[Intercept]"] + b["class2[age[T.y]]"] * (MICE["age"] == "y").to_numpy())
    options = {
        "recapture": first + b["marked"],
        "class_weights": np.c_[1 / (1 + odds), odds / (1 + odds)],
    }
    value = value_at(45.0, lambda N: pc.history_likelihood("h", N, first, NIGHTS, **options))
    assert value == approx(fit.loglik)


@pytest.mark.parametrize("by_row", [False, True])
def test_list_likelihood(five, by_row):
    model = five("~ latent * (a + b + c + d + e) + a:b" + " + c:year" * by_row, classes=2)
    fit, table = model.fit(N=3000), model.specification.rows.table.frame
    b, terms = fit.params, [*"abcde", "a:b"]
    effects = np.array([[b[k], b[k] + b.get(f"latent[T.2]:{k}", 0)] for k in terms])
    if by_row:
        effects = effects + np.multiply.outer(
            table["year"].to_numpy(), b["c:year"] * np.eye(6)[:, [2]]
        )
    options = {"interactions": [("a", 1)], "weights": table["freq"]}
    options["class_weights"] = pt.special.softmax(np.array([0, b["class2[Intercept]"]]), axis=0)
    lists = table[list("abcde")]
    value = value_at(3000.0, lambda N: pc.list_likelihood("l", N, effects, lists, **options))
    assert value == approx(fit.loglik)


def test_a_mixture_of_your_own_is_searched_from_many_starts():
    with pm.Model() as own:
        N, logit = pc.Abundance("N", seen=38), pm.Normal("logit", shape=2)
        pc.history_likelihood("h", N, logit, NIGHTS, class_weights=pm.Dirichlet("share", [1, 1]))
    fit = pc.fit_mle(own)
    assert (fit.N, fit.interval().upper) == approx((40.519, 61.10), rel=1e-4)


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda N: pc.history_likelihood("h", N, np.zeros(38), NIGHTS), "broadcast"),
        (lambda N: pc.history_likelihood("h", N, 0, ["01", "00"]), "all zeros in row 1"),
        (lambda N: pc.history_likelihood("h", N, 0, NIGHTS, class_weights=1), "class_weights"),
        (
            lambda N: pc.list_likelihood("l", N, 0, NIGHTS, interactions=[("y1", "z")]),
            "two or more",
        ),
        (lambda N: pc.list_likelihood("l", N, 0, np.ones((2, 17))), "limit is 16"),
    ],
)
def test_bad_arguments(add, message):
    with pytest.raises(pc.DataError, match=message):
        value_at(50.0, add)


def test_the_pymc_model_cannot_swap_its_classes(mice):
    own = mice("~ latent", classes=2).to_pymc()
    flat = FlatModel(own, priors=True)
    gap = flat.with_gradient(flat.in_flat_vector([own["coefficients"]])[0][1])
    assert all(gap(x)[0] > 0 for x in RNG.normal(0, 3, (50, len(flat.start))))
