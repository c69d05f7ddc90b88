"""Chao's and Zelterman's estimators, which take the capture rate from those seen once or twice.

Whether such an individual was seen twice follows a logistic regression (Böhning and van der
Heijden, 2009), whose odds f(2)/f(1) give its capture rate. Here f(k) is the probability of k
captures, n is the number seen, and f₁ and f₂ are the numbers seen once and twice.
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
from pymc_capture.models.drawing import MOST_CAPTURES
from pymc_capture.results.fit import Fit, issue_warnings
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
        The number of occasions or lists, where it is fixed.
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
        The number of occasions or lists, where it is fixed.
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
    """Read the counts as a CountModel would, and apply "chao" or "zelterman" to them."""
    family = "poisson" if occasions is None else "binomial"
    table = Table.of(data)
    if not occasions:
        table = _with_capped_counts(table, formula, weights)
    model = CountModel(formula, table, family=family, occasions=occasions, weights=weights)
    specification = model.specification
    assert isinstance(specification, CountSpecification)
    specification.check_existence()
    if (
        method == "chao"
        and not specification.rows.columns
        and not (specification.captures == 2).any()
    ):
        estimate = _bias_corrected_chao(specification)
    else:
        estimate = _regression_estimate(specification, method)
    # These estimators take no offset, so a warning of unused effort would not help.
    estimate.notes[:0] = [note for note in specification.notes if "offset=" not in note]
    legend = ["Coefficients are on the log odds of being seen twice and not once."]
    return issue_warnings(
        Fit(estimate, Description(f"{formula} ({_TITLES[method]})", legend=legend))
    )


def _with_capped_counts(table: Table, formula: str, weights: str | None) -> Table:
    """Lower any count above the limit of CountModel to that limit, so that it is not refused.

    These estimators treat all counts above two alike, so the estimate does not change.
    """
    table, _ = frequencies(table, weights)
    response, _ = parse_with_response(formula)
    counts = evaluate(response, table, "formula")
    if counts.max() <= MOST_CAPTURES:
        return table
    # Any fraction is kept, so that a count that is not whole is still refused.
    capped = {table.find(response) or response: np.minimum(counts, MOST_CAPTURES + counts % 1)}
    return replace(table, frame=table.frame.assign(**capped))


def _bias_corrected_chao(model: CountSpecification) -> Estimate:
    """Chao's (2005) bias-corrected bound and its variance, for when nobody was seen twice."""
    occasions = model.likelihood.law.occasions
    once = model.likelihood.weights @ (model.captures == 1)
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
def _regression_estimate(model: CountSpecification, method: str) -> Estimate:
    """Estimate N from the logistic regression of being seen twice rather than once."""
    likelihood = model.likelihood
    law = likelihood.law
    design = likelihood.predictors.designs[0]
    rare = likelihood.counts <= 2
    if not (likelihood.counts == 2).any():
        raise EstimationError(
            f"Nobody was seen exactly twice, so {_TITLES[method]} does not exist."
        )
    maximum = logistic_maximum(design, likelihood.counts == 2, likelihood.weights * rare)
    # The odds f(2)/f(1) are μ/2 for a Poisson mean μ, and (K − 1)/2 times the odds of capture on K
    # occasions. So this shift turns their logarithm into the family's linear predictor.
    shift = math.log(2 / (law.occasions - 1)) if law.occasions else math.log(2)

    def unseen_for_each(theta: Array) -> tuple[Array, Array]:
        """The number unseen for each one seen, and the slope of its log in the predictor."""
        predictor = (theta @ design + shift)[None]
        zero, one, two = (law.log_pmf(predictor, np.full(len(rare), k)) for k in (0.0, 1.0, 2.0))
        if method == "zelterman":
            # Everyone seen stands for f(0) / (1 − f(0)) who were not.
            odds = 1 / np.expm1(-zero.value)
            return odds, zero.gradient[0] * (1 + odds)
        # In Chao's bound, each one seen once or twice stands for f(0) / (f(1) + f(2)) unseen.
        log_rare = np.logaddexp(one.value, two.value)
        unseen = np.where(rare, np.exp(zero.value - log_rare), 0)
        return unseen, -1 - np.exp(two.value - log_rare)

    def linked_size(theta: Array) -> Point:
        """N on the scale of its link, log(1 + N − n), with its gradient but no Hessian."""
        unseen, log_slope = unseen_for_each(theta)
        total = float(likelihood.weights @ unseen)
        gradient = design @ (likelihood.weights * unseen * log_slope) / (1 + total)
        return Point(theta, math.log1p(total), gradient, np.full((len(theta),) * 2, np.nan))

    @np.errstate(all="ignore")
    def covariance() -> Covariance:
        """The covariance of log(1 + N − n) and the coefficients, by the delta method."""
        size = linked_size(maximum.point.x)
        unseen, _ = unseen_for_each(maximum.point.x)
        jacobian = np.array([size.gradient, *(q.linked(size.x).gradient for q in model.parameters)])
        matrix = jacobian @ maximum.covariance @ jacobian.T
        # Even with known coefficients, N would vary with who happens to be seen.
        matrix[0, 0] += likelihood.weights @ (unseen * (1 + unseen)) / math.exp(2 * size.value)
        return Covariance(matrix)

    quantities = [Quantity("N", linked_size, Link("unseen", model.seen)), *model.parameters]
    advice = "Every group needs someone who was seen exactly twice. Use fewer covariates."
    estimate = estimate_at(maximum, quantities, Options(_TITLES[method]), advice, None, covariance)
    # The regression uses only a part of the data, so its likelihood compares with no other model's.
    estimate.loglik = math.nan
    return estimate
