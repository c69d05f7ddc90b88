"""Find the table in a grid: its header, its rows, and what is neither."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as arrow

from pymc_capture.errors import DataError, warn
from pymc_capture.files.grid import Grid, filled, is_number

_SAMPLED_ROWS = 60
_DATE = r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}([ T].*)?"
_SUMMARY = r"(?i)((grand |sub-?)?tota(ls?|al|le|ux)|sum(me|a)?|gesamt|mean|average)( .*|:)?"


def find_table(
    grid: Grid, file: str, header: int | None = None, names: Sequence[str] | None = None
) -> tuple[list[str], Grid]:
    """The column names, and the rows of data.

    >>> rows = [(1, ["Spring survey"]), (2, ["id", "captures"]), (3, ["a", "2"])]
    >>> names, body = find_table(Grid.of_rows(rows, "birds.csv"), "birds.csv")
    >>> names, body.row(0)
    (['id', 'captures'], ['a', '2'])
    """
    if len(grid) == 0:
        raise DataError(f"{file} is empty.")
    if names is not None:
        if header is not None or isinstance(names, str):
            raise DataError("names= is a list of column names, for a file that has no header.")
        titles, body = [str(name) for name in names], grid
    else:
        if header is not None and header not in grid.lines:
            raise DataError(f"header={header!r}, but {file} has nothing in that line.")
        at = _find_header(grid, file) if header is None else int(np.argmax(grid.lines == header))
        titles, body = grid.row(at), grid.take(slice(at + 1, None))
        if grid.separator is not None:
            titles = titles[: grid.widths[at]]
        if _has_row_names(titles, body, file):
            titles = ["", *titles]
    _check_widths(len(titles), body, file)
    titles, body = _name_columns(titles, body, file)
    _check_rows(titles, body, file)
    return titles, body


def _find_header(grid: Grid, file: str) -> int:
    """The first row that is about as full as those below it."""
    head = zip(*(column[:_SAMPLED_ROWS].to_pylist() for column in grid.columns), strict=True)
    rows = [[cell for cell in row if cell] for row in head]
    sizes = np.array([len(row) for row in rows])
    usual = np.sort(sizes[len(rows) // 2 :])[(len(rows) - 1) // 4]
    wordy = [not any(map(is_number, row)) for row in rows]

    def is_header(at: int) -> bool:
        if sizes[at] >= usual and 2 * sizes[at] > sizes.max():
            return True
        # A header can lack a name or two: that of R's row names, or of a column of notes.
        if all(wordy[at:]):
            return bool(sizes[at] > 1 and sizes[at] == usual - 1 and at + 1 < len(rows))
        fuller = any(wordy[k] and sizes[k] > sizes[at] for k in range(at + 1, len(rows)))
        titled = sizes[at] == 1 and sizes[at + 1 :].max(initial=0) > 2
        return wordy[at] and not fuller and not titled and 2 * sizes[at] >= usual

    at = next((k for k in range(len(rows)) if is_header(k)), 0)
    # Above a narrow table, a title is as full as the header. An empty line sets it apart.
    gaps = np.flatnonzero(np.diff(grid.lines[:10]) > 1) + 1
    if usual <= 2 and len(gaps) and at < gaps[-1] < len(rows) - 1:
        after = int(gaps[-1])
        if wordy[after] and not any(wordy[after + 1 :]) and rows[after] != rows[at]:
            at = after if sizes[after] >= usual else at

    numbers = [cell for cell in rows[at] if is_number(cell)]
    # Occasions and years are fair names for columns; they come in rising order.
    labels = [int(cell) for cell in numbers if re.fullmatch("[1-9][0-9]{0,7}", cell)]
    if len(numbers) == sizes[at] or len(numbers) > len(labels) or labels != sorted(set(labels)):
        raise DataError(
            f"Line {grid.lines[at]} of {file} looks like data, not a header: {_show(rows[at])}. "
            "Add one, or give pc.read names=[...]. If there is one, give its line as header=."
        )
    if not all(sizes[k] == 1 and wordy[k] for k in range(at)) or (
        all(wordy) and any(sizes[:at] > 1)
    ):
        warn(
            f"Line {grid.lines[at]} of {file} is taken for the header, and what stands above it is "
            f"left out, starting with {_show(rows[0])}. To choose the line, give pc.read header=."
        )
    return at


def _has_row_names(titles: list[str], body: Grid, file: str) -> bool:
    """R's write.table gives every row one more cell than the header."""
    if len(body) == 0 or (body.widths != len(titles) + 1).any() or body.separator is None:
        return False
    first, last = body.columns[0], body.columns[len(titles)]
    if not filled(last).all() or len(first.unique()) < len(body):
        return False
    # A decimal comma in a comma-separated file adds a cell to each row too.
    if body.separator == "," and _all_match(last, "[0-9]+"):
        return False
    if body.separator != " " or not _all_match(first, "[0-9]+"):
        warn(
            f"Each row of {file} has one more cell than the header. The first is taken for a row "
            f"name, as R writes it, so {titles[0]!r} starts with {body.row(0)[1]!r}."
        )
    return True


def _check_widths(width: int, body: Grid, file: str) -> None:
    if body.separator is None:
        return
    uneven = np.zeros(len(body), dtype=bool)
    for column in body.columns[width:]:
        uneven |= filled(column)
    short = body.widths < width
    if body.separator == " ":
        uneven |= short  # there is no telling which cell is absent
    if uneven.any():
        at = int(uneven.argmax())
        raise DataError(
            f"Line {body.lines[at]} of {file} has {body.widths[at]} cells, but there are {width} "
            f"column names: {_show(body.row(at))}. Write NA in a gap, and put quotes around a "
            f"value that holds the separator {body.separator!r}, or give pc.read separator=."
        )


