"""A table of a share's closes."""

import datetime as dt
import re
import time

import cierre_schemas as schemas
from cierre.errors import CierreError
from cierre.feeds.options import ImportOptions
from cierre.feeds.tables import spelling
from cierre.feeds.tables.cancellations import STATUS_FIELDS
from cierre.feeds.tables.columns import read_table
from cierre.feeds.tables.headers import key, rank
from cierre.feeds.tables.numbers import Numbers
from cierre.feeds.tables.rows import with_underlyings
from cierre.feeds.tables.screening import screen
from cierre.feeds.tables.table import Table
from cierre.feeds.tables.times import Times, is_unix_time
from cierre.rules.calendar import Calendar, local, seconds_at
from cierre.rules.terms import Rules
from cierre_schemas import Input

CLOSE_AFTER_SECONDS = 120
#: A column of these is no close, even if it is the only one.
_OTHER_FIGURES = re.compile(
    r"(px|precio(de)?)?(open|apertura|high|low|max(imo)?|min(imo)?|vol(umen?)?|change|cambio|var(iacion)?|dividend(o?s?)"
    r"|bid|ask|compra|venta|returns?|rendimiento|importe|adj(usted)?close|(cierre)?ajustado)(price)?"
)


def _infer(table: Table) -> None:
    table.infer("date", spelling.is_date)
    for column in table.spare_columns(is_unix_time) if "date" not in table.columns else ():
        if rank("time", table.heading(column)) is not None:
            table.adopt("date", column, "Unix time")
    is_alone = table.header is None or table.width - len(table.waived) == 2
    if is_alone and not any(_OTHER_FIGURES.fullmatch(key(table.heading(column))) for column in table.unread()):
        table.infer("close", spelling.is_number)


def read(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    table = read_table(
        path, options, ("date", "close", "underlying", "share_series", *STATUS_FIELDS), ("close", "date")
    )
    _infer(table)
    table.require("close", *(() if options.date else ["date"]))
    screen(table)
    times = Times(table)
    numbers = Numbers(table)
    calendar = Calendar(rules.hours, rules.sessions)
    found: dict[tuple[str, dt.date], schemas.ClosePrice] = {}
    for row, name in with_underlyings(table, rules):
        date = times.day(row)
        price = numbers.price(row, "close")
        if price is None:
            table.note(row, f"{date} has no close, and was passed over")
            table.tally.count("for having no close")
            continue
        if (name, date) in found and found[name, date].price == price:
            table.tally.count("as a repeat")
            continue
        timetable = calendar.timetable(date)
        ts = local((timetable.close if timetable else seconds_at(date, rules.hours.close)) + CLOSE_AFTER_SECONDS)
        if (
            first := found.setdefault((name, date), schemas.ClosePrice(options.at or ts, name, date, price))
        ).price != price:
            raise table.error(row, f"{name} closed at both {first.price} and {price} on {date}. Keep one row")
    if not found:
        raise CierreError(
            f"There is nothing to import from {table.name}: {table.label(table.columns['close'])} has no close in any "
            "row that was asked for. Pass another --column close=HEADER."
        )
    table.report(len(found))
    if not options.at and any(date == local(time.time()).date() for _, date in found):
        options.note(
            "Today's close is stamped two minutes after the session. To correct one that was sent, add --at now."
        )
    return [found[each] for each in sorted(found, key=lambda each: each[::-1])]
