"""Chao's and Zelterman's estimators, which trust only those seen once or twice.

Whether such an individual was seen twice follows a logistic regression (Böhning and van der
Heijden, 2009), whose odds f(2)/f(1) give its capture rate.
"""

import math

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.data.table import TableLike
from pymc_capture.errors import EstimationError
from pymc_capture.inference.estimate import Covariance, Estimate, estimate_at
from pymc_capture.inference.logistic import logistic_peak
from pymc_capture.inference.newton import Point
from pymc_capture.inference.quantities import Link, Quantity
from pymc_capture.models.counts.model import CountModel
from pymc_capture.results.fit import Fit
from pymc_capture.results.report import Description


def chao(
    formula: str, data: TableLike, *, occasions: int | None = None, weights: str | None = None
) -> Fit:
    """Chao's lower bound for N, which holds whatever the heterogeneity.

    Without covariates it is n + f₁²/(2f₂). Give ``occasions`` for counts out of a fixed number of
    occasions or lists. One-inflation breaks the bound.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> round(pc.chao("captures ~ 1", pc.load_netherlands(), weights="freq").N)
    9274
    """
    return _fit("Chao's lower bound", formula, data, occasions, weights)


def zelterman(
    formula: str, data: TableLike, *, occasions: int | None = None, weights: str | None = None
) -> Fit:
    """Zelterman's estimator: the rate of those seen once or twice, applied to everyone.

    Without covariates it is n / (1 − exp(−2f₂/f₁)). It tends to be high under heterogeneity.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> round(pc.zelterman("captures ~ 1", pc.load_netherlands(), weights="freq").N)
    9425
    """
    return _fit("Zelterman's estimator", formula, data, occasions, weights)


def _fit(
    method: str, formula: str, data: TableLike, occasions: int | None, weights: str | None
) -> Fit:
    family = "poisson" if occasions is None else "binomial"
    model = CountModel(formula, data, family=family, occasions=occasions, weights=weights)
    model._check_existence()
    with np.errstate(all="ignore"):
        estimate = _estimate(model, method)
    legend = ["Coefficients are on the log odds of being seen twice and not once."]
    fit = Fit(estimate, Description(f"Model: {formula} ({method})", legend=legend))
    fit._warn()
    return fit


def _estimate(model: CountModel, method: str) -> Estimate:
    study, seen = model._study, model._seen
    design, rare, law = study.predictors.designs[0], study.counts <= 2, study.law
    if not (study.counts == 2).any():
        raise EstimationError(f"Nobody was seen exactly twice, so {method} does not exist.")
    peak = logistic_peak(design, study.counts == 2, study.weights * rare)
    shift = math.log(2 / (law.occasions - 1)) if law.occasions else math.log(2)

    def unseen_for_each(theta: Array) -> tuple[Array, Array]:
        """How many unseen each individual stands for, and the slope of its logarithm."""
        predictor = (theta @ design + shift)[None]
        zero, one, two = (law.log_pmf(predictor, np.full(len(rare), k)) for k in (0.0, 1.0, 2.0))
        if method.startswith("Zelterman"):
            odds = 1 / np.expm1(-zero[0])
            return odds, zero[1][0] * (1 + odds)
        log_rare = np.logaddexp(one[0], two[0])
        return np.where(rare, np.exp(zero[0] - log_rare), 0), -1 - np.exp(two[0] - log_rare)

    def linked(theta: Array) -> Point:
        unseen, slopes = unseen_for_each(theta)
        total = float(study.weights @ unseen)
        gradient = design @ (study.weights * unseen * slopes) / (1 + total)
        return Point(theta, math.log1p(total), gradient, np.full((len(theta),) * 2, np.nan))

    def covariance() -> Covariance:
        size, unseen = linked(peak.point.x), unseen_for_each(peak.point.x)[0]
        slopes = np.array([size.gradient, *(q.linked(size.x).gradient for q in model._parameters)])
        matrix = slopes @ peak.covariance @ slopes.T
        matrix[0, 0] += study.weights @ (unseen * (1 + unseen)) / math.exp(2 * size.value)
        return Covariance(matrix)

    estimate = estimate_at(
        peak,
        Quantity("N", linked, Link("unseen", seen)),
        model._parameters,
        method=method,
        seen=seen,
        advice="Every group needs someone who was seen exactly twice. Use fewer covariates.",
        covariance=covariance,
    )
    estimate.loglik = math.nan  # It is of a part of the data, so it compares with nothing.
    return estimate
