"""Logistic regression on a whitened design."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from custom_ops.kernels import Array
from custom_ops.kernels.counts import CountLaw
from pymc_capture.inference.newton import Point
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.surface import Peak, Surface

_BERNOULLI = CountLaw("binomial", occasions=1.0)


def logistic_peak(design: Array, outcomes: NDArray, weights: Array) -> Peak:
    """The maximum. Where the outcomes are separated, it has flat directions."""
    objective = partial(_likelihood, Predictors.stacked([design]), outcomes.astype(float), weights)
    unbounded = np.full(len(design), np.inf)
    return Peak.of(Surface(objective, -unbounded, unbounded, [np.zeros(len(design))]))


def _likelihood(chain: Predictors, outcomes: Array, weights: Array, x: Array) -> Point:
    value, slopes, bends = _BERNOULLI.log_pmf(chain.at(x), outcomes)
    return Point(
        x, float(weights @ value), chain.gradient(weights * slopes), chain.hessian(weights * bends)
    )
