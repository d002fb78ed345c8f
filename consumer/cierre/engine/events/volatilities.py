"""The volatilities that the exchange supplies."""

from cierre.engine import settlement
from cierre.engine.state.snapshot import Stamped
from cierre.engine.state.underlying import Underlying, newer
from cierre.intake.rejections import Rejection
from cierre.rules.calendar import local
from cierre.rules.model import VOLATILITY_MAX
from cierre.rules.money import plain
from cierre.rules.symbols import tidy
from cierre_schemas import Volatility


def volatility(u: Underlying, record: Volatility, time: float) -> None:
    if not 0 <= record.volatility <= VOLATILITY_MAX:
        raise Rejection("invalid_volatility", f"`volatility` is a fraction from 0 to {VOLATILITY_MAX}, such as 0.25")
    day = u.revisable_day(u.calendar.on_or_after(local(time).date())[0])
    supplied = Stamped(plain(record.volatility), time)
    if record.symbol is None:
        day.supplied_volatility = newer(day.supplied_volatility, supplied)
        if u.state.last_volatility is None or u.state.last_volatility.time <= time:
            u.state.last_volatility = supplied
    else:
        book = day.books.get(tidy(record.symbol))
        if book is None:  # Listed this evening, for tomorrow.
            day = u.today
            book = u.book(day, record.symbol)
        if book.series.kind == "future":
            raise Rejection("invalid_volatility", f"{book.series.symbol} is a future, and has no volatility")
        book.supplied_volatility = newer(book.supplied_volatility, supplied)
    settlement.revise(u, day)
