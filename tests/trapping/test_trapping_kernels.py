"""The trapping kernels against closed forms and brute force, and their Ops in each back end."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from backends import check_back_end, check_derivatives, check_gradient
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import pymc_capture as pc
from custom_ops.kernels.trapping.counts import counted_periods
from custom_ops.trapping import CountedPeriods, TimedPeriods
from pymc_capture.models.trapping.martingale import CaptureSequence

PLAN = pd.DataFrame({"traps": [12, 3, 20, 9], "duration": [1.0, 4.0, 0.5, 2.0]})


def counted(left, log_a, traps, caught):
    left, log_a, traps, caught = np.broadcast_arrays(*np.atleast_1d(left, log_a, traps, caught))
    periods = np.array([traps, np.ones(len(left)), caught], float)
    return counted_periods(np.array([left, log_a], float), periods)


def goods_closed_form(left, log_a, traps, caught):
    rates = [mpmath.exp(log_a) * (traps - j) * (left + caught - j) for j in range(caught + 1)]
    residues = [
        mpmath.exp(-rate) / mpmath.fprod(other - rate for other in rates if other is not rate)
        for rate in rates
    ]
    return mpmath.log(mpmath.fprod(rates[:-1]) * mpmath.fsum(residues))


@given(
    caught=st.sampled_from([0, 1, 2, 5, 14]),
    empty=st.sampled_from([0, 1, 7, 10_000]),
    left=st.sampled_from([0.0, 1e-3, 0.5, 3.0, 100.0, 1e9]),
    away=st.floats(-20, 20),
)
def test_counts_match_the_closed_form_with_derivatives(caught, empty, left, away):
    traps = max(caught + empty, 1)
    log_a = np.log((caught + 1) / (traps * (left + caught + 1))) + away
    value, gradient, hessian = (a[..., 0] for a in counted(left, log_a, traps, caught))
    unit = np.array([left + 1, 1])
    with mpmath.workdps(300):
        h = mpmath.mpf("1e-30")
        f = {
            (i, j): goods_closed_form(left + i * h * unit[0], log_a + j * h, traps, caught)
            for i in (-1, 0, 1)
            for j in (-1, 0, 1)
        }
        mixed = (f[1, 1] + f[-1, -1] - f[1, -1] - f[-1, 1]) / (4 * h * h)
        exact = [f[0, 0], (f[1, 0] - f[-1, 0]) / (2 * h), (f[0, 1] - f[0, -1]) / (2 * h)]
        exact += [(f[1, 0] + f[-1, 0] - 2 * f[0, 0]) / h**2, mixed, mixed]
        exact += [(f[0, 1] + f[0, -1] - 2 * f[0, 0]) / h**2]
    ours = np.r_[value, gradient * unit, (hessian * np.outer(unit, unit)).ravel()]
    np.testing.assert_allclose(ours, np.array(exact, float), rtol=1e-12, atol=1e-12)


def test_rattus_matches_the_closed_form():
    rats = pc.load_rattus()
    ours = (
        pc.TrappingModel(rats).specification.observations().log_likelihood(505.0, np.log([4.22e-4]))
    )
    with mpmath.workdps(150):
        exact = [
            goods_closed_form(505 - taken, mpmath.log(4.22e-4), 210, caught)
            for caught, taken in zip(rats["caught"], rats["caught"].cumsum(), strict=True)
        ]
    np.testing.assert_allclose(ours, np.array(exact, float), rtol=1e-12)


@pytest.mark.parametrize(
    ("left", "a", "traps", "caught"),
    [(7000, 6e-5, 8000, 3000), (7000, 2e-4, 8000, 3000), (300, 8e-3, 2000, 2000)],
)
def test_thousands_of_catches_match_the_closed_form(left, a, traps, caught):
    # λ_k − λ_j = a (j − k)(s − j − k), so each residue follows from the one before.
    s = traps + left + caught
    with mpmath.workdps(3000):
        a, step = mpmath.mpf(a), mpmath.exp(-2 * mpmath.mpf(a))
        term, growth = mpmath.exp(-a * traps * (left + caught)), mpmath.exp(a * (s - 1))
        for k in range(1, caught + 1):
            term = -term * (traps - k + 1) * (left + caught - k + 1) / (k * (s - k))
        total = term
        for j in range(caught):
            above = (caught - j) * (s - j) * (s - 2 * j - 2)
            term = -term * growth * above / ((j + 1) * (s - j - caught - 1) * (s - 2 * j))
            total, growth = total + term, growth * step
        exact = float(mpmath.log(total))
    assert counted(left, np.log(float(a)), traps, caught)[0][0] == pytest.approx(exact, abs=1e-9)


def test_counts_match_uniformization():
    traps, size, a = 400, 650, 1e-3
    catches = np.arange(traps + 1)
    rates = a * (traps - catches) * (size - catches)
    state, total = np.eye(traps + 1)[0], 0
    for weight in stats.poisson.pmf(np.arange(1000), rates[0]):
        total, moved = total + weight * state, state * rates / rates[0]
        state = state - moved + np.r_[0, moved[:-1]]
    ours = np.exp(counted(size - catches, np.log(a), traps, catches)[0])
    np.testing.assert_allclose(ours[:300], total[:300], rtol=1e-10)


@pytest.mark.parametrize("size", [200, 201, 1e4, 2e10])
@pytest.mark.parametrize("effort", [1e-30, 1e-3, 1, 30, 1e4, 1e100])
def test_the_catches_sum_to_one_however_far_out(size, effort):
    catches = np.arange(201)
    value, gradient, hessian = counted(size - catches, np.log(effort / size), 200, catches)
    assert np.isfinite(value).all() and np.isfinite(gradient).all() and np.isfinite(hessian).all()
    assert special.logsumexp(value) == pytest.approx(0, abs=1e-11)
    assert np.exp(value) @ gradient[1] == pytest.approx(0, abs=1e-10)


def test_a_huge_population_fills_each_trap_independently():
    value = counted(3e15, np.log(0.7 / 3e15), 6000, 3000)[0][0]
    assert value == pytest.approx(stats.binom.logpmf(3000, 6000, -np.expm1(-0.7)), abs=1e-9)


def test_impossible_values_are_minus_infinity():
    assert (counted([-0.1, np.inf, 5], [0, 0, 800], 10, 3)[0] == -np.inf).all()


def event_by_event(periods, events, N, alpha, beta):
    terms, marked = [], 0
    for label, traps, duration in periods[["period", "traps", "duration"]].to_numpy():
        total, now, at_large = 0.0, 0.0, marked
        for event in events[events["period"] == label].itertuples():
            rates = [alpha * traps * (N - marked), beta * traps * at_large]
            again = getattr(event, "recapture", 0)
            total += np.log(rates[again]) - sum(rates) * (event.time - now)
            now, traps, marked, at_large = (
                event.time,
                traps - 1,
                marked + 1 - again,
                at_large - again,
            )
        terms.append(total - traps * (alpha * (N - marked) + beta * at_large) * (duration - now))
    return terms


@given(st.integers(0, 10_000), st.sampled_from(["removal", "recapture", "response"]), st.booleans())
def test_times_match_the_product_over_events(seed, kind, tied):
    design = "removal" if kind == "removal" else "recapture"
    periods, events = pc.simulate_trapping(40, 0.02, PLAN, design=design, seed=seed)
    if tied:
        events["time"] = np.ceil(2 * events["time"]) / 2
    shuffled = events.sample(frac=1, random_state=seed)
    model = pc.TrappingModel(
        periods, shuffled, design=design, behavioral_response=kind == "response"
    )
    beta = {"removal": 0, "recapture": 0.03, "response": 0.01}[kind]
    theta = np.log([0.03, 0.01][: model.specification.size])
    expected = event_by_event(periods, events, 47.5, 0.03, beta)
    np.testing.assert_allclose(
        model.specification.observations().log_likelihood(47.5, theta),
        expected,
        rtol=1e-11,
        atol=1e-11,
    )
    check_derivatives(model.specification.likelihood, np.r_[2.0, theta])


def test_the_other_objectives_have_exact_derivatives():
    check_derivatives(
        pc.TrappingModel(pc.load_rattus()).specification.likelihood, np.array([4.0, -7.0])
    )
    study = pc.simulate_trapping(40, 0.02, PLAN, design="recapture", seed=1)
    order = CaptureSequence.of(pc.TrappingModel(*study, design="recapture").specification.catches)
    check_derivatives(order, np.array([2.0]))
    check_derivatives(order, np.array([2.0, 0.4]))


SUMS = np.array([[4, 2], [0, 3], [5.5, 4.0], [9.0, 3.0], [0.0, 7.0], [3.0, 2.0]])
OPS = {
    "counts": (CountedPeriods(), [[9.5, 4.5], [-3.0, -2.0]], np.array([[8, 5], [1, 2.0], [3, 5]])),
    "times": (TimedPeriods(), [[9.5, 4.5], [-3.0, -2.0], [-1.0, -2.5]], SUMS),
}


@pytest.mark.parametrize("name", OPS)
@pytest.mark.parametrize("output", [0, 1])
def test_op_gradients(name, output):
    op, predictors, data = OPS[name]
    check_gradient(lambda x: op(x, data)[output], [predictors])


@pytest.mark.parametrize("name", OPS)
@pytest.mark.parametrize("back_end", ["c", "numba"])
def test_op_back_ends(name, back_end):
    op, predictors, data = OPS[name]
    check_back_end(lambda x: op(x, data)[0], [np.array(predictors)], back_end)


@pytest.mark.parametrize("name", OPS)
def test_ops_refuse_other_shapes(name):
    op, predictors, data = OPS[name]
    with pytest.raises(ValueError, match="do not fit"):
        op.function()(np.array(predictors), data[:, :1])
