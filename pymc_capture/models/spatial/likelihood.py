"""The likelihood of a spatial study, as one more likelihood of rows. Each animal is a row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from custom_ops.kernels import Array, Derivatives
from pymc_capture.inference.likelihood import RowLikelihood, RowTerms
from pymc_capture.models.spatial.probabilities import LEAST_MISSED, RecordProbabilities, of_rows


@dataclass(eq=False)
class SpatialLikelihood(RecordProbabilities, RowLikelihood):
    """The full and the conditional likelihood of the records."""

    is_poisson: bool = True
    first_guesses: Sequence[Array] = ()
    canonical: Callable[[Array], Array] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.weights = np.ones(len(self.captures))
        self.multimodal = self.is_mixture = self.has_classes
        self._latest: tuple[bytes, RowTerms] | None = None

    def starts(self) -> Sequence[Array]:
        return self.first_guesses

    def terms(self, theta: Array) -> RowTerms:
        # The optimizer and the variances ask for the same θ several times in a row.
        latest, key = self._latest, theta.tobytes()
        if latest is None or latest[0] != key:
            record, seen = self.derivatives(theta)
            latest = self._latest = key, _Terms(record, of_rows(_complement(seen), self.group))
        return latest[1]

    def log_given_recorded(self, theta: Array) -> Array:
        if np.isnan(theta).any():  # The kernel would take that for an impossible record.
            return np.full(len(self.weights), np.nan)
        record, seen = self.log_probabilities(theta)
        return record - seen[self.group]

    def tensors(self, theta: Any) -> tuple[Any, Any]:
        from pymc_capture.models.spatial.graph import model_tensors  # A direct fit skips PyTensor.

        return model_tensors(self, theta)


class _Terms(RowTerms):
    """The rows' terms, from each row's own gradient and Hessian in θ."""

    def __init__(self, record: Derivatives, never_seen: Derivatives) -> None:
        self._record, self._never_seen = record, never_seen
        self.log_record, self.log_never_seen = record.value, never_seen.value

    def never_seen_gradient(self, coefficients: Array) -> Array:
        return self._never_seen.gradient @ coefficients

    def scores(self) -> tuple[Array, Array]:
        return self._record.gradient, self._never_seen.gradient

    def derivatives(self, weights: Array, first: Array, second: Array) -> tuple[Array, Array]:
        _, slopes, curvatures = self._never_seen
        gradient = self._record.gradient @ weights + slopes @ first
        hessian = self._record.hessian @ weights + curvatures @ first + (slopes * second) @ slopes.T
        return gradient, hessian


@np.errstate(all="ignore")
def log_missed(log_seen: Array) -> Array:
    """log(1 − φ), from log φ."""
    return np.log1p(-np.exp(np.minimum(log_seen, -LEAST_MISSED)))


@np.errstate(all="ignore")
def _complement(seen: Derivatives) -> Derivatives:
    """log(1 − φ) with its derivatives, from log φ with its own."""
    value = log_missed(seen.value)
    odds = np.where(seen.value < -LEAST_MISSED, np.exp(seen.value - value), 0.0)
    outer = seen.gradient[:, None] * seen.gradient
    return Derivatives(value, -odds * seen.gradient, -odds * (seen.hessian + (1 + odds) * outer))
