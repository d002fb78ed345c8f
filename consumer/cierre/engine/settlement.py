"""Publishes prices when they are first known and whenever they change, and all that follows from them."""

from cierre.engine.clearing import cash_flows, delivery, exercise, positions
from cierre.engine.pricing.futures import future_price
from cierre.engine.pricing.options import alert_arbitrages, option_prices
from cierre.engine.pricing.price_inputs import Price
from cierre.engine.state.snapshot import Day, Phase, PublishedPrice, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules.money import round_to
from cierre_schemas import PriceInputs, SettlementPrice
from cierre_schemas.fields import PriceStatus


def revise(underlying: Underlying, day: Day, touched: SeriesDay | None = None) -> None:
    """Prices the day again, or as much of it as a change to `touched` can reach."""
    if day.phase < Phase.PRELIMINARY:
        return
    if touched is None:
        series_days = list(day.series_days.values())
    elif touched.series.kind == "future":
        series_days = [touched]
    else:
        series_days = [series_day for series_day in day.series_days.values() if series_day.series.kind != "future"]
    if day.phase == Phase.LOCKED:
        series_days = [series_day for series_day in series_days if day.awaits_expiry(series_day)]
    series_days.sort(
        key=lambda series_day: (
            series_day.series.strike is not None,
            series_day.series.expiry,
            series_day.series.kind,
            series_day.series.strike,
        )
    )
    options = [series_day for series_day in series_days if series_day.series.kind != "future"]
    premiums = option_prices(underlying, day, options) if options else {}
    for series_day in series_days:
        publish(
            underlying,
            day,
            series_day,
            premiums.get(series_day.series.symbol) or future_price(underlying, day, series_day),
        )
    alert_arbitrages(underlying, day, options)
    clear(underlying, day, series_days)


def publish(underlying: Underlying, day: Day, series_day: SeriesDay, price: Price) -> None:
    series, last = series_day.series, series_day.published
    if series_day.override and series_day.override.price is not None:
        tick = price.inputs.tick
        inputs = PriceInputs(
            tick, computed_price=price.value, computed_method=price.method, reason=series_day.override.reason
        )
        price = Price(round_to(series_day.override.price, tick), "override", inputs)
    final = day.phase >= Phase.FINAL
    status: PriceStatus = "final" if final and not series_day.challenged else "preliminary"
    if price.value is None and final:
        message = f"{series.symbol} has no price for {day.date}. Missing: {'; '.join(price.inputs.missing or ())}."
        underlying.alert(day, "no_price", message, series)
    if last is None:
        if price.value is None and not final:
            return
        revision = 0
    elif (price.value, price.method) != (last.price, last.method) or (last.status, status) == (
        "final",
        "preliminary",
    ):
        revision = last.revision + 1
        underlying.outbox.counts.revised += 1
    elif status != last.status:
        revision = last.revision
    else:
        return
    series_day.published = PublishedPrice(price.value, price.method, status, revision, price.inputs)
    if price.value is not None:
        series_day.prices_published.append(price.value)
    if not series_day.expired and day is underlying.today:
        series_day.open_interest = positions.open_interest(underlying, series)
    underlying.publish(
        SettlementPrice(
            **underlying.stamp("settlement_price"),
            symbol=series.symbol,
            expiry=series.expiry,
            date=day.date,
            price=price.value,
            method=price.method,
            status=status,
            revision=revision,
            kind=series.kind,
            size=series.size,
            open_interest=series_day.open_interest,
            inputs=price.inputs,
            strike=series.strike,
            previous_price=series_day.previous_price,
        )
    )


def clear(underlying: Underlying, day: Day, series_days: list[SeriesDay]) -> None:
    """Once the day is final: brings its expiries, cash flows and deliveries in line with its prices."""
    if day.phase >= Phase.FINAL:
        for series_day in series_days:
            if series_day.series.expiry == day.date:
                exercise.expire(underlying, day, series_day)
            cash_flows.pay(underlying, day, series_day)
            delivery.deliver(underlying, day, series_day)
