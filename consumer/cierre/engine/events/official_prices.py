"""The exchange's own settlement prices. They are compared with Cierre's, and stand in where it has none."""

from msgspec.structs import replace

import cierre_schemas as schemas
from cierre.codes import AlertCode, RejectCode
from cierre.engine import settlement
from cierre.engine.clearing import obligations
from cierre.engine.pricing import official
from cierre.engine.series import exchange_series, listing
from cierre.engine.state.market import Market
from cierre.engine.state.series import OfficialPrice, Series
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying, successors
from cierre.intake.rejections import Rejection, Repeat
from cierre.rules import symbols
from cierre.rules.model import VOLATILITY_MAX
from cierre.rules.money import plain
from cierre.text import shown


def check(record: schemas.OfficialPrice, time: float, market: Market) -> None:
    """Rejects a price that is impossible, or that cannot be known yet."""
    is_future = symbols.is_future(symbols.tidy(record.symbol))
    if record.price < 0 or (is_future and not record.price):
        raise Rejection(
            RejectCode.INVALID_PRICE, f"`price` must be {'above zero' if is_future else 'zero or more'}: {record.price}"
        )
    if record.volatility is not None and (is_future or not 0 <= record.volatility <= VOLATILITY_MAX):
        message = f"`volatility` is for an option, and is a fraction from 0 to {VOLATILITY_MAX}, such as 0.25"
        raise Rejection(RejectCode.INVALID_VOLATILITY, message)
    if (timetable := market.calendar.timetable(record.date)) is None:
        raise Rejection(RejectCode.NOT_BUSINESS_DAY, f"{record.date} is not a business day")
    if time < timetable.close:
        raise Rejection(RejectCode.TOO_EARLY, f"the prices of {record.date} cannot be known before that day closes")


def _newer(known: OfficialPrice | None, new: OfficialPrice, series: Series) -> OfficialPrice:
    if known and known.date == new.date:
        if (known.price, known.volatility) == (new.price, new.volatility) and known.time >= new.time:
            raise Repeat
        if known.time > new.time:
            raise Rejection(RejectCode.SUPERSEDED, f"a newer official price, {known.price}, has been applied")
        if known.time == new.time:
            message = (
                f"{series.symbol} has another official price or volatility of the same time, at {known.price}; "
                "a correction needs a later `ts`, as from `import --at now`"
            )
            raise Rejection(RejectCode.INVALID_PRICE, message)
    return new


def _identified(record: schemas.OfficialPrice, candidates: list[Series]) -> Series | None:
    return symbols.identify(symbols.tidy(record.symbol), record.expiry, record.strike, record.size, candidates)


def official_price(underlying: Underlying, record: schemas.OfficialPrice, time: float) -> None:
    row = exchange_series.row_key(time, symbols.tidy(record.symbol), record.expiry, record.strike, record.size)
    if any(row in each.seen for each in underlying.state.days):
        raise Rejection(
            RejectCode.INVALID_SERIES, "the `series` of the same row was rejected, so its price counts for nothing"
        )
    volatility = None if record.volatility is None else plain(record.volatility)
    price = OfficialPrice(record.date, plain(record.price, 2), volatility, time)
    day = underlying.day(record.date)
    priced = day.series_days if day and day.phase < Phase.LOCKED else {}
    series = _identified(record, [each.series for each in priced.values()])
    if series and priced[series.symbol].withdrawn_at is not None:
        successors = [each for each in underlying.live_series() if each.number != series.number]
        series = None if _identified(record, successors) else series  # It was stated again, as a new series.
    if day and series:
        _set_beside_own(underlying, day, priced[series.symbol], price)
    else:
        _start_next_day(underlying, day, record, price)


def _set_beside_own(underlying: Underlying, day: Day, series_day: SeriesDay, price: OfficialPrice) -> None:
    """Takes the price of a series that Cierre had on that day. It is compared with Cierre's, or stands in for it."""
    series = series_day.series
    series_day.settlement.official = _newer(series_day.settlement.official, price, series)
    day.references.has_board = True
    underlying.put_right(AlertCode.UNUSUAL_MOVE, series)
    official.compare(underlying, day, series_day)
    obligations.recompute(underlying, day, series_day)
    if day is not underlying.today and (following_series := underlying.today.find(series)):
        official.alert_if_unusual(underlying, underlying.today, following_series)


def _start_next_day(
    underlying: Underlying, day: Day | None, record: schemas.OfficialPrice, price: OfficialPrice
) -> None:
    """Takes the price of a series that Cierre did not have on that day, as the one that its next day starts from."""
    following = underlying.day(underlying.calendar.after(record.date))
    if following.phase == Phase.LOCKED if following else day is not underlying.today:
        raise underlying.out_of_reach(record.date)
    opened = [each.before_open or each.series for each in following.series_days.values()] if following else []
    if series := _identified(record, opened + underlying.state.listings.announced_series):
        _start_from(underlying, following, series, price)
        if day and day.phase < Phase.LOCKED:
            day.references.has_board = True
    elif record.expiry != record.date:  # A series that expired before Cierre came needs no price.
        why = successors(day or underlying.today, record.symbol) or ": its `series` was not sent, or was rejected"
        raise Rejection(RejectCode.NOT_LISTED, f"{shown(record.symbol)} is not listed with these terms{why}")


def _start_from(underlying: Underlying, day: Day | None, opened: Series, price: OfficialPrice) -> None:
    """Makes this the price that the series is marked from on `day`, the day after the price's own."""
    series_day = day.find(opened) if day else None
    if day is None or series_day is None:
        listing.restate(underlying, replace(opened, first_price=_newer(opened.first_price, price, opened)))
        return
    series = series_day.series
    pricing = series_day.pricing
    price = _newer(series.first_price, price, series)
    # From the close on, what the day before handed on is locked.
    if pricing.previous_price is not None and not (pricing.official and pricing.official == series.first_price):
        raise underlying.out_of_reach(price.date)
    series_day.series = replace(series, first_price=price)
    underlying.put_right(AlertCode.UNUSUAL_MOVE, series)
    underlying.put_right(AlertCode.NO_PREVIOUS_PRICE, series)
    if day.phase >= Phase.CLOSED:
        pricing.previous_price = None
        official.begin_from(underlying, day, series_day)
        settlement.revise(underlying, day, series_day)
        obligations.recompute(underlying, day, series_day)
    official.alert_if_unusual(underlying, day, series_day)
