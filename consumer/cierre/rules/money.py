"""Exact arithmetic and rounding."""

from collections.abc import Mapping
from decimal import ROUND_HALF_UP, Context, Decimal
from fractions import Fraction

from cierre_schemas.fields import Rounding

#: Wide enough that no sum or product of values within the input limits is ever rounded.
EXACT = Context(prec=120)
CENTAVO = Decimal("0.01")
_HALF_UP = Context(prec=EXACT.prec, rounding=ROUND_HALF_UP)
_NO_CENTAVOS = Decimal("0.00")


def round_to(value: Decimal | Fraction | float, step: Decimal) -> Decimal:
    """The nearest multiple of `step`. A tie goes away from zero."""
    numerator, denominator = value.as_integer_ratio()
    step_numerator, step_denominator = step.as_integer_ratio()
    divisor = denominator * step_numerator
    steps = (2 * abs(numerator) * step_denominator + divisor) // (2 * divisor)
    return EXACT.multiply(-steps if numerator < 0 else steps, step)


def to_tick(value: Decimal | Fraction, tick: Decimal, rounding: Rounding | None) -> Decimal:
    """A settlement price, which is never below zero, by its class's `rounding`. None is `half_up`."""
    if rounding in (None, "half_up"):
        return round_to(value, tick)
    ticks = Fraction(value) / Fraction(tick)
    return EXACT.multiply(round(ticks) if rounding == "half_even" else int(ticks), tick)


def plain(value: Decimal, places: int = 0) -> Decimal:
    """One spelling for each number, with at least `places` decimals: 16.3 and 16.300 give the same bytes."""
    value = EXACT.add(value, 0).normalize(EXACT)
    if int(value.as_tuple().exponent) > -places:
        return value.quantize(Decimal(1).scaleb(-places), context=EXACT)
    return value


def whole_ticks(price: Decimal, tick: Decimal) -> int | None:
    ticks, rest = EXACT.divmod(price, tick)
    return None if rest else int(ticks)


def to_centavos(amounts: Mapping[str, Decimal]) -> dict[str, Decimal]:
    """Rounds each account's amount so that the total is kept: what is paid equals what is received.

    Only an adjusted contract size leaves a centavo over. It goes to the account that rounding moved furthest.
    """
    nearest = _HALF_UP.quantize  # As `round_to`, and several times as fast.
    rounded = {account: nearest(amount, CENTAVO) or _NO_CENTAVOS for account, amount in amounts.items()}
    over = sum(rounded.values()) - round_to(sum(amounts.values(), Decimal(0)), CENTAVO)
    if over:
        step = CENTAVO.copy_sign(over)
        furthest = sorted(amounts, key=lambda account: ((amounts[account] - rounded[account]) * step, account))
        for account in furthest[: int(over / step)]:
            rounded[account] -= step
    return rounded
