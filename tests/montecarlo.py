"""Assertions on simulated values, each within its Monte Carlo error.

A tolerance is 3.5 standard errors, which a right value exceeds once in 2,000 seeds. Each
assertion also refuses a simulation that is too small to notice a real fault.
"""

import math

import numpy as np
from scipy import stats

ERRORS = 3.5


def _assert_near(value, wanted, error, widest):
    assert ERRORS * error <= widest, f"the tolerance is {ERRORS * error:.3g}: simulate more"
    assert abs(value - wanted) <= ERRORS * error, f"{value} is not {wanted} ± {ERRORS * error:.3g}"


def assert_share(hits, wanted, widest=0.05):
    """Independent trials succeed with this probability."""
    _assert_near(np.mean(hits), wanted, math.sqrt(wanted * (1 - wanted) / len(hits)), widest)


def assert_mean(values, wanted):
    """The tolerance is at most 0.3 standard deviations."""
    _assert_near(np.mean(values), wanted, stats.sem(values), 0.3 * np.std(values))


def assert_spread(values, wanted):
    """The standard deviation, whose error allows for heavy tails. The tolerance is at most 16%."""
    error = math.sqrt((stats.kurtosis(values) + 2) / (4 * len(values)))
    _assert_near(np.std(values, ddof=1) / wanted, 1, error, 0.16)


def assert_same_spread(ours, theirs):
    """Of two independent samples, by the mean distance from the median, to at most 25%."""
    distances = [np.abs(np.subtract(own, np.median(own))) for own in (ours, theirs)]
    error = math.hypot(*(stats.sem(own) / own.mean() for own in distances))
    _assert_near(distances[0].mean() / distances[1].mean(), 1, error, 0.25)


def assert_follows(observed, probabilities):
    """Pearson's test of counts. Cells that expect fewer than 10 are pooled."""
    observed, expected = np.asarray(observed), np.sum(observed) * np.asarray(probabilities)
    assert expected.sum() >= 1000, "simulate more"
    if (rare := expected < 10).any():
        cell = np.where(rare, np.where(rare, np.inf, expected).argmin(), np.arange(len(rare)))
        observed, expected = (
            np.bincount(cell, own)[np.unique(cell)] for own in (observed, expected)
        )
    assert stats.chisquare(observed, expected).pvalue > 2 * stats.norm.sf(ERRORS)
