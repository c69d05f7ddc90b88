"""Prepare a regression with one linear predictor for use in a likelihood."""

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
    """A table's design, with its equal rows merged and its columns whitened.

    θ is the vector of coefficients of the whitened columns, on which the optimizer works.
    """

    designs: Sequence[Design]  # the formula's, then any offset's
    rows: Individuals  # the user's rows, and the merged row of each
    records: Array  # what was recorded in each merged row
    weights: Array  # the number of individuals in each merged row
    predictors: Predictors  # from θ to each merged row's linear predictor
    parameters: list[Quantity]  # from θ to the coefficients that users read
    to_user: Array  # the matrix that takes θ to those coefficients

    @classmethod
    def of(
        cls, formulas: Sequence[Terms], table: Table, frequency: Array, records: Array
    ) -> "Regression":
        """Build the design for a table that has one of the ``records`` in each row.

        ``formulas`` holds the terms of the formula, and then those of any offset. ``frequency`` is
        the number of individuals in each row.
        """
        designs = [Design.of(terms, table) for terms in formulas]
        design = designs[0]
        offsets = designs[1].only_column() if len(designs) > 1 else np.zeros(len(table))
        # Merge stops once all rows differ, so the intercept, which tells none apart, goes last.
        merge = Merge.of(design.matrix[::-1], offsets, records)
        weights = merge.total(frequency)
        matrix, to_user = whiten(merge.pick(design.matrix), weights, design.names)
        columns = joined(formulas).columns
        factors = formulas[0].declared_factors
        return cls(
            designs=designs,
            rows=Individuals(table, frequency, merge.kind, columns, factors),
            records=merge.pick(records),
            weights=weights,
            predictors=Predictors.stacked([matrix], merge.pick(offsets)),
            parameters=coefficients(design.names, to_user, 0, len(matrix)),
            to_user=to_user,
        )
