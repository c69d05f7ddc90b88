"""From a formula with transforms to a matrix, such that other rows are coded as the first were."""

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
from pymc_capture.formulas.summaries import Held


@dataclass(frozen=True)
class Coding:
    """``probe`` holds a few of the first rows, and ``expected`` their design."""

    text: str
    spec: ModelSpec
    held: Held
    probe: pd.DataFrame
    expected: Array

    @classmethod
    def of(cls, terms: Terms, frame: pd.DataFrame, state: Any = None) -> tuple["Coding", Array]:
        held = Held(terms, frame)
        blank = blank_spec(held.formula).update(transform_state=dict(state or {}))
        spec, matrix = materialize(blank, terms.text, frame, held.context)
        extremes = np.unique(np.r_[matrix.argmin(axis=1), matrix.argmax(axis=1), len(frame) // 2])
        rows = np.r_[extremes[::-1], extremes[0]]
        probe = frame.take(rows).reset_index(drop=True)
        return cls(terms.text, spec, held, probe, matrix[:, rows]), matrix

    @property
    def column_names(self) -> list[str]:
        return [self.held.as_written(name) for name in self.spec.column_names]

    def matrix(self, frame: pd.DataFrame) -> Array:
        if self._leaning_on_others:
            raise DataError(
                f"The term {self._leaning_on_others[0]!r} depends on the other rows of the table, "
                "so it has no value for a new row. Use a transform that remembers the data, such "
                "as center(), scale(), poly() or bs(), or work the term out as a column first."
            )
        return self._evaluated(frame)

    def _evaluated(self, frame: pd.DataFrame) -> Array:
        return materialize(self.spec, self.text, frame, self.held.context)[1]

    @cached_property
    def _leaning_on_others(self) -> list[str]:
        """The columns, such as a rank, that change when the same rows are in other company."""
        tolerance = 1e-9 * np.abs(self.expected).max(axis=1, keepdims=True)
        same = np.isclose(self._evaluated(self.probe), self.expected, 0, tolerance, True)
        return [name for name, own in zip(self.column_names, same, strict=True) if not own.all()]


def materialize(
    spec: ModelSpec, text: str, frame: pd.DataFrame, context: dict[str, Any]
) -> tuple[ModelSpec, Array]:
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            built = spec.get_model_matrix(frame, context=context)
        return built.model_spec, np.ascontiguousarray(np.asarray(built, dtype=float).T)
    except DataMismatchWarning as error:
        levels = str(error).split(". They are being")[0]
        raise DataError(f"{text!r} met a level that it does not know. {levels}.") from error
    except (FormulaicError, ValueError, TypeError) as error:
        raise DataError(f"Cannot evaluate {text!r}: {error}") from error
