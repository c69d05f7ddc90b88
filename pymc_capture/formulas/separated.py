"""Split a design into functions of the row and functions of a running variable, such as time.

Each design column is written as a sum of parts, each a loading that depends only on the row times a
curve that depends only on the variable. One part is nearly always enough, so no table of every row
at every value of the variable is needed.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from pymc_capture.formulas.design import Design
from pymc_capture.formulas.parsing import columns_of


class StepCovariates(Protocol):
    """Covariates that follow from the running variable, as effort follows from the date."""

    @property
    def columns(self) -> list[str]:
        """The names of these covariates."""

    def joined(self, frame: pd.DataFrame, variable: str) -> pd.DataFrame:
        """Add these covariates to a frame, at each row's value of the variable."""


@dataclass(frozen=True)
class SeparatedDesign:
    """A design whose columns are sums of parts, each a row's loading times a curve.

    A part's curve is its design column as a function of the variable, for one row of the frame.
    That row is called the part's anchor.
    """

    design: Design
    frame: pd.DataFrame  # the covariates of the rows
    variable: str  # the name of the running variable
    columns: Index  # (parts,) the design column that each part belongs to
    anchors: Index  # (parts,) the row of the frame that gives each part's curve
    loadings: Array  # (parts, rows)
    steps: StepCovariates | None = None  # other columns, which follow from the variable

    @classmethod
    def of(
        cls,
        design: Design,
        frame: pd.DataFrame,
        variable: str,
        seen_at: Array,
        grid: Array,
        steps: StepCovariates | None = None,
    ) -> "SeparatedDesign":
        """Separate a design, for the rows of a frame of covariates.

        ``seen_at`` is the value of the variable in each row of ``design.matrix``. A term that mixes
        the variable with a covariate, such as I(time > age), is sampled at the values in ``grid``.
        """
        design_at: dict[float, Array] = {}

        def sample(column: int, values: Array) -> Array:
            """Evaluate one design column for every row at these values, as (values, rows)."""
            for value in values:
                if value not in design_at:
                    design_at[value] = design.for_frame(
                        _with_variable(frame, variable, value, steps)
                    )
            return np.array([design_at[value][column] for value in values])

        step_columns = steps.columns if steps else []
        parts = []  # (design column, anchor, loadings)
        for term, indices in design.term_indices.items():
            # What each factor of the term depends on. A step column counts as the variable.
            factor_inputs = [
                {variable if name in step_columns else name for name in columns_of(factor)}
                for factor in term.factors
            ]
            for column in indices:
                if not any(names - {variable} for names in factor_inputs):
                    # The column uses no covariate, so all rows share one curve.
                    samples = np.ones((1, len(frame)))
                elif any(variable in names and len(names) > 1 for names in factor_inputs):
                    # One factor mixes the two, so several parts may be needed.
                    samples = sample(column, grid)
                elif any(variable in names for names in factor_inputs):
                    # The column is a single product, so one value of the variable gives the
                    # loadings. Where the column is largest, its curve cannot be 0.
                    samples = sample(column, seen_at[[np.abs(design.matrix[column]).argmax()]])
                else:
                    # The variable plays no part, so any value will do: reuse one if possible.
                    samples = sample(column, np.array(list(design_at)[:1] or seen_at[:1]))
                parts += [
                    (column, anchor, loading) for anchor, loading in _anchors_and_loadings(samples)
                ]
        columns, anchors, loadings = map(np.array, zip(*parts, strict=True))
        return cls(design, frame, variable, columns, anchors, loadings, steps)

    def curves(self, values: Array) -> Array:
        """Evaluate each part's curve at these values of the variable, as (parts, values)."""
        anchors, anchor_of_part = np.unique(self.anchors, return_inverse=True)
        rows = self.frame.take(np.repeat(anchors, len(values))).reset_index(drop=True)
        repeated = np.tile(values, len(anchors))
        matrix = self.design.for_frame(_with_variable(rows, self.variable, repeated, self.steps))
        return matrix.reshape(len(matrix), len(anchors), len(values))[self.columns, anchor_of_part]


def _with_variable(
    frame: pd.DataFrame, variable: str, values: Any, steps: StepCovariates | None
) -> pd.DataFrame:
    """Copy a frame with the variable set to these values, and the step columns to match."""
    frame = frame.assign(**{variable: values})
    return steps.joined(frame, variable) if steps else frame


def _anchors_and_loadings(samples: Array) -> list[tuple[int, Array]]:
    """Find a few anchor rows whose curves combine linearly into the curve of every row.

    ``samples`` is one design column as (values of the variable, rows). Returns each anchor with its
    loadings, which are its weight in every row's combination. The anchors are the pivots of
    Gaussian elimination with complete pivoting.
    """
    pivots: list[tuple[int, int]] = []
    residual = samples
    largest = np.abs(samples).max()
    if not largest > 0:  # The column is 0 throughout, or has a NaN.
        return [(0, samples[0])]
    while len(pivots) < len(samples):
        value, row = divmod(int(np.abs(residual).argmax()), residual.shape[1])
        # What is left is only rounding error.
        if abs(residual[value, row]) <= 1e-13 * largest:
            break
        pivots.append((value, row))
        if len(samples) > 1:
            residual = residual - np.outer(residual[:, row], residual[value] / residual[value, row])
    values, anchors = map(list, zip(*pivots, strict=True))
    # The loadings make the anchors reproduce every row exactly at the pivots' values.
    pivot_block = samples[np.ix_(values, anchors)]
    at_pivot_values = samples[values]
    loadings = (
        at_pivot_values / pivot_block
        if len(pivots) == 1
        else np.linalg.solve(pivot_block, at_pivot_values)
    )
    return list(zip(anchors, loadings, strict=True))
