"""The optimal martingale estimators, for hazards that vary with time (Yip et al., 2007, section 4).

Whatever the hazard, a capture is of a new animal with probability p = θU / (θU + L), where U
unmarked and L marked animals are at large, and θ is the hazard of an unmarked animal over that of a
marked one. Equations 17 to 19 are the gradient of the sum of those log-probabilities, so maximizing
that sum solves them, and shows when they have no root.

A point x is (log(1 + N − n), log θ), where n is the number seen. Without a behavioral response θ is
1, and x has only its first element.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.errors import EstimationError
from pymc_capture.inference.estimate import Covariance, Estimate, Options
from pymc_capture.inference.newton import Point
from pymc_capture.inference.quantities import LOG, coefficients, from_unseen
from pymc_capture.models.trapping.data import Catches
from pymc_capture.models.trapping.depletion import Search

_NO_ROOT = (
    "The martingale equations have no finite root: the share of new animals in the catch does not "
    "show depletion. With a behavioral response they need most of the population to be caught. "
    'Try method="full", or behavioral_response=False.'
)
_BOUNDARY = (
    "The estimate of N is on the boundary: it equals the {:,.0f} seen. Some may still have been "
    'missed. The martingale estimator has no standard error or interval there; method="full" has '
    "a profile interval."
)
_TOO_FEW_CAUGHT = (
    "Less than 75% of the estimated population was caught. With a behavioral response the "
    "martingale estimate is then unreliable, and so is its interval."
)


@dataclass(frozen=True)
class CaptureSequence:
    """The sequence of new and marked captures, and the sum of their log-probabilities at x.

    It keeps only the captures made while a marked animal was at large, since any other was sure to
    be of a new animal.
    """

    new: Array  # (captures,): 1 for a new animal, and 0 for a recapture
    to_come: Array  # (captures,): U − (N − n), the unmarked animals that are yet to be caught
    marked: Array  # (captures,): L, just before the capture

    @classmethod
    def of(cls, catches: Catches) -> "CaptureSequence":
        """Count the animals at large just before each capture of a recapture study."""
        assert catches.times is not None and catches.recapture is not None
        recapture = catches.recapture
        new = 1 - recapture
        period = np.repeat(np.arange(len(catches.caught)), catches.caught.astype(int))
        # Captures at the same time of the same period form a tie. A lone capture is a tie of one.
        starts_tie = np.r_[True, (np.diff(catches.times) != 0) | (np.diff(period) != 0)]
        tie = starts_tie.cumsum() - 1

        def count_before(kind: Array) -> Array:
            """For every capture, count the earlier captures of one kind, which is flagged by 1s.

            Tied captures have no known order. So a capture of the other kind takes its mean place
            among the tied captures of this kind, and its count can be fractional.
            """
            other = 1 - kind
            kind_before = kind.cumsum() - kind
            other_before = other.cumsum() - other
            # On average, the jth of a tie's m others comes after a share j / (m + 1) of this kind.
            rank = other_before - other_before[starts_tie][tie] + 1
            place = rank / (np.bincount(tie, other)[tie] + 1)
            mean_count = kind_before[starts_tie][tie] + place * np.bincount(tie, kind)[tie]
            return np.where(kind, kind_before, mean_count)

        # Earlier periods caught each marked animal once, and once more for each recapture.
        marked = (catches.caught.cumsum() - catches.caught)[period] - count_before(recapture)
        keep = marked > 0
        return cls(new[keep], (catches.seen - count_before(new))[keep], marked[keep])

    def resampled(self, rng: np.random.Generator) -> "CaptureSequence":
        """A bootstrap copy, whose captures are drawn with replacement."""
        chosen = rng.integers(len(self.new), size=len(self.new))
        return CaptureSequence(self.new[chosen], self.to_come[chosen], self.marked[chosen])

    def __call__(self, x: Array) -> Point:
        unmarked, theta, total = self._relative_rates(x)
        new = self.new == 1
        size = len(x)
        p = theta * unmarked / total
        total_slope = theta / total  # the derivative of log(θU + L) in N
        value = np.log(p[new]).sum() + np.log((self.marked / total)[~new]).sum()
        # The derivatives are in (N, log θ), until from_unseen turns them into those in x.
        gradient = np.array([(1 / unmarked[new]).sum() - total_slope.sum(), new.sum() - p.sum()])
        mixed = -total_slope @ (1 - p)
        curvature = total_slope @ total_slope - (unmarked[new] ** -2.0).sum()
        hessian = np.array([[curvature, mixed], [mixed, -p @ (1 - p)]])
        return from_unseen(x, float(value), gradient[:size], hessian[:size, :size])

    def variation(self, x: Array) -> Array:
        """The predictable variation of the gradient, with the hazard estimated by the captures."""
        unmarked, theta, total = self._relative_rates(x)
        # Each capture adds p (1 − p) times the outer product of the gradient of logit p in x.
        derivatives = np.array([math.exp(x[0]) / unmarked, np.ones(len(total))])[: len(x)]
        return (derivatives * theta * unmarked * self.marked / total**2) @ derivatives.T

    def theta_for(self, unseen: float) -> list[float]:
        """A starting value of log θ, from the overall odds that a capture is of a new animal."""
        odds = (self.new.sum() + 0.5) / (len(self.new) - self.new.sum())
        return [math.log(odds * self.marked.mean() / (unseen + self.to_come.mean() + 1))]

    def _relative_rates(self, x: Array) -> tuple[Array, float, Array]:
        """The values at x of U for each capture, of θ, and of θU + L for each capture."""
        unmarked = math.expm1(x[0]) + self.to_come
        theta = np.exp(x[1:].sum())  # Without a response the sum is empty, and θ is 1.
        return unmarked, theta, theta * unmarked + self.marked


def martingale_estimate(order: CaptureSequence, seen: float, response: bool) -> Estimate:
    """Solve the martingale equations for N, and for θ if there is a behavioral ``response``."""
    if order.new.all():
        raise EstimationError(
            "No marked animal was caught again, so the martingale estimator has no finite value. "
            'If the hazard is constant, try method="full".'
        )
    guesses = [seen / 2, 0.0, 20 * seen] if response else [seen / 2]
    search = Search(order, seen, guesses, order.theta_for if response else lambda unseen: [])
    parameters = coefficients(["theta"], np.eye(1), 0, 1, LOG) if response else []
    estimate = search.estimate(parameters, Options("martingale"), _NO_ROOT)
    size = 2 if response else 1
    covariance = np.full((size, size), math.nan)
    notes = [_BOUNDARY.format(seen)]
    if seen < estimate.N:
        # The sandwich covariance of x, carried over to N and θ by the delta method.
        derivatives = [estimate.links[name].derivative(v) for name, v in estimate.values.items()]
        bread = np.diag(derivatives) @ estimate.required_maximum.covariance
        covariance = bread @ order.variation(estimate.required_maximum.point.x) @ bread.T
        notes = estimate.notes
    if response and seen < 0.75 * estimate.N:  # See section 4.2 of the paper.
        notes = [*notes, _TOO_FEW_CAUGHT]
    estimate = replace(estimate, compute_covariance=lambda: Covariance(covariance), notes=notes)
    # The objective is not the study's likelihood, so nothing may profile or compare it.
    return replace(estimate, loglik=math.nan, maximum=None, quantities={}, profiles={})
