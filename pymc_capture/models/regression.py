"""A formula with one linear predictor, set out for a likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from custom_ops.kernels import Array
from pymc_capture.formulas.design import Design
from pymc_capture.formulas.parsing import Terms, joined
from pymc_capture.formulas.whitening import whiten
from pymc_capture.inference.predictors import Predictors
from pymc_capture.inference.quantities import Quantity, coefficients
from pymc_capture.tables.individuals import Individuals
from pymc_capture.tables.merging import Merge
from pymc_capture.tables.table import Table


@dataclass(frozen=True)
class Regression:
    """A table's design, with its equal rows merged and its columns whitened."""

    designs: Sequence[Design]  # the formula's, then any offset's
    rows: Individuals  # the user's rows, and the merged row of each
    records: Array  # what was recorded in each merged row
    weights: Array  # the number of individuals in each merged row
    predictors: Predictors  # from θ to each merged row's linear predictor
    parameters: list[Quantity]  # from θ to the coefficients that users read
    to_user: Array  # the same, as a matrix

    @classmethod
    def of(
        cls, formulas: Sequence[Terms], table: Table, frequency: Array, records: Array
    ) -> "Regression":
        """Set out a formula, and any offset after it, for a table with one record in each row."""
        designs = design, *offset = [Design.of(terms, table) for terms in formulas]
        offsets = offset[0].only_column() if offset else np.zeros(len(table))
        merge = Merge.of(design.matrix[::-1], offsets, records)
        weights = merge.total(frequency)
        matrix, to_user = whiten(merge.pick(design.matrix), weights, design.names)
        columns, factors = joined(formulas).columns, formulas[0].declared_factors
        return cls(
            designs=designs,
            rows=Individuals(table, frequency, merge.kind, columns, factors),
            records=merge.pick(records),
            weights=weights,
            predictors=Predictors.stacked([matrix], merge.pick(offsets)),
            parameters=coefficients(design.names, to_user, 0, len(matrix)),
            to_user=to_user,
        )
