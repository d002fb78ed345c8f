"""Corrections and busts in a drop copy."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple, TypeAlias

from msgspec.structs import replace

from cierre.feeds.fix import tags, values
from cierre.feeds.fix.instruments import unnamed
from cierre.feeds.fix.ledger import Cause, Ledger, SeriesTrades
from cierre.feeds.fix.matches import Leg, Match, Role
from cierre.feeds.fix.messages import Fields, Message
from cierre.feeds.fix.remarks import Passed, Remarks, Unreadable
from cierre.feeds.fix.sides import BOTH, LegReader, account_of, has_role, ids_of, references_of, role_of
from cierre.feeds.fix.verdicts import Verdict
from cierre.feeds.two_times import SKEW
from cierre.rules.calendar import DAY
from cierre.text import shown

#: In place of a tag, among the ids of a leg: the report that busted it.
_BUSTED_BY = "bust"


class Amendment(NamedTuple):
    """A report that corrects or busts a trade."""

    message: Message
    sides: list[Fields]
    #: Empty if the report names no instrument.
    symbol: str
    cause: Cause
    busts: bool

    @property
    def is_trade_report(self) -> bool:
        return self.message.type == tags.TRADE_REPORT

    @property
    def has_one_side(self) -> bool:
        return len(self.sides) == 1

    def own_ids(self, side: Fields) -> tuple[str, ...]:
        """The id of this report itself, if it has one."""
        return ids_of(side, (tags.REPORT_ID if self.is_trade_report else tags.EXECUTION_ID,))

    def bust_marks(self, side: Fields) -> tuple[str, ...]:
        """What a trade report leaves among the ids of the legs that it busts, so that its repeat is known."""
        if self.busts and self.is_trade_report and tags.REPORT_ID in side:
            return (f"{_BUSTED_BY}={side[tags.REPORT_ID]}",)
        return ()


#: The legs that one side of an amendment refers to, and their series.
_Found: TypeAlias = tuple[SeriesTrades, list[tuple[Match, Leg]]]


class _Change(NamedTuple):
    series: SeriesTrades
    match: Match
    old: Leg
    #: None if nothing takes its place.
    new: Leg | None


@dataclass
class _Plan:
    """What an amendment does to the ledger. Every side is read before any trade is published."""

    changes: list[_Change] = field(default_factory=list)
    #: Legs that replace none, such as a further allocation of a side.
    added: list[Leg] = field(default_factory=list)

    def include(self, change: _Change) -> None:
        """A leg is replaced only once. A second replacement for it is added beside the first."""
        if not any(change.old is each.old for each in self.changes):
            self.changes.append(change)
        elif change.new:
            self.added.append(change.new)


def _gives_role(side: Fields) -> bool:
    """Whether tag 54 can be believed. A reversal (487=4, 700=Y) may give the sides the other way round."""
    return has_role(side) and side.get(tags.REPORT_TRANSACTION) != "4" and side.get(tags.REVERSAL) != "Y"


def _is_sent_again(amendment: Amendment, side: Fields, legs: list[Leg]) -> bool:
    if amendment.busts:  # Sent again, a bust must not take what has since been booked under the same id.
        return any(mark in leg.ids and leg.busted for mark in amendment.bust_marks(side) for leg in legs)
    own = amendment.own_ids(side)
    references = references_of(side)
    if not own or not references or own[0] in references:
        return False
    return any(own[0] in leg.ids for leg in legs if leg.state == "gone")  # A later amendment has replaced it.


def _likeness(side: Fields, leg: Leg) -> tuple[bool, bool, bool]:
    return (
        leg.order is not None and leg.order == side.get(tags.ORDER_ID),
        leg.account is not None and leg.account == account_of(side),
        side.get(tags.LAST_QUANTITY) == str(leg.quantity),
    )


def _the_fill_meant(live: list[tuple[Match, Leg]], side: Fields) -> tuple[Match, Leg]:
    """An execution report amends one fill. Of several with its id, the account and the quantity tell which."""
    alike = [(match, leg) for match, leg in live if account_of(side) in (None, leg.account)]
    if len(alike) > 1 and tags.LAST_QUANTITY in side:
        quantity = values.whole(side[tags.LAST_QUANTITY], tags.LAST_QUANTITY)
        alike = [(match, leg) for match, leg in alike if leg.quantity == quantity]
    if len({(leg.account, leg.price, leg.quantity) for _, leg in alike}) != 1:
        raise Unreadable("several fills have the id of the one that is amended, and tag 19 does not say which")
    return alike[-1]


def _changes_to_opposites(change: _Change, own_ids: tuple[str, ...]) -> list[_Change]:
    """The other side of the same trade report goes with a leg, or takes its new price and quantity."""
    series, match, old, new = change
    report = old.id_in(tags.REPORT_ID)
    changes = []
    for other in match.legs:
        if other.state == "live" and other.role != old.role and report in other.ids:
            restated = new and replace(other, price=new.price, quantity=new.quantity, ids=other.ids + own_ids)
            changes.append(_Change(series, match, other, restated))
    return changes


class Amendments:
    def __init__(self, ledger: Ledger, remarks: Remarks, legs: LegReader) -> None:
        self._ledger = ledger
        self._remarks = remarks
        self._legs = legs

    def apply(self, amendment: Amendment) -> None:
        plan = _Plan()
        unknown = []
        takes_back_a_bust = False
        for side in amendment.sides:
            found = self._find(amendment, side)
            mark = f"{_BUSTED_BY}={side.get(tags.REPORT_REFERENCE)}"
            is_another = mark not in amendment.bust_marks(side)
            takes_back_a_bust |= is_another and any(mark in leg.ids for _, leg in (found[1] if found else ()))
            if found is None:
                unknown.append(side)
            elif not _is_sent_again(amendment, side, [leg for _, leg in found[1]]):
                self._plan_side(amendment, side, found, plan)
        if plan.changes:
            self._doubt_what_stays(amendment, plan)
            self._plan_new_sides(amendment, unknown, plan)
            self._carry_out(amendment, plan)
        elif len(unknown) == len(amendment.sides):
            self._amend_unknown(amendment)
        elif takes_back_a_bust:
            remedy = "The trade stays busted. If it stands again, send it yourself."
            self._remarks.doubt(amendment.message, "a report amends the bust or reversal of a trade", remedy)
        else:
            self._remarks.passed[Passed.repeat] += 1

    def _doubt_what_stays(self, amendment: Amendment, plan: _Plan) -> None:
        """A correction changes neither the trade's time nor its print."""
        message = amendment.message
        _, match, old, new = plan.changes[0]
        if new is None:
            return
        said = self._legs.dialect.transacted(message.body) or old.ts
        # Many venues give in tag 60 the time of the correction itself.
        if abs(said - old.ts) >= dt.timedelta(seconds=1) and amendment.cause.sent - said > SKEW:
            text = f"a correction gives trade {shown(old.name)} another time (tag 60)"
            self._remarks.doubt(message, text, "It keeps its first time. If that was wrong, correct it yourself.")
        prints = [leg.quantity for leg in match.legs if leg.role == "print" and leg.state == "live"]
        if 0 < new.quantity < old.quantity <= sum(prints):
            text = f"the drop copy makes trade {shown(old.name)} smaller, and its print stands"
            remedy = "The rest counts with no accounts. Unless market data corrects it too, cancel that."
            self._remarks.doubt(message, text, remedy)

    def _find(self, amendment: Amendment, side: Fields) -> _Found | None:
        found = self._find_by_id(amendment, side, [role_of(side)] if _gives_role(side) else BOTH)
        if found is None and amendment.has_one_side and tags.REPORT_REFERENCE in side:  # The side was the mistake.
            found = self._find_by_id(amendment, side, BOTH)
        if found is None and not amendment.busts:
            found = self._find_misstated(amendment, side)
        return found and (self._find_rebooked(amendment, side, found) or found)

    def _find_rebooked(self, amendment: Amendment, side: Fields, found: _Found) -> _Found | None:
        """A new trade report may refer to a trade's first report, although it was busted and booked again since."""
        series, legs = found
        if not (amendment.is_trade_report and amendment.own_ids(side)) or any(leg.state == "live" for _, leg in legs):
            return None
        roles = [*{leg.role for _, leg in legs}]
        again = [pair for each in ids_of(side, (tags.TRADE_ID,)) for pair in series.with_id(each, roles)]
        live = [leg for _, leg in again if leg.state == "live"]
        if not live or _is_sent_again(amendment, side, [leg for _, leg in again]):
            return None
        text = f"a report amends trade {shown(live[0].name)}, and refers to it as it was before it was booked again"
        self._remarks.doubt_once(amendment.message, text, "What was booked again is amended. Check that.")
        return series, again

    def _find_by_id(self, amendment: Amendment, side: Fields, roles: Sequence[Role]) -> _Found | None:
        said = values.date(side[tags.TRADE_DATE], tags.TRADE_DATE) if tags.TRADE_DATE in side else None
        today = values.business_date(amendment.cause.sent)
        references = references_of(side)
        # A reference is exact. Without one, the report may repeat the ids of what it amends.
        repeated = ids_of(side, (tags.TRADE_ID, tags.EXECUTION_ID, tags.REPORT_ID, tags.MATCH_ID))
        if tags.EXECUTION_REFERENCE in side:
            repeated = ids_of(side, (tags.TRADE_ID,))
        for ids in (references, repeated):
            if found := self._ledger.find(amendment.symbol, ids, roles, today, said):
                day_before = found[0].date - DAY
                earlier = None if said else self._ledger.find(amendment.symbol, ids, roles, day_before)
                return self._of_two_days(amendment, side, found, earlier) if earlier else found
        return None

    def _of_two_days(self, amendment: Amendment, side: Fields, latest: _Found, earlier: _Found) -> _Found:
        """Ids may start again each day. With no tag 75, the account, the order and the quantity tell the day."""
        likeness = [max(_likeness(side, leg) for _, leg in each[1]) for each in (latest, earlier)]
        if likeness[0][:2] == likeness[1][:2]:  # The quantity may be what is corrected.
            text = f"trade {shown(latest[1][0][1].name)} is amended, and both {earlier[0].date} and {latest[0].date}"
            remedy = "That of its quantity, or else the later, is taken. If that is wrong, give its date in tag 75."
            self._remarks.doubt(amendment.message, f"{text} have that id", remedy)
        return earlier if likeness[1] > likeness[0] else latest

    def _find_misstated(self, amendment: Amendment, side: Fields) -> _Found | None:
        """A fill whose side or series is corrected. Those may share ids, so the account must agree too."""
        on_either_side = [(amendment.symbol, BOTH)] if amendment.has_one_side else []
        in_any_series = ("", [role_of(side)] if has_role(side) else BOTH)
        for symbol, roles in (*on_either_side, in_any_series):
            found = self._ledger.find(symbol, references_of(side), roles, values.business_date(amendment.cause.sent))
            if found and any(account_of(side) in (None, leg.account) for _, leg in found[1]):
                return found
        return None

    def _plan_side(self, amendment: Amendment, side: Fields, found: _Found, plan: _Plan) -> None:
        series, legs = found
        live = [(match, leg) for match, leg in legs if leg.state == "live"]
        for _, leg in live:
            leg.ids += amendment.bust_marks(side)
        if not amendment.is_trade_report and _gives_role(side) and len(live) > 1:
            live = [_the_fill_meant(live, side)]
        for place, (match, old) in enumerate(live):
            # A side that was allocated has several legs, and its correction stands for them all.
            is_restated = not amendment.busts and (place == 0 or not _gives_role(side))
            new = self._legs.read(amendment.message, side, amendment.cause, old) if is_restated else None
            if new:  # What this refers to is replaced, even if that is still to come.
                old.ids += tuple(each for each in references_of(side) if each not in old.ids)
            change = _Change(series, match, old, new)
            plan.include(change)
            if amendment.is_trade_report and amendment.has_one_side:
                opposites = _changes_to_opposites(change, amendment.own_ids(side))
                plan.changes += [each for each in opposites if not any(each.old is leg for _, leg in live)]

    def _plan_new_sides(self, amendment: Amendment, sides: list[Fields], plan: _Plan) -> None:
        """A correction may give a side that the trade lacked, which takes the trade's time."""
        if not amendment.busts:
            ts = plan.changes[0].old.ts
            plan.added += [replace(self._legs.read(amendment.message, side, amendment.cause), ts=ts) for side in sides]

    def _carry_out(self, amendment: Amendment, plan: _Plan) -> None:
        cause = amendment.cause
        added = plan.added
        for series, match in {id(each.match): (each.series, each.match) for each in plan.changes}.values():
            changes = [each for each in plan.changes if each.match is match]
            old = [each.old for each in changes]
            new = [leg for leg in (*(each.new for each in changes), *added) if leg and leg.quantity]
            added = []  # They join the first match alone.
            if not new:
                series.bust(match, old, cause)
            elif amendment.symbol in ("", series.symbol):
                for leg in old:
                    leg.state = "gone"
                series.publish(series.add(new, match), cause, amends=True)
            else:
                series.bust(match, old, cause)
                right = self._ledger.series(amendment.symbol, series.date)
                right.publish(right.add(new, right.match_for(new[0])), cause, amends=True)

    def _stay_out(
        self, amendment: Amendment, name: str, ids: tuple[str, ...], held_back: list[tuple[dt.date, Verdict]]
    ) -> None:
        """The trade was never booked. Later messages may refer to it by this one's ids, and at its new price."""
        date, verdict = held_back[0]
        word = "busted" if amendment.busts else verdict.word
        known_by = (*verdict.ids, *ids, *ids_of(amendment.sides[0]))
        self._ledger.judge(replace(verdict, word=word, ids=known_by, price=None, told=[]), date, amendment.cause)
        warns = not amendment.busts or any(each.word == "unknown" for _, each in held_back)
        self._remarks.amends_left_out(amendment.message, name, warns)

    def _amend_unknown(self, amendment: Amendment) -> None:
        """The trade that is amended is in an earlier log, or still to come."""
        message, sides, symbol, cause, busts = amendment
        body = sides[0]
        if not (ids := ids_of(body, (tags.TRADE_ID, tags.MATCH_ID)) + references_of(body) or ids_of(body)):
            raise Unreadable("a trade is corrected or busted, but no id says which")
        name = ids[0].partition("=")[2]
        today = values.business_date(cause.sent)
        held_back = self._ledger.held_back(symbol, ids, today)
        # A trade that is only known from its dispute or its package may have been booked from an earlier log.
        if held_back and not (busts and any(each.word == "disputed" or not each.symbol for _, each in held_back)):
            self._stay_out(amendment, name, ids, held_back)
            return
        if not symbol:
            raise unnamed()
        date = values.date(body[tags.TRADE_DATE], tags.TRADE_DATE) if tags.TRADE_DATE in body else today
        legs = [] if busts else [self._legs.read(message, side, cause) for side in sides]
        if any(values.business_date(leg.ts) > date for leg in legs):
            raise Unreadable(f"a trade of {date} is corrected, and the log does not show it")
        series = self._ledger.series(symbol, values.business_date(legs[0].ts) if legs else min(date, today))
        if not (busts and series.has_print(name)):
            text = f"trade {shown(name)} is {'busted' if busts else 'corrected'}, and the log has not shown it"
            remedy = "That id is cancelled. Check that the trade does not stand under another, and check its time."
            self._remarks.doubt(message, text, remedy)
            series.cancel_unknown(name, cause, series.date < today)
        series.reserve(name)
        gone = [
            Leg(role, name, cause.sent, Decimal(0), 0, "regular", ids, message.type, state="gone", busted=busts)
            for role in ([role_of(side) for side in sides] if has_role(body) else BOTH)
        ]
        series.add(gone, None)
        if busts:
            series.judge("busted", gone[0], cause)
        if legs := [replace(leg, name=name, ids=tuple(dict.fromkeys(leg.ids + ids))) for leg in legs if leg.quantity]:
            series.publish(series.add(legs, series.match_for(legs[0])), cause, amends=True)
