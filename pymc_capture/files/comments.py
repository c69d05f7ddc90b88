"""Sort out the lines that start with #.

Such a line can be a remark, a header as the R package secr writes it, a row that is commented out,
or a row whose id starts with #.
"""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as arrow

from custom_ops.kernels import Index, Mask
from pymc_capture.errors import warn
from pymc_capture.files.grid import Grid, filled, is_number

_SAMPLED_ROWS = 60
_MAX_LINES_INSPECTED = 1_000
_REMARK = r"^#(#|\s|$)"
_SPREADSHEET_ERROR = r"^#(N/A|[A-Z/0]+[!?])$"
# In "# of fish" the # means "number", and is part of the column's name.
_NUMBER_OF = re.compile(r"(?i)#\s?(of |caught|capt|recap|marked|seen|fish|animals|indiv|times).*")


def without_comments(
    grid: Grid, file: str, comment: str | None, header: int | None, has_header: bool
) -> tuple[Grid, int | None]:
    """Remove the comments from a grid. Return it with the header's line number, if that is known.

    ``comment`` and ``header`` are the options of ``pc.read``. A header that stands in a comment is
    kept, without its #.
    """
    if len(grid) == 0 or comment == "never":
        return grid, header
    if not arrow.any(arrow.starts_with(grid.columns[0], "#")).as_py():
        return grid, header
    lines = _HashLines(grid)
    remarks = lines.has_hash if comment == "always" else lines.remarks()
    header_row = None
    if header is not None:
        header_row = next(iter(_positions(lines.has_hash & (grid.lines == header))), None)
    elif has_header:
        header_row = lines.find_header(remarks)
    last_before_body = next(iter(_positions(~lines.has_hash)), -1) if has_header else -1
    if header_row is not None:
        last_before_body = header_row
        header = int(grid.lines[header_row])
        remarks = remarks & (lines.positions != header_row)
    if comment is None:
        remarks = remarks | lines.commented_rows(file, lines.positions > last_before_body, remarks)
    return (grid if header_row is None else lines.without_hash(header_row)).take(~remarks), header


