"""The scale of the ratio statistic, for a PyMC model with missing covariates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pymc_capture.bayes.compiled import FlatModel
from pymc_capture.bayes.interpreter import interpreted
from pymc_capture.inference.estimate import Covariance
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.quantities import Quantity
from pymc_capture.inference.surface import Peak
from pymc_capture.inference.variance import size_and_theta

UNSCALED = (
    "This model joins a two-step likelihood with other terms, so its standard errors and intervals "
    "take step one as known. That makes them somewhat too wide."
)


def has_two_steps(flat: FlatModel) -> bool:
    return any(hasattr(potential.tag, "two_step") for potential in flat.model.potentials)


def is_scalable(flat: FlatModel) -> bool:
    """Whether a two-step potential, with its one Abundance, is the whole objective."""
    terms = flat.model.potentials + flat.model.observed_RVs
    alone = len(terms) == 1 and np.isfinite(flat.lower).sum() == 1
    return has_two_steps(flat) and alone and not flat.priors


def two_step_covariance(flat: FlatModel, peak: Peak, quantities: Sequence[Quantity]) -> Covariance:
    """The covariance of the quantities' links, with the predictors made linear at the peak."""
    study, predictors = flat.model.potentials[0].tag.two_step
    values, x = interpreted([flat.x], flat.in_x([predictors])[0]), peak.point.x
    index = int(np.isfinite(flat.lower).argmax())
    others = np.delete(np.eye(len(x)), index, axis=0)
    steps = 1e-4 / np.sqrt(1 + np.abs(np.diag(others @ peak.point.hessian @ others.T)))
    slopes = [
        (values(x + h * e) - values(x - h * e)) / (2 * h)
        for h, e in zip(steps, others, strict=True)
    ]
    designs = list(np.moveaxis(np.array(slopes), 1, 0))
    local = Predictors(designs, [slice(0, len(others))] * len(designs), list(values(x)))
    N = study.seen + np.expm1(x[index])
    inner = size_and_theta(
        replace(study, predictors=local), np.zeros(len(others)), N, others @ peak.flat
    )
    to_x = np.vstack([np.eye(len(x))[index] * np.exp(-x[index]), others]).T
    return inner.mapped(np.array([quantity.linked(x).gradient for quantity in quantities]) @ to_x)
