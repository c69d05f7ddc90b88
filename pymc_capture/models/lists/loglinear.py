"""Lists: a formula as features of the lists and their effects.

These are G and Z in Forcina and Bartolucci (2021).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from formulaic import SimpleFormula
from formulaic.parser.types import Factor, Term

from custom_ops.kernels import Array
from custom_ops.kernels.lists import all_patterns
from pymc_capture.errors import DataError, EstimationError, check_choice
from pymc_capture.formulas.design import Design
from pymc_capture.formulas.parsing import Terms, columns_of, parse
from pymc_capture.tables.table import Table

HETEROGENEITY = ("normal", "darroch", "poisson", "gamma", "chao")


def darroch_column(on_lists: np.ndarray) -> Array:
    """Darroch's feature of heterogeneity, k²/2 for a pattern on k lists."""
    return on_lists**2 / 2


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
    named = {"darroch": darroch_column(k), "poisson": 2**k - 1, "gamma": np.log(3.5 / (3.5 + k))}
    return {name: column for name, column in named.items() if name == kind}


def _check_room(features: Array, added: int, kind: str | None) -> None:
    """The last features are those of the heterogeneity. They must add to the formula's own."""
    rank = np.linalg.matrix_rank
    if rank(features) < rank(features[:, :-added]) + added:
        raise DataError(
            f'heterogeneity="{kind}" is not identified: the interactions in the formula already '
            "hold its term. Leave out the heterogeneity, or some of the interactions."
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
        plain = [j for term, j in feature_of.items() if len(term.factors) == len(labels[j])]
        if added:
            _check_room(features[:, plain] - features[0, plain], len(added), kind)
        effects = replace(terms.without(on_list), formula=SimpleFormula(rewritten))
        positive = list(added) if kind == "chao" else []
        return cls(effects, list(values), features - features[0], labels, feature_of, positive)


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
