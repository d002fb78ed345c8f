"""Numbers, dates and times as people write them, in Spanish or English."""

import datetime as dt
import re
import unicodedata
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from cierre.feeds.tables.formats.cells import ERROR, EXCEL_EPOCH, NUMBER
from cierre.intake.decoding import YEARS

_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "ene enero jan january",
            "feb febrero february",
            "mar marzo march",
            "abr abril apr april",
            "may mayo",
            "jun junio june",
            "jul julio july",
            "ago agosto aug august",
            "sep sept set septiembre setiembre september",
            "oct octubre october",
            "nov noviembre november",
            "dic diciembre dec december",
        ),
        1,
    )
    for name in names.split()
}
_FILLERS = re.compile(
    r"\b(de|del|of|lun(es)?|martes|mie(rcoles)?|jue(ves)?|vie(rnes)?|sab(ado)?|dom(ingo)?"
    r"|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?)\b|(?<=\d)(st|nd|rd|th)\b"
)
_TIME = re.compile(
    r"(?:^|[\st,;_-]+?)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,:](\d+))?)?\s*(?:([ap])\.?\s?m\.?|hrs?\.?|h)?"
    r"\s*(z|utc|gmt|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)?$"
)
_MONEY = re.compile(r"(?i)mxn|mxp|mx(?=\$)|m\.n\.|pesos|[$\s'\u2019%]")
_GROUPED = {
    comma: re.compile(
        rf"[-+]?(?=[{point}]?\d)([1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?![eE])|\d*)(?:[{point}]\d*)?(?:[eE][-+]?\d\d?)?",
        re.ASCII,
    )
    for comma, mark, point in ((False, ",", "."), (True, ".", ","))
}
_ABSENT = {
    "",
    "-",
    "--",
    "\u2013",
    "\u2014",
    "null",
    "none",
    "nan",
    "na",
    "n/a",
    "n/d",
    "n/e",
    "nd",
    "n.d.",
    "#n/a",
    "#n/d",
    "#n/a n/a",
}
#: Excel's errors as they are written in a CSV file, in English and Spanish.
ERRORS = re.compile(
    rf"(?<![^\0])(?:{ERROR}|#(?:n/[ad]|[\xa1\xbf]?(?:ref|div/0|value|valor|name|nombre|num|null|nulo|spill|calc)[!?]|##))",
    re.IGNORECASE,
)


def folded(text: str) -> str:
    """The text in lower case, with no accents."""
    return "".join(
        letter for letter in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(letter)
    )


def is_absent(cell: str) -> bool:
    return cell.casefold() in _ABSENT


def number(text: str, decimal_comma: bool) -> Decimal | None:
    if text.startswith(NUMBER):
        return Decimal(text.lstrip(NUMBER))
    return _number(text, decimal_comma) if len(text) < 100 else None


@lru_cache(maxsize=65_536)
def _number(text: str, decimal_comma: bool) -> Decimal | None:
    bare = _MONEY.sub("", unicodedata.normalize("NFKC", text)).replace("\u2212", "-")
    bare = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", bare)
    if len(bare) > 40 or not _GROUPED[decimal_comma].fullmatch(bare):
        return None
    return Decimal(bare.replace(".", "").replace(",", ".") if decimal_comma else bare.replace(",", ""))


def is_number(cell: str) -> bool:
    return number(cell, False) is not None or number(cell, True) is not None


def decimal_comma_in(text: str) -> bool | None:
    """What this one number proves about the file's decimal mark, if anything."""
    point, comma = (number(text.rstrip("KMB"), mark) for mark in (False, True))
    return None if (point is None) == (comma is None) else point is None


def without_float_noise(value: Decimal) -> Decimal:
    """16.129998999999998 is 16.13: a float32, perhaps printed to six decimals, of a shorter number."""
    if int(value.as_tuple().exponent) < -4:
        for places in ("0.01", "0.001", "0.0001"):
            if abs((short := value.quantize(Decimal(places))) - value) <= abs(value) / 2**23 + Decimal("5e-7"):
                return short
    return value


class Moment(NamedTuple):
    """A cell's readings as a date, day first and month first, and its time of day."""

    day_first: dt.date | None
    month_first: dt.date | None
    time: dt.time | None = None


def _date(year: str, month: str | int, day: str) -> dt.date | None:
    full = int(year) + (0 if len(year) == 4 else 1900 if int(year) >= YEARS.start % 100 else 2000)
    try:
        return dt.date(full, int(month), int(day)) if full in YEARS and len(year) in (2, 4) else None
    except (ValueError, OverflowError):
        return None


def _time(match: re.Match[str]) -> dt.time | None:
    hour, minute, second, fraction, half, offset = match.groups()
    hours = int(hour) % 12 + 12 * (half == "p") if half and int(hour) <= 12 else int(hour)
    zone = "" if offset is None else offset.lstrip("zutcgm") or "Z"
    try:
        return dt.time.fromisoformat(f"{hours:02}:{minute}:{second or '00'}.{fraction or 0}{zone}")
    except ValueError:
        return None


def moment(text: str) -> Moment:
    return _moment(text[:100])


def is_date(cell: str) -> bool:
    return not cell.startswith(NUMBER) and any(moment(cell)[:2])


def is_figure(cell: str) -> bool:
    return is_number(cell) or is_date(cell)


@lru_cache(maxsize=65_536)
def _moment(text: str) -> Moment:
    rest = folded(text).strip()
    time = None
    if match := _TIME.search(rest):
        rest = rest[: match.start()]
        time = _time(match)
        if time is None:
            return Moment(None, None)
    return Moment(*_readings(rest), time)


@lru_cache(maxsize=65_536)
def _readings(text: str) -> tuple[dt.date | None, dt.date | None]:
    parts = re.findall(r"[a-z]+|[0-9]+", _FILLERS.sub(" ", text))
    if len(parts) == 4 and parts[0] == "mar":  # Tuesday.
        del parts[0]
    digits = [part for part in parts if part.isdigit()]
    words = [part for part in parts if part.isalpha()]
    date = None
    if len(digits) == 2 and len(words) == 1 and words[0] in _MONTHS:
        year, day = digits if len(digits[0]) == 4 else digits[::-1]
        date = _date(year, _MONTHS[words[0]], day)
    elif words:
        pass
    elif len(digits) == 3 and len(digits[0]) == 4:
        date = _date(*digits)
    elif len(digits) == 3:
        return _date(digits[2], digits[1], digits[0]), _date(digits[2], digits[0], digits[1])
    elif re.fullmatch(r"[0-9]{8}", text):
        date = _date(text[:4], text[4:6], text[6:])
    return date, date


def excel_serial(value: Decimal | int) -> Moment:
    """Days since 1899, as a date cell reads once its format is lost; or a time alone, as a share of a day."""
    if not 0 <= value < 100_000:
        return Moment(None, None)
    stamp = EXCEL_EPOCH + dt.timedelta(milliseconds=round(value * 86_400_000))
    date = stamp.date() if stamp.year in YEARS else None
    is_time = value % 1 and (date or value < 1)  # 16.30 is a clock with a dot, not 0.30 of a day.
    return Moment(date, date, stamp.time() if is_time else None)
