"""Market data's trades (269=2): new, corrected or deleted."""

import datetime as dt
from decimal import Decimal

from cierre.feeds.fix import tags, values
from cierre.feeds.fix.codes import CANCELS, LEFT_OUT, TABLES, Meaning
from cierre.feeds.fix.dialect import Dialect, check_time
from cierre.feeds.fix.instruments import unnamed
from cierre.feeds.fix.ledger import Cause, Ledger, SeriesTrades
from cierre.feeds.fix.matches import JOIN_SECONDS, Leg, Match
from cierre.feeds.fix.messages import Fields, Message
from cierre.feeds.fix.quotes import CHANGE, DELETE, NEW, OVERLAY
from cierre.feeds.fix.remarks import Passed, Remark, Remarks, Unreadable
from cierre.text import shown

_IDS = (tags.TRADE_ID, tags.ENTRY_ID, tags.MATCH_ID)
#: OpenCloseSettlFlag: expected, of the previous business day, theoretical.
_NOT_TODAYS = frozenset("345")


def _ids(entry: Fields) -> tuple[str, ...]:
    return tuple(f"{tag}={values.name(entry, tag)}" for tag in _IDS if tag in entry)


def time_tag(entry: Fields) -> str | None:
    """The tag that gives a new trade its own time, if any does."""
    return next((tag for tag in (tags.TIME, tags.TRANSACTED) if tag in entry), None)


def is_flagged_not_todays(entry: Fields) -> bool:
    return not _NOT_TODAYS.isdisjoint(entry.get(tags.ENTRY_FLAG, ""))


def _is_live_print(leg: Leg) -> bool:
    return leg.role == "print" and leg.state == "live"


def _is_another_entry(message: Message, leg: Leg, other: Leg) -> bool:
    """Whether two prints under one TradeID are distinct. A snapshot or a possible resend may only renumber one."""
    if not (own := leg.id_in(tags.ENTRY_ID)) or not other.id_in(tags.ENTRY_ID) or own in other.ids:
        return False
    return leg.source == other.source == tags.INCREMENT and message.header.get(tags.POSSIBLE_RESEND) != "Y"


def is_renumbered(leg: Leg, other: Leg) -> bool:
    """Whether `other` is this print under another entry id, as when a snapshot numbers its entries itself."""
    same = (other.role, other.ts, other.price, other.quantity) == ("print", leg.ts, leg.price, leg.quantity)
    return same and not leg.is_of_another_trade(other)


def prints_like(series: SeriesTrades, leg: Leg) -> list[Leg]:
    """The prints that this could be. An increment with no time of its own was stamped when it was sent."""
    return [
        other
        for match in series.near(leg)
        for other in match.legs
        if (other.role, other.price, other.quantity) == ("print", leg.price, leg.quantity)
        and (not (leg.ids and other.ids) or (other.source == tags.INCREMENT and is_renumbered(leg, other)))
        and (
            other.ts == leg.ts
            or (other.source == tags.INCREMENT and 0 <= (other.ts - leg.ts).total_seconds() < JOIN_SECONDS)
        )
    ]


