"""Execution reports (35=8) and trade capture reports (35=AE), which are what names accounts."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Literal, TypeAlias

from msgspec.structs import replace

from cierre.feeds.fix import tags, values
from cierre.feeds.fix.instruments import unnamed
from cierre.feeds.fix.ledger import Cause, Ledger, SeriesTrades
from cierre.feeds.fix.matches import Leg, Match, Role
from cierre.feeds.fix.messages import Fields, Message
from cierre.feeds.fix.remarks import Passed, Remarks, Unreadable
from cierre.feeds.fix.trade_types import kind_of
from cierre.text import shown

Meaning: TypeAlias = Literal["fill", "correction", "bust"]

_ROLES: dict[str, Role] = {"1": "buy", "3": "buy", "2": "sell", "4": "sell", "5": "sell", "6": "sell"}
_BOTH: tuple[Role, ...] = ("buy", "sell")
#: In the order in which they name a trade.
_IDS = (tags.TRADE_ID, tags.MATCH_ID, tags.EXECUTION_ID, tags.REPORT_ID)
_REFERENCES = {
    tags.EXECUTION_REFERENCE: tags.EXECUTION_ID,
    tags.REPORT_REFERENCE: tags.REPORT_ID,
    tags.ORIGINAL_TRADE_ID: tags.TRADE_ID,
}
#: TradeReportTransType. FIX 4.3 has letters.
_TRANSACTIONS: dict[str, Meaning] = {"0": "fill", "N": "fill", "3": "fill", "2": "correction", "R": "correction"}
_TRANSACTIONS.update((code, "bust") for code in "1C45")
#: TradeReportType. The rest are alleged, declined, pended or disputed.
_REPORTS: dict[str, Meaning] = {"0": "fill", "2": "fill", "4": "correction", "5": "correction", "18": "correction"}
_REPORTS.update((code, "bust") for code in "67")


def meaning_of(message: Message) -> Meaning | None:
    """None for a report that changes no trade."""
    body = message.body
    execution = body.get(tags.EXECUTION_TYPE)
    if message.type == tags.EXECUTION_REPORT:
        transaction = body.get(tags.TRANSACTION_TYPE)
        if transaction == "3" or execution == "I":
            return None
        if transaction == "1" or execution == "H":
            return "bust"
        if transaction == "2" or execution == "G":
            return "correction"
        return "fill" if (execution or body.get(tags.ORDER_STATUS)) in ("F", "1", "2") else None
    transaction, report = body.get(tags.REPORT_TRANSACTION, "0"), body.get(tags.REPORT_TYPE, "0")
    if transaction not in _TRANSACTIONS:
        raise Unreadable(f"tag 487 is {shown(transaction)}, which FIX does not define")
    if report not in _REPORTS and not (report.isdecimal() and len(report) < 3):
        raise Unreadable(f"tag 856 is {shown(report)}, which FIX does not define")
    status = body.get(tags.REPORT_STATUS)
    # TrdRptStatus: rejected, or pending as new, as a cancellation or as a replacement.
    if report not in _REPORTS or status in ("1", "4", "5", "6") or execution == "8":
        return None
    said = _TRANSACTIONS[transaction], _REPORTS[report]
    if "bust" in said or execution in ("H", "4") or status == "2":
        return "bust"
    return "correction" if "correction" in said or execution in ("G", "5") else "fill"


def _sides(message: Message) -> list[Fields]:
    """Each side's fields, over those of the whole report."""
    sides = []
    for entry in message.entries or [{}]:
        side = message.body | entry
        if len(message.entries) > 1:
            side = {tag: side[tag] for tag in side if tag in entry or tag not in (tags.ACCOUNT, tags.PARTY)}
        if tags.SIDE_EXECUTION_ID in side:
            side[tags.EXECUTION_ID] = side[tags.SIDE_EXECUTION_ID]
        if tags.SIDE_QUANTITY in side:
            side[tags.LAST_QUANTITY] = side[tags.SIDE_QUANTITY]
        sides.append(side)
    roles = [_ROLES.get(side.get(tags.SIDE, "")) for side in sides]
    if any(role and roles.count(role) > 1 and tags.SIDE_QUANTITY not in sides[at] for at, role in enumerate(roles)):
        raise Unreadable("several accounts share a side, and tag 1009 does not give each one's quantity")
    return sides


