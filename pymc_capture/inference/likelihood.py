"""The full and conditional likelihoods that all models with a row for each individual share.

Individuals with the same covariates and the same record (a count, say, or a capture history) are
merged into one row. With θ for the model's parameters, each row has:

- w, its weight: the number of individuals in it. The weights sum to n, the number seen.
- s, the log-probability of its record, given its covariates.
- l = log q, where q is the probability that an individual with its covariates is never seen.
- p, the share of the population that it stands for.

For a population of size N, the two log-likelihoods are

    conditional:  Σ w s − Σ w log(1 − q)
    full:         Σ w s + log C(N, n) + max over p of [(N − n) log Σ p q + Σ w log(p / w)]

All that follows Σ w s in the full likelihood is called its *unseen part*. The optimizer works in
the coordinates x = (log(1 + N − n), θ), so that N = n is the bound x[0] = 0.

Where the population is Poisson, N is its mean, and ``kernels/poisson.py`` has the unseen part. A
mean can be below n, so then x[0] is log N.

A new model supplies only s and l. Subclass ``RowLikelihood`` as a dataclass with a ``weights``
field, and write ``terms``, ``starts`` and ``tensors``. If s and l depend on θ through linear
predictors, ``terms`` can return a ``PredictorTerms``, which applies the chain rule.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from custom_ops.kernels import Array, Derivatives, Index
from custom_ops.kernels.chain import join_size
from custom_ops.kernels.poisson import poisson_part
from custom_ops.kernels.threads import blocks_of, in_threads
from custom_ops.kernels.unseen import unseen_part_in_threads
from pymc_capture.inference.newton import Point
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.quantities import from_unseen


class RowTerms(ABC):
    """Each row's s and l at one value of θ, with their derivatives in θ."""

    log_record: Array  # s, as (rows,)
    log_never_seen: Array  # l, as (rows,)

    @abstractmethod
    def never_seen_gradient(self, coefficients: Array) -> Array:
        """The gradient of Σ c l, where ``coefficients`` holds a constant c for each row."""

    @abstractmethod
    def derivatives(self, weights: Array, first: Array, second: Array) -> tuple[Array, Array]:
        """The gradient and Hessian of Σ w s + Σ f(l), where each row has some function f.

        ``first`` and ``second`` hold each row's f′(l) and f″(l). The full and the conditional
        likelihood both call this, with different f.
        """

    @abstractmethod
    def scores(self) -> tuple[Array, Array]:
        """The gradients of each row's s and l, as (θ, rows)."""

    def record_total(self, weights: Array) -> float:
        """The log-probability of all the records, Σ w s."""
        return float(weights @ self.log_record)

    def both_derivatives(
        self, weights: Array, first: Array, second: Array, coefficients: Array
    ) -> tuple[Array, Array, Array]:
        """The gradient and Hessian from ``derivatives``, followed by ``never_seen_gradient``.

        The full likelihood needs all three. Override this if one pass over the rows can give them.
        """
        return *self.derivatives(weights, first, second), self.never_seen_gradient(coefficients)


class PredictorTerms(RowTerms):
    """The terms of rows whose s and l depend on θ through a few linear predictors.

    ``record`` and ``never_seen`` hold s and l with their derivatives in the predictors: values as
    (rows,), gradients as (predictors, rows), and Hessians as (predictors, predictors, rows).
    """

    def __init__(
        self, predictors: Predictors, record: Derivatives, never_seen: Derivatives
    ) -> None:
        self.predictors = predictors
        self.record = record
        self.never_seen = never_seen
        self.log_record = record.value
        self.log_never_seen = never_seen.value

    def never_seen_gradient(self, coefficients: Array) -> Array:
        return self.predictors.gradient(coefficients * self.never_seen.gradient)

    def scores(self) -> tuple[Array, Array]:
        by_row = self.predictors.gradient_by_row
        return by_row(self.record.gradient), by_row(self.never_seen.gradient)

    def derivatives(self, weights: Array, first: Array, second: Array) -> tuple[Array, Array]:
        _, l_gradient, l_hessian = self.never_seen
        gradient = weights * self.record.gradient + first * l_gradient
        # By the chain rule, the Hessian of f(l) is f′ ∇²l + f″ ∇l ∇lᵀ.
        outer = (second * l_gradient)[:, None] * l_gradient
        hessian = weights * self.record.hessian + first * l_hessian + outer
        return self.predictors.gradient(gradient), self.predictors.hessian(hessian)


