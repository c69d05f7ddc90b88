"""The checks that use the time of each capture."""

import math

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.contract import Finding
from pymc_capture.errors import EstimationError
from pymc_capture.inference.scores import chi_square_score, score_pvalue
from pymc_capture.models.times.contract import Times
from pymc_capture.results.checks.messages import response

_WAVES = 6  # So many cosines stand in for a free course over time.


def baseline_score(model: Times, theta: Array, periods: int = 8) -> tuple[float, int]:
    """The score statistic of a free factor for each period, and its degrees of freedom."""
    distinct = np.unique(model.events.times)  # Cuts fall between these, so that no tie is split.
    quantiles = np.quantile(model.events.times, np.arange(1, periods) / periods)
    after = np.unique(np.searchsorted(distinct, quantiles, "right"))
    after = after[after < len(distinct)]
    wider = model.with_steps((distinct[after - 1] + distinct[after]) / 2)
    point = wider.conditional(np.r_[theta, np.zeros(len(after))])
    return chi_square_score(point.gradient, -point.hessian, len(theta))[:2]


def behavior(model: Times, theta: Array, remedy: str) -> Finding:
    """The score of a change in the rate after the first capture.

    Time is rescaled to run from 0 to 1, so that each individual's rate is constant. The test
    allows for the level of that rate, and for a course over time that everyone shares.
    """
    events, counts = model.events, model.events.counts
    rescaled, first = _rescaled_times(model, theta), np.ones(len(counts))
    np.minimum.at(first, events.who, rescaled)

    def log_hazards(at: Array) -> Array:
        return np.log(-model.likelihood.terms(at).log_never_seen)[model.rows.kind]

    centre = log_hazards(theta)
    design = np.array([log_hazards(theta + step) - centre for step in 1e-6 * np.eye(len(theta))])
    design, hazard = design / 1e-6, np.exp(centre)
    mean, at_risk = hazard / -np.expm1(-hazard), hazard * (1 - first)
    level, waves = slice(len(theta)), slice(len(theta), -1)
    information = np.zeros((len(theta) + _WAVES + 1,) * 2)
    information[level, level] = (design * mean * (1 + hazard - mean)) @ design.T
    information[waves, waves] = mean.sum() * np.eye(_WAVES)
    # The response has little information of its own, which observed values would drown in noise.
    k = np.arange(1, _WAVES + 1)[:, None]
    decay = hazard * (1 - (-1) ** k * np.exp(-hazard)) / (hazard**2 + (np.pi * k) ** 2)
    with_waves, again = -math.sqrt(2) * decay @ mean, mean - 1
    information[-1] = information[:, -1] = [*design @ again, *with_waves, again.sum()]
    in_time = _wave_totals(rescaled)
    gradient = np.r_[design @ (counts - mean), in_time, (counts - 1 - at_risk).sum()]
    pvalue, happy = score_pvalue(gradient, information, len(gradient) - 1)
    return Finding(pvalue, response(happy, remedy), enough=at_risk.sum() >= 20)


def behavior_given_counts(model: Times, theta: Array, remedy: str) -> Finding:
    """Wilcoxon's test, which holds under any heterogeneity: do single captures come late or early?

    If capture makes individuals shy, those seen only once are less often those caught last.
    """
    single = model.events.counts[model.events.who] == 1
    if single.all() or not single.any():
        raise EstimationError("It needs some who were seen once, and some who were seen again.")
    rescaled, effective = _rescaled_times(model, theta), single.sum() * (1 - single.mean())
    z = (rescaled[single] - rescaled.mean()).sum() / math.sqrt(effective / 12)
    return Finding(math.erfc(abs(z) / math.sqrt(2)), response(z > 0, remedy), effective >= 20)


def _wave_totals(times: Array) -> Array:
    """Σ √2 cos(πkt) for each k, by powers of exp(iπt), which cost less than cosines."""
    turn, totals = np.exp(1j * np.pi * times), []
    wave = math.sqrt(2) * turn
    for _ in range(_WAVES):
        totals.append(wave.sum().real)
        wave *= turn
    return np.array(totals)


def _rescaled_times(model: Times, theta: Array) -> Array:
    """The share of its individual's whole hazard that lies before each capture."""
    times, who = model.events.times, model.events.who
    # Ties come from rounding, so they are put in a random order, which is the same on each call.
    order = np.argsort(times)
    if not np.diff(times[order]).all():
        order = np.lexsort((np.random.default_rng(0).random(len(times)), times))
    shares = np.empty(len(times))
    shares[order] = (np.arange(len(times)) + 0.5) / len(times)
    if model.has_one_course(theta):
        return shares
    cuts = np.r_[0, np.quantile(times, np.arange(1, 16) / 16), model.events.duration]
    hazards = model.individual_hazards(theta, cuts)
    part, place = np.modf(16 * shares)
    before, after = hazards[who, place.astype(int)], hazards[who, place.astype(int) + 1]
    return (before + part * (after - before)) / hazards[who, -1]
