"""What the models with one row for each kind of individual share."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.data.counts import MOST_CAPTURES
from pymc_capture.data.design import Index
from pymc_capture.data.individuals import Individuals
from pymc_capture.data.table import Table, TableLike
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.fitting import Climber, Fitter
from pymc_capture.inference.penalty import Penalty
from pymc_capture.inference.study import Study
from pymc_capture.models.base import FitType, Model

CountProbability = Callable[[Index, int], Array]
"""From merged rows and a number of captures, to its probability given a record."""


class RowModel(Model[FitType]):
    """A model of the individuals seen, with a full and a conditional likelihood."""

    _methods = ("full", "conditional")
    _study: Study
    _rows: Individuals
    _captures: Array  # of each merged row
    _arguments: dict[str, Any]  # of the constructor, apart from the table
    _count_parameters = 1  # how many parameters shape the frequencies of the numbers of captures
    _advice = "Try fewer covariates, or penalized=True."

    @abstractmethod
    def _draw(self, theta: Array, rows: Index, rng: np.random.Generator) -> pd.DataFrame:
        """Simulate an individual like each of these rows, and give the table of those seen."""

    @abstractmethod
    def _log_never_seen(self, theta: Array, table: Table) -> Array:
        """The log-probability of never being caught, for each row of a table of covariates."""

    @property
    def _everyone(self) -> Individuals:
        """All who were seen: the rows of the likelihood, and any that it leaves out."""
        return self._rows

    def _repeat(self, rows: Index) -> pd.DataFrame:
        """A table of one individual for each of these rows of ``_everyone``."""
        return self._everyone.table.frame.iloc[rows].reset_index(drop=True)

    def _with_data(self, table: TableLike) -> Self:
        """The same model of a table that has no weights, as _draw and _repeat give it."""
        arguments = {name: value for name, value in self._arguments.items() if name != "weights"}
        return type(self)(arguments.pop("formula"), table, **arguments)  # type: ignore[call-arg]

    def _check_existence(self) -> None:
        """Raise EstimationError, with the cause, where the data show that N has no estimate."""

    def _count_probability(self, theta: Array) -> CountProbability:
        table = self._capture_distribution(theta)[:, 1:]
        table = np.pad(table / table.sum(axis=1, keepdims=True), ((0, 0), (0, 1)))
        return lambda rows, count: table[rows, min(count, table.shape[1]) - 1]

    @cached_property
    def _kind_of_individual(self) -> Index:
        return np.repeat(self._rows.kind, self._rows.weights.astype(int))

    def _units(self) -> tuple[str, Any]:
        return "individual", np.arange(len(self._kind_of_individual))

    def _observed(self) -> Array:
        return self._captures[self._kind_of_individual]

    def _pointwise(self, N: float, theta: Array) -> Array:
        return self._study.log_given_recorded(theta)[self._kind_of_individual]

    def _replicate(self, N: float, theta: Array, rng: np.random.Generator) -> Array:
        """By inversion, given that the individual is recorded."""
        probability, kinds = self._count_probability(theta), self._kind_of_individual
        left = rng.random(len(kinds)) * (1 - 1e-9)  # The margin is for rounding in the sums.
        counts, pending = np.zeros(len(kinds)), np.arange(len(kinds))
        for count in range(1, MOST_CAPTURES + 1):
            left -= probability(kinds[pending], count)
            counts[pending] = count
            pending, left = pending[left > 0], left[left > 0]
            if len(pending) == 0:
                break
        return counts

    def _capture_distribution(self, theta: Array) -> Array:
        """Where there are few occasions: each merged row's chance of 0, 1, 2, ... captures."""
        raise NotImplementedError

    @property
    def _rows_study(self) -> Study:
        """A study in which each row has its own chance of being missed."""
        return self._study

    def _assumptions(self) -> list[str]:
        columns = ", ".join(self._rows.columns)
        if not columns:
            return [
                "Everyone is equally easy to catch, except as the model says below. Differences "
                "that it leaves out make N too low."
            ]
        return [
            f"Individuals differ in catchability only by {columns}, and as the model says below. "
            "Differences that it leaves out make N too low.",
            f"The unseen are like some of the seen in {columns}. A group that can never be caught "
            "is not counted.",
        ]

    def _penalty(self) -> Penalty:
        return Penalty.of(self._captures, self._study.weights)

    def _climber(self, algorithm: str, penalty: Penalty | None) -> Climber | None:
        return None

    def _estimate(self, method: str, penalized: bool, algorithm: str, N: float | None) -> Estimate:
        if N is None:
            self._check_existence()
        fitter = Fitter(self._study, self._parameters, self._advice)
        if method == "conditional":
            return fitter.conditional()
        penalty = self._penalty() if penalized else None
        return fitter.full(penalty, N, self._climber(algorithm, penalty))
