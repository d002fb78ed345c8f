"""Tables as a file: HTML, CSV or Excel."""

import io
import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol

from cierre.errors import CierreError
from cierre.reports import formats, pages, wording
from cierre.reports.pages import Table as Table

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from openpyxl.worksheet._write_only import WriteOnlyWorksheet

SUFFIXES = (".html", ".csv", ".xlsx")
#: Excel's formats, by column. Other decimals are prices. A size shows the decimals that it has.
_NUMBER_FORMATS = {
    "cash": "#,##0.00########",
    "close": "#,##0.00##########",
    "volatility": "0.00%",
    "size": None,
    "shares_a_contract": None,
}
_WIDTHS = {"cash": 20, "reason": 34, "note": 40, "time": 19, "file": 40, "symbol": 15, "right": 15}
#: Excel's code for the size of paper.
_LETTER = 1
#: Excel keeps 15 digits, so from here up a number would lose its centavos.
_EXCEL_NUMBER_MAX = 10**13
#: Excel would read `_x0041_` as the letter A.
_EXCEL_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")


class SheetLink(NamedTuple):
    """A cell that leads to a row of another sheet."""

    text: str
    sheet: str
    row: int


class Document(Protocol):
    """A report, laid out for each kind of file."""

    @property
    def title(self) -> str: ...

    @property
    def preface(self) -> str: ...

    @property
    def language(self) -> str: ...

    def flat(self) -> Table:
        """The one table of a CSV file."""

    def sections(self) -> Sequence[Table]:
        """The tables of an HTML page."""

    def sheets(self) -> Sequence[Table]:
        """The sheets of an Excel workbook."""


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise CierreError(f"--output must end in {', '.join(SUFFIXES)}: {path}")


def write(document: Document, path: Path) -> None:
    check_suffix(path)
    try:
        match path.suffix.lower():
            case ".html":
                page = pages.html_page(document.title, document.preface, document.sections(), document.language)
                content = "\n".join(page).encode()
            case ".csv":
                flat = document.flat()
                content = b"".join(line + b"\r\n" for line in formats.lines(flat.columns, flat.rows, "csv"))
            case _:
                content = _workbook(document.sheets(), document.language)
        path.write_bytes(content)
    except OSError as error:
        raise CierreError(f"Cannot write {path}: {error.strerror}. Check --output.") from None


def _workbook(tables: Sequence[Table], language: str) -> bytes:
    from openpyxl import Workbook
    from openpyxl.worksheet.page import PrintPageSetup

    book = Workbook(write_only=True)
    for table in tables:
        sheet = book.create_sheet(table.title)
        sheet.page_setup = PrintPageSetup(orientation="landscape", paperSize=_LETTER, fitToHeight=0)
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
        _fill(sheet, table, language)
    book.save(content := io.BytesIO())
    return content.getvalue()


def _lay_out(sheet: "WriteOnlyWorksheet", table: Table, headings: Sequence[str]) -> None:
    from openpyxl.utils import get_column_letter

    for place, (column, heading) in enumerate(zip(table.columns, headings, strict=True), 1):
        dimension = sheet.column_dimensions[get_column_letter(place)]  # type: ignore[attr-defined]
        dimension.width = max(len(heading) + 2, _WIDTHS.get(column, 12))
    sheet.freeze_panes = "A3" if table.caption else "A2"


def _number_cell(sheet: "WriteOnlyWorksheet", column: str) -> "Cell | None":
    """A row is written as it is appended, so one styled cell serves a whole column. Styling each is slow."""
    from openpyxl.cell import WriteOnlyCell

    if not (number_format := _NUMBER_FORMATS.get(column, "#,##0.00####")):
        return None
    cell = WriteOnlyCell(sheet)
    cell.number_format = number_format
    return cell


def _fill(sheet: "WriteOnlyWorksheet", table: Table, language: str) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.worksheet.hyperlink import Hyperlink

    def text(value: object, font: Font | None = None) -> "Cell":
        cell = WriteOnlyCell(sheet, _EXCEL_ESCAPE.sub("_x005F_", formats.text_of(value)))
        cell.data_type = "s"  # Never a formula, nor an error such as #N/A.
        if font:
            cell.font = font
        return cell

    def cell_of(value: object, column: str, number: "Cell | None") -> object:
        if isinstance(value, str):
            value = wording.word(value, language) if column in wording.CODED else value
            return value if value.isprintable() and value[:1].isalnum() and "_x" not in value else text(value)
        if isinstance(value, Decimal):
            if abs(value) >= _EXCEL_NUMBER_MAX:
                return text(value)
            if number is None:
                return value
            number.value = value
            return number
        if isinstance(value, int) and abs(value) >= 1000:
            cell = WriteOnlyCell(sheet, value)
            cell.number_format = "#,##0"
            return cell
        if isinstance(value, SheetLink):
            cell = text(value.text, Font(underline="single", color="1A56A8"))
            cell.hyperlink = Hyperlink(ref="", location=f"'{value.sheet}'!A{value.row}")
            return cell
        return value

    headings = [wording.heading(column, language) for column in table.columns]
    _lay_out(sheet, table, headings)
    numbers = [_number_cell(sheet, column) for column in table.columns]
    if table.caption:
        sheet.append([text(table.caption)])
    sheet.append([text(heading, Font(bold=True)) for heading in headings])
    for row in table.rows:
        sheet.append(list(map(cell_of, row, table.columns, numbers)))
