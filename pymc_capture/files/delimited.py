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
    r"""The cells of a text table. The separator " " stands for any run of spaces and tabs.

    >>> split("a;b\n1,5;2\n", "sizes.csv").row(1)
    ['1,5', '2']
    """
    # Lines that are no part of the table become empty, so that the others keep their numbers.
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text, separator = text[declared.end() - 1 :], separator or declared[1]
    if text.startswith("```"):
        text = re.sub(r"(?m)^```\w*$", "", text)
    if not text.endswith("\n"):
        text += "\n"
    lines = text.count("\n")
    check_shape(file, lines - 1, 1)
    if separator is None:
        separator = _find_separator(text, file)
    elif len(separator) != 1 or not separator.isascii() or separator in '"\r\n\0':
        raise DataError(f"separator={separator!r} must be one character, such as ',' or ';'.")
    grid = _split_rectangle(text, file, separator, lines)
    return Grid.of_rows(_records(text, file, separator), file, separator) if grid is None else grid


def _reader(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        # R's write.table puts a backslash before a quote in a text.
        lines = (line.replace('\\"', '""').replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _find_separator(text: str, file: str) -> str:
    """The separator that splits most lines."""
    head = text[:100_000].split("\n")
    lines = [line for line in head if line.strip() and line.lstrip()[0] != "#"]
    if len(lines) < 2:  # The tags may start with the mark of a comment.
        lines += [line for line in head if re.match(r"#\S", line)]
    lines = lines[:_SAMPLED_LINES]
    rows = {mark: list(_reader(lines, mark)) for mark in "\t;,| "}

    def share(mark: str) -> float:
        """Of the lines, counting the later half double, since titles stand at the top."""
        sample = rows[mark] + rows[mark][len(lines) // 2 :]
        return sum(len(row) > 1 for row in sample) / max(len(sample), 1)

    best = max("\t;,|", key=share)
    has_header = any(len(row) > 1 and not any(map(is_number, row)) for row in rows[best])
    if share(best) == 0 and file.lower().endswith(".csv") and " " not in head[0].strip():
        return ","  # one column, whose values may hold spaces
    if share(" ") > max(share(best), 0.5) and not (has_header and share(best) > 0.5):
        return " "
    return best if share(best) else ","


def _split_rectangle(text: str, file: str, separator: str, lines: int) -> Grid | None:
    """The quick way, for a file whose every line is one full row. None for any other."""
    if separator == " " or ('"' in text and f'{separator} "' in text):
        return None
    width = text.count(separator, 0, text.index("\n")) + 1
    check_shape(file, lines - 1, width)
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
    if table.num_rows != lines:
        return None
    # Trimming copies every cell, and most files have nothing to trim.
    trim = not text.isascii() or any(space in text for space in ' \t\v\f"' if space != separator)
    numbers, widths = np.arange(1, lines + 1), np.full(lines, width)
    return Grid.of_columns(table.columns, numbers, widths, separator, trim=trim)


def _records(text: str, file: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row with the number of its line."""
    last, line, width = text.count("\n"), 1, 0
    # A quote that is never closed takes in the extra line.
    reader = _reader(itertools.chain(io.StringIO(text), ["\n"]), separator)
    try:
        for row in reader:
            end = reader.line_num  # type: ignore[attr-defined]
            if end > line:
                # Two stray quotes, such as ditto marks, hide the rows between them in one cell.
                parts = separator.join(row).split("\n")
                if end > last or sum(part.count(separator) >= width - 1 for part in parts) > 1:
                    raise csv.Error
            yield line, row
            line, width = end + 1, len(row) or width
    except csv.Error:
        raise DataError(
            f'A cell in line {line} of {file} is very long, or opens a quote (") that takes in '
            "the following rows. Remove the quote, or close it on the same line."
        ) from None
