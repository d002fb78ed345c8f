"""A table's dates and times, by the order of day and month that the whole file shows."""

import datetime as dt
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import repeat

from cierre.errors import CierreError
from cierre.feeds.tables import captions, clock_parts, spelling, units
from cierre.feeds.tables.blocks import Block, Row
from cierre.feeds.tables.formats.cells import NUMBER, unmarked
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.numbers import settled
from cierre.feeds.tables.table import DATE_FIELDS, Table
from cierre.feeds.two_times import disagreement
from cierre.rules.calendar import MEXICO_CITY, time_zone
from cierre.text import shown

_CLOCK = r"(?:[01]\d|2[0-3]):[0-5]\d:[0-5]\d(?:\.\d{1,9})?"
_ISO = rf"20\d\d-\d\d-\d\d[T ]{_CLOCK}"
#: Whole columns in the forms that Python itself can read.
_CLOCKS, _LOCAL_STAMPS, _OFFSET_STAMPS, _DATED_CLOCKS = (
    re.compile(rf"(?:{form}\0)*+", re.ASCII)
    for form in (_CLOCK, _ISO, rf"{_ISO}(?:Z|[-+]\d\d:?\d\d)", rf"[\d/.-]{{8,10}} {_CLOCK}")
)
_WHOLE_NUMBERS = re.compile(rf"(?:{NUMBER}?[0-9]{{1,19}}\0)*+")
_BARE_NUMBERS = re.compile(rf"(?:{NUMBER}?[0-9]*+\.?[0-9]*+\0)*+")
_UNIX_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_ANY_CLOCK = re.compile(r"[ T]?\d\d?:\d\d[^\0]*")
_BARE = re.compile(r"([0-9]+)(?:[.,]([0-9]+))?")
#: Seconds, milliseconds, microseconds or nanoseconds, from 2001 to 2039.
_UNIX = re.compile(r"((?:1\d|2[01])\d{8})(?:[.,](\d+)|((?:\d{3}){0,3})(?:\.0+)?)", re.ASCII)
_COMPACT = re.compile(r"(20\d{6})[-T_ ;]?(\d\d)(\d\d)(\d\d)\.?(\d*)Z?", re.ASCII)
_PER_SECOND = {"s": 1, "ms": 1000, "us": 10**6, "ns": 10**9}
_DIGITS = {"hhmmss": 6, "hhmmsscc": 8, "hhmmssmmm": 9}
_FIX_HEADERS = ("transacttime", "sendingtime")
_FIX_STAMP = re.compile(r"\d{8}-\d\d:\d\d:\d\d")
_NAMED_ZONE = re.compile(r"(.*\d(?: ?[AaPp][Mm])?) ?[ \[]([A-Z][A-Za-z]+(?:/[\w+-]+)+|[A-Z]{1,3}[DS]?T)\]?")
#: Vendors stamp a day with its midnight in one of these.
_DAY_ZONES = (dt.UTC, time_zone("America/New_York"))
_ZONE_HEADERS = "timezone tz zone zona zonahoraria huso husohorario gmtoffset utcoffset"


def is_unix_time(cell: str) -> bool:
    return bool(_UNIX.fullmatch(unmarked(cell)))