@dataclass(frozen=True)
class Nuisance:
    """What the variance of a two-step fit needs to know about its first step.

    Step one estimates the parameters η of the probability that an individual's covariates are
    complete. A row's probability of being recorded, φ = 1 − q, then depends on η as well as on θ.
    """

    covariance: Array  # of the estimate of η, as (η, η)
    score_cross: Array  # Σ w Cov(score of θ, score of η), as (θ, η)
    size_cross: Array  # each row's (∂φ/∂η) / φ², as (η, rows)


class RowLikelihood(ABC):
    """The full and the conditional likelihood of a study, built from each row's s and l.

    A subclass sets ``weights`` and writes the three abstract methods. The other attributes, and
    the methods from ``is_concave_given_size`` to ``nuisance``, have defaults that suit a simple
    model.
    """

    weights: Array  # w, as (rows,)
    multimodal: bool = False  # whether there may be several maxima, so that every start is tried
    # The usual variance takes the conditional information at the full maximum. In a mixture the
    # two maxima lie apart and that matrix can be indefinite, so the full curvature is used instead.
    is_mixture: bool = False
    is_poisson: bool = False  # whether N is the mean of a Poisson number, and not the number itself
    two_step: bool = False  # whether only the complete rows count as recorded
    # If their chance of being complete was estimated, how the variance allows for that: by the
    # "formula" of ``nuisance``, or by the "bootstrap" of ``resampled``.
    scaling: str | None = None
    unrecorded: float = 0.0  # the number seen who have no row, as their covariates are missing
    # Maps θ to the equivalent θ whose latent classes are in their standard order.
    canonical: Callable[[Array], Array] | None = None

    @abstractmethod
    def terms(self, theta: Array) -> RowTerms:
        """Compute each row's s and l at θ, ready to be differentiated."""

    @abstractmethod
    def starts(self) -> Sequence[Array]:
        """List starting values of θ, the most promising first. Every call must give the same."""

    @abstractmethod
    def tensors(self, theta: Any) -> tuple[Any, Any]:
        """Build each row's s and l as PyTensor graphs of the variable θ, for PyMC."""

    def graph(self, N: Any, theta: Any) -> Any:
        """Build the full log-likelihood as a PyTensor graph of the variables N and θ."""
        # Imported here so that a direct fit does not load PyTensor.
        from custom_ops.unseen import PoissonPart, full_log_likelihood

        log_record, log_never_seen = self.tensors(theta)
        if self.is_poisson:
            total = (self.weights * log_record).sum() + PoissonPart()(
                N, log_never_seen, self.weights
            )[0]
        else:
            total = full_log_likelihood(N, log_record, log_never_seen, self.weights)
        # ``fit_mle`` is given only the PyMC model. The tags lead it back to this likelihood.
        total.tag.likelihood = self
        total.tag.theta = theta
        total.tag.multimodal = self.multimodal
        return total

    @property
    def least_size(self) -> float:
        """The N at which x[0] is 0: the number seen, or 1 for the mean of a Poisson number."""
        return 1.0 if self.is_poisson else float(self.weights.sum()) + self.unrecorded

    @property
    def is_concave_given_size(self) -> bool:
        """Whether the full log-likelihood is known to be concave in θ at each N.

        If so, the profile of N need not search for other maxima far from the estimate.
        """
        return False

    def pilot(self) -> "RowLikelihood":
        """A cheaper likelihood with nearly the same maximum, which is fitted to find a start.

        It is typically that of a sample of the rows: see ``pilot_rows``.
        """
        return self

    def weights_at(self, theta: Array) -> Array:
        """The rows' weights at θ. They vary only where incomplete rows are divided among them."""
        return self.weights

    def reweighted(self, weights: Array) -> Self:
        """A copy of this likelihood with other weights. The subclass must be a dataclass."""
        return replace(self, weights=weights)  # type: ignore[type-var]

    def part(self, rows: slice) -> "RowLikelihood | None":
        """The likelihood of a slice of the rows, or None if the rows cannot be evaluated apart.

        Override this to have a large table evaluated in blocks, on several threads.
        """
        return None

    @cached_property
    def _parts(self) -> Sequence["RowLikelihood"]:
        """The likelihoods of the blocks of rows. Empty if the table is small or cannot be split."""
        blocks = blocks_of(len(self.weights))
        parts = map(self.part, blocks) if len(blocks) > 1 else []
        return [part for part in parts if part is not None]

    def _threaded_terms(self, theta: Array) -> RowTerms:
        """Compute the rows' terms at θ, on several threads if the table is split into blocks."""
        return _BlockTerms(self._parts, theta) if self._parts else self.terms(theta)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle without the blocks, which repeat the rows and which a worker can make again."""
        return {name: value for name, value in vars(self).items() if name != "_parts"}

    def information(self, theta: Array) -> Array:
        """The information matrix of θ in the conditional likelihood; by default the observed."""
        return -self.conditional(theta).hessian

    def nuisance(self, theta: Array) -> Nuisance | None:
        """Describe the first step of a two-step fit, for the variance. None if there is none."""
        return None

    def resampled(self, N: int, rng: np.random.Generator) -> "RowLikelihood":
        """The same rows in a bootstrap sample from a population of N, with step one made anew."""
        raise NotImplementedError

    def unseen(self, x: Array, terms: RowTerms) -> tuple[float, float, float, Array, Array, Array]:
        """Evaluate the unseen part of the full likelihood, at the N that x[0] stands for.

        Returns ``value, slope, curvature, allotted, spread, share``:

        - ``slope`` and ``curvature`` are the first and second derivatives in N;
        - ``allotted``, the number of unseen individuals in each row, is the gradient in l;
        - the Hessian in l is ``diag(spread) − outer(spread, share)``;
        - ``share`` is the mixed derivative in N and l.
        """
        # Those who were seen but have no row count with the unseen here.
        without_row = math.expm1(x[0]) + self.unrecorded
        return unseen_part_in_threads(without_row, terms.log_never_seen, self.weights)

    def full(self, x: Array) -> Point:
        """The full log-likelihood, with its gradient and Hessian, at x = (log(1 + N − n), θ)."""
        terms = self._threaded_terms(x[1:])
        if self.is_poisson:
            return self._poisson_full(x, terms)
        value, slope, curvature, allotted, spread, share = self.unseen(x, terms)
        theta_gradient, theta_hessian, mixed = terms.both_derivatives(
            self.weights, allotted, spread, share
        )
        # So far the Hessian in l has been taken as diag(spread). ``join_size`` subtracts the outer
        # product, and adds the row and column of N.
        gradient, hessian = np.empty(len(x)), np.empty((len(x), len(x)))
        join_size(slope, curvature, spread, theta_gradient, theta_hessian, mixed, gradient, hessian)
        return from_unseen(x, value + terms.record_total(self.weights), gradient, hessian)

    def _poisson_full(self, x: Array, terms: RowTerms) -> Point:
        """The full log-likelihood where N is the mean of a Poisson number."""
        value, slope, sizes = poisson_part(math.exp(x[0]), terms.log_never_seen, self.weights)
        # With λ for the sizes, the gradient in l is w λ q. Its Hessian is a diagonal, less the part
        # of rank one that keeps Σ w λ at N.
        missed, squares = sizes * np.exp(terms.log_never_seen), self.weights * sizes**2
        allotted, total = self.weights * missed, squares.sum(keepdims=True)
        in_theta = terms.both_derivatives(
            self.weights, allotted, allotted * (1 + missed), allotted * sizes / total
        )
        gradient, hessian = np.empty(len(x)), np.empty((len(x), len(x)))
        join_size(slope, -1 / total[0], total, *in_theta, gradient, hessian)
        return from_unseen(x, value + terms.record_total(self.weights), gradient, hessian)

    def conditional(self, theta: Array) -> Point:
        """The log-likelihood given who was recorded, with its gradient and Hessian, at θ."""
        terms = self._threaded_terms(theta)
        recorded = -np.expm1(terms.log_never_seen)
        unseen = self.weights * np.exp(terms.log_never_seen) / recorded
        value = terms.record_total(self.weights) - float(self.weights @ np.log(recorded))
        # Here f(l) = −w log(1 − q), so f′ = w q / (1 − q) and f″ = f′ / (1 − q).
        return Point(theta, value, *terms.derivatives(self.weights, unseen, unseen / recorded))

    def log_given_recorded(self, theta: Array) -> Array:
        """The log-probability of each row's record, given that the individual is recorded."""
        terms = self.terms(theta)
        return terms.log_record - np.log(-np.expm1(terms.log_never_seen))

    def inverse_probabilities(self, theta: Array) -> Array:
        """Horvitz and Thompson's weight for each row: 1 / (1 − q)."""
        return -1 / np.expm1(self._threaded_terms(theta).log_never_seen)

    def shares(self, x: Array) -> Array:
        """Each row's share p of the population, at x = (log(1 + N − n), θ)."""
        terms = self.terms(x[1:])
        if self.is_poisson:
            sizes = (
                self.weights * poisson_part(math.exp(x[0]), terms.log_never_seen, self.weights)[2]
            )
        else:
            sizes = self.weights + self.unseen(x, terms)[3]
        return sizes / sizes.sum()


