"""Publishes prices when they are first known and whenever they change, and all that follows from them."""

from collections import defaultdict
from collections.abc import Iterator
from operator import attrgetter

from cierre.codes import AlertCode
from cierre.engine.clearing import obligations, positions
from cierre.engine.pricing import official
from cierre.engine.pricing.futures import future_price
from cierre.engine.pricing.options import alert_arbitrages, option_prices
from cierre.engine.pricing.price_inputs import Price
from cierre.engine.state.prices import PublishedPrice
from cierre.engine.state.snapshot import Day, Phase, SeriesDay
from cierre.engine.state.underlying import Underlying
from cierre.rules.calendar import local
from cierre.rules.money import round_to, whole_ticks
from cierre.rules.symbols import hides_style
from cierre_schemas import PriceInputs, SettlementPrice
from cierre_schemas.fields import PriceStatus


def revise(underlying: Underlying, day: Day, touched: SeriesDay | None = None) -> None:
    """Prices the day again, or as much of it as a change to `touched` can reach."""
    if day.phase < Phase.PRELIMINARY:
        return
    underlying.touch()
    price_before = touched and touched.price
    futures, options = _in_order(_open_to_change(day, _reached_by(day, touched)))
    premiums = option_prices(underlying, day, options) if options else {}
    for series_day in futures:
        publish(underlying, day, series_day, future_price(underlying, day, series_day))
    _publish_all(underlying, day, options, [premiums[series_day.series.symbol] for series_day in options])
    alert_arbitrages(underlying, day, options)
    if day.phase < Phase.FINAL:
        return
    if touched is None:
        for series_day in futures + options:
            obligations.recompute(underlying, day, series_day, only_repriced=True)
    elif touched.price != price_before:  # Other options' premiums may have moved too, but no money follows from one.
        obligations.recompute(underlying, day, touched)


def note_if_past_revising(underlying: Underlying, time: float, what: str) -> None:
    """For a record that counts from `time` on, and is taken even if the prices of some of its days have to stand."""
    oldest = next(day for day in underlying.state.days if day.phase < Phase.LOCKED)
    if time < oldest.start:
        message = f"{what} of {local(time).date()} came too late to revise the prices of the days before {oldest.date}."
        underlying.alert(underlying.today, AlertCode.PAST_REVISING, message)


def _reached_by(day: Day, touched: SeriesDay | None) -> list[SeriesDay]:
    """A future's trading moves only its own price. An option's moves its neighbours' volatilities too."""
    if touched is None:
        return list(day.series_days.values())
    if touched.series.kind == "future":
        return [touched]
    return [series_day for series_day in day.series_days.values() if series_day.series.kind != "future"]


def _open_to_change(day: Day, series_days: list[SeriesDay]) -> list[SeriesDay]:
    if day.phase == Phase.LOCKED:
        return [series_day for series_day in series_days if day.awaits_expiry(series_day)]
    if day.phase < Phase.FINAL and day.references.close is None:
        return [series_day for series_day in series_days if _can_change_before_close(series_day)]
    return series_days


def _can_change_before_close(series_day: SeriesDay) -> bool:
    """No option has a premium without the share's close, and the lack of one is not published until the final run."""
    return series_day.series.kind == "future" or bool(
        series_day.settlement.published or series_day.dispute.override or series_day.pricing.official
    )


def _in_order(series_days: list[SeriesDay]) -> tuple[list[SeriesDay], list[SeriesDay]]:
    """The futures by expiry, and the options by expiry, right and strike. A chain is mostly in order already."""
    chains = defaultdict(list)
    for series_day in series_days:
        chains[series_day.series.expiry, series_day.series.kind].append(series_day)
    futures = []
    options = []
    for (_, kind), chain in sorted(chains.items()):
        if kind == "future":
            futures += chain
        else:
            options += sorted(chain, key=attrgetter("series.strike"))
    return futures, options


def publish(underlying: Underlying, day: Day, series_day: SeriesDay, price: Price) -> None:
    _publish_all(underlying, day, [series_day], [price])


def _publish_all(underlying: Underlying, day: Day, series_days: list[SeriesDay], computed: list[Price]) -> None:
    final = day.phase >= Phase.FINAL
    prices = [*map(_unless_overridden, series_days, computed)]
    changes = [_change(series_day, price, final) for series_day, price in zip(series_days, prices, strict=True)]
    ids: Iterator[str] = iter(())
    if count := len(changes) - changes.count(None):
        ids = iter(underlying.ids("settlement_price", count))
        underlying.touch()
    for series_day, price, new in zip(series_days, prices, changes, strict=True):
        if price.value is None and final:
            series = series_day.series
            message = f"{series.symbol} has no price for {day.date}. Missing: {'; '.join(price.inputs.missing or ())}."
            underlying.alert(day, AlertCode.NO_PRICE, message, series)
        if new:
            _announce(underlying, day, series_day, new, next(ids))


def _announce(underlying: Underlying, day: Day, series_day: SeriesDay, new: PublishedPrice, output_id: str) -> None:
    series = series_day.series
    settlement = series_day.settlement
    if settlement.published and new.revision > settlement.published.revision:
        underlying.outbox.counts.revised += 1
    settlement.published = new
    underlying.note_change(day, series_day)
    if new.price is not None:
        settlement.prices_published.append(new.price)
    positions.file_trades(underlying, day, series_day)
    open_interest = series_day.clearing.total.long
    underlying.outbox.outputs.append(
        SettlementPrice(
            output_id, underlying.now, underlying.state.name, series.symbol, series.expiry, day.date, new.price,
            new.method, new.status, new.revision, series.kind, series.size, open_interest, new.inputs, series.strike,
            series_day.pricing.previous_price, series_day.trading.volume,
        )
    )  # fmt: skip
    if settlement.official:
        official.compare(underlying, day, series_day)


def _unless_overridden(series_day: SeriesDay, computed: Price) -> Price:
    override = series_day.dispute.override
    if override is None or (stated := override.price) is None:
        return computed
    tick = computed.inputs.tick
    inputs = PriceInputs(tick, computed_price=computed.value, computed_method=computed.method, reason=override.reason)
    inputs.operator = override.operator
    series = series_day.series
    inputs.style = series.style if hides_style(series.symbol, series.style) else None
    # Only an expiry price that was upheld can lie between ticks.
    return Price(stated if whole_ticks(stated, tick) is None else round_to(stated, tick), "override", inputs)


def _change(series_day: SeriesDay, price: Price, final: bool) -> PublishedPrice | None:
    """What to publish, unless it would say nothing new."""
    last = series_day.settlement.published
    status: PriceStatus = "final" if final and series_day.dispute.challenged_at is None else "preliminary"
    if last is None:
        if price.value is None and not final:
            return None
        revision = 0
    elif price.value != last.price or price.method != last.method or (last.status == "final" and status != "final"):
        revision = last.revision + 1
    elif status != last.status:
        revision = last.revision
    else:
        return None
    return PublishedPrice(price.value, price.method, status, revision, price.inputs)
