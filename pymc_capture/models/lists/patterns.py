"""The patterns of lists under a formula: their design, their probabilities and new draws."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import scipy

from custom_ops.kernels import Array, Index
from custom_ops.kernels.lists import all_patterns, pattern_numbers
from pymc_capture.contract import Checks
from pymc_capture.errors import quoted
from pymc_capture.formulas.parsing import in_formula
from pymc_capture.models.lists.checks import dependence
from pymc_capture.models.lists.likelihood import ListProbability
from pymc_capture.models.lists.loglinear import LogLinear
from pymc_capture.models.mixtures.classes import in_each_class
from pymc_capture.models.patterns.capture_patterns import Average, CapturePatterns, FormulaCells
from pymc_capture.models.patterns.checks import PatternTests
from pymc_capture.models.patterns.data import ObservedCaptures
from pymc_capture.models.patterns.likelihood import PatternLikelihood
from pymc_capture.models.patterns.reading import Captures
from pymc_capture.remedies import Advice, Remedy


class ListPatterns(CapturePatterns):
    """Patterns of lists, with a log-linear formula for their probabilities."""

    unit = "lists"
    legend = "Coefficients are log-linear: log odds for a list, log odds ratios for a pair."
    advice = "Try fewer interactions, covariates or classes."
    boundary_note = (
        "With classes on lists, a coefficient on a boundary often comes with an N and an upper "
        "limit that are too low. Do not lean on them: the 99% interval is safer."
    )

    def __init__(self, formula: LogLinear, observed: ObservedCaptures, classes: int) -> None:
        self.formula = formula
        self._patterns = all_patterns(len(observed.columns))
        has_interactions = len(formula.labels) > len(observed.columns)
        super().__init__(formula.effects, observed, classes, has_interactions)

    @property
    def _feature_of_column(self) -> dict[int, int]:
        """Map each column of the design to its feature. Columns without a list are left out."""
        known = self.formula.feature_of
        indices = self.design.term_indices
        return {j: known[term] for term in indices if term in known for j in indices[term]}

    @property
    def names(self) -> list[str]:
        return [self.design.names[column] for column in self._feature_of_column]

    @property
    def positive(self) -> Sequence[str]:
        return self.formula.positive

    @property
    def _every_list(self) -> str:
        return f"({' + '.join(map(in_formula, self.observed.columns))})"

    @property
    def latent_term(self) -> str:
        return f"latent:{self._every_list}"

    @property
    def richer_formula(self) -> Advice:
        """Every interaction of the lowest order that the formula does not have in full."""
        orders = [len(label) for label in self.formula.labels]
        for order in range(2, self.occasions):
            if orders.count(order) < math.comb(self.occasions, order):
                return [Remedy(term=f"{self._every_list}**{order}")]
        return []

    @property
    def capture_variance(self) -> float:
        # K independent lists give a variance of at most K/4, and any K lists at most K²/4.
        return self.occasions ** (2 if self.is_dependent else 1) / 4

    def _cells(self, strata: pd.DataFrame, stratum: Index, captures: Captures) -> FormulaCells:
        frame = in_each_class(strata, self.classes, self.formula.stand_ins)
        probability = ListProbability(self.formula.features, pattern_numbers(captures), stratum)
        return probability, frame, np.arange(len(strata))

    def _by_class_and_cell(self, matrix: Array) -> Array:
        columns = self._feature_of_column
        # In each class and stratum, a coefficient acts only on the cell of its feature.
        design = np.zeros((matrix.shape[1], len(self.formula.labels), len(columns)))
        design[:, list(columns.values()), range(len(columns))] = matrix[list(columns)].T
        return design.reshape(self.classes, -1, len(columns))

    def probabilities(self, beta: Array) -> Array:
        features = self.formula.features
        effects = (self.matrix @ beta).reshape(self.classes, -1, features.shape[1])
        return scipy.special.softmax(effects @ features.T, axis=2)

    def draw(
        self, betas: Array, node: Index, stratum: Index, latent: Index, rng: np.random.Generator
    ) -> Captures:
        drawn = np.empty(len(stratum), np.intp)
        for m in np.unique(node):
            p = self.probabilities(betas[m])
            at_node = node == m
            # One running sum serves all classes and strata, as each takes up a length of 1.
            start = latent[at_node] * p.shape[1] + stratum[at_node]
            position = np.searchsorted(p.cumsum(), start + rng.random(len(start)), side="right")
            # Rounding in that sum can land a draw just outside its class and stratum.
            drawn[at_node] = np.clip(position - start * p.shape[2], 0, p.shape[2] - 1)
        return self._patterns[drawn]

    def totals(self, beta: Array) -> Array:
        return self.probabilities(beta) @ np.eye(self.occasions + 1)[self._patterns.sum(axis=1)]

    def capture_probabilities(self, average: Average, members: Array) -> pd.DataFrame:
        pooled = np.einsum("hsr,hs->hr", average(self.probabilities), members)
        return pd.DataFrame(pooled @ self._patterns, self.class_index, self.observed.columns)

    def checks(
        self,
        likelihood: PatternLikelihood,
        theta: Array,
        average: Average,
        pattern_tests: PatternTests,
    ) -> Checks:
        return {"dependence": partial(dependence, pattern_tests, self.observed.columns)}

    def empty_cells(self) -> list[str]:
        return list(self._empty_margins())[:4]

    def _empty_margins(self) -> Iterator[str]:
        """Describe each term for which some combination of its lists has no one in it."""
        table = self.observed.rows.table
        places = {table.find(name): j for j, name in enumerate(self.observed.columns)}
        for label in self.formula.labels:
            if not all(
                table.find(name) in places for name in label
            ):  # not a plain product of lists
                continue
            margin = self.observed.captures[:, [places[table.find(name)] for name in label]]
            present = set(map(tuple, margin.tolist()))
            # Skip being on none of them, which is empty by design if the term has all the lists.
            cells = (c for c in product((1, 0), repeat=len(label)) if c not in present and any(c))
            if cell := next(cells, None):
                where = " and ".join(f"{n} = {c}" for n, c in zip(label, cell, strict=True))
                if sorted(cell) == [0, 1]:
                    inner, outer = (label[cell.index(on)] for on in (1, 0))
                    where += f" (the list {inner} lies inside {outer})"
                yield (
                    f"No one has {where}, so the term {quoted([':'.join(label)])} rests on an "
                    "empty cell and has no finite estimate."
                )
