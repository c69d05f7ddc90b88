"""Chao's and Zelterman's estimators, which trust only those seen once or twice.

Whether such an individual was seen twice follows a logistic regression (Böhning and van der
Heijden, 2009), whose odds f(2)/f(1) give its capture rate.
"""

import math
from dataclasses import replace

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.contract import Description
from pymc_capture.errors import EstimationError
from pymc_capture.formulas.design import evaluate, frequencies
from pymc_capture.formulas.parsing import parse_with_response
from pymc_capture.inference.estimate import Covariance, Estimate, Options, estimate_at
from pymc_capture.inference.logistic import logistic_maximum
from pymc_capture.inference.newton import Point
from pymc_capture.inference.quantities import Link, Quantity
from pymc_capture.models.counts.model import CountModel
from pymc_capture.models.counts.specification import CountSpecification
from pymc_capture.models.rows import MOST_CAPTURES
from pymc_capture.results.fit import Fit, announced
from pymc_capture.tables.table import Table, TableLike

_TITLES = {"chao": "Chao's lower bound", "zelterman": "Zelterman's estimator"}


def chao(
    formula: str, data: TableLike, *, occasions: int | None = None, weights: str | None = None
) -> Fit:
    """Chao's lower bound for N, which holds whatever the heterogeneity.

    Without covariates it is n + f₁²/(2f₂). Give ``occasions`` for counts out of a fixed number of
    occasions or lists. One-inflation breaks the bound. Where nobody was seen twice, the
    bias-corrected form is given, with a warning.

    Parameters
    ----------
    formula : str
        The counts and their covariates, as in "captures ~ 1".
    data : DataFrame or path
        One row for each individual seen, or for each kind with ``weights``.
    occasions : int, optional
        Their number, where it is fixed.
    weights : str, optional
        A column with the number of individuals in each row.

    Returns
    -------
    Fit

    References
    ----------
    Chao (1987). Biometrics 43, 783–791.
    Chao (2005). Species estimation and applications. Encyclopedia of Statistical Sciences.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> round(pc.chao("captures ~ 1", pc.load_netherlands(), weights="freq").N)
    9274
    """
    return _fit("chao", formula, data, occasions, weights)


def zelterman(
    formula: str, data: TableLike, *, occasions: int | None = None, weights: str | None = None
) -> Fit:
    """Zelterman's estimator: the rate of those seen once or twice, applied to everyone.

    Without covariates it is n / (1 − exp(−2f₂/f₁)). It tends to be high under heterogeneity.

    Parameters
    ----------
    formula : str
        The counts and their covariates, as in "captures ~ 1".
    data : DataFrame or path
        One row for each individual seen, or for each kind with ``weights``.
    occasions : int, optional
        Their number, where it is fixed.
    weights : str, optional
        A column with the number of individuals in each row.

    Returns
    -------
    Fit

    References
    ----------
    Zelterman (1988). Journal of Statistical Planning and Inference 18, 225–237.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> round(pc.zelterman("captures ~ 1", pc.load_netherlands(), weights="freq").N)
    9425
    """
    return _fit("zelterman", formula, data, occasions, weights)


def _fit(
    method: str, formula: str, data: TableLike, occasions: int | None, weights: str | None
) -> Fit:
    family = "poisson" if occasions is None else "binomial"
    table = Table.of(data) if occasions else _capped(Table.of(data), formula, weights)
    model = CountModel(formula, table, family=family, occasions=occasions, weights=weights)
    read = model.specification
    assert isinstance(read, CountSpecification)
    read.check_existence()
    if method == "chao" and not read.rows.columns and not (read.captures == 2).any():
        estimate = _bias_corrected(read)
    else:
        estimate = _estimate(read, method)
    estimate.notes[:0] = [note for note in read.notes if "weights=" in note]
    legend = ["Coefficients are on the log odds of being seen twice and not once."]
    return announced(Fit(estimate, Description(f"{formula} ({_TITLES[method]})", legend=legend)))


