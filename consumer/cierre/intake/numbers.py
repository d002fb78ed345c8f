"""Numbers as a feed writes them, checked against the limits."""

import re
from decimal import Decimal

from cierre.codes import RejectCode
from cierre.intake.rejections import Rejection
from cierre.rules.money import whole_ticks
from cierre.text import shown

NUMBER_MAX = 10**9
DECIMALS_MAX = 30
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")


def number(written: object, field: str) -> Decimal:
    """A finite decimal within the limits. Decimal itself would take "NaN", "1_0" and "1e999999"."""
    text = str(written)
    if len(text) > 60 or not _NUMBER.fullmatch(text):
        raise Rejection(RejectCode.INVALID_NUMBER, f"`{field}` must be a finite decimal number, not {shown(written)}")
    value = Decimal(text)
    if value.copy_abs() >= NUMBER_MAX or int(value.as_tuple().exponent) < -DECIMALS_MAX:
        raise Rejection(
            RejectCode.INVALID_NUMBER,
            f"`{field}` must be below {NUMBER_MAX} with {DECIMALS_MAX} decimals at most: {text}",
        )
    return value


def in_ticks(written: object, field: str, tick: Decimal, least: int = 1) -> int:
    price = number(written, field)
    if price < 0 or (price == 0 and least):
        raise Rejection(
            RejectCode.INVALID_PRICE, f"`{field}` must be {'above zero' if least else 'zero or more'}: {price}"
        )
    ticks = whole_ticks(price, tick)
    if ticks is None:
        raise Rejection(RejectCode.OFF_TICK, f"`{field}` {price} is not a multiple of the tick, {tick}")
    return ticks
