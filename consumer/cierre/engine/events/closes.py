"""The share's closes, and those of shares that were spun off from it."""

import datetime as dt
from decimal import Decimal

from cierre.codes import AlertCode, RejectCode
from cierre.engine import settlement
from cierre.engine.clearing import delivery, obligations, proposals
from cierre.engine.events import outdated_factors
from cierre.engine.series import ladders
from cierre.engine.state.events import DatedClose, TimedValue
from cierre.engine.state.market import Market
from cierre.engine.state.snapshot import Day, Phase
from cierre.engine.state.underlying import Underlying, newer
from cierre.intake.rejections import Rejection, Repeat
from cierre.rules import adjustments, prices
from cierre.rules.calendar import local
from cierre.rules.money import plain
from cierre.rules.symbols import tidy
from cierre.text import shown
from cierre_schemas import ClosePrice

#: Enough to find the close before the ex-date of an action whose notice is weeks late.
CLOSES_KEPT = 30


def check_close(record: ClosePrice, time: float, market: Market) -> None:
    if record.price <= 0:
        raise Rejection(RejectCode.INVALID_PRICE, f"`price` must be above zero: {record.price}")
    if record.security is not None and not tidy(record.security):
        raise Rejection(RejectCode.INVALID_FIELD, "`security` is blank; leave it out for the share's own close")
    if record.date > local(time).date():
        raise Rejection(RejectCode.TOO_EARLY, f"the close of {record.date} cannot be known on {local(time).date()}")
    if (timetable := market.calendar.timetable(record.date)) and time < timetable.open:
        raise Rejection(RejectCode.TOO_EARLY, f"the close of {record.date} cannot be known before that day opens")


def close_price(underlying: Underlying, record: ClosePrice, time: float) -> None:
    close = TimedValue(plain(record.price, 2), time)
    today = underlying.today
    if not underlying.previous and underlying.calendar.after(record.date) == today.date and today.phase < Phase.CLOSED:
        _start_options(underlying, record, close)
        return
    day = underlying.day(record.date)
    if day is None or not _awaits_close(underlying, day, record):
        day = underlying.revisable_day(record.date)
    if record.security is None:
        _close_of_share(underlying, day, close)
    else:
        _close_of_spun_off(underlying, day, tidy(record.security), close)
    if time < day.timetable.close:
        message = f"A close of {day.date} came at {local(time):%H:%M}, before the session ended. It is used."
        underlying.alert(day, AlertCode.EARLY_CLOSE, message)
    settlement.revise(underlying, day)
    proposals.revise_all(underlying)
    if day.phase == Phase.LOCKED:
        for series_day in day.series_days.values():
            obligations.recompute(underlying, day, series_day)
    if record.security:
        delivery.redeliver(underlying)
    elif day.phase == Phase.FINAL:
        ladders.list_for_close(underlying, _in_todays_terms(day, close))
        ladders.list_announced_expiries(underlying)


def _awaits_close(underlying: Underlying, day: Day, record: ClosePrice) -> bool:
    """Whether the day takes this close even if it can no longer be revised."""
    return any(
        day.awaits_expiry(each)
        or (each.clearing.deliveries and each.clearing.deliveries.waits_for_close)
        or (record.security and delivery.is_pending(underlying, day, each))
        for each in day.series_days.values()
    )


def _start_options(underlying: Underlying, record: ClosePrice, close: TimedValue) -> None:
    """Takes a close from just before the underlying's first day, which gives it its first strikes."""
    if not underlying.calendar.is_business_day(record.date) or record.security:
        raise underlying.out_of_reach(record.date)
    known = next((each for each in underlying.state.share.closes if each.date == record.date), None)
    newer(TimedValue(known.price, known.time) if known else None, close)
    _remember(underlying, underlying.today, dated := DatedClose(record.date, close.value, close.time))
    ladders.list_for_close(underlying, dated)


def _close_of_share(underlying: Underlying, day: Day, close: TimedValue) -> None:
    known = day.references.close
    day.references.close = newer(known, close)
    underlying.put_right(AlertCode.UNUSUAL_MOVE)  # The same close again confirms it.
    if known and known.value == close.value:
        raise Repeat
    _remember(underlying, day, DatedClose(day.date, close.value, close.time))


def _in_todays_terms(day: Day, close: TimedValue) -> DatedClose:
    price = close.value
    for applied in day.adjustments.later:
        price = applied.close_after(day.date, price)
    return DatedClose(day.date, price, close.time)


def _remember(underlying: Underlying, day: Day, close: DatedClose) -> None:
    share = underlying.state.share
    replaced = next((each for each in share.closes if each.date == close.date), None)
    if last := share.close_before(close.date) or replaced:
        _alert_if_unusual(underlying, day, underlying.state.name, close.date, close.price, last.price)
    share.closes = sorted([close, *(each for each in share.closes if each is not replaced)])[-CLOSES_KEPT:]
    outdated_factors.alert_after(underlying, close.date)


def _close_of_spun_off(underlying: Underlying, day: Day, name: str, close: TimedValue) -> None:
    """Takes the close of a share that is in the day's baskets, in a pending delivery, or in a late notice."""
    owed_from = [
        each
        for each in underlying.state.days
        if any(adjustments.spun_off(applied.action) == name for applied in each.adjustments.later)
    ]
    late = (each.action for each in underlying.state.share.late_notices.values())
    has_gone_ex = any(adjustments.spun_off(action) == name and action.ex_date <= day.date for action in late)
    if not (
        owed_from or has_gone_ex or any(name in series_day.series.basket for series_day in day.series_days.values())
    ):
        raise Rejection(
            RejectCode.UNKNOWN_UNDERLYING, f"no basket of {underlying.state.name} holds {shown(name)} on {day.date}"
        )
    known = day.references.basket_closes.get(name)
    day.references.basket_closes[name] = newer(known, close)
    underlying.put_right(AlertCode.UNUSUAL_MOVE)
    if known and known.value == close.value:
        raise Repeat
    earlier = [each.references.basket_closes.get(name) for each in underlying.state.days if each.date < day.date]
    if last := next(filter(None, reversed(earlier)), known):
        _alert_if_unusual(underlying, day, name, day.date, close.value, last.value)
    for each in owed_from:
        first = each.references.spun_off_closes.get(name)
        if each.date < day.date and (first is None or day.date <= first.date):
            each.references.spun_off_closes[name] = DatedClose(day.date, close.value, close.time)


def _alert_if_unusual(
    underlying: Underlying, day: Day, name: str, date: dt.date, price: Decimal, last: Decimal
) -> None:
    allowed = min(terms.unusual_move for terms in day.terms.values())
    if prices.is_unusual(price, last, allowed):
        message = (
            f"The close of {name} on {date}, {plain(price, 2)}, is more than {allowed:%} from its last, "
            f"{plain(last, 2)}, adjustments allowed for. It is used: correct it if it is wrong."
        )
        underlying.alert(day, AlertCode.UNUSUAL_MOVE, message)