def _capped(table: Table, formula: str, weights: str | None) -> Table:
    """Only the fact of a count above two is used, so no count is too high."""
    table, response = frequencies(table, weights)[0], parse_with_response(formula)[0]
    counts = evaluate(response, table, "formula")
    if counts.max() <= MOST_CAPTURES:
        return table
    capped = {table.find(response) or response: np.minimum(counts, MOST_CAPTURES + counts % 1)}
    return replace(table, frame=table.frame.assign(**capped))


def _bias_corrected(model: CountSpecification) -> Estimate:
    """Chao's (2005) form for f₂ = 0, with its variance."""
    occasions, once = (
        model.likelihood.law.occasions,
        model.likelihood.weights @ (model.captures == 1),
    )
    factor = 1 - 1 / occasions if occasions else 1.0
    unseen = factor * once * (once - 1) / 2
    N = model.seen + unseen
    variance = unseen + factor**2 * (once * (2 * once - 1) ** 2 - once**4 / N) / 4
    return Estimate(
        options=Options(f"{_TITLES['chao']}, corrected for bias"),
        seen=model.seen,
        values={"N": float(N)},
        links={"N": Link("unseen", model.seen)},
        compute_covariance=lambda: Covariance(np.array([[variance]])),
        notes=[
            "Nobody was seen exactly twice, so this is the bias-corrected form of Chao's bound, "
            "n + f₁(f₁ − 1)/2. One more recapture could halve it: do not lean on it."
        ],
    )


@np.errstate(all="ignore")
def _estimate(model: CountSpecification, method: str) -> Estimate:
    likelihood, seen = model.likelihood, model.seen
    design, rare, law = likelihood.predictors.designs[0], likelihood.counts <= 2, likelihood.law
    if not (likelihood.counts == 2).any():
        raise EstimationError(
            f"Nobody was seen exactly twice, so {_TITLES[method]} does not exist."
        )
    maximum = logistic_maximum(design, likelihood.counts == 2, likelihood.weights * rare)
    shift = math.log(2 / (law.occasions - 1)) if law.occasions else math.log(2)

    def unseen_for_each(theta: Array) -> tuple[Array, Array]:
        """How many unseen go with each individual, and the slope of its logarithm."""
        predictor = (theta @ design + shift)[None]
        zero, one, two = (law.log_pmf(predictor, np.full(len(rare), k)) for k in (0.0, 1.0, 2.0))
        if method == "zelterman":
            odds = 1 / np.expm1(-zero[0])
            return odds, zero[1][0] * (1 + odds)
        log_rare = np.logaddexp(one[0], two[0])
        return np.where(rare, np.exp(zero[0] - log_rare), 0), -1 - np.exp(two[0] - log_rare)

    def linked(theta: Array) -> Point:
        unseen, growth = unseen_for_each(theta)
        total = float(likelihood.weights @ unseen)
        gradient = design @ (likelihood.weights * unseen * growth) / (1 + total)
        return Point(theta, math.log1p(total), gradient, np.full((len(theta),) * 2, np.nan))

    @np.errstate(all="ignore")
    def covariance() -> Covariance:
        size, unseen = linked(maximum.point.x), unseen_for_each(maximum.point.x)[0]
        jacobian = np.array([size.gradient, *(q.linked(size.x).gradient for q in model.parameters)])
        matrix = jacobian @ maximum.covariance @ jacobian.T
        matrix[0, 0] += likelihood.weights @ (unseen * (1 + unseen)) / math.exp(2 * size.value)
        return Covariance(matrix)

    quantities = [Quantity("N", linked, Link("unseen", seen)), *model.parameters]
    advice = "Every group needs someone who was seen exactly twice. Use fewer covariates."
    estimate = estimate_at(maximum, quantities, Options(_TITLES[method]), advice, None, covariance)
    estimate.loglik = math.nan  # It is of a part of the data, so it compares with nothing.
    return estimate
