"""What every model offers: a fit, a PyMC model and a posterior."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.data.counts import MOST_CAPTURES
from pymc_capture.data.design import Index
from pymc_capture.data.individuals import Individuals
from pymc_capture.data.table import Table, TableLike
from pymc_capture.errors import DataError, EstimationError, check_choice, warn
from pymc_capture.inference.estimate import Estimate
from pymc_capture.inference.fitting import Climber, Fitter
from pymc_capture.inference.penalty import Penalty
from pymc_capture.inference.quantities import Quantity
from pymc_capture.inference.study import Study
from pymc_capture.results.fit import Fit
from pymc_capture.results.report import Description

FitType = TypeVar("FitType", bound=Fit)
CountProbability = Callable[[Index, int], Array]
"""From merged rows and a number of captures, to its probability given a record."""
Priors = Mapping[str, Any] | str | None


class Model(ABC, Generic[FitType]):
    """A likelihood in N and a whitened vector θ, of which the parameters are functions."""

    _fit_type: type[FitType]
    _methods: tuple[str, ...] = ("full",)
    _algorithms: tuple[str, ...] = ("newton",)
    _parameters: Sequence[Quantity]
    _size: int  # the length of θ
    _seen: float
    _notes: Sequence[str] = ()  # warnings about the data, which every fit repeats
    _ordering: Sequence[Array] = ()  # contrasts of θ that are positive when classes are in order

    @abstractmethod
    def _estimate(self, method: str, penalized: bool, algorithm: str, N: float | None) -> Estimate:
        """Fit, in silence, with arguments that have been checked."""

    @abstractmethod
    def _describe(self, estimate: Estimate) -> Description:
        """The model in words, for the report."""

    @abstractmethod
    def _potential(self, N: Any, theta: Any) -> None:
        """Add the likelihood of these tensors to the PyMC model that is being built."""

    @abstractmethod
    def _prior_centre(self) -> Array:
        """A θ under which an individual is caught about once, whatever its covariates."""

    @abstractmethod
    def _assumptions(self) -> list[str]:
        """What this model assumes, in plain words, beyond what every model does."""

    @abstractmethod
    def _units(self) -> tuple[str, Any]:
        """What the data are one value for each of, and their labels."""

    @abstractmethod
    def _observed(self) -> Array:
        """Each unit's number of captures."""

    @abstractmethod
    def _pointwise(self, N: float, theta: Array) -> Array:
        """Each unit's log-likelihood."""

    @abstractmethod
    def _replicate(self, N: float, theta: Array, rng: np.random.Generator) -> Array:
        """Each unit's number of captures, drawn anew."""

    def fit(
        self,
        method: str = "full",
        *,
        penalized: bool = False,
        algorithm: str = "newton",
        N: float | None = None,
    ) -> FitType:
        """Estimate N.

        Parameters
        ----------
        method : "full", "conditional" or "martingale"
            The full likelihood, the likelihood given who was seen (with Horvitz and Thompson's N),
            or the martingale estimator of a trapping study.
        penalized : bool
            Pull the full-likelihood estimate towards Chao's lower bound.
        algorithm : "newton", "em" or "scoring"
            Newton's method, or the slower algorithm of the model's paper.
        N : float, optional
            Hold the population size at this value, and estimate the other parameters.

        Raises
        ------
        EstimationError
            If N has no finite estimate.
        """
        check_choice("method", method, self._methods)
        check_choice("algorithm", algorithm, self._algorithms)
        if method != "full" and (penalized or algorithm != "newton" or N is not None):
            raise DataError(f'penalized, algorithm and N belong to method="full", not "{method}".')
        estimate = self._estimate(method, penalized, algorithm, N)
        estimate.notes[:0] = self._notes
        fit = self._fit_type(estimate, self._describe(estimate), self)
        fit._options = {"method": method, "penalized": penalized, "algorithm": algorithm, "N": N}
        fit._warn()
        return fit

    def simulate(self, N: int, params: Mapping[str, float], *, seed: Any = None) -> Any:
        """The data of a new study of N individuals, with the parameters given by name."""
        from pymc_capture.simulation.generators import simulate_model

        return simulate_model(self, N, params, seed)

    def to_pymc(self, priors: Priors = None) -> Any:
        """The same likelihood as a ``pm.Model``, which starts at the MLE where there is one.

        ``priors`` maps "N", or any name in ``fit.params``, to a distribution made with ``.dist()``.
        The rest keep their defaults: 1/N, and Normal(0, 2.5) on the whitened coefficients. With
        ``priors="flat"``, ``pm.find_MAP`` gives the MLE.
        """
        from pymc_capture.bayes.build import Blueprint, build

        try:
            peak = self._estimate("full", False, "newton", None).peak
        except EstimationError as error:
            warn(f"{error} Any answer from this PyMC model rests on its priors.")
            peak = None
        for note in self._notes:
            warn(note)
        blueprint = Blueprint(
            self._seen, self._parameters, self._prior_centre(), peak, self._ordering
        )
        return build(blueprint, self._potential, priors)

    def sample(self, priors: Priors = None, *, pointwise: bool | None = None, **kwargs: Any) -> Any:
        """Draw from the posterior, with nutpie where it is installed and PyMC's NUTS otherwise.

        ``priors`` is as in ``to_pymc``. Other arguments, such as ``random_seed`` and ``draws``, go
        to ``pm.sample``. The result is ArviZ's own container. It has a pointwise log-likelihood
        and posterior predictive draws, unless they are too large or ``pointwise=False``.
        """
        from pymc_capture.bayes.sampling import Observations, sample

        if isinstance(priors, str) and priors == "flat":
            raise DataError('With priors="flat" the posterior may not exist. Leave priors out.')
        data = Observations(*self._units(), self._observed(), self._pointwise, self._replicate)
        return sample(self.to_pymc(priors), data, pointwise, **kwargs)

    def _set_parameters(self, parameters: Sequence[Quantity], size: int) -> None:
        names = ["N", *(parameter.name for parameter in parameters)]
        for name in names:
            if names.count(name) > 1:
                raise DataError(f"The column {name!r} has the name of a parameter. Rename it.")
        self._parameters, self._size = parameters, size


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
