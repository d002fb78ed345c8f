"""Execution reports (35=8) and trade capture reports (35=AE), which are what names accounts."""

import datetime as dt
from decimal import Decimal

from msgspec.structs import replace

from cierre.feeds.fix import joins, tags, values
from cierre.feeds.fix.amendments import Amendment, Amendments
from cierre.feeds.fix.codes import Meaning
from cierre.feeds.fix.dialect import Dialect
from cierre.feeds.fix.instruments import unnamed
from cierre.feeds.fix.ledger import Cause, Ledger, SeriesTrades
from cierre.feeds.fix.matches import JOIN_SECONDS, Leg, Match, id_value, strictest
from cierre.feeds.fix.messages import Fields, Message
from cierre.feeds.fix.remarks import Passed, Remarks, Unreadable
from cierre.feeds.fix.repeats import Repeats
from cierre.feeds.fix.sides import BOTH, LegReader, account_of, is_cross, references_of, sides_of
from cierre.feeds.two_times import SKEW
from cierre.rules.calendar import MEXICO_CITY
from cierre.text import shown

COMP_IDS_MAX = 1000


def _crossed(series: SeriesTrades, legs: list[Leg]) -> list[Leg]:
    """The second side of a cross, in the same report or in its own, is the first one's opposite."""
    leg = legs[0]
    if len(legs) > 1:
        return [leg, *(replace(other, role="sell") for other in legs[1:])]
    for match in series.near(leg):
        alike = [each for each in match.legs if (each.ts, each.quantity, each.account) == (leg.ts, leg.quantity, None)]
        if known := next((each for each in alike if each.ids == leg.ids and each.role != "print"), None):
            return [replace(leg, role=known.role)]
        if [each.role for each in alike if each.role != "print"] == ["buy"] and not leg.is_of_another_trade(alike[-1]):
            legs = [replace(leg, role="sell")]
    return legs


def _with_accepted_report(message: Message, legs: list[Leg]) -> list[Leg]:
    """A new trade report that refers to an earlier one accepts it, so its legs answer to that report's id too."""
    if message.type != tags.TRADE_REPORT or tags.REPORT_REFERENCE not in message.body:
        return legs
    accepted = f"{tags.REPORT_ID}={message.body[tags.REPORT_REFERENCE]}"
    return [replace(leg, ids=(*leg.ids, accepted)) for leg in legs]