def _role(side: Fields) -> Role:
    if (code := values.required(side, tags.SIDE)) not in _ROLES:
        raise Unreadable(f"tag 54 is {shown(code)}, which is neither a purchase nor a sale")
    return _ROLES[code]


def _account(side: Fields) -> str | None:
    return values.name(side, tags.ACCOUNT) or values.name(side, tags.PARTY)


def _ids(side: Fields, among: Sequence[str] = _IDS) -> tuple[str, ...]:
    return tuple(f"{tag}={values.name(side, tag)}" for tag in among if tag in side)


def _references(side: Fields) -> tuple[str, ...]:
    return tuple(f"{named}={values.name(side, tag)}" for tag, named in _REFERENCES.items() if tag in side)


def _same_fill(leg: Leg, other: Leg, timed: bool) -> bool:
    """Whether two reports tell of one side of one trade, as an order's session and its drop copy do."""
    if other.role != leg.role or not (shared := {each.partition("=")[0] for each in leg.ids if each in other.ids}):
        return False
    own_id_shared = bool(shared & {tags.EXECUTION_ID, tags.REPORT_ID})
    if not other.quantity:
        return (own_id_shared or tags.TRADE_ID in shared) and (leg.ts <= other.ts or not timed)
    if (other.price, other.quantity) != (leg.price, leg.quantity):
        return False
    if leg.account and other.account and leg.account != other.account and tags.EXECUTION_ID not in shared:
        return False
    if own_id_shared:
        return (
            len(shared) > 1 or not timed or abs((leg.ts - other.ts).total_seconds()) < 1 or leg.source != other.source
        )
    if leg.id_in(tags.EXECUTION_ID) and other.id_in(tags.EXECUTION_ID):
        return False
    if leg.id_in(tags.TRADE_ID) and other.id_in(tags.TRADE_ID):
        return tags.TRADE_ID in shared
    return leg.source != other.source


