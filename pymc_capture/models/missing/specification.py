"""A model of a table with gaps in its covariates, around the model of the filled table."""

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
)
from pymc_capture.errors import DataError, EstimationError, quoted
from pymc_capture.inference.estimate import Estimate, Options
from pymc_capture.inference.fitting import RowOptimizer
from pymc_capture.inference.likelihood import RowLikelihood
from pymc_capture.inference.quantities import Quantity
from pymc_capture.inference.surface import Maximum, Surface
from pymc_capture.models.missing.gaps import Gaps
from pymc_capture.models.missing.likelihood import (
    Cells,
    Completion,
    OneStepLikelihood,
    OneStepOptimizer,
    Sizes,
)
from pymc_capture.models.rows import RowSpecification
from pymc_capture.tables.individuals import Individuals
from pymc_capture.tables.table import Table


@dataclass(kw_only=True, eq=False)
class OneStep(RowSpecification, Classes, Incomplete):
    """Its ``rows`` are the complete ones, which the filled table begins with.

    ``filled`` is the model of that table, and has ``Classes`` too. ``read`` gives the records of a
    simulated table.
    """

    likelihood: OneStepLikelihood
    filled: Any
    gaps: Gaps
    read: Callable[[Table], np.ndarray]

    @classmethod
    def around(cls, filled: RowSpecification, gaps: Gaps, read: Callable) -> "OneStep":
        cells, rows = Cells(gaps, filled.rows.kind), filled.rows
        shared = {own.name: getattr(filled, own.name) for own in fields(RowSpecification)}
        shared["kind"] = f"{filled.kind} with gaps in the covariates"
        shared["seen"] = float(gaps.frequency.sum())
        shared["likelihood"] = OneStepLikelihood(filled.likelihood, cells)
        shared["rows"] = replace(
            rows,
            table=gaps.table.where(gaps.complete),
            weights=gaps.frequency[gaps.complete],
            kind=rows.kind[: gaps.complete.sum()],
        )
        shared["fitting"] = partial(_optimizer, cells)
        inner = replace(filled, fitting=shared["fitting"], seen=shared["seen"])
        return cls(**shared, filled=inner, gaps=gaps, read=read)

    def estimate(self, options: Options) -> Estimate:
        if options.algorithm != "newton":
            raise DataError('With missing="one-step", use algorithm="newton".')
        if options.N is None:
            self._check_identified()
        return self.filled.estimate(options)

    @np.errstate(all="ignore")
    def _check_identified(self) -> None:
        """Raise if N moves along a ridge that the filled table would not have.

        The full likelihood would pick an N on it by the binomial term alone.
        """
        own = self.likelihood
        surface = Surface.unbounded(own.conditional, own.starts())
        point, converged = surface.maximize(own.starts()[0])
        if not converged or (flat := Maximum(surface, point).flat).size == 0:
            return
        whole = own.filled.reweighted(own.weights_at(point.x)).conditional(point.x)
        values, axes = np.linalg.eigh(-flat.T @ whole.hessian @ flat)
        size = Sizes(own, point.x)
        if np.linalg.norm(size.gradients[0] @ flat @ axes[:, values > 0.1]) > 1e-3 * size.values[0]:
            raise EstimationError(
                f"N is not identified: it depends on how the rows that lack "
                f"{quoted(self.gaps.gapped)} divide, and the model fits every division equally "
                "well. That happens when some pattern of captures is never complete. Use fewer "
                "interactions with those columns, or leave them out."
            )

    def _completion(self, estimate: Estimate) -> Completion:
        return self.likelihood.completion(estimate.theta, estimate.N if estimate.is_full else None)

    def completed(self, estimate: Estimate) -> Any:
        done, filled = self._completion(estimate), self.filled
        rows = replace(filled.rows, weights=self.gaps.filled_weights(done.numbers))
        return replace(filled, likelihood=filled.likelihood.reweighted(done.weights), rows=rows)

    def _point_sizes(self, estimate: Estimate) -> tuple[Array, Array]:
        """The number seen at each support point, and its size."""
        done, own = self._completion(estimate), self.likelihood
        if estimate.is_full:
            return done.seen, done.seen + done.unseen
        return done.seen, done.seen * own.inverse_probabilities(estimate.theta)[own.cells.leaders]

    def inverse_probability(self, estimate: Estimate) -> Array:
        """A complete row also stands for its share of the incomplete ones."""
        cells = self.likelihood.cells
        return (self._point_sizes(estimate)[1] / cells.at_points)[cells.point_of_kind]

    def of_each_row(self, estimate: Estimate, values: Array) -> pd.DataFrame:
        gaps, own = self.gaps, np.empty((len(values), len(self.gaps.complete)))
        means = self._completion(estimate).means(values[:, self.likelihood.cells.kind])
        own[:, gaps.complete] = values[:, self.rows.kind]
        own[:, ~gaps.complete] = means[:, gaps.groups.kind]
        return pd.DataFrame(own.T, gaps.table.frame.index)

    def influence(self, estimate: Estimate) -> Array:
        seen, sizes = self._point_sizes(estimate)
        own, theta = self.likelihood, estimate.theta
        each = (sizes / seen)[own.cells.point_of_kind]
        change = Sizes(own, theta).influence(self.inverse_information(estimate))
        return np.array([each, each + change - own.inverse_probabilities(theta)])

    def group_sizes(self, estimate: Estimate, by: Sequence[str]) -> pd.DataFrame:
        table, cells = self.gaps.table, self.likelihood.cells
        in_model = set(map(table.find, self.gaps.columns))
        others = [name for name in by if table.find(name) not in in_model]
        for name in others:
            table.complete(name, "Each row needs a group, unless the model uses that column.")
        gaps, likelihood = self.gaps, self.likelihood
        if others:
            gaps = gaps.split_by(others)
            coarse = self.gaps.groups.kind[gaps.groups.first][gaps.group]
            within = np.arange(len(gaps.point)) - gaps.ends[gaps.group]
            kind = np.r_[self.rows.kind, cells.kind[cells.ends[coarse] + within]]
            likelihood = OneStepLikelihood(likelihood.filled, Cells(gaps, kind))

        filled, theta = gaps.filled(), estimate.theta
        keys = [filled.column(name).rename(name).reset_index(drop=True) for name in by]
        done = likelihood.completion(theta, estimate.N if estimate.is_full else None)
        seen = gaps.filled_weights(done.numbers)
        at_points, sizes = self._point_sizes(estimate)
        is_known = np.all([table.column(name).notna() for name in by], axis=0)[gaps.source]
        parts = {"known": seen * is_known, "seen": seen}
        parts["N"] = seen * (sizes / at_points)[gaps.filled_points]
        grouped = pd.DataFrame(parts).groupby(keys, observed=True)
        if grouped.ngroups * max(len(seen), grouped.ngroups) > 20_000_000:
            raise DataError(
                f"{', '.join(by)} makes {grouped.ngroups:,} groups. Use fewer, wider ones."
            )
        groups, inverse = grouped.sum(), self.inverse_information(estimate)
        own = Sizes(likelihood, theta, grouped.ngroup().to_numpy())
        variances = np.diag(own.covariance(inverse, groups["N"].to_numpy()).actual)[: len(groups)]
        return groups.assign(se=np.sqrt(variances.clip(0)), expected=own.values)

    @property
    def everyone(self) -> Individuals:
        gaps = self.gaps
        kind = np.arange(len(gaps.frequency))
        return replace(self.rows, table=gaps.table, weights=gaps.frequency, kind=kind)

    def describe(self, estimate: Estimate) -> Description:
        own, gapped = self.completed(estimate).describe(estimate), " or ".join(self.gaps.gapped)
        lacking = self.seen - self.rows.weights.sum()
        detail = f"One step: {lacking:,.0f} of the {self.seen:,.0f} seen lack {gapped}."
        assumed = (
            f"Whether {gapped} is missing may depend on the captures and on what was measured, "
            "but not on the missing value. The complete rows hold every value that there is."
        )
        return replace(own, details=[*own.details, detail], assumptions=[*own.assumptions, assumed])

    def checks(self, estimate: Estimate) -> Checks:
        """Those of the completed table. They take it as observed, so they fail too seldom."""
        return self.completed(estimate).checks(estimate)

    def has_same_data(self, other: Self) -> bool:
        ours, theirs = (sorted(map(str.casefold, own.gaps.columns)) for own in (self, other))
        if ours != theirs:
            raise DataError(
                "One-step likelihoods compare only if the models use the same columns. Keep a "
                "column in both, and test its terms with fit.ratio_test or constraints."
            )
        tallies = (own.everyone.tally(own.gaps.records, ours) for own in (self, other))
        return next(tallies).equals(next(tallies))

    def unmatched_terms(self, larger: Self) -> list[str]:
        return self.filled.unmatched_terms(larger.filled)

    def irregularities(self, larger: Self) -> list[str]:
        return self.filled.irregularities(larger.filled)

    def simulate(self, N: int, theta: Array, rng: np.random.Generator) -> tuple:
        cells = self.likelihood.cells
        each = (self.likelihood.completion(theta).seen / cells.at_points)[self.gaps.support.kind]
        return self._from_population(N, theta, self.rows.weights * each, rng)

    def draw(self, theta: Array, rows: Index, rng: np.random.Generator) -> pd.DataFrame:
        frame = self.filled.draw(theta, rows, rng)
        return self.gaps.blanked(frame, self.read(Table(frame)), rng) if len(frame) else frame

    def observations(self) -> Observations:
        gaps, cells = self.gaps, self.likelihood.cells
        rows = np.repeat(np.arange(len(gaps.complete)), gaps.frequency.astype(int))
        kind, group = np.zeros((2, len(gaps.complete)), np.intp)
        kind[gaps.complete], group[~gaps.complete] = self.rows.kind, gaps.groups.kind
        lacking, before = ~gaps.complete[rows], np.r_[0, cells.of_groups.cumsum()]
        group = group[rows][lacking]

        def pointwise(N: float, theta: Array) -> Array:
            return self.likelihood.pointwise(theta)[rows]

        def replicate(N: float, theta: Array, rng: np.random.Generator) -> Array:
            """An incomplete row first takes one of its cells."""
            sums, kinds = self.likelihood.completion(theta, N).numbers.cumsum(), kind[rows]
            places = before[group] + rng.random(len(group)) * cells.of_groups[group]
            kinds[lacking] = cells.kind[np.searchsorted(sums, places).clip(0, len(sums) - 1)]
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


def _optimizer(
    cells: Cells, likelihood: RowLikelihood, parameters: Sequence[Quantity], advice: str
) -> RowOptimizer:
    return OneStepOptimizer(OneStepLikelihood(likelihood, cells), parameters, advice)
