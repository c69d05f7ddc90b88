"""The rows of a study with capture times: s = Σ log λ(t) − Λ, and l = −Λ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from custom_ops.kernels import Array
from custom_ops.kernels.exposure import log_escape
from pymc_capture.data.design import Index
from pymc_capture.errors import EstimationError
from pymc_capture.inference.newton import maximize
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.quadrature import Panels
from pymc_capture.inference.study import JetTerms, Study, pilot_rows, scattered
from pymc_capture.models.intensity.rates import LogIntensity


@dataclass
class TimedStudy(Study):
    """One row for each individual. Its Σ log λ(t) is ``θ @ captured + captured_offset``."""

    predictors: Predictors
    captured: Array
    captured_offset: Array
    panels: Panels
    curves: Array  # at the panels' nodes
    start: Array
    counts: Array

    def __post_init__(self) -> None:
        self.weights = np.ones(len(self.captured_offset))
        self.node_weights = self.panels.weights

    def terms(self, theta: Array) -> JetTerms:
        return _TimedTerms(self, theta)

    def pilot(self) -> "TimedStudy":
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
    def adapted(self, intensity: LogIntensity) -> "TimedStudy":
        """The same study, with panels that integrate the intensity at a pilot estimate."""
        study = self
        for _ in range(8):
            theta = maximize(study.pilot().conditional, study.start, tolerance=1e-2, iterations=25)[
                0
            ].x
            values = study.predictors.at(theta)
            extremes = values[:, np.unique([values.argmin(axis=1), values.argmax(axis=1)])]
            panels, accurate = study.panels.refined(partial(intensity.at, extremes))
            if panels is study.panels:
                break
            study = replace(study, panels=panels, curves=intensity.curves(panels.nodes))
            # A pilot that cannot be integrated has exploited a rule that was too coarse.
            study.start = theta if accurate else self.start
        if not accurate:
            raise EstimationError(
                "The fitted intensity cannot be integrated accurately: it is infinite or erratic "
                "somewhere in the study. Use a smoother formula in time, or the Cox baseline."
            )
        return replace(study, start=theta)


class _TimedTerms(JetTerms):
    def __init__(self, study: TimedStudy, theta: Array) -> None:
        escape = log_escape(study.predictors.at(theta), study.curves, study.node_weights)
        super().__init__(study.predictors, escape, escape)
        self._captured = study.captured
        self.log_record = escape[0] + theta @ study.captured + study.captured_offset

    def derivatives(self, weights: Array, first: Array, second: Array) -> tuple[Array, Array]:
        gradient, hessian = super().derivatives(weights, first, second)
        return gradient + self._captured @ weights, hessian
