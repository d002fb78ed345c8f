"""The tuned loop, which stores ordinary trades and quotes and usually calls no Python function.

It decides nothing. A record that it does not know to be ordinary goes to its handler, and sending every record
there would change no output. It relies on these facts, and whoever changes one must change the loop:

1. While a session is open, a trade and a quote with a side publish nothing but the breach of a position limit.
   A trade is stored, and added to its accounts' `Unfiled` sums.
2. No deadline falls between the open and the close, so `state.clock` can move there without the timeline.
3. An `_OpenSeries` stays true until the close, unless the hours, the rules, the share's status, a position limit or
   the exchange's listing change, or a cancellation starts to wait for its trade. Each of those calls `reset`.
4. A price, as it was written, that a handler accepted once for a tick is valid for that tick always.
5. `Trades.store` notes a trade's place under its id, and appends it to `recent`.
"""

from collections.abc import Callable
from decimal import Decimal
from functools import partial
from operator import length_hint
from typing import Any, TypeAlias

from msgspec import Struct

from cierre.engine.clearing import limits, unfiled
from cierre.engine.series import suspension
from cierre.engine.state.clearing import Unfiled
from cierre.engine.state.events import BestQuote, SeriesTrading
from cierre.engine.state.snapshot import Day, Phase, SeriesDay, UnderlyingState
from cierre.engine.state.underlying import Underlying
from cierre.intake.batch import Batch
from cierre.intake.records import FeedQuote, FeedTrade, Record, WrittenPrice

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
    places: dict[str, int]
    recent: list[Any]
    unfiled: dict[str, Unfiled]
    #: Starts an account's sums. It raises KeyError for an account that is not known yet.
    start_sums: Callable[[str], Unfiled]
    #: If the class has a position limit: checks an account against it.
    check_limit: Callable[[str, Unfiled], None] | None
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
        state, trading = underlying.state, series_day.trading
        if (
            day.phase == Phase.OPEN
            and not trading.waiting_cancels
            and series_day.withdrawn_at is None
            and not suspension.is_suspended(underlying, day, series_day.series, state.clock)
        ):
            self._open[symbol] = _OpenSeries(
                state,
                day,
                trading,
                trading.trades.places,
                trading.trades.recent,
                series_day.clearing.unfiled,
                partial(unfiled.start, state.clearing, series_day.clearing),
                limits.checker(underlying, series_day.series),
                ticks,
                max(day.timetable.open, state.listings.statuses[-1].time if state.listings.statuses else 0),
                day.timetable.close,
            )

    def run(self, batch: Batch, dispatch: Dispatch) -> None:
        open_series, times = self._open, iter(batch.times)
        record: Any
        for record, time in zip(batch.records, times, strict=True):
            shape = type(record)  # Comparing types costs less than `isinstance`.
            try:  # A subscript costs less than `get`, and a miss is rare.
                if shape is FeedTrade:
                    series = open_series[record.symbol]
                    state, ticks, places = series.state, series.ticks[record.price], series.places
                    kind, buyer, seller = record.kind, record.buyer, record.seller
                    buying = None if buyer is None else series.unfiled.get(buyer) or series.start_sums(buyer)
                    selling = None if seller is None else series.unfiled.get(seller) or series.start_sums(seller)
                    if (
                        (state.clock <= time <= series.end or series.start <= time < state.clock <= series.end)
                        and (kind is None or kind != "at_settlement")
                        and (buying is None or buying.after < time)
                        and (selling is None or selling.after < time)
                        and places.setdefault(record.trade_id, place := len(places)) == place
                    ):
                        quantity = record.quantity
                        series.recent.append((record.trade_id, time, ticks, quantity, kind, buyer, seller))
                        if time >= state.clock:
                            state.clock = time
                        else:
                            series.day.lateness = max(series.day.lateness, state.clock - time)
                        if buying is not None:
                            buying.bought += quantity
                            buying.cost += quantity * ticks
                            if time > buying.last:
                                buying.last = time
                        if selling is not None:
                            selling.sold += quantity
                            selling.cost -= quantity * ticks
                            if time > selling.last:
                                selling.last = time
                        if (check_limit := series.check_limit) is not None:
                            if buying is not None:
                                check_limit(buyer, buying)
                            if selling is not None:
                                check_limit(seller, selling)
                        continue
                elif shape is FeedQuote:
                    series = open_series[record.symbol]
                    bid = 0 if record.bid is None else series.ticks[record.bid]
                    ask = 0 if record.ask is None else series.ticks[record.ask]
                    if (
                        series.state.clock <= time <= series.end
                        and (bid or ask)
                        and (record.bid_quantity or not bid)
                        and (record.ask_quantity or not ask)
                    ):
                        series.trading.quote = BestQuote(time, bid, record.bid_quantity, ask, record.ask_quantity)
                        series.state.clock = time
                        continue
            except KeyError:
                pass
            index = len(batch) - length_hint(times) - 1  # Counted here, not at every record.
            dispatch(record, time, batch.raws[index], f"{batch.sources[index]}{batch.offsets[index]}")
        self._records_since_tidy += len(batch)
        if self._records_since_tidy >= TIDY_RECORDS_PER_SERIES * len(open_series):
            self._tidy()

    def _tidy(self) -> None:
        """Packs the trades that the loop has stored, and lets go of the sessions that have closed."""
        self._records_since_tidy = 0
        for symbol, series in list(self._open.items()):
            series.trading.trades.pack()
            if series.day.phase > Phase.OPEN:
                del self._open[symbol]
