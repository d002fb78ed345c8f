"""Publishes prices when they are first known and whenever they change, and all that follows from them."""

from cierre.engine.clearing import obligations, positions
from cierre.engine.pricing import official
from cierre.engine.pricing.futures import future_price
from cierre.engine.pricing.options import alert_arbitrages, option_prices
from cierre.engine.pricing.price_inputs import Price
from cierre.engine.state.prices import PublishedPrice
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules.money import round_to, whole_ticks
from cierre_schemas import PriceInputs, SettlementPrice
from cierre_schemas.fields import PriceStatus


def revise(underlying: Underlying, day: Day, touched: SeriesDay | None = None) -> None:
    """Prices the day again, or as much of it as a change to `touched` can reach."""
    if day.phase < Phase.PRELIMINARY:
        return
    underlying.touch()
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
    price_before = touched and touched.price
    for series_day in series_days:
        price = premiums.get(series_day.series.symbol) or future_price(underlying, day, series_day)
        publish(underlying, day, series_day, price)
    alert_arbitrages(underlying, day, options)
    if day.phase >= Phase.FINAL and (touched is None or touched.price != price_before):
        for series_day in [touched] if touched else series_days:  # No money follows from an option's premium.
            obligations.follow(underlying, day, series_day)


def publish(underlying: Underlying, day: Day, series_day: SeriesDay, price: Price) -> None:
    series, last = series_day.series, series_day.settlement.published
    if (override := series_day.dispute.override) and override.price is not None:
        tick = price.inputs.tick
        inputs = PriceInputs(tick, computed_price=price.value, computed_method=price.method, reason=override.reason)
        # Only an expiry price that was upheld can lie between ticks.
        value = override.price if whole_ticks(override.price, tick) is None else round_to(override.price, tick)
        price = Price(value, "override", inputs)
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
    series_day.settlement.published = PublishedPrice(price.value, price.method, status, revision, price.inputs)
    if price.value is not None:
        series_day.settlement.prices_published.append(price.value)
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
            open_interest=positions.total(underlying, day, series_day).long,
            inputs=price.inputs,
            strike=series.strike,
            previous_price=series_day.pricing.previous_price,
            volume=series_day.trading.volume,
        )
    )
    official.compare(underlying, day, series_day)
