"""A model of a table with gaps in its covariates, fitted by the one-step method.

See gaps.py for the filled table, and for support points, groups and cells. θ is the vector of
whitened parameters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from pymc_capture.contract import (
    Checks,
    Classes,
    CountProbability,
    Description,
    Incomplete,
    Observations,
    Tables,
)
from pymc_capture.errors import DataError, EstimationError, quoted
from pymc_capture.inference.estimate import Estimate, Options
from pymc_capture.inference.fitting import RowOptimizer
from pymc_capture.inference.likelihood import RowLikelihood
from pymc_capture.inference.quantities import Quantity
from pymc_capture.inference.surface import Maximum, Surface
from pymc_capture.models.missing.gaps import Gaps
from pymc_capture.models.missing.likelihood import (
    GapAllocation,
    GapCells,
    HorvitzThompsonSizes,
    OneStepLikelihood,
    OneStepOptimizer,
)
from pymc_capture.models.rows import RowSpecification
from pymc_capture.tables.individuals import Individuals
from pymc_capture.tables.table import Table


@dataclass(kw_only=True, eq=False)
class OneStep(RowSpecification, Classes, Incomplete):
    """A model with missing covariates, which wraps the same model of the filled table.

    Its ``rows`` are the complete ones, with which the filled table begins.
    """

    likelihood: OneStepLikelihood
    filled: Any  # the model of the filled table: a RowSpecification that also has Classes
    gaps: Gaps
    read_records: Callable[[Table], np.ndarray]  # gives the records of a simulated table

    @classmethod
    def around(
        cls, filled: RowSpecification, gaps: Gaps, read_records: Callable[[Table], np.ndarray]
    ) -> "OneStep":
        """Wrap the model of a filled table, which was built as if it had no gaps."""
        rows = filled.rows
        cells = GapCells(gaps, rows.kind)
        shared = {field.name: getattr(filled, field.name) for field in fields(RowSpecification)}
        shared["kind"] = f"{filled.kind} with gaps in the covariates"
        shared["seen"] = float(gaps.frequency.sum())
        shared["likelihood"] = OneStepLikelihood(filled.likelihood, cells)
        shared["rows"] = replace(
            rows,
            table=gaps.table.where(gaps.complete),
            weights=gaps.frequency[gaps.complete],
            kind=rows.kind[: gaps.complete.sum()],
        )
        shared["fitting"] = partial(_one_step_optimizer, cells)
        # The wrapped model does the fitting, so its optimizer must use the one-step likelihood.
        inner = replace(filled, fitting=shared["fitting"], seen=shared["seen"])
        return cls(**shared, filled=inner, gaps=gaps, read_records=read_records)

    def estimate(self, options: Options) -> Estimate:
        if options.algorithm != "newton":
            raise DataError('With missing="one-step", use algorithm="newton".')
        if options.N is None:
            self.check_identified()
        return self.filled.estimate(options)

    def check_existence(self) -> None:
        self.filled.check_existence()

    @np.errstate(all="ignore")
    def check_identified(self) -> None:
        """Raise EstimationError if the gaps leave N unidentified.

        That is so if N changes along a ridge of the conditional likelihood that the completed table
        does not have. The full likelihood would pick an N on it by its binomial term alone.
        """
        likelihood = self.likelihood
        surface = Surface.unbounded(likelihood.conditional, likelihood.starts())
        point, converged = surface.maximize(likelihood.starts()[0])
        if not converged:
            return
        flat = Maximum(surface, point).flat
        if flat.size == 0:
            return
        # Of the flat directions, the gaps are to blame for those in which the completed table's
        # likelihood is curved.
        completed = likelihood.filled.reweighted(likelihood.weights_at(point.x))
        curvatures, axes = np.linalg.eigh(-flat.T @ completed.conditional(point.x).hessian @ flat)
        size = HorvitzThompsonSizes(likelihood, point.x)
        size_slopes = size.gradients[0] @ flat @ axes[:, curvatures > 0.1]
        if np.linalg.norm(size_slopes) > 1e-3 * size.values[0]:
            raise EstimationError(
                f"N is not identified: it depends on how the rows that lack "
                f"{quoted(self.gaps.gapped)} divide, and the model fits every division equally "
                "well. That happens when some pattern of captures is never complete. Use fewer "
                "interactions with those columns, or leave them out."
            )

    def _allocation(self, estimate: Estimate) -> GapAllocation:
        """How the fit shares the incomplete rows among their cells."""
        return self.likelihood.allocation(estimate.theta, estimate.N if estimate.is_full else None)

    def completed(self, estimate: Estimate) -> Any:
        allocation = self._allocation(estimate)
        filled = self.filled
        rows = replace(filled.rows, weights=self.gaps.filled_weights(allocation.numbers))
        return replace(
            filled, likelihood=filled.likelihood.reweighted(allocation.weights), rows=rows
        )

    def _point_sizes(self, estimate: Estimate) -> tuple[Array, Array]:
        """The number seen at each support point, and the estimated population there."""
        allocation = self._allocation(estimate)
        seen = allocation.seen
        if estimate.is_full:
            return seen, seen + allocation.unseen
        stands_for = self.likelihood.inverse_probabilities(estimate.theta)
        return seen, seen * stands_for[self.likelihood.cells.point_rows]

    def contributions(self, estimate: Estimate) -> Array:
        """How many of the N one complete individual of each merged row stands for.

        That includes its share of the incomplete individuals, as well as of the unseen.
        """
        cells = self.likelihood.cells
        return (self._point_sizes(estimate)[1] / cells.point_weights)[cells.point_of_kind]

    def to_user_rows(self, estimate: Estimate, values: Array) -> pd.DataFrame:
        """Map the merged rows' values to the user's rows. An incomplete row averages its cells."""
        gaps = self.gaps
        by_row = np.empty((len(values), len(gaps.complete)))
        means = self._allocation(estimate).group_means(values[:, self.likelihood.cells.kind])
        by_row[:, gaps.complete] = values[:, self.rows.kind]
        by_row[:, ~gaps.complete] = means[:, gaps.groups.kind]
        return pd.DataFrame(by_row.T, gaps.table.frame.index)

    def influence(self, estimate: Estimate) -> Array:
        likelihood = self.likelihood
        theta = estimate.theta
        seen, sizes = self._point_sizes(estimate)
        stands_for = (sizes / seen)[likelihood.cells.point_of_kind]
        size = HorvitzThompsonSizes(likelihood, theta)
        change = size.influence(self.inverse_information(estimate))
        # That change counts the individual itself as 1 / P(seen). Put the fitted figure instead.
        return np.array([stands_for, stands_for + change - likelihood.inverse_probabilities(theta)])

    def group_sizes(self, estimate: Estimate, by: Sequence[str]) -> pd.DataFrame:
        table = self.gaps.table
        cells = self.likelihood.cells
        in_model = set(map(table.find, self.gaps.columns))
        others = [name for name in by if table.find(name) not in in_model]
        for name in others:
            table.complete(name, "Each row needs a group, unless the model uses that column.")
        gaps = self.gaps
        likelihood = self.likelihood
        if others:
            # Incomplete rows that differ in a column outside the model must be told apart. Each new
            # group has the same cells as the group that it came from, and so the same merged rows.
            gaps = gaps.split_by(others)
            parent_group = self.gaps.groups.kind[gaps.groups.first][gaps.group]
            within = np.arange(len(gaps.point)) - gaps.ends[gaps.group]
            kind = np.r_[self.rows.kind, cells.kind[cells.ends[parent_group] + within]]
            likelihood = OneStepLikelihood(likelihood.filled, GapCells(gaps, kind))

        filled = gaps.filled()
        theta = estimate.theta
        keys = [filled.column(name).rename(name).reset_index(drop=True) for name in by]
        allocation = likelihood.allocation(theta, estimate.N if estimate.is_full else None)
        seen = gaps.filled_weights(allocation.numbers)
        seen_at_points, sizes = self._point_sizes(estimate)
        is_known = np.all([table.column(name).notna() for name in by], axis=0)[gaps.source]
        totals = {"known": seen * is_known, "seen": seen}
        totals["N"] = seen * (sizes / seen_at_points)[gaps.filled_points]
        grouped = pd.DataFrame(totals).groupby(keys, observed=True)
        # The variances need arrays of (groups, rows) and of (groups, groups).
        if grouped.ngroups * max(len(seen), grouped.ngroups) > 20_000_000:
            raise DataError(
                f"{', '.join(by)} makes {grouped.ngroups:,} groups. Use fewer, wider ones."
            )
        groups = grouped.sum()
        theta_covariance = self.inverse_information(estimate)
        estimator = HorvitzThompsonSizes(likelihood, theta, grouped.ngroup().to_numpy())
        covariance = estimator.covariance(theta_covariance, groups["N"].to_numpy())
        variances = np.diag(covariance.actual)[: len(groups)]
        return groups.assign(se=np.sqrt(variances.clip(0)), expected=estimator.values)

    @property
    def everyone(self) -> Individuals:
        gaps = self.gaps
        kind = np.arange(len(gaps.frequency))
        return replace(self.rows, table=gaps.table, weights=gaps.frequency, kind=kind)

    def describe(self, estimate: Estimate) -> Description:
        description = self.completed(estimate).describe(estimate)
        gapped = " or ".join(self.gaps.gapped)
        lacking = self.seen - self.rows.weights.sum()
        detail = f"One step: {lacking:,.0f} of the {self.seen:,.0f} seen lack {gapped}."
        assumed = (
            f"Whether {gapped} is missing may depend on the captures and on what was measured, "
            "but not on the missing value. The complete rows hold every value that there is."
        )
        return replace(
            description,
            details=[*description.details, detail],
            assumptions=[*description.assumptions, assumed],
        )

    def checks(self, estimate: Estimate) -> Checks:
        """The checks of the completed table. They take it as observed, so they fail too seldom."""
        return self.completed(estimate).checks(estimate)

    def has_same_data(self, other: Self) -> bool:
        columns = sorted(map(str.casefold, self.gaps.columns))
        if columns != sorted(map(str.casefold, other.gaps.columns)):
            raise DataError(
                "One-step likelihoods compare only if the models use the same columns. Keep a "
                "column in both, and test its terms with fit.ratio_test or constraints."
            )
        tally = self.everyone.tally(self.gaps.records, columns)
        return tally.equals(other.everyone.tally(other.gaps.records, columns))

    def unmatched_terms(self, larger: Self) -> list[str]:
        return self.filled.unmatched_terms(larger.filled)

    def irregularities(self, larger: Self) -> list[str]:
        return self.filled.irregularities(larger.filled)

    def simulate(self, N: int, theta: Array, rng: np.random.Generator) -> Tables:
        # Each complete row also stands for its share of the incomplete ones at its support point.
        seen = self.likelihood.allocation(theta).seen
        stands_for = (seen / self.likelihood.cells.point_weights)[self.gaps.support.kind]
        return self._draw_from_population(N, theta, self.rows.weights * stands_for, rng)

    def draw(self, theta: Array, rows: Index, rng: np.random.Generator) -> pd.DataFrame:
        frame = self.filled.draw(theta, rows, rng)
        if not len(frame):
            return frame
        return self.gaps.blanked(frame, self.read_records(Table(frame)), rng)

    def observations(self) -> Observations:
        gaps = self.gaps
        cells = self.likelihood.cells
        # A complete row has a merged row, and an incomplete one has a group.
        row_kind, row_group = np.zeros((2, len(gaps.complete)), np.intp)
        row_kind[gaps.complete] = self.rows.kind
        row_group[~gaps.complete] = gaps.groups.kind
        # ArviZ needs one observation for each individual, so rows are repeated by their frequency.
        rows = np.repeat(np.arange(len(gaps.complete)), gaps.frequency.astype(int))
        incomplete = ~gaps.complete[rows]
        group = row_group[rows][incomplete]
        group_starts = np.r_[0, cells.group_weights.cumsum()]

        def pointwise(N: float, theta: Array) -> Array:
            return self.likelihood.pointwise(theta)[rows]

        def replicate(N: float, theta: Array, rng: np.random.Generator) -> Array:
            """Draw new counts, after drawing one of its cells for each incomplete individual."""
            # A group's cells sum to its weight, so each group has a stretch of this running total.
            cumulative = self.likelihood.allocation(theta, N).numbers.cumsum()
            places = group_starts[group] + rng.random(len(group)) * cells.group_weights[group]
            chosen = np.searchsorted(cumulative, places).clip(0, len(cumulative) - 1)
            kinds = row_kind[rows]
            kinds[incomplete] = cells.kind[chosen]
            return self.filled.draw_counts(theta, kinds, rng)

        captures = gaps.records.sum(axis=1).astype(float)[rows]
        return Observations("individual", np.arange(len(rows)), captures, pointwise, replicate)

    def stratum_sizes(self, estimate: Estimate) -> pd.DataFrame:
        frame = self.rows.covariates().iloc[self.gaps.support.first].reset_index(drop=True)
        order = frame.sort_values(list(frame)).index
        for name, values in zip(("seen", "size"), self._point_sizes(estimate), strict=True):
            frame.insert(frame.shape[1], name, values, allow_duplicates=True)
        return frame.loc[order].reset_index(drop=True)

    def class_sizes(self, estimate: Estimate) -> pd.DataFrame:
        return self.completed(estimate).class_sizes(estimate)

    def capture_probabilities(self, estimate: Estimate) -> pd.DataFrame:
        return self.completed(estimate).capture_probabilities(estimate)

    def class_posterior(self, theta: Array) -> Array:
        return self.filled.class_posterior(theta)

    def count_probability(self, theta: Array) -> CountProbability:
        return self.filled.count_probability(theta)

    def log_never_seen(self, theta: Array, table: Table) -> Array:
        return self.filled.log_never_seen(theta, table)

    def prior_centre(self) -> Array:
        return self.filled.prior_centre()


def _one_step_optimizer(
    cells: GapCells, likelihood: RowLikelihood, parameters: Sequence[Quantity], advice: str
) -> RowOptimizer:
    """Make the optimizer for a likelihood of the filled table, with the gaps allowed for."""
    return OneStepOptimizer(OneStepLikelihood(likelihood, cells), parameters, advice)
