"""Rows as a table for people, as CSV or as JSON Lines."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal

import msgspec

from cierre.text import printable


def inert(cell: object) -> object:
    """The cell made safe for a spreadsheet, which would run text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def text_of(cell: object) -> str:
    """A cell for people to read: no exponent in a number, and no control character in text."""
    if isinstance(cell, Decimal):
        return f"{cell:f}"
    return "" if cell is None else printable(str(cell))


def numeric_columns(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> list[bool]:
    return [any(isinstance(row[index], (int, Decimal)) for row in rows) for index in range(len(columns))]


def _spelt_out(row: Iterable[object]) -> list[object]:
    return [f"{cell:f}" if isinstance(cell, Decimal) else cell for cell in row]


class _Echo:
    """A file for the csv module, whose `writerow` returns what `write` does."""

    def write(self, line: str) -> str:
        return line.removesuffix("\r\n")


def _csv(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> Iterator[str]:
    # Before Python 3.13, a carriage return in a cell is quoted only if it is part of the line terminator.
    writer = csv.writer(_Echo(), lineterminator="\r\n")
    return (writer.writerow(_spelt_out(map(inert, row))) for row in (columns, *rows))


def _table(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> Iterator[str]:
    return aligned([columns, *([text_of(cell) for cell in row] for row in rows)], numeric_columns(columns, rows))


def aligned(texts: Sequence[Sequence[str]], numeric: Sequence[bool]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    for row in texts:
        cells = zip(row, widths, numeric, strict=True)
        yield "  ".join(text.rjust(width) if right else text.ljust(width) for text, width, right in cells).rstrip()


def lines(columns: Sequence[str], rows: Sequence[Sequence[object]], form: str) -> Iterator[bytes]:
    assert form in ("table", "csv", "json")
    if form == "json":
        return (msgspec.json.encode(dict(zip(columns, _spelt_out(row), strict=True))) for row in rows)
    return map(str.encode, _table(columns, rows) if form == "table" else _csv(columns, rows))
