"""The recordings that are measured: generated days, and two real days mapped onto Cierre's classes."""

import datetime as dt
import random
import zipfile
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from zoneinfo import ZoneInfo

import cierre_schemas as schemas
from cierre.rules.calendar import MEXICO_CITY

CLASSES = {"AXL": "AMX B", "WAL": "WALMEX *", "BIM": "BIMBO A"}
MONTHS = ("SP25", "DC25", "MR26", "JN26")
SESSION_MS = 27_000_000
ACCOUNTS = 2000


def business_days(count: int) -> list[dt.date]:
    """From 2025-07-07: no holiday and no expiry for fifty days."""
    return [dt.date(2025, 7, 7) + dt.timedelta(7 * (number // 5) + number % 5) for number in range(count)]


def at(day: dt.date, hour: int, minute: int = 0, second: int = 0) -> dt.datetime:
    return dt.datetime.combine(day, dt.time(hour, minute, second), MEXICO_CITY)


def trade_line(
    draw: random.Random, ts: str, serial: int, symbols: Sequence[str], full: bool, accounts: int | None = None
) -> bytes:
    """A bare trade has a rising id and no more than it must. A full one, of about 310 bytes, is as a clearing feed
    sends it: with a random id, two accounts, and five fields of the feed's own."""
    trade_id = str(serial)
    more = ""
    if full:
        trade_id = f"{draw.getrandbits(128):032x}"
        buyer, seller = draw.choices(range(accounts or ACCOUNTS), k=2)
        more = (
            f',"buyer":"ACC{buyer:05}","seller":"ACC{seller:05}","venue":"XMEX","sequence":{10**8 + serial},'
            f'"aggressor":"{draw.choice(("buy", "sell"))}","buy_order":"{draw.getrandbits(64):016x}",'
            f'"sell_order":"{draw.getrandbits(64):016x}"'
        )
    return (
        f'{{"type":"trade","ts":"{ts}","trade_id":"{trade_id}","symbol":"{draw.choice(symbols)}",'
        f'"price":"{draw.randint(1500, 1700) / 100:.2f}","quantity":{draw.randint(1, 100)}{more}}}'
    ).encode()


def trading_days(
    days: int, trades_a_day: int, classes: dict[str, str] = CLASSES, full: bool = False
) -> Iterator[Iterator[bytes]]:
    """Each day's generated lines: a curve, trades spread evenly over the session and the series, and closes."""
    draw = random.Random(1)
    symbols = [f"{code} {month}" for code in classes for month in MONTHS]

    def lines(day: dt.date) -> Iterator[bytes]:
        yield schemas.encode(schemas.RateCurve(at(day, 7), day, [(28, Decimal("0.08"))]))
        for serial in range(trades_a_day):
            second, millisecond = divmod(27_000_000 + (serial + 1) * SESSION_MS // trades_a_day, 1000)
            time = f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}.{millisecond:03}"
            yield trade_line(draw, f"{day}T{time}-06:00", serial, symbols, full)
        for name in classes.values():
            yield schemas.encode(schemas.ClosePrice(at(day, 15, 2), name, day, Decimal("16.00")))

    return map(lines, business_days(days))


def made_up_classes(count: int, kind: str = "future") -> tuple[dict[str, str], str]:
    """Class codes with their underlyings, and the configuration that defines them."""
    classes = {f"C{number}": f"SHARE {number}" for number in range(count)}
    return classes, "".join(
        f'classes.{code} = {{ underlying = "{name}", kind = "{kind}" }}\n' for code, name in classes.items()
    )


def _rows(path: Path, encoding: str = "ascii") -> list[list[str]]:
    with zipfile.ZipFile(path) as archive:
        text = archive.read(archive.namelist()[0]).decode(encoding)
    return [[cell.strip() for cell in line.split(",")] for line in text.splitlines()]


def _in_order(messages: Sequence[schemas.Input]) -> Iterator[bytes]:
    return map(schemas.encode, sorted(messages, key=lambda message: message.ts))


def ibm_day(data: Path) -> Iterator[bytes]:
    """IBM on 2013-10-07 as one series. New York's close is Mexico City's. Each quote row updates one side."""
    midnight = dt.datetime(2013, 10, 7, tzinfo=ZoneInfo("America/New_York"))
    symbol = "AXL DC13"
    messages: list[schemas.Input] = [
        schemas.Trade(
            midnight + dt.timedelta(milliseconds=int(row[0])),
            str(number),
            symbol,
            Decimal(row[1]) / 10_000,
            int(row[2]),
        )
        for number, row in enumerate(_rows(data / "ticks/ibm-2013-10-07-trades.zip"))
    ]
    bid: tuple[Decimal | None, int | None] = None, None
    ask = bid
    for row in _rows(data / "ticks/ibm-2013-10-07-quotes.zip"):
        bid = (Decimal(row[1]) / 10_000, int(row[2])) if int(row[1]) else bid
        ask = (Decimal(row[3]) / 10_000, int(row[4])) if int(row[3]) else ask
        messages.append(schemas.Quote(midnight + dt.timedelta(milliseconds=int(row[0])), symbol, *bid, *ask))
    return _in_order(messages)


def taifex_day(data: Path) -> tuple[Iterator[bytes], str]:
    """TAIFEX's file for 2021-07-26, with a class for each product and month, and its configuration.

    Spreads are left out. Times are kept and every row is put on that date, in a session that lasts all day.
    """
    classes: dict[tuple[str, str], str] = {}
    messages: list[schemas.Input] = []
    for number, (_, product, month, time, price, both_sides, *_) in enumerate(
        _rows(data / "ticks/taifex-2021-07-26-trades.zip", "cp950")[1:]
    ):
        if "/" not in month:
            code = classes.setdefault((product, month), f"T{len(classes)}")
            ts = dt.datetime.combine(dt.date(2021, 7, 26), dt.time.fromisoformat(time), MEXICO_CITY)
            messages.append(schemas.Trade(ts, str(number), f"{code} SP21", Decimal(price), int(both_sides) // 2))
    config = 'hours = { open = "00:00", close = "23:59" }\ndefaults.tick = "0.0001"\n' + "".join(
        f'classes.{code} = {{ underlying = "{product} {month}", kind = "future" }}\n'
        for (product, month), code in classes.items()
    )
    return _in_order(messages), config
