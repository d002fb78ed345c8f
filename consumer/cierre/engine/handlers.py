"""Each type of record's handler, and the steps that all of them share.

Time moves to a record, so that every deadline before it has passed, and only then is it applied. Trades, quotes,
closes, official prices, corporate actions and market records are first checked on their own: one that fails there
moves no clock.
"""

from collections.abc import Callable
from typing import Any

import cierre_schemas as schemas
from cierre.engine import settlement, timeline
from cierre.engine.clearing import account_records, delivery_orders, limits, positions
from cierre.engine.events import (
    challenges,
    closes,
    corporate_actions,
    official_prices,
    statuses,
    trades_and_quotes,
    unknown_fields,
    volatilities,
)
from cierre.engine.fast_path import FastPath
from cierre.engine.series import announcements, exchange_series
from cierre.engine.state.market import fingerprint
from cierre.engine.state.outbox import Outbox
from cierre.engine.state.underlying import Underlying
from cierre.engine.underlyings import Underlyings
from cierre.intake.numbers import in_ticks
from cierre.intake.records import FeedQuote, FeedTrade, Record, WrittenPrice
from cierre.intake.rejections import Repeat
from cierre.rules import symbols
from cierre.rules.calendar import local

_HANDLERS: dict[type, Callable[[Underlying, Any, float], None]] = {
    schemas.CorporateAction: corporate_actions.announce,
    schemas.ListSeries: announcements.list_series,
    schemas.Series: exchange_series.state_series,
    schemas.OfficialPrice: official_prices.official_price,
    schemas.Volatility: volatilities.volatility,
    schemas.TradingStatus: statuses.trading_status,
    schemas.PriceChallenge: challenges.challenge,
    schemas.PriceOverride: challenges.override,
    schemas.DeliveryOrder: delivery_orders.delivery_order,
    schemas.ClosePrice: closes.close_price,
    schemas.Position: account_records.position,
    schemas.ExerciseInstruction: account_records.instruction,
    schemas.PositionLimit: positions.position_limit,
    schemas.HedgeExemption: limits.hedge_exemption,
}


class Handlers:
    """Each method raises Rejection or Repeat for a record that it does not apply."""

    def __init__(self, underlyings: Underlyings, fast_path: FastPath, outbox: Outbox) -> None:
        self._outbox = outbox
        self._underlyings = underlyings
        self._market = underlyings.market
        self._fast_path = fast_path

    def market_record(self, record: Record, time: float, raw: bytes) -> None:
        """A session, a rate curve or a clock, each of which reaches every underlying."""
        market = self._market
        underlyings = self._underlyings
        unknown_fields.check_market(market, self._outbox, record, time, raw)
        sessions = market.planned(record, time) if isinstance(record, schemas.Session) else []
        curves = market.with_curve(record, time) if isinstance(record, schemas.RateCurve) else []
        underlyings.advance(time)
        for underlying in underlyings.values() if sessions or curves else ():
            positions.catch_up(underlying)
        if isinstance(record, schemas.Session):
            market.adopt(record, sessions)
            self._fast_path.reset()
            underlyings.follow_calendar()
        elif curves:
            market.state.curves = curves
            for underlying in underlyings.values():
                for day in underlying.state.days:
                    settlement.revise(underlying, day)

    def trade_or_quote(self, name: str, record: FeedTrade | FeedQuote, time: float, raw: bytes) -> None:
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
        try:
            day = underlying.revisable_day(date)
            if isinstance(record, FeedTrade) or day is not underlying.today:
                positions.catch_up(underlying)
            if isinstance(record, FeedTrade):
                series_day = trades_and_quotes.trade(underlying, day, record, time, prices[record.price])
            else:
                if not prices:
                    unknown_fields.check(underlying, record, raw)
                series_day = trades_and_quotes.quote(underlying, day, record, time, prices)
        finally:
            timeline.advance(underlying, time)
        self._fast_path.learn(record.symbol, underlying, day, series_day)

    def other_message(self, name: str, record: Record, time: float, raw: bytes, source: str) -> None:
        """These are few enough that each is remembered whole, which tells an exact repeat."""
        if isinstance(record, schemas.ClosePrice):
            closes.check_close(record, time, self._market.calendar)
        elif isinstance(record, schemas.CorporateAction):
            corporate_actions.check(record)
        elif isinstance(record, schemas.OfficialPrice):
            official_prices.check(record, time, self._market.calendar)
        of_a_board = isinstance(record, schemas.Series | schemas.OfficialPrice)
        underlying = self._underlyings.reach(name, time, of_a_board)
        key = fingerprint(record)
        underlying.touch()
        positions.catch_up(underlying, always=isinstance(record, schemas.Series))
        if isinstance(record, schemas.Position | schemas.ExerciseInstruction):
            underlying.stated_at = max(underlying.stated_at, time)
        try:
            unknown_fields.check(underlying, record, raw)
            if any(key in day.seen for day in underlying.state.days):
                raise Repeat
            if isinstance(record, schemas.TradeCancel):
                if trades_and_quotes.cancel(underlying, record, time, raw, source):
                    self._fast_path.reset()
            else:
                _HANDLERS[type(record)](underlying, record, time)
            if isinstance(record, schemas.TradingStatus | schemas.Series | schemas.PositionLimit):
                self._fast_path.reset()
            underlying.today.seen.add(key)
        finally:
            timeline.advance(underlying, time)
