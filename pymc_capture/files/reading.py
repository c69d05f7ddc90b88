"""Read a table from a file: work out its format, and pass it to the reader for that format."""

import io
import os
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from custom_ops.kernels import Index
from pymc_capture.errors import DataError, check_choice
from pymc_capture.files import limits
from pymc_capture.files.compression import unpacked
from pymc_capture.files.dates import ORDERS
from pymc_capture.files.decoding import decode
from pymc_capture.files.mark import looks_like_inp, parse_inp
from pymc_capture.files.parquet import read_parquet
from pymc_capture.files.stata import looks_like_dta, read_dta

NA_VALUES = ("NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", ".")

_TABLE_OPTIONS = {"header", "names", "decimal", "na_values", "text", "date_order", "comment"}
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
# The options that apply to each kind of file. The keys are worded for use in messages.
_OPTIONS = {
    "a text table": {"encoding", "separator", *_TABLE_OPTIONS},
    "a workbook": {"sheet", *_TABLE_OPTIONS},
    "a MARK file": {"encoding", "groups", "covariates"},
    "a Parquet file": set(),
    "a Stata file": set(),
}


class Source(NamedTuple):
    """The file that a table came from, so that messages can point into it."""

    name: str
    lines: Index  # for each row of the table, its number in the file or sheet


def read(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    names: Sequence[str] | None = None,
    decimal: str | None = None,
    na_values: Sequence[str] | None = None,
    text: Sequence[str] | None = None,
    date_order: str | None = None,
    groups: int | Sequence[str] | None = None,
    covariates: Sequence[str] | None = None,
    comment: str | None = None,
) -> pd.DataFrame:
    r"""Read a local text table, a workbook, a Parquet or Stata file, or MARK's .inp.

    A text table is CSV, TSV or set apart by spaces. A workbook is .xlsx, .xls or .ods. Any of them
    may be compressed, as .gz, .bz2, .xz or .zip.

    Histories and tags keep their leading zeros. Where a file can be read in two ways, a DataError
    or a CaptureWarning names the option that settles it.

    Parameters
    ----------
    encoding
        Such as "cp1251", for text that is neither UTF-8 nor UTF-16.
    separator
        The character between cells. " " means any run of spaces and tabs.
    sheet
        A sheet's name, or its number counting from 1.
    header
        The line of the column names, counting from 1.
    names
        The column names of a file that has no header.
    decimal
        "." or ",".
    na_values
        The texts that mean missing, besides an empty cell. They replace "NA", "." and the like.
    text
        Columns to keep as text.
    date_order
        "dmy", "mdy" or "ymd". Columns of dates in that order become datetimes.
    groups, covariates
        For .inp: the number of groups or their names, and the names of the covariates.
    comment
        "always" or "never": whether a line that starts with # is a comment. By default it is one,
        unless it is a row of data whose id starts with #.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "mice.csv")
    ...     _ = path.write_text("Spring survey\nch;weight\n0110;12,5\n1001;NA\n")
    ...     read(path)
         ch  weight
    0  0110    12.5
    1  1001     NaN
    """
    return read_file(**locals())[0]


def read_file(
    path: str | os.PathLike[str], **options: Any
) -> tuple[pd.DataFrame, Source, str | None]:
    """Read a file with the options of ``read``.

    Returns the table, its source, and the name of its column of frequencies if the format has one.
    """
    given = {name: value for name, value in options.items() if value is not None}
    check_choice("decimal", given.get("decimal"), (None, ".", ","))
    check_choice("date_order", given.get("date_order"), (None, *ORDERS))
    check_choice("comment", given.get("comment"), (None, "always", "never"))
    content, file = unpacked(_read_bytes(path), os.path.basename(path))
    kind = _file_kind(content, file)
    if unused := set(given) - _OPTIONS[kind]:
        raise DataError(f"{min(unused)}= does not apply to {file}, which is {kind}.")
    if kind == "a MARK file":
        frame = parse_inp(decode(content, file, given.pop("encoding", None)), file, **given)
    elif kind == "a Parquet file":
        frame = read_parquet(content, file)
    elif kind == "a Stata file":
        frame = read_dta(content, file)
    else:
        frame = _read_cells(content, file, kind, given.get)
    # Each reader labels the rows with their numbers in the file.
    source = Source(file, np.asarray(frame.index))
    return frame.reset_index(drop=True), source, "freq" if kind == "a MARK file" else None


