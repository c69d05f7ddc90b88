"""Simulate the numbers of animals at the sites, and their captures."""

import math

import numpy as np

from custom_ops.kernels import Array, Index
from pymc_capture.models.sites.data import Catches


def share_out(total: int, means: Array, shapes: Array | float, rng: np.random.Generator) -> Index:
    """Draw Poisson or negative binomial numbers, given that they add up to a total.

    The means are scaled to that total. A negative binomial is a Poisson with a gamma rate, so rates
    are drawn until some are accepted for making that total likely.
    """
    if total == 0:
        return np.zeros(len(means), np.intp)
    rates = means = means * total / means.sum()
    while np.isfinite(shapes).all():
        rates = rng.gamma(shapes, means / shapes)
        ratio = rates.sum() / total
        if ratio > 0 and -rng.exponential() < total * (math.log(ratio) + 1 - ratio):
            break
    return rng.multinomial(total, rates / rates.sum())


def draw_catches(sizes: Index, hazard: Array, rng: np.random.Generator) -> Catches:
    """Draw the catches of sites of these sizes. ``hazard`` is (states, occasions, sites)."""
    p = -np.expm1(-hazard)
    first = np.zeros(p.shape[1:], np.int64)
    left = sizes.copy()
    for occasion, chances in enumerate(p[0]):
        first[occasion] = rng.binomial(left, chances)
        left -= first[occasion]
    if len(p) == 1:
        return Catches(first.astype(float))
    when, site = (place.repeat(first[first > 0]) for place in np.nonzero(first))
    occasions = np.arange(len(first))
    again = (rng.random((len(site), len(first))) < p[1].T[site]) & (occasions > when[:, None])
    histories = (again | (occasions == when[:, None])).astype(np.int8)
    return Catches(first.astype(float), site, histories)
