"""The scale of the ratio statistic, for a PyMC model with missing covariates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from pymc_capture.bayes.interpreter import interpreted
from pymc_capture.bayes.observed import theta_of
from pymc_capture.bayes.optimizing.flat_model import FlatModel
from pymc_capture.inference.estimate import Covariance
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.quantities import Quantity
from pymc_capture.inference.surface import Maximum
from pymc_capture.inference.variance import size_and_theta

UNSCALED = (
    "This model joins a two-step likelihood with other terms, so its standard errors and intervals "
    "take step one as known. That makes them somewhat too wide."
)


def has_two_steps(flat: FlatModel) -> bool:
    likelihoods = (getattr(own.tag, "likelihood", None) for own in flat.model.potentials)
    return any(own and own.two_step for own in likelihoods)


def is_scalable(flat: FlatModel) -> bool:
    """Whether a two-step likelihood, with its one Abundance, is the whole objective."""
    terms = len(flat.model.potentials), len(flat.model.observed_RVs)
    alone = terms == (1, 1) and np.isfinite(flat.lower).sum() == 1
    return has_two_steps(flat) and alone and not flat.priors


def two_step_covariance(
    flat: FlatModel, maximum: Maximum, quantities: Sequence[Quantity]
) -> Covariance:
    """The covariance of the quantities' links, with the predictors made linear at the maximum."""
    likelihood, theta = flat.model.potentials[0].tag.likelihood, theta_of(*flat.model.observed_RVs)
    predictors = pt.as_tensor(likelihood.predictors.tensors(theta))
    values, x = interpreted([flat.x], flat.in_x([predictors])[0]), maximum.point.x
    index = int(np.isfinite(flat.lower).argmax())
    others = np.delete(np.eye(len(x)), index, axis=0)
    steps = 1e-4 / np.sqrt(1 + np.abs(np.diag(others @ maximum.point.hessian @ others.T)))
    moves = zip(steps, steps[:, None] * others, strict=True)
    jacobian = [(values(x + move) - values(x - move)) / (2 * step) for step, move in moves]
    designs = list(np.moveaxis(np.array(jacobian), 1, 0))
    local = Predictors(designs, [slice(0, len(others))] * len(designs), list(values(x)))
    N = likelihood.seen + np.expm1(x[index])
    inner = size_and_theta(
        replace(likelihood, predictors=local), np.zeros(len(others)), N, others @ maximum.flat
    )
    to_x = np.vstack([np.eye(len(x))[index] * np.exp(-x[index]), others]).T
    return inner.mapped(np.array([quantity.linked(x).gradient for quantity in quantities]) @ to_x)
