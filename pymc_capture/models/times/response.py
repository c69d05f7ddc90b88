"""Capture times whose intensity changes at an individual's first capture, T.

The record has s = Σ log λ(t) − ∫ λ₀ until T − ∫ λ₁ from T. The unseen are never marked, so they
keep l = −∫ λ₀ over the whole study.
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

_BLOCK = 1_000_000  # rates that are held at once


@dataclass(frozen=True)
class Side:
    """An integral over the time on one side of each row's T: whole panels, and a part of one.

    The panels are in order from the far end, and a row takes the first ``whole`` of them. Rows
    that differ only in their level share a ``shape``, and so their sums over the panels.
    """

    curves: Array  # (predictors, panels, nodes)
    weights: Array  # (panels, nodes)
    whole: Index
    own_curves: Array  # (predictors, rows, nodes)
    own_weights: Array
    shapes: Merge

    @classmethod
    def of(
        cls,
        panels: Panels,
        curves: Callable[[Array], Array],
        first: Array,
        predictors: Predictors,
        before: bool,
    ) -> "Side":
        whole, nodes, weights = panels.beside(first, before)
        count, order = len(panels.edges) - 1, slice(None, None, 1 if before else -1)
        shared = curves(panels.nodes).reshape(len(predictors.designs), count, -1)
        own = curves(nodes.ravel()).reshape(-1, *nodes.shape)
        varying = [
            *predictors.designs[1:],
            *(np.zeros(len(first)) + o for o in predictors.offsets[1:]),
        ]
        shapes = Merge.of(np.zeros(len(first)), *varying)
        by_panel = panels.weights.reshape(count, -1)
        return cls(shared[:, order], by_panel[order], whole, own, weights, shapes)

    def log_escape(self, values: Array) -> Derivatives:
        """−∫ λ. The first curve is 1, so the second moments hold the value and the gradient."""
        size = len(values)
        rates = np.exp(np.einsum("jr,jrk->rk", values, self.own_curves)) * self.own_weights
        moments = np.einsum("jrk,mrk->jmr", self.own_curves * rates, self.own_curves)
        products = (self.curves[:, None] * self.curves).reshape(size * size, *self.weights.shape)
        products = (products * self.weights).transpose(1, 2, 0)
        shapes, width = values[1:, self.shapes.first].T, max(_BLOCK // self.weights.size, 1)
        for start in range(0, len(shapes), width):
            logs = np.tensordot(shapes[start : start + width], self.curves[1:], 1)
            top = logs.max(axis=(1, 2))
            sums = (np.exp(logs - top[:, None, None]).swapaxes(0, 1) @ products).cumsum(axis=0)
            own = np.flatnonzero((self.shapes.kind // width == start // width) & (self.whole > 0))
            shape = self.shapes.kind[own] - start
            totals = sums[self.whole[own] - 1, shape].T * np.exp(values[0, own] + top[shape])
            moments[..., own] += totals.reshape(size, size, -1)
        return Derivatives(-moments[0, 0], -moments[0], -moments)

    def tensor(self, values: list[Any]) -> Any:
        import pytensor.tensor as pt

        stacked = pt.stack(values).T
        own = pt.exp(linear(self.own_curves.transpose(1, 2, 0), stacked[:, None]))
        leaders = stacked[self.shapes.first]
        rates = pt.exp(linear(self.curves.transpose(1, 2, 0), leaders[:, None, None]))
        sums = pt.cumsum((rates * self.weights).sum(axis=2), axis=1).ravel()
        places = self.shapes.kind * len(self.weights) + (self.whole - 1).clip(0)
        level = pt.exp(values[0] - leaders[:, 0][self.shapes.kind]) * (self.whole > 0)
        return -(own * self.own_weights).sum(axis=1) - level * sums[places]


@dataclass(kw_only=True)
class ResponseLikelihood(TimedLikelihood):
    """``predictors`` are of the unmarked. ``first`` is each row's T."""

    marked: Predictors
    first: Array

    @property
    def states(self) -> list[Predictors]:
        return [self.predictors, self.marked]

    def with_states(self, states: list[Predictors]) -> Self:
        return replace(self, predictors=states[0], marked=states[1])

    @cached_property
    def chain(self) -> Predictors:
        own, other = self.states
        parts = [*own.designs, *other.designs], [*own.places] * 2, [*own.offsets, *other.offsets]
        return Predictors(*parts, own.rotation)

    @cached_property
    def sides(self) -> list[Side]:
        shared = self.panels, self.curves_at, self.first
        return [Side.of(*shared, self.predictors, True), Side.of(*shared, self.marked, False)]

    def pilot(self) -> Self:
        return self

    def part(self, rows: slice) -> None:
        """Rows of one shape share their sums, which blocks would repeat."""

    def terms(self, theta: Array) -> TimedTerms:
        self._check_accuracy()
        values = [own.at(theta) for own in self.states]
        before, after = map(Side.log_escape, self.sides, values)
        escape = log_escape(values[0], self.curves, self.node_weights)
        nothing = Derivatives(*map(np.zeros_like, escape))
        return TimedTerms(self, theta, _beside(before, after), _beside(escape, nothing))

    def escapes(self, theta: Any) -> tuple[Any, Any]:
        values = [own.tensors(theta) for own in self.states]
        before, after = map(Side.tensor, self.sides, values)
        return before + after, super().escapes(theta)[1]

    def hazards(self, theta: Array, times: Array) -> Array:
        """Along each individual's own path."""
        until = np.r_[times, self.panels.edges[-1]]
        unmarked, marked = (self.accumulated(own, theta, until) for own in self.states)
        whole = -self.terms(theta).record.value[:, None]
        later = whole - marked[:, -1:] + marked[:, :-1]
        return np.where(times <= self.first[:, None], unmarked[:, :-1], later)

    def count_probability(self, theta: Array, law: CountLaw, *shapes: float) -> CountProbability:
        """P(k) = ∫ k A₁^(k−1) A^(−k) f(k; A) dΛ₀(T), with A₁ = ∫ λ₁ from T and A = Λ₀(T) + A₁.

        f is the ``law`` of counts with the mean A. Where the response itself changes over time,
        the ratio of the two intensities is taken as constant within each of some 40 periods.
        """
        values, cuts = [own.at(theta) for own in self.states], self.panels.edges[[0, -1]]
        alike = Merge.of(*values)
        if not np.allclose(values[0][1:], values[1][1:], rtol=1e-12, atol=0):
            edges = self.panels.edges[:: len(self.panels.edges) // 20 + 1]
            cuts = np.unique(np.r_[edges, np.linspace(0, cuts[-1], 33)])
        points, masses = legendre.leggauss(32 if len(cuts) == 2 else 4)
        totals = [self.accumulated(own.of_rows(alike.first), theta, cuts) for own in self.states]
        unmarked, marked = (
            (own[:, :-1, None] + np.diff(own)[..., None] * (points + 1) / 2).reshape(len(own), -1)
            for own in totals
        )
        weights = (np.diff(totals[0])[..., None] * masses / 2).reshape(len(unmarked), -1)
        later = (totals[1][:, -1:] - marked).clip(0)
        whole = unmarked + later

        def log_pmf(means: Array, counts: Any) -> Array:
            predictors = np.array([np.log(means).ravel(), *np.outer(shapes, np.ones(means.size))])
            return law.log_pmf(predictors, (counts + 0 * means).ravel()).value.reshape(means.shape)

        weights /= -np.expm1(log_pmf(totals[0][:, -1:], 0)) * whole

        def probability(rows: Index, counts: Any) -> Array:
            rows, counts = np.broadcast_arrays(alike.kind[rows], counts)
            pairs = Merge.of(rows.ravel(), counts.ravel())
            own, k = rows.ravel()[pairs.first], counts.ravel()[pairs.first, None]
            given = k * (later[own] / whole[own]) ** (k - 1) * np.exp(log_pmf(whole[own], k))
            return (weights[own] * given).sum(axis=1)[pairs.kind].reshape(rows.shape)

        return probability


def _beside(first: Derivatives, second: Derivatives) -> Derivatives:
    """The sum of two functions, each of its own predictors."""
    size, rows = first.gradient.shape
    hessian = np.zeros((2 * size, 2 * size, rows))
    hessian[:size, :size], hessian[size:, size:] = first.hessian, second.hessian
    return Derivatives(first.value + second.value, np.r_[first.gradient, second.gradient], hessian)
