"""HistoryModel: N from the occasions on which each individual was caught."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from pymc_capture.data.design import Index, Merge
from pymc_capture.data.formulas import Terms, covariates
from pymc_capture.data.histories import capture_matrix
from pymc_capture.data.table import Table, TableLike, as_numbers
from pymc_capture.errors import DataError
from pymc_capture.models.latent.fit import class_index
from pymc_capture.models.latent.inputs import Captures, check_reserved, in_each_class
from pymc_capture.models.latent.laws import HistoryLaw, Law
from pymc_capture.models.latent.model import LatentModel
from pymc_capture.models.latent.paths import Affine

_PAST = ("marked", "last", "times")


class HistoryModel(LatentModel):
    """The logit of capture on each occasion, given the past, in one or more latent classes.

    This is the recursive model of Forcina and Bartolucci (2021). It includes those of Otis et al.
    (1978) and of Huggins (1989).

    Parameters
    ----------
    formula : str
        The logit of capture. Besides columns it may use ``occasion`` and ``latent`` (factors),
        ``marked`` (caught before), ``last`` (caught on the previous occasion) and ``times`` (the
        number of earlier captures). A formula is code.
    data : DataFrame or path
        One row for each individual seen, or for each kind of individual with ``weights``.
    histories : str or list of str
        A 0/1 column for each occasion, in order, or one column of strings such as "0110".
    classes : int
        The number of latent classes.
    class_formula : str, optional
        Covariates of the class weights, as in "~ sex".
    covariate_formula : str, optional
        A multinomial logit for the population's covariates. By default their distribution is free.
    occasion_data : DataFrame or path, optional
        One row for each occasion, in order, with columns such as effort that the formula may use.
    constraints : list of str, optional
        Linear equations in the names of ``fit.params``, such as "marked = 0".
    weights : str, optional
        A column, or an expression of columns: the number of individuals in each row.

    Examples
    --------
    >>> import pymc_capture as pc
    >>> nights = [f"y{j}" for j in range(1, 7)]
    >>> fit = pc.HistoryModel("~ marked", pc.load_deer_mice(), histories=nights).fit()
    >>> [round(x, 1) for x in (fit.N, *fit.interval())]
    [40.8, 38.0, 53.9]
    """

    _unit = "occasions"
    _reserved = ("occasion", *_PAST, "latent")
    _legend = "Coefficients are on the logit of capture."
    _advice = "Try fewer terms or classes, or penalized=True."

    def __init__(
        self,
        formula: str,
        data: TableLike,
        *,
        histories: str | Sequence[str] = "ch",
        classes: int = 1,
        class_formula: str | None = None,
        covariate_formula: str | None = None,
        occasion_data: "TableLike | None" = None,
        constraints: Sequence[str] | None = None,
        weights: str | None = None,
    ) -> None:
        by_occasion = None if occasion_data is None else Table.of(occasion_data, "occasion_data")
        data = Table.of(data)
        if weights is None and (data.file_name or "").lower().endswith(".inp"):
            weights = "freq"  # In MARK's format a row is never taken as one individual.
        self._arguments = {
            "formula": formula,
            "histories": histories,
            "classes": classes,
            "class_formula": class_formula,
            "covariate_formula": covariate_formula,
            "occasion_data": None if by_occasion is None else by_occasion.frame,
            "constraints": constraints,
            "weights": weights,
        }
        table, frequency, self._terms = self._read(data, histories)
        captures = capture_matrix(table, self._columns)
        self._by_occasion = _occasion_frame(by_occasion, captures.shape[1], self._terms, table)
        self._is_dependent = not set(_PAST).isdisjoint(self._terms.columns)
        self._own = [
            c for c in self._terms.columns if c not in (*self._reserved, *self._by_occasion)
        ]
        self._build(table, frequency, captures, replace(self._terms, columns=tuple(self._own)))

    def _capture_names(self) -> list[str]:
        return self._design.names

    def _law(self, strata: pd.DataFrame, stratum: Index, captures: Captures) -> tuple[Law, Array]:
        times = captures.cumsum(axis=1) - captures
        last = np.pad(captures[:, :-1], ((0, 0), (1, 0)))
        occasion = np.arange(captures.shape[1])
        design, steps = self._cells(strata, stratum[:, None], occasion, last, times)
        return HistoryLaw(steps, captures.astype(float)), design

    def _cells(self, strata: pd.DataFrame, *situations: np.ndarray) -> tuple[Array, Index]:
        """The design of the distinct (stratum, occasion, last, times), and which one each is."""
        shaped = np.broadcast_arrays(*situations)
        stratum, occasion, last, times = (part.ravel() for part in shaped)
        used = self._terms.columns
        past = {"marked": np.minimum(times, 1), "last": last, "times": times}
        past = {name: values for name, values in past.items() if name in used}
        timed = not set(self._by_occasion).isdisjoint(used)
        merge = Merge.of(stratum * bool(self._own), occasion * timed, *past.values())
        columns = {name: strata[name].array[stratum[merge.first]] for name in self._own}
        columns |= {
            name: own.array[occasion[merge.first]] for name, own in self._by_occasion.items()
        }
        columns |= {name: values[merge.first].astype(int) for name, values in past.items()}
        frame = in_each_class(pd.DataFrame(columns), self._classes)
        matrix = self._matrix(self._terms, frame, np.tile(stratum[merge.first], self._classes))
        design = matrix.T.reshape(self._classes, len(merge.first), -1)
        return design, merge.kind.reshape(shaped[0].shape)

    def _chances(self, theta: Array, *situations: np.ndarray) -> Array:
        """The probability of capture in each class and (stratum, occasion, last, times)."""
        design, cell = self._cells(self._strata, *situations)
        return _chance(self._coordinates.affine(0, design).at(theta))[:, cell]

    def _possible_records(self, rng: np.random.Generator, count: int) -> Captures:
        captures = super()._possible_records(rng, count)
        if "times" in self._terms.declared_factors:  # It has only the levels that the data show.
            early = captures[:, :-1]
            early[early.cumsum(axis=1) > self._records[:, :-1].sum(axis=1).max()] = 0
        return captures[captures.any(axis=1)]

    def _simulate(
        self, theta: Array, stratum: Index, latent: Index, rng: np.random.Generator
    ) -> Captures:
        captures = np.zeros((len(stratum), self._occasions), np.int8)
        last = times = np.zeros(len(stratum), int)
        for j in range(self._occasions if len(stratum) else 0):
            chances = self._chances(theta, stratum, np.array(j), last, times)
            last = captures[:, j] = rng.random(len(last)) < chances[latent, np.arange(len(last))]
            times = times + last
        return captures

    def _states(self) -> Iterator[tuple[Affine, Index]]:
        """For each occasion, the logits of every stratum, latest outcome and number of captures."""
        strata = np.arange(len(self._strata))[:, None]
        for j in range(self._occasions):
            # Impossible states have no mass. They borrow a possible neighbour's logit.
            times = np.arange(j + 1)
            last = np.array([(times == j) & (j > 0), times > 0])[:, None]
            design, cell = self._cells(self._strata, strata, np.array(j), last, times)
            yield self._coordinates.affine(0, design), cell

    @cached_property
    def _kept_states(self) -> list[tuple[Affine, Index]]:
        """Predictive draws need the states thousands of times, so keep them if they are small."""
        cells = len(self._strata) * self._occasions**2 * self._classes * self._size
        return list(self._states()) if cells < 50_000_000 else []

    def _forward(self, theta: Array) -> Iterator[tuple[Array, Array]]:
        """On each occasion, the chance of being missed and of being caught after k captures.

        Both are (classes, strata, k). The state is the number of captures and the latest outcome.
        """
        after_miss = np.ones((self._classes, len(self._strata), 1))
        after_capture = np.zeros_like(after_miss)
        for logits, cell in self._kept_states or self._states():
            chances = _chance(logits.at(theta))[:, cell]
            caught = after_miss * chances[:, 0] + after_capture * chances[:, 1]
            missed = after_miss * (1 - chances[:, 0]) + after_capture * (1 - chances[:, 1])
            yield missed, caught
            after_miss, after_capture = _after(missed, caught)

    def _totals(self, theta: Array) -> Array:
        for outcomes in self._forward(theta):
            totals = np.add(*_after(*outcomes))
        return totals

    @np.errstate(invalid="ignore")
    def _capture_probabilities(self, theta: Array, members: Array) -> pd.DataFrame:
        chances = []
        for outcomes in self._forward(theta):
            pooled = np.einsum("ohsk,hs->ohk", np.array(outcomes), members)
            missed, caught = np.stack([pooled[..., 0], pooled[..., 1:].sum(axis=-1)], axis=-1)
            chances.append(caught / (missed + caught))
        occasions = pd.RangeIndex(1, self._occasions + 1, name="occasion")
        index = pd.MultiIndex.from_product([class_index(self._classes), occasions])
        return pd.DataFrame(np.stack(chances, axis=1).reshape(-1, 2), index, ["first", "recapture"])


def _chance(logits: Array) -> Array:
    return np.exp(-np.logaddexp(0, -logits))


def _after(missed: Array, caught: Array) -> tuple[Array, Array]:
    """The same masses by the number of captures that includes this occasion."""
    return np.pad(missed, ((0, 0), (0, 0), (0, 1))), np.pad(caught, ((0, 0), (0, 0), (1, 0)))


def _occasion_frame(given: Table | None, occasions: int, terms: Terms, data: Table) -> pd.DataFrame:
    """A row for each occasion: the factor ``occasion``, and the formula's columns of ``given``."""
    numbers = np.arange(1, occasions + 1)
    if given is None:
        return pd.DataFrame({"occasion": pd.Categorical(numbers)})
    if len(given) != occasions:
        raise DataError(
            f"occasion_data has {len(given)} rows, but the histories have {occasions} occasions. "
            "Give one row for each occasion, in order."
        )
    if given.find("occasion"):
        remedy = f"In occasion_data it must run from 1 to {occasions}. Sort the rows, or rename it."
        column = given.column("occasion")
        given.refuse(as_numbers(column) != numbers, "occasion", column, remedy)
    check_reserved(terms, (*_PAST, "latent"), given)
    used = tuple(name for name in terms.columns if name != "occasion" and given.find(name))
    for name in filter(data.find, used):
        raise DataError(f"{name!r} is in both the data and occasion_data. Rename one of the two.")
    return covariates(given, replace(terms, columns=used)).assign(occasion=pd.Categorical(numbers))
