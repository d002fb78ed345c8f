"""The trades of the last few days, so that repeats, second sides, corrections and busts find the right one.

The engine never changes a trade. So whenever a match changes, its trades are cancelled and stated again under new ids.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain, count
from typing import NamedTuple, TypeAlias

from msgspec import Struct

from cierre.feeds.fix import joins, tags, values
from cierre.feeds.fix.matches import Leg, Match, Piece, Role, pieces
from cierre_schemas import Input, Trade, TradeCancel

#: Days with trades. The engine revises only the last two.
DAYS_KEPT = 3
#: How far apart a print and a fill may be stamped, and be one trade, if no id joins them.
JOIN_SECONDS = 1
#: Bounds the work for each trade, when very many share a price and a second.
NEIGHBOURS_MAX = 200
#: A fill's type of message, side and price, and its order id or its second.
_Clue: TypeAlias = tuple[str, Role, Decimal, str | int | None]


class StoredSeries(Struct, array_like=True):
    matches: list[Match] = []
    #: Every trade id that has been given out.
    used: set[str] = set()


class LedgerState(Struct):
    days: dict[dt.date, dict[str, StoredSeries]] = {}


class Cause(NamedTuple):
    """The message that changes a match."""

    sent: dt.datetime
    #: Its sequence number and the entry's place in it, from which new ids are made.
    serial: str


class SeriesTrades:
    """One series on one day."""

    def __init__(self, symbol: str, date: dt.date, stored: StoredSeries, out: list[Input]) -> None:
        self.symbol = symbol
        self.date = date
        self.matches = stored.matches
        self._used = stored.used
        self._out = out
        # Most logs never need these, so each is built when it is first asked for.
        self._by_id: dict[str, tuple[Match, ...]] | None = None
        self._by_second: dict[tuple[Decimal, int], list[Match]] | None = None
        self._unpaired: dict[_Clue, list[tuple[Match, Leg]]] | None = None
        self._fill_types = {leg.source for match in self.matches for leg in match.legs if leg.role != "print"}

    @property
    def has_fills(self) -> bool:
        return bool(self._fill_types)

    def _index(self, match: Match, legs: Iterable[Leg]) -> None:
        for leg in legs:
            if self._by_id is not None:
                for each in leg.ids:
                    known = self._by_id.get(value := each.partition("=")[2], ())
                    if not any(other is match for other in known):
                        self._by_id[value] = (*known[-NEIGHBOURS_MAX:], match)
            if self._by_second is not None and leg is match.legs[0]:
                self._by_second[leg.price, int(leg.ts.timestamp())].append(match)

    def _with_value(self, value: str) -> tuple[Match, ...]:
        if self._by_id is None:
            self._by_id = {}
            kept = self._by_second
            self._by_second = None
            for match in self.matches:
                self._index(match, match.legs)
            self._by_second = kept
        return self._by_id.get(value, ())

    def with_id(self, wanted: str, roles: Sequence[Role]) -> list[tuple[Match, Leg]]:
        matches = self._with_value(wanted.partition("=")[2])
        return [(match, leg) for match in matches for leg in match.legs if leg.role in roles and wanted in leg.ids]

    def may_know(self, name: str) -> bool:
        """False only if no trade has that name, which spares the index for a log of plain new trades."""
        return self._by_id is not None or self.has_fills or name in self._used

    def near(self, leg: Leg) -> Iterator[Match]:
        """The matches that began at the leg's price, and within a second or two of it."""
        if self._by_second is None:
            self._by_second = defaultdict(list)
            for match in (match for match in self.matches if match.legs):
                self._by_second[match.legs[0].price, int(match.legs[0].ts.timestamp())].append(match)
        second = int(leg.ts.timestamp())
        for each in (second, second - JOIN_SECONDS, second + JOIN_SECONDS):
            yield from self._by_second.get((leg.price, each), [])[-NEIGHBOURS_MAX:]

    def _await_pair(self, match: Match, legs: Iterable[Leg]) -> None:
        if self._unpaired is not None:
            for leg in (leg for leg in legs if leg.role != "print" and leg.quantity and not leg.paired):
                second = int(leg.ts.timestamp())
                clues: tuple[str | int, ...] = (leg.order, second) if leg.order else (second,)
                for clue in clues:
                    self._unpaired.setdefault((leg.source, leg.role, leg.price, clue), []).append((match, leg))

    def unpaired(self, leg: Leg) -> list[tuple[Match, Leg]]:
        """Fills of the leg's side and price, and of its order or time, that only the other type of report gave."""
        source = tags.TRADE_REPORT if leg.source == tags.EXECUTION_REPORT else tags.EXECUTION_REPORT
        if source not in self._fill_types:
            return []
        if self._unpaired is None:
            self._unpaired = {}
            for match in self.matches:
                self._await_pair(match, match.legs)
        found = []
        second = int(leg.ts.timestamp())
        for clue in (leg.order, second, second - JOIN_SECONDS, second + JOIN_SECONDS):
            waiting = self._unpaired.get((source, leg.role, leg.price, clue), [])
            first = [(match, other) for match, other in waiting[:NEIGHBOURS_MAX] if match.legs and not other.paired]
            waiting[:NEIGHBOURS_MAX] = first
            found += first
        return found

    def merge(self, match: Match, other: Match) -> None:
        """Moves `other` into `match`, once they prove to be one trade. `other` is left empty."""
        legs = other.legs
        other.legs = ()
        match.published += other.published
        other.published = ()
        self.add(legs, match)

    def match_for(self, leg: Leg) -> Match | None:
        """The trade that a new leg is another view of. If it sums several, they are merged."""
        if leg.role == "print" and not self.has_fills:
            return None
        for each in leg.ids:
            tag, _, value = each.partition("=")
            for match in self._with_value(value):
                if joins.has_room(match, leg) and any(joins.shares(leg, tag, value, other) for other in match.legs):
                    return match
        near = list(self.near(leg))
        for match in near:
            if joins.has_room(match, leg) and joins.looks_like(match, leg):
                return match
        parts = joins.summed_by(leg, near)
        for part in parts[1:]:
            self.merge(parts[0], part)
        return parts[0] if parts else next((match for match in near if joins.is_part_of(match, leg)), None)

    def add(self, legs: Sequence[Leg], match: Match | None) -> Match:
        if match is None:
            self.matches.append(match := Match())
        match.legs += tuple(legs)
        self._fill_types.update(leg.source for leg in legs if leg.role != "print")
        self._await_pair(match, legs)
        self._index(match, legs)
        return match

    def alias(self, match: Match, leg: Leg, ids: Iterable[str]) -> None:
        leg.ids = tuple(dict.fromkeys((*leg.ids, *ids)))
        kept = self._by_second
        self._by_second = None
        self._index(match, [leg])
        self._by_second = kept

    def cancel_unknown(self, name: str, cause: Cause, dated: bool) -> None:
        """Cancels a trade that this log has not shown, since an earlier log may have given it to the engine."""
        self._out.append(TradeCancel(cause.sent, name, self.symbol, self.date if dated else None))

    def reserve(self, name: str) -> None:
        self._used.add(name)

    def bust(self, match: Match, legs: Sequence[Leg], cause: Cause) -> None:
        if any(leg.state == "live" and not any(leg is each for each in legs) for leg in match.legs):
            # Parted from the rest first, so that only these contracts leave a position that was stated meanwhile.
            for leg in legs:
                leg.state = "gone" if leg.role == "print" else "leaving"
            self.publish(match, cause)
        for leg in legs:
            leg.state = "gone"
            leg.busted = True
        self.publish(match, cause)

    def publish(self, match: Match, cause: Cause, afresh: bool = False) -> None:
        """Sends the difference between what the engine has and what it should have."""
        standing: dict[Piece, list[Trade]] = {}
        for trade in match.published:
            standing.setdefault(Piece.of(trade), []).append(trade)
        kept = []
        new = []
        for name, piece in pieces(match):
            if not afresh and standing.get(piece):
                kept.append(standing[piece].pop(0))
            else:
                new.append((name, piece))
        for trade in chain.from_iterable(standing.values()):
            # A `position` message is taken to include the restated trade, so the old one must not be taken out of it.
            ts = trade.ts if new and (trade.buyer or trade.seller) else cause.sent
            date = None if values.business_date(ts) == self.date else self.date
            self._out.append(TradeCancel(ts, trade.trade_id, self.symbol, date))
        for name, piece in new:
            kept.append(Trade(trade_id=self._new_id(name, cause), symbol=self.symbol, **piece._asdict()))
            self._out.append(kept[-1])
        match.published = tuple(kept)

    def _new_id(self, name: str, cause: Cause) -> str:
        if name in self._used:
            # A made-up name comes again when sequence numbers start again.
            ending = f"{cause.sent:%H%M%S}" if name == cause.serial else cause.serial
            stem = f"{name[: values.ID_CHARACTERS_MAX]}/{ending}"
            name = next(each for each in chain([stem], (f"{stem}/{n}" for n in count(2))) if each not in self._used)
        self._used.add(name)
        return name


