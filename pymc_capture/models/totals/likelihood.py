"""The likelihoods of totals. Each occasion takes each animal at large with some probability p.

    ℓ = Σ [log C(N − before, new) + log C(before, recaptured) + caught log p + missed log(1 − p)]

At any N the best θ is known, or nearly. So each also has its profile in plain floats, which is
many times quicker than arrays of three elements.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from custom_ops.kernels import Array
from custom_ops.kernels.special import log_rising
from pymc_capture.inference.newton import Point
from pymc_capture.inference.quantities import from_unseen
from pymc_capture.models.totals.data import Totals

Curve = tuple[float, float, float]
"""A value with its first and second derivatives."""

_CERTAIN = 30.0  # The logit, or the hazard, that stands for p = 1.


class TotalsLikelihood(ABC):
    """A likelihood in x = (log(1 + N − seen), θ). An occasion that tells nothing has p = 0."""

    def __init__(self, totals: Totals) -> None:
        self.totals, self.seen = totals, float(sum(totals.new.tolist()))

    @property
    @abstractmethod
    def escaped(self) -> Array:
        """How many of those ever seen were at large on each occasion, and were missed."""

    @abstractmethod
    def hazards(self, theta: Array) -> tuple[Array, Array, Array]:
        """Each occasion's −log(1 − p), with its derivatives in each θ, as (θ, occasions)."""

    @abstractmethod
    def hazard_tensor(self, theta: Any) -> Any:
        """The same hazards, of a PyTensor variable."""

    @abstractmethod
    def best_theta(self, unseen: float) -> Array:
        """The maximum at this N − seen."""

    @abstractmethod
    def best_captures(self, unseen: float) -> Curve:
        """The terms in p at that θ, with their derivatives in N."""

    def profile(self, unseen: float) -> Curve:
        """The profile log-likelihood without its constant, with its derivatives in N."""
        value, slope, curvature = log_rising(unseen + 1, self.seen)
        of_captures = self.best_captures(unseen)
        return value + of_captures[0], slope + of_captures[1], curvature + of_captures[2]

    @property
    def guess(self) -> float:
        """Of N − seen: as if the new animals went on falling as they have."""
        new = self.totals.new.tolist()
        missed = min((self.seen - new[0]) / max(self.seen - new[-1], 1), 0.9) ** len(new)
        return self.seen * missed / (1 - missed)

    def probabilities(self, theta: Array) -> Array:
        return -np.expm1(-self.hazards(theta)[0])

    @cached_property
    def constants(self) -> Array:
        totals, log_factorial = self.totals, lambda k: scipy.special.gammaln(k + 1)
        marked = log_factorial(totals.before) - log_factorial(totals.before - totals.recaptured)
        return marked - log_factorial(totals.recaptured) - log_factorial(totals.new)

    def by_occasion(self, unseen: float, theta: Array) -> Array:
        """The log-probability of each occasion's totals, given the earlier ones."""
        new, hazard = self.totals.new, self.hazards(theta)[0]
        left = unseen + self.seen - new.cumsum()
        chosen = [log_rising(x + 1, k)[0] for x, k in zip(left, new, strict=True)]
        caught = scipy.special.xlogy(self.totals.caught, -np.expm1(-hazard))
        return self.constants + chosen + caught - (unseen + self.escaped) * hazard

    @np.errstate(all="ignore")
    def __call__(self, x: Array) -> Point:
        unseen, caught = math.expm1(x[0]), self.totals.caught
        hazard, first, second = self.hazards(x[1:])
        odds = np.where(caught > 0, 1 / np.expm1(hazard), 0.0)
        score = caught * odds - unseen - self.escaped
        value, slope, curvature = log_rising(unseen + 1, self.seen)
        value += self.constants.sum() - (unseen + self.escaped) @ hazard
        value += scipy.special.xlogy(caught, -np.expm1(-hazard)).sum()
        # Each hazard depends on one element of θ, so θ's part of the Hessian is diagonal.
        hessian = np.diag(
            np.r_[curvature, second @ score - first**2 @ (caught * odds * (1 + odds))]
        )
        hessian[0, 1:] = hessian[1:, 0] = -first.sum(axis=1)
        return from_unseen(x, float(value), np.r_[slope - hazard.sum(), first @ score], hessian)


def _logistic_hazards(logits: Array, loadings: Array) -> tuple[Array, Array, Array]:
    p, q = scipy.special.expit([logits, -logits])[..., None]
    return np.logaddexp(0, logits) @ loadings, p * loadings, p * q * loadings


