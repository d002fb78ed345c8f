"""What an adjustment makes of each series (options terms VII, futures VI)."""

from decimal import Decimal
from fractions import Fraction

from msgspec.structs import replace

from cierre.engine.series import listing, suspension
from cierre.engine.state.series import FormerExpiry, Series
from cierre.engine.state.underlying import Underlying, opening_price
from cierre.intake.numbers import NUMBER_MAX
from cierre.rules import adjustments, symbols
from cierre.rules.adjustments import AppliedAdjustment, ImpossibleAction
from cierre_schemas import Adjustment


def adjust(
    underlying: Underlying, applied: AppliedAdjustment, announced_for: tuple[FormerExpiry, ...]
) -> dict[str, str]:
    """Changes all the series that it reaches, or none. Returns their symbols by those that they had until the open.

    `announced_for` has the other dates that an early expiry was to fall on, which delivery orders may name.
    """
    today = underlying.today
    taken = {series.symbol for series in underlying.live_series()}
    reached = [each for each in today.series_days.values() if applied.reaches(each.series)]
    if today.series_days and not reached:
        raise ImpossibleAction(f"every series was first listed after {applied.first_ex_date}")
    changes = [(each, _adjusted(underlying, each.series, applied, taken)) for each in reached]
    renamed = dict(today.adjustments.renamed)
    for series_day, series in changes:
        series = replace(series, former_expiries=series.former_expiries + announced_for)
        series_day.before_open = opened = series_day.before_open or series_day.series
        price = opening_price(underlying, series_day)
        old = series_day.series
        series_day.series = series
        renamed[opened.symbol] = series.symbol
        _publish(underlying, old, series, applied, price)
    today.series_days = {each.series.symbol: each for each in today.series_days.values()}
    if applied.action.kind == "early_expiry":
        listing.delist(underlying)
    return renamed


def _multiple(underlying: Underlying, series: Series, applied: AppliedAdjustment) -> int | None:
    """What a whole split multiplies positions by, in a class that does that in place of changing the size."""
    per_old = adjustments.new_per_old(applied.action)
    terms = underlying.today.terms[series.class_code]
    multiplies = applied.action.kind == "split" and per_old.denominator == 1 and terms.split_multiplies_positions
    return int(per_old) if multiplies else None


def _adjusted(underlying: Underlying, series: Series, applied: AppliedAdjustment, taken: set[str]) -> Series:
    action = applied.action
    multiple = _multiple(underlying, series, applied)
    if action.kind == "early_expiry":
        return replace(listing.with_expiry(underlying, series, applied.date), nominal=applied.date)
    size = series.size if multiple else adjustments.adjusted_size(series.size, applied.ratio)
    if not 0 < size < NUMBER_MAX:
        raise ImpossibleAction(f"it would leave {series.symbol} with a size of {size}")
    basket = {
        name: adjustments.adjusted_size(shares, Fraction(multiple or 1)) for name, shares in series.basket.items()
    }
    basket = applied.basket_after(basket, size)
    series = replace(series, size=size, basket=basket, adjusted=True, multiple=series.multiple * (multiple or 1))
    if series.strike is None:
        return series
    strike = adjustments.adjusted_strike(series.strike, applied.ratio)
    scale = underlying.today.terms[series.class_code].strike_scale
    marked = None if symbols.hides_style(series.symbol, series.style) else series.style
    symbol = symbols.option_symbol(series.class_code, series.kind, strike, series.nominal, marked, scale)
    # Always numbered: the plain symbol belongs to the standard series, listed now or later.
    taken.add(symbol := symbols.numbered(symbol, taken))
    former_symbols = (*series.former_symbols, series.symbol)
    return replace(series, strike=strike, symbol=symbol, stated_as=None, former_symbols=former_symbols)


def _publish(
    underlying: Underlying, old: Series, series: Series, applied: AppliedAdjustment, price: Decimal | None
) -> None:
    underlying.publish(
        Adjustment(
            **underlying.stamp("adjustment"),
            action_id=applied.action.action_id,
            date=applied.date,
            factor=applied.factor,
            expiry=series.expiry,
            old_symbol=old.symbol,
            symbol=series.symbol,
            old_size=old.size,
            size=series.size,
            old_strike=old.strike,
            strike=series.strike,
            old_price=price,
            price=None if price is None else adjustments.adjusted_price(price, applied.ratio),
            old_expiry=old.expiry if old.expiry != series.expiry else None,
            position_multiple=_multiple(underlying, series, applied),
            basket=series.basket or None,
        )
    )
    if series.symbol != old.symbol:
        suspension.announce_if_suspended(underlying, series)
