"""The interface between a model and the rest of the package. Start here to write a new model.

A model has two halves. The class that users call, such as ``CountModel``, reads and checks the
data once, and keeps the outcome as a ``Specification``. Results, checks, simulation and PyMC work
with that specification alone, through the abstract classes of this module:

- ``Specification`` is what every model must provide.
- ``Rows`` adds what a model can do if its data have a row for each individual seen.
- ``Classes``, ``Incomplete``, ``Patterns`` and ``Spatial`` extend ``Rows`` with latent classes,
  missing covariates, capture patterns and an area.

A specification inherits from every class that applies to it. Most models with rows start from
``RowSpecification`` in ``models/rows.py``, which implements much of the interface.

These terms are used throughout:

- N is the size of the population, and n the number of individuals seen.
- θ is the vector of all other parameters, as the optimizer sees them. It is *whitened*: the
  columns of each design are made uncorrelated and of equal scale. The parameters that users read
  are functions of θ.
- A *record* is what was observed of one individual, such as a count or a capture history.
- A *merged row* stands for all individuals with the same covariates and the same record. The
  likelihood has one term for each merged row, weighted by the number of those individuals.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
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
from pymc_capture.remedies import Advice, Remedy
from pymc_capture.tables.individuals import Individuals
from pymc_capture.tables.table import Table
from pymc_capture.tables.watching import note_seen

Tables = tuple[pd.DataFrame | float | None, ...]
"""The data of a study, as its model takes them."""
Sampler = Callable[[np.random.Generator], Tables]
"""A function that draws the data of one bootstrap sample."""
Resampler = Callable[[np.random.Generator], "Specification"]
"""A function that draws one bootstrap sample as a specification, ready to be fitted."""
CountProbability = Callable[[Index, Any], Array]
"""A function ``(rows, counts)`` that gives P(number of captures = count | the individual is seen).

``rows`` are indices of merged rows. The two arguments broadcast against each other.
"""


@dataclass(frozen=True)
class Description:
    """The text and tables with which a report describes a fitted model."""

    title: str  # names the model, in a report and among other fits
    details: Sequence[str] = ()  # further lines about the model and its data
    legend: Sequence[str] = ()  # sentences that explain the parameters
    tables: Sequence[tuple[str, pd.DataFrame]] = ()  # (title, table), shown after the parameters
    assumptions: Sequence[str] = ()  # what must be true for the estimate to be right


@dataclass(frozen=True)
class Observations:
    """The observed data, unit by unit, for ArviZ's model comparison and predictive checks."""

    unit: str  # what one observation is, such as "individual"
    labels: Any  # a label for each unit
    values: Array  # the captures of each unit
    log_likelihood: Callable[[float, Array], Array]  # each unit's log-likelihood at (N, θ)
    replicate: Callable[[float, Array, np.random.Generator], Array]  # new values, drawn at (N, θ)


@dataclass(frozen=True)
class Finding:
    """The outcome of testing one assumption of a model."""

    pvalue: float
    fault: str  # shown if the test fails: what is wrong, and what that means for N
    enough: bool = True  # whether the data suffice; if not, the test may fail but cannot pass
    advice: Advice = ()  # what to try; a remedy that does not suit this fit is dropped for you
    failed: bool | None = None  # the outcome, if a rule decides it and there is no p-value

    @classmethod
    def by_rule(cls, failed: bool, fault: str, advice: Advice = ()) -> "Finding":
        """The outcome of a check that measures something, and does not test it."""
        return cls(math.nan, fault, advice=advice, failed=bool(failed))


Checks = dict[str, Callable[[], Finding]]
"""A model's tests by name, each a function that has not been called yet.

A test that cannot be made raises an EstimationError that gives the reason.
"""


class Model(Protocol):
    """A model as users see it, such as ``CountModel``. The package works with its specification."""

    @property
    def specification(self) -> "Specification": ...
    def fit(self, *arguments: Any, **options: Any) -> Any: ...
    def sample(self, *arguments: Any, **options: Any) -> Any: ...
    def simulate(self, *arguments: Any, **options: Any) -> Any: ...


