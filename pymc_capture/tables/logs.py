"""From a log with one row for each capture to a table with one row for each individual."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from custom_ops.kernels import Index, Mask
from pymc_capture.errors import DataError, check_choice, quoted, warn
from pymc_capture.files.limits import check_shape
from pymc_capture.files.mark import LOST
from pymc_capture.tables.histories import loss_flags
from pymc_capture.tables.occasions import (
    checked_labels,
    occasion_numbers,
    periods_of,
    pooled_numbers,
    positions,
    unsigned,
)
from pymc_capture.tables.overlooked import repeated_captures, unused_losses
from pymc_capture.tables.table import Table, TableLike, as_numbers
from pymc_capture.tables.tags import id_columns, identify, trimmed

_PLACE = re.compile(r"(?i).*(site|session|grid|plot|station|area|pond|lake|reach|year|species).*")


def to_counts(
    log: TableLike,
    *,
    id: str | Sequence[str] = "id",
    occasion: str | None = None,
    covariates: str | Sequence[str] = (),
    disagree: str = "refuse",
    pool: str | None = None,
) -> pd.DataFrame:
    """Each individual's number of captures, in a column `captures`.

    Every row counts, unless `occasion` names a column: then an individual counts once in each
    occasion. "first" means first in the order of the log. Gaps beside a value are ignored.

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
    table = _log(log, id, covariates)
    rows, who = individuals(table, id, covariates, disagree=disagree)
    if pool is not None:
        if occasion is None:
            raise DataError("pool= needs occasion=, the column of dates.")
        who = who[~_pairs(who, pd.factorize(periods_of(table, occasion, pool))[0]).duplicated()]
    elif occasion is not None:
        table, lost = unsigned(table, occasion, None)
        if lost.any():
            warn("Numbers of captures cannot show a loss, so N will be too high. Use histories.")
        who = who[
            ~_repeats(table, id, who, occasion, pd.factorize(checked_labels(table, occasion))[0])
        ]
    return _beside(rows, id, pd.DataFrame({"captures": np.bincount(who)}))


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
        The column that says when.
    occasions : int or list, optional
        Every occasion in order, with those on which nothing was caught. A number K means 1 to K. By
        default the log's own numbers or dates, sorted.
    covariates : list of str
        The columns to carry over.
    disagree : "refuse", "first" or "mean"
        What to do where a covariate has several values for one individual.
    pool : "day", "week" or "month", optional
        With dates in `occasion`, make each of these one occasion. A week begins on Monday.
    losses : str, optional
        A 0/1 column: 1 where the individual died or was removed at that capture.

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
    table = _log(log, id, covariates)
    lost = np.zeros(len(table), bool)
    if pool is None:
        table, lost = unsigned(table, occasion, occasions)
        when, count = occasion_numbers(table, occasion, occasions)
    else:
        when, count = pooled_numbers(table, occasion, occasions, pool)
    rows, who = individuals(table, id, covariates, disagree=disagree, order=when)
    if pool is None:
        _repeats(table, id, who, occasion, when)
    digits = _incidence(who, when, count) + np.int8(ord("0"))
    histories = pd.DataFrame({"ch": digits.view(f"S{count}").ravel().astype(str)})
    if losses is not None:
        lost = lost | loss_flags(table, losses)
    else:
        for note in unused_losses(table, 'give losses="{name}"', id_columns(id)):
            warn(note)
    if lost.any():
        histories[LOST] = _lost_individuals(table, occasion, who, when, lost)
    return _beside(rows, id, histories)


