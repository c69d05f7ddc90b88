"""What every method hands to the result."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.errors import CaptureWarning
from pymc_capture.models.counts.model import CountModel
from pymc_capture.models.latent.histories import HistoryModel
from pymc_capture.models.latent.lists import ListModel
from pymc_capture.results.fit import Fit
from pymc_capture.selection.distribution import Distribution
from pymc_capture.selection.records import WEIGHTS, Records

PLAINLY_BETTER = 1.0  # a difference in log weight, or 2 in AIC


class Candidates(ABC):
    """The models that were weighed. Their table can cost more than they did, so it comes later."""

    @abstractmethod
    def table(self) -> pd.DataFrame:
        """A row for each model, best first."""

    @abstractmethod
    def titles(self, count: int) -> list[str]:
        """Short names of the first few."""

    @abstractmethod
    def best(self) -> Fit | None:
        """The first of them, as its own model class fits it."""


@dataclass(frozen=True)
class Answer:
    """``basis`` says in a sentence how N and its interval were found."""

    N: float
    distribution: Distribution
    candidates: Candidates
    basis: str
    notes: Sequence[str] = ()
    posterior: Any = None
    checks: pd.DataFrame | None = None  # where there is no best fit to check


def quietly() -> AbstractContextManager:
    """A candidate's warnings belong in its row of the table, not on the user's screen."""
    return warnings.catch_warnings(action="ignore", category=CaptureWarning)


def fit_candidate(records: Records, formula: str, arguments: dict[str, Any], method: str) -> Fit:
    model: Any = {"lists": ListModel, "histories": HistoryModel, "counts": CountModel}[records.kind]
    layout = {} if records.kind == "counts" else {records.kind: records.columns}
    with quietly():
        return model(formula, records.table, weights=WEIGHTS, **layout, **arguments).fit(method)


def as_text(arguments: dict[str, Any]) -> str:
    """As they would be typed in a call."""
    return ", ".join(f"{name}={value!r}".replace("'", '"') for name, value in arguments.items())


def unbounded_rival(formula: str, arguments: dict[str, Any]) -> str:
    """The warning where the data prefer a model that was left out."""
    name = ", ".join(filter(None, [formula, as_text(arguments)]))
    return (
        f"The model {name} fits better than any behind this estimate, but the data set no bound on "
        "its N, so it was left out. N may be far above the upper limit."
    )


def normalized(log_weights: Array) -> Array:
    """Weights that sum to 1."""
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()
