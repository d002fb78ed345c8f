"""The share's closes and the volatilities that the exchange supplies."""

from cierre.engine import corporate_actions, listing, revision
from cierre.engine.records import shown
from cierre.engine.state import Day, Phase, Stamped
from cierre.engine.underlying import Underlying, carried_forward
from cierre.engine.verdicts import Rejection, Repeat
from cierre.rules.calendar import local
from cierre.rules.model import VOLATILITY_MAX
from cierre.rules.money import plain
from cierre.rules.symbols import tidy
from cierre_schemas import ClosePrice, Volatility


def _newer(known: Stamped | None, new: Stamped) -> Stamped:
    if known and known.time > new.time:
        raise Rejection("superseded", f"a newer value, {known.value}, has been applied")
    return new


def check_close(record: ClosePrice, time: float) -> None:
    if record.price <= 0:
        raise Rejection("invalid_price", f"`price` must be above zero: {record.price}")
    if record.date > local(time).date():
        raise Rejection("too_early", f"the close of {record.date} cannot be known on {local(time).date()}")


def _awaits_close(day: Day) -> bool:
    return any(day.awaits_expiry(book) or (book.consignment and book.consignment.stale) for book in day.books.values())


def close_price(u: Underlying, record: ClosePrice, time: float) -> None:
    state, close = u.state, Stamped(plain(record.price, 2), time)
    if len(state.days) == 1 and u.calendar.after(record.date) == u.today.date and u.today.phase < Phase.CLOSED:
        # A close from just before the underlying's first day starts its options.
        if not u.calendar.is_business_day(record.date) or record.security:
            raise u.out_of_reach(record.date)
        state.last_close = record.date, close.value
        listing.list_options(u, close.value)
        return
    day = u.day(record.date)
    if day is None or not _awaits_close(day):
        day = u.revisable_day(record.date)
    if record.security is None:
        known = day.close
        day.close = _newer(known, close)
    else:
        name = tidy(record.security)
        if not any(name in book.series.basket for book in day.books.values()):
            raise Rejection("unknown_underlying", f"no basket of {state.name} holds {shown(name)} on {day.date}")
        known = day.basket_closes.get(name)
        day.basket_closes[name] = _newer(known, close)
    if known and known.value == close.value:
        raise Repeat
    if record.security is None and (state.last_close is None or state.last_close[0] <= day.date):
        state.last_close = day.date, carried_forward(close.value, day)
    for book in day.books.values():
        if book.consignment:
            book.consignment.stale = True
    revision.revise(u, day)
    if day.phase == Phase.LOCKED:
        revision.clear(u, day, list(day.books.values()))
    elif day.phase == Phase.FINAL and record.security is None:
        corporate_actions.alert_if_close_mattered(u, day)
        listing.list_options(u, carried_forward(close.value, day))
        listing.list_announced_expiries(u)


def volatility(u: Underlying, record: Volatility, time: float) -> None:
    if not 0 <= record.volatility <= VOLATILITY_MAX:
        raise Rejection("invalid_volatility", f"`volatility` is a fraction from 0 to {VOLATILITY_MAX}, such as 0.25")
    day = u.revisable_day(u.calendar.on_or_after(local(time).date())[0])
    supplied = Stamped(plain(record.volatility), time)
    if record.symbol is None:
        day.supplied_volatility = _newer(day.supplied_volatility, supplied)
        if u.state.last_volatility is None or u.state.last_volatility.time <= time:
            u.state.last_volatility = supplied
    else:
        book = day.books.get(tidy(record.symbol))
        if book is None:  # Listed this evening, for tomorrow.
            day = u.today
            book = u.book(day, record.symbol)
        if book.series.kind == "future":
            raise Rejection("invalid_volatility", f"{book.series.symbol} is a future, and has no volatility")
        book.supplied_volatility = _newer(book.supplied_volatility, supplied)
    revision.revise(u, day)
