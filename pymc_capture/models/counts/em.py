"""The EM algorithm for count studies (Liu et al., 2022, section 2.3).

Two things are missing: the covariates of the unseen, and which single captures are excess. The
state is (log(1 + N − n), θ, log p). EM alone crawls where most are unseen, so its steps are
extrapolated (Varadhan and Roland, 2008), and a jump is kept only if the likelihood does not fall.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from custom_ops.kernels import Array
from custom_ops.kernels.special import log_rising
from pymc_capture.inference.newton import Objective, Point, maximize
from pymc_capture.inference.penalty import Penalty
from pymc_capture.inference.quantities import from_unseen
from pymc_capture.inference.surface import Surface
from pymc_capture.models.counts.likelihood import CountLikelihood


@dataclass(frozen=True)
class ExpectationMaximization:
    likelihood: CountLikelihood
    penalty: Penalty | None = None

    def __call__(self, surface: Surface, start: Array) -> tuple[Array, Sequence[float]]:
        """Iterate from the start. N is held where the surface's bounds hold it."""
        bounds = surface.lower[:1], surface.upper[:1]
        start = np.clip(start, surface.lower, surface.upper)
        state = np.r_[start, np.log(self.likelihood.shares(start))]
        trace, longest, stalled = [self.log_likelihood(state)], 4.0, 0
        while stalled < 3 and len(trace) < 2000:
            first = self.step(state, *bounds)
            second = self.step(first, *bounds)
            change, acceleration = first - state, second - 2 * first + state
            length = min(np.linalg.norm(change) / (np.linalg.norm(acceleration) + 1e-300), longest)
            jump = state + 2 * length * change + length**2 * acceleration
            jump[:1] = np.clip(jump[:1], *bounds)
            jump = self.step(jump, *bounds)
            if self.log_likelihood(jump) >= self.log_likelihood(second):
                state, longest = jump, max(longest, 4 * length)
            else:
                state, longest = second, max(2.0, length / 4)
            trace.append(self.log_likelihood(state))
            stalled = 0 if trace[-1] - trace[-2] > 1e-10 else stalled + 1
        return state[: len(start)], trace

    def log_likelihood(self, state: Array) -> float:
        """Equation 3, with the shares p as they stand."""
        theta, shares = self._split(state)
        terms, weights = self.likelihood.terms(theta), self.likelihood.weights
        missed = float(shares @ np.exp(terms.log_never_seen))
        of_size = self._size_objective(missed)(state[:1]).value
        return float(of_size + weights @ (terms.log_record + np.log(shares / weights)))

    def step(self, state: Array, lower: Array, upper: Array) -> Array:
        """One E-step and one M-step."""
        likelihood, (theta, shares) = self.likelihood, self._split(state)
        terms = likelihood.terms(theta)
        unseen = shares * np.exp(terms.log_never_seen)
        unseen *= math.expm1(state[0]) / unseen.sum()
        ordinary = likelihood.weights
        if likelihood.law.inflation:
            # The slope of log h(1) in the logit of w is P(not an excess one) − w.
            w = 1 / (1 + np.exp(-likelihood.predictors.at(theta)[-1]))
            ordinary = ordinary * np.where(likelihood.counts == 1, terms.record[1][-1] + w, 1)
        theta = maximize(self._complete_data(ordinary, unseen), theta, tolerance=1e-14)[0].x
        shares = (likelihood.weights + unseen) / (likelihood.weights + unseen).sum()
        missed = shares @ np.exp(likelihood.terms(theta).log_never_seen)
        size = maximize(self._size_objective(missed), state[:1], lower, upper, tolerance=1e-14)[0]
        return np.r_[size.x, theta, np.log(shares)]

    def _split(self, state: Array) -> tuple[Array, Array]:
        theta, log_shares = np.split(state[1:], [self.likelihood.predictors.size])
        shares = np.exp(log_shares - log_shares.max())
        return theta, shares / shares.sum()

    def _size_objective(self, missed: float) -> Objective:
        """log C(N, n) + (N − n) log α, less any penalty."""
        seen, log_missed = self.likelihood.weights.sum(), np.log(missed)

        def objective(x: Array) -> Point:
            value, slope, curvature = log_rising(math.exp(x[0]), seen)
            value += math.expm1(x[0]) * log_missed - math.lgamma(seen + 1)
            return from_unseen(x, value, np.array([slope + log_missed]), np.array([[curvature]]))

        return self.penalty.apply(objective) if self.penalty else objective

    def _complete_data(self, ordinary: Array, unseen: Array) -> Objective:
        """Their ℓ₁ + ℓ₂: a weighted regression of the counts, and of w's indicator."""
        likelihood, inflation = self.likelihood, self.likelihood.law.inflation
        family, excess = replace(likelihood.law, inflation=None), likelihood.weights - ordinary
        own = slice(family.predictors)

        def objective(theta: Array) -> Point:
            values = likelihood.predictors.at(theta)
            record = family.log_pmf(values, likelihood.counts)
            log_q, q_gradient, q_hessian = family.log_pmf(values, np.zeros_like(likelihood.counts))
            gradient, hessian = np.zeros_like(values), np.zeros((len(values), *values.shape))
            value, first = ordinary @ record[0] + unseen @ log_q, unseen
            if inflation == "oizt":  # An excess one was caught too, with probability 1 − f(0).
                odds = 1 / np.expm1(-log_q)
                value, first = value + excess @ np.log(-np.expm1(log_q)), unseen - excess * odds
                hessian[own, own] = -excess * odds * (1 + odds) * q_gradient[:, None] * q_gradient
            gradient[own] = ordinary * record[1] + first * q_gradient
            hessian[own, own] += ordinary * record[2] + first * q_hessian
            if inflation:
                kept = ordinary + unseen * (inflation == "ztoi")
                log_w, log_rest = -np.logaddexp(0, -values[-1]), -np.logaddexp(0, values[-1])
                value += kept @ log_w + excess @ log_rest
                gradient[-1] = kept * np.exp(log_rest) - excess * np.exp(log_w)
                hessian[-1, -1] = -(kept + excess) * np.exp(log_w + log_rest)
            chain = likelihood.predictors
            return Point(theta, float(value), chain.gradient(gradient), chain.hessian(hessian))

        return objective
