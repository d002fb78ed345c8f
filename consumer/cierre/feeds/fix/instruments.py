"""Which series a message is about. FIX has several ways to name one."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from msgspec import Struct

from cierre.feeds.fix import tags, values
from cierre.feeds.fix.messages import Fields
from cierre.feeds.fix.remarks import Unreadable
from cierre.feeds.options import SymbolChoice, is_spread, spread_refusal
from cierre.rules.symbols import class_of, tidy
from cierre.text import shown

INSTRUMENTS_MAX = 100_000
_NAMES = (tags.SYMBOL, tags.DESCRIPTION, tags.SECURITY_ID)
_TERMS = (tags.MATURITY_MONTH, tags.MATURITY_DATE, tags.PUT_OR_CALL, tags.STRIKE)
_TAGS = frozenset((*_NAMES, *_TERMS, tags.ID_SOURCE))
#: FIX 4.3 has no tag 201, and tells a put from a call by the start of the CFI code.
_RIGHTS = {"OP": "0", "OC": "1"}
_NO_SYMBOL = ("[N/A]", "N/A", "NA")


class InstrumentsState(Struct):
    #: By SecurityID: all that has been said of it, for messages that give the id alone.
    by_id: dict[str, Fields] = {}
    #: By a name that is not a series' own: the instrument that has gone by it today.
    bearers: dict[str, Fields] = {}


class _Names(NamedTuple):
    #: What it is called if --symbol does not rename it.
    usual: str
    #: All that --symbol may call it, the most exact first.
    all: tuple[str, ...]


def instrument_of(fields: Fields, before: Fields | None = None) -> Fields:
    """An entry is of the instrument before it, but for what it says itself."""
    own = {tag: value for tag, value in fields.items() if tag in _TAGS}
    if own.get(tags.SYMBOL) in _NO_SYMBOL:
        del own[tags.SYMBOL]
    if right := _RIGHTS.get(fields.get(tags.CFI_CODE, "")[:2]):
        own.setdefault(tags.PUT_OR_CALL, right)
    has_legs = fields.get(tags.LEGS, "0") not in ("0", "1") or fields.get(tags.SECURITY_TYPE) == "MLEG"
    if own and has_legs and fields.get(tags.MULTILEG) != "2":  # A leg's report may describe its whole package.
        own[tags.SECURITY_TYPE] = "MLEG"
    if not before or tags.SYMBOL in own:
        return own
    if not own:
        return before
    if any(tag in own for tag in _NAMES):
        return own
    return {tag: value for tag, value in before.items() if tag == tags.SYMBOL or tag in _TERMS} | own


def _strike(text: str) -> str:
    return text.rstrip("0").rstrip(".") if "." in text else text


@lru_cache(maxsize=16_384)
def _names(items: tuple[tuple[str, str], ...]) -> _Names:
    fields = dict(items)
    symbol, description, security_id = (tidy(values.name(fields, tag) or "") for tag in _NAMES)
    right = {"0": "P", "1": "C"}.get(fields.get(tags.PUT_OR_CALL, ""))
    terms = (
        fields.get(tags.MATURITY_MONTH) or fields.get(tags.MATURITY_DATE),
        right,
        _strike(fields.get(tags.STRIKE, "")),
    )
    with_terms = tidy(" ".join(filter(None, (symbol, *terms)))) if any(terms) else ""
    series = next((name for name in (symbol, description, security_id) if class_of(name)), "")
    usual = series or (symbol and with_terms) or symbol or description or security_id or with_terms
    return _Names(usual, tuple(filter(None, (security_id, with_terms, description, symbol))))


def _differ(one: Fields, other: Fields) -> str | None:
    """The tag, if any, that shows these to be two instruments."""
    compared = [*_TERMS, tags.DESCRIPTION]
    if tags.SECURITY_ID in one and tags.SECURITY_ID in other and one.get(tags.ID_SOURCE) == other.get(tags.ID_SOURCE):
        compared = [tags.SECURITY_ID, *_TERMS]
    return next(
        (tag for tag in compared if tag in one and tag in other and _strike(one[tag]) != _strike(other[tag])), None
    )


class Instruments:
    def __init__(self, state: InstrumentsState, symbols: Sequence[str], only: str | None = None) -> None:
        """`symbols` are the values of --symbol. `only` is the series of a log that is known to hold one instrument."""
        self._state = state
        self._only = only and tidy(only)
        self._wanted = {each.instrument: each.series for each in map(SymbolChoice.parse, symbols)}
        #: The first few that --symbol left out.
        self.left_out: list[str] = []

    def start_day(self) -> None:
        self._state.bearers.clear()

    def learn(self, instrument: Fields) -> Fields:
        """The instrument, with what earlier messages said of its SecurityID."""
        if (security_id := instrument.get(tags.SECURITY_ID)) is None:
            return instrument
        by_id = self._state.by_id
        known = by_id.get(security_id, {})
        if all(known.get(tag, value) == value for tag, value in instrument.items()):
            instrument = known | instrument
        if not known and len(by_id) >= INSTRUMENTS_MAX:
            del by_id[next(iter(by_id))]
        by_id[security_id] = instrument
        return instrument

    def usual_name(self, instrument: Fields) -> str:
        return _names(tuple(self.learn(instrument).items())).usual

    def series(self, instrument: Fields) -> str | None:
        """The instrument's series. None if --symbol leaves it out, and empty if nothing names it."""
        instrument = self.learn(instrument)
        usual, names = _names(tuple(instrument.items()))
        if not usual:
            return self._only or self._wanted.get("", "")
        name = usual
        symbol = self._only or usual
        if self._wanted and not self._only:
            if (name := next((each for each in names if each in self._wanted), "")) == "":
                if len(self.left_out) < 100 and usual not in self.left_out:
                    self.left_out.append(usual)
                return None
            symbol = self._wanted[name]
        if class_of(name):
            return symbol
        if class_of(symbol) and (tags.SECURITY_TYPE in instrument or is_spread(usual)):
            raise Unreadable(*spread_refusal(usual, symbol))
        if not self._wanted and tags.SYMBOL not in instrument and tags.DESCRIPTION not in instrument:
            raise Unreadable(f"the instrument {shown(usual)} has no symbol", _advice(usual))
        bearer = self._state.bearers.setdefault(name, instrument)
        if bearer != instrument:
            if tag := _differ(bearer, instrument):
                raise Unreadable(f"{shown(name)} names two instruments, which differ in tag {tag}", _advice(names[0]))
            self._state.bearers[name] = bearer | instrument
        return symbol


def _advice(name: str) -> str:
    return f'Give each outright that you want its own series, as in --symbol "{name[:60]}=AXL SP25".'


def unnamed() -> Unreadable:
    return Unreadable("no instrument is named, in tag 55, 48 or 107", 'Pass --symbol "=SERIES" if there is only one.')
