"""When a side of a quote is empty, in every format."""

from decimal import Decimal


def is_empty(price: Decimal | int | None, quantity: int | None) -> bool:
    """Vendors write no bid as a blank, a 0 or a -1, or as any price at all beside a size of 0."""
    return quantity == 0 or price is None or price <= 0
