"""A table of lists, set out so that the kernels can fit any number of its models at once."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index, Mask
from custom_ops.kernels.lists import all_patterns, pattern_numbers
from pymc_capture.errors import DataError
from pymc_capture.estimation.capture_table import CaptureTable, in_formula
from pymc_capture.estimation.lists import faces
from pymc_capture.estimation.lists.hierarchy import Hierarchy
from pymc_capture.estimation.lists.kernel import HETEROGENEITY, Columns, Strata, fit_models
from pymc_capture.models.lists.loglinear import darroch_column

MOST_LEVELS = 20
DIVERGED = faces.NOT_IDENTIFIED + 1
PROBLEMS = {
    faces.EXISTS: "",
    faces.NONE_UNSEEN: "Degenerate: empty cells force N down to the number seen.",
    faces.INFINITE: "No estimate: empty cells send N to infinity.",
    faces.NOT_IDENTIFIED: "No estimate: with these empty cells, many values of N fit equally well.",
    DIVERGED: "No estimate: the likelihood has no maximum at a finite N.",
}
_WIDEST_SE = 30.0  # Of log(N − n). Only a coefficient on its way to infinity gives more.


class ListFits(NamedTuple):
    """For each model. Where ``problem`` is not 0, it is a key of PROBLEMS and there is no N."""

    models: Mask
    problem: Index
    loglik: Array
    log_unseen: Array
    se: Array

    def usable(self, merit: Array) -> Array:
        """A merit for each model, with −∞ for those that have no estimate."""
        return np.where(self.problem == faces.EXISTS, merit, -np.inf)

    def take(self, places: Any) -> "ListFits":
        return ListFits(*(field[places] for field in self))


@dataclass(frozen=True)
class Batch:
    """``term`` is each column's place in the hierarchy, or −1 for a main effect.

    ``cell`` and ``stratum`` are those of each row of the records, and ``design`` is (cells,
    columns), with an intercept in front and without the covariates' values.
    """

    records: CaptureTable
    hierarchy: Hierarchy
    term: Index
    lists: Index
    covariate: Index
    design: Array
    darroch: Array
    cell: Index
    stratum: Index
    covariates: Array

    @classmethod
    def of(cls, records: CaptureTable, order: int, heterogeneity: bool = False) -> "Batch":
        count, strata = len(records.columns), records.strata()
        hierarchy = Hierarchy(count, order, len(records.covariates), heterogeneity)
        bits = [1 << j for j in reversed(range(count))]
        columns = [(-1, bit, 0) for bit in bits]
        for term, members in enumerate(hierarchy.interactions):
            columns.append((term, sum(bits[j] for j in members), 0))
        values = [np.ones(len(strata.first))]
        for term, name in enumerate(records.covariates, len(hierarchy.interactions)):
            for coded in _coded(name, records.covariates[name], records.weights):
                columns += [(term, bit, len(values)) for bit in bits]
                values.append(coded[strata.first])
        if heterogeneity:
            columns.append((hierarchy.size - 1, HETEROGENEITY, 0))
        terms, lists, covariate = np.array(columns, np.intp).T.copy()
        # The main effects absorb k/2, so this is ListModel's model. With k/2 taken off, the column
        # counts pairs of lists, and is less correlated with the main effects.
        on_lists = all_patterns(count).sum(axis=1)
        darroch = darroch_column(on_lists) - on_lists / 2
        design = (np.arange(2**count)[:, None] & lists == lists).astype(float)
        design[:, lists == HETEROGENEITY] = darroch[:, None]
        design = np.hstack([np.ones((len(design), 1)), design])
        layout = design, darroch, pattern_numbers(records.captures), strata.kind
        return cls(records, hierarchy, terms, lists, covariate, *layout, np.column_stack(values))

    def tally(self, weights: Array, with_priors: bool = False) -> "Tally":
        """The sufficient statistics, with these numbers of individuals in the rows."""
        cells, seen = len(self.darroch), np.bincount(self.stratum, weights).astype(float)
        sums = [np.bincount(self.cell, weights * x[self.stratum], cells) for x in self.covariates.T]
        totals = (np.array(sums) @ self.design[:, 1:])[self.covariate, np.arange(len(self.term))]
        # The priors are N(0, 1), but a three-way term is the difference of two pairs' terms.
        variance = np.where(np.bitwise_count(self.lists) > 2, 2.0, 1.0)
        precision = (self.term >= 0) * with_priors / variance
        columns = Columns(self.lists, self.covariate, precision, totals)
        strata = Strata(seen[seen > 0], self.covariates[seen > 0])
        return Tally(self, weights, columns, strata, sums[0] > 0, with_priors)

    def included(self, models: Mask) -> Mask:
        """The columns of each model."""
        return np.hstack([models, np.ones((len(models), 1), bool)]).take(self.term, axis=1)

    def formulas(self, models: Mask) -> list[str]:
        names = [in_formula(name) for name in self.records.columns]
        main = " + ".join(names)
        texts = [":".join(names[j] for j in term) for term in self.hierarchy.interactions]
        texts += [f"({main}):{in_formula(name)}" for name in self.records.covariates]
        parts = np.array([f" + {text}" for text in texts], object)
        return [f"~ {main}{''.join(parts[model[: len(parts)]])}" for model in models]

    def title(self, model: Mask) -> str:
        """Its highest terms, which imply the others."""
        labels, hierarchy = self.records.labels, self.hierarchy
        names = [":".join(labels[j] for j in term) for term in hierarchy.interactions]
        names += [*self.records.covariates, "heterogeneity"]
        highest = np.flatnonzero(model & (hierarchy.margins @ model == 0))
        return ", ".join(names[term] for term in highest) or "independent lists"

    def call(self, model: Mask) -> tuple[str, dict[str, Any]]:
        """The formula and the other arguments of one model."""
        return self.formulas(model[None])[0], self.arguments(model[None])[0]

    def arguments(self, models: Mask) -> list[dict[str, Any]]:
        """What ListModel needs besides each formula."""
        has = models[:, -1] if self.hierarchy.heterogeneity else np.zeros(len(models), bool)
        return [{"heterogeneity": "darroch"} if own else {} for own in has]


@dataclass(frozen=True)
class Tally:
    """The data of a batch, or a resample of them."""

    batch: Batch
    weights: Array
    columns: Columns
    strata: Strata
    filled: Mask
    with_priors: bool

    @property
    def saturated(self) -> float:
        """The log-likelihood that no model can exceed."""
        batch, seen = self.batch, self.strata.seen
        counts = np.bincount(batch.stratum * len(batch.darroch) + batch.cell, self.weights)
        return float(counts[counts > 0] @ np.log(counts[counts > 0]) - seen @ np.log(seen))

    def log_weight(self, fitted: ListFits, penalty: float = 0.5) -> Array:
        """A parameter costs ½, which is what an idle one adds to the log-likelihood on average.

        The penalties of AIC and of Bayes factors drop real terms of modest size, and the interval
        then misses too often.
        """
        cost = penalty * self.batch.included(fitted.models).sum(axis=1)
        return fitted.loglik - cost + self.batch.hierarchy.log_prior(fitted.models)

    def fit(self, models: Mask) -> ListFits:
        return self.fit_with_overlaps(models)[0]

    def fit_with_overlaps(self, models: Mask) -> tuple[ListFits, Array]:
        """Decide which models have an estimate of N, and then fit them all."""
        batch, included = self.batch, self.batch.included(models)
        of_lists = np.hstack([np.ones((len(models), 1), bool), included & (batch.covariate == 0)])
        whole = not self.with_priors
        problem, possible = faces.facial_sets(batch.design, self.filled, of_lists, whole)
        if self.with_priors:  # A prior keeps every coefficient finite, so no cell is emptied.
            possible[:, 1:] = True
        tolerance = 1e-5 if self.with_priors else 1e-11
        loglik, log_unseen, se, overlaps = fit_models(
            self.columns, self.strata, batch.darroch, included, possible, tolerance
        )
        problem[(problem == faces.EXISTS) & ~(se < _WIDEST_SE)] = DIVERGED
        log_unseen[problem > 0] = se[problem > 0] = np.nan
        return ListFits(models, problem, loglik, log_unseen, se), overlaps


def joined(parts: list[ListFits]) -> ListFits:
    return ListFits(*map(np.concatenate, zip(*parts, strict=True)))


def _coded(name: str, column: Any, weights: Array) -> list[Array]:
    """Centred columns whose coefficients are about the size of a log odds ratio between groups."""
    if isinstance(column, pd.Categorical):
        levels = np.unique(column.codes)
        if len(levels) > MOST_LEVELS:
            raise DataError(
                f"{name!r} has {len(levels):,} levels, and the limit with lists is {MOST_LEVELS}. "
                "Group its values, or leave it out of covariates=."
            )
        # Orthogonal contrasts favour no level, and give each difference the prior's variance.
        contrasts = np.linalg.svd(np.ones((1, len(levels))))[2][1:] / np.sqrt(2)
        values = contrasts[:, np.searchsorted(levels, column.codes)]
    elif len(np.unique(column)) == 2:
        values = column[None] / np.ptp(column)
    else:  # Two standard deviations match the step of a 0/1 column (Gelman, 2008).
        values = column[None] / (2 * np.sqrt(np.cov(column, aweights=weights, ddof=0)))
    return [own - np.average(own, weights=weights) for own in values]
