"""The likelihoods of removal and recapture totals.

On each occasion every animal at large is caught with some probability p, which depends on the
parameters θ. With C the binomial coefficient, and the sum over the occasions,

    ℓ = Σ [log C(N − before, new) + log C(before, recaptured) + caught log p + missed log(1 − p)]

At any N the best θ has a closed form, or is a few Newton steps away. So each likelihood also gives
its profile in N. That uses plain floats, which are many times quicker than very short arrays.

Throughout, ``unseen`` is N − seen, and an occasion's hazard is −log(1 − p).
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

WithDerivatives = tuple[float, float, float]
"""A value with its first and second derivatives."""

_CERTAIN = 30.0  # The logit, or the hazard, that stands for p = 1.


class TotalsLikelihood(ABC):
    """The log-likelihood of totals, as a function of x = (log(1 + N − seen), θ).

    An occasion that carries no information, such as a pass without effort, has p = 0.
    """

    def __init__(self, totals: Totals) -> None:
        self.totals = totals
        self.seen = float(sum(totals.new.tolist()))

    @property
    @abstractmethod
    def escaped(self) -> Array:
        """How many of those ever seen were at large on each occasion, and were missed."""

    @abstractmethod
    def hazards(self, theta: Array) -> tuple[Array, Array, Array]:
        """Each occasion's hazard, then its first and second derivatives, each as (θ, occasions)."""

    @abstractmethod
    def hazard_tensor(self, theta: Any) -> Any:
        """Each occasion's hazard, where θ is a PyTensor variable."""

    @abstractmethod
    def best_theta(self, unseen: float) -> Array:
        """The θ that maximizes the likelihood at this N − seen."""

    @abstractmethod
    def capture_terms(self, unseen: float) -> WithDerivatives:
        """Σ [caught log p + missed log(1 − p)] at the best θ, with its derivatives in N."""

    def profile(self, unseen: float) -> WithDerivatives:
        """The profile log-likelihood without its constant, with its derivatives in N."""
        value, slope, curvature = log_rising(unseen + 1, self.seen)  # log N! / (N − seen)!
        captures = self.capture_terms(unseen)
        return value + captures[0], slope + captures[1], curvature + captures[2]

    @property
    def unseen_guess(self) -> float:
        """A starting value for N − seen, as if the numbers of new animals fell geometrically."""
        new = self.totals.new.tolist()
        # In a geometric series this ratio is 1 − p. The cap keeps the guess finite.
        missed = min((self.seen - new[0]) / max(self.seen - new[-1], 1), 0.9) ** len(new)
        return self.seen * missed / (1 - missed)

    def probabilities(self, theta: Array) -> Array:
        """Each occasion's probability of capture, p."""
        return -np.expm1(-self.hazards(theta)[0])

    @cached_property
    def constants(self) -> Array:
        """Each occasion's terms that depend on neither N nor θ."""

        def log_factorial(k: Array) -> Array:
            return scipy.special.gammaln(k + 1)

        totals = self.totals
        marked = log_factorial(totals.before) - log_factorial(totals.before - totals.recaptured)
        return marked - log_factorial(totals.recaptured) - log_factorial(totals.new)

    def by_occasion(self, unseen: float, theta: Array) -> Array:
        """The log-probability of each occasion's totals, given the earlier ones."""
        new = self.totals.new
        hazard = self.hazards(theta)[0]
        left = unseen + self.seen - new.cumsum()  # not yet caught, after each occasion
        log_orderings = [log_rising(x + 1, k)[0] for x, k in zip(left, new, strict=True)]
        log_captures = scipy.special.xlogy(self.totals.caught, -np.expm1(-hazard))
        return self.constants + log_orderings + log_captures - (unseen + self.escaped) * hazard

    @np.errstate(all="ignore")
    def __call__(self, x: Array) -> Point:
        """The log-likelihood at x, with its gradient and Hessian."""
        unseen = math.expm1(x[0])
        caught = self.totals.caught
        hazard, hazard_slope, hazard_curvature = self.hazards(x[1:])
        odds = np.where(caught > 0, 1 / np.expm1(hazard), 0.0)  # of escape, (1 − p) / p
        score = caught * odds - unseen - self.escaped  # the derivative in each occasion's hazard
        value, slope, curvature = log_rising(unseen + 1, self.seen)
        value += self.constants.sum() - (unseen + self.escaped) @ hazard
        value += scipy.special.xlogy(caught, -np.expm1(-hazard)).sum()
        # Each hazard depends on one element of θ, so θ's part of the Hessian is diagonal.
        hessian = np.diag(
            np.r_[
                curvature, hazard_curvature @ score - hazard_slope**2 @ (caught * odds * (1 + odds))
            ]
        )
        hessian[0, 1:] = hessian[1:, 0] = -hazard_slope.sum(axis=1)
        return from_unseen(
            x, float(value), np.r_[slope - hazard.sum(), hazard_slope @ score], hessian
        )


def _logistic_hazards(logits: Array, loadings: Array) -> tuple[Array, Array, Array]:
    """The hazards and their two derivatives, where θ holds the logits of p.

    ``loadings`` is (θ, occasions), with a 1 where an occasion uses that logit.
    """
    p, q = scipy.special.expit([logits, -logits])[..., None]
    return np.logaddexp(0, logits) @ loadings, p * loadings, p * q * loadings


