"""The arithmetic of settlement prices, exact and not yet rounded."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from decimal import Decimal
from fractions import Fraction
from operator import itemgetter

from cierre.rules.money import plain, round_to
from cierre_schemas import Dividend

#: Interpolated rates are rounded before use, so that the figure in a price's inputs is the one used.
RATE_STEP = Decimal("1e-12")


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
    return sum((Fraction(d.amount) / growth(d.rate or Decimal(0), d.days) for d in dividends), Fraction(0))


def theoretical(close: Decimal, dividends: Iterable[Dividend], rate: Decimal, days: int) -> Fraction:
    """Futures terms IV.4.c: the close, less dividends, carried to expiry."""
    return (Fraction(close) - present_value(dividends)) * growth(rate, days)


def intrinsic(right: str, strike: Decimal, close: Decimal) -> Decimal:
    """Options terms IV.3."""
    return max(close - strike if right == "call" else strike - close, Decimal(0))


def interpolate(points: Sequence[tuple[int | Decimal, Decimal]], at: int | Decimal) -> Decimal:
    """Linear between ascending points and flat beyond them."""
    index = bisect_left(points, at, key=itemgetter(0))
    if index in (0, len(points)) or points[index][0] == at:
        return plain(round_to(points[min(index, len(points) - 1)][1], RATE_STEP))
    (x0, y0), (x1, y1) = points[index - 1], points[index]
    return plain(round_to(Fraction(y0) + Fraction(y1 - y0) * Fraction(at - x0) / Fraction(x1 - x0), RATE_STEP))


def arbitrages(right: str, premiums: Sequence[tuple[Decimal, Decimal]], tick: Decimal) -> list[tuple[int, str]]:
    """Where (strike, premium) pairs, by rising strike, break a law by more than rounding explains."""
    found = []
    for index in range(1, len(premiums)):
        (k0, p0), (k1, p1) = premiums[index - 1], premiums[index]
        if (p1 > p0) if right == "call" else (p1 < p0):
            found.append((index, "monotonicity"))
        if index + 1 < len(premiums):
            k2, p2 = premiums[index + 1]
            if (p1 - tick) * (k2 - k0) > p0 * (k2 - k1) + p2 * (k1 - k0):
                found.append((index, "convexity"))
    return found
