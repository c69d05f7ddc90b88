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
    """Fit a weighted logistic regression. ``design`` has shape (columns, rows).

    If the covariates separate the outcomes, the maximum has flat directions.
    """
    predictors = Predictors.stacked([design])
    outcomes = outcomes.astype(float)
    objective = partial(_log_likelihood, predictors, outcomes, weights)
    start = np.zeros(len(design))
    # A large table is started from a fit to a sample. Adding 1 makes ``pilot_rows`` count the
    # successes as it would recaptures.
    rows = pilot_rows(outcomes + 1.0, len(design))
    if rows is not None:
        pilot = partial(_log_likelihood, predictors.of_rows(rows), outcomes[rows], weights[rows])
        start = maximize(pilot, start, tolerance=0.5, iterations=5)[0].x
    return Maximum.of(Surface.unbounded(objective, [start]))


def _log_likelihood(predictors: Predictors, outcomes: Array, weights: Array, x: Array) -> Point:
    """The Bernoulli log-likelihood of the coefficients x, with its gradient and Hessian."""
    value, gradient, hessian = _BERNOULLI.log_pmf(predictors.at(x), outcomes)
    x_gradient = predictors.gradient(weights * gradient)
    x_hessian = predictors.hessian(weights * hessian)
    return Point(x, float(weights @ value), x_gradient, x_hessian)
