"""Split a table into the groups of ``fit_each``, and compare how the groups were read."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from custom_ops.kernels import Mask
from pymc_capture.errors import DataError, quoted, warn
from pymc_capture.tables.screening.doubles import margin_labels
from pymc_capture.tables.screening.overlooked import SPECIES
from pymc_capture.tables.screening.slips import warn_of_stray_level
from pymc_capture.tables.table import Table
from pymc_capture.tables.tags import PLACE, are_numbered_anew
from pymc_capture.tables.watching import Reading

TOTAL = "total"
# Groups that differ only in such a column were caught together, on the same occasions.
KIND_OF_ANIMAL = re.compile(
    rf"{SPECIES.pattern}|\s*(sex|age|size|length|life)?[ _.]?(stage|class)?"
)


def split_groups(table: Table, by: list[str]) -> tuple[pd.Index, Iterator[Table]]:
    """Split the table into groups, and return their labels and their tables.

    The rows are sorted once, so that each group is a slice, which pandas takes quickly.
    """
    if not by:
        raise DataError("by must name the column that says which group a row belongs to.")
    columns = [table.complete(name, "Each row needs a group.") for name in by]
    row_keys = pd.MultiIndex.from_arrays(columns) if len(by) > 1 else pd.Index(columns[0])
    codes, keys = row_keys.factorize()
    keys = keys.set_names([column.name for column in columns])
    for column in columns:
        labels = pd.Series(column.unique()).astype(str)
        alike = labels[labels.str.strip().str.casefold().duplicated(keep=False)]
        if len(alike):
            warn(
                f"{column.name!r} has the values {quoted(alike)}, which differ only by case or "
                "spaces. They count as different groups. If they are one, spell them alike."
            )
        else:
            column_codes, levels = pd.factorize(column)
            warn_of_stray_level(table, str(column.name), list(levels), column_codes)
        if (labels.str.strip().str.casefold() == TOTAL).any():
            raise DataError(
                f"{column.name!r} has a group called {TOTAL!r}, which would be counted beside the "
                "others. If it is their sum, delete it. Otherwise rename it."
            )
    frame = table.frame.iloc[np.argsort(codes, kind="stable")]
    # Text that Arrow holds is slow to take in many small pieces.
    texts = [name for name, kind in frame.dtypes.items() if isinstance(kind, pd.StringDtype)]
    frame = frame.astype(dict.fromkeys(texts, object)).copy()
    frame.columns = frame.columns.astype(object)
    ends = np.bincount(codes).cumsum().tolist()
    slices = map(slice, [0, *ends], ends)
    return keys, (replace(table, frame=frame.iloc[rows]) for rows in slices)


def group_names(keys: pd.Index) -> list[str]:
    """Each group's label, for messages."""
    return [" ".join(map(str, key)) if isinstance(key, tuple) else str(key) for key in keys]


def refuse_outcomes(keys: pd.Index, readings: Sequence[Reading]) -> None:
    """Refuse to split by a column that the model takes for captures, frequencies or losses."""
    for name in keys.names:
        if any(name in reading.outcomes for reading in readings):
            raise DataError(
                f"{name!r} holds captures, frequencies or losses, so its groups are not whole "
                "populations. Split by something that the unseen have too, such as site."
            )


def margin_groups(seen: pd.Series) -> Mask:
    """Find and report groups such as "All", which repeat the others. ``seen`` is each one's n."""
    found = np.zeros(len(seen), bool)
    for name, labels in seen.index.to_frame().items():
        is_margin = margin_labels(labels)
        if is_margin.all() or not is_margin.any():
            continue
        # "All Saints" is a place, unless it does add up.
        if seen[is_margin].sum() != seen[~is_margin].sum():
            is_margin &= ~labels.astype(str).str.strip().str.contains(" ").to_numpy(bool)
        if is_margin.any():
            warn(
                f"{name!r} has the group {quoted(labels[is_margin].unique())}, which seems to "
                "repeat the others, so it is left out of the total. If it does not, rename it."
            )
        found |= is_margin
    return found


def can_be_added(keys: pd.Index, readings: Sequence[Reading]) -> bool:
    """Whether the groups hold different individuals. Warn where they do not, or may not."""
    ids = [reading.ids for reading in readings if reading.ids is not None]
    if len(ids) < len(keys) or len({tuple(frame.columns) for frame in ids}) > 1:
        return True
    # One tag on two species is two animals.
    species = [name for name in keys.names if SPECIES.fullmatch(name)]
    tags = pd.concat(ids, keys=range(len(ids))).dropna().astype(str)
    group = tags.index.get_level_values(0)
    kinds = keys.to_frame()[species].to_numpy()[group]
    individuals = pd.Series(group).groupby([*tags.to_numpy().T, *kinds.T.astype(str)])
    is_shared = individuals.transform("nunique").to_numpy() > 1
    if not is_shared.any():
        return True
    shared = tags[is_shared].drop_duplicates()
    where = group[(tags == shared.iloc[0]).all(axis=1)].unique()
    sharing = (
        f"the groups of {quoted(keys.names)} share {len(shared):,} of the ids in "
        f"{quoted(tags.columns)}, such as {quoted(shared.iloc[0])} in "
        f"{quoted(group_names(keys[where]), 4)}"
    )
    # Where each group has every tag, only different places can hold different individuals.
    may_differ = any(map(PLACE.fullmatch, keys.names)) or len(shared) < len(tags.drop_duplicates())
    if may_differ and are_numbered_anew(frame.iloc[:, -1] for frame in ids):
        warn(f"The total holds only if each group numbered its own individuals: {sharing}.")
        return True
    warn(
        f"There is no total, because {sharing}. It would count those individuals more than once. "
        "If the same tag means another individual in each group, make the group part of the id."
    )
    return False


def warn_of_missing_occasions(keys: pd.Index, readings: Sequence[Reading]) -> None:
    """Warn of a species, say, that has fewer occasions than another that was caught with it."""
    labels = keys.to_frame(index=False)
    places = [name for name in labels if not KIND_OF_ANIMAL.fullmatch(name)]
    if len(places) == len(keys.names):
        return
    counts = pd.Series([reading.occasions for reading in readings], dtype=float)
    most = counts.groupby([labels[name] for name in places] or np.zeros(len(keys))).transform("max")
    if (is_short := (counts < most).to_numpy()).any():
        first = is_short.argmax()
        warn(
            f"In {quoted(group_names(keys[is_short]))}, the rows show fewer occasions than for "
            f"others that were caught there: {counts[first]:.0f} against {most[first]:.0f}. An "
            "occasion that caught none of a group still counts, and leaving it out changes N. "
            "Give them all in occasions=."
        )
