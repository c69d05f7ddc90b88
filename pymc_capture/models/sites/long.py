"""Read removals from a row for each pass at each site, or from a row for each animal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from custom_ops.kernels import Array, Index
from pymc_capture.contract import Tables
from pymc_capture.errors import DataError, quoted
from pymc_capture.models.sites.data import (
    Catches,
    Survey,
    catches_in,
    effort_in,
    effort_of_sites,
    places_of,
    site_keys,
)
from pymc_capture.models.totals.order import CATCH, rows_of_no_animal
from pymc_capture.tables.periods import label_numbers
from pymc_capture.tables.screening.doubles import margin_labels, refuse_margins
from pymc_capture.tables.table import Table, blank_cells
from pymc_capture.tables.times import as_times

MOST_PASSES = 100
_ONE_ROW = (
    "That pass is listed twice for its site. Add up its rows. For several species, use "
    "pc.fit_each, or --each COLUMN in the command."
)


@dataclass(frozen=True, kw_only=True)
class LongSurvey(Survey):
    occasion: str  # the column of passes
    caught: str | None  # the column of catches, unless each row is one animal
    has_site_table: bool

    def tables(self, catches: Catches) -> Tables:
        if self.caught is None:
            number, site = np.nonzero(catches.first)
            counts = catches.first[number, site].astype(int)
            frame = self._rows_of(site.repeat(counts), number.repeat(counts))
        else:
            assert self.passes is not None and self.pass_rows is not None
            has_row = self.pass_rows >= 0
            caught = np.empty(len(self.passes))
            caught[self.pass_rows[has_row]] = np.where(self.made, catches.first, np.nan)[has_row]
            frame = self.passes.frame.assign(**{self.caught: caught})
            number, site = np.nonzero(self.made & ~has_row)
            if len(site):
                added = self._rows_of(site, number).assign(
                    **{self.caught: catches.first[number, site]}
                )
                frame[self.occasion] = _pass_of_each_row(self.pass_rows, len(frame))
                frame = pd.concat([frame, added], ignore_index=True)
        return (self.sites.frame, frame) if self.has_site_table else (frame,)

    def _rows_of(self, site: Index, number: Index) -> pd.DataFrame:
        """New rows for these passes, each with what its table says of the site."""
        assert self.passes is not None
        names = list(map(self.sites.find, self.key)) if self.has_site_table else self.sites.names
        frame = self.sites.frame[names].iloc[site].reset_index(drop=True)
        frame.columns = [self.passes.find(name) for name in frame]
        return frame.assign(**{self.occasion: number + 1})


def _pass_of_each_row(pass_rows: Index, rows: int) -> Index:
    numbers = np.empty(rows, np.intp)
    numbers[pass_rows[pass_rows >= 0]] = np.nonzero(pass_rows >= 0)[0] + 1
    return numbers


def read_long(
    sites: Table | None,
    table: Table,
    key: Sequence[str],
    *,
    caught: str | None,
    occasion: str,
    occasions: int | None,
    effort: Sequence[str],
    of_sites: Sequence[str],
) -> LongSurvey:
    """Read a table of passes or of animals. Without a table of ``sites``, it describes them too.

    ``of_sites`` names the columns that must have one value for each site.
    """
    has_site_table = sites is not None
    if sites is None:
        sites = _sites_in(table, key, of_sites)
    site = places_of(table, key, sites)
    number = _pass_numbers(table, occasion, site, occasions, is_tally=caught is None)
    shape = occasions or int(number.max(initial=0)) + 1, len(sites)
    rows = np.full(shape, -1, np.intp)
    if caught is None:
        _refuse_catches_as_animals(table, [*key, occasion])
        counts = np.zeros(shape)
        np.add.at(counts, (number, site), 1)
    else:
        is_repeat = pd.Index(site * shape[0] + number).duplicated()
        table.refuse(is_repeat, occasion, table.column(occasion), _ONE_ROW)
        rows[number, site] = np.arange(len(table))
        values = catches_in(table, caught)
        refuse_margins(table, np.nan_to_num(values))
        counts = np.zeros(shape) if occasions else np.full(shape, np.nan)
        counts[number, site] = values
    notes = [] if occasions else _passes_without_rows(table, sites, key, occasion, rows, caught)
    if caught and len(effort) == 1 and not sites.find(effort[0]):
        spent = np.zeros(shape)
        spent[number, site] = effort_in(table, effort[0], values)
        refuse_rowless(sites, ~np.isnan(counts) & (rows < 0), effort[0])
    else:
        spent = effort_of_sites(sites, effort, counts)
    if caught is None:
        notes += rows_of_no_animal(table, site * shape[0] + number)
    if occasions and (rows < 0).any() and not has_site_table and counts.any(axis=0).all():
        notes.append(
            "A site that caught nothing has no row here, and any such site is left out. That makes "
            "the abundance too high. List all the sites in a table of their own, and give this one "
            "as captures=."
        )
    return LongSurvey(
        sites=sites,
        key=key,
        occasions=[str(k + 1) for k in range(shape[0])],
        effort=spent,
        catches=Catches(np.nan_to_num(counts)),
        notes=notes,
        passes=table,
        pass_rows=rows,
        occasion=str(table.column(occasion).name),
        caught=caught and str(table.column(caught).name),
        has_site_table=has_site_table,
    )


def refuse_rowless(sites: Table, has_no_row: np.ndarray, name: str) -> None:
    """Refuse passes that need a value of this column, but have no row in which to give it."""
    if has_no_row.any():
        raise DataError(
            f"{name!r} is not known for pass {has_no_row.any(axis=1).argmax() + 1}, at the site in "
            f"{sites.name_rows(has_no_row[has_no_row.any(axis=1).argmax()])}. Give each pass a "
            "row, with its catch, or 0 if it caught nothing."
        )


def _sites_in(table: Table, key: Sequence[str], of_sites: Sequence[str]) -> Table:
    """A row for each site, with the columns that have one value there. Blanks are passed over."""
    if not key:
        raise DataError('Name the column that gives each row\'s site, as in site="reach".')
    site = site_keys(table, key, table).factorize()[0]
    first_rows = np.unique(site, return_index=True)[1]
    wanted = {table.column(name).name for name in of_sites}
    columns = {
        name: table.column(name).iloc[first_rows].array for name in map(table.find, key) if name
    }
    for name in table.unused(key):
        column = table.column(name).mask(blank_cells(table.column(name)))
        firsts = column.groupby(site).transform("first")
        differs = (column.ne(firsts) & column.notna()).to_numpy(bool, na_value=False)
        if name in wanted:
            remedy = "Its site has another value in an earlier row, but can have only one."
            table.refuse(differs, name, column, remedy)
        if not differs.any():
            columns[name] = firsts.iloc[first_rows].array
    return replace(table, frame=pd.DataFrame(columns, table.frame.index[first_rows]))


def _pass_numbers(
    table: Table, name: str, site: Index, occasions: int | None, is_tally: bool
) -> Index:
    """Each row's pass, counting from 0. Dates are put in order within each site."""
    labels = table.complete(name, "Each row needs its pass.")
    table.refuse(margin_labels(labels), name, labels, "A row of totals is no pass. Delete it.")
    numbers: Array = label_numbers(labels)
    remedy = "Number the passes of each site 1, 2, 3 and so on."
    # Dates cannot show which pass caught nothing, so they serve only where every pass has a row.
    if len(table) and np.isnan(numbers).all() and not (is_tally or occasions):
        try:
            times = as_times(table, name)
        except DataError:
            table.refuse(np.isnan(numbers), name, labels, remedy)
        numbers = times.groupby(site).rank(method="dense").to_numpy(float)
    numbers = numbers + (numbers.min(initial=1) == 0)
    table.refuse(~np.isin(numbers, range(1, MOST_PASSES + 1)), name, labels, remedy)
    if occasions:
        table.refuse(numbers > occasions, name, labels, f"That is beyond occasions={occasions}.")
    return numbers.astype(np.intp) - 1


