"""Split CSV, TSV and whitespace tables into cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pymc_capture.errors import DataError
from pymc_capture.files.grid import Grid, is_number
from pymc_capture.files.limits import check_shape

_SAMPLED_LINES = 200


def split(text: str, file: str, separator: str | None = None) -> Grid:
    r"""Split a text table into cells. The separator " " stands for any run of spaces and tabs.

    >>> split("a;b\n1,5;2\n", "sizes.csv").row(1)
    ['1,5', '2']
    """
    # Excel's "sep=;" line and Markdown's code fences are emptied rather than removed, so that the
    # other lines keep their numbers.
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text = text[declared.end() - 1 :]
        separator = separator or declared[1]
    if text.startswith("```"):
        text = re.sub(r"(?m)^```\w*$", "", text)
    if not text.endswith("\n"):
        text += "\n"
    line_count = text.count("\n")
    check_shape(file, line_count - 1, 1)
    if separator is None:
        separator = _find_separator(text, file)
    elif len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
        raise DataError(f"separator={separator!r} must be one character, such as ',' or ';'.")
    grid = _split_with_arrow(text, file, separator, line_count)
    return (
        Grid.of_rows(_numbered_rows(text, file, separator), file, separator)
        if grid is None
        else grid
    )


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Split lines into cells with Python's csv module, which allows rows of any length."""
    if separator == " ":
        # R's write.table puts a backslash before a quote in a text.
        lines = (line.replace('\\"', '""').replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _find_separator(text: str, file: str) -> str:
    """Guess the separator as the character that splits the most lines at the top of the file."""
    head = text[:100_000].split("\n")
    lines = [line for line in head if line.strip() and line.lstrip()[0] != "#"]
    if len(lines) < 2:  # The lines that start with # may be data, with ids such as #12.
        lines += [line for line in head if re.match(r"#\S", line)]
    lines = lines[:_SAMPLED_LINES]
    rows = {separator: list(_reader(lines, separator)) for separator in "\t;,| "}

    def share(separator: str) -> float:
        """The share of lines that a separator splits into several cells.

        The later half of the lines counts double, since titles stand at the top.
        """
        sample = rows[separator] + rows[separator][len(lines) // 2 :]
        return sum(len(row) > 1 for row in sample) / max(len(sample), 1)

    best = max("\t;,|", key=share)
    has_header = any(len(row) > 1 and not any(map(is_number, row)) for row in rows[best])
    if share(best) == 0 and file.lower().endswith(".csv") and " " not in head[0].strip():
        return ","  # one column, whose values may hold spaces
    # Names and values often contain spaces, so a space loses to a separator that splits both a
    # header and most lines.
    if share(" ") > max(share(best), 0.5) and not (has_header and share(best) > 0.5):
        return " "
    return best if share(best) else ","


def _split_with_arrow(text: str, file: str, separator: str, line_count: int) -> Grid | None:
    """Split the text with Arrow's fast reader, or return None unless every line is one full row."""
    # Arrow can neither merge runs of spaces nor skip a space before an opening quote.
    if separator == " " or ('"' in text and f'{separator} "' in text):
        return None
    width = text.count(separator, 0, text.index("\n")) + 1
    check_shape(file, line_count - 1, width)
    names = [str(number) for number in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    # A cell that spans several lines would make the line numbers wrong.
    if table.num_rows != line_count:
        return None
    # Trimming copies every cell, and most files have nothing to trim.
    trim = not text.isascii() or any(space in text for space in ' \t\v\f"' if space != separator)
    line_numbers = np.arange(1, line_count + 1)
    widths = np.full(line_count, width)
    return Grid.of_columns(table.columns, line_numbers, widths, separator, trim=trim)


def _numbered_rows(text: str, file: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of each row, and refuse a quote that swallows rows."""
    last_line = text.count("\n")
    line = 1
    width = 0
    # An empty line is appended, so that a quote that is never closed runs past the last line.
    reader = _reader(itertools.chain(io.StringIO(text), ["\n"]), separator)
    try:
        for row in reader:
            end_line = reader.line_num  # type: ignore[attr-defined]
            if end_line > line:
                # Two stray quotes, such as ditto marks, hide the rows between them in one cell.
                spanned_lines = separator.join(row).split("\n")
                full_rows = sum(piece.count(separator) >= width - 1 for piece in spanned_lines)
                if end_line > last_line or full_rows > 1:
                    raise csv.Error
            yield line, row
            line = end_line + 1
            width = len(row) or width
    except csv.Error:
        raise DataError(
            f'A cell in line {line} of {file} is very long, or opens a quote (") that takes in '
            "the following rows. Remove the quote, or close it on the same line."
        ) from None
