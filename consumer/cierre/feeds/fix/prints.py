"""Market data's trades (269=2): new, corrected, deleted, or only told of again by a snapshot."""

import datetime as dt
from collections import Counter
from decimal import Decimal

from msgspec import Struct

from cierre.feeds.fix import tags, values
from cierre.feeds.fix.codes import CANCELS, Meaning
from cierre.feeds.fix.dialect import Dialect, check_time
from cierre.feeds.fix.instruments import unnamed
from cierre.feeds.fix.ledger import JOIN_SECONDS, Cause, Ledger, SeriesTrades
from cierre.feeds.fix.matches import Leg, Match
from cierre.feeds.fix.messages import Fields, Message
from cierre.feeds.fix.quotes import CHANGE, DELETE, NEW, OVERLAY
from cierre.feeds.fix.remarks import Passed, Remark, Remarks, Unreadable
from cierre.feeds.two_times import SKEW
from cierre.text import shown

#: A snapshot's trade with no id and no time is compared with so many of the latest.
RECENT_TRADES = 20
SERIES_MAX = 100_000
_IDS = (tags.TRADE_ID, tags.ENTRY_ID, tags.MATCH_ID)
#: OpenCloseSettlFlag: expected, of the previous business day, theoretical.
_NOT_TODAYS = frozenset("345")


class PrintsState(Struct):
    #: By series: the trades of its last snapshot that had any, as they were written.
    shown: dict[str, list[str]] = {}


def _ids(entry: Fields) -> tuple[str, ...]:
    return tuple(f"{tag}={values.name(entry, tag)}" for tag in _IDS if tag in entry)


def _time_tag(entry: Fields) -> str | None:
    """The tag that gives a new trade its own time, if any does."""
    return next((tag for tag in (tags.TIME, tags.TRANSACTED) if tag in entry), None)


def _is_live_print(leg: Leg) -> bool:
    return leg.role == "print" and leg.state == "live"


def _is_another_entry(message: Message, leg: Leg, other: Leg) -> bool:
    """Whether two prints under one TradeID are distinct. A snapshot or a possible resend may only renumber one."""
    if not (own := leg.id_in(tags.ENTRY_ID)) or not other.id_in(tags.ENTRY_ID) or own in other.ids:
        return False
    return leg.source == other.source == tags.INCREMENT and message.header.get(tags.POSSIBLE_RESEND) != "Y"


def _is_renumbered(leg: Leg, other: Leg) -> bool:
    """Whether `other` is this print under another entry id, as when a snapshot numbers its entries itself."""
    same = (other.role, other.ts, other.price, other.quantity) == ("print", leg.ts, leg.price, leg.quantity)
    return same and not leg.is_of_another_trade(other)