class DropCopies:
    def __init__(self, ledger: Ledger, remarks: Remarks, scale: Decimal, dialect: Dialect) -> None:
        self._ledger = ledger
        self._remarks = remarks
        self._legs = LegReader(remarks, scale, dialect)
        self._amendments = Amendments(ledger, remarks, self._legs)
        self._repeats = Repeats(remarks)
        #: The CompIDs that have sent fills.
        self._senders = set[str]()
        #: The CompIDs that have been sent fills.
        self._receivers = set[str]()

    def read(self, message: Message, meaning: Meaning, symbol: str, cause: Cause, ends_wait: bool = False) -> None:
        """A trade whose report `ends_wait` was pending or disputed until now, and so in no position."""
        if meaning in ("correction", "cancel"):
            self._amendments.apply(Amendment(message, sides_of(message), symbol, cause, busts=meaning == "cancel"))
        else:
            self._fill(message, meaning, symbol, cause, ends_wait)

    def _fill(self, message: Message, meaning: Meaning, symbol: str, cause: Cause, ends_wait: bool) -> None:
        sides = sides_of(message)
        legs = [leg for side in sides if (leg := self._legs.read(message, side, cause)).quantity]
        if not legs:
            self._remarks.passed[Passed.not_a_fill] += 1
            return
        if not symbol:
            raise unnamed()
        body = message.body
        series = self._ledger.series(symbol, values.business_date(legs[0].ts))
        date = values.date(body[tags.TRADE_DATE], tags.TRADE_DATE) if tags.TRADE_DATE in body else series.date
        if date < series.date:  # Sent again on a later day, or entered late. Either way it is not a trade of today's.
            if body.get(tags.AS_OF) != "1":
                self._pass_over_old_fill(series, legs[0], date, cause)
                return
            series = self._ledger.series(symbol, date)
            legs = self._as_of(message, series, legs)
        if all(map(is_cross, sides)):
            legs = _crossed(series, legs)
        if meaning != "trade" and self._repeats.is_known_hold(series, legs[0], cause, meaning == "released"):
            self._remarks.passed[Passed.repeat] += 1
            return
        legs = _with_accepted_report(message, legs)
        new, known = self._sort_out_repeats(message, series, legs, cause)
        if not new:
            self._remarks.passed[Passed.repeat] += 1
            return
        if not all(leg.account for leg in new):
            self._doubt_accounts(message, sides)
        amends = self._rebooks(series, new, cause) or ends_wait
        match = known or self._match_for(message, series, new)
        self._doubt_direction(message)
        if not amends and cause.sent - new[0].ts > SKEW:
            text = f"a fill of {series.date} is reported over a minute after its time"
            remedy = "A position stated in between is taken to include such fills. If one did not, state it again."
            self._remarks.doubt_once(message, text, remedy)
        series.publish(series.add(new, match), cause, amends)

    def _rebooks(self, series: SeriesTrades, legs: list[Leg], cause: Cause) -> bool:
        """Whether new fills take the place of another. They then amend its trade, as a correction would."""
        # Tag 572 on a new report names the one that it accepts.
        references = [each for each in references_of(cause.message.body) if not each.startswith(tags.REPORT_ID)]
        name = shown(legs[0].name)
        if (old := series.replaced_by(legs[0], references, cause.sent)) is None or old.state == "live":
            if references:
                text = f"new fill {name} refers to {shown(id_value(references[0]))}, of which that day has no bust"
                remedy = "It counts as a further trade, at its own time. If the other is not busted too, check both."
                self._remarks.doubt(cause.message, text, remedy)
            if old is None:
                return False
        kind = strictest((old.kind, legs[0].kind))
        keeps_time = old.state != "live" and old.quantity and abs(legs[0].ts - old.ts).total_seconds() >= JOIN_SECONDS
        if kind != legs[0].kind or keeps_time:
            text = f"fill {name} takes the place of {shown(old.name)}, and has another time or kind"
            remedy = f"It is {kind}, and has the first one's time. If that is wrong, correct it yourself."
            self._remarks.doubt(cause.message, text, remedy)
            for leg in legs:
                leg.kind = kind
                leg.ts = old.ts
        return True

    def _pass_over_old_fill(self, series: SeriesTrades, leg: Leg, date: dt.date, cause: Cause) -> None:
        """A fill of an earlier `date` that is stamped on the series' day can only be a repeat."""
        if not (found := self._ledger.find(series.symbol, leg.ids, [leg.role], series.date, date)):
            raise Unreadable(f"the trade is of {date} (tag 75), and tag 60 does not give its time on that day")
        for match, _ in found[1]:
            found[0].restrict(match, leg.kind, cause)
        self._remarks.passed[Passed.repeat] += 1

    def _sort_out_repeats(
        self, message: Message, series: SeriesTrades, legs: list[Leg], cause: Cause
    ) -> tuple[list[Leg], Match | None]:
        """The legs that are new, and the trade that has the others already."""
        homes = [self._repeats.match_of(message, series, leg, cause) for leg in legs]
        known = list(filter(None, homes))
        for other in known[1:]:  # Sides that came apart, and that this report shows to be one trade.
            if other is not known[0] and other.legs:
                series.merge(known[0], other)
                series.publish(known[0], cause)
        new = [leg for leg, home in zip(legs, homes, strict=True) if home is None]
        return new, known[0] if known else None

    def _match_for(self, message: Message, series: SeriesTrades, legs: list[Leg]) -> Match | None:
        """The trade whose other side or print has come before these new legs."""
        match = next(filter(None, map(series.match_for, legs)), None)
        if match is None and len(legs) == 1:
            self._doubt_lone_side(message, series, legs[0])
        return match

    def _as_of(self, message: Message, series: SeriesTrades, legs: list[Leg]) -> list[Leg]:
        """Gives as-of legs a time on their own day, since tag 60 is when they were entered. A guess sets no price."""
        for each in legs[0].ids:
            for _, known in series.with_id(each, (*BOTH, "print")):
                if known.quantity:
                    return [replace(leg, ts=known.ts) for leg in legs]
        text = f"trade {shown(legs[0].name)} is entered as of {series.date} (tag 1015), with no time on that day"
        self._remarks.doubt(message, text, "It is a block at noon. Check that the day does not have it already.")
        noon = dt.datetime.combine(series.date, dt.time(12), MEXICO_CITY).astimezone(dt.UTC)
        return [replace(leg, ts=noon, kind="block" if leg.kind == "regular" else leg.kind) for leg in legs]

    def _doubt_lone_side(self, message: Message, series: SeriesTrades, leg: Leg) -> None:
        if other := joins.lone_opposite(leg, series.near(leg)):
            text = f"fills {shown(other.name)} and {shown(leg.name)} may be one trade, but no id or time joins them"
            self._remarks.doubt(message, text, "Positions are right. If they are one, its volume counts twice.")

    def _doubt_direction(self, message: Message) -> None:
        sender = message.header.get(tags.SENDER)
        receiver = message.header.get(tags.TARGET)
        if not sender or not receiver or sender == receiver:
            return
        if sender in self._receivers or receiver in self._senders:
            relay = sender if sender in self._receivers else receiver
            text = f"{shown(relay)} both receives and sends fills, and the log marks none of them as outgoing"
            self._remarks.doubt_once(message, text, "All count. If it relays them, give only the incoming session.")
        if len(self._senders) + len(self._receivers) < COMP_IDS_MAX:
            self._senders.add(sender)
            self._receivers.add(receiver)

    def _doubt_accounts(self, message: Message, sides: list[Fields]) -> None:
        nameless = [side for side in sides if not account_of(side)]
        if any(map(is_cross, nameless)):
            text = "a fill is a cross (tag 54), which does not say whether its account bought or sold"
            self._remarks.doubt(message, text, "It counts for the price, and moves no position.")
        elif message.type == tags.TRADE_REPORT and any(tags.ALLOCATED_ACCOUNT in side for side in nameless):
            text = "a side names no account, and its allocations (tags 79 and 80) do not add up to its quantity"
            self._remarks.doubt(message, text, "That side moves no position.")
        elif len(nameless) < len(sides):
            text = "reports name an account for only one side, in tag 1, tag 79 or as a party of role 24 or 38"
            self._remarks.doubt_once(message, text, "The other side moves no position. Check that it is not yours.")
        else:
            text = "fills name no account, in tag 1 or as a party of role 24 or 38"
            self._remarks.doubt_once(message, text, "They count for the price, and move no position.")