class EqualEffortLikelihood(TotalsLikelihood):
    """The likelihood of removal with the same p in every pass (Moran, 1951). θ is logit p."""

    def __init__(self, totals: Totals) -> None:
        super().__init__(totals)
        self._passes = len(totals.caught)
        # An animal caught in pass k, counting from 0, had escaped k times.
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
        # The best odds of capture are the captures divided by the escapes.
        return np.array([math.log(self.seen / escapes) if escapes else _CERTAIN])

    def capture_terms(self, unseen: float) -> WithDerivatives:
        n, passes = self.seen, self._passes
        escapes = self._escapes + passes * unseen
        if escapes == 0:  # Everyone was caught in the first pass, so p = 1.
            return 0.0, -math.inf, math.inf
        hazard = math.log1p(n / escapes)
        value = -n * math.log1p(escapes / n) - escapes * hazard
        return value, -passes * hazard, passes * passes * n / (escapes * (escapes + n))


class UnequalEffortLikelihood(TotalsLikelihood):
    """The likelihood of removal with p = 1 − exp(−c × effort). θ is log c, the log catchability."""

    def __init__(self, totals: Totals, effort: Array) -> None:
        super().__init__(totals)
        self._effort = effort
        self._total_effort = float(effort.sum())
        self._escapes = float(effort @ self.escaped)  # the effort that those seen escaped
        pairs = zip(totals.caught.tolist(), effort.tolist(), strict=True)
        self._with_catch = [(catch, spent) for catch, spent in pairs if catch]
        self._half_catch_effort = float(totals.caught @ effort) / 2

    @cached_property
    def escaped(self) -> Array:
        return self.seen - self.totals.caught.cumsum()

    def hazards(self, theta: Array) -> tuple[Array, Array, Array]:
        hazard = np.exp(theta[0]) * self._effort
        return hazard, hazard[None], hazard[None]

    def hazard_tensor(self, theta: Any) -> Any:
        return theta[0].exp() * self._effort

    def _best_rate(self, escapes: float) -> tuple[float, float]:
        """Find the best catchability c, and its observed information.

        ``escapes`` is the effort that animals escaped, summed over all N of them. The best c makes
        Σ catch × effort × odds of escape equal to that. The sum is log-convex in c and the start is
        below the root, so Newton's steps on its logarithm cannot overshoot.
        """
        # The start solves the equation with the lower bound 1/x − 1/2 in place of 1/(eˣ − 1).
        rate = self.seen / (escapes + self._half_catch_effort)
        for _ in range(100):
            total = information = 0.0
            for catch, effort in self._with_catch:
                odds = 1 / math.expm1(min(rate * effort, 700.0))  # The cap avoids an overflow.
                total += catch * effort * odds
                information += catch * effort * effort * odds * (1 + odds)
            step = math.log(total / escapes) * total / information
            rate += step
            if step < 1e-8 * rate:
                break
        return rate, information

    def best_theta(self, unseen: float) -> Array:
        escapes = self._escapes + self._total_effort * unseen
        return np.log(
            [self._best_rate(escapes)[0] if escapes else _CERTAIN / self._with_catch[0][1]]
        )

    def capture_terms(self, unseen: float) -> WithDerivatives:
        escapes = self._escapes + self._total_effort * unseen
        if escapes == 0:  # Everyone was caught in the first pass with any effort, so p = 1.
            return 0.0, -math.inf, math.inf
        rate, information = self._best_rate(escapes)
        value = -rate * escapes
        for catch, effort in self._with_catch:
            value += catch * math.log(-math.expm1(-rate * effort))
        return value, -rate * self._total_effort, self._total_effort**2 / information


class RecaptureLikelihood(TotalsLikelihood):
    """Darroch's (1958) likelihood of recapture totals, with a free p for each occasion.

    θ holds logit p for each of the ``occasions`` that have a catch. The others have p = 0.
    """

    def __init__(self, totals: Totals) -> None:
        super().__init__(totals)
        self.occasions = np.flatnonzero(totals.caught)
        self._catches = totals.caught[self.occasions]

    @cached_property
    def escaped(self) -> Array:
        return self.seen - self.totals.caught

    @cached_property
    def _loadings(self) -> Array:
        """A (θ, occasions) matrix with a 1 where an element of θ belongs to an occasion."""
        return (self.occasions[:, None] == np.arange(len(self.totals.caught))).astype(float)

    def hazards(self, theta: Array) -> tuple[Array, Array, Array]:
        return _logistic_hazards(theta, self._loadings)

    def hazard_tensor(self, theta: Any) -> Any:
        import pytensor.tensor as pt

        return (pt.softplus(theta)[:, None] * self._loadings).sum(axis=0)

    @np.errstate(divide="ignore")
    def best_theta(self, unseen: float) -> Array:
        # The best p of an occasion is its catch divided by N.
        return np.minimum(np.log(self._catches / (self.seen - self._catches + unseen)), _CERTAIN)

    def capture_terms(self, unseen: float) -> WithDerivatives:
        value = slope = curvature = 0.0
        for catch in self._catches.tolist():
            missed = self.seen - catch + unseen
            if missed == 0:  # This occasion caught everyone, so its p = 1.
                slope, curvature = -math.inf, math.inf
                continue
            hazard = math.log1p(catch / missed)
            value -= catch * math.log1p(missed / catch) + missed * hazard
            slope -= hazard
            curvature += catch / (missed * (missed + catch))
        return value, slope, curvature
