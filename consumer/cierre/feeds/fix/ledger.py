"""The trades of the last few days, so that repeats, second sides, corrections and busts find the right one.

The engine never changes a trade. So whenever a match changes, its trades are cancelled and stated again under new ids.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import chain, count
from operator import itemgetter
from typing import NamedTuple, TypeAlias

from msgspec import Struct

from cierre.feeds.fix import joins, tags, values
from cierre.feeds.fix.matches import (
    JOIN_SECONDS,
    Leg,
    Match,
    Piece,
    Role,
    are_of_two_trades,
    id_value,
    pieces,
    strictest,
)
from cierre.feeds.fix.messages import Message
from cierre.feeds.fix.remarks import Remarks
from cierre.feeds.fix.restating import restate
from cierre.feeds.fix.verdicts import Verdict, Verdicts, Word
from cierre.text import named, shown
from cierre_schemas import Input, Trade, TradeCancel
from cierre_schemas.fields import TradeKind

#: Days with trades. The engine revises only the last two.
DAYS_KEPT = 3
#: Bounds the work for each trade, when very many share a price and a second.
NEIGHBOURS_MAX = 200
#: A fill's type of message, side and price, and its order id, its second, or its account and quantity.
_Clue: TypeAlias = tuple[str, Role, Decimal, object]


class StoredSeries(Struct, array_like=True):
    matches: list[Match] = []
    #: Every trade id that has been given out.
    used: set[str] = set()


class LedgerState(Struct):
    days: dict[dt.date, dict[str, StoredSeries]] = {}
    verdicts: dict[dt.date, list[Verdict]] = {}


class Cause(NamedTuple):
    """The message that changes a match."""

    sent: dt.datetime
    #: Its sequence number and the entry's place in it, from which new ids are made.
    serial: str
    message: Message


class _Day(NamedTuple):
    """What a day's series share."""

    date: dt.date
    series: dict[str, "SeriesTrades"]
    verdicts: Verdicts
    out: list[Input]
    remarks: Remarks
    #: The fills that were busted.
    busted: list[Leg]