class _BlockTerms(RowTerms):
    """The terms of a large table, computed in blocks of rows on several threads.

    The blocks' results are added in a fixed order, so the number of threads does not change them.
    """

    def __init__(self, parts: Sequence[RowLikelihood], theta: Array) -> None:
        self.log_never_seen = np.empty(sum(len(part.weights) for part in parts))
        self._blocks = blocks_of(len(self.log_never_seen))

        def evaluate_block(part: RowLikelihood, block: slice) -> RowTerms:
            terms = part.terms(theta)
            self.log_never_seen[block] = terms.log_never_seen
            return terms

        self._terms = in_threads(evaluate_block, parts, self._blocks)

    @cached_property
    def log_record(self) -> Array:  # type: ignore[override]
        return np.concatenate([terms.log_record for terms in self._terms])

    def scores(self) -> tuple[Array, Array]:
        record_scores, never_seen_scores = zip(*self._call_on_blocks("scores"), strict=True)
        return np.hstack(record_scores), np.hstack(never_seen_scores)

    def _call_on_blocks(self, method: str, *by_row: Array) -> list[Any]:
        """Call the named method of every block's terms, with that block's slice of each array."""

        def call_on_block(terms: RowTerms, block: slice) -> Any:
            return getattr(terms, method)(*(values[block] for values in by_row))

        return in_threads(call_on_block, self._terms, self._blocks)

    def never_seen_gradient(self, coefficients: Array) -> Array:
        return np.sum(self._call_on_blocks("never_seen_gradient", coefficients), axis=0)

    def record_total(self, weights: Array) -> float:
        return sum(self._call_on_blocks("record_total", weights))

    def derivatives(self, *by_row: Array) -> Any:
        return tuple(map(sum, zip(*self._call_on_blocks("derivatives", *by_row), strict=True)))

    def both_derivatives(self, *by_row: Array) -> Any:
        return tuple(map(sum, zip(*self._call_on_blocks("both_derivatives", *by_row), strict=True)))


def scattered_starts(centres: Sequence[Array], pairs: int, spread: float) -> list[Array]:
    """Make starting values: the centres, then random pairs on opposite sides of each in turn.

    ``spread`` is the standard deviation of the jumps from a centre. The seed is fixed, so that a
    fit is the same every time.
    """
    jumps = np.random.default_rng(0).normal(0, spread, (pairs, len(centres[0])))
    starts = list(centres)
    for i, jump in enumerate(jumps):
        centre = centres[i % len(centres)]
        starts += [centre + jump, centre - jump]
    return starts


def pilot_rows(captures: Array, parameters: int) -> Index | None:
    """Choose a random sample of a large table's rows for a pilot fit, with a fixed seed.

    Returns None if the table is small, or if the sample has fewer than 50 rows with a recapture
    for each parameter.
    """
    rows = len(captures)
    if rows < 4_000:
        return None
    chosen = np.sort(np.random.default_rng(0).integers(rows, size=rows // 32 + 1_000))
    return chosen if (captures[chosen] > 1).sum() >= 50 * parameters else None
