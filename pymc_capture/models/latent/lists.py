"""ListModel: N from the overlaps of several lists."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from custom_ops.kernels.lists import all_patterns, pattern_numbers
from pymc_capture.data.design import Index
from pymc_capture.data.histories import capture_matrix
from pymc_capture.data.table import TableLike, quoted
from pymc_capture.errors import DataError
from pymc_capture.inference.estimate import Estimate
from pymc_capture.models.latent.fit import class_index
from pymc_capture.models.latent.inputs import Captures, in_each_class
from pymc_capture.models.latent.laws import Law, ListLaw
from pymc_capture.models.latent.loglinear import LogLinear, check_cells
from pymc_capture.models.latent.model import LatentModel


class ListModel(LatentModel):
    """A log-linear model of the lists on which each individual appears, in one or more classes.

    This is the log-linear model of Forcina and Bartolucci (2021). It takes up to 16 lists, and up
    to 4,000,000 cells: 2^lists × combinations of covariates × classes.

    Parameters
    ----------
    formula : str
        Main effects and interactions of the lists, with covariates and ``latent`` acting on them,
        as in "~ latent * (a + b + c + d) + a:b + c:age". A formula is code.
    data : DataFrame or path
        One row for each individual seen, or for each kind of individual with ``weights``.
    lists : list of str
        A 0/1 column for each list.
    classes : int
        The number of latent classes.
    class_formula : str, optional
        Covariates of the class weights, as in "~ age".
    covariate_formula : str, optional
        A multinomial logit for the population's covariates. By default their distribution is free.
    constraints : list of str, optional
        Linear equations in the names of ``fit.params``, such as "a:b = c:d".
    weights : str, optional
        A column, or an expression of columns: the number of individuals in each row.

    Examples
    --------
    >>> import pandas as pd, pymc_capture as pc
    >>> cases = pd.DataFrame({"a": [1, 1, 0], "b": [1, 0, 1], "freq": [20, 80, 30]})
    >>> model = pc.ListModel("~ a + b", cases, lists=["a", "b"], weights="freq")
    >>> round(model.fit("conditional").N)  # Petersen's 100 × 50 / 20
    250
    """

    _unit = "lists"
    _reserved = ("latent",)
    _legend = "Coefficients are log-linear: log odds for a list, log odds ratios for a pair."
    _advice = "Try fewer interactions, covariates or classes."

    def __init__(
        self,
        formula: str,
        data: TableLike,
        *,
        lists: Sequence[str],
        classes: int = 1,
        class_formula: str | None = None,
        covariate_formula: str | None = None,
        constraints: Sequence[str] | None = None,
        weights: str | None = None,
    ) -> None:
        self._arguments = {
            "formula": formula,
            "lists": lists,
            "classes": classes,
            "class_formula": class_formula,
            "covariate_formula": covariate_formula,
            "constraints": constraints,
            "weights": weights,
        }
        if isinstance(lists, str) or len(lists) < 2:
            raise DataError('lists must name at least two columns, as in lists=["a", "b"].')
        check_cells(len(lists), 1, 1)
        table, frequency, terms = self._read(data, lists)
        captures = capture_matrix(table, self._columns)
        self._formula = LogLinear.of(terms, table, self._columns)
        self._is_dependent = len(self._formula.labels) > len(lists)
        own = tuple(name for name in self._formula.effects.columns if name != "latent")
        self._build(table, frequency, captures, replace(terms, columns=own))

    def _estimate(self, method: str, penalized: bool, algorithm: str, N: float | None) -> Estimate:
        estimate = super()._estimate(method, penalized, algorithm, N)
        if self._classes > 1 and estimate.undetermined and N is None:
            estimate.notes.append(
                "With classes on lists, a coefficient on a boundary often comes with an N and an "
                "upper limit that are too low. Do not lean on them: the 99% interval is safer."
            )
        return estimate

    def _check_size(self, strata: int) -> None:
        check_cells(len(self._columns), strata, self._classes)

    def _capture_names(self) -> list[str]:
        return [self._design.names[column] for column in self._formula.columns(self._design)]

    def _law(self, strata: pd.DataFrame, stratum: Index, captures: Captures) -> tuple[Law, Array]:
        formula, classes = self._formula, self._classes
        frame = in_each_class(strata, classes).assign(**dict.fromkeys(formula.stand_ins, 1.0))
        matrix = self._matrix(formula.effects, frame, np.tile(np.arange(len(strata)), classes))
        columns = formula.columns(self._design)
        design = np.zeros((len(frame), formula.features.shape[1], len(columns)))
        design[:, list(columns.values()), range(len(columns))] = matrix[list(columns)].T
        law = ListLaw(formula.features, pattern_numbers(captures), stratum)
        return law, design.reshape(classes, -1, len(columns))

    def _patterns(self, theta: Array) -> Array:
        """The probability of every pattern, as (classes, strata, patterns)."""
        effects = self._study.paths.capture.at(theta).reshape(self._classes, len(self._strata), -1)
        heights = effects @ self._formula.features.T
        masses = np.exp(heights - heights.max(axis=2, keepdims=True))
        return masses / masses.sum(axis=2, keepdims=True)

    def _simulate(
        self, theta: Array, stratum: Index, latent: Index, rng: np.random.Generator
    ) -> Captures:
        # One running sum serves all classes and strata: each takes up a length of 1.
        chances = self._patterns(theta)
        start = latent * chances.shape[1] + stratum
        cell = np.searchsorted(chances.cumsum(), start + rng.random(len(start)), side="right")
        pattern = np.clip(cell - start * chances.shape[2], 0, chances.shape[2] - 1)
        return all_patterns(self._occasions)[pattern]

    def _totals(self, theta: Array) -> Array:
        counts = all_patterns(self._occasions).sum(axis=1)
        return self._patterns(theta) @ np.eye(self._occasions + 1)[counts]

    def _capture_probabilities(self, theta: Array, members: Array) -> pd.DataFrame:
        pooled = np.einsum("hsr,hs->hr", self._patterns(theta), members)
        chances = pooled @ all_patterns(self._occasions)
        return pd.DataFrame(chances, class_index(self._classes), self._columns)

    def _empty_cells(self) -> list[str]:
        return list(self._empty_margins())[:4]

    def _empty_margins(self) -> Iterator[str]:
        table = self._rows.table
        places = {table.find(name): j for j, name in enumerate(self._columns)}
        for label in self._formula.labels:
            if not all(table.find(name) in places for name in label):
                continue
            own = self._records[:, [places[table.find(name)] for name in label]]
            present = set(map(tuple, own.tolist()))
            # The cell of being on none of them is empty by design where they are all the lists.
            cells = (c for c in product((1, 0), repeat=len(label)) if c not in present and any(c))
            if cell := next(cells, None):
                where = " and ".join(f"{n} = {c}" for n, c in zip(label, cell, strict=True))
                yield (
                    f"No one has {where}, so the term {quoted([':'.join(label)])} rests on an "
                    "empty cell and has no finite estimate."
                )
