"""The rows of a study with capture times: s = Σ log λ(t) − Λ, and l = −Λ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import scipy

from custom_ops.kernels import Array, Derivatives, Index
from custom_ops.kernels.exposure import log_escape
from pymc_capture.errors import EstimationError
from pymc_capture.inference.likelihood import PredictorTerms, RowLikelihood, pilot_rows, scattered
from pymc_capture.inference.newton import maximize
from pymc_capture.inference.predictors import Predictors, linear
from pymc_capture.inference.quadrature import Panels


@dataclass
class TimedLikelihood(RowLikelihood):
    """One row for each individual. Its Σ log λ(t) is ``θ @ captured + captured_offset``."""

    predictors: Predictors
    captured: Array
    captured_offset: Array
    panels: Panels
    curves_at: Callable[[Array], Array]  # from times to (predictors, times)
    start: Array
    counts: Array
    accurate: bool = True  # whether the panels could be made fine enough

    def __post_init__(self) -> None:
        self.weights = np.ones(len(self.captured_offset))
        self.node_weights = self.panels.weights

    @cached_property
    def curves(self) -> Array:
        return self.curves_at(self.panels.nodes)

    @property
    def states(self) -> list[Predictors]:
        """The predictors of each state that an individual can be in."""
        return [self.predictors]

    def with_states(self, states: list[Predictors]) -> Self:
        return replace(self, predictors=states[0])

    @cached_property
    def chain(self) -> Predictors:
        """Those of all the states together."""
        return self.predictors

    def terms(self, theta: Array) -> "TimedTerms":
        self._check_accuracy()
        escape = log_escape(self.predictors.at(theta), self.curves, self.node_weights)
        return TimedTerms(self, theta, escape, escape)

    def escapes(self, theta: Any) -> tuple[Any, Any]:
        """−Λ of each row's own path, and of one that is never caught, as tensors."""
        from custom_ops import log_never_caught

        self._check_accuracy()
        escape = log_never_caught(self.predictors.tensors(theta), self.curves, self.node_weights)
        return escape, escape

    def tensors(self, theta: Any) -> tuple[Any, Any]:
        own, escape = self.escapes(theta)
        return own + linear(self.captured.T, theta) + self.captured_offset, escape

    def pilot(self) -> Self:
        rows = pilot_rows(self.counts, len(self.start))
        return self if rows is None else self._of_rows(rows, len(self.counts) / len(rows))

    def part(self, rows: slice) -> Self | None:
        return self._of_rows(rows, 1.0)

    def _of_rows(self, rows: Index | slice, scale: float) -> Self:
        some = replace(
            self,
            predictors=self.predictors.of_rows(rows),
            counts=self.counts[rows],
            captured=self.captured[:, rows],
            captured_offset=self.captured_offset[rows],
        )
        some.weights, some.curves = scale * self.weights[rows], self.curves
        return some

    def starts(self) -> Sequence[Array]:
        return scattered([self.start], pairs=3 if len(self.start) > 1 else 0, spread=0.7)

    def accumulated(self, state: Predictors, theta: Array, times: Array) -> Array:
        """The cumulative hazard in one state, as (rows, times)."""
        panels, values = self.panels.split_at(times), state.at(theta)
        curves, weights = self.curves_at(panels.nodes), panels.weights
        ends, order = np.unique(np.searchsorted(panels.nodes, times), return_inverse=True)
        pieces = [
            -log_escape(values, curves[:, start:end].copy(), weights[start:end]).value
            for start, end in zip(np.r_[0, ends[:-1]], ends, strict=True)
        ]
        return np.cumsum(pieces, axis=0)[order].T

    def hazards(self, theta: Array, times: Array) -> Array:
        return self.accumulated(self.predictors, theta, times)

    def with_steps(self, times: Array, later: Sequence[Array]) -> Self:
        """With a step in the log intensity at each time, given each row's captures after it."""
        steps, states = np.ones((len(times), 1, len(self.counts))), []
        for own in self.states:
            rotation = scipy.linalg.block_diag(own.rotation, np.eye(len(times)))
            offsets = [*own.offsets, *np.zeros(len(times))]
            stacked = Predictors.stacked([*own.designs, *steps])
            states.append(replace(stacked, offsets=offsets, rotation=rotation))
        return replace(
            self.with_states(states),
            captured=np.vstack([self.captured, *later]),
            panels=self.panels.split_at(times),
            curves_at=lambda at: np.vstack([self.curves_at(at), at > times[:, None]]),
        )

    @np.errstate(divide="ignore")
    def draw_times(
        self, state: Predictors, theta: Array, rows: Index, rng: np.random.Generator
    ) -> Array:
        """A capture time for each of these rows: a short panel by its mass, then evenly in it."""
        panels = self.panels.split_at(np.linspace(0, self.panels.edges[-1], 257))
        middles, widths = (panels.edges[1:] + panels.edges[:-1]) / 2, panels.widths
        values, curves = state.at(theta).T, self.curves_at(middles)
        chosen = np.empty(len(rows), dtype=np.intp)
        for first in range(0, len(rows), 2000):
            logs = values[rows[first : first + 2000]] @ curves + np.log(widths)
            masses = np.exp(logs - logs.max(axis=1, keepdims=True)).cumsum(axis=1)
            cuts = rng.random((len(masses), 1)) * masses[:, -1:]
            chosen[first : first + 2000] = (masses < cuts).sum(axis=1)
        return panels.edges[chosen + 1] - widths[chosen] * rng.random(len(rows))

    @np.errstate(all="ignore")
    def adapted(self) -> Self:
        """The same likelihood, with panels that integrate the intensity at a pilot estimate."""
        own = self
        for _ in range(8):
            theta = maximize(own.pilot().conditional, own.start, tolerance=1e-2, iterations=25)[0].x
            values = np.hstack([state.at(theta) for state in own.states])
            extremes = values[:, np.unique([values.argmin(axis=1), values.argmax(axis=1)])]
            panels, accurate = own.panels.refined(partial(self._log_rates, extremes))
            if panels is own.panels:
                break
            # A pilot that cannot be integrated has exploited a rule that was too coarse.
            own = replace(own, panels=panels, start=theta if accurate else self.start)
        # The curves at the nodes are dear, and a copy would work them out again.
        own.start = theta
        return own if accurate else replace(own, accurate=False)

    def _log_rates(self, predictors: Array, times: Array) -> Array:
        return predictors.T @ self.curves_at(times)

    def _check_accuracy(self) -> None:
        if not self.accurate:
            raise EstimationError(
                "The fitted intensity cannot be integrated accurately: it is infinite or erratic "
                "somewhere in the study. Use a smoother formula in time, or the Cox baseline."
            )


class TimedTerms(PredictorTerms):
    """Its ``record`` is only −Λ along each row's own path. The rest is linear in θ."""

    def __init__(
        self, likelihood: TimedLikelihood, theta: Array, own: Derivatives, escape: Derivatives
    ) -> None:
        super().__init__(likelihood.chain, own, escape)
        self._captured = likelihood.captured
        self.log_record = own.value + theta @ likelihood.captured + likelihood.captured_offset

    def scores(self) -> tuple[Array, Array]:
        of_record, of_never_seen = super().scores()
        return of_record + self._captured, of_never_seen

    def derivatives(self, weights: Array, first: Array, second: Array) -> tuple[Array, Array]:
        gradient, hessian = super().derivatives(weights, first, second)
        return gradient + self._captured @ weights, hessian
