"""Read the table of a HistoryModel or a ListModel into strata and merged rows."""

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
from pymc_capture.models.missing.gaps import ONE_STEP, Gaps, with_auxiliary
from pymc_capture.models.mixtures.classes import check_classes
from pymc_capture.models.patterns.reading import Captures, PatternReader, PatternTable
from pymc_capture.tables.individuals import Individuals
from pymc_capture.tables.merging import Merge
from pymc_capture.tables.surveys import SURVEYED
from pymc_capture.tables.table import Table

_GAPS = f'{FILL_GAPS} Or keep those rows with missing="one-step".'
_LEAST_ROWS = 200  # Enough made-up patterns to tell a formula's terms apart.


@dataclass(frozen=True)
class ObservedCaptures:
    """The individuals seen, grouped into strata and merged rows."""

    rows: Individuals  # the user's rows, and the merged row of each
    columns: Sequence[str]  # the names of the columns that hold the captures
    covariates: Terms  # the terms of all the formulas together
    frame: pd.DataFrame  # the checked covariates, in the user's rows
    strata: pd.DataFrame  # the covariates of each stratum
    captures: Captures  # (merged rows, K)
    weights: Array  # the number of individuals in each merged row
    stratum: Index  # the stratum of each merged row
    # The designs of class_formula and covariate_formula in the strata. None without covariates.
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
        lost: Mask | None,
        gap_remedy: str,
    ) -> "ObservedCaptures":
        """Group the rows of a table.

        ``terms`` holds three formulas: for capture, for the class weights and for the strata's
        shares. ``lost`` marks the rows that were lost on capture, which are not merged with others.
        """
        used = joined(terms)
        frame = covariates(table, used, gap_remedy)
        # The column of zeros makes one stratum where there are no covariates.
        strata = Merge.of(np.zeros(len(table)), *(pd.factorize(frame[c])[0] for c in frame))
        merge = Merge.of(strata.kind, captures.T, *([] if lost is None else [lost]))
        rows = Individuals(table, frequency, merge.kind, used.columns, used.declared_factors)

        def design_in_strata(formula: Terms) -> Design | None:
            if not formula.columns:
                return None
            design = Design.of_frame(formula, frame[list(formula.columns)]).checked(table)
            return replace(design, matrix=design.matrix[:, strata.first])

        _, class_terms, share_terms = terms
        return cls(
            rows=rows,
            columns=columns,
            covariates=used,
            frame=frame,
            strata=frame.iloc[strata.first],
            captures=captures[merge.first],
            weights=merge.total(frequency),
            stratum=merge.pick(strata.kind),
            class_design=design_in_strata(class_terms),
            share_design=design_in_strata(share_terms),
        )

    @property
    def stratum_of_row(self) -> Index:
        """The stratum of each of the user's rows."""
        return self.stratum[self.rows.kind]

    def checked(self, design: Design, stratum: Index) -> Design:
        """Refuse a design that is not finite. ``stratum`` is the stratum of each of its rows."""
        for name, values in zip(design.names, design.matrix, strict=True):
            if not np.isfinite(values).all():
                bad = np.isin(self.stratum_of_row, stratum[~np.isfinite(values)])
                raise DataError(
                    f"{name!r} is not finite for {self.rows.table.name_rows(bad)}. Correct the "
                    "data, or change the term: the log of 0 is a common cause."
                )
        return design

    def table_of(self, rows: Index, captures: Captures) -> pd.DataFrame:
        """Lay out simulated captures like the user's table, with the covariates of ``rows``.

        Individuals who were never caught are left out.
        """
        seen = captures.any(axis=1)
        table = self.rows.table
        used = list(dict.fromkeys(map(table.find, self.rows.columns)))
        frame = table.frame[used].iloc[rows[seen]].reset_index(drop=True)
        columns: list = list(captures[seen].T)
        if len(self.columns) == 1:  # The histories came as strings, such as "0110".
            columns = [["".join(map(str, history)) for history in captures[seen].tolist()]]
        drawn = pd.DataFrame(dict(zip(map(table.find, self.columns), columns, strict=True)))
        return pd.concat([drawn, frame], axis=1)


