"""A table of a share's closes."""

import datetime as dt
import time

import cierre_schemas as schemas
from cierre.feeds.options import ImportOptions
from cierre.feeds.tables import spelling
from cierre.feeds.tables.rows import (
    priced,
    with_underlyings,
)
from cierre.feeds.tables.table import Table, is_date
from cierre.rules.calendar import Calendar, local, seconds_at
from cierre.rules.terms import Rules
from cierre_schemas import Input

CLOSE_AFTER_SECONDS = 120


def read(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    table = Table(path, options, ("date", "close", "underlying"), ("close", "date"))
    table.infer("date", is_date)
    if table.header is None or len(table.header.cells) == 2:
        table.infer("close", spelling.is_number)
    table.require("close", *(() if options.date else ["date"]))
    calendar = Calendar(rules.hours, rules.sessions)
    found: dict[tuple[str, dt.date], schemas.ClosePrice] = {}
    for row, name in with_underlyings(table, rules):
        date, price = table.date(row), priced(table.price(row, "close"))
        if price is None:
            options.note(f"{table.name}, line {row.line}: {date} has no close, and was passed over.")
            continue
        timetable = calendar.timetable(date)
        ts = local((timetable.close if timetable else seconds_at(date, rules.hours.close)) + CLOSE_AFTER_SECONDS)
        if (
            first := found.setdefault((name, date), schemas.ClosePrice(options.at or ts, name, date, price))
        ).price != price:
            raise table.error(row, f"{name} closed at both {first.price} and {price} on {date}. Keep one row")
    if not options.at and any(date == local(time.time()).date() for _, date in found):
        options.note(
            "Today's close is stamped two minutes after the session. To correct one that was sent, add --at now."
        )
    return [found[each] for each in sorted(found, key=lambda each: each[::-1])]