class Ledger:
    def __init__(self, state: LedgerState, out: list[Input], forgets: bool) -> None:
        self._state = state
        self._out = out
        self._forgets = forgets
        self._days = {
            date: {symbol: SeriesTrades(symbol, date, stored, out) for symbol, stored in day.items()}
            for date, day in state.days.items()
        }

    def series(self, symbol: str, date: dt.date) -> SeriesTrades:
        if date not in self._days:
            if self._forgets and len(self._days) >= DAYS_KEPT:
                del self._days[oldest := min(self._days)], self._state.days[oldest]
            self._days[date] = {}
            self._state.days[date] = {}
        if symbol not in (day := self._days[date]):
            stored = self._state.days[date][symbol] = StoredSeries()
            day[symbol] = SeriesTrades(symbol, date, stored, self._out)
        return day[symbol]

    def find(
        self, symbol: str, ids: Sequence[str], roles: Sequence[Role], today: dt.date, said: dt.date | None = None
    ) -> tuple[SeriesTrades, list[tuple[Match, Leg]]] | None:
        """The legs with the first of these ids that is known, on the latest day. An empty symbol is any."""
        dates = sorted((date for date in self._days if date <= today), reverse=True)[:DAYS_KEPT]
        for date in [said] if said and said < today else dates:
            day = self._days.get(date, {})
            for wanted in ids:
                among = day.values() if not symbol else [day[symbol]] if symbol in day else []
                found = [(series, legs) for series in among if (legs := series.with_id(wanted, roles))]
                if len(found) == 1:
                    return found[0]
                if found:
                    return None
        return None

    def fills_without_prints(self) -> int:
        """The number of trades that only a drop copy told of, in the series that have prints."""
        total = 0
        for series in (series for day in self._days.values() for series in day.values() if series.has_fills):
            printed = [any(leg.role == "print" for leg in each.legs) for each in series.matches if each.published]
            total += printed.count(False) if any(printed) else 0
        return total
