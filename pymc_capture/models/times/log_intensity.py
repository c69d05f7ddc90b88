"""A parametric log intensity, as Σ predictor(individual) × curve(time)."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from custom_ops.kernels import Array, Index
from pymc_capture.errors import DataError
from pymc_capture.formulas.design import Design
from pymc_capture.formulas.separated import Separated
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.quadrature import Panels
from pymc_capture.models.times.steps import Steps
from pymc_capture.models.times.time_varying import Running


@dataclass(frozen=True)
class LogIntensity:
    """The parts of a design and of its offset, grouped by their curve. The first curve is 1."""

    sources: Sequence[Separated]
    leaders: Index  # for each curve after the first, the part that gives it
    predictors: Predictors  # of each row of Running.states
    breaks: Array  # times at which the formula may have a kink or a jump
    steps: Steps | None

    @classmethod
    def of(cls, designs: Sequence[Design], to_user: Array, running: Running) -> "LogIntensity":
        """``designs`` holds the formula's, then the offset's if any. Both are of the captures."""
        events, steps = running.events, running.steps
        frame = running.states([design.terms for design in designs])
        times, grid = events.times, events.duration * (np.arange(128) + 0.5) / 128
        middles = np.mean(steps.spans(events.duration), axis=0) if steps else np.empty(0)
        few = np.r_[grid[::2], middles[:: len(middles) // 200 + 1]]
        sources = [Separated.of(d, frame, events.variable, times, few, steps) for d in designs]
        # Every capture must be reproduced, but only a sample is needed to tell the curves apart.
        extremes = np.concatenate([np.abs(design.matrix).argmax(axis=1) for design in designs])
        picked = np.r_[extremes, np.arange(0, len(times), 1 + len(times) // 2000)]
        sampled = [source.curves(np.r_[times[picked], grid, middles]) for source in sources]
        for source, curves in zip(sources, sampled, strict=True):
            _check_reproduced(source, curves[:, : len(picked)], picked, running.state_of_capture)
        curves = np.vstack(sampled)
        groups, scales, leaders = _group(curves)
        loadings = np.vstack([source.loadings for source in sources]) * scales[:, None]
        is_offset = np.arange(len(groups)) >= len(sources[0].columns)
        members = [np.flatnonzero((groups == g) & ~is_offset) for g in range(len(leaders) + 1)]
        stacked = Predictors.stacked([loadings[parts] for parts in members])
        offsets = [loadings[(groups == g) & is_offset].sum(axis=0) for g in range(len(members))]
        rotation = to_user[sources[0].columns[np.concatenate(members)]]
        predictors = Predictors(stacked.designs, stacked.places, offsets, rotation)
        return cls(sources, leaders, predictors, _breaks(designs), steps)

    def curves(self, times: Array) -> Array:
        """(predictors, times)."""
        if len(self.leaders) == 0:
            return np.ones((1, len(times)))
        parts = np.vstack([source.curves(times) for source in self.sources])
        return np.vstack([np.ones(len(times)), parts[self.leaders]])

    def first_panels(self, duration: float) -> Panels:
        singular = not np.isfinite(self.curves(np.zeros(1))).all()
        panels = Panels.towards_zero(duration) if singular else Panels(np.array([0, duration]))
        panels, steps = panels.split_at(self.breaks), self.steps
        level = not any(own.variable in own.design.terms.columns for own in self.sources)
        return panels.in_steps(steps.starts, steps.is_open, level) if steps else panels


def _check_reproduced(source: Separated, curves: Array, picked: Index, rows: Index) -> None:
    wanted = source.design.matrix[:, picked]
    rebuilt = np.zeros_like(wanted)
    np.add.at(rebuilt, source.columns, source.loadings[:, rows[picked]] * curves)
    errors = np.abs(rebuilt - wanted).max(axis=1) / np.abs(wanted).max(axis=1).clip(1e-300)
    if not (errors < 1e-9).all():
        raise DataError(
            f"The term {source.design.names[errors.argmax()]!r} cannot be integrated over time. "
            "Write it as a product of a covariate and a function of time, such as z:log(time)."
        )


def _group(curves: Array) -> tuple[Index, Array, Index]:
    """Each curve's group, its multiple of that group's leader, and the leaders."""
    known, leaders, matches = [np.ones(curves.shape[1])], [], []
    for part, curve in enumerate(curves):
        for group, leader in enumerate(known):
            scale = curve @ leader / (leader @ leader)
            if np.abs(curve - scale * leader).max() <= 1e-12 * np.abs(curve).max():
                matches.append((group, scale))
                break
        else:
            matches.append((len(known), 1.0))
            known.append(curve)
            leaders.append(part)
    groups, scales = map(np.array, zip(*matches, strict=True))
    return groups, scales, np.array(leaders, dtype=np.intp)


def _breaks(designs: Sequence[Design]) -> Array:
    """Spline knots, and numbers in comparisons such as time > 10. A wrong guess costs nothing."""
    breaks: list[float] = []
    for design in designs:
        if re.search("[<>]", design.terms.text):
            breaks += map(float, re.findall(r"\d+\.?\d*", design.terms.text))
        for state in design.spec.transform_state.values():
            breaks += list(state.get("knots", ()))
    return np.array(breaks, dtype=float)
