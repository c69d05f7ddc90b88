"""What results, checks, simulation and PyMC may ask of a model.

A model reads its table once, into a ``Specification``. That has every part of the class of that
name here, and of each capability that it inherits:
``Rows``, ``Classes``, ``Patterns`` or ``Incomplete``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Protocol, Self

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from pymc_capture.errors import DataError
from pymc_capture.inference.estimate import Estimate, Options
from pymc_capture.inference.likelihood import RowLikelihood
from pymc_capture.inference.quantities import Quantity
from pymc_capture.inference.variance import inverse_information
from pymc_capture.tables.individuals import Individuals
from pymc_capture.tables.table import Table

Tables = tuple[pd.DataFrame | None, ...]
"""The data of a study, as its model takes them."""
Sampler = Callable[[np.random.Generator], Tables]
Resampler = Callable[[np.random.Generator], "Specification"]
CountProbability = Callable[[Index, Any], Array]
"""From merged rows and numbers of captures, which broadcast, to probabilities given a record."""


@dataclass(frozen=True)
class Description:
    """A model in words. ``legend`` explains its parameters; ``tables`` follow them, by title."""

    title: str
    details: Sequence[str] = ()
    legend: Sequence[str] = ()
    tables: Sequence[tuple[str, pd.DataFrame]] = ()
    assumptions: Sequence[str] = ()


@dataclass(frozen=True)
class Observations:
    """The captures of each ``unit``, with their log-likelihoods and new draws at any (N, θ)."""

    unit: str
    labels: Any
    values: Array
    log_likelihood: Callable[[float, Array], Array]
    replicate: Callable[[float, Array, np.random.Generator], Array]


@dataclass(frozen=True)
class Finding:
    """A test of one assumption. ``fault`` says what a small p-value means for N, and what to try.

    Without ``enough`` data the test may still fail, but cannot pass.
    """

    pvalue: float
    fault: str
    enough: bool = True


Checks = dict[str, Callable[[], Finding]]
"""Tests by name. One that cannot be made raises an EstimationError with the reason."""


class Model(Protocol):
    """What users hold. The rest of the package needs only its specification."""

    @property
    def specification(self) -> "Specification": ...
    def fit(self, *arguments: Any, **options: Any) -> Any: ...
    def sample(self, *arguments: Any, **options: Any) -> Any: ...
    def simulate(self, *arguments: Any, **options: Any) -> Any: ...


@dataclass(kw_only=True, eq=False)
class Specification(ABC):
    """A likelihood in N and a whitened vector θ, of which the parameters are functions.

    Parameters
    ----------
    kind : str
        What the likelihood is the probability of. Only fits of one kind can be compared.
    seen : float
        The number of individuals seen.
    size : int
        The length of θ.
    rebuild : function
        The same model of other tables, which have no weights.
    notes : list of str
        Warnings about the data, which every fit repeats.
    ordering : list of arrays
        Contrasts of θ that are positive when latent classes are in order.
    tied_shares : int
        How many free shares of the strata a formula has replaced. AIC does not count free ones.
    """

    methods: ClassVar[tuple[str, ...]] = ("full",)
    algorithms: ClassVar[tuple[str, ...]] = ("newton",)

    kind: str
    seen: float
    size: int
    parameters: Sequence[Quantity]
    rebuild: Callable[..., Model]
    notes: Sequence[str] = ()
    ordering: Sequence[Array] = ()
    tied_shares: int = 0

    def __post_init__(self) -> None:
        names = ["N", *(parameter.name for parameter in self.parameters)]
        for name in (name for name in names if names.count(name) > 1):
            raise DataError(f"The column {name!r} has the name of a parameter. Rename it.")

    @property
    def outline(self) -> str:
        """A few words for the model's ``repr``: its formula, or else its kind of data."""
        return self.kind

    @abstractmethod
    def estimate(self, options: Options) -> Estimate:
        """Fit, in silence, with options that have been checked."""

    def estimate_size(self, options: Options) -> Estimate:
        """The same N, standard error and interval. It may leave out the rest to save time."""
        return self.estimate(options)

    @abstractmethod
    def describe(self, estimate: Estimate) -> Description:
        """The model in words, for the report."""

    @abstractmethod
    def checks(self, estimate: Estimate) -> Checks:
        """The tests of this model's assumptions, not yet run."""

    @abstractmethod
    def has_same_data(self, other: Self) -> bool:
        """Whether another model of this kind has the same records. It may raise with the cause."""

    def unmatched_terms(self, larger: Self) -> list[str]:
        """What keeps this model from being plainly a special case of the larger one."""
        known = [set(parameter.name.split(":")) for parameter in larger.parameters]
        return [own.name for own in self.parameters if set(own.name.split(":")) not in known]

    def irregularities(self, larger: Self) -> list[str]:
        """Why the ratio against the larger model may not follow χ². Raise if it is not nested."""
        return []

    @abstractmethod
    def simulate(self, N: int, theta: Array, rng: np.random.Generator) -> Tables:
        """A new study at stated parameters."""

    @abstractmethod
    def sampler(self, estimate: Estimate, kind: str) -> Sampler:
        """The tables of one kind of bootstrap, from a function that can be sent to a worker."""

    def resampler(self, estimate: Estimate, kind: str) -> Resampler:
        """The same samples, ready to be fitted."""
        return partial(self._rebuilt, self.sampler(estimate, kind))

    def _rebuilt(self, draw: Sampler, rng: np.random.Generator) -> "Specification":
        return self.rebuild(*draw(rng)).specification

    @abstractmethod
    def bootstrap_caveats(self, estimate: Estimate, kind: str, se: float) -> list[str]:
        """Where this kind of bootstrap, which gave N this standard error, falls short."""

    @abstractmethod
    def prior_centre(self) -> Array:
        """A θ under which an individual is caught about once, whatever its covariates."""

    @abstractmethod
    def graph(self, N: Any, theta: Any) -> Any:
        """The log-likelihood of two PyTensor variables."""

    @abstractmethod
    def observations(self) -> Observations:
        """The data, as ArviZ needs them."""


