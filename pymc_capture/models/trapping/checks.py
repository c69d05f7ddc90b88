"""Tests of a trapping study's assumptions.

Most are score tests, which ask whether multiplying the hazards of some periods by a factor would
improve the fit.
"""

import math

import numpy as np

from custom_ops.kernels import Array
from custom_ops.kernels.trapping.times import MARKED_EXPOSURE, RECAPTURED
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
from pymc_capture.models.trapping.martingale import CaptureSequence
from pymc_capture.remedies import RESIDUALS, Hint, Look, Remedy
from pymc_capture.results.checks.captures import LEAST_EXPECTED
from pymc_capture.results.checks.cells import pooled
from pymc_capture.results.checks.messages import response_message

_MOST_POOLS = 50
_VARYING_HAZARD = (
    Remedy(method="martingale"),
    Hint("a hazard for each period in pc.trapping_likelihood", ""),
)


class TrappingTests:
    """The tests of one trapping fit: overall fit, change over time and behavioral response."""

    def __init__(self, likelihood: TrappingLikelihood, estimate: Estimate) -> None:
        self._likelihood = likelihood
        self._catches = likelihood.catches
        self._estimate = estimate

    def checks(self) -> Checks:
        """The tests that apply to this design, by name and not yet run."""
        checks: Checks = {"fit": self.fit, "time": self.time}
        return checks | {"behavior": self.behavior} if self._catches.released else checks

    def _period_scores(self) -> tuple[Array, Array, Array]:
        """The score and information of each period, in the log of a factor on its hazards.

        The third result is the information shared between those factors and the fitted coordinates
        (log(1 + N − n), log rates), as (coordinates, periods).
        """
        estimate = self._estimate
        if not estimate.is_full:  # The martingale estimator lets the hazard take any course.
            raise Absorbed
        _, gradient, hessian = self._likelihood.by_period(
            estimate.N - estimate.seen, estimate.theta
        )
        # The factor adds to both log α and log β, so their derivatives, from row 1 on, are summed.
        cross = self._likelihood.chain.T @ -hessian[:, 1:].sum(axis=1)
        cross[0] *= 1 + estimate.N - estimate.seen  # from N to log(1 + N − n)
        return gradient[1:].sum(axis=0), -hessian[1:, 1:].sum(axis=(0, 1)), cross

    def _with_extra_terms(self, design: Array) -> tuple[Array, Array, int]:
        """The gradient and information of the model with extra terms in the log hazard.

        ``design`` is (terms, periods). The fitted parameters come first, and the third result is
        their number.
        """
        score, information, cross = self._period_scores()
        point = self._estimate.required_maximum.point
        fitted = slice(1 if point.x[0] == 0 else 0, None)  # An N on its bound is held there.
        mixed = cross[fitted] @ design.T
        fitted_information = -point.hessian[fitted, fitted]
        extra_information = (design * information) @ design.T
        matrix = np.block([[fitted_information, mixed], [mixed.T, extra_information]])
        return np.r_[point.gradient[fitted], design @ score], matrix, len(fitted_information)

    def fit(self) -> Finding:
        """Test the overall fit by Pearson's statistic, with each period's score as its residual."""
        information = self._period_scores()[1].clip(0)
        # Neighbouring periods are pooled until each pool's score is roughly normal.
        pool = pooled(information, max(LEAST_EXPECTED, information.sum() / _MOST_POOLS))
        indicators = np.eye(pool.max() + 1)[pool].T
        score, covariance = efficient_score(*self._with_extra_terms(indicators))
        spread = np.sqrt(np.bincount(pool, information))
        statistic = ((score / spread) ** 2).sum()
        pvalue, df = sum_of_squares_tail(statistic, covariance / np.outer(spread, spread))
        if df == 0:
            raise EstimationError("There are too few periods with a good catch.")
        return Finding(
            pvalue,
            "The catches vary more than chance allows, as when weather or effort changes. The "
            "interval is too narrow, and N may be wrong in either direction.",
            advice=[RESIDUALS, *_VARYING_HAZARD],
        )

    def time(self) -> Finding:
        """Test for a linear or quadratic trend in the log hazard over the periods."""
        place = np.linspace(-1, 1, len(self._catches.caught))
        if len(place) < 3:
            raise EstimationError("It needs three periods or more.")
        # Under removal a linear trend looks like depletion, so only the curve is tested.
        design = np.array([place, place**2] if self._catches.released else [place**2])
        return Finding(
            score_pvalue(*self._with_extra_terms(design))[0],
            "The rate of capture changes over the study, beyond what depletion explains. If it "
            "falls, or the easy animals were caught first, N is too low.",
            enough=self._catches.caught.sum() >= 40,
            advice=[Look("pc.plot_depletion(fit)"), *_VARYING_HAZARD],
        )

    def behavior(self) -> Finding:
        """Test whether marked animals are caught at another rate than unmarked ones."""
        catches, estimate = self._catches, self._estimate
        if self._likelihood.response or not catches.summary[MARKED_EXPOSURE].any():
            raise Absorbed
        size_coordinate = math.log1p(estimate.N - estimate.seen)
        if estimate.is_full:
            with_response = TrappingLikelihood(catches, True)
            # Marked animals are trap-happy if raising β above α would raise the likelihood.
            trap_happy = (
                with_response(np.r_[size_coordinate, estimate.theta, estimate.theta]).gradient[2]
                > 0
            )
            # This is the tail of χ² with 1 df, at twice the gain in log-likelihood.
            pvalue = math.erfc(math.sqrt(max(with_response.search().height() - estimate.loglik, 0)))
        else:
            # A score test of log(α / β) = 0. A positive score means that marked animals are shy.
            order = CaptureSequence.of(catches)
            x = np.array([size_coordinate, 0.0])
            pvalue, trap_shy = score_pvalue(order(x).gradient, order.variation(x), 1)
            trap_happy = not trap_shy
        enough = catches.summary[RECAPTURED].sum() >= 10
        advice = [Remedy({"behavioral_response": True})]
        return Finding(pvalue, response_message(trap_happy), enough, advice)
