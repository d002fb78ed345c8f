"""The exchange's list of series, with one day's prices."""

import datetime as dt

import cierre_schemas as schemas
from cierre.errors import CierreError
from cierre.feeds.options import ImportOptions
from cierre.feeds.tables.cells import Row
from cierre.feeds.tables.rows import YES_OR_NO, needed, one_of, priced, with_underlyings
from cierre.feeds.tables.table import Table
from cierre.rules import symbols
from cierre.rules.calendar import MEXICO_CITY
from cierre.rules.money import plain
from cierre.rules.terms import Rules
from cierre.text import shown
from cierre_schemas import Input
from cierre_schemas.fields import SeriesKind, Style

#: After the final run, and before the next day's first record.
EVENING = dt.time(18)
_FIELDS = ("date", "underlying", "expiry", "right", "strike", "settlement", "symbol", "size", "volatility")
_RIGHTS: dict[str, SeriesKind] = {
    **dict.fromkeys(("", "f", "fut", "future", "futuro"), "future"),
    **dict.fromkeys(("c", "call", "compra"), "call"),
    **dict.fromkeys(("p", "put", "venta"), "put"),
}
_STYLES: dict[str, Style | None] = {
    **dict.fromkeys(("", "a", "american", "americana", "americano")),
    **dict.fromkeys(("e", "european", "europea", "europeo"), "european"),
}


def _volatility_scale(table: Table) -> int:
    if table.options.percent is not None:
        return 100 if table.options.percent else 1
    known = [value for row in table.rows if (value := table.number(row, "volatility"))]
    if any("%" in table.text(row, "volatility") for row in table.rows) or min(known, default=0) > 5:
        return 100
    if max(known, default=0) > 2:
        raise CierreError(
            f"{table.name}: volatilities from {min(known)} to {max(known)} could be percentages or fractions. "
            "Pass --percent or --fraction."
        )
    return 1


def _series(table: Table, row: Row, name: str, ts: dt.datetime) -> schemas.Series:
    kind, strike = one_of(table, row, "right", _RIGHTS), priced(table.price(row, "strike"))
    if kind == "future" and strike and "right" not in table.columns:
        table.require("right")
    size = table.number(row, "size")
    return schemas.Series(
        *(ts, name, kind, needed(table, row, "expiry", table.moment(row, "expiry")[0])),
        strike=strike or None if kind == "future" else needed(table, row, "strike", strike),
        style=None if kind == "future" else one_of(table, row, "style", _STYLES),
        size=None if size is None else plain(size),
        symbol=symbols.tidy(table.text(row, "symbol")) or None,
        withdrawn=one_of(table, row, "withdrawn", YES_OR_NO),
    )


def _usual(series: schemas.Series, rules: Rules) -> tuple[str, int] | None:
    """The symbol and the size that the terms give it. None if the share has no class of this kind."""
    for code, contract in rules.classes.items():
        if contract.underlying == series.underlying and (contract.kind == "future") == (series.kind == "future"):
            terms, strike = contract.on(series.ts.date()), None if series.kind == "future" else series.strike
            return symbols.symbol_of(
                code, series.kind, strike, series.expiry, series.style, terms.strike_scale
            ), terms.size
    return None


def read(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    table = Table(path, options, (*_FIELDS, "style", "withdrawn"), ("expiry", "strike"))
    table.require("expiry", "settlement")
    dates = {table.date(row) for row in table.rows}
    if (len(dates) > 1 and options.date not in dates) or (options.date and options.date not in dates):
        raise CierreError(f"{table.name} has prices from {min(dates)} to {max(dates)}. Choose one day with --date.")
    date = options.date or dates.pop()
    ts, scale = options.at or dt.datetime.combine(date, EVENING, MEXICO_CITY), _volatility_scale(table)
    listed: list[Input] = []
    prices: list[Input] = []
    classless: dict[str, int] = {}
    for row, name in with_underlyings(table, rules):
        if table.date(row) != date:
            continue
        series = _series(table, row, name, ts)
        if (usual := _usual(series, rules)) is None:
            what = f"{'futures' if series.kind == 'future' else 'options'} on {shown(name)}"
            classless[what] = classless.get(what, 0) + 1
            continue
        listed.append(series)
        if not symbols.fits(symbol := series.symbol or usual[0], usual[0], series.size in (None, usual[1])):
            # Its price would go to the series that does have that symbol.
            options.note(
                f"{table.name}, line {row.line}: {shown(symbol)} does not fit its row, so its price is left out."
            )
            continue
        price, volatility = priced(table.price(row, "settlement")), table.number(row, "volatility")
        if price is not None and not series.withdrawn:
            volatility = plain(volatility / scale) if volatility and series.kind != "future" else None
            prices.append(
                schemas.OfficialPrice(ts, symbol, date, price, series.expiry, volatility, series.strike, series.size)
            )
        elif not series.withdrawn:
            options.note(f"{table.name}, line {row.line}: {symbol} has no price, and is stated without one.")
    left_out = ", ".join(f"{count} {what}" for what, count in classless.items())
    if not listed:
        raise CierreError(f"{table.name} holds only {left_out}, which have no class. Pass --underlying or --config.")
    if left_out:
        options.note(f"{table.name}: left out for want of a class, which --config adds: {left_out}.")
    return listed + prices
