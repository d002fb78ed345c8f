"""The one table reader: finds the header and the columns, and settles from the whole file how it is written."""

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import cached_property

from cierre.errors import CierreError
from cierre.feeds.options import ImportOptions
from cierre.feeds.tables import spelling
from cierre.feeds.tables.cells import Cell, Row, read_rows
from cierre.feeds.tables.headers import HEADERS, key
from cierre.intake.numbers import NUMBER_MAX
from cierre.recordings.lines import display_name
from cierre.text import shown

HEADER_ROWS_MAX = 60
DATE_FIELDS = ("date", "time", "announced", "ex_date", "pay_date", "expiry")
NUMBER_FIELDS = (
    *("close", "price", "bid", "ask", "amount", "rate", "factor", "new", "old"),
    *("settlement", "strike", "size", "volatility"),
    *("days", "quantity", "bid_quantity", "ask_quantity", "long", "short", "net"),
)


def _at(row: Row, column: int | None) -> Cell:
    return row.cells[column] if column is not None and column < len(row.cells) else ""


def is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and any(spelling.moment(cell)[:2])


def _holds_data(row: Row) -> bool:
    """Titles and headers have at most one cell that is a number or a date, and no date before another cell."""
    starts_with_date = len(row.cells) > 1 and is_date(row.cells[0])
    return starts_with_date or sum(spelling.is_number(cell) or is_date(cell) for cell in row.cells) > 1


