import numpy as np
import oracle
import pytensor
import pytest
from backends import check_back_end, check_gradient
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from custom_ops import log_never_caught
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


def test_a_huge_alpha_is_poisson():
    predictors = np.array([np.full(5, 0.4), np.full(5, 35.0)])
    ours = CountLaw("negative_binomial").log_pmf(predictors, COUNTS)
    poisson = CountLaw("poisson").log_pmf(predictors, COUNTS)
    np.testing.assert_allclose(ours[0], poisson[0], atol=1e-12)
    np.testing.assert_allclose(ours[1][1], 0, atol=1e-12)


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
