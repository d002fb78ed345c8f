"""What every format is read into, and the limits that all share."""

import datetime as dt
import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import islice
from typing import NamedTuple

from cierre.errors import CierreError

COLUMNS_MAX = 65_536
CELLS_MAX = 300_000_000
#: No name, number or date is longer, so the rest of a workbook's longer cell is dropped.
CELL_CHARACTERS_MAX = 300
BATCH_CELLS = 50_000

#: Starts a cell that the file holds as a number, which no decimal comma can confuse.
NUMBER = "\x02"
#: Starts a number that a workbook shows as a percentage, and so holds as a fraction.
PERCENT = NUMBER * 2
#: Starts a cell that a workbook holds as an error.
ERROR = "\x03"
#: The marks above, and the separators of `blocks.py`.
_RESERVED = re.compile("[\0-\x03]")
EXCEL_EPOCH = dt.datetime(1899, 12, 30)


class Batch(NamedTuple):
    lines: Sequence[int]
    rows: list[list[str]]
    #: In delimited text, a cell beyond the header means that others have shifted. In a grid it is only a cell.
    delimited: bool = False
    #: The worksheet's name, if the format gives it.
    title: str = ""

    def after(self, count: int) -> "Batch":
        return Batch(self.lines[count:], self.rows[count:], self.delimited)


def unmarked(cell: str) -> str:
    return cell.lstrip(NUMBER + ERROR)


def without_marks(text: str) -> str:
    return _RESERVED.sub("\ufffd", text) if any(mark in text for mark in "\0\x01\x02\x03") else text


def text_cell(text: str) -> str:
    return without_marks(text.strip()[:CELL_CHARACTERS_MAX])


def number_cell(written: str) -> str:
    """A whole number keeps every digit, since it may be an id. A fraction keeps the 15 that a float is sure of."""
    if written.isdecimal() and len(written) < 40:
        return NUMBER + str(int(written))
    value = float(written)
    if not abs(value) < 1e40:
        return "" if value != value else ERROR + "#NUM!"
    if value.is_integer() and abs(value) < 2**53:
        return NUMBER + str(int(value))
    # An exponent stays on a number so large that its last digits are lost.
    short = f"{value:.15g}"
    return NUMBER + (f"{Decimal(short):f}" if "e-" in short else short)


def date_cell(days: float, from_1904: bool) -> str:
    """The cell for a date that a workbook holds as a count of days."""
    if not 0 <= days < 2_000_000:
        return number_cell(repr(days))
    stamp = EXCEL_EPOCH + dt.timedelta(1462 * from_1904, milliseconds=round(days * 86_400_000))
    return (stamp.time() if days < 1 else stamp if days % 1 else stamp.date()).isoformat()


def batched(rows: Iterable[tuple[int, list[str]]]) -> Iterator[Batch]:
    lines = []
    batch = []
    cells = 0
    for line, row in rows:
        lines.append(line)
        batch.append(row)
        if (cells := cells + len(row) + 1) >= BATCH_CELLS:
            yield Batch(lines, batch)
            lines = []
            batch = []
            cells = 0
    if batch:
        yield Batch(lines, batch)


def may_hold_table(rows: Iterable[Sequence[str]]) -> bool:
    """Whether a sheet has a number, a date or two rows of three cells. A sheet of notes has none of these."""
    first = [*islice(rows, 100)]
    if any(re.match(rf"{NUMBER}|\d{{4}}-\d\d-\d\d(T|$)|\d\d:\d\d:", cell) for row in first for cell in row):
        return True
    return sum(sum(map(bool, row)) >= 3 for row in first) >= 2


def choose(parts: list[str], name: str, sheet: str | None) -> str:
    chosen = [part for part in parts if sheet is None or part.casefold() == sheet.casefold()]
    if len(chosen) != 1:
        raise CierreError(f"{name} holds {[part[:80] for part in parts[:10]] or 'nothing'}. Choose one with --sheet.")
    return chosen[0]


def too_many(name: str, limit: int, what: str) -> CierreError:
    return CierreError(f"{name} has more than {limit:,} {what}. Split it, and import the parts.")
