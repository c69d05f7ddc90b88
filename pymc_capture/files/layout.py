"""Find the table in a grid of cells: its header and its rows, apart from titles and totals."""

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
    grid: Grid,
    file: str,
    header: int | None = None,
    names: Sequence[str] | None = None,
    na_values: Sequence[str] = (),
) -> tuple[list[str], Grid]:
    """Split a grid into the column names and the rows of data, and check both.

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
        titles = [str(name) for name in names]
        body = grid
    else:
        if header is not None and header not in grid.lines:
            raise DataError(f"header={header!r}, but {file} has nothing in that line.")
        if header is None:
            header_row = _find_header(grid, file)
        else:
            header_row = int(np.argmax(grid.lines == header))
        titles = grid.row(header_row)
        body = grid.take(slice(header_row + 1, None))
        # In a text file, drop the padding, so that rows longer than the header can be noticed.
        if grid.separator is not None:
            titles = titles[: grid.widths[header_row]]
        if _has_row_names(titles, body, file):
            titles = ["", *titles]
    _check_widths(len(titles), body, file)
    titles, body = _name_columns(titles, body, file)
    _check_rows(titles, body, file)
    _check_units(body, file, na_values)
    return titles, body


def _find_header(grid: Grid, file: str) -> int:
    """Find the position of the header: the first row that is about as full as those below it."""
    head = zip(*(column[:_SAMPLED_ROWS].to_pylist() for column in grid.columns), strict=True)
    rows = [[cell for cell in row if cell] for row in head]
    sizes = np.array([len(row) for row in rows])
    # The median number of filled cells in the later half of the rows, below any titles.
    usual_size = np.sort(sizes[len(rows) // 2 :])[(len(rows) - 1) // 4]
    has_no_number = [not any(map(is_number, row)) for row in rows]

    def is_header(position: int) -> bool:
        if sizes[position] >= usual_size and 2 * sizes[position] > sizes.max():
            return True
        # A header can lack a name or two: that of R's row names, or of a column of notes.
        if all(has_no_number[position:]):
            return bool(
                sizes[position] > 1
                and sizes[position] == usual_size - 1
                and position + 1 < len(rows)
            )
        has_fuller_below = any(
            has_no_number[k] and sizes[k] > sizes[position] for k in range(position + 1, len(rows))
        )
        is_title = sizes[position] == 1 and sizes[position + 1 :].max(initial=0) > 2
        return (
            has_no_number[position]
            and not has_fuller_below
            and not is_title
            and 2 * sizes[position] >= usual_size
        )

    header_row = next((k for k in range(len(rows)) if is_header(k)), 0)
    # Above a narrow table, a title is as full as the header. An empty line sets it apart.
    after_empty_line = np.flatnonzero(np.diff(grid.lines[:10]) > 1) + 1
    if (
        usual_size <= 2
        and len(after_empty_line)
        and header_row < after_empty_line[-1] < len(rows) - 1
    ):
        last_block = int(after_empty_line[-1])
        if (
            has_no_number[last_block]
            and not any(has_no_number[last_block + 1 :])
            and rows[last_block] != rows[header_row]
        ):
            header_row = last_block if sizes[last_block] >= usual_size else header_row

    numbers = [cell for cell in rows[header_row] if is_number(cell)]
    # Occasions and years are fair names for columns; they come in rising order.
    labels = [int(cell) for cell in numbers if re.fullmatch("[1-9][0-9]{0,7}", cell)]
    if (
        len(numbers) == sizes[header_row]
        or len(numbers) > len(labels)
        or labels != sorted(set(labels))
    ):
        raise DataError(
            f"Line {grid.lines[header_row]} of {file} looks like data, not a header: "
            f"{_quote_row(rows[header_row])}. Add one, or give pc.read names=[...]: secr's are "
            "Session, ID, Occasion and Detector. If there is one, give its line as header=."
        )
    # Titles of one cell are dropped silently. Anything else above the header may be data.
    if not all(sizes[k] == 1 and has_no_number[k] for k in range(header_row)) or (
        all(has_no_number) and any(sizes[:header_row] > 1)
    ):
        warn(
            f"Line {grid.lines[header_row]} of {file} is taken for the header, and what stands "
            f"above it is left out, starting with {_quote_row(rows[0])}. To choose the line, "
            "give pc.read header=."
        )
    return header_row


def _has_row_names(titles: list[str], body: Grid, file: str) -> bool:
    """Whether each row starts with a row name that the header lacks, as R's write.table writes."""
    if len(body) == 0 or (body.widths != len(titles) + 1).any() or body.separator is None:
        return False
    first = body.columns[0]
    last = body.columns[len(titles)]
    if not filled(last).all() or len(first.unique()) < len(body):
        return False
    # A decimal comma in a comma-separated file adds a cell to each row too.
    if body.separator == "," and _all_match(last, "[0-9]+"):
        return False
    # Spaces and numbered rows are R's defaults, which need no warning.
    if body.separator != " " or not _all_match(first, "[0-9]+"):
        warn(
            f"Each row of {file} has one more cell than the header. The first is taken for a row "
            f"name, as R writes it, so {titles[0]!r} starts with {body.row(0)[1]!r}."
        )
    return True


