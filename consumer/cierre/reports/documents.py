"""Tables as a file: HTML, CSV or Excel."""

import html
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol
from urllib.parse import quote

from cierre.errors import CierreError
from cierre.reports import formats

if TYPE_CHECKING:
    from openpyxl.worksheet._write_only import WriteOnlyWorksheet

SUFFIXES = (".html", ".csv", ".xlsx")
_STYLE = """body{font:14px system-ui,sans-serif;margin:2rem;color:#1c2430}table{border-collapse:collapse}
th,td{padding:.2rem .8rem;text-align:left;white-space:pre;border-bottom:1px solid #dde2e8}
th{background:#eef1f5;position:sticky;top:0}.n{text-align:right;font-variant-numeric:tabular-nums}
nav ul{columns:22rem;list-style:none;padding:0;line-height:1.6}a{color:#1a56a8}"""
#: Excel's formats, by column. Other decimals are prices. A size shows the decimals that it has.
_NUMBER_FORMATS = {"cash": "#,##0.00", "volatility": "0.0000", "size": None}
#: Excel keeps 15 digits, so from here up a number would lose its centavos.
_EXCEL_NUMBER_MAX = 10**13
#: Excel would read `_x0041_` as the letter A.
_EXCEL_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")


class Table(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    #: In HTML, what the index says beside the link to this table. In Excel, a line above the headings.
    caption: str = ""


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
                content = "\n".join(_page(document)).encode()
            case ".csv":
                flat = document.flat()
                content = b"".join(line + b"\r\n" for line in formats.lines(flat.columns, flat.rows, "csv"))
            case _:
                content = _workbook(document.sheets())
        path.write_bytes(content)
    except OSError as error:
        raise CierreError(f"Cannot write {path}: {error.strerror}. Check --output.") from None


def _escaped(cell: object) -> str:
    return html.escape(formats.text_of(cell)) if isinstance(cell, str) else formats.text_of(cell)


def _page(document: Document) -> Iterator[str]:
    title = _escaped(document.title)
    sections = document.sections()
    yield f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>'
    yield f"<h1>{title}</h1><p>{_escaped(document.preface)}</p>"
    yield "<p>Worked out by Cierre, which is not affiliated with MexDer.</p>"
    if index := [table for table in sections if table.caption]:
        yield "<nav><ul>"
        for table in index:
            yield f'<li><a href="#{quote(table.title)}">{_escaped(table.title)}</a>: {_escaped(table.caption)}</li>'
        yield "</ul></nav>"
    for table in sections:
        yield f'<h2 id="{quote(table.title)}">{_escaped(table.title)}</h2>'
        yield from _html_table(table) if table.rows else ["<p>None.</p>"]
    yield "</html>\n"


def _html_table(table: Table) -> Iterator[str]:
    styles = [' class="n"' if numeric else "" for numeric in formats.numeric_columns(table.columns, table.rows)]

    def line(tag: str, cells: Iterable[object]) -> str:
        texts = [f"<{tag}{style}>{_escaped(cell)}</{tag}>" for style, cell in zip(styles, cells, strict=True)]
        return f"<tr>{''.join(texts)}</tr>"

    yield f"<table><thead>{line('th', (column.replace('_', ' ') for column in table.columns))}</thead><tbody>"
    yield from (line("td", row) for row in table.rows)
    yield "</tbody></table>"


def _workbook(tables: Sequence[Table]) -> bytes:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    for table in tables:
        _fill(book.create_sheet(table.title), table)
    book.save(content := io.BytesIO())
    return content.getvalue()


def _fill(sheet: "WriteOnlyWorksheet", table: Table) -> None:
    from openpyxl.cell import Cell, WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet.hyperlink import Hyperlink

    def text(value: object, font: Font | None = None) -> Cell:
        cell = WriteOnlyCell(sheet, _EXCEL_ESCAPE.sub("_x005F_", formats.text_of(value)))
        cell.data_type = "s"  # Never a formula, nor an error such as #N/A.
        if font:
            cell.font = font
        return cell

    def cell_of(value: object, number: Cell | None) -> object:
        if isinstance(value, str):
            return value if value.isprintable() and value[:1].isalnum() and "_x" not in value else text(value)
        if isinstance(value, Decimal):
            if abs(value) >= _EXCEL_NUMBER_MAX:
                return text(value)
            if number is None:
                return value
            number.value = value
            return number
        if isinstance(value, SheetLink):
            cell = text(value.text, Font(underline="single", color="1A56A8"))
            cell.hyperlink = Hyperlink(ref="", location=f"'{value.sheet}'!A{value.row}")
            return cell
        return value

    # A row is written as it is appended, so one styled cell serves a whole column. Styling each is slow.
    numbers: list[Cell | None] = [None] * len(table.columns)
    for place, column in enumerate(table.columns):
        if number_format := _NUMBER_FORMATS.get(column, "0.00##"):
            numbers[place] = number = WriteOnlyCell(sheet)
            number.number_format = number_format
        dimension = sheet.column_dimensions[get_column_letter(place + 1)]  # type: ignore[attr-defined]
        dimension.width = 20 if column == "cash" else 15
    sheet.freeze_panes = "A3" if table.caption else "A2"
    if table.caption:
        sheet.append([text(table.caption)])
    sheet.append([text(column, Font(bold=True)) for column in table.columns])
    for row in table.rows:
        sheet.append(list(map(cell_of, row, numbers)))
