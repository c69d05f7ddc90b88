"""Identify the individuals in a capture log from their ids, in one column or several."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from custom_ops.kernels import Index, Mask
from pymc_capture.errors import DataError, check_choice, quoted, warn
from pymc_capture.tables.table import Table, as_numbers, blank_cells
from pymc_capture.tables.watching import note_ids, note_seen

# These words always get a warning. The placeholders below could be real ids, so they get one only
# if they are unusually frequent.
_NOT_A_TAG = r"[-?]+|none|unknown|unk|unmarked|untagged|no ?tag"
_COMMON_PLACEHOLDER = re.compile(
    r"(?i)0+|-\d+|9{2,}|\W+|x+|u|nt|new|lost|missing|no ?(id|band|ring|mark)"
)
# Columns, such as the site or the year, across which the same tags may have been used again.
PLACE = re.compile(
    r"(?i).*(site|session|grid|plot|station|trap|camera|area|pond|lake|reach|year|species).*"
)
_MANY_GAPS = 10
_ID_NEEDED = (
    "Every capture needs the id of its individual. If such rows are empty traps, blank frames or "
    'animals that were not marked, leave them out with blank_ids="skip".'
)


def id_columns(id: str | Sequence[str]) -> list[str]:
    """Turn the argument ``id`` into a list of column names."""
    names = [id] if isinstance(id, str) else [str(name) for name in id]
    if not names:
        raise DataError("id must name the column that says who was caught, or several.")
    return names


def identify(table: Table, id: str | Sequence[str]) -> tuple[pd.DataFrame, Index]:
    """Return the id columns, and each row's individual, numbered in order of first appearance."""
    columns = [trimmed(table.complete(name, _ID_NEEDED)) for name in id_columns(id)]
    codes = [pd.factorize(column)[0] for column in columns]
    # The column with the most values is the tag. The others say where or when it was used.
    tag_column = int(np.argmax([column_codes.max(initial=0) for column_codes in codes]))
    individual_of_row = codes[0]
    for column_codes in codes[1:]:
        individual_of_row = pd.factorize(
            individual_of_row * (column_codes.max() + 1) + column_codes
        )[0]
    for k, column in enumerate(columns):
        _check_spelling(table, str(column.name), column)
        if k == tag_column:
            _check_placeholder(table, str(column.name), column, codes[k])
    ids = pd.DataFrame({column.name: column.array for column in columns}, table.frame.index)
    note_ids(ids)
    return ids, individual_of_row


def lacks_id(table: Table, id: str | Sequence[str]) -> Mask:
    """Which rows have no tag. Of several id columns, the tag is the one with the most values."""
    tags = max((table.column(name) for name in id_columns(id)), key=pd.Series.nunique)
    return blank_cells(tags)


def rows_with_ids(table: Table, id: str | Sequence[str], blank_ids: str) -> Mask:
    """Mark the rows to keep, and say how many are skipped. ``identify`` refuses any other blank."""
    check_choice("blank_ids", blank_ids, ("refuse", "skip"))
    if blank_ids == "refuse" or not (is_blank := lacks_id(table, id)).any():
        return np.ones(len(table), bool)
    if is_blank.all():
        note_seen(0)
        raise DataError(f"No row has an id in {quoted(id_columns(id))}, so nothing was caught.")
    warn(
        f"Skipped {is_blank.sum():,} row{'s' * int(is_blank.sum() > 1)} with no id "
        f"({table.name_rows(is_blank)}). A row with no id is not counted as a capture."
    )
    return ~is_blank


def reused_tags(log: Table, id: str | Sequence[str], others: Iterable[str]) -> list[str]:
    """Warn if each site, year or species seems to have a series of tags of its own.

    That a tag turns up in two places is no sign of it, since animals move between traps.
    """
    ids = id_columns(id)
    if len(ids) > 1:
        return []
    tags = log.column(ids[0])
    for name in filter(PLACE.fullmatch, log.unused([*ids, *others])):
        by_place = tags.groupby(pd.factorize(log.column(name))[0])
        if not are_numbered_anew(group for _, group in by_place):
            continue
        # Animals that roam can be seen in every place too. Good and Turing's estimate of the share
        # that each place would then have missed says whether that can leave no gaps.
        gaps_to_expect = sum(
            x.nunique() * (x.value_counts() == 1).sum() / len(x) for _, x in by_place
        )
        if gaps_to_expect > _MANY_GAPS and by_place.nunique().sum() > tags.nunique():
            return [
                f"The numbers in {ids[0]!r} seem to start again in each {name!r}, but an id is "
                f"taken for one individual throughout. If each {name} has tags of its own, give "
                f"id={[name, *ids]}."
            ]
    return []


