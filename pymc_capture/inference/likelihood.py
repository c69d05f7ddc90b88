"""The full and conditional likelihoods of a table with a row for each kind of individual seen.

A row has a frequency w, the log-probability s of its record, and l = log q, where q is the
probability that such an individual is never recorded.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from custom_ops.kernels import Array, Derivatives, Index
from custom_ops.kernels.chain import join_size
from custom_ops.kernels.threads import blocks_of, in_threads
from custom_ops.kernels.unseen import unseen_part_in_threads
from pymc_capture.inference.newton import Point
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.quantities import from_unseen


class RowTerms(ABC):
    """The rows of a study at one θ. Derivatives are in θ."""

    log_record: Array
    log_never_seen: Array

    @abstractmethod
    def never_seen_gradient(self, coefficients: Array) -> Array:
        """The gradient of Σ c l."""

    @abstractmethod
    def derivatives(self, weights: Array, first: Array, second: Array) -> tuple[Array, Array]:
        """The gradient and Hessian of Σ w s + Σ f(l), given each row's f′ and f″."""

    def record_total(self, weights: Array) -> float:
        return float(weights @ self.log_record)

    def both_derivatives(
        self, weights: Array, first: Array, second: Array, coefficients: Array
    ) -> tuple[Array, Array, Array]:
        """The results of the two methods above, for a kernel that can give them in one pass."""
        return *self.derivatives(weights, first, second), self.never_seen_gradient(coefficients)


class PredictorTerms(RowTerms):
    """Rows whose s and l depend on θ through a few linear predictors."""

    def __init__(
        self, predictors: Predictors, record: Derivatives, never_seen: Derivatives
    ) -> None:
        self.predictors, self.record, self.never_seen = predictors, record, never_seen
        self.log_record, self.log_never_seen = record.value, never_seen.value

    def never_seen_gradient(self, coefficients: Array) -> Array:
        return self.predictors.gradient(coefficients * self.never_seen.gradient)

    def derivatives(self, weights: Array, first: Array, second: Array) -> tuple[Array, Array]:
        _, q_gradient, q_hessian = self.never_seen
        gradient = weights * self.record.gradient + first * q_gradient
        outer = (second * q_gradient)[:, None] * q_gradient
        hessian = weights * self.record.hessian + first * q_hessian + outer
        return self.predictors.gradient(gradient), self.predictors.hessian(hessian)


@dataclass(frozen=True)
class Nuisance:
    """A first step that estimated η, on which the chance of being recorded depends.

    With U⁻¹ its ``covariance``: ``score_cross`` is C = Σ w Cov(score of θ, score of η), and
    ``size_cross`` is each row's φ_η / φ², as (η, rows).
    """

    covariance: Array
    score_cross: Array
    size_cross: Array


