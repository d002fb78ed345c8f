"""A table of accounts' positions."""

import datetime as dt
import re
from collections.abc import Iterator

import cierre_schemas as schemas
from cierre.errors import CierreError
from cierre.feeds.options import ImportOptions
from cierre.feeds.tables import spelling, words
from cierre.feeds.tables.blocks import Row
from cierre.feeds.tables.cancellations import STATUS_FIELDS
from cierre.feeds.tables.columns import read_table
from cierre.feeds.tables.headers import HEADERS, key
from cierre.feeds.tables.numbers import Numbers
from cierre.feeds.tables.rows import EVENING, MORNING, in_order, name_in, needed, one_of, symbols_of
from cierre.feeds.tables.screening import refuse_unread, screen
from cierre.feeds.tables.table import Table
from cierre.feeds.tables.times import Times
from cierre.rules.calendar import MEXICO_CITY
from cierre.rules.terms import Rules
from cierre.text import shown
from cierre_schemas import Input

_FIELDS = ("date", "time", "account", "subaccount", "member", "symbol", "class", "long", "short", "net", "side")
_CLOSING_DATES = "fechadecierre fechacierre eoddate cobdate"
_FINAL_RUN = dt.time(17)
_MONTHS_11 = dt.timedelta(days=335)
_SIDES = dict.fromkeys(words.LONG, "long") | dict.fromkeys(words.SHORT, "short")


def _find_side(table: Table) -> None:
    """A side under any header is read if it is spelt out. Letters alone could be other things, such as Call."""
    table.waived -= {column for column in table.filters if key(table.sampled(column)[0]) in _SIDES}
    if "net" in table.columns and "side" not in table.columns:
        net = table.columns["net"]
        if all(key(cell) in _SIDES for cell in table.sampled(net)):  # `Posición` may head the side.
            table.adopt("side", table.columns.pop("net"))
    for column in table.spare_columns(lambda cell: key(cell) in _SIDES) if "side" not in table.columns else ():
        cells = {key(cell) for cell in table.sampled(column)}
        name = table.flag_name(column)
        # Compra and Venta are also the Spanish for call and put.
        if "side" in table.columns or not all(re.match("l[ao]|cort|short", cell) for cell in cells if cell):
            raise CierreError(
                f"{table.name}: {table.label(column)} may say which side each position is on. "
                f"Pass --column side={name}, or --ignore {name}."
            )
        table.adopt("side", column)
    if "net" not in table.columns and "short" not in table.columns:
        counts = table.unread_headed(" ".join(HEADERS["quantity"]))
        # With no side and no sign, a quantity could be either.
        if len(counts) == 1 and ("side" in table.columns or any("-" in cell for _, cell in table.distinct(counts[0]))):
            table.adopt("net", counts[0], "by its side or sign")
        table.require("net")
    if "side" not in table.columns:
        named = [each for each in table.unread() if re.search("cort[ao]|short|larg[ao]|long", key(table.heading(each)))]
        refuse_unread(table, named, lambda cell: key(cell) not in ("", "0"), "may give the side", "--column side={}")


def _sides(table: Table) -> dict[str, str]:
    """The side that each word stands for. `C` is Compra beside a `V`, and Corta beside an `L`."""
    said = {key(cell) for _, cell in table.distinct(table.columns.get("side"))} & {"c", "l", "v"}
    if "c" in said and len(said) != 2:
        raise CierreError(
            f"{table.name}: C in {table.label(table.columns['side'])} could be Compra or Corta. Write the word, "
            "or name another --column side=HEADER."
        )
    return _SIDES | ({"c": "short"} if "l" in said else {})


def _held(table: Table, numbers: Numbers, sides: dict[str, str], row: Row) -> tuple[int, int]:
    if "long" in table.columns:
        # A blank or a dash is none. "n/a" is not known, which is not the same.
        long, short = (
            0 if table.text(row, side) in ("", "-") else needed(table, row, side, numbers.count(row, side))
            for side in ("long", "short")
        )
        if long < 0:
            raise table.error(row, f"a long position cannot be {long}. Correct it")
        return long, abs(short)
    net = needed(table, row, "position", numbers.count(row, "net"))
    if net and "side" in table.columns:
        if (side := one_of(table, row, "side", sides)) == "long" and net < 0:
            name = table.flag_name(table.columns["side"])
            raise table.error(row, f"a long position cannot be {net}. Correct it, or pass --ignore {name}")
        net = net if side == "long" else -abs(net)
    return max(net, 0), max(-net, 0)


def account_in(table: Table, row: Row) -> str:
    account = needed(table, row, "account", name_in(table, row, "account"))
    if "account" not in table.asked and re.search(r"^(sub)?total\b|\btotal$", spelling.folded(account)):
        advice = f"Delete the row or, if it is an account, pass --column account={table.columns['account'] + 1}"
        if "symbol" not in table.columns:
            raise table.error(row, f"{shown(account)} may be a total. {advice}")
        table.changed(row, "account", "an account", f"and may be a total. {advice}")
    part = name_in(table, row, "subaccount")
    return f"{account}-{part}" if part else account


def check_subaccounts(table: Table) -> None:
    for column in table.unread():
        if not re.search("sub(cuenta|cta|acc|contrato)", key(table.heading(column))) or "subaccount" in table.columns:
            continue
        seen: dict[str, str] = {}
        for row in (row for block in table.blocks() for row in block.rows([table.columns["account"], column])):
            if seen.setdefault(account := table.text(row, "account"), row.cells[column]) != row.cells[column]:
                name = table.flag_name(column)
                raise table.error(
                    row,
                    f"account {shown(account)} has several subaccounts in {table.label(column)}. Pass --column "
                    f"subaccount={name} to keep them apart, or --ignore {name} to take them as one account",
                )


