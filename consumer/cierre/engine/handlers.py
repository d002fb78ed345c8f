"""The steps that every record goes through. Those that differ by its type are in `handler_table`.

A record is first checked on its own: one that fails there moves no clock. Then time moves to it, so that every
deadline before it has passed, and only then is it applied.
"""

from msgspec.structs import replace

from cierre.engine import notices, timeline
from cierre.engine.clearing import positions
from cierre.engine.events import trades_and_quotes, unknown_fields
from cierre.engine.fast_path import FastPath
from cierre.engine.handler_table import HANDLERS, TAKEOVER_ROWS, Invalidates
from cierre.engine.state.market import fingerprint
from cierre.engine.state.outbox import Outbox
from cierre.engine.state.underlying import Underlying
from cierre.engine.underlyings import Underlyings
from cierre.intake.numbers import in_ticks
from cierre.intake.records import FeedQuote, FeedTrade, Record, WrittenPrice, topic_of
from cierre.intake.rejections import Repeat
from cierre.rules import symbols
from cierre.rules.calendar import local
from cierre_schemas import (
    CashCorrection,
    ClosePrice,
    CorporateAction,
    ExerciseInstruction,
    PriceChallenge,
    PriceOverride,
)

#: The messages whose `operator` is published.
_SIGNED = (PriceChallenge, PriceOverride, CashCorrection, ExerciseInstruction)


def _unsigned(record: Record) -> Record:
    """Who sent a message does not make it another message."""
    return (
        replace(record, operator=None)
        if getattr(record, "operator", None) and not isinstance(record, _SIGNED)
        else record
    )


def _revise_notices(underlying: Underlying, record: Record) -> None:
    """No record about accounts changes a series or its price."""
    if isinstance(record, CorporateAction | ClosePrice):
        notices.revise(underlying)
    elif topic_of(record) != "clearing":
        notices.follow_series(underlying)


class Handlers:
    """Each method raises Rejection or Repeat for a record that it does not apply."""

    def __init__(self, underlyings: Underlyings, fast_path: FastPath, outbox: Outbox) -> None:
        self._outbox = outbox
        self._underlyings = underlyings
        self._market = underlyings.market
        self._fast_path = fast_path

    def market_record(self, record: Record, time: float, raw: bytes, source: str) -> None:
        unknown_fields.check_market(self._market, self._outbox, record, time, raw)
        record = _unsigned(record)
        self._check(record, time)
        self._underlyings.advance(time)
        self._apply(self._underlyings, record, time, raw, source)

    def trade_or_quote(self, name: str, record: FeedTrade | FeedQuote, time: float, raw: bytes) -> None:
        booked_at = None
        if isinstance(record, FeedTrade) and record.booked_at:
            booked_at, time = time, record.ts.timestamp()
        date = local(time).date()
        class_code, _ = symbols.tidy(record.symbol).split(" ")
        day = self._underlyings[name].day(date) if name in self._underlyings else None
        terms = (day and day.terms.get(class_code)) or self._market.rules.classes[class_code].on(date)
        timetable = day.timetable if day else self._market.calendar.timetable(date)
        trades_and_quotes.check_hours(record, time, timetable, terms)
        prices: dict[WrittenPrice, int]
        if isinstance(record, FeedTrade):
            prices = {record.price: in_ticks(record.price, "price", terms.tick)}
        else:
            prices = trades_and_quotes.quoted_prices(record, terms)
        underlying = self._underlyings.reach(name, time)
        if booked_at:
            timeline.advance(underlying, booked_at)
        try:
            day = underlying.revisable_day(date)
            if isinstance(record, FeedTrade) or day is not underlying.today:
                positions.file_all_trades(underlying)
            if isinstance(record, FeedTrade):
                series_day = trades_and_quotes.trade(underlying, day, record, time, prices[record.price])
            else:
                if not prices:
                    unknown_fields.check(underlying, record, raw)
                series_day = trades_and_quotes.quote(underlying, day, record, time, prices)
            if day is not underlying.today:
                notices.follow_series(underlying)
        finally:
            timeline.advance(underlying, time)
        self._fast_path.learn(record.symbol, underlying, day, series_day)

    def other_message(self, name: str, record: Record, time: float, raw: bytes, source: str) -> None:
        """These messages are few enough that each one's fingerprint is kept, which tells an exact repeat."""
        record = _unsigned(record)
        self._check(record, time)
        underlying = self._underlyings.reach(name, time, skips_ended_day=isinstance(record, TAKEOVER_ROWS))
        key = fingerprint(record)
        underlying.touch()
        positions.file_all_trades(underlying)
        try:
            unknown_fields.check(underlying, record, raw)
            if any(key in day.seen for day in underlying.state.days):
                raise Repeat
            self._apply(underlying, record, time, raw, source)
            underlying.today.seen.add(key)
        finally:
            _revise_notices(underlying, record)  # Even a reject can end an action that was waiting.
            timeline.advance(underlying, time)

    def _check(self, record: Record, time: float) -> None:
        if check := HANDLERS[type(record)].check:
            check(record, time, self._market)

    def _apply(self, target: Underlying | Underlyings, record: Record, time: float, raw: bytes, source: str) -> None:
        handler = HANDLERS[type(record)]
        if hold := handler.apply(target, record, time):
            hold(raw, source)
            self._outbox.remark(source, "held")
        # The record that a held message waits for must reach its handler.
        if hold or handler.invalidates is Invalidates.OPEN_SERIES:
            self._fast_path.reset()