class DropCopies:
    def __init__(self, ledger: Ledger, remarks: Remarks, scale: Decimal) -> None:
        self._ledger, self._remarks, self._scale = ledger, remarks, scale

    def read(self, message: Message, meaning: Meaning, symbol: str, cause: Cause) -> None:
        sides = _sides(message)
        if meaning == "fill":
            self._fill(message, sides, symbol, cause)
        else:
            self._amend(message, sides, symbol, cause, meaning == "bust")

    def _leg(self, message: Message, side: Fields, cause: Cause, was: Leg | None = None) -> Leg:
        """A correction's own time is not the trade's, which stays."""
        price, quantity = (was.price, was.quantity) if was else (Decimal(0), 0)
        if tags.LAST_QUANTITY in side or not was:
            quantity = values.whole(values.required(side, tags.LAST_QUANTITY), tags.LAST_QUANTITY)
        if quantity and (tags.LAST_PRICE in side or not was):
            price = values.price(values.required(side, tags.LAST_PRICE), tags.LAST_PRICE, self._scale)
        kind, ids = kind_of(side, message, self._remarks, was.kind if was else "regular"), _ids(side)
        if was:
            role = _role(side) if tags.SIDE in side else was.role
            ids, account = tuple(dict.fromkeys(was.ids + ids)), _account(side) or was.account
            return Leg(role, was.name, was.ts, price, quantity, kind, ids, message.type, account)
        ts = values.timestamp(side[tags.TRANSACTED], tags.TRANSACTED) if tags.TRANSACTED in side else cause.sent
        name = ids[0].partition("=")[2] if ids else cause.serial
        return Leg(_role(side), name, ts, price, quantity, kind, ids, message.type, _account(side))

    def _fill(self, message: Message, sides: list[Fields], symbol: str, cause: Cause) -> None:
        legs = [leg for side in sides if (leg := self._leg(message, side, cause)).quantity]
        if not legs:
            self._remarks.passed[Passed.not_a_fill] += 1
            return
        if not symbol:
            raise unnamed()
        body, series = message.body, self._ledger.series(symbol, values.business_date(legs[0].ts))
        if tags.TRADE_DATE in body and values.date(body[tags.TRADE_DATE], tags.TRADE_DATE) < series.date:
            # Sent again on a later day, or entered late. Either way it is not a trade of today's.
            date = values.date(body[tags.TRADE_DATE], tags.TRADE_DATE)
            if not self._ledger.find(symbol, legs[0].ids, [legs[0].role], series.date, date):
                raise Unreadable(f"the trade is of {date} (tag 75), and tag 60 does not give its time on that day")
            self._remarks.passed[Passed.repeat] += 1
            return
        if message.type == tags.TRADE_REPORT and tags.REPORT_REFERENCE in body:  # It accepts an earlier report.
            legs = [replace(leg, ids=(*leg.ids, f"{tags.REPORT_ID}={body[tags.REPORT_REFERENCE]}")) for leg in legs]
        new = [leg for leg in legs if not self._is_repeat(message, series, leg, cause)]
        if not new:
            self._remarks.passed[Passed.repeat] += 1
            return
        if not any(leg.account for leg in legs):
            text = "fills name no account, in tag 1 or as a party of role 24 or 38"
            self._remarks.doubt_once(message, text, "They count for the price, and move no position.")
        match = next(filter(None, map(series.match_for, new)), None)
        series.publish(series.add(new, match), cause)

    def _is_repeat(self, message: Message, series: SeriesTrades, leg: Leg, cause: Cause) -> bool:
        known = [pair for each in leg.ids for pair in series.with_id(each, [leg.role])]
        for match, other in reversed(known):
            if _same_fill(leg, other, tags.TRANSACTED in message.body):
                series.alias(match, other, leg.ids)
                if other.state == "live" and leg.account and not other.account:
                    other.account = leg.account
                    series.publish(match, cause)
                elif other.state == "live" and leg.account not in (None, other.account):
                    text = f"fill {shown(leg.name)} comes again with another account"
                    self._remarks.doubt(message, text, "The first stands. If it is wrong, cancel it and send this.")
                return True
        own = _ids(message.body, (tags.EXECUTION_ID, tags.REPORT_ID))
        if any(each in other.ids for _, other in known for each in own):
            text = f"fill {shown(leg.name)} comes again as new, with other contents"
            self._remarks.doubt(message, text, "Both count. If they are one trade, cancel the first.")
        return False

    def _targets(
        self, message: Message, side: Fields, symbol: str, cause: Cause, roles: Sequence[Role]
    ) -> tuple[SeriesTrades, list[tuple[Match, Leg]]] | None:
        said = values.date(side[tags.TRADE_DATE], tags.TRADE_DATE) if tags.TRADE_DATE in side else None
        today, references = values.business_date(cause.sent), _references(side)
        # A reference is exact. Without one, the report may repeat the ids of what it amends.
        own = _ids(side, (tags.TRADE_ID, tags.EXECUTION_ID, tags.REPORT_ID, tags.MATCH_ID))
        return self._ledger.find(symbol, references, roles, today, said) or self._ledger.find(
            symbol, _ids(side, (tags.TRADE_ID,)) if tags.EXECUTION_REFERENCE in side else own, roles, today, said
        )

    def _amend(self, message: Message, sides: list[Fields], symbol: str, cause: Cause, busts: bool) -> None:
        is_report = message.type == tags.TRADE_REPORT
        changes: list[tuple[SeriesTrades, Match, Leg, Leg | None]] = []
        unknown, added = [], []
        for side in sides:
            # A reversal (487=4) may give the sides the other way round.
            named = tags.SIDE in side and side.get(tags.REPORT_TRANSACTION) != "4"
            found = self._targets(message, side, symbol, cause, [_role(side)] if named else _BOTH)
            if found is None and len(sides) == 1 and tags.REPORT_REFERENCE in side:  # The side was the mistake.
                found = self._targets(message, side, symbol, cause, _BOTH)
            if found is None:
                unknown.append(side)
                continue
            series, legs = found
            own = _ids(side, (tags.REPORT_ID if is_report else tags.EXECUTION_ID,))
            if (
                not busts
                and own
                and any(own[0] in leg.ids for _, leg in legs if leg.state == "gone")
                and (_references(side) and own[0] not in _references(side))
            ):
                continue  # An earlier correction, sent again.
            live = [(match, leg) for match, leg in legs if leg.state == "live"]
            if not is_report and named and len(live) > 1:
                live = [self._one_of(live, side)]
            for place, (match, was) in enumerate(live):
                is_first = place == 0 or not named
                leg = self._leg(message, side, cause, was) if not busts and is_first else None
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
            added += [replace(self._leg(message, side, cause), ts=changes[0][2].ts) for side in unknown if not busts]
            self._apply(changes, added, cause)
        elif len(unknown) == len(sides):
            self._amend_unknown(message, sides, symbol, cause, busts)
        else:
            self._remarks.passed[Passed.repeat] += 1

    @staticmethod
    def _one_of(live: list[tuple[Match, Leg]], side: Fields) -> tuple[Match, Leg]:
        alike = [pair for pair in live if _account(side) in (None, pair[1].account)]
        if len(alike) > 1 and tags.LAST_QUANTITY in side:
            quantity = values.whole(side[tags.LAST_QUANTITY], tags.LAST_QUANTITY)
            alike = [pair for pair in alike if pair[1].quantity == quantity]
        if len({(leg.account, leg.price, leg.quantity) for _, leg in alike}) != 1:
            raise Unreadable("several fills have the id of the one that is amended, and tag 19 does not say which")
        return alike[-1]

    @staticmethod
    def _apply(changes: list[tuple[SeriesTrades, Match, Leg, Leg | None]], added: list[Leg], cause: Cause) -> None:
        for series, match in {id(match): (series, match) for series, match, _, _ in changes}.values():
            old = [was for _, each, was, _ in changes if each is match]
            new = [leg for _, each, _, leg in changes if each is match and leg and leg.quantity]
            new, added = new + [leg for leg in added if leg.quantity], []
            if new:
                for leg in old:
                    leg.state = "gone"
                series.publish(series.add(new, match), cause)
            else:
                series.bust(match, old, cause)

    def _amend_unknown(self, message: Message, sides: list[Fields], symbol: str, cause: Cause, busts: bool) -> None:
        """Its trade is in an earlier log, or still to come."""
        body = sides[0]
        if not (ids := _ids(body, (tags.TRADE_ID, tags.MATCH_ID)) + _references(body) or _ids(body)):
            raise Unreadable("a trade is corrected or busted, but no id says which")
        if not symbol:
            raise unnamed()
        name, today = ids[0].partition("=")[2], values.business_date(cause.sent)
        date = values.date(body[tags.TRADE_DATE], tags.TRADE_DATE) if tags.TRADE_DATE in body else today
        legs = [] if busts else [self._leg(message, side, cause) for side in sides]
        if any(values.business_date(leg.ts) > date for leg in legs):
            raise Unreadable(f"a trade of {date} is corrected, and the log does not show it")
        series = self._ledger.series(symbol, values.business_date(legs[0].ts) if legs else min(date, today))
        text = f"trade {shown(name)} is {'busted' if busts else 'corrected'}, and the log has not shown it"
        self._remarks.doubt(message, text, "That id is cancelled. Check that the trade does not stand under another.")
        series.cancel_unknown(name, cause, series.date < today)
        series.reserve(name)
        gone = [
            Leg(role, name, cause.sent, Decimal(0), 0, "regular", ids, message.type, state="gone")
            for role in ([_role(side) for side in sides] if tags.SIDE in body else _BOTH)
        ]
        series.add(gone, None)
        if legs := [replace(leg, name=name, ids=tuple(dict.fromkeys(leg.ids + ids))) for leg in legs if leg.quantity]:
            series.publish(series.add(legs, series.match_for(legs[0])), cause)
