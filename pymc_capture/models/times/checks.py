"""Tests of the assumptions of an intensity model that use the time of each capture."""

import math

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.contract import Finding
from pymc_capture.errors import EstimationError
from pymc_capture.inference.scores import chi_square_score, score_pvalue
from pymc_capture.models.times.contract import Times
from pymc_capture.remedies import Hint, Remedy
from pymc_capture.results.checks.messages import response_message

_WAVES = 6  # the number of cosines that approximate a free course over time


def baseline_score(model: Times, theta: Array, periods: int = 8) -> tuple[float, int]:
    """The score statistic of a free factor for each period, and its degrees of freedom.

    The periods hold about equally many captures. ``theta`` is the fitted vector of parameters.
    """
    distinct = np.unique(model.events.times)  # Cuts fall between these, so that no tie is split.
    quantiles = np.quantile(model.events.times, np.arange(1, periods) / periods)
    after = np.unique(np.searchsorted(distinct, quantiles, "right"))
    after = after[after < len(distinct)]
    extended = model.with_steps((distinct[after - 1] + distinct[after]) / 2)
    # Under the null hypothesis every added jump is 0.
    point = extended.conditional(np.r_[theta, np.zeros(len(after))])
    return chi_square_score(point.gradient, -point.hessian, len(theta))[:2]


def behavior(model: Times, theta: Array) -> Finding:
    """Test for a change in an individual's rate after its first capture, by a score test.

    Time is rescaled to run from 0 to 1, so that each individual's rate is constant. The test allows
    for the level of that rate, and for a course over time that everyone shares.
    """
    events, counts = model.events, model.events.counts
    rescaled = _rescaled_times(model, theta)
    first_times = np.ones(len(counts))
    np.minimum.at(first_times, events.who, rescaled)

    def log_hazards(at: Array) -> Array:
        return np.log(-model.likelihood.terms(at).log_never_seen)[model.rows.kind]

    # The derivatives of the log hazards in θ, by finite differences, act as a design matrix.
    fitted = log_hazards(theta)
    changes = np.array([log_hazards(theta + step) - fitted for step in 1e-6 * np.eye(len(theta))])
    design = changes / 1e-6
    hazard = np.exp(fitted)
    mean = hazard / -np.expm1(-hazard)  # of a Poisson count that is at least 1
    hazard_once_marked = hazard * (1 - first_times)

    # The parameters are θ, then the cosines, and last the response to capture.
    level, waves = slice(len(theta)), slice(len(theta), -1)
    information = np.zeros((len(theta) + _WAVES + 1,) * 2)
    information[level, level] = (design * mean * (1 + hazard - mean)) @ design.T
    information[waves, waves] = mean.sum() * np.eye(_WAVES)
    # The response takes its expected information. Little of it is left once the other parameters
    # are allowed for, and the noise in the observed information would swamp that.
    k = np.arange(1, _WAVES + 1)[:, None]
    # This is ∫ exp(−hazard × t) cos(πkt) dt, from 0 to 1.
    decay = hazard * (1 - (-1) ** k * np.exp(-hazard)) / (hazard**2 + (np.pi * k) ** 2)
    with_waves = -math.sqrt(2) * decay @ mean
    recaptures = mean - 1
    information[-1] = information[:, -1] = [*design @ recaptures, *with_waves, recaptures.sum()]

    wave_scores = _wave_totals(rescaled)
    response_score = (counts - 1 - hazard_once_marked).sum()
    gradient = np.r_[design @ (counts - mean), wave_scores, response_score]
    pvalue, trap_happy = score_pvalue(gradient, information, len(gradient) - 1)
    return Finding(
        pvalue, response_message(trap_happy), hazard_once_marked.sum() >= 20, [add_marked(model)]
    )


def behavior_given_counts(model: Times, theta: Array) -> Finding:
    """Test for a response to capture by Wilcoxon's rank test, which allows any heterogeneity.

    It compares the capture times of those seen once with all capture times. Those seen once tend to
    be caught early if capture makes individuals shy, and late if it attracts them.
    """
    single = model.events.counts[model.events.who] == 1
    if single.all() or not single.any():
        raise EstimationError("It needs some who were seen once, and some who were seen again.")
    rescaled = _rescaled_times(model, theta)
    effective = single.sum() * (1 - single.mean())  # n₁n₂ / (n₁ + n₂), of the two groups
    # With no response the rescaled times are uniform, so their variance is 1/12.
    z = (rescaled[single] - rescaled.mean()).sum() / math.sqrt(effective / 12)
    return Finding(
        math.erfc(abs(z) / math.sqrt(2)),
        response_message(z > 0),
        effective >= 20,
        [add_marked(model)],
    )


def add_marked(model: Times) -> Remedy | Hint:
    """The remedy for a response to capture, which capture times can give only if they are fine."""
    if model.events.too_coarse_for_a_response():
        return Hint("capture histories, with marked in the formula")
    return Remedy({"baseline": "parametric"} if model.free_baseline else {}, "marked")


def _wave_totals(times: Array) -> Array:
    """Sum √2 cos(πkt) over the times t, for k = 1, 2, … up to the number of waves."""
    # The cosines are the real parts of the powers of exp(iπt), which are quicker to compute.
    turn = np.exp(1j * np.pi * times)
    totals = []
    wave = math.sqrt(2) * turn
    for _ in range(_WAVES):
        totals.append(wave.sum().real)
        wave *= turn
    return np.array(totals)


def _rescaled_times(model: Times, theta: Array) -> Array:
    """Rescale each capture time to the share of its individual's total hazard that precedes it."""
    times, who = model.events.times, model.events.who
    # Ties come from rounding, so they are put in a random order, which is the same on each call.
    order = np.argsort(times)
    if not np.diff(times[order]).all():
        order = np.lexsort((np.random.default_rng(0).random(len(times)), times))
    shares = np.empty(len(times))
    shares[order] = (np.arange(len(times)) + 0.5) / len(times)
    # If everyone has the same course over time, the ranks of the times estimate that share.
    if model.has_one_course(theta):
        return shares
    # Otherwise interpolate each individual's cumulative hazard within 16 periods, which hold
    # equally many captures.
    cuts = np.r_[0, np.quantile(times, np.arange(1, 16) / 16), model.events.duration]
    hazards = model.individual_hazards(theta, cuts)
    fraction, period = np.modf(16 * shares)
    before, after = hazards[who, period.astype(int)], hazards[who, period.astype(int) + 1]
    return (before + fraction * (after - before)) / hazards[who, -1]
