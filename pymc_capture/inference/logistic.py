"""Logistic regression on a whitened design."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from custom_ops.kernels import Array
from custom_ops.kernels.counts import CountLaw
from pymc_capture.inference.likelihood import pilot_rows
from pymc_capture.inference.newton import Point, maximize
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.surface import Maximum, Surface

_BERNOULLI = CountLaw("binomial", occasions=1.0)


def logistic_maximum(design: Array, outcomes: NDArray, weights: Array) -> Maximum:
    """The maximum. Where the outcomes are separated, it has flat directions."""
    chain, outcomes = Predictors.stacked([design]), outcomes.astype(float)
    objective = partial(_likelihood, chain, outcomes, weights)
    start = np.zeros(len(design))
    if (rows := pilot_rows(outcomes + 1.0, len(design))) is not None:
        pilot = partial(_likelihood, chain.of_rows(rows), outcomes[rows], weights[rows])
        start = maximize(pilot, start, tolerance=0.5, iterations=5)[0].x
    return Maximum.of(Surface.unbounded(objective, [start]))


def _likelihood(chain: Predictors, outcomes: Array, weights: Array, x: Array) -> Point:
    value, gradient, hessian = _BERNOULLI.log_pmf(chain.at(x), outcomes)
    in_theta = chain.gradient(weights * gradient), chain.hessian(weights * hessian)
    return Point(x, float(weights @ value), *in_theta)
