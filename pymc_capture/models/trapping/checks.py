"""The checks of a trapping study, from each period's derivatives in its own hazard."""

import math

import numpy as np

from custom_ops.kernels import Array
from custom_ops.kernels.trapping_times import MARKED_EXPOSURE, RECAPTURED
from pymc_capture.contract import Checks, Finding
from pymc_capture.errors import EstimationError
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.scores import (
    Absorbed,
    efficient_score,
    score_pvalue,
    sum_of_squares_tail,
)
from pymc_capture.models.trapping.likelihood import TrappingLikelihood
from pymc_capture.models.trapping.martingale import Order
from pymc_capture.results.checks.captures import LEAST_EXPECTED
from pymc_capture.results.checks.cells import pooled
from pymc_capture.results.checks.messages import response

_MOST_POOLS = 50
CATCHES_DO_NOT_FIT = (
    "The catches vary more than chance allows, as when weather or effort changes. The interval is "
    "too narrow, and N may be wrong in either direction. See fit.residuals(), and try {}."
)


class TrappingTests:
    def __init__(self, likelihood: TrappingLikelihood, estimate: Estimate) -> None:
        self._likelihood, self._catches, self._estimate = likelihood, likelihood.catches, estimate
        self._remedy = "a hazard for each period, in pc.trapping_likelihood"
        if self._catches.released:
            self._remedy = 'method="martingale", which lets the hazard vary'

    def checks(self) -> Checks:
        checks: Checks = {"fit": self.fit, "time": self.time}
        return checks | {"behavior": self.behavior} if self._catches.released else checks

    def _periods(self) -> tuple[Array, Array, Array]:
        """Each period's score and information in a factor on its hazards, and the cross terms."""
        estimate = self._estimate
        if not estimate.is_full:  # The martingale estimator lets the hazard take any course.
            raise Absorbed
        _, gradient, hessian = self._likelihood.by_period(
            estimate.N - estimate.seen, estimate.theta
        )
        cross = self._likelihood.chain.T @ -hessian[:, 1:].sum(axis=1)
        cross[0] *= 1 + estimate.N - estimate.seen
        return gradient[1:].sum(axis=0), -hessian[1:, 1:].sum(axis=(0, 1)), cross

    def _with_factors(self, design: Array) -> tuple[Array, Array, int]:
        """The gradient and information with these patterns, (terms, periods), in the log hazard."""
        (score, information, cross), point = self._periods(), self._estimate.found.point
        fitted = slice(int(point.x[0] == 0), None)  # An N on its bound is held there.
        mixed, own = cross[fitted] @ design.T, -point.hessian[fitted, fitted]
        matrix = np.block([[own, mixed], [mixed.T, (design * information) @ design.T]])
        return np.r_[point.gradient[fitted], design @ score], matrix, len(own)

    def fit(self) -> Finding:
        """Pearson's statistic of the periods, with each one's score as its residual."""
        information = self._periods()[1].clip(0)
        pool = pooled(information, max(LEAST_EXPECTED, information.sum() / _MOST_POOLS))
        score, covariance = efficient_score(*self._with_factors(np.eye(pool.max() + 1)[pool].T))
        spread = np.sqrt(np.bincount(pool, information))
        statistic = ((score / spread) ** 2).sum()
        pvalue, df = sum_of_squares_tail(statistic, covariance / np.outer(spread, spread))
        if df == 0:
            raise EstimationError("There are too few periods with a good catch.")
        return Finding(pvalue, CATCHES_DO_NOT_FIT.format(self._remedy))

    def time(self) -> Finding:
        """A trend or a curve in the hazard. Under removal, a trend looks like depletion."""
        place = np.linspace(-1, 1, len(self._catches.caught))
        if len(place) < 3:
            raise EstimationError("It needs three periods or more.")
        design = np.array([place, place**2] if self._catches.released else [place**2])
        return Finding(
            score_pvalue(*self._with_factors(design))[0],
            "The rate of capture changes over the study, beyond what depletion explains. If it "
            "falls, or the easy animals were caught first, N is too low. See "
            f"pc.plot_depletion(fit), and try {self._remedy}.",
            enough=self._catches.caught.sum() >= 40,
        )

    def behavior(self) -> Finding:
        catches, estimate = self._catches, self._estimate
        if self._likelihood.response or not catches.summary[MARKED_EXPOSURE].any():
            raise Absorbed
        size = math.log1p(estimate.N - estimate.seen)
        if estimate.is_full:
            free = TrappingLikelihood(catches, True)
            happy = free(np.r_[size, estimate.theta, estimate.theta]).gradient[2] > 0
            pvalue = math.erfc(math.sqrt(max(free.search().height() - estimate.loglik, 0)))
        else:
            order, x = Order.of(catches), np.array([size, 0.0])
            pvalue, shy = score_pvalue(order(x).gradient, order.variation(x), 1)
            happy = not shy
        enough = catches.summary[RECAPTURED].sum() >= 10
        return Finding(pvalue, response(happy, "behavioral_response=True"), enough)