@dataclass(kw_only=True, eq=False)
class Specification(ABC):
    """A model together with its data: a likelihood in N and θ, and all that is done with it.

    Parameters
    ----------
    kind : str
        The kind of data whose probability the likelihood gives. Only fits of the same kind can be
        compared.
    seen : float
        The number of individuals seen, n.
    size : int
        The length of θ.
    parameters : list of Quantity
        The parameters that users read, other than N, each as a function of θ.
    rebuild : functools.partial
        The model's class with its formula and options. It builds the same model from other tables,
        such as a bootstrap sample. Those tables have no column of weights.
    notes : list of str
        Warnings about the data, which every fit repeats.
    ordering : list of arrays
        Vectors c such that every c · θ is positive when the latent classes are in their standard
        order.
    tied_shares : int
        How many free population shares of the strata a ``covariate_formula`` has replaced, or 0
        without one. AIC does not count free shares, so a comparison of fits must allow for them.
    """

    # The values of ``method`` and ``algorithm`` that the model's ``fit`` accepts.
    methods: ClassVar[tuple[str, ...]] = ("full",)
    algorithms: ClassVar[tuple[str, ...]] = ("newton",)
    # Whether θ gives N a distribution, as in a model of many sites. N is then no free parameter for
    # AIC, and the model must define ``size_prior``.
    predicts_size: ClassVar[bool] = False

    kind: str
    seen: float
    size: int
    parameters: Sequence[Quantity]
    rebuild: partial[Any]
    notes: Sequence[str] = ()
    ordering: Sequence[Array] = ()
    tied_shares: int = 0

    def __post_init__(self) -> None:
        names = ["N", *(parameter.name for parameter in self.parameters)]
        for name in names:
            if names.count(name) > 1:
                raise DataError(f"The column {name!r} has the name of a parameter. Rename it.")
        note_seen(self.seen)

    @property
    def outline(self) -> str:
        """A few words for the model's ``repr``: its formula, or else its kind of data."""
        return self.kind

    @property
    def source_table(self) -> Table | None:
        """The user's table, from which a page takes the name of the file and the study's dates."""
        return None

    @property
    def least_size(self) -> float:
        """The least that N can be, from which the optimizer and the sampler measure it."""
        return self.seen

    @property
    def derived(self) -> Sequence[str]:
        """The names of any values that an estimate reports, but that follow from N and θ."""
        return ()

    def derived_graphs(self, N: Any, theta: Any) -> dict[str, Any]:
        """Build each of the ``derived`` values as a PyTensor graph of the variables N and θ."""
        return {}

    @abstractmethod
    def estimate(self, options: Options) -> Estimate:
        """Fit the model. The options have already been checked.

        Issue no warnings here: put them in the estimate's ``notes``, for the caller to show.
        """

    def estimate_size(self, options: Options) -> Estimate:
        """Fit the model for a caller that needs only N, its standard error and its interval.

        Those must agree with ``estimate``. A model may override this to skip the rest.
        """
        return self.estimate(options)

    def unseen_share(self, estimate: Estimate) -> tuple[float, float] | None:
        """The share never seen and its variance, unless the number seen is binomial, out of N."""
        return None

    @abstractmethod
    def describe(self, estimate: Estimate) -> Description:
        """Describe the fitted model in words, for the report."""

    @abstractmethod
    def checks(self, estimate: Estimate) -> Checks:
        """List the tests of this model's assumptions, without running them."""

    def tables(self) -> Tables:
        """The data, as ``rebuild`` takes them. It is needed only if a check offers a Remedy."""
        raise NotImplementedError

    def revised(self, remedy: Remedy) -> "Specification":
        """Build the model that a remedy describes. Raise whatever it would raise for a user."""
        formula = self.rebuild.args
        if remedy.term:
            formula = (f"{formula[0]} + {remedy.term}",)
        options = {**self.rebuild.keywords, **remedy.options}
        return self.rebuild.func(*formula, *self.tables(), **options).specification

    def boundary_causes(self) -> list[str] | None:
        """Say what in the data sends a parameter to its limit, where that does N no harm.

        None means that such a limit does make the interval less trustworthy.
        """
        return []

    @abstractmethod
    def has_same_data(self, other: Self) -> bool:
        """Whether another model of the same kind was built from the same records.

        In place of returning False, it may raise a DataError that says how the data differ.
        """

    def unmatched_terms(self, larger: Self) -> list[str]:
        """Name the terms of this model that the larger one lacks.

        If there are any, the ratio test warns that the models may not be nested.
        """
        # Terms are compared as sets of factors, because a:b and b:a are the same interaction.
        larger_terms = [set(parameter.name.split(":")) for parameter in larger.parameters]
        names = [parameter.name for parameter in self.parameters]
        return [name for name in names if set(name.split(":")) not in larger_terms]

    def irregularities(self, larger: Self) -> list[str]:
        """List reasons why the likelihood ratio against a larger model may not follow χ².

        Raise a DataError if this model is certainly not a special case of the larger one.
        """
        return []

    @abstractmethod
    def simulate(self, N: int, theta: Array, rng: np.random.Generator) -> Tables:
        """Simulate the data of a new study of N individuals, with parameters θ."""

    @abstractmethod
    def sampler(self, estimate: Estimate, kind: str) -> Sampler:
        """Make a function that draws the data of one bootstrap sample.

        ``kind`` is "parametric", "semiparametric" or "nonparametric". The function is sent to
        worker processes, so it must be one that can be pickled.
        """

    def resampler(self, estimate: Estimate, kind: str) -> Resampler:
        """Make a function that draws the samples of ``sampler`` as specifications, ready to fit."""
        return partial(self._draw_and_rebuild, self.sampler(estimate, kind))

    def _draw_and_rebuild(self, draw: Sampler, rng: np.random.Generator) -> "Specification":
        return self.rebuild(*draw(rng)).specification

    @abstractmethod
    def bootstrap_caveats(self, estimate: Estimate, kind: str, se: float) -> list[str]:
        """List warnings about this kind of bootstrap. ``se`` is the standard error it gave N."""

    @abstractmethod
    def prior_centre(self) -> Array:
        """The θ on which the default prior is centred.

        There an individual is caught about once, whatever its covariates.
        """

    @abstractmethod
    def graph(self, N: Any, theta: Any) -> Any:
        """Build the full log-likelihood as a PyTensor graph of the variables N and θ, for PyMC."""

    def size_prior(self, N: Any, theta: Any) -> Any:
        """Build the log of N's prior given θ, for a model that ``predicts_size``."""
        raise NotImplementedError

    @abstractmethod
    def observations(self) -> Observations:
        """The observed data, unit by unit, in the form that ArviZ needs."""


