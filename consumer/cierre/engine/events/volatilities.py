"""The volatilities that the exchange supplies."""

from cierre.engine import settlement
from cierre.engine.state.snapshot import TimedValue
from cierre.engine.state.underlying import Underlying, newer
from cierre.intake.rejections import Rejection
from cierre.rules.calendar import local
from cierre.rules.model import VOLATILITY_MAX
from cierre.rules.money import plain
from cierre.rules.symbols import tidy
from cierre_schemas import Volatility


def volatility(underlying: Underlying, record: Volatility, time: float) -> None:
    if not 0 <= record.volatility <= VOLATILITY_MAX:
        raise Rejection("invalid_volatility", f"`volatility` is a fraction from 0 to {VOLATILITY_MAX}, such as 0.25")
    day = underlying.revisable_day(underlying.calendar.on_or_after(local(time).date()).date)
    supplied = TimedValue(plain(record.volatility), time)
    if record.symbol is None:
        day.supplied_volatility = newer(day.supplied_volatility, supplied)
        if underlying.state.last_volatility is None or underlying.state.last_volatility.time <= time:
            underlying.state.last_volatility = supplied
    else:
        series_day = day.series_days.get(tidy(record.symbol))
        if series_day is None:  # Listed this evening, for tomorrow.
            day = underlying.today
            series_day = underlying.listed(day, record.symbol)
        if series_day.series.kind == "future":
            raise Rejection("invalid_volatility", f"{series_day.series.symbol} is a future, and has no volatility")
        series_day.supplied_volatility = newer(series_day.supplied_volatility, supplied)
    settlement.revise(underlying, day)
