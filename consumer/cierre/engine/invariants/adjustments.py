"""An adjustment keeps what a contract is worth, to within its rounding."""

from collections.abc import Iterator
from decimal import Decimal

from cierre_schemas import Adjustment

#: The last decimal of a size or an adjusted price, of a strike, and of a published factor.
_SIZE_STEP = Decimal("0.0001")
_STRIKE_STEP = Decimal("0.01")
_FACTOR_STEP = Decimal("0.00000001")


def faults_in(adjustment: Adjustment) -> Iterator[str]:
    multiple = adjustment.position_multiple or 1
    shares = adjustment.size * multiple
    old_shares = adjustment.old_size
    if abs(shares * adjustment.factor - old_shares) > _SIZE_STEP * adjustment.factor + _FACTOR_STEP * shares:
        yield f"a factor of {adjustment.factor} has turned {old_shares} shares into {shares}"
    for what, old, new, step in (
        ("price", adjustment.old_price, adjustment.price, _SIZE_STEP),
        ("strike", adjustment.old_strike, adjustment.strike, _STRIKE_STEP),
    ):
        if old is not None and (new is None or abs(shares * new - old_shares * old) > step * shares + _SIZE_STEP * new):
            yield f"{old_shares} shares at a {what} of {old} have become {shares} at {new}"


def rounding_allowed(size: Decimal, price: Decimal, factors: list[Decimal]) -> Decimal:
    """The most that these adjustments can move one contract's value, since each rounds a size and a price."""
    spread = Decimal(1)
    for factor in factors:
        spread *= max(factor, 1 / factor)
    return len(factors) * _SIZE_STEP * (size + price) * spread
