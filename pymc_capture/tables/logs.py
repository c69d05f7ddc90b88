"""Turn a log with one row for each capture into a table with one row for each individual.

Throughout, ``who`` is the individual of each capture and ``when`` its occasion (or its list). Both
are numbered from 0, and individuals in order of first appearance.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from custom_ops.kernels import Index, Mask
from pymc_capture.errors import DataError, check_choice, quoted, warn
from pymc_capture.files.limits import check_shape
from pymc_capture.files.mark import LOST
from pymc_capture.tables.losses import NEEDS_HISTORIES, loss_flags, unused_losses, with_named_losses
from pymc_capture.tables.occasions import (
    checked_labels,
    occasion_numbers,
    periods_of,
    pooled_numbers,
    positions,
    unsigned,
    without_empty_sessions,
)
from pymc_capture.tables.screening.overlooked import (
    repeated_captures,
    several_sessions,
    several_species,
)
from pymc_capture.tables.table import Table, TableLike, as_numbers
from pymc_capture.tables.tags import id_columns, identify, reused_tags, rows_with_ids, trimmed

# Why a log refuses two options that a table of individuals takes.
NOT_FOR_A_LOG = {
    "weights": "A log has one row for each capture, so it takes no weights=.",
    "unsurveyed": "A log does not show which occasions were not surveyed. Make its histories, with "
    'pc.to_histories or the --save-table of the command histories. Put "." in those places, and '
    "give that table with unsurveyed=True.",
}


def to_counts(
    log: TableLike,
    *,
    id: str | Sequence[str] = "id",
    occasion: str | None = None,
    covariates: str | Sequence[str] = (),
    disagree: str = "refuse",
    pool: str | None = None,
    blank_ids: str = "refuse",
) -> pd.DataFrame:
    """Each individual's number of captures, in a column `captures`.

    Every row counts, unless `occasion` names a column: then an individual counts once in each
    occasion. Here `disagree="first"` means first in the order of the log. A missing covariate is
    ignored if another row of the same individual gives it.

    Parameters
    ----------
    log : DataFrame or path
        One row for each capture.
    id : str or list of str
        The column that says who was caught. Where tags repeat across sites, name both.
    occasion : str, optional
    covariates : list of str
        The columns to carry over.
    disagree : "refuse", "first" or "mean"
        What to do where a covariate has several values for one individual.
    pool : "day", "week" or "month", optional
        With dates in `occasion`, make each of these one occasion.
    blank_ids : "refuse" or "skip"
        What to do with rows that have no id, such as empty traps. Skipping them is reported.

    Returns
    -------
    pandas.DataFrame
        One row for each individual.

    Examples
    --------
    >>> to_counts(pd.DataFrame({"id": ["a", "b", "a"]}))
      id  captures
    0  a         2
    1  b         1
    """
    table, has_id = _read_log(log, id, covariates, occasion or "occasion", blank_ids)
    table = table.where(has_id)
    for note in unused_losses(table, NEEDS_HISTORIES, id_columns(id)):
        warn(note)
    rows, who = individuals(table, id, covariates, disagree=disagree)
    if pool is not None:
        if occasion is None:
            raise DataError("pool= needs occasion=, the column of dates.")
        when = pd.factorize(periods_of(table, occasion, pool))[0]
        # Several captures within a pooled occasion are expected, so they get no warning.
        who = who[~_pair_keys(who, when).duplicated()]
    elif occasion is not None:
        table, lost = unsigned(table, occasion, None)
        if lost.any():
            warn("Numbers of captures cannot show a loss, so N will be too high. Use histories.")
        when = pd.factorize(checked_labels(table, occasion))[0]
        who = who[~_report_repeats(table, id, who, occasion, when)]
    return _assemble(rows, id, pd.DataFrame({"captures": np.bincount(who)}))


def to_histories(
    log: TableLike,
    *,
    id: str | Sequence[str] = "id",
    occasion: str = "occasion",
    occasions: int | Sequence[object] | None = None,
    covariates: str | Sequence[str] = (),
    disagree: str = "refuse",
    pool: str | None = None,
    losses: str | None = None,
    loss_values: Sequence[object] | None = None,
    blank_ids: str = "refuse",
) -> pd.DataFrame:
    """Each individual's capture history, in a column `ch`.

    Here `disagree="first"` means the earliest occasion. As in secr, occasion −3 is a capture on
    occasion 3 that the individual did not survive. Any losses are in a column `lost_on_capture`,
    which a HistoryModel uses.

    Parameters
    ----------
    log : DataFrame or path
        One row for each capture.
    id : str or list of str
        The column that says who was caught. Where tags repeat across sites, name both.
    occasion : str
        The column that gives the occasion of each capture.
    occasions : int or list, optional
        Every occasion in order, with those on which nothing was caught. A number K means 1 to K. By
        default, the numbers or dates in the log, sorted.
    covariates : list of str
        The columns to carry over.
    disagree : "refuse", "first" or "mean"
        What to do where a covariate has several values for one individual.
    pool : "day", "week" or "month", optional
        With dates in `occasion`, make each of these one occasion. A week begins on Monday.
    losses : str, optional
        A column that says where the individual died or was removed at that capture: 1 or 0, yes or
        no, or words such as "dead" and "released".
    loss_values : list, optional
        The values of that column that mean a loss, where it has codes of its own.
    blank_ids : "refuse" or "skip"
        What to do with rows that have no id, such as empty traps. Skipping them is reported. They
        still show that their occasion took place.

    Returns
    -------
    pandas.DataFrame
        One row for each individual.

    Examples
    --------
    >>> to_histories(pd.DataFrame({"id": ["a", "b", "a"], "occasion": [1, 3, 3]}), occasions=4)
      id    ch
    0  a  1010
    1  b  0010
    """
    table, has_id = _read_log(log, id, covariates, occasion, blank_ids)
    # The occasions are numbered first, since a row with no id still shows that one took place.
    is_dated = has_id | table.column(occasion).notna().to_numpy()
    table, has_id = table.where(is_dated), has_id[is_dated]
    lost = np.zeros(len(table), bool)
    if pool is None:
        table, lost = unsigned(table, occasion, occasions)
        when, labels = occasion_numbers(table, occasion, occasions)
    else:
        when, labels = pooled_numbers(table, occasion, occasions, pool)
    table, when, lost = table.where(has_id), when[has_id], lost[has_id]
    table = with_named_losses(table, losses, loss_values)
    rows, who = individuals(table, id, covariates, disagree=disagree, order=when)
    if pool is None:
        _report_repeats(table, id, who, occasion, when)
    # As ASCII codes, each row of the matrix can be viewed as one string, such as "0110".
    digits = _incidence_matrix(who, when, len(labels)) + np.int8(ord("0"))
    histories = pd.DataFrame({"ch": digits.view(f"S{len(labels)}").ravel().astype(str)})
    if losses is not None:
        lost = lost | loss_flags(table, losses)
    else:
        for note in unused_losses(table, 'give losses="{name}"', id_columns(id)):
            warn(note)
    if lost.any():
        histories[LOST] = lost_individuals(table, occasion, who, when, lost)
    result = _assemble(rows, id, histories)
    result.attrs["occasions"] = labels
    return result


def to_lists(
    log: TableLike,
    *,
    id: str | Sequence[str] = "id",
    source: str = "source",
    sources: Sequence[object] | None = None,
    covariates: str | Sequence[str] = (),
    disagree: str = "refuse",
    blank_ids: str = "refuse",
) -> pd.DataFrame:
    """A 0/1 column for each list, named after its value in the column `source`.

    Parameters
    ----------
    log : DataFrame or path
        One row for each capture.
    id : str or list of str
        The column that says who was caught. Where tags repeat across sites, name both.
    source : str
        The column that names the list.
    sources : list, optional
        Every list in order, with any that is empty.
    covariates : list of str
        The columns to carry over.
    disagree : "refuse", "first" or "mean"
        What to do where a covariate has several values for one individual.
    blank_ids : "refuse" or "skip"
        What to do with rows that have no id, such as empty traps. Skipping them is reported.

    Returns
    -------
    pandas.DataFrame
        One row for each individual.

    Examples
    --------
    >>> to_lists(pd.DataFrame({"id": [7, 8, 7], "source": ["lab", "lab", "clinic"]}))
       id  clinic  lab
    0   7       1    1
    1   8       0    1
    """
    table, has_id = _read_log(log, id, covariates, None, blank_ids)
    table = table.where(has_id)
    labels = checked_labels(table, source)
    names = pd.factorize(labels, sort=True)[1] if sources is None else sources
    list_of_row = positions(table, source, labels, names, "sources")
    rows, who = individuals(table, id, covariates, disagree=disagree)
    _report_repeats(table, id, who, source, list_of_row)
    columns = [str(name) for name in names]
    return _assemble(
        rows, id, pd.DataFrame(_incidence_matrix(who, list_of_row, len(names)), columns=columns)
    )


def labelled_by_id(frame: pd.DataFrame, id: str | Sequence[str]) -> Table:
    """Make a Table of a reshaped log, whose messages name the individuals by their ids."""
    ids = frame.iloc[:, : len(set(id_columns(id)))]
    if ids.shape[1] == 1:
        return Table(frame.set_axis(ids.iloc[:, 0].tolist()))
    return Table(frame.set_axis([" ".join(row) for row in ids.astype(str).to_numpy()]))


def _read_log(
    log: TableLike,
    id: str | Sequence[str],
    covariates: str | Sequence[str],
    occasion: str | None,
    blank_ids: str,
) -> tuple[Table, Mask]:
    """Make a Table of the log, and warn of the columns that seem to matter but are left behind.

    The mask marks the rows that count as captures, which is all of them unless some are skipped.
    """
    table = without_empty_sessions(Table.of(log, "log"))
    has_id = rows_with_ids(table, id, blank_ids)
    carried = [covariates] if isinstance(covariates, str) else covariates
    for note in overlooked_in_log(table.where(has_id), id, carried, occasion):
        warn(note)
    return table, has_id


def overlooked_in_log(
    log: Table, id: str | Sequence[str], covariates: Sequence[str], occasion: str | None
) -> list[str]:
    """Warn of frequencies, and of signs that a log holds more than one population."""
    ids = id_columns(id)
    used = [*ids, *covariates, *filter(None, [occasion])]
    merged = several_sessions(log, used, occasion) if occasion else []
    merged = merged or reused_tags(log, ids, used)
    return repeated_captures(log, used) + several_species(log, used) + merged


def individuals(
    table: Table,
    id: str | Sequence[str],
    covariates: str | Sequence[str] = (),
    *,
    disagree: str = "refuse",
    order: Index | None = None,
) -> tuple[pd.DataFrame, Index]:
    """Reduce a log to one row for each individual, and say which of them each capture belongs to.

    The rows hold the id and the covariates. Each has the index label of the individual's first row
    in the log, so that later messages can point there. `order` ranks the captures for
    `disagree="first"`.

    >>> log = pd.DataFrame({"id": ["a", "a", "b"], "sex": ["f", None, "m"]})
    >>> rows, who = individuals(Table.of(log), "id", ["sex"])
    >>> rows["sex"].to_dict(), who.tolist()
    ({0: 'f', 2: 'm'}, [0, 0, 1])
    """
    check_choice("disagree", disagree, ("refuse", "first", "mean"))
    ids, who = identify(table, id)
    # Individuals are numbered as they appear, so the running maximum rises at each first capture.
    first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(who), prepend=-1))
    rows = ids.iloc[first_rows].copy()
    ranked = np.arange(len(who)) if order is None else np.argsort(order, kind="stable")
    for name in [covariates] if isinstance(covariates, str) else covariates:
        column = trimmed(table.column(name))
        if column.name in rows:
            continue
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            numbers = column.to_numpy()
            # With no gap and no disagreement, the slower grouping below is not needed.
            if (numbers[first_rows][who] == numbers).all():
                rows[column.name] = numbers[first_rows]
                continue
        grouped = column.iloc[ranked].groupby(who[ranked])
        values = grouped.first()
        varies = grouped.nunique().to_numpy() > 1
        if varies.any():
            example_rows = who == varies.argmax()
            problem = (
                f"{name!r} has more than one value for {varies.sum():,} of the individuals: "
                f"{describe_cells(table, id, int(example_rows.argmax()))} has "
                f"{quoted(column[example_rows].dropna().unique())} in "
                f"{table.name_rows(example_rows)}."
            )
            if disagree == "refuse":
                raise DataError(
                    f"{problem} A covariate needs one value for each individual. Correct the log, "
                    "or choose with disagree='first' or 'mean' where the log is read."
                )
            if disagree == "mean":
                numbers = as_numbers(column)
                is_not_number = np.isnan(numbers) & column.notna().to_numpy()
                table.refuse(is_not_number, name, column, f"{problem} Only numbers have a mean.")
                values = pd.Series(numbers).groupby(who).mean()
            warn(f"{problem} Each individual's {disagree} value is used.")
        rows[column.name] = values.array
    return rows, who


def lost_individuals(table: Table, name: str, who: Index, when: Index, lost: Mask) -> Index:
    """Mark with 1 each individual that was lost on capture, and refuse any capture after a loss."""
    never = when.max() + 1  # later than every occasion
    loss_occasion = np.full(who.max() + 1, never)
    np.minimum.at(loss_occasion, who[lost], when[lost])
    remedy = "That individual was lost at an earlier capture. Check its id, and the loss."
    table.refuse(when > loss_occasion[who], name, table.column(name), remedy)
    return (loss_occasion < never).astype(np.intp)


def _pair_keys(who: Index, when: Index) -> pd.Index:
    """Give each capture a number that is the same only for the same individual and occasion."""
    return pd.Index(who * (when.max() + 1) + when)


def describe_cells(table: Table, columns: str | Sequence[str], row: int) -> str:
    """Describe one row by its values in the given columns, for a message: "site 'A', id 7"."""
    return ", ".join(
        f"{name} {quoted([table.column(name).iloc[row]])}" for name in id_columns(columns)
    )


def _report_repeats(
    table: Table, id: str | Sequence[str], who: Index, name: str, when: Index
) -> Mask:
    """Mark and report the rows that repeat an individual within an occasion or a list."""
    pairs = _pair_keys(who, when)
    repeats = pairs.duplicated()
    if repeats.any():
        first = repeats.argmax()
        same = pairs == pairs[first]
        tag = describe_cells(table, id, first)
        label = describe_cells(table, name, first)
        often = "twice" if same.sum() == 2 else f"{same.sum():,} times"
        others = f" The log has {repeats.sum():,} such repeats." if repeats.sum() > 1 else ""
        warn(
            f"{tag} stands {often} in {label} ({table.name_rows(same)}), and is "
            f"counted once.{others} Check for a mistyped id."
        )
    return repeats


def _incidence_matrix(who: Index, when: Index, count: int) -> NDArray[np.int8]:
    """Build the 0/1 matrix of individuals by occasions or lists, with ``count`` columns."""
    check_shape("The table of individuals by occasions or lists", int(who.max()) + 1, count)
    caught = np.zeros((who.max() + 1, count), dtype=np.int8)
    caught[who, when] = 1
    return caught


def _assemble(rows: pd.DataFrame, id: str | Sequence[str], captures: pd.DataFrame) -> pd.DataFrame:
    """Put the result together: the id columns, then the captures, then the covariates."""
    if clash := [name for name in captures if name in rows]:
        raise DataError(f"The result would have two columns {quoted(clash)}. Rename the log's own.")
    rows = rows.reset_index(drop=True)
    id_count = len(set(id_columns(id)))
    return pd.concat([rows.iloc[:, :id_count], captures, rows.iloc[:, id_count:]], axis=1)
