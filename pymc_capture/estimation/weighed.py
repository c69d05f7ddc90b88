"""What every method hands to the result."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from pymc_capture.errors import CaptureWarning
from pymc_capture.estimation.capture_table import CaptureTable
from pymc_capture.models.base import Model
from pymc_capture.models.counts.model import CountModel
from pymc_capture.models.histories.model import HistoryModel
from pymc_capture.models.lists.model import ListModel
from pymc_capture.results.distribution import Distribution
from pymc_capture.results.fit import Fit

_MODELS: dict[str, Callable[..., Model]] = {
    "lists": ListModel,
    "histories": HistoryModel,
    "counts": CountModel,
}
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
class WeighedModels:
    """``basis`` says in a sentence how N and its interval were found."""

    N: float
    distribution: Distribution
    candidates: Candidates
    basis: str
    notes: Sequence[str] = ()
    posterior: Any = None
    checks: pd.DataFrame | None = None  # where there is no best fit to check

    @cached_property
    def models(self) -> pd.DataFrame:
        return self.candidates.table()

    @property
    def checked_model(self) -> str:
        """Whose the checks are, as words that follow "Checks"."""
        return " of the leading model" if self.checks is None else ""


def quietly() -> AbstractContextManager:
    """A candidate's warnings belong in its row of the table, not on the user's screen."""
    return warnings.catch_warnings(action="ignore", category=CaptureWarning)


def fit_candidate(
    records: CaptureTable, formula: str, arguments: dict[str, Any], method: str
) -> Fit:
    """Build an ordinary model on the shared table, and fit it."""
    with quietly():
        model = _MODELS[records.kind](formula, records.table, **records.layout, **arguments)
        return model.fit(method)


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
