"""From the formulas of a count model to its predictors, in θ or in the user's coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy

from custom_ops.kernels import Array
from custom_ops.kernels.counts import CountLaw
from pymc_capture.formulas.design import Design
from pymc_capture.formulas.parsing import Terms, covariates, parse
from pymc_capture.formulas.summaries import with_summaries
from pymc_capture.formulas.whitening import whiten
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.quantities import LOG, LOGIT, Linear, Quantity, coefficients, sigma
from pymc_capture.models.mixtures.classes import in_each_class, membership
from pymc_capture.models.mixtures.coordinates import Coordinates
from pymc_capture.tables.table import Table

_GAPS = (
    'Fill in each gap, or model the gaps with missing=, as in missing="~ captures", or use '
    'missing="one-step".'
)
_NO_INFLATION = (
    "w is on its boundary of 1: the data show no one-inflation, and N is that of the model "
    "without it. The standard errors and intervals still allow for a lower w."
)


@dataclass(frozen=True)
class Layout:
    """θ in whitened form, with where to start and how to order any classes."""

    predictors: Predictors
    parameters: Sequence[Quantity]
    centre: Array | None = None
    starts: Sequence[Array] = ()
    hidden: Sequence[Array] = ()
    ordering: Sequence[Array] = ()
    canonical: Callable[[Array], Array] | None = None


@dataclass(frozen=True)
class CountFormulas:
    """The designs of the counts, of w and of the class weights, without their rows.

    Their matrices come in one order: the formula's in each class, the class weights', then w's.
    """

    law: CountLaw
    main: Design
    of_classes: Design | None
    of_w: Design | None

    @classmethod
    def of(
        cls, law: CountLaw, table: Table, terms: Terms, of_classes: str | None, of_w: Terms | None
    ) -> tuple["CountFormulas", list[Array]]:
        w = None if of_w is None else Design.of(of_w, table, _GAPS)
        if law.classes == 1:
            main = Design.of(terms, table, _GAPS)
            matrices = [main.matrix, *([w.matrix] if w else [])]
            return cls(law, main.recipe(), None, w and w.recipe()), matrices
        frame = covariates(table, terms.without(["latent"]), _GAPS)
        main = Design.of_frame(with_summaries(terms, frame), in_each_class(frame, law.classes))
        weights = Design.of(parse(of_classes or "1", "class_formula"), table, _GAPS)
        formulas = cls(law, main.recipe(), weights.recipe(), w and w.recipe())
        return formulas, formulas._matrices(table)

    def _matrices(self, table: Table) -> list[Array]:
        others = [own.for_table(table) for own in (self.of_classes, self.of_w) if own]
        if self.law.classes == 1:
            return [self.main.for_table(table), *others]
        frame = covariates(table, self.main.terms.without(["latent"]))
        matrix = self.main.for_frame(in_each_class(frame, self.law.classes))
        each = [replace(self.main, matrix=own) for own in np.hsplit(matrix, self.law.classes)]
        return [*(own.checked(table).matrix.copy() for own in each), *others]

    def for_table(self, table: Table, offset: Array | float) -> Predictors:
        """Predictors of the parameters on the scale of their links."""
        return self._predictors(self._matrices(table), offset)

    def _predictors(self, matrices: Sequence[Array], offset: Array | float) -> Predictors:
        law, later = self.law, self.law.classes - 1
        ones = np.ones((1, matrices[0].shape[1]))
        shapes = [ones] * (len(law.family.shapes) + law.normal)
        of_w = [matrices[-1] if self.of_w else ones] * bool(law.inflation)
        of_classes = list(matrices[law.classes : law.classes + 1]) * later
        each = Predictors.stacked([matrices[0], *of_classes, *shapes, *of_w], offset)
        parts = list(zip(each.designs, each.places, each.offsets, strict=True))
        # The law's order differs from that of the coefficients, which the classes share.
        others = [(own, each.places[0], offset) for own in matrices[1 : law.classes]]
        end = law.classes + len(shapes)
        ordered = [parts[0], *parts[law.classes : end], *others, *parts[1 : law.classes]]
        designs, places, offsets = zip(*ordered, *parts[end:], strict=True)
        return Predictors(designs, places, offsets)

    def layout(
        self, matrices: Sequence[Array], offset: Array, counts: Array, weights: Array
    ) -> Layout:
        """The arguments are of the merged rows."""
        matrices, of_w = list(matrices), None
        if self.of_w:
            matrices[-1], of_w = whiten(matrices[-1], weights, self.of_w.names)
        if self.law.classes == 1:
            matrices[0], to_user = whiten(matrices[0], weights, self.main.names)
            parameters = self._parameters(self.main.names, to_user, of_w)
            return Layout(self._predictors(matrices, offset), parameters)

        coordinates = self._coordinates(matrices, weights)
        own = coordinates.parameters()
        to_user = np.array([q.linked(np.zeros(coordinates.size)).gradient for q in own])
        parameters = self._parameters([q.name for q in own], to_user, of_w)
        rest = len(parameters) - len(own)
        rotation = scipy.linalg.block_diag(to_user, np.eye(rest))
        predictors = replace(self._predictors(matrices, offset), rotation=rotation)
        after = np.zeros(rest)
        if self.law.inflation:
            after[-len(predictors.designs[-1]) :] = (
                1.5 * predictors.designs[-1] @ weights / weights.sum()
            )

        def level(mean: float) -> float:
            return self.law.family.link(mean, self.law.occasions) - offset @ weights / weights.sum()

        mean = np.average(counts, weights=weights)
        first = level(max(min(2 * (mean - 1), mean), 0.2)) - 0.3
        return Layout(
            predictors,
            parameters,
            np.r_[coordinates.level(level(1.0)), 0 * after],
            [np.r_[start, after] for start in coordinates.starts(first)],
            [np.r_[start, after] for start in coordinates.hidden(first)],
            [np.r_[contrast, 0 * after] for contrast in coordinates.ordering()],
            partial(_in_order, coordinates),
        )

    def _coordinates(self, matrices: Sequence[Array], weights: Array) -> Coordinates:
        assert self.of_classes
        classes = self.law.classes
        labels = [f"class{h}[{n}]" for h in range(2, classes + 1) for n in self.of_classes.names]
        designs = [np.array([own.T for own in matrices[:classes]])]
        designs += [membership(matrices[classes], classes), np.zeros((len(weights), 1, 0))]
        names, shares = [self.main.names, labels, []], weights / weights.sum()
        return Coordinates(_EachRow(len(weights)), designs, names, None, weights, shares)

    def _parameters(
        self, names: Sequence[str], to_user: Array, of_w: Array | None
    ) -> list[Quantity]:
        law = self.law
        scalars = [(name, LOG, at_top) for name, at_top in law.family.shapes]
        has_w = bool(law.inflation) and of_w is None
        size = len(names) + len(scalars) + law.normal + has_w + (0 if of_w is None else len(of_w))
        parameters, axes = coefficients(names, to_user, 0, size), iter(np.eye(size)[len(names) :])
        parameters += [
            Quantity(n, Linear(next(axes)), link, at_top=top) for n, link, top in scalars
        ]
        if law.normal:
            parameters.append(sigma(next(axes)))
        if has_w:
            at_top = None if law.inflation == "hurdle" else _NO_INFLATION
            parameters.append(Quantity("w", Linear(next(axes)), LOGIT, at_top=at_top))
        if self.of_w and of_w is not None:
            labels = [f"w[{name}]" for name in self.of_w.names]
            parameters += coefficients(labels, of_w, len(parameters), size)
        return parameters


@dataclass(frozen=True)
class _EachRow:
    """The geometry of classes in which each row has one predictor."""

    rows: int

    def measured(self, design: Array, weights: Array) -> Array:
        return design * np.sqrt(weights / weights.sum())[:, None]

    def level(self) -> Array:
        return np.ones(self.rows)


def _in_order(coordinates: Coordinates, theta: Array) -> Array:
    return np.r_[coordinates.canonical(theta[: coordinates.size]), theta[coordinates.size :]]
