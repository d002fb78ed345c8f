"""Each kind of table, as messages."""

import datetime as dt
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from typing import TypeVar, get_args

import cierre_schemas as m
from cierre.engine.records import shown
from cierre.errors import CierreError
from cierre.files.importing import spelling
from cierre.files.importing.cells import Cell, Row
from cierre.files.importing.headers import key
from cierre.files.importing.options import ImportOptions
from cierre.files.importing.table import Table, is_date
from cierre.rules.calendar import MEXICO_CITY, Calendar, local, seconds_at
from cierre.rules.money import plain
from cierre.rules.symbols import name_key, tidy
from cierre.rules.terms import Rules
from cierre_schemas import Input
from cierre_schemas.fields import ActionKind, TradeKind

T = TypeVar("T")
#: Curves, positions and notices that carry only a date are stamped before the open.
MORNING = dt.time(7)
CLOSE_AFTER_SECONDS = 120
FIXING_DAYS = 28

_TRADE_KINDS: dict[str, TradeKind] = {
    **{key(kind): kind for kind in get_args(TradeKind)},
    **dict.fromkeys(("", "normal", "ordinaria"), "regular"),
    **dict.fromkeys(("bloque", "enbloque"), "block"),
    **dict.fromkeys(("apreciodeliquidacion", "liquidacion"), "at_settlement"),
}
_ACTION_KINDS: dict[str, ActionKind] = {
    **{key(kind): kind for kind in get_args(ActionKind)},
    **dict.fromkeys(("dividend", "dividendo", "dividendoenefectivo", "dividendoordinario"), "cash_dividend"),
    **dict.fromkeys(("dividendoextraordinario", "dividendoespecial"), "special_dividend"),
    **dict.fromkeys(("reembolso", "reembolsodecapital"), "capital_refund"),
    **dict.fromkeys(("reversesplit", "splitinverso", "desdoblamiento"), "split"),
    **dict.fromkeys(("suscripcion", "derechodesuscripcion"), "rights_issue"),
    "dividendoenacciones": "stock_dividend",
    "escision": "spin_off",
    "vencimientoanticipado": "early_expiry",
}
_YES_OR_NO = dict.fromkeys(("true", "yes", "si", "verdadero", "1", "x"), True) | dict.fromkeys(
    ("", "false", "no", "falso", "0"), False
)


def _one_of(table: Table, row: Row, field: str, choices: Mapping[str, T]) -> T:
    if key(text := table.text(row, field)) not in choices:
        known = ", ".join(sorted({str(choice).lower() for choice in choices.values()}))
        raise table.error(row, f"the {field} {shown(text)} is none of {known}. Correct it, or name another --column")
    return choices[key(text)]


def _needed(table: Table, row: Row, field: str, value: T | None) -> T:
    if value is None or value == "":
        raise table.error(row, f"there is no {field}. Fill it in, or delete the row")
    return value


def _priced(value: Decimal | None) -> Decimal | None:
    return None if value is None else plain(value, 2)


def _with_underlyings(table: Table, rules: Rules) -> Iterator[tuple[Row, str]]:
    """--underlying names a file's only share, and chooses among several."""

    def known(name: str) -> str:
        return rules.aliases.get(name_key(name), tidy(name))

    names = {known(table.text(row, "underlying")) for row in table.rows}
    asked = known(table.options.underlying or "")
    if not asked and "" in names:
        raise CierreError(f"{table.name} does not name the share of every row. Pass --underlying.")
    if asked and len(names) > 1 and asked not in names:
        raise CierreError(f"{table.name} holds {sorted(names)[:5]}, and not {asked}. Check --underlying.")
    if unknown := ({asked} if asked else names) - set(rules.aliases.values()):
        table.options.note(
            f"No class has the underlying {shown(min(unknown))}: a replay will need a --config that adds one."
        )
    for row in table:
        name = known(table.text(row, "underlying"))
        if not asked or len(names) == 1 or name == asked:
            yield row, asked or name


def _with_symbols(table: Table) -> Iterator[tuple[Row, str]]:
    names = table.options.symbol_names({table.text(row, "symbol") for row in table.rows}, table.name)
    return ((row, symbol) for row in table if (symbol := names.get(table.text(row, "symbol"))))


def _oldest_first(messages: list[T], time: Callable[[T], dt.datetime]) -> list[T]:
    """A file that runs newest first is turned round, so that rows with one time keep their true order."""
    return sorted(messages[::-1] if messages and time(messages[0]) > time(messages[-1]) else messages, key=time)


