"""A catalogued instrument's trades, cancellations, offers and statuses, each published once."""

from collections import Counter

import cierre_schemas as schemas
from cierre.feeds.book_sides import is_empty
from cierre.feeds.intra import ranges, wire
from cierre.feeds.intra.sequencing import Sequenced
from cierre.feeds.intra.settings import Settings
from cierre.feeds.intra.state import Instrument, Listed, Side
from cierre.feeds.intra.times import moment, whole_second
from cierre.rules.calendar import Calendar
from cierre.rules.terms import Rules
from cierre_schemas import Input
from cierre_schemas.fields import TradeKind

#: Two groups carry each offer. The other's word on a side counts only if it is this much newer, and so no echo.
ECHO_MS = 100


class UnknownCode(wire.Unreadable):
    """The settings can put this right, so an import stops for it."""


class Trading:
    def __init__(self, rules: Rules, calendar: Calendar, settings: Settings, events: Counter[str]) -> None:
        self._rules = rules
        self._calendar = calendar
        self._settings = settings
        self._events = events

    def skips(self, instrument: Instrument, trade: wire.Trade) -> bool:
        """Whether a trade is left out. This needs no catalogue entry, which a strategy's instrument may never get."""
        if trade.leg != "P" and self._settings.trade_use(trade.agreed) != "skip":
            return False
        self._skip(instrument, trade, "parent_trades" if trade.leg == "P" else "trades_skipped_by_code")
        return True

    def _skip(self, instrument: Instrument, trade: wire.Trade, why: str) -> None:
        if not ranges.holds(instrument.skipped, trade.number):
            ranges.add(instrument.skipped, trade.number, trade.number + 1)
            self._events[why] += 1

    def trade(self, instrument: Instrument, series: Listed, trade: wire.Trade) -> list[Input]:
        if (kind := self._settings.trade_use(trade.agreed)) is None:
            raise UnknownCode(
                f"trade {trade.number} of {series.symbol} was agreed in the way {trade.agreed!r}, which INTRA does not "
                "define. Under [trades] in a --map file, make that code regular, block, at_settlement or skip"
            )
        if kind == "skip" or not self._has_hours(instrument, series, kind, trade.time_ms / 1000):
            self._skip(instrument, trade, "trades_out_of_hours")
            return []
        if ranges.holds(instrument.traded, trade.number):
            self._events["trades_in_two_groups"] += 1
            return []
        ranges.add(instrument.traded, trade.number, trade.number + 1)
        ts = moment(trade.time_ms)
        price = wire.pesos(trade.price)
        return [schemas.Trade(ts, str(trade.number), series.symbol, price, trade.volume, kind)]

    def _has_hours(self, instrument: Instrument, series: Listed, kind: TradeKind, time: float) -> bool:
        """Whether the kind may trade then. A regular trade always may, as only the engine knows of changed hours."""
        timetable = self._calendar.timetable(date := instrument.key[0])
        if kind == "regular" or timetable is None:
            return True
        if kind == "block":
            return timetable.open <= time <= timetable.close
        allowed = self._rules.classes[series.class_code].on(date).trades_at_settlement
        return allowed and timetable.at_settlement_start <= time <= timetable.at_settlement_end

    def cancel(self, instrument: Instrument, series: Listed, number: int, sent_ms: int) -> list[Input]:
        if ranges.holds(instrument.cancelled, number) or was_skipped(instrument, number):
            return []
        ranges.add(instrument.cancelled, number, number + 1)
        return [schemas.TradeCancel(moment(sent_ms), str(number), series.symbol, instrument.key[0])]

    def offer(self, instrument: Instrument, series: Listed, offer: wire.BestOffer, item: Sequenced) -> list[Input]:
        old = instrument.bid if offer.side == "C" else instrument.ask
        price, volume = (0, 0) if is_empty(offer.price, max(offer.volume, 0)) else (offer.price, offer.volume)
        if (item.group != old.group and item.sent_ms < old.time_ms + ECHO_MS) or (
            item.late and item.sent_ms <= old.time_ms
        ):
            return []
        unchanged = (price, volume) == (old.price, old.volume)
        if not unchanged or item.group == old.group:
            setattr(instrument, "bid" if offer.side == "C" else "ask", Side(price, volume, item.sent_ms, item.group))
        if unchanged or instrument.status == "suspended":
            return []
        return [_quote(instrument, series, item.sent_ms)]

    def status(self, instrument: Instrument, code: str, sent_ms: int) -> list[Input]:
        status = self._settings.status_use(code)
        was = instrument.status
        if status == "skip" or sent_ms < instrument.status_ms or status == was:
            return []
        since_ms = instrument.status_ms
        instrument.status = status
        instrument.status_ms = sent_ms
        if instrument.share:
            time_ms = max(whole_second(sent_ms), since_ms + 1) if status == "open" else sent_ms
            return [schemas.TradingStatus(moment(time_ms), instrument.share, status)]
        # `trading_status` would suspend every series on the share. One series only loses its quote.
        if status == "suspended":
            self._events["series_suspensions"] += 1
        if instrument.series and "suspended" in (status, was) and (instrument.bid.price or instrument.ask.price):
            return [_quote(instrument, instrument.series, sent_ms)]
        return []


def was_skipped(instrument: Instrument, number: int) -> bool:
    return ranges.holds(instrument.skipped, number) and not ranges.holds(instrument.traded, number)


def _quote(instrument: Instrument, series: Listed, sent_ms: int) -> schemas.Quote:
    bid = instrument.bid
    ask = instrument.ask
    ts = moment(max(sent_ms, bid.time_ms, ask.time_ms))
    if instrument.status == "suspended":
        return schemas.Quote(ts, series.symbol)
    return schemas.Quote(
        *(ts, series.symbol),
        *(wire.pesos(bid.price) if bid.price else None, bid.volume or None),
        *(wire.pesos(ask.price) if ask.price else None, ask.volume or None),
    )
