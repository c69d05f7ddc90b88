"""The full likelihood with α, the probability of never being seen, held at a value.

With the symbols of ``inference/likelihood.py``, it is

    log C(N, n) + (N − n) log α + max over θ and p of [Σ w s + Σ w log(p / w)],  where Σ p q = α.

That maximum is found by adding t × Σ p q, and choosing the *tilt* t at which Σ p q comes to α.
Unlike the papers' form, this also holds where everyone has the same q.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from custom_ops.kernels import Array
from custom_ops.kernels.special import log_rising
from pymc_capture.contract import Rows, Specification
from pymc_capture.errors import DataError, EstimationError
from pymc_capture.inference.estimate import Estimate, Options
from pymc_capture.inference.likelihood import RowLikelihood
from pymc_capture.inference.newton import Point
from pymc_capture.inference.surface import Surface
from pymc_capture.results.constrained import Constraints
from pymc_capture.results.unseen import UNSEEN


def height_at_unseen_probability(
    model: Specification | None, estimate: Estimate, alpha: float, values: Mapping[str, float]
) -> float:
    """The highest log-likelihood with this α and these other values, or −inf if none has them."""
    likelihood = _likelihood_with_free_shares(model, estimate)
    parameters = {name: value for name, value in values.items() if name != estimate.size_name}
    constraints = Constraints.of(estimate, parameters)
    theta, seen = estimate.theta, estimate.seen
    starts = likelihood.starts() if likelihood.multimodal else []

    def best_at(tilt: float) -> tuple[Point, float]:
        """The maximum at a tilt, and its Σ p q."""
        surface = Surface.unbounded(partial(_tilted, likelihood, tilt), [theta])
        surface = replace(surface, starts=starts, canonical=likelihood.canonical)
        point = constraints.highest(surface, theta)
        q = np.exp(likelihood.terms(point.x).log_never_seen)
        return point, float(_shares(likelihood.weights, tilt * q) @ q)

    def excess(tilt: float) -> float:
        return best_at(tilt)[1] - alpha

    _check_not_fixed(likelihood, constraints, best_at(estimate.N)[0].x)
    # Σ p q rises with the tilt, which is about N at the estimate.
    tilt, first = estimate.N, excess(estimate.N)
    for step in -np.sign(first) * estimate.N * 0.1 * 2.0 ** np.arange(30):
        if excess(tilt + step) * first <= 0:
            break
        tilt += step
    else:
        return -math.inf
    tilt = scipy.optimize.brentq(excess, tilt, tilt + step, xtol=1e-7 * seen) if step else tilt
    point, reached = best_at(tilt)
    if abs(reached - alpha) > 1e-3 * min(alpha, 1 - alpha):
        raise EstimationError(
            f"The profile likelihood of {UNSEEN} could not be followed as far as {alpha:g}."
        )
    if likelihood.is_poisson:
        N = values.get(estimate.size_name, seen / (1 - alpha))
        return (
            point.value
            - tilt * alpha
            + seen * math.log(N)
            - N * (1 - alpha)
            - math.lgamma(seen + 1)
        )
    unseen = values.get(estimate.size_name, seen + _best_unseen(seen, alpha)) - seen
    log_choose = log_rising(unseen + 1, seen)[0] - math.lgamma(seen + 1)
    return point.value - tilt * alpha + log_choose + unseen * math.log(alpha)


def _likelihood_with_free_shares(model: Specification | None, estimate: Estimate) -> RowLikelihood:
    """The likelihood of the rows, unless α is not a parameter of this kind of fit."""
    is_plain = replace(estimate.options, algorithm="newton") == Options()
    if isinstance(model, Rows) and is_plain:
        has_gaps = model.likelihood.two_step or model.completed(estimate) is not model
        if not (has_gaps or model.tied_shares):
            return model.likelihood
    raise DataError(
        f"A ratio test of {UNSEEN} needs the plain full likelihood of counts, histories, lists or "
        "capture times, with no missing covariates and no covariate_formula. Test N and the "
        f'parameters, or use fit.interval(parameter="{UNSEEN}").'
    )


def _check_not_fixed(likelihood: RowLikelihood, constraints: Constraints, theta: Array) -> None:
    """Raise if everyone has the same q, and the parameters that are held leave it no freedom."""
    terms = likelihood.terms(theta)
    held = [quantity.linked(theta).gradient for quantity in constraints.quantities]
    if not held or np.ptp(terms.log_never_seen) > 1e-5:
        return
    gradient = terms.never_seen_gradient(likelihood.weights)
    if np.abs(gradient @ scipy.linalg.null_space(held)).sum() < 1e-8 * np.abs(gradient).sum():
        raise DataError(
            f"The other values fix {UNSEEN} at {math.exp(terms.log_never_seen[0]):.4g}, since "
            "everyone then has the same chance of being missed. Leave it or one of them out."
        )


def _best_unseen(seen: float, alpha: float) -> float:
    """The N − n that maximizes log C(N, n) + (N − n) log α."""

    def slope(unseen: float) -> float:
        return log_rising(unseen + 1, seen)[1] + math.log(alpha)

    return scipy.optimize.brentq(slope, 0, seen / (1 - alpha)) if slope(0.0) > 0 else 0.0


def _shares(weights: Array, gains: Array) -> Array:
    """The p that maximize Σ w log p + Σ p × gain. They are w / (μ + gap), for one number μ."""
    gaps = gains[weights > 0].max() - gains
    mu = float(weights[gaps == 0].sum())
    # 1 / Σ p is concave in μ, so Newton's method rises to the root from this lower bound.
    for _ in range(200):
        shares = weights / (mu + np.abs(gaps))
        total = shares.sum()
        mu += (total - 1) * total / (shares / (mu + np.abs(gaps))).sum()
        if not total > 1 + 1e-14:
            break
    return shares / total


def _tilted(likelihood: RowLikelihood, tilt: float, theta: Array) -> Point:
    """Σ w s + max over p of [Σ w log(p / w) + tilt × Σ p q], with its derivatives in θ."""
    terms, weights = likelihood.terms(theta), likelihood.weights
    gains = tilt * np.exp(terms.log_never_seen)
    if not np.isfinite(gains).all():
        return Point.impossible(theta)
    shares = _shares(weights, gains)
    ratios = np.divide(shares, weights, out=np.ones(len(weights)), where=weights > 0)
    value = terms.record_total(weights) + weights @ np.log(ratios) + shares @ gains
    # The Hessian in the gains is diag(a) − a aᵀ / Σ a, where a = p² / w.
    a = shares * ratios
    first = shares * gains
    gradient, hessian = terms.derivatives(weights, first, first + a * gains**2)
    common = terms.never_seen_gradient(a * gains)
    return Point(theta, float(value), gradient, hessian - np.outer(common, common) / a.sum())