@dataclass(kw_only=True, eq=False)
class Rows(Specification):
    """The capability of a model with a row for each kind of individual seen.

    Parameters
    ----------
    rows : Individuals
        The user's rows, and which merged row of the likelihood each belongs to.
    captures : array
        The number of captures in each merged row.
    """

    likelihood: RowLikelihood
    rows: Individuals
    captures: Array

    @abstractmethod
    def draw(self, theta: Array, rows: Index, rng: np.random.Generator) -> pd.DataFrame:
        """Simulate an individual like each of these rows, and give the table of those seen."""

    @abstractmethod
    def log_never_seen(self, theta: Array, table: Table) -> Array:
        """The log-probability of never being caught, for each row of a table of covariates."""

    @abstractmethod
    def count_probability(self, theta: Array) -> CountProbability:
        """The distribution of each merged row's number of captures, given that it is recorded."""

    @property
    def everyone(self) -> Individuals:
        """All who were seen: the rows of the likelihood, and any that it leaves out."""
        return self.rows

    @property
    def row_likelihood(self) -> RowLikelihood:
        """A likelihood in which each row has its own probability of being missed."""
        return self.likelihood

    def completed(self, estimate: Estimate) -> Self:
        """The model of a table without gaps, in which each row is shared among what it could be."""
        return self

    def of_each_row(self, estimate: Estimate, values: Array) -> pd.DataFrame:
        """Values that are (any, merged rows), for each of the user's rows."""
        return pd.DataFrame(values[:, self.rows.kind].T, self.rows.index)

    def inverse_probability(self, estimate: Estimate) -> Array:
        """How many of the N one individual of each merged row counts as."""
        likelihood = self.likelihood
        if estimate.is_full:
            return estimate.N * likelihood.shares(estimate.found.point.x) / likelihood.weights
        return likelihood.inverse_probabilities(estimate.theta)

    def inverse_information(self, estimate: Estimate) -> Array:
        """The covariance of θ, as the standard errors take it."""
        if self.likelihood.is_mixture and estimate.is_full:
            return estimate.found.covariance[1:, 1:]
        return inverse_information(self.likelihood, estimate.theta, estimate.found.flat)


class Classes(Rows):
    """The capability of a model whose population is a mixture of latent classes."""

    @abstractmethod
    def class_posterior(self, theta: Array) -> Array:
        """The probability of each class given each merged row's record, as (classes, rows)."""

    @abstractmethod
    def class_sizes(self, estimate: Estimate) -> pd.DataFrame:
        """Each class's expected number seen, its size and its share."""

    @abstractmethod
    def capture_probabilities(self, estimate: Estimate) -> pd.DataFrame:
        """The probabilities of capture in each class."""

    @abstractmethod
    def stratum_sizes(self, estimate: Estimate) -> pd.DataFrame:
        """Each combination of covariates, with its number seen and its size."""


class Incomplete(Rows):
    """The capability of a model whose likelihood has rows that lack some covariates."""

    @abstractmethod
    def group_sizes(self, estimate: Estimate, by: Sequence[str]) -> pd.DataFrame:
        """Each group's ``N`` and ``se``, the number ``known`` to be in it, and the number ``seen``.

        ``expected`` is Horvitz and Thompson's size.
        """

    @abstractmethod
    def influence(self, estimate: Estimate) -> Array:
        """What one individual counts as, and what it adds to N, as (2, merged rows)."""


class Patterns(Rows):
    """The capability of a model whose records are patterns of 0s and 1s."""

    @abstractmethod
    def records(self) -> np.ndarray:
        """Each merged row's pattern."""

    @property
    @abstractmethod
    def stratum(self) -> Index:
        """Each merged row's combination of covariates."""

    @abstractmethod
    def pattern_probabilities(self, theta: Array) -> Array:
        """Of every pattern but the empty one, given a record, as (patterns, strata)."""
