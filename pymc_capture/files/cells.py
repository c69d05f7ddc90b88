"""Give each column of text its type, without changing what a cell says."""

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
_SPACES = " '’\u00a0\u202f"
_PLAIN = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
# Histories and tags: digits after a zero, more digits than a float holds, or a code like 12E3.
_CODE = r"0\d+|\d{16,}|\d+E\d+"


def _number(mark: str) -> str:
    """The pattern of a number with this decimal mark, and perhaps with its thousands set apart."""
    whole = rf"\d+|[1-9]\d{{0,2}}([{_OTHER_MARK[mark]}{_SPACES}]\d{{3}})+"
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
    """A DataFrame in which a column is numeric only if every cell of it is a number or missing."""
    as_text = {name.casefold() for name in text}
    if unknown := as_text - {name.casefold() for name in names}:
        raise DataError(f"text= names {min(unknown)!r}, which is not a column of {file}.")
    gaps = pa.array(["", *na_values], pa.string())
    columns = {name: _with_gaps(own, gaps) for name, own in zip(names, body.columns, strict=True)}
    free = [name for name in names if name.casefold() not in {"ch", *as_text}]

    plain = {name: _plain_numbers(columns[name]) for name in free}
    others = {name: columns[name].drop_null().unique() for name in free if plain[name] is None}
    has_commas = any(_marks(values) == [","] for values in others.values())
    # Only in a file that may use decimal commas can 1.234 be a thousand and more.
    if decimal == "," or (decimal is None and (has_commas or body.separator == ";")):
        for name, numbers in plain.items():
            if numbers is not None and pa.types.is_floating(numbers.type):
                others[name] = columns[name].drop_null().unique()
    marks = {name: _marks(values) for name, values in others.items()}
    shown = {found[0] for found in marks.values() if len(found) == 1}
    usual = shown or {"," if body.separator == ";" else "."}

    for name in free:
        cells = columns[name]
        if name not in others:
            columns[name] = plain[name]
        elif found := [mark for mark in marks[name] if decimal in (None, mark)]:
            mark = _choose_mark(found, usual, name, others[name], file)
            if mark == "," == body.separator and decimal is None:
                warn(f"{name!r} in {file} is read with decimal commas. If not, give pc.read text=.")
            columns[name] = _numbers(cells, mark)
        elif marks[name]:
            raise DataError(f"{name!r} in {file} has numbers that do not fit decimal={decimal!r}.")
        else:
            columns[name] = _not_numbers(cells, others[name], name, file, date_order)
    return pa.table(
        {re.sub(ESCAPED, r"\1", n): _unescaped(c) for n, c in columns.items()}
    ).to_pandas()


def _unescaped(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    is_text = pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)
    if is_text and arrow.any(arrow.starts_with(cells, "'")).as_py():
        return arrow.replace_substring_regex(cells, ESCAPED, r"\1")
    return cells


def _with_gaps(cells: pa.ChunkedArray, gaps: pa.Array) -> pa.ChunkedArray:
    missing = arrow.is_in(cells, gaps)
    return arrow.if_else(missing, None, cells) if arrow.any(missing).as_py() else cells


def _matches(cells: pa.Array, pattern: str) -> pa.Array:
    return arrow.match_substring_regex(cells, f"^({pattern})$")


def _all(cells: pa.Array, pattern: str) -> bool:
    """Whether every cell that is not missing matches. The first few usually settle a no."""
    return all(arrow.all(_matches(c, pattern), min_count=0).as_py() for c in (cells[:50], cells))


def _plain_numbers(cells: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """The column as numbers if it is written as programs write them, else None."""
    if not _all(cells[:200], _PLAIN):
        return None
    try:
        whole = arrow.all(arrow.ascii_is_decimal(cells)).as_py()
        numbers = cells.cast(pa.int64() if whole else pa.float64())
    except pa.ArrowInvalid:
        return None
    if whole:
        digits = arrow.binary_length(cells)
        padded = arrow.and_(arrow.starts_with(cells, "0"), arrow.greater(digits, 1))
        return None if arrow.any(padded).as_py() or arrow.max(digits).as_py() > 15 else numbers
    if _is_code(cells):
        return None
    return numbers.cast(pa.int64()) if len(cells) and _all(cells, r"[+-]?\d{1,15}") else numbers


def _is_code(cells: pa.Array) -> bool:
    is_whole = _all(cells, r"\d+(E\+?\d+)?|\d\.\d+E\+\d+")
    return is_whole and bool(arrow.any(_matches(cells, _CODE)).as_py())


def _marks(values: pa.Array) -> list[str]:
    """The decimal marks under which every value is a number."""
    return [] if _is_code(values) else [mark for mark in ".," if _all(values, _number(mark))]


def _choose_mark(found: list[str], usual: set[str], name: str, values: pa.Array, file: str) -> str:
    """A mark that could set thousands apart is decimal only if the rest of the file agrees."""
    marked = values.filter(arrow.match_substring_regex(values, "[.,]"))
    if len(found) == 1 or len(marked) == 0:
        return found[0]
    used = {mark for mark in ".," if arrow.any(arrow.match_substring(marked, mark)).as_py()}
    if used == usual and len(used) == 1:
        return used.pop()
    raise DataError(
        f"{name!r} in {file} has {marked[0].as_py()!r}, where the mark could be a decimal one or "
        "could set thousands apart. Give pc.read decimal='.' or decimal=','."
    )


def _numbers(cells: pa.ChunkedArray, mark: str) -> pa.ChunkedArray:
    cells = arrow.replace_substring_regex(cells, f"[{_OTHER_MARK[mark]}{_SPACES}]", "")
    cells = arrow.replace_substring(arrow.replace_substring(cells, mark, "."), "−", "-")
    numbers = _plain_numbers(cells)
    return cells if numbers is None else numbers


def _not_numbers(
    cells: pa.ChunkedArray, values: pa.Array, name: str, file: str, date_order: str | None
) -> pa.ChunkedArray:
    """Booleans, dates where their order is given, or else the text as it stands."""
    if cells.null_count == 0 and _all(values, "(?i)true|false"):
        return arrow.equal(arrow.utf8_lower(cells), "true")
    if date_order and _all(values, r"\w+[-/. ]+\w+[-/., ]+\d.*"):
        for dates in readings(values.to_pandas(), (date_order,)):
            if dates.notna().all():
                return pa.chunked_array([pa.array(dates)]).take(arrow.index_in(cells, values))
    # Later checks know a column of numbers by its decimal points, and would take this for levels.
    commas = _matches(values, _number(","))
    if (
        2 * commas.true_count >= len(values) > commas.true_count
        and arrow.any(arrow.match_substring(values.filter(commas), ",")).as_py()
    ):
        warn(
            f"{name!r} in {file} has numbers with decimal commas, but also "
            f"{values.filter(arrow.invert(commas))[0].as_py()[:60]!r}, so it stays text. Correct "
            "that cell before you use the column."
        )
    return cells