def _name_columns(titles: list[str], body: Grid, file: str) -> tuple[list[str], Grid]:
    """Give each column a name of its own, and leave out those with neither name nor values."""
    titles = [" ".join(title.split()) for title in titles]
    named = max((k + 1 for k, title in enumerate(titles) if title), default=0)
    short = body.widths < named
    if body.separator is not None and short.any():
        at = int(short.argmax())
        warn(
            f"{file} has fewer cells than column names in {short.sum():,} of its rows, first in "
            f"line {body.lines[at]}: {_show(body.row(at))}. The last columns are left missing."
        )
    empty = pa.chunked_array([pa.repeat("", len(body))])
    uses = Counter(titles)
    kept = {}
    for k, title in enumerate(titles):
        column = body.columns[k] if k < len(body.columns) else empty
        if not title and not filled(column).any():
            continue
        name = title
        if not title and k == 0:
            name = "row_name"
        elif not title or uses[title] > 1:
            name = f"{title or 'column'}_{k + 1}"
        while name != title and name in uses:
            name += "_"
        if name != title and (title or k > 0):
            cause = f"shares the name {title!r}" if title else "has values but no name"
            warn(f"Column {k + 1} of {file} {cause}. It is called {name!r}.")
        kept[name] = column
    if len(kept) == 1 and len(body) and body.lines[-1] - body.lines[0] >= len(body):
        warn(f"{file} has one column, and its empty lines are left out. Write NA for a gap.")
    return list(kept), replace(body, columns=list(kept.values()))


def _check_rows(titles: list[str], body: Grid, file: str) -> None:
    """Refuse rows that would pass for an individual: a second header, or a total."""
    if len(body) == 0:
        return
    repeated = np.ones(len(body), dtype=bool)
    for title, column in list(zip(titles, body.columns, strict=True))[-3:]:
        if repeated.any():
            repeated &= arrow.equal(column, title).to_numpy()
    if repeated.any() and not all(map(is_number, titles[-3:])):
        raise DataError(f"Line {body.lines[repeated][0]} of {file} repeats the header. Delete it.")
    for at in range(max(len(body) - 3, 1), len(body)):
        row = body.row(at)
        k = next((k for k, cell in enumerate(row) if cell and not is_number(cell)), 0)
        # A level has stood in its column before, and a remark follows the row's own values.
        if (
            re.fullmatch(_SUMMARY, row[k])
            and arrow.index(body.columns[k], row[k]).as_py() == at
            and (not any(row[:k]) or any(map(_is_total, body.columns)))
        ):
            raise DataError(
                f"Line {body.lines[at]} of {file} looks like a summary, not data: {_show(row)}. "
                f"Delete it, or reword {row[k]!r}."
            )
    if len(body) > 4:
        totals = [_is_total(column) for column in body.columns if is_number(column[-1].as_py())]
        if totals and all(totals) and (len(totals) > 1 or "" in row):
            warn(
                f"The numbers in line {body.lines[-1]} of {file} are the sums of those above. It "
                "is read as data. If it is a row of totals, delete it."
            )
    _check_units(body, file)


def _is_total(column: pa.ChunkedArray) -> bool:
    last = column[-1].as_py()
    if not re.fullmatch("[0-9]+([.][0-9]+)?", last):
        return False
    # A few rows nearly always settle it, which saves converting a long column.
    for part in (column[-_SAMPLED_ROWS:-1], column[:-1]):
        values = part.filter(arrow.match_substring_regex(part, "^[0-9]+([.][0-9]+)?$"))
        numbers = values.cast(pa.float64()).to_numpy()
        if numbers.sum() > float(last) * 1.001:
            return False
    return bool((numbers > 0).sum() > 1 and np.isclose(numbers.sum(), float(last), rtol=1e-4))


def _check_units(body: Grid, file: str) -> None:
    first = body.row(0)
    numeric = [
        cell
        for cell, column in zip(first, body.columns, strict=True)
        if len(body) > 2 and all(map(is_number, column[1:_SAMPLED_ROWS].to_pylist()))
    ]
    words = [cell for cell in numeric if cell not in ("", ".", "NA") and not is_number(cell)]
    # Above dates there is no second column of numbers, but a unit often stands in brackets.
    in_brackets = any(re.fullmatch(r"[(\[].*[)\]]", cell) for cell in first)
    dated = [
        cell
        for cell, column in zip(first, body.columns, strict=True)
        if len(body) > 2 and _all_match(column[1:_SAMPLED_ROWS], _DATE)
    ]
    if dated and not any(re.search("[0-9]", cell) for cell in first):
        words += [cell for cell in dated if cell not in ("", ".", "NA")]
    if words and (len(numeric) > 1 or dated or in_brackets) and not any(map(is_number, first)):
        raise DataError(
            f"Line {body.lines[0]} of {file} has words above numbers or dates: {_show(first)}. "
            "If they are units, delete the line. If they are the names, give pc.read header=."
        )


def _all_match(column: pa.ChunkedArray, pattern: str) -> bool:
    return arrow.all(arrow.match_substring_regex(column, f"^({pattern})$")).as_py()


def _show(cells: list[str]) -> str:
    text = " | ".join(cells).strip(" |")
    return repr(text if len(text) <= 70 else text[:67] + "...")
