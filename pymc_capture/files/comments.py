"""Lines that start with #: remarks, a header as secr writes it, or tags that start so."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as arrow

from custom_ops.kernels import Index, Mask
from pymc_capture.errors import warn
from pymc_capture.files.grid import Grid, filled, is_number

_SAMPLED_ROWS = 60
_MOST_COMMENTS = 1_000  # that are looked into
_REMARK = r"^#(#|\s|$)"
_SPREADSHEET_ERROR = r"^#(N/A|[A-Z/0]+[!?])$"
# Here the mark means "number", and is part of the column's name.
_NUMBER_OF = re.compile(r"(?i)#\s?(of |caught|capt|recap|marked|seen|fish|animals|indiv|times).*")


def without_comments(
    grid: Grid, file: str, comment: str | None, header: int | None, has_header: bool
) -> tuple[Grid, int | None]:
    """The rows that are not comments, and the line of the header if a comment held it."""
    if len(grid) == 0 or comment == "never":
        return grid, header
    if not arrow.any(arrow.starts_with(grid.columns[0], "#")).as_py():
        return grid, header
    lines = _Lines(grid)
    remarks = lines.marked if comment == "always" else lines.remarks()
    at = None
    if header is not None:
        at = next(iter(_places(lines.marked & (grid.lines == header))), None)
    elif has_header:
        at = lines.header(remarks)
    start = next(iter(_places(~lines.marked)), -1) if has_header else -1
    if at is not None:
        start, header, remarks = at, int(grid.lines[at]), remarks & (lines.places != at)
    if comment is None:
        remarks = remarks | lines.commented_rows(file, lines.places > start, remarks)
    return (grid if at is None else lines.unmarked(at)).take(~remarks), header


class _Lines:
    """``sizes`` count each row's cells up to its last filled one. ``width`` is that of the data."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.first, self.places = grid, grid.columns[0], np.arange(len(grid))
        self.marked = _matches(self.first, "^#") & ~_matches(self.first, _SPREADSHEET_ERROR)
        self.sizes = np.zeros(len(grid), int)
        for k, column in enumerate(grid.columns):
            self.sizes[filled(column)] = k + 1
        self.plain = np.flatnonzero(~self.marked)
        data = self.plain[len(self.plain) // 2 :] if len(self.plain) else [-1]  # below any titles
        self.width, self.cells = self.sizes[data].max(), grid.widths[data].max()
        self.is_mark_alone = _matches(self.first, "^#+$")
        self.bare_sizes = self.sizes - (self.is_mark_alone & (grid.separator == " "))

    def _fits(self, sizes: Index) -> Mask:
        """Which rows could be a row of the table, or its header."""
        return (self.width <= sizes) & (sizes <= self.cells)

    def remarks(self) -> Mask:
        """Those that say so with a space after the mark, or that could be no row."""
        is_full = self._fits(self.sizes)
        is_row = is_full | ((self.grid.widths == self.cells) & (self.sizes > 1))
        remarks = self.marked & (_matches(self.first, _REMARK) | ~is_row)
        tagged = self.marked & is_full & ~self.is_mark_alone
        # Where only the header is without the mark, it belongs to the tags.
        if len(self.plain) <= 1 and tagged[-1] and tagged.sum() > 2:
            remarks &= ~(tagged & (self.places > self.plain.max(initial=0)))
        return remarks

    def header(self, remarks: Mask) -> int | None:
        """The last comment with a name for each column, if the data have no header of their own."""
        fits, named = self._fits(self.bare_sizes) | self._fits(self.sizes), None
        for at in range(min(len(self.grid), _MOST_COMMENTS)):
            if remarks[at]:
                named = at if fits[at] and _is_names(self.grid.row(at)) else named
            elif self._is_data(at, remarks):
                return named
            elif fits[at]:
                return at if self.marked[at] else None  # such as #id
            else:
                named = None  # It is a title, or a header that lacks a name.
        return None

    def _is_data(self, at: int, remarks: Mask) -> bool:
        """Whether a full row has a number, or a cell that is like one below it."""
        below = np.flatnonzero(~remarks & (self.places > at))[:_SAMPLED_ROWS]
        for cell, column in zip(self.grid.row(at), self.grid.columns, strict=True):
            shapes = {re.sub(r"\d+", "0", other) for other in column.take(below).to_pylist()}
            if cell and (is_number(cell) or re.sub(r"\d+", "0", cell) in shapes):
                return self.grid.separator != " " or self.sizes[at] == self.width
        return False

    def unmarked(self, at: int) -> Grid:
        """The grid, with the mark taken off one row. A column may also be called "#"."""
        row, widths = self.grid.row(at), self.grid.widths.copy()
        if not self.is_mark_alone[at]:
            row[0] = row[0] if _NUMBER_OF.fullmatch(row[0]) else row[0].lstrip("# ")
        elif self.sizes[at] > self.width and self.grid.separator == " ":
            row, widths[at] = [*row[1:], ""], widths[at] - 1
        here, cells = pa.array(self.places == at), zip(row, self.grid.columns, strict=True)
        columns = [arrow.if_else(here, *pair) for pair in cells]
        return replace(self.grid, columns=columns, widths=widths)

    def commented_rows(self, file: str, in_body: Mask, remarks: Mask) -> Mask:
        """Tell of each line that could be a row or a comment. Gives those to leave out too.

        "#7" was commented out if 7 stands elsewhere in its column, and is otherwise a tag.
        """
        unsure, numbers = self.marked & in_body & ~remarks, self.grid.lines
        if unsure.sum() >= len(self.plain):  # Most tags start so.
            unsure = np.zeros_like(unsure)
        others = self.first.take(self.plain).combine_chunks()
        hidden = unsure & arrow.is_in(arrow.utf8_ltrim(self.first, "# "), others).to_numpy()
        full = _places(in_body & remarks & self._fits(self.bare_sizes))[:_MOST_COMMENTS]
        rows = [at for at in full if not _is_names(self.grid.row(at))]
        if lines := sorted([*numbers[hidden], *numbers[rows]]):
            warn(
                f"{_listed(lines)} of {file}: a row that starts with # is taken to be commented "
                'out, and is left out. If its tag starts so, give pc.read comment="never". To '
                'confirm it, give comment="always".'
            )
        if lines := numbers[unsure & ~hidden].tolist():
            warn(
                f"{_listed(lines)} of {file}: a row that starts with # is read as data, with a tag "
                'that starts so. If it is commented out, give pc.read comment="always". To confirm '
                'it, give comment="never".'
            )
        return hidden


def _places(chosen: Mask) -> list[int]:
    return np.flatnonzero(chosen).tolist()


def _matches(cells: pa.ChunkedArray, pattern: str) -> Mask:
    return arrow.match_substring_regex(cells, pattern).to_numpy()


def _is_names(row: list[str]) -> bool:
    return not any(is_number(cell.lstrip("#")) for cell in row)


def _listed(lines: list[int]) -> str:
    more = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
    return f"Line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:5]))}{more}"