class Prints:
    def __init__(self, ledger: Ledger, remarks: Remarks, scale: Decimal, dialect: Dialect) -> None:
        self._ledger = ledger
        self._remarks = remarks
        self._scale = scale
        self._dialect = dialect

    def _leg(self, message: Message, entry: Fields, name: str, ts: dt.datetime, was: Leg | None = None) -> Leg:
        price, size = (was.price, was.quantity) if was else (Decimal(0), 0)
        if tags.PRICE in entry or not was:
            price = values.price(values.required(entry, tags.PRICE), tags.PRICE, self._scale)
        if tags.SIZE in entry or not was:
            size = values.whole(values.required(entry, tags.SIZE), tags.SIZE)
        kind = self._dialect.kind(entry, self._remarks, message, was)
        ids = tuple(dict.fromkeys((*was.ids, *_ids(entry)))) if was else _ids(entry)
        return Leg("print", name, ts, price, size, kind, ids, message.type, left_out=was.left_out if was else None)

    def new(self, message: Message, entry: Fields, cause: Cause) -> Leg:
        ts = self._dialect.entry_time(entry, cause.sent) or self._dialect.transacted(entry)
        name = entry.get(tags.TRADE_ID) or entry.get(tags.ENTRY_ID) or cause.serial
        return self._leg(message, entry, name, ts or cause.sent)

    def left_out(self, message: Message, entry: Fields, cause: Cause, meaning: Meaning | None) -> Leg | None:
        """An entry that does not count, as a print. It need have no figures. None if those it has are unreadable."""
        uncoded = {tag: value for tag, value in entry.items() if tag not in TABLES}
        try:
            leg = self.new(message, {tags.PRICE: "0", tags.SIZE: "0"} | uncoded, cause)
        except Unreadable:
            return None
        leg.left_out = "unknown" if meaning == "unknown" else "skip"
        return leg

    def meaning(self, message: Message, entry: Fields) -> Meaning | None:
        """How an entry counts. One that does not is counted here, or rejected if its code is not known."""
        try:
            meaning = self._dialect.codes.of_trade(entry)
        except Unreadable as error:
            self._remarks.add(Remark("unreadable", message, error.cause, error.remedy))
            return "unknown"
        if meaning == "skip":
            self._remarks.passed[Passed.not_a_trade] += 1
        return meaning

    def learn(self, series: SeriesTrades, match: Match, known: Leg, again: Leg, cause: Cause) -> None:
        """A print that is told of again counts by the more restrictive of the two messages."""
        if known.busted and not known.quantity and not again.left_out:
            text = f"trade {shown(known.name)} comes after its own deletion"
            self._remarks.doubt(cause.message, text, "It is left out. If it is another trade, send that yourself.")
        elif not known.quantity and any(_is_live_print(leg) and leg.ts != again.ts for leg in match.legs):
            text = f"trade {shown(known.name)} comes after its own correction, and with another time"
            self._remarks.doubt(cause.message, text, "The correction's time stands. If that is wrong, correct it.")
        elif bool(known.left_out) != bool(again.left_out) and known.state == "live":
            text = f"trade {shown(known.name)} comes twice, once with a condition that is not a trade's or is not known"
            self._remarks.doubt(cause.message, text, "It is left out. If it stands, send it yourself.")
        newly_out = None if known.left_out else again.left_out
        for leg in (leg for leg in match.legs if leg.role == "print" and leg.name == known.name):
            leg.left_out = leg.left_out or again.left_out
        if newly_out:
            series.judge(newly_out, known, cause)
        series.restrict(match, again.kind, cause)

    def find(self, symbol: str, entry: Fields, sent: dt.datetime) -> tuple[SeriesTrades, Match, Leg] | None:
        """The latest version of the trade that an entry refers to."""
        references = [f"{tags.ENTRY_ID}={entry[tags.ENTRY_REFERENCE]}"] if tags.ENTRY_REFERENCE in entry else []
        own = [each for each in _ids(entry) if not each.startswith(tags.MATCH_ID + "=")]
        if tags.TRADE_ID in entry:  # An entry's id may since have gone to another trade.
            own = [own[0], f"{tags.ENTRY_ID}={entry[tags.TRADE_ID]}", *own[1:]]
        elif tags.ENTRY_ID in entry:
            own.append(f"{tags.TRADE_ID}={entry[tags.ENTRY_ID]}")
        said = values.date(entry[tags.DATE], tags.DATE) if tags.DATE in entry else None
        found = self._ledger.find(symbol, references + own, ["print"], values.business_date(sent), said)
        if found is None:
            return None
        named = [pair for pair in found[1] if f"{tags.ENTRY_ID}={entry.get(tags.ENTRY_ID)}" in pair[1].ids]
        match, leg = (named or found[1])[-1]
        if tags.TRADE_ID in entry and not references and leg.id_in(tags.TRADE_ID) not in (None, own[0]):
            return None
        return found[0], match, leg

    def update(self, message: Message, symbol: str, entry: Fields, cause: Cause) -> None:
        action = entry.get(tags.ACTION, NEW)
        if action not in (NEW, CHANGE, OVERLAY, DELETE):
            raise Unreadable(f"tag 279 is {shown(action)}, which means nothing for a trade")
        meaning = None if action == DELETE else self.meaning(message, entry)
        if meaning in CANCELS:
            self.cancel(message, symbol, entry, cause, meaning)
        elif action != NEW:
            self._amend(message, symbol, entry, cause, deletes=action == DELETE or meaning in LEFT_OUT)
        elif symbol:
            self._insert(message, symbol, entry, cause, meaning)
        elif meaning not in LEFT_OUT:
            raise unnamed()

    def _insert(self, message: Message, symbol: str, entry: Fields, cause: Cause, meaning: Meaning | None) -> None:
        counts = meaning not in LEFT_OUT
        if tags.TRANSACTED in message.body:  # The time of all that the increment tells of.
            entry = {tags.TRANSACTED: message.body[tags.TRANSACTED]} | entry
        leg = self.new(message, entry, cause) if counts else self.left_out(message, entry, cause, meaning)
        if leg is None:
            return
        if is_flagged_not_todays(entry):
            self._remarks.passed[Passed.statistic] += 1
        elif counts and not leg.quantity:
            self._remarks.passed[Passed.no_size] += 1
        else:
            self.add(message, self._ledger.series(symbol, values.business_date(leg.ts)), leg, entry, cause)

    def cancel(self, message: Message, symbol: str, entry: Fields, cause: Cause, meaning: Meaning | None) -> None:
        """An entry whose condition cancels a trade may bear the trade's id, an id of its own, or none."""
        if self.find(symbol, entry, cause.sent):
            self._amend(message, symbol, entry, cause, deletes=True)
            return
        if not symbol:
            raise unnamed()
        series = self._ledger.series(symbol, values.business_date(cause.sent))
        live = [(match, leg) for match in series.matches for leg in match.legs if _is_live_print(leg)]
        has_id = not entry.keys().isdisjoint((tags.TRADE_ID, tags.ENTRY_ID, tags.ENTRY_REFERENCE))
        if meaning in ("cancel_last", "cancel_first"):
            # The venue may or may not count, as its last or its first, a print that is left out.
            ordered = live[::-1] if meaning == "cancel_last" else live
            counted = next((at for at, (_, leg) in enumerate(ordered) if not leg.left_out), len(ordered))
            live = ordered[: counted + 1]
        elif has_id:
            live = []
        meant = [(match, leg) for match, leg in live if self._has_terms(leg, entry)]
        # A snapshot may only repeat a cancellation, which must not take a second trade.
        if len(meant) == 1 and message.type == tags.INCREMENT:
            match, leg = meant[0]
            series.alias(match, leg, _ids(entry))
            series.bust(match, [leg], cause)
            return
        text = "a trade is cancelled by its condition (tag 277), and the log does not show which"
        self._remarks.doubt(message, text, "Any id that it gives is cancelled. If the trade still stands, cancel it.")
        if has_id:
            self._amend(message, symbol, entry, cause, deletes=True)

    def _has_terms(self, leg: Leg, entry: Fields) -> bool:
        """Whether the leg has the price and the size that the entry gives."""
        if tags.PRICE in entry and values.price(entry[tags.PRICE], tags.PRICE, self._scale) != leg.price:
            return False
        return tags.SIZE not in entry or values.whole(entry[tags.SIZE], tags.SIZE) == leg.quantity

    def add(self, message: Message, series: SeriesTrades, leg: Leg, entry: Fields, cause: Cause) -> None:
        if not leg.left_out and (tag := time_tag(entry)):
            check_time(self._remarks, message, tag, leg.ts, cause.sent)
        has_id = tags.TRADE_ID in entry or tags.ENTRY_ID in entry
        known = series.with_id(leg.ids[0], ["print"]) if has_id and series.may_know(leg.name) else []
        if known and all(_is_another_entry(message, leg, other) for _, other in known):
            text = "trades have the same tag 1003 and different tags 278"
            self._remarks.doubt_once(message, text, "Each counts. Cancel any that is a repeat.")
            known = []
        for match, other in known:
            same_time = not time_tag(entry) or tags.TRADE_ID in entry or other.ts == leg.ts
            same = (other.price, other.quantity) == (leg.price, leg.quantity) and same_time
            if same or (not other.quantity and leg.ts <= other.ts):
                self._remarks.passed[Passed.repeat] += 1
                self.learn(series, match, other, leg, cause)
                return
        if leg.left_out:
            self._keep_out(series, leg, [other for _, other in known], cause)
            return
        if known and known[-1][1].state == "live" and (tags.TRADE_ID in entry or not known[-1][1].left_out):
            cause_text = f"trade {shown(leg.name)} comes again as new, with other contents"
            if tags.TRADE_ID in entry:
                self._remarks.doubt(message, cause_text, "The first holds. If it is wrong, cancel it and send this.")
                return
            self._remarks.doubt(message, cause_text, "Both count. If they are one trade, cancel the first.")
        elif not has_id and message.header.get(tags.POSSIBLE_RESEND) == "Y":
            if time_tag(entry) and any(leg.kind in ("regular", each.kind) for each in prints_like(series, leg)):
                self._remarks.passed[Passed.repeat] += 1
                return
            text = "a trade with no id may have been sent before (97=Y)"
            self._remarks.doubt(message, text, "It counts. If it is a repeat, cancel it.")
        series.publish(series.add([leg], series.match_for(leg)), cause)

    def _keep_out(self, series: SeriesTrades, leg: Leg, namesakes: list[Leg], cause: Cause) -> None:
        """Remembers a print that does not count. One that shares only its id with a trade must not hide that trade."""
        if any(_is_live_print(other) and not other.left_out for other in namesakes):
            if leg.id_in(tags.TRADE_ID):
                text = f"trade {shown(leg.name)} comes again with other contents, and a condition that does not count"
                self._remarks.doubt(cause.message, text, "The first stands. If it should not, cancel it.")
            return
        series.reserve(leg.name)
        series.add([leg], None)
        series.judge(leg.left_out or "skip", leg, cause)

    def _amend(self, message: Message, symbol: str, entry: Fields, cause: Cause, deletes: bool) -> None:
        name = entry.get(tags.TRADE_ID) or entry.get(tags.ENTRY_REFERENCE) or entry.get(tags.ENTRY_ID)
        if name is None:
            raise Unreadable("a trade is changed or deleted, but has no id in tag 278 or 1003")
        if found := self.find(symbol, entry, cause.sent):
            series, match, was = found
            if was.state != "live":
                self._remarks.passed[Passed.repeat] += 1
                return
            if tags.ENTRY_ID not in entry and tags.ENTRY_REFERENCE not in entry:
                self._doubt_which(message, series, was)
            leg = None
            if not deletes:
                ts = self._dialect.entry_time(entry, cause.sent, was.ts) or was.ts
                leg = self._leg(message, entry, was.name, ts, was)
            if was.left_out:
                self._remarks.amends_left_out(message, was.name, warns=was.left_out == "unknown")
            if leg is None or not leg.quantity:
                series.bust(match, [was], cause)
            elif values.business_date(leg.ts) != series.date:
                series.bust(match, [was], cause)
                series = self._ledger.series(series.symbol, values.business_date(leg.ts))
                series.publish(series.add([leg], None), cause, amends=True)
            else:
                was.state = "gone"
                series.publish(series.add([leg], match), cause, amends=True)
            if leg and leg.quantity and not leg.left_out:
                self._doubt_fills(message, match, was, leg)
            return
        self._amend_unknown(message, symbol, name, entry, cause, deletes)

    def _amend_unknown(
        self, message: Message, symbol: str, name: str, entry: Fields, cause: Cause, deletes: bool
    ) -> None:
        """The trade is in an earlier log, or still to come."""
        if not symbol:
            raise unnamed()
        ts = self._dialect.entry_time(entry, cause.sent) or cause.sent
        leg = None if deletes else self._leg(message, entry, name, ts)
        series = self._ledger.series(symbol, values.business_date(ts))
        series.cancel_unknown(name, cause, series.date < values.business_date(cause.sent))
        series.reserve(name)
        price = leg.price if leg else Decimal(0)
        original = Leg("print", name, cause.sent, price, 0, "regular", _ids(entry), message.type, state="gone")
        if leg is not None and leg.quantity:
            series.publish(series.add([original, leg], None), cause, amends=True)
        else:
            series.bust(series.add([original], None), [original], cause)

    def _doubt_which(self, message: Message, series: SeriesTrades, was: Leg) -> None:
        sharing = series.with_id(was.id_in(tags.TRADE_ID) or "", ["print"])
        if any(other.state == "live" and other is not was for _, other in sharing):
            text = f"several trades have the id {shown(was.name)}, and tag 278 does not say which is amended"
            self._remarks.doubt(message, text, "The last is. Cancel or correct the others if they are too.")

    def _doubt_fills(self, message: Message, match: Match, was: Leg, now: Leg) -> None:
        """Warns that a corrected print's fills stand as they are, since only the drop copy can say whose they are."""
        fills = [leg for leg in match.legs if leg.role != "print" and leg.state == "live"]
        if not fills:
            return
        filled = max(sum(leg.quantity for leg in fills if leg.role == role) for role in ("buy", "sell"))
        printed = sum(leg.quantity for leg in match.legs if _is_live_print(leg))
        if printed < filled or all(leg.price != now.price for leg in fills):
            text = f"market data corrects trade {shown(was.name)}, and its fill {shown(fills[0].name)} stands"
            self._remarks.doubt(message, text, "Unless the drop copy does the same, cancel or correct it yourself.")
