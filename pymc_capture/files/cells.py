"""Convert columns of text to numbers, booleans or dates, without changing what a cell says."""

import re
from collections.abc import Sequence

import pandas as pd
import pyarrow as pa
import pyarrow.compute as arrow

from pymc_capture.errors import DataError, warn
from pymc_capture.files.dates import readings
from pymc_capture.files.escaping import ESCAPED
from pymc_capture.files.grid import Grid

_OTHER_MARK = {".": ",", ",": "."}
_THOUSANDS_SPACERS = " '’\u00a0\u202f"  # as in 1 000 or 1'000
_PLAIN_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
# Capture histories and ids that only look like numbers: digits after a leading zero, more digits
# than a float holds, or a code like 12E3.
_CODE = r"0\d+|\d{16,}|\d+E\d+"


def _number_pattern(mark: str) -> str:
    """The pattern of a number with this decimal mark, and perhaps with its thousands set apart."""
    whole = rf"\d+|[1-9]\d{{0,2}}([{_OTHER_MARK[mark]}{_THOUSANDS_SPACERS}]\d{{3}})+"
    return rf"[+−-]?(({whole})([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"


def typed_frame(
    names: list[str],
    body: Grid,
    file: str,
    *,
    decimal: str | None,
    na_values: Sequence[str],
    text: Sequence[str],
    date_order: str | None,
) -> pd.DataFrame:
    """Build a DataFrame in which a column is numeric only if every cell is a number or missing.

    ``body`` is the rows below the header. The keyword arguments are those of ``pc.read``.
    """
    as_text = {name.casefold() for name in text}
    if unknown := as_text - {name.casefold() for name in names}:
        raise DataError(f"text= names {min(unknown)!r}, which is not a column of {file}.")
    missing_codes = pa.array(["", *na_values], pa.string())
    columns = {
        name: _with_nulls(column, missing_codes)
        for name, column in zip(names, body.columns, strict=True)
    }
    # A column called ch holds capture histories, which are always text.
    to_convert = [name for name in names if name.casefold() not in {"ch", *as_text}]

    plain_numbers = {name: _plain_numbers(columns[name]) for name in to_convert}
    # The columns that are not plain numbers need a closer look, at their distinct values.
    distinct_values = {
        name: columns[name].drop_null().unique()
        for name in to_convert
        if plain_numbers[name] is None
    }
    has_commas = any(
        _possible_decimal_marks(values) == [","] for values in distinct_values.values()
    )
    # In a file that may use decimal commas, 1.234 could mean 1234, so check those columns too.
    if decimal == "," or (decimal is None and (has_commas or body.separator == ";")):
        for name, numbers in plain_numbers.items():
            if numbers is not None and pa.types.is_floating(numbers.type):
                distinct_values[name] = columns[name].drop_null().unique()
    possible_marks = {
        name: _possible_decimal_marks(values) for name, values in distinct_values.items()
    }
    # Columns that allow only one decimal mark show which the file uses. If there are none,
    # semicolons between the cells suggest decimal commas.
    certain_marks = {marks[0] for marks in possible_marks.values() if len(marks) == 1}
    file_marks = certain_marks or {"," if body.separator == ";" else "."}

    for name in to_convert:
        cells = columns[name]
        if name not in distinct_values:
            columns[name] = plain_numbers[name]
        elif candidates := [mark for mark in possible_marks[name] if decimal in (None, mark)]:
            mark = _choose_decimal_mark(candidates, file_marks, name, distinct_values[name], file)
            if mark == "," == body.separator and decimal is None:
                warn(f"{name!r} in {file} is read with decimal commas. If not, give pc.read text=.")
            columns[name] = _parse_numbers(cells, mark)
        elif possible_marks[name]:
            raise DataError(f"{name!r} in {file} has numbers that do not fit decimal={decimal!r}.")
        else:
            columns[name] = _parse_non_numbers(cells, distinct_values[name], name, file, date_order)
    unescaped = {re.sub(ESCAPED, r"\1", name): _unescaped(cells) for name, cells in columns.items()}
    return pa.table(unescaped).to_pandas()