class SeriesTrades:
    """One series on one day."""

    def __init__(self, symbol: str, stored: StoredSeries, day: _Day) -> None:
        self.symbol = symbol
        self.date = day.date
        self.matches = stored.matches
        self._used = stored.used
        self._out = day.out
        self._verdicts = day.verdicts
        self._remarks = day.remarks
        # Most logs never need these, so each is built when it is first asked for.
        self._by_id: dict[str, tuple[Match, ...]] | None = None
        self._by_second: dict[tuple[Decimal, int], list[Match]] | None = None
        self._unpaired: dict[_Clue, list[tuple[Match, Leg]]] | None = None
        self._fill_types = {leg.source for match in self.matches for leg in match.legs if leg.role != "print"}
        self._busted = day.busted
        self._busted += (leg for each in self.matches for leg in each.legs if leg.busted_at and leg.role != "print")

    @property
    def has_fills(self) -> bool:
        return bool(self._fill_types)

    def _index_ids(self, match: Match, legs: Iterable[Leg]) -> None:
        if self._by_id is not None:
            for value in (id_value(each) for leg in legs for each in leg.ids):
                known = self._by_id.get(value, ())
                if not any(other is match for other in known):
                    self._by_id[value] = (*known[-NEIGHBOURS_MAX:], match)

    def _index_time(self, match: Match, start: int = 0) -> None:
        """Under each price that it has had, of which those of its legs before `start` are done."""
        if self._by_second is not None:
            for price in {leg.price for leg in match.legs[start:]} - {leg.price for leg in match.legs[:start]}:
                self._by_second[price, int(match.legs[0].ts.timestamp())].append(match)

    def _with_value(self, value: str) -> tuple[Match, ...]:
        if self._by_id is None:
            self._by_id = {}
            for match in self.matches:
                self._index_ids(match, match.legs)
        return self._by_id.get(value, ())

    def with_id(self, wanted: str, roles: Sequence[Role]) -> list[tuple[Match, Leg]]:
        matches = self._with_value(id_value(wanted))
        return [(match, leg) for match in matches for leg in match.legs if leg.role in roles and wanted in leg.ids]

    def has_print(self, name: str) -> bool:
        return any(leg.role == "print" and leg.quantity for match in self._with_value(name) for leg in match.legs)

    def may_know(self, name: str) -> bool:
        """False only if no trade has that name, which spares the index for a log of plain new trades."""
        return self._by_id is not None or self.has_fills or name in self._used

    def near(self, leg: Leg | Verdict) -> Iterator[Match]:
        """The matches that have had the leg's price, and began within a second or two of it."""
        if self._by_second is None:
            self._by_second = defaultdict(list)
            for match in self.matches:
                self._index_time(match)
        if leg.price is not None:
            second = int(leg.ts.timestamp())
            for each in (second, second - JOIN_SECONDS, second + JOIN_SECONDS):
                yield from self._by_second.get((leg.price, each), [])[-NEIGHBOURS_MAX:]

    def about(self, verdict: Verdict) -> list[Match]:
        """The matches that a verdict may be about."""
        found = [match for each in verdict.ids for match in self._with_value(id_value(each))]
        if verdict.source == "package" and self.has_fills:
            recent = self.matches[-NEIGHBOURS_MAX:]
            found += [each for each in recent if verdict.tied(each) or any(map(verdict.resembles, each.legs))]
        return [*{id(match): match for match in (*found, *self.near(verdict))}.values()]

    def judge(self, word: Word, leg: Leg, cause: Cause) -> None:
        """Remembers that a print or a fill does not count, for the other source's view of its trade."""
        self._verdicts.add(verdict := Verdict.of(word, self.symbol, leg))
        for match in self.about(verdict) if self.has_fills or leg.role != "print" else ():
            self.publish(match, cause)

    def _await_pair(self, match: Match, legs: Iterable[Leg]) -> None:
        if self._unpaired is not None:
            for leg in (leg for leg in legs if leg.role != "print" and leg.quantity and not leg.paired):
                for clue in filter(None, (leg.order, int(leg.ts.timestamp()), (leg.account, leg.quantity))):
                    self._unpaired.setdefault((leg.source, leg.role, leg.price, clue), []).append((match, leg))

    def unpaired(self, leg: Leg) -> list[tuple[Match, Leg]]:
        """Fills of the leg's side and price, and of its order, time or size, that only the other report type gave."""
        source = tags.TRADE_REPORT if leg.source == tags.EXECUTION_REPORT else tags.EXECUTION_REPORT
        if source not in self._fill_types:
            return []
        if self._unpaired is None:
            self._unpaired = {}
            for match in self.matches:
                self._await_pair(match, match.legs)
        found = []
        second = int(leg.ts.timestamp())
        for clue in (leg.order, second, second - JOIN_SECONDS, second + JOIN_SECONDS, (leg.account, leg.quantity)):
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
        match.amended_at = max(filter(None, (match.amended_at, other.amended_at)), default=None)
        self.add(legs, match)

    def match_for(self, leg: Leg) -> Match | None:
        """The trade that a new leg is another view of. If it sums several, they are merged."""
        if leg.left_out or (leg.role == "print" and not self.has_fills):
            return None
        for each in leg.ids:
            tag, _, value = each.partition("=")
            for match in self._with_value(value):
                if joins.has_room(match, leg) and any(joins.shares(leg, tag, value, other) for other in match.legs):
                    return match
        near = [match for match in self.near(leg) if match.published]  # Looks join nothing to a trade that is left out.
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
        self._index_time(match, len(match.legs) - len(legs))
        self._fill_types.update(leg.source for leg in legs if leg.role != "print")
        self._await_pair(match, legs)
        self._index_ids(match, legs)
        return match

    def alias(self, match: Match, leg: Leg, ids: Iterable[str]) -> None:
        leg.ids = tuple(dict.fromkeys((*leg.ids, *ids)))
        self._index_ids(match, [leg])

    def cancel_unknown(self, name: str, cause: Cause, dated: bool) -> None:
        """Cancels a trade that this log has not shown, since an earlier log may have given it to the engine."""
        published = (trade.trade_id for match in self.matches for trade in match.published)
        if name in self._used and name in published:
            return  # Here the name is another source's, which that source alone takes back.
        self._out.append(TradeCancel(cause.sent, name, self.symbol, self.date if dated else None))

    def reserve(self, name: str) -> None:
        self._used.add(name)

    def bust(self, match: Match, legs: Sequence[Leg], cause: Cause) -> None:
        for leg in legs:
            leg.state = "gone"
            leg.busted = True
            leg.busted_at = cause.sent
        for leg in legs:
            self.judge("busted", leg, cause)
        self.publish(match, cause)
        self._busted += [leg for leg in legs if leg.role != "print"]

    def replaced_by(self, leg: Leg, references: Sequence[str], sent: dt.datetime) -> Leg | None:
        """The fill whose place a new one takes: one that it refers to, or one of any series that has been busted."""
        for each in references:
            for _, old in self.with_id(each, [leg.role]):
                return old
        namesakes = [old for each in leg.ids for _, old in self.with_id(each, [leg.role])]
        found = []
        for old in self._busted[-NEIGHBOURS_MAX:]:
            if old.role == leg.role and old.busted_at and old.busted_at <= sent:
                is_then = abs((leg.ts - old.ts).total_seconds()) < JOIN_SECONDS and leg.ts < old.busted_at
                # A venue may number each series' trades apart, so in another series the account must agree too.
                ids = {*references, *(leg.ids if old.account == leg.account else ())}
                if is_then or old.is_among(namesakes) or ids & {*old.ids}:
                    found.append((old.busted_at, old))
        return max(found, key=itemgetter(0))[1] if found else None

    def restrict(self, match: Match, kind: TradeKind, cause: Cause) -> None:
        """Publishes a trade that has been told of again, as of this kind unless it has a more restrictive one."""
        for leg in match.legs:
            leg.kind = strictest((leg.kind, kind))
        self.publish(match, cause)

    def _share_kind(self, match: Match, cause: Cause) -> None:
        """Each leg takes the kind that any one gives, so that the kind outlasts the leg that gave it."""
        live = [leg for leg in match.legs if leg.state == "live" and not leg.left_out]
        kind = strictest(leg.kind for leg in live)
        givers = [leg for leg in live if leg.kind == kind]
        for leg in (leg for leg in live if leg.kind != kind):
            leg.kind = kind
            if all(joins.is_guessed(leg, giver) for giver in givers):
                text = f"{shown(leg.name)} and {shown(givers[0].name)} are taken for parts of one trade, a {kind}"
                self._remarks.doubt(cause.message, text, "No id joins them. If they are two, correct them yourself.")

    def publish(self, match: Match, cause: Cause, amends: bool = False) -> None:
        """Sends the difference between what the engine has and what it should have."""
        if len(match.legs) > 1:
            self._share_kind(match, cause)
        ruling = self._verdicts.ruling(self.symbol, match)

        def make(name: str, piece: Piece, booked_at: dt.datetime | None) -> Trade:
            late = booked_at if booked_at and booked_at > piece.ts else None
            return Trade(trade_id=self._new_id(name, cause), symbol=self.symbol, booked_at=late, **piece._asdict())

        self._out += restate(match, pieces(ruling.legs, ruling.kind), cause.sent, amends, make)
        for text, remedy in ruling.doubts:
            ids = named([shown(trade.trade_id) for trade in match.published])
            self._remarks.doubt(cause.message, text, f"{remedy} It is published as {ids}." if ids else remedy)

    def _new_id(self, name: str, cause: Cause) -> str:
        if name in self._used:
            # A made-up name comes again when sequence numbers start again.
            ending = f"{cause.sent:%H%M%S}" if name == cause.serial else cause.serial
            stem = f"{name[: values.ID_CHARACTERS_MAX]}/{ending}"
            name = next(each for each in chain([stem], (f"{stem}/{n}" for n in count(2))) if each not in self._used)
        self._used.add(name)
        return name


