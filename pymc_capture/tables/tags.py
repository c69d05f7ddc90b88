"""Who was caught: the ids of a log, in one column or several."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from custom_ops.kernels import Index
from pymc_capture.errors import DataError, quoted, warn
from pymc_capture.tables.table import Table, as_numbers

_NOT_A_TAG = r"[-?]+|none|unknown|unk|unmarked|untagged|no ?tag"
_STAND_IN = re.compile(r"(?i)0+|-\d+|9{2,}|\W+|x+|u|nt|new|lost|missing|no ?(id|band|ring|mark)")
_NEEDED = "Every capture needs the id of its individual."


def id_columns(id: str | Sequence[str]) -> list[str]:
    names = [id] if isinstance(id, str) else [str(name) for name in id]
    if not names:
        raise DataError("id must name the column that says who was caught, or several.")
    return names


def identify(table: Table, id: str | Sequence[str]) -> tuple[pd.DataFrame, Index]:
    """The id columns, and each row's individual, numbered in order of first appearance."""
    columns = [trimmed(table.complete(name, _NEEDED)) for name in id_columns(id)]
    codes = [pd.factorize(column)[0] for column in columns]
    tag = int(np.argmax([own.max(initial=0) for own in codes]))  # The others say where or when.
    who = codes[0]
    for own in codes[1:]:
        who = pd.factorize(who * (own.max() + 1) + own)[0]
    for k, column in enumerate(columns):
        _check_spelling(table, str(column.name), column)
        if k == tag:
            _check_placeholder(table, str(column.name), column, codes[k])
    return pd.DataFrame({column.name: column.array for column in columns}, table.frame.index), who


def trimmed(column: pd.Series) -> pd.Series:
    """Text without the spaces around it, which nobody can see."""
    if column.dtype == object:
        return column.map(lambda value: value.strip() if isinstance(value, str) else value)
    return column.str.strip() if isinstance(column.dtype, pd.StringDtype) else column


def lookalikes(column: pd.Series) -> list[object]:
    """Values that differ only by case, spaces or leading zeros."""
    if pd.api.types.is_numeric_dtype(column):
        return []
    values = pd.Series(column.unique())
    keys = values.astype(str).str.lower().str.replace(" ", "").str.lstrip("0")
    twice = keys[keys.duplicated()]
    return values[keys == twice.iloc[0]].tolist() if len(twice) else []


def _check_spelling(table: Table, id: str, tags: pd.Series) -> None:
    """Look for ids that would merge two individuals, or split one."""
    if pd.api.types.is_numeric_dtype(tags):
        # A spreadsheet shows and saves a number of 12 digits or more as 9.85121E+14.
        long = as_numbers(tags) >= 1e11
        rounded = long & all(float(f"{tag:.5e}") == tag for tag in tags[long].unique())
    else:
        texts = tags.astype(str).str.lower()
        table.refuse(texts == "", id, tags, _NEEDED)
        rounded = texts.str.fullmatch(r"\d([.,]\d+)?e\+\d\d").to_numpy()
    remedy = "A spreadsheet has probably rounded these long ids. Save the original ones as text."
    table.refuse(rounded, id, tags, remedy)
    if alike := lookalikes(tags):
        warn(
            f"The ids {quoted(alike)} differ only by case, spaces or leading zeros. They count as "
            "different individuals. If they are one, spell them alike."
        )


def _check_placeholder(table: Table, id: str, tags: pd.Series, codes: Index) -> None:
    """Look for a word that means no tag, or a tag that stands far more often than any other."""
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
    second, most = np.partition(counts, -2)[-2:]
    own = codes == counts.argmax()
    tag = tags.iloc[own.argmax()]
    is_usual = _STAND_IN.fullmatch(str(tag).removesuffix(".0"))
    if most >= (max(2 * second, 5) if is_usual else max(5 * second, 15)):
        warn(
            f"{id!r} is {quoted([tag])} in {table.name_rows(own)}, and no other id stands more "
            f"than {second:,} time{'s' * int(second > 1)}. It is taken for one individual. If it "
            "is a placeholder for those with no tag, remove those captures."
        )
