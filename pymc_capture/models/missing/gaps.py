"""Match each row that lacks some covariates to the complete rows that it could have been.

The one-step method uses four terms:

- A *support point* is a combination of covariates that some complete row has.
- A *group* is a set of incomplete rows with the same record, the same gaps and the same values.
- A *cell* is one way to complete a group: a support point that agrees with its known values.
- The *filled table* has the complete rows, and then one row for each cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index, Mask
from pymc_capture.errors import DataError, quoted
from pymc_capture.formulas.parsing import Terms
from pymc_capture.tables.merging import Merge
from pymc_capture.tables.surveys import SURVEYED
from pymc_capture.tables.table import Table

ONE_STEP = "one-step"
MOST_CELLS = 5_000_000
_FEW_VALUES = 10  # A column with no more values than this never counts as continuous.


@dataclass(frozen=True)
class Gaps:
    """The gaps in a table's covariates, with every way in which they could be filled."""

    table: Table  # everyone who was seen
    frequency: Array  # (rows,): the number of individuals in each row
    columns: Sequence[str]  # the covariates that the model uses
    records: np.ndarray  # (rows, fields): each row's count or capture pattern
    codes: Index  # (columns, rows): a number for each distinct value, and −1 for a gap
    complete: Mask  # (rows,)
    support: Merge  # the complete rows, merged into support points
    groups: Merge  # the incomplete rows, merged into groups
    ends: Index  # (groups + 1,): group g has the cells from ends[g] up to ends[g + 1]
    point: Index  # (cells,): the support point of each cell
    extra_codes: Sequence[np.ndarray]  # each (rows,): what else the rows of a group agree in

    @classmethod
    def of(
        cls,
        table: Table,
        frequency: Array,
        terms: Terms,
        records: np.ndarray,
        lost: Mask | None = None,
    ) -> "Gaps | None":
        """Find and match the incomplete rows of a table, or return None if it has none.

        ``terms`` names every column on which the probability of a record depends. ``lost`` marks
        the rows whose records end in a loss.
        """
        factorized = [pd.factorize(table.column(name))[0] for name in terms.columns]
        codes = np.array(factorized, np.intp).reshape(-1, len(table))
        complete = codes.min(axis=0, initial=0) >= 0
        if complete.all():
            return None
        if not complete.any():
            raise DataError(
                f"There are no complete rows: each has a gap in one of {quoted(terms.columns)}."
            )
        # Rows are matched on exact values, which a continuous column would almost never allow.
        for name, column_codes in zip(terms.columns, codes, strict=True):
            is_number = pd.api.types.is_numeric_dtype(table.column(name))
            distinct = column_codes.max() + 1
            is_number = is_number and name not in table.auxiliary
            is_continuous = is_number and distinct > max(_FEW_VALUES, frequency.sum() / _FEW_VALUES)
            if is_continuous and column_codes.min() >= 0 and name not in terms.declared_factors:
                raise DataError(
                    f"{name!r} is continuous ({distinct:,} values) and has no gaps. The "
                    "one-step method matches each incomplete row to complete ones with the same "
                    f"values. Cut {name!r} into coarser categories{_or_two_steps(records)}."
                )
        extra_codes = [] if lost is None else [lost]
        gaps = cls._matched(table, frequency, terms.columns, records, codes, complete, *extra_codes)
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
        *extra_codes: np.ndarray,
    ) -> "Gaps":
        """Form the support points and the groups, and list the cells of each group.

        The rows of a group must also agree in any ``extra_codes``, each of which is (rows,).
        """
        incomplete = [block[..., ~complete] for block in (codes, records.T, *extra_codes)]
        support = Merge.of(codes[:, complete])
        groups = Merge.of(*incomplete)
        point_codes = codes[:, complete][:, support.first]
        group_codes = incomplete[0][:, groups.first]

        # Groups that lack the same columns are matched together. Sorting the points by the known
        # columns puts each group's matches in one run, of which the start and the size are kept.
        patterns = Merge.of(group_codes < 0)
        sorted_points = []
        starts, sizes = np.empty((2, len(groups.first)), np.intp)
        for pattern, first_group in enumerate(patterns.first):
            known = group_codes[:, first_group] >= 0
            in_pattern = patterns.kind == pattern
            both = np.hstack([point_codes, group_codes[:, in_pattern]])
            # The zeros give every point and group the same key if no column is known.
            keys = Merge.of(np.zeros(both.shape[1]), both[known]).kind
            point_keys, group_keys = np.split(keys, [point_codes.shape[1]])
            run_sizes = np.bincount(point_keys, minlength=keys.max() + 1)
            run_starts = run_sizes.cumsum() - run_sizes
            starts[in_pattern] = pattern * len(point_keys) + run_starts[group_keys]
            sizes[in_pattern] = run_sizes[group_keys]
            sorted_points.append(np.argsort(point_keys, kind="stable"))
        ends = np.r_[0, sizes.cumsum()]
        if ends[-1] > MOST_CELLS:
            raise DataError(
                f"The incomplete rows can be completed in {ends[-1]:,} ways, and the limit is "
                f"{MOST_CELLS:,}. Use coarser categories{_or_two_steps(records)}."
            )
        # Lay the groups' runs end to end.
        places = np.repeat(starts - ends[:-1], sizes) + np.arange(ends[-1])
        point = np.concatenate(sorted_points)[places]
        return cls(
            table,
            frequency,
            columns,
            records,
            codes,
            complete,
            support,
            groups,
            ends,
            point,
            extra_codes,
        )

    def check_matches(self) -> None:
        """Raise DataError if some incomplete row agrees with no complete row."""
        unmatched = ~self.complete
        unmatched[unmatched] = (np.diff(self.ends) == 0)[self.groups.kind]
        if unmatched.any():
            row = int(unmatched.argmax())
            values = " and ".join(
                f"{name} = {quoted([str(self.table.column(name).iloc[row])])}"
                for name, code in zip(self.columns, self.codes[:, row], strict=True)
                if code >= 0
            )
            raise DataError(
                f"No complete row matches the incomplete {self.table.name_rows(unmatched)}: none "
                f"has {values}. The one-step method takes what is missing from such rows. Use "
                f"coarser categories{_or_two_steps(self.records)}."
            )

    def split_by(self, names: Sequence[str]) -> "Gaps":
        """Split the groups further, so that the rows of each also agree in these columns."""
        extra_codes = [pd.factorize(self.table.column(name))[0] for name in names]
        return self._matched(
            self.table,
            self.frequency,
            self.columns,
            self.records,
            self.codes,
            self.complete,
            *self.extra_codes,
            *extra_codes,
        )

    @property
    def gapped(self) -> list[str]:
        """The names of the columns that have gaps."""
        return [
            name for name, codes in zip(self.columns, self.codes, strict=True) if codes.min() < 0
        ]

    @property
    def group(self) -> Index:
        """The group of each cell."""
        return np.repeat(np.arange(len(self.groups.first)), np.diff(self.ends))

    @property
    def group_weights(self) -> Array:
        """The number of individuals in each group."""
        return self.groups.total(self.frequency[~self.complete])

    @property
    def point_weights(self) -> Array:
        """The number of complete individuals at each support point."""
        return self.support.total(self.frequency[self.complete])

    @property
    def source(self) -> Index:
        """For each row of the filled table, the row of the user's table that has its record."""
        cell_sources = np.flatnonzero(~self.complete)[self.groups.first][self.group]
        return np.r_[np.flatnonzero(self.complete), cell_sources]

    @property
    def filled_points(self) -> Index:
        """The support point of each row of the filled table."""
        return np.r_[self.support.kind, self.point]

    def filled_weights(self, cell_weights: Array | None = None) -> Array:
        """The number of individuals in each row of the filled table, given those in the cells.

        By default, each group is shared among its cells in proportion to the number of complete
        individuals at their support points.
        """
        if cell_weights is None:
            group = self.group
            at_point = self.point_weights[self.point]
            cell_weights = at_point * (self.group_weights / np.bincount(group, at_point))[group]
        return np.r_[self.frequency[self.complete], cell_weights]

    def filled(self) -> Table:
        """Build the filled table. A cell takes its missing values from its support point."""
        frame = self.table.frame.iloc[self.source].copy()
        donors = np.flatnonzero(self.complete)[self.support.first][self.filled_points]
        for name in self.gapped:
            frame[self.table.find(name)] = self.table.column(name).array[donors]
        return replace(self.table, frame=frame, sizes=None)

    def blanked(
        self, frame: pd.DataFrame, records: np.ndarray, rng: np.random.Generator
    ) -> pd.DataFrame:
        """Give each row of a simulated table the gaps of a similar real individual.

        That donor is drawn from those with the same record and the same values in the columns
        without gaps. Failing that it has the same record, or else the nearest number of captures.
        """
        gapped = self.gapped
        # Each key below covers the real rows and then the simulated ones, so that they compare.
        real_rows = len(self.table)
        gapless_codes = [
            pd.factorize(pd.concat([self.table.column(name), frame[self.table.find(name)]]))[0]
            for name in self.columns
            if name not in (*gapped, SURVEYED)  # Missed surveys show in the histories alone.
        ]
        all_records = np.vstack([self.records, records])
        totals = all_records.sum(axis=1)
        real_totals = np.unique(totals[:real_rows])
        nearest = np.abs(totals[:, None] - real_totals).argmin(axis=1)
        donors = np.zeros(len(frame), np.intp)
        # The keys go from the loosest match to the closest, and a closer one overrides.
        for key in (
            nearest,
            Merge.of(all_records.T).kind,
            Merge.of(all_records.T, *gapless_codes).kind,
        ):
            order = np.argsort(key[:real_rows], kind="stable")
            cumulative = np.r_[0, self.frequency[order].cumsum()]
            # The real rows with a simulated row's key are order[low:high]. Draw one of them in
            # proportion to its frequency.
            low, high = (np.searchsorted(key[order], key[real_rows:], s) for s in ("left", "right"))
            places = cumulative[low] + rng.random(len(frame)) * (cumulative[high] - cumulative[low])
            chosen = np.searchsorted(cumulative, places, "right").clip(1, real_rows) - 1
            donors = np.where(high > low, order[chosen], donors)
        for name in gapped:
            column = self.table.find(name)
            frame[column] = frame[column].mask(self.codes[self.columns.index(name), donors] < 0)
        return frame


def with_auxiliary(terms: Terms, table: Table) -> Terms:
    """Add to a formula's columns those on which the table asks for its rows to be matched."""
    added = [name for name in table.auxiliary if name not in terms.columns]
    return replace(terms, columns=(*terms.columns, *added))


def _or_two_steps(records: np.ndarray) -> str:
    """The end of a sentence that offers the two-step method, which only counts have."""
    are_counts = records.shape[1] == 1
    return ', or use the two-step method, as in missing="~ captures"' if are_counts else ""
