"""Integrate a capture intensity over time, by Gauss-Legendre quadrature on adaptive panels."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.polynomial import legendre

from custom_ops.kernels import Array, Index, Mask

# Tighter than the promised 1e-8, because the profile and the posterior use the same panels at
# parameters away from the estimate.
_TOLERANCE = 1e-11
_MOST_PANELS = 5_000

_GAUSS, _GAUSS_WEIGHTS = legendre.leggauss(10)
# Lobatto's 11-point rule has the same degree as Gauss's, and their difference estimates the error.
# It includes the ends of a panel, so it notices a jump beside them.
_DEGREE_10 = legendre.Legendre.basis(10)
_LOBATTO = np.r_[-1, _DEGREE_10.deriv().roots().real, 1]
_LOBATTO_WEIGHTS = 2 / (110 * _DEGREE_10(_LOBATTO) ** 2)
_LOBATTO[[0, -1]] *= 1 - 1e-12  # Just inside, so that a jump exactly at an edge is no error.


@dataclass(frozen=True)
class Panels:
    """A quadrature rule that divides the study's time into panels, each with its Gauss nodes.

    The study may also be divided into *steps*: periods at whose starts the intensity may jump.
    """

    edges: Array  # the times that bound the panels, as (panels + 1,)
    steps: Array = field(default_factory=lambda: np.zeros(1))  # the time at which each starts
    # Whether captures can happen in each step. In a closed one the intensity is 0.
    is_open: Mask = field(default_factory=lambda: np.ones(1, bool))
    level: bool = False  # whether the intensity is constant in each step, so one node is exact

    @classmethod
    def graded(cls, duration: float) -> "Panels":
        """A rule for an unknown smooth intensity, which may be as singular at 0 as t^−0.7."""
        return cls(duration * np.r_[0, 4.0 ** np.arange(-48, -1), np.linspace(0.125, 1, 8)])

    @classmethod
    def towards_zero(cls, duration: float) -> "Panels":
        """A first rule for an intensity with a power of time in it."""
        return cls(duration * np.r_[0, 3.0 ** np.arange(-16, 1)])

    @property
    def _rule(self) -> tuple[Array, Array]:
        """The nodes and weights of one panel, on the interval from −1 to 1."""
        return (np.zeros(1), np.array([2.0])) if self.level else (_GAUSS, _GAUSS_WEIGHTS)

    @property
    def nodes(self) -> Array:
        """The times at which to evaluate the intensity, panel after panel."""
        return self._times_in_panels(self._rule[0]).ravel()

    @property
    def weights(self) -> Array:
        """The quadrature weight of each node."""
        return np.outer(self.widths / 2, self._rule[1]).ravel()

    @property
    def widths(self) -> Array:
        """The length of each panel, or 0 for one in a closed step."""
        step = np.searchsorted(self.steps, self.edges[:-1], side="right") - 1
        return np.diff(self.edges) * self.is_open[step]

    def in_steps(self, steps: Array, is_open: Mask, level: bool) -> "Panels":
        """Return a rule that has these steps, with a panel's edge at the start of each."""
        return replace(self.split_at(steps), steps=steps, is_open=is_open, level=level)

    def one_sided_rule(self, times: Array, before: bool) -> tuple[Index, Array, Array]:
        """Prepare to integrate up to each time or, unless ``before``, from it to the study's end.

        Returns the number of whole panels in each range. Then come the nodes and the weights, each
        as (times, nodes), for the remaining piece of the panel in which the time falls.
        """
        last = len(self.edges) - 2
        panel = (np.searchsorted(self.edges, times, side="right") - 1).clip(0, last)
        start, end = (self.edges[panel], times) if before else (times, self.edges[panel + 1])
        nodes = start[:, None] + np.outer(end - start, (self._rule[0] + 1) / 2)
        weights = np.outer((end - start) * (self.widths[panel] > 0) / 2, self._rule[1])
        return panel if before else last - panel, nodes, weights

    def split_at(self, times: Array) -> "Panels":
        """Add an edge at each of these times that lies within the study."""
        inside = times[(times > 0) & (times < self.edges[-1])]
        return replace(self, edges=np.union1d(self.edges, inside))

    def refined(self, log_rates: Callable[[Array], Array]) -> tuple["Panels", bool]:
        """Split panels until some intensities integrate accurately, and say whether they do.

        ``log_rates(times)`` gives the log-intensities to test, as (intensities, times).
        """
        panels = self
        if self.level:
            return panels, True
        while len(panels.edges) < _MOST_PANELS + len(self.steps) and panels.edges[1] > 1e-280:
            times = panels._times_in_panels(np.r_[_GAUSS, _LOBATTO])
            logs = log_rates(times.ravel()).reshape(-1, *times.shape)
            logs += np.log(np.diff(panels.edges))[:, None]
            # Only relative errors matter, so scale each intensity to keep it from overflowing.
            rates = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
            gauss = rates[..., :10] @ _GAUSS_WEIGHTS
            lobatto = rates[..., 10:] @ _LOBATTO_WEIGHTS
            errors = np.abs(gauss - lobatto)
            if panels.edges[1] < 1e-9 * panels.edges[-1]:  # Lobatto's end may be on a pole.
                errors[:, 0] = np.minimum(errors[:, 0], 10 * gauss[:, 0])
            # Each panel's error as a share of the whole integral, in the worst of the intensities.
            errors = (errors / gauss.sum(axis=1, keepdims=True)).max(axis=0)
            if errors.max() < _TOLERANCE:
                return panels, True
            pieces = [
                panels._split_points(i) for i in np.flatnonzero(errors >= _TOLERANCE).tolist()
            ]
            finer = panels.split_at(np.concatenate([[], *pieces]))
            if len(finer.edges) == len(panels.edges):  # Floating point allows no finer split.
                break
            panels = finer
        return panels, False

    def _times_in_panels(self, points: Array) -> Array:
        """Map points between −1 and 1 to times in every panel, as (panels, points)."""
        times = self.edges[:-1, None] + np.diff(self.edges)[:, None] * (points + 1) / 2
        # In a narrow panel, rounding could put the last point in the next step.
        return np.minimum(times, np.nextafter(self.edges[1:, None], 0))

    def _split_points(self, panel: int) -> Array:
        """The times at which to split a panel that is not accurate enough."""
        start, end = self.edges[panel : panel + 2]
        if start > 0 or end == self.edges[-1]:
            return np.linspace(start, end, 5)
        return end * 3.0 ** -np.arange(1, 25)  # Powers of time need panels that shrink towards 0.
