"""Publishes prices when they are first known and whenever they change, and all that follows from them."""

from collections import defaultdict
from operator import attrgetter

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
    futures, options = _in_order(series_days)
    premiums = option_prices(underlying, day, options) if options else {}
    price_before = touched and touched.price
    for series_day in futures:
        publish(underlying, day, series_day, future_price(underlying, day, series_day))
    for series_day in options:
        publish(underlying, day, series_day, premiums[series_day.series.symbol])
    alert_arbitrages(underlying, day, options)
    if day.phase >= Phase.FINAL and (touched is None or touched.price != price_before):
        for series_day in [touched] if touched else futures + options:  # No money follows from an option's premium.
            obligations.follow(underlying, day, series_day)


def _in_order(series_days: list[SeriesDay]) -> tuple[list[SeriesDay], list[SeriesDay]]:
    """The futures by expiry, and the options by expiry, right and strike. A chain is mostly in order already."""
    chains = defaultdict(list)
    for series_day in series_days:
        chains[series_day.series.expiry, series_day.series.kind].append(series_day)
    futures, options = [], []
    for (_, kind), chain in sorted(chains.items()):
        if kind == "future":
            futures += chain
        else:
            options += sorted(chain, key=attrgetter("series.strike"))
    return futures, options


def publish(underlying: Underlying, day: Day, series_day: SeriesDay, price: Price) -> None:
    series, last = series_day.series, series_day.settlement.published
    if (override := series_day.dispute.override) and override.price is not None:
        tick = price.inputs.tick
        inputs = PriceInputs(tick, computed_price=price.value, computed_method=price.method, reason=override.reason)
        # Only an expiry price that was upheld can lie between ticks.
        stated = override.price if whole_ticks(override.price, tick) is None else round_to(override.price, tick)
        price = Price(stated, "override", inputs)
    value, method, inputs = price.value, price.method, price.inputs
    final = day.phase >= Phase.FINAL
    status: PriceStatus = "final" if final and not series_day.challenged else "preliminary"
    if value is None and final:
        message = f"{series.symbol} has no price for {day.date}. Missing: {'; '.join(inputs.missing or ())}."
        underlying.alert(day, "no_price", message, series)
    if last is None:
        if value is None and not final:
            return
        revision = 0
    elif value != last.price or method != last.method or (last.status == "final" and status == "preliminary"):
        revision = last.revision + 1
        underlying.outbox.counts.revised += 1
    elif status != last.status:
        revision = last.revision
    else:
        return
    series_day.settlement.published = PublishedPrice(value, method, status, revision, inputs)
    if value is not None:
        series_day.settlement.prices_published.append(value)
    underlying.publish(
        SettlementPrice(
            **underlying.stamp("settlement_price"),
            symbol=series.symbol,
            expiry=series.expiry,
            date=day.date,
            price=value,
            method=method,
            status=status,
            revision=revision,
            kind=series.kind,
            size=series.size,
            open_interest=positions.total(underlying, day, series_day).long,
            inputs=inputs,
            strike=series.strike,
            previous_price=series_day.pricing.previous_price,
            volume=series_day.trading.volume,
        )
    )
    if series_day.settlement.official:
        official.compare(underlying, day, series_day)
