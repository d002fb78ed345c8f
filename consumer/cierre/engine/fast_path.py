"""The tuned loop, which stores ordinary trades and quotes and usually calls no Python function.

It decides nothing. A record that it does not know to be ordinary goes to its handler, and sending every record
there would change no output. It relies on these facts, and whoever changes one must change the loop:

1. While a session is open, a trade that names no account and a quote with a side publish nothing.
   They are only stored.
2. No deadline falls between the open and the close, so `state.clock` can move there without the timeline.
3. An `_OpenSeries` stays true until the close, unless the hours, the rules, the share's status or the exchange's
   listing change, or a cancellation starts to wait for its trade. Each of those calls `reset`.
4. A price, as it was written, that a handler accepted once for a tick is valid for that tick always.
5. `Trades.add` stores a trade whose id is the highest so far by setting `highest` and appending to `recent`.
"""

from collections.abc import Callable
from decimal import Decimal
from operator import length_hint
from typing import Any, TypeAlias

from msgspec import Struct

from cierre.engine.series import suspension
from cierre.engine.state.events import BestQuote, SeriesTrading
from cierre.engine.state.snapshot import Day, Phase, SeriesDay, UnderlyingState
from cierre.engine.state.trade_store import Trades
from cierre.engine.state.underlying import Underlying
from cierre.intake.batch import Batch
from cierre.intake.records import BareQuote, BareTrade, FeedQuote, FeedTrade, Record, WrittenPrice

PRICES_CACHED_MAX = 100_000
#: The open series are gone through after this many records for each, so that many series cost no more for each trade.
TIDY_RECORDS_PER_SERIES = 50

#: Takes a record with its time, its bytes and its source.
Dispatch: TypeAlias = Callable[[Record, float, bytes, str], None]


class _OpenSeries(Struct, gc=False):
    """Proof that a symbol is listed and trading from `start` to `end`, with all that its records touch."""

    state: UnderlyingState
    day: Day
    trading: SeriesTrading
    trades: Trades
    #: Making and hashing a Decimal would cost more than all the rest of a trade, so prices are looked up as written.
    ticks: dict[WrittenPrice, int]
    start: float
    end: float


class FastPath:
    def __init__(self) -> None:
        self._open: dict[str, _OpenSeries] = {}
        self._prices_by_tick: dict[Decimal, dict[WrittenPrice, int]] = {}
        self._records_since_tidy = 0

    def reset(self) -> None:
        """Sends the next record of every series to its handler."""
        self._open.clear()

    def learn(
        self, symbol: str, underlying: Underlying, day: Day, series_day: SeriesDay, prices: dict[WrittenPrice, int]
    ) -> None:
        """Told of a trade or quote that its handler accepted, so that the next one like it needs no handler."""
        ticks = self._prices_by_tick.setdefault(day.terms[series_day.series.class_code].tick, {})
        if len(ticks) + len(self._open) > PRICES_CACHED_MAX:
            ticks.clear()
            self.reset()
        ticks |= prices
        state = underlying.state
        if (
            day.phase == Phase.OPEN
            and not series_day.trading.waiting_cancels
            and series_day.withdrawn_at is None
            and not suspension.is_suspended(underlying, day, series_day.series, state.clock)
        ):
            start = max(day.timetable.open, state.listings.statuses[-1].time if state.listings.statuses else 0)
            self._open[symbol] = _OpenSeries(
                state, day, series_day.trading, series_day.trading.trades, ticks, start, day.timetable.close
            )

    def advance_to_trade(self, trade: FeedTrade, time: float) -> tuple[Day, int] | None:
        """Spares a trade that names accounts the checks of hours and tick: moves the clock to it, and gives its day
        and its price in ticks."""
        series = self._open.get(trade.symbol)
        if (
            series
            and trade.kind != "at_settlement"
            and series.state.clock <= time <= series.end
            and (ticks := series.ticks.get(trade.price))
        ):
            series.state.clock = time
            return series.day, ticks
        return None

    def run(self, batch: Batch, dispatch: Dispatch) -> None:
        open_series, times = self._open, iter(batch.times)
        record: Any
        for record, time in zip(batch.records, times, strict=True):
            shape = type(record)  # Comparing types costs less than `isinstance`.
            try:  # A subscript costs less than `get`, and a miss is rare.
                if shape is BareTrade or shape is FeedTrade:
                    series = open_series[record.symbol]
                    state, trades, trade_id = series.state, series.trades, record.trade_id
                    row = (trade_id, time, series.ticks[record.price], record.quantity)
                    if (
                        record.buyer is None
                        and record.seller is None
                        and (record.kind is None or record.kind == "regular")
                    ):
                        if state.clock <= time <= series.end:
                            # `Trades.add` written out for a rising id, which spares the call.
                            if len(trade_id) == trades.digits and trade_id > trades.highest:
                                trades.highest, state.clock = trade_id, time
                                trades.recent.append(row)
                                continue
                            if trades.add(row):
                                state.clock = time
                                continue
                        elif series.start <= time < state.clock <= series.end and trades.add(row):
                            series.day.lateness = max(series.day.lateness, state.clock - time)
                            continue
                elif shape is BareQuote or shape is FeedQuote:
                    series = open_series[record.symbol]
                    bid = 0 if record.bid is None else series.ticks[record.bid]
                    ask = 0 if record.ask is None else series.ticks[record.ask]
                    if (
                        series.state.clock <= time <= series.end
                        and (bid or ask or shape is BareQuote)
                        and (record.bid_quantity or not bid)
                        and (record.ask_quantity or not ask)
                    ):
                        series.trading.quote = BestQuote(time, bid, record.bid_quantity, ask, record.ask_quantity)
                        series.state.clock = time
                        continue
            except KeyError:
                pass
            index = len(batch) - length_hint(times) - 1  # Counted here, not at every record.
            dispatch(record, time, batch.raw(index), f"{batch.sources[index]}{batch.offsets[index]}")
        self._records_since_tidy += len(batch)
        if self._records_since_tidy >= TIDY_RECORDS_PER_SERIES * len(open_series):
            self._tidy()

    def _tidy(self) -> None:
        """Packs the trades that the loop has stored, and lets go of the sessions that have closed."""
        self._records_since_tidy = 0
        for symbol, series in list(self._open.items()):
            series.trades.pack()
            if series.day.phase > Phase.OPEN:
                del self._open[symbol]
