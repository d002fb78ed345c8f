"""The strike ladder (options terms I.6)."""

from collections.abc import Sequence
from decimal import Decimal

from cierre.rules.money import plain, round_to
from cierre.rules.terms import Terms


def interval(terms: Terms, close: Decimal) -> Decimal:
    """The terms' table has gaps, such as 20 to 22: a close above one band belongs to the next."""
    return next(band.interval for band in terms.strike_table if band.up_to is None or close <= band.up_to)


def strikes_to_add(terms: Terms, close: Decimal, listed: Sequence[Decimal], most: int) -> list[Decimal] | None:
    """What an expiry with the ascending strikes `listed` gains at this close, or None if more than `most`."""
    step = interval(terms, close)
    nearest = int(round_to(close, step) / step)
    lowest = max(1, nearest - terms.strikes_each_side)
    highest = nearest + terms.strikes_each_side
    if not listed:
        multiples = range(lowest, highest + 1)
    elif close > listed[-2:][0] and highest * step > listed[-1]:
        multiples = range(int(listed[-1] // step) + 1, highest + 1)
    elif close < listed[:2][-1]:
        multiples = range(lowest, int(listed[0] // step) + bool(listed[0] % step))
    else:
        return []
    return [plain(multiple * step, 2) for multiple in multiples] if len(multiples) <= most else None


def needs_centre(
    terms: Terms, close: Decimal, listed: Sequence[Decimal], added: Sequence[Decimal], in_cycle: bool
) -> bool:
    """Whether an expiry also needs the strikes around the close: a quarter has joined the cycle with too few, or the
    close lies in a wide gap between announced strikes."""
    if not listed:
        return False
    gap = min(abs(strike - close) for strike in listed) > terms.strikes_each_side * interval(terms, close)
    return (gap and not added) or (in_cycle and len(listed) <= 2 * terms.strikes_each_side)
