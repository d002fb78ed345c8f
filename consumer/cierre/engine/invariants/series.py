"""Each series gets a price or a null every day, hands on what it holds, and ends exactly once."""

from collections.abc import Iterator

from cierre.engine.invariants import adjustments
from cierre.engine.state.clearing import FLAT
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
    if changed := _positions_changed(old, new):
        yield f"{changed} accounts do not start the next day with the positions that they ended with"
    price = old.pricing.previous_price if (mark := before.mark(old)) is None else mark
    if new and price is not None and old.withdrawn_at is None:
        shares = new.series.size * new.series.multiple / old.series.multiple
        carried = new.pricing.previous_price
        allowed = adjustments.rounding_allowed(
            old.series.size, price, [each.factor for each in before.adjustments.later]
        )
        if carried is None or abs(shares * carried - old.series.size * price) > allowed:
            yield f"{old.series.size} shares at {price} start the next day as {shares} at {carried}"


def _positions_changed(old: SeriesDay, new: SeriesDay | None) -> int:
    closing = old.clearing.accounts
    opening = new.clearing.accounts if new else {}
    multiple = old.series.multiple
    changed = sum(bool(opening[name].opening.long or opening[name].opening.short) for name in opening.keys() - closing)
    for name, account in closing.items():
        held = account.holding
        if name in opening:
            start = opening[name].opening
            if start.long == held.long and start.short == held.short and (start.multiple == multiple or held == FLAT):
                continue
        elif held == FLAT:
            continue
        changed += 1
    return changed
