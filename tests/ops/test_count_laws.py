import numpy as np
import oracle
import pytensor
import pytest
from backends import check_back_end, check_gradient
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from custom_ops import count_log_pmf, log_never_caught
from custom_ops.counts import CountLogPmf, LogNeverComplete
from custom_ops.kernels.counts import CountLaw

LAWS = [
    CountLaw(family, inflation, float(oracle.OCCASIONS * (family == "binomial")))
    for family in oracle.FAMILIES
    for inflation in oracle.INFLATIONS
]
every_law = pytest.mark.parametrize(
    "law", LAWS, ids=lambda law: f"{law.family_name}-{law.inflation}"
)
COUNTS = np.array([0.0, 1.0, 1.0, 2.0, 5.0])
COMPLETE = special.expit(np.add.outer(np.linspace(-1, 1, 5), 0.3 * np.arange(1, 8))).T.copy()


def predictors_for(law, seed=0):
    return np.random.default_rng(seed).normal(size=(law.predictors, 5))


def oracle_pmf(law, predictors, counts):
    w, alpha = special.expit(predictors[-1]), np.exp(predictors[min(1, len(predictors) - 1)])
    return oracle.pmf(counts, law.family_name, predictors[0], law.inflation, w, alpha)


@every_law
@given(seed=st.integers(0, 1000))
def test_pmf_is_scipys(law, seed):
    predictors = 2 * predictors_for(law, seed)
    ours = np.exp(law.log_pmf(predictors, COUNTS)[0])
    np.testing.assert_allclose(ours, oracle_pmf(law, predictors, COUNTS), rtol=1e-9, atol=1e-300)


@every_law
def test_verify_grad_to_second_order(law):
    for op, data in ((CountLogPmf(law), COUNTS), (LogNeverComplete(law), COMPLETE)):
        check_gradient(lambda p, op=op, data=data: op(p, data)[0], [predictors_for(law)])
        slopes = lambda p, op=op, data=data: pytensor.grad(op(p, data)[0].sum(), p)
        check_gradient(slopes, [predictors_for(law)])


@every_law
@pytest.mark.parametrize("eta", [-27.6, 6.5])
def test_stays_finite_where_q_is_near_one_or_tiny(law, eta):
    predictors = np.zeros((law.predictors, 5))
    predictors[0] = eta
    assert all(np.isfinite(part).all() for part in law.log_pmf(predictors, COUNTS))
    if law.inflation != "ztoi" and eta < 0:
        caught = -np.expm1(law.log_pmf(predictors, COUNTS)[0][0])
        assert caught == pytest.approx(np.exp(eta) * (law.occasions or 1), rel=1e-9, abs=0)


@every_law
@pytest.mark.parametrize("level", [-6, 0, 4])
def test_the_support_holds_everyone_seen(law, level):
    predictors = predictors_for(law) + np.eye(law.predictors, 1) * level
    total = sum(np.bincount(r, h.sum(axis=0), 5) for r, _, h, _ in law.support(predictors))
    seen = -np.expm1(law.log_pmf(predictors, np.zeros(5))[0])
    np.testing.assert_allclose(total, seen, rtol=1e-11)


@every_law
@pytest.mark.parametrize("level", [-4, 0, 6.7])
def test_the_chance_of_a_complete_row_is_the_direct_sum(law, level):
    predictors = predictors_for(law) / 4 + np.eye(law.predictors, 1) * level
    counts = np.arange(1.0, 60_000)[:, None]
    chances = special.expit(np.linspace(-1, 1, 5) + 0.002 * np.minimum(counts, 1500))
    wanted = (chances * oracle_pmf(law, predictors, counts)).sum(axis=0)
    ours = -np.expm1(law.thinning()(predictors, chances[:1500])[0])
    np.testing.assert_allclose(ours, wanted, rtol=1e-9)


def test_a_huge_alpha_is_poisson():
    predictors = np.array([np.full(5, 0.4), np.full(5, 35.0)])
    ours = CountLaw("negative_binomial").log_pmf(predictors, COUNTS)
    poisson = CountLaw("poisson").log_pmf(predictors, COUNTS)
    np.testing.assert_allclose(ours[0], poisson[0], atol=1e-12)
    np.testing.assert_allclose(ours[1][1], 0, atol=1e-12)


@pytest.mark.parametrize("back_end", ["c", "numba"])
@pytest.mark.parametrize("law", [LAWS[0], LAWS[4], LAWS[6], LAWS[11]], ids=oracle.FAMILIES)
def test_back_ends(law, back_end):
    def build(predictors):
        record = count_log_pmf(predictors, COUNTS, law.family_name, law.inflation, law.occasions)
        return record + LogNeverComplete(law)(predictors, COMPLETE)[0]

    check_back_end(build, [predictors_for(law)], back_end)


NODES = np.linspace(0.1, 2, 7)
CURVES = np.array([NODES**0, NODES, np.log(NODES)])


def escape(predictors):
    return log_never_caught(predictors, CURVES, NODES / 5)


@pytest.mark.parametrize("back_end", ["c", "numba"])
def test_exposure_back_ends(back_end):
    check_back_end(escape, [predictors_for(LAWS[11])], back_end)


def test_exposure_value_and_gradients():
    predictors = predictors_for(LAWS[11])
    predictors[1:, 2] = predictors[1:, 1]  # These two rows share an integral.
    wanted = -np.exp(predictors.T @ CURVES) @ NODES / 5
    np.testing.assert_allclose(escape(predictors).eval(mode="FAST_COMPILE"), wanted, rtol=1e-13)
    check_gradient(escape, [predictors])
    check_gradient(lambda p: pytensor.grad(escape(p).sum(), p), [predictors])