def _check_widths(width: int, body: Grid, file: str) -> None:
    """Refuse a row of a text file whose cells cannot be matched to the ``width`` column names."""
    if body.separator is None:
        return
    uneven = np.zeros(len(body), dtype=bool)
    for column in body.columns[width:]:
        uneven |= filled(column)
    short = body.widths < width
    if body.separator == " ":
        uneven |= short  # there is no telling which cell is absent
    if uneven.any():
        position = int(uneven.argmax())
        raise DataError(
            f"Line {body.lines[position]} of {file} has {body.widths[position]} cells, but there "
            f"are {width} column names: {_quote_row(body.row(position))}. Write NA in a gap, and "
            f"put quotes around a value that holds the separator {body.separator!r}, "
            "or give pc.read separator=."
        )


def _name_columns(titles: list[str], body: Grid, file: str) -> tuple[list[str], Grid]:
    """Give each column a unique name, and leave out those with neither name nor values."""
    titles = [" ".join(title.split()) for title in titles]
    named_width = max((k + 1 for k, title in enumerate(titles) if title), default=0)
    short = body.widths < named_width
    if body.separator is not None and short.any():
        position = int(short.argmax())
        warn(
            f"{file} has fewer cells than column names in {short.sum():,} of its rows, first in "
            f"line {body.lines[position]}: {_quote_row(body.row(position))}. The last columns "
            "are left missing."
        )
    empty = pa.chunked_array([pa.repeat("", len(body))])
    title_counts = Counter(titles)
    kept = {}
    for k, title in enumerate(titles):
        column = body.columns[k] if k < len(body.columns) else empty
        if not title and not filled(column).any():
            continue
        name = title
        if not title and k == 0:
            name = "row_name"
        elif not title or title_counts[title] > 1:
            name = f"{title or 'column'}_{k + 1}"
        while name != title and name in title_counts:
            name += "_"
        if name != title and (title or k > 0):
            cause = f"shares the name {title!r}" if title else "has values but no name"
            warn(f"Column {k + 1} of {file} {cause}. It is called {name!r}.")
        kept[name] = column
    # In a table of one column, an empty line could have been a missing value.
    if len(kept) == 1 and len(body) and body.lines[-1] - body.lines[0] >= len(body):
        warn(f"{file} has one column, and its empty lines are left out. Write NA for a gap.")
    return list(kept), replace(body, columns=list(kept.values()))


