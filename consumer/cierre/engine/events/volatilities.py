"""The volatilities that the exchange supplies."""

from cierre.codes import RejectCode
from cierre.engine import settlement
from cierre.engine.state.events import TimedValue
from cierre.engine.state.snapshot import Day, Phase
from cierre.engine.state.underlying import Underlying, newer
from cierre.intake.rejections import Rejection
from cierre.rules.calendar import local
from cierre.rules.model import VOLATILITY_MAX
from cierre.rules.money import plain
from cierre.rules.symbols import tidy
from cierre_schemas import Volatility


def volatility(underlying: Underlying, record: Volatility, time: float) -> None:
    if not 0 <= record.volatility <= VOLATILITY_MAX:
        raise Rejection(
            RejectCode.INVALID_VOLATILITY, f"`volatility` is a fraction from 0 to {VOLATILITY_MAX}, such as 0.25"
        )
    date = underlying.calendar.on_or_after(local(time).date()).date
    today = underlying.today
    joined_since = underlying.previous is None and underlying.calendar.after(date) == today.date
    day = today if joined_since and today.phase == Phase.PENDING else underlying.revisable_day(date)
    share = underlying.state.share
    supplied = TimedValue(plain(record.volatility), time)
    if record.symbol is None:
        day.references.supplied_volatility = newer(day.references.supplied_volatility, supplied)
        if share.last_volatility is None or share.last_volatility.time <= time:
            share.last_volatility = supplied
    else:
        series_day = day.listed_at(tidy(record.symbol), time)
        if series_day is None:  # Listed this evening, for tomorrow.
            day = underlying.today
            series_day = underlying.listed(day, record.symbol)
        series = series_day.series
        by_series = day.references.series_volatilities
        if series.kind == "future":
            raise Rejection(RejectCode.INVALID_VOLATILITY, f"{series.symbol} is a future, and has no volatility")
        by_series[series.number] = newer(by_series.get(series.number), supplied)
    settlement.revise(underlying, day)


def freeze_fallback(underlying: Underlying, day: Day) -> None:
    day.references.last_volatility = underlying.state.share.last_volatility