class Table:
    """`fields` are what the caller can use. A header is a row that names any of `anchors`."""

    def __init__(self, path: str, options: ImportOptions, fields: Sequence[str], anchors: Sequence[str]) -> None:
        self.name, self.options = display_name(path), options
        # `price` is what a user would call a close or a settlement price.
        price = next((field for field in ("close", "settlement") if field in fields), "price")
        self._asked = {price if field == "price" else field: column for field, column in options.columns.items()}
        if unknown := self._asked.keys() - set(fields):
            raise CierreError(f"--column takes one of {', '.join(fields)}, not {shown(min(unknown))}.")
        rows = read_rows(path, options)
        found = [
            (self._named(row, fields), -index)
            for index, row in enumerate(rows[:HEADER_ROWS_MAX])
            if not _holds_data(row)
        ]
        headers = [(len(named), index) for named, index in found if named.keys() & set(anchors)]
        self.header: Row | None = None
        self.columns: dict[str, int] = {}
        if headers:
            self.header = rows[start := -max(headers)[1]]
            rows = [row for row in rows[start + 1 :] if row.cells != self.header.cells]
            self._adopt(self._named(self.header, fields))
        else:
            rows = rows[next((index for index, row in enumerate(rows[:HEADER_ROWS_MAX]) if _holds_data(row)), 0) :]
        self.columns |= {
            field: int(column) - 1
            for field, column in self._asked.items()
            if column.isdecimal() and int(column) and field not in self.columns
        }
        if missing := self._asked.keys() - self.columns.keys():
            raise CierreError(f"{self.name} has no column {shown(self._asked[min(missing)])}. Check --column.")
        self.rows = self._body(rows)
        if not self.rows:
            raise CierreError(f"{self.name} has no rows of data. Is it the right file?")

    def _named(self, row: Row, fields: Sequence[str]) -> dict[str, list[int]]:
        keys, named = [key(cell) for cell in row.cells], {}
        for field in fields:
            asked = self._asked.get(field)
            names = HEADERS[field] if asked is None else [] if asked.isdecimal() and int(asked) else [key(asked)]
            if name := next((name for name in names if name in keys), None):
                named[field] = [column for column, each in enumerate(keys) if each == name]
        return named

    def _adopt(self, named: dict[str, list[int]]) -> None:
        for field, columns in named.items():
            if len(columns) > 1:
                numbers = " and ".join(str(column + 1) for column in columns[:5])
                raise CierreError(
                    f"{self.name}: columns {numbers} could each be the {field}. Pass --column {field}=NUMBER."
                )
            self.columns[field] = columns[0]

    def _body(self, rows: list[Row]) -> list[Row]:
        """Leaves out what stands above and below the data and holds none: sub-headers, notes, totals."""

        def is_aside(row: Row) -> bool:
            first = key(next(cell for cell in row.cells if cell != ""))
            figures = any(spelling.is_number(cell) or is_date(cell) for cell in row.cells)
            # "n/a" where a number belongs marks a row of data, whose number is not known.
            figures |= any(
                (cell := self.cell(row, field)) != "" and spelling.is_absent(cell) for field in NUMBER_FIELDS
            )
            return not figures or first in ("total", "totales", "totals", "suma", "promedio", "average")

        start, end = 0, len(rows)
        while start < end and is_aside(rows[start]):
            self.options.note(f"{self.name}, line {rows[start].line}: passed over as a heading.")
            start += 1
        while start < end and is_aside(rows[end - 1]):
            end -= 1
            self.options.note(f"{self.name}, line {rows[end].line}: passed over as a footer.")
        body = rows[start:end]
        width = len(self.header.cells) if self.header else len(body[0].cells) if body else 0
        for row in body:
            if any(cell != "" for cell in row.cells[width:]):
                raise self.error(
                    row,
                    f"it has {len(row.cells)} cells and the table has {width}. Quote cells that hold the delimiter",
                )
        return body

    def error(self, row: Row, what: str) -> CierreError:
        return CierreError(f"{self.name}, line {row.line}: {what}.")

    def spare_columns(self, test: Callable[[Cell], bool]) -> list[int]:
        """The columns not yet in use whose cells mostly pass the test."""
        sample = self.rows[:50]
        return [
            column
            for column in range(max(len(row.cells) for row in sample))
            if column not in self.columns.values() and 2 * sum(test(_at(row, column)) for row in sample) > len(sample)
        ]

    def infer(self, field: str, test: Callable[[Cell], bool]) -> None:
        """Gives a field with no header the one spare column that fits, if there is just one."""
        if field not in self.columns and len(fitting := self.spare_columns(test)) == 1:
            self.columns[field] = fitting[0]

    def require(self, *fields: str) -> None:
        for field in fields:
            if field not in self.columns:
                has = (
                    f"Its headers are {[str(cell)[:20] for cell in self.header.cells[:12]]}."
                    if self.header
                    else "It has no header that is known."
                )
                raise CierreError(
                    f"{self.name}: cannot tell which column is the {field}. "
                    f"{has} Pass --column {field}=HEADER, or its number."
                )

    def __iter__(self) -> Iterator[Row]:
        """The rows, reporting progress in thousandths of the file."""
        step = max(1, len(self.rows) // 1000)
        for index, row in enumerate(self.rows):
            if self.options.progress and index % step == 0:
                self.options.progress(1)
            yield row

    def cell(self, row: Row, field: str) -> Cell:
        return _at(row, self.columns.get(field))

    def text(self, row: Row, field: str) -> str:
        cell = self.cell(row, field)
        return f"{cell:f}" if isinstance(cell, Decimal) else cell

    def _texts(self, fields: Iterable[str]) -> Iterator[tuple[Row, str]]:
        columns = [self.columns[field] for field in fields if field in self.columns]
        return ((row, cell) for row in self.rows for column in columns if isinstance(cell := _at(row, column), str))

    def _settled(self, evidence: Iterable[tuple[Row, str, bool | None]], what: str) -> bool | None:
        first: dict[bool, tuple[Row, str]] = {}
        for row, text, verdict in evidence:
            if verdict is not None and verdict not in first:
                first[verdict] = row, text
                if other := first.get(not verdict):
                    raise self.error(
                        row,
                        f"{shown(text)} and {shown(other[1])}, on line {other[0].line}, disagree on {what}. "
                        "Write them alike",
                    )
        return next(iter(first), None)

    @cached_property
    def _decimal_comma(self) -> bool | None:
        if self.options.decimal_comma is not None:
            return self.options.decimal_comma

        def verdict(texts: Iterable[tuple[Row, str]]) -> bool | None:
            return self._settled(
                ((row, text, spelling.decimal_comma_in(text)) for row, text in texts), "the decimal mark"
            )

        if (comma := verdict(self._texts(NUMBER_FIELDS))) is not None:
            return comma
        # Other columns may show that the mark in ours is decimal. They may not make our numbers a thousand times
        # larger: a spreadsheet converts some columns and leaves others as text.
        comma = verdict((row, cell) for row in self.rows for cell in row.cells if isinstance(cell, str))
        return None if any(("." if comma else ",") in text for _, text in self._texts(NUMBER_FIELDS)) else comma

    @cached_property
    def _day_first(self) -> bool | None:
        if self.options.day_first is not None:
            return self.options.day_first
        readings = ((row, text, spelling.moment(text)) for row, text in self._texts(DATE_FIELDS))
        return self._settled(
            (
                (row, text, bool(reading.day_first) if bool(reading.day_first) != bool(reading.month_first) else None)
                for row, text, reading in readings
            ),
            "whether the day or the month comes first",
        )

    def number(self, row: Row, field: str) -> Decimal | None:
        """None for a cell that is empty, or says that it is."""
        cell = self.cell(row, field)
        if spelling.is_absent(cell):
            return None
        value = cell if isinstance(cell, Decimal) else spelling.number(cell, bool(self._decimal_comma))
        if value is None or abs(value) >= NUMBER_MAX * self.options.price_scale:
            raise self.error(
                row,
                f"the {field} {shown(str(cell))} is not a number that Cierre can take. Correct it, "
                f"or pass --column {field}=HEADER",
            )
        if isinstance(cell, str) and self._decimal_comma is None and (other := spelling.number(cell, True)) != value:
            raise self.error(
                row,
                f"{shown(cell)} could be {value} or {other}, and no other row settles it. "
                "Pass --decimal-point or --decimal-comma",
            )
        return value

    def price(self, row: Row, field: str) -> Decimal | None:
        value = self.number(row, field)
        return None if value is None else spelling.without_float_noise(value / self.options.price_scale)

    def count(self, row: Row, field: str) -> int | None:
        if isinstance(cell := self.cell(row, field), str) and self._decimal_comma is None:
            # 1,200 contracts cannot be 1.2.
            whole = {
                reading
                for comma in (False, True)
                if (reading := spelling.number(cell, comma)) is not None and reading == int(reading)
            }
            if len(whole) == 1:
                return int(whole.pop())
        value = self.number(row, field)
        if value is not None and value % 1:
            raise self.error(row, f"the {field} {value} is not a whole number. Correct it")
        return None if value is None else int(value)

    def moment(self, row: Row, field: str) -> tuple[dt.date | None, dt.time | None]:
        text = self.text(row, field)
        if spelling.is_absent(text):
            return None, None
        found = spelling.moment(text)
        if not any(found) and (serial := spelling.number(text, "," in text)) is not None:
            found = spelling.excel_serial(serial)
        if found.day_first != found.month_first and self._day_first is None:
            readings = " or ".join(f"{date.day} {date:%B}" for date in found[:2] if isinstance(date, dt.date))
            raise self.error(
                row,
                f"{shown(text)} could be {readings}, and no other row settles it. Pass --day-first or --month-first",
            )
        date = found.month_first if found.day_first != found.month_first and not self._day_first else found.day_first
        if date is None and (any(found[:2]) or field != "time" or found.time is None):
            raise self.error(
                row,
                f"{shown(text)} is not a {'time' if field == 'time' else 'date'} that Cierre can read. "
                "Write it as 2026-06-19 14:55:00",
            )
        return date, found.time

    def date(self, row: Row, field: str = "date") -> dt.date:
        """From the field's column or, with none, from --date."""
        date = self.moment(row, field)[0] if field in self.columns else self.options.date
        if date is None:
            raise self.error(
                row,
                f"there is no date for `{field}`. Fill it in, or pass --date or --column {field}=HEADER",
            )
        return date

    def timestamp(self, row: Row, default: dt.time | None = None) -> dt.datetime:
        """From one column or two, or from a time and --date."""
        text = self.text(row, "time")
        date, time = (None, self._counted_time(row, text)) if text.isdecimal() else self.moment(row, "time")
        if time is None:
            time = self.moment(row, "date")[1]
        if time is None and self.options.at:
            return self.options.at
        if time is None:
            time = default
        if time is None:
            raise self.error(row, "there is no time of day. Fill it in, or pass --column time=HEADER")
        return dt.datetime.combine(date or self.date(row), time, time.tzinfo or self.options.time_zone)

    def _counted_time(self, row: Row, digits: str) -> dt.time:
        try:
            match self.options.time_format:
                case "hhmmss":
                    return dt.time.fromisoformat(digits.zfill(6))
                case "s" | "ms" as unit:
                    seconds, milliseconds = divmod(int(digits) * (1000 if unit == "s" else 1), 1000)
                    return dt.time(seconds // 3600, seconds // 60 % 60, seconds % 60, 1000 * milliseconds)
        except (ValueError, OverflowError):
            raise self.error(row, f"{shown(digits)} is not a time of day in that --time-format") from None
        raise self.error(
            row,
            f"the time {shown(digits)} is a bare number. Pass --time-format hhmmss, or s or ms since midnight",
        )
