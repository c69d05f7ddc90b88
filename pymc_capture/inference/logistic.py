"""Logistic regression on a whitened design."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from custom_ops.kernels import Array
from custom_ops.kernels.counts import CountLaw
from pymc_capture.inference.newton import Point, maximize
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.study import pilot_rows
from pymc_capture.inference.surface import Peak, Surface

_BERNOULLI = CountLaw("binomial", occasions=1.0)


def logistic_peak(design: Array, outcomes: NDArray, weights: Array) -> Peak:
    """The maximum. Where the outcomes are separated, it has flat directions."""
    chain, outcomes = Predictors.stacked([design]), outcomes.astype(float)
    objective = partial(_likelihood, chain, outcomes, weights)
    unbounded = np.full(len(design), np.inf)
    start = np.zeros(len(design))
    if (rows := pilot_rows(outcomes + 1.0, len(design))) is not None:
        pilot = partial(_likelihood, chain.of_rows(rows), outcomes[rows], weights[rows])
        start = maximize(pilot, start, tolerance=0.5, iterations=5)[0].x
    return Peak.of(Surface(objective, -unbounded, unbounded, [start]))


def _likelihood(chain: Predictors, outcomes: Array, weights: Array, x: Array) -> Point:
    value, slopes, bends = _BERNOULLI.log_pmf(chain.at(x), outcomes)
    return Point(
        x, float(weights @ value), chain.gradient(weights * slopes), chain.hessian(weights * bends)
    )
