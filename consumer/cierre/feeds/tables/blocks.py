"""A table's rows, kept by column and compressed, so that millions fit and a column can be worked on at once."""

from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress, zip_longest
from typing import NamedTuple

import cramjam

_INVISIBLE = "\x1a\ufeff\u200b"


class Row(NamedTuple):
    line: int
    #: By column, from 0.
    cells: Mapping[int, str]


def trimmed(cell: str) -> str:
    return cell.strip().strip(_INVISIBLE)


def _joined(cells: Sequence[str]) -> str:
    text = "\0".join(map(str.strip, cells))
    return "\0".join(map(trimmed, cells)) if any(mark in text for mark in _INVISIBLE) else text


class Block:
    """Some thousands of rows. `texts` has each column's cells, joined by NUL."""

    def __init__(self, lines: Sequence[int], texts: list[str]) -> None:
        self.lines = lines
        self.texts = texts
        self._cells: dict[int | None, list[str]] = {}

    @classmethod
    def of(cls, lines: Sequence[int], rows: list[list[str]]) -> "Block":
        return cls(lines, [*map(_joined, zip_longest(*rows, fillvalue=""))])

    def text(self, column: int | None) -> str:
        return self.texts[column] if column is not None and column < len(self.texts) else "\0" * (len(self.lines) - 1)

    def cells(self, column: int | None) -> list[str]:
        if column not in self._cells:
            self._cells[column] = self.text(column).split("\0")
        return self._cells[column]

    def row(self, index: int, columns: Iterable[int] | None = None) -> Row:
        wanted = range(len(self.texts)) if columns is None else columns
        return Row(self.lines[index], {column: self.cells(column)[index] for column in wanted})

    def rows(self, columns: Sequence[int]) -> Iterator[Row]:
        for line, *cells in zip(self.lines, *map(self.cells, columns), strict=True):
            yield Row(line, dict(zip(columns, cells, strict=True)))

    def only(self, kept: Sequence[object]) -> "Block":
        if all(kept):
            return self
        texts = ["\0".join(compress(text.split("\0"), kept)) for text in self.texts]
        return Block([*compress(self.lines, kept)], texts)

    def packed(self) -> "Packed":
        lines = self.lines if isinstance(self.lines, range) else array("q", self.lines)
        return Packed(lines, bytes(cramjam.lz4.compress_block("\x01".join(self.texts).encode(errors="replace"))))


class Packed(NamedTuple):
    lines: Sequence[int]
    data: bytes

    def open(self) -> Block:
        return Block(self.lines, str(memoryview(cramjam.lz4.decompress_block(self.data)), "utf-8").split("\x01"))