def _refuse_catches_as_animals(table: Table, used: Sequence[str]) -> None:
    for name in filter(CATCH.fullmatch, table.unused(used)):
        if (table.column(name) != 1).any():
            raise DataError(
                f"Each row would count as one animal, but {name!r} seems to hold numbers caught. "
                f'Give passes="{name}", or drop that column.'
            )


def _passes_without_rows(
    table: Table, sites: Table, key: Sequence[str], occasion: str, rows: Index, caught: str | None
) -> list[str]:
    """Refuse or report the passes that have no row, where the number of passes is not given."""
    advice = (
        f"If {len(rows)} passes were made everywhere, and one with no row caught nothing, give "
        f"occasions={len(rows)}."
    )
    if caught is None:
        raise DataError(
            "Each row is one animal, so a pass that caught nothing has no row. Say how many passes "
            f"were made, as in occasions={len(rows)}. Or name the column of catches in passes=, "
            f"if it is one of {quoted(table.names, 20)}."
        )
    has_row = rows >= 0
    after_gap = np.isin(np.arange(len(table)), rows[1:][has_row[1:] & ~has_row[:-1]])
    remedy = f"The pass before it has no row. Add one, with a blank if it was not made. {advice}"
    table.refuse(after_gap, occasion, table.column(occasion), remedy)
    remedy = f"That site has no row of catches. Add one, with a blank if it had no visit. {advice}"
    sites.refuse(~has_row.any(axis=0), key[0], sites.column(key[0]), remedy)
    # A table that writes its zeros out has not left them out.
    if has_row.all() or (catches_in(table, caught) == 0).any():
        return []
    return [f"A pass with no row is taken as not made, but no catch is 0. {advice} It changes N."]
