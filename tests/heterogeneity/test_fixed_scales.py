"""A constraint may fix the logarithm of sigma, or of one of Chao's parameters."""

import math

import pytest
from cases import CASES, fitted
from pytest import approx

import pymc_capture as pc


@pytest.mark.parametrize(
    ("name", "parameter", "log_value"),
    [("normal-histories", "sigma", -1.0), ("normal-lists", "sigma", 0.3), ("chao", "chao3", -0.5)],
)
def test_the_fit_is_the_free_models_profile_at_that_value(name, parameter, log_value):
    case, free, value = CASES[name], fitted(name), math.exp(log_value)
    constraints = [f"log({parameter}) = {log_value}"]
    model = case.model(case.formula, *case.tables(), **case.arguments, constraints=constraints)
    fit = model.fit()
    assert fit.params[parameter] == approx(value)
    fall = 2 * (free.loglik - fit.loglik)
    assert fall > 1 and fall == approx(free.ratio_test(parameter, value).statistic, abs=1e-4)
    through_pymc = pc.fit_mle(model.to_pymc())
    assert (through_pymc.N, through_pymc.loglik) == approx((fit.N, fit.loglik), rel=1e-6)
