"""Each series gets a price or a null every day, hands on what it holds, and ends exactly once."""

from collections.abc import Iterator

from cierre.engine.invariants import adjustments
from cierre.engine.state.snapshot import Day, Phase, SeriesDay, UnderlyingState


def price_faults(day: Day, series_day: SeriesDay) -> Iterator[str]:
    series = series_day.series
    published = series_day.settlement.published
    if published is None or not (published.status == "final" or series_day.challenged):
        yield "the final run has given it neither a price nor a null"
    closes = day.references.close and series.basket.keys() <= day.references.basket_closes.keys()
    if series.expiry < day.date or (series.expiry == day.date and closes and not series_day.expired):
        yield f"it has outlived its expiry, {series.expiry}"


def unended(state: UnderlyingState) -> dict[int, str]:
    """By number, the symbols of the series that the state still holds: live, announced, or waiting to expire."""
    held = list(state.listings.announced_series)
    for day in state.days:
        for series_day in day.series_days.values():
            if series_day.withdrawn_at is None and (day.phase < Phase.FINAL or day.awaits_expiry(series_day)):
                held.append(series_day.series)
    return {series.number: series.symbol for series in held}


def listing_faults(state: UnderlyingState) -> Iterator[tuple[str, str]]:
    """Compares the series that are held with those that subscribers have been told of. Each fault has its symbol."""
    held = unended(state)
    told = state.listings.unended
    for number in sorted(told.keys() - held.keys()):
        yield told[number], "the series has vanished, and its end was never published"
    for number in sorted(held.keys() - told.keys()):
        yield held[number], "the series goes on, and it was never listed or has ended"


def handover_faults(before: Day, old: SeriesDay, new: SeriesDay | None) -> Iterator[str]:
    """`new` is the same series on the next day, if it is there."""
    if old.series.expiry == before.date:
        return
    closing = {
        name: (held.long, held.short, old.series.multiple)
        for name, account in old.clearing.accounts.items()
        if (held := account.holding).long or held.short
    }
    opening = {
        name: (start.long, start.short, start.multiple)
        for name, account in (new.clearing.accounts.items() if new else ())
        if (start := account.opening).long or start.short
    }
    if closing != opening:
        changed = {name for name, _ in closing.items() ^ opening.items()}
        yield f"{len(changed)} accounts do not start the next day with the positions that they ended with"
    price = old.pricing.previous_price if (mark := before.mark(old)) is None else mark
    if new and price is not None and old.withdrawn_at is None:
        shares = new.series.size * new.series.multiple / old.series.multiple
        carried = new.pricing.previous_price
        allowed = adjustments.rounding_allowed(
            old.series.size, price, [each.factor for each in before.adjustments.later]
        )
        if carried is None or abs(shares * carried - old.series.size * price) > allowed:
            yield f"{old.series.size} shares at {price} start the next day as {shares} at {carried}"
