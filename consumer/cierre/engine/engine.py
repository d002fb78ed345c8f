"""One shard's underlyings, and the path of a record into them."""

import datetime as dt
import math
from base64 import b64encode
from collections.abc import Callable
from copy import copy
from decimal import Decimal, localcontext
from hashlib import sha256
from operator import length_hint
from typing import Any, NamedTuple

from msgspec import Struct

import cierre_schemas as schemas
from cierre.engine import settlement, timeline
from cierre.engine.clearing import delivery, exercise, limits, positions
from cierre.engine.events import challenges, closes, corporate_actions, trades_and_quotes, volatilities
from cierre.engine.series import listing, suspension
from cierre.engine.state.market import Market, fingerprint
from cierre.engine.state.snapshot import Book, Day, EngineState, MarketState, Phase, UnderlyingState
from cierre.engine.state.trade_store import Trades
from cierre.engine.state.underlying import Counts, Underlying
from cierre.intake.batch import Batch
from cierre.intake.numbers import in_ticks
from cierre.intake.records import BareQuote, BareTrade, QuoteTick, Record, Refused, TradeTick, Written, topic_of
from cierre.intake.rejections import Rejection, Repeat
from cierre.intake.routing import Router, partition_of
from cierre.rules import symbols
from cierre.rules.calendar import INSTANT, local
from cierre.rules.money import EXACT
from cierre.rules.terms import Rules
from cierre_schemas import Output, Reject

#: The time of a reject whose record has none. The machine's time would differ from run to run.
NO_TIME = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
REJECT_BYTES_MAX = 64 * 1024
PRICES_CACHED_MAX = 100_000
#: Lanes are gone through after this many records for each, so that many series cost no more for each trade.
TIDY_RECORDS_PER_LANE = 50

_HANDLERS: dict[type, Callable[[Underlying, Any, float], None]] = {
    schemas.CorporateAction: corporate_actions.announce,
    schemas.ListSeries: listing.list_series,
    schemas.Volatility: volatilities.volatility,
    schemas.TradingStatus: suspension.trading_status,
    schemas.PriceChallenge: challenges.challenge,
    schemas.PriceOverride: challenges.override,
    schemas.DeliveryOrder: delivery.delivery_order,
    schemas.ClosePrice: closes.close_price,
    schemas.Position: positions.position,
    schemas.ExerciseInstruction: exercise.instruction,
    schemas.PositionLimit: limits.position_limit,
    schemas.HedgeExemption: limits.hedge_exemption,
}


class Stray(NamedTuple):
    """A record that belongs to another shard."""

    underlying: str
    raw: bytes
    source: str
    place: int


class _Lane(Struct, gc=False):
    """Proof that a symbol is listed and trading from `start` to `end`, with all that its records touch."""

    state: UnderlyingState
    day: Day
    book: Book
    trades: Trades
    ticks: dict[Written | None, int]
    start: float
    end: float


