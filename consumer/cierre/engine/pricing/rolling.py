"""A series' rolling window, kept from one look to the next so that a look costs only what has changed."""

from array import array
from collections import defaultdict
from collections.abc import Callable
from decimal import Decimal
from functools import cached_property
from itertools import islice
from operator import attrgetter
from typing import NamedTuple, TypeAlias

import msgspec

from cierre.engine.pricing import closing_window
from cierre.engine.state.snapshot import Day, SeriesDay
from cierre.engine.state.trade_store import StoredTrade, Trades

#: As `Window.trades` has it: Unix seconds, price, quantity and id.
Entry: TypeAlias = tuple[float, Decimal, int, str]
#: A trade that comes, goes or is cancelled costs as much as the others in its slice of time. It is a power of two, so
#: that a slice's bounds are exact.
SLICES_A_SECOND = 8
_time = attrgetter("time")


class Slice:
    """The window's trades of one short stretch of time. It never changes, and so can be read while the engine runs."""

    def __init__(self, number: int, store: Trades, tick: Decimal, placed: list[tuple[int, StoredTrade]]) -> None:
        """`placed` has each trade after its place in the store, in order of arrival."""
        places, trades = zip(*placed, strict=True)
        self.number = number
        self._store = store
        self._tick = tick
        self._places = array("I", places)
        self.count = len(trades)
        self.volume = sum([each.quantity for each in trades])
        self.turnover_ticks = sum([each.ticks * each.quantity for each in trades])
        self.first_time = min(map(_time, trades))

    def placed(self) -> list[tuple[int, StoredTrade]]:
        return [*zip(self._places, self._store.at(self._places), strict=True)]

    def entries(self) -> list[Entry]:
        """Oldest first. Trades of one moment stay in their order of arrival."""
        trades = sorted(self._store.at(self._places), key=_time)
        return [(each.time, each.ticks * self._tick, each.quantity, each.trade_id) for each in trades]

    @cached_property
    def text(self) -> msgspec.Raw:
        """The entries as JSON, with commas between them and no brackets around."""
        return msgspec.Raw(msgspec.json.encode(self.entries())[1:-1])


class Rolled(NamedTuple):
    """The window at one look."""

    #: Oldest first.
    slices: tuple[Slice, ...] = ()
    last: Entry | None = None
    trades: int = 0
    volume: int = 0
    turnover: Decimal = Decimal(0)


class RollingTrades:
    def __init__(self, day: Day, series_day: SeriesDay) -> None:
        self._store = series_day.trading.trades
        self._bounds = closing_window.bounds(day, series_day)
        self._tick = day.terms[series_day.series.class_code].tick
        self._slices: dict[int, Slice] = {}
        self._trades_seen = 0
        self._cancellations_seen = len(series_day.trading.cancelled)
        #: None once the slices have changed.
        self._rolled: Rolled | None = Rolled()

    def follows(self, day: Day, series_day: SeriesDay) -> bool:
        """False on another day, or once the close has moved, which may move the window back."""
        return self._store is series_day.trading.trades and self._bounds == closing_window.bounds(day, series_day)

    def look(self, day: Day, series_day: SeriesDay, end: float) -> Rolled:
        """The trades that count for a price, in the window that ends at `end`."""
        cancelled = series_day.trading.cancelled
        start = end - day.terms[series_day.series.class_code].window_seconds
        self._drop_before(start)
        gone = filter(None, map(self._store.find, islice(cancelled, self._cancellations_seen, None)))
        for number in {_number(each.time) for each in gone} & self._slices.keys():
            self._keep(number, lambda trade: trade.trade_id not in cancelled)
        new = defaultdict(list)
        for placed in closing_window.placed_between(day, series_day, start, end, self._trades_seen):
            new[_number(placed[1].time)].append(placed)
        for number, more in new.items():
            self._put(number, (self._slices[number].placed() if number in self._slices else []) + more[::-1])
        self._trades_seen = len(self._store)
        self._cancellations_seen = len(cancelled)
        self._rolled = self._rolled or self._summed()
        return self._rolled

    def _summed(self) -> Rolled:
        slices = tuple(map(self._slices.__getitem__, sorted(self._slices)))
        trades, volume, ticks = (sum(map(attrgetter(name), slices)) for name in ("count", "volume", "turnover_ticks"))
        return Rolled(slices, slices[-1].entries()[-1] if slices else None, trades, volume, ticks * self._tick)

    def _drop_before(self, start: float) -> None:
        for each in self._rolled.slices if self._rolled else ():
            if each.first_time >= start:
                break
            if each.number < _number(start):
                self._put(each.number, [])
            else:
                self._keep(each.number, lambda trade: trade.time >= start)

    def _keep(self, number: int, stays: Callable[[StoredTrade], bool]) -> None:
        self._put(number, [placed for placed in self._slices[number].placed() if stays(placed[1])])

    def _put(self, number: int, placed: list[tuple[int, StoredTrade]]) -> None:
        self._rolled = None
        if placed:
            self._slices[number] = Slice(number, self._store, self._tick, placed)
        else:
            del self._slices[number]


def _number(time: float) -> int:
    return int(time * SLICES_A_SECOND)
