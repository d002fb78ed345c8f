"""The arithmetic of settlement prices, exact and not yet rounded."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from operator import itemgetter

from cierre.rules.money import plain, round_to
from cierre.rules.terms import Terms
from cierre_schemas import Dividend

#: Interpolated rates are rounded before use, so that the figure in a price's inputs is the one used.
RATE_STEP = Decimal("1e-12")
#: A close this near to a strike may be corrected to its other side.
NEAR_TICKS = 5


def trade_average(turnover: Decimal, volume: int) -> Fraction:
    """Futures terms IV.4.a: the sum of price x quantity over the sum of quantities."""
    return Fraction(turnover) / volume


def quote_average(bid: Decimal, bid_quantity: int, ask: Decimal, ask_quantity: int) -> Fraction:
    """Futures terms IV.4.b: each side's price is weighted by the other side's quantity."""
    return (Fraction(bid) * ask_quantity + Fraction(ask) * bid_quantity) / (bid_quantity + ask_quantity)


def growth(rate: Decimal, days: int) -> Fraction:
    """What one peso becomes at a simple ACT/360 rate."""
    return 1 + Fraction(rate) * days / 360


def present_value(dividends: Iterable[Dividend]) -> Fraction:
    return sum(
        (Fraction(dividend.amount) / growth(dividend.rate or Decimal(0), dividend.days) for dividend in dividends),
        Fraction(0),
    )


def theoretical(close: Decimal, dividends: Iterable[Dividend], rate: Decimal, days: int) -> Fraction:
    """Futures terms IV.4.c: the close, less dividends, carried to expiry."""
    return (Fraction(close) - present_value(dividends)) * growth(rate, days)


def intrinsic(right: str, strike: Decimal, close: Decimal) -> Decimal:
    """Options terms IV.3."""
    return max(close - strike if right == "call" else strike - close, Decimal(0))


def regrets(right: str, strike: Decimal, close: Decimal, terms: Terms, exercised: int, left: int) -> list[str]:
    """What a holder may regret, who exercises so many contracts and lets the rest lapse."""
    value = intrinsic(right, strike, close)
    lapse = "declined" if value >= terms.exercise_threshold else "below the threshold"
    found = {
        f"in the money and {lapse}": left and value,
        "out of the money and exercised": exercised and not value,
        "near the strike": abs(close - strike) <= NEAR_TICKS * terms.tick,
    }
    return [regret for regret, holds in found.items() if holds]


def is_unusual(price: Decimal, last: Decimal, allowed: Decimal) -> bool:
    """Whether the move from `last` is more than that fraction of it."""
    return abs(price - last) > allowed * last


def is_unusual_price(price: Decimal, last: Decimal, allowed: Decimal, tick: Decimal) -> bool:
    """Whether a series' price is unusual. A small premium can double on any day, so five ticks never are."""
    return abs(price - last) > 5 * tick and is_unusual(price, last, allowed)


def interpolate(points: Sequence[tuple[int | Decimal, Decimal]], at: int | Decimal) -> Decimal:
    """Linear between ascending points and flat beyond them."""
    index = bisect_left(points, at, key=itemgetter(0))
    if index in (0, len(points)) or points[index][0] == at:
        return plain(round_to(points[min(index, len(points) - 1)][1], RATE_STEP))
    return _between(*points[index - 1], *points[index], at)


@lru_cache(maxsize=1024)
def _between(
    left: int | Decimal, left_value: Decimal, right: int | Decimal, right_value: Decimal, at: int | Decimal
) -> Decimal:
    """Every share asks one curve for the same few expiries."""
    rise = (Fraction(right_value) - Fraction(left_value)) * (Fraction(at) - Fraction(left))
    return plain(round_to(Fraction(left_value) + rise / (Fraction(right) - Fraction(left)), RATE_STEP))


def arbitrages(right: str, premiums: Sequence[tuple[Decimal, Decimal]], tick: Decimal) -> list[tuple[int, str]]:
    """Where (strike, premium) pairs, by rising strike, break a law by more than rounding explains."""
    found = []
    for index in range(1, len(premiums)):
        strike_below, premium_below = premiums[index - 1]
        strike, premium = premiums[index]
        if (premium > premium_below) if right == "call" else (premium < premium_below):
            found.append((index, "monotonicity"))
        if index + 1 < len(premiums):
            strike_above, premium_above = premiums[index + 1]
            if (premium - tick) * (strike_above - strike_below) > premium_below * (
                strike_above - strike
            ) + premium_above * (strike - strike_below):
                found.append((index, "convexity"))
    return found
