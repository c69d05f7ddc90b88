"""The large-sample covariance of the population size N and the parameters θ, in a model with rows.

A row has w individuals, each recorded with probability φ = 1 − q. Let φ_θ be the gradient of φ,
I the information about θ in the conditional likelihood, and a = Σ w φ_θ / φ². Then

    Var θ = I⁻¹      Cov(θ, N) = −I⁻¹ a      Var N = Σ w / φ² − N + aᵀ I⁻¹ a

In a two-step fit, φ also depends on parameters η from step one. Estimating them, in place of
knowing them, makes the variances smaller. A kernel estimate has no η, and takes a bootstrap.
"""

from typing import Any

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.inference.estimate import Covariance
from pymc_capture.inference.likelihood import RowLikelihood
from pymc_capture.inference.surface import determined_directions

_RESAMPLES = 400


def inverse_information(likelihood: RowLikelihood, theta: Array, flat: Array) -> Array:
    """Invert the information I, with θ held fixed along the ``flat`` directions (columns).

    The result is NaN if I is not positive definite in the other directions.
    """
    # The directions of a full fit have N's coordinate first, which is dropped here.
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
    """The joint covariance of some groups' estimated sizes, followed by θ.

    ``members`` holds the number seen of each group in each row, as (groups, rows). ``sizes`` are
    the groups' estimates, and ``inverse`` is I⁻¹.
    """
    terms = likelihood.terms(theta)
    squares = members / np.expm1(terms.log_never_seen) ** 2  # w / φ², as (groups, rows)
    # Since φ_θ = −q ∇log q, these are each group's −a: the gradient of its size in θ.
    minus_a = [terms.never_seen_gradient(row * np.exp(terms.log_never_seen)) for row in squares]
    through_theta = np.vstack([*minus_a, np.eye(len(theta))])
    groups = np.arange(len(sizes))
    nominal = through_theta @ inverse @ through_theta.T
    # Add the variance from who happened to be seen, which is independent between groups.
    nominal[groups, groups] += sampling_variance(likelihood, squares.sum(axis=1), sizes)
    if likelihood.scaling == "bootstrap":
        shares = members / likelihood.weights
        actual = _bootstrap_covariance(likelihood, theta, through_theta @ inverse, shares)
        # The bootstrap fixes a group's share of a merged row, and lets its true size vary. The
        # variance should do the opposite. The floor is twice the bootstrap's own error.
        varying = actual[groups, groups] + (squares * (1 - shares)).sum(axis=1)
        of_membership = sizes * (1 - sizes / sizes.sum())
        actual[groups, groups] = np.maximum(varying - of_membership, 0.15 * varying)
        return Covariance(actual, nominal)
    nuisance = likelihood.nuisance(theta)
    if nuisance is None:
        return Covariance(nominal)
    # η moves every estimate through θ, and moves the sizes directly through φ as well.
    through_eta = through_theta @ inverse @ nuisance.score_cross
    through_eta[groups] += members @ nuisance.size_cross.T
    return Covariance(nominal - through_eta @ nuisance.covariance @ through_eta.T, nominal)


def sampling_variance(likelihood: RowLikelihood, squares: Any, sizes: Any) -> Any:
    """The variance of a size that comes from who happened to be seen, given Σ w / φ².

    A Poisson number also varies about its mean, which makes up the difference.
    """
    return squares if likelihood.is_poisson else np.maximum(squares - sizes, 0.0)


def _bootstrap_covariance(
    likelihood: RowLikelihood, theta: Array, by_score: Array, shares: Array
) -> Array:
    """The covariance of the groups' sizes and θ over bootstrap samples, with a fixed seed.

    Each sample repeats step one. In place of a refit it takes one Newton step, which is quick and
    cannot fail: ``by_score`` takes the sample's score to the change in each estimate. ``shares`` is
    each group's share of each row.
    """
    rng = np.random.default_rng(0)
    seen = likelihood.weights.sum() + likelihood.unrecorded
    N = min(max(float(likelihood.weights @ likelihood.inverse_probabilities(theta)), seen), 1e15)
    estimates = np.empty((_RESAMPLES, len(by_score)))
    for row in estimates:
        sample = likelihood.resampled(round(N), rng)
        row[:] = by_score @ sample.conditional(theta).gradient
        row[: len(shares)] += shares @ (sample.weights * sample.inverse_probabilities(theta))
    return np.cov(estimates.T)