class EqualPasses(TotalsLikelihood):
    """Removal with one p, whose logit is θ (Moran, 1951)."""

    def __init__(self, totals: Totals) -> None:
        super().__init__(totals)
        self._passes = len(totals.caught)
        self._escapes = sum(k * catch for k, catch in enumerate(totals.caught.tolist()))

    @cached_property
    def escaped(self) -> Array:
        return self.seen - self.totals.caught.cumsum()

    def hazards(self, theta: Array) -> tuple[Array, Array, Array]:
        return _logistic_hazards(theta, np.ones((1, self._passes)))

    def hazard_tensor(self, theta: Any) -> Any:
        import pytensor.tensor as pt

        return pt.softplus(theta[0]) * np.ones(self._passes)

    def best_theta(self, unseen: float) -> Array:
        escapes = self._escapes + self._passes * unseen
        return np.array([math.log(self.seen / escapes) if escapes else _CERTAIN])

    def best_captures(self, unseen: float) -> Curve:
        n, passes = self.seen, self._passes
        if (escapes := self._escapes + passes * unseen) == 0:
            return 0.0, -math.inf, math.inf
        hazard = math.log1p(n / escapes)
        value = -n * math.log1p(escapes / n) - escapes * hazard
        return value, -passes * hazard, passes * passes * n / (escapes * (escapes + n))


class PassesWithEffort(TotalsLikelihood):
    """Removal with p = 1 − exp(−c × effort), where θ is log c."""

    def __init__(self, totals: Totals, effort: Array) -> None:
        super().__init__(totals)
        self._effort, self._total = effort, float(effort.sum())
        self._escapes = float(effort @ self.escaped)
        pairs = zip(totals.caught.tolist(), effort.tolist(), strict=True)
        self._passes = [(catch, spent) for catch, spent in pairs if catch]
        self._midway = float(totals.caught @ effort) / 2

    @cached_property
    def escaped(self) -> Array:
        return self.seen - self.totals.caught.cumsum()

    def hazards(self, theta: Array) -> tuple[Array, Array, Array]:
        hazard = np.exp(theta[0]) * self._effort
        return hazard, hazard[None], hazard[None]

    def hazard_tensor(self, theta: Any) -> Any:
        return theta[0].exp() * self._effort

    def _best_rate(self, escapes: float) -> tuple[float, float]:
        """The c at which Σ catch × effort × odds of escape equals the escapes, and its information.

        The sum is log-convex and the start is below the root, so Newton's steps cannot overshoot.
        """
        rate = self.seen / (escapes + self._midway)
        for _ in range(100):
            total = information = 0.0
            for catch, effort in self._passes:
                odds = 1 / math.expm1(min(rate * effort, 700.0))
                total += catch * effort * odds
                information += catch * effort * effort * odds * (1 + odds)
            step = math.log(total / escapes) * total / information
            rate += step
            if step < 1e-8 * rate:
                break
        return rate, information

    def best_theta(self, unseen: float) -> Array:
        escapes = self._escapes + self._total * unseen
        return np.log([self._best_rate(escapes)[0] if escapes else _CERTAIN / self._passes[0][1]])

    def best_captures(self, unseen: float) -> Curve:
        if (escapes := self._escapes + self._total * unseen) == 0:
            return 0.0, -math.inf, math.inf
        rate, information = self._best_rate(escapes)
        value = -rate * escapes
        for catch, effort in self._passes:
            value += catch * math.log(-math.expm1(-rate * effort))
        return value, -rate * self._total, self._total**2 / information


class Recaptures(TotalsLikelihood):
    """Darroch (1958). θ holds the logit of p on each occasion that has a catch."""

    def __init__(self, totals: Totals) -> None:
        super().__init__(totals)
        self.occasions = np.flatnonzero(totals.caught)
        self._catches = totals.caught[self.occasions]

    @cached_property
    def escaped(self) -> Array:
        return self.seen - self.totals.caught

    @cached_property
    def _loadings(self) -> Array:
        return 1.0 * (self.occasions[:, None] == np.arange(len(self.totals.caught)))

    def hazards(self, theta: Array) -> tuple[Array, Array, Array]:
        return _logistic_hazards(theta, self._loadings)

    def hazard_tensor(self, theta: Any) -> Any:
        import pytensor.tensor as pt

        return (pt.softplus(theta)[:, None] * self._loadings).sum(axis=0)

    @np.errstate(divide="ignore")
    def best_theta(self, unseen: float) -> Array:
        return np.minimum(np.log(self._catches / (self.seen - self._catches + unseen)), _CERTAIN)

    def best_captures(self, unseen: float) -> Curve:
        value = slope = curvature = 0.0
        for catch in self._catches.tolist():
            if (missed := self.seen - catch + unseen) == 0:
                slope, curvature = -math.inf, math.inf
                continue
            hazard = math.log1p(catch / missed)
            value -= catch * math.log1p(missed / catch) + missed * hazard
            slope -= hazard
            curvature += catch / (missed * (missed + catch))
        return value, slope, curvature
