"""Series outside the cycle, which trade from the business day after they are announced (terms III.4)."""

import datetime as dt
from decimal import Decimal

from cierre.codes import AlertCode, RejectCode
from cierre.engine.series import ladders, listing
from cierre.engine.state.market import HORIZON_DAYS
from cierre.engine.state.series import SERIES_MAX, AnnouncedExpiry
from cierre.engine.state.underlying import Underlying
from cierre.intake.numbers import in_ticks
from cierre.intake.rejections import Rejection
from cierre.rules import strikes, symbols
from cierre.rules.calendar import local
from cierre.rules.money import CENTAVO
from cierre.rules.terms import Terms
from cierre_schemas import ListSeries


def list_series(underlying: Underlying, record: ListSeries, time: float) -> None:
    listings = underlying.state.listings
    today = underlying.today
    if (code := listing.class_of_kind(underlying, record.kind)) is None:
        message = f"{underlying.state.name} has no {record.kind} class; --config adds classes"
        raise Rejection(RejectCode.UNKNOWN_CLASS, message)
    first_day = max(underlying.calendar.after(local(time).date()), today.date)
    _check(underlying, record, time, first_day)
    named = _named_strikes(record, today.terms[code])
    if len(underlying.live_series()) + len(listings.announced_expiries) + max(1, 2 * len(named)) > SERIES_MAX:
        raise Rejection(RejectCode.LIMIT_EXCEEDED, f"an underlying has {SERIES_MAX} series at most")
    nominal = underlying.calendar.nominal(record.expiry)
    style = record.style or "american"
    listings.delisted_at = None
    if record.kind == "future":
        listing.add(underlying, code, nominal, first_day, "announced", announced_at=time)
    elif named:
        listing.add(underlying, code, nominal, first_day, "announced", named, style, announced_at=time)
        _alert_if_off_interval(underlying, code, record.expiry, named)
    else:
        listings.announced_expiries.append(AnnouncedExpiry(code, nominal, style))
        if first_day == today.date:
            ladders.list_announced_expiries(underlying)
    _alert_if_adjusted_since(underlying, code, record.expiry, time)


def _check(underlying: Underlying, record: ListSeries, time: float, first_day: dt.date) -> None:
    delisted_at = underlying.state.listings.delisted_at
    if not 0 <= (record.expiry - first_day).days < HORIZON_DAYS or not underlying.calendar.is_business_day(
        record.expiry
    ):
        message = f"`expiry` must be a business day within five years from {first_day}"
        raise Rejection(RejectCode.INVALID_SERIES, message)
    if record.kind == "future" and (record.strikes or record.style):
        raise Rejection(RejectCode.INVALID_SERIES, "a future has no `strikes` or `style`")
    if delisted_at is not None and time < delisted_at:
        raise Rejection(RejectCode.SUPERSEDED, "an early expiry has ended every series since")


def _named_strikes(record: ListSeries, terms: Terms) -> list[Decimal]:
    named = sorted({in_ticks(strike, "strikes", CENTAVO) * CENTAVO for strike in record.strikes or ()})
    if named and symbols.strike_digits(named[-1], terms.strike_scale) > symbols.STRIKE_DIGITS_MAX:
        raise Rejection(RejectCode.INVALID_SERIES, f"strike {named[-1]} needs over five digits; raise `strike_scale`")
    return named


def _alert_if_off_interval(underlying: Underlying, code: str, expiry: dt.date, named: list[Decimal]) -> None:
    today = underlying.today
    close = underlying.state.share.last_close
    step = strikes.interval(today.terms[code], close.price) if close else CENTAVO
    if odd := [strike for strike in named if strike % step]:
        message = f"The announced strike {odd[0]} is not a multiple of the interval, {step}. It was listed."
        underlying.alert(today, AlertCode.STRIKE_OFF_INTERVAL, message, class_code=code, expiry=expiry)


def _alert_if_adjusted_since(underlying: Underlying, code: str, expiry: dt.date, time: float) -> None:
    today = underlying.today
    adjusted_at = today.adjustments.at or today.adjustments.earlier_at
    if adjusted_at and local(time).date() < local(adjusted_at).date():
        message = (
            f"Series announced on {local(time).date()} came after the adjustment of {local(adjusted_at).date()}. They "
            "are listed as announced, and not adjusted. If they should be, withdraw them and state them as they stand."
        )
        underlying.alert(today, AlertCode.ADJUSTMENT_AFFECTED, message, class_code=code, expiry=expiry)
