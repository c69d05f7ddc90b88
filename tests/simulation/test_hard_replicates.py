"""Replicates of the validation that once gave a wrong answer, or come close to one."""

import math

import pytest

import pymc_capture as pc
from validation.designs import latent_class, one_inflation
from validation.optimizer import improvements


@pytest.mark.parametrize(("N", "w", "replicate"), [(100, 0.7, 42), (500, 0.9, 24), (500, 0.9, 55)])
def test_the_standard_error_at_w_of_one_allows_for_a_lower_w(N, w, replicate):
    model = one_inflation.inflated("A", N, w).data(replicate).model
    with pytest.warns(pc.CaptureWarning, match="w is on its boundary"):
        fit = model.fit()
    known = pc.CountModel("y ~ x", model.specification.rows.table.frame).fit()
    assert abs(fit.N - N) < 1.96 * fit.se
    assert abs(fit.N - N) > 1.96 * known.se


def test_a_huge_maximum_has_an_unbounded_interval_that_holds_the_truth():
    fit = one_inflation.inflated("B", 100, 0.9).data(361).full
    with pytest.warns(pc.CaptureWarning, match="unbounded"):
        lower, upper = fit.interval()
    assert lower < 100 < 10_000 < fit.N < upper == math.inf


def test_a_maximum_in_the_billions_is_refused():
    with pytest.raises(pc.EstimationError, match="no finite estimate"):
        one_inflation.plain("B", 50, 0.5).data(91).model.fit("conditional")


def test_lists_with_a_class_on_a_boundary_warn_of_their_upper_limit():
    with pytest.warns(pc.CaptureWarning) as caught:
        fit = latent_class.cell("lists", 300).data(5).model.fit()
    assert ["99% interval is safer" in str(each.message) for each in caught] == [False, True]
    assert fit.interval().upper < 300 < fit.interval(0.99).upper


def test_a_profile_is_followed_where_the_shift_onto_its_ridge_is_wrong():
    with pytest.warns(pc.CaptureWarning, match="w is on its boundary"):
        fit = one_inflation.inflated("B", 50, 0.7).data(210).model.fit()
    assert improvements(fit) == []
    assert fit.interval().lower == fit.n