class Ledger:
    def __init__(self, state: LedgerState, out: list[Input], remarks: Remarks, forgets: bool) -> None:
        self._state = state
        self._out = out
        self._remarks = remarks
        self._forgets = forgets
        self._days = {date: self._opened(date) for date in state.days}

    def _opened(self, date: dt.date) -> _Day:
        day = _Day(date, {}, Verdicts(self._state.verdicts.setdefault(date, [])), self._out, self._remarks, [])
        for symbol, stored in self._state.days.setdefault(date, {}).items():
            day.series[symbol] = SeriesTrades(symbol, stored, day)
        return day

    def _day(self, date: dt.date) -> _Day:
        if date not in self._days:
            if self._forgets and len(self._days) >= DAYS_KEPT:
                del self._days[oldest := min(self._days)], self._state.days[oldest], self._state.verdicts[oldest]
            self._days[date] = self._opened(date)
        return self._days[date]

    def series(self, symbol: str, date: dt.date) -> SeriesTrades:
        if symbol not in (day := self._day(date)).series:
            stored = self._state.days[date][symbol] = StoredSeries()
            day.series[symbol] = SeriesTrades(symbol, stored, day)
        return day.series[symbol]

    def _among(self, symbol: str, date: dt.date) -> list[SeriesTrades]:
        """An empty symbol is any."""
        series = self._days[date].series if date in self._days else {}
        return [*series.values()] if not symbol else [series[symbol]] if symbol in series else []

    def _recent(self, today: dt.date) -> list[dt.date]:
        return sorted((date for date in self._days if date <= today), reverse=True)[:DAYS_KEPT]

    def _about(self, verdict: Verdict, date: dt.date) -> list[tuple[SeriesTrades, Match]]:
        return [(series, match) for series in self._among(verdict.symbol, date) for match in series.about(verdict)]

    def judge(self, verdict: Verdict, date: dt.date, cause: Cause) -> bool:
        """Remembers a report's verdict on a trade of this date, and applies it. False if it names no trade yet."""
        self._day(date).verdicts.add(verdict)
        about = self._about(verdict, date)
        for series, match in about:
            series.publish(match, cause)
        return any(verdict.tied(match) for _, match in about)

    def is_confirmed(self, verdict: Verdict, date: dt.date) -> bool:
        """Whether a trade capture report has booked the trade, and it stands."""
        legs = [leg for _, match in self._about(verdict, date) if match.published for leg in verdict.tied(match)]
        return any(leg.state == "live" and (leg.source == tags.TRADE_REPORT or leg.paired) for leg in legs)

    def held_back(self, symbol: str, ids: Sequence[str], today: dt.date) -> list[tuple[dt.date, Verdict]]:
        """The verdicts that keep out a reported trade with one of these ids, with their days."""
        return [
            (date, each) for date in self._recent(today) for each in self._days[date].verdicts.with_ids(symbol, ids)
        ]

    def lift(self, words: Sequence[Word], symbol: str, ids: Sequence[str], cause: Cause) -> bool:
        """Ends the verdicts with these words on a trade. Returns whether there was one."""
        is_lifted = False
        for date, verdict in self.held_back(symbol, ids, values.business_date(cause.sent)):
            if verdict.word in words and not are_of_two_trades(verdict.ids, ids):
                verdict.word = "regular"
                is_lifted = True
                if verdict.told:
                    text = f"trade {shown(id_value(ids[0]))} is accepted, and counts after all"
                    self._remarks.doubt(cause.message, text, "Do not send it yourself. If you did, cancel yours.")
                for series, match in self._about(verdict, date):
                    series.publish(match, cause, amends=True)
        return is_lifted

    def find(
        self, symbol: str, ids: Sequence[str], roles: Sequence[Role], today: dt.date, said: dt.date | None = None
    ) -> tuple[SeriesTrades, list[tuple[Match, Leg]]] | None:
        """The legs with the first of these ids that is known, on the latest day. An empty symbol is any."""
        for date in [said] if said and said < today else self._recent(today):
            among = self._among(symbol, date)
            for wanted in ids:
                found = [(series, legs) for series in among if (legs := series.with_id(wanted, roles))]
                if len(found) == 1:
                    return found[0]
                if found:
                    return None
        return None

    def fills_without_prints(self) -> int:
        """The number of trades that only a drop copy told of, in the series that have prints."""
        total = 0
        for series in (series for day in self._days.values() for series in day.series.values() if series.has_fills):
            printed = [any(leg.role == "print" for leg in each.legs) for each in series.matches if each.published]
            total += printed.count(False) if any(printed) else 0
        return total
