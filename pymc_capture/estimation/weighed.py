"""The outcome that every method of ``pc.estimate`` returns, and helpers that they share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_capture.errors import quietly
from pymc_capture.estimation.data.capture_table import CaptureTable
from pymc_capture.estimation.explanations import Explanation
from pymc_capture.inference.newton import Point
from pymc_capture.models.base import Model
from pymc_capture.models.counts.model import CountModel
from pymc_capture.models.histories.model import HistoryModel
from pymc_capture.models.lists.model import ListModel
from pymc_capture.models.rows import RowSpecification
from pymc_capture.results.distribution import Distribution
from pymc_capture.results.fit import Fit

HOW_WEIGHED = (
    "with each model weighted by how well it fits. The interval allows for sampling error and for "
    "the choice of model."
)
_MODEL_CLASSES: dict[str, Callable[..., Model]] = {
    "lists": ListModel,
    "histories": HistoryModel,
    "counts": CountModel,
}
# One model is plainly better than another if its log weight is higher by this, which is 2 in AIC.
PLAINLY_BETTER = 1.0


class WeightedFit(NamedTuple):
    """One model of an average."""

    weight: float
    model: RowSpecification
    top: Point  # the maximum of its conditional likelihood under the priors


class Candidates(ABC):
    """The models that were weighed.

    Tabulating them can take longer than fitting them, so it is done only on request.
    """

    @abstractmethod
    def table(self) -> pd.DataFrame:
        """A row for each model, best first."""

    @abstractmethod
    def titles(self, count: int) -> list[str]:
        """Short names of the best ``count`` models."""

    @abstractmethod
    def best(self) -> Fit | None:
        """The best model as an ordinary Fit, or None if the method has no such fit."""

    def checks(self) -> pd.DataFrame | None:
        """The checks of the best model, or None if they are those of its ordinary Fit."""
        return None

    def explanations(self) -> list[Explanation]:
        """The rival explanations that the models stand for. A single model has none."""
        return []

    def leading_fits(self) -> list[WeightedFit]:
        """The models that carry an average, for sharing N among groups. Other methods have none."""
        raise NotImplementedError

    def is_bounded_by_the_data(self) -> bool:
        """Whether N would have an upper limit without the priors, if the method has any."""
        return True


@dataclass(frozen=True)
class WeighedModels:
    """An estimate of N, with its uncertainty and the models that it rests on."""

    N: float
    distribution: Distribution  # of N, from which every interval is read
    candidates: Candidates
    basis: str  # how N and its interval were found, in words for the report
    omissions: Sequence[str] = ()  # warnings of models that matter, but could not be used
    notes: Sequence[str] = ()  # any other warnings
    posterior: Any = None  # the draws of "lcmcr", in ArviZ's container
    checks: pd.DataFrame | None = None  # given only where there is no best fit to check

    @property
    def warnings(self) -> list[str]:
        return [*self.omissions, *self.notes]

    @cached_property
    def models(self) -> pd.DataFrame:
        """The table of the candidate models, best first."""
        return self.candidates.table()

    @cached_property
    def explanations(self) -> list[Explanation]:
        """The rival explanations of the records, the likeliest first."""
        return sorted(self.candidates.explanations(), key=lambda rival: -rival.weight)

    @cached_property
    def is_bounded_by_the_data(self) -> bool:
        """Whether N would have an upper limit without the priors. Finding out takes refits."""
        return self.candidates.is_bounded_by_the_data()

    @property
    def checked_model(self) -> str:
        """The words after "Checks" in a report, which say what model was checked."""
        return " of the leading model" if self.checks is None else ""


def candidate_model(table: CaptureTable, formula: str, arguments: dict[str, Any]) -> Model:
    """Build an ordinary model on the shared table."""
    with quietly():
        return _MODEL_CLASSES[table.kind](formula, table.model_table, **table.layout, **arguments)


def fit_candidate(table: CaptureTable, formula: str, arguments: dict[str, Any], method: str) -> Fit:
    """Build an ordinary model on the shared table, and fit it."""
    with quietly():
        return candidate_model(table, formula, arguments).fit(method)


def fit_alone(table: CaptureTable, formula: str, arguments: dict[str, Any], method: str) -> Fit:
    """Fit a candidate as a user would, with incomplete rows matched on its own covariates only."""
    plain = replace(table.model_table, auxiliary=())
    with quietly():
        return _MODEL_CLASSES[table.kind](formula, plain, **table.layout, **arguments).fit(method)


def whole_size(N: float) -> str:
    """Write a population size as a whole number, or as "unbounded"."""
    return f"{N:,.0f}" if math.isfinite(N) else "unbounded"


def rounded_parts(parts: Any) -> np.ndarray:
    """Round numbers so that they add up to their rounded sum, by the largest remainders.

    >>> rounded_parts([1.6, 1.7, 1.7]).tolist()
    [1, 2, 2]
    """
    parts = np.asarray(parts, float)
    whole = np.floor(parts + 1e-9).astype(int)
    whole[np.argsort(whole - parts, kind="stable")[: round(parts.sum()) - whole.sum()]] += 1
    return whole


def arguments_text(arguments: dict[str, Any]) -> str:
    """Write keyword arguments as they would be typed in a call."""
    return ", ".join(f"{name}={value!r}".replace("'", '"') for name, value in arguments.items())


def unbounded_rival_warning(formula: str, arguments: dict[str, Any]) -> str:
    """The warning that the data prefer a model which was left out for its unbounded N."""
    name = ", ".join(filter(None, [formula, arguments_text(arguments)]))
    return (
        f"The model {name} fits better than any behind this estimate, but the data set no bound on "
        "its N, so it was left out. N may be far above the upper limit."
    )
