"""A parametric log intensity, written as Σ predictor(individual) × curve(time).

In this form the intensity can be integrated without a design matrix of every individual at every
time. For "~ sex + log(time)" there are two curves: 1 and log(time).
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from custom_ops.kernels import Array, Index
from pymc_capture.errors import DataError
from pymc_capture.formulas.design import Design
from pymc_capture.formulas.separated import SeparatedDesign
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.quadrature import Panels
from pymc_capture.models.times.steps import Steps
from pymc_capture.models.times.time_varying import TimeVaryingColumns


@dataclass(frozen=True)
class LogIntensity:
    """The formula and the offset, as one linear predictor for each distinct curve in time.

    Each column of a design is a sum of parts, loading(individual) × curve(time). Parts whose curves
    are proportional share a predictor. The first curve is the constant 1.
    """

    separated: Sequence[SeparatedDesign]  # the parts of the formula, then those of any offset
    leaders: Index  # for each curve after the first, the part that gives it
    predictors: Predictors  # with a row for each row of TimeVaryingColumns.states
    breaks: Array  # times at which the formula may have a kink or a jump
    steps: Steps | None  # those of time_data

    @classmethod
    def of(
        cls, designs: Sequence[Design], to_user: Array, time_varying: TimeVaryingColumns
    ) -> "LogIntensity":
        """Separate the designs into predictors and curves.

        ``designs`` holds the formula's design at the captures, then the offset's if there is one.
        ``to_user`` is the matrix that takes the optimizer's parameters to the formula's
        coefficients.
        """
        events, steps = time_varying.events, time_varying.steps
        frame = time_varying.states([design.terms for design in designs])
        times = events.times
        grid = events.duration * (np.arange(128) + 0.5) / 128
        middles = np.mean(steps.spans(events.duration), axis=0) if steps else np.empty(0)
        # A term that mixes time with a covariate, such as I(time > age), is evaluated for every
        # individual at these times, so they are kept few.
        coarse_grid = np.r_[grid[::2], middles[:: len(middles) // 200 + 1]]
        separated = [
            SeparatedDesign.of(d, frame, events.time_variable, times, coarse_grid, steps)
            for d in designs
        ]
        # A sample of the captures, with the extreme of each column, serves to check the separation
        # and to tell the curves apart.
        extremes = np.concatenate([np.abs(design.matrix).argmax(axis=1) for design in designs])
        picked = np.r_[extremes, np.arange(0, len(times), 1 + len(times) // 2000)]
        sampled = [source.curves(np.r_[times[picked], grid, middles]) for source in separated]
        for source, curves in zip(separated, sampled, strict=True):
            _check_reproduced(
                source, curves[:, : len(picked)], picked, time_varying.state_of_capture
            )
        curves = np.vstack(sampled)
        groups, scales, leaders = _group_proportional(curves)
        # A part takes its group's curve, so the ratio of the two curves moves into its loading.
        loadings = np.vstack([source.loadings for source in separated]) * scales[:, None]
        is_offset = np.arange(len(groups)) >= len(separated[0].columns)
        members = [np.flatnonzero((groups == g) & ~is_offset) for g in range(len(leaders) + 1)]
        stacked = Predictors.stacked([loadings[parts] for parts in members])
        offsets = [loadings[(groups == g) & is_offset].sum(axis=0) for g in range(len(members))]
        # Each part is multiplied by the coefficient of the column that it came from.
        rotation = to_user[separated[0].columns[np.concatenate(members)]]
        predictors = Predictors(stacked.designs, stacked.places, offsets, rotation)
        return cls(separated, leaders, predictors, _likely_breaks(designs), steps)

    def curves(self, times: Array) -> Array:
        """The curves at these times, as (predictors, times)."""
        if len(self.leaders) == 0:
            return np.ones((1, len(times)))
        parts = np.vstack([source.curves(times) for source in self.separated])
        return np.vstack([np.ones(len(times)), parts[self.leaders]])

    def first_panels(self, duration: float) -> Panels:
        """The quadrature panels before any refinement, split wherever the intensity may jump."""
        # A term such as log(time) is infinite at 0, and needs panels that shrink towards it.
        singular = not np.isfinite(self.curves(np.zeros(1))).all()
        panels = Panels.towards_zero(duration) if singular else Panels(np.array([0, duration]))
        panels = panels.split_at(self.breaks)
        steps = self.steps
        # Without time itself in the formulas, the intensity is constant within each step.
        level = not any(source.variable in source.design.terms.columns for source in self.separated)
        return panels.in_steps(steps.starts, steps.is_open, level) if steps else panels


def _check_reproduced(source: SeparatedDesign, curves: Array, picked: Index, rows: Index) -> None:
    """Raise unless the products of loadings and curves give back the design at some captures.

    ``picked`` lists those captures, and ``rows`` has every capture's row in the loadings.
    """
    wanted = source.design.matrix[:, picked]
    rebuilt = np.zeros_like(wanted)
    np.add.at(rebuilt, source.columns, source.loadings[:, rows[picked]] * curves)
    errors = np.abs(rebuilt - wanted).max(axis=1) / np.abs(wanted).max(axis=1).clip(1e-300)
    if not (errors < 1e-9).all():
        raise DataError(
            f"The term {source.design.names[errors.argmax()]!r} cannot be integrated over time. "
            "Write it as a product of a covariate and a function of time, such as z:log(time)."
        )


def _group_proportional(curves: Array) -> tuple[Index, Array, Index]:
    """Group the curves that are multiples of one another. Group 0 holds the constant ones.

    The first curve in each later group is its leader. Return each curve's group, its multiple of
    that group's leader (or of 1), and the indices of the leaders.
    """
    group_curves = [np.ones(curves.shape[1])]
    leaders, matches = [], []
    for part, curve in enumerate(curves):
        for group, leader in enumerate(group_curves):
            scale = curve @ leader / (leader @ leader)
            if np.abs(curve - scale * leader).max() <= 1e-12 * np.abs(curve).max():
                matches.append((group, scale))
                break
        else:
            matches.append((len(group_curves), 1.0))
            group_curves.append(curve)
            leaders.append(part)
    groups, scales = map(np.array, zip(*matches, strict=True))
    return groups, scales, np.array(leaders, dtype=np.intp)


def _likely_breaks(designs: Sequence[Design]) -> Array:
    """Guess the times at which the formulas have a kink or a jump.

    The guesses are the knots of splines, and every number in a formula that has a comparison such
    as time > 10. A wrong guess does no harm: at worst it adds a panel.
    """
    breaks: list[float] = []
    for design in designs:
        if re.search("[<>]", design.terms.text):
            breaks += map(float, re.findall(r"\d+\.?\d*", design.terms.text))
        for state in design.spec.transform_state.values():
            breaks += list(state.get("knots", ()))
    return np.array(breaks, dtype=float)
