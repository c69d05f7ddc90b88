"""The scale of the ratio statistic, for a PyMC model with missing covariates.

Such a likelihood is fitted in two steps: the probability that a row is complete is estimated first,
and then plugged in. The covariance must allow for that first step.
"""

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
    """Whether any of the model's likelihoods has an estimated first step."""
    likelihoods = (getattr(term.tag, "likelihood", None) for term in flat.model.potentials)
    return any(likelihood and likelihood.scaling for likelihood in likelihoods)


def is_scalable(flat: FlatModel) -> bool:
    """Whether a two-step likelihood, with its one Abundance, is the whole objective."""
    # One likelihood adds exactly one potential and one observed variable.
    terms = len(flat.model.potentials), len(flat.model.observed_RVs)
    alone = terms == (1, 1) and np.isfinite(flat.lower).sum() == 1
    return has_two_steps(flat) and alone and not flat.priors


def two_step_covariance(
    flat: FlatModel, maximum: Maximum, quantities: Sequence[Quantity]
) -> Covariance:
    """The covariance of the quantities on their links' scales, allowing for step one.

    The formula for it needs linear predictors, but the user's may be any function of the flat
    vector x. So they are replaced by their linear approximation at the maximum.
    """
    likelihood = flat.model.potentials[0].tag.likelihood
    theta = theta_of(*flat.model.observed_RVs)
    predictors = pt.as_tensor(likelihood.predictors.tensors(theta))
    predictors_at = interpreted([flat.x], flat.in_flat_vector([predictors])[0])
    x = maximum.point.x
    size_index = int(np.isfinite(flat.lower).argmax())
    others = np.delete(np.eye(len(x)), size_index, axis=0)  # picks all of x but the size
    # Central differences, with shorter steps where the likelihood is more sharply curved.
    steps = 1e-4 / np.sqrt(1 + np.abs(np.diag(others @ maximum.point.hessian @ others.T)))
    moves = zip(steps, steps[:, None] * others, strict=True)
    jacobian = [
        (predictors_at(x + move) - predictors_at(x - move)) / (2 * step) for step, move in moves
    ]
    designs = list(np.moveaxis(np.array(jacobian), 1, 0))
    # The values at the maximum are the offsets, so the new coefficients are 0 there.
    linearized = Predictors(designs, [slice(0, len(others))] * len(designs), list(predictors_at(x)))
    N = likelihood.seen + np.expm1(x[size_index])
    covariance = size_and_theta(
        replace(likelihood, predictors=linearized), np.zeros(len(others)), N, others @ maximum.flat
    )
    # The Jacobian of x in (N, coefficients). The size's coordinate is log(1 + N − seen).
    to_x = np.vstack([np.eye(len(x))[size_index] * np.exp(-x[size_index]), others]).T
    return covariance.mapped(
        np.array([quantity.linked(x).gradient for quantity in quantities]) @ to_x
    )
