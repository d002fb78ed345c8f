"""Parts a file's rows of data from its titles, its header, its totals and its footnotes."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice

from cierre.errors import CierreError
from cierre.feeds.tables import spelling
from cierre.feeds.tables.blocks import Block, Packed, Row, trimmed
from cierre.feeds.tables.formats.cells import BATCH_CELLS, CELLS_MAX, COLUMNS_MAX, Batch, too_many
from cierre.feeds.tables.headers import key, rank
from cierre.feeds.tables.tally import Tally

HEADER_ROWS_MAX = 60
PACKED_BYTES_MAX = 600 << 20
_CELLS_JUDGED = 500
_BLOCK_ROWS_MIN = 40
_HEADERS_JUDGED = 2000
_ASIDE_CELLS_MAX = 1_000_000
_SUBTITLES_MAX = 10_000
_TOTAL = re.compile(
    r"(gran|grand|sub)?total(es|s)?(general|generales|global|final|neto|cuentas|decuentas|deldia|posiciones)?"
    r"|sumas?(total(es)?)?|sum|promedio|average"
)
_NAMED_TOTAL = re.compile(r"(?i)^(sub-?)?total(es|s)?\b|\b(sub)?total$")


def _holds_data(cells: list[str]) -> bool:
    """Titles and headers have at most one cell that is a number or a date, and no date before another cell."""
    if len(cells) > 1 and spelling.is_date(cells[0]):
        return True
    if rank("date", cells[0]) is not None and not any(map(spelling.is_date, cells[:_CELLS_JUDGED])):
        return False  # A curve's terms may be its headers.
    return sum(map(spelling.is_figure, islice(filter(None, cells), _CELLS_JUDGED))) > 1


def _pass_over_titles(
    titles: list[tuple[int, list[str]]], scores: list[int | None], header_line: int | None, name: str, tally: Tally
) -> None:
    """What stands above the header may not be a table of its own."""
    best = max(filter(None, scores), default=0)
    for index, (line, _) in enumerate(titles):
        has_rows = index + 1 < len(titles) and sum(map(bool, titles[index + 1][1])) > 1 and not scores[index + 1]
        if has_rows and (scores[index] or 0) >= max(2, min(3, best - 1)):
            raise CierreError(
                f"{name}, line {header_line}: this is a second header, after that on line {line}. "
                "Import each table from a file of its own."
            )
        if scores[index] is None:
            tally.pass_over(line, "as figures above the header")
        else:
            tally.count("as a title")


def split_head(
    batches: Iterator[Batch], name: str, score: Callable[[list[str]], int], tally: Tally
) -> tuple[list[list[str]], list[str] | None, Iterator[Batch]]:
    """The titles, the header (the first row with the best score) and the rest."""
    head: list[tuple[int, list[str]]] = []
    rest: list[Batch] = []
    delimited = False
    for batch in batches:
        delimited = batch.delimited
        for index, row in enumerate(batch.rows):
            if len(row) > COLUMNS_MAX and any(row[COLUMNS_MAX:]):
                raise too_many(f"{name}, line {batch.lines[index]},", COLUMNS_MAX, "columns")
            if any(row) and any(cells := [*map(trimmed, row[:COLUMNS_MAX])]):
                head.append((batch.lines[index], cells))
                if len(head) == HEADER_ROWS_MAX:
                    rest = [batch.after(index + 1)]
                    break
            else:
                tally.blank += 1
        if rest:
            break
    scores = [None if _holds_data(cells) else score(cells[:_HEADERS_JUDGED]) for _, cells in head]
    if best := max(filter(None, scores), default=0):
        titles = scores.index(best)
        header = head[titles][1]
        start = titles + 1
    else:
        header = None
        titles = start = scores.index(None) if None in scores else 0
    _pass_over_titles(head[:titles], scores, head[titles][0] if header else None, name, tally)
    tally.count("as a header", start - titles)
    first = Batch([line for line, _ in head[start:]], [cells for _, cells in head[start:]], delimited)
    return [cells for _, cells in head[:titles]], header, chain([first], rest, batches)


def _gathered(batches: Iterable[Batch]) -> Iterator[Batch]:
    """The rows in larger batches. Very wide rows come one or two at a time, too few to work on by column."""
    held: Batch | None = None
    for batch in batches:
        held = Batch([*held.lines, *batch.lines], held.rows + batch.rows, batch.delimited) if held else batch
        if len(held.rows) >= _BLOCK_ROWS_MIN or not 1000 < max(map(len, held.rows), default=0) <= COLUMNS_MAX:
            yield held
            held = None
    if held:
        yield held


class Body:
    """`figures` are the columns of numbers, and `labels` those that say what a row is about, by field.

    With `is_text`, a row of data need have no number or date.
    """

    def __init__(
        self,
        name: str,
        header: list[str] | None,
        figures: Sequence[int],
        labels: Mapping[str, int],
        tally: Tally,
        is_text: bool = False,
    ) -> None:
        self._is_text = is_text
        self._name = name
        self._header = header
        self._figures = figures
        self._labels = labels
        self._tally = tally
        self.width = len(header or ())
        #: The first few rows between the header and the data.
        self.headings: list[list[str]] = []
        #: The last few rows after the data.
        self.footers: list[list[str]] = []
        #: The rows among the data with no figure and only a cell or two, and their lines. Each may head a section.
        self.subtitles: list[tuple[int, str]] = []
        self._aside_cells = 0
        self._too_wide: tuple[int, int] | None = None

    def _is_aside(self, cells: Sequence[str]) -> bool:
        """Whether a row is no data, but a note or a total. A row with "n/a" where a number belongs is data."""
        filled = [*islice(filter(None, cells), _CELLS_JUDGED)]
        self._aside_cells += len(filled)
        if self._aside_cells > _ASIDE_CELLS_MAX:
            raise CierreError(f"{self._name} has row after row with no number or date. Is it the right file?")
        if self._is_text:  # One word alone is data: a row that lacks the rest.
            return (
                not filled or filled[0].endswith(":") or (len(filled) == 1 and (" " in filled[0] or not key(filled[0])))
            )
        unknown = any(cells[at] and spelling.is_absent(cells[at]) for at in self._figures if at < len(cells))
        labels = {field: cells[at] for field, at in self._labels.items() if at < len(cells)}
        if unknown:  # Dashes alone are a row of units.
            unknown = not all(map(spelling.is_absent, labels.values() if labels else filled))
        unknown = unknown or spelling.moment(labels.get("time", "")).time is not None
        figures = any(spelling.is_figure(cell) or spelling.ERRORS.match(cell) for cell in filled)
        return not (figures or unknown) or bool(filled and _TOTAL.fullmatch(key(filled[0])) and self._is_total(cells))

    def _is_total(self, cells: Sequence[str]) -> bool:
        """Whether a row is a total. An account may be called Total Play, but then its row lacks no label."""
        labels = {field: cells[at] if at < len(cells) else "" for field, at in self._labels.items()}
        first = next(filter(None, cells))
        said = [cell for cell in (first, *labels.values()) if _NAMED_TOTAL.search(cell) or _TOTAL.fullmatch(key(cell))]
        if not said:
            return False
        if not labels or "" in labels.values() or labels.get("date") in said or labels.get("time") in said:
            return True
        if len(labels) > 1:  # No total has a date or an expiry of its own, so this is a share called Total.
            labels.pop("underlying", None)
        return any(_TOTAL.fullmatch(key(cell)) for cell in labels.values())

    def _without_headings(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        for batch in batches:
            for index, row in enumerate(batch.rows):
                if not (any(row) and any(cells := [*map(trimmed, row)])):
                    self._tally.blank += 1
                elif cells == self._header:
                    self._tally.count("as a header")
                elif self._is_aside(cells):
                    self._tally.pass_over(batch.lines[index], "as a heading")
                    self.headings = [*self.headings, cells][:5]
                else:
                    self.width = self.width or min(len(cells), COLUMNS_MAX)
                    yield batch.after(index)
                    yield from batches
                    return

    def _under_header(self, batch: Batch) -> Batch:
        """The batch without the rows whose cells all lie to the right of the header. In CSV they may have shifted."""
        headed = len(self._header or ())
        kept = Batch([], [], batch.delimited)
        lines = []
        for line, row in zip(batch.lines, batch.rows, strict=True):
            if any(map(trimmed, row[:headed])) or not any(map(trimmed, filter(None, row[headed:]))):
                lines.append(line)
                kept.rows.append(row)
                continue
            self._tally.pass_over(line, "for having nothing under the header")
            if batch.delimited:
                self._too_wide = self._too_wide or (line, len(row))
        return kept._replace(lines=lines)

    def _blocks(self, batches: Iterable[Batch]) -> Iterator[Block]:
        for batch in _gathered(batches):
            widest = max(map(len, batch.rows), default=0)
            if self._header and widest > len(self._header):
                batch = self._under_header(batch)
                widest = max(map(len, batch.rows), default=0)
            lines, rows, delimited, _ = batch
            if not delimited:
                self.width = max(self.width, min(widest, COLUMNS_MAX))
            if widest > self.width:
                for line, row in zip(lines, rows, strict=True):
                    if any(map(trimmed, filter(None, row[self.width :]))):
                        self._too_wide = min(self._too_wide or (line, len(row)), (line, len(row)))
                    del row[self.width :]
            step = max(_BLOCK_ROWS_MIN, 2 * BATCH_CELLS // max(1, min(widest, self.width)))
            for start in range(0, len(rows), step):
                yield Block.of(lines[start : start + step], rows[start : start + step])

    def _data(self, block: Block) -> Block:
        """The block without empty rows, repeats of the header, and totals. Most have none, and are not read by row."""
        if not block.texts:
            self._tally.blank += len(block.lines)
            return Block([], [])
        fullest = max(range(len(block.texts)), key=lambda column: len(block.texts[column]))
        odd = {"", *(self._header or ())[fullest : fullest + 1]}
        everything = "".join(block.texts).lower()
        totals = any(word in everything for word in ("total", "sum", "promedio", "average"))
        if not totals and odd.isdisjoint(block.cells(fullest)):
            return block
        kept = []
        header = (*(self._header or ()), *[""] * len(block.texts))[: len(block.texts)]
        for line, row in zip(block.lines, zip(*map(block.cells, range(len(block.texts))), strict=True), strict=True):
            kept.append(False)
            if not any(row):
                self._tally.blank += 1
            elif row == header:
                self._tally.count("as a header")
            elif totals and self._is_total(row):
                self._tally.pass_over(line, "as a total")
            else:
                kept[-1] = True
        return block.only(kept)

    def _find_subtitles(self, block: Block) -> None:
        # A title is written in the first column, whatever that holds in other rows.
        figures = [block.cells(column) for column in self._figures if column]
        if figures and all("" in cells for cells in figures):
            for index in (at for at, cells in enumerate(zip(*figures, strict=True)) if not any(cells)):
                filled = [*filter(None, block.row(index).cells.values())]
                if len(filled) <= 2 and len(self.subtitles) < _SUBTITLES_MAX:
                    self.subtitles.append((block.lines[index], " ".join(cell[:300] for cell in filled)))

    def _drop_footer(self, blocks: list[Packed]) -> None:
        while blocks:
            block = blocks.pop().open()
            end = len(block.lines)
            while end and self._is_aside([*block.row(end - 1).cells.values()]):
                end -= 1
                self.footers = [[*block.row(end).cells.values()], *self.footers[:HEADER_ROWS_MAX]]
                self._tally.pass_over(block.lines[end], "as a footer")
            if end:
                blocks.append(block.only([index < end for index in range(len(block.lines))]).packed())
                return

    def read(self, batches: Iterator[Batch], rows_max: int) -> list[Packed]:
        blocks: list[Packed] = []
        rows = cells = size = 0
        for block in self._blocks(self._without_headings(batches)):
            rows += len(block.lines)
            cells += len(block.lines) * len(block.texts)
            if (block := self._data(block)).lines:
                self._find_subtitles(block)
                blocks.append(block.packed())
                size += len(blocks[-1].data)
            for count, limit, what in (
                (rows, rows_max, "rows"),
                (cells, CELLS_MAX, "cells"),
                (size, PACKED_BYTES_MAX, "bytes of text"),
            ):
                if count > limit:
                    raise too_many(self._name, limit, what)
        self._drop_footer(blocks)
        self.subtitles = [each for each in self.subtitles if blocks and each[0] < blocks[-1].lines[-1]]
        if self._too_wide and blocks and self._too_wide[0] <= blocks[-1].lines[-1]:
            line, width = self._too_wide
            raise CierreError(
                f"{self._name}, line {line}: it has {width} cells and the table has {self.width}. "
                "Quote cells that hold the delimiter."
            )
        return blocks


def first_rows(blocks: list[Packed], count: int) -> list[Row]:
    opened = (each.open() for each in blocks)
    return [*islice((block.row(index) for block in opened for index in range(len(block.lines))), count)]