def _check_not_lots(table: Table) -> None:
    """Refuses a list of lots. Read as positions, each would replace the one before it, and not add to it."""
    priced = table.unread_headed("tradeprice preciodeoperacion preciopactado")
    dated = key(table.heading(table.columns.get("date"))) in ("tradedate", "fechadeoperacion", "fechaoperacion")
    if priced and dated and "date" not in table.asked and len({*table.sampled(table.columns["date"])}) > 1:
        raise CierreError(
            f"{table.name}: with {table.label(priced[0])}, its rows may be lots. Add them into one row for each "
            f"account and series or, if each is a whole position, pass --ignore {table.flag_name(priced[0])}."
        )


def _choose_quantities(table: Table) -> None:
    """Leaves the table either `long` and `short`, or `net` with any `side`."""
    if "long" in table.columns and ("net" not in table.asked or "long" in table.asked):
        unused = ("net", "side")
    else:
        _find_side(table)
        unused = ("long", "short") if "net" in table.columns else ("net", "side")
        if "net" in table.columns and "net" not in table.asked and "short" in table.columns:
            table.require("long")
    table.columns = {field: column for field, column in table.columns.items() if field not in unused}


def _default_time(table: Table) -> dt.time:
    """The time of a row that has none. It is the evening if the date is headed as a closing date, which is adopted."""
    closing = table.unread_headed(_CLOSING_DATES)
    if "date" in table.columns or table.options.date or len(closing) != 1:
        return MORNING
    table.adopt("date", closing[0], "after that day's trades")
    return EVENING


def _check_one_day(table: Table) -> None:
    """With --at, an older day's rows would be taken as the newest."""
    if table.options.at and "time" not in table.columns:
        dates = {cell for _, cell in table.distinct(table.columns.get("date")) if cell and ":" not in cell}
        if len(dates) > 1:
            table.warn("--at gives one time to rows of several dates. If they are several days', split the file")


def _odd_expiry(table: Table, times: Times, row: Row, ts: dt.datetime) -> dt.date | None:
    """The row's expiry, if it is over or nearly a year off. An option's symbol may then be another series' at `ts`."""
    if not spelling.is_date(table.cell(row, "expiry")) or not (expiry := times.day_if_any(row, "expiry")):
        return None
    return None if dt.timedelta(0) < dt.datetime.combine(expiry, _FINAL_RUN, MEXICO_CITY) - ts < _MONTHS_11 else expiry


def _positions(table: Table, default_time: dt.time) -> Iterator[tuple[Row, schemas.Position, int | None]]:
    """Each row, its position, and a hash of the cells that are not read, if there are any."""
    symbols = symbols_of(table)
    for column in table.unread_headed(" ".join(HEADERS["expiry"]))[:1]:
        if any(map(spelling.is_date, table.sampled(column))):
            table.adopt("expiry", column, "where a symbol may be another year's")
    times = Times(table)
    numbers = Numbers(table)
    sides = _sides(table)
    others = [column for column in range(table.width) if column not in table.columns.values()]
    for block in table.blocks(progress=True):
        rests = map(hash, zip(*map(block.cells, others), strict=True))
        stamps = table.each(block, ["time", "date"], lambda row: times.timestamp(row, default_time))
        for row, ts, symbol in zip(block.rows([*table.columns.values()]), stamps, symbols(block), strict=True):
            long, short = _held(table, numbers, sides, row)
            account = account_in(table, row)
            member = name_in(table, row, "member") or None
            position = schemas.Position(ts, account, symbol, long, short, member, _odd_expiry(table, times, row, ts))
            yield row, position, next(rests) if others else None


def _combined(table: Table, positions: Iterator[tuple[Row, schemas.Position, int | None]]) -> tuple[list[Input], int]:
    """One position for each account, series and time, and how many rows went into them."""
    joined = 0
    found: dict[object, schemas.Position] = {}
    first_rests: dict[object, int] = {}
    for row, position, rest in positions:
        holding = position.ts, position.account, position.symbol
        first = found.setdefault(holding, position)
        first_rest = None if rest is None else first_rests.setdefault(holding, rest)
        if first is position:
            continue
        same_side = (first.long and position.long) or (first.short and position.short)
        # Equal positions are one row written twice only if the cells that are not read are equal too.
        is_repeat = first == position and (rest == first_rest or not (position.long or position.short))
        if "side" in table.columns and not same_side:  # Each side has a row of its own.
            both = first.long + position.long, first.short + position.short
            found[holding] = schemas.Position(*holding, *both, first.member, first.expiry)
            joined += 1
        elif is_repeat:
            table.tally.count("as a repeat")
        else:
            raise table.error(
                row, f"this account has two positions in {position.symbol} at one time. Add them into one row"
            )
    return list(found.values()), len(found) + joined


def read(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    table = read_table(path, options, (*_FIELDS, *STATUS_FIELDS), ("account",))
    table.require("account")
    _check_not_lots(table)
    _choose_quantities(table)
    table.require(*(() if "net" in table.columns else ("long", "short")))
    default_time = _default_time(table)
    screen(table)
    check_subaccounts(table)
    _check_one_day(table)
    positions, rows = _combined(table, _positions(table, default_time))
    is_timed = "time" in table.columns or options.at or default_time != MORNING
    if not is_timed and any(each.ts.time() == MORNING for each in positions[:100]):
        table.warn(
            "rows with no time are taken as of 07:00, and that day's trades are added to them. If they are of the "
            "day's end, give them a column of times or, if all are of one day, pass --at with that day's 18:00"
        )
    table.report(rows)
    return in_order(positions)
