"""Compiled steps over JSON text. Each takes the place where something starts, and returns the place after it, or -1.

They accept less than JSON allows, and never more than msgspec does. The text must end in a zero byte, which nothing
accepts, so no step passes it.
"""

from typing import Any

import numpy as np

from cierre.compiling import part

QUOTE, BACKSLASH, COMMA, COLON, DOT, PLUS, MINUS, ZERO, NINE = b'"\\,:.+-09'
OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY = b"{}[]"
_DEPTH_MAX = 60
_NUMBER_BYTES_MAX = 40
_LOWER_CASE = 32
_A, _D, _E, _F, _U, _Z = b"adefuz"
_ESCAPES = tuple(b'"\\/bfnrt')
_IS_PLAIN = np.array([byte >= 32 and byte not in (QUOTE, BACKSLASH) for byte in range(256)])


def word(text: str) -> int:
    """Up to eight ASCII characters as one number, as `word_at` reads them."""
    return int.from_bytes(text.encode())


NULL, _TRUE, _FALSE = map(word, ("null", "true", "false"))


@part
def word_at(text: Any, start: int, end: int) -> int:
    found = 0
    if end - start <= 8:
        for at in range(start, end):
            found = found << 8 | text[np.uint64(at)]
    return found


@part
def is_utf8(text: Any, at: int, end: int) -> bool:
    """By table 3-7 of the Unicode standard: no overlong form, no surrogate, nothing past U+10FFFF."""
    highest = np.uint8(0)
    for place in range(np.uint64(end - at)):
        highest = max(highest, text[np.uint64(at) + place])  # type: ignore[operator, unused-ignore]
    while highest > 0x7F and at < end:
        first = text[at]
        at += 1
        if first > 0x7F:
            low = 0xA0 if first == 0xE0 else 0x90 if first == 0xF0 else 0x80
            high = 0x9F if first == 0xED else 0x8F if first == 0xF4 else 0xBF
            for _ in range(1 + (first >= 0xE0) + (first >= 0xF0)):
                if not (0xC2 <= first <= 0xF4 and low <= text[at] <= high):
                    return False
                at += 1
                low = 0x80
                high = 0xBF
    return True


@part
def is_digit(byte: int) -> bool:
    return ZERO <= byte <= NINE


@part
def after_digits(text: Any, at: int) -> int:
    while is_digit(text[at]):
        at += 1
    return at


@part
def after_letters(text: Any, at: int) -> int:
    while _A <= text[at] <= _Z:
        at += 1
    return at


@part
def after_spaces(text: Any, at: int) -> int:
    while text[at] <= 32 and (text[at] == 32 or text[at] == 9 or text[at] == 10 or text[at] == 13):
        at += 1
    return at


@part
def after_plain_text(text: Any, at: int) -> int:
    """The place of a string's end, or of its first escape."""
    place: Any = np.uint64(at)  # An unsigned index spares numba's check for a negative one.
    while _IS_PLAIN[text[place]]:
        place += np.uint64(1)
    return int(np.int64(place))


@part
def _after_string(text: Any, at: int) -> int:
    at = after_plain_text(text, at + 1)
    while text[at] == BACKSLASH:
        if text[at + 1] == _U:
            for digit in range(at + 2, at + 6):
                if not (is_digit(text[digit]) or _A <= text[digit] | _LOWER_CASE <= _F):
                    return -1
            if text[at + 2] | _LOWER_CASE == _D:  # It may be half of a surrogate pair.
                return -1
        elif text[at + 1] not in _ESCAPES:
            return -1
        at = after_plain_text(text, at + 2)
    return at + 1 if text[at] == QUOTE else -1


@part
def _after_number(text: Any, start: int) -> int:
    """Refuses a number that is long enough to be out of a float's range."""
    first = start + (text[start] == MINUS)
    at = first + 1 if text[first] == ZERO else after_digits(text, first)
    if at == first:
        return -1
    if text[at] == DOT:
        if not is_digit(text[at + 1]):
            return -1
        at = after_digits(text, at + 1)
    if text[at] | _LOWER_CASE == _E:
        first = at + 1 + (text[at + 1] == PLUS or text[at + 1] == MINUS)
        at = after_digits(text, first)
        if not 1 <= at - first <= 2:
            return -1
    return at if at - start <= _NUMBER_BYTES_MAX else -1


@part
def _after_scalar(text: Any, at: int) -> int:
    if text[at] == QUOTE:
        return _after_string(text, at)
    end = after_letters(text, at)
    if end > at:
        return end if word_at(text, at, end) in (NULL, _TRUE, _FALSE) else -1
    return _after_number(text, at)


@part
def _after_key(text: Any, at: int) -> int:
    """Steps over a key and its colon, up to its value."""
    at = _after_string(text, at) if text[at] == QUOTE else -1
    if at < 0:
        return -1
    at = after_spaces(text, at)
    return after_spaces(text, at + 1) if text[at] == COLON else -1


@part
def after_value(text: Any, at: int) -> int:
    depth = in_array = 0  # A bit for each level, the innermost last.
    while at >= 0:
        if text[at] != OPEN_OBJECT and text[at] != OPEN_ARRAY:
            at = _after_scalar(text, at)
        elif depth == _DEPTH_MAX:
            return -1
        else:
            depth += 1
            in_array = in_array << 1 | (text[at] == OPEN_ARRAY)
            at = after_spaces(text, at + 1)
            if text[at] != (CLOSE_ARRAY if in_array & 1 else CLOSE_OBJECT):
                at = at if in_array & 1 else _after_key(text, at)
                continue
        while at >= 0 and depth:
            at = after_spaces(text, at)
            if text[at] != (CLOSE_ARRAY if in_array & 1 else CLOSE_OBJECT):
                break
            at += 1
            depth -= 1
            in_array = in_array >> 1
        if at < 0 or not depth:
            return at
        if text[at] != COMMA:
            return -1
        at = after_spaces(text, at + 1)
        at = at if in_array & 1 else _after_key(text, at)
    return -1
