"""Every model takes a ratio test of several values at once."""

import pytest
from cases import CASES, fitted
from pytest import approx

import pymc_capture as pc
from pymc_capture.results.joint import joint_test

ALPHA = "unseen_probability"
pytestmark = pytest.mark.parametrize("name", CASES)


def test_every_model_gives_its_single_tests_and_more_for_a_pair(name):
    fit = fitted(name)
    parameter = fit.params.index[0]
    limits = fit.interval(0.6, "wald", parameter=parameter)
    values = {"N": fit.N + fit.se, parameter: limits.upper}
    singles = [fit.ratio_test(*item).statistic for item in values.items()]
    for item, single in zip(values.items(), singles, strict=True):
        joint = joint_test(fit.specification, fit.estimate, dict([item]))
        assert joint.statistic == approx(single, abs=1e-4)
    assert fit.estimate.scaled or fit.ratio_test(values).statistic >= max(singles) - 1e-4


def test_the_unseen_share_is_refused_or_tested_like_a_normal_estimate(name):
    fit = fitted(name)
    try:
        at_estimate = fit.ratio_test(ALPHA, fit.unseen_probability).statistic
    except pc.DataError as refusal:
        case = CASES[name]
        assert "plain full" in str(refusal)
        assert not case.has_rows or case.late.keys() & {"missing", "covariate_formula"}
        return
    lower = fit.interval(0.38, parameter=ALPHA).lower  # half a standard error away
    assert at_estimate == approx(0, abs=1e-5)
    assert 0.1 < fit.ratio_test(ALPHA, lower).statistic < 0.6
