"""What messages have said against a trade. It is kept by id, so it holds whichever message comes first."""

import datetime as dt
from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import Literal, NamedTuple, TypeAlias

from msgspec import Struct

from cierre.feeds.fix import tags
from cierre.feeds.fix.matches import (
    JOIN_SECONDS,
    KINDS,
    Leg,
    Match,
    are_of_two_trades,
    id_value,
    share_a_value,
    strictest,
)
from cierre.text import shown
from cierre_schemas.fields import TradeKind

Word: TypeAlias = TradeKind | Literal["skip", "unknown", "pending", "disputed", "busted"]
#: Bounds the work for each trade, when very many verdicts share an id or a second.
_ALIKE_MAX = 200
_REASONS: dict[Word, str] = {
    "skip": "has a condition or type that does not count",
    "unknown": "has a code that FIX does not define",
    "pending": "is alleged, pending or rejected",
    "disputed": "is disputed, declined, unverified or terminated",
    "busted": "is busted",
}
_SPEAKERS = {"print": "in market data", "fill": "in the drop copy", "report": "in a report", "package": "as a package"}


def _trade_ids(ids: Iterable[str]) -> set[str]:
    return {each for each in ids if each.partition("=")[0] in (tags.TRADE_ID, tags.MATCH_ID)}


class Verdict(Struct, array_like=True):
    word: Word
    #: What it was said of. A print's verdict governs fills, and a fill's prints: each leg keeps its own state.
    source: Literal["print", "fill", "report", "package"]
    #: Empty for any series.
    symbol: str
    ids: tuple[str, ...]
    ts: dt.datetime
    price: Decimal | None = None
    quantity: int = 0
    order: str | None = None
    #: The warnings that it has given, so that a trade which is stated again does not repeat them.
    told: list[str] = []

    @classmethod
    def of(cls, word: Word, symbol: str, leg: Leg) -> "Verdict":
        price = leg.price if leg.quantity else None
        return cls(word, "print" if leg.role == "print" else "fill", symbol, leg.ids, leg.ts, price, leg.quantity)

    @property
    def only_warns(self) -> bool:
        """Market data may delete a print only to send it anew, so its bust alone takes no account's contracts."""
        return (self.word, self.source) == ("busted", "print")

    def governs(self, leg: Leg) -> bool:
        return self.source != ("print" if leg.role == "print" else "fill")

    def names(self, leg: Leg, prices: set[Decimal]) -> bool:
        """Whether an id ties it to the leg, whose trade has had these `prices`."""
        shared = {each.partition("=")[0] for each in self.ids if each in leg.ids}
        if self.source == "package":
            is_its_order = self.order is not None and (self.order, self.ts) == (leg.order, leg.ts)
            is_its_print = leg.role == "print" and self.is_close(leg) and share_a_value(_trade_ids(self.ids), leg.ids)
            return bool(shared) or is_its_order or is_its_print
        if shared - {tags.MATCH_ID, tags.ENTRY_ID}:
            return True
        if are_of_two_trades(self.ids, leg.ids) or self.price not in (None, *prices):
            return False  # One match may sweep several trades and prices, and an entry's id may be used again.
        if shared or (self.source == "print") == (leg.role == "print"):
            return bool(shared)
        # Market data may give the drop copy's id in a tag of its own. With no price, only a trade's id is enough.
        printed, reported = (self.ids, leg.ids) if self.source == "print" else (leg.ids, self.ids)
        return share_a_value(printed, _trade_ids(reported) if self.price is None else reported)

    def is_close(self, leg: Leg) -> bool:
        return abs((leg.ts - self.ts).total_seconds()) <= JOIN_SECONDS

    def resembles(self, leg: Leg) -> bool:
        if self.source == "package":  # Its legs may have ids of their own, and be tied to it by a tag that is not read.
            return leg.role != "print" and leg.ts == self.ts
        same_terms = (self.price, self.quantity) == (leg.price, leg.quantity)
        return self.is_close(leg) and same_terms and not are_of_two_trades(self.ids, leg.ids)

    def tied(self, match: Match) -> list[Leg]:
        """The legs that it names, and those that share a trade's id with one of them."""
        prices = {leg.price for leg in match.legs}
        named = [leg for leg in match.legs if self.names(leg, prices)]
        ids = [each for leg in named for each in (leg.ids if leg.role == "print" else _trade_ids(leg.ids))]
        return [
            leg
            for leg in match.legs
            if leg.is_among(named) or (share_a_value(ids, leg.ids) and not all(map(leg.is_of_another_trade, named)))
        ]

    def warnings(self, legs: list[Leg], is_tied: bool) -> Iterator[tuple[str, str]]:
        """What is still to be said of the legs that it leaves out, or that it may be about."""
        reason = f"{_REASONS.get(self.word, f'is {self.word}')} {_SPEAKERS[self.source]}"
        for name in dict.fromkeys(leg.name for leg in legs):
            if is_tied:
                text = f"trade {shown(name)} {reason}"
                remedy = "It is left out, with its contracts. If it stands, and is not booked again, send it yourself."
            else:
                text = f"a trade that {reason} may be {shown(name)}, but no id joins them"
                remedy = "That one stands as it is. If they are one trade, cancel or correct it yourself."
            yield from self.untold(text, remedy)

    def untold(self, text: str, remedy: str) -> Iterator[tuple[str, str]]:
        if text not in self.told:
            self.told.append(text)
            yield text, remedy