class RowLikelihood(ABC):
    """What the full and the conditional likelihood need to know of a kind of study."""

    weights: Array
    multimodal: bool = False
    # The usual variance takes the conditional information at the full maximum. In a mixture the
    # two maxima lie apart and that matrix can be indefinite, so the full curvature is used instead.
    is_mixture: bool = False
    two_step: bool = False  # whether it has a Nuisance
    unrecorded: float = 0.0  # individuals who were seen, but have no row
    canonical: Callable[[Array], Array] | None = None  # puts classes in their fixed order

    @abstractmethod
    def terms(self, theta: Array) -> RowTerms:
        """The rows at θ."""

    @abstractmethod
    def starts(self) -> Sequence[Array]:
        """Values of θ to start from, the most promising first. The same on every call."""

    @abstractmethod
    def tensors(self, theta: Any) -> tuple[Any, Any]:
        """Each row's s and l, of a PyTensor variable."""

    def graph(self, N: Any, theta: Any) -> Any:
        """The full log-likelihood of PyTensor variables. Its tag lets ``fit_mle`` look back."""
        from custom_ops.unseen import full_log_likelihood

        total = full_log_likelihood(N, *self.tensors(theta), self.weights)
        total.tag.likelihood, total.tag.theta = self, theta
        total.tag.multimodal = self.multimodal
        return total

    @property
    def is_concave_given_size(self) -> bool:
        """Whether the full likelihood is known to be concave in θ at each N."""
        return False

    def pilot(self) -> "RowLikelihood":
        """A likelihood that is quick to fit, and whose θ is close to this one's."""
        return self

    def part(self, rows: slice) -> "RowLikelihood | None":
        """The likelihood of a run of rows, if their terms do not depend on the other rows."""
        return None

    @cached_property
    def _parts(self) -> Sequence["RowLikelihood"]:
        blocks = blocks_of(len(self.weights))
        parts = in_threads(self.part, blocks) if len(blocks) > 1 else []
        return [part for part in parts if part is not None]

    def _summed_terms(self, theta: Array) -> RowTerms:
        return _BlockTerms(self._parts, theta) if self._parts else self.terms(theta)

    def __getstate__(self) -> dict[str, Any]:
        """The parts are views or copies of the rows, and a worker can make them again."""
        return {name: value for name, value in vars(self).items() if name != "_parts"}

    def information(self, theta: Array) -> Array:
        """The information about θ given who was recorded. By default the observed one."""
        return -self.conditional(theta).hessian

    def nuisance(self, theta: Array) -> Nuisance | None:
        return None

    def unseen(self, x: Array, terms: RowTerms) -> tuple[float, float, float, Array, Array, Array]:
        unseen = math.expm1(x[0]) + self.unrecorded
        return unseen_part_in_threads(unseen, terms.log_never_seen, self.weights)

    def full(self, x: Array) -> Point:
        """The log-likelihood at x = (log(1 + N − n), θ)."""
        terms = self._summed_terms(x[1:])
        value, slope, curvature, allotted, spread, share = self.unseen(x, terms)
        in_theta = terms.both_derivatives(self.weights, allotted, spread, share)
        gradient, hessian = np.empty(len(x)), np.empty((len(x), len(x)))
        join_size(slope, curvature, spread, *in_theta, gradient, hessian)
        return from_unseen(x, value + terms.record_total(self.weights), gradient, hessian)

    def conditional(self, theta: Array) -> Point:
        """The log-likelihood of the records, given that they were made."""
        terms = self._summed_terms(theta)
        recorded = -np.expm1(terms.log_never_seen)
        unseen = self.weights * np.exp(terms.log_never_seen) / recorded
        value = terms.record_total(self.weights) - float(self.weights @ np.log(recorded))
        return Point(theta, value, *terms.derivatives(self.weights, unseen, unseen / recorded))

    def log_given_recorded(self, theta: Array) -> Array:
        """The log-probability of each row's record, given that there is one."""
        terms = self.terms(theta)
        return terms.log_record - np.log(-np.expm1(terms.log_never_seen))

    def inverse_probabilities(self, theta: Array) -> Array:
        """1 divided by each row's probability of being recorded."""
        return -1 / np.expm1(self._summed_terms(theta).log_never_seen)

    def shares(self, x: Array) -> Array:
        """Each row's share p of the population, at x = (log(1 + N − n), θ)."""
        sizes = self.weights + self.unseen(x, self.terms(x[1:]))[3]
        return sizes / sizes.sum()


class _BlockTerms(RowTerms):
    """The rows of a large study, whose blocks are shared among threads."""

    def __init__(self, parts: Sequence[RowLikelihood], theta: Array) -> None:
        self.log_never_seen = np.empty(sum(len(part.weights) for part in parts))
        self._blocks = blocks_of(len(self.log_never_seen))

        def of_part(part: RowLikelihood, block: slice) -> RowTerms:
            terms = part.terms(theta)
            self.log_never_seen[block] = terms.log_never_seen
            return terms

        self._terms = in_threads(of_part, parts, self._blocks)

    @cached_property
    def log_record(self) -> Array:  # type: ignore[override]
        return np.concatenate([own.log_record for own in self._terms])

    def _each(self, method: str, *by_row: Array) -> list[Any]:
        def of_block(terms: RowTerms, block: slice) -> Any:
            return getattr(terms, method)(*(own[block] for own in by_row))

        return in_threads(of_block, self._terms, self._blocks)

    def never_seen_gradient(self, coefficients: Array) -> Array:
        return np.sum(self._each("never_seen_gradient", coefficients), axis=0)

    def record_total(self, weights: Array) -> float:
        return sum(self._each("record_total", weights))

    def derivatives(self, *by_row: Array) -> Any:
        return tuple(map(sum, zip(*self._each("derivatives", *by_row), strict=True)))

    def both_derivatives(self, *by_row: Array) -> Any:
        return tuple(map(sum, zip(*self._each("both_derivatives", *by_row), strict=True)))


def scattered(centres: Sequence[Array], pairs: int, spread: float) -> list[Array]:
    """The centres, then pairs of starts on opposite sides of them. The seed is fixed."""
    jumps = np.random.default_rng(0).normal(0, spread, (pairs, len(centres[0])))
    around = [centres[i % len(centres)] + s * jump for i, jump in enumerate(jumps) for s in (1, -1)]
    return [*centres, *around]


def pilot_rows(captures: Array, parameters: int) -> Index | None:
    """Of very many rows, a seeded sample, if that holds enough recaptures to fit."""
    rows = len(captures)
    if rows < 4_000:
        return None
    chosen = np.sort(np.random.default_rng(0).integers(rows, size=rows // 32 + 1_000))
    return chosen if (captures[chosen] > 1).sum() >= 50 * parameters else None
