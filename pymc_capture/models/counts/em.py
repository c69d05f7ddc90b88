"""The EM algorithm for count studies (Liu et al., 2022, section 2.3).

Two things are missing: the covariates of the unseen, and which single captures are excess ones, due
to inflation. The state is one vector, (log(1 + N − n), θ, log p), where n is the number seen, θ
holds the parameters and p is each row's share of the population. w is the share of individuals that
inflation leaves alone.

EM alone is very slow where most are unseen, so its steps are extrapolated (Varadhan and Roland,
2008). An extrapolated jump is kept only if it does as well as two plain steps.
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
    """A maximizer of the full likelihood of counts, by EM with extrapolated steps."""

    likelihood: CountLikelihood
    penalty: Penalty | None = None

    def __call__(self, surface: Surface, start: Array) -> tuple[Array, Sequence[float]]:
        """Iterate to convergence, and return (log(1 + N − n), θ) and each iteration's likelihood.

        N stays within the bounds of the ``surface``, which may hold it fixed.
        """
        size_bounds = surface.lower[:1], surface.upper[:1]
        start = np.clip(start, surface.lower, surface.upper)
        state = np.r_[start, np.log(self.likelihood.shares(start))]
        trace = [self.log_likelihood(state)]
        max_length = 4.0  # It grows after a jump that is kept, and shrinks after one that is not.
        stalled = 0  # the number of iterations in a row that gained nothing
        while stalled < 3 and len(trace) < 2000:
            first = self.step(state, *size_bounds)
            second = self.step(first, *size_bounds)
            change = first - state
            acceleration = second - 2 * first + state
            ratio = np.linalg.norm(change) / (np.linalg.norm(acceleration) + 1e-300)
            length = min(ratio, max_length)
            # A length of 1 lands on the second step, and a greater one goes beyond it.
            jump = state + 2 * length * change + length**2 * acceleration
            jump[:1] = np.clip(jump[:1], *size_bounds)
            jump = self.step(jump, *size_bounds)
            if self.log_likelihood(jump) >= self.log_likelihood(second):
                state = jump
                max_length = max(max_length, 4 * length)
            else:
                state = second
                max_length = max(2.0, length / 4)
            trace.append(self.log_likelihood(state))
            stalled = 0 if trace[-1] - trace[-2] > 1e-10 else stalled + 1
        return state[: len(start)], trace

    def log_likelihood(self, state: Array) -> float:
        """The log-likelihood at a state, without maximizing over p (the paper's equation 3)."""
        theta, shares = self._theta_and_shares(state)
        terms = self.likelihood.terms(theta)
        weights = self.likelihood.weights
        missed = float(shares @ np.exp(terms.log_never_seen))
        size_part = self._size_objective(missed)(state[:1]).value
        return float(size_part + weights @ (terms.log_record + np.log(shares / weights)))

    def step(self, state: Array, lower: Array, upper: Array) -> Array:
        """Take one E-step and one M-step. The bounds are those of log(1 + N − n)."""
        likelihood = self.likelihood
        theta, shares = self._theta_and_shares(state)
        terms = likelihood.terms(theta)

        # E-step: share the N − n unseen among the rows, and find how many of those seen in each row
        # are ordinary, which means not excess ones.
        unseen = shares * np.exp(terms.log_never_seen)
        unseen *= math.expm1(state[0]) / unseen.sum()
        ordinary = likelihood.weights
        if likelihood.law.inflation:
            # The slope of a single capture's log-probability in the logit of w is P(ordinary) − w.
            w = 1 / (1 + np.exp(-likelihood.predictors.at(theta)[-1]))
            ordinary_if_once = terms.record.gradient[-1] + w
            ordinary = ordinary * np.where(likelihood.counts == 1, ordinary_if_once, 1)

        # M-step: update θ and p from the completed data, and then N given both.
        theta = maximize(self._complete_data_objective(ordinary, unseen), theta, tolerance=1e-14)[
            0
        ].x
        shares = (likelihood.weights + unseen) / (likelihood.weights + unseen).sum()
        missed = shares @ np.exp(likelihood.terms(theta).log_never_seen)
        size = maximize(self._size_objective(missed), state[:1], lower, upper, tolerance=1e-14)[0]
        return np.r_[size.x, theta, np.log(shares)]

    def _theta_and_shares(self, state: Array) -> tuple[Array, Array]:
        """Take θ and p from a state. The shares are rescaled, as a jump changes their sum."""
        theta, log_shares = np.split(state[1:], [self.likelihood.predictors.size])
        shares = np.exp(log_shares - log_shares.max())
        return theta, shares / shares.sum()

    def _size_objective(self, missed: float) -> Objective:
        """The part of the log-likelihood that depends on N, as a function of log(1 + N − n).

        It is log C(N, n) + (N − n) log α, less any penalty. α, given as ``missed``, is the
        probability that a random member of the population is never seen.
        """
        seen = self.likelihood.weights.sum()
        log_missed = np.log(missed)

        def objective(x: Array) -> Point:
            value, slope, curvature = log_rising(math.exp(x[0]), seen)
            value += math.expm1(x[0]) * log_missed - math.lgamma(seen + 1)
            return from_unseen(x, value, np.array([slope + log_missed]), np.array([[curvature]]))

        return self.penalty.apply(objective) if self.penalty else objective

    def _complete_data_objective(self, ordinary: Array, unseen: Array) -> Objective:
        """The expected complete-data log-likelihood of θ, which is the paper's ℓ₁ + ℓ₂.

        It is a weighted regression of the counts, with the ``unseen`` as zeros, plus a logistic
        regression of being ``ordinary`` rather than excess.
        """
        likelihood = self.likelihood
        predictors = likelihood.predictors
        inflation = likelihood.law.inflation
        plain_law = replace(likelihood.law, inflation=None)
        plain = slice(plain_law.predictors)  # every predictor but the logit of w
        excess = likelihood.weights - ordinary

        def objective(theta: Array) -> Point:
            values = predictors.at(theta)
            record = plain_law.log_pmf(values, likelihood.counts)
            # q is the probability of no capture, without inflation.
            zeros = np.zeros_like(likelihood.counts)
            log_q, q_gradient, q_hessian = plain_law.log_pmf(values, zeros)
            gradient = np.zeros_like(values)
            hessian = np.zeros((len(values), *values.shape))
            value = ordinary @ record.value + unseen @ log_q
            q_slope = unseen  # the derivative of the value in each row's log q
            if inflation == "oizt":  # An excess one was caught too, with probability 1 − q.
                odds = 1 / np.expm1(-log_q)
                value = value + excess @ np.log(-np.expm1(log_q))
                q_slope = unseen - excess * odds
                q_curvature = -excess * odds * (1 + odds)
                hessian[plain, plain] = q_curvature * q_gradient[:, None] * q_gradient
            gradient[plain] = ordinary * record.gradient + q_slope * q_gradient
            hessian[plain, plain] += ordinary * record.hessian + q_slope * q_hessian
            if inflation:
                # Under "ztoi" the unseen escaped inflation too. Under "oizt" it never applied.
                uninflated = ordinary + unseen if inflation == "ztoi" else ordinary
                log_w = -np.logaddexp(0, -values[-1])
                log_rest = -np.logaddexp(0, values[-1])  # log(1 − w)
                value += uninflated @ log_w + excess @ log_rest
                gradient[-1] = uninflated * np.exp(log_rest) - excess * np.exp(log_w)
                hessian[-1, -1] = -(uninflated + excess) * np.exp(log_w + log_rest)
            return Point(
                theta, float(value), predictors.gradient(gradient), predictors.hessian(hessian)
            )

        return objective
