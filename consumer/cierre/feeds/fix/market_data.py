"""Trades and books from a FIX log: snapshots (35=W) and increments (35=X)."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

import cierre_schemas as schemas
from cierre import text
from cierre.errors import CierreError
from cierre.feeds.files import read_bytes
from cierre.feeds.fix.messages import (
    ACTION,
    BID,
    DATE,
    DELETE,
    EMPTY_BOOK,
    ENTRY_ID,
    LEVEL,
    NEW,
    OFFER,
    POSITION,
    PRICE,
    SENT,
    SEQUENCE,
    SIDE,
    SIZE,
    SYMBOL,
    TIME,
    TRADE,
    TRADE_ID,
    TYPE,
    Message,
    read_messages,
)
from cierre.feeds.options import ImportOptions
from cierre.intake.numbers import number
from cierre.intake.rejections import Rejection
from cierre.recordings.lines import display_name
from cierre.rules.money import plain
from cierre.rules.terms import Rules
from cierre.text import shown
from cierre_schemas import Input


class _Order(NamedTuple):
    id: str | None
    price: Decimal
    size: int


def _utc(date: str, time: str) -> dt.datetime:
    return dt.datetime.combine(dt.date.fromisoformat(date), dt.time.fromisoformat(time), dt.UTC)


def _order(entry: dict[str, str], scale: Decimal, was: _Order | None = None) -> _Order:
    price = was.price if was and PRICE not in entry else plain(number(entry[PRICE], "270") / scale, 2)
    size = was.size if was and SIZE not in entry else number(entry[SIZE], "271")
    if size % 1:
        raise ValueError(f"the size {size} is not a whole number")
    return _Order(entry.get(ENTRY_ID), price, int(size))


def _update(side: list[_Order], entry: dict[str, str], scale: Decimal) -> None:
    """Feeds name a book's entry by id, by position, or by price."""
    action, position = entry.get(ACTION, NEW), entry.get(POSITION) or entry.get(LEVEL)
    if ENTRY_ID in entry:
        index = next((found for found, order in enumerate(side) if order.id == entry[ENTRY_ID]), len(side))
    elif position:
        index = max(0, int(position) - 1)
    else:
        price = number(entry[PRICE], "270") / scale
        index = next((found for found, order in enumerate(side) if order.price == price), len(side))
    if action == DELETE:
        del side[index : index + 1]
    elif action == NEW and position and ENTRY_ID not in entry:
        side.insert(index, _order(entry, scale))
    else:
        side[index : index + 1] = [_order(entry, scale, side[index] if index < len(side) else None)]


def _best(side: list[_Order], sign: int) -> tuple[Decimal | None, int | None]:
    live = [order for order in side if order.size]
    price = max((order.price for order in live), key=lambda price: sign * price, default=None)
    return price, sum(order.size for order in live if order.price == price) or None


class _Reader:
    def __init__(self, names: dict[str, str], scale: Decimal) -> None:
        self._names, self._scale = names, scale
        self._books: dict[str, dict[str, list[_Order]]] = defaultdict(lambda: {BID: [], OFFER: []})
        self._trades: set[tuple[object, ...]] = set()
        self._last_trade: dict[str, _Order] = {}

    def read(self, message: Message) -> Iterator[Input]:
        sent = _utc(*message.head[SENT].split("-", 1))
        snapshot = message.head[TYPE] == "W"
        touched = {}
        # A snapshot that tells only of trades or statistics leaves the book as it was.
        of_book = not message.entries or any(entry.get(SIDE) in (BID, OFFER, EMPTY_BOOK) for entry in message.entries)
        if snapshot and of_book and (symbol := self._names.get(message.head.get(SYMBOL, ""))):
            touched[symbol] = self._books[symbol] = {BID: [], OFFER: []}
        for index, entry in enumerate(message.entries):
            if (symbol := self._names.get(entry[SYMBOL])) is None:
                continue
            book = self._books[symbol]
            side = entry.get(SIDE) or next(
                (name for name in book if any(order.id == entry.get(ENTRY_ID, "") for order in book[name])), ""
            )
            if side == TRADE:
                yield from self._trade(
                    entry, symbol, sent, f"{message.head.get(SEQUENCE, message.line)}.{index + 1}", snapshot
                )
            elif side == EMPTY_BOOK:
                touched[symbol] = self._books[symbol] = {BID: [], OFFER: []}
            elif side in book:
                touched[symbol] = book
                if not snapshot:
                    _update(book[side], entry, self._scale)
                elif PRICE in entry:
                    book[side].append(_order(entry, self._scale))
        for symbol, book in touched.items():
            yield schemas.Quote(sent, symbol, *_best(book[BID], 1), *_best(book[OFFER], -1))

    def _trade(
        self, entry: dict[str, str], symbol: str, sent: dt.datetime, serial: str, snapshot: bool
    ) -> Iterator[Input]:
        trade_id = entry.get(TRADE_ID) or entry.get(ENTRY_ID)
        if entry.get(ACTION, NEW) != NEW:
            if trade_id is None:
                raise ValueError("a trade is changed or deleted, but has no id in tag 278 or 1003")
            yield schemas.TradeCancel(sent, trade_id, symbol)
            if entry[ACTION] == DELETE:
                return
            trade_id = f"{trade_id}/{serial}"
        ts = _utc(entry.get(DATE) or sent.date().isoformat(), entry[TIME]) if TIME in entry else sent
        trade = _order(entry, self._scale)
        key = (symbol, ts.date(), trade_id) if trade_id else (symbol, ts, trade)
        # Every snapshot tells of the last trade again.
        repeated = key in self._trades or (not trade_id and TIME not in entry and self._last_trade.get(symbol) == trade)
        self._trades.add(key)
        self._last_trade[symbol] = trade
        if not (snapshot and repeated):
            yield schemas.Trade(ts, trade_id or serial, symbol, trade.price, trade.size)


def read(path: str, options: ImportOptions, rules: Rules) -> list[Input]:
    name = display_name(path)
    messages = list(read_messages(text.decode(read_bytes(path), name, options.encoding), name))
    if not messages:
        raise CierreError(f"{name} holds no FIX market data (35=W or 35=X). Is it the right file?")
    found = {part.get(SYMBOL, "") for each in messages for part in each.entries or [each.head]}
    reader, records = _Reader(options.symbol_names(found, name), options.price_scale), list[Input]()
    for index, message in enumerate(messages):
        try:
            records += reader.read(message)
        except KeyError as tag:
            raise CierreError(
                f"{name}, line {message.line}: tag {tag.args[0]} is missing. Complete or delete the line."
            ) from None
        except (ValueError, TypeError, Rejection) as error:
            raise CierreError(
                f"{name}, line {message.line}: {shown(str(error))}. Correct or delete the line."
            ) from None
        if options.progress and index % max(1, len(messages) // 1000) == 0:
            options.progress(1)
    return sorted(records, key=lambda record: record.ts)
