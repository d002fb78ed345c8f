"""The trades in a snapshot, which tells of the last ones again, however old they are."""

import datetime as dt
from collections import Counter
from decimal import Decimal

from msgspec import Struct

from cierre.feeds.fix import tags, values
from cierre.feeds.fix.codes import CANCELS, LEFT_OUT, Meaning
from cierre.feeds.fix.ledger import Cause, Ledger, SeriesTrades
from cierre.feeds.fix.matches import Leg
from cierre.feeds.fix.messages import Fields, Message
from cierre.feeds.fix.prints import Prints, is_flagged_not_todays, is_renumbered, prints_like, time_tag
from cierre.feeds.fix.remarks import Passed, Remarks
from cierre.feeds.two_times import SKEW
from cierre.text import shown

#: A snapshot's trade with no id and no time is compared with so many of the latest.
RECENT_TRADES = 20
SERIES_MAX = 100_000


class SnapshotsState(Struct):
    #: By series: the trades of its last snapshot that had any, as they were written.
    shown: dict[str, list[str]] = {}


def _is_stale(entry: Fields, leg: Leg, sent: dt.datetime) -> bool:
    today = values.business_date(sent)
    if tags.DATE in entry and not time_tag(entry) and values.date(entry[tags.DATE], tags.DATE) < today:
        return True
    is_ahead = tags.DATE not in entry and leg.ts > sent + SKEW
    return is_flagged_not_todays(entry) or values.business_date(leg.ts) < today or is_ahead


class Snapshots:
    def __init__(self, state: SnapshotsState, prints: Prints, ledger: Ledger, remarks: Remarks) -> None:
        self._shown = state.shown
        self._prints = prints
        self._ledger = ledger
        self._remarks = remarks

    def read(self, message: Message, symbol: str, entries: list[tuple[Fields, Cause]]) -> None:
        before = Counter(self._shown.pop(symbol, []))
        if len(self._shown) >= SERIES_MAX:
            del self._shown[next(iter(self._shown))]
        now = self._shown[symbol] = []
        times = Counter[str]()
        alike = Counter[tuple[dt.datetime, Decimal, int]]()
        for entry, cause in entries:
            if (meaning := self._prints.meaning(message, entry)) in CANCELS:
                now.append(str(entry))
                if str(entry) not in before:
                    self._prints.cancel(message, symbol, entry, cause, meaning)
            elif meaning in LEFT_OUT:
                self._leave_out(message, symbol, entry, cause, meaning)
            elif tags.PRICE not in entry or not values.whole(entry.get(tags.SIZE, "0"), tags.SIZE):
                self._remarks.passed[Passed.no_size] += 1
            else:
                leg = self._prints.new(message, entry, cause)
                time = entry.get(tags.TIME) or entry.get(tags.TRANSACTED)
                now.append(text := f"{leg.ids} {entry.get(tags.DATE)} {time} {leg.price} {leg.quantity}")
                times[text] += 1
                alike[terms := (leg.ts, leg.price, leg.quantity)] += 1
                if times[text] > before[text]:
                    self._take(message, symbol, entry, leg, cause, alike[terms])
                else:
                    self._remarks.passed[Passed.repeat] += 1
                    if leg.kind != "regular" and not _is_stale(entry, leg, cause.sent):
                        self._learn(symbol, entry, leg, cause)

    def _leave_out(self, message: Message, symbol: str, entry: Fields, cause: Cause, meaning: Meaning | None) -> None:
        """With no id it is a statistic, such as a closing price, which may well have the last trade's figures."""
        leg = self._prints.left_out(message, entry, cause, meaning)
        if leg and leg.ids and not _is_stale(entry, leg, cause.sent) and not self._learn(symbol, entry, leg, cause):
            self._prints.add(message, self._ledger.series(symbol, values.business_date(leg.ts)), leg, entry, cause)

    def _take(self, message: Message, symbol: str, entry: Fields, leg: Leg, cause: Cause, occurrence: int) -> None:
        """Deals with a trade that the last snapshot did not show."""
        if _is_stale(entry, leg, cause.sent):
            self._remarks.passed[Passed.stale_trade] += 1
            return
        series = self._ledger.series(symbol, values.business_date(leg.ts))
        if self._learn(symbol, entry, leg, cause) or self._looks_known(series, entry, leg, cause, occurrence):
            self._remarks.passed[Passed.repeat] += 1
            return
        if not time_tag(entry):
            text = "snapshots' trades have no time (tag 273), so each is stamped when it first shows"
            self._remarks.doubt_once(message, text, "Check that the first of each series is not old.")
        if tags.ENTRY_ID in entry and tags.TRADE_ID not in entry:
            self._doubt_renumbering(message, series, leg)
        self._prints.add(message, series, leg, entry, cause)

    def _learn(self, symbol: str, entry: Fields, leg: Leg, cause: Cause) -> bool:
        """Whether the entry's id leads to this very print, which then learns how the snapshot says it counts."""
        if (found := self._prints.find(symbol, entry, cause.sent)) is None:
            return False
        series, match, was = found
        same_time = not time_tag(entry) or was.ts.time() == leg.ts.time()
        if (was.price, was.quantity) != (leg.price, leg.quantity) or not same_time:
            return False
        self._prints.learn(series, match, was, leg, cause)
        return True

    def _looks_known(self, series: SeriesTrades, entry: Fields, leg: Leg, cause: Cause, occurrence: int) -> bool:
        if time_tag(entry):
            like = prints_like(series, leg)
        else:
            occurrence = 1
            like = [
                other
                for match in series.matches[-RECENT_TRADES:]
                for other in match.legs
                if (other.price, other.quantity, other.source) == (leg.price, leg.quantity, tags.INCREMENT)
                and not (leg.ids and other.ids)
            ]
        if len(like) < occurrence:
            return False
        if all(other.left_out or leg.kind not in ("regular", other.kind) for other in like):
            text = f"a snapshot's trade is taken for {shown(like[-1].name)}, though their conditions differ"
            self._remarks.doubt(cause.message, text, "The first holds. If it is wrong, correct it yourself.")
        return True

    def _doubt_renumbering(self, message: Message, series: SeriesTrades, leg: Leg) -> None:
        """With no increments to go by, a like trade that has left the snapshot may or may not be this one."""
        for other in (other for match in series.near(leg) for other in match.legs if is_renumbered(leg, other)):
            listed = (f"{tags.ENTRY_ID}={entry.get(tags.ENTRY_ID)}" for entry in message.entries)
            if not any(each in other.ids for each in listed):
                text = f"a snapshot's trade {shown(leg.name)} has the time, price and size of {shown(other.name)}"
                self._remarks.doubt(message, text, "Both count. If they are one trade, cancel the first.")
                return
