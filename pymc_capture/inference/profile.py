"""The profile likelihood of one quantity: its ratio statistic, and the limits of its interval."""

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

CUTOFF_95 = 1.959963984540054**2
NO_FINITE_ESTIMATE = (
    "There is no finite estimate of N: the likelihood keeps rising, or stays flat, as N changes. "
    "The data say too little about the unseen for this model."
)

# A parameter is followed this far from its estimate, in whitened units or standard errors.
_SPAN = 60.0
# Beyond this, the unseen can gather in different rows, and each choice is a mode of its own.
_FAR = 0.2


class HigherPoint(EstimationError):
    """The profile found a point above the supposed maximum."""

    def __init__(self, x: Array) -> None:
        super().__init__(
            "The profile found a higher likelihood than the fit did, so the estimate is only a "
            "local maximum. The data cannot support this model: try one with fewer parameters."
        )
        self.x = x


class LostRidge(EstimationError):
    """The profile has no smooth path to follow."""


class Profile:
    """The surface of a maximum, with the quantity as one of its coordinates."""

    def __init__(self, maximum: Maximum, quantity: Quantity) -> None:
        self._maximum, self._quantity = maximum, quantity
        self._limits: dict[tuple[int, float], float] = {}
        if quantity.coordinate is not None:
            self._index, self._unit, self._surface = quantity.coordinate, 1.0, maximum.surface
            self._top = maximum.point
            return
        linked = quantity.linked(maximum.point.x)
        gradient = linked.gradient
        self._index = index = int(np.abs(gradient).argmax())
        self._unit = math.sqrt(max(gradient @ gradient, gradient @ maximum.covariance @ gradient))
        if self._unit == 0:
            raise EstimationError(f"{quantity.name} is fixed, so it has no profile.")
        lower, upper = maximum.surface.lower.copy(), maximum.surface.upper.copy()
        lower[index], upper[index] = linked.value / self._unit + np.array([-_SPAN, _SPAN])
        if quantity.link.name == "unseen":
            lower[index] = 0.0
        starts = [self._enter(start) for start in maximum.surface.starts]
        self._surface = Surface(self._objective, lower, upper, starts, maximum.surface.multimodal)
        self._top = self._objective(self._enter(maximum.point.x))

    def _enter(self, x: Array) -> Array:
        y = x.copy()
        y[self._index] = self._quantity.linked(x).value / self._unit
        return y

    def _leave(self, y: Array) -> Point:
        """The quantity where it has y's value, found by Newton's method in its coordinate."""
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
        linked, k, surface = self._leave(y), self._index, self._maximum.surface
        if not (linked.finite and surface.lower[k] <= linked.x[k] <= surface.upper[k]):
            return Point.impossible(y)
        point = surface.objective(linked.x)
        jacobian = np.eye(len(y))
        jacobian[k] = -linked.gradient / linked.gradient[k]
        jacobian[k, k] = self._unit / linked.gradient[k]
        hessian = point.hessian - point.gradient[k] / linked.gradient[k] * linked.hessian
        return Point(y, point.value, point.gradient @ jacobian, jacobian.T @ hessian @ jacobian)

    @one_blas_thread
    @np.errstate(all="ignore")
    def limit(self, side: int, cutoff: float) -> float:
        """Where the ratio statistic last crosses the cut-off, below (−1) or above (+1)."""
        if (side, cutoff) not in self._limits:
            target = self._top.value - cutoff / 2
            # N = n is a true end. Every other bound stands for infinity.
            attained = side < 0 and self._quantity.link.name == "unseen"
            if attained and self._quantity.coordinate is None and self._corner() > target:
                return self._quantity.link.origin
            try:
                at = self._outermost(side, target)
            except LostRidge:
                at = self._bisected(side, target)
            if at == self._end(side) and not attained:
                at = side * math.inf
            self._limits[side, cutoff] = self._quantity.link.inverse(at * self._unit)
        return self._limits[side, cutoff]

    @one_blas_thread
    @np.errstate(all="ignore")
    def statistics(self, values: Array) -> Array:
        """Twice the fall of the log-likelihood when the quantity is held at each value."""
        linked = np.array([self._quantity.link.forward(value) for value in values]) / self._unit
        places = np.where(np.isinf(linked), np.clip(linked, self._end(-1), self._end(1)), linked)
        offsets = places - self._top.x[self._index]
        heights = np.empty(len(places))
        last = {False: self._top, True: self._top}
        for i in np.argsort(np.abs(offsets)):
            point = self._settle(self._walk(last[bool(offsets[i] > 0)], places[i]))
            point = last[bool(offsets[i] > 0)] = self._best_mode(point)
            heights[i] = point.value
        return np.maximum(2 * (self._top.value - heights), 0)

    def _corner(self) -> float:
        """The height where a total of several N is least, which holds each of them at its bound."""
        surface, x = self._maximum.surface, self._maximum.point.x
        for index in np.flatnonzero(self._quantity.linked(x).gradient).tolist():
            surface = surface.holding(index, surface.lower[index])
        return surface.maximize(x)[0].value

    def _end(self, side: int) -> float:
        end = (self._surface.upper if side > 0 else self._surface.lower)[self._index]
        return float(end)

    def _outermost(self, side: int, target: float) -> float:
        others = [local.x for local in self._maximum.others if local.value > target]
        point = self._top
        for y in map(self._enter, others):
            if side * (y - point.x)[self._index] > 1e-3:
                point = self._surface.objective(y)
        for _ in range(20):
            at, point = self._crossing(point, side, target)
            better = point if at == self._end(side) else self._best_mode(point)
            if better.value < max(point.value, target) + 2e-4:
                break
            point = better
        return at

    def _bisected(self, side: int, target: float) -> float:
        """The limit by a search from every start at each place, which needs no ridge to follow."""
        inside, outside = self._top, self._end(side)
        at = outside
        while abs(outside - inside.x[self._index]) > 1e-6:
            held = self._surface.holding(self._index, at)
            found = [held.maximize(x, 1e-6)[0] for x in (inside.x, *self._surface.starts)]
            best = self._checked(max(found, key=lambda point: point.value))
            if not best.finite:
                raise self._lost()
            inside, outside = (best, outside) if best.value > target else (inside, at)
            at = (inside.x[self._index] + outside) / 2
        return outside

    def _best_mode(self, point: Point) -> Point:
        """Try the other starts with the quantity held where it is, if modes may compete there."""
        surface, at = self._surface, point.x[self._index]
        held, distance = surface.holding(self._index, at), at - self._top.x[self._index]
        # A parameter that has drifted to the end of its range has no slope to bring it back.
        stalled = (curvatures(point, movable(point, held.lower, held.upper))[0] < 1e-3).any()
        contested = surface.multimodal and (distance < -_FAR or self._maximum.contested)
        is_far, known = distance > _FAR and surface.concave_given != self._index, [point]
        for start in surface.starts if stalled or contested or is_far else ():
            rival, converged = held.maximize(start, tolerance=2e-5, known=known)
            if converged and not any(rival is local for local in known):
                known.append(rival)
            if rival.value > point.value + SAME_HEIGHT and self._same_labels(rival):
                point = self._checked(rival)
        return point

    def _same_labels(self, point: Point) -> bool:
        """Whether the quantity still means what it did: it may belong to a class that swapped."""
        canonical = self._maximum.surface.canonical
        if canonical is None or self._quantity.coordinate is not None:
            return True
        place = self._enter(canonical(self._leave(point.x).x))[self._index]
        return abs(place - point.x[self._index]) < 1e-6

    def _checked(self, point: Point) -> Point:
        if point.value > self._top.value + 1e-4:
            raise HigherPoint(self._leave(point.x).x)
        return point

    def _settle(self, point: Point) -> Point:
        held = self._surface.holding(self._index, point.x[self._index])
        point, converged = held.maximize(point, tolerance=1e-9)
        if not (converged or held.maximize(point, tolerance=1e-4)[1]):
            raise self._lost()
        return self._checked(point)

    def _walk(self, point: Point, place: float) -> Point:
        """Follow the ridge to a place, in steps short enough to stay on it."""
        reach = 1.0
        for _ in range(200):
            step = place - point.x[self._index]
            goal = place if abs(step) <= reach else place - step + math.copysign(reach, step)
            point = self._move(point, _Ridge.at(self._surface, self._index, point), goal)
            if point.x[self._index] == place:
                return point
            point, reach = self._settle(point), 2 * reach
        raise self._lost()

    def _move(self, point: Point, ridge: "_Ridge", goal: float) -> Point:
        """Go to the goal, or only part of the way if the ridge turns out not to be there."""
        for halvings in range(40):
            step = goal - point.x[self._index]
            # The shift onto the ridge can be wrong too. Halving both ends at the point itself.
            change = ridge.shift / 2**halvings + step * ridge.tangent
            fall = abs(step * ridge.slope) + abs(step * step * ridge.curvature)
            # A long change is usually a parameter that hardly matters, so try a short one first.
            short = (4 + 4 * abs(step)) / (np.linalg.norm(change) + 1e-300)
            for share in (short, 1.0) if short < 1 else (1.0,):
                y = np.clip(point.x + share * change, self._surface.lower, self._surface.upper)
                y[self._index] = goal
                moved = self._surface.objective(y)
                if moved.finite and moved.value > point.value - 10 - 3 * fall:
                    return moved
            goal -= step / 2
        raise self._lost()

    def _crossing(self, point: Point, side: int, target: float) -> tuple[float, Point]:
        """Solve for the limit and the other parameters together (Venzon and Moolgavkar, 1988).

        A step that the quadratic model cannot vouch for is followed by a full maximization, and
        a step that leaves the known bracket is replaced by bisection.
        """
        index, end = self._index, self._end(side)
        inside, outside, reach, last_inside = point.x[index], None, 1.0, point
        for attempt in range(200):
            at = float(point.x[index])
            ridge = _Ridge.at(self._surface, index, point)
            settled = ridge.gain > 0.2 or attempt > 6 or (at == end and point.value < target)
            if settled:
                point = self._settle(point)
                ridge = _Ridge.at(self._surface, index, point)
            gain = 0.0 if settled else ridge.gain
            excess = self._checked(point).value + gain - target
            if point.value > target:
                inside, last_inside = at, point
                if at == end:
                    return at, point
            elif excess < -10 * gain:
                outside = at
            step = side * _root(excess, side * ridge.slope, ridge.curvature, reach)
            if abs(excess) < 0.03 and gain < 1e-4 and abs(step) < 1e-3:
                return (at + step if side * (end - at - step) > 0 else end), point
            if outside is not None and abs(outside - inside) < 1e-8:
                if last_inside.value - target < 1e-3:
                    return inside, last_inside
                # A profile has no jumps, so the outer point was on a lower ridge. Go back inside.
                point, outside, reach = last_inside, None, 0.1
                continue
            goal = at + step if side * (end - at - step) > 0 else end
            if side * (goal - inside) <= 0 or (
                outside is not None and side * (goal - outside) >= 0
            ):
                goal = (inside + (at if outside is None else outside)) / 2
            reach = max(reach, 2 * abs(step))
            point = self._move(point, ridge, goal)
        raise self._lost()

    def _lost(self) -> EstimationError:
        return LostRidge(
            f"The profile likelihood of {self._quantity.name} could not be followed. "
            "Try a model with fewer parameters."
        )