class Ruling(NamedTuple):
    #: The legs that count.
    legs: list[Leg]
    kind: TradeKind
    #: Each is a cause and its remedy.
    doubts: list[tuple[str, str]]


def _moment(price: Decimal | None, ts: dt.datetime, offset: int = 0) -> str:
    return f"{price} at {int(ts.timestamp()) + offset}"


class Verdicts:
    """Those on one day's trades."""

    def __init__(self, stored: list[Verdict]) -> None:
        self._stored = stored
        self._by_clue: dict[str, list[Verdict]] = {}
        for verdict in stored:
            self._index(verdict)

    def _index(self, verdict: Verdict) -> None:
        for clue in filter(None, {*map(id_value, verdict.ids), verdict.order, _moment(verdict.price, verdict.ts)}):
            self._by_clue[clue] = [*self._by_clue.get(clue, [])[-_ALIKE_MAX:], verdict]

    def add(self, verdict: Verdict) -> None:
        self._stored.append(verdict)
        self._index(verdict)

    def with_ids(self, symbol: str, ids: Iterable[str]) -> list[Verdict]:
        """The verdicts of reports that have one of these very ids, and that leave their trade out."""
        found = {
            id(verdict): verdict
            for each in ids
            for verdict in self._by_clue.get(id_value(each), ())
            if each in verdict.ids and verdict.source in ("report", "package") and verdict.word not in KINDS
        }
        return [each for each in found.values() if not symbol or each.symbol in ("", symbol)]

    def _near(self, symbol: str, match: Match) -> list[Verdict]:
        clues = list[str]()
        for leg in match.legs if self._stored else ():
            clues += [*map(id_value, leg.ids), leg.order or "", _moment(None, leg.ts)]
            clues += [_moment(leg.price, leg.ts, offset) for offset in (-JOIN_SECONDS, 0, JOIN_SECONDS)]
        found = {id(verdict): verdict for clue in clues for verdict in self._by_clue.get(clue, ())}
        return [each for each in found.values() if each.symbol in ("", symbol) and each.word != "regular"]

    def ruling(self, symbol: str, match: Match) -> Ruling:
        """How a match counts. The most restrictive word wins."""
        legs = [leg for leg in match.legs if leg.state != "gone" and not leg.left_out]
        kind = strictest(leg.kind for leg in legs)
        doubts = list[tuple[str, str]]()
        verdicts = [(verdict, verdict.tied(match)) for verdict in self._near(symbol, match)]
        for verdict, tied in verdicts:
            if verdict.only_warns:
                for name in (leg.name for leg in legs if tied and verdict.governs(leg)):
                    doubts += verdict.untold(
                        f"market data busts the trade of fill {shown(name)}, which stands",
                        "Unless the drop copy busts or corrects it too, do that yourself. If it is printed again "
                        "with none of the fill's ids, that print may count as a further trade: cancel it.",
                    )
            elif verdict.word not in KINDS:
                out = [leg for leg in legs if verdict.governs(leg) and leg.is_among(tied)]
                legs = [leg for leg in legs if not leg.is_among(out)]
                if not legs or any(leg.role != "print" for leg in out):  # Else its fills stand for the print.
                    doubts += verdict.warnings(out, is_tied=True)
            elif tied:
                kind = strictest((kind, verdict.word))
                if verdict.source == "package" and not any(map(verdict.is_close, tied)):
                    doubts += verdict.untold(  # A venue may number each instrument's trades apart.
                        f"trade {shown(tied[0].name)} has an id of a package that is {verdict.word}, and another time",
                        f"It counts as {verdict.word}. If it is no leg of that package, correct it yourself.",
                    )
        for verdict, tied in verdicts:
            is_obeyed = (verdict.word in KINDS and kind != "regular") or (verdict.only_warns and bool(tied))
            # A fill that has a print of its own is not that of another print, and the other way round.
            is_whole = not all(map(verdict.governs, legs))
            if not is_obeyed and (tied or (not is_whole and any(map(verdict.resembles, match.legs)))):
                doubts += verdict.warnings([*filter(verdict.governs, legs)], is_tied=False)
        return Ruling(legs, kind, doubts)
