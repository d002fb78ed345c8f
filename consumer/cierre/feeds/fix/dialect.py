"""How one venue writes FIX, as the flags tell it."""

import datetime as dt
from collections.abc import Sequence

from cierre.errors import CierreError
from cierre.feeds.fix import tags, values
from cierre.feeds.fix.codes import Codes
from cierre.feeds.fix.matches import KINDS, Leg, strictest
from cierre.feeds.fix.messages import Fields, Message
from cierre.feeds.fix.remarks import Remarks
from cierre.feeds.two_times import disagreement
from cierre.rules.calendar import DAY
from cierre.text import shown
from cierre_schemas.fields import TradeKind

#: Tags that may change how a trade or a quote counts, each with its value that does not, if it has one.
_WITH_NO_TABLE = {
    **dict.fromkeys((tags.SUB_TYPE, tags.SIDE_SUB_TYPE, tags.ORDER_CATEGORY, tags.PRICE_CONDITION)),
    tags.PRICE_TYPE: "2",  # Per unit.
    tags.LOT_TYPE: "2",  # A round lot.
    tags.TRADING_STATUS: "17",  # Ready to trade.
}


def doubt_unread(fields: Fields, remarks: Remarks, message: Message, what: str, remedy: str) -> None:
    for tag in filter(fields.__contains__, _WITH_NO_TABLE):
        if fields[tag] != _WITH_NO_TABLE[tag]:
            remarks.doubt_once(message, f"{what} have {shown(fields[tag])} in tag {tag}, which is not read", remedy)


class Dialect:
    def __init__(self, codes: Sequence[str] = (), zone: dt.tzinfo | None = None, local: Sequence[str] = ()) -> None:
        """`zone` is that of the `local` tags, which by default is tag 273 alone."""
        if {*local} - {tags.TIME, tags.TRANSACTED} or (local and zone is None):
            raise CierreError("--local-tag takes 273 or 60, and needs --time-zone.")
        self.codes = Codes(codes)
        self._zones = dict.fromkeys(local or [tags.TIME], zone or dt.UTC)
        #: --time-zone was given, and nothing says whether it is meant for tag 60.
        self.leaves_tag_60_open = zone is not None and not local

    def kind(self, fields: Fields, remarks: Remarks, message: Message, was: Leg | None) -> TradeKind:
        """The kind of a new trade, or of `was` once it is corrected."""
        meaning = self.codes.of_trade(fields)
        remedy = "If it keeps a trade out of the closing price, correct that trade."
        doubt_unread(fields, remarks, message, "trades", remedy)
        said = next((each for each in KINDS if each == meaning), None)
        if was and said and (was.left_out or said != strictest((said, was.kind))):
            text = f"a correction makes trade {shown(was.name)} {said}, against an earlier message"
            fate = "It stays left out" if was.left_out else f"It counts so, unless another side or print is {was.kind}"
            remarks.doubt(message, text, f"{fate}. If that is wrong, correct it yourself.")
        return said or (was.kind if was else "regular")

    def transacted(self, fields: Fields) -> dt.datetime | None:
        if tags.TRANSACTED not in fields:
            return None
        return values.timestamp(fields[tags.TRANSACTED], tags.TRANSACTED, self._zones.get(tags.TRANSACTED, dt.UTC))

    def entry_time(self, entry: Fields, sent: dt.datetime, day: dt.datetime | None = None) -> dt.datetime | None:
        """The time in tag 273. With no date of its own it is on the day of `day`, or else on that of its message."""
        if (text := entry.get(tags.TIME)) is None:
            return None
        zone = self._zones.get(tags.TIME, dt.UTC)
        if "-" in text[:9] and text[:4].isdecimal() and len(text) > 16:
            return values.timestamp(text, tags.TIME, zone)
        if tags.DATE in entry:
            return values.time_on(values.date(entry[tags.DATE], tags.DATE), text, tags.TIME, zone)
        ts = values.time_on((day or sent).astimezone(zone).date(), text, tags.TIME, zone)
        return ts - DAY if ts - sent > DAY / 2 else ts  # Midnight fell between the trade and its message.


def check_time(remarks: Remarks, message: Message, tag: str, own: dt.datetime, sent: dt.datetime) -> None:
    if how := disagreement(own, sent):
        remedy = f"It counts at that time. If it is local time, pass --time-zone ZONE --local-tag {tag}."
        remarks.doubt_once(message, f"a trade's time (tag {tag}) is {how} its message's (tag 52)", remedy)
