"""A CSV file, a workbook or a zipped CSV, as rows of cells."""

import csv
import datetime as dt
import io
import re
import zipfile
from collections import Counter
from decimal import Decimal
from itertools import islice
from typing import NamedTuple, TypeAlias

from cierre import text
from cierre.errors import CierreError
from cierre.feeds.files import FILE_BYTES_MAX, read_bytes, too_large
from cierre.feeds.options import ImportOptions
from cierre.recordings.lines import display_name

#: A workbook's numbers stay numbers, which no decimal comma can confuse. All else is text.
Cell: TypeAlias = str | Decimal


class Row(NamedTuple):
    line: int
    cells: list[Cell]


def read_rows(path: str, options: ImportOptions) -> list[Row]:
    """The rows that are not empty."""
    name, data = display_name(path), read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        try:
            archive = zipfile.ZipFile(io.BytesIO(data))
            if sum(member.file_size for member in archive.infolist()) > FILE_BYTES_MAX:
                raise too_large(name)
            if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                return _workbook(data, name, options)
            data = archive.read(
                _choose([member for member in archive.namelist() if not member.endswith("/")], name, options)
            )
        except (zipfile.BadZipFile, RuntimeError, NotImplementedError) as error:
            raise CierreError(f"{name} is a zip file that cannot be opened ({error}). Unpack it first.") from None
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        return _workbook(data, name, options)
    return _delimited(text.decode(data, name, options.encoding), name)


def _choose(parts: list[str], name: str, options: ImportOptions) -> str:
    chosen = [part for part in parts if options.sheet is None or part.casefold() == options.sheet.casefold()]
    if len(chosen) != 1:
        raise CierreError(f"{name} holds {parts[:10] or 'nothing'}. Choose one with --sheet.")
    return chosen[0]


def _workbook(data: bytes, name: str, options: ImportOptions) -> list[Row]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        # A sheet of notes has no number or date.
        filled = [
            sheet
            for sheet in book.sheet_names
            if any(
                not isinstance(cell, str) for row in book.get_sheet_by_name(sheet).to_python(nrows=100) for cell in row
            )
        ]
        if options.sheet or not filled:
            filled = book.sheet_names
        grid = book.get_sheet_by_name(_choose(filled, name, options)).to_python(skip_empty_area=False)
    except CalamineError as error:
        raise CierreError(f"{name} is a workbook that cannot be read ({error}). Save it again, or as CSV.") from None
    rows = (Row(line, [_cell(value) for value in values]) for line, values in enumerate(grid, 1))
    return [row for row in rows if any(cell != "" for cell in row.cells)]


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Decimal(f"{value:.15g}")
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    return str(value).strip()


def _delimiter(lines: list[str]) -> str:
    """The one that splits most lines alike. A comma must win clearly, since it may be a decimal mark."""

    def score(delimiter: str) -> float:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter) if len(row) > 1)
        return max(widths.values(), default=0) * (0.7 if delimiter == "," else 1)

    return max(",\t;|", key=score)


def _delimited(content: str, name: str) -> list[Row]:
    stream = io.StringIO(content, newline=None)
    head = [line for line in islice(stream, 200) if line.strip()]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.IGNORECASE) if head else None
    stream.seek(0)
    rows, line = [], 0
    try:
        reader = csv.reader(stream, delimiter=declared[1] if declared else _delimiter(head), skipinitialspace=True)
        for cells in reader:
            stripped: list[Cell] = [cell.strip().strip("\x1a\ufeff\u200b") for cell in cells]
            if any(stripped):
                if any("\n" in cell for cell in cells) and cells[-1].count("\n") > 1:
                    raise csv.Error("a quotation mark is never closed")
                rows.append(Row(line + 1, stripped))
            line = reader.line_num
    except csv.Error as error:
        raise CierreError(f"{name}, line {line + 1}: {error}. Is it a table?") from None
    return rows[1:] if declared else rows
