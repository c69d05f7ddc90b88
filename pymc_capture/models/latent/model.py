"""What HistoryModel and ListModel share: everything but the law of a path within a class."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from custom_ops.kernels import Array
from custom_ops.kernels.lists import all_patterns
from pymc_capture.data.design import Design, Index, Merge, frequencies
from pymc_capture.data.formulas import Terms, covariates, parse
from pymc_capture.data.individuals import Individuals
from pymc_capture.data.table import Table, TableLike
from pymc_capture.errors import DataError, EstimationError, warn
from pymc_capture.inference.estimate import NO_FINITE_ESTIMATE, Estimate
from pymc_capture.inference.fitting import Climber
from pymc_capture.inference.penalty import Penalty
from pymc_capture.models.existence import describe_group
from pymc_capture.models.latent.coordinates import Coordinates
from pymc_capture.models.latent.fit import LatentFit, class_table
from pymc_capture.models.latent.identification import fits_at_infinity, size_is_identified
from pymc_capture.models.latent.inputs import (
    Captures,
    check_classes,
    check_records,
    check_reserved,
    side_terms,
    unused_frequencies,
)
from pymc_capture.models.latent.laws import Law
from pymc_capture.models.latent.paths import Paths
from pymc_capture.models.latent.scoring import FisherScoring
from pymc_capture.models.latent.study import LatentStudy, LogitStudy
from pymc_capture.models.rows import RowModel
from pymc_capture.results.report import Description

MOST_SCORING_CELLS = 1_000_000


class LatentModel(RowModel[LatentFit]):
    """A stratum is one combination of all the covariates in use, and a row one record in it."""

    _fit_type = LatentFit
    _algorithms = ("newton", "scoring")
    _study: LatentStudy
    _unit: str  # "occasions" or "lists"
    _reserved: tuple[str, ...]
    _legend: str
    _arguments: dict[str, Any]  # all of the constructor's but the data
    _design: Design  # of the capture formula, once _law has been called
    _is_dependent: bool  # whether one capture changes the chance of another, within a class

    @abstractmethod
    def _law(self, strata: pd.DataFrame, stratum: Index, captures: Captures) -> tuple[Law, Array]:
        """The law of these paths, and its design, as (classes, cells, coefficients)."""

    @abstractmethod
    def _capture_names(self) -> list[str]:
        """The names of the capture formula's coefficients."""

    @abstractmethod
    def _simulate(
        self, theta: Array, stratum: Index, latent: Index, rng: np.random.Generator
    ) -> Captures:
        """The captures of individuals of these strata and classes."""

    @abstractmethod
    def _totals(self, theta: Array) -> Array:
        """The distribution of the number of captures, as (classes, strata, occasions + 1)."""

    @abstractmethod
    def _capture_probabilities(self, theta: Array, members: Array) -> pd.DataFrame:
        """The table for users. Each row of ``members`` spreads a class over the strata."""

    def _check_size(self, strata: int) -> None:
        """Refuse a model that is too large, before any of it is built."""

    def _read(self, data: TableLike, columns: str | Sequence[str]) -> tuple[Table, Array, Terms]:
        """The rows that stand for someone, their frequencies, and the capture formula."""
        arguments = self._arguments
        terms = parse(arguments["formula"])
        self._columns = [columns] if isinstance(columns, str) else [str(c) for c in columns]
        table = Table.of(data)
        check_reserved(terms, self._reserved, table)
        self._classes = check_classes(arguments["classes"], terms, arguments["class_formula"])
        if arguments["weights"] is None:
            self._notes = unused_frequencies(table)
        for note in self._notes:
            warn(note)
        return *frequencies(table, arguments["weights"]), terms

    def _build(self, table: Table, frequency: Array, captures: Captures, terms: Terms) -> None:
        """``terms`` names only those columns of the capture formula that come from the table."""
        arguments = self._arguments
        check_records(table, captures, self._unit)
        of_classes, of_strata = (
            side_terms(arguments[name], name, self._reserved, table)
            for name in ("class_formula", "covariate_formula")
        )
        every = [terms, of_classes, of_strata]
        self._covariates = replace(
            terms,
            columns=tuple(dict.fromkeys(name for own in every for name in own.columns)),
            declared_factors=frozenset().union(*(own.declared_factors for own in every)),
        )
        for name in self._covariates.columns:
            if table.find(name) in {table.find(column) for column in self._columns}:
                raise DataError(f"{name!r} holds captures, so it cannot also be a covariate.")
        frame = covariates(table, self._covariates)
        strata = Merge.of(np.zeros(len(table)), *(pd.factorize(frame[c])[0] for c in frame))
        self._check_size(len(strata.first))
        rows = Merge.of(strata.kind, captures.T)
        weights, stratum = rows.total(frequency), rows.pick(strata.kind)
        self._strata, self._records = frame.iloc[strata.first], captures[rows.first]
        self._stratum_of_row = strata.kind
        self._rows = Individuals(table, frequency, rows.kind, self._covariates.columns)
        self._captures, self._seen = self._records.sum(axis=1).astype(float), float(weights.sum())

        self._class_design = _side_design(of_classes, table)
        class_names = ["Intercept"] if self._class_design is None else self._class_design.names
        share_design = _side_design(of_strata, table)
        share_names, shares = [], np.zeros((len(strata.first), 1, 0))
        if share_design is not None:  # The shares sum to 1, so they have no intercept.
            kept = [name != "Intercept" for name in share_design.names]
            share_names = [name for name in share_design.names if name != "Intercept"]
            shares = share_design.matrix[kept][:, strata.first].T[:, None]
        stratum_of_path, paths = _with_empty(stratum, self._records)
        law, design = self._law(self._strata, stratum_of_path, paths)
        names = [
            self._capture_names(),
            [f"class{h}[{name}]" for h in range(2, self._classes + 1) for name in class_names],
            [f"stratum[{name}]" for name in share_names],
        ]
        seen = strata.total(frequency)
        designs = [design, self._membership(self._strata), shares]
        self._coordinates = coordinates = Coordinates(
            law, designs, names, arguments["constraints"], np.r_[weights, seen], seen / self._seen
        )
        self._set_parameters(coordinates.parameters(), coordinates.size)
        self._ordering = coordinates.ordering()
        self._count_parameters = 2 * self._classes - 1 + self._is_dependent

        self._study_of: Any = LatentStudy
        self._tied_shares = 0  # parameters that the free case fits but does not count
        if arguments["covariate_formula"] is not None:
            self._study_of = partial(LogitStudy, shares_logits=coordinates.affine(2, shares))
            self._tied_shares = len(seen) - 1
        mean = np.average(self._captures, weights=weights)
        self._logit = self._logit_of(max(min(2 * (mean - 1), mean), 0.2))
        capture, membership = (coordinates.affine(k, designs[k]) for k in (0, 1))
        self._study = self._study_of(
            Paths(law, capture, membership, stratum_of_path),
            weights,
            coordinates.starts(self._logit),
            coordinates.canonical if self._ordering else None,
        )

    @property
    def _occasions(self) -> int:
        return self._records.shape[1]

    def _logit_of(self, mean_captures: float) -> float:
        return math.log(mean_captures / max(self._occasions - mean_captures, 0.05))

    def _membership(self, strata: pd.DataFrame) -> Array:
        """The design of the class weights, as (classes, strata, coefficients). Class 1 has none."""
        own = self._class_design
        matrix = np.ones((len(strata), 1)) if own is None else own.for_frame(strata).T
        return np.kron(np.eye(self._classes)[:, None, 1:], matrix).astype(float)

    def _matrix(self, terms: Terms, cells: pd.DataFrame, stratum: Index) -> Array:
        """The capture formula's columns. The first call, on the data, fixes levels and knots."""
        if hasattr(self, "_design"):
            return self._design.for_frame(cells)
        self._design = design = Design.of_frame(terms, cells)
        for name, values in zip(design.names, design.matrix, strict=True):
            if not np.isfinite(values).all():
                bad = np.isin(self._stratum_of_row, stratum[~np.isfinite(values)])
                raise DataError(
                    f"{name!r} is not finite for {self._rows.table.name_rows(bad)}. Correct the "
                    "data, or change the term: the log of 0 is a common cause."
                )
        return design.matrix

    def _paths(self, strata: pd.DataFrame, stratum: Index, captures: Captures) -> Paths:
        law, design = self._law(strata, stratum, captures)
        affine = self._coordinates.affine
        return Paths(law, affine(0, design), affine(1, self._membership(strata)), stratum)

    def _estimate(self, method: str, penalized: bool, algorithm: str, N: float | None) -> Estimate:
        try:
            estimate = super()._estimate(method, penalized, algorithm, N)
            if self._classes > 1 and _is_rugged(estimate):
                estimate = RowModel._estimate(
                    self._with_more_starts(), method, penalized, algorithm, N
                )
            if N is None:
                self._check_far_end(estimate)
        except EstimationError as error:
            raise EstimationError(" ".join([str(error), *self._causes()])) from None
        if estimate.undetermined and (causes := self._empty_cells()):
            estimate.notes.append(" ".join(causes))
        return estimate

    def _with_more_starts(self) -> Self:
        wider, starts = copy(self), self._study.starts()
        wider._study = replace(self._study, beginnings=self._coordinates.widened(starts))
        return wider

    def _check_existence(self) -> None:
        rng, size = np.random.default_rng(0), self._size
        captures = self._possible_records(rng, 200 + 20 * size)
        # The data's own rows come too, so that every coefficient has a row to act on.
        chosen = rng.integers(len(self._strata), size=len(captures))
        stratum, paths = _with_empty(
            np.r_[self._study.stratum, chosen], np.vstack([self._records, captures])
        )
        rows = len(stratum) - len(self._strata)
        probe = LatentStudy(self._paths(self._strata, stratum, paths), np.ones(rows))
        gap = math.sqrt(self._classes - 1)
        theta = self._coordinates.level(self._logit_of(1.0) + gap / 2, gap)
        if not size_is_identified(probe, theta + rng.normal(0, 0.5 / math.sqrt(size), size)):
            mixed = f"{self._classes} classes, " * (self._classes > 1)
            raise EstimationError(
                f"N is not identified: with {mixed}{self._occasions} {self._unit} and this "
                "formula, different values of N give the same distribution of records, whatever "
                "the data (the information matrix is singular). "
                f"Use {'fewer classes, or ' * (self._classes > 1)}fewer terms, or add constraints."
            )

    def _possible_records(self, rng: np.random.Generator, count: int) -> Captures:
        """Random records, from those of one capture to those of many."""
        rates = self._occasions ** -rng.random((count, 1))
        captures = rng.random((count, self._occasions)) < 0.8 * rates
        captures[np.arange(count), rng.integers(self._occasions, size=count)] = True
        return captures.astype(np.int8)

    def _check_far_end(self, estimate: Estimate) -> None:
        """Raise or warn if only the binomial term, or the penalty, keeps N finite."""
        assert estimate.peak is not None
        theta, coordinates = estimate.peak.point.x[-self._size :], self._coordinates
        hidden = coordinates.hidden(self._logit) if self._classes > 1 else []
        if not fits_at_infinity(self._study, theta, hidden or [theta, self._study.starts()[0]]):
            return
        if self._classes > 1:
            why = "a large class that is almost never seen. Compare with a model of fewer classes"
        elif self._is_dependent and self._unit == "occasions":
            why = "a rate of first captures that does not fall. Compare with a simpler formula"
        else:
            raise EstimationError(f"{NO_FINITE_ESTIMATE} {self._advice}")
        note = (
            "The data do not bound N under this model, so do not rely on the estimate or on the "
            f"upper limit: the records are explained as well by a boundless N, with {why}."
        )
        estimate.notes.append(" ".join([note, *self._causes()]))

    def _causes(self) -> list[str]:
        """What in the data may keep an estimate from existing."""
        once = (self._captures == 1)[self._rows.kind]
        if once.all():
            return [f"Everyone was seen exactly once: the {self._unit} have no overlap."]
        group = describe_group(self._rows, once) if once.any() else ""
        named = [f"Everyone {group} was seen exactly once."] * group.startswith("with ")
        return named + self._empty_cells()

    def _empty_cells(self) -> list[str]:
        """The empty cells that send a coefficient to infinity, in words."""
        return []

    def _climber(self, algorithm: str, penalty: Penalty | None) -> Climber | None:
        if algorithm != "scoring":
            return None
        strata, records = len(self._strata), 2**self._occasions - 1
        if strata * self._classes * records > MOST_SCORING_CELLS:
            raise DataError(
                f'algorithm="scoring" sums over all 2^{self._occasions} records in each class and '
                f'stratum, and its limit is {MOST_SCORING_CELLS:,} cells. Use algorithm="newton".'
            )
        stratum = np.repeat(np.arange(strata), records)
        captures = np.tile(all_patterns(self._occasions)[1:], (strata, 1))
        paths = self._paths(self._strata, *_with_empty(stratum, captures))
        possible = self._study_of(paths, self._study.seen[stratum] / records)
        return FisherScoring(self._study, possible, self._coordinates.shares_axes(), penalty)

    def _describe(self, estimate: Estimate) -> Description:
        assert estimate.peak is not None
        arguments, legend, tables = self._arguments, [self._legend], []
        size = f"{self._occasions} {self._unit}"
        labels = {"class_formula": "Class weights", "covariate_formula": "Shares of the strata"}
        details = [f"{text}: {arguments[k]}" for k, text in labels.items() if arguments[k]]
        if constraints := arguments["constraints"]:
            listed = constraints if isinstance(constraints, str) else "; ".join(constraints)
            details.append(f"Constraints: {listed}")
        if self._classes > 1:
            size += f", {self._classes} classes"
            legend.append("Each class2[...] is on the log odds of class 2 against class 1.")
            theta = estimate.peak.point.x[-self._size :]
            tables.append(("Classes:", class_table(self._study, theta, estimate.values["N"])))
        if any(name.startswith("stratum[") for name in estimate.values):
            legend.append("Each stratum[...] is on the log of a stratum's share of N.")
        return Description(f"Model: {arguments['formula']} ({size})", details, legend, tables)

    @property
    def _rows_study(self) -> LatentStudy:
        return LatentStudy(self._study.paths, self._study.weights)

    def _assumptions(self) -> list[str]:
        own = [f"There are {self._classes} hidden classes, and all of them can be caught."] * (
            self._classes > 1
        )
        how = "only as the formula says" if self._is_dependent else "not at all"
        own.append(f"Being caught on one of the {self._unit} affects the others {how}.")
        return super()._assumptions() + own

    def _prior_centre(self) -> Array:
        return self._coordinates.level(self._logit_of(1.0))

    def _potential(self, N: Any, theta: Any) -> None:
        from pymc_capture.bayes.potentials import capture_likelihood

        study = self._study
        potential = capture_likelihood("captures", N, *study.tensors(theta), weights=study.weights)
        potential.tag.multimodal = study.multimodal

    def _draw(self, theta: Array, rows: Index, rng: np.random.Generator) -> pd.DataFrame:
        """Simulate an individual like each of these rows of the table, and keep those seen."""
        stratum = self._stratum_of_row[rows]
        bounds = self._study.paths.class_weights(theta).cumsum(axis=0)[:-1, stratum]
        captures = self._simulate(theta, stratum, (rng.random(len(rows)) > bounds).sum(axis=0), rng)
        seen, table = captures.any(axis=1), self._rows.table
        used = list(dict.fromkeys(map(table.find, self._rows.columns)))
        frame = table.frame[used].iloc[np.asarray(rows)[seen]].reset_index(drop=True)
        columns: Any = captures[seen].T
        if len(self._columns) == 1:
            columns = [["".join(map(str, history)) for history in captures[seen].tolist()]]
        drawn = pd.DataFrame(dict(zip(map(table.find, self._columns), columns, strict=True)))
        return pd.concat([drawn, frame], axis=1)

    def _capture_distribution(self, theta: Array) -> Array:
        """For each merged row, the probability of each number of captures from 0 up."""
        weights = self._study.paths.class_weights(theta)
        return np.einsum("hs,hsk->sk", weights, self._totals(theta))[self._study.stratum]

    def _log_never_seen(self, theta: Array, table: Table) -> Array:
        """log q for each row of a table of covariates."""
        empty = np.zeros((len(table), self._occasions), np.int8)
        frame = covariates(table, self._covariates)
        values = self._paths(frame, np.arange(len(table)), empty).at(theta).value
        if not np.isfinite(values).all():
            raise DataError(
                f"A term of the model is not finite in {table.name_rows(~np.isfinite(values))}. "
                "Correct those covariates."
            )
        return values


def _side_design(terms: Terms, table: Table) -> Design | None:
    """None for an intercept alone, which needs no call to formulaic."""
    return Design.of(terms, table) if terms.columns else None


def _with_empty(stratum: Index, records: Captures) -> tuple[Index, Captures]:
    """The records, followed by each stratum's path of no captures."""
    strata = stratum.max() + 1
    empty = np.zeros((strata, records.shape[1]), np.int8)
    return np.r_[stratum, np.arange(strata)], np.vstack([records, empty])


def _is_rugged(estimate: Estimate) -> bool:
    """Whether the starts met rival summits, or several boundaries. More may then be unfound."""
    assert estimate.peak is not None
    peak = estimate.peak
    rivals = any(summit.value < peak.point.value - 1e-4 for summit in peak.others)
    return rivals or peak.flat.shape[1] > 1
