"""A series' rolling window, kept from one look to the next so that a look costs only what has changed."""

from collections import defaultdict
from decimal import Decimal
from itertools import islice
from operator import itemgetter
from typing import NamedTuple, TypeAlias

import msgspec

from cierre.engine.pricing import closing_window
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.trade_store import Trades

#: As `Window.trades` has it: Unix seconds, price, quantity and id.
Entry: TypeAlias = tuple[float, Decimal, int, str]
#: A trade that comes, goes or is cancelled costs as much as the others in its slice of time.
SLICES_A_SECOND = 4

_decode = msgspec.json.Decoder(list[Entry]).decode


class _Slice(NamedTuple):
    #: Its entries as JSON, oldest first, with commas between them and no brackets around.
    text: bytes
    first: Entry
    last: Entry
    trades: int
    volume: int
    turnover: Decimal


class Rolled(NamedTuple):
    """The window at one look."""

    #: Encoded as a list, these are the entries. Each holds a run of them.
    runs: list[msgspec.Raw]
    last: Entry | None
    trades: int
    volume: int
    turnover: Decimal


class RollingTrades:
    def __init__(self) -> None:
        self._slices: dict[int, _Slice] = {}
        self._source: tuple[Trades | None, tuple[float, float]] = None, (0.0, 0.0)
        self._trades_seen = self._cancellations_seen = 0

    def look(self, day: Day, series_day: SeriesDay, end: float) -> Rolled:
        """The trades that count for a price, in the window that ends at `end`. That moves back only with the close."""
        trading = series_day.trading
        terms = day.terms[series_day.series.class_code]
        start = end - terms.window_seconds
        source = (trading.trades, closing_window.bounds(day, series_day))
        if source[0] is not self._source[0] or source[1] != self._source[1]:
            self._slices = {}
            self._source = source
            self._trades_seen = 0
            self._cancellations_seen = len(trading.cancelled)
        self._drop_before(start)
        for trade in filter(None, map(trading.trades.find, islice(trading.cancelled, self._cancellations_seen, None))):
            number = _number(trade.time)
            self._put(number, [entry for entry in self._entries(number) if entry[3] != trade.trade_id])
        new = defaultdict(list)
        for trade in closing_window.trades_between(day, series_day, start, end, self._trades_seen):
            new[_number(trade.time)].append((trade.time, trade.ticks * terms.tick, trade.quantity, trade.trade_id))
        for number, entries in new.items():  # Trades of one moment stay in their order of arrival.
            self._put(number, sorted(self._entries(number) + entries[::-1], key=itemgetter(0)))
        self._trades_seen = len(trading.trades)
        self._cancellations_seen = len(trading.cancelled)
        if not self._slices:
            return Rolled([], None, 0, 0, Decimal(0))
        texts, _, lasts, trades, volumes, turnovers = zip(
            *map(self._slices.__getitem__, sorted(self._slices)), strict=True
        )
        return Rolled([*map(msgspec.Raw, texts)], lasts[-1], sum(trades), sum(volumes), sum(turnovers, Decimal(0)))

    def _drop_before(self, start: float) -> None:
        edge = _number(start)
        for number in [number for number in self._slices if number < edge]:
            del self._slices[number]
        if edge in self._slices and self._slices[edge].first[0] < start:
            self._put(edge, [entry for entry in self._entries(edge) if entry[0] >= start])

    def _entries(self, number: int) -> list[Entry]:
        return _decode(b"[%b]" % self._slices[number].text) if number in self._slices else []

    def _put(self, number: int, entries: list[Entry]) -> None:
        if entries:
            volume = sum(map(itemgetter(2), entries))
            turnover = sum([price * quantity for _, price, quantity, _ in entries], Decimal(0))
            text = msgspec.json.encode(entries)[1:-1]
            self._slices[number] = _Slice(text, entries[0], entries[-1], len(entries), volume, turnover)
        else:
            self._slices.pop(number, None)


def _number(time: float) -> int:
    return int(time * SLICES_A_SECOND)
