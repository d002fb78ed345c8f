"""Ticker symbols (terms II.1), and the spellings in which people write them."""

import datetime as dt
import re
from collections.abc import Container, Iterable
from decimal import Decimal
from itertools import count
from typing import Protocol, TypeVar

from cierre.rules.calendar import Calendar, is_quarterly
from cierre.rules.money import round_to
from cierre_schemas.fields import SeriesKind, Style

MONTH_CODES = ("EN", "FB", "MR", "AB", "MY", "JN", "JL", "AG", "SP", "OC", "NV", "DC")
RIGHTS: tuple[SeriesKind, ...] = ("call", "put")
STRIKE_DIGITS_MAX = 99_999
_SYMBOL = re.compile(rf"([A-Z0-9&]+) (?:(?:{'|'.join(MONTH_CODES)})[0-9]{{2}}|[1-9][0-9]*[A-X]E?)(?:-[1-9][0-9]*)?")


def future_symbol(class_code: str, expiry: dt.date) -> str:
    return f"{class_code} {MONTH_CODES[expiry.month - 1]}{expiry.year % 100:02}"


def strike_digits(strike: Decimal, scale: int) -> int:
    return max(1, int(round_to(strike * 100 / scale, Decimal(1))))


def option_symbol(
    class_code: str, kind: SeriesKind, strike: Decimal, expiry: dt.date, style: Style | None, scale: int = 1
) -> str:
    """A to L are calls and M to X puts, January to December. A final E, our mark, makes it European.

    An adjustment can take a strike past five digits, which then count in larger units.
    """
    while strike_digits(strike, scale) > STRIKE_DIGITS_MAX:
        scale *= 10
    letter = chr(ord("A" if kind == "call" else "M") + expiry.month - 1)
    return f"{class_code} {strike_digits(strike, scale)}{letter}{'E' if style == 'european' else ''}"


def symbol_of(
    class_code: str, kind: SeriesKind, strike: Decimal | None, expiry: dt.date, style: Style | None, scale: int
) -> str:
    if strike is None:
        return future_symbol(class_code, expiry)
    return option_symbol(class_code, kind, strike, expiry, style, scale)


def stem(symbol: str) -> str:
    """`AX 2400C-1` is `AX 2400C`."""
    return symbol.partition("-")[0]


def is_future(symbol: str) -> bool:
    return stem(symbol)[-1:].isdecimal()


def hides_style(symbol: str, style: Style | None) -> bool:
    """Whether a European option has the exchange's own symbol, with no E after the month."""
    return style == "european" and not stem(symbol)[-2:].isalpha()


def same_side(one: str, other: str) -> bool:
    """Whether two options' symbols have one class, month, right and style, whatever their digits."""
    return re.sub(r" \d+", " ", stem(one)) == re.sub(r" \d+", " ", stem(other))


def fits(symbol: str, usual: str, standard_size: bool) -> bool:
    """Whether a series whose terms give it the `usual` symbol can have this one. An adjusted option may keep the digits
    of the strike that it had, and a European one may go without its E."""
    if usual[-2:].isalpha() and hides_style(symbol, "european"):
        usual = usual[:-1]
    may_differ = not is_future(usual) and same_side(symbol, usual) and (not standard_size or symbol != stem(symbol))
    return class_of(symbol) is not None and (stem(symbol) == usual or may_differ)


def sizes_agree(one: Decimal, other: Decimal) -> bool:
    """The exchange may round an adjusted size to whole shares."""
    return one == other or (abs(one - other) < 1 and bool(one % 1 or other % 1))


class _Listed(Protocol):
    @property
    def symbol(self) -> str: ...
    @property
    def expiry(self) -> dt.date: ...
    @property
    def strike(self) -> Decimal | None: ...
    @property
    def size(self) -> Decimal: ...


Listed = TypeVar("Listed", bound=_Listed)


def identify(
    symbol: str, expiry: dt.date | None, strike: Decimal | None, size: Decimal | None, among: Iterable[Listed]
) -> Listed | None:
    """The series that the exchange means. Its symbol is ours, unless we have had to number one: then the terms tell."""
    fitting = [
        each
        for each in among
        if strike in (None, each.strike) and expiry in (None, each.expiry) and sizes_agree(size or each.size, each.size)
    ]
    fitting = [each for each in fitting if each.size == size] or fitting
    if exact := [each for each in fitting if each.symbol == symbol]:
        return exact[0]
    if strike is None:
        akin = [each for each in fitting if expiry and stem(each.symbol) == stem(symbol)]
    else:
        akin = [each for each in fitting if expiry and same_side(each.symbol, symbol)]
    return akin[0] if len(akin) == 1 else None


def has_plain_symbols(
    calendar: Calendar, nominal: dt.date, first_day: dt.date, is_option: bool, cycle: Container[dt.date]
) -> bool:
    """Whether the series of an expiry, listed from `first_day`, may go without a suffix such as `-1`.

    In a quarterly month the plain symbols are kept for the third Friday. An option's symbol has no year, so they are
    also kept for the same month of the year before, until that has expired. `cycle`, the third Fridays of the quarters
    now listed, shows that it has expired even if a closure was lifted afterwards and the calendar says otherwise.
    """
    if nominal.month % 3 == 0 and not is_quarterly(nominal):
        return False
    if not is_option:
        return True
    return calendar.expiry(nominal.year - 1, nominal.month) < first_day or nominal in cycle


def numbered(symbol: str, taken: Container[str]) -> str:
    """The first of `symbol-1`, `symbol-2` and so on that is free."""
    return next(candidate for number in count(1) if (candidate := f"{symbol}-{number}") not in taken)


def tidy(text: str) -> str:
    """`axl  jn26` is `AXL JN26`."""
    return " ".join(text.upper().split())


def class_of(symbol: str) -> str | None:
    """The class code of a tidy symbol, or None if it is not shaped like a symbol."""
    match = _SYMBOL.fullmatch(symbol)
    return match[1] if match else None


def name_key(underlying: str) -> str:
    """What all spellings of a share's name have in common: `walmex*` and `WALMEX *` give one key."""
    return "".join(underlying.upper().replace("*", "").split())
