"""The simulator, the paper's theorems, and the plans that come from them."""

import numpy as np
import pandas as pd
import pytest
from montecarlo import assert_share, assert_spread
from scipy import linalg, stats

import pymc_capture as pc
from pymc_capture.models.trapping.process import run_periods


def test_the_simulator_follows_the_forward_equation():
    # The first period fills its 3 traps; the second has 4, with 3 unmarked and 3 marked animals.
    states = [(new, again) for new in range(4) for again in range(4) if new + again <= 4]
    generator = np.zeros((len(states), len(states)))
    for i, (new, again) in enumerate(states):
        for to, rate in ((new + 1, again), 0.2 * (3 - new)), ((new, again + 1), 0.5 * (3 - again)):
            if to in states:
                generator[i, states.index(to)] = rate * (4 - new - again)
    chances = linalg.expm(0.5 * (generator - np.diag(generator.sum(1))))[0]
    rng, tally = np.random.default_rng(0), np.zeros(len(states))
    for _ in range(20_000):
        caught, _, again = run_periods(rng, 6.0, 0.2, 0.5, np.array([3.0, 4]), np.array([1e6, 0.5]))
        tally[states.index((caught[1] - again.sum(), again.sum()))] += 1
    assert stats.chisquare(tally, 20_000 * chances).pvalue > 0.01


@pytest.mark.parametrize("periods", [2, 5, 9])
def test_the_theorems_in_closed_form(periods):
    r, K, N = 0.1, periods, 1000
    G, W = K * r, (1 - r) ** K
    removal = G / (1 - G) - np.log(1 - G) ** 2 / G
    recapture = (1 - W) / W - np.log(W) ** 2 / G
    response = (1 - W) / W - np.log(W) ** 2 / (1 - W)
    martingale = 1 / W - 1 - G / (1 - r)  # Theorem 4's sum, which is also the information of M0
    names = ("removal", "recapture", "response", "martingale")
    ours = [pc.trapping_standard_error(N, 100, K, estimator=name) for name in names]
    assert ours == pytest.approx(np.sqrt(N / np.array([removal, recapture, response, martingale])))
    assert pc.trapping_efficiency(N, 100, K) == pytest.approx(np.sqrt(recapture / removal))


def test_the_papers_efficiencies_and_their_limits():
    pair = {"estimator": "martingale", "against": "recapture"}
    # The paper's text says 0.73 here, but its formula gives 0.86, and so does simulation.
    omega, G, W = 0.6 * 0.2 / (0.4 * 0.8), 0.8, 0.4 * 0.8
    formula = np.sqrt(omega * G * W / ((1 - W) * G - W * np.log(W) ** 2))
    assert pc.trapping_efficiency(100, [60, 20], **pair) == pytest.approx(formula)
    assert pc.trapping_efficiency(100, 10, 1) == pytest.approx(1)
    assert pc.trapping_efficiency(100, 10, 11) == 0
    assert pc.trapping_efficiency(100, 10, 1, **pair) == 0


@pytest.mark.parametrize(
    ("estimator", "theta"),
    [
        ("removal", 1),
        ("recapture", 1),
        ("response", 0.5),
        ("martingale", 1),
        ("martingale_response", 2),
    ],
)
def test_each_theorem_matches_simulation_where_every_trap_fills(estimator, theta):
    traps = [600, 300, 500, 200] if estimator == "removal" else [600, 1000, 500, 900, 800]
    plan, fits = pd.DataFrame({"traps": traps, "duration": 1e4}), []
    design = "removal" if estimator == "removal" else "recapture"
    beta = None if theta == 1 else 0.001 / theta
    for seed in range(400):
        study = pc.simulate_trapping(2000, 0.001, plan, design=design, beta=beta, seed=seed)
        assert len(study[1]) == sum(traps)
        model = pc.TrappingModel(*study, design=design, behavioral_response=theta != 1)
        fit = model.fit("martingale" if "martingale" in estimator else "full")
        fits.append((fit.N, fit.se))
    N, se = np.transpose(fits)
    theorem = pc.trapping_standard_error(2000, traps, estimator=estimator, theta=theta)
    assert_spread(N, theorem)
    assert_share(se > theorem, 0.5, widest=0.1)


def test_a_plan_matches_the_papers_tables_5_and_6():
    for traps, alpha, periods, seen, errors in [
        (200, 0.001, 18, (0.965, 0.943), (5.68, 6.07)),
        (100, 0.0025, 11, (0.880, 0.801), (15.1, 14.6)),
    ]:
        plan = pc.plan_trapping(500, alpha, traps=traps, periods=periods, level=0.6827)
        plan = plan.loc[["removal", "recapture"]]
        assert list(plan["seen"]) == pytest.approx(seen, abs=0.003)
        assert list(500 * plan["precision"]) == pytest.approx(errors, rel=0.1)


@pytest.mark.parametrize(("free", "given"), [("periods", {"traps": 60}), ("traps", {"periods": 5})])
def test_a_plan_is_the_least_that_is_enough(free, given):
    plan = pc.plan_trapping(150, 0.004, precision=0.2, **given)
    assert plan[free].is_monotonic_increasing
    for design, row in plan.iterrows():
        less = pc.plan_trapping(150, 0.004, **given, **{free: int(row[free]) - 1})
        assert row["precision"] <= 0.2 < less.loc[design, "precision"]


def test_a_response_favours_removal():
    assert pc.plan_trapping(500, 0.0025, traps=100, periods=6).index[0] == "recapture"
    assert pc.plan_trapping(500, 0.0025, traps=100, periods=6, beta=0.005).index[0] == "removal"


def test_a_precision_out_of_reach():
    with pytest.warns(pc.CaptureWarning, match="do not reach"):
        plan = pc.plan_trapping(100, 1e-9, traps=5, replicates=100)
    assert (plan["failures"] > 0.9).all() and np.isinf(plan["precision"]).all()


@pytest.mark.parametrize(
    "call",
    [
        lambda: pc.plan_trapping(500, 0.001),
        lambda: pc.plan_trapping(500, 0.001, traps=100, precision=20),
        lambda: pc.plan_trapping(500, 0.001, traps=100, replicates=10),
        lambda: pc.plan_trapping(500, -1, traps=100),
        lambda: pc.trapping_standard_error(500, 50),
        lambda: pc.trapping_standard_error(500, [50, 50], 3),
        lambda: pc.trapping_standard_error(500, 50, 3, estimator="recapture", theta=2),
        lambda: pc.simulate_trapping(10.5, 0.1, pc.load_rattus()),
        lambda: pc.simulate_trapping(10, 0.1, pc.load_rattus(), beta=0.1),
        lambda: pc.simulate_trapping(10, 0.1, pc.load_rattus(), design="recapture", times=False),
    ],
)
def test_bad_arguments(call):
    with pytest.raises(pc.DataError):
        call()
