"""The share's closes."""

from cierre.engine import settlement
from cierre.engine.events import corporate_actions
from cierre.engine.series import listing
from cierre.engine.state.snapshot import (
    DatedClose,
    Day,
    Phase,
    TimedValue,
)
from cierre.engine.state.underlying import Underlying, carried_forward, newer
from cierre.intake.rejections import Rejection, Repeat
from cierre.rules.calendar import local
from cierre.rules.money import plain
from cierre.rules.symbols import tidy
from cierre.text import shown
from cierre_schemas import ClosePrice


def check_close(record: ClosePrice, time: float) -> None:
    if record.price <= 0:
        raise Rejection("invalid_price", f"`price` must be above zero: {record.price}")
    if record.date > local(time).date():
        raise Rejection("too_early", f"the close of {record.date} cannot be known on {local(time).date()}")


def _awaits_close(day: Day) -> bool:
    return any(
        day.awaits_expiry(series_day) or (series_day.pending_delivery and series_day.pending_delivery.stale)
        for series_day in day.series_days.values()
    )


def close_price(underlying: Underlying, record: ClosePrice, time: float) -> None:
    state, close = underlying.state, TimedValue(plain(record.price, 2), time)
    if (
        len(state.days) == 1
        and underlying.calendar.after(record.date) == underlying.today.date
        and underlying.today.phase < Phase.CLOSED
    ):
        # A close from just before the underlying's first day starts its options.
        if not underlying.calendar.is_business_day(record.date) or record.security:
            raise underlying.out_of_reach(record.date)
        state.last_close = DatedClose(record.date, close.value)
        listing.list_options(underlying, close.value)
        return
    day = underlying.day(record.date)
    if day is None or not _awaits_close(day):
        day = underlying.revisable_day(record.date)
    if record.security is None:
        known = day.close
        day.close = newer(known, close)
    else:
        name = tidy(record.security)
        if not any(name in series_day.series.basket for series_day in day.series_days.values()):
            raise Rejection("unknown_underlying", f"no basket of {state.name} holds {shown(name)} on {day.date}")
        known = day.basket_closes.get(name)
        day.basket_closes[name] = newer(known, close)
    if known and known.value == close.value:
        raise Repeat
    if record.security is None and (state.last_close is None or state.last_close.date <= day.date):
        state.last_close = DatedClose(day.date, carried_forward(close.value, day))
    for series_day in day.series_days.values():
        if series_day.pending_delivery:
            series_day.pending_delivery.stale = True
    settlement.revise(underlying, day)
    if day.phase == Phase.LOCKED:
        settlement.clear(underlying, day, list(day.series_days.values()))
    elif day.phase == Phase.FINAL and record.security is None:
        corporate_actions.alert_if_close_mattered(underlying, day)
        listing.list_options(underlying, carried_forward(close.value, day))
        listing.list_announced_expiries(underlying)
