"""Corrections and busts in a drop copy."""

from collections.abc import Sequence
from decimal import Decimal

from msgspec.structs import replace

from cierre.feeds.fix import tags, values
from cierre.feeds.fix.instruments import unnamed
from cierre.feeds.fix.ledger import Cause, Ledger, SeriesTrades
from cierre.feeds.fix.matches import Leg, Match, Role
from cierre.feeds.fix.messages import Fields, Message
from cierre.feeds.fix.remarks import Passed, Remarks, Unreadable
from cierre.feeds.fix.sides import BOTH, LegReader, account_of, has_role, ids_of, references_of, role_of
from cierre.text import shown

#: In place of a tag, among the ids of a leg: the report that busted it.
_BUSTED_BY = "bust"


class Amendments:
    def __init__(self, ledger: Ledger, remarks: Remarks, legs: LegReader) -> None:
        self._ledger = ledger
        self._remarks = remarks
        self._legs = legs

    def _targets(
        self, message: Message, side: Fields, symbol: str, cause: Cause, roles: Sequence[Role]
    ) -> tuple[SeriesTrades, list[tuple[Match, Leg]]] | None:
        said = values.date(side[tags.TRADE_DATE], tags.TRADE_DATE) if tags.TRADE_DATE in side else None
        today = values.business_date(cause.sent)
        references = references_of(side)
        # A reference is exact. Without one, the report may repeat the ids of what it amends.
        own = ids_of(side, (tags.TRADE_ID, tags.EXECUTION_ID, tags.REPORT_ID, tags.MATCH_ID))
        return self._ledger.find(symbol, references, roles, today, said) or self._ledger.find(
            symbol, ids_of(side, (tags.TRADE_ID,)) if tags.EXECUTION_REFERENCE in side else own, roles, today, said
        )

    def _misstated(
        self, side: Fields, symbol: str, cause: Cause, alone: bool
    ) -> tuple[SeriesTrades, list[tuple[Match, Leg]]] | None:
        """A fill whose side or series is corrected. Those may share ids, so the account must agree too."""
        places = [(symbol, BOTH)] if alone else []
        for where, roles in (*places, ("", [role_of(side)] if has_role(side) else BOTH)):
            found = self._ledger.find(where, references_of(side), roles, values.business_date(cause.sent))
            if found and any(account_of(side) in (None, leg.account) for _, leg in found[1]):
                return found
        return None

    def apply(self, message: Message, sides: list[Fields], symbol: str, cause: Cause, busts: bool) -> None:
        is_report = message.type == tags.TRADE_REPORT
        changes: list[tuple[SeriesTrades, Match, Leg, Leg | None]] = []
        unknown = []
        added = []
        for side in sides:
            # A reversal (487=4) may give the sides the other way round.
            named = has_role(side) and side.get(tags.REPORT_TRANSACTION) != "4"
            found = self._targets(message, side, symbol, cause, [role_of(side)] if named else BOTH)
            if found is None and len(sides) == 1 and tags.REPORT_REFERENCE in side:  # The side was the mistake.
                found = self._targets(message, side, symbol, cause, BOTH)
            if found is None and not busts:
                found = self._misstated(side, symbol, cause, len(sides) == 1)
            if found is None:
                unknown.append(side)
                continue
            series, legs = found
            own = ids_of(side, (tags.REPORT_ID if is_report else tags.EXECUTION_ID,))
            if (
                not busts
                and own
                and any(own[0] in leg.ids for _, leg in legs if leg.state == "gone")
                and (references_of(side) and own[0] not in references_of(side))
            ):
                continue  # An earlier correction, sent again.
            marks = [f"{_BUSTED_BY}={side[tags.REPORT_ID]}"] if busts and is_report and own else []
            if marks and any(marks[0] in leg.ids and leg.busted for _, leg in legs):
                continue  # Sent again, it must not bust what has since been booked under the same id.
            live = [(match, leg) for match, leg in legs if leg.state == "live"]
            for _, was in live:
                was.ids += tuple(marks)
            if not is_report and named and len(live) > 1:
                live = [self._one_of(live, side)]
            for place, (match, was) in enumerate(live):
                is_first = place == 0 or not named
                leg = self._legs.read(message, side, cause, was) if not busts and is_first else None
                if not any(was is each[2] for each in changes):
                    changes.append((series, match, was, leg))
                elif leg:
                    added.append(leg)
                report = was.id_in(tags.REPORT_ID)
                for other in match.legs if is_report and report else ():
                    # The other side of the same report goes with it, or takes its new price and quantity.
                    if other.state == "live" and report in other.ids and len(sides) == 1 and other.role != was.role:
                        twin = leg and replace(other, price=leg.price, quantity=leg.quantity, ids=other.ids + own)
                        if not any(other is each for _, each in live):
                            changes.append((series, match, other, twin))
        if changes:
            added += [
                replace(self._legs.read(message, side, cause), ts=changes[0][2].ts) for side in unknown if not busts
            ]
            self._apply(changes, added, symbol, cause)
        elif len(unknown) == len(sides):
            self._amend_unknown(message, sides, symbol, cause, busts)
        else:
            self._remarks.passed[Passed.repeat] += 1

    @staticmethod
    def _one_of(live: list[tuple[Match, Leg]], side: Fields) -> tuple[Match, Leg]:
        alike = [pair for pair in live if account_of(side) in (None, pair[1].account)]
        if len(alike) > 1 and tags.LAST_QUANTITY in side:
            quantity = values.whole(side[tags.LAST_QUANTITY], tags.LAST_QUANTITY)
            alike = [pair for pair in alike if pair[1].quantity == quantity]
        if len({(leg.account, leg.price, leg.quantity) for _, leg in alike}) != 1:
            raise Unreadable("several fills have the id of the one that is amended, and tag 19 does not say which")
        return alike[-1]

    def _apply(
        self, changes: list[tuple[SeriesTrades, Match, Leg, Leg | None]], added: list[Leg], symbol: str, cause: Cause
    ) -> None:
        for series, match in {id(match): (series, match) for series, match, _, _ in changes}.values():
            old = [was for _, each, was, _ in changes if each is match]
            new = [leg for _, each, _, leg in changes if each is match and leg and leg.quantity]
            new = new + [leg for leg in added if leg.quantity]
            added = []
            if new and symbol not in ("", series.symbol):
                series.bust(match, old, cause)
                right = self._ledger.series(symbol, series.date)
                right.publish(right.add(new, right.match_for(new[0])), cause)
            elif new:
                for leg in old:
                    leg.state = "gone"
                series.publish(series.add(new, match), cause)
            else:
                series.bust(match, old, cause)

    def _amend_unknown(self, message: Message, sides: list[Fields], symbol: str, cause: Cause, busts: bool) -> None:
        """Its trade is in an earlier log, or still to come."""
        body = sides[0]
        if not (ids := ids_of(body, (tags.TRADE_ID, tags.MATCH_ID)) + references_of(body) or ids_of(body)):
            raise Unreadable("a trade is corrected or busted, but no id says which")
        if not symbol:
            raise unnamed()
        name = ids[0].partition("=")[2]
        today = values.business_date(cause.sent)
        date = values.date(body[tags.TRADE_DATE], tags.TRADE_DATE) if tags.TRADE_DATE in body else today
        legs = [] if busts else [self._legs.read(message, side, cause) for side in sides]
        if any(values.business_date(leg.ts) > date for leg in legs):
            raise Unreadable(f"a trade of {date} is corrected, and the log does not show it")
        series = self._ledger.series(symbol, values.business_date(legs[0].ts) if legs else min(date, today))
        text = f"trade {shown(name)} is {'busted' if busts else 'corrected'}, and the log has not shown it"
        self._remarks.doubt(message, text, "That id is cancelled. Check that the trade does not stand under another.")
        series.cancel_unknown(name, cause, series.date < today)
        series.reserve(name)
        gone = [
            Leg(role, name, cause.sent, Decimal(0), 0, "regular", ids, message.type, state="gone", busted=busts)
            for role in ([role_of(side) for side in sides] if has_role(body) else BOTH)
        ]
        series.add(gone, None)
        if legs := [replace(leg, name=name, ids=tuple(dict.fromkeys(leg.ids + ids))) for leg in legs if leg.quantity]:
            series.publish(series.add(legs, series.match_for(legs[0])), cause)
