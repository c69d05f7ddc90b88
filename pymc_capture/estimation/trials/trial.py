"""The record of the candidate models that were tried, whether to average them or to choose one."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.errors import EstimationError, quietly
from pymc_capture.estimation.data.capture_table import CaptureTable
from pymc_capture.estimation.trials import candidates
from pymc_capture.estimation.trials.prior_fit import PriorFit
from pymc_capture.estimation.weighed import Candidates, arguments_text
from pymc_capture.results.fit import Fit
from pymc_capture.results.values import Interval

DEGENERATE = "Degenerate: a coefficient at infinity forces N down to the number seen."
FitType = TypeVar("FitType", Fit, PriorFit)


@dataclass(frozen=True)
class Trial(Generic[FitType]):
    """One candidate model, and the outcome of trying to fit it."""

    structure: candidates.Structure
    added: frozenset[str]  # the optional terms that it has, such as covariates
    formula: str
    fit: FitType | None = None  # None if fitting failed
    merit: float = math.nan  # its log-likelihood less a penalty, such as minus half its AIC
    problem: str = ""  # why the model is left out, or empty if it is usable

    @classmethod
    def of(
        cls, table: CaptureTable, structure: candidates.Structure, added: Collection[str]
    ) -> Self:
        """A candidate that has not been fitted yet."""
        in_order = [term for term in candidates.optional_terms(table) if term in added]
        return cls(structure, frozenset(added), candidates.formula(table, structure, in_order))

    @property
    def arguments(self) -> dict[str, Any]:
        """The model's arguments, besides its formula."""
        return self.structure.arguments

    @property
    def title(self) -> str:
        return candidates.title(self.formula, self.arguments)

    @property
    def rank(self) -> float:
        """The key that sorts the best model first, and those with a problem last."""
        return math.inf if self.problem else -self.merit

    @property
    def required_fit(self) -> FitType:
        """The fit of a trial that is known to have no problem."""
        assert self.fit is not None
        return self.fit

    @property
    def limits(self) -> Interval:
        """The 95% interval for N, which a model with a problem does not have."""
        with quietly():
            return Interval(math.nan, math.nan) if self.problem else self.required_fit.interval()

    def row(self, weight: float) -> tuple[Any, ...]:
        """The trial's row in the table of models."""
        N = self.fit.N if self.fit else math.nan
        return self.formula, arguments_text(self.arguments), N, *self.limits, weight, self.problem


@dataclass(frozen=True)
class Trials(Candidates, Generic[FitType]):
    """All the candidates that were tried, best first."""

    trials: Sequence[Trial[FitType]]
    weights: Array  # They sum to 1. A model with a problem has none.

    def table(self) -> pd.DataFrame:
        rows = [trial.row(weight) for trial, weight in zip(self.trials, self.weights, strict=True)]
        columns = ["formula", "arguments", "N", "lower", "upper", "weight", "problem"]
        return pd.DataFrame(rows, columns=columns)

    def titles(self, count: int) -> list[str]:
        return [trial.title for trial in self.trials[:count]]


def require_an_estimate(trials: Sequence[Trial]) -> None:
    """Raise an EstimationError if every trial has a problem. The simplest must be first."""
    if all(trial.problem for trial in trials):
        raise EstimationError(f"No model has an estimate. For the simplest: {_cause(trials[0])}")


def unusable_covariates(table: CaptureTable, trials: Sequence[Trial]) -> list[str]:
    """A warning for each covariate that no model could use. The simplest must be first."""
    notes = []
    for name in table.optional:
        with_covariate = [trial for trial in trials if name in trial.added]
        if all(trial.problem for trial in with_covariate):
            notes.append(
                f"No model with {name!r} has an estimate, so N ignores it and may be far too low. "
                f"For the simplest: {_cause(with_covariate[0])}"
            )
    return notes


def _cause(trial: Trial) -> str:
    """A trial's problem, without the sentences that suggest options of a single model."""
    sentences = re.split(r"(?<=\.) ", trial.problem)
    return " ".join(sentence for sentence in sentences if not re.search(r"\w=", sentence))