class Times:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._options = table.options
        self._fields = [field for field in DATE_FIELDS if field in table.columns]
        self._is_ticks = "time" not in table.columns and bool(table.columns.keys() & {"quantity", "bid"})
        self._last: tuple[str, dt.date | None] = "", None
        clock_parts.join_all(table)
        self._check_half_converted()

    @cached_property
    def zone(self) -> dt.tzinfo:
        """The zone of times that have no offset."""
        table = self._table
        options = self._options
        for column in table.unread_headed(_ZONE_HEADERS):
            if len({cell for _, cell in table.distinct(column)} - {""}) > 1:
                raise CierreError(
                    f"{table.name}: {table.label(column)} may give the times several zones. Import the rows of each "
                    f"apart, with --where {table.flag_name(column)}=VALUE and --time-zone."
                )
        if options.time_zone_given or options.time_zone.key != MEXICO_CITY.key:
            table.remarks["time"] = f"in {options.time_zone}, by --time-zone"
            return options.time_zone
        for column in table.unread_headed(_ZONE_HEADERS):
            if not {key(cell) for _, cell in table.distinct(column)} <= {"", "cdmx", "americamexicocity"}:
                raise CierreError(f"{table.name}: {table.label(column)} may give the times' zone. Pass --time-zone.")
        for field in ("time", "date", "announced"):
            if field in table.columns and (
                zone := units.zone(table, field, field != "date" or "time" not in table.columns)
            ):
                table.remarks[field] = f"in {zone}"
                return zone
        if key(table.heading(column := table.columns.get("time", 0))) in _FIX_HEADERS and any(
            map(_FIX_STAMP.match, table.sampled(column))
        ):
            table.remarks["time"] = "in UTC, as FIX has it"
            return dt.UTC
        captions.check_zone(table)
        return options.time_zone

    def _dates(self, field: str) -> Iterator[tuple[Row, str]]:
        """The field's texts without their times of day, at most once for each block."""
        for block in self._table.blocks():
            if (text := block.text(self._table.columns[field])).count(":"):
                if _CLOCKS.fullmatch(text + "\0"):
                    continue
                text = _ANY_CLOCK.sub("", text)
            elif field == "time" and _BARE_NUMBERS.fullmatch(text + "\0"):
                continue
            cells = text.split("\0")
            yield from (
                (Row(line, {}), cell) for cell, line in dict(zip(cells[::-1], block.lines[::-1], strict=True)).items()
            )

    def _check_half_converted(self) -> None:
        """A spreadsheet that expects the other order makes dates of days 1 to 12, swapped, and leaves the rest text."""
        for field in self._fields:
            text = None
            swapped = None
            for row, cell in self._dates(field):
                found = spelling.moment(cell)
                if bool(found.day_first) != bool(found.month_first):
                    text = row, cell
                    continue
                if cell.startswith(NUMBER) and not found.day_first:
                    found = spelling.excel_serial(spelling.number(cell, False) or 0)
                elif not re.match(r"\d{4}-", cell) and found.day_first and found.day_first != found.month_first:
                    break
                if (date := found.day_first) and date.day > 12:
                    break
                if date and date.day != date.month:
                    swapped = row, date
            else:
                if text and swapped:
                    what = (
                        f"{swapped[1]} is a date and {shown(text[1])}, on line {text[0].line}, is text, so a "
                        "spreadsheet may have swapped the day and month of the first"
                    )
                    if self._options.day_first is None:
                        raise self._table.error(
                            swapped[0],
                            f"{what}. Import the original file or, if that date is right, pass --day-first or "
                            "--month-first",
                        )
                    self._table.warn(what)

    @cached_property
    def _day_first(self) -> bool | None:
        if self._options.day_first is not None:
            return self._options.day_first
        texts = (each for field in self._fields for each in self._dates(field))
        evidence = (
            (row, text, bool(found.day_first) if bool(found.day_first) != bool(found.month_first) else None)
            for row, text in texts
            for found in [spelling.moment(text)]
        )
        shown_by_cells = settled(self._table, evidence, "whether the day or the month comes first. Write them alike")
        said = {units.day_first(self._table, field) for field in self._fields} - {None}
        return said.pop() if shown_by_cells is None and len(said) == 1 else shown_by_cells

    def _unix(self, text: str, field: str) -> tuple[dt.date, dt.time | None] | None:
        if not (match := _UNIX.fullmatch(text)):
            return None
        seconds = int(match[1])
        microseconds = int((match[2] or match[3] or "")[:6].ljust(6, "0"))
        if field != "time" and not seconds % 86_400 and not self._is_ticks:  # A day is written as its midnight in UTC.
            return dt.datetime.fromtimestamp(seconds, dt.UTC).date(), None
        stamp = dt.datetime.fromtimestamp(seconds, self._options.time_zone).replace(microsecond=microseconds)
        return stamp.date(), stamp.time().replace(tzinfo=dt.timezone(stamp.utcoffset() or dt.timedelta()))

    def moment(self, row: Row, field: str) -> tuple[dt.date | None, dt.time | None]:
        table = self._table
        if spelling.is_absent(text := table.text(row, field)):
            return None, None
        if unix := self._unix(text, field):
            return unix
        if named := _NAMED_ZONE.fullmatch(text):
            text = named[1]
        if compact := _COMPACT.fullmatch(text):
            text = "{} {}:{}:{}.{}0".format(*compact.groups()) + "Z" * text.endswith("Z")
        found = spelling.moment(text)
        if not any(found) and (serial := spelling.number(text, "," in text)) is not None:
            found = spelling.excel_serial(serial)
        if found.day_first != found.month_first and self._day_first is None:
            readings = " or ".join(f"{date.day} {date:%B}" for date in found[:2] if isinstance(date, dt.date))
            raise table.error(
                row,
                f"{shown(text)} could be {readings}, and no other row settles it. Pass --day-first or --month-first",
            )
        date = found.month_first if found.day_first != found.month_first and not self._day_first else found.day_first
        if date is None and (any(found[:2]) or field != "time" or found.time is None):
            raise table.error(
                row,
                f"{shown(text)} is not a {'time' if field == 'time' else 'date'} that Cierre can read. "
                "Write it as 2026-06-19 14:55:00",
            )
        if named and found.time and not found.time.tzinfo:
            return date, found.time.replace(tzinfo=self._zone_named(row, named[2], date))
        return date, found.time

    def _zone_named(self, row: Row, name: str, date: dt.date | None) -> dt.tzinfo:
        """An abbreviation such as CST stands for several zones, so it must be one that --time-zone's goes by."""
        zone = self._options.time_zone
        year = (date or self._options.date or dt.date.today()).year
        if name in (zone.tzname(dt.datetime(year, month, 1)) for month in (1, 7)):
            return zone
        if "/" in name or name == "GMT":
            with suppress(KeyError, ValueError, OSError):
                return time_zone(name)
        raise self._table.error(
            row, f"the zone {shown(name)} is not known, or not {zone}'s. Pass --time-zone, such as America/New_York"
        )

    def day_if_any(self, row: Row, field: str) -> dt.date | None:
        """The day that a cell stands for. That of an instant is its date in --time-zone, unless it is a midnight."""
        date, time = self.moment(row, field)
        if date is None or time is None:
            return date
        zone = time.tzinfo or (None if self._options.time_zone_given else units.zone(self._table, field, False))
        if zone is None:
            return date
        stamp = dt.datetime.combine(date, time, zone)
        starts = (each for each in (stamp, *map(stamp.astimezone, _DAY_ZONES)) if each.time() == dt.time())
        day = next(starts, stamp.astimezone(self._options.time_zone)).date()
        if day != (stamp.astimezone(dt.UTC).date() if is_unix_time(self._table.cell(row, field)) else date):
            self._table.changed(row, field, day, f"its date in {self._options.time_zone}, which --time-zone changes")
        return day

    def day(self, row: Row, field: str = "date") -> dt.date:
        return self.day_if_any(row, field) or self.date(row, field)

    def check_second_times(self) -> None:
        """Warns if, on the first rows, the time does not agree with the date or with another column's time."""
        table = self._table
        others = [each for each in table.unread() if re.search("time|hora|^ts", key(table.heading(each)))]
        doubts: dict[int, str] = {}
        for row in table.sample:
            ts = self.timestamp(row)
            date = self.moment(row, "date")[0]
            if date not in (None, ts.date(), ts.astimezone(MEXICO_CITY).date(), self.written_date(row) or date):
                doubts.setdefault(table.columns["date"], f"line {row.line}: its time is not on the day in")
            for column in others:
                day_first, month_first, time = spelling.moment(row.cells.get(column, ""))
                day = month_first if month_first == ts.date() else day_first
                if time is None:
                    continue
                zone = time.tzinfo or units.zone_of(table.heading(column)) or ts.tzinfo
                other = dt.datetime.combine(day or ts.astimezone(zone).date(), time, zone)
                # An order's time may lie any while before its trade's, so only whole hours are in doubt.
                if how := disagreement(min(ts, other), max(ts, other)):
                    doubts.setdefault(
                        column, f"line {row.line}: its time is {how.removesuffix(' before')} from that in"
                    )
        for column, doubt in doubts.items():
            table.warn(f"{doubt} {table.label(column)}. Check the zone, which --time-zone gives")

    def date(self, row: Row, field: str = "date") -> dt.date:
        """A row's date, from the field's column or, with no such column, from --date."""
        date = self.moment(row, field)[0] if field in self._table.columns else self._options.date
        if date is None:
            raise self._table.error(
                row, f"there is no date for `{field}`. Fill it in, or pass --date or --column {field}=HEADER"
            )
        return date

    @cached_property
    def _clock_digits(self) -> int:
        """Under `hhmmss`, a column with longer numbers has fractions of a second."""
        digits = _DIGITS[str(self._options.time_format)]
        if digits == 6:
            cells = (cell for block in self._table.blocks() for cell in block.cells(self._table.columns["time"]))
            widest = max((len(cell) for cell in map(unmarked, cells) if cell.isdecimal()), default=0)
            return 6 if widest <= 6 else 8 if widest <= 8 else 9 if widest == 9 else 12
        return digits

    def _counted(self, row: Row, digits: str, fraction: str) -> dt.time:
        try:
            if (form := self._options.time_format) in _DIGITS:
                if len(digits := digits.zfill(self._clock_digits)) > self._clock_digits:
                    raise ValueError
                return dt.time.fromisoformat(f"{digits[:6]}.{digits[6:]}{fraction}0")
            if form:
                microseconds = int(digits + fraction) * 10**6 // (_PER_SECOND[form] * 10 ** len(fraction))
                seconds, microseconds = divmod(microseconds, 10**6)
                return dt.time(seconds // 3600, seconds // 60 % 60, seconds % 60, microseconds)
        except (ValueError, OverflowError):
            raise self._table.error(row, f"{shown(digits)} is not a time of day in that --time-format") from None
        raise self._table.error(
            row,
            f"the time {shown(digits)} is a bare number. Pass --time-format hhmmss, hhmmsscc or hhmmssmmm, "
            "or s, ms, us or ns since midnight",
        )

    def _time(self, row: Row) -> tuple[dt.date | None, dt.time | None]:
        text = self._table.text(row, "time")
        form = self._options.time_format
        bare = _BARE.fullmatch(text)
        # With no format, a number with a fraction is a spreadsheet's count of days.
        if not bare or (bare[2] and not form):
            return self.moment(row, "time")
        may_have_date = form not in ("us", "ns") or len(bare[1]) > 15
        if may_have_date and (_UNIX.fullmatch(text) or _COMPACT.fullmatch(text)):
            return self.moment(row, "time")
        return None, self._counted(row, bare[1], bare[2] or "")

    def written_date(self, row: Row) -> dt.date | None:
        """The date that stands in a row's time, if one does."""
        return self._time(row)[0]

    def timestamp(self, row: Row, default: dt.time | None = None) -> dt.datetime:
        """A row's date and time: from one column, from two, or from a time and --date."""
        date, time = self._time(row)
        if time is None:
            time = self.moment(row, "date")[1]
        if time is None and self._options.at:
            return self._options.at
        if time is None and default is not None:
            return dt.datetime.combine(date or self.date(row), default, self._options.time_zone)
        if time is None:
            raise self._table.error(row, "there is no time of day. Fill it in, or pass --column time=HEADER")
        return dt.datetime.combine(date or self._date_of(row), time, time.tzinfo or self.zone)

    def _date_of(self, row: Row) -> dt.date:
        if (cell := self._table.cell(row, "date")) != self._last[0] or self._last[1] is None:
            self._last = cell, self.date(row)
        assert self._last[1]
        return self._last[1]

    def _from_whole_numbers(self, block: Block) -> list[dt.datetime]:
        table = self._table
        form = self._options.time_format or ""
        cells = block.text(table.columns["time"]).replace(NUMBER, "").split("\0")
        counts = [*map(int, cells)]
        least = str(min(counts))
        most = str(max(counts))
        if not form and len(least) == len(most) and is_unix_time(least) and is_unix_time(most):
            scale = 10 ** (len(most) - 10)
            zone = self._options.time_zone
            return [(_UNIX_EPOCH + dt.timedelta(0, 0, count * 10**6 // scale)).astimezone(zone) for count in counts]
        if form in _PER_SECOND and int(most) < 86_400 * (scale := _PER_SECOND[form]):
            clocks = [(dt.datetime.min + dt.timedelta(0, 0, count * 10**6 // scale)).time() for count in counts]
        elif form in _DIGITS and max(map(len, cells)) <= (width := self._clock_digits) <= 9:
            padded = map(str.zfill, cells, repeat(width))
            clocks = [dt.time.fromisoformat(f"{digits[:6]}.{digits[6:]}0") for digits in padded]
        else:
            raise ValueError
        return [*map(dt.datetime.combine, table.each(block, ["date"], self.date), clocks, repeat(self.zone))]

    def timestamps(self, block: Block) -> list[dt.datetime]:
        """`timestamp` of each row, a column at a time where the form allows."""
        table = self._table
        field = "time" if "time" in table.columns else "date"
        cells = block.cells(table.columns.get(field))
        text = block.text(table.columns.get(field)) + "\0"
        try:
            if field == "time" and _CLOCKS.fullmatch(text):
                dates = table.each(block, ["date"], self.date)
                clocks = map(dt.time.fromisoformat, cells)
            elif _OFFSET_STAMPS.fullmatch(text):
                return [*map(dt.datetime.fromisoformat, cells)]
            elif _LOCAL_STAMPS.fullmatch(text):
                stamps = [*map(dt.datetime.fromisoformat, cells)]
                dates = [*map(dt.datetime.date, stamps)]
                clocks = map(dt.datetime.time, stamps)
            elif _DATED_CLOCKS.fullmatch(text):
                parts = text.replace(" ", "\0").split("\0")
                days = Block(block.lines, [""] * table.columns[field] + ["\0".join(parts[:-1:2])])
                dates = table.each(days, [field, "its date"], lambda row: self.date(row, field))
                clocks = map(dt.time.fromisoformat, parts[1::2])
            elif field == "time" and _WHOLE_NUMBERS.fullmatch(text):
                return self._from_whole_numbers(block)
            else:
                return table.each(block, ["time", "date"], self.timestamp)
        except (ValueError, OverflowError, CierreError):  # Row by row finds the line, and says what is wrong with it.
            return table.each(block, ["time", "date"], self.timestamp)
        return [*map(dt.datetime.combine, dates, clocks, repeat(self.zone))]
