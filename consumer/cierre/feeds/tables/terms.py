"""A curve's terms, such as 28, `3M` or `TIIE a 91 días`."""

import calendar
import datetime as dt
import re
from decimal import Decimal
from typing import NamedTuple

from cierre.feeds.tables import spelling, units
from cierre.feeds.tables.formats.cells import unmarked


class Term(NamedTuple):
    length: Decimal
    unit: str | None
    #: The words before it, which name the rate.
    name: str = ""


def term_in(text: str) -> Term | None:
    text = spelling.folded(unmarked(text[:100])).strip()
    if text in ("on", "o/n", "overnight"):
        return Term(Decimal(1), "days")
    if periods := re.fullmatch(r"([0-9]{1,3}) ?x ?1", text):  # A TIIE swap is quoted in periods of 28 days.
        return Term(28 * Decimal(periods[1]), "days")
    match = re.fullmatch(r"([a-z _]*?)[ _]*([0-9]{1,5}(?:\.[0-9]{1,3})?)[ _-]*([a-z]*)\s*(?:\(?%\)?)?", text)
    if not match or (match[3] and not units.term_word(match[3])):
        return None
    return Term(Decimal(match[2]), units.term_word(match[3]), match[1])


def could_be_months(lengths: set[Decimal]) -> bool:
    """1, 3, 6 and 12, or 1, 2, 5 and 10, are not how a curve in days is quoted."""
    if len(lengths) < 2 or lengths & {7, 14, 28, 91} - ({7} if {5, 10} <= lengths else set()):
        return False
    in_months = {3, 6} <= lengths and all(length < 12 or not length % 3 for length in lengths)
    return max(lengths) <= 12 or (in_months and max(lengths) <= 360) or ({5, 10} <= lengths and max(lengths) <= 30)


def days_in(length: Decimal, unit: str | None, date: dt.date) -> int | None:
    """Months and years run to the same day of a later month. None if it is not a whole number of days or months."""
    count = length * {"weeks": 7, "years": 12}.get(unit or "", 1)
    if unit == "months" and count == Decimal("1.5"):  # The US Treasury's name for its bill of six weeks.
        return 42
    if count % 1:
        return None
    if unit not in ("months", "years"):
        return int(count)
    if not 0 <= count <= 1200:
        return None
    year, month = divmod(12 * date.year + date.month - 1 + int(count), 12)
    return (dt.date(year, month + 1, min(date.day, calendar.monthrange(year, month + 1)[1])) - date).days