def to_lists(
    log: TableLike,
    *,
    id: str | Sequence[str] = "id",
    source: str = "source",
    sources: Sequence[object] | None = None,
    covariates: str | Sequence[str] = (),
    disagree: str = "refuse",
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
    table = _log(log, id, covariates)
    labels = checked_labels(table, source)
    names = pd.factorize(labels, sort=True)[1] if sources is None else sources
    which = positions(table, source, labels, names, "sources")
    rows, who = individuals(table, id, covariates, disagree=disagree)
    _repeats(table, id, who, source, which)
    columns = [str(name) for name in names]
    return _beside(rows, id, pd.DataFrame(_incidence(who, which, len(names)), columns=columns))


def _log(log: TableLike, id: str | Sequence[str], covariates: str | Sequence[str]) -> Table:
    table = Table.of(log, "log")
    carried = [covariates] if isinstance(covariates, str) else covariates
    for note in repeated_captures(table, [*id_columns(id), *carried]):
        warn(note)
    return table


def individuals(
    table: Table,
    id: str | Sequence[str],
    covariates: str | Sequence[str] = (),
    *,
    disagree: str = "refuse",
    order: Index | None = None,
) -> tuple[pd.DataFrame, Index]:
    """One row for each individual, and the position of each capture's individual in those rows.

    The rows hold the id and the covariates. Each has the index label of the individual's first
    row in the log, so that later messages can point there. `order` ranks the captures for
    `disagree="first"`.

    >>> log = pd.DataFrame({"id": ["a", "a", "b"], "sex": ["f", None, "m"]})
    >>> rows, who = individuals(Table.of(log), "id", ["sex"])
    >>> rows["sex"].to_dict(), who.tolist()
    ({0: 'f', 2: 'm'}, [0, 0, 1])
    """
    check_choice("disagree", disagree, ("refuse", "first", "mean"))
    ids, who = identify(table, id)
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(who), prepend=-1))
    rows = ids.iloc[firsts].copy()
    ranked = np.arange(len(who)) if order is None else np.argsort(order, kind="stable")
    for name in [covariates] if isinstance(covariates, str) else covariates:
        column = trimmed(table.column(name))
        if column.name in rows:
            continue
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            numbers = column.to_numpy()
            if (numbers[firsts][who] == numbers).all():  # No gap and no disagreement: a short cut.
                rows[column.name] = numbers[firsts]
                continue
        grouped = column.iloc[ranked].groupby(who[ranked])
        values = grouped.first()
        varies = grouped.nunique().to_numpy() > 1
        if varies.any():
            own = who == varies.argmax()
            problem = (
                f"{name!r} has more than one value for {varies.sum():,} of the individuals: "
                f"{_named(table, id, int(own.argmax()))} has "
                f"{quoted(column[own].dropna().unique())} in {table.name_rows(own)}."
            )
            if disagree == "refuse":
                raise DataError(
                    f"{problem} A covariate needs one value for each individual. Correct the log, "
                    "or choose with disagree='first' or 'mean' in to_counts, to_histories or "
                    "to_lists."
                )
            if disagree == "mean":
                numbers = as_numbers(column)
                words = np.isnan(numbers) & column.notna().to_numpy()
                table.refuse(words, name, column, f"{problem} Only numbers have a mean.")
                values = pd.Series(numbers).groupby(who).mean()
            warn(f"{problem} Each individual's {disagree} value is used.")
        rows[column.name] = values.array
    return rows, who


def _lost_individuals(table: Table, name: str, who: Index, when: Index, lost: Mask) -> Index:
    never = when.max() + 1
    ends = np.full(who.max() + 1, never)
    np.minimum.at(ends, who[lost], when[lost])
    remedy = "That individual was lost at an earlier capture. Check its id, and the loss."
    table.refuse(when > ends[who], name, table.column(name), remedy)
    return (ends < never).astype(np.intp)


def _pairs(who: Index, when: Index) -> pd.Index:
    return pd.Index(who * (when.max() + 1) + when)


def _named(table: Table, id: str | Sequence[str], row: int) -> str:
    return ", ".join(f"{name} {quoted([table.column(name).iloc[row]])}" for name in id_columns(id))


def _repeats(table: Table, id: str | Sequence[str], who: Index, name: str, when: Index) -> Mask:
    """Mark and report the rows that repeat an individual within an occasion or a list."""
    pairs = _pairs(who, when)
    repeats = pairs.duplicated()
    if repeats.any():
        first = repeats.argmax()
        same = pairs == pairs[first]
        tag, label, advice = _named(table, id, first), _named(table, name, first), ""
        for place in (own for own in table.names if _PLACE.fullmatch(own)):
            if table.names.count(place) == 1 and table.frame[place][same].nunique() > 1:
                ids = [place, *id_columns(id)]
                advice = f" If each {place} has tags of its own, give id={ids}."
        often = "twice" if same.sum() == 2 else f"{same.sum():,} times"
        others = f" The log has {repeats.sum():,} such repeats." if repeats.sum() > 1 else ""
        warn(
            f"{tag} stands {often} in {label} ({table.name_rows(same)}), and is "
            f"counted once.{others} Check for a mistyped id.{advice}"
        )
    return repeats


def _incidence(who: Index, when: Index, count: int) -> NDArray[np.int8]:
    check_shape("The table of individuals by occasions or lists", int(who.max()) + 1, count)
    caught = np.zeros((who.max() + 1, count), dtype=np.int8)
    caught[who, when] = 1
    return caught


def _beside(rows: pd.DataFrame, id: str | Sequence[str], captures: pd.DataFrame) -> pd.DataFrame:
    """The id, then the captures, then the covariates."""
    if clash := [name for name in captures if name in rows]:
        raise DataError(f"The result would have two columns {quoted(clash)}. Rename the log's own.")
    rows, ids = rows.reset_index(drop=True), len(set(id_columns(id)))
    return pd.concat([rows.iloc[:, :ids], captures, rows.iloc[:, ids:]], axis=1)
