"""The cells of the other workbooks: Excel's older .xls, and OpenDocument's .ods."""

import io
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import xlrd
from defusedxml import ElementTree
from python_calamine import CalamineWorkbook, SheetVisibleEnum

from pymc_capture.errors import DataError
from pymc_capture.files.grid import Grid
from pymc_capture.files.limits import check_bytes, check_shape
from pymc_capture.files.spreadsheet import as_text, choose_sheet

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"


def xls_cells(content: bytes, file: str, sheet: str | int | None, decimal: str | None) -> Grid:
    try:
        book = xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), formatting_info=True, ragged_rows=True
        )
        sizes = {
            own.name: 0
            if own.visibility
            else sum(v != "" for row in range(own.nrows) for v in own.row_values(row))
            for own in book.sheets()
        }
        chosen = book.sheet_by_name(choose_sheet(list(sizes), sizes.__getitem__, file, sheet))
        rows = ([_xls_text(book, cell, decimal or ".") for cell in row] for row in chosen)
        return _grid(rows, file)
    except (DataError, Warning):
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise DataError(
            f"Cannot read {file} as .xls ({error}). If it is locked, unlock it. Save it as .xlsx "
            "or CSV."
        ) from error


def _xls_text(book: Any, cell: Any, decimal: str) -> str:
    match cell.ctype:
        case xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        case xlrd.XL_CELL_BOOLEAN:
            return as_text(bool(cell.value), decimal)
        case xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return as_text(moment if cell.value >= 1 else moment.time(), decimal)
    shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
    return as_text(cell.value, decimal, shown and shown.format_str)


def ods_cells(content: bytes, file: str, sheet: str | int | None, decimal: str | None) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_bytes(f"{file}, unpacked,", sum(part.file_size for part in archive.infolist()))
            sizes, as_shown = _survey(archive.open("content.xml"), file)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        sizes = {
            own.name: sizes[own.name] * (own.visible == SheetVisibleEnum.Visible)
            for own in book.sheets_metadata
        }
        title = choose_sheet(list(sizes), sizes.__getitem__, file, sheet)
        values = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        rows = [[as_text(value, decimal or ".") for value in row] for row in values]
        for (name, top, bottom, left, right), text in as_shown.items():
            for row in rows[top:bottom] if name == title else ():
                row[left:right] = [text] * (right - left)
        return _grid(iter(rows), file)
    except (DataError, Warning, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # The reader is in Rust, whose panic is no Exception.
        raise DataError(
            f"Cannot read {file} as .ods ({error}). Save it as .xlsx or CSV."
        ) from error


def _survey(xml: IO[bytes], file: str) -> tuple[dict[str, int], dict[tuple, str]]:
    """Hold the sheets to the limits, before a cell that says it repeats is written out.

    Gives each sheet's number of filled cells. Gives too the text of the cells whose value alone
    would mislead: a formula's error, which has none, and a number shown with leading zeros.
    """
    sizes, as_shown, cells, unpacked = dict[str, int](), dict[tuple, str](), 0, 0
    name, row, height, column, rows, columns = "", 0, 1, 0, 0, 0
    for event, element in ElementTree.iterparse(xml, ("start", "end")):
        kind = element.tag.removeprefix(_TABLE)
        if event == "start" and kind == "table":
            name, cells = element.get(f"{_TABLE}name"), cells + rows * columns
            sizes[name] = row = rows = columns = 0
        elif event == "start" and kind == "table-row":
            height, column = abs(int(element.get(f"{_TABLE}number-rows-repeated", 1))), 0
        elif event == "end" and kind == "table-row":
            row += height
            element.clear()
        elif event == "end" and kind in ("table-cell", "covered-table-cell"):
            width = abs(int(element.get(f"{_TABLE}number-columns-repeated", 1)))
            if len(element) or any(
                key.startswith((_OFFICE, f"{_TABLE}formula")) for key in element.attrib
            ):
                rows, columns = row + height, max(columns, column + width)
                sizes[name] += width * height
                check_shape(file, rows + cells // columns, columns)
                text = "".join(part for p in element.findall(f"{_TEXT}p") for part in p.itertext())
                spaces = sum(abs(int(s.get(f"{_TEXT}c", 1))) for s in element.iter(f"{_TEXT}s"))
                stored = len(element.get(f"{_OFFICE}string-value", ""))
                unpacked += (len(text) + spaces + stored) * width * height
                check_bytes(f"{file}, unpacked,", unpacked)
                is_formula = f"{_TABLE}formula" in element.attrib
                if (text.isdecimal() and text[0] == "0" != text and _is_whole(element)) or (
                    is_formula and text.startswith(("#", "Err:"))
                ):
                    as_shown[name, row, rows, column, column + width] = text
            column += width
    return sizes, as_shown


def _is_whole(cell: Any) -> bool:
    return cell.get(f"{_OFFICE}value", "").isdecimal()


def _grid(rows: Iterator[list[str]], file: str) -> Grid:
    def trimmed(row: list[str]) -> list[str]:
        return row[: max((k + 1 for k, cell in enumerate(row) if cell), default=0)]

    return Grid.of_rows(enumerate(map(trimmed, rows), 1), file)
