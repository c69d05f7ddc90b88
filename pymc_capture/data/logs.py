"""From a log with one row for each capture to a table with one row for each individual."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from custom_ops.kernels import Index, Mask
from pymc_capture.data.limits import check_shape
from pymc_capture.data.overlooked import repeated_captures
from pymc_capture.data.table import Table, TableLike, as_numbers
from pymc_capture.data.times import as_times
from pymc_capture.errors import DataError, check_choice, quoted, warn

_NOT_A_TAG = r"[-?]+|none|unknown|unk|unmarked|untagged|no ?tag"


def to_counts(
    log: TableLike,
    *,
    id: str = "id",
    occasion: str | None = None,
    covariates: str | Sequence[str] = (),
    disagree: str = "refuse",
) -> pd.DataFrame:
    """Each individual's number of captures, in a column `captures`.

    Every row counts, unless `occasion` names a column: then an individual counts once in each
    occasion. "first" means first in the order of the log. Gaps beside a value are ignored.

    Parameters
    ----------
    log : DataFrame or path
        One row for each capture.
    id : str
        The column that says who was caught.
    occasion : str, optional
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
    >>> to_counts(pd.DataFrame({"id": ["a", "b", "a"]}))
      id  captures
    0  a         2
    1  b         1
    """
    table = _log(log, id, covariates)
    rows, who = individuals(table, id, covariates, disagree=disagree)
    if occasion is not None:
        who = who[~_repeats(table, id, who, occasion, pd.factorize(_labels(table, occasion))[0])]
    return _beside(rows, pd.DataFrame({"captures": np.bincount(who)}))


def to_histories(
    log: TableLike,
    *,
    id: str = "id",
    occasion: str = "occasion",
    occasions: int | Sequence[object] | None = None,
    covariates: str | Sequence[str] = (),
    disagree: str = "refuse",
) -> pd.DataFrame:
    """Each individual's capture history, in a column `ch`.

    Here `disagree="first"` means the earliest occasion.

    Parameters
    ----------
    log : DataFrame or path
        One row for each capture.
    id : str
        The column that says who was caught.
    occasion : str
        The column that says when.
    occasions : int or list, optional
        Every occasion in order, with those on which nothing was caught. A number K means 1 to K. By
        default the log's own numbers or dates, sorted.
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
    >>> to_histories(pd.DataFrame({"id": ["a", "b", "a"], "occasion": [1, 3, 3]}), occasions=4)
      id    ch
    0  a  1010
    1  b  0010
    """
    table = _log(log, id, covariates)
    when, count = _occasion_numbers(table, occasion, occasions)
    rows, who = individuals(table, id, covariates, disagree=disagree, order=when)
    _repeats(table, id, who, occasion, when)
    digits = _incidence(who, when, count) + np.int8(ord("0"))
    return _beside(rows, pd.DataFrame({"ch": digits.view(f"S{count}").ravel().astype(str)}))


def to_lists(
    log: TableLike,
    *,
    id: str = "id",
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
    id : str
        The column that says who was caught.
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
    labels = _labels(table, source)
    names = pd.factorize(labels, sort=True)[1] if sources is None else sources
    which = _positions(table, source, labels, names, "sources")
    rows, who = individuals(table, id, covariates, disagree=disagree)
    _repeats(table, id, who, source, which)
    columns = [str(name) for name in names]
    return _beside(rows, pd.DataFrame(_incidence(who, which, len(names)), columns=columns))


def _log(log: TableLike, id: str, covariates: str | Sequence[str]) -> Table:
    table = Table.of(log, "log")
    carried = [covariates] if isinstance(covariates, str) else covariates
    for note in repeated_captures(table, [id, *carried]):
        warn(note)
    return table


def individuals(
    table: Table,
    id: str,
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
    tags = _trimmed(table.complete(id, "Every capture needs the id of its individual."))
    _check_tags(table, id, tags)
    who = pd.factorize(tags)[0]
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(who), prepend=-1))
    rows = tags.iloc[firsts].to_frame()
    ranked = np.arange(len(who)) if order is None else np.argsort(order, kind="stable")
    for name in [covariates] if isinstance(covariates, str) else covariates:
        column = _trimmed(table.column(name))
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
                f"{id} {quoted(tags[own].unique())} has "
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


def _trimmed(column: pd.Series) -> pd.Series:
    """Text without the spaces around it, which nobody can see."""
    if column.dtype == object:
        return column.map(lambda value: value.strip() if isinstance(value, str) else value)
    return column.str.strip() if isinstance(column.dtype, pd.StringDtype) else column


def _lookalikes(column: pd.Series) -> list[object]:
    """Values that differ only by case, spaces or leading zeros."""
    if pd.api.types.is_numeric_dtype(column):
        return []
    values = pd.Series(column.unique())
    keys = values.astype(str).str.lower().str.replace(" ", "").str.lstrip("0")
    twice = keys[keys.duplicated()]
    return values[keys == twice.iloc[0]].tolist() if len(twice) else []


def _check_tags(table: Table, id: str, tags: pd.Series) -> None:
    """Look for ids that would merge two individuals, or split one."""
    if pd.api.types.is_numeric_dtype(tags):
        # A spreadsheet shows and saves a number of 12 digits or more as 9.85121E+14.
        long = as_numbers(tags) >= 1e11
        rounded = long & all(float(f"{tag:.5e}") == tag for tag in tags[long].unique())
    else:
        texts = tags.astype(str).str.lower()
        table.refuse(texts == "", id, tags, "Every capture needs the id of its individual.")
        rounded = texts.str.fullmatch(r"\d([.,]\d+)?e\+\d\d").to_numpy()
        unmarked = texts.str.fullmatch(_NOT_A_TAG).to_numpy()
        if unmarked.any():
            warn(
                f"{id!r} is {quoted(tags[unmarked].unique())} in {table.name_rows(unmarked)}. "
                "That is taken for the id of one individual. Remove captures that have no id."
            )
    remedy = "A spreadsheet has probably rounded these long ids. Save the original ones as text."
    table.refuse(rounded, id, tags, remedy)
    if alike := _lookalikes(tags):
        warn(
            f"The ids {quoted(alike)} differ only by case, spaces or leading zeros. They count as "
            "different individuals. If they are one, spell them alike."
        )


def _labels(table: Table, name: str) -> pd.Series:
    labels = _trimmed(table.complete(name))
    if alike := _lookalikes(labels):
        raise DataError(
            f"{name!r} has the values {quoted(alike)}, which differ only by case, spaces or "
            "leading zeros. Spell them alike."
        )
    return labels


def _positions(
    table: Table, name: str, labels: pd.Series, listed: Sequence[object] | pd.Index, argument: str
) -> Index:
    """Where each label stands in a list. The command gives that list as text."""
    if isinstance(listed, str) or len(listed) == 0:
        raise DataError(f"{argument} must be a list of the values of {name!r}.")
    check_shape(argument, 1, len(listed))
    known = pd.Index(listed).astype(str)
    if np.isfinite(as_numbers(pd.Series(known))).all():
        known, keys = pd.Index(as_numbers(pd.Series(known))), pd.Index(as_numbers(labels))
    else:
        keys = pd.Index(labels).astype(str)
        if not keys.isin(known).all() and known.str.match(r"\d{4}-\d\d-\d\d").all():
            known = pd.Index(as_times(Table(pd.DataFrame({argument: known})), argument))
            keys = pd.Index(as_times(table, name))
    if known.has_duplicates:
        raise DataError(f"{argument} has {quoted(known[known.duplicated()], 1)} more than once.")
    positions = known.get_indexer(keys)
    table.refuse(positions < 0, name, labels, f"It is not among the {argument}: {quoted(listed)}.")
    return positions


def _occasion_numbers(
    table: Table, name: str, occasions: int | Sequence[object] | None
) -> tuple[Index, int]:
    """Each capture's occasion, counting from 0, and the number of occasions."""
    labels = _labels(table, name)
    if isinstance(occasions, int | np.integer):
        occasions = range(1, occasions + 1)
    if occasions is None and isinstance(labels.dtype, pd.CategoricalDtype) and labels.cat.ordered:
        occasions = list(labels.cat.categories)
    if occasions is not None:
        return _positions(table, name, labels, occasions, "occasions"), len(occasions)

    # Labels such as S1, S2 and S10 are ordered by their numbers.
    prefix = re.fullmatch(r"([^\W\d]+[ -]?)\d+", str(labels.iloc[0]))
    if prefix:
        numbers = as_numbers(labels.astype(str).str.removeprefix(prefix[1]))
    try:
        is_series = prefix and np.isfinite(numbers).all()
        times = pd.Series(numbers) if is_series else as_times(table, name)
    except DataError as error:
        raise DataError(
            f"The order of the occasions is unknown: list them in occasions=[...]. {error}"
        ) from None
    when, held = pd.factorize(times, sort=True)
    if isinstance(held, pd.DatetimeIndex):
        if held.normalize().has_duplicates:
            warn(f"{name!r} has several times in one day. Each counts as an occasion of its own.")
    elif (held % 1 == 0).all() and (held[-1] - held[0] >= len(held) or 1 < held[0] <= len(held)):
        warn(
            f"{name!r} skips some numbers. The histories have only the {len(held):,} occasions "
            "with a capture. If there were others, give them all in occasions=."
        )
    return when, len(held)


