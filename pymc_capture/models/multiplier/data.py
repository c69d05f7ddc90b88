"""Read a survey, and estimate the share of the population that is among those counted."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from custom_ops.kernels import Array, Index
from pymc_capture.errors import DataError
from pymc_capture.formulas.design import evaluate
from pymc_capture.tables.histories import Marks
from pymc_capture.tables.table import Table, blank_cells
from pymc_capture.tables.tags import trimmed

WEIGHT = re.compile(r"(?i)\s*((survey|sampl\w*|design|rds|final|p)[ _.]?)?(weights?|wt|wgt)\s*")
CLUSTER = re.compile(r"(?i)\s*(cluster|psu)[ _.]?(id|no|code)?\s*")


@dataclass(frozen=True)
class Sample:
    """The respondents of a survey."""

    marked: Array  # 1 for each who is among those counted, and otherwise 0
    weights: Array
    cluster: Index  # numbered from 0; without clusters, each respondent is one

    @cached_property
    def share(self) -> float:
        return (
            float(self.weights @ self.marked / self.weights.sum()) if not self.marked.all() else 1.0
        )

    @cached_property
    def _squares(self) -> Array:
        """Each cluster's part of the variance of the share, by linearization."""
        errors = np.bincount(self.cluster, self.weights * (self.marked - self.share))
        return (errors / self.weights.sum()) ** 2 * len(errors) / (len(errors) - 1)

    @property
    def variance(self) -> float:
        return float(self._squares.sum())

    @property
    def df(self) -> float:
        """The degrees of freedom of that variance, after Satterthwaite (1946).

        They are few where a handful of clusters, or of large weights, make most of it.
        """
        clusters, scatter = len(self._squares), self._squares.var(ddof=1)
        most = clusters - 1.0
        return min(2 * self.variance**2 / (clusters * scatter), most) if scatter > 0 else most

    @cached_property
    def effective_size(self) -> float:
        """The size of a simple random sample that would give as wide an interval.

        It is shrunk to allow for the degrees of freedom, at the level of 95% (Korn and Graubard,
        1998). Where the clusters show no variance, it is Kish's size of their weights.
        """
        if not self.variance > 1e-12 * self.share * (1 - self.share) / len(self.marked):
            totals = np.bincount(self.cluster, self.weights)
            return float(totals.sum() ** 2 / (totals @ totals))
        shrinking = scipy.special.ndtri(0.975) / scipy.special.stdtrit(self.df, 0.975)
        return float(self.share * (1 - self.share) / self.variance * shrinking**2)


def read_sample(table: Table, marked: str, weights: str | None, cluster: str | None) -> Sample:
    column = table.column(marked)
    marks = Marks.of(column)
    remedy = "Say whether each respondent is among those counted, with 0/1 or yes/no."
    table.refuse(marks.unclear, marked, column, remedy)
    if marks.blank.any():
        raise DataError(
            f"{marked!r} is blank in {table.name_rows(marks.blank)}. A blank is not taken for a "
            "no. Fill it in, or leave out those who did not answer."
        )
    values = np.ones(len(table))
    if weights is not None:
        values = evaluate(weights, table, "weights")
        remedy = "A survey weight must be above 0. Correct it, or leave the row out."
        table.refuse(values <= 0, weights, values, remedy)
    clusters = np.arange(len(table))
    if cluster is not None:
        labels = table.complete(cluster, "Each respondent needs a cluster.")
        table.refuse(blank_cells(labels), cluster, labels, "Each respondent needs a cluster.")
        clusters = pd.factorize(trimmed(labels))[0]
    if clusters.max() == 0:
        unit = f"cluster in {cluster!r}" if cluster else "respondent"
        raise DataError(f"There is one {unit}. A variance needs two or more.")
    return Sample(marks.caught.astype(float), values / values.max(), clusters)
