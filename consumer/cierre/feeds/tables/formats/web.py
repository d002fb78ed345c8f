"""What web sites hand out: HTML tables and Excel 2003 XML, often named .xls, and JSON such as Banxico's."""

import json
import re
import unicodedata
from collections.abc import Callable, Iterator
from html.parser import HTMLParser
from typing import Any

from cierre.errors import CierreError
from cierre.feeds.tables.formats import cells
from cierre.feeds.tables.formats.cells import Batch

BYTES_MAX = 32 << 20
_CELLS_MAX = 10_000_000


def reader_for(head: str) -> Callable[[str, str, str | None], Iterator[Batch]] | None:
    head = head.lstrip("\ufeff \t\r\n").lower()
    if re.match(r"<(!doctype|!--|\?xml|html|head|body|meta|table|div|style|form|link|script|workbook|h\d)", head):
        return _markup
    if head.startswith("<") and re.search("</|/>", head):
        return _markup
    return _json if re.match(r'(\[\s*)?\{\s*"', head) else None


def whole_text(data: bytes, encoding: str, name: str) -> str:
    if len(data) > BYTES_MAX:
        raise CierreError(f"{name} is HTML, XML or JSON of more than {BYTES_MAX >> 20} MB. Save it as CSV.")
    return unicodedata.normalize("NFC", data.decode(encoding).lstrip("\ufeff"))


class _Tables(HTMLParser):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.tables: list[list[list[str]]] = []
        self._name = name
        self._count = 0
        self._open: list[list[list[str]]] = []
        self._text: list[str] | None = None
        self._attributes: dict[str, str | None] = {}
        #: By column: a cell that spans rows, and the row at which it stops.
        self._spanning: dict[int, tuple[str, int]] = {}

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in ("table", "tr", "row", "td", "th", "cell"):
            self._end_cell()
        if tag == "table":
            self.tables.append([])
            self._open.append(self.tables[-1])
            self._spanning = {}
        elif self._open and tag in ("tr", "row"):
            self._open[-1].append([])
        elif self._open and tag in ("td", "th", "cell"):
            self._text = []
            self._attributes = dict(attrs)
            if not self._open[-1]:
                self._open[-1].append([])
        elif tag == "data":
            self._attributes |= attrs
        elif tag == "br":
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        if tag in ("table", "tr", "row", "td", "th", "cell"):
            self._end_cell()
        if tag == "table" and self._open:
            self._open.pop()

    def handle_data(self, data: str) -> None:
        if self._text is not None:
            self._text.append(data)

    def _whole(self, attribute: str) -> int:
        value = self._attributes.get(attribute) or ""
        return int(value) if value.isdecimal() and len(value) < 5 else 0

    def _end_cell(self) -> None:
        if self._text is None:
            return
        table = self._open[-1]
        cell = cells.text_cell(" ".join("".join(self._text).split()))
        row = table[-1]
        self._text = None
        kind = self._attributes.get("ss:type")
        if kind == "Number" and cell:
            cell = cells.number_cell(cell)
        elif kind == "DateTime":
            cell = cell.removesuffix("T00:00:00.000").removeprefix("1899-12-31T")
        before = len(row)
        while (above := self._spanning.get(len(row))) and len(table) < above[1]:
            row.append(above[0])
        row += [""] * (self._whole("ss:index") - 1 - len(row))
        self._spanning[len(row)] = cell, len(table) + self._whole("rowspan")
        row += [cell] + [""] * max(self._whole("colspan") - 1, self._whole("ss:mergeacross"))
        self._count += len(row) - before
        if self._count > _CELLS_MAX:
            raise cells.too_many(self._name, _CELLS_MAX, "cells")


def _markup(text: str, name: str, sheet: str | None) -> Iterator[Batch]:
    parser = _Tables(name)
    try:
        # What follows the last `>` holds no cell, and an unclosed tag makes the parser search it again and again.
        parser.feed(text[: text.rfind(">") + 1])
    except AssertionError:
        raise CierreError(f"{name} is a damaged web page. Save its table as CSV.") from None
    tables = {
        str(number): table
        for number, table in enumerate(parser.tables, 1)
        if len(table) > 1 and any(len(row) > 1 and re.search(r"\d", "".join(row)) for row in table)
    }
    if not tables:
        raise CierreError(
            f"{name} is a web page or XML with no table of figures. Of XML, only Excel 2003's is read. Get it as CSV."
        )
    return cells.batched(enumerate(tables[cells.choose([*tables], name, sheet)], 1))


def _cell(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return cells.number_cell(repr(value))
    return "" if value is None else cells.text_cell(str(value))


def _banxico(series: list[Any]) -> Iterator[list[str]]:
    """A column for each series. The service always writes the day first and a decimal point."""
    yield ["Fecha", *(_cell(each.get("titulo") or each["idSerie"]) for each in series)]
    days: dict[str, dict[int, str]] = {}
    for column, each in enumerate(series):
        for point in each.get("datos", ()):
            figure = str(point["dato"]).replace(",", "")
            cell = cells.number_cell(figure) if re.fullmatch(r"-?\d+(\.\d+)?", figure) else _cell(figure)
            days.setdefault("-".join(point["fecha"].split("/")[::-1]), {})[column] = cell
    for day, figures in days.items():
        yield [_cell(day), *(figures.get(column, "") for column in range(len(series)))]


def _records(records: list[Any]) -> Iterator[list[str]]:
    names = [*{name: None for record in records for name in record}]
    yield [*map(_cell, names)]
    yield from ([_cell(record.get(name)) for name in names] for record in records)


def _json(text: str, name: str, sheet: str | None) -> Iterator[Batch]:
    try:
        document = json.loads(text)
        rows = _records(document) if isinstance(document, list) else _banxico(document["bmx"]["series"])
        yield from cells.batched(enumerate(rows, 1))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise CierreError(
            f"{name} is JSON, but neither a list of records nor series from Banxico's service. Save it as CSV."
        ) from None
