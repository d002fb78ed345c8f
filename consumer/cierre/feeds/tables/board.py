"""The exchange's list of series, with one day's prices."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Iterator

import cierre_schemas as schemas
from cierre.errors import CierreError
from cierre.feeds.options import ImportOptions
from cierre.feeds.tables import units
from cierre.feeds.tables.blocks import Row
from cierre.feeds.tables.cancellations import STATUS_FIELDS
from cierre.feeds.tables.columns import read_table
from cierre.feeds.tables.headers import key
from cierre.feeds.tables.numbers import Numbers
from cierre.feeds.tables.rows import EVENING, name_in, needed, one_of, with_underlyings
from cierre.feeds.tables.screening import refuse_unread, screen, unread_with
from cierre.feeds.tables.table import Table
from cierre.feeds.tables.times import Times
from cierre.feeds.tables.words import YES_OR_NO
from cierre.rules import symbols
from cierre.rules.calendar import MEXICO_CITY
from cierre.rules.money import plain
from cierre.rules.terms import Rules
from cierre.text import shown
from cierre_schemas import Input
from cierre_schemas.fields import SeriesKind, Style

_FIELDS = ("date", "underlying", "expiry", "right", "strike", "settlement", "symbol", "size", "volatility")
_RIGHTS: dict[str, SeriesKind] = {
    **dict.fromkeys(("", "f", "fut", "future", "futuro"), "future"),
    **dict.fromkeys(("c", "call", "compra", "opciondecompra", "calloption"), "call"),
    **dict.fromkeys(("p", "put", "venta", "opciondeventa", "putoption"), "put"),
}
_STYLES: dict[str, Style | None] = {
    **dict.fromkeys(("", "a", "american", "americana", "americano")),
    **dict.fromkeys(("e", "european", "europea", "europeo"), "european"),
}


def _volatility_scale(table: Table, numbers: Numbers) -> int:
    if divisor := units.rate_divisor(table, "volatility"):
        return divisor
    known = [value for row in table.rows() if (value := numbers.number(row, "volatility"))]
    if any("%" in table.text(row, "volatility") for row in table.rows()) or min(known, default=0) > 5:
        return 100
    if max(known, default=0) > 2 or (known and "%" in table.heading(table.columns["volatility"])):
        raise CierreError(
            f"{table.name}: volatilities from {min(known)} to {max(known)} could be percentages or fractions. "
            "Pass --percent or --fraction."
        )
    return 1


def _series(table: Table, times: Times, numbers: Numbers, row: Row, name: str, ts: dt.datetime) -> schemas.Series:
    kind = one_of(table, row, "right", _RIGHTS)
    strike = numbers.price(row, "strike")
    if kind == "future" and strike and not table.text(row, "right"):
        table.require("right")
        raise table.error(row, "there is a strike and no right. Write C or P, or F for a future")
    size = numbers.number(row, "size")
    return schemas.Series(
        *(ts, name, kind, needed(table, row, "expiry", times.day_if_any(row, "expiry"))),
        strike=strike or None if kind == "future" else needed(table, row, "strike", strike),
        style=None if kind == "future" else one_of(table, row, "style", _STYLES),
        size=None if size is None else plain(size),
        symbol=symbols.tidy(name_in(table, row, "symbol")) or None,
        withdrawn=one_of(table, row, "withdrawn", YES_OR_NO),
    )


def _usual(series: schemas.Series, rules: Rules) -> tuple[str, int] | None:
    """The symbol and the size that the terms give a series. None if its share has no class of this kind."""
    for code, contract in rules.classes.items():
        if contract.underlying == series.underlying and (contract.kind == "future") == (series.kind == "future"):
            terms = contract.on(series.ts.date())
            strike = None if series.kind == "future" else series.strike
            return symbols.symbol_of(
                code, series.kind, strike, series.expiry, series.style, terms.strike_scale
            ), terms.size
    return None


def _check_unread(table: Table) -> None:
    for field, said, why in (
        ("right", ("call", "put"), "makes the row an option"),
        ("style", ("european", "europea", "europeo"), "may be the option's style"),
        ("withdrawn", ("withdrawn", "delisted", "retirada", "retirado", "baja"), "may withdraw the series"),
    ):
        if field not in table.columns:
            columns = unread_with(table, said)
            refuse_unread(table, columns, lambda cell, said=said: key(cell) in said, why, f"--column {field}={{}}")  # type: ignore[misc]


def _shares_from_symbols(table: Table, rules: Rules) -> Iterator[tuple[Row, str]] | None:
    """With no column of shares, each symbol's class has one. --underlying then chooses."""
    if "underlying" in table.columns or "symbol" not in table.columns:
        return None

    def share(cell: str) -> str | None:
        contract = rules.classes.get(symbols.class_of(symbols.tidy(cell[:200])) or "")
        return contract.underlying if contract else None

    shares = {share(cell) for _, cell in table.distinct(table.columns["symbol"])}
    asked = rules.aliases.get(symbols.name_key(table.options.underlying or ""))
    if None in shares or (table.options.underlying and asked not in shares):
        return None
    if asked:
        column = table.columns["symbol"]
        table.keep(lambda block: [share(cell) == asked for cell in block.cells(column)], "by --underlying", "")
    return ((row, share(table.text(row, "symbol")) or "") for row in table.rows(progress=True))


