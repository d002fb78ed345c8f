"""Unread columns in which one trade refers to another, as a reversal or a correction does to its original."""

import re
from itertools import compress

from cierre.feeds.tables import undoing
from cierre.feeds.tables.blocks import Row
from cierre.feeds.tables.formats.cells import unmarked
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.table import Table
from cierre.text import shown

#: Bounds the memory for a column. One with more is judged by its first.
_REFERENCES_MAX = 100_000
_OTHER = "orig|ref|relat|relacionad|prev|anterior|parent|link|sustitu|afectad"
_TRADE = "trade|trd|exec|fill|deal|folio|operacion|hecho|report"
_HEADER = re.compile(rf"(?=.*({_OTHER}))(?=.*({_TRADE}))(?!.*(date|time|fecha|hora|price|precio|qty|cantidad))")
_NONE = ("0", "-", "n/a", "N/A")


def _references(table: Table, column: int) -> tuple[dict[str, int], bool]:
    """The column's cells, other than their own row's id, with their lines. Also whether every row has one."""
    found: dict[str, int] = {}
    is_full = True
    for block in table.blocks():
        cells = block.cells(column)
        is_full = is_full and "" not in cells
        rows = zip(block.lines, cells, block.cells(table.columns.get("trade_id")), strict=True)
        for line, cell, own in compress(rows, cells):
            if cell == own or unmarked(cell) in _NONE:
                is_full = False
            else:
                found.setdefault(unmarked(cell), line)
        if len(found) >= _REFERENCES_MAX:
            break
    return found, is_full


def _ids_among(table: Table, wanted: dict[str, int]) -> set[str]:
    column = table.columns.get("trade_id")
    return {name for block in table.blocks() for name in map(unmarked, block.cells(column)) if name in wanted}


def _is_named_so(table: Table, column: int) -> bool:
    return bool(_HEADER.match(key(table.heading(column))))


def _may_refer(table: Table, column: int) -> bool:
    """Whatever its header, a column of references is empty for an ordinary trade."""
    has_gaps = "trade_id" in table.columns and "" in table.sampled(column)
    return has_gaps or _is_named_so(table, column)


class References:
    """Made while the cancelled rows are still in the table, since they may refer to rows that are not."""

    def __init__(self, table: Table) -> None:
        self._table = table
        #: For each column: its references, and those that are ids in the file.
        self._found: dict[int, tuple[dict[str, int], set[str]]] = {}
        for column in (column for column in table.unread() if _may_refer(table, column)):
            cells, is_full = _references(table, column)
            known = _ids_among(table, cells) if cells else set()
            if len(known) == len(cells) or (_is_named_so(table, column) and (known or not is_full)):
                self._found[column] = cells, known

    def check(self) -> None:
        """Once the cancelled rows are gone, each reference must be to one of them."""
        table = self._table
        for column, (cells, known) in self._found.items():
            cancelled = known - _ids_among(table, cells) if known else set()
            if (name := next((each for each in cells if each not in cancelled), None)) is not None:
                raise table.error(
                    Row(cells[name], {}),
                    f"{shown(name)} in {table.label(column)}, which is not read, may be a trade that this row undoes "
                    f"or amends. {undoing.REMEDY}. If no cell of it does that, pass --ignore {table.flag_name(column)}",
                )
