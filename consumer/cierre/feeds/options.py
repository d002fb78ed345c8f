"""What the flags say that a file cannot."""

import datetime as dt
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from cierre.errors import CierreError
from cierre.recordings.lines import Progress
from cierre.rules.calendar import MEXICO_CITY
from cierre.rules.symbols import MONTH_CODES, class_of, tidy
from cierre.text import shown

_MONTHS = "|".join((*MONTH_CODES, "JAN|ENE|FEB|MAR|APR|ABR|MAY|JUN|JUL|AUG|AGO|SEP|OCT|NOV|DEC|DIC"))
_FUTURE = rf"(?:{_MONTHS}) ?\d\d"
_OPTION = r"\d+[A-X]E?"
_AGAINST = r" ?[-/:] ?[A-Z&]* ?"
#: As in `AXL SP25-DC25`, `AX 1600I/AX 1700I` and `ESU5-ESZ5`.
_SPREAD = re.compile(
    rf"{_FUTURE}{_AGAINST}{_FUTURE}\b|{_OPTION}{_AGAINST}{_OPTION}\b"
    r"|\b(\w+)[FGHJKMNQUVXZ]\d\d?[-/:]\1[FGHJKMNQUVXZ]\d"
)


@lru_cache(maxsize=16_384)
def is_spread(name: str) -> bool:
    return bool(_SPREAD.search(tidy(name[:200])))


def spread_refusal(name: str, series: str) -> tuple[str, str]:
    """The cause and the remedy."""
    cause = f"{shown(name)} is a spread, whose price is not that of {series}"
    return cause, "Name only outright series with --symbol, and give the spread's legs as trades of their own."


def _refuse_spread(name: str, series: str) -> None:
    if is_spread(name) and class_of(series):
        raise CierreError(". ".join(spread_refusal(name, series)))


class SymbolChoice(NamedTuple):
    """One value of --symbol. `FROM=TO` takes the instrument FROM as the series TO. A bare name is both."""

    instrument: str
    series: str
    renames: bool

    @classmethod
    def parse(cls, value: str) -> "SymbolChoice":
        # At the last sign, since a vendor's name may have one of its own.
        instrument, sign, series = value.rpartition("=")
        _refuse_spread(instrument, tidy(series))
        return cls(tidy(instrument if sign else series), tidy(series), renames=bool(sign))


@dataclass(frozen=True)
class ImportOptions:
    underlying: str | None = None
    #: One symbol for the whole file, or FROM=TO pairs that choose instruments and rename them.
    symbols: Sequence[str] = ()
    date: dt.date | None = None
    #: The time of every row that has no time of day.
    at: dt.datetime | None = None
    time_zone: ZoneInfo = MEXICO_CITY
    time_format: Literal["hhmmss", "hhmmsscc", "hhmmssmmm", "s", "ms", "us", "ns"] | None = None
    #: By field: a header, or a column's number from 1.
    columns: dict[str, str] = field(default_factory=dict)
    day_first: bool | None = None
    decimal_comma: bool | None = None
    percent: bool | None = None
    price_scale: Decimal = Decimal(1)
    applies_to: Literal["futures", "options"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    #: Told of anything that is passed over.
    note: Callable[[str], None] = lambda _: None
    progress: Progress | None = None
    #: Told how the file was read, and of anything doubtful. Unlike notes, all of this is shown.
    report: Callable[[str], None] = lambda _: None
    #: Whether `time_zone` is the user's word, which outranks a header's.
    time_zone_given: bool = False
    #: Headers, or numbers from 1, of columns that mean nothing to the import.
    ignored: Sequence[str] = ()
    #: (header, value): only rows that hold one of a header's values are imported.
    where: Sequence[tuple[str, str]] = ()
    term_unit: Literal["days", "months", "years"] | None = None
    skip_errors: bool = False
    #: No price is rounded, however much it looks like floating point's noise.
    as_written: bool = False
    #: The values of --code; and for FIX, the tags whose times are in `time_zone`.
    codes: Sequence[str] = ()
    local_tags: Sequence[str] = ()
    #: Called for each run of messages that a log lacks.
    on_gap: Callable[[], None] = lambda: None

    @property
    def renames(self) -> dict[str, str]:
        """The `FROM=TO` values of --symbol."""
        return {each.instrument: each.series for each in map(SymbolChoice.parse, self.symbols) if each.renames}

    def symbol_names(self, found: set[str], file: str) -> dict[str, str]:
        """The symbol for each of the file's instruments that is to be imported."""
        pairs = self.renames
        names = {name: tidy(name) for name in found}
        if pairs:
            names = {name: pairs[tidy(name)] for name in found if tidy(name) in pairs}
        elif len(self.symbols) == 1 and len(set(names.values())) == 1:
            names = dict.fromkeys(found, tidy(self.symbols[0]))
        elif self.symbols:
            names = {name: symbol for name, symbol in names.items() if symbol in map(tidy, self.symbols)}
        if not names:
            raise CierreError(f'{file} holds {sorted(found)[:5]}. Choose and rename with --symbol "FROM=TO".')
        if not all(names.values()):
            raise CierreError(
                f"{file} does not name the series of every row. Pass --symbol, or --column symbol=HEADER."
            )
        for name, series in names.items():
            _refuse_spread(name, series)
        if len(names) < len(found):
            self.note(f"{file}: {len(found) - len(names)} other instruments were left out.")
        return names
