"""The profile likelihood of one quantity: its ratio statistic, and the limits of its interval.

The profile is the log-likelihood maximized over everything else, with the quantity held at a
value. As that value changes, the maxima trace a path, called the *ridge*. This module follows the
ridge outwards from the estimate, and tries other starts where a higher ridge may exist.

x stands for the optimizer's coordinates, and y for the profile's: those of x, with one replaced by
the quantity on its link scale. A *position* is a value of that coordinate of y. A *side* is −1
below the estimate, and +1 above it.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from custom_ops.kernels import Array
from custom_ops.kernels.threads import one_blas_thread
from pymc_capture.errors import EstimationError
from pymc_capture.inference.newton import Point, curvatures, movable
from pymc_capture.inference.quantities import Quantity
from pymc_capture.inference.surface import SAME_HEIGHT, Maximum, Surface

CUTOFF_95 = 1.959963984540054**2  # the 95% point of χ² on one degree of freedom
NO_FINITE_ESTIMATE = (
    "There is no finite estimate of N: the likelihood keeps rising, or stays flat, as N changes. "
    "The data say too little about the unseen for this model."
)

# A parameter is followed this far from its estimate, in whitened units or standard errors.
_SPAN = 60.0
# Beyond this distance from the estimate, other starts are tried too. The unseen can then gather in
# different rows, and each choice is a separate local maximum.
_FAR = 0.2


class HigherPoint(EstimationError):
    """Raised when the profile finds a point x that is higher than the supposed maximum."""

    def __init__(self, x: Array) -> None:
        super().__init__(
            "The profile found a higher likelihood than the fit did, so the estimate is only a "
            "local maximum. The data cannot support this model: try one with fewer parameters."
        )
        self.x = x


class LostRidge(EstimationError):
    """Raised when the profile has no smooth path to follow."""


class Profile:
    """The profile likelihood of one quantity around a maximum.

    If the quantity is not one of the optimizer's coordinates, the surface is rewritten so that it
    is. Holding the quantity fixed is then a matter of holding one coordinate.
    """

    def __init__(self, maximum: Maximum, quantity: Quantity) -> None:
        self._maximum = maximum
        self._quantity = quantity
        self._limits: dict[tuple[int, float], float] = {}  # those found, by side and cut-off
        if quantity.coordinate is not None:
            self._index = quantity.coordinate  # the coordinate of y that holds the quantity
            self._unit = 1.0  # that coordinate is the linked quantity divided by this
            self._surface = maximum.surface
            self._top = maximum.point  # the maximum, in the coordinates y
            return
        linked = quantity.linked(maximum.point.x)
        gradient = linked.gradient
        # Replace the coordinate on which the quantity depends most, so that it can be solved for.
        self._index = index = int(np.abs(gradient).argmax())
        self._unit = math.sqrt(max(gradient @ gradient, gradient @ maximum.covariance @ gradient))
        if self._unit == 0:
            raise EstimationError(f"{quantity.name} is fixed, so it has no profile.")
        lower, upper = maximum.surface.lower.copy(), maximum.surface.upper.copy()
        lower[index], upper[index] = linked.value / self._unit + np.array([-_SPAN, _SPAN])
        if quantity.link.name == "unseen":
            lower[index] = 0.0
        starts = [self._to_y(start) for start in maximum.surface.starts]
        self._surface = Surface(self._objective, lower, upper, starts, maximum.surface.multimodal)
        self._top = self._objective(self._to_y(maximum.point.x))

    def _to_y(self, x: Array) -> Array:
        """Convert the optimizer's coordinates to the profile's."""
        y = x.copy()
        y[self._index] = self._quantity.linked(x).value / self._unit
        return y

    def _solve_for_x(self, y: Array) -> Point:
        """Convert y back to x, by Newton's method in the replaced coordinate.

        Returns the linked quantity and its derivatives there, as a Point whose ``x`` is the answer.
        """
        x = y.copy()
        x[self._index] = self._maximum.point.x[self._index]
        for _ in range(60):
            linked = self._quantity.linked(x)
            error = y[self._index] * self._unit - linked.value
            if abs(error) <= 1e-11 * (self._unit + abs(linked.value)):
                return linked
            x = x.copy()
            x[self._index] += error / linked.gradient[self._index]
        return Point.impossible(y)

    def _objective(self, y: Array) -> Point:
        """The log-likelihood, with its gradient and Hessian, in the profile's coordinates."""
        linked = self._solve_for_x(y)
        k = self._index
        surface = self._maximum.surface
        if not (linked.finite and surface.lower[k] <= linked.x[k] <= surface.upper[k]):
            return Point.impossible(y)
        point = surface.objective(linked.x)
        # x[k] is an implicit function of y. Its gradient is row k of the Jacobian, and its second
        # derivatives bring in the quantity's Hessian.
        jacobian = np.eye(len(y))
        jacobian[k] = -linked.gradient / linked.gradient[k]
        jacobian[k, k] = self._unit / linked.gradient[k]
        hessian = point.hessian - point.gradient[k] / linked.gradient[k] * linked.hessian
        return Point(y, point.value, point.gradient @ jacobian, jacobian.T @ hessian @ jacobian)

    @one_blas_thread
    @np.errstate(all="ignore")
    def limit(self, side: int, cutoff: float) -> float:
        """Find one limit of the interval: where the ratio statistic last crosses the cut-off."""
        if (side, cutoff) not in self._limits:
            target = self._top.value - cutoff / 2
            # N can equal the number seen. Every other bound stands for infinity.
            bound_is_attainable = side < 0 and self._quantity.link.name == "unseen"
            is_total = bound_is_attainable and self._quantity.coordinate is None
            if is_total and self._height_with_none_unseen() > target:
                return self._quantity.link.origin
            try:
                position = self._outermost_crossing(side, target)
            except LostRidge:
                position = self._bisect_limit(side, target)
            if position == self._bound(side) and not bound_is_attainable:
                position = side * math.inf
            self._limits[side, cutoff] = self._quantity.link.inverse(position * self._unit)
        return self._limits[side, cutoff]

    @one_blas_thread
    @np.errstate(all="ignore")
    def statistics(self, values: Array) -> Array:
        """The ratio statistic at each value: twice the profile's fall from the maximum."""
        linked = np.array([self._quantity.link.forward(value) for value in values]) / self._unit
        # An end of the range, such as a probability of 1, is infinite on the link scale.
        within_bounds = np.clip(linked, self._bound(-1), self._bound(1))
        positions = np.where(np.isinf(linked), within_bounds, linked)
        offsets = positions - self._top.x[self._index]
        heights = np.empty(len(positions))
        # Work outwards, so that each search starts from the last point on its side.
        last_point = {-1: self._top, 1: self._top}
        for i in np.argsort(np.abs(offsets)):
            side = 1 if offsets[i] > 0 else -1
            point = self._maximize_others(self._follow_ridge(last_point[side], positions[i]))
            point = last_point[side] = self._best_mode(point)
            heights[i] = point.value
        return np.maximum(2 * (self._top.value - heights), 0)

    def _height_with_none_unseen(self) -> float:
        """The profile of a total of several population sizes, where each equals its number seen."""
        surface = self._maximum.surface
        x = self._maximum.point.x
        for index in np.flatnonzero(self._quantity.linked(x).gradient).tolist():
            surface = surface.holding(index, surface.lower[index])
        return surface.maximize(x)[0].value

    def _bound(self, side: int) -> float:
        """The farthest position that is searched on one side."""
        end = (self._surface.upper if side > 0 else self._surface.lower)[self._index]
        return float(end)

    def _outermost_crossing(self, side: int, target: float) -> float:
        """Find the farthest position on one side at which the profile falls to ``target``."""
        # Any local maximum above the target is inside the interval, so start from the outermost.
        others = [local.x for local in self._maximum.others if local.value > target]
        point = self._top
        for y in map(self._to_y, others):
            if side * (y - point.x)[self._index] > 1e-3:
                point = self._surface.objective(y)
        for _ in range(20):
            # Another ridge may still be above the target at this crossing. If so, follow it on.
            position, point = self._crossing(point, side, target)
            better = point if position == self._bound(side) else self._best_mode(point)
            if better.value < max(point.value, target) + 2e-4:
                break
            point = better
        return position

    def _bisect_limit(self, side: int, target: float) -> float:
        """Find a limit by bisection, maximizing from every start at each position.

        This is slow, but needs no ridge to follow.
        """
        inside = self._top  # a point above the target
        outside = self._bound(side)  # a position beyond it
        position = outside
        while abs(outside - inside.x[self._index]) > 1e-6:
            held = self._surface.holding(self._index, position)
            candidates = [held.maximize(x, 1e-6)[0] for x in (inside.x, *self._surface.starts)]
            best = self._check_not_higher(max(candidates, key=lambda point: point.value))
            if not best.finite:
                raise self._lost_ridge_error()
            if best.value > target:
                inside = best
            else:
                outside = position
            position = (inside.x[self._index] + outside) / 2
        return outside

    def _best_mode(self, point: Point) -> Point:
        """Return the highest maximum at this point's position, trying other starts if need be."""
        surface = self._surface
        position = point.x[self._index]
        held = surface.holding(self._index, position)
        distance = position - self._top.x[self._index]
        # A parameter that has drifted to the end of its range has no slope to bring it back.
        stalled = (curvatures(point, movable(point, held.lower, held.upper))[0] < 1e-3).any()
        contested = surface.multimodal and (distance < -_FAR or self._maximum.contested)
        is_far = distance > _FAR and surface.concave_given != self._index
        if not (stalled or contested or is_far):
            return point
        known = [point]
        for start in surface.starts:
            rival, converged = held.maximize(start, tolerance=2e-5, known=known)
            if converged and not any(rival is local for local in known):
                known.append(rival)
            if rival.value > point.value + SAME_HEIGHT and self._keeps_class_labels(rival):
                point = self._check_not_higher(rival)
        return point

    def _keeps_class_labels(self, point: Point) -> bool:
        """Whether the quantity keeps its value when the latent classes are put in order.

        If not, the classes have swapped labels, and the point profiles another class's parameter.
        """
        canonical = self._maximum.surface.canonical
        if canonical is None or self._quantity.coordinate is not None:
            return True
        position = self._to_y(canonical(self._solve_for_x(point.x).x))[self._index]
        return abs(position - point.x[self._index]) < 1e-6

    def _check_not_higher(self, point: Point) -> Point:
        """Return the point, or raise HigherPoint if it is above the supposed maximum."""
        if point.value > self._top.value + 1e-4:
            raise HigherPoint(self._solve_for_x(point.x).x)
        return point

    def _maximize_others(self, point: Point) -> Point:
        """Climb onto the ridge: maximize over the other coordinates, at this point's position."""
        held = self._surface.holding(self._index, point.x[self._index])
        point, converged = held.maximize(point, tolerance=1e-9)
        if not (converged or held.maximize(point, tolerance=1e-4)[1]):
            raise self._lost_ridge_error()
        return self._check_not_higher(point)

    def _follow_ridge(self, point: Point, position: float) -> Point:
        """Follow the ridge to a position, in steps short enough to stay on it."""
        reach = 1.0
        for _ in range(200):
            step = position - point.x[self._index]
            goal = position if abs(step) <= reach else position - step + math.copysign(reach, step)
            ridge = Ridge.at(self._surface, self._index, point)
            point = self._step_along_ridge(point, ridge, goal)
            if point.x[self._index] == position:
                return point
            point = self._maximize_others(point)
            reach = 2 * reach
        raise self._lost_ridge_error()

    def _step_along_ridge(self, point: Point, ridge: "Ridge", goal: float) -> Point:
        """Step to the position ``goal``, moving the other coordinates as the ridge predicts.

        The step is halved for as long as the log-likelihood falls much more than predicted.
        """
        for halvings in range(40):
            step = goal - point.x[self._index]
            # The shift onto the ridge can be wrong too. With both halved, the change tends to 0.
            change = ridge.shift / 2**halvings + step * ridge.tangent
            expected_fall = abs(step * ridge.slope) + abs(step * step * ridge.curvature)
            # A long change is usually a parameter that hardly matters, so try a short one first.
            short_share = (4 + 4 * abs(step)) / (np.linalg.norm(change) + 1e-300)
            for share in (short_share, 1.0) if short_share < 1 else (1.0,):
                y = np.clip(point.x + share * change, self._surface.lower, self._surface.upper)
                y[self._index] = goal
                moved = self._surface.objective(y)
                if moved.finite and moved.value > point.value - 10 - 3 * expected_fall:
                    return moved
            goal -= step / 2
        raise self._lost_ridge_error()

    def _crossing(self, point: Point, side: int, target: float) -> tuple[float, Point]:
        """Find where the ridge through a point falls to ``target``, and a point close to there.

        The position and the other parameters are solved for together (Venzon and Moolgavkar, 1988).
        Where the quadratic model is unreliable, the others are maximized in full. A step that
        leaves the known bracket is replaced by bisection.
        """
        index = self._index
        bound = self._bound(side)
        # The crossing lies between the positions ``inside`` and, once it is known, ``outside``.
        inside = point.x[index]
        outside = None
        last_inside = point
        reach = 1.0  # the longest step allowed
        for attempt in range(200):
            position = float(point.x[index])
            ridge = Ridge.at(self._surface, index, point)
            is_low_at_bound = position == bound and point.value < target
            must_maximize = ridge.gain > 0.2 or attempt > 6 or is_low_at_bound
            if must_maximize:
                point = self._maximize_others(point)
                ridge = Ridge.at(self._surface, index, point)
            gain = 0.0 if must_maximize else ridge.gain
            # Estimate how far the ridge at this position lies above the target.
            excess = self._check_not_higher(point).value + gain - target
            if point.value > target:
                inside, last_inside = position, point
                if position == bound:
                    return position, point
            elif excess < -10 * gain:  # Below the target, even if the gain is far off.
                outside = position
            step = side * _step_to_target(excess, side * ridge.slope, ridge.curvature, reach)
            if abs(excess) < 0.03 and gain < 1e-4 and abs(step) < 1e-3:
                return (position + step if side * (bound - position - step) > 0 else bound), point
            if outside is not None and abs(outside - inside) < 1e-8:
                if last_inside.value - target < 1e-3:
                    return inside, last_inside
                # A profile has no jumps, so the outer point was on a lower ridge. Go back inside.
                point = last_inside
                outside = None
                reach = 0.1
                continue
            goal = position + step if side * (bound - position - step) > 0 else bound
            overshoots = outside is not None and side * (goal - outside) >= 0
            if side * (goal - inside) <= 0 or overshoots:
                goal = (inside + (position if outside is None else outside)) / 2
            reach = max(reach, 2 * abs(step))
            point = self._step_along_ridge(point, ridge, goal)
        raise self._lost_ridge_error()

    def _lost_ridge_error(self) -> EstimationError:
        return LostRidge(
            f"The profile likelihood of {self._quantity.name} could not be followed. "
            "Try a model with fewer parameters."
        )