class Prints:
    def __init__(self, state: PrintsState, ledger: Ledger, remarks: Remarks, scale: Decimal, dialect: Dialect) -> None:
        self._shown = state.shown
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
        kind = self._dialect.kind(entry, was.kind if was else "regular")
        ids = tuple(dict.fromkeys((*was.ids, *_ids(entry)))) if was else _ids(entry)
        return Leg("print", name, ts, price, size, kind, ids, message.type)

    def _new(self, message: Message, entry: Fields, cause: Cause) -> Leg:
        ts = self._dialect.entry_time(entry, cause.sent) or self._dialect.transacted(entry)
        name = entry.get(tags.TRADE_ID) or entry.get(tags.ENTRY_ID) or cause.serial
        return self._leg(message, entry, name, ts or cause.sent)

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
        meaning = None if action == DELETE else self._dialect.codes.of_trade(entry)
        if meaning in CANCELS:
            self._cancel(message, symbol, entry, cause, meaning)
        elif action != NEW:
            self._amend(message, symbol, entry, cause, deletes=action == DELETE or meaning == "skip")
        elif meaning == "skip":
            self._remarks.passed[Passed.not_a_trade] += 1
        else:
            if not symbol:
                raise unnamed()
            if tags.TRANSACTED in message.body:  # The time of all that the increment tells of.
                entry = {tags.TRANSACTED: message.body[tags.TRANSACTED]} | entry
            leg = self._new(message, entry, cause)
            if _NOT_TODAYS.intersection(entry.get(tags.ENTRY_FLAG, "")):
                self._remarks.passed[Passed.statistic] += 1
            elif not leg.quantity:
                self._remarks.passed[Passed.no_size] += 1
            else:
                self._add(message, self._ledger.series(symbol, values.business_date(leg.ts)), leg, entry, cause)

    def _cancel(self, message: Message, symbol: str, entry: Fields, cause: Cause, meaning: Meaning) -> None:
        """An entry whose condition cancels a trade may bear the trade's id, an id of its own, or none."""
        if self.find(symbol, entry, cause.sent):
            self._amend(message, symbol, entry, cause, deletes=True)
            return
        if not symbol:
            raise unnamed()
        series = self._ledger.series(symbol, values.business_date(cause.sent))
        live = [(match, leg) for match in series.matches for leg in match.legs if _is_live_print(leg)]
        has_id = not entry.keys().isdisjoint((tags.TRADE_ID, tags.ENTRY_ID, tags.ENTRY_REFERENCE))
        meant = {"cancel_last": live[-1:], "cancel_first": live[:1]}.get(meaning, [] if has_id else live)
        meant = [(match, leg) for match, leg in meant if self._has_terms(leg, entry)]
        # A snapshot may only repeat a cancellation, which must not take a second trade.
        if len(meant) == 1 and message.type == tags.INCREMENT:
            match, leg = meant[0]
            series.alias(match, leg, _ids(entry))
            series.bust(match, [leg], cause)
            self._doubt_fills(message, match, leg, None)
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

    def _add(self, message: Message, series: SeriesTrades, leg: Leg, entry: Fields, cause: Cause) -> None:
        if tag := _time_tag(entry):
            check_time(self._remarks, message, tag, leg.ts, cause.sent)
        has_id = tags.TRADE_ID in entry or tags.ENTRY_ID in entry
        known = series.with_id(leg.ids[0], ["print"]) if has_id and series.may_know(leg.name) else []
        if known and all(_is_another_entry(message, leg, other) for _, other in known):
            text = "trades have the same tag 1003 and different tags 278"
            self._remarks.doubt_once(message, text, "Each counts. Cancel any that is a repeat.")
            known = []
        for _, other in known:
            same_time = not _time_tag(entry) or tags.TRADE_ID in entry or other.ts == leg.ts
            same = (other.price, other.quantity) == (leg.price, leg.quantity) and same_time
            if same or (not other.quantity and leg.ts <= other.ts):
                self._remarks.passed[Passed.repeat] += 1
                return
        if known and known[-1][1].state == "live":
            cause_text = f"trade {shown(leg.name)} comes again as new, with other contents"
            if tags.TRADE_ID in entry:
                self._remarks.doubt(message, cause_text, "The first stands. If it is wrong, cancel it and send this.")
                return
            self._remarks.doubt(message, cause_text, "Both count. If they are one trade, cancel the first.")
        elif not has_id and message.header.get(tags.POSSIBLE_RESEND) == "Y":
            if _time_tag(entry) and self._times_known(series, leg):
                self._remarks.passed[Passed.repeat] += 1
                return
            text = "a trade with no id may have been sent before (97=Y)"
            self._remarks.doubt(message, text, "It counts. If it is a repeat, cancel it.")
        series.publish(series.add([leg], series.match_for(leg)), cause)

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
            if leg is None or not leg.quantity:
                series.bust(match, [was], cause)
            elif values.business_date(leg.ts) != series.date:
                series.bust(match, [was], cause)
                series = self._ledger.series(series.symbol, values.business_date(leg.ts))
                series.publish(series.add([leg], None), cause)
            else:
                was.state = "gone"
                series.publish(series.add([leg], match), cause, all(each.role == "print" for each in match.legs))
            self._doubt_fills(message, match, was, leg)
            return
        if not symbol:
            raise unnamed()
        ts = self._dialect.entry_time(entry, cause.sent) or cause.sent
        leg = None if deletes else self._leg(message, entry, name, ts)
        series = self._ledger.series(symbol, values.business_date(ts))
        series.cancel_unknown(name, cause, series.date < values.business_date(cause.sent))
        if leg is not None and leg.quantity:
            series.reserve(name)
            original = Leg("print", name, cause.sent, leg.price, 0, "regular", leg.ids, message.type, state="gone")
            series.publish(series.add([original, leg], None), cause)

    def _doubt_which(self, message: Message, series: SeriesTrades, was: Leg) -> None:
        sharing = series.with_id(was.id_in(tags.TRADE_ID) or "", ["print"])
        if any(other.state == "live" and other is not was for _, other in sharing):
            text = f"several trades have the id {shown(was.name)}, and tag 278 does not say which is amended"
            self._remarks.doubt(message, text, "The last is. Cancel or correct the others if they are too.")

    def _doubt_fills(self, message: Message, match: Match, was: Leg, now: Leg | None) -> None:
        """Warns that an amended print's fills stand. A join by looks alone is too weak to move any contracts."""
        fills = [leg for leg in match.legs if leg.role != "print" and leg.state == "live"]
        if not fills:
            return
        filled = max(sum(leg.quantity for leg in fills if leg.role == role) for role in ("buy", "sell"))
        printed = sum(leg.quantity for leg in match.legs if _is_live_print(leg))
        if printed < filled or (now and all(leg.price != now.price for leg in fills)):
            verb = "corrects" if now else "busts"
            text = f"market data {verb} trade {shown(was.name)}, and its fill {shown(fills[0].name)} stands"
            self._remarks.doubt(message, text, "Unless the drop copy does the same, cancel or correct it yourself.")

    @staticmethod
    def _times_known(series: SeriesTrades, leg: Leg) -> int:
        """How many prints this could be. An increment with no time of its own was stamped when it was sent."""
        return sum(
            (other.role, other.price, other.quantity) == ("print", leg.price, leg.quantity)
            and (not (leg.ids and other.ids) or (other.source == tags.INCREMENT and _is_renumbered(leg, other)))
            and (
                other.ts == leg.ts
                or (other.source == tags.INCREMENT and 0 <= (other.ts - leg.ts).total_seconds() < JOIN_SECONDS)
            )
            for match in series.near(leg)
            for other in match.legs
        )

    def snapshot(self, message: Message, symbol: str, entries: list[tuple[Fields, Cause]]) -> None:
        """Every snapshot tells of the last trades again, however old they are."""
        before = self._shown.pop(symbol, [])
        now = list[str]()
        if len(self._shown) >= SERIES_MAX:
            del self._shown[next(iter(self._shown))]
        self._shown[symbol] = now
        left = dict.fromkeys(before, 0)
        times = dict[str, int]()
        alike = Counter[tuple[dt.datetime, Decimal, int]]()
        for each in before:
            left[each] += 1
        for entry, cause in entries:
            if self._is_no_trade(message, symbol, entry, cause, before, now):
                continue
            if tags.PRICE not in entry or not values.whole(entry.get(tags.SIZE, "0"), tags.SIZE):
                self._remarks.passed[Passed.no_size] += 1
                continue
            leg = self._new(message, entry, cause)
            time = entry.get(tags.TIME) or entry.get(tags.TRANSACTED)
            now.append(text := f"{leg.ids} {entry.get(tags.DATE)} {time} {leg.price} {leg.quantity}")
            times[text] = times.get(text, 0) + 1
            alike[terms := (leg.ts, leg.price, leg.quantity)] += 1
            if times[text] <= left.get(text, 0):
                self._remarks.passed[Passed.repeat] += 1
            elif self._is_stale(entry, leg, cause.sent):
                self._remarks.passed[Passed.stale_trade] += 1
            elif self._is_known(symbol, entry, leg, cause.sent, alike[terms]):
                self._remarks.passed[Passed.repeat] += 1
            else:
                if not _time_tag(entry):
                    cause_text = "snapshots' trades have no time (tag 273), so each is stamped when it first shows"
                    self._remarks.doubt_once(message, cause_text, "Check that the first of each series is not old.")
                series = self._ledger.series(symbol, values.business_date(leg.ts))
                if tags.ENTRY_ID in entry and tags.TRADE_ID not in entry:
                    self._doubt_renumbering(message, series, leg)
                self._add(message, series, leg, entry, cause)

    def _is_no_trade(
        self, message: Message, symbol: str, entry: Fields, cause: Cause, before: list[str], now: list[str]
    ) -> bool:
        """Deals with a snapshot's entry whose condition is not a trade's. It takes no other entry with it."""
        try:
            meaning = self._dialect.codes.of_trade(entry)
        except Unreadable as error:
            self._remarks.add(Remark("unreadable", message, error.cause, error.remedy))
            return True
        if meaning == "skip":
            self._remarks.passed[Passed.not_a_trade] += 1
        elif meaning in CANCELS:
            now.append(str(entry))
            if str(entry) not in before:
                self._cancel(message, symbol, entry, cause, meaning)
        return meaning == "skip" or meaning in CANCELS

    def _doubt_renumbering(self, message: Message, series: SeriesTrades, leg: Leg) -> None:
        """With no increments to go by, a like trade that has left the snapshot may or may not be this one."""
        for other in (other for match in series.near(leg) for other in match.legs if _is_renumbered(leg, other)):
            listed = (f"{tags.ENTRY_ID}={entry.get(tags.ENTRY_ID)}" for entry in message.entries)
            if not any(each in other.ids for each in listed):
                text = f"a snapshot's trade {shown(leg.name)} has the time, price and size of {shown(other.name)}"
                self._remarks.doubt(message, text, "Both count. If they are one trade, cancel the first.")
                return

    @staticmethod
    def _is_stale(entry: Fields, leg: Leg, sent: dt.datetime) -> bool:
        today = values.business_date(sent)
        if tags.DATE in entry and not _time_tag(entry) and values.date(entry[tags.DATE], tags.DATE) < today:
            return True
        flagged = bool(_NOT_TODAYS.intersection(entry.get(tags.ENTRY_FLAG, "")))
        return flagged or values.business_date(leg.ts) < today or (tags.DATE not in entry and leg.ts > sent + SKEW)

    def _is_known(self, symbol: str, entry: Fields, leg: Leg, sent: dt.datetime, occurrence: int) -> bool:
        if found := self.find(symbol, entry, sent):
            was = found[2]
            same_time = not _time_tag(entry) or was.ts.time() == leg.ts.time()
            if (was.price, was.quantity) == (leg.price, leg.quantity) and same_time:
                return True
        series = self._ledger.series(symbol, values.business_date(leg.ts))
        if _time_tag(entry):
            return self._times_known(series, leg) >= occurrence
        recent = [other for match in series.matches[-RECENT_TRADES:] for other in match.legs if other.role == "print"]
        return any(
            (other.price, other.quantity, other.source) == (leg.price, leg.quantity, tags.INCREMENT)
            and not (leg.ids and other.ids)
            for other in recent
        )
