"""Capture times with a behavioral response: the intensity changes at the first capture, T.

An individual's intensity is λ₀ while it is unmarked, and λ₁ once it is marked. Its record has the
log-probability s = Σ log λ(t) − ∫ λ₀ until T − ∫ λ₁ from T. The unseen are never marked, so never
being caught has the log-probability l = −∫ λ₀ over the whole study.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.polynomial import legendre

from custom_ops.kernels import Array, Derivatives, Index
from custom_ops.kernels.counts import CountLaw
from custom_ops.kernels.exposure import log_escape
from pymc_capture.contract import CountProbability
from pymc_capture.inference.predictors import Predictors, linear
from pymc_capture.inference.quadrature import Panels
from pymc_capture.models.times.likelihood import TimedLikelihood, TimedTerms
from pymc_capture.tables.merging import Merge

_BLOCK = 1_000_000  # the most values of the intensity to hold in memory at once


@dataclass(frozen=True)
class OneSidedIntegral:
    """The integral of each row's intensity before its first capture T, or after it.

    It covers some whole quadrature panels, and a part of the panel in which T falls. The panels are
    ordered towards T: from the start of the study, or backwards from its end.

    Rows whose intensities are proportional have the same shape over time, and share their sums over
    the whole panels.
    """

    curves: Array  # (predictors, panels, nodes)
    weights: Array  # (panels, nodes)
    whole_panels: Index  # (rows,): how many of the panels each row covers in full
    partial_curves: Array  # (predictors, rows, nodes): in each row's part of a panel
    partial_weights: Array  # (rows, nodes)
    shapes: Merge  # groups the rows that have the same shape

    @classmethod
    def of(
        cls,
        panels: Panels,
        curves_at: Callable[[Array], Array],
        first_times: Array,
        predictors: Predictors,
        before: bool,
    ) -> "OneSidedIntegral":
        """Lay out the quadrature before each row's first capture, or else after it."""
        whole_panels, nodes, partial_weights = panels.one_sided_rule(first_times, before)
        count = len(panels.edges) - 1
        order = slice(None, None, 1 if before else -1)
        curves = curves_at(panels.nodes).reshape(len(predictors.designs), count, -1)
        partial_curves = curves_at(nodes.ravel()).reshape(-1, *nodes.shape)
        # The first predictor only sets the level of the intensity. The others decide its shape.
        varying = [
            *predictors.designs[1:],
            *(np.zeros(len(first_times)) + offset for offset in predictors.offsets[1:]),
        ]
        shapes = Merge.of(np.zeros(len(first_times)), *varying)
        weights = panels.weights.reshape(count, -1)
        return cls(
            curves[:, order], weights[order], whole_panels, partial_curves, partial_weights, shapes
        )

    def log_escape(self, values: Array) -> Derivatives:
        """Compute −∫ λ with its derivatives in the predictors, given their ``values`` in each row.

        The Hessian is minus the moments ∫ λ × curve j × curve m. The first curve is 1, so those
        moments include the value and the gradient.
        """
        size = len(values)
        # Each row's part of a panel has different nodes, so it is integrated row by row.
        rates = np.exp(np.einsum("jr,jrk->rk", values, self.partial_curves)) * self.partial_weights
        moments = np.einsum("jrk,mrk->jmr", self.partial_curves * rates, self.partial_curves)
        products = (self.curves[:, None] * self.curves).reshape(size * size, *self.weights.shape)
        products = (products * self.weights).transpose(1, 2, 0)
        # The whole panels are integrated once for each shape, in blocks of shapes.
        shapes = values[1:, self.shapes.first].T
        width = max(_BLOCK // self.weights.size, 1)
        for start in range(0, len(shapes), width):
            logs = np.tensordot(shapes[start : start + width], self.curves[1:], 1)
            top = logs.max(axis=(1, 2))  # taken out here and put back below, against overflow
            by_panel = np.exp(logs - top[:, None, None]).swapaxes(0, 1) @ products
            running_sums = by_panel.cumsum(axis=0)
            in_block = self.shapes.kind // width == start // width
            rows = np.flatnonzero(in_block & (self.whole_panels > 0))
            shape = self.shapes.kind[rows] - start
            levels = np.exp(values[0, rows] + top[shape])
            totals = running_sums[self.whole_panels[rows] - 1, shape].T * levels
            moments[..., rows] += totals.reshape(size, size, -1)
        return Derivatives(-moments[0, 0], -moments[0], -moments)

    def tensor(self, values: list[Any]) -> Any:
        """Compute −∫ λ as a PyTensor variable, from a tensor for each predictor."""
        import pytensor.tensor as pt

        stacked = pt.stack(values).T
        partial_rates = pt.exp(linear(self.partial_curves.transpose(1, 2, 0), stacked[:, None]))
        # One row leads each shape. The others take its sums, times the ratio of their intensities.
        leaders = stacked[self.shapes.first]
        rates = pt.exp(linear(self.curves.transpose(1, 2, 0), leaders[:, None, None]))
        running_sums = pt.cumsum((rates * self.weights).sum(axis=2), axis=1).ravel()
        places = self.shapes.kind * len(self.weights) + (self.whole_panels - 1).clip(0)
        ratio = pt.exp(values[0] - leaders[:, 0][self.shapes.kind]) * (self.whole_panels > 0)
        return -(partial_rates * self.partial_weights).sum(axis=1) - ratio * running_sums[places]


@dataclass(kw_only=True)
class ResponseLikelihood(TimedLikelihood):
    """The likelihood of capture times whose intensity changes at the first capture.

    The inherited ``predictors`` are those of an individual who is still unmarked.
    """

    marked: Predictors  # after the first capture
    first_times: Array  # (rows,): each individual's T

    @property
    def states(self) -> list[Predictors]:
        return [self.predictors, self.marked]

    def with_states(self, states: list[Predictors]) -> Self:
        return replace(self, predictors=states[0], marked=states[1])

    @cached_property
    def joint_predictors(self) -> Predictors:
        unmarked, marked = self.states
        designs = [*unmarked.designs, *marked.designs]
        places = [*unmarked.places] * 2  # Both states use the same coefficients.
        offsets = [*unmarked.offsets, *marked.offsets]
        return Predictors(designs, places, offsets, unmarked.rotation)

    @cached_property
    def sides(self) -> list[OneSidedIntegral]:
        """The integrals of λ₀ before the first capture, and of λ₁ after it."""
        return [
            OneSidedIntegral.of(
                self.panels, self.curves_at, self.first_times, self.predictors, before=True
            ),
            OneSidedIntegral.of(
                self.panels, self.curves_at, self.first_times, self.marked, before=False
            ),
        ]

    def pilot(self) -> Self:
        return self

    def part(self, rows: slice) -> None:
        """Decline to be split into blocks of rows, which would repeat the sums that rows share."""

    def terms(self, theta: Array) -> TimedTerms:
        self._check_accuracy()
        values = [state.at(theta) for state in self.states]
        before, after = map(OneSidedIntegral.log_escape, self.sides, values)
        escape = log_escape(values[0], self.curves, self.node_weights)
        # The chance of never being caught does not depend on the predictors of the marked state.
        zero = Derivatives(*map(np.zeros_like, escape))
        return TimedTerms(self, theta, _sum_of_states(before, after), _sum_of_states(escape, zero))

    def log_escape_tensors(self, theta: Any) -> tuple[Any, Any]:
        values = [state.tensors(theta) for state in self.states]
        before, after = map(OneSidedIntegral.tensor, self.sides, values)
        return before + after, super().log_escape_tensors(theta)[1]

    def hazards(self, theta: Array, times: Array) -> Array:
        """Each individual's cumulative hazard given its first capture time, as (rows, times)."""
        until = np.r_[times, self.panels.edges[-1]]
        unmarked, marked = (self.hazards_in_state(state, theta, until) for state in self.states)
        total = -self.terms(theta).record.value[:, None]
        # After T, the hazard so far is the total less the marked hazard that is still to come.
        once_marked = total - marked[:, -1:] + marked[:, :-1]
        return np.where(times <= self.first_times[:, None], unmarked[:, :-1], once_marked)

    def _hazards_at_cuts(self, theta: Array) -> tuple[Merge, list[Array]]:
        """Merge alike rows, and give their cumulative hazards in each state, as (rows, cuts)."""
        values = [state.at(theta) for state in self.states]
        alike = Merge.of(*values)
        # If marking changes only the level, A₁ is linear in Λ₀(T), and one period is enough.
        cuts = self.panels.edges[[0, -1]]
        if not np.allclose(values[0][1:], values[1][1:], rtol=1e-12, atol=0):
            edges = self.panels.edges[:: len(self.panels.edges) // 20 + 1]
            cuts = np.unique(np.r_[edges, np.linspace(0, cuts[-1], 33)])
        return alike, [
            self.hazards_in_state(state.of_rows(alike.first), theta, cuts) for state in self.states
        ]

    def draw_counts(
        self, theta: Array, sigma: float, rows: Index, rng: np.random.Generator
    ) -> Array:
        """Draw from the distribution of ``count_probability``, with a normal effect of sd sigma."""
        alike, at_cuts = self._hazards_at_cuts(theta)
        unmarked, marked = (hazards[alike.kind[rows]] for hazards in at_cuts)
        frailty = np.ones(len(rows))
        if sigma:  # Among those seen, the effect is tilted towards the easily caught.
            z = np.linspace(-6, 6 + min(sigma, 4), 200) + rng.uniform(-0.04, 0.04)
            frailties = np.exp(np.minimum(sigma * z, 300))
            mass = (np.exp(-(z**2) / 2) * -np.expm1(-frailties * unmarked[:, -1:])).cumsum(axis=1)
            frailty = frailties[(mass < rng.random((len(rows), 1)) * mass[:, -1:]).sum(axis=1)]
        # The unmarked hazard that has passed at the first capture, given that there is one.
        first = -np.log1p(rng.random(len(rows)) * np.expm1(-frailty * unmarked[:, -1])) / frailty
        widths = np.diff(unmarked).clip(1e-300)  # A period without effort has no hazard.
        passed = (first[:, None] - unmarked[:, :-1]).clip(0, widths) / widths
        later = ((1 - passed) * np.diff(marked)).sum(axis=1)
        # The cap keeps the mean within the range of NumPy's Poisson generator.
        return 1.0 + rng.poisson(np.nan_to_num(frailty * later).clip(0, 1e13))

    def count_probability(self, theta: Array, law: CountLaw, *shapes: float) -> CountProbability:
        """The distribution of each row's number of captures k, given that it is seen.

        Let Λ₀(T) = ∫ λ₀ until T, A₁ = ∫ λ₁ from T, and A = Λ₀(T) + A₁. Integrating over T gives

            P(k) = ∫ k A₁^(k−1) A^(−k) f(k; A) dΛ₀(T),

        where f is the ``law`` of counts with the mean A, and ``shapes`` are its other predictors,
        such as log σ. Where the response itself changes over time, the ratio of the two intensities
        is taken as constant within each of some 40 periods.
        """
        alike, at_cuts = self._hazards_at_cuts(theta)
        points, masses = legendre.leggauss(32 if at_cuts[0].shape[1] == 2 else 4)

        def at_nodes(hazards: Array) -> Array:
            """Interpolate cumulative hazards from the cuts to the quadrature nodes."""
            within = np.diff(hazards)[..., None] * (points + 1) / 2
            return (hazards[:, :-1, None] + within).reshape(len(hazards), -1)

        unmarked, marked = map(at_nodes, at_cuts)
        weights = (np.diff(at_cuts[0])[..., None] * masses / 2).reshape(len(unmarked), -1)
        later = (at_cuts[1][:, -1:] - marked).clip(0)  # A₁
        total = unmarked + later  # A

        def log_pmf(means: Array, counts: Any) -> Array:
            predictors = np.array([np.log(means).ravel(), *np.outer(shapes, np.ones(means.size))])
            return law.log_pmf(predictors, (counts + 0 * means).ravel()).value.reshape(means.shape)

        # Condition on being seen, and divide by A here, so that the rest needs (A₁ / A)^(k−1).
        weights /= -np.expm1(log_pmf(at_cuts[0][:, -1:], 0)) * total

        def probability(rows: Index, counts: Any) -> Array:
            kinds, counts = np.broadcast_arrays(alike.kind[rows], counts)
            pairs = Merge.of(kinds.ravel(), counts.ravel())
            kind = kinds.ravel()[pairs.first]
            k = counts.ravel()[pairs.first, None]
            integrand = k * (later[kind] / total[kind]) ** (k - 1) * np.exp(log_pmf(total[kind], k))
            return (weights[kind] * integrand).sum(axis=1)[pairs.kind].reshape(kinds.shape)

        return probability


def _sum_of_states(unmarked: Derivatives, marked: Derivatives) -> Derivatives:
    """Add a function of the unmarked predictors to a function of the marked predictors.

    The derivatives are in both sets together, so the Hessian is block diagonal.
    """
    size, rows = unmarked.gradient.shape
    hessian = np.zeros((2 * size, 2 * size, rows))
    hessian[:size, :size], hessian[size:, size:] = unmarked.hessian, marked.hessian
    return Derivatives(
        unmarked.value + marked.value, np.r_[unmarked.gradient, marked.gradient], hessian
    )