def _in_order(messages: list[Input]) -> list[Input]:
    return _oldest_first(messages, lambda message: message.ts)


def closes(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    table = Table(path, options, ("date", "close", "underlying"), ("close", "date"))
    table.infer("date", is_date)
    if table.header is None or len(table.header.cells) == 2:
        table.infer("close", spelling.is_number)
    table.require("close", *(() if options.date else ["date"]))
    calendar = Calendar(rules.hours, rules.sessions)
    found: dict[tuple[str, dt.date], m.ClosePrice] = {}
    for row, name in _with_underlyings(table, rules):
        date, price = table.date(row), _priced(table.price(row, "close"))
        if price is None:
            options.note(f"{table.name}, line {row.line}: {date} has no close, and was passed over.")
            continue
        timetable = calendar.timetable(date)
        ts = local((timetable.close if timetable else seconds_at(date, rules.hours.close)) + CLOSE_AFTER_SECONDS)
        if (first := found.setdefault((name, date), m.ClosePrice(ts, name, date, price))).price != price:
            raise table.error(row, f"{name} closed at both {first.price} and {price} on {date}. Keep one row")
    return [found[each] for each in sorted(found, key=lambda each: each[::-1])]


def _digits(cell: Cell) -> str:
    return str(cell).removesuffix(".0").replace(",", "")


def _is_whole(cell: Cell) -> bool:
    return _digits(cell).isdecimal()


def _node_date(cell: Cell) -> dt.date | None:
    """The date of a curve's node, which vendors also write as yymmdd."""
    text = _digits(cell) if _is_whole(cell) else str(cell)
    return spelling.moment("20" + text if len(text) == 6 and text.isdecimal() else text).day_first


def _date_from_nodes(table: Table) -> dt.date | None:
    """In a vendor's curve each node's date is the curve's date plus its days. That finds both columns."""
    nodes = table.spare_columns(lambda cell: _node_date(cell) is not None) + [
        table.columns[f] for f in ("date",) if f in table.columns
    ]
    days = [table.columns["days"]] if "days" in table.columns else table.spare_columns(_is_whole)
    rows = [row for row in table.rows[:12] if max([0, *nodes, *days]) < len(row.cells)]
    for node, count in ((node, count) for node in nodes for count in days if node != count and len(rows) > 1):
        origins = {
            date.toordinal() - int(_digits(row.cells[count])) if date and _is_whole(row.cells[count]) else None
            for row in rows
            for date in [_node_date(row.cells[node])]
        }
        if len(origins) == 1 and (origin := origins.pop()) and origin > 0:
            table.columns.pop("date", None)
            table.columns |= {"node": node, "days": count}
            return dt.date.fromordinal(origin)
    return None


def _in_percent(table: Table, rates: list[Decimal]) -> bool:
    if table.options.percent is not None:
        return table.options.percent
    heading = str(table.header.cells[table.columns["rate"]]) if table.header else ""
    largest = max(map(abs, rates), default=0)
    if largest > 1 or any("%" in table.text(row, "rate") for row in table.rows):
        return True
    if largest > Decimal("0.5") or "%" in heading:
        raise CierreError(
            f"{table.name}: a rate of {largest} could be a percentage or a fraction. Pass --percent or --fraction."
        )
    return False


def curve(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    table = Table(path, options, ("date", "days", "rate"), ("rate", "days", "date"))
    vendor_date = _date_from_nodes(table)
    table.infer("date", is_date)
    if len(table.spare_columns(spelling.is_number)) > ("rate" not in table.columns):
        table.infer("days", _is_whole)
    table.infer("rate", spelling.is_number)
    table.require("rate")
    points = []
    for row in table:
        if (rate := table.number(row, "rate")) is None:
            options.note(f"{table.name}, line {row.line}: there is no rate, and the row was passed over.")
            continue
        # With no days, each row is a fixing: a flat curve for its day.
        days = _needed(table, row, "days", table.count(row, "days")) if "days" in table.columns else FIXING_DAYS
        points.append(
            (
                row,
                (options.date or vendor_date) if vendor_date else table.date(row),
                days,
                Decimal(f"{rate:.14g}"),
            )
        )
    scale = 100 if _in_percent(table, [rate for *_, rate in points]) else 1
    curves: dict[dt.date, dict[int, Decimal]] = {}
    for row, date, days, rate in points:
        if curves.setdefault(date or dt.date.min, {}).setdefault(days, plain(rate / scale)) != rate / scale:
            raise table.error(row, f"{date} has two rates for {days} days. Keep one, or pass --column days=HEADER")
    return [
        m.RateCurve(dt.datetime.combine(date, MORNING, MEXICO_CITY), date, sorted(rates.items()), options.applies_to)
        for date, rates in sorted(curves.items())
    ]


def trades(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    fields = ("date", "time", "symbol", "trade_id", "price", "quantity", "kind", "buyer", "seller")
    table = Table(path, options, fields, ("price", "quantity"))
    table.require("price", "quantity")
    rows = _oldest_first(
        [(table.timestamp(row), row, symbol) for row, symbol in _with_symbols(table)], lambda each: each[0]
    )
    return [
        m.Trade(
            ts,
            _needed(table, row, "trade_id", table.text(row, "trade_id"))
            if "trade_id" in table.columns
            else str(serial),
            symbol,
            _needed(table, row, "price", _priced(table.price(row, "price"))),
            _needed(table, row, "quantity", table.count(row, "quantity")),
            _one_of(table, row, "kind", _TRADE_KINDS),
            table.text(row, "buyer") or None,
            table.text(row, "seller") or None,
        )
        for serial, (ts, row, symbol) in enumerate(rows, 1)
    ]


def quotes(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    sides = ("bid", "bid_quantity", "ask", "ask_quantity")
    table = Table(path, options, ("date", "time", "symbol", *sides), sides)
    table.require(*sides)

    def side(row: Row, name: str) -> tuple[Decimal | None, int | None]:
        price = table.price(row, name)
        return (_priced(price), table.count(row, f"{name}_quantity")) if price else (None, None)

    return _in_order(
        [
            m.Quote(table.timestamp(row), symbol, *side(row, "bid"), *side(row, "ask"))
            for row, symbol in _with_symbols(table)
        ]
    )


def positions(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    fields = ("date", "time", "account", "member", "symbol", "long", "short", "net")
    table = Table(path, options, fields, ("account",))
    gross = "net" not in table.columns or "long" in table.columns
    table.require("account", *(("long", "short") if gross else ()))

    def held(row: Row, side: str) -> int:
        """A blank or a dash is none. "n/a" is not known, which is not the same."""
        return 0 if table.text(row, side) in ("", "-") else _needed(table, row, side, table.count(row, side))

    found: dict[object, m.Position] = {}
    for row, symbol in _with_symbols(table):
        net = 0 if gross else _needed(table, row, "position", table.count(row, "net"))
        long, short = (held(row, "long"), held(row, "short")) if gross else (max(net, 0), max(-net, 0))
        if long < 0:
            raise table.error(row, f"a long position cannot be {long}. Correct it")
        ts, account = (
            table.timestamp(row, MORNING),
            _needed(table, row, "account", table.text(row, "account")),
        )
        position = m.Position(ts, account, symbol, long, abs(short), table.text(row, "member") or None)
        if found.setdefault((ts, account, symbol), position) != position:
            raise table.error(row, f"this account has two positions in {symbol} at one time. Add them into one row")
    return _in_order(list(found.values()))


def actions(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    figures = ("amount", "new", "old", "price", "factor")
    fields = (
        "action_id",
        "announced",
        "underlying",
        "kind",
        "ex_date",
        "pay_date",
        "security",
        "cancelled",
        *figures,
    )
    table = Table(path, options, fields, ("ex_date", "kind"))
    table.require("kind", "ex_date")
    found: list[Input] = []
    unnamed: set[tuple[str, str]] = set()
    for row, name in _with_underlyings(table, rules):
        kind, ex_date = _one_of(table, row, "kind", _ACTION_KINDS), table.date(row, "ex_date")
        time = table.moment(row, "announced")[1] or MORNING
        if not (action_id := table.text(row, "action_id")):
            if (name, action_id := f"{kind}-{ex_date}") in unnamed:
                raise table.error(
                    row,
                    f"this is a second {kind} going ex on {ex_date}. Give each an id, in a column headed id",
                )
            unnamed.add((name, action_id))
        amount, new, old, price, factor = (None if (v := table.number(row, f)) is None else plain(v) for f in figures)
        found.append(
            m.CorporateAction(
                dt.datetime.combine(table.date(row, "announced"), time, time.tzinfo or options.time_zone),
                action_id,
                name,
                kind,
                ex_date,
                amount,
                table.moment(row, "pay_date")[0],
                new,
                old,
                price,
                factor,
                table.text(row, "security") or None,
                _one_of(table, row, "cancelled", _YES_OR_NO),
            )
        )
    return _in_order(found)
