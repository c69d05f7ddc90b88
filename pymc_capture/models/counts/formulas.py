"""Turn the formulas of a count model into linear predictors and named parameters.

A model has up to three formulas: the main one of the counts, that of the latent classes' weights,
and that of w, the share of individuals that one-inflation leaves alone. θ is the vector of whitened
parameters, on which the optimizer works.
"""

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

_REMEDY_FOR_GAPS = (
    'Fill in each gap, or model the gaps with missing=, as in missing="~ captures", or use '
    'missing="one-step".'
)
_NO_INFLATION = (
    "w is on its boundary of 1: the data show no one-inflation, and N is that of the model "
    "without it. The standard errors and intervals still allow for a lower w."
)


@dataclass(frozen=True)
class CountParameterization:
    """How θ gives a count model's predictors and parameters, and where to search for it.

    The fields from ``centre`` on are set only for a model with latent classes.
    """

    predictors: Predictors  # from θ to the linear predictors of the merged rows
    parameters: Sequence[Quantity]  # from θ to the parameters that users read
    centre: Array | None = None  # the centre of the prior, where the mean count is about 1
    starts: Sequence[Array] = ()  # values of θ to start the search from
    hidden_class_starts: Sequence[Array] = ()  # starts with a huge class that is hardly ever seen
    ordering: Sequence[Array] = ()  # contrasts of θ that are positive when the classes are in order
    canonical: Callable[[Array], Array] | None = None  # relabels the classes of a θ into that order


