"""Read the cells of an Excel workbook (.xlsx), with helpers that all workbook formats share."""

import datetime
import io
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

import openpyxl

from pymc_capture.errors import DataError, warn
from pymc_capture.files.grid import Grid
from pymc_capture.files.limits import check_bytes, check_shape


def sheet_cells(content: bytes, file: str, sheet: str | int | None, decimal: str | None) -> Grid:
    """Read one sheet of an .xlsx file as text, so that the rules for a CSV file apply to it."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_bytes(f"{file}, unpacked,", sum(part.file_size for part in archive.infolist()))
            has_formulas, is_uncalculated = _has_formulas(archive), _awaits_calculation(archive)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # on styles that it leaves out
            # openpyxl gives either a formula or its saved result, so the file is opened twice.
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=saved)
                for saved in (True, False)
            )
            for worksheet in values.worksheets:
                worksheet.reset_dimensions()  # some programs state too few rows
            titles = [worksheet.title for worksheet in values.worksheets]
            title = choose_sheet(titles, lambda name: _filled_cell_count(values[name]), file, sheet)
            grid = Grid.of_rows(_numbered_rows(values[title], file, decimal or "."), file)
            if has_formulas:
                _check_formulas(values[title], formulas[title], file, is_uncalculated)
            return grid
    except (DataError, Warning):
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise DataError(
            f"Cannot read {file} as .xlsx ({error}). Save it as .xlsx or CSV."
        ) from error


def choose_sheet(
    titles: list[str], size: Callable[[str], int], file: str, wanted: str | int | None
) -> str:
    """Choose the sheet to read: the one wanted, or else the first visible one with a table.

    ``size`` gives a sheet's number of filled cells, and 0 for a hidden sheet.
    """
    if wanted is not None:
        if wanted in titles:
            return str(wanted)
        if isinstance(wanted, int) and 1 <= wanted <= len(titles):
            return titles[wanted - 1]
        raise DataError(f"{file} has no sheet {wanted!r}. Its sheets, counting from 1: {titles}.")
    sizes = {title: size(title) for title in titles}
    not_empty = [title for title in titles if sizes[title]]
    # A sheet of one or two cells is taken for a cover page.
    title = next((title for title in not_empty if sizes[title] > 2), (not_empty or titles)[0])
    if len(not_empty) > 1:
        warn(f"{file} has the sheets {not_empty}. Only {title!r} is read. To choose, give sheet=.")
    return title


def _filled_cell_count(sheet: Any) -> int:
    """Count a sheet's filled cells, but no further than three. A hidden sheet counts as empty."""
    values = (value for row in sheet.values for value in row if value is not None)
    return len(list(itertools.islice(values, 3))) if sheet.sheet_state == "visible" else 0


def _numbered_rows(sheet: Any, file: str, decimal: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the text of each row."""
    for line, cells in enumerate(sheet.iter_rows(), 1):
        check_shape(file, line, 1)
        row = [as_text(cell.value, decimal, cell.number_format) for cell in cells]
        while row and not row[-1]:
            row.pop()
        yield line, row


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """Whether the program that wrote a workbook asks for its formulas to be worked out."""
    books = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    return any(re.search(rb"""fullCalcOnLoad=["'](1|true)""", book) for book in books)


def _has_formulas(archive: zipfile.ZipFile) -> bool:
    """Whether any sheet has a formula. Searching the bytes is far quicker than reading cells."""
    sheets = (archive.read(name) for name in archive.namelist() if name.endswith(".xml"))
    return any(re.search(rb"<(\w+:)?f[ >]", sheet) for sheet in sheets)


def _check_formulas(values: Any, formulas: Any, file: str, is_uncalculated: bool) -> None:
    """Refuse a formula that was saved with no result, or with 0 in the place of one.

    ``values`` and ``formulas`` are the same sheet, opened with its results and with its formulas.
    """
    stand_ins = (None, 0) if is_uncalculated else (None,)
    formulas.reset_dimensions()
    for saved, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        for cell, formula in zip(saved, written, strict=True):
            if formula.data_type == "f" and cell.value in stand_ins and cell.data_type == "n":
                raise DataError(
                    f"Cell {formula.coordinate} of {file} has a formula but no saved result. Open "
                    "the file in a spreadsheet, recalculate it and save it again."
                )


def as_text(value: Any, decimal: str, number_format: str | None = None) -> str:
    """Write a cell's value as it would stand in a CSV file with this decimal mark."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        if abs(value) >= 1e15:  # Excel has kept 15 digits, and this form does not claim more
            return f"{value:.14E}".replace(".", decimal)
        if value % 1:
            return repr(value).replace(".", decimal)
        # The format 0000 is how people show the leading zeros of a history or a tag.
        padded = re.fullmatch("0+", number_format or "")
        return str(int(value)).zfill(len(padded[0]) if padded else 0)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return unicodedata.normalize("NFC", str(value))
