import mpmath
import numpy as np
import oracle
import pytensor
import pytest
from backends import BACK_ENDS, check_back_end, check_gradient, value_and_gradients
from hypothesis import given
from hypothesis import strategies as st

from custom_ops import unseen_log_likelihood
from custom_ops.kernels.special import exponentials, log_rising
from custom_ops.kernels.unseen import unseen_part

WEIGHTS = np.array([3.0, 1.0, 20.0, 7.0])
EXTREMES = {
    "ordinary": [0.2, 0.9, 0.5, 0.6],
    "equal": [0.4] * 4,
    "tiny": [1e-300, 1e-290, 1e-299, 3e-290],
    "near one": [1 - 1e-12, 1 - 3e-12, 1 - 1e-9, 1 - 2e-12],
    "both ends": [1e-300, 1 - 1e-12, 0.5, 1e-20],
}


def precise(unseen, log_q):
    """The value and its first derivatives to 80 digits, from the Lagrange form."""
    q, w = [mpmath.exp(v) for v in log_q], [mpmath.mpf(v) for v in WEIGHTS]
    N = sum(w) + unseen
    low, high = mpmath.mpf(0), N / max(q)
    for _ in range(400):
        t = (low + high) / 2
        p = [wi / (N - t * qi) for wi, qi in zip(w, q, strict=True)]
        low, high = (t, high) if sum(p) < 1 else (low, t)
    alpha = mpmath.fdot(p, q)
    value = mpmath.log(mpmath.binomial(N, sum(w))) + unseen * mpmath.log(alpha)
    value += sum(wi * mpmath.log(pi / wi) for wi, pi in zip(w, p, strict=True))
    slope = mpmath.digamma(N + 1) - mpmath.digamma(unseen + 1) + mpmath.log(alpha)
    return value, np.array(
        [slope, *(unseen * pi * qi / alpha for pi, qi in zip(p, q, strict=True))]
    )


@pytest.mark.parametrize("unseen", [0.0, 1e-8, 40.0, 1e9])
@pytest.mark.parametrize("case", EXTREMES)
def test_value_and_both_derivatives_at_the_extremes(unseen, case):
    log_q = np.log(EXTREMES[case])
    value, slope, curvature, allotted, spread, share = unseen_part(unseen, log_q, WEIGHTS)
    with mpmath.workdps(110):
        x, step = np.array([mpmath.mpf(v) for v in (unseen, *log_q)]), mpmath.mpf(10) ** -40
        wanted, gradient = precise(x[0], x[1:])
        moved = [x + step * move for move in np.eye(5, dtype=int)]
        hessian = np.array([(precise(y[0], y[1:])[1] - gradient) / step for y in moved], float)
    assert value == pytest.approx(float(wanted), rel=1e-12)
    np.testing.assert_allclose([slope, *allotted], gradient.astype(float), rtol=1e-9, atol=1e-100)
    assert curvature == pytest.approx(hessian[0, 0], rel=1e-7, abs=0)
    np.testing.assert_allclose(share, hessian[0, 1:], rtol=1e-9, atol=1e-30)
    ours = np.diag(spread) - np.outer(spread, share)
    np.testing.assert_allclose(ours, hessian[1:, 1:], rtol=1e-9, atol=1e-14 * spread.max() + 1e-60)


@given(st.lists(st.floats(0.01, 0.95), min_size=1, max_size=12), st.floats(0, 200))
def test_agrees_with_the_papers_iteration(q, unseen):
    q = np.array(q)
    value, *_, allotted, _, _ = unseen_part(unseen, np.log(q), np.ones(len(q)))
    assert value == pytest.approx(oracle.log_el(len(q) + unseen, np.zeros(1), q), abs=1e-6)
    assert allotted.sum() == pytest.approx(unseen, abs=1e-9)


@pytest.mark.parametrize("unseen", [0.0, 700.0, 1e12])
def test_many_single_rows_among_weighted_ones(unseen):
    """The logarithms of single rows are taken in runs, whose products must not overflow."""
    singles = np.r_[np.repeat(np.arange(4), 299 * WEIGHTS.astype(int)), np.arange(4)]
    log_q, weights = np.log(EXTREMES["both ends"]), np.r_[np.ones(len(singles) - 4), WEIGHTS]
    order = np.random.default_rng(0).permutation(len(singles))
    apart = unseen_part(unseen, log_q[singles[order]], weights[order])
    np.testing.assert_allclose(apart[:3], unseen_part(unseen, log_q, 300 * WEIGHTS)[:3], rtol=1e-9)


def test_weights_are_repeated_rows_and_zero_weights_are_absent():
    log_q = np.log([0.2, 0.5, 0.99])
    merged = unseen_part(9.0, log_q, np.array([2.0, 3.0, 0.0]))
    repeated = unseen_part(9.0, np.repeat(log_q, [2, 3, 0]), np.ones(5))
    np.testing.assert_allclose(merged[:3], repeated[:3], rtol=1e-13)


@pytest.mark.parametrize("x", [1e-8, 0.3, 11.5, 12.0, 1e3, 1e12])
@pytest.mark.parametrize("k", [0.0, 1.0, 11.0, 12.0, 5e4])
def test_log_rising(x, k):
    with mpmath.workdps(60):
        end = mpmath.mpf(x) + k
        wanted = [mpmath.loggamma(end) - mpmath.loggamma(x)]
        wanted += [mpmath.psi(order, end) - mpmath.psi(order, x) for order in (0, 1)]
    np.testing.assert_allclose(log_rising(x, k), np.array(wanted, float), rtol=1e-12)


@given(st.lists(st.floats(-800, 800) | st.sampled_from([-np.inf, np.inf, np.nan]), min_size=1))
def test_exponentials_are_numpys(values):
    with np.errstate(over="ignore"):
        wanted = np.exp(values)
    exponentials(np.array(values), 0.0, found := np.empty(len(values)))
    np.testing.assert_allclose(found, wanted, rtol=5e-16, atol=1e-322)


def build(N, log_q):
    return unseen_log_likelihood(N, log_q, WEIGHTS)


@pytest.mark.parametrize("back_end", ["c", "numba"])
def test_back_ends(back_end):
    check_back_end(build, [80.0, np.log(EXTREMES["ordinary"])], back_end)


def test_verify_grad_to_second_order():
    values = [80.0, np.log(EXTREMES["ordinary"])]
    check_gradient(build, values)
    check_gradient(lambda N, log_q: pytensor.grad(build(N, log_q), N), values)
    check_gradient(lambda N, log_q: pytensor.grad(build(N, log_q), log_q), values)


def test_fewer_than_were_seen_is_impossible():
    assert value_and_gradients(build, [30.9, np.log(EXTREMES["equal"])], "python")[0] == -np.inf


def test_lengths_must_agree():
    with pytest.raises(ValueError, match="differ in length"):
        build(80.0, np.zeros(3)).eval(mode=BACK_ENDS["python"])
