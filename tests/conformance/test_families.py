"""What every registered family must do, alone and under each wrapper."""

import dataclasses

import numpy as np
import pytensor
import pytest
from backends import check_back_end, check_gradient
from cases import EVERY_FAMILY, LAWS
from lindley import LINDLEY
from montecarlo import assert_follows
from scipy import special

from custom_ops import count_log_pmf
from custom_ops.counts import CountLogPmf, LogNeverComplete
from custom_ops.kernels.families.family import Family


def each(laws):
    return pytest.mark.parametrize(
        "law", laws, ids=lambda law: f"{law.family_name}-{law.inflation}"
    )


every_law, every_family = each(LAWS), each([law for law in LAWS if not law.inflation])
COUNTS = np.array([0.0, 1.0, 1.0, 2.0, 5.0])
COMPLETE = special.expit(np.add.outer(np.linspace(-1, 1, 5), 0.3 * np.arange(1, 7))).T.copy()


def predictors_for(law, level=0.0, spread=1.0):
    noise = np.random.default_rng(0).normal(0, spread, (law.predictors, 5))
    return noise + np.eye(law.predictors, 1) * level


def table_of(law, predictors, last=2000):
    """The counts from 0, and their probabilities as (counts, rows)."""
    counts, rows = np.arange((law.occasions or last) + 1.0), predictors.shape[1]
    log_h = law.log_pmf(np.tile(predictors, len(counts)), counts.repeat(rows)).value
    return counts, np.exp(log_h).reshape(-1, rows)


@every_law
def test_probabilities_sum_to_one(law):
    np.testing.assert_allclose(table_of(law, predictors_for(law))[1].sum(axis=0), 1, rtol=1e-11)


@every_law
def test_derivatives_match_differences(law):
    for op, data in ((CountLogPmf(law), COUNTS), (LogNeverComplete(law), COMPLETE)):
        check_gradient(lambda p, op=op, data=data: op(p, data)[0], [predictors_for(law)])
        gradient = lambda p, op=op, data=data: pytensor.grad(op(p, data)[0].sum(), p)
        check_gradient(gradient, [predictors_for(law)])


@every_law
def test_draws_match_the_probabilities(law):
    predictors, rng = predictors_for(law), np.random.default_rng(0)
    drawn = law.draw(np.tile(predictors, 20_000), rng).reshape(-1, 5).astype(int)
    for own, probabilities in zip(drawn.T, table_of(law, predictors)[1].T, strict=True):
        assert_follows(np.bincount(own, minlength=len(probabilities)), probabilities)


@every_family
def test_the_moments_and_the_link_are_those_of_the_probabilities(law):
    predictors = predictors_for(law)
    counts, table = table_of(law, predictors)
    mean, variance = law.family.moments(predictors, law.occasions)
    np.testing.assert_allclose([mean, variance + mean**2], [counts @ table, counts**2 @ table])
    predictors[0] = [law.family.link(own, law.occasions) for own in (0.01, 0.5, 1, 2, 5)]
    np.testing.assert_allclose(counts @ table_of(law, predictors)[1], [0.01, 0.5, 1, 2, 5])


@every_family
def test_a_family_is_canonical_if_it_says_so(law):
    predictors = predictors_for(law)
    log_ratios = np.diff(np.log(table_of(law, predictors, 5)[1]), axis=0) - predictors[0]
    assert np.allclose(log_ratios, log_ratios[:, :1]) == law.family.canonical


@every_family
def test_special_cases_and_limits_are_reached(law):
    predictors = predictors_for(law)
    for shape, others in ((0.0, law.family.special_cases), (35.0, law.family.limits)):
        predictors[1:] = shape
        for other in others:
            theirs = other.log_pmf(predictors, COUNTS, law.occasions).value
            np.testing.assert_allclose(law.log_pmf(predictors, COUNTS).value, theirs, atol=1e-12)


@every_law
@pytest.mark.parametrize("eta", [-27.6, 6.5])
def test_stays_finite_where_q_is_near_one_or_tiny(law, eta):
    predictors = predictors_for(law, eta, spread=0)
    assert all(np.isfinite(part).all() for part in law.log_pmf(predictors, COUNTS))
    if eta < 0:
        caught = -np.expm1(law.log_pmf(predictors, COUNTS).value[0])
        assert caught == pytest.approx(
            table_of(law, predictors, 5)[1][1:, 0].sum(), rel=1e-9, abs=0
        )


@every_law
@pytest.mark.parametrize("level", [-6, 0, 4])
def test_the_support_holds_everyone_seen(law, level):
    predictors = predictors_for(law, level)
    total = sum(np.bincount(r, h.sum(axis=0), 5) for r, _, h, _ in law.support(predictors))
    seen = -np.expm1(law.log_pmf(predictors, np.zeros(5)).value)
    np.testing.assert_allclose(total, seen, rtol=1e-11)


@every_law
@pytest.mark.parametrize("level", [-4, 0, 6.7])
def test_the_chance_of_a_complete_row_is_the_direct_sum(law, level):
    predictors = predictors_for(law, level, spread=0.25)
    counts, table = table_of(law, predictors, 60_000)
    complete = special.expit(np.linspace(-1, 1, 5) + 0.002 * np.minimum(counts[1:, None], 1500))
    ours = -np.expm1(law.thinning()(predictors, complete[:1500]).value)
    np.testing.assert_allclose(ours, (complete * table[1:]).sum(axis=0), rtol=1e-9)


@pytest.mark.compiled
@pytest.mark.parametrize("back_end", ["c", "numba"])
@each([own[i % len(own)] for i, own in enumerate(np.reshape(LAWS, (len(EVERY_FAMILY), -1)))])
def test_back_ends(law, back_end):
    """Compiling is slow, so the families take the wrappers in turn."""

    def build(predictors):
        record = count_log_pmf(predictors, COUNTS, law.family_name, law.inflation, law.occasions)
        return record + LogNeverComplete(law)(predictors, COMPLETE)[0]

    check_back_end(build, [predictors_for(law)], back_end)


@pytest.mark.parametrize("part", ["title", "scale", "log_pmf", "moments", "link", "draw"])
def test_a_family_cannot_be_half_added(part):
    parts = {field.name: getattr(LINDLEY, field.name) for field in dataclasses.fields(Family)}
    del parts[part]
    with pytest.raises(TypeError, match=part):
        Family(**parts)