def global_maximum(
    surface: Surface, size: Quantity, starts: Iterable[Array] | None = None
) -> tuple[Maximum, Profile]:
    """Find the highest maximum of a surface, and return it with the profile of N (``size``).

    On a multimodal surface, following that profile to its 95% limits is a further search. If it
    meets a higher point, the maximization starts again from there.
    """
    maximum = Maximum.of(surface, starts)
    for _ in range(20):
        profile = Profile(maximum, size)
        try:
            if surface.multimodal and (surface.lower < surface.upper).all():
                profile.limit(-1, CUTOFF_95)
                profile.limit(+1, CUTOFF_95)
        except HigherPoint as higher:
            maximum = Maximum.of(surface, [higher.x, *(local.x for local in maximum.others)])
        else:
            return maximum, profile
    raise EstimationError(NO_FINITE_ESTIMATE)


@dataclass(frozen=True)
class Ridge:
    """A quadratic approximation of the profile, made at a point that need not be on the ridge."""

    gain: float  # expected from maximizing over the other coordinates; inf if that is unreliable
    slope: float  # the profile's first derivative in the position
    curvature: float  # its second derivative
    shift: Array  # Newton's step in the other coordinates, which leads onto the ridge
    tangent: Array  # how the other coordinates change along the ridge, per unit of position

    @classmethod
    def at(cls, surface: Surface, index: int, point: Point) -> "Ridge":
        """Approximate the profile of coordinate ``index`` from the derivatives at a point."""
        free = movable(point, surface.lower, surface.upper)
        free[index] = False
        values, axes = curvatures(point, free)
        axis_gradient = point.gradient @ axes
        determined = values > 1e-7
        inverse = (axes[:, determined] / values[determined]) @ axes[:, determined].T
        mixed = point.hessian[index]
        shift = inverse @ point.gradient
        tangent = inverse @ mixed
        # The quadratic has a maximum only if no axis curves upwards, and no flat axis has a slope.
        trusted = (values > -1e-7).all() and (np.abs(axis_gradient[~determined]) < 1e-6).all()
        gain = float(shift @ point.gradient) / 2 if trusted else math.inf
        slope = point.gradient[index] + mixed @ shift
        curvature = mixed[index] + mixed @ tangent
        return cls(gain, slope, curvature, shift, tangent)


def _step_to_target(excess: float, slope: float, curvature: float, reach: float) -> float:
    """Solve excess + slope × step + curvature × step² / 2 = 0, for a step within ±reach."""
    discriminant = slope * slope - 2 * curvature * excess
    # This form of the root holds as the curvature tends to 0. With no root, use the slope alone.
    divisor = math.sqrt(discriminant) - slope if discriminant >= 0 else -2 * slope
    step = 2 * excess / divisor if divisor > 0 else math.copysign(reach, excess)
    return min(max(step, -reach), reach)
