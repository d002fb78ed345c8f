"""A file's rows of data, and which column holds which field."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, TypeVar

from cierre.errors import CierreError
from cierre.feeds.options import ImportOptions
from cierre.feeds.tables import body, undoing
from cierre.feeds.tables.blocks import Block, Row
from cierre.feeds.tables.formats.cells import Batch, unmarked
from cierre.feeds.tables.formats.opening import read_batches
from cierre.feeds.tables.headers import candidates, headed, key, with_units
from cierre.feeds.tables.tally import Tally
from cierre.recordings.lines import display_name
from cierre.text import shown

Value = TypeVar("Value")
#: For the kinds whose messages are all held at once.
ROWS_MAX = 3_000_000
#: For trades and quotes, whose messages are packed as they are made.
TICKS_MAX = 30_000_000
DATE_FIELDS = ("date", "time", "announced", "ex_date", "pay_date", "expiry")
NUMBER_FIELDS = (
    *("close", "price", "bid", "ask", "amount", "rate", "factor", "new", "old", "split"),
    *("settlement", "strike", "size", "volatility"),
    *("days", "quantity", "bid_quantity", "ask_quantity", "long", "short", "net"),
)
_LABEL_FIELDS = ("date", "time", "account", "symbol", "underlying", "days", "ex_date", "expiry")
_SAMPLE_ROWS = 50
_REMEMBERED_MAX = 100_000
_UNDIVIDED = "No comma, semicolon, tab or bar divides its lines, and fixed-width text is not read. Save it as CSV."


class Table:
    """`fields` are what the caller can use. A header is a row that names any of `anchors`.

    A new table knows only the columns that --column names. `columns.read_table` finds the others by their headers.
    """

    def __init__(
        self, path: str, options: ImportOptions, fields: Sequence[str], anchors: Sequence[str], rows_max: int = ROWS_MAX
    ) -> None:
        self.name = display_name(path)
        self.options = options
        # `price` is what a user would call a close or a settlement price.
        price = next((field for field in ("close", "settlement") if field in fields), "price")
        self.asked = {price if field == "price" else field: column for field, column in options.columns.items()}
        if unknown := self.asked.keys() - set(fields):
            raise CierreError(
                f"--column takes one of {', '.join(map(self.called, fields))}, not {shown(min(unknown))}."
            )

        def score(cells: list[str]) -> int:
            named = candidates(cells, fields, self.asked)
            return len(named) if named.keys() & set(anchors) else 0

        self._fields = fields
        self.tally = Tally(self.name, options.note)
        #: By the sort of change: the first cell that was changed so on the way in.
        self._changes: dict[str, str] = {}
        batches = self.tally.counted(read_batches(path, options, rows_max))
        first = next(batches, Batch([], []))
        self.titles, self.header, rest = body.split_head(chain([first], batches), self.name, score, self.tally)
        likely = {field: ranks[0][0] for field, ranks in candidates(self.header or [], fields, self.asked).items()}
        figures = [likely[field] for field in NUMBER_FIELDS if field in likely]
        labels = {field: likely[field] for field in _LABEL_FIELDS if field in likely}
        # An instruction's quantity may be a word.
        is_text = "action" in fields or {*fields}.isdisjoint(NUMBER_FIELDS)
        reader = body.Body(self.name, self.header, figures, labels, self.tally, is_text)
        self._blocks = reader.read(rest, rows_max)
        self.width = reader.width
        #: The text of the rows around the data. A unit under a header is part of that header.
        self.captions = [
            " ".join(unmarked(cell[:1000]) for cell in cells[:20] if cell)
            for cells in (
                *self.titles,
                *reader.headings[self._has_units(reader.headings) :],
                *reader.footers,
            )
        ]
        self.titles += reader.headings
        #: The text of each row that may say what the rows under it are.
        self.section_titles = [unmarked(" ".join(filter(None, cells[:20]))) for cells in self.titles]
        self.section_titles += [unmarked(text) for _, text in reader.subtitles]
        self.section_titles += filter(None, [first.title or options.sheet])
        if self.header:
            padded = self.header + [""] * (self.width - len(self.header))
            self.header = with_units(padded, next(iter(reader.headings), []))
        if not self._blocks:
            advice = _UNDIVIDED if self._is_undivided(self.titles) else "Is it the right file?"
            raise CierreError(f"{self.name} has no rows of data. {advice}")
        self.columns = {
            field: self.column_named(column, f"--column {self.called(field)}=") for field, column in self.asked.items()
        }
        #: The columns that the user has said mean nothing, or has chosen rows by.
        self.waived = {column for name in options.ignored for column in self._find(name, "--ignore")}
        self.filters: set[int] = set()
        self._choose_rows()
        #: For the report: how a field was found or is read, if not plainly.
        self.remarks: dict[str, str] = {}
        self._remembered: dict[str, dict[object, Any]] = {}

    @staticmethod
    def _is_undivided(rows: list[list[str]]) -> bool:
        return len(rows) > 1 and all(len(cells) == 1 for cells in rows) and " " in rows[-1][0]

    def _has_units(self, headings: list[list[str]]) -> bool:
        cells = next(iter(headings), [])
        return bool(self.header) and any(cells[1:]) and any(with_units([""] * len(cells), cells))

    def _find(self, name: str, flag: str) -> list[int]:
        if name.isdecimal() and len(name) < 9 and 0 < int(name) <= self.width:
            return [int(name) - 1]
        for cells in (self.header or [], *self.titles):
            if found := headed(cells[: self.width], name):
                return found
        raise CierreError(f"{self.name} has no column {shown(name)}. Check {flag.split()[0]}.")

    def column_named(self, name: str, flag: str) -> int:
        if len(found := self._find(name, flag)) > 1:
            raise CierreError(f"{self.name}: {self.labels(found)} have that header. Pass {flag}NUMBER.")
        return found[0]

    def _choose_rows(self) -> None:
        wanted: dict[int, set[str]] = {}
        for name, value in self.options.where:
            wanted.setdefault(self.column_named(name, "--where "), set()).add(value.strip().casefold())
        for column, values in wanted.items():
            self.waived.add(column)
            self.filters.add(column)
            self._warn_of_reversals(column, values)
            self.keep(
                lambda block, column=column, values=values: [  # type: ignore[misc]
                    unmarked(cell).casefold() in values for cell in block.cells(column)
                ],
                "by --where",
                f"--where finds no {shown(min(values))} in {self.label(column)}",
            )

    def _warn_of_reversals(self, column: int, wanted: set[str]) -> None:
        """Whether --where takes such a row or leaves it out, the row that it undoes stands."""
        is_tick = "trade_id" in self._fields or "bid" in self._fields
        for row, cell in self.distinct(column):
            if undoing.says_so(cell) or (is_tick and undoing.is_code(self.heading(column), cell)):
                verb = "takes" if unmarked(cell).casefold() in wanted else "leaves out"
                self.warn(
                    f"--where {verb} rows marked {shown(unmarked(cell))}, from line {row.line}. "
                    "If such a row reverses or corrects another, that one still counts: delete it"
                )
                return
        if is_tick and undoing.is_state(self.heading(column)):
            self.warn(
                f"--where chooses by {self.label(column)}. If a row that it leaves out reverses or corrects another, "
                "that one still counts: delete it"
            )

    def keep(self, test: Callable[[Block], Sequence[bool]], reason: str, if_none: str) -> None:
        """Passes over, for the `reason`, the rows that fail the test."""
        before = self.length
        kept = (block.only(test(block)) for block in self.blocks())
        self._blocks = [block.packed() for block in kept if block.lines]
        self.tally.count(reason, before - self.length)
        self.__dict__.pop("sample", None)
        if not self._blocks:
            raise CierreError(f"There is nothing to import from {self.name}: {if_none}.")

    def rewrite(self, column: int, cells: Callable[[Block], list[str]]) -> None:
        def rewritten(block: Block) -> Block:
            texts = [*map(block.text, range(max(len(block.texts), column + 1)))]
            texts[column] = "\0".join(cells(block))
            return Block(block.lines, texts)

        self._blocks = [rewritten(block).packed() for block in self.blocks()]
        self.__dict__.pop("sample", None)

    @property
    def length(self) -> int:
        return sum(len(block.lines) for block in self._blocks)

    @cached_property
    def sample(self) -> list[Row]:
        return body.first_rows(self._blocks, _SAMPLE_ROWS)

    def sampled(self, column: int) -> list[str]:
        return [row.cells.get(column, "") for row in self.sample]

    def heading(self, column: int | None) -> str:
        return unmarked(self.header[column]) if self.header and column is not None else ""

    def label(self, column: int) -> str:
        return f"column {column + 1}" + (f" {shown(self.heading(column))}" if self.heading(column) else "")

    def labels(self, found: Sequence[int]) -> str:
        numbers = " and ".join(str(column + 1) for column in found[:5])
        headings = ", ".join(shown(self.heading(column)) for column in found[:5])
        return f"columns {numbers}" + (f" ({headings})" if self.header else "")

    def called(self, field: str) -> str:
        """To a user, a board's settlement price is its `price`."""
        return "price" if field == "settlement" else "kind" if field.startswith("kind ") else field

    def flag_name(self, column: int) -> str:
        """How a flag can name the column."""
        name = self.heading(column)
        is_plain = name.isalpha() and len(name) < 40 and len(headed(self.header or [], name)) == 1
        return name if is_plain else str(column + 1)

    def error(self, row: Row, what: str) -> CierreError:
        return CierreError(f"{self.name}, line {row.line}: {what}.")

    def ambiguity(self, field: str, found: Sequence[int]) -> CierreError:
        """The error for several columns that fit one field."""
        titles = [
            f" Above them stands {[unmarked(cells[column])[:40] for column in found[:5]]}."
            for cells in self.titles
            if max(found) < len(cells) and len({cells[column] for column in found} - {""}) > 1
        ]
        return CierreError(
            f"{self.name}: {self.labels(found)} could each be the {self.called(field)}.{''.join(titles[:1])} "
            f"Pass --column {self.called(field)}=HEADER, or its number."
        )

    def note(self, row: Row, what: str) -> None:
        self.options.note(f"{self.name}, line {row.line}: {what}.")

    def warn(self, what: str) -> None:
        self.options.report(f"Warning: {self.name}: {what}.")

    def changed(self, row: Row, field: str, to: object, why: str) -> None:
        """Has the report say that a cell is not imported as it is written. It gives one example for each `why`."""
        if why not in self._changes:
            self._changes[why] = (
                f"line {row.line}: {shown(self.text(row, field))} is read as {to} (the first such cell), {why}"
            )

    def unread(self) -> list[int]:
        """The columns that are not in use, and that the user has not waived."""
        taken = {*self.columns.values(), *self.waived}
        return [column for column in range(self.width) if column not in taken]

    def unread_headed(self, names: str) -> list[int]:
        keys = set(names.split())
        return [column for column in self.unread() if key(self.heading(column)) in keys]

    def spare_columns(self, test: Callable[[str], bool]) -> list[int]:
        """The unread columns whose first cells mostly pass the test."""
        return [column for column in self.unread() if 2 * sum(map(test, self.sampled(column))) > len(self.sample)]

    def adopt(self, field: str, column: int, why: str = "by its cells") -> None:
        self.columns[field] = column
        self.remarks[field] = why

    def infer(self, field: str, test: Callable[[str], bool]) -> None:
        """Gives a field with no header the one spare column that fits."""
        if field not in self.columns and (fitting := self.spare_columns(test)):
            if len(fitting) == 1:
                self.adopt(field, fitting[0])
            elif not (field == "date" and self.options.date):
                raise self.ambiguity(field, fitting)

    def _headers_found(self) -> str:
        """With no header that names a needed field, the likeliest is the widest line that names any other."""
        lines = [*self.titles, *([*row.cells.values()] for row in self.sample[:1])]
        named = [cells for cells in lines if len(cells) > 1 and candidates(cells[:200], self._fields, {})]
        if header := self.header or max(named, key=len, default=None):
            return f"Its headers are {[unmarked(cell)[:20] for cell in header[:12]]}."
        return _UNDIVIDED if self._is_undivided(lines) else "It has no header that is known."

    def require(self, *fields: str) -> None:
        for field in fields:
            if field not in self.columns:
                for_all = ", or --date if all its rows are of one day" if field == "date" else ""
                raise CierreError(
                    f"{self.name}: cannot tell which column is the {self.called(field)}. {self._headers_found()} "
                    f"Pass --column {self.called(field)}=HEADER, or its number{for_all}."
                )

    def blocks(self, backwards: bool = False, progress: bool = False) -> Iterator[Block]:
        """Progress is reported in thousandths of the file."""
        count = len(self._blocks)
        for index, block in enumerate(self._blocks[:: -1 if backwards else 1]):
            yield block.open()
            if progress and self.options.progress:
                self.options.progress(1000 * (index + 1) // count - 1000 * index // count)

    def rows(self, progress: bool = False) -> Iterator[Row]:
        used = [*{*self.columns.values()}]
        return (row for block in self.blocks(progress=progress) for row in block.rows(used))

    def distinct(self, column: int | None) -> Iterator[tuple[Row, str]]:
        """Each text in the column with the first row that has it, at most once for each block."""
        for block in self.blocks() if column is not None else ():
            cells = block.cells(column)
            lines = dict(zip(cells[::-1], block.lines[::-1], strict=True))
            yield from ((Row(lines[cell], {column or 0: cell}), cell) for cell in dict.fromkeys(cells))

    def each(self, block: Block, fields: Sequence[str], read: Callable[[Row], Value]) -> list[Value]:
        """`read` of every row, which may look only at `fields`. It is called once for rows that are alike there."""
        used = [self.columns[field] for field in fields if field in self.columns]
        if not used:
            return [read(Row(block.lines[0], {}))] * len(block.lines)
        cells: Sequence[object] = (
            block.cells(used[0]) if len(used) == 1 else [*zip(*map(block.cells, used), strict=True)]
        )
        known = self._remembered.setdefault(" ".join(fields), {})
        if len(known) > _REMEMBERED_MAX:
            known.clear()
        try:
            return [*map(known.__getitem__, cells)]
        except KeyError:
            pass
        for index, cell in enumerate(cells):
            if cell not in known:
                known[cell] = read(block.row(index, used))
        return [*map(known.__getitem__, cells)]

    def cell(self, row: Row, field: str) -> str:
        return row.cells.get(self.columns.get(field, -1), "")

    def text(self, row: Row, field: str) -> str:
        return unmarked(self.cell(row, field))

    def report(self, imported: int) -> None:
        """Says how the table was read, once `imported` of its rows have given messages. Stops if any row is lost."""

        def remark(field: str) -> str:
            return f" ({self.remarks[field]})" if field in self.remarks else ""

        read = sorted(self.columns.items(), key=lambda each: each[1])
        used = set(self.columns.values())
        ignored = [column for column in range(self.width) if column not in used]
        self.options.report(f"Columns of {self.name}:")
        for field, column in read[:40]:
            self.options.report(f"  {self.label(column)} is read as {self.called(field)}{remark(field)}")
        if len(read) > 40:
            self.options.report(f"  and {len(read) - 40} more are read alike")
        more = f", and {len(ignored) - 100} more" if len(ignored) > 100 else ""
        self.options.report(f"  ignored: {', '.join(map(self.label, ignored[:100])) or 'none'}{more}")
        for change in self._changes.values():
            self.warn(change)
        self.options.report(self.tally.balanced(imported))
