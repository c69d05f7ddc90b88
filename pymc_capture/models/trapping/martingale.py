"""The optimal martingale estimators, for hazards that vary with time (Yip et al., 2007, section 4).

Whatever the hazard, a capture is of a new animal with probability p = θU / (θU + L), where U
unmarked and L marked animals are at large. Equations 17 to 19 are the gradient of the sum of those
log-probabilities, so maximizing that sum solves them, and shows when they have no root.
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
_FEW = (
    "Less than 75% of the estimated population was caught. With a behavioral response the "
    "martingale estimate is then unreliable, and so is its interval."
)


@dataclass(frozen=True)
class Order:
    """Each capture made while a marked animal was at large: its kind, U − (N − n), and L."""

    new: Array
    to_come: Array
    marked: Array

    @classmethod
    def of(cls, catches: Catches) -> "Order":
        assert catches.times is not None and catches.recapture is not None
        again, new = catches.recapture, 1 - catches.recapture
        period = np.repeat(np.arange(len(catches.caught)), catches.caught.astype(int))
        opens = np.r_[True, (np.diff(catches.times) != 0) | (np.diff(period) != 0)]
        tie = opens.cumsum() - 1

        def before(kind: Array) -> Array:
            """Earlier captures of one kind, for the captures of that kind and of the other.

            Tied captures have no known order, so each takes its mean place among the other kind.
            """
            other = 1 - kind
            own, others = kind.cumsum() - kind, other.cumsum() - other
            place = (others - others[opens][tie] + 1) / (np.bincount(tie, other)[tie] + 1)
            return np.where(kind, own, own[opens][tie] + place * np.bincount(tie, kind)[tie])

        # Earlier periods caught each marked animal once, and once more for each recapture.
        marked = (catches.caught.cumsum() - catches.caught)[period] - before(again)
        keep = marked > 0
        return cls(new[keep], (catches.seen - before(new))[keep], marked[keep])

    def resampled(self, rng: np.random.Generator) -> "Order":
        chosen = rng.integers(len(self.new), size=len(self.new))
        return Order(self.new[chosen], self.to_come[chosen], self.marked[chosen])

    def __call__(self, x: Array) -> Point:
        unmarked, theta, total = self._at(x)
        new, size = self.new == 1, len(x)
        share, near = theta * unmarked / total, theta / total
        value = np.log(share[new]).sum() + np.log((self.marked / total)[~new]).sum()
        gradient = np.array([(1 / unmarked[new]).sum() - near.sum(), new.sum() - share.sum()])
        mixed = -near @ (1 - share)
        curvature = near @ near - (unmarked[new] ** -2.0).sum()
        hessian = np.array([[curvature, mixed], [mixed, -share @ (1 - share)]])
        return from_unseen(x, float(value), gradient[:size], hessian[:size, :size])

    def variation(self, x: Array) -> Array:
        """The predictable variation of the gradient, with the hazard estimated by the captures."""
        unmarked, theta, total = self._at(x)
        derivatives = np.array([math.exp(x[0]) / unmarked, np.ones(len(total))])[: len(x)]
        return (derivatives * theta * unmarked * self.marked / total**2) @ derivatives.T

    def theta_for(self, unseen: float) -> list[float]:
        odds = (self.new.sum() + 0.5) / (len(self.new) - self.new.sum())
        return [math.log(odds * self.marked.mean() / (unseen + self.to_come.mean() + 1))]

    def _at(self, x: Array) -> tuple[Array, float, Array]:
        unmarked, theta = math.expm1(x[0]) + self.to_come, np.exp(x[1:].sum())
        return unmarked, theta, theta * unmarked + self.marked


def martingale_estimate(order: Order, seen: float, response: bool) -> Estimate:
    if order.new.all():
        raise EstimationError(
            "No marked animal was caught again, so the martingale estimator has no finite value. "
            'If the hazard is constant, try method="full".'
        )
    guesses = [seen / 2, 0.0, 20 * seen] if response else [seen / 2]
    search = Search(order, seen, guesses, order.theta_for if response else lambda unseen: [])
    parameters = coefficients(["theta"], np.eye(1), 0, 1, LOG) if response else []
    estimate = search.estimate(parameters, Options("martingale"), _NO_ROOT)
    covariance, notes = np.full((1 + response,) * 2, math.nan), [_BOUNDARY.format(seen)]
    if seen < estimate.N:
        derivatives = [estimate.links[name].derivative(v) for name, v in estimate.values.items()]
        bread = np.diag(derivatives) @ estimate.found.covariance
        covariance = bread @ order.variation(estimate.found.point.x) @ bread.T
        notes = estimate.notes
    if response and seen < 0.75 * estimate.N:  # Their section 4.2.
        notes = [*notes, _FEW]
    estimate = replace(estimate, compute_covariance=lambda: Covariance(covariance), notes=notes)
    return replace(estimate, loglik=math.nan, maximum=None, quantities={}, profiles={})