def _check_rows(titles: list[str], body: Grid, file: str) -> None:
    """Refuse rows that would pass for an individual: a second header, or a total."""
    if len(body) == 0:
        return
    # Only the last columns are compared, since the first name may have lost a # or been made up.
    repeated = np.ones(len(body), dtype=bool)
    for title, column in list(zip(titles, body.columns, strict=True))[-3:]:
        if repeated.any():
            repeated &= arrow.equal(column, title).to_numpy()
    if repeated.any() and not all(map(is_number, titles[-3:])):
        raise DataError(f"Line {body.lines[repeated][0]} of {file} repeats the header. Delete it.")
    for position in range(max(len(body) - 3, 1), len(body)):
        row = body.row(position)
        k = next((k for k, cell in enumerate(row) if cell and not is_number(cell)), 0)
        # A word such as "total" marks no summary if it stands earlier in its column, as a factor's
        # level would. Nor does it after other cells, as a note would, unless a column adds up.
        if (
            re.fullmatch(_SUMMARY, row[k])
            and arrow.index(body.columns[k], row[k]).as_py() == position
            and (not any(row[:k]) or any(map(_ends_in_total, body.columns)))
        ):
            raise DataError(
                f"Line {body.lines[position]} of {file} looks like a summary, not data: "
                f"{_quote_row(row)}. Delete it, or reword {row[k]!r}."
            )
    # A row of totals without a label could be a coincidence, so it only gets a warning.
    if len(body) > 4:
        totals = [
            _ends_in_total(column) for column in body.columns if is_number(column[-1].as_py())
        ]
        if totals and all(totals) and (len(totals) > 1 or "" in row):
            warn(
                f"The numbers in line {body.lines[-1]} of {file} are the sums of those above. It "
                "is read as data. If it is a row of totals, delete it."
            )


def _ends_in_total(column: pa.ChunkedArray) -> bool:
    """Whether the last cell of a column is the sum of the numbers above it."""
    last = column[-1].as_py()
    if not re.fullmatch("[0-9]+([.][0-9]+)?", last):
        return False
    # A few rows nearly always settle it, which saves converting a long column.
    for above in (column[-_SAMPLED_ROWS:-1], column[:-1]):
        values = above.filter(arrow.match_substring_regex(above, "^[0-9]+([.][0-9]+)?$"))
        numbers = values.cast(pa.float64()).to_numpy()
        if numbers.sum() > float(last) * 1.001:
            return False
    return bool((numbers > 0).sum() > 1 and np.isclose(numbers.sum(), float(last), rtol=1e-4))


def _check_units(body: Grid, file: str, na_values: Sequence[str]) -> None:
    """Refuse a first row that has words, such as units, above columns of numbers or dates."""
    if len(body) < 3:
        return
    first_row = ["" if cell in (".", "NA", *na_values) else cell for cell in body.row(0)]
    if any(is_number(cell) or re.fullmatch(_DATE, cell) for cell in first_row):
        return
    above_numbers = [
        cell
        for cell, column in zip(first_row, body.columns, strict=True)
        if all(map(is_number, column[1:_SAMPLED_ROWS].to_pylist()))
    ]
    words = [cell for cell in above_numbers if cell]
    # A single word above numbers may be a mistyped value. It is taken for a unit only if the table
    # has another column of numbers or dates, or if a cell of the row stands in brackets.
    in_brackets = any(re.fullmatch(r"[(\[].*[)\]]", cell) for cell in first_row)
    above_dates = [
        cell
        for cell, column in zip(first_row, body.columns, strict=True)
        if _all_match(column[1:_SAMPLED_ROWS], _DATE)
    ]
    if above_dates and not any(re.search("[0-9]", cell) for cell in first_row):
        words += [cell for cell in above_dates if cell]
    if words and (len(above_numbers) > 1 or above_dates or in_brackets):
        raise DataError(
            f"Line {body.lines[0]} of {file} has words above numbers or dates: "
            f"{_quote_row(first_row)}. If they are units, delete the line. If they are the names, "
            "give pc.read header=."
        )


def _all_match(column: pa.ChunkedArray, pattern: str) -> bool:
    """Whether every cell matches the pattern from start to end."""
    return arrow.all(arrow.match_substring_regex(column, f"^({pattern})$")).as_py()


def _quote_row(cells: list[str]) -> str:
    """Quote the cells of a row for a message, cut to 70 characters."""
    text = " | ".join(cells).strip(" |")
    return repr(text if len(text) <= 70 else text[:67] + "...")