def _unescaped(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Remove the apostrophes that ``escaped`` puts before text that looks like a formula."""
    is_text = pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)
    if is_text and arrow.any(arrow.starts_with(cells, "'")).as_py():
        return arrow.replace_substring_regex(cells, ESCAPED, r"\1")
    return cells


def _with_nulls(cells: pa.ChunkedArray, missing_codes: pa.Array) -> pa.ChunkedArray:
    """Replace the cells that mean "missing" by nulls."""
    missing = arrow.is_in(cells, missing_codes)
    return arrow.if_else(missing, None, cells) if arrow.any(missing).as_py() else cells


def _matches(cells: pa.Array, pattern: str) -> pa.Array:
    """Which cells match the pattern from start to end."""
    return arrow.match_substring_regex(cells, f"^({pattern})$")


def _all_match(cells: pa.Array, pattern: str) -> bool:
    """Whether every cell that is not missing matches the pattern."""
    # A mismatch usually shows in the first few cells, which saves a pass over the column.
    return all(arrow.all(_matches(c, pattern), min_count=0).as_py() for c in (cells[:50], cells))


def _plain_numbers(cells: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """Convert a column of numbers written as programs write them, or return None for any other."""
    if not _all_match(cells[:200], _PLAIN_NUMBER):
        return None
    try:
        whole = arrow.all(arrow.ascii_is_decimal(cells)).as_py()
        numbers = cells.cast(pa.int64() if whole else pa.float64())
    except pa.ArrowInvalid:
        return None
    if whole:
        # Leading zeros, or more digits than a float holds, mean a history or an id.
        digits = arrow.binary_length(cells)
        padded = arrow.and_(arrow.starts_with(cells, "0"), arrow.greater(digits, 1))
        return None if arrow.any(padded).as_py() or arrow.max(digits).as_py() > 15 else numbers
    if _is_code(cells):
        return None
    return (
        numbers.cast(pa.int64()) if len(cells) and _all_match(cells, r"[+-]?\d{1,15}") else numbers
    )


def _is_code(cells: pa.Array) -> bool:
    """Whether a column of digits holds histories or ids, which must stay text."""
    is_whole = _all_match(cells, r"\d+(E\+?\d+)?|\d\.\d+E\+\d+")
    return is_whole and bool(arrow.any(_matches(cells, _CODE)).as_py())


def _possible_decimal_marks(values: pa.Array) -> list[str]:
    """The decimal marks under which every value is a number."""
    return (
        []
        if _is_code(values)
        else [mark for mark in ".," if _all_match(values, _number_pattern(mark))]
    )


def _choose_decimal_mark(
    candidates: list[str], file_marks: set[str], name: str, values: pa.Array, file: str
) -> str:
    """Decide between "." and "," for a column, where 1,234 could be read in either way.

    ``candidates`` are the marks that the column allows, and ``file_marks`` those that the file
    uses. A mark that could set thousands apart is taken as decimal only if the file agrees.
    """
    marked = values.filter(arrow.match_substring_regex(values, "[.,]"))
    if len(candidates) == 1 or len(marked) == 0:
        return candidates[0]
    used = {mark for mark in ".," if arrow.any(arrow.match_substring(marked, mark)).as_py()}
    if used == file_marks and len(used) == 1:
        return used.pop()
    raise DataError(
        f"{name!r} in {file} has {marked[0].as_py()!r}, where the mark could be a decimal one or "
        "could set thousands apart. Give pc.read decimal='.' or decimal=','."
    )


def _parse_numbers(cells: pa.ChunkedArray, mark: str) -> pa.ChunkedArray:
    """Convert a column with this decimal mark, and perhaps with its thousands set apart."""
    cells = arrow.replace_substring_regex(cells, f"[{_OTHER_MARK[mark]}{_THOUSANDS_SPACERS}]", "")
    cells = arrow.replace_substring(arrow.replace_substring(cells, mark, "."), "−", "-")
    numbers = _plain_numbers(cells)
    return cells if numbers is None else numbers


def _parse_non_numbers(
    cells: pa.ChunkedArray, values: pa.Array, name: str, file: str, date_order: str | None
) -> pa.ChunkedArray:
    """Convert a column to booleans, or to dates if their order is given, or leave it as text.

    ``values`` are the distinct values of ``cells``.
    """
    if cells.null_count == 0 and _all_match(values, "(?i)true|false"):
        return arrow.equal(arrow.utf8_lower(cells), "true")
    if date_order and _all_match(values, r"\w+[-/. ]+\w+[-/., ]+\d.*"):
        for dates in readings(values.to_pandas(), (date_order,)):
            if dates.notna().all():
                return pa.chunked_array([pa.array(dates)]).take(arrow.index_in(cells, values))
    # A column of mostly decimal-comma numbers stays text because of its other cells. Warn here,
    # since later checks read only decimal points as numbers.
    is_comma_number = _matches(values, _number_pattern(","))
    if (
        2 * is_comma_number.true_count >= len(values) > is_comma_number.true_count
        and arrow.any(arrow.match_substring(values.filter(is_comma_number), ",")).as_py()
    ):
        example = values.filter(arrow.invert(is_comma_number))[0].as_py()[:60]
        warn(
            f"{name!r} in {file} has numbers with decimal commas, but also {example!r}, so it "
            "stays text. Correct that cell before you use the column."
        )
    return cells