@dataclass(kw_only=True, eq=False)
class Rows(Specification):
    """A specification whose data have a row for each individual seen, or each group of like ones.

    Parameters
    ----------
    likelihood : RowLikelihood
        The likelihood of the merged rows.
    rows : Individuals
        The user's rows. ``rows.kind`` gives the merged row to which each belongs.
    captures : array
        The number of captures of an individual of each merged row.
    """

    likelihood: RowLikelihood
    rows: Individuals
    captures: Array

    @abstractmethod
    def draw(self, theta: Array, rows: Index, rng: np.random.Generator) -> pd.DataFrame:
        """Simulate one individual for each index in ``rows``, and return the table of those seen.

        The indices are of the user's rows, whose covariates the new individuals take.
        """

    @abstractmethod
    def log_never_seen(self, theta: Array, table: Table) -> Array:
        """The log-probability of never being caught, for each row of a table of covariates."""

    @abstractmethod
    def count_probability(self, theta: Array) -> CountProbability:
        """The distribution of each merged row's number of captures, given that it is recorded."""

    def records(self) -> np.ndarray:
        """The record of each merged row, as (rows, fields). By default it is the count alone."""
        return self.captures[:, None]

    @property
    def least_size(self) -> float:
        return self.likelihood.least_size

    @property
    def everyone(self) -> Individuals:
        """All individuals seen, including any left out of ``rows`` for missing covariates."""
        return self.rows

    @property
    def source_table(self) -> Table:
        return self.everyone.table

    @property
    def row_likelihood(self) -> RowLikelihood:
        """The likelihood that diagnostics use, with the population shares of the rows left free.

        It differs from ``likelihood`` where a formula ties the shares of the strata.
        """
        return self.likelihood

    def boundary_causes(self) -> list[str] | None:
        return None if self.likelihood.is_mixture else []

    def completed(self, estimate: Estimate) -> Self:
        """This model with any missing covariates filled in. With none missing, the model itself.

        Each incomplete row is divided among the complete rows that it could be.
        """
        return self

    def to_user_rows(self, estimate: Estimate, values: Array) -> pd.DataFrame:
        """Turn values for the merged rows into a table with a row for each of the user's rows.

        ``values`` has shape (columns of the table, merged rows).
        """
        return pd.DataFrame(values[:, self.rows.kind].T, self.rows.index)

    def contributions(self, estimate: Estimate) -> Array:
        """How many members of the population one individual of each merged row stands for.

        In a conditional fit this is Horvitz and Thompson's weight, 1 / P(seen). In a full fit it
        is the row's estimated size divided by its number seen.
        """
        likelihood = self.likelihood
        if estimate.is_full:
            return (
                estimate.N
                * likelihood.shares(estimate.required_maximum.point.x)
                / likelihood.weights
            )
        return likelihood.inverse_probabilities(estimate.theta)

    def inverse_information(self, estimate: Estimate) -> Array:
        """The inverse of the information about θ, from which the standard errors are computed."""
        # A mixture uses the curvature of the full likelihood, whose first coordinate is N's.
        if self.likelihood.is_mixture and estimate.is_full:
            return estimate.required_maximum.covariance[1:, 1:]
        return inverse_information(self.likelihood, estimate.theta, estimate.required_maximum.flat)


