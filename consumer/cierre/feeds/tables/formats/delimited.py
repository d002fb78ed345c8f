"""CSV and its relatives, a page at a time."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate, chain, islice

from cierre.errors import CierreError
from cierre.feeds.tables.formats.cells import Batch, too_many, without_marks
from cierre.text import marked_encoding

LINE_CHARACTERS_MAX = 8_000_000
_PAGE = 1 << 17
#: Fixed-width exports fill out a cell with NULs.
_PADDING = re.compile(r'(?<!\0)\0++(?=[,;|"\t\n]|$)')


def _decoded(data: bytes, encoding: str, errors: str = "strict") -> Iterator[str]:
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    for start in range(0, len(data), _PAGE):
        yield decoder.decode(data[start : start + _PAGE], start + _PAGE >= len(data))


def encoding_of(data: bytes, name: str, asked: str | None) -> str:
    """The encoding that `text.decode` would choose, found without holding the whole text."""
    declared = asked or marked_encoding(data)
    for candidate in [declared] if declared else ["utf-8", "cp1252"]:
        try:
            io.TextIOWrapper(io.BytesIO(), candidate)
            for _ in _decoded(data, candidate):
                pass
        except UnicodeError:
            if not all(map(str.isascii, _decoded(data, "utf-8", "ignore"))):  # Damaged UTF-8, or another code page.
                break
        except LookupError:
            raise CierreError(f"{asked!r} is not an encoding. Try utf-8, cp1252 or cp950.") from None
        else:
            return candidate
    raise CierreError(
        f"{name} is not {declared or 'UTF-8 or Windows-1252'} text. Save it as UTF-8, or import it with --encoding."
    )


def _delimiter(lines: list[str]) -> str:
    """The delimiter that splits most lines alike. A comma must win clearly, since it may be a decimal mark."""

    def score(delimiter: str) -> float:
        try:
            widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter) if len(row) > 1)
        except csv.Error:  # Under the wrong delimiter, a long line is one cell that is too large.
            return 0
        return max(widths.values(), default=0) * (0.7 if delimiter == "," else 1)

    return max(",\t;|", key=score)


class _Pages:
    """The text's lines, in lists, and how many have been handed out."""

    def __init__(self, data: bytes, encoding: str, name: str) -> None:
        self._text = io.TextIOWrapper(io.BytesIO(data), encoding)
        self._name = name
        self.lines = 0

    def take(self) -> list[str]:
        page = self._text.read(_PAGE) + self._text.readline(LINE_CHARACTERS_MAX + 1)
        if "\0" in page:
            page = _PADDING.sub("", page)
        page = without_marks(unicodedata.normalize("NFC", page.lstrip("\ufeff")))
        lines = io.StringIO(page, newline="\n").readlines()
        self.lines += len(lines)
        if lines and len(lines[-1]) > LINE_CHARACTERS_MAX:
            raise CierreError(
                f"{self._name}, line {self.lines}: it is over {LINE_CHARACTERS_MAX:,} characters long. Is it a table?"
            )
        return lines


def read(data: bytes, encoding: str, name: str, rows_max: int) -> Iterator[Batch]:
    if max(data.count(b"\n"), data.count(b"\r")) > rows_max:
        raise too_many(name, rows_max, "lines")
    pages = _Pages(data, encoding, name)
    first = pages.take()
    head = [line for line in first[:200] if line.strip()]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.IGNORECASE) if head else None
    if declared:
        first[first.index(head[0])] = "\n"
    reader = csv.reader(
        chain(first, chain.from_iterable(iter(pages.take, []))),
        delimiter=declared[1] if declared else _delimiter(head),
        skipinitialspace=True,
    )
    while True:
        start = reader.line_num + 1
        rows = list[list[str]]()
        try:
            rows.extend(islice(reader, max(1, pages.lines - reader.line_num)))
        except csv.Error as error:
            line = start + sum(1 + "".join(row).count("\n") for row in rows)
            raise CierreError(f"{name}, line {line}: {error}. Is it a table, with every quotation closed?") from None
        if not rows:
            return
        if reader.line_num - start + 1 == len(rows):
            yield Batch(range(start, start + len(rows)), rows, delimited=True)
            continue
        lines = [*accumulate((1 + "".join(row).count("\n") for row in rows[:-1]), initial=start)]
        for line, row in zip(lines, rows, strict=True):
            if row and row[-1].count("\n") > 1 and row[-1].strip():
                raise CierreError(f"{name}, line {line}: a quotation mark is never closed. Is it a table?")
        yield Batch(lines, rows, delimited=True)
