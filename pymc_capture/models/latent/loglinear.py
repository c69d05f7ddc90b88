"""Split a log-linear formula into features of the lists and their effects (the paper's G and Z)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser.types import Factor, Term

from custom_ops.kernels import Array
from custom_ops.kernels.lists import all_patterns
from pymc_capture.data.design import Design
from pymc_capture.data.formulas import Terms, columns_of, parse
from pymc_capture.data.table import Table
from pymc_capture.errors import DataError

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

    @classmethod
    def of(cls, terms: Terms, table: Table, lists: Sequence[str]) -> "LogLinear":
        patterns = dict(zip(map(table.find, lists), all_patterns(len(lists)).T, strict=True))
        on_list = {c: patterns[table.find(c)] for c in terms.columns if table.find(c) in patterns}
        for name in lists:
            if table.find(name) not in map(table.find, on_list):
                raise DataError(
                    f"The list {name!r} is not in the formula, which would fix its odds at 1. Add "
                    f'each list\'s main effect, as in "~ {" + ".join(lists)}".'
                )
        frame = pd.DataFrame(on_list, dtype=float)
        values = {
            factor.expr: _values(factor, frame)
            for term in terms.formula
            for factor in term.factors
            if not set(on_list).isdisjoint(columns_of(factor))
        }
        labels: list[list[str]] = []
        rewritten, feature_of, acting = [], {}, set(on_list)
        for term in terms.formula:
            factors = [
                Factor(f.expr, eval_method="lookup") if f.expr in values else f
                for f in term.factors
            ]
            rewritten.append(Term(factors))
            if label := sorted(f.expr for f in factors if f.expr in values):
                labels += [label] * (label not in labels)
                feature_of[rewritten[-1]] = labels.index(label)
                acting.update(name for factor in term.factors for name in columns_of(factor))
        for name in (name for name in terms.columns if name not in acting):
            raise DataError(
                f"{name!r} has no effect by itself in a log-linear model. Let it act on lists, as "
                f'in "{name}:{lists[0]}" or "{name} * ({" + ".join(lists)})".'
            )
        features = np.column_stack([np.prod([values[f] for f in own], axis=0) for own in labels])
        effects = replace(
            terms,
            formula=SimpleFormula(rewritten),
            columns=tuple(name for name in terms.columns if name not in on_list),
        )
        return cls(effects, list(values), features - features[0], labels, feature_of)

    def columns(self, design: Design) -> dict[int, int]:
        """The feature of each column of the effects' design that has one."""
        return {
            column: self.feature_of[term]
            for term, columns in design.spec.term_indices.items()
            for column in columns
            if term in self.feature_of
        }


def _values(factor: Factor, patterns: pd.DataFrame) -> Array:
    """A factor that is made of lists, in every pattern."""
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return patterns[factor.expr].to_numpy()
    if set(columns_of(factor)) <= set(patterns):
        design = Design.of_frame(parse(f"0 + {{{factor.expr}}}"), patterns)
        if len(design.matrix) == 1 and np.isfinite(design.matrix).all():
            return design.matrix[0]
    raise DataError(
        f"{factor.expr!r} must give one finite number from the lists alone. Write a list by its "
        'name, and join it to a covariate with a colon, as in "a:age".'
    )
