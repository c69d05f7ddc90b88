"""A design that depends on a row and on one running variable, such as time, as sums of products.

Each column is written as Σ loading(row) × curve(variable). Nearly always one product is enough,
so no table of every row at every value of the variable is needed.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from pymc_capture.formulas.design import Design
from pymc_capture.formulas.parsing import columns_of


class Steps(Protocol):
    """Covariates that follow from the running variable, as effort follows from the date."""

    @property
    def columns(self) -> list[str]: ...

    def joined(self, frame: pd.DataFrame, variable: str) -> pd.DataFrame: ...


@dataclass(frozen=True)
class Separated:
    """Part p belongs to design column ``columns[p]``; its curve is that of row ``anchors[p]``."""

    design: Design
    frame: pd.DataFrame
    variable: str
    columns: Index
    anchors: Index
    loadings: Array  # (parts, rows)
    steps: Steps | None = None  # other columns, which follow from the variable

    @classmethod
    def of(
        cls,
        design: Design,
        frame: pd.DataFrame,
        variable: str,
        seen_at: Array,
        grid: Array,
        steps: Steps | None = None,
    ) -> "Separated":
        """Separate a design, for the rows of a frame of covariates.

        ``seen_at`` is the variable in each row of ``design.matrix``. A factor that mixes it with a
        covariate, such as I(time > age), is sampled on the ``grid``.
        """
        at_value: dict[float, Array] = {}

        def sample(column: int, values: Array) -> Array:
            for value in values:
                if value not in at_value:
                    at_value[value] = design.for_frame(_at(frame, variable, value, steps))
            return np.array([at_value[value][column] for value in values])

        parts, following = [], steps.columns if steps else []
        for term, indices in design.term_indices.items():
            uses = [
                {variable if name in following else name for name in columns_of(factor)}
                for factor in term.factors
            ]
            for column in indices:
                if not any(names - {variable} for names in uses):
                    samples = np.ones((1, len(frame)))
                elif any(variable in names and len(names) > 1 for names in uses):
                    samples = sample(column, grid)
                elif any(variable in names for names in uses):
                    samples = sample(column, seen_at[[np.abs(design.matrix[column]).argmax()]])
                else:
                    samples = sample(column, np.array(list(at_value)[:1] or seen_at[:1]))
                parts += [(column, *part) for part in _skeleton(samples)]
        columns, anchors, loadings = map(np.array, zip(*parts, strict=True))
        return cls(design, frame, variable, columns, anchors, loadings, steps)

    def curves(self, values: Array) -> Array:
        """Each part's curve at these values, as (parts, values)."""
        anchors, which = np.unique(self.anchors, return_inverse=True)
        rows = self.frame.take(np.repeat(anchors, len(values))).reset_index(drop=True)
        repeated = np.tile(values, len(anchors))
        matrix = self.design.for_frame(_at(rows, self.variable, repeated, self.steps))
        return matrix.reshape(len(matrix), len(anchors), len(values))[self.columns, which]


def _at(frame: pd.DataFrame, variable: str, values: Any, steps: Steps | None) -> pd.DataFrame:
    frame = frame.assign(**{variable: values})
    return steps.joined(frame, variable) if steps else frame


def _skeleton(samples: Array) -> list[tuple[int, Array]]:
    """A few rows of which all rows are combinations, with the weights of each combination."""
    pivots: list[tuple[int, int]] = []
    residual, largest = samples, np.abs(samples).max()
    if not largest > 0:
        return [(0, samples[0])]
    while len(pivots) < len(samples):
        value, row = divmod(int(np.abs(residual).argmax()), residual.shape[1])
        if abs(residual[value, row]) <= 1e-13 * largest:
            break
        pivots.append((value, row))
        if len(samples) > 1:
            residual = residual - np.outer(residual[:, row], residual[value] / residual[value, row])
    values, anchors = map(list, zip(*pivots, strict=True))
    corner = samples[np.ix_(values, anchors)]
    own = samples[values]
    loadings = own / corner if len(pivots) == 1 else np.linalg.solve(corner, own)
    return list(zip(anchors, loadings, strict=True))
