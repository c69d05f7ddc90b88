"""Both models beside plain sums over all 2^J records, written in the user's coefficients."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from backends import check_derivatives
from hypothesis import given
from hypothesis import strategies as st
from montecarlo import assert_follows
from scipy.special import expit, gammaln, softmax

import pymc_capture as pc
from pymc_capture.tables.table import Table

LISTS, EFFORT = list("abcd"), [1.0, 3.0, 2.0, 0.5]
RECORDS = np.array(list(product((0, 1), repeat=4)))
XS = [-1.0, 0.5, 2.0]
TABLE = pd.DataFrame([[*r, x] for x in XS for r in RECORDS[1:]], columns=[*LISTS, "x"])
TABLE["freq"] = np.random.default_rng(0).integers(1, 9, len(TABLE))
SHARED = {"classes": 3, "class_formula": "~ x", "weights": "freq"}


def history_model(**options):
    formula = "~ latent * marked + last + times + x + effort"
    effort = pd.DataFrame({"effort": EFFORT})
    return pc.HistoryModel(
        formula, TABLE, histories=LISTS, occasion_data=effort, **SHARED, **options
    )


def list_model(**options):
    formula = "~ latent * (a + b) + c + d + a:b + c:x + I((b + c + d) ** 2)"
    return pc.ListModel(formula, TABLE, lists=LISTS, **SHARED, **options)


def histories_in_class(b, h, x):
    chances = np.ones(len(RECORDS))
    for i, record in enumerate(RECORDS):
        for j, caught in enumerate(record):
            times = record[:j].sum()
            logit = b["Intercept"] + b.get(f"latent[T.{h}]", 0) + b["x"] * x + b["times"] * times
            logit += (b["marked"] + b.get(f"latent[T.{h}]:marked", 0)) * (times > 0)
            logit += b["last"] * (j > 0 and record[j - 1]) + b["effort"] * EFFORT[j]
            chances[i] *= expit(logit if caught else -logit)
    return chances


def lists_in_class(b, h, x):
    on = dict(zip(LISTS, RECORDS.T, strict=True))
    height = sum((b[k] + b.get(f"latent[T.{h}]:{k}", 0)) * on[k] for k in LISTS)
    height += b["a:b"] * on["a"] * on["b"] + b["c:x"] * on["c"] * x
    return softmax(height + b["I((b + c + d) ** 2)"] * RECORDS[:, 1:].sum(axis=1) ** 2)


def joint(model, theta, x):
    """The probability of each class and record, and the coefficients."""
    b = {quantity.name: quantity.at(theta) for quantity in model.specification.parameters}
    within = histories_in_class if isinstance(model, pc.HistoryModel) else lists_in_class
    weights = softmax([0, *(b[f"class{h}[Intercept]"] + b[f"class{h}[x]"] * x for h in (2, 3))])
    return np.array([weights[h - 1] * within(b, h, x) for h in (1, 2, 3)]), b


def brute(model, theta):
    return np.array([joint(model, theta, x)[0].sum(axis=0) for x in XS])


def random_theta(model, seed):
    return np.random.default_rng(seed).normal(0, 0.6, model.specification.size)


@pytest.fixture(scope="module", params=[history_model, list_model])
def build(request):
    return request.param


@pytest.fixture(scope="module")
def model(build):
    return build()


@given(seed=st.integers(0, 10**6))
def test_every_probability(model, seed):
    theta = random_theta(model, seed)
    expected, terms, kind = (
        brute(model, theta),
        model.specification.likelihood.terms(theta),
        model.specification.rows.kind,
    )
    np.testing.assert_allclose(np.exp(terms.log_record[kind]), expected[:, 1:].ravel(), rtol=1e-9)
    np.testing.assert_allclose(np.exp(terms.log_never_seen[kind]), expected[:, 0].repeat(15))


@given(seed=st.integers(0, 10**6))
def test_sorting_the_classes_changes_no_probability(model, seed):
    theta = random_theta(model, seed)
    ordered = model.specification.likelihood.canonical(theta)
    np.testing.assert_allclose(brute(model, ordered), brute(model, theta), rtol=1e-8)
    assert (np.array(model.specification.ordering) @ ordered >= 0).all()


@pytest.mark.parametrize(
    ("constraint", "ordered"),
    [("class2[x] = 0", 1), ("class2[x] = 1", 0), ("class2[x] = class3[x] = 0", 2)],
)
def test_only_classes_that_can_swap_are_sorted(build, constraint, ordered):
    model = build(constraints=[constraint])
    assert len(model.specification.ordering) == ordered
    for seed in range(4):
        theta = random_theta(model, seed)
        after = model.specification.coordinates.canonical(theta)
        np.testing.assert_allclose(brute(model, after), brute(model, theta), rtol=1e-8)


@pytest.mark.parametrize("covariate_formula", [None, "~ x"])
def test_derivatives(build, covariate_formula):
    model = build(covariate_formula=covariate_formula, constraints=["class2[x] = 0.5"])
    theta = random_theta(model, 1)
    check_derivatives(model.specification.likelihood.full, np.r_[3.0, theta])
    check_derivatives(model.specification.likelihood.conditional, theta)


def test_equation_4_with_a_covariate_formula(build):
    model = build(covariate_formula="~ x")
    theta, unseen = random_theta(model, 2), 40.0
    chances, counts = brute(model, theta), TABLE["freq"].to_numpy().reshape(3, 15)
    tau, n = softmax(joint(model, theta, 0)[1]["stratum[x]"] * np.array(XS)), counts.sum()
    expected = gammaln(n + unseen + 1) - gammaln(unseen + 1) - gammaln(n + 1)
    expected += unseen * np.log(tau @ chances[:, 0]) + (counts * np.log(chances[:, 1:])).sum()
    expected += counts.sum(axis=1) @ np.log(tau / counts.sum(axis=1))
    assert model.specification.likelihood.full(
        np.r_[np.log1p(unseen), theta]
    ).value == pytest.approx(expected)


def test_the_expected_information_of_scoring(model):
    theta, moves = random_theta(model, 3), 1e-5 * np.eye(model.specification.size)
    x = np.r_[np.log1p(50.0), theta]
    shares = np.bincount(
        model.specification.likelihood.stratum, model.specification.likelihood.shares(x)
    )

    def cells(theta):
        chances = shares[:, None] * brute(model, theta)
        return np.r_[chances[:, 0].sum(), chances[:, 1:].ravel()]

    gradient = np.array([(cells(theta + m) - cells(theta - m)) / 2e-5 for m in moves])
    expected = (model.specification.seen + 50) * (gradient / cells(theta)) @ gradient.T
    np.testing.assert_allclose(
        model.specification.maximizer(None).information(x), expected, atol=1e-5
    )


def test_the_distribution_of_the_number_of_captures(model):
    theta = random_theta(model, 4)
    expected = brute(model, theta) @ np.eye(5)[RECORDS.sum(axis=1)]
    probability = model.specification.count_probability(theta)
    got = np.array([probability(model.specification.rows.kind, k) for k in range(1, 5)]).T
    np.testing.assert_allclose(got, (expected[:, 1:] / (1 - expected[:, :1])).repeat(15, axis=0))


def test_never_seen_at_new_covariates(model):
    theta, xs = random_theta(model, 5), [3.0, -0.2, 3.0]
    got = model.specification.log_never_seen(theta, Table.of(pd.DataFrame({"x": xs})))
    np.testing.assert_allclose(np.exp(got), [joint(model, theta, x)[0][:, 0].sum() for x in xs])


def test_draws_follow_the_model(model):
    theta, each = random_theta(model, 6), 20_000
    drawn = model.specification.draw(theta, np.tile([44, 0, 20], each), np.random.default_rng(0))
    for x, chances in zip(XS, brute(model, theta), strict=True):
        own = drawn.loc[drawn["x"] == x, LISTS].to_numpy() @ [8, 4, 2, 1]
        counts = np.bincount(own, minlength=16)
        assert counts[0] == 0
        counts[0] = each - len(own)
        assert_follows(counts, chances)
    again = model.specification.rebuild(drawn)
    assert (type(again), again.specification.seen, again.specification.size) == (
        type(model),
        len(drawn),
        model.specification.size,
    )
    assert len(model.specification.draw(theta, np.zeros(0, int), np.random.default_rng(0))) == 0


@pytest.mark.filterwarnings("ignore::pymc_capture.CaptureWarning")
def test_the_tables_of_a_fit(model):
    fit = model.fit(N=300)
    joints = np.array([joint(model, fit.estimate.theta, x)[0] for x in XS])
    posterior = joints / joints.sum(axis=1, keepdims=True)
    by_row = posterior[:, :, 1:].transpose(0, 2, 1).reshape(-1, 3)
    np.testing.assert_allclose(fit.class_probabilities(), by_row, atol=1e-9)
    strata = fit.stratum_sizes()
    assert (strata["x"].tolist(), strata["size"].sum()) == (XS, pytest.approx(300))
    # Equation 5: the unseen fall to the strata in proportion to size times q.
    unseen, missed = (strata["size"] - strata["seen"]).to_numpy(), joints[:, :, 0].sum(axis=1)
    expected = (strata["size"] * missed).to_numpy()
    np.testing.assert_allclose(unseen, expected * unseen.sum() / expected.sum())
    members = np.einsum(
        "sr,shr->sh", np.c_[unseen, TABLE["freq"].to_numpy().reshape(3, 15)], posterior
    )
    np.testing.assert_allclose(fit.class_sizes()["size"], members.sum(axis=0))
