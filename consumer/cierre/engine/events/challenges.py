"""Challenges and overrides (futures terms IV.4, last paragraph)."""

from msgspec.structs import replace

from cierre.engine import settlement
from cierre.engine.pricing.price_inputs import Price
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.intake.numbers import in_ticks
from cierre.intake.rejections import Rejection
from cierre.rules.symbols import tidy
from cierre_schemas import PriceChallenge, PriceInputs, PriceOverride


def _settled_series_day(underlying: Underlying, day: Day, symbol: str) -> SeriesDay:
    series_day = underlying.listed(day, symbol)
    if day.phase < Phase.PRELIMINARY:
        raise Rejection("too_early", f"the prices of {day.date} have not been worked out yet")
    return series_day


def _republish(underlying: Underlying, day: Day, series_day: SeriesDay) -> None:
    """Publishes the computed price that stands, under the series' new challenge or override."""
    last = series_day.published
    if last is None:
        price = Price(None, "none", PriceInputs(day.terms[series_day.series.class_code].tick))
    elif last.method == "override":
        price = Price(last.inputs.computed_price, last.inputs.computed_method or "none", last.inputs)
    else:
        price = Price(last.price, last.method, last.inputs)
    settlement.publish(underlying, day, series_day, price)
    settlement.clear(underlying, day, [series_day])


def challenge(underlying: Underlying, record: PriceChallenge, time: float) -> None:
    day = underlying.revisable_day(record.date)
    series_day = _settled_series_day(underlying, day, record.symbol)
    series_day.challenged = True
    underlying.alert(
        day,
        "price_challenged",
        f"The price of {series_day.series.symbol} for {day.date} is challenged.",
        series_day.series,
    )
    _republish(underlying, day, series_day)


def override(underlying: Underlying, record: PriceOverride, time: float) -> None:
    day = underlying.day(record.date)
    held = day.series_days.get(tidy(record.symbol)) if day else None
    if not (day and held and held.challenged):
        day = underlying.revisable_day(record.date)
    series_day = _settled_series_day(underlying, day, record.symbol)
    if series_day.override and series_day.override.ts > record.ts:
        raise Rejection("superseded", "a newer override of this price has been applied")
    if record.price is not None:
        in_ticks(
            record.price, "price", day.terms[series_day.series.class_code].tick, int(series_day.series.kind == "future")
        )
    elif series_day.price is not None:
        record = replace(record, price=series_day.price)
    else:
        raise Rejection("no_price", f"{series_day.series.symbol} has no price to uphold; give one in `price`")
    series_day.challenged, series_day.override = False, record
    _republish(underlying, day, series_day)