def _repeats(table: Table, id: str, who: Index, name: str, when: Index) -> Mask:
    """Mark and report the rows that repeat an individual within an occasion or a list."""
    pairs = pd.Series(who * (when.max() + 1) + when)
    repeats = pairs.duplicated().to_numpy()
    if repeats.any():
        first = repeats.argmax()
        same = (pairs == pairs[first]).to_numpy()
        tag, label = (quoted([table.column(column).iloc[first]]) for column in (id, name))
        often = "twice" if same.sum() == 2 else f"{same.sum():,} times"
        others = f" The log has {repeats.sum():,} such repeats." if repeats.sum() > 1 else ""
        warn(
            f"{id} {tag} stands {often} in {name} {label} ({table.name_rows(same)}), and is "
            f"counted once.{others} Check for a mistyped id."
        )
    return repeats


def _incidence(who: Index, when: Index, count: int) -> NDArray[np.int8]:
    check_shape("The table of individuals by occasions or lists", int(who.max()) + 1, count)
    caught = np.zeros((who.max() + 1, count), dtype=np.int8)
    caught[who, when] = 1
    return caught


def _beside(rows: pd.DataFrame, captures: pd.DataFrame) -> pd.DataFrame:
    """The id, then the captures, then the covariates."""
    if clash := [name for name in captures if name in rows]:
        raise DataError(f"The result would have two columns {quoted(clash)}. Rename the log's own.")
    rows = rows.reset_index(drop=True)
    return pd.concat([rows.iloc[:, :1], captures, rows.iloc[:, 1:]], axis=1)