class Classes(Rows):
    """A specification whose population is a mixture of latent classes."""

    @abstractmethod
    def class_posterior(self, theta: Array) -> Array:
        """The probability of each class given each merged row's record, as (classes, rows)."""

    @abstractmethod
    def class_sizes(self, estimate: Estimate) -> pd.DataFrame:
        """Tabulate each class's expected number ``seen``, its ``size`` and its ``share`` of N."""

    @abstractmethod
    def capture_probabilities(self, estimate: Estimate) -> pd.DataFrame:
        """Tabulate the probabilities of capture in each class."""

    @abstractmethod
    def stratum_sizes(self, estimate: Estimate) -> pd.DataFrame:
        """Tabulate each combination of covariates, with its number ``seen`` and its ``size``."""


class Incomplete(Rows):
    """A specification whose likelihood includes individuals with missing covariates."""

    @abstractmethod
    def group_sizes(self, estimate: Estimate, by: Sequence[str]) -> pd.DataFrame:
        """Estimate the size of each group that the columns ``by`` define.

        The table has a row for each group, and these columns:

        - ``N`` and ``se``: the estimated size and its standard error;
        - ``known``: the number of individuals who are known to be in the group;
        - ``seen``: that number, plus the group's expected part of those whose group is missing;
        - ``expected``: Horvitz and Thompson's estimate of the size.
        """

    @abstractmethod
    def influence(self, estimate: Estimate) -> Array:
        """Measure what one individual of each merged row means for N, as (2, merged rows).

        First comes how many members of the population it stands for. Second comes how much it
        adds to N once its effect on the other estimates is included.
        """


class Patterns(Rows):
    """A specification whose records are patterns of 0s and 1s, over occasions or lists."""

    @abstractmethod
    def records(self) -> np.ndarray:
        """The capture pattern of each merged row, as (merged rows, occasions or lists)."""

    @property
    @abstractmethod
    def stratum(self) -> Index:
        """The index of each merged row's stratum, that is, of its combination of covariates."""

    @abstractmethod
    def pattern_probabilities(self, theta: Array) -> Array:
        """The probability of each pattern given that an individual is seen, as (patterns, strata).

        The pattern with no captures is left out.
        """


class Spatial(Rows):
    """A specification whose N lives in a known area, so that it gives a density."""

    @property
    @abstractmethod
    def hectares(self) -> float:
        """The area in which N lives, added up over any sessions."""

    def unit(self, N: float) -> tuple[str, float]:
        """The unit of area that suits a report of this N, and the factor from N to its density."""
        return (
            ("ha", 1 / self.hectares) if N / self.hectares >= 0.1 else ("km2", 100 / self.hectares)
        )

    @abstractmethod
    def densities(self, estimate: Estimate, level: float, method: str | None) -> pd.DataFrame:
        """Each session's density per hectare: its ``estimate``, ``se``, ``lower`` and ``upper``."""

    @abstractmethod
    def detection_curves(self, estimate: Estimate, level: float) -> Mapping[str, pd.DataFrame]:
        """A few labelled curves of ``probability``, ``lower`` and ``upper``, by distance."""
