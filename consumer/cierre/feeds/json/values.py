"""A record's values as text, exact numbers and flags."""

import re
from decimal import Context, Decimal, Inexact

from cierre.intake.numbers import DECIMALS_MAX, NUMBER_MAX

EXACT = Context(prec=200, traps=[Inexact])
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
_LETTERS_MAX = 60
_FLAGS = {"true": True, "1": True, "false": False, "0": False}


class Misfit(Exception):
    """What is wrong with a value. It never quotes one: a wrong path can lead to an account number."""


def as_key(value: object) -> str:
    """How filters and tables compare: 7, 7.0 and "7" are the same, and so are true and "true"."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int):
        return str(value)
    if isinstance(value, Decimal):
        return f"{exact(value).normalize(EXACT):f}"
    raise Misfit("is a list or an object, and not one value")


def as_text(value: object) -> str:
    if type(value) is str:
        return value
    if type(value) is int:
        return str(value)
    # An id written as 1.2345678901234568e18 has already lost its last digits.
    raise Misfit("is not text or a number written in whole digits")


def as_flag(value: object) -> bool:
    if (flag := _FLAGS.get(as_key(value).lower())) is None:
        raise Misfit("is not true or false. A `table` can translate it")
    return flag


def exact(value: object) -> Decimal:
    text = str(value).strip() if type(value) in (str, int, Decimal) else ""
    if len(text) > _LETTERS_MAX or not _NUMBER.fullmatch(text):
        raise Misfit("is not a decimal number")
    return Decimal(text)


def _scaled(value: object, scale: Decimal | None) -> Decimal:
    try:
        return exact(value) if scale is None else EXACT.divide(exact(value), scale)
    except Inexact:
        raise Misfit("has no exact decimal once it is divided by its `scale`") from None


def as_decimal(value: object, scale: Decimal | None = None) -> Decimal:
    number = _scaled(value, scale)
    if not -NUMBER_MAX < number < NUMBER_MAX:
        raise Misfit(f"is not below {NUMBER_MAX}. Check its `scale`")
    if len((plain := f"{number:f}").partition(".")[2]) > DECIMALS_MAX:
        raise Misfit(f"has more than {DECIMALS_MAX} decimals")
    return Decimal(plain)


def as_whole(value: object, scale: Decimal | None = None) -> int:
    if type(value) is int and scale is None:
        return value
    if (number := _scaled(value, scale)) != int(number):
        raise Misfit("is not a whole number")
    return int(number)
