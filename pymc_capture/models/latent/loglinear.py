"""Lists: a formula as features of the lists and their effects.

These are G and Z in Forcina and Bartolucci (2021).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser.types import Factor, Term

from custom_ops.kernels import Array, Index
from custom_ops.kernels.lists import all_patterns, pattern_numbers
from pymc_capture.contract import Checks
from pymc_capture.data.design import Design
from pymc_capture.data.formulas import Terms, columns_of, parse
from pymc_capture.data.table import Table
from pymc_capture.errors import DataError, EstimationError, check_choice, quoted
from pymc_capture.models.latent.laws import ListLaw
from pymc_capture.models.latent.likelihood import LatentLikelihood
from pymc_capture.models.latent.reading import Captures, Records
from pymc_capture.models.latent.scheme import Average, Cells, Scheme, in_each_class
from pymc_capture.results.checks.patterns import PatternTests

HETEROGENEITY = ("normal", "darroch", "poisson", "gamma", "chao")
MOST_LISTS = 16
MOST_CELLS = 4_000_000


def check_cells(lists: int, strata: int, classes: int) -> None:
    """Refuse a table of patterns that is too large."""
    other = "HistoryModel has no such limit: with ~ occasion it treats lists as independent."
    if lists > MOST_LISTS:
        raise DataError(
            f"There are {lists} lists, and the limit is {MOST_LISTS}, because a log-linear model "
            f"sums over every pattern of them. Merge small lists. {other}"
        )
    if (cells := 2**lists * strata * classes) > MOST_CELLS:
        raise DataError(
            f"The model has {cells:,} cells (2^{lists} patterns × {strata:,} combinations of "
            f"covariates × {classes} for the classes), and the limit is {MOST_CELLS:,}. Group or "
            f"round the covariates, or merge small lists. {other}"
        )


def heterogeneity_columns(kind: str | None, on_lists: np.ndarray) -> dict[str, Array]:
    """The features of Rivest and Baillargeon (2007), from the number of lists in each pattern."""
    check_choice("heterogeneity", kind, (None, *HETEROGENEITY))
    k = on_lists.astype(float)
    if kind is not None and k.max() < 3:
        raise EstimationError(
            "N is not identified: two lists cannot tell heterogeneity from a different N, because "
            "their one overlap is already used to estimate N. Add a list, or leave it out."
        )
    if kind == "chao":
        return {f"chao{m}": (k - m + 1).clip(0) for m in range(3, int(k.max()) + 1)}
    named = {"darroch": k**2 / 2, "poisson": 2**k - 1, "gamma": np.log(3.5 / (3.5 + k))}
    return {name: column for name, column in named.items() if name == kind}


@dataclass(frozen=True)
class LogLinear:
    """Each term is a feature of the lists, times a function of the covariates and the class.

    ``effects`` is the formula with each factor of lists turned into a column of that name, listed
    in ``stand_ins``. Where those columns hold 1, it gives the second part of each term.
    """

    effects: Terms
    stand_ins: Sequence[str]
    features: Array  # (patterns, features), and 0 for the unseen
    labels: Sequence[Sequence[str]]  # the factors of each feature
    feature_of: dict[Term, int]  # A term without a list cancels, and is not here.
    positive: Sequence[str]

    @classmethod
    def of(cls, terms: Terms, table: Table, lists: Sequence[str], kind: str | None) -> "LogLinear":
        """``kind`` names any heterogeneity."""
        names = [table.column(name).name for name in lists]
        patterns = dict(zip(names, all_patterns(len(lists)).T, strict=True))
        on_list = {c: patterns[table.find(c)] for c in terms.columns if table.find(c) in patterns}
        for name in lists:
            if table.find(name) not in map(table.find, on_list):
                raise DataError(
                    f"The list {name!r} is not in the formula, which would fix its odds at 1. Add "
                    f'each list\'s main effect, as in "~ {" + ".join(lists)}".'
                )
        values = {
            factor.expr: _values(factor, on_list)
            for term in terms.formula
            for factor in term.factors
            if not set(on_list).isdisjoint(columns_of(factor))
        }
        added = heterogeneity_columns(kind, all_patterns(len(lists)).sum(axis=1))
        for name in (name for name in added if name in terms.columns):
            raise DataError(f"The column {name!r} has the name of a parameter. Rename it.")
        values |= added
        stand_ins = {expr: Factor(expr, eval_method="lookup") for expr in values}
        labels: list[list[str]] = []
        rewritten, feature_of, acting = [], {}, set(on_list)
        for term in [*terms.formula, *(Term([stand_ins[name]]) for name in added)]:
            factors = [stand_ins.get(factor.expr, factor) for factor in term.factors]
            rewritten.append(Term(factors))
            if label := sorted(f.expr for f in factors if f.expr in values):
                if label not in labels:
                    labels.append(label)
                feature_of[rewritten[-1]] = labels.index(label)
                acting.update(name for factor in term.factors for name in columns_of(factor))
        for name in (name for name in terms.columns if name not in acting):
            raise DataError(
                f"{name!r} has no effect by itself in a log-linear model. Let it act on lists, as "
                f'in "{name}:{lists[0]}" or "{name} * ({" + ".join(lists)})".'
            )
        features = np.column_stack([np.prod([values[f] for f in own], axis=0) for own in labels])
        effects = replace(terms.without(on_list), formula=SimpleFormula(rewritten))
        positive = list(added) if kind == "chao" else []
        return cls(effects, list(values), features - features[0], labels, feature_of, positive)


class ListScheme(Scheme):
    unit = "lists"
    legend = "Coefficients are log-linear: log odds for a list, log odds ratios for a pair."
    advice = "Try fewer interactions, covariates or classes."
    richer = "interactions between the lists"
    boundary_note = (
        "With classes on lists, a coefficient on a boundary often comes with an N and an upper "
        "limit that are too low. Do not lean on them: the 99% interval is safer."
    )

    def __init__(self, formula: LogLinear, records: Records, classes: int) -> None:
        self.formula, self._patterns = formula, all_patterns(len(records.columns))
        has_interactions = len(formula.labels) > len(records.columns)
        super().__init__(formula.effects, records, classes, has_interactions)

    @property
    def _features(self) -> dict[int, int]:
        """The feature of each column of the design that has one."""
        known, indices = self.formula.feature_of, self.design.term_indices
        return {j: known[term] for term in indices if term in known for j in indices[term]}

    @property
    def names(self) -> list[str]:
        return [self.design.names[column] for column in self._features]

    @property
    def positive(self) -> Sequence[str]:
        return self.formula.positive

    @property
    def capture_variance(self) -> float:
        return self.occasions ** (1 + self.is_dependent) / 4

    def _cells(self, strata: pd.DataFrame, stratum: Index, paths: Captures) -> Cells:
        frame = in_each_class(strata, self.classes, self.formula.stand_ins)
        law = ListLaw(self.formula.features, pattern_numbers(paths), stratum)
        return law, frame, np.arange(len(strata))

    def _arranged(self, matrix: Array) -> Array:
        columns = self._features
        design = np.zeros((matrix.shape[1], len(self.formula.labels), len(columns)))
        design[:, list(columns.values()), range(len(columns))] = matrix[list(columns)].T
        return design.reshape(self.classes, -1, len(columns))

    def probabilities(self, beta: Array) -> Array:
        every = np.arange(len(self._patterns)), np.arange(len(self.records.strata))[:, None]
        return np.exp(ListLaw(self.formula.features, *every).log_pmf(self.matrix @ beta)[0])

    def draw(
        self, beta: Array, stratum: Index, latent: Index, rng: np.random.Generator
    ) -> Captures:
        # One running sum serves all classes and strata: each takes up a length of 1.
        p = self.probabilities(beta)
        start = latent * p.shape[1] + stratum
        cell = np.searchsorted(p.cumsum(), start + rng.random(len(start)), side="right")
        return self._patterns[np.clip(cell - start * p.shape[2], 0, p.shape[2] - 1)]

    def totals(self, beta: Array) -> Array:
        return self.probabilities(beta) @ np.eye(self.occasions + 1)[self._patterns.sum(axis=1)]

    def capture_probabilities(self, average: Average, members: Array) -> pd.DataFrame:
        pooled = np.einsum("hsr,hs->hr", average(self.probabilities), members)
        return pd.DataFrame(pooled @ self._patterns, self.class_index, self.records.columns)

    def checks(
        self, likelihood: LatentLikelihood, theta: Array, average: Average, patterns: PatternTests
    ) -> Checks:
        return {"dependence": lambda: patterns.dependence(self.records.columns)}

    def empty_cells(self) -> list[str]:
        return list(self._empty_margins())[:4]

    def _empty_margins(self) -> Iterator[str]:
        table = self.records.rows.table
        places = {table.find(name): j for j, name in enumerate(self.records.columns)}
        for label in self.formula.labels:
            if not all(table.find(name) in places for name in label):
                continue
            own = self.records.captures[:, [places[table.find(name)] for name in label]]
            present = set(map(tuple, own.tolist()))
            # The cell of being on none of them is empty by design where they are all the lists.
            cells = (c for c in product((1, 0), repeat=len(label)) if c not in present and any(c))
            if cell := next(cells, None):
                where = " and ".join(f"{n} = {c}" for n, c in zip(label, cell, strict=True))
                yield (
                    f"No one has {where}, so the term {quoted([':'.join(label)])} rests on an "
                    "empty cell and has no finite estimate."
                )


def _values(factor: Factor, patterns: dict[str, np.ndarray]) -> Array:
    """A factor that is made of lists, in every pattern."""
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return patterns[factor.expr].astype(float)
    if set(columns_of(factor)) <= set(patterns):
        design = Design.of_frame(
            parse(f"0 + {{{factor.expr}}}"), pd.DataFrame(patterns, dtype=float)
        )
        if len(design.matrix) == 1 and np.isfinite(design.matrix).all():
            return design.matrix[0]
    raise DataError(
        f"{factor.expr!r} must give one finite number from the lists alone. Write a list by its "
        'name, and join it to a covariate with a colon, as in "a:age".'
    )
