"""The large-sample covariance of N and θ in a study of rows.

With φ = 1 − q, the information I about θ given who was recorded, and a = Σ w φ_θ / φ²:

    Var θ = I⁻¹      Cov(θ, N) = −I⁻¹ a      Var N = Σ w / φ² − N + aᵀ I⁻¹ a

Estimating the chance of being recorded in a first step makes each of these smaller.
"""

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.inference.estimate import Covariance
from pymc_capture.inference.likelihood import RowLikelihood
from pymc_capture.inference.surface import determined_directions


def inverse_information(likelihood: RowLikelihood, theta: Array, flat: Array) -> Array:
    """I⁻¹, with θ held still along the flat directions. NaN if I is not positive definite."""
    determined = determined_directions(flat[-len(theta) :])
    values, axes = np.linalg.eigh(determined.T @ likelihood.information(theta) @ determined)
    axes = determined @ axes
    return (axes / np.where(values > 0, values, np.nan)) @ axes.T


def size_and_theta(likelihood: RowLikelihood, theta: Array, N: float, flat: Array) -> Covariance:
    """The covariance of (N, θ)."""
    inverse = inverse_information(likelihood, theta, flat)
    return sizes_and_theta(likelihood, theta, inverse, likelihood.weights[None], np.array([N]))


def sizes_and_theta(
    likelihood: RowLikelihood, theta: Array, inverse: Array, members: Array, sizes: Array
) -> Covariance:
    """The covariance of some groups' sizes and θ. ``members`` splits each row's w among them."""
    terms = likelihood.terms(theta)
    squares = members / np.expm1(terms.log_never_seen) ** 2
    minus_a = [terms.never_seen_gradient(own * np.exp(terms.log_never_seen)) for own in squares]
    through_theta, groups = np.vstack([*minus_a, np.eye(len(theta))]), np.arange(len(sizes))
    nominal = through_theta @ inverse @ through_theta.T
    nominal[groups, groups] += np.maximum(squares.sum(axis=1) - sizes, 0.0)
    nuisance = likelihood.nuisance(theta)
    if nuisance is None:
        return Covariance(nominal)
    through_eta = through_theta @ inverse @ nuisance.score_cross
    through_eta[groups] += members @ nuisance.size_cross.T
    return Covariance(nominal - through_eta @ nuisance.covariance @ through_eta.T, nominal)
