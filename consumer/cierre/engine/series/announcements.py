"""Series outside the cycle, which trade from the business day after they are announced (terms III.4)."""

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
from cierre_schemas import ListSeries


def list_series(underlying: Underlying, record: ListSeries, time: float) -> None:
    listings = underlying.state.listings
    today = underlying.today
    calendar = underlying.calendar
    code = listing.class_of_kind(underlying, record.kind)
    expiry = record.expiry
    first_day = max(calendar.after(local(time).date()), today.date)
    if code is None:
        raise Rejection(
            RejectCode.UNKNOWN_CLASS, f"{underlying.state.name} has no {record.kind} class; --config adds classes"
        )
    if not 0 <= (expiry - first_day).days < HORIZON_DAYS or not calendar.is_business_day(expiry):
        raise Rejection(
            RejectCode.INVALID_SERIES, f"`expiry` must be a business day within five years from {first_day}"
        )
    if record.kind == "future" and (record.strikes or record.style):
        raise Rejection(RejectCode.INVALID_SERIES, "a future has no `strikes` or `style`")
    if listings.delisted_at is not None and time < listings.delisted_at:
        raise Rejection(RejectCode.SUPERSEDED, "an early expiry has ended every series since")
    terms = today.terms[code]
    close = underlying.state.share.last_close
    named = sorted({in_ticks(strike, "strikes", CENTAVO) * CENTAVO for strike in record.strikes or ()})
    if named and symbols.strike_digits(named[-1], terms.strike_scale) > symbols.STRIKE_DIGITS_MAX:
        raise Rejection(RejectCode.INVALID_SERIES, f"strike {named[-1]} needs over five digits; raise `strike_scale`")
    if len(underlying.live_series()) + len(listings.announced_expiries) + max(1, 2 * len(named)) > SERIES_MAX:
        raise Rejection(RejectCode.LIMIT_EXCEEDED, f"an underlying has {SERIES_MAX} series at most")
    nominal = calendar.nominal(expiry)
    listings.delisted_at = None
    if record.kind == "future":
        listing.add(underlying, code, nominal, first_day, "announced")
    elif named:
        listing.add(underlying, code, nominal, first_day, "announced", named, record.style or "american")
        step = strikes.interval(terms, close.price) if close else CENTAVO
        if odd := [strike for strike in named if strike % step]:
            message = f"The announced strike {odd[0]} is not a multiple of the interval, {step}. It was listed."
            underlying.alert(today, AlertCode.STRIKE_OFF_INTERVAL, message, class_code=code, expiry=expiry)
    else:
        listings.announced_expiries.append(AnnouncedExpiry(code, nominal, record.style or "american"))
        if first_day == today.date:
            ladders.list_announced_expiries(underlying)
