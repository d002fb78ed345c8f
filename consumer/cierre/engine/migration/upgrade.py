"""From version 1 or 2 of the snapshot to today's. What those kept no time for counts as older than any new record."""

import datetime as dt
import math
from decimal import localcontext

from msgspec.structs import replace

from cierre.engine.migration import accounts, trades, version_2
from cierre.engine.state.clearing import SeriesClearing
from cierre.engine.state.events import (
    AnnouncedAction,
    DatedClose,
    DayAdjustments,
    DayReferences,
    Dispute,
    ForecastDividend,
    SeriesTrading,
    ShareFacts,
)
from cierre.engine.state.market import Market
from cierre.engine.state.outbox import Outbox
from cierre.engine.state.prices import SeriesPricing, SeriesSettlement
from cierre.engine.state.series import FormerExpiry, Listings, Series
from cierre.engine.state.snapshot import Day, EngineState, MarketState, Phase, SeriesDay, TimedSession, UnderlyingState
from cierre.engine.state.underlying import Underlying
from cierre.rules.adjustments import AppliedAdjustment
from cierre.rules.calendar import DAY, Calendar, is_quarterly
from cierre.rules.money import EXACT


def upgrade(old: version_2.EngineState) -> EngineState:
    sessions = [TimedSession(0.0, change) for change in old.market.sessions]
    state = EngineState(old.rules, MarketState(old.market.curves, sessions, old.market.session_fingerprints))
    state.reject_counts = old.reject_counts
    market = Market(state.market, state.rules)
    for name, stored in old.underlyings.items():
        state.underlyings[name] = _underlying(stored, market.calendar)
        with localcontext(EXACT):
            accounts.rebuild(stored, Underlying(state.underlyings[name], market, b"", Outbox({}, 0)))
    return state


def _underlying(old: version_2.UnderlyingState, calendar: Calendar) -> UnderlyingState:
    days = [_day(day, old, calendar) for day in old.days]
    if len(days) > 1 and days[-2].phase == Phase.FINAL:
        days[-1].start = days[-2].timetable.final
        _link_across_adjustments(days[-2], old.days[-2].later, days[-1])
    ended = [
        each.series.nominal
        for day in days[:-1]
        for each in day.series_days.values()
        if each.series.expiry == day.date and is_quarterly(each.series.nominal)
    ]
    listings = Listings(
        old.series_count,
        [replace(series, announced=True) for series in old.announced_series],
        old.announced_expiries,
        0.0 if old.delisted else None,
        max(ended, default=dt.date.min),
        old.statuses,
    )
    actions = {
        name: AnnouncedAction(known.action, known.amount, known.action.ts.timestamp(), known.done)
        for name, known in old.actions.items()
    }
    closes = [DatedClose(*old.last_close, 0.0)] if old.last_close else []
    share = ShareFacts(closes, last_volatility=old.last_volatility, actions=actions)
    for day in days[-2:-1]:  # The stored close is in today's terms. Where the day has its own, it can be corrected.
        if closes and closes[0].date == day.date and (close := day.references.close):
            share.closes = [DatedClose(day.date, close.value, close.time)]
            share.adjustments = [*day.adjustments.later]
    return UnderlyingState(old.name, old.clock, days, listings, share, id_date=old.id_date, id_counts=old.id_counts)


def _day(old: version_2.Day, state: version_2.UnderlyingState, calendar: Calendar) -> Day:
    dividend_ids = {
        known.action.ex_date: name for name, known in state.actions.items() if known.action.kind == "cash_dividend"
    }
    references = DayReferences(
        close=old.close,
        basket_closes=old.basket_closes,
        supplied_volatility=old.supplied_volatility,
        series_volatilities={
            each.series.number: each.supplied_volatility
            for each in old.series_days.values()
            if each.supplied_volatility
        },
        dividends=[
            ForecastDividend(ex_date, pay_date, amount, dividend_ids.get(ex_date, ""))
            for ex_date, pay_date, amount in old.dividends
        ],
        last_volatility=old.last_volatility,
    )
    later = [
        AppliedAdjustment(each.action, each.date, each.factor, each.action.ex_date, each.action.kind)
        for each in old.later
    ]
    return Day(
        old.date,
        old.timetable,
        old.terms,
        start=calendar.on_or_after(calendar.on_or_before(old.date - DAY)).timetable.final,
        phase=old.phase,
        series_days={symbol: _series_day(each, old) for symbol, each in old.series_days.items()},
        lateness=old.lateness,
        references=references,
        adjustments=DayAdjustments(later=later),
        seen=old.seen,
    )


def _series(old: Series) -> Series:
    former = (FormerExpiry(old.nominal, 0.0),) if old.expiry != old.nominal else ()
    return replace(old, former_expiries=former, ladder_close=dt.date.min if old.strike else None)


def _series_day(old: version_2.SeriesDay, day: version_2.Day) -> SeriesDay:
    stored = trades.store_of(old.trades, old.details)
    # The stored positions already leave these out. Dated at the open, no stated position is taken to hold them.
    cancelled = dict.fromkeys(sorted({*old.cancelled, *old.early_cancels}), day.timetable.open)
    return SeriesDay(
        _series(old.series),
        trading=SeriesTrading(stored, cancelled, old.early_cancels, old.quote, old.quote_after_close),
        clearing=SeriesClearing(filed=len(stored)),
        dispute=Dispute(0.0 if old.challenged else None, old.override),
        pricing=SeriesPricing(
            old.window, old.window_trades, old.volatility, old.previous_volatility, old.previous_price
        ),
        settlement=SeriesSettlement(old.published, old.prices_published),
    )


def _link_across_adjustments(previous: Day, applied: list[version_2.AppliedAdjustment], today: Day) -> None:
    before = {each.series.number: each.series for each in previous.series_days.values()}
    today.adjustments.at = today.timetable.open if applied else 0.0
    for series_day in today.series_days.values() if applied else ():
        if old := before.get(series_day.series.number):
            multiple = math.prod(each.multiples.get(old.class_code, 1) for each in applied)
            series_day.before_open = old
            series_day.series = replace(series_day.series, multiple=multiple)
            today.adjustments.renamed[old.symbol] = series_day.series.symbol