def are_numbered_anew(groups: Iterable[pd.Series]) -> bool:
    """Whether each group's tags are an unbroken run of numbers, as when numbering starts again.

    One population that is sampled twice leaves gaps, unless everyone is caught again.
    """
    for tags in groups:
        digits = tags.drop_duplicates().astype(str).str.extract(r"(\d+)(?:\.0)?$")[0]
        numbers = as_numbers(digits)
        if len(numbers) < 3 or np.ptp(numbers) + 1 != len(numbers):
            return False
    return True


def trimmed(column: pd.Series) -> pd.Series:
    """Strip the spaces around the texts in a column, since nobody can see them."""
    if column.dtype == object:
        return column.map(lambda value: value.strip() if isinstance(value, str) else value)
    return column.str.strip() if isinstance(column.dtype, pd.StringDtype) else column


def lookalikes(column: pd.Series) -> list[object]:
    """Find the first set of values that differ only by case, spaces or leading zeros, if any."""
    if pd.api.types.is_numeric_dtype(column):
        return []
    values = pd.Series(column.unique())
    keys = values.astype(str).str.lower().str.replace(" ", "").str.lstrip("0")
    repeated = keys[keys.duplicated()]
    return values[keys == repeated.iloc[0]].tolist() if len(repeated) else []


def _check_spelling(table: Table, id: str, tags: pd.Series) -> None:
    """Look for ids that would merge two individuals, or split one."""
    if pd.api.types.is_numeric_dtype(tags):
        # A spreadsheet shows and saves a number of 12 digits or more as 9.85121E+14.
        is_long = as_numbers(tags) >= 1e11
        # They were probably rounded if none of them has more than six significant digits.
        rounded = is_long & all(float(f"{tag:.5e}") == tag for tag in tags[is_long].unique())
    else:
        texts = tags.astype(str).str.lower()
        table.refuse(texts == "", id, tags, _ID_NEEDED)
        rounded = texts.str.fullmatch(r"\d([.,]\d+)?e\+\d\d").to_numpy()
    remedy = "A spreadsheet has probably rounded these long ids. Save the original ones as text."
    table.refuse(rounded, id, tags, remedy)
    if alike := lookalikes(tags):
        warn(
            f"The ids {quoted(alike)} differ only by case, spaces or leading zeros. They count as "
            "different individuals. If they are one, spell them alike."
        )


def _check_placeholder(table: Table, id: str, tags: pd.Series, codes: Index) -> None:
    """Warn of an id that probably means "no tag", by its wording or by being very frequent."""
    if not pd.api.types.is_numeric_dtype(tags):
        unmarked = tags.astype(str).str.lower().str.fullmatch(_NOT_A_TAG).to_numpy(bool)
        if unmarked.any():
            warn(
                f"{id!r} is {quoted(tags[unmarked].unique())} in {table.name_rows(unmarked)}. "
                "That is taken for the id of one individual. Remove captures that have no id."
            )
            codes = np.where(unmarked, -1, codes)
    counts = np.bincount(codes[codes >= 0])
    if np.count_nonzero(counts) < 3:
        return
    second_count, top_count = np.partition(counts, -2)[-2:]
    has_commonest = codes == counts.argmax()
    commonest = tags.iloc[has_commonest.argmax()]
    is_placeholder = _COMMON_PLACEHOLDER.fullmatch(str(commonest).removesuffix(".0"))
    if top_count >= (max(2 * second_count, 5) if is_placeholder else max(5 * second_count, 15)):
        warn(
            f"{id!r} is {quoted([commonest])} in {table.name_rows(has_commonest)}, and no other id "
            f"stands more than {second_count:,} time{'s' * int(second_count > 1)}. It is taken for "
            "one individual. If it is a placeholder for those with no tag, remove those captures."
        )
