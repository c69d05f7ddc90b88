"""The likelihood of capture times under a parametric intensity λ(t).

Let Λ be the integral of λ over the study. An individual's record has the log-probability
s = Σ log λ(t) − Λ, where the sum is over its captures. Never being caught has the log-probability
l = −Λ, which the code also calls the log escape.

The log intensity is Σ predictor(individual) × curve(time), and each predictor is linear in the
parameters θ. The integral is found by Gauss–Legendre quadrature, on panels that cover the study.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import scipy

from custom_ops.kernels import Array, Derivatives, Index
from custom_ops.kernels.exposure import log_escape
from pymc_capture.errors import EstimationError
from pymc_capture.inference.likelihood import (
    PredictorTerms,
    RowLikelihood,
    pilot_rows,
    scattered_starts,
)
from pymc_capture.inference.newton import maximize
from pymc_capture.inference.predictors import Predictors, linear
from pymc_capture.inference.quadrature import Panels


@dataclass
class TimedLikelihood(RowLikelihood):
    """The likelihood of capture times, with one row for each individual seen.

    A row's Σ log λ(t) is linear in θ: it is ``θ @ design_sums + offset_sums``.
    """

    predictors: Predictors  # one for each curve
    design_sums: Array  # (θ, rows): the design, summed over each individual's captures
    offset_sums: Array  # (rows,): the offset, summed likewise
    panels: Panels
    curves_at: Callable[[Array], Array]  # from times to (predictors, times)
    start: Array  # the θ from which the optimizer starts
    counts: Array  # (rows,): the numbers of captures
    accurate: bool = True  # whether the panels could be made fine enough

    def __post_init__(self) -> None:
        self.weights = np.ones(len(self.offset_sums))
        self.node_weights = self.panels.weights

    @cached_property
    def curves(self) -> Array:
        """The curves at the quadrature nodes, as (predictors, nodes)."""
        return self.curves_at(self.panels.nodes)

    @property
    def states(self) -> list[Predictors]:
        """The predictors of each state that an individual can be in, such as unmarked or marked."""
        return [self.predictors]

    def with_states(self, states: list[Predictors]) -> Self:
        """A copy of this likelihood with other predictors for its states."""
        return replace(self, predictors=states[0])

    @cached_property
    def joint_predictors(self) -> Predictors:
        """The predictors of all the states as one set, in which derivatives are taken."""
        return self.predictors

    def terms(self, theta: Array) -> "TimedTerms":
        self._check_accuracy()
        escape = log_escape(self.predictors.at(theta), self.curves, self.node_weights)
        return TimedTerms(self, theta, escape, escape)

    def log_escape_tensors(self, theta: Any) -> tuple[Any, Any]:
        """Give −Λ along the path each individual took, and −Λ if it is never caught, as tensors.

        The two differ only where a capture changes the intensity.
        """
        from custom_ops import log_never_caught

        self._check_accuracy()
        escape = log_never_caught(self.predictors.tensors(theta), self.curves, self.node_weights)
        return escape, escape

    def tensors(self, theta: Any) -> tuple[Any, Any]:
        along_path, escape = self.log_escape_tensors(theta)
        return along_path + linear(self.design_sums.T, theta) + self.offset_sums, escape

    def pilot(self) -> Self:
        rows = pilot_rows(self.counts, len(self.start))
        return self if rows is None else self._of_rows(rows, len(self.counts) / len(rows))

    def part(self, rows: slice) -> Self | None:
        return self._of_rows(rows, 1.0)

    def _of_rows(self, rows: Index | slice, scale: float) -> Self:
        """The likelihood of some of the rows, with their weights multiplied by ``scale``."""
        subset = replace(
            self,
            predictors=self.predictors.of_rows(rows),
            counts=self.counts[rows],
            design_sums=self.design_sums[:, rows],
            offset_sums=self.offset_sums[rows],
        )
        subset.weights = scale * self.weights[rows]
        subset.curves = self.curves  # The nodes are the same, so the cached curves can be shared.
        return subset

    def starts(self) -> Sequence[Array]:
        return scattered_starts([self.start], pairs=3 if len(self.start) > 1 else 0, spread=0.7)

    def hazards_in_state(self, state: Predictors, theta: Array, times: Array) -> Array:
        """The cumulative hazard of an individual who stays in one state, as (rows, times)."""
        panels = self.panels.split_at(times)
        values = state.at(theta)
        curves, weights = self.curves_at(panels.nodes), panels.weights
        # Integrate once between each time and the next, then add up the pieces.
        ends, order = np.unique(np.searchsorted(panels.nodes, times), return_inverse=True)
        pieces = [
            -log_escape(values, curves[:, start:end].copy(), weights[start:end]).value
            for start, end in zip(np.r_[0, ends[:-1]], ends, strict=True)
        ]
        return np.cumsum(pieces, axis=0)[order].T

    def hazards(self, theta: Array, times: Array) -> Array:
        """Each individual's cumulative hazard, as (rows, times)."""
        return self.hazards_in_state(self.predictors, theta, times)

    def with_steps(self, times: Array, later_counts: Sequence[Array]) -> Self:
        """The likelihood with one more parameter for each time: a jump in the log intensity.

        ``later_counts`` has, for each time, each row's number of captures after it.
        """
        # A jump is a predictor that all rows share, with a curve that goes from 0 to 1 at its time.
        step_designs = np.ones((len(times), 1, len(self.counts)))
        states = []
        for state in self.states:
            rotation = scipy.linalg.block_diag(state.rotation, np.eye(len(times)))
            offsets = [*state.offsets, *np.zeros(len(times))]
            stacked = Predictors.stacked([*state.designs, *step_designs])
            states.append(replace(stacked, offsets=offsets, rotation=rotation))
        return replace(
            self.with_states(states),
            design_sums=np.vstack([self.design_sums, *later_counts]),
            panels=self.panels.split_at(times),
            curves_at=lambda at: np.vstack([self.curves_at(at), at > times[:, None]]),
        )

    @np.errstate(divide="ignore")
    def draw_times(
        self, state: Predictors, theta: Array, rows: Index, rng: np.random.Generator
    ) -> Array:
        """Draw one capture time for each of these rows, from its intensity in one state.

        A short panel is drawn in proportion to its hazard, and then a time uniformly within it.
        """
        panels = self.panels.split_at(np.linspace(0, self.panels.edges[-1], 257))
        middles, widths = (panels.edges[1:] + panels.edges[:-1]) / 2, panels.widths
        values = state.at(theta).T
        curves = self.curves_at(middles)
        chosen = np.empty(len(rows), dtype=np.intp)
        # Blocks of rows keep the (rows, panels) arrays small.
        for first in range(0, len(rows), 2000):
            logs = values[rows[first : first + 2000]] @ curves + np.log(widths)
            cumulative = np.exp(logs - logs.max(axis=1, keepdims=True)).cumsum(axis=1)
            thresholds = rng.random((len(cumulative), 1)) * cumulative[:, -1:]
            chosen[first : first + 2000] = (cumulative < thresholds).sum(axis=1)
        return panels.edges[chosen + 1] - widths[chosen] * rng.random(len(rows))

    @np.errstate(all="ignore")
    def with_refined_panels(self) -> Self:
        """Refine the panels until they integrate the intensity accurately at a rough estimate.

        The estimate depends on the panels, so fitting and refining alternate.
        """
        current = self
        for _ in range(8):
            pilot = current.pilot()
            theta = maximize(pilot.conditional, current.start, tolerance=1e-2, iterations=25)[0].x
            values = np.hstack([state.at(theta) for state in current.states])
            # Accuracy is judged on the rows in which some predictor is lowest or highest.
            extremes = values[:, np.unique([values.argmin(axis=1), values.argmax(axis=1)])]
            panels, accurate = current.panels.refined(partial(self._log_rates, extremes))
            if panels is current.panels:
                break
            # An estimate whose intensity cannot be integrated is an artefact of panels that were
            # too coarse, so the next fit does not start from it.
            current = replace(current, panels=panels, start=theta if accurate else self.start)
        # This is set in place, since a copy would have to compute the curves at the nodes again.
        current.start = theta
        return current if accurate else replace(current, accurate=False)

    def _log_rates(self, predictors: Array, times: Array) -> Array:
        """The log intensity as (rows, times), given the values of the predictors."""
        return predictors.T @ self.curves_at(times)

    def _check_accuracy(self) -> None:
        if not self.accurate:
            raise EstimationError(
                "The fitted intensity cannot be integrated accurately: it is infinite or erratic "
                "somewhere in the study. Use a smoother formula in time, or the Cox baseline."
            )


class TimedTerms(PredictorTerms):
    """Each row's s and l, and their derivatives, at one θ.

    ``record`` holds only −Λ along the path that the individual took. The rest of s is linear in θ,
    and the methods add it.
    """

    def __init__(
        self,
        likelihood: TimedLikelihood,
        theta: Array,
        along_path: Derivatives,
        escape: Derivatives,
    ) -> None:
        super().__init__(likelihood.joint_predictors, along_path, escape)
        self._design_sums = likelihood.design_sums
        self.log_record = along_path.value + theta @ likelihood.design_sums + likelihood.offset_sums

    def scores(self) -> tuple[Array, Array]:
        record_scores, never_seen_scores = super().scores()
        return record_scores + self._design_sums, never_seen_scores

    def derivatives(self, weights: Array, first: Array, second: Array) -> tuple[Array, Array]:
        gradient, hessian = super().derivatives(weights, first, second)
        return gradient + self._design_sums @ weights, hessian