@dataclass(frozen=True)
class CountFormulas:
    """The designs of the counts, of the class weights and of w, stored without their rows.

    A list of their matrices, each as (coefficients, rows), always has one order: the main formula's
    in each class, then the class weights', then w's.
    """

    law: CountLaw
    main: Design
    class_design: Design | None  # None with one class
    w_design: Design | None  # None if w is constant, or there is no inflation

    @classmethod
    def of(
        cls,
        law: CountLaw,
        table: Table,
        terms: Terms,
        class_formula: str | None,
        w_terms: Terms | None,
    ) -> tuple["CountFormulas", list[Array]]:
        """Build the designs from a table, and return them with that table's matrices."""
        w_design = None if w_terms is None else Design.of(w_terms, table, _REMEDY_FOR_GAPS)
        w_recipe = w_design.without_rows() if w_design else None
        if law.classes == 1:
            main = Design.of(terms, table, _REMEDY_FOR_GAPS)
            matrices = [main.matrix, w_design.matrix] if w_design else [main.matrix]
            return cls(law, main.without_rows(), None, w_recipe), matrices
        # The factor ``latent`` is not in the table: each row is repeated once for each class.
        frame = covariates(table, terms.without(["latent"]), _REMEDY_FOR_GAPS)
        main = Design.of_frame(with_summaries(terms, frame), in_each_class(frame, law.classes))
        class_terms = parse(class_formula or "1", "class_formula")
        class_design = Design.of(class_terms, table, _REMEDY_FOR_GAPS)
        formulas = cls(law, main.without_rows(), class_design.without_rows(), w_recipe)
        return formulas, formulas._matrices(table)

    def _matrices(self, table: Table) -> list[Array]:
        """The design matrices of a table's rows, in the order that the class describes."""
        others = [
            design.for_table(table) for design in (self.class_design, self.w_design) if design
        ]
        if self.law.classes == 1:
            return [self.main.for_table(table), *others]
        frame = covariates(table, self.main.terms.without(["latent"]))
        matrix = self.main.for_frame(in_each_class(frame, self.law.classes))
        by_class = [replace(self.main, matrix=part) for part in np.hsplit(matrix, self.law.classes)]
        return [*(design.checked(table).matrix.copy() for design in by_class), *others]

    def for_table(self, table: Table, offset: Array | float) -> Predictors:
        """The predictors of a new table, as functions of the user's parameters rather than of θ.

        Each parameter is taken on the scale of its link, such as log sigma or the logit of w.
        """
        return self._predictors(self._matrices(table), offset)

    def _predictors(self, matrices: Sequence[Array], offset: Array | float) -> Predictors:
        """Arrange design matrices into the linear predictors that the law of the counts takes."""
        law = self.law
        classes = law.classes
        ones = np.ones((1, matrices[0].shape[1]))
        # Each class after the first has a logit, and each shape or sigma has a constant predictor.
        class_matrices = [matrices[classes]] * (classes - 1) if classes > 1 else []
        shape_matrices = [ones] * (len(law.family.shapes) + law.normal)
        w_matrices = [matrices[-1] if self.w_design else ones] if law.inflation else []

        # The coefficients come in this order: main formula, class weights, shapes, w.
        stacked = Predictors.stacked(
            [matrices[0], *class_matrices, *shape_matrices, *w_matrices], offset
        )
        blocks = list(zip(stacked.designs, stacked.places, stacked.offsets, strict=True))
        first_class = blocks[0]
        class_logits = blocks[1:classes]
        shapes = blocks[classes : classes + len(shape_matrices)]
        w_logit = blocks[classes + len(shape_matrices) :]
        # The later classes share the first one's coefficients, but each has its own matrix.
        later_classes = [(matrix, stacked.places[0], offset) for matrix in matrices[1:classes]]

        # The law takes its predictors in another order.
        ordered = [first_class, *shapes, *later_classes, *class_logits, *w_logit]
        designs, places, offsets = zip(*ordered, strict=True)
        return Predictors(designs, places, offsets)

    def parameterize(
        self, matrices: Sequence[Array], offset: Array, counts: Array, weights: Array
    ) -> CountParameterization:
        """Whiten the designs, which defines θ. All four arguments describe the merged rows."""
        matrices = list(matrices)
        w_to_user = None
        if self.w_design:
            matrices[-1], w_to_user = whiten(matrices[-1], weights, self.w_design.names)
        if self.law.classes == 1:
            matrices[0], to_user = whiten(matrices[0], weights, self.main.names)
            parameters = self._parameters(self.main.names, to_user, w_to_user)
            return CountParameterization(self._predictors(matrices, offset), parameters)

        # With classes, the main formula and the class weights are whitened together. Their matrices
        # stay as they are, and a rotation takes θ to their coefficients.
        coordinates = self._coordinates(matrices, weights)
        mixture = coordinates.parameters()
        to_user = np.array([q.linked(np.zeros(coordinates.size)).gradient for q in mixture])
        parameters = self._parameters([q.name for q in mixture], to_user, w_to_user)
        tail_size = len(parameters) - len(mixture)  # The tail of θ has the shapes, sigma and w.
        rotation = scipy.linalg.block_diag(to_user, np.eye(tail_size))
        predictors = replace(self._predictors(matrices, offset), rotation=rotation)
        tail_start = np.zeros(tail_size)
        if self.law.inflation:  # Start with the logit of w as near to 1.5 as its design allows.
            w_matrix = predictors.designs[-1]
            tail_start[-len(w_matrix) :] = 1.5 * w_matrix @ weights / weights.sum()

        def level(mean: float) -> float:
            """The predictor that gives this mean count, once the average offset is added."""
            return self.law.family.link(mean, self.law.occasions) - offset @ weights / weights.sum()

        # Among those seen, a Poisson rate μ gives a mean count near 1 + μ/2 if μ is small, and near
        # μ if it is large.
        mean = np.average(counts, weights=weights)
        start_level = level(max(min(2 * (mean - 1), mean), 0.2)) - 0.3
        return CountParameterization(
            predictors,
            parameters,
            centre=np.r_[coordinates.level(level(1.0)), 0 * tail_start],
            starts=[np.r_[start, tail_start] for start in coordinates.starts(start_level)],
            hidden_class_starts=[
                np.r_[start, tail_start] for start in coordinates.hidden(start_level)
            ],
            ordering=[np.r_[contrast, 0 * tail_start] for contrast in coordinates.ordering()],
            canonical=partial(_with_classes_in_order, coordinates),
        )

    def _coordinates(self, matrices: Sequence[Array], weights: Array) -> Coordinates:
        """Whiten the coefficients of the main formula and of the class weights together."""
        assert self.class_design
        classes = self.law.classes
        labels = [f"class{h}[{n}]" for h in range(2, classes + 1) for n in self.class_design.names]
        designs = [
            np.array([matrix.T for matrix in matrices[:classes]]),
            membership(matrices[classes], classes),
            np.zeros((len(weights), 1, 0)),  # No formula describes the covariates' distribution.
        ]
        names = [self.main.names, labels, []]
        shares = weights / weights.sum()
        return Coordinates(_RowGeometry(len(weights)), designs, names, None, weights, shares)

    def _parameters(
        self, names: Sequence[str], to_user: Array, w_to_user: Array | None
    ) -> list[Quantity]:
        """The parameters that users read: the named coefficients, any shapes, sigma, and w.

        ``to_user`` takes the start of θ to the named coefficients. If w has a formula,
        ``w_to_user`` takes the end of θ to its coefficients.
        """
        law = self.law
        has_constant_w = bool(law.inflation) and w_to_user is None
        w_size = int(has_constant_w) if w_to_user is None else len(w_to_user)
        size = len(names) + len(law.family.shapes) + int(law.normal) + w_size
        parameters = coefficients(names, to_user, 0, size)
        # Each shape, sigma and a constant w is the next element of θ, on the scale of its link.
        unit_vectors = iter(np.eye(size)[len(names) :])
        for name, note in law.family.shapes:
            parameters.append(Quantity(name, Linear(next(unit_vectors)), LOG, at_top=note))
        if law.normal:
            parameters.append(sigma(next(unit_vectors)))
        if has_constant_w:
            # Under the hurdle, w = 1 means no single captures at all, rather than no inflation.
            at_top = None if law.inflation == "hurdle" else _NO_INFLATION
            parameters.append(Quantity("w", Linear(next(unit_vectors)), LOGIT, at_top=at_top))
        if self.w_design and w_to_user is not None:
            labels = [f"w[{name}]" for name in self.w_design.names]
            parameters += coefficients(labels, w_to_user, len(parameters), size)
        return parameters


@dataclass(frozen=True)
class _RowGeometry:
    """How ``Coordinates`` measures a change in a count model: one predictor a row in each class."""

    rows: int

    def weighted_design(self, design: Array, weights: Array) -> Array:
        """Scale a design so that raising every row's predictor by 1 is a change of length 1."""
        return design * np.sqrt(weights / weights.sum())[:, None]

    def level(self) -> Array:
        """The change that raises every row's predictor by 1."""
        return np.ones(self.rows)


def _with_classes_in_order(coordinates: Coordinates, theta: Array) -> Array:
    """Relabel the classes from the hardest to catch to the easiest. The tail of θ is unchanged."""
    return np.r_[coordinates.canonical(theta[: coordinates.size]), theta[coordinates.size :]]
