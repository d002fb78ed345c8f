"""Reads ordinary trades and quotes into rows of numbers, with no Python object for any field.

It decides nothing. A record gets a row only if `decoding` would accept it and read the same values. Any other, valid or
not, is left to `decoding`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cierre.compiling import copy_bytes, kernel, part
from cierre.intake import json_syntax as syntax
from cierre.intake.json_syntax import COLON, COMMA, DOT, MINUS, PLUS, QUOTE, ZERO, word
from cierre.intake.records import QUOTE_ROW, TRADE_ROW
from cierre.intake.texts import Texts
from cierre_schemas.fields import CONTRACTS_MAX, NAME_CHARACTERS_MAX

#: Prices are in billionths, and 0 where there is none. A quantity that was not given is -1. A text is given by its
#: place after the row's origin, and by its length, which is 0 where there is none.
ROW = np.dtype(
    [
        ("shape", "u1"),
        ("kind", "u1"),
        *((name, "i4") for name in ("quantity", "bid_quantity", "ask_quantity")),
        *((f"{name}_{side}", "u2") for name in ("symbol", "id", "buyer", "seller") for side in ("at", "length")),
        *((name, "i8") for name in ("price", "bid", "ask")),
        ("time", "f8"),
    ],
    align=True,
)
PRICE_DECIMALS = 9
#: A row's `kind` is a place in this.
KINDS = (None, "regular", "block")

_RECORD_BYTES_MAX = 2**16 - 1
#: A price that is written as a number passes through a float, which keeps this many digits.
_FLOAT_DIGITS = 15
_NAMES = ("type", "ts", "symbol", "trade_id", "price", "quantity", "kind", "buyer", "seller", "bid", "ask")
_WORDS = tuple(map(word, _NAMES))
_TYPE, _TS, _SYMBOL, _ID, _PRICE, _QUANTITY, _KIND, _BUYER, _SELLER, _BID, _ASK, _BID_QUANTITY, _ASK_QUANTITY = range(
    13
)
#: A flag is read only if it is not set. A record with `booked_at` is left to `decoding`, and so is one with an
#: `operator`, for `cierre log`.
_IGNORED, _FLAG, _SLOW = -1, -2, -3
_OPERATOR_NAME, _BUYER_, _SELLER_, _CLOSES, _FALSE = map(word, ("operator", "buyer_", "seller_", "closes", "false"))
_BOOKED_A, _NOT_LAST = map(word, ("booked_a", "not_last"))
_QUOTE_NEEDS = (1 << _SYMBOL + 1) - 1
_TRADE_NEEDS = (1 << _QUANTITY + 1) - 1
_TRADE, _QUOTE, _REGULAR, _BLOCK, _BID_, _ASK_ = map(word, ("trade", "quote", "regular", "block", "bid_", "ask_"))
_TIME_PATTERN = np.frombuffer(b"0000-00-00T00:00:00", np.uint8)
_UTC = ord("Z")
_DAYS_BEFORE_MONTH = (0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365)


@part
def _integer(text: Any, start: int, end: int) -> int:
    value = 0
    for at in range(start, end):
        value = 10 * value + text[at] - ZERO
    return value


@part
def _fraction(text: Any, start: int, end: int, places: int) -> int:
    """The first `places` decimals, as a whole number."""
    value = 0
    for at in range(start, start + places):
        value = 10 * value + (text[at] - ZERO if at < end else 0)
    return value


@part
def _time(text: Any, start: int, end: int) -> float:
    """The time in Unix seconds, or 0 if it is not plainly written."""
    if end - start <= _TIME_PATTERN.size:
        return 0.0
    for place, wanted in enumerate(_TIME_PATTERN):
        if not (syntax.is_digit(text[start + place]) if wanted == ZERO else text[start + place] == wanted):
            return 0.0
    year = _integer(text, start, start + 4)
    month = _integer(text, start + 5, start + 7)
    day = _integer(text, start + 8, start + 10)
    hour = _integer(text, start + 11, start + 13)
    minute = _integer(text, start + 14, start + 16)
    second = _integer(text, start + 17, start + 19)
    leap = year % 4 == 0  # True of the years that are read.
    if not (1970 < year < 2100 and 1 <= month <= 12 and hour < 24 and minute < 60 and second < 60):
        return 0.0
    if not 1 <= day <= _DAYS_BEFORE_MONTH[month] - _DAYS_BEFORE_MONTH[month - 1] + (leap and month == 2):
        return 0.0
    at = start + 19
    microseconds = 0
    if text[at] == DOT:
        first = at + 1
        at = syntax.after_digits(text, at + 1)
        if not 1 <= at - first <= 9:
            return 0.0
        microseconds = (_fraction(text, first, at, 7) + 5) // 10
    if end - at == 6 and (text[at] == PLUS or text[at] == MINUS) and text[at + 3] == COLON:
        hours = _integer(text, at + 1, at + 3)
        minutes = _integer(text, at + 4, end)
        if syntax.after_digits(text, at + 1) != at + 3 or syntax.after_digits(text, at + 4) != end:
            return 0.0
        if hours > 23 or minutes > 59:
            return 0.0
        minute -= (60 * hours + minutes) * (1 if text[at] == PLUS else -1)
    elif end - at != 1 or text[at] != _UTC:
        return 0.0
    days = 365 * (year - 1970) + (year - 1969) // 4 + _DAYS_BEFORE_MONTH[month - 1] + (leap and month > 2) + day - 1
    return (((days * 24 + hour) * 3600 + minute * 60 + second) * 1_000_000 + microseconds) / 1_000_000


@part
def _price(text: Any, start: int, end: int, quoted: bool) -> int:
    """The price in billionths, or 0 if it is not plainly written."""
    point = syntax.after_digits(text, start)
    if not 1 <= point - start <= 9 or (text[start] == ZERO and point > start + 1):
        return 0
    if point < end and (text[point] != DOT or end == point + 1 or syntax.after_digits(text, point + 1) != end):
        return 0
    beyond = min(end, point + 1 + PRICE_DECIMALS)
    if end - beyond > 9 or _integer(text, beyond, end) or not (quoted or end - start <= _FLOAT_DIGITS + 1):
        return 0
    return _integer(text, start, point) * 1_000_000_000 + _fraction(text, point + 1, end, PRICE_DECIMALS)


@part
def _field(text: Any, start: int, end: int) -> int:
    if 12 <= end - start <= 13 and syntax.word_at(text, end - 6, end) == _CLOSES:
        party = syntax.word_at(text, start, end - 6)
        return _FLAG if party in (_BUYER_, _SELLER_) else _IGNORED
    if end - start == 12 and syntax.word_at(text, start + 4, end) == _WORDS[_QUANTITY]:
        side = syntax.word_at(text, start, start + 4)
        return _BID_QUANTITY if side == _BID_ else _ASK_QUANTITY if side == _ASK_ else _IGNORED
    if end - start == 9 and syntax.word_at(text, start, end - 1) == _BOOKED_A:
        return _SLOW
    name = syntax.word_at(text, start, end)
    for field, known in enumerate(_WORDS):
        if name == known:
            return field
    return _SLOW if name == _OPERATOR_NAME else _FLAG if name == _NOT_LAST else _IGNORED


@part
def _read_text(text: Any, start: int, end: int, field: int, row: Any, origin: int) -> bool:
    if field == _TS:
        row.time = _time(text, start, end)
    elif field == _TYPE:
        name = syntax.word_at(text, start, end)
        row.shape = TRADE_ROW if name == _TRADE else QUOTE_ROW if name == _QUOTE else 0
    elif field == _KIND:
        name = syntax.word_at(text, start, end)
        row.kind = 1 if name == _REGULAR else 2 if name == _BLOCK else 0
        return bool(row.kind)
    elif field == _SYMBOL:
        row.symbol_at = start - origin
        row.symbol_length = end - start
    elif field == _ID:
        row.id_at = start - origin
        row.id_length = end - start
    elif field == _BUYER:
        row.buyer_at = start - origin
        row.buyer_length = end - start
    else:
        row.seller_at = start - origin
        row.seller_length = end - start
    return 1 <= end - start <= NAME_CHARACTERS_MAX


@part
def _read_value(text: Any, at: int, field: int, row: Any, origin: int) -> int:
    """Reads one field's value into the row. Returns the place after it, or -1."""
    quoted = text[at] == QUOTE
    start = at + quoted
    end = syntax.after_plain_text(text, start) if quoted else syntax.after_letters(text, start)
    if quoted:
        if text[end] != QUOTE:
            return -1
    elif end > start:
        return end if field > _QUANTITY and syntax.word_at(text, start, end) == syntax.NULL else -1
    else:
        end = syntax.after_digits(text, start)
        end = syntax.after_digits(text, end + 1) if text[end] == DOT else end
    if field in (_PRICE, _BID, _ASK):
        price = _price(text, start, end, quoted)
        if field == _PRICE:
            row.price = price
        elif field == _BID:
            row.bid = price
        else:
            row.ask = price
        return end + quoted if price else -1
    if field not in (_QUANTITY, _BID_QUANTITY, _ASK_QUANTITY):
        return end + 1 if quoted and _read_text(text, start, end, field, row, origin) else -1
    if quoted or not 1 <= end - start <= 10 or syntax.after_digits(text, start) != end:
        return -1
    quantity = _integer(text, start, end)
    if field == _QUANTITY:
        row.quantity = quantity
    elif field == _BID_QUANTITY:
        row.bid_quantity = quantity
    else:
        row.ask_quantity = quantity
    return end if quantity <= CONTRACTS_MAX and (text[start] != ZERO or end == start + 1) else -1