def global_maximum(
    surface: Surface, size: Quantity, starts: Iterable[Array] | None = None
) -> tuple[Maximum, Profile]:
    """The highest maximum. Where modes compete, walk the profile of N too, and restart above it."""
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
class _Ridge:
    """The quadratic model of the profile near a point that need not lie on it."""

    gain: float
    slope: float
    curvature: float
    shift: Array
    tangent: Array

    @classmethod
    def at(cls, surface: Surface, index: int, point: Point) -> "_Ridge":
        free = movable(point, surface.lower, surface.upper)
        free[index] = False
        values, axes = curvatures(point, free)
        axis_gradient, determined = point.gradient @ axes, values > 1e-7
        inverse = (axes[:, determined] / values[determined]) @ axes[:, determined].T
        mixed = point.hessian[index]
        shift, tangent = inverse @ point.gradient, inverse @ mixed
        trusted = (values > -1e-7).all() and (np.abs(axis_gradient[~determined]) < 1e-6).all()
        gain = float(shift @ point.gradient) / 2 if trusted else math.inf
        slope, curvature = point.gradient[index] + mixed @ shift, mixed[index] + mixed @ tangent
        return cls(gain, slope, curvature, shift, tangent)


def _root(excess: float, slope: float, curvature: float, reach: float) -> float:
    """The step at which a falling quadratic has lost the excess, within the reach."""
    discriminant = slope * slope - 2 * curvature * excess
    divisor = math.sqrt(discriminant) - slope if discriminant >= 0 else -2 * slope
    step = 2 * excess / divisor if divisor > 0 else math.copysign(reach, excess)
    return min(max(step, -reach), reach)
