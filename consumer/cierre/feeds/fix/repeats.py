"""Tells a new fill from one that is sent again, or that both types of report (35=8 and 35=AE) tell of."""

import datetime as dt

from cierre.feeds.fix import tags
from cierre.feeds.fix.ledger import Cause, SeriesTrades
from cierre.feeds.fix.matches import JOIN_SECONDS, Leg, Match
from cierre.feeds.fix.messages import Message
from cierre.feeds.fix.remarks import Remarks
from cierre.feeds.fix.sides import ids_of, references_of
from cierre.text import shown

#: TradeReportType.
_ACCEPTS = "2"
_BOTH_COUNT = "Both count. If they are one trade, cancel the first."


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


def _same_time(one: dt.datetime, other: dt.datetime) -> bool:
    """Whether two times agree, to the precision of the coarser."""
    unit = next(unit for unit in (1_000_000, 1000, 1) if not (one.microsecond % unit and other.microsecond % unit))
    return len({(each.replace(microsecond=0), each.microsecond // unit) for each in (one, other)}) == 1


def _same_order(leg: Leg, other: Leg) -> bool:
    return leg.order is not None and leg.order == other.order


def _is_pair(leg: Leg, other: Leg) -> bool:
    if leg.quantity != other.quantity:
        return False
    if leg.account and other.account:
        return leg.account == other.account and (_same_order(leg, other) or _same_time(leg.ts, other.ts))
    # A side with no account may be a stranger's, in a trade of the same instant.
    return _same_order(leg, other) or (not (leg.order and other.order) and _same_time(leg.ts, other.ts))


def _may_be_pair(leg: Leg, other: Leg) -> bool:
    """A trade report may be stamped when it was made, however long after its trade."""
    alike = leg.quantity == other.quantity or abs((leg.ts - other.ts).total_seconds()) <= JOIN_SECONDS
    return other.state == "live" and (_same_order(leg, other) or (alike and leg.account == other.account))


def _restates(leg: Leg, other: Leg) -> bool:
    """Whether two trade reports give one account one trade. Those of one match (880) may each give a part of it."""
    shared = {each.partition("=")[0] for each in leg.ids if each in other.ids} - {tags.MATCH_ID}
    are_reports = leg.source == other.source == tags.TRADE_REPORT
    return are_reports and bool(shared) and other.state == "live" and leg.account == other.account


def _books_again(message: Message, known: list[Leg]) -> bool:
    """Whether a report that has not come before gives a cancelled trade's id to a new one."""
    own = ids_of(message.body, (tags.REPORT_ID,))
    if not own or message.body.get(tags.REPORT_TYPE) == _ACCEPTS or any(own[0] in other.ids for other in known):
        return False
    return any(other.busted and other.id_in(tags.REPORT_ID) for other in known)


class Repeats:
    def __init__(self, remarks: Remarks) -> None:
        self._remarks = remarks

    def match_of(self, message: Message, series: SeriesTrades, leg: Leg, cause: Cause) -> Match | None:
        """The trade that has this fill already, which learns its ids and any account it lacked."""
        known = self._with_its_ids(message, series, leg)
        timed = tags.TRANSACTED in message.body
        found = next((pair for pair in reversed(known) if _same_fill(leg, pair[1], timed)), None)
        found = found or self._pair(message, series, leg)
        if found is None:
            self._doubt_reused_id(message, leg, [other for _, other in known])
            return None
        self._learn(message, series, leg, found, cause)
        return found[0]

    def is_known_hold(self, series: SeriesTrades, leg: Leg, cause: Cause, is_release: bool) -> bool:
        """Whether a clearing hold or its release is of a fill that is known. Each may have an ExecID of its own."""
        message = cause.message
        ids = {*leg.ids, *references_of(message.body)}
        alike = [
            (match, other)
            for match in series.matches
            for other in match.legs
            if (other.price, other.quantity, other.role) == (leg.price, leg.quantity, leg.role)
            and leg.account in (None, other.account)
            and not leg.is_of_another_trade(other)
        ]
        if known := next((pair for pair in alike if ids.intersection(pair[1].ids)), None):
            series.alias(*known, leg.ids)
            series.restrict(known[0], leg.kind, cause)
            return True
        if like := next((other for _, other in reversed(alike) if other.order == leg.order), None):
            text = f"fill {shown(leg.name)}, held or released (tag 150), may be {shown(like.name)}, but shares no id"
            remedy = "It is left out. If it is another trade, send that yourself." if is_release else _BOTH_COUNT
            self._remarks.doubt(message, text, remedy)
        return is_release and like is not None

    def _with_its_ids(self, message: Message, series: SeriesTrades, leg: Leg) -> list[tuple[Match, Leg]]:
        """The fills on the leg's side that share an id with it, less those whose id is being booked again."""
        known = [pair for each in leg.ids for pair in series.with_id(each, [leg.role])]
        if not _books_again(message, [other for _, other in known]):
            return known
        if message.header.get(tags.POSSIBLE_RESEND) != "Y":
            return [(match, other) for match, other in known if other.state == "live"]
        if any(other.busted and _same_fill(leg, other, timed=True) for _, other in known):
            text = f"busted trade {shown(leg.name)} comes in a new report, which may be a resend (97=Y)"
            self._remarks.doubt(message, text, "It stays busted. If it is booked again, send it without tag 97.")
        return known

    def _doubt_reused_id(self, message: Message, leg: Leg, known: list[Leg]) -> None:
        own = ids_of(message.body, (tags.EXECUTION_ID, tags.REPORT_ID))
        if any(_restates(leg, other) for other in known) or any(each in other.ids for other in known for each in own):
            text = f"fill {shown(leg.name)} comes again as new, with other contents"
            self._remarks.doubt(message, text, _BOTH_COUNT)
        elif any(other.source != leg.source and other.state == "live" and not other.paired for other in known):
            text = f"both 35=8 and 35=AE tell of one side of trade {shown(leg.name)}, in other accounts or parts"
            self._remarks.doubt(message, text, _BOTH_COUNT)

    def _learn(self, message: Message, series: SeriesTrades, leg: Leg, found: tuple[Match, Leg], cause: Cause) -> None:
        """The fill `found` takes the ids of the leg that repeats it, and any account, effect or kind it lacked."""
        match, other = found
        other.paired |= other.source != leg.source
        accepted = message.body.get(tags.REPORT_REFERENCE)
        if accepted and other.id_in(tags.REPORT_ID) and f"{tags.REPORT_ID}={accepted}" not in other.ids:
            text = f"a report of trade {shown(other.name)} accepts {shown(accepted)}, which was left out or is missing"
            self._remarks.doubt(message, text, "The trade stands as it is. If that report amends it, do so yourself.")
        # An ExecID other than its own may be that of a like fill, which is still to come and must not seem a repeat.
        foreign = leg.id_in(tags.EXECUTION_ID) if other.id_in(tags.EXECUTION_ID) else None
        series.alias(match, other, (each for each in leg.ids if each != foreign))
        if other.state == "live":
            other.account = other.account or leg.account
            other.closes = other.closes or leg.closes
        series.restrict(match, leg.kind, cause)
        if not other.quantity:  # Its correction came first.
            for corrected, _ in [pair for each in other.ids for pair in series.with_id(each, [leg.role])]:
                series.restrict(corrected, leg.kind, cause)
        if other.state == "live" and leg.account not in (None, other.account):
            text = f"fill {shown(leg.name)} comes again with another account"
            self._remarks.doubt(message, text, "The first stands. If it is wrong, cancel it and send this.")

    def _pair(self, message: Message, series: SeriesTrades, leg: Leg) -> tuple[Match, Leg] | None:
        """The same fill in the other type of report. They are paired one to one, so that two like fills stay two."""
        others = [(match, other) for match, other in series.unpaired(leg) if not leg.is_of_another_trade(other)]

        def distance(pair: tuple[Match, Leg]) -> tuple[bool, bool, dt.timedelta]:
            return pair[1].state != "live", not _same_order(leg, pair[1]), abs(pair[1].ts - leg.ts)

        found = min((pair for pair in others if _is_pair(leg, pair[1])), key=distance, default=None)
        if found and found[1].busted:
            text = f"fill {shown(leg.name)} is taken for {shown(found[1].name)}, which was busted"
            self._remarks.doubt(message, text, "It is left out. If it is another trade, send that yourself.")
        elif not found and (like := next((other for _, other in others if _may_be_pair(leg, other)), None)):
            text = f"fill {shown(leg.name)} may be {shown(like.name)} of 35={like.source}, but they do not agree"
            self._remarks.doubt(message, text, _BOTH_COUNT)
        return found
