"""Read the table of a HistoryModel or a ListModel into strata and merged records."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index, Mask
from pymc_capture.errors import DataError, check_choice, warn
from pymc_capture.formulas.design import Design
from pymc_capture.formulas.parsing import (
    FILL_GAPS,
    Terms,
    check_reserved,
    covariates,
    joined,
    parse,
)
from pymc_capture.models.missing.gaps import ONE_STEP, Gaps
from pymc_capture.models.mixtures.classes import check_classes
from pymc_capture.models.patterns.reading import SURVEYED, Captures, PatternReader
from pymc_capture.tables.individuals import Individuals
from pymc_capture.tables.merging import Merge
from pymc_capture.tables.table import Table

_GAPS = f'{FILL_GAPS} Or keep those rows with missing="one-step".'
_LEAST_ROWS = 200  # Enough made-up records to tell a formula's terms apart.


@dataclass(frozen=True)
class ObservedCaptures:
    """A stratum is one combination of all the covariates in use, and a merged row one record in it.

    ``captures``, ``weights`` and ``stratum`` are of the merged rows. The two designs are of the
    strata, and are None without covariates.
    """

    rows: Individuals
    columns: Sequence[str]  # those that hold the captures
    covariates: Terms
    frame: pd.DataFrame  # their checked columns, in the user's rows
    strata: pd.DataFrame
    captures: Captures
    weights: Array
    stratum: Index
    class_design: Design | None
    share_design: Design | None

    @classmethod
    def of(
        cls,
        table: Table,
        frequency: Array,
        columns: Sequence[str],
        captures: Captures,
        terms: list[Terms],
        lost: Mask | None = None,
    ) -> "ObservedCaptures":
        """``terms`` are of capture, of the class weights and of the strata's shares."""
        used = joined(terms)
        frame = covariates(table, used, _GAPS)
        strata = Merge.of(np.zeros(len(table)), *(pd.factorize(frame[c])[0] for c in frame))
        merge = Merge.of(strata.kind, captures.T, *([] if lost is None else [lost]))
        rows = Individuals(table, frequency, merge.kind, used.columns, used.declared_factors)
        merged = captures[merge.first], merge.total(frequency), merge.pick(strata.kind)

        def side(own: Terms) -> Design | None:
            if not own.columns:
                return None
            design = Design.of_frame(own, frame[list(own.columns)]).checked(table)
            return replace(design, matrix=design.matrix[:, strata.first])

        distinct = frame.iloc[strata.first]
        return cls(rows, columns, used, frame, distinct, *merged, *map(side, terms[1:]))

    @property
    def stratum_of_row(self) -> Index:
        return self.stratum[self.rows.kind]

    def checked(self, design: Design, stratum: Index) -> Design:
        """Refuse a design that is not finite. Each of its rows belongs to a stratum."""
        for name, values in zip(design.names, design.matrix, strict=True):
            if not np.isfinite(values).all():
                bad = np.isin(self.stratum_of_row, stratum[~np.isfinite(values)])
                raise DataError(
                    f"{name!r} is not finite for {self.rows.table.name_rows(bad)}. Correct the "
                    "data, or change the term: the log of 0 is a common cause."
                )
        return design

    def table_of(self, rows: Index, captures: Captures) -> pd.DataFrame:
        """A new table in this layout, with the covariates of these rows. It omits the unseen."""
        seen, table = captures.any(axis=1), self.rows.table
        used = list(dict.fromkeys(map(table.find, self.rows.columns)))
        frame = table.frame[used].iloc[rows[seen]].reset_index(drop=True)
        columns: list = list(captures[seen].T)
        if len(self.columns) == 1:
            columns = [["".join(map(str, history)) for history in captures[seen].tolist()]]
        drawn = pd.DataFrame(dict(zip(map(table.find, self.columns), columns, strict=True)))
        return pd.concat([drawn, frame], axis=1)


@dataclass
class Settings:
    """The arguments that both models take, and any warnings about their table."""

    formula: str
    classes: int
    class_formula: str | None
    covariate_formula: str | None
    constraints: Sequence[str] | None
    heterogeneity: str | None
    missing: str | None = None

    def read(
        self,
        table: Table,
        weights: str | None,
        columns: str | Sequence[str],
        terms: Terms,
        reserved: Sequence[str],
        reader: PatternReader,
    ) -> ObservedCaptures:
        """``terms`` names only those columns of the capture formula that come from the table."""
        check_classes(self.classes, parse(self.formula), self.class_formula)
        columns = [columns] if isinstance(columns, str) else [str(name) for name in columns]
        of_classes = _side_terms(self.class_formula, "class_formula", reserved, table)
        of_strata = _side_terms(self.covariate_formula, "covariate_formula", reserved, table)
        named = joined([terms, of_classes, of_strata]).columns
        self.recorded = read = reader.read(table, columns, weights, named)
        table, frequency, captures = read.table, read.frequency, read.captures
        if read.has_gaps:
            terms = replace(terms, columns=(*terms.columns, SURVEYED))
        formulas = [terms, of_classes, of_strata]
        self.notes = list(read.notes)
        for note in self.notes:
            warn(note)
        self.gaps = self._gaps(table, frequency, joined(formulas), captures)
        if gaps := self.gaps:
            table, frequency, captures = gaps.filled(), gaps.filled_weights(), captures[gaps.source]
        return ObservedCaptures.of(table, frequency, columns, captures, formulas, read.lost)

    def _gaps(self, table: Table, frequency: Array, used: Terms, captures: Captures) -> Gaps | None:
        check_choice("missing", self.missing, (None, ONE_STEP))
        gaps = Gaps.of(table, frequency, used, captures) if self.missing else None
        if gaps and (self.recorded.has_gaps or self.recorded.losses):
            raise DataError(
                'missing="one-step" cannot allow for losses, or for occasions without a survey. '
                "Fill in the covariates, or leave those with gaps out of the formula."
            )
        if gaps and self.covariate_formula is not None:
            raise DataError(
                'missing="one-step" leaves the distribution of the covariates free, and '
                "covariate_formula is a model of it. Leave covariate_formula out."
            )
        return gaps


def _side_terms(text: str | None, argument: str, reserved: Sequence[str], table: Table) -> Terms:
    """The terms of a formula that takes only an individual's own covariates."""
    terms = parse("1" if text is None else text, argument)
    check_reserved(terms, reserved, table)
    for name in terms.columns:
        if name in reserved:
            raise DataError(
                f"{argument} takes only columns of the data. Move {name!r} to the main formula."
            )
    return terms


def with_records(
    argument: str, formula: str, people: pd.DataFrame, arguments: dict[str, Any]
) -> pd.DataFrame:
    """Made-up captures of everyone, on which a model can be built for simulation."""
    columns = arguments.get(argument)
    if columns is None or isinstance(columns, str) or len(columns) < 2:
        raise DataError(f'Name a column for each of two or more, as in {argument}=["a", "b", "c"].')
    rows = np.tile(np.arange(len(people)), -(-_LEAST_ROWS // len(people)))
    rng = np.random.default_rng(0)
    records = rng.random((len(columns), len(rows))) < rng.random(len(rows))
    records[rng.integers(len(columns), size=len(rows)), np.arange(len(rows))] = True
    table = people.iloc[rows].reset_index(drop=True)
    return table.assign(**dict(zip(columns, records.astype(int), strict=True)))
