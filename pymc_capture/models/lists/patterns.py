"""The patterns of lists under a formula: their design, their probabilities and new draws."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from custom_ops.kernels.lists import all_patterns, pattern_numbers
from pymc_capture.contract import Checks
from pymc_capture.errors import quoted
from pymc_capture.models.lists.checks import dependence
from pymc_capture.models.lists.likelihood import ListProbability
from pymc_capture.models.lists.loglinear import LogLinear
from pymc_capture.models.mixtures.classes import in_each_class
from pymc_capture.models.patterns.capture_patterns import Average, CapturePatterns, Cells
from pymc_capture.models.patterns.checks import PatternTests
from pymc_capture.models.patterns.data import ObservedCaptures
from pymc_capture.models.patterns.likelihood import PatternLikelihood
from pymc_capture.models.patterns.reading import Captures


class ListPatterns(CapturePatterns):
    unit = "lists"
    legend = "Coefficients are log-linear: log odds for a list, log odds ratios for a pair."
    advice = "Try fewer interactions, covariates or classes."
    richer = "interactions between the lists"
    boundary_note = (
        "With classes on lists, a coefficient on a boundary often comes with an N and an upper "
        "limit that are too low. Do not lean on them: the 99% interval is safer."
    )

    def __init__(self, formula: LogLinear, records: ObservedCaptures, classes: int) -> None:
        self.formula, self._patterns = formula, all_patterns(len(records.columns))
        has_interactions = len(formula.labels) > len(records.columns)
        super().__init__(formula.effects, records, classes, has_interactions)

    @property
    def _features(self) -> dict[int, int]:
        """The feature of each column of the design that has one."""
        known, indices = self.formula.feature_of, self.design.term_indices
        return {j: known[term] for term in indices if term in known for j in indices[term]}

    @property
    def names(self) -> list[str]:
        return [self.design.names[column] for column in self._features]

    @property
    def positive(self) -> Sequence[str]:
        return self.formula.positive

    @property
    def capture_variance(self) -> float:
        return self.occasions ** (1 + self.is_dependent) / 4

    def _cells(self, strata: pd.DataFrame, stratum: Index, paths: Captures) -> Cells:
        frame = in_each_class(strata, self.classes, self.formula.stand_ins)
        law = ListProbability(self.formula.features, pattern_numbers(paths), stratum)
        return law, frame, np.arange(len(strata))

    def _arranged(self, matrix: Array) -> Array:
        columns = self._features
        design = np.zeros((matrix.shape[1], len(self.formula.labels), len(columns)))
        design[:, list(columns.values()), range(len(columns))] = matrix[list(columns)].T
        return design.reshape(self.classes, -1, len(columns))

    def probabilities(self, beta: Array) -> Array:
        every = np.arange(len(self._patterns)), np.arange(len(self.records.strata))[:, None]
        return np.exp(ListProbability(self.formula.features, *every).log_pmf(self.matrix @ beta)[0])

    def draw(
        self, betas: Array, node: Index, stratum: Index, latent: Index, rng: np.random.Generator
    ) -> Captures:
        drawn = np.empty(len(stratum), np.intp)
        for m in np.unique(node):
            # One running sum serves all classes and strata: each takes up a length of 1.
            p, own = self.probabilities(betas[m]), node == m
            start = latent[own] * p.shape[1] + stratum[own]
            cell = np.searchsorted(p.cumsum(), start + rng.random(len(start)), side="right")
            drawn[own] = np.clip(cell - start * p.shape[2], 0, p.shape[2] - 1)
        return self._patterns[drawn]

    def totals(self, beta: Array) -> Array:
        return self.probabilities(beta) @ np.eye(self.occasions + 1)[self._patterns.sum(axis=1)]

    def capture_probabilities(self, average: Average, members: Array) -> pd.DataFrame:
        pooled = np.einsum("hsr,hs->hr", average(self.probabilities), members)
        return pd.DataFrame(pooled @ self._patterns, self.class_index, self.records.columns)

    def checks(
        self, likelihood: PatternLikelihood, theta: Array, average: Average, patterns: PatternTests
    ) -> Checks:
        return {"dependence": partial(dependence, patterns, self.records.columns)}

    def empty_cells(self) -> list[str]:
        return list(self._empty_margins())[:4]

    def _empty_margins(self) -> Iterator[str]:
        table = self.records.rows.table
        places = {table.find(name): j for j, name in enumerate(self.records.columns)}
        for label in self.formula.labels:
            if not all(table.find(name) in places for name in label):
                continue
            own = self.records.captures[:, [places[table.find(name)] for name in label]]
            present = set(map(tuple, own.tolist()))
            # The cell of being on none of them is empty by design where they are all the lists.
            cells = (c for c in product((1, 0), repeat=len(label)) if c not in present and any(c))
            if cell := next(cells, None):
                where = " and ".join(f"{n} = {c}" for n, c in zip(label, cell, strict=True))
                yield (
                    f"No one has {where}, so the term {quoted([':'.join(label)])} rests on an "
                    "empty cell and has no finite estimate."
                )
