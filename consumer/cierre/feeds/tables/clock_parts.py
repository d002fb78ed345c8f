"""Joins to a time of day the parts of it that have columns of their own: AM or PM, seconds, and their fractions."""

import re
from collections.abc import Callable
from functools import partial

from cierre.feeds.tables.blocks import Block, Row
from cierre.feeds.tables.formats.cells import unmarked
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.table import Table
from cierre.text import shown

_CLOCK = re.compile(r"(?<![\d:])(\d\d?):\d\d(:\d\d)?([.,:]\d+)?")
_HALF_HEADERS = ("", "ampm", "meridiem", "meridiano")
#: By name: the headers, and the digits. No digits stands for whole seconds.
_PARTS = {
    "seconds": ("seconds second secs sec segundos segundo seg", 0),
    "milliseconds": (
        "millis milli ms msec msecs millisecond milliseconds milisegundos milesimas mseg timems horams",
        3,
    ),
    "microseconds": ("micros usec usecs microsecond microseconds microsegundos", 6),
    "nanoseconds": ("nanos ns nsec nanosecond nanoseconds nanosegundos", 9),
}


def _with_half(is_headed: bool, time: str, half: str) -> str | None:
    """The time on the 24-hour clock, or None if in doubt. Unless headed so, AM and PM may be a session or initials."""
    if not (clock := _CLOCK.search(time)):
        return None if is_headed else time
    hour = int(clock[1])
    half = key(half)
    if not is_headed:
        return None if half == "pm" and hour < 12 else time
    if half not in ("am", "pm") or (half == "am" and hour > 12):
        return None
    return f"{time[: clock.start()]}{hour % 12 + 12 * (half == 'pm'):02}{time[clock.end(1) :]}"


def _with_part(digits: int, time: str, part: str) -> str | None:
    part = part.removesuffix(".0")
    clock = _CLOCK.search(time)
    if not clock or not part.isdecimal():
        return None
    if len(part) > (digits or 2):  # A whole time since midnight or 1970 only repeats a time that has this part.
        return time if clock[3 if digits else 2] else None
    text = "." + part.zfill(digits) if digits else ":" + part.zfill(2)
    if has := clock[3 if digits else 2]:
        return time if has[1:].ljust(digits, "0").startswith(text[1:]) else None
    return f"{time[: clock.end()]}{text}{time[clock.end() :]}" if clock[2] or not digits else None


def _join(table: Table, ours: int, column: int, join: Callable[[str, str], str | None]) -> None:
    def cells(block: Block) -> list[str]:
        joined = []
        for line, time, part in zip(block.lines, block.cells(ours), block.cells(column), strict=True):
            if (whole := join(time, unmarked(part)) if part else time) is None:
                raise table.error(
                    Row(line, {}),
                    f"{shown(unmarked(part))} in {table.label(column)} may be part of the time "
                    f"{shown(unmarked(time))}. Write the whole time in one column or, if it is not, "
                    f"pass --ignore {table.flag_name(column)}",
                )
            joined.append(whole)
        return joined

    table.rewrite(ours, cells)


def join_all(table: Table) -> None:
    ours = table.columns.get("time", table.columns.get("date"))
    if ours is None or not table.columns.keys() & {"time", "quantity", "bid"}:
        return
    for name, (names, digits) in _PARTS.items():
        for column in table.unread_headed(names):
            _join(table, ours, column, partial(_with_part, digits))
            table.adopt(name, column, "of the time")
    for column in table.spare_columns(lambda cell: key(cell) in ("am", "pm")):
        is_headed = key(table.heading(column)) in _HALF_HEADERS
        _join(table, ours, column, partial(_with_half, is_headed))
        if is_headed:
            table.adopt("AM or PM", column, "of the time")