@part
def _read(text: Any, origin: int, end: int, row: Any) -> bool:
    at = syntax.after_spaces(text, origin)
    seen = 0
    row.bid_quantity = row.ask_quantity = -1
    expected = syntax.OPEN_OBJECT
    while text[at] == expected:
        key = syntax.after_spaces(text, at + 1)
        at = syntax.after_plain_text(text, key + 1) if text[key] == QUOTE else key
        if text[at] != QUOTE:
            return False
        field = _field(text, key + 1, at)
        at = syntax.after_spaces(text, at + 1)
        if text[at] != COLON:
            return False
        at = syntax.after_spaces(text, at + 1)
        if field == _IGNORED:
            at = syntax.after_value(text, at)
        elif field == _FLAG:
            value = at
            at = syntax.after_letters(text, value)
            if syntax.word_at(text, value, at) not in (_FALSE, syntax.NULL):
                return False
        elif field == _SLOW or seen >> field & 1:
            return False
        else:
            at = _read_value(text, at, field, row, origin)
            seen = seen | 1 << field
        if at < 0:
            return False
        at = syntax.after_spaces(text, at)
        expected = COMMA
    if text[at] != syntax.CLOSE_OBJECT or syntax.after_spaces(text, at + 1) != end:
        return False
    if row.shape == TRADE_ROW:
        return bool(seen & _TRADE_NEEDS == _TRADE_NEEDS and row.quantity > 0)
    # A quote with no side may have misspelt one, which its handler looks for.
    sides = (row.bid or row.ask) and (row.bid_quantity > 0 or not row.bid) and (row.ask_quantity > 0 or not row.ask)
    return bool(seen & _QUOTE_NEEDS == _QUOTE_NEEDS and sides)


