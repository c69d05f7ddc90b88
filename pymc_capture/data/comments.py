"""Lines that start with #: remarks, a header as secr writes it, or tags that start so."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as arrow

from custom_ops.kernels import Mask
from pymc_capture.data.grid import Grid, filled, is_number
from pymc_capture.errors import warn

_SAMPLED_ROWS = 60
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
    first = grid.columns[0]
    if not (marked := arrow.starts_with(first, "#").to_numpy()).any():
        return grid, header
    marked = marked & ~_matches(first, _SPREADSHEET_ERROR)
    sizes = np.max([filled(column) * (k + 1) for k, column in enumerate(grid.columns)], axis=0)
    plain = np.flatnonzero(~marked)[:_SAMPLED_ROWS]
    width = int(sizes[plain].max()) if len(plain) else int(sizes[-1])
    # How many cells each line would have without its mark.
    bare = sizes - (_matches(first, "^#+$") & (grid.separator == " "))

    remarks = marked
    if comment is None:
        is_row = (sizes == width) | ((grid.widths == width) & (grid.separator not in (None, " ")))
        remarks = marked & (_matches(first, _REMARK) | ~(is_row & ((sizes > 1) | (width == 1))))
        tagged = marked & (sizes == width) & (bare == width) & ~_matches(first, "^#+$")
        # Where hardly a row is without the mark, it belongs to the tags.
        if len(plain) <= 1 and tagged[-1] and tagged.sum() > 2:
            remarks = remarks & ~(tagged & (np.arange(len(grid)) > (plain[0] if len(plain) else 0)))
    if header is not None:
        at = next(iter(np.flatnonzero(marked & (grid.lines == header))), None)
    else:
        at = (
            _header(grid, marked, remarks, (bare == width) | (sizes == width))
            if has_header
            else None
        )
    if at is not None:
        grid, header = (
            _unmarked(grid, at, sizes[at] > width or grid.separator is None),
            int(grid.lines[at]),
        )
        remarks = remarks & (np.arange(len(grid)) != at)
    start = at if at is not None else plain[0] if len(plain) and has_header else -1
    in_body = marked & (np.arange(len(grid)) > start)
    if comment is None:
        remarks = remarks | _check_body(grid, file, in_body, remarks, bare == width, ~marked)
    return grid.take(~remarks), header


def _matches(cells: pa.ChunkedArray, pattern: str) -> Mask:
    return arrow.match_substring_regex(cells, pattern).to_numpy()


def _header(grid: Grid, marked: Mask, remarks: Mask, fits: Mask) -> int | None:
    """The last comment with a name for each column, if data follow with no header of their own."""
    top = next(iter(np.flatnonzero(~remarks)), len(grid))
    if top < len(grid) and marked[top] and _is_names(grid.row(top)) and not _is_data(grid, top):
        return int(top)  # such as #id
    if top == len(grid) or not _is_data(grid, top):
        return None
    named = [at for at in np.flatnonzero(fits[:top]) if _is_names(grid.row(at))]
    return int(named[-1]) if named else None


def _is_names(row: list[str]) -> bool:
    return not any(is_number(cell.lstrip("#")) for cell in row)


def _is_data(grid: Grid, at: int) -> bool:
    """Whether a row has a number, or a cell that is like one below it."""
    below = slice(at + 1, at + _SAMPLED_ROWS)
    for cell, column in zip(grid.row(at), grid.columns, strict=True):
        shapes = {re.sub(r"\d+", "0", other) for other in column[below].to_pylist()}
        if cell and (is_number(cell) or re.sub(r"\d+", "0", cell) in shapes):
            return True
    return False


def _unmarked(grid: Grid, at: int, has_spare_cell: bool) -> Grid:
    """The grid, with the mark taken off one row. A column may also be called "#"."""
    row, widths = grid.row(at), grid.widths.copy()
    if row[0].strip("#"):
        row[0] = row[0] if _NUMBER_OF.fullmatch(row[0]) else row[0].lstrip("# ")
    elif has_spare_cell and grid.separator == " ":
        row, widths[at] = [*row[1:], ""], widths[at] - 1
    here = pa.array(np.arange(len(grid)) == at)
    cells = zip(row, grid.columns, strict=True)
    return replace(grid, columns=[arrow.if_else(here, *pair) for pair in cells], widths=widths)


def _check_body(
    grid: Grid, file: str, marked: Mask, remarks: Mask, fits: Mask, plain: Mask
) -> Mask:
    """Tell of each line that could be a row or a comment. Gives the further ones to leave out.

    "#7" is a row that was commented out if 7 stands elsewhere in its column, and otherwise a tag.
    """
    first, unsure = grid.columns[0], marked & ~remarks
    stripped = arrow.utf8_ltrim(first, "# ")
    known = arrow.is_in(stripped, first.filter(plain).combine_chunks()).to_numpy()
    is_tags = unsure.sum() >= plain.sum()
    hidden = unsure & known & (not is_tags)
    rows = [at for at in np.flatnonzero(marked & remarks & fits) if not _is_names(grid.row(at))]
    if lines := sorted([*grid.lines[hidden], *grid.lines[rows]]):
        warn(
            f"{_lines(lines)} of {file}: a row that starts with # is taken to be commented out, "
            'and is left out. If it is a tag that starts so, give pc.read comment="never". To '
            'confirm it, give comment="always".'
        )
    if not is_tags and (lines := grid.lines[unsure & ~known].tolist()):
        warn(
            f"{_lines(lines)} of {file}: a row that starts with # is read as data, with a tag that "
            'starts so. If it is commented out, give pc.read comment="always". To confirm it, give '
            'comment="never".'
        )
    return hidden


def _lines(lines: list[int]) -> str:
    more = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
    return f"Line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:5]))}{more}"
