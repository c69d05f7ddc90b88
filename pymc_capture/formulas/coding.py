"""Build a design matrix with formulaic, and code new rows in the same way as the original rows."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError

from custom_ops.kernels import Array
from pymc_capture.errors import DataError
from pymc_capture.formulas.parsing import Terms
from pymc_capture.formulas.plain import blank_spec
from pymc_capture.formulas.summaries import FrozenSummaries


@dataclass(frozen=True)
class Coding:
    """The recipe that turns covariates into design columns, for a formula of any kind."""

    text: str  # the formula as it was written, for messages
    spec: ModelSpec  # what formulaic learned from the data: levels, centres, knots
    frozen: FrozenSummaries  # the values of summaries such as wing.mean()
    probe: pd.DataFrame  # a few of the original rows, to test that they are coded alike later
    probe_matrix: Array  # (columns, probe rows) their design within the original table

    @classmethod
    def of(cls, terms: Terms, frame: pd.DataFrame, state: Any = None) -> tuple["Coding", Array]:
        """Learn the coding from a frame, and return it with the design as (columns, rows).

        ``state`` is what transforms such as center() or bs() have learned already from other rows.
        """
        frozen = FrozenSummaries(terms, frame)
        blank = blank_spec(frozen.formula).update(transform_state=dict(state or {}))
        spec, matrix = materialize(blank, terms.text, frame, frozen.context)
        # The probe is the rows with each column's extremes, and the middle row. They are reversed
        # and one is repeated, so that a term that depends on order or on the other rows changes.
        extremes = np.unique(np.r_[matrix.argmin(axis=1), matrix.argmax(axis=1), len(frame) // 2])
        rows = np.r_[extremes[::-1], extremes[0]]
        probe = frame.take(rows).reset_index(drop=True)
        return cls(terms.text, spec, frozen, probe, matrix[:, rows]), matrix

    @property
    def column_names(self) -> list[str]:
        """The names of the design columns, as the user wrote their terms."""
        return [self.frozen.as_written(name) for name in self.spec.column_names]

    def matrix(self, frame: pd.DataFrame) -> Array:
        """Build the design of new rows, as (columns, rows)."""
        if self._columns_depending_on_other_rows:
            raise DataError(
                f"The term {self._columns_depending_on_other_rows[0]!r} depends on the other rows "
                "of the table, so it has no value for a new row. Use a transform that remembers "
                "the data, such as center(), scale(), poly() or bs(), or work the term out "
                "as a column first."
            )
        return self._evaluate(frame)

    def _evaluate(self, frame: pd.DataFrame) -> Array:
        """Build the design of a frame, without checking that each row stands alone."""
        return materialize(self.spec, self.text, frame, self.frozen.context)[1]

    @cached_property
    def _columns_depending_on_other_rows(self) -> list[str]:
        """The design columns whose values depend on the other rows, such as a rank."""
        tolerance = 1e-9 * np.abs(self.probe_matrix).max(axis=1, keepdims=True)
        same = np.isclose(
            self._evaluate(self.probe), self.probe_matrix, rtol=0, atol=tolerance, equal_nan=True
        )
        return [
            name for name, matches in zip(self.column_names, same, strict=True) if not matches.all()
        ]


def materialize(
    spec: ModelSpec, text: str, frame: pd.DataFrame, context: dict[str, Any]
) -> tuple[ModelSpec, Array]:
    """Run formulaic on a frame, and turn its errors into messages for the user.

    Returns the spec with what it has learned from the frame, and the design as (columns, rows).
    """
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            # formulaic only warns of an unknown level, and would go on to code it wrongly.
            warnings.simplefilter("error", DataMismatchWarning)
            built = spec.get_model_matrix(frame, context=context)
        return built.model_spec, np.ascontiguousarray(np.asarray(built, dtype=float).T)
    except DataMismatchWarning as error:
        levels = str(error).split(". They are being")[0]
        raise DataError(f"{text!r} met a level that it does not know. {levels}.") from error
    except (FormulaicError, ValueError, TypeError) as error:
        raise DataError(f"Cannot evaluate {text!r}: {error}") from error
