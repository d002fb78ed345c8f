"""An Excel workbook, streamed from its XML.

Calamine reads an error as an empty cell and lays out the whole rectangle up to the farthest cell; openpyxl loads every
shared string whole. Neither can be trusted with a position or with 2 GB.
"""

import posixpath
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NoReturn
from xml.parsers import expat

from cierre.errors import CierreError
from cierre.feeds.tables.formats import cells
from cierre.feeds.tables.formats.cells import ERROR, NUMBER, Batch

_DATE_FORMATS = {str(number) for number in (*range(14, 23), *range(45, 48))}
_PERCENT_FORMATS = {"9", "10"}
_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]|general')
_COLUMNS_MAX = 16_384
_DEPTH_MAX = 100
_ELEMENTS_MAX = 1_000_000
_TAG_BYTES_MAX = 1 << 22


def _refuse_doctype(*_: object) -> NoReturn:
    raise ValueError("it defines XML entities")


@lru_cache(maxsize=256)
def _local(tag: str) -> str:
    return tag.rpartition(":")[2]


def _parse(
    archive: zipfile.ZipFile,
    part: str,
    start: Callable[[str, dict[str, str]], None],
    end: Callable[[str], None] | None = None,
    text: Callable[[str], None] | None = None,
) -> Iterator[None]:
    """Parses a part's XML, and pauses after each piece for the caller to take what its handlers have gathered."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = _refuse_doctype
    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = text
    with archive.open(part) as stream:
        while piece := stream.read(1 << 14):
            parser.Parse(piece)
            if stream.tell() - parser.CurrentByteIndex > _TAG_BYTES_MAX:
                raise ValueError("an XML tag never ends")
            yield
    parser.Parse(b"", True)
    yield


def _elements(archive: zipfile.ZipFile, part: str | None, *tags: str) -> list[tuple[str, dict[str, str]]]:
    found: list[tuple[str, dict[str, str]]] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        if _local(tag) in tags:
            found.append((_local(tag), {_local(name): value for name, value in attributes.items()}))

    for _ in _parse(archive, part, start) if part else ():
        if len(found) > _ELEMENTS_MAX:
            raise ValueError(f"{part} is too long")
    return found


def _styles(archive: zipfile.ZipFile, part: str | None, built_in: set[str], pattern: str) -> set[str]:
    """The styles whose number format is one of `built_in`, or has `pattern`."""
    formats = set(built_in)
    styles = list[str]()
    section = ""
    for tag, attributes in _elements(archive, part, "numFmt", "xf", "cellXfs", "cellStyleXfs", "dxfs"):
        if tag == "numFmt" and not section:
            fits = re.search(pattern, _LITERALS.sub("", attributes["formatCode"][:255].lower()).split(";")[0])
            (formats.add if fits else formats.discard)(attributes["numFmtId"])
        elif tag == "xf" and section == "cellXfs":
            styles.append(attributes.get("numFmtId", "0"))
        elif tag not in ("xf", "numFmt"):
            section = tag
    return {str(index) for index, style in enumerate(styles) if style in formats}


def _struck_styles(archive: zipfile.ZipFile, part: str | None) -> set[str]:
    """The styles whose font is struck through, as people mark what no longer counts."""
    fonts = list[bool]()
    styles = list[int]()
    section = ""
    for tag, attributes in _elements(archive, part, "fonts", "font", "strike", "xf", "cellXfs", "cellStyleXfs", "dxfs"):
        if tag == "font" and section == "fonts":
            fonts.append(False)
        elif tag == "strike" and section == "fonts":
            fonts[-1] = attributes.get("val") not in ("0", "false")
        elif tag == "xf" and section == "cellXfs":
            styles.append(int(attributes.get("fontId", 0)))
        elif tag not in ("font", "strike", "xf"):
            section = tag
    return {str(index) for index, font in enumerate(styles) if any(fonts[font : font + 1])}


@lru_cache(maxsize=_COLUMNS_MAX)
def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(letters.upper()[:4][::-1])) - 1


class _Reader:
    """Gathers the shared strings, and then the rows of any sheet."""

    def __init__(self, archive: zipfile.ZipFile, styles: str | None, from_1904: bool) -> None:
        self._archive = archive
        self._from_1904 = from_1904
        self._date_styles = _styles(archive, styles, _DATE_FORMATS, "[dmyhs]")
        self._percent_styles = _styles(archive, styles, _PERCENT_FORMATS, "%")
        self._struck_styles = _struck_styles(archive, styles)
        self._strings: list[str] = []

    def rows(self, part: str) -> Iterator[tuple[int, list[str]]]:
        self._done: list[tuple[int, dict[int, str]]] = []
        self._row: dict[int, str] = {}
        #: The lines of rows that are hidden and not empty.
        self.hidden: list[int] = []
        self._is_hidden = False
        self._cell: dict[str, str] = {}
        self._line = 0
        self._at = -1
        self._depth = 0
        self._value = ""
        self._listening = self._formula = self._phonetic = False
        for _ in _parse(self._archive, part, self._start, self._end, self._text):
            if self._depth > _DEPTH_MAX:
                raise ValueError("its XML nests without end")
            for line, filled in self._done:
                row = [""] * (max(filled) + 1)
                for column, cell in filled.items():
                    row[column] = cell
                yield line, row
            self._done.clear()

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = _local(tag)
        self._depth += 1
        if tag == "c":
            self._cell = attributes
            self._value = ""
            self._formula = False
            self._at = _column(attributes["r"].rstrip("0123456789")) if "r" in attributes else self._at + 1
            if not 0 <= self._at < _COLUMNS_MAX:
                raise ValueError("a cell is beyond Excel's last column")
        elif tag in ("v", "t"):
            self._listening = not self._phonetic
        elif tag == "row":
            self._line = int(attributes.get("r", self._line + 1))
            self._at = -1
            self._row = {}
            self._is_hidden = attributes.get("hidden") in ("1", "true")
        elif tag == "si":
            self._value = ""
        elif tag == "f":
            self._formula = True
        elif tag == "rPh":
            self._phonetic = True

    def _text(self, text: str) -> None:
        if self._listening and len(self._value) < 32_767:
            self._value += text

    def _end(self, tag: str) -> None:
        tag = _local(tag)
        self._listening = False
        self._depth -= 1
        if tag == "c":
            if cell := self._finished():
                self._row[self._at] = cell
        elif tag == "row" and self._row:
            self._done.append((self._line, self._row))
            if self._is_hidden:
                self.hidden.append(self._line)
        elif tag == "si":
            self._strings.append(cells.text_cell(self._value.replace("_x000D_", "")))
        elif tag == "rPh":
            self._phonetic = False

    def _finished(self) -> str:
        kind = self._cell.get("t", "n")
        value = self._value
        if not value:
            return ERROR + "a formula that was never calculated" if self._formula and kind != "str" else ""
        if self._cell.get("s") in self._struck_styles:
            return ERROR + "struck through"
        if kind == "n":
            if self._cell.get("s", "0") in self._date_styles:
                return cells.date_cell(float(value), self._from_1904)
            if self._cell.get("s", "0") in self._percent_styles:
                return cells.number_cell(value).replace(NUMBER, cells.PERCENT)
            return cells.number_cell(value)
        if kind == "s":
            return self._strings[int(value)]
        if kind == "b":
            return str(value != "0")
        if kind == "d":
            value = value.removesuffix("T00:00:00")
        return (ERROR if kind == "e" else "") + cells.text_cell(value)


def read(archive: zipfile.ZipFile, name: str, sheet: str | None, report: Callable[[str], None]) -> Iterator[Batch]:
    try:
        members = {member.replace("\\", "/").lower(): member for member in archive.namelist()}
        parts = {
            link["Id"]: members.get(posixpath.normpath(posixpath.join("/xl", link["Target"]))[1:].lower(), "")
            for _, link in _elements(archive, members["xl/_rels/workbook.xml.rels"], "Relationship")
        }
        book = _elements(archive, members["xl/workbook.xml"], "sheet", "workbookPr")
        sheets = {each["name"]: parts[each["id"]] for tag, each in book if tag == "sheet"}
        if len(set(sheets.values())) < len(sheets):
            raise ValueError("two sheets share their cells")
        from_1904 = any(each.get("date1904") in ("1", "true") for _, each in book)
        reader = _Reader(archive, members.get("xl/styles.xml"), from_1904)
        if strings := members.get("xl/sharedstrings.xml"):
            next(reader.rows(strings), None)
        names = [*sheets]
        if sheet is None and len(names) > 1:
            filled = [each for each in names if cells.may_hold_table(row for _, row in reader.rows(sheets[each]))]
            names = filled or names
        title = cells.choose(names, name, sheet)
        yield from (batch._replace(title=title) for batch in cells.batched(reader.rows(sheets[title])))
        if hidden := reader.hidden:
            lines = ", ".join(map(str, hidden[:5])) + (f" and {len(hidden) - 5} more" if hidden[5:] else "")
            report(f"Warning: {name}: hidden rows are read like any other: line {lines}.")
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise CierreError(
            f"{name} is a workbook that cannot be read ({str(error)[:100]}). Save it again, or as CSV."
        ) from None