@dataclass(frozen=True)
class ModelData:
    """Everything that a model learns by reading its table."""

    observed: ObservedCaptures
    as_read: PatternTable  # the rows before any missing covariates were filled in
    gaps: Gaps | None  # the missing covariates, with missing="one-step"
    notes: list[str]  # warnings about the table, which the fit repeats


@dataclass(frozen=True)
class ModelArguments:
    """The arguments that HistoryModel and ListModel both take, under the same names."""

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
    ) -> ModelData:
        """Check the arguments, read the table, and warn of anything doubtful in it.

        ``terms`` names only those columns of the capture formula that come from the table.
        ``reserved`` names the terms that the model works out by itself, such as ``latent``.
        """
        check_classes(self.classes, parse(self.formula), self.class_formula)
        columns = [columns] if isinstance(columns, str) else [str(name) for name in columns]
        class_terms = _covariate_terms(self.class_formula, "class_formula", reserved, table)
        share_terms = _covariate_terms(self.covariate_formula, "covariate_formula", reserved, table)
        named = joined([terms, class_terms, share_terms]).columns
        as_read = reader.read(table, columns, weights, named)
        if self.missing:
            terms = with_auxiliary(terms, table)
        if as_read.has_missed_surveys:
            # Rows that missed different surveys differ in q, so they need separate strata.
            terms = replace(terms, columns=(*terms.columns, SURVEYED))
        formulas = [terms, class_terms, share_terms]
        for note in as_read.notes:
            warn(note)
        table, frequency, captures = as_read.table, as_read.frequency, as_read.captures
        gaps = self._missing_covariates(as_read, joined(formulas))
        lost = as_read.lost
        if gaps:
            table, frequency, captures = gaps.filled(), gaps.filled_weights(), captures[gaps.source]
            lost = None if lost is None else lost[gaps.source]
        remedy = FILL_GAPS if self.covariate_formula else _GAPS
        observed = ObservedCaptures.of(table, frequency, columns, captures, formulas, lost, remedy)
        return ModelData(observed, as_read, gaps, list(as_read.notes))

    def _missing_covariates(self, as_read: PatternTable, used: Terms) -> Gaps | None:
        """Find the missing covariates, if ``missing`` asks to keep the rows that have them."""
        check_choice("missing", self.missing, (None, ONE_STEP))
        if not self.missing:
            return None
        gaps = Gaps.of(as_read.table, as_read.frequency, used, as_read.captures, as_read.lost)
        if gaps and self.covariate_formula is not None:
            raise DataError(
                'missing="one-step" leaves the distribution of the covariates free, and '
                "covariate_formula is a model of it. Leave covariate_formula out."
            )
        return gaps


def _covariate_terms(
    text: str | None, argument: str, reserved: Sequence[str], table: Table
) -> Terms:
    """Parse class_formula or covariate_formula, which may use only columns of the data."""
    terms = parse("1" if text is None else text, argument)
    check_reserved(terms, reserved, table)
    for name in terms.columns:
        if name in reserved:
            raise DataError(
                f"{argument} takes only columns of the data. Move {name!r} to the main formula."
            )
    return terms


def with_made_up_captures(
    argument: str, formula: str, people: pd.DataFrame, arguments: dict[str, Any]
) -> pd.DataFrame:
    """Give everyone made-up captures, so that a model can be built to simulate from.

    ``argument`` is the name of the model's argument that lists the columns of captures.
    """
    columns = arguments.get(argument)
    if columns is None or isinstance(columns, str) or len(columns) < 2:
        raise DataError(f'Name a column for each of two or more, as in {argument}=["a", "b", "c"].')
    copies = -(-_LEAST_ROWS // len(people))  # rounded up
    rows = np.tile(np.arange(len(people)), copies)
    rng = np.random.default_rng(0)
    captures = rng.random((len(columns), len(rows))) < rng.random(len(rows))
    # Everyone in a model's data must have been caught at least once.
    captures[rng.integers(len(columns), size=len(rows)), np.arange(len(rows))] = True
    table = people.iloc[rows].reset_index(drop=True)
    return table.assign(**dict(zip(columns, captures.astype(int), strict=True)))