class _HashLines:
    """The rows of a grid, measured so that comments can be told from data.

    A row's size counts its cells up to the last filled one. Its width, as in ``Grid.widths``,
    counts the empty cells at its end too.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.first_column = grid.columns[0]
        self.positions = np.arange(len(grid))
        is_error = _matches(self.first_column, _SPREADSHEET_ERROR)
        self.has_hash = _matches(self.first_column, "^#") & ~is_error
        self.sizes = np.zeros(len(grid), int)
        for k, column in enumerate(grid.columns):
            self.sizes[filled(column)] = k + 1
        self.rows_without_hash = rows = np.flatnonzero(~self.has_hash)
        # The later half of the rows lies below any titles, so it shows the shape of the data.
        data_rows = rows[len(rows) // 2 :] if len(rows) else [-1]
        self.data_size = self.sizes[data_rows].max()
        self.data_width = grid.widths[data_rows].max()
        self.is_hash_alone = _matches(self.first_column, "^#+$")
        # Where spaces separate the cells, the # of "# id sex" is a cell, but not a column.
        self.sizes_without_hash = self.sizes - (self.is_hash_alone & (grid.separator == " "))

    def _fits_table(self, sizes: Index) -> Mask:
        """Which rows could be a row of the table, or its header."""
        return (self.data_size <= sizes) & (sizes <= self.data_width)

    def remarks(self) -> Mask:
        """Which rows are remarks: those that start with "# " or "##".

        Any other row that starts with # is a remark too if it has the wrong number of cells.
        """
        is_full = self._fits_table(self.sizes)
        is_row = is_full | ((self.grid.widths == self.data_width) & (self.sizes > 1))
        remarks = self.has_hash & (_matches(self.first_column, _REMARK) | ~is_row)
        could_be_id = self.has_hash & is_full & ~self.is_hash_alone
        # If every row below the header starts with #, then the # is part of the ids.
        if len(self.rows_without_hash) <= 1 and could_be_id[-1] and could_be_id.sum() > 2:
            remarks &= ~(could_be_id & (self.positions > self.rows_without_hash.max(initial=0)))
        return remarks

    def find_header(self, remarks: Mask) -> int | None:
        """Find a header that starts with #, and return its position, or None if there is none.

        It is the last remark with a name for each column, unless the data have an ordinary header.
        """
        fits = self._fits_table(self.sizes_without_hash) | self._fits_table(self.sizes)
        candidate = None
        for position in range(min(len(self.grid), _MAX_LINES_INSPECTED)):
            if remarks[position]:
                if fits[position] and _could_be_names(self.grid.row(position)):
                    candidate = position
            elif self._is_data(position, remarks):
                return candidate
            elif fits[position]:
                return position if self.has_hash[position] else None  # such as #id
            else:
                candidate = None  # It is a title, or a header that lacks a name.
        return None

    def _is_data(self, position: int, remarks: Mask) -> bool:
        """Whether a row is data and not a header: it has a number, or a cell like one below it."""
        below = np.flatnonzero(~remarks & (self.positions > position))[:_SAMPLED_ROWS]
        for cell, column in zip(self.grid.row(position), self.grid.columns, strict=True):
            # With each run of digits as 0, ids such as A12 and A7 have the same shape.
            shapes = {re.sub(r"\d+", "0", other) for other in column.take(below).to_pylist()}
            if cell and (is_number(cell) or re.sub(r"\d+", "0", cell) in shapes):
                # Spaces split a title into cells too, so there the size must match as well.
                return self.grid.separator != " " or self.sizes[position] == self.data_size
        return False

    def without_hash(self, position: int) -> Grid:
        """The grid with the # taken off the header, unless it is a column's name or part of one."""
        row = self.grid.row(position)
        widths = self.grid.widths.copy()
        if not self.is_hash_alone[position]:
            row[0] = row[0] if _NUMBER_OF.fullmatch(row[0]) else row[0].lstrip("# ")
        elif self.sizes[position] > self.data_size and self.grid.separator == " ":
            # The # is a cell too many, so the names move one column to the left.
            row = [*row[1:], ""]
            widths[position] -= 1
        is_header = pa.array(self.positions == position)
        columns = [
            arrow.if_else(is_header, name, column)
            for name, column in zip(row, self.grid.columns, strict=True)
        ]
        return replace(self.grid, columns=columns, widths=widths)

    def commented_rows(self, file: str, in_body: Mask, remarks: Mask) -> Mask:
        """Find the rows of data that are commented out, and warn of each line that is in question.

        A row that starts with "#7" is commented out if 7 stands elsewhere in the first column.
        Otherwise "#7" is taken for its id.
        """
        line_numbers = self.grid.lines
        unsure = self.has_hash & in_body & ~remarks
        if unsure.sum() >= len(self.rows_without_hash):  # Most ids start with #.
            unsure = np.zeros_like(unsure)
        other_ids = self.first_column.take(self.rows_without_hash).combine_chunks()
        bare_ids = arrow.utf8_ltrim(self.first_column, "# ")
        commented_out = unsure & arrow.is_in(bare_ids, other_ids).to_numpy()
        # A remark with a cell for each column, and a number among them, may be data too.
        is_full_remark = in_body & remarks & self._fits_table(self.sizes_without_hash)
        full_remarks = _positions(is_full_remark)[:_MAX_LINES_INSPECTED]
        remarks_like_data = [
            position for position in full_remarks if not _could_be_names(self.grid.row(position))
        ]
        if lines := sorted([*line_numbers[commented_out], *line_numbers[remarks_like_data]]):
            warn(
                f"{_name_lines(lines)} of {file}: a row that starts with # is taken to be "
                "commented out, and is left out. If its tag starts so, give pc.read "
                'comment="never". To confirm it, give comment="always".'
            )
        if lines := line_numbers[unsure & ~commented_out].tolist():
            warn(
                f"{_name_lines(lines)} of {file}: a row that starts with # is read as data, with "
                'a tag that starts so. If it is commented out, give pc.read comment="always". To '
                'confirm it, give comment="never".'
            )
        return commented_out


def _positions(chosen: Mask) -> list[int]:
    """The positions at which a mask is true."""
    return np.flatnonzero(chosen).tolist()


def _matches(cells: pa.ChunkedArray, pattern: str) -> Mask:
    """Which cells contain a match of the pattern."""
    return arrow.match_substring_regex(cells, pattern).to_numpy()


def _could_be_names(row: list[str]) -> bool:
    """Whether a row could be a header, because none of its cells is a number."""
    return not any(is_number(cell.lstrip("#")) for cell in row)


def _name_lines(lines: list[int]) -> str:
    """Name the first few of these lines for a message, as in "Lines 3, 8"."""
    more = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
    return f"Line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:5]))}{more}"