@part
def _move(text: Any, start: int, length: int, kept: Any, origin: int, at: int) -> tuple[int, int]:
    copy_bytes(kept, origin + at, text, start, length)
    return at, at + length


@kernel
def _scan(text: Any, starts: Any, ends: Any, rows: Any, origins: Any, kept: Any, earliest: float, latest: float) -> int:
    """Returns how much of `kept` the rows' texts take."""
    origin = 0
    for index, row in enumerate(rows):
        start = starts[index]
        end = ends[index]
        origins[index] = origin
        is_text = end - start <= _RECORD_BYTES_MAX and syntax.is_utf8(text, start, end)
        if is_text and _read(text, start, end, row) and earliest <= row.time <= latest:
            row.symbol_at, at = _move(text, start + row.symbol_at, row.symbol_length + 0, kept, origin, 0)
            row.id_at, at = _move(text, start + row.id_at, row.id_length + 0, kept, origin, at)
            row.buyer_at, at = _move(text, start + row.buyer_at, row.buyer_length + 0, kept, origin, at)
            row.seller_at, at = _move(text, start + row.seller_at, row.seller_length + 0, kept, origin, at)
            origin += at
        else:
            row.shape = 0
    return origin


class Rows(NamedTuple):
    """A row for each record. Its `shape` is 0 if the record was not read, and then its other fields mean nothing."""

    fields: Any
    #: Where each row's texts start in `text`.
    origins: Any
    text: Any


def scan(raws: Sequence[bytes], earliest: float, latest: float) -> Rows:
    texts = Texts.of(raws)
    fields = np.zeros(len(raws), ROW)
    origins = np.empty(len(raws), np.int64)
    kept = np.empty(texts.joined.size, np.uint8)
    used = _scan(texts.joined, texts.starts, texts.ends, fields, origins, kept, float(earliest), float(latest))
    kept.resize(used, refcheck=False)
    return Rows(fields, origins, kept)
