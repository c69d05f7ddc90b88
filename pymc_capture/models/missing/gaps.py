"""Rows that lack some covariates, and the complete rows that each could have been."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index, Mask
from pymc_capture.errors import DataError, quoted
from pymc_capture.formulas.parsing import Terms
from pymc_capture.tables.merging import Merge
from pymc_capture.tables.table import Table

ONE_STEP = "one-step"
MOST_CELLS = 5_000_000
_FEW_VALUES = 10
_TWO_STEP = 'the two-step method of CountModel, as in missing="~ captures"'


@dataclass(frozen=True)
class Gaps:
    """A support point is a combination of covariates that some complete row has.

    Incomplete rows that are alike form a group, which has a cell for each point that agrees with
    it. Group g has the cells from ``ends[g]`` to ``ends[g + 1]``.
    """

    table: Table  # of everyone
    frequency: Array
    columns: Sequence[str]
    records: np.ndarray  # (rows, any)
    codes: Index  # (columns, rows), with −1 for a gap
    complete: Mask
    support: Merge  # of the complete rows
    groups: Merge  # of the others
    ends: Index
    point: Index  # of each cell

    @classmethod
    def of(cls, table: Table, frequency: Array, terms: Terms, records: np.ndarray) -> "Gaps | None":
        """``terms`` names every column on which a record depends. Without a gap, None."""
        found = [pd.factorize(table.column(name))[0] for name in terms.columns]
        codes = np.array(found, np.intp).reshape(-1, len(table))
        complete = codes.min(axis=0, initial=0) >= 0
        if complete.all():
            return None
        if not complete.any():
            raise DataError(
                f"There are no complete rows: each has a gap in one of {quoted(terms.columns)}."
            )
        for name, own in zip(terms.columns, codes, strict=True):
            is_number = pd.api.types.is_numeric_dtype(table.column(name))
            is_fine = own.max() + 1 > max(_FEW_VALUES, frequency.sum() / _FEW_VALUES)
            if is_number and is_fine and own.min() >= 0 and name not in terms.declared_factors:
                raise DataError(
                    f"{name!r} is continuous ({own.max() + 1:,} values) and has no gaps. The "
                    "one-step method matches each incomplete row to complete ones with the same "
                    f"values. Cut {name!r} into coarser categories, or use {_TWO_STEP}."
                )
        gaps = cls._matched(table, frequency, terms.columns, records, codes, complete)
        gaps.check_matches()
        return gaps

    @classmethod
    def _matched(
        cls,
        table: Table,
        frequency: Array,
        columns: Sequence[str],
        records: np.ndarray,
        codes: Index,
        complete: Mask,
        *apart: Index,
    ) -> "Gaps":
        lacking = [own[..., ~complete] for own in (codes, records.T, *apart)]
        support, groups = Merge.of(codes[:, complete]), Merge.of(*lacking)
        points, wanted = codes[:, complete][:, support.first], lacking[0][:, groups.first]
        patterns, candidates = Merge.of(wanted < 0), []
        starts, sizes = np.empty((2, len(groups.first)), np.intp)
        for number, first in enumerate(patterns.first):
            known, own = wanted[:, first] >= 0, patterns.kind == number
            both = np.hstack([points, wanted[:, own]])
            key = Merge.of(np.zeros(both.shape[1]), both[known]).kind
            of_points, of_groups = np.split(key, [points.shape[1]])
            counts = np.bincount(of_points, minlength=key.max() + 1)
            starts[own] = number * len(of_points) + (counts.cumsum() - counts)[of_groups]
            sizes[own] = counts[of_groups]
            candidates.append(np.argsort(of_points, kind="stable"))
        ends = np.r_[0, sizes.cumsum()]
        if ends[-1] > MOST_CELLS:
            raise DataError(
                f"The incomplete rows can be completed in {ends[-1]:,} ways, and the limit is "
                f"{MOST_CELLS:,}. Round the covariates into coarser categories, or use {_TWO_STEP}."
            )
        places = np.repeat(starts - ends[:-1], sizes) + np.arange(ends[-1])
        point = np.concatenate(candidates)[places]
        return cls(
            table, frequency, columns, records, codes, complete, support, groups, ends, point
        )

    def check_matches(self) -> None:
        alone = ~self.complete
        alone[alone] = (np.diff(self.ends) == 0)[self.groups.kind]
        if alone.any():
            row = int(alone.argmax())
            values = " and ".join(
                f"{name} = {quoted([str(self.table.column(name).iloc[row])])}"
                for name, code in zip(self.columns, self.codes[:, row], strict=True)
                if code >= 0
            )
            raise DataError(
                f"No complete row matches the incomplete {self.table.name_rows(alone)}: none has "
                f"{values}. The one-step method takes what is missing from such rows. Use coarser "
                f"categories, or {_TWO_STEP}."
            )

    def split_by(self, names: Sequence[str]) -> "Gaps":
        """The same, where the rows of a group also agree in these columns."""
        apart = [pd.factorize(self.table.column(name))[0] for name in names]
        parts = self.table, self.frequency, self.columns, self.records, self.codes, self.complete
        return self._matched(*parts, *apart)

    @property
    def gapped(self) -> list[str]:
        return [name for name, own in zip(self.columns, self.codes, strict=True) if own.min() < 0]

    @property
    def group(self) -> Index:
        """Of each cell."""
        return np.repeat(np.arange(len(self.groups.first)), np.diff(self.ends))

    @property
    def group_weights(self) -> Array:
        return self.groups.total(self.frequency[~self.complete])

    @property
    def point_weights(self) -> Array:
        """The number of complete individuals at each support point."""
        return self.support.total(self.frequency[self.complete])

    # The filled table has the complete rows, and then a row for each cell.

    @property
    def source(self) -> Index:
        """The user's row that gives each row of the filled table its record."""
        of_cells = np.flatnonzero(~self.complete)[self.groups.first][self.group]
        return np.r_[np.flatnonzero(self.complete), of_cells]

    @property
    def filled_points(self) -> Index:
        return np.r_[self.support.kind, self.point]

    def filled_weights(self, cells: Array | None = None) -> Array:
        """By default a group is shared as the complete rows are."""
        if cells is None:
            group, cells = self.group, self.point_weights[self.point]
            cells = cells * (self.group_weights / np.bincount(group, cells))[group]
        return np.r_[self.frequency[self.complete], cells]

    def filled(self) -> Table:
        frame, rows = self.table.frame.iloc[self.source].copy(), np.flatnonzero(self.complete)
        donors = rows[self.support.first][self.filled_points]
        for name in self.gapped:
            frame[self.table.find(name)] = self.table.column(name).array[donors]
        return replace(self.table, frame=frame, sizes=None)

    def blanked(
        self, frame: pd.DataFrame, records: np.ndarray, rng: np.random.Generator
    ) -> pd.DataFrame:
        """A simulated table in which each row has the gaps of a random individual like it.

        That one has the same record and the same values in the columns without gaps. Failing that
        it has the same record, or else the nearest number of captures.
        """
        rows, gapped = len(self.table), self.gapped
        columns = [(self.table.column(name), frame[self.table.find(name)]) for name in self.columns]
        whole = [
            pd.factorize(pd.concat(both))[0]
            for name, both in zip(self.columns, columns, strict=True)
            if name not in gapped
        ]
        every = np.vstack([self.records, records])
        totals = every.sum(axis=1)
        met = np.unique(totals[:rows])
        nearest = np.abs(totals[:, None] - met).argmin(axis=1)
        donors = np.zeros(len(frame), np.intp)
        for key in (nearest, Merge.of(every.T).kind, Merge.of(every.T, *whole).kind):
            order = np.argsort(key[:rows], kind="stable")
            sums = np.r_[0, self.frequency[order].cumsum()]
            low, high = (np.searchsorted(key[order], key[rows:], s) for s in ("left", "right"))
            places = sums[low] + rng.random(len(frame)) * (sums[high] - sums[low])
            chosen = np.searchsorted(sums, places, "right").clip(1, rows) - 1
            donors = np.where(high > low, order[chosen], donors)
        for name in gapped:
            column = self.table.find(name)
            frame[column] = frame[column].mask(self.codes[self.columns.index(name), donors] < 0)
        return frame