def _find_columns(table: Table) -> None:
    table.require("expiry", "settlement")
    if table.columns.get("symbol", -1) == table.columns.get("underlying"):
        del table.columns["symbol"]
    if key(table.heading(table.columns.get("underlying"))) == "emisora" and "symbol" not in table.asked:
        cells = table.sampled(table.columns["symbol"]) if "symbol" in table.columns else [""]
        if all(re.fullmatch(r"[*A-Za-z]{1,3}-?\d?", cell) for cell in cells):  # The share's series, as the B of AMX B.
            table.adopt("share_series", table.columns.pop("symbol"))


def _one_date(table: Table, times: Times) -> dt.date:
    """The day whose prices are imported: that of --date, or the file's only one."""
    dates = {times.day(row) for row in table.rows()}
    asked = table.options.date
    if asked not in dates and (asked or len(dates) > 1):
        raise CierreError(f"{table.name} has prices from {min(dates)} to {max(dates)}. Choose one day with --date.")
    return asked or dates.pop()


class _Prices:
    """Reads the official price of each row's series."""

    def __init__(self, table: Table, numbers: Numbers, date: dt.date) -> None:
        self._table = table
        self._numbers = numbers
        self._date = date
        self._volatility_scale = _volatility_scale(table, numbers)

    def of(self, row: Row, series: schemas.Series, usual_symbol: str, usual_size: int) -> schemas.OfficialPrice | None:
        symbol = series.symbol or usual_symbol
        if not symbols.fits(symbol, usual_symbol, series.size in (None, usual_size)):
            # Its price would go to the series that does have that symbol.
            self._table.note(row, f"{shown(symbol)} does not fit its row, so its price is left out")
            return None
        price = self._numbers.price(row, "settlement")
        volatility = self._numbers.number(row, "volatility")
        if series.withdrawn:
            return None
        if price is None:
            self._table.note(row, f"{symbol} has no price, and is stated without one")
            return None
        volatility = plain(volatility / self._volatility_scale) if volatility and series.kind != "future" else None
        return schemas.OfficialPrice(
            series.ts, symbol, self._date, price, series.expiry, volatility, series.strike, series.size
        )


def _tell_of_classless(table: Table, classless: Counter[str], others_listed: bool) -> None:
    left_out = ", ".join(f"{count} {what}" for what, count in classless.items())
    if not others_listed:
        raise CierreError(f"{table.name} holds only {left_out}, which have no class. Pass --underlying or --config.")
    if left_out:
        table.options.note(f"{table.name}: left out for want of a class, which --config adds: {left_out}.")


def read(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    table = read_table(path, options, (*_FIELDS, "style", "withdrawn", *STATUS_FIELDS), ("expiry", "strike"))
    _find_columns(table)
    screen(table)
    _check_unread(table)
    times = Times(table)
    numbers = Numbers(table)
    date = _one_date(table, times)
    ts = options.at or dt.datetime.combine(date, EVENING, MEXICO_CITY)
    prices = _Prices(table, numbers, date)
    listed: list[Input] = []
    priced: list[Input] = []
    classless = Counter[str]()
    for row, name in _shares_from_symbols(table, rules) or with_underlyings(table, rules):
        if times.day(row) != date:
            table.tally.count("by --date")
            continue
        series = _series(table, times, numbers, row, name, ts)
        if (usual := _usual(series, rules)) is None:
            classless[f"{'futures' if series.kind == 'future' else 'options'} on {shown(name)}"] += 1
            table.tally.count("for want of a class")
            continue
        listed.append(series)
        if price := prices.of(row, series, *usual):
            priced.append(price)
    _tell_of_classless(table, classless, others_listed=bool(listed))
    table.report(len(listed))
    return listed + priced
