"""The cells of a text file or a sheet, as text, before any is taken for a name or a number."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as arrow
from numpy.typing import NDArray

from custom_ops.kernels import Mask
from pymc_capture.files.limits import check_shape


@dataclass(frozen=True)
class Grid:
    """A rectangle of cells, stored as columns of trimmed text with "" in each empty cell."""

    columns: list[pa.ChunkedArray]
    lines: NDArray[np.int64]  # (rows,) each row's line in the file or sheet, counting from 1
    widths: NDArray[np.int64]  # (rows,) how many cells each row had before it was padded
    separator: str | None  # None for a sheet

    @classmethod
    def of_columns(
        cls,
        columns: Iterable[pa.ChunkedArray],
        lines: NDArray[np.int64],
        widths: NDArray[np.int64],
        separator: str | None,
        trim: bool = True,
    ) -> "Grid":
        """Build a grid from columns of equal length. Trim the cells and leave out empty rows."""
        trimmed = [arrow.utf8_trim_whitespace(column) if trim else column for column in columns]
        grid = cls(trimmed, lines, widths, separator)
        has_content = np.zeros(len(lines), dtype=bool)
        for column in grid.columns:
            has_content |= filled(column)
            if has_content.all():
                return grid
        return grid.take(has_content)

    @classmethod
    def of_rows(
        cls, rows: Iterable[tuple[int, list[str]]], file: str, separator: str | None = None
    ) -> "Grid":
        """Build a grid from pairs of a line number and a row of cells, padding the short rows."""
        cells: list[str] = []
        lines: list[int] = []
        lengths = []
        width = 0
        for line, row in rows:
            if any(row):
                # Check the size while reading, so that a huge file is refused early.
                if len(row) > width or len(lines) % 1000 == 0:
                    width = max(width, len(row))
                    check_shape(file, len(lines), width)
                cells += row
                lines.append(line)
                lengths.append(len(row))
        check_shape(file, len(lines) - 1, width)
        widths = np.array(lengths, dtype=np.int64)
        starts = np.cumsum(widths) - widths
        # All cells go into one array, with a last "" that pads every row without a cell k.
        flat = pa.chunked_array([[*cells, ""]], pa.string())
        columns = (flat.take(np.where(k < widths, starts + k, len(cells))) for k in range(width))
        return cls.of_columns(columns, np.array(lines, dtype=np.int64), widths, separator)

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, position: int) -> list[str]:
        """The cells of one row."""
        return [column[int(position)].as_py() for column in self.columns]

    def take(self, rows: slice | Mask) -> "Grid":
        """A grid of only the chosen rows."""
        columns = [c[rows] if isinstance(rows, slice) else c.filter(rows) for c in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], widths=self.widths[rows])


def filled(column: pa.ChunkedArray) -> Mask:
    """Which cells are not empty."""
    return arrow.binary_length(column).to_numpy() > 0


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return re.fullmatch(r"[+-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?", cell.strip()) is not None
