"""Notice where a table would count someone twice: a repeated id, or a row of totals."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from custom_ops.kernels import Array, Mask
from pymc_capture.errors import quoted
from pymc_capture.tables.table import Table, cells_where
from pymc_capture.tables.tags import PLACE, trimmed
from pymc_capture.tables.watching import note_ids

_WHO = (
    r"patient|person|case|subject|participant|client|individual|indiv|animal|fish|bird|victim|"
    r"(ear|pit)?[ _.]?tag|ring|band|chip|microchip|nhs"
)
ID_COLUMN = re.compile(
    rf"(?i)\s*(({_WHO}|unique|study|national)?[ _.]?(id|identifier)|({_WHO})[ _.]?"
    r"(no\.?|nr|num(ber)?|code|#)?|uid|pid|mrn|(full[ _.]?)?name)\s*"
)
_ID_VALUE = re.compile(r"[A-Za-z]{1,5}[-_ ]?\d{3,}")
_MARGIN = re.compile(
    r"(?i)\W*((grand |sub-?)?totals?( .*)?|.* total|all( .*)?|sum|overall|combined|pooled|"
    r"both sexes|gesamt|summe|totaal|totale|ensemble)\W*"
)
_ONLY = re.compile(r"(?i)(.*[^a-z])?(only|just|unique|exclusive|unmarked|new)([^a-z].*)?|.+only")


def repeated_ids(table: Table, used: Sequence[str]) -> list[str]:
    """Warn if an id stands in several rows of a table that should have one for each individual.

    ``used`` names the columns of captures.
    """
    table = table.with_index_as_columns()
    name = next(iter(id_like_columns(table, used)), None)
    if name is None:
        return []
    ids = trimmed(table.column(name))
    repeats = (ids.duplicated() & ids.notna()).to_numpy()
    if repeats.any() and (scope := _scope(table, name, used)):
        note_ids(table.frame[[*scope, name]])
        return []
    note_ids(ids.to_frame())
    if not repeats.any():
        return []
    example = ids[repeats].iloc[0]
    count = ids[repeats].nunique()
    return [
        f"{count:,} id{'s' * (count > 1)} of {name!r} repeat{'s' * (count == 1)}, such as "
        f"{quoted([example])} in {table.name_rows(ids.isin([example]))}. Each row counts as "
        "another individual, which makes N too high. Merge the rows of each individual. If each "
        "row is one capture, the table is a log: see pc.to_histories, pc.to_counts and pc.to_lists."
    ]


def id_like_columns(table: Table, used: Iterable[str]) -> list[str]:
    """The unused columns that seem to identify individuals, by their names or by their values."""
    names = table.unused(used)
    named = [name for name in names if ID_COLUMN.fullmatch(name)]
    named = [name for name in named if _share_distinct(table, name) > 0.1]  # not a yes/no column
    return named or [name for name in names if _holds_codes(table, name)]


def _share_distinct(table: Table, name: str) -> float:
    """The share of the first rows whose value no earlier row has."""
    head = table.head(name)
    return len(set(head)) / len(head) if len(set(head)) > 2 else 0.0


def _holds_codes(table: Table, name: str) -> bool:
    """Whether a column is of codes such as P00123, most of them different."""
    if len(table) < 20 or not table.is_text(name) or PLACE.fullmatch(name):
        return False
    are_codes = all(_ID_VALUE.fullmatch(str(value)) for value in table.head(name))
    return are_codes and table.column(name).nunique() > 0.7 * len(table)


def _scope(table: Table, id: str, used: Sequence[str]) -> list[str]:
    """Find columns, such as the site, within which no id repeats. Tags were reused across them."""
    places = [name for name in table.unused([id, *used]) if PLACE.fullmatch(name)]
    candidates = [[name] for name in places] + [places]
    # A table that was made from a log opens with its ids, in up to three columns.
    first_capture = min(table.names.index(str(table.find(name))) for name in used)
    if table.names.index(id) < first_capture <= 3:
        candidates.append([name for name in table.names[:first_capture] if name != id])
    for columns in filter(None, candidates):
        is_coarse = 2 * len(table.frame[columns].drop_duplicates()) <= len(table)
        if is_coarse and not table.frame[[*columns, id]].duplicated().any():
            return columns
    return []


def margin_labels(labels: pd.Series) -> Mask:
    """Which labels are words such as "Total" and "All"."""
    return cells_where(labels, _MARGIN.fullmatch)


def refuse_margins(table: Table, amounts: Array, *, single: bool = False) -> None:
    """Refuse rows that are labelled as totals, and whose ``amounts`` add up to those of the rest.

    With ``single`` the total must be one row, since in a table of individuals a level called
    "Total" may balance the others by chance.
    """
    if single and 2 * amounts.max() != amounts.sum():
        return
    table = table.with_index_as_columns()
    for name in filter(table.is_text, table.unused([])):
        if not (is_margin := margin_labels(table.column(name))).any():
            continue
        # With subtotals and a grand total, everyone is in the margins twice.
        times = amounts[is_margin].sum() / max(amounts[~is_margin].sum(), 1e-300)
        if times in (1, 2) and not (single and is_margin.sum() > 1):
            remedy = "That is the sum of the other rows, so all would be counted twice. Delete it."
            table.refuse(is_margin, name, table.column(name), remedy)


def exclusive_catches(caught: Iterable[str], recaptured: Iterable[str]) -> list[str]:
    """Warn of columns that are given as whole catches, but seem to leave out the recaptures."""
    if not (names := [name for name in caught if _ONLY.fullmatch(name)]):
        return []
    return [
        f"By name, {quoted(names)} leave out those in {quoted(recaptured)}. But each is taken for "
        f"a whole sample, with them in it. If so, N is too low: add {quoted(recaptured)} to each."
    ]
