"""Gauss-Legendre panels over the study, split until the intensity integrates accurately."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.polynomial import legendre

from custom_ops.kernels import Array, Index, Mask

# Tighter than the 1e-8 that we promise, since the profile and the posterior leave the estimate.
_TOLERANCE = 1e-11
_MOST_PANELS = 5_000

_GAUSS, _GAUSS_WEIGHTS = legendre.leggauss(10)
# Lobatto's rule has the same degree. It includes the ends, so it notices a jump beside them.
_DEGREE_10 = legendre.Legendre.basis(10)
_LOBATTO = np.r_[-1, _DEGREE_10.deriv().roots().real, 1]
_LOBATTO_WEIGHTS = 2 / (110 * _DEGREE_10(_LOBATTO) ** 2)
_LOBATTO[[0, -1]] *= 1 - 1e-12


@dataclass(frozen=True)
class Panels:
    """The intensity may jump at the starts of any ``steps``, and is 0 in those that are closed.

    If it is ``level`` within each step, one node in each panel is exact.
    """

    edges: Array
    steps: Array = field(default_factory=lambda: np.zeros(1))
    is_open: Mask = field(default_factory=lambda: np.ones(1, bool))
    level: bool = False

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
        return (np.zeros(1), np.array([2.0])) if self.level else (_GAUSS, _GAUSS_WEIGHTS)

    @property
    def nodes(self) -> Array:
        return self._spread(self._rule[0]).ravel()

    @property
    def weights(self) -> Array:
        return np.outer(self.widths / 2, self._rule[1]).ravel()

    @property
    def widths(self) -> Array:
        """A closed panel has none."""
        step = np.searchsorted(self.steps, self.edges[:-1], side="right") - 1
        return np.diff(self.edges) * self.is_open[step]

    def in_steps(self, steps: Array, is_open: Mask, level: bool) -> "Panels":
        return replace(self.split_at(steps), steps=steps, is_open=is_open, level=level)

    def beside(self, times: Array, before: bool) -> tuple[Index, Array, Array]:
        """How many whole panels lie before each time, or after it, and a rule for the rest."""
        last = len(self.edges) - 2
        panel = (np.searchsorted(self.edges, times, side="right") - 1).clip(0, last)
        start, end = (self.edges[panel], times) if before else (times, self.edges[panel + 1])
        nodes = start[:, None] + np.outer(end - start, (self._rule[0] + 1) / 2)
        weights = np.outer((end - start) * (self.widths[panel] > 0) / 2, self._rule[1])
        return panel if before else last - panel, nodes, weights

    def split_at(self, times: Array) -> "Panels":
        inside = times[(times > 0) & (times < self.edges[-1])]
        return replace(self, edges=np.union1d(self.edges, inside))

    def refined(self, log_rates: Callable[[Array], Array]) -> tuple["Panels", bool]:
        """Split until every row of ``log_rates(times)`` integrates to the tolerance, if it can."""
        panels = self
        if self.level:
            return panels, True
        while len(panels.edges) < _MOST_PANELS + len(self.steps) and panels.edges[1] > 1e-280:
            times = panels._spread(np.r_[_GAUSS, _LOBATTO])
            logs = log_rates(times.ravel()).reshape(-1, *times.shape)
            logs += np.log(np.diff(panels.edges))[:, None]
            rates = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
            gauss, lobatto = rates[..., :10] @ _GAUSS_WEIGHTS, rates[..., 10:] @ _LOBATTO_WEIGHTS
            errors = np.abs(gauss - lobatto)
            if panels.edges[1] < 1e-9 * panels.edges[-1]:  # Lobatto's end may be on a pole.
                errors[:, 0] = np.minimum(errors[:, 0], 10 * gauss[:, 0])
            errors = (errors / gauss.sum(axis=1, keepdims=True)).max(axis=0)
            if errors.max() < _TOLERANCE:
                return panels, True
            pieces = [panels._pieces(i) for i in np.flatnonzero(errors >= _TOLERANCE).tolist()]
            finer = panels.split_at(np.concatenate([[], *pieces]))
            if len(finer.edges) == len(panels.edges):
                break
            panels = finer
        return panels, False

    def _spread(self, points: Array) -> Array:
        times = self.edges[:-1, None] + np.diff(self.edges)[:, None] * (points + 1) / 2
        # In a narrow panel, rounding could put the last point in the next step.
        return np.minimum(times, np.nextafter(self.edges[1:, None], 0))

    def _pieces(self, panel: int) -> Array:
        start, end = self.edges[panel : panel + 2]
        if start > 0 or end == self.edges[-1]:
            return np.linspace(start, end, 5)
        return end * 3.0 ** -np.arange(1, 25)  # Powers of time need panels that shrink towards 0.