class Engine:
    def __init__(self, state: EngineState, secret: bytes, shard: int = 0, shards: int = 1) -> None:
        self.state, self.shard, self.shards = state, shard, shards
        self.counts = Counts()
        self.strays: list[Stray] = []
        self._secret = secret
        self._outputs: list[Output] = []
        self._lanes: dict[str, _Lane] = {}
        self._ticks: dict[Decimal, dict[Written | None, int]] = {}
        self._since_tidy = 0
        self._wire()

    @classmethod
    def new(cls, rules: Rules, secret: bytes, shard: int = 0, shards: int = 1) -> "Engine":
        return cls(EngineState(rules, MarketState()), secret, shard, shards)

    def _wire(self) -> None:
        self.market = Market(self.state.market, self.state.rules)
        self.router = Router(self.state.rules)
        self.underlyings = {name: self._attach(state) for name, state in self.state.underlyings.items()}

    def _attach(self, state: UnderlyingState) -> Underlying:
        return Underlying(state, self.market, self._secret, self.counts, self._outputs.append, self._reject)

    def _take_outputs(self) -> list[Output]:
        outputs = self._outputs.copy()
        self._outputs.clear()
        return outputs

    def take_counts(self) -> Counts:
        """The counts so far, which then start again from zero."""
        counts = copy(self.counts)
        for name in counts.__struct_fields__:
            setattr(self.counts, name, 0)
        return counts

    def next_deadline(self) -> float:
        """The earliest time at which something is decided with no further record."""
        return min(
            (timeline.next_deadline(u.today)[0] + INSTANT for u in self.underlyings.values()),
            default=math.inf,
        )

    def advance(self, time: float) -> list[Output]:
        """What a `clock` record does."""
        with localcontext(EXACT):
            self._advance_all(time)
        return self._take_outputs()

    def change_rules(self, rules: Rules, secret: bytes) -> list[Output]:
        """The new rules govern each underlying from its first day that has not opened."""
        self.state.rules, self._secret = rules, secret
        self._lanes.clear()
        self._wire()
        with localcontext(EXACT):
            for u in self.underlyings.values():
                timeline.follow_calendar(u)
        return self._take_outputs()

    def apply(self, batch: Batch) -> list[Output]:
        with localcontext(EXACT):
            self._apply(batch)
        self.counts.read += len(batch)
        self._since_tidy += len(batch)
        if self._since_tidy >= TIDY_RECORDS_PER_LANE * len(self._lanes):
            self._tidy_lanes()
        return self._take_outputs()

    def _tidy_lanes(self) -> None:
        """Packs the trades that the hot loop has stored, and lets go of the sessions that have closed."""
        self._since_tidy = 0
        for symbol, lane in list(self._lanes.items()):
            lane.trades.pack()
            if lane.day.phase > Phase.OPEN:
                del self._lanes[symbol]

    def _apply(self, batch: Batch) -> None:
        """The hot loop. It takes an ordinary trade or quote on a lane, at a price seen before, and usually calls
        no Python function. It only stores; whatever needs a decision goes to `_consider`."""
        lanes, times = self._lanes, iter(batch.times)
        record: Any
        for record, time in zip(batch.records, times, strict=True):
            shape = type(record)
            try:  # A subscript costs less than `get`, and a miss is rare.
                if shape is BareTrade or shape is TradeTick:
                    lane = lanes[record.symbol]
                    state, trades, trade_id = lane.state, lane.trades, record.trade_id
                    entry = (trade_id, time, lane.ticks[record.price], record.quantity)
                    if (
                        record.buyer is None
                        and record.seller is None
                        and (record.kind is None or record.kind == "regular")
                    ):
                        if state.clock <= time <= lane.end:
                            if len(trade_id) == trades.digits and trade_id > trades.highest:
                                trades.highest, state.clock = trade_id, time
                                trades.recent.append(entry)
                                continue
                            if trades.add(entry):
                                state.clock = time
                                continue
                        elif lane.start <= time < state.clock <= lane.end and trades.add(entry):
                            lane.day.lateness = max(lane.day.lateness, state.clock - time)
                            continue
                elif shape is BareQuote or shape is QuoteTick:
                    lane = lanes[record.symbol]
                    bid = 0 if record.bid is None else lane.ticks[record.bid]
                    ask = 0 if record.ask is None else lane.ticks[record.ask]
                    if (
                        lane.state.clock <= time <= lane.end
                        and (record.bid_quantity or not bid)
                        and (record.ask_quantity or not ask)
                    ):
                        lane.book.quote = (time, bid, record.bid_quantity, ask, record.ask_quantity)
                        lane.state.clock = time
                        continue
            except KeyError:
                pass
            index = len(batch) - length_hint(times) - 1  # Counted here, not at every record.
            self._consider(record, time, batch.raw(index), batch.sources[index], batch.places[index])

    def _consider(self, record: Record, time: float, raw: bytes, source: str, place: int) -> None:
        name, underlyings, outputs = None, len(self.underlyings), len(self._outputs)
        try:
            name = self.router.key(record) if isinstance(record, Refused) else self.router.underlying(record)
            if name is not None and partition_of(name, self.shards) != self.shard:
                self.counts.forwarded += 1
                self.strays.append(Stray(name, raw, source, place))
            elif isinstance(record, Refused):
                raise Rejection(record.code, record.message)
            elif name is None:
                self._apply_to_market(record, time)
            elif isinstance(record, TradeTick | QuoteTick):
                self._apply_tick(name, record, time)
            else:
                self._apply_message(name, record, time, raw, f"{source}{place}")
        except Repeat:
            self.counts.repeated += 1
        except Rejection as rejection:
            if name is not None and len(self.underlyings) > underlyings:
                # A rejected record, perhaps dated years ago, must not start an underlying.
                del self.underlyings[name], self.state.underlyings[name], self._outputs[outputs:]
            # Every shard reads the market topic. The first speaks for them all.
            if self.shard == 0 or topic_of(record) != "market":
                self._reject(name, rejection, record.ts or NO_TIME, raw, f"{source}{place}")

    def _advance_all(self, time: float) -> None:
        for u in self.underlyings.values():
            timeline.advance(u, time)

    def _apply_to_market(self, record: Record, time: float) -> None:
        sessions = self.market.planned(record, time) if isinstance(record, schemas.Session) else []
        curves = self.market.with_curve(record, time) if isinstance(record, schemas.RateCurve) else []
        self._advance_all(time)
        if isinstance(record, schemas.Session):
            self.market.adopt(record, sessions)
            self._lanes.clear()
            for u in self.underlyings.values():
                timeline.follow_calendar(u)
        elif curves:
            self.market.state.curves = curves
            for u in self.underlyings.values():
                for day in u.state.days:
                    settlement.revise(u, day)

    def _reach(self, name: str, time: float) -> Underlying:
        """The underlying, brought up to `time`. A new one waits: its first record counts for its first day."""
        if u := self.underlyings.get(name):
            timeline.advance(u, time)
            return u
        state = UnderlyingState(name, time, [timeline.new_day(self.market, name, local(time).date())])
        self.state.underlyings[name] = state
        u = self.underlyings[name] = self._attach(state)
        listing.list_futures(u)
        return u

    def _apply_tick(self, name: str, record: TradeTick | QuoteTick, time: float) -> None:
        # A lane also vouches for a trade that names accounts, which spares it the checks of hours and tick.
        lane = self._lanes.get(record.symbol)
        if (
            isinstance(record, TradeTick)
            and record.kind != "at_settlement"
            and lane
            and lane.state.clock <= time <= lane.end
            and (known := lane.ticks.get(record.price))
        ):
            lane.state.clock = time
            trades_and_quotes.trade(self.underlyings[name], lane.day, record, time, known)
            return
        date, code = local(time).date(), symbols.tidy(record.symbol).partition(" ")[0]
        day = self.underlyings[name].day(date) if name in self.underlyings else None
        terms = (day and day.terms.get(code)) or self.state.rules.classes[code].on(date)
        # What is wrong in itself is refused before it can move a clock.
        trades_and_quotes.check_hours(
            record, time, day.timetable if day else self.market.calendar.timetable(date), terms
        )
        prices: dict[Written | None, int]
        if isinstance(record, TradeTick):
            prices = {record.price: in_ticks(record.price, "price", terms.tick)}
        else:
            prices = dict(zip((record.bid, record.ask), trades_and_quotes.quote_sides(record, terms), strict=True))
        u = self._reach(name, time)
        try:
            day = u.revisable_day(date)
            if isinstance(record, TradeTick):
                book = trades_and_quotes.trade(u, day, record, time, prices[record.price])
            else:
                book = trades_and_quotes.quote(u, day, record, time, prices[record.bid], prices[record.ask])
        finally:
            timeline.advance(u, time)
        ticks = self._ticks.setdefault(terms.tick, {})
        if len(ticks) + len(self._lanes) > PRICES_CACHED_MAX:
            ticks.clear()
            self._lanes.clear()
        ticks |= prices
        if (
            day.phase == Phase.OPEN
            and not book.early_cancels
            and not suspension.is_suspended(u, day, book.series, u.state.clock)
        ):
            start = max(day.timetable.open, u.state.statuses[-1][0] if u.state.statuses else 0)
            self._lanes[record.symbol] = _Lane(u.state, day, book, book.trades, ticks, start, day.timetable.close)

    def _apply_message(self, name: str, record: Record, time: float, raw: bytes, source: str) -> None:
        if isinstance(record, schemas.ClosePrice):
            closes.check_close(record, time)
        elif isinstance(record, schemas.CorporateAction):
            corporate_actions.check(record)
        u, key, waits = self._reach(name, time), fingerprint(record), False
        try:
            if any(key in day.seen for day in u.state.days):
                raise Repeat
            if isinstance(record, schemas.TradeCancel):
                waits = trades_and_quotes.cancel(u, record, time, raw, source)
            else:
                _HANDLERS[type(record)](u, record, time)
            if isinstance(record, schemas.TradingStatus) or waits:
                self._lanes.clear()
            u.today.seen.add(key)
        finally:
            timeline.advance(u, time)

    def _reject(self, name: str | None, rejection: Rejection, ts: dt.datetime, raw: bytes, source: str) -> None:
        """The id comes from the record's bytes and a count, so that it does not depend on where they were read."""
        self.counts.rejected += 1
        kept = raw[:REJECT_BYTES_MAX]
        digest, counts = sha256(kept).hexdigest()[:16], self.state.reject_counts.setdefault(name or "", {})
        serial = counts[int(digest[:3], 16)] = counts.get(int(digest[:3], 16), 0) + 1
        text = kept.decode(errors="replace")
        self._outputs.append(
            Reject(
                id=f"reject/{name or self.shard}/{digest}/{serial}",
                ts=ts,
                code=rejection.code,
                message=rejection.message,
                record=text,
                source=source,
                underlying=name,
                record_base64=None if text.encode() == kept else b64encode(kept).decode(),
                truncated=len(kept) < len(raw),
            )
        )