def _read_cells(content: bytes, file: str, kind: str, option: Callable[..., Any]) -> pd.DataFrame:
    """Read a text table or a workbook: split it into cells, find the table, and type its columns.

    ``option`` looks up an option of ``read`` by name, as ``dict.get`` does.
    """
    # These import pyarrow and openpyxl, which a fit on a DataFrame should not wait for.
    from pymc_capture.files import cells, comments, delimited, layout, secr

    if kind == "a workbook":
        from pymc_capture.files.sheets import xls_ods, xlsx

        reader = xls_ods.xls_cells if content.startswith(_XLS_SIGNATURE) else xlsx.sheet_cells
        reader = xls_ods.ods_cells if _is_ods(content) else reader
        grid = reader(content, file, option("sheet"), option("decimal"))
    else:
        grid = delimited.split(decode(content, file, option("encoding")), file, option("separator"))
    has_header = option("names") is None
    grid, header = comments.without_comments(
        grid, file, option("comment"), option("header"), has_header
    )
    names = option("names")
    if has_header and option("header") is None and secr.has_short_header(grid):
        grid, header = grid.take(slice(1, None)), None
    if has_header and header is None:
        names, grid = secr.named_by_position(grid, file)
    na_values = _as_text_list(option("na_values", NA_VALUES))
    names, body = layout.find_table(grid, file, header, names, na_values)
    frame = cells.typed_frame(
        names,
        body,
        file,
        decimal=option("decimal"),
        na_values=na_values,
        text=_as_text_list(option("text") or ()),
        date_order=option("date_order"),
    )
    return frame.set_axis(body.lines)


def _is_ods(content: bytes) -> bool:
    """Whether a workbook is an OpenDocument one, which is a zip archive with a content.xml."""
    with suppress(Exception), zipfile.ZipFile(io.BytesIO(content)) as archive:
        return "content.xml" in archive.namelist()
    return False  # The reader of .xlsx says what is wrong with it.


def _as_text_list(values: Sequence[str]) -> list[str]:
    """Turn one text, or a sequence of values, into a list of texts."""
    return [values] if isinstance(values, str) else [str(value) for value in values]


def _read_bytes(path: str | os.PathLike[str]) -> bytes:
    """Read the bytes of a local file, up to the limit on size.

    The parsers get these bytes and never the path, so none of them can fetch a URL.
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be the path of a file, not {type(path).__name__}.")
    try:
        with open(os.path.expanduser(path), "rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            # A pipe has no size, so it is read up to the limit.
            content = b"" if size > limits.MAX_BYTES else stream.read(size or limits.MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        hint = " Only local files are read: download it first." if "://" in str(path) else ""
        cause = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {os.fspath(path)}: {cause}.{hint}") from error
    limits.check_bytes(os.path.basename(path), size or len(content))
    return content


def _file_kind(content: bytes, file: str) -> str:
    """Work out the kind of a file, as a key of ``_OPTIONS``.

    The content decides where it can, since files are often saved under the wrong extension.
    """
    # .xlsx and .ods files are zip archives, which start with PK.
    if content.startswith((b"PK\x03\x04", _XLS_SIGNATURE)):
        return "a workbook"
    if content.startswith(b"PAR1\x15"):
        return "a Parquet file"
    if looks_like_dta(content, file):
        return "a Stata file"
    is_mark = file.lower().endswith((".inp", ".inp.txt")) or looks_like_inp(content)
    return "a MARK file" if is_mark else "a text table"
