"""The PyMC route gives what the direct one gives."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_capture as pc

PLAN = pd.DataFrame({"period": range(6), "traps": 100, "duration": [1, 2, 0.5, 1, 2, 1]})


@pytest.mark.parametrize("kind", ["counts", "removal", "recapture", "response"])
def test_fit_mle_agrees(kind):
    design = "removal" if kind in ("counts", "removal") else "recapture"
    study = pc.simulate_trapping(300, 0.003, PLAN, design=design, times=kind != "counts", seed=2)
    model = pc.TrappingModel(*study, design=design, behavioral_response=kind == "response")
    direct, through = model.fit(), pc.fit_mle(model.to_pymc())
    assert (through.N, through.loglik) == pytest.approx((direct.N, direct.loglik), rel=1e-7)
    assert (through.se, *through.interval()) == pytest.approx((direct.se, *direct.interval()), 1e-5)
    assert through.params.to_dict() == pytest.approx(direct.params.to_dict(), rel=1e-6)


def test_a_hazard_for_each_period_follows_the_rows():
    periods, _ = pc.simulate_trapping(300, 0.003, PLAN, times=False, seed=2)
    direct, rows = pc.TrappingModel(periods).fit(), periods[::-1]
    with pm.Model() as own:
        N = pc.Abundance("N", seen=direct.n)
        hazards = pm.LogNormal("alpha") * rows["duration"].to_numpy()  # starts far from the peak
        with pytest.warns(pc.CaptureWarning, match="sorted"):
            pc.trapping_likelihood("caught", N, hazards, rows.drop(columns="duration"))
    fit = pc.fit_mle(own)
    assert (fit.N, fit.loglik) == pytest.approx((direct.N, direct.loglik), rel=1e-7)


def test_beta_and_the_bound_on_n():
    study = pc.simulate_trapping(300, 0.003, PLAN, design="recapture", seed=2)
    model = pc.TrappingModel(*study, design="recapture", behavioral_response=True)

    def height(N):
        with pm.Model():
            potential = pc.trapping_likelihood(
                "c", N, 0.002, *study, design="recapture", beta=0.004
            )
        return potential.eval(mode="FAST_COMPILE")

    assert height(320.0) == pytest.approx(
        model.specification.observations().log_likelihood(320, np.log([0.002, 0.004])).sum()
    )
    assert height(model.specification.seen - 0.5) == -np.inf


def test_bad_arguments():
    rats = pc.load_rattus()
    with pm.Model():
        N, few = pc.Abundance("N", seen=394), pc.Abundance("few", seen=18)
        with pytest.raises(pc.DataError, match="seen=394"):
            pc.trapping_likelihood("rats", few, 0.001, rats)
        with pytest.raises(pc.DataError, match="one value, or 18"):
            pc.trapping_likelihood("rats", N, np.ones(3), rats)
        with pytest.raises(pc.DataError, match="marked animals"):
            pc.trapping_likelihood("rats", N, 0.001, rats, beta=0.001)
