"""The rows of a study with capture times: s = Σ log λ(t) − Λ, and l = −Λ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from custom_ops.kernels import Array, Index
from custom_ops.kernels.exposure import log_escape
from pymc_capture.errors import EstimationError
from pymc_capture.inference.likelihood import PredictorTerms, RowLikelihood, pilot_rows, scattered
from pymc_capture.inference.newton import maximize
from pymc_capture.inference.predictors import Predictors, linear
from pymc_capture.inference.quadrature import Panels
from pymc_capture.models.intensity.rates import LogIntensity


@dataclass
class TimedLikelihood(RowLikelihood):
    """One row for each individual. Its Σ log λ(t) is ``θ @ captured + captured_offset``."""

    predictors: Predictors
    captured: Array
    captured_offset: Array
    panels: Panels
    curves: Array  # at the panels' nodes
    start: Array
    counts: Array
    accurate: bool = True  # whether the panels could be made fine enough

    def __post_init__(self) -> None:
        self.weights = np.ones(len(self.captured_offset))
        self.node_weights = self.panels.weights

    def terms(self, theta: Array) -> PredictorTerms:
        self._check_accuracy()
        return _TimedTerms(self, theta)

    def tensors(self, theta: Any) -> tuple[Any, Any]:
        from custom_ops import log_never_caught

        self._check_accuracy()
        escape = log_never_caught(self.predictors.tensors(theta), self.curves, self.node_weights)
        return escape + linear(self.captured.T, theta) + self.captured_offset, escape

    def pilot(self) -> "TimedLikelihood":
        rows = pilot_rows(self.counts, len(self.start))
        if rows is None:
            return self
        pilot = replace(
            self,
            predictors=self.predictors.of_rows(rows),
            counts=self.counts[rows],
            captured=self.captured[:, rows],
            captured_offset=self.captured_offset[rows],
        )
        pilot.weights *= len(self.counts) / len(rows)
        return pilot

    def starts(self) -> Sequence[Array]:
        return scattered([self.start], pairs=3 if len(self.start) > 1 else 0, spread=0.7)

    def draw_times(
        self, intensity: LogIntensity, theta: Array, rows: Index, rng: np.random.Generator
    ) -> Array:
        """A capture time for each of these rows: a short panel by its mass, then evenly in it."""
        panels = self.panels.split_at(np.linspace(0, self.panels.edges[-1], 257))
        middles, widths = (panels.edges[1:] + panels.edges[:-1]) / 2, np.diff(panels.edges)
        values, curves = self.predictors.at(theta).T, intensity.curves(middles)
        chosen = np.empty(len(rows), dtype=np.intp)
        for first in range(0, len(rows), 2000):
            logs = values[rows[first : first + 2000]] @ curves + np.log(widths)
            masses = np.exp(logs - logs.max(axis=1, keepdims=True)).cumsum(axis=1)
            cuts = rng.random((len(masses), 1)) * masses[:, -1:]
            chosen[first : first + 2000] = (masses < cuts).sum(axis=1)
        return panels.edges[chosen + 1] - widths[chosen] * rng.random(len(rows))

    @np.errstate(all="ignore")
    def adapted(self, intensity: LogIntensity) -> "TimedLikelihood":
        """The same likelihood, with panels that integrate the intensity at a pilot estimate."""
        own = self
        for _ in range(8):
            theta = maximize(own.pilot().conditional, own.start, tolerance=1e-2, iterations=25)[0].x
            values = own.predictors.at(theta)
            extremes = values[:, np.unique([values.argmin(axis=1), values.argmax(axis=1)])]
            panels, accurate = own.panels.refined(partial(intensity.at, extremes))
            if panels is own.panels:
                break
            # A pilot that cannot be integrated has exploited a rule that was too coarse.
            start = theta if accurate else self.start
            own = replace(own, panels=panels, curves=intensity.curves(panels.nodes), start=start)
        return replace(own, start=theta, accurate=accurate)

    def _check_accuracy(self) -> None:
        if not self.accurate:
            raise EstimationError(
                "The fitted intensity cannot be integrated accurately: it is infinite or erratic "
                "somewhere in the study. Use a smoother formula in time, or the Cox baseline."
            )


class _TimedTerms(PredictorTerms):
    def __init__(self, likelihood: TimedLikelihood, theta: Array) -> None:
        values = likelihood.predictors.at(theta)
        escape = log_escape(values, likelihood.curves, likelihood.node_weights)
        super().__init__(likelihood.predictors, escape, escape)
        self._captured = likelihood.captured
        self.log_record = escape[0] + theta @ likelihood.captured + likelihood.captured_offset

    def derivatives(self, weights: Array, first: Array, second: Array) -> tuple[Array, Array]:
        gradient, hessian = super().derivatives(weights, first, second)
        return gradient + self._captured @ weights, hessian
