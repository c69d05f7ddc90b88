"""The large-sample covariance of N and θ in a study of rows.

With φ = 1 − q, the information I about θ given who was recorded, and a = Σ w φ_θ / φ²:

    Var θ = I⁻¹      Cov(θ, N) = −I⁻¹ a      Var N = Σ w / φ² − N + aᵀ I⁻¹ a

Estimating the chance of being recorded in a first step makes each of these smaller.
"""

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.inference.estimate import Covariance
from pymc_capture.inference.study import Study
from pymc_capture.inference.surface import firm_directions


def inverse_information(study: Study, theta: Array, flat: Array) -> Array:
    """I⁻¹, with θ held still along the flat directions. NaN if I is not positive definite."""
    firm = firm_directions(flat[-len(theta) :])
    values, axes = np.linalg.eigh(firm.T @ study.information(theta) @ firm)
    axes = firm @ axes
    return (axes / np.where(values > 0, values, np.nan)) @ axes.T


def size_and_theta(study: Study, theta: Array, N: float, flat: Array) -> Covariance:
    """The covariance of (N, θ)."""
    terms = study.terms(theta)
    recorded = -np.expm1(terms.log_never_seen)
    squares = study.weights / recorded**2
    a = -terms.never_seen_gradient(squares * np.exp(terms.log_never_seen))
    inverse = inverse_information(study, theta, flat)
    through_theta = np.vstack([-a, np.eye(len(theta))])
    nominal = through_theta @ inverse @ through_theta.T
    nominal[0, 0] += max(squares.sum() - N, 0.0)
    nuisance = study.nuisance(theta)
    if nuisance is None:
        return Covariance(nominal)
    through_eta = through_theta @ inverse @ nuisance.score_cross
    through_eta[0] += nuisance.size_cross
    return Covariance(nominal - through_eta @ nuisance.covariance @ through_eta.T, nominal)
