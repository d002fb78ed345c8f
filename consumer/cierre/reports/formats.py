"""Rows as a table for people, as CSV or as JSON Lines."""

import csv
import io
from collections.abc import Iterator, Sequence
from decimal import Decimal

import msgspec

from cierre.text import printable


def inert(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@")) else cell


def _table(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> Iterator[str]:
    texts = [columns, *([printable("" if cell is None else str(cell)) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    numeric = [any(isinstance(row[index], int | Decimal) for row in rows) for index in range(len(columns))]
    for row in texts:
        cells = zip(row, widths, numeric, strict=True)
        yield "  ".join(text.rjust(width) if right else text.ljust(width) for text, width, right in cells).rstrip()


def lines(columns: Sequence[str], rows: Sequence[Sequence[object]], form: str) -> Iterator[bytes]:
    if form == "json":
        return (msgspec.json.encode(dict(zip(columns, row, strict=True))) for row in rows)
    if form == "table":
        return (line.encode() for line in _table(columns, rows))
    csv.writer(text := io.StringIO(), lineterminator="\n").writerows([columns, *(map(inert, row) for row in rows)])
    return iter([text.getvalue().removesuffix("\n").encode()])
